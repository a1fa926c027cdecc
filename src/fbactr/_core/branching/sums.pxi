"""Sums of products in more than double precision, on every platform.

With MSVC and on Apple's ARM processors, ``long double`` is only a double. There a sum is compensated instead,
as in Dot2 of Ogita, Rump and Oishi (2005).
"""

from libc.math cimport fma, isfinite

cdef extern from *:
    """
    #include <float.h>
    #if LDBL_MANT_DIG > DBL_MANT_DIG
    typedef struct { long double total; } fbactr_sum;
    #define FBACTR_SUM_ERROR(sum) ((double *) NULL)
    #define FBACTR_COMPENSATED 0
    #else
    typedef struct { long double total; double error; } fbactr_sum;
    #define FBACTR_SUM_ERROR(sum) (&(sum)->error)
    #define FBACTR_COMPENSATED 1
    #endif
    """
    ctypedef struct Sum "fbactr_sum":
        long double total
    const bint COMPENSATED "FBACTR_COMPENSATED"
    double* error_of "FBACTR_SUM_ERROR"(Sum* running) nogil  # what ``total`` has lost, if it is compensated


cdef inline double two_sum(double a, double b, double* error) noexcept nogil:
    cdef double total = a + b, part = total - a
    error[0] += (a - (total - part)) + (b - part)
    return total


cdef inline void start_sum(Sum* running, double value) noexcept nogil:
    running.total = value
    if COMPENSATED:
        error_of(running)[0] = 0


cdef inline void add_product(Sum* running, long double a, double b) noexcept nogil:
    cdef double product
    if COMPENSATED:
        product = a * b
        error_of(running)[0] += fma(a, b, -product)
        running.total = two_sum(running.total, product, error_of(running))
    else:
        running.total += a * b


cdef inline long double total_of(Sum* running) noexcept nogil:
    if COMPENSATED and isfinite(error_of(running)[0]):  # an infinite term makes the error NaN
        return running.total + error_of(running)[0]
    return running.total
