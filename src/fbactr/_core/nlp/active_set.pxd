cdef int minimise(TrustRegion region, StopCriteria stop) except -1 nogil
