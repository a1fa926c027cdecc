cimport cython

from fbactr._core.base cimport Arena, Sparse
# Uses nullspace: Interruption


@cython.final
cdef class QuasiDefiniteSystem:
    cdef Arena arena
    cdef object pattern, factor
    cdef Sparse jacobian, hessian
    cdef void* matrix
    cdef double* scales  # by position
    cdef double* permuted
    cdef readonly double flops, entries  # of the factor

    cdef int allocate(self) except -1
    cdef bint factorise(
        self, const double* diagonal, const double* weights, Interruption interrupted, void* context
    ) noexcept nogil
    cdef void solve(self, double* vector) noexcept nogil


cdef QuasiDefiniteSystem quasi_definite_system(const Sparse* jacobian, const Sparse* hessian)
