"""Supports the LP solves of branch and cut, with safe dual bounds and a callback that interrupts HiGHS.

A bound is recomputed from the duals, so that no node is pruned on a solver's word. That is after Neumaier and
Shcherbina (2004), but with allowances for rounding in place of directed rounding.
"""

cimport cython
from libc.float cimport LDBL_EPSILON
from libc.math cimport INFINITY, fabs, isnan

from fbactr._core.base cimport (
    Control, as_doubles, as_ints, clip, doubles_of, ints_of, new_doubles, norm_inf, size_of,
)

# A reduced cost is rounding if it is this small beside its terms, or comes of duals this small beside the
# largest.
cdef double OWN_ROUNDING = 2e-15, DUAL_ROUNDING = 2e-16
# One that is this small, and within the solver's tolerance too, is the solver's noise. It counts only within
# ``REACH`` times the size of its column, since it would otherwise leave no bound wherever a column has none.
cdef double OWN_NOISE = 1e-10, DUAL_NOISE = 1e-12, REACH = 10
cdef double BOUND_ROUNDING = 5e-16, RAY_ROUNDING = 4e-15  # of the terms, for the rounding of the data
cdef double SUM_ROUNDING = 40 * LDBL_EPSILON  # and for that of their sum


@cython.final
cdef class Lagrangian:
    """The Lagrangian of A z = ``rhs``. Each row of the compressed matrix ``columns`` is a column of A.

    After ``minimum``, the ``losses`` are how far that would fall if one bound were the widest, which is the
    one given here. Those of the lower bounds come first.
    """

    cdef object starts, indices, values, rhs, lower, upper
    cdef int height, width
    cdef double tolerance
    cdef readonly object losses

    def __cinit__(self, columns, rhs, lower, upper, double tolerance):
        self.width, self.height = columns.shape
        self.starts, self.indices = as_ints(columns.indptr), as_ints(columns.indices)
        self.values, self.rhs = as_doubles(columns.data), at_least(rhs, self.height)
        self.lower, self.upper = at_least(lower, self.width), at_least(upper, self.width)
        self.tolerance, self.losses = tolerance, new_doubles(NULL, 2 * <Py_ssize_t> self.width)

    def minimum(self, duals, lower, upper, cost=None, curvature=None, centre=None, point=None):
        """The minimum over the box, less its rounding: by weak duality, a bound on the objective there.

        That is ``cost @ z + curvature @ (z - centre) ** 2 / 2``. With none, a positive minimum shows that
        there is no solution, so the duals are a Farkas ray. The solver's ``point`` gives the columns' sizes.
        """
        duals = at_least(duals, self.height)
        lower, upper = at_least(lower, self.width), at_least(upper, self.width)
        if cost is not None:
            cost = at_least(cost, self.width)
        if curvature is not None:
            curvature, centre = at_least(curvature, self.width), at_least(centre, self.width)
        if point is not None:
            point = at_least(point, self.width)
        cdef const double* y = doubles_of(duals)
        cdef const double* low = doubles_of(lower)
        cdef const double* high = doubles_of(upper)
        cdef const double* lowest = doubles_of(self.lower)
        cdef const double* highest = doubles_of(self.upper)
        cdef const double* rhs = doubles_of(self.rhs)
        cdef const double* costs = NULL if cost is None else doubles_of(cost)
        cdef const double* curvatures = NULL if curvature is None else doubles_of(curvature)
        cdef const double* centres = NULL if curvature is None else doubles_of(centre)
        cdef const double* z = NULL if point is None else doubles_of(point)
        cdef const int* starts = ints_of(self.starts)
        cdef const int* indices = ints_of(self.indices)
        cdef const double* values = doubles_of(self.values)
        cdef double* losses = doubles_of(self.losses)
        cdef double largest = norm_inf(self.height, y), magnitude = 0, diagonal = 0, middle = 0
        cdef double terms, errors, rounding, near, first, last, start, end
        cdef long double total = 0, reduced, term
        cdef int i, k
        for i in range(self.height):
            total += <long double> y[i] * rhs[i]
            magnitude += fabs(y[i] * rhs[i])
        for i in range(self.width):
            reduced, terms, errors = 0 if costs == NULL else costs[i], 0, 0
            first, last = -INFINITY, INFINITY
            for k in range(starts[i], starts[i + 1]):
                reduced -= <long double> values[k] * y[indices[k]]
                terms += fabs(values[k] * y[indices[k]])
                errors += fabs(values[k]) * min(fabs(y[indices[k]]), DUAL_NOISE * largest)
            if curvatures != NULL:
                diagonal, middle = curvatures[i], centres[i]
            near = clip(0 if z == NULL else z[i], low[i], high[i])
            rounding = OWN_ROUNDING * terms + min(DUAL_ROUNDING * largest, errors, self.tolerance)
            if fabs(reduced) <= rounding:
                total, reduced = total + reduced * near, 0
            elif fabs(reduced) <= min(OWN_NOISE * terms + errors, self.tolerance):
                first, last = near - REACH * (1 + fabs(near)), near + REACH * (1 + fabs(near))
            start, end = max(low[i], first), min(high[i], last)
            first, last = max(lowest[i], first), min(highest[i], last)
            term = least_term(reduced, diagonal, middle, start, end)
            losses[i] = term - least_term(reduced, diagonal, middle, first, end)
            losses[self.width + i] = term - least_term(reduced, diagonal, middle, start, last)
            total += term
            magnitude += fabs(term)
        total -= ((RAY_ROUNDING if costs == NULL else BOUND_ROUNDING) + SUM_ROUNDING) * magnitude
        return -INFINITY if isnan(total) else <double> total


cdef inline long double least_term(
    long double cost, double curvature, double centre, double low, double high
) noexcept:
    cdef double z
    if curvature > 0:
        z = clip(centre - cost / curvature, low, high)
        return cost * z + curvature * (z - centre) * (z - centre) / 2
    return 0 if cost == 0 else cost * (low if cost > 0 else high)


cdef object at_least(object values, int count):
    cdef object numbers = as_doubles(values)
    if size_of(numbers) < count:
        raise ValueError(f"expected {count} numbers, got {size_of(numbers)}")
    return numbers


@cython.final
cdef class InterruptCallback:
    """Tells HiGHS that a solve is halted. It keeps an exception as its ``error``, to be raised afterwards.

    HiGHS may swallow an exception, and Python would raise Ctrl-C's at the first line of a Python callback.
    """

    cdef Control control
    cdef readonly object error

    def __cinit__(self, Control control not None):
        self.control = control

    def __call__(self, kind, message, data_out, data_in, user_data):
        try:
            data_in.user_interrupt = self.error is not None or self.control.halted() != 0
        except BaseException as error:
            self.error, data_in.user_interrupt = error, True
