cimport cython

from fbactr._core.analysis cimport ConvexityTest
from fbactr._core.base cimport Arena, Control
from fbactr._core.nlp cimport Program, ScaledProgram
from fbactr._core.settings cimport Settings


@cython.final
cdef class FollowerProgram(Program):
    cdef object convexity
    cdef bint always_convex
    cdef int first  # the place of its first variable
    cdef object multipliers  # their places


@cython.final
cdef class Follower:
    cdef Arena arena
    cdef FollowerProgram structure
    cdef ScaledProgram program
    cdef ConvexityTest prover
    cdef Settings settings
    cdef Control control
    cdef double tolerance
    cdef double work  # that reply solvers have spent on it
    cdef int first, count, row_count
    cdef int* multiplier_places
    cdef double* given  # the unknowns at the point under examination
    cdef double* rows  # at the last point evaluated
    cdef double* best  # reply so far: its variables, and then its multipliers
    cdef bint settled  # a descent converged there

    cdef double violation(self) noexcept nogil
    cdef bint keep_if_better(self, Reply* reply, bint converged) noexcept nogil
    cdef void write_reply(self, double* inputs) noexcept nogil
