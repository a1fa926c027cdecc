"""The merit function Φ = F + μᵀc + (r/2)‖PG‖² + σ‖c‖² [26], and its reductions.

``weight`` is σ, and ``multipliers`` is μ₊, the estimate at the trial point.
"""

from libc.math cimport isfinite

from fbactr._core.base cimport dot


cdef double predicted_reduction(
    const Iterate* point, const double* multipliers, const Prediction* prediction, double weight
) noexcept nogil:
    """Pred = q(0) − q(s) − Δμᵀ(c + A s) + σD [28, 29]."""
    cdef double reduction = weight * prediction.decrease - prediction.change
    cdef int i
    for i in range(point.equations.count):
        reduction -= (multipliers[i] - point.multipliers[i]) * prediction.residual[i]
    return reduction


cdef double actual_reduction(
    const Iterate* point, const Iterate* trial, const double* multipliers, double weight
) noexcept nogil:
    """Ared = Φ(z, μ) − Φ(z + s, μ₊) [27], term by term so that less cancels."""
    cdef int count = point.equations.count
    return (
        (point.rows[0] - trial.rows[0])
        + (dot(count, point.multipliers, point.residual) - dot(count, multipliers, trial.residual))
        + (point.penalty_term - trial.penalty_term)
        + weight * (point.infeasibility - trial.infeasibility)
    )


cdef double sufficient_weight(
    const Iterate* point, const double* multipliers, const Prediction* prediction, double weight, double margin
) noexcept nogil:
    """Algorithm 1: σ, raised if need be so that Pred ≥ σD/2. ``margin`` is β₀."""
    cdef double without = predicted_reduction(point, multipliers, prediction, 0)
    if prediction.decrease > 0 and without <= -weight * prediction.decrease / 2:
        return -2 * without / prediction.decrease + margin
    return weight


cdef double reduction_ratio(double actual, double predicted, double noise) noexcept nogil:
    """Ared/Pred, or −1 where that means nothing. Reductions within ``noise`` count as agreeing."""
    cdef double ratio = (actual + noise) / (predicted + noise)
    return ratio if predicted + noise > 0 and isfinite(ratio) else -1
