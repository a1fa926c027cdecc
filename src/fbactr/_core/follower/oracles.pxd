cimport cython

from fbactr._core.base cimport Arena, Control
from fbactr._core.mpcc cimport MpccSolver
from fbactr._core.nlp cimport NlpSolver, StaticScaling
# Uses follower: Definitions, Follower, Reply, Request


cdef class Oracle:
    cdef Follower follower

    cdef int rescale(self, StaticScaling scaling) except -1 nogil
    cdef void configure(self) noexcept
    cdef int improve(self, const Request* request, Reply* reply) except -1 nogil


@cython.final
cdef class LocalOracle(Oracle):
    cdef MpccSolver mpcc  # once it is needed
    cdef NlpSolver nlp  # that of ``mpcc``

    cdef int make_solver(self) except -1 with gil
    cdef int descend(self, bint warm, int face) except -1 nogil
    cdef int consider(self, int termination, Reply* reply) except -1 nogil
    cdef int consider_inputs(self, Reply* reply) except -1 nogil


@cython.final
cdef class Followers:
    cdef Arena arena
    cdef tuple members, local_oracles, oracles
    cdef Definitions definitions
    cdef StaticScaling scaling
    cdef int count
    cdef void** at  # the members, for code without the GIL
    cdef void** local_at
    cdef void** oracle_at
    cdef int* first_oracle  # by follower, and one more

    cdef int rescale(self, StaticScaling scaling) except -1 nogil
    cdef void configure(self, Control control, double tolerance) noexcept
    cdef int find_reply(self, int k, const Request* request, Reply* reply) except -1 nogil
    cdef int descend(self, int k, bint warm) except -1 nogil
    cdef double work(self) noexcept nogil
    cdef void reset_work(self) noexcept nogil
