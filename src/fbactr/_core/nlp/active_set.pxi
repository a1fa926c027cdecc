"""The active-set penalty treatment of inequalities: Algorithms 1 to 3 of Elsobky and Ashry (2022).

    Φ = F + μᵀc + (r/2)‖PG‖² + σ‖c‖²

A composite step is judged by Ared/Pred of this augmented Lagrangian merit function [26], and then δ, σ and r
are updated. NaN or infinity at z + s rejects it. The default adds second-order corrections, and a funnel on
‖c‖² after Gould and Toint (2010). An argument called ``multipliers`` is μ₊, the estimate at the trial point.
"""

cimport cython
from libc.math cimport fabs, isfinite, pow, sqrt

from fbactr._core.base cimport axpy, copy, dot, norm, norm_inf
from fbactr._core.settings cimport MeritSettings, RadiusSettings, StoppingSettings
# Uses iterate: Iterate, deflation_noise; step: Prediction; trust_region: Progress, StopCriteria, Treatment,
#   TrustRegion, is_close_enough, iterate, merit_rounding, row_rounding

# A step shows a multiple root if it leaves a share of c that is this near to the one of some multiplicity.
cdef double MISFIT = 1e-3


@cython.final
cdef class ActiveSet(Treatment):
    cdef int begin(self, TrustRegion region) except -1 nogil:
        cdef Iterate* point = region.iterates.point
        if not (region.iterates.evaluate(point) and region.iterates.linearise(point)):
            return False
        measure_optimality(region)
        initialise_parameters(region)
        return True

    cdef bint is_stationary(self, TrustRegion region, const StopCriteria* stop) noexcept nogil:
        if region.settings.stopping.summed_errors:
            return region.stationarity + region.infeasibility <= stop.optimality
        if is_close_enough(region, stop):
            return True
        cdef double penalty = region.iterates.penalty if region.iterates.point.penalty_term > 0 else 0
        cdef double noise = min(penalty * row_rounding(region), region.settings.stopping.penalty_rounding)
        return (
            region.infeasibility <= stop.feasibility + row_rounding(region)
            and region.stationarity <= stop.optimality + noise
        )

    cdef int propose(self, TrustRegion region, const StopCriteria* stop) except -1 nogil:
        if region.progress.rejections == 0:  # else the model and its factorization still stand
            region.iterates.evaluate_hessian(region.settings.step.penalty_curvature)
        region.step.take_normal(region.radius)  # step 2
        region.step.add_tangential(region.radius)  # step 3
        region.length = region.step.length
        return not has_stalled(region)

    cdef double try_step(self, TrustRegion region) except? -2 nogil:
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
        if not ratio >= region.settings.radius.acceptable:
            return -1
        return ratio if extrapolate(region) and region.iterates.linearise(trial) else -1

    cdef int accept(self, TrustRegion region, double ratio, const StopCriteria* stop) except -1 nogil:
        record_progress(region, stop)
        cdef bint penalty_too_small = needs_larger_penalty(region)
        update_radius(region, ratio)
        region.iterates.advance()
        if penalty_too_small:
            raise_penalty(region)
        update_merit(region)
        measure_optimality(region)
        return 0


cdef ActiveSet ACTIVE_SET = ActiveSet()  # it keeps no state of its own


cdef int minimise(TrustRegion region, StopCriteria stop) except -1 nogil:
    """Make one run of the active-set method, and return its ``Termination``."""
    return iterate(region, ACTIVE_SET, stop)


cdef void measure_optimality(TrustRegion region) noexcept nogil:
    """Measure stationarity and infeasibility, the two halves of the stopping test (step 1)."""
    cdef Iterate* point = region.iterates.point
    cdef int i, size = region.iterates.size
    cdef double worst = 0, distance_weight = region.settings.stopping.distance_weight
    region.extent = max(1, norm_inf(size, point.unknowns))
    if region.settings.stopping.summed_errors:
        region.stationarity = norm(size, point.projected)
        region.infeasibility = sqrt(point.infeasibility)
        region.infeasibility += region.iterates.penalty_gradient_norm(region.step.scratch)
        return
    # A derivative counts for more far from the centre, or a slow drift to infinity would pass.
    for i in range(size):
        worst = max(worst, fabs(point.projected[i]) * max(1, distance_weight * fabs(point.unknowns[i])))
    region.stationarity = worst / max(1, norm_inf(size, point.gradient))
    region.infeasibility = norm_inf(point.equations.count, point.residual)


cdef bint has_stalled(TrustRegion region) noexcept nogil:
    cdef const StoppingSettings* rules = &region.settings.stopping
    cdef const Progress* progress = &region.progress
    return (
        not region.step.length > max(rules.min_step, row_rounding(region))
        or progress.rejections > rules.max_rejections
        or max(progress.stagnant_steps, progress.weak_steps, progress.slow_steps) > rules.max_poor_steps
    )


