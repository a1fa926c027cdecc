cimport cython

from fbactr._core.augmented cimport AugmentedSystem, Pattern
from fbactr._core.matrix cimport Rows, Sparse
from fbactr._core.memory cimport Arena
from fbactr._core.nullspace cimport NullSpace
from fbactr._core.pivoting cimport Interruption


@cython.final
cdef class SparseAnalysis:
    cdef Pattern pattern
    cdef readonly double work  # flops of one iteration's factorizations and solves
    cdef readonly size_t entries  # of a factor


@cython.final
cdef class Newton:
    cdef Arena arena
    cdef AugmentedSystem system
    cdef double* start  # of inverse iteration
    cdef double* slope
    cdef double* work
    cdef double least_shift, shift, regulariser
    cdef double last_shift  # that suited the last model if it was indefinite, or else 0
    cdef double* last_bend


@cython.final
cdef class SparseNullSpace(NullSpace):
    cdef Rows equations
    cdef AugmentedSystem projection
    cdef Newton shared
    cdef Interruption interrupted  # unless NULL, polled with ``context``; nonzero makes a factorization fail
    cdef void* context
    cdef readonly long long factorizations

    cdef void forget(self) noexcept nogil


cdef SparseAnalysis analyse(const Sparse* jacobian, const Sparse* hessian, const char* usable)
