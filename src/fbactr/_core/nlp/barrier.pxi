"""A primal-dual interior-point method with a filter line search, after Wächter and Biegler (2006).

``InteriorPoint`` takes the steps. Each costs one factorization, however many inequalities change between
active and inactive, and a rejected one is shortened. ``Barrier`` lowers μ in *stages*, each one run of the
trust-region loop, and restores feasibility between them.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs, isfinite, log, pow, sqrt

from fbactr._core.base cimport Arena, Control, axpy, clip, copy, norm, norm_inf, poll, row_dot
from fbactr._core.linalg cimport Inertia
from fbactr._core.settings cimport BarrierSettings, FilterSettings, Settings
# Uses barrier_problem: BarrierProblem, CondensedKkt, Direction, EQUATION, PRODUCT, UNPAIRED, UNUSED,
#   begin_restoration, centre_duals, has_slack, initialise_slacks, product_of, push_inside, set_dampings,
#   warm_start_slacks; iterate: Iterate, deflation_noise, objective_derivative; program: Product, Role;
#   scaling: DynamicRescaling; trust_region: CONVERGED, HALTED, INFEASIBLE, ITERATION_LIMIT, STALLED,
#   StopCriteria, Treatment, TrustRegion, iterate, row_rounding, stall_termination

cdef enum:
    FILTER_SIZE = 64  # beyond this the oldest entry goes


cdef enum Acceptance:
    REJECTED
    F_TYPE  # it lowers the merit as predicted
    H_TYPE  # it improves just one of the two, so the point that it leaves joins the filter


cdef struct FilterEntry:
    double violation, merit


cdef struct Filter:
    const FilterSettings* rules
    double max_violation, small_violation  # θ_max, and θ_min, below which the merit must fall
    FilterEntry[FILTER_SIZE] entries
    int count


cdef void initialise_filter(Filter* filter, double violation) noexcept nogil:
    """Empty the filter, and set its limits from the violation at the start."""
    filter.max_violation = filter.rules.max_violation * max(1, violation)
    filter.small_violation, filter.count = filter.rules.small_violation * max(1, violation), 0


cdef inline FilterEntry with_margin(const Filter* filter, FilterEntry point) noexcept nogil:
    return FilterEntry(
        (1 - filter.rules.violation_margin) * point.violation,
        point.merit - filter.rules.merit_margin * point.violation,
    )


cdef void augment_filter(Filter* filter, FilterEntry point) noexcept nogil:
    filter.entries[filter.count % FILTER_SIZE] = with_margin(filter, point)
    filter.count += 1


cdef inline bint improves_on(FilterEntry trial, FilterEntry point, FilterEntry noise) noexcept nogil:
    cdef bint lower = trial.merit <= point.merit + noise.merit
    return lower or trial.violation <= max(point.violation, noise.violation)


cdef Acceptance test_acceptance(
    const Filter* filter, FilterEntry point, FilterEntry trial, FilterEntry noise, double fraction,
    double derivative,
) noexcept nogil:
    """Test a trial point at ``fraction`` of a direction along which the merit has this ``derivative``."""
    cdef const FilterSettings* rules = filter.rules
    cdef int k
    for k in range(min(filter.count, FILTER_SIZE)):
        if not improves_on(trial, filter.entries[k], noise):
            return REJECTED
    if not trial.violation <= filter.max_violation:
        return REJECTED
    cdef bint armijo = trial.merit <= point.merit + rules.armijo * fraction * derivative + noise.merit
    cdef bint switching = derivative < 0 and (
        fraction * pow(-derivative, rules.derivative_power) > pow(point.violation, rules.violation_power)
    )
    if switching and (armijo or point.violation <= filter.small_violation):
        return F_TYPE if armijo else REJECTED
    return H_TYPE if improves_on(trial, with_margin(filter, point), noise) else REJECTED


@cython.final
cdef class InteriorPoint(Treatment):
    cdef Arena arena
    cdef const BarrierSettings* rules
    cdef BarrierProblem problem
    cdef CondensedKkt kkt
    cdef Filter filter
    cdef double last_perturbation  # of H, at the last inertia correction
    cdef Direction newton, corrected
    cdef Direction* direction  # one of those
    cdef double fraction, derivative  # of the Newton direction: the share on trial, and the merit's along it
    cdef double step_size  # the fraction of ``direction`` at the trial point
    cdef double* trial_slacks
    cdef double* trial_residuals
    cdef double* target  # the residuals that a correction removes
    cdef FilterEntry trial
    cdef Acceptance acceptance
    cdef int short_steps, perturbed_steps  # in a row
    cdef int max_perturbed_steps  # so many inertia corrections in a row end a run
    cdef bint took_long_step
    cdef bint is_evaluated  # the next run begins at the point that the program last differentiated
    cdef bint centred  # that long step had next to nothing left to gain
    cdef bint strict  # being centred is not enough for this run
    cdef double negligible_residual  # in a run whose only purpose is to show the active set
    cdef double restoration_target  # the infeasibility at which restoration ends

    def __init__(self, BarrierProblem problem, Settings settings):
        cdef Arena arena = Arena()
        cdef int size = problem.iterates.size, rows = problem.row_count
        self.arena, self.rules, self.filter.rules = arena, &settings.barrier, &settings.filter
        self.problem, self.kkt = problem, CondensedKkt(problem)
        self.newton = Direction(arena.doubles(size), arena.doubles(rows), arena.doubles(rows))
        self.corrected = Direction(arena.doubles(size), arena.doubles(rows), arena.doubles(rows))
        self.trial_slacks, self.trial_residuals = arena.doubles(rows), arena.doubles(rows)
        self.target = arena.doubles(rows)

    cdef int begin(self, TrustRegion region) except -1 nogil:
        cdef Iterate* point = region.iterates.point
        if self.is_evaluated:
            self.is_evaluated = False
        elif not (region.iterates.evaluate(point) and region.iterates.differentiate(point)):
            return False
        self.short_steps, self.took_long_step, self.centred = 0, False, False
        self.problem.measure()
        report_errors(self, region)
        return isfinite(self.problem.merit + self.problem.dual_error) != 0

    cdef bint is_stationary(self, TrustRegion region, const StopCriteria* stop) noexcept nogil:
        """Test the errors, scaled down by large multipliers. Restoration also ends at its target."""
        cdef double dual_scale = max(1, self.problem.mean_dual / self.rules.max_mean_dual)
        cdef double primal = self.problem.primal_error / (self.problem.regulariser or 1)
        cdef double residual = self.problem.dual_error - self.negligible_residual
        cdef double dual = max(residual, self.problem.centrality_error) / dual_scale
        if self.problem.regulariser and region.infeasibility <= self.restoration_target:
            return True
        # On a fine grid, small residuals may be far from feasible. A long step shows that they are not.
        cdef double allowed = stop.feasibility + self.negligible_residual
        if not (self.took_long_step or self.problem.regulariser):
            allowed *= self.rules.short_step_feasibility
        return (self.centred or dual <= stop.optimality) and primal <= allowed + row_rounding(region)

    cdef int propose(self, TrustRegion region, const StopCriteria* stop) except -1 nogil:
        if region.progress.rejections:
            self.fraction *= region.settings.radius.shrink
        elif self.short_steps > self.rules.max_poor_steps or is_perturbed_too_often(self):
            return False
        elif not correct_inertia(self, region):
            return False
        else:
            self.kkt.solve(self.problem.residuals, NULL, &self.newton)
            self.fraction = self.problem.fraction_to_boundary(self.problem.slacks, self.newton.slacks)
            self.derivative = merit_derivative(self.problem, &self.newton)
            if not (self.perturbed_steps or self.problem.regulariser):
                correct_direction(self)
        region.length = self.fraction * norm(region.iterates.size, self.newton.unknowns)
        return isfinite(region.length) and region.progress.rejections <= self.rules.max_rejections

    cdef double try_step(self, TrustRegion region) except? -2 nogil:
        try_direction(self, region, &self.newton, self.fraction)
        if self.acceptance == REJECTED and region.progress.rejections == 0:
            correct_trial(self, region)
        cdef Iterate* trial = region.iterates.trial
        return 1 if self.acceptance != REJECTED and region.iterates.differentiate(trial) else -1

    cdef int accept(self, TrustRegion region, double ratio, const StopCriteria* stop) except -1 nogil:
        if self.acceptance == H_TYPE:
            augment_filter(&self.filter, FilterEntry(self.problem.violation, self.problem.merit))
        record_step(self, region, stop)
        region.radius = region.length
        region.iterates.advance()
        self.problem.slacks, self.trial_slacks = self.trial_slacks, self.problem.slacks
        self.problem.residuals, self.trial_residuals = self.trial_residuals, self.problem.residuals
        self.problem.violation, self.problem.merit = self.trial.violation, self.trial.merit
        update_duals(self)
        self.problem.measure_errors()
        report_errors(self, region)
        return 0

    cdef double smoothing(self, TrustRegion region) noexcept nogil:
        return 2 * self.problem.relaxation if self.problem.product_count else 0


cdef inline bint is_perturbed_too_often(InteriorPoint interior) noexcept nogil:
    return interior.perturbed_steps >= interior.max_perturbed_steps and not interior.problem.regulariser


cdef void report_errors(InteriorPoint interior, TrustRegion region) noexcept nogil:
    region.stationarity = interior.problem.dual_error
    region.infeasibility = norm_inf(interior.problem.row_count, interior.problem.residuals)
    region.extent = max(1, norm_inf(region.iterates.size, region.iterates.point.unknowns))


cdef void record_step(InteriorPoint interior, TrustRegion region, const StopCriteria* stop) noexcept nogil:
    """Note whether the accepted step was short or stagnant, and whether the point is centred.

    The merit's derivative shows that. It does not depend on the scaling, nor on rounding in the multipliers.
    """
    cdef const BarrierSettings* rules = interior.rules
    cdef double regulariser = interior.problem.regulariser, share = interior.step_size
    cdef double least = rules.min_restoration_gain if regulariser and interior.strict else rules.short_step
    if regulariser:
        share = (interior.problem.merit - interior.trial.merit) * regulariser / interior.problem.violation
    cdef double change = fabs(region.iterates.trial.rows[0] - region.iterates.point.rows[0])
    cdef double negligible = rules.centred_derivative * interior.problem.mu
    cdef bint lenient = not (regulariser or interior.strict)
    cdef bint stagnant = lenient and region.infeasibility <= stop.feasibility and change <= negligible
    interior.short_steps = interior.short_steps + 1 if share < least or stagnant else 0
    interior.took_long_step = interior.step_size > rules.long_step
    interior.centred = interior.took_long_step and lenient and fabs(interior.derivative) <= negligible


cdef void correct_direction(InteriorPoint interior) noexcept nogil:
    """Correct the Newton direction for the products that it linearises, after Mehrotra (1992).

    That takes one more solve with the same factor. It is kept unless it shortens the step or spoils descent.
    """
    interior.kkt.solve(interior.problem.residuals, &interior.newton, &interior.corrected)
    cdef const double* slacks = interior.problem.slacks
    cdef const double* duals = interior.problem.duals
    cdef double primal = interior.problem.fraction_to_boundary(slacks, interior.corrected.slacks)
    cdef double dual = interior.problem.fraction_to_boundary(duals, interior.corrected.duals)
    cdef double before = interior.problem.fraction_to_boundary(duals, interior.newton.duals)
    cdef double derivative = merit_derivative(interior.problem, &interior.corrected)
    if primal + dual >= interior.fraction + before and (derivative < 0 or interior.derivative >= 0):
        interior.newton, interior.corrected = interior.corrected, interior.newton
        interior.fraction, interior.derivative = primal, derivative


cdef int correct_inertia(InteriorPoint interior, TrustRegion region) except -1 nogil:
    """Factorise, adding δI to H until it is positive definite along the equations; false if that fails."""
    cdef const BarrierSettings* rules = interior.rules
    cdef double delta = rules.min_perturbation, last = interior.last_perturbation
    cdef double first = last / rules.perturbation_decay if last else rules.first_perturbation
    cdef double growth = rules.perturbation_growth if last else rules.first_perturbation_growth
    region.iterates.evaluate_hessian_with(interior.problem.multipliers)
    interior.kkt.load()
    if interior.problem.regulariser:
        delta = max(delta, rules.restoration_perturbation * sqrt(interior.problem.mu))
    cdef Inertia inertia = interior.kkt.system.factor(delta)
    interior.perturbed_steps = interior.perturbed_steps + 1 if inertia == Inertia.NOT_DEFINITE else 0
    while inertia == Inertia.NOT_DEFINITE and delta < rules.max_perturbation and not region.control.halted():
        delta = interior.last_perturbation = first if delta < first else growth * delta
        inertia = interior.kkt.system.factor(delta)
    return inertia == Inertia.DEFINITE


cdef void linear_changes(BarrierProblem problem, const Direction* direction, double* changes) noexcept nogil:
    """Find the first-order changes of the residuals along a direction."""
    cdef const Product* product
    cdef int row, k
    for row in range(1, problem.row_count):
        changes[row] = direction.slacks[row] if has_slack(problem, row) else 0
        if problem.kinds[row] != UNUSED and problem.kinds[row] != PRODUCT:
            changes[row] += row_dot(&problem.iterates.point.equations.matrix, row, direction.unknowns)
    for k in range(problem.product_count):
        product = &problem.products[k]
        changes[product.row] += problem.slacks[product.first] * direction.slacks[product.second]
        changes[product.row] += problem.slacks[product.second] * direction.slacks[product.first]


cdef double merit_derivative(BarrierProblem problem, const Direction* direction) noexcept nogil:
    """The directional derivative of the merit, which restoration does not use."""
    cdef double total = 0
    cdef int row
    for row in range(1, problem.row_count):
        if has_slack(problem, row):
            total -= problem.mu * direction.slacks[row] * (1 / problem.slacks[row] - problem.dampings[row])
    return total + objective_derivative(problem.iterates, direction.unknowns)


cdef int try_direction(
    InteriorPoint interior, TrustRegion region, Direction* direction, double fraction
) except -1 nogil:
    """Evaluate a trial point, and test it as if the Newton step had led there. False if it is undefined."""
    cdef Iterate* trial = region.iterates.trial
    cdef FilterEntry point = FilterEntry(interior.problem.violation, interior.problem.merit)
    cdef double rounding = region.settings.stopping.merit_rounding * (1 + fabs(point.merit))
    cdef FilterEntry noise = FilterEntry(
        interior.problem.row_count * row_rounding(region), rounding + deflation_noise(region.iterates)
    )
    cdef double* slacks = interior.trial_slacks
    cdef int row
    interior.direction, interior.step_size, interior.acceptance = direction, fraction, REJECTED
    interior.trial.merit = INFINITY
    copy(region.iterates.size, region.iterates.point.unknowns, trial.unknowns)
    axpy(region.iterates.size, fraction, direction.unknowns, trial.unknowns)
    for row in range(1, interior.problem.row_count):
        slacks[row] = interior.problem.slacks[row]
        if has_slack(interior.problem, row):
            slacks[row] += fraction * direction.slacks[row]
    if not region.iterates.evaluate(trial):
        return False
    cdef double violation = interior.problem.compute_residuals(trial.rows, slacks, interior.trial_residuals)
    interior.trial = FilterEntry(violation, interior.problem.merit_at(trial.rows, slacks, violation))
    if not isfinite(interior.trial.violation + interior.trial.merit):
        return False
    if not interior.problem.regulariser:
        interior.acceptance = test_acceptance(
            &interior.filter, point, interior.trial, noise, interior.fraction, interior.derivative
        )
    elif interior.trial.merit < point.merit:
        interior.acceptance = F_TYPE
    return True


cdef int correct_trial(InteriorPoint interior, TrustRegion region) except -1 nogil:
    """Make second-order corrections: aim as far to the other side as the residuals curved away."""
    cdef double* target = interior.target
    cdef double before, fraction
    cdef int row, _
    cdef bint no_better = interior.trial.violation >= interior.problem.violation
    if not ((no_better or interior.problem.regulariser > 0) and isfinite(interior.trial.merit)):
        return 0
    for _ in range(interior.rules.max_corrections):
        linear_changes(interior.problem, interior.direction, target)
        for row in range(1, interior.problem.row_count):
            target[row] = interior.problem.residuals[row] - target[row] + (
                interior.trial_residuals[row] - interior.problem.residuals[row]
            ) / interior.step_size
        interior.kkt.solve(target, NULL, &interior.corrected)
        before = interior.trial.violation
        fraction = interior.problem.fraction_to_boundary(interior.problem.slacks, interior.corrected.slacks)
        if not try_direction(interior, region, &interior.corrected, fraction):
            break
        if interior.acceptance != REJECTED or interior.trial.violation > before:
            break
    return 0


cdef void update_duals(InteriorPoint interior) noexcept nogil:
    """Step the multipliers. Those of slacks have their own step size, and may not stray far from μ/s."""
    cdef double* duals = interior.problem.duals
    cdef const double* changes = interior.direction.duals
    cdef double fraction = interior.problem.fraction_to_boundary(duals, changes)
    cdef double centre, deviation = interior.rules.max_dual_deviation
    cdef int row
    for row in range(1, interior.problem.row_count):
        if has_slack(interior.problem, row):
            centre = interior.problem.mu / interior.problem.slacks[row]
            duals[row] = clip(duals[row] + fraction * changes[row], centre / deviation, deviation * centre)
        elif interior.problem.kinds[row] == EQUATION:
            duals[row] += interior.step_size * changes[row]


@cython.final
cdef class Barrier:
    """The outer loop on μ. It moves the region's point, and keeps slacks and multipliers between calls."""

    def __init__(self, TrustRegion region):
        self.arena, self.region, self.rules = Arena(), region, &region.settings.barrier
        self.problem = BarrierProblem(region.iterates, region.settings)
        self.interior = InteriorPoint(self.problem, region.settings)
        self.roles = self.arena.ints(self.problem.row_count)
        self.ratios = self.arena.doubles(self.problem.row_count)
        self.set_interrupt(region.control)

    cdef void set_interrupt(self, Control control) noexcept:
        (<InteriorPoint> self.interior).kkt.system.set_interrupt(poll, <void*> control)

    cdef int start(self, const int* roles, double mu_factor) except -1 nogil:
        """Move inside the bounds, with the pairs relaxed. False if the program is undefined there.

        With a ``mu_factor`` below 1 the path begins further along, and so stays nearer to the start.
        """
        cdef Iterate* point = self.region.iterates.point
        cdef double bound_push = sqrt(mu_factor) * self.rules.bound_push, product = 0
        cdef int k, row
        self.perturbed_too_often = False
        (<InteriorPoint> self.interior).kkt.system.reset()
        (<InteriorPoint> self.interior).last_perturbation = 0
        (<InteriorPoint> self.interior).perturbed_steps = 0
        apply_roles(self, roles, True)
        push_inside(self.region.iterates.program, point.unknowns, bound_push, self.rules.jitter)
        self.region.iterates.program.complete(point.unknowns)
        if not (self.region.iterates.evaluate(point) and self.region.iterates.differentiate(point)):
            return False
        initialise_slacks(self.problem, bound_push)
        self.first_mu = mu_factor * self.rules.first_mu
        for k in range(self.problem.product_count):
            product = max(product, product_of(self.problem, k))
        self.first_relaxation = self.rules.relaxation_room * product
        self.first_relaxation = max(self.first_relaxation, mu_factor * self.rules.first_relaxation)
        set_mu(self, self.first_mu)
        for k in range(self.problem.product_count):
            row = self.problem.products[k].row
            self.problem.slacks[row] = self.problem.relaxation - product_of(self.problem, k)
        set_dampings(self.problem, self.rules.undamped_slack)
        centre_duals(self.problem)
        self.problem.measure()
        initialise_filter(&(<InteriorPoint> self.interior).filter, self.problem.violation)
        return True

    cdef int change_roles(self, const int* roles) except -1 nogil:
        """Go on with other roles, and no pair relaxed. μ rises to suit the violation that this brings."""
        cdef Iterate* point = self.region.iterates.point
        cdef double worst = 0
        cdef int row
        apply_roles(self, roles, False)
        self.region.iterates.evaluate(point)
        for row in range(1, self.problem.row_count):
            if roles[row] != Role.OFF:
                worst = max(worst, fabs(point.rows[row]) if roles[row] == Role.EQUALITY else point.rows[row])
        reset_mu(self, worst, self.rules.min_branch_mu)
        warm_start_slacks(self.problem)
        return 0

    cdef int follow_path(self, double last_mu, bint strict, DynamicRescaling rescaling) except -1 nogil:
        """Lower μ to ``last_mu``. The ``Termination`` is INFEASIBLE only at a minimum of the violation.

        A stage that stalls is tried again with a smaller fall in μ, and only then is feasibility restored. If
        ``strict``, the last stage must bring its errors down, and not merely be centred. Unless ``rescaling``
        is None, the path is left when that proposes much larger weights.
        """
        cdef const BarrierSettings* rules = self.rules
        cdef double solved = 0, shrink = 0  # μ of the last stage that ended well, and the least factor on it
        cdef double mu
        cdef bint skips, probes
        cdef int termination, limit = rules.max_perturbed_steps if self.limits_perturbations else INT_MAX
        self.needs_rescaling = self.perturbed_too_often = False
        (<InteriorPoint> self.interior).max_perturbed_steps = limit
        while True:
            set_dampings(self.problem, rules.undamped_slack)
            (<InteriorPoint> self.interior).strict = strict and self.problem.mu <= last_mu
            termination = solve_subproblem(self, not strict)
            if termination in (STALLED, INFEASIBLE) and is_perturbed_too_often(<InteriorPoint> self.interior):
                self.perturbed_too_often = True
                return termination
            if self.region.infeasibility <= rules.stage_error * self.problem.mu:
                termination = STALLED if termination == INFEASIBLE else termination
            # A steep objective may fall by many decades along the path, and μ is then far too large.
            probes = rescaling is not None and (
                termination == STALLED
                or termination == CONVERGED
                and rescaling.may_mismatch_by_jacobian(rescaling.rules.end_mismatch, True)
            )
            if probes and rescaling.has_mismatch(
                rescaling.rules.end_mismatch, rescaling.rules.start_distance, True
            ):
                self.needs_rescaling = True
                return STALLED
            if termination in (CONVERGED, STALLED) and self.problem.mu > last_mu:
                solved = self.problem.mu
                if not strict:
                    record_ratios(self)
                mu = max(next_mu(rules, solved), shrink * solved)
                skips = shrink == 0 and mu < rules.skip_factor * last_mu
                set_mu(self, last_mu if skips else max(last_mu, mu))
                (<InteriorPoint> self.interior).is_evaluated = termination == CONVERGED and not probes
            elif termination != INFEASIBLE:
                return termination
            elif self.problem.mu < rules.retry_share * solved:
                shrink = sqrt(self.problem.mu / solved)
                set_mu(self, shrink * solved)
            else:
                termination, solved = self.restore_feasibility(), 0
                if termination != CONVERGED:
                    return termination

    cdef int restore_feasibility(self) except -1 nogil:
        """Minimise the violation. CONVERGED once a small share of it is left, INFEASIBLE at a minimum."""
        cdef double mu = self.problem.mu, relaxation = self.problem.relaxation
        cdef double size = self.region.infeasibility, target = self.rules.restoration_share * size
        cdef int termination
        cdef bint last
        (<InteriorPoint> self.interior).restoration_target, self.ratios_mu = target, 0
        begin_restoration(self.problem, size, self.rules.first_restoration_mu * max(mu, size))
        while True:
            last = self.problem.mu <= self.rules.last_restoration_mu * size
            (<InteriorPoint> self.interior).strict = last
            termination = solve_subproblem(self, False)
            if termination not in (CONVERGED, STALLED, INFEASIBLE):
                break
            if self.region.infeasibility <= target:
                termination = CONVERGED
                break
            if last:
                termination = stall_termination(self.region, self.region.infeasibility)
                break
            self.problem.mu = next_mu(self.rules, self.problem.mu)
            set_dampings(self.problem, min(size, self.rules.undamped_slack))
        reset_mu(self, self.region.infeasibility, mu)
        self.problem.relaxation = relaxation
        centre_duals(self.problem)
        return termination

    cdef bint is_identifying(self) noexcept nogil:
        """Whether a smaller μ is likely to decide rows that are too many for the crossover to guess.

        On a fine grid many rows are nearly degenerate, and an active-set method may sort those out only one
        at a time. The number that are truly degenerate stays within a factor of two from stage to stage.
        """
        cdef int undecided = count_undecided(self)
        cdef bint settled = self.undecided < 2 * undecided < 4 * self.undecided
        return undecided > self.region.settings.penalty.guesses and not settled

    cdef void export_multipliers(self, const int* roles) noexcept nogil:
        """Give the active-set method the multipliers of the equations and of the active inequalities."""
        cdef double multiplier
        cdef bint active
        cdef int row
        for row in range(1, self.problem.row_count):
            multiplier = self.problem.multipliers[row]
            active = roles[row] == Role.INEQUALITY and is_active_row(self, row)
            self.region.iterates.shifts[row] = multiplier if active or roles[row] == Role.EQUALITY else 0
        self.region.iterates.warm_multipliers = True

    cdef bint is_stationary(self, const StopCriteria* stop) noexcept nogil:
        """Whether the multipliers show the point to be stationary. Their size excuses only rounding."""
        cdef double size = norm_inf(self.problem.row_count, self.problem.multipliers)
        cdef double rounding = self.region.settings.stopping.merit_rounding * size
        cdef double error = max(self.problem.dual_error, self.problem.mu + self.problem.centrality_error)
        return (
            error <= self.rules.acceptable_factor * stop.optimality + rounding
            and self.region.infeasibility <= stop.optimality + row_rounding(self.region)
        )


