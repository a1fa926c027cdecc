"""Implements the vector operations that are not inlined: SciPy's BLAS for long vectors, and a safe norm."""

from libc.math cimport isfinite, sqrt
from scipy.linalg.cython_blas cimport daxpy, ddot


cdef double long_dot(int n, const double* x, const double* y) noexcept nogil:
    cdef Integer length = n, one = 1
    return ddot(&length, <double*> x, &one, <double*> y, &one)


cdef void long_axpy(int n, double a, const double* x, double* y) noexcept nogil:
    cdef Integer length = n, one = 1
    daxpy(&length, &a, <double*> x, &one, y, &one)


cdef double rescaled_norm(int n, const double* x) noexcept nogil:
    cdef double maximum = norm_inf(n, x), square = 0
    cdef int i
    if maximum == 0 or not isfinite(maximum):
        return maximum
    for i in range(n):
        square += (x[i] / maximum) * (x[i] / maximum)
    return maximum * sqrt(square)
