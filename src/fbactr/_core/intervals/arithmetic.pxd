# Closed intervals of real numbers. Ends are rounded to nearest, like the values they enclose.

from libc.math cimport INFINITY


cdef struct Interval:
    double low, high


cdef inline Interval between(double low, double high) noexcept nogil:
    """An end that is NaN, or has overflowed inwards, says nothing."""
    cdef Interval interval
    interval.low = low if low < INFINITY else -INFINITY
    interval.high = high if high > -INFINITY else INFINITY
    return interval


cdef inline Interval exactly(double value) noexcept nogil:
    return between(value, value)


cdef inline Interval anything() noexcept nogil:
    return between(-INFINITY, INFINITY)


cdef inline bint is_point(Interval a) noexcept nogil:
    return a.low == a.high


cdef inline bint is_zero(Interval a) noexcept nogil:
    return a.low == 0 and a.high == 0


cdef inline Interval plus(Interval a, Interval b) noexcept nogil:
    return between(a.low + b.low, a.high + b.high)


cdef inline double end_product(double a, double b) noexcept nogil:
    """An infinite end is never attained, so zero times it is zero."""
    return a * b if a != 0 and b != 0 else 0


cdef inline Interval stretch(double factor, Interval a) noexcept nogil:
    cdef double low = end_product(factor, a.low), high = end_product(factor, a.high)
    return between(low, high) if factor > 0 else between(high, low)


cdef inline Interval times(Interval a, Interval b) noexcept nogil:
    if is_point(a):
        return stretch(a.low, b)
    cdef double p = end_product(a.low, b.low), q = end_product(a.low, b.high)
    cdef double r = end_product(a.high, b.low), s = end_product(a.high, b.high)
    return between(min(p, q, r, s), max(p, q, r, s))


cdef inline bint is_empty(Interval a) noexcept nogil:
    return a.low > a.high


cdef inline bint has_zero(Interval a) noexcept nogil:
    return a.low <= 0 <= a.high


cdef inline Interval meet(Interval a, Interval b) noexcept nogil:
    return Interval(max(a.low, b.low), min(a.high, b.high))