cdef void record_progress(TrustRegion region, const StopCriteria* stop) noexcept nogil:
    """Count the accepted steps that cannot reduce c (weak), do not (slow), or change nothing (stagnant)."""
    cdef const StoppingSettings* rules = &region.settings.stopping
    cdef Progress* progress = &region.progress
    cdef double before = region.iterates.point.infeasibility, after = region.iterates.trial.infeasibility
    cdef double error = region.stationarity + region.infeasibility
    cdef bint weak = region.step.prediction.decrease < rules.min_normal_decrease * before
    cdef bint moved = fabs(region.step.prediction.change) > merit_rounding(region)
    weak &= region.infeasibility > stop.feasibility
    progress.weak_steps = progress.weak_steps + 1 if weak else 0
    if stop.fail_fast:
        progress.slow_steps += after > max(before / rules.fail_fast_reduction, rules.fail_fast_floor)
    progress.last_error = error
    if moved or error < progress.min_error / rules.min_error_reduction:
        progress.min_error, progress.stagnant_steps = min(error, progress.min_error), 0
    else:
        progress.stagnant_steps += 1


cdef double predicted_reduction(TrustRegion region, const double* multipliers, double sigma) noexcept nogil:
    """Pred = q(0) − q(s) − Δμᵀ(c + A s) + σD [28, 29]."""
    cdef const Iterate* point = region.iterates.point
    cdef double reduction = sigma * region.step.prediction.decrease - region.step.prediction.change
    cdef int i
    for i in range(point.equations.count):
        reduction -= (multipliers[i] - point.multipliers[i]) * region.step.prediction.residual[i]
    return reduction


cdef double actual_reduction(TrustRegion region, const double* multipliers) noexcept nogil:
    """Ared = Φ(z, μ) − Φ(z + s, μ₊) [27], term by term so that less cancels."""
    cdef const Iterate* point = region.iterates.point
    cdef const Iterate* trial = region.iterates.trial
    cdef int count = point.equations.count
    return (
        (point.rows[0] - trial.rows[0])
        + (dot(count, point.multipliers, point.residual) - dot(count, multipliers, trial.residual))
        + (point.penalty_term - trial.penalty_term)
        + region.sigma * (point.infeasibility - trial.infeasibility)
    )


cdef double reduction_ratio(double actual, double predicted, double noise) noexcept nogil:
    """Ared/Pred, or −1 where that means nothing. Reductions within ``noise`` count as agreeing."""
    cdef double ratio = (actual + noise) / (predicted + noise)
    return ratio if predicted + noise > 0 and isfinite(ratio) else -1


cdef inline int evaluate_trial(TrustRegion region) except -1 nogil:
    copy(region.iterates.size, region.iterates.point.unknowns, region.iterates.trial.unknowns)
    axpy(region.iterates.size, 1, region.step.full, region.iterates.trial.unknowns)
    return region.iterates.evaluate(region.iterates.trial)


cdef double merit_ratio(TrustRegion region, const double* multipliers) noexcept nogil:
    """Ared/Pred, after Algorithm 1 has raised σ if need be so that Pred ≥ σD/2."""
    cdef double unpenalised, decrease = region.step.prediction.decrease
    if region.infeasibility > row_rounding(region):
        unpenalised = predicted_reduction(region, multipliers, 0)
        if decrease > 0 and unpenalised <= -region.sigma * decrease / 2:
            region.sigma = -2 * unpenalised / decrease + region.settings.merit.sigma_margin
    cdef double predicted = predicted_reduction(region, multipliers, region.sigma)
    cdef double noise = merit_rounding(region) + deflation_noise(region.iterates)
    return reduction_ratio(actual_reduction(region, multipliers), predicted, noise)


cdef double funnel_ratio(TrustRegion region) noexcept nogil:
    """Ared/Pred, or −1 outside a narrowing funnel on ‖c‖², which alone judges a pure feasibility step."""
    cdef Prediction* prediction = &region.step.prediction
    cdef double reached = region.iterates.trial.infeasibility
    if reached > region.funnel:
        return -1
    if region.infeasibility > row_rounding(region) and prediction.decrease > 0 and prediction.change > 0:
        return reduction_ratio(region.iterates.point.infeasibility - reached, prediction.decrease, 0)
    return merit_ratio(region, region.iterates.point.multipliers)


