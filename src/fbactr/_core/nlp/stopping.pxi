"""When a run of the trust-region method is over. The paper has only the tests of steps 1 and 4."""

from libc.math cimport fabs, sqrt

from fbactr._core.base cimport largest, norm
from fbactr._core.linalg cimport Definiteness
from fbactr._core.settings cimport StoppingSettings


cdef void measure(TrustRegion region) noexcept nogil:
    """The two halves of the stopping test (step 1)."""
    cdef Iterate* point = region.iterates.point
    cdef int i, size = region.iterates.size
    cdef double worst = 0, drift = region.settings.stopping.drift
    region.extent = max(1, largest(size, point.unknowns))
    if region.settings.stopping.summed_errors:
        region.stationarity = norm(size, point.projected)
        region.infeasibility = sqrt(point.infeasibility) + region.iterates.penalty_slope(region.step.scratch)
        return
    # A slope counts for more far from the centre, or a slow drift to infinity would pass.
    for i in range(size):
        worst = max(worst, fabs(point.projected[i]) * max(1, drift * fabs(point.unknowns[i])))
    region.stationarity = worst / max(1, largest(size, point.gradient))
    region.infeasibility = largest(point.equations.count, point.residual)


cdef inline bint is_close_enough(TrustRegion region, const Goal* goal) noexcept nogil:
    """A run that ends well outside an inequality only leads to the next, so it need not be exact."""
    if region.iterates.point.penalty_term == 0:
        return False
    cdef double allowed = goal.looseness * region.iterates.violation(region.iterates.point)
    return (
        allowed > goal.feasibility and region.infeasibility <= allowed
        and region.stationarity <= max(allowed, goal.optimality)
    )


cdef bint meets_goal(TrustRegion region, const Goal* goal) noexcept nogil:
    if region.settings.stopping.summed_errors:
        return region.stationarity + region.infeasibility <= goal.optimality
    if is_close_enough(region, goal):
        return True
    cdef double stiffness = region.iterates.penalty if region.iterates.point.penalty_term > 0 else 0
    cdef double noise = min(stiffness * row_rounding(region), region.settings.stopping.stiff_rounding)
    return (
        region.infeasibility <= goal.feasibility + row_rounding(region)
        and region.stationarity <= goal.optimality + noise
    )


cdef inline bint may_be_saddle(TrustRegion region) noexcept nogil:
    return (
        region.step.shape not in (Definiteness.CONVEX, Definiteness.FLAT)
        and region.progress.rejections < region.settings.stopping.saddle_rejections
    )


cdef bint is_finished(TrustRegion region, const Goal* goal) noexcept nogil:
    """Whether a stationary point needs no second look, as when one step solved a quadratic program."""
    cdef bint exact = (
        region.infeasibility + region.stationarity <= region.settings.stopping.exact_error
        and region.progress.last_error > region.settings.stopping.inexact_error
    )
    return not goal.final or ((exact or is_close_enough(region, goal)) and not may_be_saddle(region))


cdef bint is_worthless(TrustRegion region, const Goal* goal) noexcept nogil:
    """Whether to spare the step from a stationary point.

    Small residuals can leave a long way to go: near a multiple root, as with a quartic follower, or
    where the objective is far flatter than its scale suggested.
    """
    cdef const StoppingSettings* rules = &region.settings.stopping
    cdef bint flat = region.step.shape == Definiteness.FLAT
    region.progress.refinements += 1
    return not may_be_saddle(region) and (
        region.step.length <= rules.short_step * goal.optimality * region.extent
        or (flat and region.step.normal_length <= rules.short_normal_step * goal.optimality)
        or region.progress.rejections > 0
        or region.progress.refinements > rules.most_refinements
    )


cdef bint is_stuck(TrustRegion region) noexcept nogil:
    cdef const StoppingSettings* rules = &region.settings.stopping
    cdef const Progress* progress = &region.progress
    return (
        not region.step.length > max(rules.least_step, row_rounding(region))
        or progress.rejections > rules.most_rejections
        or max(progress.idle_steps, progress.blocked_steps, progress.setbacks) > rules.patience
    )


cdef Termination stuck_ending(TrustRegion region, double violation) noexcept nogil:
    return Termination.STALLED if violation < region.settings.stopping.nearly_feasible else Termination.INFEASIBLE


cdef bint has_diverged(TrustRegion region) noexcept nogil:
    cdef double far = region.settings.stopping.far
    return region.extent > region.far or region.iterates.point.rows[0] < -far * far


cdef void watch_progress(TrustRegion region, double ratio, const Goal* goal) noexcept nogil:
    """Count the accepted steps that cannot reduce c, that do not, and that change nothing at all."""
    cdef const StoppingSettings* rules = &region.settings.stopping
    cdef Progress* progress = &region.progress
    cdef double before = region.iterates.point.infeasibility, after = region.iterates.trial.infeasibility
    cdef double error = region.stationarity + region.infeasibility
    cdef bint widening = not region.step.clipped and (
        ratio >= rules.widening_ratio and region.step.normal_length > rules.widening_share * region.radius
    )
    cdef bint blocked = region.step.prediction.decrease < rules.blocked_decrease * before and not widening
    cdef bint moved = fabs(region.step.prediction.change) > merit_rounding(region)
    blocked &= region.infeasibility > goal.feasibility
    progress.blocked_steps = progress.blocked_steps + 1 if blocked else 0
    progress.setbacks += goal.tentative and after > max(before / rules.setback_gain, rules.setback_floor)
    progress.last_error = error
    if moved or error < progress.least_error / rules.idle_gain:
        progress.least_error, progress.idle_steps = min(error, progress.least_error), 0
    else:
        progress.idle_steps += 1
