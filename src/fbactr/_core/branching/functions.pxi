"""Columns of a factorable program as functions of its variables, and their enclosures on a box."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from fbactr._core.base cimport Arena, IntList, sort_ints
from fbactr._core.graph cimport Op
from fbactr._core.intervals cimport (
    Interval, add_out, enclose, enclose_partial, entire, intersect, is_continuous, is_empty, is_zero, mul_out,
    singleton,
)
# Uses factorable: Definition, Factorable, last_argument, limits_of, new_intervals; pool: NOWHERE

cdef enum Mark:
    UNSEEN
    SEEN
    OWN


cdef class Functions:
    """An ``objective`` and ``rows``, in ``count`` own ``variables`` and in some ``others``."""

    cdef Factorable model
    cdef Arena arena
    cdef int count, objective, row_count, other_count, column_count
    cdef int* variables
    cdef int* rows
    cdef int* others
    cdef int* columns  # all that they need, in rising order
    cdef char* is_own  # by position among those: it depends on the own variables

    def __init__(self, Factorable model not None, int objective, rows, variables, bytearray marks not None):
        """The ``marks`` are work space, with a 0 for each column."""
        if len(marks) < model.size or any([not 0 <= j < model.primal_count for j in variables]):
            raise ValueError("the functions do not fit the program")
        self.model, self.arena, self.objective = model, Arena(), model.graph.check(objective)
        self.variables, self.count = model.columns(variables), len(variables)
        self.rows, self.row_count = model.columns(rows), len(rows)
        self.find_columns(marks)

    cdef int find_columns(self, char* marks) except -1:
        cdef const Definition* definition
        cdef IntList found = IntList()
        cdef int j, k = 0, argument
        for j in self.variables[:self.count]:
            visit_column(j, marks, found)
            marks[j] = OWN
        for j in self.rows[:self.row_count]:
            visit_column(j, marks, found)
        visit_column(self.objective, marks, found)
        while k < found.size:
            definition, k = self.model.definitions + found.data[k], k + 1
            for argument in definition.arguments[:definition.count]:
                visit_column(argument, marks, found)
        sort_ints(found.data, found.size)
        self.columns, self.others = self.arena.ints(found.size), self.arena.ints(found.size)
        self.is_own, self.column_count = <char*> self.arena.take(found.size, 1), found.size
        for k in range(found.size):
            self.columns[k] = j = found.data[k]
            definition = self.model.definitions + j
            for argument in definition.arguments[:definition.count]:
                marks[j] = max(marks[j], marks[argument])
            self.is_own[k] = marks[j] == OWN
            if definition.op == Op.INPUT and not self.is_own[k]:
                self.others[self.other_count], self.other_count = j, self.other_count + 1
        for j in self.columns[:self.column_count]:
            marks[j] = UNSEEN
        return 0

    cdef inline void copy_own(self, const double* source, double* target) noexcept nogil:
        cdef int j
        for j in self.variables[:self.count]:
            target[j] = source[j]

    cdef double evaluate(self, double* z) noexcept nogil:
        """Complete a point that has the variables, and return the objective."""
        cdef int j
        for j in self.columns[:self.column_count]:
            z[j] = self.model.value(j, z)
        return z[self.objective]


cdef inline int visit_column(int column, char* marks, IntList found) except -1:
    if marks[column] == UNSEEN:
        marks[column] = SEEN
        found.push(column)
    return 0


@cython.final
cdef class BlockFunctions(Functions):
    """The functions of a ``FollowerBlock``, with the ``bounds`` that its rows state."""

    cdef int* equalities
    cdef int* bounded  # by row: the position of the one variable that it has, or ``NOWHERE``
    cdef Interval* bounds

    def __init__(self, Factorable model not None, block, bytearray marks not None):
        super().__init__(model, block.objective, block.rows, block.variables, marks)
        cdef const Definition* row
        cdef int k, variable, position
        positions = {j: k for k, j in enumerate(block.variables)}
        self.equalities, self.bounded = self.arena.ints(self.row_count), self.arena.ints(self.row_count)
        self.bounds = new_intervals(self.arena, self.count)
        for k in range(self.count):
            self.bounds[k] = entire()
        for k in range(self.row_count):
            self.equalities[k], row = block.equalities[k], model.definitions + self.rows[k]
            variable = row.arguments[0] if model.is_multiple(self.rows[k]) else NOWHERE
            self.bounded[k] = position = positions.get(variable, NOWHERE)
            if position != NOWHERE:
                self.bounds[position] = intersect(self.bounds[position], limits_of(row, self.equalities[k]))

    cdef inline bint is_bound(self, int row) noexcept nogil:
        return self.bounded[row] != NOWHERE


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
