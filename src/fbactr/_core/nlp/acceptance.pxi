"""Judges a step by its Ared/Pred: steps 5 to 7 of Algorithm 4. NaN or infinity at z + s rejects it."""

from fbactr._core.base cimport axpy, copy
from fbactr._core.settings cimport MeritSettings


cdef double judge_step(TrustRegion region) except? -2 nogil:
    """Evaluate z + s, and return Ared/Pred. A step that may be accepted is left linearised."""
    cdef Iterate* trial = region.iterates.trial
    if region.settings.merit.moving_multipliers:
        if not (evaluate_trial(region) and region.iterates.linearise(trial)):
            return -1
        return merit_ratio(region, trial.multipliers)
    region.step.keep_in_bounds(False)
    if not (evaluate_trial(region) or (region.step.keep_in_bounds(True) and evaluate_trial(region))):
        return -1
    cdef double ratio = corrected_ratio(region)
    return ratio if ratio >= region.settings.radius.acceptable and region.iterates.linearise(trial) else -1


cdef inline int evaluate_trial(TrustRegion region) except -1 nogil:
    copy(region.iterates.size, region.iterates.point.unknowns, region.iterates.trial.unknowns)
    axpy(region.iterates.size, 1, region.step.whole, region.iterates.trial.unknowns)
    return region.iterates.evaluate(region.iterates.trial)


cdef double merit_ratio(TrustRegion region, const double* multipliers) noexcept nogil:
    cdef Iterate* point = region.iterates.point
    cdef Prediction* prediction = &region.step.prediction
    if region.infeasibility > row_rounding(region):
        region.weight = sufficient_weight(
            point, multipliers, prediction, region.weight, region.settings.merit.weight_margin
        )
    return reduction_ratio(
        actual_reduction(point, region.iterates.trial, multipliers, region.weight),
        predicted_reduction(point, multipliers, prediction, region.weight),
        merit_rounding(region),
    )


cdef double funnel_ratio(TrustRegion region) noexcept nogil:
    """‖c‖² must stay within a narrowing funnel, and it alone judges a step that only restores it."""
    cdef Prediction* prediction = &region.step.prediction
    cdef double reached = region.iterates.trial.infeasibility
    if reached > region.funnel:
        return -1
    if region.infeasibility > row_rounding(region) and prediction.decrease > 0 and prediction.change > 0:
        return reduction_ratio(region.iterates.point.infeasibility - reached, prediction.decrease, 0)
    return merit_ratio(region, region.iterates.point.multipliers)


cdef double corrected_ratio(TrustRegion region) except? -2 nogil:
    """Correct a disappointing trial point for as long as that cuts ‖c‖²."""
    cdef const MeritSettings* rules = &region.settings.merit
    cdef Iterate* trial = region.iterates.trial
    cdef double before, ratio = funnel_ratio(region)
    cdef int _
    for _ in range(rules.most_corrections if trial.equations.count else 0):
        if ratio >= rules.worth_correcting:
            break
        before = trial.infeasibility
        region.step.correct()
        if not region.iterates.evaluate(trial):
            return -1
        ratio = funnel_ratio(region)
        if trial.infeasibility > before / rules.correction_gain:
            break
    return ratio
