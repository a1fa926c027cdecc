cdef bint cholesky(int n, const double* matrix, double* upper) noexcept nogil
cdef bint eigen(int n, double* matrix, double* values, double* work) noexcept nogil
