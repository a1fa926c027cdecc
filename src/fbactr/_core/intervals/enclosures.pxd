cdef Interval range_of(int op, Interval a, Interval b) noexcept nogil
