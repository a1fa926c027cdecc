from fbactr._core.region cimport Goal, Region


cdef int minimise(Region region, Goal goal) except -1 nogil
