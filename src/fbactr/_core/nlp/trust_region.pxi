"""Algorithm 4: the composite-step trust-region method, for any smooth program."""

from libc.math cimport INFINITY

from fbactr._core.linalg cimport Shape


cdef int minimise(Region region, Goal goal) except -1 nogil:
    """Iterate from the current point, and return the ``Ending``."""
    cdef int least_allowance = max(0, region.allowance - goal.iterations)
    cdef double ratio
    cdef bint stationary
    if not begin_run(region):
        return Ending.HALTED if region.control.halted() else Ending.UNDEFINED
    while True:
        stationary = is_stationary(region, &goal)  # step 1
        if stationary and is_finished(region, &goal):
            return Ending.CONVERGED
        if region.control.halted():
            return Ending.HALTED
        if region.progress.rejections == 0:  # else the model and its factorization still stand
            region.iterates.curve(region.settings.step.penalty_curvature)
        region.step.take_normal(region.radius)  # step 2
        region.step.add_tangential(0 if only_restores(region, &goal) else region.radius)  # step 3
        if is_stuck(region) or (stationary and is_worthless(region, &goal)):  # step 4
            return Ending.CONVERGED if stationary else stuck_ending(region, region.infeasibility)
        if region.allowance <= least_allowance:
            return Ending.CONVERGED if stationary else Ending.EXHAUSTED
        ratio = try_step(region)  # steps 5 to 7
        if ratio < region.settings.radius.acceptable:  # step 8
            reject_step(region)
        else:
            watch_progress(region, ratio, &goal)
            accept_step(region, ratio)  # and step 9
            measure(region)
            log_iteration(region)
            if has_diverged(region):
                return Ending.DIVERGED


cdef int begin_run(Region region) except -1 nogil:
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


cdef int log_iteration(Region region) except -1 nogil:
    cdef Point* point = region.iterates.point
    cdef double* inputs = region.iterates.program.inputs
    cdef Record record
    region.allowance -= 1
    if region.history is None:
        return 0
    record.objective = point.rows[0] / region.iterates.program.weights[0]
    record.infeasibility = max(region.infeasibility, region.iterates.violation(point))
    record.stationarity, record.radius = region.stationarity, region.radius
    record.smoothing, record.penalty = inputs[region.history.smoothing_place], region.iterates.penalty
    if region.control.observer is not None:
        region.iterates.program.write(point.unknowns)
    return region.history.append(record, region.control, inputs)
