cdef int minimise(Region region, Goal goal) except -1 nogil
