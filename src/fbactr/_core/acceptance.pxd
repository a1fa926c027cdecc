from fbactr._core.region cimport Region


cdef int start_controls(Region region) except -1 nogil
cdef double try_step(Region region, double acceptable) except? -2 nogil
cdef void reject_step(Region region) noexcept nogil
cdef void accept_step(Region region, double ratio) noexcept nogil
