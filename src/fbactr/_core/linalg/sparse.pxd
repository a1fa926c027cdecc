cimport cython

from fbactr._core.base cimport Sparse


@cython.final
cdef class FactorizationPlan:
    cdef Sparse jacobian, hessian  # their patterns
    cdef const char* usable
    cdef object pattern  # of the sparse systems, once it is needed
    cdef bint is_sparse  # whether the null space is
    cdef readonly double flops  # of one iteration's linear algebra, in dense flops
    cdef readonly size_t entries  # of a sparse factor

    cdef object sparse_pattern(self)
    cpdef tuple null_space_pair(self)


cdef FactorizationPlan plan_factorization(
    const Sparse* jacobian, const Sparse* hessian, const char* usable, sparse
)
