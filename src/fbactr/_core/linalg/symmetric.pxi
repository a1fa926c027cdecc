"""Factorizations of a finite symmetric matrix, given by the upper triangle of its n × n array."""

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, sqrt

from fbactr._core.base cimport clear, copy, dot, lapack_cholesky, lapack_eigen, largest

# From these orders LAPACK is quicker than plain loops.
cdef int LARGE_CHOLESKY = 32
cdef int LARGE_EIGEN = 12
# Jacobi's method converges quadratically, and needs about six sweeps.
cdef int MOST_SWEEPS = 30


cdef bint cholesky(int n, const double* matrix, double* upper) noexcept nogil:
    """matrix = UᵀU, with the diagonal of U stored as reciprocals. False unless it is positive definite."""
    cdef Py_ssize_t i, j
    cdef double pivot
    cdef double* column
    if n >= LARGE_CHOLESKY:
        copy(n * n, matrix, upper)
        if not lapack_cholesky(n, upper):
            return False
        for j in range(n):
            upper[j * n + j] = 1 / upper[j * n + j]
        return True
    for j in range(n):
        column = upper + j * n
        for i in range(j):
            column[i] = (matrix[j * n + i] - dot(i, upper + i * n, column)) * upper[i * n + i]
        pivot = matrix[j * n + j] - dot(j, column, column)
        if not pivot > 0:
            return False
        column[j] = 1 / sqrt(pivot)
    return True


cdef bint eigen(int n, double* matrix, double* values, double* work) noexcept nogil:
    """Replace the matrix by its eigenvectors, in no set order. ``work`` has 2n² + 12n + 4 doubles."""
    cdef Py_ssize_t i, j
    if n >= LARGE_EIGEN and not is_diagonal(n, matrix):
        return lapack_eigen(n, matrix, values, work)
    for j in range(n):
        for i in range(j + 1):
            work[j * n + i] = work[i * n + j] = matrix[j * n + i]
    clear(n * n, matrix)
    for j in range(n):
        matrix[j * n + j] = 1
    cdef bint converged = diagonalise(n, work, matrix)
    for j in range(n):
        values[j] = work[j * n + j]
    return converged


cdef bint is_diagonal(int n, const double* matrix) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        if largest(j, matrix + j * n) != 0:
            return False
    return True


cdef bint diagonalise(int n, double* matrix, double* vectors) noexcept nogil:
    """Jacobi's method on both triangles of ``matrix``; its rotations are also applied to ``vectors``."""
    cdef double negligible = DBL_EPSILON * largest(n * n, matrix)
    cdef int p, q, _
    cdef bint settled
    for _ in range(MOST_SWEEPS):
        settled = True
        for q in range(n):
            for p in range(q):
                if fabs(matrix[q * n + p]) > negligible:
                    annihilate(n, p, q, matrix, vectors)
                    settled = False
        if settled:
            return True
    return False


cdef inline void annihilate(int n, int p, int q, double* matrix, double* vectors) noexcept nogil:
    cdef double entry = matrix[q * n + p], first = matrix[p * n + p], second = matrix[q * n + q]
    cdef double cotangent = (second - first) / (2 * entry)  # of twice the angle
    cdef double tangent = 1 / (cotangent + copysign(sqrt(1 + cotangent * cotangent), cotangent))
    cdef double cosine = 1 / sqrt(1 + tangent * tangent), sine = tangent * cosine, x, y
    cdef int i
    for i in range(n):
        x, y = vectors[p * n + i], vectors[q * n + i]
        vectors[p * n + i], vectors[q * n + i] = cosine * x - sine * y, sine * x + cosine * y
        if i != p and i != q:
            x, y = matrix[p * n + i], matrix[q * n + i]
            matrix[p * n + i] = matrix[i * n + p] = cosine * x - sine * y
            matrix[q * n + i] = matrix[i * n + q] = sine * x + cosine * y
    matrix[p * n + p], matrix[q * n + q] = first - tangent * entry, second + tangent * entry
    matrix[p * n + q] = matrix[q * n + p] = 0
