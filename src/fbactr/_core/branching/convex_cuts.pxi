"""Tangents of functions that are convex as wholes, which the planes of their terms would not show."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from fbactr._core.base cimport Arena
from fbactr._core.intervals cimport midpoint, singleton, width_of
# Uses box_lp: BoxLp, COST_NOISE, NOISE_REACH; domain: DATA_ROUNDINGS; factorable: Factorable; functions:
#   Enclosures, Functions


@cython.final
cdef class ConvexCuts:
    """The cuts of an LP for some columns that are known to be ``convex``."""

    cdef Factorable model
    cdef BoxLp lp
    cdef Arena arena
    cdef Enclosures enclosures
    cdef tuple functions
    cdef void** function_table
    cdef int count

    def __cinit__(self, BoxLp lp not None, convex):
        self.model, self.lp, self.arena, marks = lp.model, lp, Arena(), bytearray(lp.model.size)
        self.functions = tuple([Functions(self.model, column, (), (), marks) for column in convex])
        self.function_table, self.count = self.arena.pointers(self.functions), len(self.functions)
        self.enclosures = Enclosures(self.model.size)

    cdef int add_tangents(self, const double* z, double least) except -1 nogil:
        """Add each function's tangent at a point, if the LP's violates it by so much (Kelley, 1960)."""
        cdef int k, count = 0
        for k in range(self.count):
            count += self.add_tangent(<Functions> self.function_table[k], z, least)
        return count

    cdef int add_tangent(self, Functions function, const double* z, double least) except -1 nogil:
        cdef double slope, error, reach
        cdef int j
        self.lp.budget.work += 0.05 * function.column_count
        for j in function.others[:function.other_count]:
            self.enclosures.values[j] = singleton(z[j])
        if not self.enclosures.enclose(function):
            return False
        self.enclosures.clear(function)
        self.enclosures.seed(function.objective, 1)
        self.enclosures.differentiate(function)
        cdef double limit = -self.enclosures.values[function.objective].low, terms = fabs(limit)
        self.lp.cuts.push(function.objective, -1)
        for j in function.others[:function.other_count]:
            slope, error = midpoint(self.enclosures.adjoints[j]), width_of(self.enclosures.adjoints[j])
            reach = width_of(self.lp.ranges[j])
            if error * self.lp.units[j] <= COST_NOISE * self.lp.units[function.objective]:  # so it is no kink
                reach = min(reach, NOISE_REACH * self.lp.units[j])
            limit, terms = limit + slope * z[j] + error * reach, terms + fabs(slope * z[j])
            self.lp.cuts.push(j, slope)
        limit += (function.other_count + DATA_ROUNDINGS) * DBL_EPSILON * terms
        return self.lp.add_if_violated(limit, function.objective, least)
