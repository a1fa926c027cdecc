"""Algorithm 4: the composite-step trust-region method, for any smooth program.

``published`` selects the paper's rules. Each departure of the default is marked where it is made.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from fbactr._core.blas cimport axpy, largest, norm
from fbactr._core.control cimport RECORD_SIZE, append
from fbactr._core.iterate cimport Iterates, Point
from fbactr._core.matrix cimport add_row
from fbactr._core.memory cimport clear, copy
from fbactr._core.merit cimport (
    Prediction, actual_reduction, predicted_reduction, reduction_ratio, sufficient_weight,
)
from fbactr._core.nullspace cimport Shape
from fbactr._core.step cimport Step
from fbactr._core.tune cimport T

cdef double ACCEPTABLE = 1e-3  # α₁
cdef double VERY_GOOD = 0.8  # α₂
cdef double SHRINK = 0.5  # τ₁
cdef double GROW = 2  # τ₂
cdef double LEAST_RADIUS = 1e-4  # δ_min
cdef double RADIUS_RANGE = 1e4  # δ_max / δ₀
cdef double LEAST_STEP = 1e-12  # ε₂
cdef int MOST_REFINEMENTS = 20
cdef double FAR = 1e10  # in scaled units: beyond this the iterates have diverged
cdef double ROUNDING = 2e-15


@cython.final
cdef class TrustRegion:
    """The caller sets the start, the roles, the penalty, ``radius`` and the ``allowance`` of iterations."""

    def __init__(self, Iterates iterates, bint published):
        self.iterates, self.step, self.published = iterates, Step(iterates), published
        self.step.piecewise = not published

    cdef int minimise(self, Goal goal) except -1 nogil:
        """Iterate from the current point, and return the ``Ending``."""
        cdef double ratio
        cdef bint stationary
        cdef long long last = self.iterations + min(goal.iterations, self.allowance)
        if not begin(self):
            return HALTED if self.control.halted() else UNDEFINED
        while True:
            stationary = is_stationary(self, &goal)
            if stationary and (not goal.second_order or is_exact(self)):
                return CONVERGED
            if self.control.halted():
                return HALTED
            if self.rejections == 0:
                self.iterates.curve(not self.published)
            self.step.take_normal(self.radius)
            self.step.add_tangential(0 if only_restores(self, &goal) else self.radius)
            if stationary and is_worthless(self, &goal):
                return CONVERGED
            if is_stuck(self):
                return CONVERGED if stationary else STALLED if self.infeasibility < 1e-6 else BLOCKED
            if self.iterations >= last:
                return CONVERGED if stationary else EXHAUSTED
            ratio = try_step(self)
            if ratio < ACCEPTABLE:
                self.radius = SHRINK * self.step.length
                self.rejections += 1
                continue
            accept_step(self, ratio, &goal)
            if not self.published and (self.extent > FAR or self.iterates.point.rows[0] < -FAR * FAR):
                return DIVERGED


cdef int begin(TrustRegion region) except -1 nogil:
    cdef Point* point = region.iterates.point
    region.iterates.adopt_roles()
    region.stationarity = region.infeasibility = region.least_error = region.last_error = INFINITY
    if not (region.iterates.evaluate(point) and region.iterates.linearise(point)):
        return False
    region.weight, region.step.shape = 1 if region.published else T[7], Shape.UNKNOWN
    region.rejections = region.blocked_steps = region.idle_steps = region.refinements = region.setbacks = 0
    region.violation_limit = 1 + 2 * region.iterates.violation(point)
    region.funnel = max(T[34] * min(T[48], point.equations.count), 2 * point.infeasibility)
    measure(region)
    if region.published:
        region.iterates.curve(False)
        region.radius = max(region.step.first_cauchy_length(), LEAST_RADIUS)
        region.largest_radius = RADIUS_RANGE * region.radius
    return True


cdef void measure(TrustRegion region) noexcept nogil:
    """The two halves of the stopping test (step 1)."""
    cdef Point* point = region.iterates.point
    cdef int i, size = region.iterates.size
    cdef double worst = 0
    region.extent = max(1, largest(size, point.unknowns))
    if region.published:
        region.stationarity = norm(size, point.projected)
        region.infeasibility = sqrt(point.infeasibility) + penalty_slope(region)
        return
    # A slope counts for more far from the centre, or a slow drift to infinity would pass.
    for i in range(size):
        worst = max(worst, fabs(point.projected[i]) * max(1, 0.1 * fabs(point.unknowns[i])))
    region.stationarity = worst / max(1, largest(size, point.gradient))
    region.infeasibility = largest(point.equations.count, point.residual)


cdef bint is_stationary(TrustRegion region, const Goal* goal) noexcept nogil:
    if region.published:
        return region.stationarity + region.infeasibility <= goal.optimality
    cdef double noise = ROUNDING * region.extent
    cdef double stiffness = region.iterates.penalty if region.iterates.point.penalty_term > 0 else 0
    if region.infeasibility > goal.feasibility + noise:
        return False
    return region.stationarity <= goal.optimality + min(noise * stiffness, 1e-5)


cdef inline bint only_restores(TrustRegion region, const Goal* goal) noexcept nogil:
    """Far from c = 0 a tangential step gains little, and along flat directions it undoes the normal one."""
    if region.published or region.blocked_steps or not region.step.normal_length > 1e-3 * region.infeasibility:
        return False
    if region.infeasibility <= max(goal.feasibility, T[46]):
        return False
    return region.stationarity < max(T[45] * region.infeasibility, goal.optimality * (T[47] if region.iterates.size > 60 else 0))


cdef inline bint may_be_saddle(TrustRegion region) noexcept nogil:
    return region.step.shape != Shape.CONVEX and region.step.shape != Shape.FLAT and region.rejections < 6


cdef inline bint is_exact(TrustRegion region) noexcept nogil:
    """Whether the last step landed on a minimiser to rounding, as it does in a quadratic program."""
    return region.infeasibility + region.stationarity <= 10 * ROUNDING and not may_be_saddle(region) and (
        region.last_error > 1e-10
    )


cdef bint is_worthless(TrustRegion region, const Goal* goal) noexcept nogil:
    """Whether to spare the step from a stationary point.

    Small residuals can leave a long way to go: near a multiple root, as with a quartic follower, or
    where the objective is far flatter than its scale suggested.
    """
    region.refinements += 1
    if may_be_saddle(region):
        return False
    return (
        region.step.length <= 10 * goal.optimality * region.extent or region.rejections > 0
        or region.refinements > MOST_REFINEMENTS
        or (region.step.shape == Shape.FLAT and region.step.normal_length <= 1e3 * goal.optimality)
    )


cdef inline bint is_stuck(TrustRegion region) noexcept nogil:
    if region.published:
        return not region.step.length > LEAST_STEP
    return (
        not region.step.length > ROUNDING * region.extent
        or region.rejections > 30 or region.idle_steps > 3 or region.blocked_steps > T[0] or region.setbacks > T[40]
    )


cdef double try_step(TrustRegion region) except? -2 nogil:
    """Steps 5 to 7: evaluate z + s, and return Ared/Pred. NaN or infinity there rejects the step.

    The default keeps μ₊ = μ in the merit function. Near a loss of rank the estimate swings wildly and
    rejects good steps, and without it only an accepted point needs a factorization.
    """
    cdef Point* trial = region.iterates.trial
    cdef double ratio, before
    cdef int _
    if region.published:
        if not (evaluate_trial(region) and region.iterates.linearise(trial)):
            return -1
        return judge(region, trial.multipliers)
    region.step.keep_in_bounds(False)
    if not (evaluate_trial(region) or (region.step.keep_in_bounds(True) and evaluate_trial(region))):
        return -1
    ratio = judge_default(region)
    for _ in range(<int> T[30] if trial.equations.count else 0):
        if ratio >= T[1]:
            break
        before = trial.infeasibility
        region.step.correct()
        if not region.iterates.evaluate(trial):
            return -1
        ratio = judge_default(region)
        if trial.infeasibility > T[38] * before:
            break
    return ratio if ratio >= ACCEPTABLE and region.iterates.linearise(trial) else -1


cdef inline int evaluate_trial(TrustRegion region) except -1 nogil:
    copy(region.iterates.size, region.iterates.point.unknowns, region.iterates.trial.unknowns)
    axpy(region.iterates.size, 1, region.step.whole, region.iterates.trial.unknowns)
    return region.iterates.evaluate(region.iterates.trial)


cdef double judge(TrustRegion region, const double* multipliers) noexcept nogil:
    cdef Point* point = region.iterates.point
    cdef Prediction* prediction = &region.step.prediction
    if region.published or region.infeasibility > ROUNDING * region.extent:
        region.weight = sufficient_weight(point, multipliers, prediction, region.weight)
    return reduction_ratio(
        actual_reduction(point, region.iterates.trial, multipliers, region.weight),
        predicted_reduction(point, multipliers, prediction, region.weight),
        0 if region.published else merit_noise(region),
    )


cdef double judge_default(TrustRegion region) noexcept nogil:
    """‖c‖² must stay within a narrowing funnel, and alone judges a step that only restores it."""
    cdef Prediction* prediction = &region.step.prediction
    cdef double reached = region.iterates.trial.infeasibility
    if reached > region.funnel:
        return -1
    if T[32] and region.infeasibility > ROUNDING * region.extent and prediction.decrease > 0 and prediction.change > 0:
        return reduction_ratio(region.iterates.point.infeasibility - reached, prediction.decrease, 0)
    return judge(region, region.iterates.point.multipliers)


cdef inline double merit_noise(TrustRegion region) noexcept nogil:
    cdef Point* point = region.iterates.point
    return 10 * ROUNDING * (region.iterates.size + fabs(point.rows[0]) + point.penalty_term)


cdef int accept_step(TrustRegion region, double ratio, const Goal* goal) except -1 nogil:
    """Steps 8 and 9: move to the trial point, and update δ, r and σ."""
    cdef double factor = published_updates(region, ratio) if region.published else default_updates(region, ratio, goal)
    region.iterates.advance()
    if factor != 1:
        region.iterates.penalty *= factor
        region.iterates.apply_penalty(region.iterates.point)
        region.iterates.project_gradient(region.iterates.point, not region.published)
    if region.published:
        region.weight = max(region.weight, region.iterates.penalty * region.iterates.penalty)
    region.rejections = 0
    region.iterations += 1
    region.allowance -= 1
    measure(region)
    return record(region) if region.log != NULL else 0


cdef double published_updates(TrustRegion region, double ratio) noexcept nogil:
    """Algorithm 2 sets δ; Algorithm 3 gives the factor for r."""
    cdef double slope = penalty_slope(region), radius = region.radius
    cdef Prediction normal
    normal.residual = region.step.scratch
    region.step.predict(region.step.normal, &normal)
    if ratio < VERY_GOOD:
        region.radius = max(radius, LEAST_RADIUS)
    else:
        region.radius = min(region.largest_radius, max(LEAST_RADIUS, GROW * radius))
    return 2 if (normal.change - region.step.prediction.change) / 2 < slope * min(slope, radius) else 1


cdef double default_updates(TrustRegion region, double ratio, const Goal* goal) noexcept nogil:
    """Set δ and σ, watch for lack of progress, and give the factor for r.

    δ has no ceiling, so that an unbounded problem shows itself. σ falls back after each step, since
    one large value would force short steps ever after. The shifts ν take over the work of
    Algorithm 3, and r grows here only when the iterates run away from the inequalities.
    """
    cdef Point* point = region.iterates.point
    cdef double error = region.stationarity + region.infeasibility
    cdef bint widening = ratio >= VERY_GOOD and region.step.normal_length > 0.7 * region.radius
    cdef bint blocked = region.step.prediction.decrease < T[3] * point.infeasibility and not widening
    region.blocked_steps = region.blocked_steps + 1 if blocked and region.infeasibility > goal.feasibility else 0
    if goal.tentative and region.iterates.trial.infeasibility > max(point.infeasibility * T[39], 1e-8):
        region.setbacks += 1
    region.last_error = error
    if error < region.least_error / 2 or fabs(region.step.prediction.change) > merit_noise(region):
        region.least_error, region.idle_steps = min(error, region.least_error), 0
    else:
        region.idle_steps += 1
    if ratio >= T[4]:
        region.radius = max(region.radius, T[5] * region.step.length)
    elif ratio < 0.1:
        region.radius = max(SHRINK * region.radius, LEAST_RADIUS) if T[6] else region.radius
    region.funnel = max(T[34] * min(T[48], point.equations.count), T[36] * region.funnel + (1 - T[36]) * region.iterates.trial.infeasibility)
    region.weight = max(T[7], T[8] * region.weight)
    if region.iterates.violation(region.iterates.trial) > region.violation_limit:
        region.violation_limit *= 2
        return 10
    return 1


cdef double penalty_slope(TrustRegion region) noexcept nogil:
    """‖JᵀPG‖"""
    cdef Point* point = region.iterates.point
    cdef int i
    clear(region.iterates.size, region.step.product)
    for i in range(region.iterates.inequality_count):
        add_row(&point.equations.matrix, region.iterates.inequalities[i], point.pressures[i], region.step.product)
    return norm(region.iterates.size, region.step.product) / region.iterates.penalty


cdef int record(TrustRegion region) except -1 nogil:
    cdef Point* point = region.iterates.point
    cdef double* inputs = region.iterates.program.inputs
    cdef double[RECORD_SIZE] entry
    entry[0] = point.rows[0] / region.iterates.program.weights[0]
    entry[1] = max(region.infeasibility, region.iterates.violation(point))
    entry[2], entry[3] = region.stationarity, region.radius
    entry[4], entry[5] = inputs[region.iterates.program.program.smoothing_place], region.iterates.penalty
    if region.control.observer is not None:
        region.iterates.program.write(point.unknowns)
    return append(region.log, entry, region.control, inputs)
