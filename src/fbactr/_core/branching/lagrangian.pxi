"""Turns the prices of a linear programme into a bound, so that no node is dropped on a solver's word."""

cimport cython
from libc.math cimport INFINITY, fabs, isnan

from fbactr._core.base cimport as_doubles, as_ints, clip, doubles_of, ints_of, largest, new_doubles, size_of

# A reduced cost counts as 0 if it is within the solver's tolerance, and also noise beside its own terms or
# beside the largest price.
cdef double OWN_NOISE = 1e-10, PRICE_NOISE = 1e-12
cdef double LAST_DIGITS = 1e-15
cdef double SUM_ROUNDING = 1e-14


@cython.final
cdef class Lagrangian:
    """Of the equations A z = ``right``. Each row of the compressed matrix ``columns`` is a column of A.

    After ``minimum``, the ``losses`` are how far that would fall if one bound were the widest, which is the
    one given here. Those of the lower bounds come first.
    """

    cdef object starts, indices, values, right, lower, upper
    cdef int height, width
    cdef double tolerance
    cdef readonly object losses

    def __cinit__(self, columns, right, lower, upper, double tolerance):
        self.width, self.height = columns.shape
        self.starts, self.indices = as_ints(columns.indptr), as_ints(columns.indices)
        self.values, self.right = as_doubles(columns.data), at_least(right, self.height)
        self.lower, self.upper = at_least(lower, self.width), at_least(upper, self.width)
        self.tolerance, self.losses = tolerance, new_doubles(NULL, 2 * <Py_ssize_t> self.width)

    def minimum(self, prices, lower, upper, cost=None, curvature=None, centre=None):
        """Over the box, less its rounding. By weak duality, no solution in the box has a lower objective.

        That is ``cost @ z + curvature @ (z - centre) ** 2 / 2``. With none, a positive minimum shows that
        there is no solution.
        """
        prices = at_least(prices, self.height)
        lower, upper = at_least(lower, self.width), at_least(upper, self.width)
        if cost is not None:
            cost = at_least(cost, self.width)
        if curvature is not None:
            curvature, centre = at_least(curvature, self.width), at_least(centre, self.width)
        cdef const double* y = doubles_of(prices)
        cdef const double* low = doubles_of(lower)
        cdef const double* high = doubles_of(upper)
        cdef const double* lowest = doubles_of(self.lower)
        cdef const double* highest = doubles_of(self.upper)
        cdef const double* right = doubles_of(self.right)
        cdef const double* costs = NULL if cost is None else doubles_of(cost)
        cdef const double* bends = NULL if curvature is None else doubles_of(curvature)
        cdef const double* centres = NULL if curvature is None else doubles_of(centre)
        cdef const int* starts = ints_of(self.starts)
        cdef const int* indices = ints_of(self.indices)
        cdef const double* values = doubles_of(self.values)
        cdef double* losses = doubles_of(self.losses)
        cdef double noise = PRICE_NOISE * largest(self.height, y), total = 0, mass = 0
        cdef double slope, terms, term, bend = 0, middle = 0
        cdef int i, k
        for i in range(self.height):
            total += y[i] * right[i]
            mass += fabs(y[i] * right[i])
        for i in range(self.width):
            slope, terms = 0 if costs == NULL else costs[i], 0
            for k in range(starts[i], starts[i + 1]):
                slope -= values[k] * y[indices[k]]
                terms += fabs(values[k] * y[indices[k]])
            if fabs(slope) <= min(OWN_NOISE * terms + noise, self.tolerance + LAST_DIGITS * terms):
                slope = 0
            if bends != NULL:
                bend, middle = bends[i], centres[i]
            term = least_term(slope, bend, middle, low[i], high[i])
            losses[i] = term - least_term(slope, bend, middle, lowest[i], high[i])
            losses[self.width + i] = term - least_term(slope, bend, middle, low[i], highest[i])
            total += term
            mass += fabs(term)
        total -= SUM_ROUNDING * mass
        return -INFINITY if isnan(total) else total


cdef inline double least_term(double slope, double bend, double middle, double low, double high) noexcept:
    cdef double z
    if bend > 0:
        z = clip(middle - slope / bend, low, high)
        return slope * z + bend * (z - middle) * (z - middle) / 2
    return 0 if slope == 0 else slope * (low if slope > 0 else high)


cdef object at_least(object values, int count):
    cdef object numbers = as_doubles(values)
    if size_of(numbers) < count:
        raise ValueError(f"expected {count} numbers, got {size_of(numbers)}")
    return numbers
