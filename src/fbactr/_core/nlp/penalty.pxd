cdef double update_shifts(TrustRegion region) noexcept nogil
cdef int settle(TrustRegion region, const int* roles, Goal goal, double* spare) except -1 nogil
