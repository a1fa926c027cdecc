"""When a run of the trust-region method is over. The paper has only the tests of steps 1 and 4."""

from libc.math cimport fabs, sqrt

from fbactr._core.blas cimport largest, norm
from fbactr._core.iterate cimport Point
from fbactr._core.nullspace cimport Shape
from fbactr._core.region cimport Goal, Progress, Region, merit_rounding, rounding

cdef double LEAST_STEP = 1e-12  # ε₂
cdef double FAR = 1e10  # in scaled units
cdef int PATIENCE = 3  # steps that achieve nothing
cdef int MOST_REJECTIONS = 30
cdef int MOST_REFINEMENTS = 20
cdef int MANY_UNKNOWNS = 60


cdef void measure(Region region) noexcept nogil:
    """The two halves of the stopping test (step 1)."""
    cdef Point* point = region.iterates.point
    cdef int i, size = region.iterates.size
    cdef double worst = 0
    region.extent = max(1, largest(size, point.unknowns))
    if region.published:
        region.stationarity = norm(size, point.projected)
        region.infeasibility = sqrt(point.infeasibility) + region.iterates.penalty_slope(region.step.scratch)
        return
    # A slope counts for more far from the centre, or a slow drift to infinity would pass.
    for i in range(size):
        worst = max(worst, fabs(point.projected[i]) * max(1, 0.1 * fabs(point.unknowns[i])))
    region.stationarity = worst / max(1, largest(size, point.gradient))
    region.infeasibility = largest(point.equations.count, point.residual)


cdef bint is_stationary(Region region, const Goal* goal) noexcept nogil:
    if region.published:
        return region.stationarity + region.infeasibility <= goal.optimality
    cdef double stiffness = region.iterates.penalty if region.iterates.point.penalty_term > 0 else 0
    return (
        region.infeasibility <= goal.feasibility + rounding(region)
        and region.stationarity <= goal.optimality + min(stiffness * rounding(region), 1e-5)
    )


cdef inline bint may_be_saddle(Region region) noexcept nogil:
    return region.step.shape not in (Shape.CONVEX, Shape.FLAT) and region.progress.rejections < 2 * PATIENCE


cdef bint is_finished(Region region, const Goal* goal) noexcept nogil:
    """Whether a stationary point needs no second look, as when one step solved a quadratic program."""
    cdef bint exact = region.infeasibility + region.stationarity <= 2e-14 < 1e-10 < region.progress.last_error
    return not goal.final or (exact and not may_be_saddle(region))


cdef bint is_worthless(Region region, const Goal* goal) noexcept nogil:
    """Whether to spare the step from a stationary point.

    Small residuals can leave a long way to go: near a multiple root, as with a quartic follower, or
    where the objective is far flatter than its scale suggested.
    """
    region.progress.refinements += 1
    return not may_be_saddle(region) and (
        region.step.length <= 10 * goal.optimality * region.extent
        or (region.step.shape == Shape.FLAT and region.step.normal_length <= 1e3 * goal.optimality)
        or region.progress.rejections > 0
        or region.progress.refinements > MOST_REFINEMENTS
    )


cdef bint is_stuck(Region region) noexcept nogil:
    cdef Progress* progress = &region.progress
    if region.published:
        return not region.step.length > LEAST_STEP
    return (
        not region.step.length > rounding(region)
        or progress.rejections > MOST_REJECTIONS
        or max(progress.idle_steps, progress.blocked_steps, progress.setbacks) > PATIENCE
    )


cdef bint has_diverged(Region region) noexcept nogil:
    return not region.published and (region.extent > FAR or region.iterates.point.rows[0] < -FAR * FAR)


cdef bint only_restores(Region region, const Goal* goal) noexcept nogil:
    """Whether to leave out the tangential step, since only c is short of the goal.

    Large problems have many flat directions, along which that step would undo the normal one.
    """
    return (
        not region.published
        and region.iterates.size > MANY_UNKNOWNS
        and region.stationarity < goal.optimality
        and region.infeasibility > max(goal.feasibility, 1e-3)
        and region.step.normal_length > 1e-3 * region.infeasibility
        and region.progress.blocked_steps == 0
    )


cdef void watch_progress(Region region, double ratio, const Goal* goal) noexcept nogil:
    """Count the accepted steps that cannot reduce c, that do not, and that change nothing at all."""
    cdef Progress* progress = &region.progress
    cdef double before = region.iterates.point.infeasibility
    cdef double error = region.stationarity + region.infeasibility
    cdef bint widening = ratio >= 0.8 and region.step.normal_length > 0.7 * region.radius
    cdef bint blocked = region.step.prediction.decrease < 0.02 * before and not widening
    cdef bint moved = fabs(region.step.prediction.change) > merit_rounding(region)
    blocked &= region.infeasibility > goal.feasibility
    progress.blocked_steps = progress.blocked_steps + 1 if blocked else 0
    progress.setbacks += goal.tentative and region.iterates.trial.infeasibility > max(before / 2, 1e-8)
    progress.last_error = error
    if moved or error < progress.least_error / 2:
        progress.least_error, progress.idle_steps = min(error, progress.least_error), 0
    else:
        progress.idle_steps += 1
