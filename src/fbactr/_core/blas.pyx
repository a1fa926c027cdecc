"""The only calls to BLAS and LAPACK. A LAPACK wrapper returns whether ``info`` was zero."""

from libc.math cimport isfinite, sqrt
from scipy.linalg.cython_blas cimport daxpy, ddot
from scipy.linalg.cython_lapack cimport dgeqp3, dormqr, dpotrf, dsyevd

# SciPy calls this blas_int from 1.18 on, and has no name for it before.
ctypedef int Integer


cdef double long_dot(int n, const double* x, const double* y) noexcept nogil:
    cdef Integer length = n, one = 1
    return ddot(&length, <double*> x, &one, <double*> y, &one)


cdef void long_axpy(int n, double a, const double* x, double* y) noexcept nogil:
    cdef Integer length = n, one = 1
    daxpy(&length, &a, <double*> x, &one, y, &one)


cdef double rescaled_norm(int n, const double* x) noexcept nogil:
    cdef double most = largest(n, x), square = 0
    cdef int i
    if most == 0 or not isfinite(most):
        return most
    for i in range(n):
        square += (x[i] / most) * (x[i] / most)
    return most * sqrt(square)


cdef size_t lapack_work_size(int n) noexcept nogil:
    """The doubles of ``work`` that factorise or reflect ``n`` vectors in blocks of up to 64."""
    return 66 * <size_t> n + 65 * 64


cdef bint lapack_pivoted_qr(
    int rows, int columns, double* matrix, int stride, int* pivots, double* weights, double* work
) noexcept nogil:
    """Householder QR in place; column i of the result was column ``pivots[i]``."""
    cdef Integer m = rows, n = columns, lda = stride, room = lapack_work_size(columns), info = 0
    cdef int i
    for i in range(columns):
        pivots[i] = 0
    dgeqp3(&m, &n, matrix, &lda, pivots, weights, work, &room, &info)
    for i in range(columns):
        pivots[i] -= 1
    return info == 0


cdef bint lapack_reflect(
    char side, char transpose, int rows, int columns, int count, const double* reflectors,
    int reflector_stride, const double* weights, double* matrix, int stride, double* work,
) noexcept nogil:
    """Multiply ``matrix`` on the ``side`` L or R by Q (``transpose`` N) or Qᵀ (T)."""
    cdef Integer m = rows, n = columns, k = count, lda = reflector_stride, ldc = stride, info = 0
    cdef Integer room = lapack_work_size(max(rows, columns))
    dormqr(
        &side, &transpose, &m, &n, &k, <double*> reflectors, &lda, <double*> weights, matrix, &ldc,
        work, &room, &info,
    )
    return info == 0


cdef bint lapack_cholesky(int n, double* matrix) noexcept nogil:
    """Replace the upper triangle by U, where the matrix is UᵀU."""
    cdef Integer order = n, info = 0
    dpotrf(b"U", &order, matrix, &order, &info)
    return info == 0


cdef bint lapack_eigen(int n, double* matrix, double* values, double* work) noexcept nogil:
    """Replace a symmetric matrix by its eigenvectors. ``work`` has 2n² + 12n + 4 doubles."""
    cdef Integer order = n, room = 2 * n * n + 7 * n + 1, integer_room = 5 * n + 3, info = 0
    cdef Integer* integer_work = <Integer*> (work + room)
    dsyevd(b"V", b"U", &order, matrix, &order, values, work, &room, integer_work, &integer_room, &info)
    return info == 0
