"""LDLᵀ without pivoting, for small symmetric matrices whose successive Schur complements are definite blocks.

L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995) factorises its middle matrices in such an order. At their size, a
call of LAPACK costs more than the arithmetic.
"""

from libc.math cimport isfinite

from fbactr._core.base cimport axpy, dot


cdef bint factorise_small(int n, double* matrix) noexcept nogil:
    """Replace the lower triangle, by columns, with L D. False if a pivot is zero or not finite."""
    cdef double* column
    cdef int j, k
    for j in range(n):
        column = matrix + j * n
        if column[j] == 0 or not isfinite(column[j]):
            return False
        for k in range(j + 1, n):
            axpy(n - k, -column[k] / column[j], column + k, matrix + k * n + k)
    return True


cdef void solve_small(int n, const double* factor, double* vector) noexcept nogil:
    """Replace a right-hand side by the solution."""
    cdef const double* diagonal
    cdef int j
    for j in range(n):
        diagonal = factor + j * n + j
        axpy(n - j - 1, -vector[j] / diagonal[0], diagonal + 1, vector + j + 1)
    for j in range(n - 1, -1, -1):
        diagonal = factor + j * n + j
        vector[j] = (vector[j] - dot(n - j - 1, diagonal + 1, vector + j + 1)) / diagonal[0]
