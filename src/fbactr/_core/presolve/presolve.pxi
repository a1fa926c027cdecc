"""Presolve: removes redundant rows from each level, and derives bounds on the variables.

Parallel rows are found by hashing, after Achterberg, Bixby, Gu, Rothberg and Weninger (2020). A row is
``factor * (direction - limit)``, where the direction is a linear form whose first weight is 1, so comparing
parallel rows is comparing their limits. Bounds are tightened by minimal activities (Savelsbergh, 1994).
"""

from collections import namedtuple

cimport cython
from libc.math cimport INFINITY, fabs, floor, isfinite, log
from libc.stdint cimport int64_t, uint64_t

from fbactr._core.base cimport (
    Arena, DoubleList, IntList, as_ints, copy, doubles_of, ints_of, new_doubles, new_flags, new_ints, size_of,
    sort_ints,
)
from fbactr._core.graph cimport Graph, Node, Op, arguments_of, weights_of

# Every form may expand this many terms; beyond that it draws on a budget of a few passes over the graph.
cdef int FREE_TERMS = 32
cdef int BUDGET_PASSES = 4
cdef int MIN_BUDGET = 4096
# A weight this small, relative to the weights that were added into it, is the rounding error of zero.
cdef double CANCELLATION_TOL = 1e-15
# Weights or limits that agree to this relative error are the same.
cdef double EQUALITY_TOL = 1e-13
# But limits whose rows would differ by more than this are the same only within a few roundings.
cdef double MAX_ROW_ERROR = 1e-8, LIMIT_ROUNDING = 1e-15
# Infeasibility ends the solve, so it must be far larger than any rounding error.
cdef double FEASIBILITY_TOL = 1e-9
# The least size of a limit, for constants that cancelled before they reached the graph: 0.1 + 0.2 - 0.3.
cdef double CANCELLED_SIZE = 0.01
cdef double FINGERPRINT_CELL = 1e-10
cdef int PROPAGATION_ROUNDS = 6
cdef uint64_t HASH_FACTOR = 0x9E3779B97F4A7C15ULL


