cimport cython

from fbactr._core.base cimport Arena, Control


@cython.final
cdef class Certifier:
    cdef Arena arena
    cdef Audit audit
    cdef KktCheck conditions
    cdef Followers followers
    cdef int input_count
    cdef bint dual_used
    cdef double* given
    cdef double* replies  # the inputs, with each follower's best reply in place
    cdef int* improved  # by follower: whether that reply is better beyond the tolerance

    cdef void configure(self, Control control, double tolerance) noexcept
    cdef int measure(self, Verdict* verdict) except -1 nogil
    cdef int examine(self, unsigned long long seed, Rigour rigour, Verdict* verdict) except -1 nogil


cdef bint judge_reply(
    Verdict* verdict, int k, double value, double allowed_gap, const Reply* reply
) noexcept nogil