cdef inline double indicator_of(Barrier barrier, int row) noexcept nogil:
    """The factor by which a slack over its multiplier has changed since the stage before.

    This is the quotient of Tapia's indicators (El-Bakry, Tapia and Zhang, 1994), and does not depend on the
    scaling. It falls as μ does for an active row, rises as much for an inactive one, and is 1 if degenerate.
    """
    return barrier.problem.slacks[row] / barrier.problem.duals[row] / barrier.ratios[row]


cdef int count_undecided(Barrier barrier) noexcept nogil:
    """The inequalities whose indicators are nearer to 1 than to either limit, on a logarithmic scale."""
    cdef double margin = sqrt(barrier.ratios_mu / barrier.problem.mu)
    cdef int row, count = 0
    for row in range(1, barrier.problem.row_count if barrier.ratios_mu else 0):
        if barrier.problem.kinds[row] == UNPAIRED:
            count += 1 / margin < indicator_of(barrier, row) < margin
    return count


cdef void record_ratios(Barrier barrier) noexcept nogil:
    cdef int row
    barrier.undecided = count_undecided(barrier)
    barrier.ratios_mu = barrier.problem.mu
    for row in range(1, barrier.problem.row_count):
        if barrier.problem.kinds[row] == UNPAIRED:
            barrier.ratios[row] = barrier.problem.slacks[row] / barrier.problem.duals[row]


cdef bint is_active_row(Barrier barrier, int row) noexcept nogil:
    """Guess whether an inequality is active, by its indicator if it has one that has moved."""
    cdef double multiplier = barrier.problem.multipliers[row]
    if barrier.ratios_mu and barrier.problem.kinds[row] == UNPAIRED and indicator_of(barrier, row) != 1:
        return indicator_of(barrier, row) < 1 and multiplier > 0
    return multiplier > barrier.problem.slacks[row]


cdef void apply_roles(Barrier barrier, const int* roles, bint relaxed) noexcept nogil:
    cdef int row, kind
    barrier.ratios_mu = 0
    barrier.problem.set_kinds(roles, relaxed)
    for row in range(1, barrier.problem.row_count):
        kind = barrier.problem.kinds[row]
        barrier.roles[row] = (
            Role.OFF if kind in (UNUSED, PRODUCT) else Role.EQUALITY if kind == EQUATION else Role.INEQUALITY
        )
    barrier.region.iterates.set_roles(barrier.roles)
    barrier.region.iterates.index_rows()


cdef int solve_subproblem(Barrier barrier, bint identifies) except -1 nogil:
    """Solve the barrier problem about as closely as μ displaces it. Rounding may defeat a very small μ.

    So a late stage that only ``identifies`` the active set need not lower the residuals any further.
    """
    cdef double error = barrier.rules.stage_error * barrier.problem.mu
    cdef bint late = barrier.problem.mu < barrier.rules.crossover_mu and barrier.problem.regulariser == 0
    cdef int iterations = barrier.rules.late_iterations if late else INT_MAX
    cdef StopCriteria stop = StopCriteria(error, error, False, False, iterations, 0)
    (<InteriorPoint> barrier.interior).negligible_residual = (
        barrier.rules.stage_error * barrier.rules.crossover_mu if late and identifies else 0
    )
    barrier.region.iterates.set_roles(barrier.roles)
    cdef int termination = iterate(barrier.region, barrier.interior, stop)
    if barrier.region.control.halted():
        return HALTED
    return STALLED if termination == ITERATION_LIMIT and barrier.region.iterations_left > 0 else termination


cdef inline double next_mu(const BarrierSettings* rules, double mu) noexcept nogil:
    return min(rules.shrink * mu, pow(mu, rules.power))


cdef void set_mu(Barrier barrier, double mu) noexcept nogil:
    """Set μ, and ω with it. So too t, once it has given up the room that it had for the start's products."""
    cdef const BarrierSettings* rules = barrier.rules
    cdef double ahead = log(mu / rules.crossover_mu) / log(barrier.first_mu / rules.crossover_mu)
    cdef double room = pow(barrier.first_relaxation / (rules.relaxation * barrier.first_mu), max(0, ahead))
    barrier.problem.mu, barrier.problem.margin = mu, rules.margin * mu
    barrier.problem.relaxation, barrier.problem.regulariser = room * rules.relaxation * mu, 0
    (<InteriorPoint> barrier.interior).filter.count = 0


cdef inline void reset_mu(Barrier barrier, double violation, double least) noexcept nogil:
    """Set μ in proportion to the violation, since steps stall where slacks are far smaller than that."""
    set_mu(barrier, clip(barrier.rules.reset_share * violation, least, max(least, barrier.first_mu)))
