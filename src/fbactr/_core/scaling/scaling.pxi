"""A centre and a scale for each variable, which follow the user's choice of origin and units.

The centre is the median of the variable's anchors: the ends of its box, and the points where a row or a
nonlinear node's argument vanishes. The scales come from dimensional analysis: about the centre, the terms
of one sum and its constant have like sizes, and the argument of a function such as exp has size 1.
"""

cimport cython
from libc.math cimport INFINITY, NAN, exp, fabs, isfinite, isnan, log
from libc.stdlib cimport qsort

from fbactr._core.base cimport (
    Arena, DoubleList, as_doubles, as_ints, copy, doubles_of, ints_of, new_doubles, size_of,
)
from fbactr._core.graph cimport Graph, Op, arguments_of

# A bound this far out stands for infinity, so it is no anchor.
cdef double BIG_M = 5e5
# A distance beyond this, or within its inverse, is more likely a safeguard than a feature.
cdef double PLAUSIBLE = 3e4
cdef double LEAST_TRUST = 0.01
# An objective's terms say less than a row's: their weights may be preferences rather than units.
cdef double OBJECTIVE_TRUST = 0.5
# A zero outside the box says how fast a term changes, but the solver never meets it.
cdef double OUTSIDE_TRUST = 0.25
cdef double CANCELLED = 1e-2  # the share of its weights that is left of a difference
cdef double SAME_ANCHOR = 1e-10
cdef double LARGEST_LOG = 30
cdef int ANCHOR_ROUNDS = 3

# This many neighbours that are used alike are taken for entries of one vector. If their quartiles lie
# within ALIKE, their differences are noise in the data, and each is brought within SPREAD of the median.
cdef int SHORTEST_VECTOR = 16
cdef double ALIKE = log(8)
cdef double SPREAD = log(1.5)


def variable_scales(Graph graph not None, functions, inputs, lower, upper, int objective_count=0):
    """The ``centre`` and ``scale`` for which the features of the functions lie at ``|z - centre| ~ scale``.

    ``functions`` are the nodes of the objectives, ``objective_count`` of them, and then of the rows.
    ``inputs`` holds the parameters' values, and NaN elsewhere. ``lower`` and ``upper`` are the box of the
    variables, which are the first inputs. Centres are finite and in the box; scales are finite and positive.
    """
    cdef object nodes = as_ints(functions)
    cdef Scaler work = Scaler(graph, as_doubles(inputs), as_doubles(lower), as_doubles(upper))
    work.sums.collect(ints_of(nodes), size_of(nodes), objective_count)
    centre = work.find_centres()
    work.weigh_sums()
    return centre, work.fit_scales()


