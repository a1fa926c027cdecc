cdef class ConvexityTest:
    cdef bint holds(self, const double* inputs) noexcept nogil
