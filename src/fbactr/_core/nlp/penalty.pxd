cdef double update_shifts(Region region) noexcept nogil
cdef int settle(Region region, const int* roles, Goal goal, double* spare) except -1 nogil
