"""Solves with an upper triangle U, stored by columns with the reciprocals of its diagonal.
The first ``diagonal`` columns are zero above the diagonal, and are not read there.
"""

from fbactr._core.base cimport axpy, dot


cdef inline void solve_upper(
    int n, int diagonal, const double* upper, size_t stride, double* x
) noexcept nogil:
    """x ← U⁻¹ x"""
    cdef Py_ssize_t j
    for j in range(n - 1, -1, -1):
        x[j] *= upper[j * stride + j]
        if j >= diagonal:
            axpy(j, -x[j], upper + j * stride, x)


cdef inline void solve_upper_transposed(
    int n, int diagonal, const double* upper, size_t stride, double* x
) noexcept nogil:
    """x ← U⁻ᵀ x"""
    cdef Py_ssize_t j
    for j in range(n):
        if j >= diagonal:
            x[j] -= dot(j, upper + j * stride, x)
        x[j] *= upper[j * stride + j]
