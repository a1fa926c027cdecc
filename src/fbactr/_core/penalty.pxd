from fbactr._core.trust_region cimport TrustRegion


cdef double update_shifts(TrustRegion region) noexcept nogil
cdef int settle(TrustRegion region, const int* roles, double tolerance, int patience, double* spare) except -1 nogil
