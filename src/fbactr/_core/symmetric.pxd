cdef bint cholesky(int n, const double* matrix, double* upper) noexcept nogil
cdef bint is_diagonal(int n, const double* matrix) noexcept nogil
cdef bint eigen(int n, double* matrix, double* values, double* work) noexcept nogil
