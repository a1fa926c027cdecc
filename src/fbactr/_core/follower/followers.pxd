cimport cython

from fbactr._core.base cimport Arena, Control
from fbactr._core.nlp cimport StaticScaling


@cython.final
cdef class Followers:
    cdef Arena arena
    cdef tuple members, descenders, solvers
    cdef Definitions definitions
    cdef StaticScaling scaling
    cdef int count
    cdef void** at  # the members, for code without the GIL
    cdef void** descender_at
    cdef void** solver_at
    cdef int* first_solver  # by follower, and one more

    cdef int rescale(self, StaticScaling scaling) except -1
    cdef void configure(self, Control control, double tolerance) noexcept
    cdef int find_reply(self, int k, const Request* request, Reply* reply) except -1 nogil
    cdef int descend(self, int k, bint warm) except -1 nogil
    cdef double work(self) noexcept nogil
    cdef void reset_work(self) noexcept nogil
