"""The barrier's treatment of inequalities: a primal-dual Newton step, cut short to stay inside them.

A step takes one factorization, however many inequalities change sides. A rejected one is shortened.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from fbactr._core.base cimport Arena, axpy, clip, copy, largest, norm, row_dot
from fbactr._core.linalg cimport Inertia
from fbactr._core.settings cimport BarrierSettings, Settings


@cython.final
cdef class Interior(Treatment):
    cdef Arena arena
    cdef const BarrierSettings* rules
    cdef Slacks slacks
    cdef Springs springs
    cdef Filter filter
    cdef double last_shift  # of H, the last time that it needed one
    cdef Direction newton, corrected
    cdef Direction* direction  # one of those
    cdef double fraction, slope  # of the Newton direction: how much is on trial, and the merit's slope
    cdef double taken  # the fraction of ``direction`` at the trial point
    cdef double* trial_slacks
    cdef double* trial_residuals
    cdef double* target  # the residuals that a correction removes
    cdef Standing trial
    cdef Judgement judgement
    cdef int short_steps, shifted_steps  # in a row
    cdef int most_shifted  # such steps end a run
    cdef bint moved  # the last step was long
    cdef bint centred  # and had next to nothing left to gain
    cdef bint exacting  # which is not enough for this run
    cdef double restored  # the infeasibility at which restoring has done its job

    def __init__(self, Slacks slacks, Settings settings):
        cdef Arena arena = Arena()
        cdef int size = slacks.iterates.size, rows = slacks.row_count
        self.arena, self.rules, self.filter.rules = arena, &settings.barrier, &settings.filter
        self.slacks, self.springs = slacks, Springs(slacks)
        self.newton = Direction(arena.doubles(size), arena.doubles(rows), arena.doubles(rows))
        self.corrected = Direction(arena.doubles(size), arena.doubles(rows), arena.doubles(rows))
        self.trial_slacks, self.trial_residuals = arena.doubles(rows), arena.doubles(rows)
        self.target = arena.doubles(rows)

    cdef int begin(self, TrustRegion region) except -1 nogil:
        cdef Iterate* point = region.iterates.point
        if not (region.iterates.evaluate(point) and region.iterates.differentiate(point)):
            return False
        self.short_steps, self.moved, self.centred = 0, False, False
        self.slacks.measure()
        tell_region(self, region)
        return isfinite(self.slacks.merit + self.slacks.dual_error) != 0

    cdef bint is_stationary(self, TrustRegion region, const Goal* goal) noexcept nogil:
        """Large multipliers excuse errors in proportion. Restoring also ends once it has done its job."""
        cdef double excuse = max(1, self.slacks.dual_size / self.rules.usual_dual)
        cdef double primal = self.slacks.primal_error / (self.slacks.softness or 1)
        cdef double dual = max(self.slacks.dual_error, self.slacks.centring_error) / excuse
        if self.slacks.softness and region.infeasibility <= self.restored:
            return True
        # On a fine grid, small residuals may be far from feasible. A long step shows that they are not.
        cdef double allowed = goal.feasibility
        if not (self.moved or self.slacks.softness):
            allowed *= self.rules.unmoved
        return (self.centred or dual <= goal.optimality) and primal <= allowed + row_rounding(region)

    cdef int propose(self, TrustRegion region, const Goal* goal) except -1 nogil:
        if region.progress.rejections:
            self.fraction *= region.settings.radius.shrink
        elif self.short_steps > self.rules.patience or is_wandering(self) or not factor_convex(self, region):
            return False
        else:
            self.springs.solve(self.slacks.residuals, &self.newton)
            self.fraction = self.slacks.longest_step(self.slacks.values, self.newton.slacks)
            self.slope = merit_slope(self.slacks, &self.newton)
        region.length = self.fraction * norm(region.iterates.size, self.newton.unknowns)
        return isfinite(region.length) and region.progress.rejections <= self.rules.most_rejections

    cdef double try_step(self, TrustRegion region) except? -2 nogil:
        try_direction(self, region, &self.newton, self.fraction)
        if self.judgement == REFUSED and region.progress.rejections == 0:
            correct_trial(self, region)
        return 1 if self.judgement != REFUSED and region.iterates.differentiate(region.iterates.trial) else -1

    cdef int accept(self, TrustRegion region, double ratio, const Goal* goal) except -1 nogil:
        if self.judgement == TRADE:
            bar(&self.filter, Standing(self.slacks.violation, self.slacks.merit))
        watch_step(self, region, goal)
        region.radius = region.length
        region.iterates.advance()
        self.slacks.values, self.trial_slacks = self.trial_slacks, self.slacks.values
        self.slacks.residuals, self.trial_residuals = self.trial_residuals, self.slacks.residuals
        self.slacks.violation, self.slacks.merit = self.trial.violation, self.trial.merit
        move_duals(self)
        self.slacks.measure_errors()
        tell_region(self, region)
        return 0

    cdef double smoothing(self, TrustRegion region) noexcept nogil:
        return 2 * self.slacks.cap if self.slacks.product_count else 0


cdef inline bint is_wandering(Interior interior) noexcept nogil:
    return interior.shifted_steps >= interior.most_shifted and not interior.slacks.softness


cdef void tell_region(Interior interior, TrustRegion region) noexcept nogil:
    region.stationarity = interior.slacks.dual_error
    region.infeasibility = largest(interior.slacks.row_count, interior.slacks.residuals)
    region.extent = max(1, largest(region.iterates.size, region.iterates.point.unknowns))


cdef inline Standing rounding_of(Interior interior, TrustRegion region) noexcept nogil:
    cdef double merit = region.settings.stopping.merit_rounding * (1 + fabs(interior.slacks.merit))
    return Standing(interior.slacks.row_count * row_rounding(region), merit)


cdef void watch_step(Interior interior, TrustRegion region, const Goal* goal) noexcept nogil:
    """Note whether the accepted step was short or idle, and whether its slope shows the point to be centred.

    That slope does not depend on the units, and rounding in the multipliers does not reach it.
    """
    cdef const BarrierSettings* rules = interior.rules
    cdef double softness = interior.slacks.softness, share = interior.taken
    cdef double least = rules.least_restored if softness and interior.exacting else rules.short_step
    if softness:
        share = (interior.slacks.merit - interior.trial.merit) * softness / interior.slacks.violation
    cdef double change = fabs(region.iterates.trial.rows[0] - region.iterates.point.rows[0])
    cdef bint idle = not (softness or interior.exacting) and region.infeasibility <= goal.feasibility and (
        change <= rules.centred_slope * interior.slacks.weight
    )
    interior.short_steps = interior.short_steps + 1 if share < least or idle else 0
    interior.moved = interior.taken > rules.long_step
    interior.centred = interior.moved and not (interior.exacting or softness) and (
        fabs(interior.slope) <= rules.centred_slope * interior.slacks.weight
    )


cdef int factor_convex(Interior interior, TrustRegion region) except -1 nogil:
    """Shift H until the model is convex along the equations; false if that fails."""
    cdef const BarrierSettings* rules = interior.rules
    cdef double shift = rules.least_shift
    cdef double first = interior.last_shift / rules.shift_fall if interior.last_shift else rules.first_shift
    cdef double growth = rules.shift_growth if interior.last_shift else rules.first_shift_growth
    cdef Inertia inertia
    region.iterates.evaluate_hessian_with(interior.slacks.multipliers)
    interior.springs.load()
    if interior.slacks.softness:
        shift = max(shift, rules.restoring_shift * sqrt(interior.slacks.weight))
    inertia = interior.springs.system.factor(shift)
    interior.shifted_steps = interior.shifted_steps + 1 if inertia == Inertia.NOT_DEFINITE else 0
    while inertia == Inertia.NOT_DEFINITE and shift < rules.largest_shift and not region.control.halted():
        shift = interior.last_shift = first if shift < first else growth * shift
        inertia = interior.springs.system.factor(shift)
    return inertia == Inertia.DEFINITE


cdef void linear_changes(Slacks slacks, const Direction* direction, double* changes) noexcept nogil:
    """Of the residuals."""
    cdef const Product* product
    cdef int row, k
    for row in range(1, slacks.row_count):
        changes[row] = direction.slacks[row] if slacks.kinds[row] >= LONE else 0
        if slacks.kinds[row] != IDLE and slacks.kinds[row] != PRODUCT:
            changes[row] += row_dot(&slacks.iterates.point.equations.matrix, row, direction.unknowns)
    for k in range(slacks.product_count):
        product = &slacks.products[k]
        changes[product.joint] += slacks.values[product.wide] * direction.slacks[product.narrow]
        changes[product.joint] += slacks.values[product.narrow] * direction.slacks[product.wide]


cdef double merit_slope(Slacks slacks, const Direction* direction) noexcept nogil:
    """Restoring has no use for it."""
    cdef double slope = 0
    cdef int row
    for row in range(1, slacks.row_count):
        if slacks.kinds[row] >= LONE:
            slope -= slacks.weight * direction.slacks[row] * (1 / slacks.values[row] - slacks.dampings[row])
    return slope + row_dot(&slacks.iterates.point.equations.matrix, 0, direction.unknowns)


cdef int try_direction(
    Interior interior, TrustRegion region, Direction* direction, double fraction
) except -1 nogil:
    """Judge the trial point as if the Newton step had led there. False if it is undefined."""
    cdef Iterate* trial = region.iterates.trial
    cdef Standing point = Standing(interior.slacks.violation, interior.slacks.merit)
    cdef Standing noise = rounding_of(interior, region)
    cdef double* values = interior.trial_slacks
    cdef int row
    interior.direction, interior.taken, interior.judgement = direction, fraction, REFUSED
    interior.trial.merit = INFINITY
    copy(region.iterates.size, region.iterates.point.unknowns, trial.unknowns)
    axpy(region.iterates.size, fraction, direction.unknowns, trial.unknowns)
    for row in range(1, interior.slacks.row_count):
        values[row] = interior.slacks.values[row]
        if interior.slacks.kinds[row] >= LONE:
            values[row] += fraction * direction.slacks[row]
    if not region.iterates.evaluate(trial):
        return False
    interior.trial.violation = interior.slacks.find_residuals(trial.rows, values, interior.trial_residuals)
    interior.trial.merit = interior.slacks.merit_at(trial.rows, values, interior.trial.violation)
    if not isfinite(interior.trial.violation + interior.trial.merit):
        return False
    if not interior.slacks.softness:
        interior.judgement = judge(
            &interior.filter, point, interior.trial, noise, interior.fraction, interior.slope
        )
    elif interior.trial.merit < point.merit:
        interior.judgement = DESCENT
    return True


cdef int correct_trial(Interior interior, TrustRegion region) except -1 nogil:
    """Second-order corrections: aim as far to the other side as the residuals curved away."""
    cdef double* target = interior.target
    cdef double before, fraction
    cdef int row, _
    cdef bint nonlinear = interior.slacks.softness > 0 or interior.trial.violation >= interior.slacks.violation
    if not (nonlinear and isfinite(interior.trial.merit)):
        return 0
    for _ in range(interior.rules.most_corrections):
        linear_changes(interior.slacks, interior.direction, target)
        for row in range(1, interior.slacks.row_count):
            target[row] = interior.slacks.residuals[row] - target[row] + (
                interior.trial_residuals[row] - interior.slacks.residuals[row]
            ) / interior.taken
        interior.springs.solve(target, &interior.corrected)
        before = interior.trial.violation
        fraction = interior.slacks.longest_step(interior.slacks.values, interior.corrected.slacks)
        if not try_direction(interior, region, &interior.corrected, fraction):
            break
        if interior.judgement != REFUSED or interior.trial.violation > before:
            break
    return 0


cdef void move_duals(Interior interior) noexcept nogil:
    """Those of the slacks take a step of their own, and may not stray too far from μ/s."""
    cdef double* duals = interior.slacks.duals
    cdef const double* changes = interior.direction.duals
    cdef double fraction = interior.slacks.longest_step(duals, changes)
    cdef double centre, stray = interior.rules.dual_stray
    cdef int row
    for row in range(1, interior.slacks.row_count):
        if interior.slacks.kinds[row] >= LONE:
            centre = interior.slacks.weight / interior.slacks.values[row]
            duals[row] = clip(duals[row] + fraction * changes[row], centre / stray, stray * centre)
        elif interior.slacks.kinds[row] == EQUATION:
            duals[row] += interior.taken * changes[row]
