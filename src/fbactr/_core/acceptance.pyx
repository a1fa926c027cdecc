"""Judges a step, and updates δ, σ and r: Algorithms 1 to 3."""

from fbactr._core.blas cimport axpy
from fbactr._core.iterate cimport Point
from fbactr._core.memory cimport copy
from fbactr._core.merit cimport (
    Prediction, actual_reduction, predicted_reduction, reduction_ratio, sufficient_weight,
)
from fbactr._core.region cimport Region, merit_rounding, rounding

cdef double VERY_GOOD = 0.8  # α₂
cdef double SHRINK = 0.5  # τ₁
cdef double GROW = 2  # τ₂
cdef double LEAST_RADIUS = 1e-4  # δ_min
cdef double RADIUS_RANGE = 1e4  # δ_max / δ₀

# The default's own constants.
cdef double GOOD = 0.7
cdef double POOR = 0.1
cdef double WORTH_CORRECTING = 0.5
cdef int MOST_CORRECTIONS = 3
cdef double LEAST_WEIGHT = 0.01
cdef double WEIGHT_DECAY = 0.3


cdef int start_controls(Region region) except -1 nogil:
    cdef Point* point = region.iterates.point
    if region.published:
        region.iterates.curve(False)
        region.weight, region.radius = 1, max(region.step.first_cauchy_length(), LEAST_RADIUS)
        region.largest_radius = RADIUS_RANGE * region.radius
    else:
        region.weight, region.funnel = LEAST_WEIGHT, max(point.equations.count, 2 * point.infeasibility)
        region.violation_limit = 1 + 2 * region.iterates.violation(point)
    return 0


cdef double try_step(Region region, double acceptable) except? -2 nogil:
    """Steps 5 to 7: evaluate z + s, and return Ared/Pred. NaN or infinity there rejects the step.

    The default keeps μ₊ = μ in the merit function. Near a loss of rank the estimate swings wildly and
    rejects good steps, and without it only an accepted point needs a factorization.
    """
    cdef Point* trial = region.iterates.trial
    if region.published:
        if not (evaluate_trial(region) and region.iterates.linearise(trial)):
            return -1
        return merit_ratio(region, trial.multipliers)
    region.step.keep_in_bounds(False)
    if not (evaluate_trial(region) or (region.step.keep_in_bounds(True) and evaluate_trial(region))):
        return -1
    cdef double ratio = corrected_ratio(region)
    return ratio if ratio >= acceptable and region.iterates.linearise(trial) else -1


cdef inline int evaluate_trial(Region region) except -1 nogil:
    copy(region.iterates.size, region.iterates.point.unknowns, region.iterates.trial.unknowns)
    axpy(region.iterates.size, 1, region.step.whole, region.iterates.trial.unknowns)
    return region.iterates.evaluate(region.iterates.trial)


cdef double merit_ratio(Region region, const double* multipliers) noexcept nogil:
    cdef Point* point = region.iterates.point
    cdef Prediction* prediction = &region.step.prediction
    if region.published or region.infeasibility > rounding(region):
        region.weight = sufficient_weight(point, multipliers, prediction, region.weight)
    return reduction_ratio(
        actual_reduction(point, region.iterates.trial, multipliers, region.weight),
        predicted_reduction(point, multipliers, prediction, region.weight),
        0 if region.published else merit_rounding(region),
    )


cdef double funnel_ratio(Region region) noexcept nogil:
    """‖c‖² must stay within a narrowing funnel, and it alone judges a step that only restores it."""
    cdef Prediction* prediction = &region.step.prediction
    cdef double reached = region.iterates.trial.infeasibility
    if reached > region.funnel:
        return -1
    if region.infeasibility > rounding(region) and prediction.decrease > 0 and prediction.change > 0:
        return reduction_ratio(region.iterates.point.infeasibility - reached, prediction.decrease, 0)
    return merit_ratio(region, region.iterates.point.multipliers)


cdef double corrected_ratio(Region region) except? -2 nogil:
    """Correct a disappointing trial point for as long as that halves ‖c‖²."""
    cdef Point* trial = region.iterates.trial
    cdef double before, ratio = funnel_ratio(region)
    cdef int _
    for _ in range(MOST_CORRECTIONS if trial.equations.count else 0):
        if ratio >= WORTH_CORRECTING:
            break
        before = trial.infeasibility
        region.step.correct()
        if not region.iterates.evaluate(trial):
            return -1
        ratio = funnel_ratio(region)
        if trial.infeasibility > before / 2:
            break
    return ratio


cdef void reject_step(Region region) noexcept nogil:
    region.radius = SHRINK * region.step.length
    region.progress.rejections += 1


cdef void accept_step(Region region, double ratio) noexcept nogil:
    cdef double factor = published_updates(region, ratio) if region.published else updates(region, ratio)
    region.iterates.advance()
    region.progress.rejections = 0
    if factor != 1:
        region.iterates.penalty *= factor
        region.iterates.apply_penalty(region.iterates.point)
        region.iterates.project_gradient(region.iterates.point, not region.published)
    if region.published:
        region.weight = max(region.weight, region.iterates.penalty * region.iterates.penalty)


cdef double published_updates(Region region, double ratio) noexcept nogil:
    """Algorithm 2 sets δ, and Algorithm 3 gives the factor for r."""
    cdef double slope = region.iterates.penalty_slope(region.step.scratch), radius = region.radius
    cdef Prediction normal
    normal.residual = region.step.scratch
    region.step.predict(region.step.normal, &normal)
    if ratio < VERY_GOOD:
        region.radius = max(radius, LEAST_RADIUS)
    else:
        region.radius = min(region.largest_radius, max(LEAST_RADIUS, GROW * radius))
    return 2 if (normal.change - region.step.prediction.change) / 2 < slope * min(slope, radius) else 1


cdef double updates(Region region, double ratio) noexcept nogil:
    """The default's δ, σ and funnel, and its factor for r.

    δ has no ceiling, so that an unbounded problem shows itself. σ falls back after each step, since
    one large value would force short steps ever after. The shifts ν do the work of Algorithm 3, and
    r grows here only when the iterates run away from the inequalities.
    """
    cdef Point* trial = region.iterates.trial
    if ratio >= GOOD:
        region.radius = max(region.radius, GROW * region.step.length)
    elif ratio < POOR:
        region.radius *= SHRINK
    region.funnel = max(trial.equations.count, (region.funnel + trial.infeasibility) / 2)
    region.weight = max(LEAST_WEIGHT, WEIGHT_DECAY * region.weight)
    if region.iterates.violation(trial) <= region.violation_limit:
        return 1
    region.violation_limit *= 2
    return 10