cdef double corrected_ratio(TrustRegion region) except? -2 nogil:
    """Ared/Pred, after second-order corrections of a poor trial point for as long as they cut ‖c‖²."""
    cdef const MeritSettings* rules = &region.settings.merit
    cdef Iterate* trial = region.iterates.trial
    cdef double before, ratio = funnel_ratio(region)
    cdef int _
    for _ in range(rules.max_corrections if trial.equations.count else 0):
        if ratio >= rules.correction_ratio:
            break
        before = trial.infeasibility
        region.step.correct()
        if not region.iterates.evaluate(trial):
            return -1
        ratio = funnel_ratio(region)
        if trial.infeasibility > before / rules.correction_reduction:
            break
    return ratio


cdef int extrapolate(TrustRegion region) except -1 nogil:
    """Lengthen a Newton step towards a multiple root, as Schröder (1870) does. False if that is undefined.

    At a root of multiplicity m, as for a quartic follower, the step is m times too short and leaves
    (1 − 1/m)^m of c. The longer one stops short by what the misfit to that share leaves in doubt, and where c
    is lost in rounding, since the Jacobian vanishes at the root itself.
    """
    cdef Iterate* point = region.iterates.point
    cdef Iterate* trial = region.iterates.trial
    cdef double before = point.infeasibility, reached = trial.infeasibility, misfit, remainder
    cdef int m
    if not (before / 20 < reached < before / 7 and region.step.prediction.decrease > (1 - MISFIT) * before):
        return True
    for m in range(2, region.settings.merit.max_multiplicity + 1):
        misfit = fabs(sqrt(reached / before) / pow(1 - 1.0 / m, m) - 1)
        if misfit < MISFIT:
            break
    else:
        return True
    remainder = pow(max(misfit, row_rounding(region) / sqrt(before)), 1.0 / m)
    if m * (1 - remainder) <= 1:
        return True
    copy(region.iterates.size, trial.unknowns, region.step.tangential)
    axpy(region.iterates.size, m * (1 - remainder) - 1, region.step.normal, trial.unknowns)
    region.iterates.program.keep_in_bounds(trial.unknowns, 0)
    if region.iterates.evaluate(trial) and trial.infeasibility < reached:
        return True
    copy(region.iterates.size, region.step.tangential, trial.unknowns)
    return region.iterates.evaluate(trial)


cdef int initialise_parameters(TrustRegion region) except -1 nogil:
    cdef Iterate* point = region.iterates.point
    region.sigma = region.settings.merit.min_sigma
    region.funnel = max(point.equations.count, region.settings.merit.first_funnel * point.infeasibility)
    region.violation_limit = 1 + region.settings.penalty.violation_growth * region.iterates.violation(point)
    if region.settings.radius.from_cauchy_step:
        region.iterates.evaluate_hessian(region.settings.step.penalty_curvature)
        region.radius = max(region.step.first_cauchy_length(), region.settings.radius.minimum)
    region.largest_radius = region.settings.radius.range * region.radius
    return 0


cdef void update_radius(TrustRegion region, double ratio) noexcept nogil:
    """Update δ after an accepted step (Algorithm 2)."""
    cdef const RadiusSettings* rules = &region.settings.radius
    cdef double grown = rules.grow * (region.step.length if rules.follows_step else region.radius)
    if ratio >= rules.good:
        region.radius = min(max(region.radius, grown), region.largest_radius)
    elif ratio < rules.poor:
        region.radius *= rules.shrink
    region.radius = max(region.radius, rules.minimum)


cdef void update_merit(TrustRegion region) noexcept nogil:
    """Narrow the funnel, and set the σ with which Algorithm 1 starts the next iteration."""
    cdef const MeritSettings* rules = &region.settings.merit
    cdef Iterate* point = region.iterates.point
    region.funnel = max(point.equations.count, (region.funnel + point.infeasibility) / 2)
    if rules.sigma_follows_penalty:
        region.sigma = max(region.sigma, region.iterates.penalty * region.iterates.penalty)


cdef bint needs_larger_penalty(TrustRegion region) noexcept nogil:
    """Algorithm 3: whether the tangential step's decrease is small beside the penalty's gradient.

    By default the shifts ν do that work, and r grows only if the iterates leave the inequalities.
    """
    if not region.settings.penalty.tests_decrease:
        if region.iterates.violation(region.iterates.trial) <= region.violation_limit:
            return False
        region.violation_limit *= region.settings.penalty.violation_growth
        return True
    cdef double gradient = region.iterates.penalty_gradient_norm(region.step.scratch)
    cdef Prediction normal
    normal.residual = region.step.scratch
    region.step.predict(region.step.normal, &normal)
    return (normal.change - region.step.prediction.change) / 2 < gradient * min(gradient, region.radius)


cdef void raise_penalty(TrustRegion region) noexcept nogil:
    region.iterates.penalty *= region.settings.penalty.growth
    region.iterates.apply_penalty(region.iterates.point)
    region.iterates.project_gradient(region.iterates.point, not region.settings.merit.moving_multipliers)
