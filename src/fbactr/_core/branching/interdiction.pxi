"""Separates interdiction cuts, a generalisation of those of Fischetti, Ljubić, Monaci and Sinnl (2019).

They are for a follower whose rows binary *switches* can only tighten, and that can always restore a row by
lowering its variables. The *loss* from a switch is what it costs to lower a reply until it is feasible again.
If no row has two negative terms that move, the least of several lowered replies is feasible under all their
switches. So the follower's profit is at least that of any reply, less the losses from those that are on.
"""

cimport cython
from libc.math cimport INFINITY, ceil, fabs, floor, rint
from libc.stdlib cimport qsort

from fbactr._core.base cimport Arena, DoubleList, IntList, Sparse, clear, copy, dot, row_dot
# Uses bilevel_free: SPACING_SHARE; node: Handler, Node; options: ROUNDING, TOLERANCE; oracle: Response,
#   ResponseOracle, SOLVER_GAP, doubles_from, size_of_terms, transposed; pool: Entry, NOWHERE; program: Bound,
#   at_least

cdef double TIE = 1e-4  # of an interdicted item's profit still counts, since a maximal reply cuts deeper
cdef int FEW_ITEMS = 500
cdef int LOWERINGS = 8  # for each variable, after which one goes all the way to its bound


@cython.final
cdef class InterdictionCuts(Handler):
    """The cuts of one follower, whose x and then its cost have the values ``factors * z[columns]``.

    If it ``is_projected``, the program has its profit but not its variables, and the cuts are all that bounds
    that. For ``is_alone``, see ``BilevelFreeSets``.
    """

    cdef ResponseOracle oracle
    cdef Arena arena
    cdef Sparse columns, switches  # the transposes of its matrix and of its linking matrix
    cdef int size, count  # of y and of x
    cdef int* own  # the program's columns
    cdef double* factors
    cdef bint is_projected, is_alone, has_base
    cdef double margin  # of the profit
    cdef double* x  # by switch, as are the next
    cdef double* on  # how far it is on
    cdef double* losses
    cdef double* limits  # by row: with all switches off
    cdef double* slacks
    cdef double* base  # by variable: a reply from which greedy ones start,
    cdef double* y
    cdef double* weights  # and the share of the rows that a unit takes
    cdef double* shares
    cdef Entry* items  # the integers with a profit, and the order in which they are taken
    cdef int item_count
    cdef IntList violated, lowered
    cdef DoubleList amounts

    def __init__(
        self, Node node not None, ResponseOracle oracle not None, columns, factors, bint is_projected,
        bint is_alone,
    ):
        cdef Arena arena = Arena()
        cdef const Sparse* matrix = &oracle.matrix
        cdef int i, j, k
        cdef double total
        self.oracle, self.arena, self.is_projected, self.is_alone = oracle, arena, is_projected, is_alone
        self.size, self.count = oracle.size, oracle.link_count
        self.columns, self.switches = transposed(matrix, arena), transposed(&oracle.linking, arena)
        self.own = node.program.columns(at_least(columns, self.count + 1))
        self.factors = doubles_from(factors, self.count + 1, arena)
        self.x, self.on = arena.doubles(self.count), arena.doubles(self.count)
        self.losses = arena.doubles(self.count)
        self.limits, self.slacks = arena.doubles(matrix.rows), arena.doubles(matrix.rows)
        self.base, self.y = arena.doubles(self.size), arena.doubles(self.size)
        self.weights, self.shares = arena.doubles(self.size), arena.doubles(self.size)
        self.items = <Entry*> arena.take(self.size, sizeof(Entry))
        self.violated, self.lowered, self.amounts = IntList(), IntList(), DoubleList()
        self.margin = fabs(self.factors[self.count]) * max(
            SPACING_SHARE * node.program.spacings[self.own[self.count]], 10 * TOLERANCE
        )
        copy(self.size, oracle.lower, self.base)
        self.has_base = True
        for i in range(matrix.rows):
            self.limits[i], total = oracle.limits[i], 0
            for k in range(oracle.linking.starts[i], oracle.linking.starts[i + 1]):
                self.limits[i] -= min(oracle.linking.values[k], 0)
            for k in range(matrix.starts[i], matrix.starts[i + 1]):
                total += fabs(matrix.values[k])
            for k in range(matrix.starts[i], matrix.starts[i + 1]):
                if oracle.linking.starts[i] == oracle.linking.starts[i + 1] and matrix.values[k] > 0:
                    self.weights[matrix.indices[k]] += matrix.values[k] / total
            self.has_base &= row_dot(matrix, i, self.base) <= self.limits[i]
        for j in range(self.size):
            self.has_base &= self.base[j] > -INFINITY
            if oracle.is_integer[j] and oracle.cost[j] < 0:
                self.items[self.item_count].index, self.item_count = j, self.item_count + 1
        for k in range(self.count):
            node.priorities[self.own[k]] = 1
        node.is_response[self.own[self.count]] |= is_projected

    cdef inline bint turns_on(self, int switch) noexcept nogil:
        """Whether it is on at 1."""
        cdef int first = self.switches.starts[switch]
        return first == self.switches.starts[switch + 1] or self.switches.values[first] > 0

    cdef bint read(self, const double* z) noexcept nogil:
        """Take the switches at a point. True if they are integral."""
        cdef bint is_integral = True
        cdef double value
        cdef int k
        for k in range(self.count):
            value = self.factors[k] * z[self.own[k]]
            self.x[k], self.on[k] = rint(value) + 0.0, value if self.turns_on(k) else 1 - value
            is_integral &= fabs(value - self.x[k]) <= TOLERANCE
        return is_integral

    cdef inline double profit(self, const double* z) noexcept nogil:
        return -self.factors[self.count] * z[self.own[self.count]]

    cdef int separate(self, Node node) except -1 nogil:
        """Try a greedy reply."""
        if not (self.has_base and node.settings.greedy_cuts):
            return 0
        self.read(node.point)
        self.start_from(self.base)
        self.fill()
        if self.demand() > self.profit(node.point) + self.margin:
            self.add_cut(node)
        return 0

    cdef int enforce(self, Node node) except -1 nogil:
        if not self.read(node.point) or node.ray != NULL and not self.is_projected:
            return 0
        cdef double profit = self.profit(node.point), least = profit + self.margin
        if node.fractional and not (self.is_projected or self.oracle.is_affordable()):
            return 0
        self.oracle.respond(self.x, -least - SOLVER_GAP * self.oracle.unit)
        cdef const Response* response = self.oracle.response
        if self.is_projected and self.is_alone and self.oracle.is_best() and self.oracle.take_news():
            self.offer_response(node)
        if response.has_reply and -response.value > least and node.may_cut:
            self.start_from(self.oracle.reply)
            self.fill()
            if self.demand() < -response.value - self.margin:
                self.start_from(self.oracle.reply)
                self.demand()
            if self.add_cut(node):
                return 0
        if not self.is_projected:
            return 0
        if response.is_unbounded or response.bound == INFINITY:  # then it is so for every x
            node.has_disjunction = True
        elif not (response.has_reply and response.bound >= -least - SOLVER_GAP * self.oracle.unit):
            self.fix_switches(node)
        return 0

    cdef int offer_response(self, Node node) except -1 nogil:
        cdef int k, column = self.own[self.count]
        cdef double spacing = node.program.spacings[column]
        copy(node.program.size, node.point, node.trial)
        for k in range(self.count):
            node.trial[self.own[k]] = self.x[k] / self.factors[k]
        node.trial[column] = self.oracle.response.value / self.factors[self.count]
        if spacing:
            node.trial[column] = rint(node.trial[column] / spacing) * spacing
        return node.offer_trial()

    cdef int fix_switches(self, Node node) except -1 nogil:
        """For want of a cut, branch until x is fixed. The profit is then at least the reply's."""
        cdef int k, before = node.candidate_count
        cdef double factor = self.factors[self.count], value = self.oracle.response.value
        for k in range(self.count):
            node.split_beside(self.own[k])
        if node.candidate_count > before:
            return 0
        cdef double least = (-value - ROUNDING * fabs(value)) / fabs(factor)
        cdef Bound bound = Bound(2 * self.own[self.count] + (factor > 0), least)
        if -value > self.profit(node.point) + self.margin:
            return node.add_disjunct(bound, bound, bound, False, True)
        node.has_disjunction = node.is_inexact = True
        return 0

    cdef void start_from(self, const double* reply) noexcept nogil:
        cdef int i
        copy(self.size, reply, self.y)
        for i in range(self.oracle.matrix.rows):
            self.slacks[i] = self.limits[i] - row_dot(&self.oracle.matrix, i, self.y)
        self.oracle.budget.work += 0.001 * self.columns.starts[self.size] + 0.003 * self.oracle.matrix.rows

    cdef inline void change(self, int variable, double amount) noexcept nogil:
        cdef int k
        self.y[variable] += amount
        for k in range(self.columns.starts[variable], self.columns.starts[variable + 1]):
            self.slacks[self.columns.indices[k]] -= amount * self.columns.values[k]

    cdef void rank_items(self) noexcept nogil:
        """Sort the items by their profit for their weight, less the share that the switches take."""
        cdef const Sparse* matrix = &self.oracle.matrix
        cdef Entry item
        cdef int i, j, k, row
        clear(self.size, self.shares)
        for i in range(self.count):
            for k in range(self.switches.starts[i], self.switches.starts[i + 1] if self.on[i] > 0 else 0):
                row = self.switches.indices[k]
                for j in matrix.indices[matrix.starts[row]:matrix.starts[row + 1]]:
                    self.shares[j] += self.on[i] / (matrix.starts[row + 1] - matrix.starts[row])
        for i in range(self.item_count):  # an insertion sort, since the order changes little
            j, k = self.items[i].index, i
            item = Entry(j, -self.oracle.cost[j] * max(1 + TIE - self.shares[j], TIE))
            item.value /= self.weights[j] + ROUNDING
            while k > 0 and self.item_count <= FEW_ITEMS and self.items[k - 1].value < item.value:
                self.items[k], k = self.items[k - 1], k - 1
            self.items[k] = item
            self.oracle.budget.work += 0.015 + 0.001 * (i - k)
        if self.item_count > FEW_ITEMS:
            qsort(self.items, self.item_count, sizeof(Entry), by_falling_value)
            self.oracle.budget.work += 0.1 * self.item_count

    cdef void fill(self) noexcept nogil:
        """Fill the reply up, first with the items that are worth most under the switches that are on."""
        cdef double amount, slack
        cdef int i, j, k
        self.rank_items()
        for i in range(self.item_count):
            j = self.items[i].index
            amount = self.oracle.upper[j] - self.y[j]
            for k in range(self.columns.starts[j], self.columns.starts[j + 1]):
                slack = self.slacks[self.columns.indices[k]]
                if self.columns.values[k] > 0 and slack < amount * self.columns.values[k]:
                    amount = floor(slack / self.columns.values[k])
                    if amount <= 0:
                        break
            if 0 < amount < INFINITY:
                self.change(j, amount)

    cdef double demand(self) except? -1 nogil:
        """Find the reply's losses, and return the profit that its cut demands at the point."""
        cdef double total = -dot(self.size, self.oracle.cost, self.y)
        cdef int k
        for k in range(self.count):
            if k % 256 == 255:
                self.oracle.budget.control.halted()
            self.losses[k] = INFINITY if self.oracle.budget.control.halt else self.loss(k)
            total -= self.losses[k] * self.on[k]
        self.oracle.budget.work += 0.015 * self.count
        return total

    cdef double loss(self, int switch) except? -1 nogil:
        cdef const Sparse* matrix = &self.oracle.matrix
        cdef double total = 0, price, least, amount
        cdef int j, k, row, best
        self.violated.size = self.lowered.size = self.amounts.size = 0
        for k in range(self.switches.starts[switch], self.switches.starts[switch + 1]):
            self.slacks[self.switches.indices[k]] -= fabs(self.switches.values[k])
            self.violated.push(self.switches.indices[k])
        while self.violated.size:
            row, best, least = self.violated.data[self.violated.size - 1], NOWHERE, INFINITY
            if self.slacks[row] >= -ROUNDING * (1 + fabs(self.limits[row])):
                self.violated.size -= 1
                continue
            for k in range(matrix.starts[row], matrix.starts[row + 1]):
                j = matrix.indices[k]
                price = max(-self.oracle.cost[j], 0) / matrix.values[k]
                if matrix.values[k] > 0 and self.y[j] > self.oracle.lower[j] and price < least:
                    best, least = k, price
            if best == NOWHERE:
                total = INFINITY
                break
            j, amount = matrix.indices[best], -self.slacks[row] / matrix.values[best]
            amount = ceil(amount - ROUNDING) if self.oracle.is_integer[j] else amount
            if self.lowered.size > LOWERINGS * self.size or not 0 < amount < self.y[j] - self.oracle.lower[j]:
                amount = self.y[j] - self.oracle.lower[j]
            self.lowered.push(j)
            self.amounts.push(self.y[j])
            self.change(j, -amount)
            if amount == self.amounts.data[self.amounts.size - 1] - self.oracle.lower[j]:
                self.y[j] = self.oracle.lower[j]
            total += max(-self.oracle.cost[j], 0) * amount
            for k in range(self.columns.starts[j], self.columns.starts[j + 1]):
                if self.columns.values[k] < 0:
                    self.violated.push(self.columns.indices[k])
        for k in range(self.lowered.size - 1, -1, -1):
            j = self.lowered.data[k]
            self.change(j, self.amounts.data[k] - self.y[j])
            self.y[j] = self.amounts.data[k]
        for k in range(self.switches.starts[switch], self.switches.starts[switch + 1]):
            self.slacks[self.switches.indices[k]] += fabs(self.switches.values[k])
        self.oracle.budget.work += 0.03 * self.lowered.size
        return total

    cdef int add_cut(self, Node node) except -1 nogil:
        """Add the cut of the last ``demand`` to the pool and the LP. False if it cannot be."""
        cdef double unit = fabs(self.factors[self.count]), limit = dot(self.size, self.oracle.cost, self.y)
        cdef double weight
        cdef int k
        if not node.program.spacings[self.own[self.count]]:
            limit += ROUNDING * size_of_terms(self.size, self.oracle.cost, self.y, NULL)
        for k in range(self.count):
            if not self.losses[k] < INFINITY:
                node.pool.truncate(node.pool.count)
                return False
            if self.losses[k]:
                weight = self.losses[k] * self.factors[k] / unit
                node.pool.push(self.own[k], -weight if self.turns_on(k) else weight)
                limit += 0 if self.turns_on(k) else self.losses[k]
        node.pool.push(self.own[self.count], self.factors[self.count] / unit)
        return node.add_from_pool(node.pool.close(limit / unit, NOWHERE))
