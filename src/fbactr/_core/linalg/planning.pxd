cimport cython

from fbactr._core.base cimport Sparse


@cython.final
cdef class FactorizationPlan:
    cdef int size, row_count
    cdef object pattern  # of the sparse systems, or None
    cdef readonly double work  # of one iteration's linear algebra, in dense flops
    cdef readonly size_t entries  # of a sparse factor

    cpdef tuple twin_spaces(self)


cdef FactorizationPlan plan_factorization(
    const Sparse* jacobian, const Sparse* hessian, const char* usable, sparse
)
