cdef int minimise(TrustRegion region, Goal goal) except -1 nogil
