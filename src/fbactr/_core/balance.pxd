cimport cython


cdef enum:
    ONE = 0  # the slot whose logarithm is always 0
    UNKNOWN = -1  # the slot of a size that nothing is known about


cdef struct Size:
    # A logarithm: power * (that in the slot) + bias.
    int slot
    float power, bias
    float degree  # how many times larger its error is than that of an unknown


cdef struct Term:
    int slot
    float power, bias, degree
    float trust, weight  # its weight in the fit before and after discounting for its residual


cdef struct Step:
    int kind, start, end  # its stretch of the terms
    double number  # the total weight of a mean, or the least value of a floor


@cython.final
cdef class Balance:
    cdef Term* terms
    cdef Step* steps
    cdef int count, term_count, term_capacity, step_count, step_capacity
    cdef double* logs
    cdef double* changes
    cdef double* pulls

    cdef int push(self, Size size, double trust) except -1
    cdef Size close(self, int kind, double number) except *
    cdef Size mean(self) except *
    cdef Size product(self, Size a, Size b) except *
    cdef Size at_least(self, Size size, double least) except *
    cdef int expect(self, Size size, double value, double trust) except -1
    cdef int fit(self, double* unknowns) except -1
    cdef void forward(self, double* slots, double biased) noexcept
    cdef void backward(self, const double* slots, double biased) noexcept
    cdef void reweigh(self, int stage) noexcept
    cdef void estimate_diagonal(self, double* diagonal) noexcept
    cdef void descend(self, double* work) noexcept


cdef inline Size unknown_at(int index) noexcept:
    return Size(1 + index, 1, 0, 1)


cdef inline Size fixed_at(double logarithm) noexcept:
    return Size(ONE, 0, logarithm, 0)


cdef inline Size times(Size size, double logarithm) noexcept:
    return Size(size.slot, size.power, size.bias + logarithm, size.degree)


cdef inline Size raised(Size size, double exponent) noexcept:
    return Size(size.slot, size.power * exponent, size.bias * exponent, size.degree * abs(exponent))
