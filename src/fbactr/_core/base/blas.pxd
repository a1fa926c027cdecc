# Vector operations, and the LAPACK routines in use. Matrices are stored by columns, ``stride`` apart.

from libc.math cimport fabs, isfinite, sqrt

cdef enum:
    # From this length a call to BLAS is quicker than an inline loop.
    LONG_VECTOR = 32


cdef double long_dot(int n, const double* x, const double* y) noexcept nogil
cdef void long_axpy(int n, double a, const double* x, double* y) noexcept nogil
cdef double rescaled_norm(int n, const double* x) noexcept nogil
cdef void add_gram(int n, int count, double a, const double* x, double* upper) noexcept nogil
cdef void symmetric_product(int n, int count, const double* x, const double* y, double* upper) noexcept nogil

cdef size_t lapack_work_size(int n) noexcept nogil
cdef bint lapack_pivoted_qr(
    int rows, int columns, double* matrix, int stride, int* pivots, double* weights, double* work
) noexcept nogil
cdef bint lapack_qr(
    int rows, int columns, double* matrix, int stride, double* weights, double* work
) noexcept nogil
cdef double lapack_reciprocal_condition(int n, const double* upper, int stride, double* work) noexcept nogil
cdef bint lapack_reflect(
    char side, char transpose, int rows, int columns, int count, const double* reflectors,
    int reflector_stride, const double* weights, double* matrix, int stride, double* work,
) noexcept nogil
cdef bint lapack_cholesky(int n, double* matrix) noexcept nogil
cdef bint lapack_tridiagonalise(
    int n, double* lower, double* diagonal, double* beside, double* weights, double* work
) noexcept nogil
cdef bint lapack_eigen(int n, double* matrix, double* values, double* work) noexcept nogil


cdef inline double dot(int n, const double* x, const double* y) noexcept nogil:
    cdef double even = 0, odd = 0
    cdef Py_ssize_t i = 0
    if n >= LONG_VECTOR:
        return long_dot(n, x, y)
    while i + 1 < n:
        even += x[i] * y[i]
        odd += x[i + 1] * y[i + 1]
        i += 2
    if i < n:
        even += x[i] * y[i]
    return even + odd


cdef inline double norm(int n, const double* x) noexcept nogil:
    """The Euclidean length, even where its square would overflow or underflow."""
    cdef double square = dot(n, x, x)
    return sqrt(square) if 1e-280 < square < 1e280 else rescaled_norm(n, x)


cdef inline double largest(int n, const double* x) noexcept nogil:
    """The largest magnitude, or NaN if there is one."""
    cdef double most = 0, total = 0
    cdef Py_ssize_t i
    for i in range(n):
        most = max(most, fabs(x[i]))
        total += fabs(x[i])
    return most if total == total else total


cdef inline void axpy(int n, double a, const double* x, double* y) noexcept nogil:
    """y += a x"""
    cdef Py_ssize_t i
    if n >= LONG_VECTOR:
        long_axpy(n, a, x, y)
        return
    for i in range(n):
        y[i] += a * x[i]


cdef inline void scale(int n, double a, double* x) noexcept nogil:
    """x *= a"""
    cdef Py_ssize_t i
    for i in range(n):
        x[i] *= a


cdef inline bint all_finite(int n, const double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if not isfinite(x[i]):
            return False
    return True
