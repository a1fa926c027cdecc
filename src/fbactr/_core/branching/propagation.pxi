"""Feasibility-based bound tightening: interval propagation through each definition, forward and backward.

That is the constraint propagation of Schichl and Neumaier (2005) on a directed acyclic graph.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, ceil, fabs, floor, isfinite
from libc.string cimport memcpy, memset

from fbactr._core.base cimport Arena
from fbactr._core.graph cimport Op, value_of
from fbactr._core.intervals cimport (
    Interval, enclose, intersect, is_continuous, is_empty, is_point, preimage, touches_edge, width_of,
)
# Uses domain: DATA_ROUNDINGS; factorable: Definition, Factorable, last_argument, new_intervals; node: Node;
#   options: TOLERANCE; pool: Entry; program: Bound

cdef double LEAST_BOUND = 1e-30, GREATEST_BOUND = 1e100  # in size, so that nothing underflows or overflows
# The shares of a range, or of its end's size if that is less, from which a change is made and is passed on.
cdef double NOTICEABLE = 1e-3, SIGNIFICANT = 0.03
cdef double FARTHEST_END = 1e4  # in its scales, to which a variable is pushed along a range without end
cdef int MAX_SWEEPS = 12
cdef double TERM_WORK = 0.02, OPERATION_WORK = 0.05


@cython.final
cdef class Propagator:
    """The ``ranges`` of a factorable program's columns at a node, among the points below the cutoff.

    After ``propagate`` they are the domain's box. Only the definitions whose columns have changed since they
    were last looked at are revised, so going to a nearby node costs little.
    """

    cdef readonly Factorable model
    cdef Node node
    cdef Arena arena
    cdef Interval* ranges
    cdef Interval* saved_ranges
    cdef Interval* partial_sums
    cdef long long* changed  # by column, on the ``clock``
    cdef long long* revised
    cdef long long clock
    cdef char* is_exempt  # by column: it is below an edge that the box touches
    cdef double steps
    cdef bint has_diverged

    def __cinit__(self, Factorable model not None, Node node not None):
        cdef int j
        if node.program.size != model.size:
            raise ValueError("the program has other columns")
        self.model, self.node, self.arena, self.clock = model, node, Arena(), 1
        self.ranges = new_intervals(self.arena, model.size)
        self.saved_ranges = new_intervals(self.arena, model.size)
        self.partial_sums = new_intervals(self.arena, model.graph.arguments.size + model.size + 1)
        self.changed = <long long*> self.arena.take(model.size, sizeof(long long))
        self.revised = <long long*> self.arena.take(model.size, sizeof(long long))
        self.is_exempt = <char*> self.arena.take(model.size, 1)
        for j in range(model.size):
            self.changed[j] = 1

    cdef int propagate(self) except -1 nogil:
        """Tighten the domain. False if it has no point below the cutoff."""
        self.load()
        cdef Interval better = Interval(-INFINITY, self.node.incumbent.cutoff)
        return self.narrow(self.model.objective, better) and self.settle()

    cdef void load(self) noexcept nogil:
        cdef const double* box = self.node.domain.box
        cdef int j
        self.clock += 1
        for j in range(self.model.size):
            if self.ranges[j].low != box[2 * j] or self.ranges[j].high != -box[2 * j + 1]:
                self.ranges[j], self.changed[j] = Interval(box[2 * j], -box[2 * j + 1]), self.clock

    cdef int settle(self) except -1 nogil:
        """Propagate what has been narrowed, and give the domain the result."""
        cdef int j
        cdef bint is_feasible = not self.node.domain.is_empty and self.iterate()
        self.node.budget.work += self.steps + 0.004 * self.model.size
        self.steps = 0
        for j in range(self.model.size if is_feasible else 0):
            self.node.domain.impose(Bound(2 * j, self.ranges[j].low))
            self.node.domain.impose(Bound(2 * j + 1, -self.ranges[j].high))
        return is_feasible

    cdef bint iterate(self) noexcept nogil:
        """Sweep towards a fixed point. If ranges chase each other to infinity, sweep only once.

        That proves nothing, and the LP can still judge a box that is near, where nothing overflows.
        """
        cdef int j
        memcpy(self.saved_ranges, self.ranges, self.model.size * sizeof(Interval))
        self.has_diverged = False
        if not self.sweeps(MAX_SWEEPS):
            return False
        if not self.has_diverged:
            return True
        self.clock += 1
        for j in range(self.model.size):
            self.ranges[j], self.changed[j] = self.saved_ranges[j], self.clock
        return self.sweeps(1)

    cdef bint sweeps(self, int count) noexcept nogil:
        cdef int sweep, k, j, size = self.model.size
        cdef long long before
        for sweep in range(count):
            before = self.clock
            if not (self.narrow_pairs() and self.narrow_stationarity() and self.narrow_cuts()):
                return False
            for k in range(size):
                j = size - 1 - k if sweep & 1 else k
                if self.is_stale(j):
                    if not self.revise(j):
                        return False
                    self.revised[j] = self.clock
            self.steps += 0.003 * size
            if self.clock == before:
                break
        return True

    cdef inline bint is_stale(self, int column) noexcept nogil:
        cdef const Definition* definition = self.model.definitions + column
        cdef int argument
        for argument in definition.arguments[:definition.count]:
            if self.changed[argument] > self.revised[column]:
                return True
        return self.changed[column] > self.revised[column]

    cdef inline bint narrow(self, int column, Interval limits) noexcept nogil:
        """Intersect a range with some limits. False if nothing is left."""
        cdef Interval* own = self.ranges + column
        cdef double far
        if limits.low > own.low:
            limits.low = moderate(limits.low)
        if limits.high < own.high:
            limits.high = -moderate(-limits.high)
        if column < self.model.variable_count and width_of(intersect(own[0], limits)) == INFINITY:
            far = FARTHEST_END * self.model.scales[column]
            self.has_diverged |= limits.low > max(far, own.low) or limits.high < min(-far, own.high)
            limits = Interval(min(limits.low, far), max(limits.high, -far))
        if self.model.is_integer[column]:
            limits = Interval(ceil(limits.low - TOLERANCE), floor(limits.high + TOLERANCE))
        if limits.low > own.high or limits.high < own.low or limits.low > limits.high:
            return False
        cdef double width = width_of(own[0]), raised = gain(own.low, limits.low, width)
        cdef double lowered = gain(-own.high, -limits.high, width)
        if raised > NOTICEABLE:
            own.low = limits.low
        if lowered > NOTICEABLE:
            own.high = limits.high
        if max(raised, lowered) > SIGNIFICANT:
            self.clock += 1
            self.changed[column] = self.clock
        return True

    cdef bint revise(self, int column) noexcept nogil:
        cdef const Definition* definition = self.model.definitions + column
        if definition.op == Op.LINEAR:
            return self.revise_sum(column, definition)
        if definition.op < Op.LINEAR:
            return self.narrow(column, self.ranges[column])  # which rounds an integer's bounds
        cdef int op = definition.op, first = definition.arguments[0], second = last_argument(definition)
        cdef Interval a = self.ranges[first], b = self.ranges[second]
        self.steps += OPERATION_WORK
        if op == Op.SIGN:
            return self.revise_sign(column, first)
        if self.is_free(column):
            return True
        if is_point(a) and is_point(b) and not isfinite(value_of(op, a.low, b.low)):
            return is_continuous(op, a, b)  # so it has only overflowed
        if not self.narrow(column, enclose(op, a, b)):
            return False
        if not self.narrow(first, preimage(op, a, b, self.ranges[column])):
            return False
        if op == Op.MULTIPLY or op == Op.MAXIMUM or op == Op.LOGADDEXP:
            return self.narrow(second, preimage(op, b, self.ranges[first], self.ranges[column]))
        return op != Op.REL_ENTR or self.narrow(second, Interval(0, INFINITY))

    cdef bint revise_sign(self, int column, int argument) noexcept nogil:
        """At zero a sign has any value from −1 to 1, as the subgradient of a kink has."""
        cdef Interval a = self.ranges[argument]
        if not self.narrow(column, Interval(1 if a.low > 0 else -1, -1 if a.high < 0 else 1)):
            return False
        a = self.ranges[column]
        return self.narrow(argument, Interval(0 if a.low > -1 else -INFINITY, 0 if a.high < 1 else INFINITY))

    cdef bint revise_sum(self, int column, const Definition* definition) noexcept nogil:
        """Each term is widened by some roundings, which covers those of the sum and of its data."""
        cdef double error = (definition.count + DATA_ROUNDINGS) * DBL_EPSILON
        cdef Interval* before = self.partial_sums
        cdef Interval term, rest
        cdef int k
        self.steps += TERM_WORK * (1 + definition.count)
        before[0] = widened(1, Interval(definition.number, definition.number), error)
        for k in range(definition.count):
            term = widened(definition.weights[k], self.ranges[definition.arguments[k]], error)
            before[k + 1] = Interval(before[k].low + term.low, before[k].high + term.high)
        term = before[definition.count]
        if not self.narrow(column, term):
            return False
        rest = self.ranges[column]
        if rest.low <= term.low and term.high <= rest.high:
            return True
        rest = widened(1, rest, error)
        for k in range(definition.count - 1, -1, -1):
            term = Interval(rest.low - before[k].high, rest.high - before[k].low)
            term = widened(1 / definition.weights[k], term, 2 * DBL_EPSILON)
            if not self.narrow(definition.arguments[k], term):
                return False
            term = widened(definition.weights[k], self.ranges[definition.arguments[k]], error)
            rest = Interval(rest.low - term.high, rest.high - term.low)
        return True

    cdef bint narrow_pairs(self) noexcept nogil:
        """Each operand is at most 0. One that is below 0 makes its partner 0."""
        cdef const Bound* operands = self.node.program.operands
        cdef int k
        for k in range(self.node.program.operand_count):
            if self.ranges[operands[k].end >> 1].high < 0:
                if not self.narrow(operands[k ^ 1].end >> 1, Interval(0, INFINITY)):
                    return False
        return True

    cdef bint narrow_stationarity(self) noexcept nogil:
        cdef const Definition* definition
        cdef int j, k
        if not self.model.edge_count:
            return True
        memset(self.is_exempt, 0, self.model.size)
        for j in self.model.edges[:self.model.edge_count]:
            self.is_exempt[j] = self.is_at_edge(j)
        for j in range(self.model.size - 1, -1, -1):
            definition = self.model.definitions + j
            for k in definition.arguments[:definition.count if self.is_exempt[j] else 0]:
                self.is_exempt[k] = True
        for k in range(self.model.stationarity_count):
            if not self.is_exempt[self.model.stationary[k]]:
                if not self.narrow(self.model.stationarity[k], Interval(0, 0)):
                    return False
        return True

    cdef inline bint is_at_edge(self, int column) noexcept nogil:
        cdef const Definition* definition = self.model.definitions + column
        if definition.op < Op.MULTIPLY:
            return False
        cdef int first = definition.arguments[0], second = last_argument(definition)
        return touches_edge(definition.op, self.ranges[first], self.ranges[second])

    cdef inline bint is_free(self, int column) noexcept nogil:
        """Whether an operation that only a derivative has may be undefined in the box."""
        cdef const Definition* definition = self.model.definitions + column
        cdef int first = definition.arguments[0], second = last_argument(definition)
        if not self.model.is_partial[column] or definition.op == Op.SIGN:
            return False
        return not is_continuous(definition.op, self.ranges[first], self.ranges[second])

    cdef bint narrow_cuts(self) noexcept nogil:
        cdef const Entry* entries
        cdef double* before = <double*> self.partial_sums
        cdef Interval term
        cdef double rest, error
        cdef int cut, k, count
        for cut in range(self.node.domain.cuts.count):
            entries, count = self.node.domain.cuts.first(cut), self.node.domain.cuts.records[cut].length
            error, before[0] = (count + DATA_ROUNDINGS) * DBL_EPSILON, 0
            self.steps += TERM_WORK * count
            for k in range(count):
                term = widened(entries[k].value, self.ranges[entries[k].index], error)
                before[k + 1] = before[k] + term.low
            rest = self.node.domain.cuts.records[cut].value
            rest += error * fabs(rest)
            for k in range(count - 1, -1, -1):
                term = widened(1 / entries[k].value, Interval(-INFINITY, rest - before[k]), error)
                if not self.narrow(entries[k].index, term):
                    return False
                rest -= widened(entries[k].value, self.ranges[entries[k].index], error).low
        return True


cdef inline Interval widened(double factor, Interval a, double error) noexcept nogil:
    """An interval times a number other than 0, with each end moved outwards by a share of itself."""
    cdef double low = factor * (a.low if factor > 0 else a.high)
    cdef double high = factor * (a.high if factor > 0 else a.low)
    return Interval(low - error * fabs(low), high + error * fabs(high))


cdef inline double moderate(double low) noexcept nogil:
    """A lower bound that is no higher, and is 0, infinite, or of a size that is safe to compute with."""
    if fabs(low) < LEAST_BOUND:
        return 0 if low >= 0 else -LEAST_BOUND
    return -INFINITY if low < -GREATEST_BOUND else min(low, GREATEST_BOUND)


cdef inline double gain(double before, double after, double width) noexcept nogil:
    """How far a lower bound rises, beside its size or its range's width."""
    if not after > before:
        return 0
    return 1 if before == -INFINITY else (after - before) / min(width, max(fabs(before), fabs(after)))
