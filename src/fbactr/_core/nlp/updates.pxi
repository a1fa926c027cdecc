"""Sets and updates δ, σ and r: Algorithms 1 to 3."""

from fbactr._core.settings cimport MeritSettings, RadiusSettings


cdef int start_controls(TrustRegion region) except -1 nogil:
    cdef Iterate* point = region.iterates.point
    region.weight = region.settings.merit.least_weight
    region.funnel = max(point.equations.count, region.settings.merit.first_funnel * point.infeasibility)
    region.violation_limit = 1 + region.settings.penalty.runaway * region.iterates.violation(point)
    if region.settings.radius.from_cauchy_step:
        region.iterates.evaluate_hessian(region.settings.step.penalty_curvature)
        region.radius = max(region.step.first_cauchy_length(), region.settings.radius.least)
    region.largest_radius = region.settings.radius.range * region.radius
    return 0


cdef void reject_step(TrustRegion region) noexcept nogil:
    region.radius = region.settings.radius.shrink * region.length
    region.progress.rejections += 1


cdef void accept_step(TrustRegion region, double ratio) noexcept nogil:
    cdef bint weak = gains_too_little(region) if region.settings.penalty.tests_decrease else runs_away(region)
    update_radius(region, ratio)
    region.iterates.advance()
    if weak:
        region.iterates.penalty *= region.settings.penalty.growth
        region.iterates.apply_penalty(region.iterates.point)
        region.iterates.project_gradient(region.iterates.point, not region.settings.merit.moving_multipliers)
    update_merit(region)


cdef void update_radius(TrustRegion region, double ratio) noexcept nogil:
    """Algorithm 2, after an accepted step."""
    cdef const RadiusSettings* rules = &region.settings.radius
    cdef double grown = rules.grow * (region.step.length if rules.follows_step else region.radius)
    if ratio >= rules.good:
        region.radius = min(max(region.radius, grown), region.largest_radius)
    elif ratio < rules.poor:
        region.radius *= rules.shrink
    region.radius = max(region.radius, rules.least)


cdef void update_merit(TrustRegion region) noexcept nogil:
    """The funnel, and the σ with which Algorithm 1 starts the next iteration."""
    cdef const MeritSettings* rules = &region.settings.merit
    cdef Iterate* point = region.iterates.point
    region.funnel = max(point.equations.count, (region.funnel + point.infeasibility) / 2)
    region.weight = max(rules.least_weight, rules.weight_decay * region.weight)
    if rules.weight_follows_penalty:
        region.weight = max(region.weight, region.iterates.penalty * region.iterates.penalty)


cdef bint gains_too_little(TrustRegion region) noexcept nogil:
    """Algorithm 3: whether the tangential step's decrease is small beside the penalty's slope."""
    cdef double slope = region.iterates.penalty_slope(region.step.scratch)
    cdef Prediction normal
    normal.residual = region.step.scratch
    region.step.predict(region.step.normal, &normal)
    return (normal.change - region.step.prediction.change) / 2 < slope * min(slope, region.radius)


cdef bint runs_away(TrustRegion region) noexcept nogil:
    """Whether the iterates leave the inequalities. Short of that, the shifts ν do Algorithm 3's work."""
    if region.iterates.violation(region.iterates.trial) <= region.violation_limit:
        return False
    region.violation_limit *= region.settings.penalty.runaway
    return True
