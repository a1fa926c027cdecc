"""Algorithm 4: the trust-region method, for any smooth program."""

from libc.math cimport INFINITY

from fbactr._core.linalg cimport Definiteness


cdef int minimise(TrustRegion region, Goal goal) except -1 nogil:
    """One run of the paper's method."""
    return iterate(region, ACTIVE_SET, goal)


cdef int iterate(TrustRegion region, Treatment treatment, Goal goal) except -1 nogil:
    """Iterate from the current point, and return the ``Termination``."""
    cdef int least_allowance = max(0, region.allowance - goal.iterations)
    cdef double ratio
    cdef bint stationary
    if not begin_run(region, treatment):
        return Termination.HALTED if region.control.halted() else Termination.UNDEFINED
    while True:
        stationary = treatment.is_stationary(region, &goal)  # step 1
        if stationary and is_finished(region, &goal):
            return Termination.CONVERGED
        if region.control.halted():
            return Termination.HALTED
        if not treatment.propose(region, &goal) or (stationary and is_worthless(region, &goal)):  # 2 to 4
            return Termination.CONVERGED if stationary else stuck_ending(region, region.infeasibility)
        if region.allowance <= least_allowance:
            return Termination.CONVERGED if stationary else Termination.ITERATION_LIMIT
        ratio = treatment.try_step(region)  # steps 5 to 7
        if ratio < region.settings.radius.acceptable:  # step 8
            reject_step(region)
        else:
            treatment.accept(region, ratio, &goal)  # and step 9
            region.progress.rejections = 0
            log_iteration(region, treatment)
            if has_diverged(region):
                return Termination.DIVERGED


cdef int begin_run(TrustRegion region, Treatment treatment) except -1 nogil:
    region.iterates.adopt_roles()
    region.stationarity = region.infeasibility = INFINITY
    region.extent, region.step.shape = 1, Definiteness.UNKNOWN
    region.progress = Progress(INFINITY, INFINITY, 0, 0, 0, 0, 0)
    return treatment.begin(region)


cdef int log_iteration(TrustRegion region, Treatment treatment) except -1 nogil:
    cdef Iterate* point = region.iterates.point
    cdef Record record
    region.allowance -= 1
    if region.history is None:
        return 0
    record.objective = point.rows[0] / region.iterates.program.weights[0]
    record.infeasibility = worst_violation(region)
    record.stationarity, record.radius = region.stationarity, region.radius
    record.smoothing, record.penalty = treatment.smoothing(region), region.iterates.penalty
    if region.control.observer is not None:
        region.iterates.program.write(point.unknowns)
    return region.history.append(record, region.control, region.iterates.program.inputs)
