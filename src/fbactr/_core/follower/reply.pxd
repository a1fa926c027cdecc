from libc.math cimport INFINITY


cdef enum Rigour:
    BRIEF  # for a point that has already failed, or will be examined again
    USUAL
    THOROUGH  # for a point that may be the answer


cdef struct Request:
    Rigour rigour
    bint feasible  # the point is, so it is worth a proof
    unsigned long long seed


cdef struct Reply:
    # Both values are of the follower's objective, unscaled and minimised.
    double value  # the lowest found; infinite if no reply is feasible
    double bound  # that no reply goes below; −∞ if none is known
    bint convex  # convexity has settled the question, one way or the other
    bint unbounded, halted


cdef inline Reply no_reply() noexcept nogil:
    return Reply(INFINITY, -INFINITY, False, False, False)
