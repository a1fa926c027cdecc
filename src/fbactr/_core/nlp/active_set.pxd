# Uses trust_region: StopCriteria, TrustRegion


cdef int minimise(TrustRegion region, StopCriteria stop) except -1 nogil
