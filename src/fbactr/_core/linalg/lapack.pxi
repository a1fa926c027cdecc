"""Wraps SciPy's level 3 BLAS and LAPACK. A LAPACK wrapper returns whether ``info`` was zero.

Matrices are column-major, with leading dimension ``stride``.
"""

from scipy.linalg.cython_blas cimport dgemm, dsyr2k, dsyrk
from scipy.linalg.cython_lapack cimport dgeqp3, dgeqrt, dormqr, dpotrf, dsyevd, dsytrd, dtrcon

from fbactr._core.base cimport Integer

cdef int REFLECTOR_BLOCK = 16  # reflectors applied together, which suits orders in the hundreds
cdef int MAX_UNBLOCKED = 32  # LAPACK applies so few one by one, and needs no room for a block's factor


cdef inline void subtract_product(
    int rows, int columns, int inner, const double* left, const double* right, double* target, int stride
) noexcept nogil:
    """target −= left rightᵀ"""
    cdef double minus = -1, plus = 1
    dgemm(
        b"N", b"T", &rows, &columns, &inner, &minus, <double*> left, &stride, <double*> right, &stride, &plus,
        target, &stride,
    )


cdef void add_gram(int n, int count, double a, const double* x, double* upper) noexcept nogil:
    """upper += a X Xᵀ, where X is n × count."""
    cdef Integer order = n, k = count
    cdef double one = 1
    dsyrk(b"U", b"N", &order, &k, &a, <double*> x, &order, &one, upper, &order)


cdef void symmetric_product(int n, int count, const double* x, const double* y, double* upper) noexcept nogil:
    """upper = X Yᵀ + Y Xᵀ, where X and Y are n × count."""
    cdef Integer order = n, k = count
    cdef double one = 1, zero = 0
    dsyr2k(b"U", b"N", &order, &k, &one, <double*> x, &order, <double*> y, &order, &zero, upper, &order)


cdef size_t lapack_work_size(int n) noexcept nogil:
    """The size of ``work`` needed to factorise or reflect ``n`` vectors in blocks of up to 64."""
    return 66 * <size_t> n + (65 * 64 if n > MAX_UNBLOCKED else 1)


cdef bint lapack_pivoted_qr(
    int rows, int columns, double* matrix, int stride, int* pivots, double* tau, double* work
) noexcept nogil:
    """Column-pivoted Householder QR in place; column i of the result was column ``pivots[i]``."""
    cdef Integer m = rows, n = columns, lda = stride, work_size = lapack_work_size(columns), info = 0
    cdef int i
    for i in range(columns):
        pivots[i] = 0
    dgeqp3(&m, &n, matrix, &lda, pivots, tau, work, &work_size, &info)
    for i in range(columns):
        pivots[i] -= 1
    return info == 0


cdef bint lapack_qr(
    int rows, int columns, double* matrix, int stride, double* tau, double* work
) noexcept nogil:
    """Householder QR in place, for rows ≥ columns > 0."""
    cdef Integer m = rows, n = columns, lda = stride, block = min(REFLECTOR_BLOCK, columns), info = 0
    cdef int i
    dgeqrt(&m, &n, &block, matrix, &lda, work, &block, work + block * n, &info)
    for i in range(columns):
        tau[i] = work[i * block + i % block]
    return info == 0


cdef double lapack_reciprocal_condition(int n, const double* upper, int stride, double* work) noexcept nogil:
    """An estimate of 1 / (‖U‖₁ ‖U⁻¹‖₁), or 0 if there is none. ``work`` has 4n doubles."""
    cdef Integer order = n, lda = stride, info = 0
    cdef double estimate = 0
    dtrcon(b"1", b"U", b"N", &order, <double*> upper, &lda, &estimate, work, <Integer*> (work + 3 * n), &info)
    return estimate if info == 0 else 0


cdef bint lapack_reflect(
    char side, char transpose, int rows, int columns, int count, const double* reflectors,
    int reflector_stride, const double* tau, double* matrix, int stride, double* work,
) noexcept nogil:
    """Multiply ``matrix`` on the ``side`` L or R by Q (``transpose`` N) or Qᵀ (T)."""
    cdef Integer m = rows, n = columns, k = count, lda = reflector_stride, ldc = stride, info = 0
    cdef Integer work_size = lapack_work_size(max(rows, columns))
    dormqr(
        &side, &transpose, &m, &n, &k, <double*> reflectors, &lda, <double*> tau, matrix, &ldc,
        work, &work_size, &info,
    )
    return info == 0


cdef bint lapack_cholesky(int n, double* matrix) noexcept nogil:
    """Replace the upper triangle by U, where the matrix is UᵀU. The lower triangle is overwritten."""
    cdef Integer order = n, info = 0
    cdef Py_ssize_t i, j
    # OpenBLAS factorises a lower triangle in about two thirds of the time.
    for j in range(n):
        for i in range(j):
            matrix[i * n + j] = matrix[j * n + i]
    dpotrf(b"L", &order, matrix, &order, &info)
    if info != 0:
        return False
    for j in range(n):
        for i in range(j):
            matrix[j * n + i] = matrix[i * n + j]
    return True


cdef bint lapack_tridiagonalise(
    int n, double* lower, double* diagonal, double* off_diagonal, double* tau, double* work
) noexcept nogil:
    """Find Q T Qᵀ. Q's reflectors, which skip the first row, replace ``lower``. ``work`` has n² doubles."""
    cdef Integer order = n, work_size = n * min(n, REFLECTOR_BLOCK // 2), info = 0
    dsytrd(b"L", &order, lower, &order, diagonal, off_diagonal, tau, work, &work_size, &info)
    return info == 0


cdef bint lapack_eigen(int n, double* matrix, double* values, double* work) noexcept nogil:
    """Replace a symmetric matrix by its eigenvectors. ``work`` has 2n² + 12n + 4 doubles."""
    cdef Integer order = n, work_size = 2 * n * n + 7 * n + 1, integer_size = 5 * n + 3, info = 0
    cdef Integer* integer_work = <Integer*> (work + work_size)
    dsyevd(b"V", b"U", &order, matrix, &order, values, work, &work_size, integer_work, &integer_size, &info)
    return info == 0
