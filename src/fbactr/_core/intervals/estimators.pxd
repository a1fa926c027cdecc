# Uses arithmetic: Interval


cdef struct Plane:
    # offset + a·(the first argument) + b·(the second)
    double offset, a, b


cdef bint estimate(int op, Interval a, Interval b, double u, double v, int side, Plane* plane) noexcept nogil
