"""The paper's treatment of inequalities: an active-set penalty, and a composite step."""

cimport cython


@cython.final
cdef class ActiveSet(Treatment):
    cdef int begin(self, TrustRegion region) except -1 nogil:
        cdef Iterate* point = region.iterates.point
        if not (region.iterates.evaluate(point) and region.iterates.linearise(point)):
            return False
        measure(region)
        start_controls(region)
        return True

    cdef bint is_stationary(self, TrustRegion region, const Goal* goal) noexcept nogil:
        return meets_goal(region, goal)

    cdef int propose(self, TrustRegion region, const Goal* goal) except -1 nogil:
        if region.progress.rejections == 0:  # else the model and its factorization still stand
            region.iterates.evaluate_hessian(region.settings.step.penalty_curvature)
        region.step.take_normal(region.radius)  # step 2
        region.step.add_tangential(region.radius)  # step 3
        region.length = region.step.length
        return not is_stuck(region)

    cdef double try_step(self, TrustRegion region) except? -2 nogil:
        return judge_step(region)

    cdef int accept(self, TrustRegion region, double ratio, const Goal* goal) except -1 nogil:
        watch_progress(region, ratio, goal)
        accept_step(region, ratio)
        measure(region)
        return 0


cdef ActiveSet ACTIVE_SET = ActiveSet()  # it keeps no state of its own
