from fbactr._core.nlp cimport Frame


cdef class ReplySolver:
    cdef Follower follower

    cdef int rescale(self, Frame frame) except -1
    cdef void configure(self) noexcept
    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil
