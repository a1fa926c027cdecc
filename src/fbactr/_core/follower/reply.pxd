from libc.math cimport INFINITY


cdef enum Effort:
    BRIEF  # for a point that has already failed
    USUAL
    THOROUGH  # for a point that may be the answer


cdef struct Request:
    double good_enough  # a reply below this value shows that the follower would not stay
    Effort effort
    unsigned long long seed


cdef struct Reply:
    # Both values are of the follower's objective, unscaled and minimised.
    double value  # the lowest found; infinite if no reply is feasible
    double bound  # that no reply goes below; −∞ if none is known
    bint unbounded, halted


cdef inline bint is_proved(const Reply* reply) noexcept nogil:
    """Whether the reply meets the bound."""
    return -INFINITY < reply.value <= reply.bound
