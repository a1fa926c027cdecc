cimport cython

from fbactr._core.excerpt cimport Excerpt
from fbactr._core.intervals cimport Interval
from fbactr._core.memory cimport Arena
from fbactr._core.quadratics cimport Quadratic
from fbactr._core.semidefinite cimport Scratch
from fbactr._core.shapes cimport Fact


@cython.final
cdef class Convexity:
    cdef readonly bint always  # proved for every value of the other inputs
    cdef readonly bint linear  # the objective and the rows are affine in the follower's variables
    cdef Arena arena
    cdef Excerpt excerpt
    cdef int first, input_count
    cdef Interval* bounds
    cdef Quadratic* quadratics

    cdef bint prove(self) except -1


@cython.final
cdef class Prover:
    cdef Convexity convexity
    cdef Arena arena
    cdef Fact* facts
    cdef Scratch scratch

    cdef bint holds(self, const double* inputs) noexcept nogil
    cdef void evaluate_fixed(self, Excerpt excerpt, const double* inputs) noexcept nogil
    cdef bint roots_are_convex(self, Excerpt excerpt, bint test_matrices) noexcept nogil
