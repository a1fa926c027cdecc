"""A nonlinear program in factorable form, with a column for each operation (Smith and Pantelides, 1999)."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite

from fbactr._core.base cimport Arena, as_ints, copy, doubles_of, ints_of, new_doubles, size_of
from fbactr._core.graph cimport Graph, Op, value_of
from fbactr._core.intervals cimport Interval, entire, intersect, is_empty, singleton
# Uses program: at_least


cdef struct Definition:
    # A column is ``op`` of its arguments. A sum adds its ``number`` to their weighted values.
    int op, count
    const int* arguments
    const double* weights
    double number


@cython.final
cdef class Factorable:
    """A ``FactorableModel`` as C arrays. The graph must not grow any more.

    The first ``variable_count`` columns are its inputs. Of those, the first ``primal_count`` are those that
    its functions depend on, and the rest are multipliers that only stationarity has.

    A function's derivative may not exist where one of the ``edges`` is at the end of its domain or at a
    jump. There the stationarity of the variables below that is dropped, and a column that ``is_partial``
    has any value if its operation is not defined.
    """

    cdef Arena arena
    cdef Graph graph
    cdef readonly int size, variable_count, primal_count, objective
    cdef readonly int sum_count  # the sums that are rows of an LP
    cdef readonly bint is_finite
    cdef Definition* definitions
    cdef Interval* bounds
    cdef double* scales  # by variable: its typical size, for where it has no bounds
    cdef char* is_integer
    cdef char* is_partial
    cdef int* rows  # the constraints as they were written, which are the leader's first
    cdef int* equalities
    cdef int* stationarity
    cdef int* stationary  # the variable of each of those
    cdef int* edges
    cdef int row_count, leader_row_count, stationarity_count, edge_count

    def __cinit__(self, model):
        cdef int j, k
        self.arena, self.graph, self.is_finite = Arena(), model.graph, True
        self.size, self.variable_count = self.graph.size, self.graph.input_count
        self.primal_count = min(model.primal_count, self.variable_count)
        self.objective, self.leader_row_count = self.graph.check(model.objective), model.leader_row_count
        self.row_count, self.edge_count = len(model.rows), len(model.edges)
        self.stationarity_count = len(model.stationarity)
        if len(model.equalities) != self.row_count or len(model.stationary) != self.stationarity_count:
            raise ValueError("the rows and their descriptions differ in length")
        self.rows, self.edges = self.columns(model.rows), self.columns(model.edges)
        self.stationarity, self.stationary = self.columns(model.stationarity), self.columns(model.stationary)
        self.equalities = self.arena.ints(self.row_count)
        flags = as_ints(model.equalities)
        self.read_graph()
        self.scales = self.arena.doubles(self.variable_count)
        self.set_scales([1.0] * self.variable_count)
        for j in self.columns(model.integers)[:len(model.integers)]:
            self.is_integer[j] = True
        for k in range(self.row_count):
            self.equalities[k] = ints_of(flags)[k]
            self.restrict(self.rows[k], self.equalities[k])
        for j in self.columns(model.nonpositive)[:len(model.nonpositive)]:
            self.restrict(j, False)
        for j in self.columns(model.zero)[:len(model.zero)]:
            self.restrict(j, True)
        for j in self.stationarity[:0 if self.edge_count else self.stationarity_count]:
            self.restrict(j, True)
        if self.edge_count:
            self.find_partial(self.columns(model.functions), len(model.functions))

    cdef int* columns(self, values) except NULL:
        values = as_ints(values)
        cdef int* numbers = self.arena.ints(size_of(values))
        cdef int k
        for k in range(size_of(values)):
            numbers[k] = self.graph.check(ints_of(values)[k])
        return numbers

    cdef int read_graph(self) except -1:
        cdef Definition* definition
        cdef bint is_misplaced
        cdef int j, k, start
        self.definitions = <Definition*> self.arena.take(self.size, sizeof(Definition))
        self.bounds = new_intervals(self.arena, self.size)
        self.is_integer = <char*> self.arena.take(self.size, 1)
        self.is_partial = <char*> self.arena.take(self.size, 1)
        for j in range(self.size):
            start, definition = self.graph.nodes[j].start, self.definitions + j
            definition[0] = Definition(
                self.graph.nodes[j].op, self.graph.nodes[j].count, self.graph.arguments.data + start,
                self.graph.weights.data + start, self.graph.nodes[j].number,
            )
            is_misplaced = (definition.op == Op.INPUT) != (j < self.variable_count)
            if is_misplaced or Op.LINEAR < definition.op < Op.MULTIPLY:
                raise ValueError(f"node {j} has no place in a factorable program")
            self.bounds[j] = singleton(definition.number) if definition.op == Op.CONSTANT else entire()
            self.sum_count += self.is_row(j)
            self.is_finite &= isfinite(definition.number) != 0
            for k in range(definition.count):
                self.is_finite &= isfinite(definition.weights[k]) != 0
        return 0

    cdef void restrict(self, int column, bint is_equality) noexcept:
        """Hold a column to at most 0, or to 0. A bound on a variable is not rounded outwards."""
        cdef const Definition* row = self.definitions + column
        self.bounds[column] = intersect(self.bounds[column], Interval(0 if is_equality else -INFINITY, 0))
        if not (self.is_multiple(column) and row.arguments[0] < self.variable_count):
            return
        cdef int variable = row.arguments[0]
        cdef Interval limits = intersect(self.bounds[variable], limits_of(row, is_equality))
        if not (self.is_integer[variable] or is_empty(limits)):
            self.bounds[variable] = limits

    cdef void find_partial(self, const int* functions, int count) noexcept:
        cdef int j, argument
        for j in range(self.size):
            self.is_partial[j] = self.definitions[j].op >= Op.MULTIPLY
        for j in functions[:count]:
            self.is_partial[j] = 2  # as a mark
        for j in range(self.size - 1, -1, -1):
            if self.is_partial[j] == 2:
                self.is_partial[j] = False
                for argument in self.definitions[j].arguments[:self.definitions[j].count]:
                    self.is_partial[argument] = 2

    cdef inline bint is_multiple(self, int column) noexcept nogil:
        """Whether a column is affine in one other."""
        return self.definitions[column].op == Op.LINEAR and self.definitions[column].count == 1

    cdef inline bint is_row(self, int column) noexcept nogil:
        """Whether a column is a sum that needs a row of an LP."""
        cdef const Definition* definition = self.definitions + column
        return definition.op == Op.LINEAR and (definition.count > 1 or column == self.objective)

    cdef inline double value(self, int column, const double* z) noexcept nogil:
        """A column's value, given those of its arguments."""
        cdef const Definition* definition = self.definitions + column
        cdef double total = definition.number
        cdef int k
        if definition.op >= Op.MULTIPLY:
            return value_of(definition.op, z[definition.arguments[0]], z[last_argument(definition)])
        for k in range(definition.count):
            total += definition.weights[k] * z[definition.arguments[k]]
        return z[column] if definition.op == Op.INPUT else total

    cdef double terms(self, int column, const double* z) noexcept nogil:
        """The size of a column's terms, to which its rounding is proportional."""
        cdef const Definition* definition = self.definitions + column
        cdef double total = fabs(definition.number)
        cdef int k
        if definition.op != Op.LINEAR:
            return fabs(z[column])
        for k in range(definition.count):
            total += fabs(definition.weights[k] * z[definition.arguments[k]])
        return total

    def set_scales(self, scales):
        scales = at_least(scales, self.variable_count)
        copy(self.variable_count, doubles_of(scales), self.scales)

    @property
    def constant(self):
        """The objective's constant term."""
        cdef const Definition* definition = self.definitions + self.objective
        return definition.number if definition.op == Op.LINEAR else 0.0

    def composite(self, candidates):
        """Those of some columns that have a product in them, or a nonlinear operation on another."""
        cdef Arena arena = Arena()
        cdef int* depths = arena.ints(self.size)
        cdef int j, argument
        for j in range(self.size):
            for argument in self.definitions[j].arguments[:self.definitions[j].count]:
                depths[j] = max(depths[j], depths[argument])
            depths[j] += (self.definitions[j].op >= Op.MULTIPLY) + (self.definitions[j].op == Op.MULTIPLY)
        return [j for j in candidates if depths[self.graph.check(j)] > 1]

    def objective_at(self, variables):
        return self.columns_at(variables)[self.objective]

    cdef object columns_at(self, variables):
        """The values of all columns at some primal variables. Those with other multipliers are NaN."""
        cdef object values = new_doubles(NULL, self.size)
        cdef double* z = doubles_of(values)
        cdef int j
        variables = at_least(variables, self.primal_count)
        copy(self.primal_count, doubles_of(variables), z)
        for j in range(self.primal_count, self.size):
            z[j] = NAN if j < self.variable_count else self.value(j, z)
        return values

    def loosen(self, variables):
        """Widen the bounds, the linear rows and the leader's beyond a certified point's violations.

        Equations that contradict each other in their last digits would otherwise make any such point optimal.
        """
        cdef object values = self.columns_at(variables)
        cdef Interval* own
        cdef double value, violation
        cdef int k
        for k in range(self.primal_count):
            own, value = self.bounds + k, doubles_of(values)[k]
            own[0] = Interval(min(own.low, 2 * value - own.low), max(own.high, 2 * value - own.high))
        for k in range(self.row_count):
            own, violation = self.bounds + self.rows[k], 2 * doubles_of(values)[self.rows[k]]
            if k < self.leader_row_count or self.is_linear(self.rows[k]):
                own.high = max(own.high, fabs(violation) if self.equalities[k] else violation)
                own.low = min(own.low, -fabs(violation))

    cdef bint is_linear(self, int column) noexcept:
        cdef int argument
        if self.definitions[column].op != Op.LINEAR:
            return column < self.variable_count
        for argument in self.definitions[column].arguments[:self.definitions[column].count]:
            if argument >= self.variable_count:
                return False
        return True

    def box(self):
        """The lower and upper bounds that the constraints state."""
        ends = new_doubles(<double*> self.bounds, 2 * self.size)
        return ends[::2], ends[1::2]


cdef inline int last_argument(const Definition* definition) noexcept nogil:
    return definition.arguments[definition.count - 1]


cdef inline Interval limits_of(const Definition* row, bint is_equality) noexcept nogil:
    """The values of its one argument at which a row holds."""
    cdef double limit = 0.0 - row.number / row.weights[0]
    if is_equality:
        return Interval(limit, limit)
    return Interval(-INFINITY, limit) if row.weights[0] > 0 else Interval(limit, INFINITY)


cdef inline Interval* new_intervals(Arena arena, size_t count) except NULL:
    return <Interval*> arena.take(count, sizeof(Interval))
