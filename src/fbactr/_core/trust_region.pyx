"""Algorithm 4: the composite-step trust-region method, for any smooth program."""

from libc.math cimport INFINITY

from fbactr._core.acceptance cimport accept_step, reject_step, start_controls, try_step
from fbactr._core.control cimport RECORD_SIZE, append
from fbactr._core.iterate cimport Point
from fbactr._core.nullspace cimport Shape
from fbactr._core.region cimport Ending, Goal, Progress, Region
from fbactr._core.stopping cimport (
    has_diverged, is_finished, is_stationary, is_stuck, is_worthless, measure, only_restores, watch_progress,
)

cdef double ACCEPTABLE = 1e-3  # α₁


cdef int minimise(Region region, Goal goal) except -1 nogil:
    """Iterate from the current point, and return the ``Ending``."""
    cdef int least_allowance = max(0, region.allowance - goal.iterations)
    cdef double ratio
    cdef bint stationary
    if not begin(region):
        return Ending.HALTED if region.control.halted() else Ending.UNDEFINED
    while True:
        stationary = is_stationary(region, &goal)  # step 1
        if stationary and is_finished(region, &goal):
            return Ending.CONVERGED
        if region.control.halted():
            return Ending.HALTED
        if region.progress.rejections == 0:  # else the model and its factorization still stand
            region.iterates.curve(not region.published)
        region.step.take_normal(region.radius)  # step 2
        region.step.add_tangential(0 if only_restores(region, &goal) else region.radius)  # step 3
        if is_stuck(region) or (stationary and is_worthless(region, &goal)):  # step 4
            return Ending.CONVERGED if stationary else stuck_ending(region)
        if region.allowance <= least_allowance:
            return Ending.CONVERGED if stationary else Ending.EXHAUSTED
        ratio = try_step(region, ACCEPTABLE)  # steps 5 to 7
        if ratio < ACCEPTABLE:  # step 8
            reject_step(region)
        else:
            watch_progress(region, ratio, &goal)
            accept_step(region, ratio)  # and step 9
            measure(region)
            record(region)
            if has_diverged(region):
                return Ending.DIVERGED


cdef int begin(Region region) except -1 nogil:
    cdef Point* point = region.iterates.point
    region.iterates.adopt_roles()
    region.stationarity = region.infeasibility = INFINITY
    region.extent, region.step.shape = 1, Shape.UNKNOWN
    region.progress = Progress(INFINITY, INFINITY, 0, 0, 0, 0, 0)
    if not (region.iterates.evaluate(point) and region.iterates.linearise(point)):
        return False
    measure(region)
    start_controls(region)
    return True


cdef inline Ending stuck_ending(Region region) noexcept nogil:
    return Ending.STALLED if region.infeasibility < 1e-6 else Ending.BLOCKED


cdef int record(Region region) except -1 nogil:
    cdef Point* point = region.iterates.point
    cdef double* inputs = region.iterates.program.inputs
    cdef double[RECORD_SIZE] entry
    region.allowance -= 1
    if region.log == NULL:
        return 0
    entry[0] = point.rows[0] / region.iterates.program.weights[0]
    entry[1] = max(region.infeasibility, region.iterates.violation(point))
    entry[2], entry[3] = region.stationarity, region.radius
    entry[4], entry[5] = inputs[region.iterates.program.program.smoothing_place], region.iterates.penalty
    if region.control.observer is not None:
        region.iterates.program.write(point.unknowns)
    return append(region.log, entry, region.control, inputs)