@cython.final
cdef class Scaler:
    cdef Graph graph
    cdef Arena arena
    cdef Sums sums
    cdef SizeFit evidence
    cdef object lower, upper
    cdef int count
    cdef NodeState* entries  # a variable's value is its centre, or NaN until it has one
    cdef Size* sizes  # by sum
    cdef Size* atom_sizes  # by node

    def __cinit__(self, Graph graph, object inputs, object lower, object upper):
        cdef int place
        cdef NodeState* entry
        self.count = size_of(lower)
        if not self.count == size_of(upper) <= size_of(inputs) <= graph.input_count:
            raise ValueError("the inputs and the box do not match the graph's inputs in length")
        self.graph, self.lower, self.upper = graph, lower, upper
        self.arena, self.sums, self.evidence = Arena(), Sums(graph, size_of(inputs)), SizeFit(size_of(inputs))
        self.entries = self.sums.entries
        for place in range(size_of(inputs)):
            if graph.nodes[place].op != Op.INPUT:
                raise ValueError("the inputs must be the graph's first nodes")
            entry = &self.entries[place]
            entry.varies = place < self.count or isnan(doubles_of(inputs)[place])
            entry.value = NAN if place < self.count else 0 if entry.varies else doubles_of(inputs)[place]

    cdef object find_centres(self):
        """Each round centres the variables that are the only uncentred term of a row or an argument."""
        cdef object centres = new_doubles(NULL, self.count)
        cdef int place, _
        for _ in range(ANCHOR_ROUNDS):
            self.sums.evaluate()
            if not self.centre_anchored():
                break
        for place in range(self.count):
            if isnan(self.entries[place].value):
                self.entries[place].value = self.clip(place, 0)
            doubles_of(centres)[place] = self.entries[place].value
        self.sums.evaluate()
        return centres

    cdef double clip(self, int place, double value) noexcept:
        cdef double lower = doubles_of(self.lower)[place], upper = doubles_of(self.upper)[place]
        return lower if value < lower < INFINITY else upper if value > upper > -INFINITY else value

    cdef int lone_term(self, Sum* total) noexcept:
        """The index of the sum's only term without a value, if that is a variable; otherwise -1."""
        cdef int k, lone = -1
        for k in range(total.form.start, total.form.start + total.form.count):
            if not isfinite(self.entries[self.sums.forms.atoms.data[k]].value):
                if lone >= 0 or self.sums.forms.atoms.data[k] >= self.count:
                    return -1
                lone = k
        return lone

    cdef int centre_anchored(self) except -1:
        """Centre the variables that have anchors; say whether another round could centre more."""
        cdef int* latest = self.arena.ints(self.count)  # by variable: the last sum that has a zero in it
        cdef int* earlier = self.arena.ints(self.sums.end)
        cdef double* zero = self.arena.doubles(self.sums.end)
        cdef DoubleList anchors = DoubleList(), zeros = DoubleList()
        cdef int i, k, place, centred = 0, left = 0
        cdef double end
        for i in range(1, self.sums.end):
            k = self.lone_term(&self.sums.items[i]) if self.sums.items[i].roles & (ROW | ARGUMENT) else -1
            if k >= 0:
                place = self.sums.forms.atoms.data[k]
                zero[i] = -self.sums.items[i].constant / self.sums.forms.weights.data[k] + 0.0
                if isfinite(zero[i]):
                    earlier[i], latest[place] = latest[place], i
        for place in range(self.count):
            if not isnan(self.entries[place].value):
                continue
            anchors.size, zeros.size, i = 0, 0, latest[place]
            while i:
                if self.sums.items[i].roles & ARGUMENT:
                    zeros.push(zero[i])
                if self.sums.items[i].roles & ARGUMENT or fabs(zero[i]) < BIG_M:
                    anchors.push(self.clip(place, zero[i]))
                i = earlier[i]
            for end in (doubles_of(self.lower)[place], doubles_of(self.upper)[place]):
                if fabs(end) < BIG_M:
                    anchors.push(end)
                elif isfinite(end):
                    zeros.push(end)
            if anchors.size:
                self.centre_on(place, anchors, zeros)
            centred, left = centred + (anchors.size > 0), left + (anchors.size == 0)
        return centred > 0 and left > 0

    cdef int centre_on(self, int place, DoubleList anchors, DoubleList zeros) except -1:
        """Take the median anchor. The other anchors, and ``zeros`` that are not anchors, suggest a scale."""
        cdef int k, count = sort_distinct(anchors)
        cdef double point, centre = anchors.data[(count - 1) // 2] / 2 + anchors.data[count // 2] / 2
        self.entries[place].value = centre
        self.sums.reach[place] = max(fabs(anchors.data[max(count // 2 - 1, 0)]), fabs(centre))
        for k in range(count):
            self.suggest(place, anchors.data[k], 1)
        for k in range(sort_distinct(zeros)):
            point = zeros.data[k]
            if not same_anchor(point, min(max(point, anchors.data[0]), anchors.data[count - 1])):
                self.suggest(place, point, OUTSIDE_TRUST)
        return 0

    cdef int suggest(self, int place, double point, double trust) except -1:
        cdef double distance = fabs(point - self.entries[place].value)
        if distance > 0:
            self.evidence.expect(unknown_at(place), log(distance), trust * plausibility(distance))
        return 0

    cdef int weigh_sums(self) except -1:
        cdef int node
        cdef NodeState* entry
        self.sizes = <Size*> self.arena.take(self.sums.end, sizeof(Size))
        self.atom_sizes = <Size*> self.arena.take(self.sums.node_count, sizeof(Size))
        for node in range(self.sums.node_count):
            entry = &self.entries[node]
            if entry.difference:
                self.weigh(entry.difference)
            if entry.uses and self.graph.nodes[node].op != Op.LINEAR:
                self.atom_sizes[node] = self.atom_size(node)
            if entry.own_sum:
                self.weigh(entry.own_sum)
                if entry.uses and self.graph.nodes[node].op == Op.LINEAR:
                    self.atom_sizes[node] = self.sizes[entry.own_sum]
        return 0

    cdef Size atom_size(self, int node) except *:
        cdef int op = self.graph.nodes[node].op
        cdef const int* arguments = arguments_of(self.graph, node)
        cdef double value = fabs(self.entries[node].value)
        if not self.entries[node].varies or op == Op.EXTERNAL or op == Op.FISCHER_BURMEISTER:
            return Size(NO_SLOT, 0, 0, 0)
        if op == Op.INPUT:
            return unknown_at(node)
        if self.entries[node].difference:
            return self.sizes[self.entries[node].difference]
        if self.sums.is_transcendental(node) or op == Op.SIGN or op == Op.ARCTAN2:
            return fixed_at(log(value) if 1 < value < INFINITY else 0)
        cdef Size first = self.sizes[self.entries[arguments[0]].own_sum]
        if op == Op.MULTIPLY:
            return self.evidence.product(first, self.sizes[self.entries[arguments[1]].own_sum])
        if op == Op.POWER:
            return raised(first, self.sums.items[self.entries[arguments[1]].own_sum].value)
        if op == Op.ABS:
            return first
        return raised(first, 2 if op == Op.SQUARE else 0.5 if op == Op.SQRT else -1)

    cdef int weigh(self, int index) except -1:
        """Note what a sum says about the scales, and find its size."""
        cdef Sum* total = &self.sums.items[index]
        cdef double weight, largest = 0, constant = fabs(total.constant)
        cdef double trust = OBJECTIVE_TRUST if total.roles == OBJECTIVE else 1
        cdef int k, atom, count = 0
        cdef bint linear = True
        cdef Size term
        for k in range(total.form.start, total.form.start + total.form.count):
            atom, weight = self.sums.forms.atoms.data[k], fabs(self.sums.forms.weights.data[k])
            if self.entries[atom].varies:
                count, largest, linear = count + 1, max(largest, weight), linear and atom < self.count
                term = multiplied(self.atom_sizes[atom], log(weight) if weight != 1 else 0)
                self.evidence.push(term, trust)
        # Terms of mixed signs add up like a random walk.
        cdef Size size = multiplied(self.evidence.mean(), 0.5 * log(count) if count > 1 else 0)
        if total.roles & DIMENSIONLESS:
            self.evidence.expect(size, 0, 1)
        if constant > 0 and count == 0:
            size = fixed_at(log(constant))
        elif constant > 0:
            # The zero of a sum in one variable has been weighed as an anchor.
            if total.roles & (ROW | ARGUMENT) and not (linear and (count == 1 or self.is_stencil(total))):
                self.evidence.expect(size, log(constant), plausibility(constant / largest) if linear else 1)
            if total.roles != OBJECTIVE and total.roles != ROW:
                size = self.evidence.at_least(size, log(constant))
        self.sizes[index] = size
        return 0

    cdef bint is_stencil(self, Sum* total) noexcept:
        """Whether it is like a second difference, whose terms may be far larger than its constant.

        One weight then cancels all the others. The balance of a node, whose weights are alike, is none.
        """
        cdef const double* weights = self.sums.forms.weights.data + total.form.start
        cdef double net = 0, gross = 0, largest = 0
        cdef int k
        for k in range(total.form.count):
            net, gross, largest = net + weights[k], gross + fabs(weights[k]), max(largest, fabs(weights[k]))
        return total.form.count >= 3 and max(fabs(net), fabs(gross - 2 * largest)) <= CANCELLED * gross

    cdef object fit_scales(self):
        cdef double* logs = self.arena.doubles(self.sums.input_count)
        cdef double* work = self.arena.doubles(self.count)
        cdef double lower, upper
        cdef int place, first = 0
        self.evidence.fit(logs)
        for place in range(self.count):
            logs[place] = min(max(logs[place], -LARGEST_LOG), LARGEST_LOG) if isfinite(logs[place]) else 0
        for place in range(1, self.count + 1):
            if place == self.count or self.entries[place].uses != self.entries[first].uses:
                pool_vectors(logs + first, place - first, work)
                first = place
        for place in range(self.count):
            lower, upper = doubles_of(self.lower)[place], doubles_of(self.upper)[place]
            work[place] = exp(logs[place])
            if 0 < upper - lower < work[place] and not same_anchor(lower, upper):
                work[place] = upper - lower
        return new_doubles(work, self.count)


cdef void pool_vectors(double* logs, int count, double* work) noexcept:
    """Pool neighbours that are used alike, keeping apart stretches whose level jumps and stays changed."""
    cdef int end, first = 0, jump = 0
    cdef double before = 0, after = 0  # the totals from ``first`` to ``jump``, and from there to ``end``
    for end in range(1, count + 1):
        after += logs[end - 1]
        if end == count or jump + 4 <= end <= count - 4 and steps_apart(logs + end - 4, logs + end):
            if jump > first and fabs(before / (jump - first) - after / (end - jump)) > ALIKE:
                pool(logs + first, jump - first, work)
                first, before = jump, 0
            jump, before, after = end, before + after, 0
    pool(logs + first, count - first, work)


cdef bint steps_apart(const double* a, const double* b) noexcept:
    """Whether four logarithms all lie far above four others, or all far below."""
    cdef double rise = min(b[0], b[1], b[2], b[3]) - max(a[0], a[1], a[2], a[3])
    cdef double fall = min(a[0], a[1], a[2], a[3]) - max(b[0], b[1], b[2], b[3])
    return max(rise, fall) > ALIKE


cdef void pool(double* logs, int count, double* ordered) noexcept:
    cdef int k
    if count < SHORTEST_VECTOR:
        return
    copy(count, logs, ordered)
    qsort(ordered, count, sizeof(double), compare_doubles)
    if ordered[count - 1 - count // 4] - ordered[count // 4] < ALIKE:
        for k in range(count):
            logs[k] = min(max(logs[k], ordered[count // 2] - SPREAD), ordered[count // 2] + SPREAD)


cdef inline double plausibility(double distance) noexcept:
    cdef double excess = max(distance, 1 / distance) / PLAUSIBLE
    return max(1 / (1 + excess * excess), LEAST_TRUST)


cdef inline bint same_anchor(double a, double b) noexcept:
    return fabs(a - b) <= SAME_ANCHOR * max(fabs(a), fabs(b), 0.1)


cdef int compare_doubles(const void* a, const void* b) noexcept nogil:
    return ((<double*> a)[0] > (<double*> b)[0]) - ((<double*> a)[0] < (<double*> b)[0])


cdef int sort_distinct(DoubleList numbers) noexcept:
    """Sort the numbers, keep one of each that agree within rounding, and return how many are left."""
    cdef double* values = numbers.data
    cdef int k, kept = 1
    if numbers.size < 2:
        return numbers.size
    qsort(values, numbers.size, sizeof(double), compare_doubles)
    for k in range(1, numbers.size):
        if not same_anchor(values[k], values[kept - 1]):
            values[kept] = values[k]
            kept += 1
    return kept