@cython.final
cdef class LinearForms:
    """Flattens nodes into canonical linear forms: an offset plus weighted atoms, sorted and each once.

    An atom is an input or a nonlinear node. A sum that many forms share is left as an atom once expanding
    it again would cost more than a few passes over the graph, so all forms together take about linear time.
    This object holds their atoms and weights. The graph must not grow meanwhile.
    """

    def __cinit__(self, Graph graph not None):
        self.graph, self.arena = graph, Arena()
        self.atoms, self.weights, self.heap = IntList(), DoubleList(), IntList()
        self.total, self.abs_sum = self.arena.doubles(graph.size), self.arena.doubles(graph.size)
        self.budget = BUDGET_PASSES * <long long> graph.arguments.size + MIN_BUDGET

    cdef int add(self, int node, double weight) except -1:
        """Add a term. Sums wait in a heap, so that each is expanded once, after all that use it."""
        cdef int slot = self.heap.size
        if weight == 0:
            return 0
        if self.abs_sum[node] == 0:
            if self.graph.nodes[node].op == Op.LINEAR or self.graph.nodes[node].op == Op.CONSTANT:
                self.heap.push(node)
                while slot > 0 and self.heap.data[(slot - 1) // 2] < node:
                    self.heap.data[slot] = self.heap.data[(slot - 1) // 2]
                    slot = (slot - 1) // 2
                self.heap.data[slot] = node
            else:
                self.atoms.push(node)
        self.total[node] += weight
        self.abs_sum[node] += fabs(weight)
        return 0

    cdef int pop_largest(self) noexcept:
        cdef int* heap = self.heap.data
        cdef int largest = heap[0], slot = 0, child = 1, size = self.heap.size - 1
        while child < size:
            child += child + 1 < size and heap[child + 1] > heap[child]
            if heap[child] < heap[size]:
                break
            heap[slot], slot, child = heap[child], child, 2 * child + 1
        heap[slot], self.heap.size = heap[size], size
        return largest

    cdef int flatten(self, int node, LinearForm* form) except -1:
        """Write the form of the node, plus any terms added since the last form."""
        cdef long long allowance = self.budget + FREE_TERMS
        cdef int k, kept
        cdef double weight
        cdef Node* record
        form.start, form.offset, form.offset_norm = self.weights.size, 0, 0
        self.add(node, 1)
        while self.heap.size:
            node = self.pop_largest()
            record, weight = &self.graph.nodes[node], self.total[node]
            if record.count > allowance:
                self.atoms.push(node)
                continue
            allowance -= record.count
            form.offset += weight * record.number
            form.offset_norm += fabs(weight * record.number)
            self.total[node] = self.abs_sum[node] = 0
            for k in range(record.count):
                self.add(arguments_of(self.graph, node)[k], weight * weights_of(self.graph, node)[k])
        self.budget = min(self.budget, allowance)

        sort_ints(self.atoms.data + form.start, self.atoms.size - form.start)
        kept = form.start
        for k in range(form.start, self.atoms.size):
            node = self.atoms.data[k]
            if not fabs(self.total[node]) <= CANCELLATION_TOL * self.abs_sum[node] < INFINITY:
                self.atoms.data[kept] = node
                self.weights.push(self.total[node])
                kept += 1
            self.total[node] = self.abs_sum[node] = 0
        self.atoms.size, form.count = kept, kept - form.start
        return 0


cdef enum:
    NONE = -1
    LEADER = 0

Presolved = namedtuple(
    "Presolved", "owner equality partner ratio lower upper box_lower box_upper contradiction", module=__name__
)


cdef struct Row:
    LinearForm form
    int level  # the level that states it, or the leader once it has moved there
    int direction  # the first row parallel to it; NONE if it is constant or not finite
    double factor, limit, least_size
    uint64_t key
    bint equality, dual_used


cdef struct Tightest:
    # The rows with the lowest upper and the highest lower limit, among some of one direction.
    int upper, lower


cdef struct Box:
    double* lower
    double* upper


def presolve(Graph graph not None, int variable_count, levels, bint literal=False):
    """Simplify the rows of ``levels``, the leader and then the followers, numbered in that order.

    The result has, for each row: ``owner``, the level that keeps it or -1; ``equality``; and, for an
    inequality that became an equality, the dropped ``partner``, which is ``-ratio`` times it. For each
    variable: ``lower`` and ``upper``, stated by its own level, and ``box_lower`` and ``box_upper``, implied
    by the linear rows of all levels; neither interval is ever empty. ``contradiction`` is a row that cannot
    hold, or -1; rows that contradict each other are kept. Limits that are all but 0 count as equal, unless
    they are to be taken as ``literal``.
    """
    cdef Presolver work = Presolver(graph, variable_count, levels)
    work.find_directions(0 if literal else CANCELLED_SIZE)
    work.move_rows_to_leader()
    work.drop_constant_rows()
    work.find_crossed_rows()
    work.reduce_levels()
    return Presolved(
        work.owner, work.kept_equalities(), work.partner, work.ratio, *work.bounds(), work.contradiction
    )


@cython.final
cdef class Presolver:
    """The state of ``presolve``: every row as a linear form, grouped by direction."""

    cdef Graph graph
    cdef LinearForms forms
    cdef Arena arena
    cdef Row* rows
    cdef Tightest* tightest  # by direction
    cdef int* variable_level
    cdef int* first_row  # by level
    cdef int count, variable_count, level_count, contradiction
    cdef object owner, partner, ratio

    def __cinit__(self, Graph graph, int variable_count, levels):
        cdef int index
        if not 0 <= variable_count <= graph.input_count:
            raise ValueError(f"the graph has {graph.input_count} inputs, not {variable_count} variables")
        self.graph, self.forms, self.arena = graph, LinearForms(graph), Arena()
        self.variable_count, self.level_count, self.contradiction = variable_count, len(levels), NONE
        self.count = sum([len(level.rows) for level in levels])
        self.rows = <Row*> self.arena.take(self.count, sizeof(Row))
        self.tightest = <Tightest*> self.arena.take(self.count, sizeof(Tightest))
        self.variable_level = self.arena.ints(variable_count)
        self.first_row = self.arena.ints(self.level_count + 1)
        self.owner, self.partner = new_ints(NULL, self.count), new_ints(NULL, self.count)
        self.ratio = new_doubles(NULL, self.count)
        for index in range(self.level_count):
            self.read_level(index, levels[index])

    cdef int read_level(self, int index, level) except -1:
        cdef object nodes = as_ints(level.rows), equalities = as_ints(level.equalities)
        cdef object dual_used = equalities if index == LEADER else as_ints(level.dual_used)
        cdef int i, first = level.first, last = level.last, start = self.first_row[index]
        cdef Row* row
        if not size_of(nodes) == size_of(equalities) == size_of(dual_used) <= self.count - start:
            raise ValueError(f"the rows, equalities and dual_used flags of level {index} differ in length")
        if not 0 <= first <= last <= self.variable_count:
            raise ValueError(f"level {index} owns indices outside the {self.variable_count} variables")
        for i in range(first, last):
            self.variable_level[i] = index
        for i in range(size_of(nodes)):
            row = &self.rows[start + i]
            self.forms.flatten(self.graph.check(ints_of(nodes)[i]), &row.form)
            row.level, row.equality = index, ints_of(equalities)[i]
            row.dual_used = index != LEADER and ints_of(dual_used)[i]
            ints_of(self.owner)[start + i], ints_of(self.partner)[start + i] = index, NONE
        self.first_row[index + 1] = start + size_of(nodes)
        return 0

    cdef int find_directions(self, double least_size) except -1:
        """Hash each row by its atoms and by a rounded fingerprint of the ratios of its weights."""
        cdef size_t size = 2 * <size_t> self.count + 1, slot = 0
        cdef int* table = self.arena.ints(size)
        cdef int i, side
        cdef uint64_t pattern = 0
        cdef double fingerprint
        cdef Row* row
        for i in range(self.count):
            row = &self.rows[i]
            row.direction = NONE
            if row.form.count == 0:
                continue
            row.factor = self.forms.weights.data[row.form.start]
            row.limit, row.least_size = -row.form.offset / row.factor + 0.0, least_size
            fingerprint = self.fingerprint(row, &pattern)
            if not isfinite(fingerprint + row.limit + row.factor):
                continue
            # Rounding may have put a parallel row in the next cell, so both sides are looked up.
            for side in (-2, 2, 0):
                row.key = <int64_t> floor((fingerprint + side * EQUALITY_TOL) / FINGERPRINT_CELL + 0.5)
                row.key = (row.key + pattern) * HASH_FACTOR
                slot = (row.key >> 32) * size >> 32
                while table[slot] and not self.parallel(row, &self.rows[table[slot] - 1]):
                    slot = slot + 1 if slot + 1 < size else 0
                if table[slot]:
                    break
            else:
                table[slot] = i + 1
            row.direction = table[slot] - 1
        return 0

    cdef double fingerprint(self, Row* row, uint64_t* pattern) noexcept:
        cdef double total = 0, weight
        cdef int k
        pattern[0] = 0
        for k in range(row.form.start, row.form.start + row.form.count):
            weight = self.forms.weights.data[k] / row.factor
            pattern[0] += 2 * <uint64_t> self.forms.atoms.data[k] + 1 + (weight < 0)
            pattern[0] *= HASH_FACTOR
            pattern[0] ^= pattern[0] >> 31
            if fabs(weight) != 1:
                total += log(fabs(weight)) * (1 + (pattern[0] & 1023)) / 1024
        return total / row.form.count

    cdef bint parallel(self, Row* a, Row* b) noexcept:
        cdef int* atoms = self.forms.atoms.data
        cdef double* weights = self.forms.weights.data
        cdef double weight
        cdef int k
        if a.key != b.key or a.form.count != b.form.count:
            return False
        for k in range(a.form.count):
            weight = weights[a.form.start + k] / a.factor
            if atoms[a.form.start + k] != atoms[b.form.start + k]:
                return False
            if fabs(weight - weights[b.form.start + k] / b.factor) > EQUALITY_TOL * fabs(weight):
                return False
        return True

    cdef int move_rows_to_leader(self) except -1:
        """Give the leader each follower row that has none of that follower's variables."""
        # One bit for each of 64 followers at a time: whether the node depends on its variables.
        cdef uint64_t* uses = <uint64_t*> self.arena.take(self.graph.size, sizeof(uint64_t))
        cdef uint64_t used
        cdef int first, node, i, k
        cdef Row* row
        for first in range(1, self.level_count, 64):
            for node in range(self.graph.size):
                used = 0
                if node < self.variable_count and first <= self.variable_level[node] < first + 64:
                    used = 1ULL << (self.variable_level[node] - first)
                for k in range(self.graph.nodes[node].count):
                    used |= uses[arguments_of(self.graph, node)[k]]
                uses[node] = used
            for i in range(self.first_row[first], self.first_row[min(first + 64, self.level_count)]):
                row, used = &self.rows[i], 0
                for k in range(row.form.start, row.form.start + row.form.count):
                    used |= uses[self.forms.atoms.data[k]]
                if not row.dual_used and not used >> (row.level - first) & 1:
                    row.level = ints_of(self.owner)[i] = LEADER
        return 0

    cdef void mark_infeasible(self, int row) noexcept:
        if self.contradiction == NONE:
            self.contradiction = row

    cdef void drop_constant_rows(self) noexcept:
        cdef int i
        cdef double excess
        cdef Row* row
        for i in range(self.count):
            row = &self.rows[i]
            if row.form.count == 0 or fabs(row.form.offset) == INFINITY:
                excess = fabs(row.form.offset) if row.equality else row.form.offset
                if excess == INFINITY or not excess <= FEASIBILITY_TOL * max(1.0, row.form.offset_norm):
                    self.mark_infeasible(i)
                elif not row.dual_used:
                    ints_of(self.owner)[i] = NONE

    cdef void clear_tightest(self, int first, int last) noexcept:
        cdef int i
        for i in range(first, last):
            if self.rows[i].direction != NONE:
                self.tightest[self.rows[i].direction] = Tightest(NONE, NONE)

    cdef void update_tightest(self, int i) noexcept:
        cdef Row* row = &self.rows[i]
        cdef Tightest* best = &self.tightest[row.direction]
        if limits_above(row) and (best.upper == NONE or tighter(row, &self.rows[best.upper], 1)):
            best.upper = i
        if limits_below(row) and (best.lower == NONE or tighter(row, &self.rows[best.lower], -1)):
            best.lower = i

    cdef bint crossed(self, Tightest* best) noexcept:
        if best.upper == NONE or best.lower == NONE:
            return False
        cdef Row* upper = &self.rows[best.upper]
        cdef Row* lower = &self.rows[best.lower]
        return lower.limit - upper.limit > FEASIBILITY_TOL * max(limit_scale(upper), limit_scale(lower), 1.0)

    cdef void find_crossed_rows(self) noexcept:
        cdef int i
        self.clear_tightest(0, self.count)
        for i in range(self.count):
            if self.rows[i].direction != NONE:
                self.update_tightest(i)
                if self.crossed(&self.tightest[self.rows[i].direction]):
                    self.mark_infeasible(i)

    cdef void reduce_levels(self) noexcept:
        cdef int i, level
        for level in range(1, self.level_count):
            self.reduce(level, self.first_row[level], self.first_row[level + 1])
        # The leader's choice satisfies the followers' rows; a follower's ignores the leader's.
        self.clear_tightest(0, self.count)
        for i in range(self.count):
            if ints_of(self.owner)[i] > LEADER and self.rows[i].direction != NONE:
                self.update_tightest(i)
        for i in range(self.count):
            if self.may_drop(i, LEADER) and self.implied(&self.rows[i]):
                ints_of(self.owner)[i] = NONE
        self.reduce(LEADER, 0, self.count)

    cdef bint may_drop(self, int i, int level) noexcept:
        cdef Row* row = &self.rows[i]
        return ints_of(self.owner)[i] == level and row.direction != NONE and not row.dual_used

    cdef bint implied(self, Row* row) noexcept:
        cdef Tightest* best = &self.tightest[row.direction]
        if limits_above(row) and (best.upper == NONE or compare_limits(row, &self.rows[best.upper]) < 0):
            return False
        if limits_below(row) and (best.lower == NONE or compare_limits(row, &self.rows[best.lower]) > 0):
            return False
        return True

    cdef void reduce(self, int level, int first, int last) noexcept:
        """Keep the level's tightest row on each side of each direction, or one equality if they meet."""
        cdef int i, kept, other
        cdef Tightest* best
        self.clear_tightest(first, last)
        for i in range(first, last):
            if self.may_drop(i, level):
                self.update_tightest(i)
        for i in range(first, last):
            if not self.may_drop(i, level):
                continue
            best = &self.tightest[self.rows[i].direction]
            if i != best.upper and i != best.lower:
                ints_of(self.owner)[i] = NONE
            elif best.upper != best.lower and i == min(best.upper, best.lower) and not self.crossed(best):
                if compare_limits(&self.rows[best.upper], &self.rows[best.lower]) > 0:
                    continue
                kept, other = i, max(best.upper, best.lower)
                if self.rows[other].equality and not self.rows[kept].equality:
                    kept, other = other, kept
                ints_of(self.owner)[other] = NONE
                if not self.rows[kept].equality:
                    ints_of(self.partner)[kept] = other
                    doubles_of(self.ratio)[kept] = -self.rows[other].factor / self.rows[kept].factor

    cdef object kept_equalities(self):
        cdef char* flags = <char*> self.arena.take(self.count, 1)
        cdef int i
        for i in range(self.count):
            if ints_of(self.owner)[i] != NONE and (self.rows[i].equality or ints_of(self.partner)[i] != NONE):
                flags[i] = True
        return new_flags(flags, self.count)

    cdef tuple bounds(self):
        cdef int i, index, _, count = self.variable_count
        cdef Box known = Box(self.arena.doubles(count), self.arena.doubles(count))
        cdef Box box = Box(self.arena.doubles(count), self.arena.doubles(count))
        cdef Row* row
        cdef bint moved
        for index in range(count):
            box.lower[index] = known.lower[index] = -INFINITY
            box.upper[index] = known.upper[index] = INFINITY
        for i in range(self.count):
            row = &self.rows[i]
            if row.form.count == 1 and self.is_linear(row):
                if row.level == self.variable_level[self.forms.atoms.data[row.form.start]]:
                    self.propagate(row, known, box)
        lower, upper = new_doubles(box.lower, count), new_doubles(box.upper, count)
        for _ in range(PROPAGATION_ROUNDS):
            # A round reads only the round before, so that the order of the rows does not matter.
            copy(count, box.lower, known.lower)
            copy(count, box.upper, known.upper)
            moved = False
            for i in range(self.count):
                if self.is_linear(&self.rows[i]):
                    moved |= self.propagate(&self.rows[i], known, box)
            if not moved:
                break
        return lower, upper, new_doubles(box.lower, count), new_doubles(box.upper, count)

    cdef bint is_linear(self, Row* row) noexcept:
        """Whether every atom is a variable; the last is the largest."""
        if row.direction == NONE:
            return False
        return self.forms.atoms.data[row.form.start + row.form.count - 1] < self.variable_count

    cdef bint propagate(self, Row* row, Box known, Box box) noexcept:
        cdef bint moved = tighten(self.forms, &row.form, 1, known, box)
        return moved | (row.equality and tighten(self.forms, &row.form, -1, known, box))


cdef bint tighten(LinearForms forms, const LinearForm* form, int sign, Box known, Box box) noexcept:
    """Tighten the box by ``sign * form <= 0`` over ``known``, never crossing it; say if it changed."""
    cdef const int* variables = forms.atoms.data + form.start
    cdef const double* weights = forms.weights.data + form.start
    cdef double activity = sign * form.offset, weight, end, bound
    cdef int j, k, unbounded = -1
    cdef bint moved = False
    for k in range(form.count):
        weight, j = sign * weights[k], variables[k]
        end = known.lower[j] if weight > 0 else known.upper[j]
        if isfinite(end) and form.count > 1:
            activity += weight * end
        elif unbounded == -1:
            unbounded = k
        else:
            return False
    for k in range(form.count):
        if unbounded != -1 and k != unbounded:
            continue
        weight, j = sign * weights[k], variables[k]
        end = 0 if k == unbounded else known.lower[j] if weight > 0 else known.upper[j]
        bound = end - activity / weight
        if not isfinite(bound):
            continue
        bound = min(max(bound, box.lower[j]), box.upper[j])
        if weight > 0:
            moved, box.upper[j] = moved or bound < box.upper[j], bound
        else:
            moved, box.lower[j] = moved or bound > box.lower[j], bound
    return moved


cdef inline bint limits_above(Row* row) noexcept:
    return row.equality or row.factor > 0


cdef inline bint limits_below(Row* row) noexcept:
    return row.equality or row.factor < 0


cdef inline double limit_scale(Row* row) noexcept:
    return row.form.offset_norm / fabs(row.factor)


cdef inline int compare_limits(Row* a, Row* b) noexcept:
    """The sign of a's limit minus b's; zero within rounding."""
    cdef double factor = max(fabs(a.factor), fabs(b.factor))
    cdef double scale = max(limit_scale(a), limit_scale(b), a.least_size / max(factor, 1.0))
    cdef double tolerance = max(min(EQUALITY_TOL * scale, MAX_ROW_ERROR / factor), LIMIT_ROUNDING * scale)
    return (a.limit - b.limit > tolerance) - (b.limit - a.limit > tolerance)


cdef inline bint tighter(Row* a, Row* b, int side) noexcept:
    """Whether a limits from above (side 1) or below (-1) more than b does. An equality wins a tie."""
    cdef int order = side * compare_limits(a, b)
    return order < 0 or order == 0 and a.equality and not b.equality
