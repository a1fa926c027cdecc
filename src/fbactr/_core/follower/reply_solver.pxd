cdef class ReplySolver:
    cdef Follower follower

    cdef void configure(self) noexcept
    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil
