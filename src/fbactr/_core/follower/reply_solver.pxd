from fbactr._core.nlp cimport StaticScaling


cdef class ReplySolver:
    cdef Follower follower

    cdef int rescale(self, StaticScaling scaling) except -1
    cdef void configure(self) noexcept
    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil
