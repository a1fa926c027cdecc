"""Columns of a factorable program as functions of its variables, and their enclosures on a box."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from fbactr._core.base cimport Arena
from fbactr._core.graph cimport Op
from fbactr._core.intervals cimport (
    Interval, add_out, enclose, enclose_partial, entire, intersect, is_continuous, is_empty, is_zero, mul_out,
    singleton,
)
# Uses factorable: Definition, Factorable, last_argument, limits_of, new_intervals


cdef class Functions:
    """An ``objective`` and ``rows``, in ``count`` own variables from the ``first``, and in ``others``."""

    cdef Factorable model
    cdef Arena arena
    cdef int first, count, objective, row_count, other_count, column_count
    cdef int* rows
    cdef int* others
    cdef int* columns  # all that they need, in rising order
    cdef char* is_own  # by position among those: it depends on the own variables

    def __init__(
        self, Factorable model not None, int objective, rows, int first, int last, bytearray marks not None
    ):
        """The ``marks`` are work space, with a 0 for each column."""
        if not 0 <= first <= last <= model.primal_count or len(marks) < model.size:
            raise ValueError("the functions do not fit the program")
        self.model, self.arena, self.first, self.count = model, Arena(), first, last - first
        self.objective = model.graph.check(objective)
        self.rows, self.row_count = model.columns(rows), len(rows)
        self.find_columns(marks)

    cdef inline bint owns(self, int column) noexcept nogil:
        return self.first <= column < self.first + self.count

    cdef int find_columns(self, char* marks) except -1:
        cdef const Definition* definition
        cdef int j, k, argument, last = self.objective
        marks[self.objective] = True
        for j in self.rows[:self.row_count]:
            marks[j], last = True, max(last, j)
        for j in range(last, -1, -1):
            definition, self.column_count = self.model.definitions + j, self.column_count + marks[j]
            for argument in definition.arguments[:definition.count if marks[j] else 0]:
                marks[argument] = True
        self.columns, self.others = self.arena.ints(self.column_count), self.arena.ints(self.column_count)
        self.is_own, k = <char*> self.arena.take(self.column_count, 1), 0
        for j in range(last + 1):
            if not marks[j]:
                continue
            definition, self.columns[k], self.is_own[k] = self.model.definitions + j, j, self.owns(j)
            for argument in definition.arguments[:definition.count]:
                self.is_own[k] |= marks[argument] == 2
            marks[j], k = 1 + self.is_own[k], k + 1
            if definition.op == Op.INPUT and not self.owns(j):
                self.others[self.other_count], self.other_count = j, self.other_count + 1
        for j in self.columns[:self.column_count]:
            marks[j] = 0
        return 0

    cdef double evaluate(self, double* z) noexcept nogil:
        """Complete a point that has the variables, and return the objective."""
        cdef int j
        for j in self.columns[:self.column_count]:
            z[j] = self.model.value(j, z)
        return z[self.objective]


@cython.final
cdef class FollowerFunctions(Functions):
    """Those of a follower, with the ``bounds`` that its rows state."""

    cdef int* equalities
    cdef Interval* bounds

    def __init__(self, Factorable model not None, follower, bytearray marks not None):
        super().__init__(model, follower.objective, follower.rows, follower.first, follower.last, marks)
        cdef const Definition* row
        cdef int k, variable
        self.equalities, self.bounds = self.arena.ints(self.row_count), new_intervals(self.arena, self.count)
        for k in range(self.count):
            self.bounds[k] = entire()
        for k in range(self.row_count):
            self.equalities[k], row = follower.equalities[k], model.definitions + self.rows[k]
            if self.is_bound(k):
                variable = row.arguments[0] - self.first
                self.bounds[variable] = intersect(self.bounds[variable], limits_of(row, self.equalities[k]))

    cdef inline bint is_bound(self, int row) noexcept nogil:
        cdef int column = self.rows[row]
        return self.model.is_multiple(column) and self.owns(self.model.definitions[column].arguments[0])


@cython.final
cdef class Enclosures:
    """The ``values`` of some functions' columns on a box, and their gradients there, in reverse mode."""

    cdef Arena arena
    cdef Interval* values
    cdef Interval* partials  # two for each column
    cdef Interval* adjoints
    cdef double* point  # for its user

    def __cinit__(self, int size):
        self.arena = Arena()
        self.point = self.arena.doubles(size)
        self.values, self.adjoints = new_intervals(self.arena, size), new_intervals(self.arena, size)
        self.partials = new_intervals(self.arena, 2 * size)

    cdef bint enclose(self, Functions functions) noexcept nogil:
        """Go on from the variables' ``values``. False unless the own variables stay in every domain."""
        cdef const Definition* definition
        cdef Interval a, b
        cdef bint is_smooth, is_defined
        cdef int i, j, k
        for i in range(functions.column_count):
            j = functions.columns[i]
            definition = functions.model.definitions + j
            if definition.op == Op.CONSTANT or definition.op == Op.LINEAR:
                a = singleton(definition.number)
                for k in range(definition.count):
                    b = mul_out(singleton(definition.weights[k]), self.values[definition.arguments[k]])
                    a = Interval(sum_below(a.low, b.low), -sum_below(-a.high, -b.high))
                self.values[j] = a
            elif definition.op != Op.INPUT:
                a, b = self.values[definition.arguments[0]], self.values[last_argument(definition)]
                self.values[j], is_smooth = enclose(definition.op, a, b), is_continuous(definition.op, a, b)
                is_defined = is_smooth or definition.op == Op.SIGN or not functions.is_own[i]
                if is_empty(self.values[j]) or not is_defined:
                    return False
                for k in range(definition.count):
                    self.partials[2 * j + k] = entire()
                    if is_smooth and functions.model.definitions[definition.arguments[k]].op != Op.CONSTANT:
                        self.partials[2 * j + k] = enclose_partial(definition.op, a, b, self.values[j], k)
        return True

    cdef void clear(self, Functions functions) noexcept nogil:
        cdef int j
        for j in functions.columns[:functions.column_count]:
            self.adjoints[j] = singleton(0)
        for j in range(functions.first, functions.first + functions.count):
            self.adjoints[j] = singleton(0)

    cdef inline void seed(self, int column, double weight) noexcept nogil:
        self.adjoints[column] = add_out(self.adjoints[column], singleton(weight))

    cdef void differentiate(self, Functions functions) noexcept nogil:
        """Make the variables' ``adjoints`` the gradient of the sum of what has been seeded."""
        cdef const Definition* definition
        cdef Interval factor
        cdef int i, j, k, argument
        for i in range(functions.column_count - 1, -1, -1):
            j = functions.columns[i]
            definition = functions.model.definitions + j
            for k in range(0 if is_zero(self.adjoints[j]) else definition.count):
                argument, factor = definition.arguments[k], singleton(definition.weights[k])
                if definition.op != Op.LINEAR:
                    factor = self.partials[2 * j + k]
                self.adjoints[argument] = add_out(self.adjoints[argument], mul_out(factor, self.adjoints[j]))


cdef inline double sum_below(double a, double b) noexcept nogil:
    """A sum that is rounded down only if it is inexact, so that a response may lie on the edge of a domain.

    Its error is that of Knuth's two-sum.
    """
    cdef double total = a + b, other = total - a
    if not fabs(total) < INFINITY:
        return -INFINITY
    return total if (a - (total - other)) + (b - other) >= 0 else total - DBL_EPSILON * fabs(total)
