"""A centre and a scale for each variable, which follow the user's choice of origin and units.

The centre is the median of the variable's anchors: the ends of its box, and the points where a row or a
nonlinear node's argument vanishes. The scales come from dimensional analysis: about the centre, the terms
of one sum and its constant have like sizes, and the argument of a function such as exp has size 1.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN, exp, fabs, isfinite, isnan, log
from libc.stdlib cimport free, qsort

from fbactr._core.balance cimport UNKNOWN, Balance, Size, fixed_at, raised, times, unknown_at
from fbactr._core.elementary cimport value_of
from fbactr._core.forms cimport Form, LinearForms
from fbactr._core.graph cimport Graph, Op, arguments_of
from fbactr._core.memory cimport (
    Arena, DoubleList, as_doubles, as_ints, doubles_of, ints_of, new_doubles, reserve, size_of,
)

cnp.import_array()

# A bound this far out stands for infinity, so it is no anchor.
cdef double BIG_M = 5e5
# A distance beyond this, or within its inverse, is more likely a safeguard than a feature.
cdef double PLAUSIBLE = 3e4
cdef double LEAST_TRUST = 0.01
# An objective's terms say less than a row's: their weights may be preferences rather than units.
cdef double OBJECTIVE_TRUST = 0.5
cdef double ROUNDING = 1e-10
cdef double LARGEST_LOG = 30
cdef int ANCHOR_ROUNDS = 3

cdef enum:
    # What a sum is used as; these are bits.
    OBJECTIVE = 1
    ROW = 2
    ARGUMENT = 4
    DIMENSIONLESS = 8


cdef struct Sum:
    Form form
    int roles
    double value  # at the centre
    double constant  # the part of the value that is finite
    Size size


def variable_scales(Graph graph not None, functions, inputs, lower, upper, int objective_count=0):
    """The ``centre`` and ``scale`` for which the features of the functions lie at ``|z - centre| ~ scale``.

    ``functions`` are the nodes of the objectives, ``objective_count`` of them, and then of the rows.
    ``inputs`` holds the parameters' values, and NaN elsewhere. ``lower`` and ``upper`` are the box of the
    variables, which are the first inputs. Centres are finite and in the box; scales are finite and positive.
    """
    cdef Scaler work = Scaler(graph, as_doubles(inputs), as_doubles(lower), as_doubles(upper))
    work.collect_sums(as_ints(functions), objective_count)
    work.find_centres()
    work.weigh_sums()
    return new_doubles(work.values, work.count), work.scales()


@cython.final
cdef class Scaler:
    cdef Graph graph
    cdef Arena arena
    cdef LinearForms forms
    cdef Balance balance
    cdef cnp.ndarray lower, upper
    cdef int count
    cdef Sum* sums
    cdef int sum_count, sum_capacity
    # By node. ``own_sum`` is 1 + the index of its sum, which for a maximum compares the two arguments.
    cdef int* own_sum
    cdef int* difference
    cdef char* needed
    cdef char* varies
    cdef double* values
    cdef Size* sizes
    cdef double* reach  # by input: its largest anchor, which bounds the rounding of its centre

    def __cinit__(self, Graph graph, cnp.ndarray inputs, cnp.ndarray lower, cnp.ndarray upper):
        cdef int node, k
        self.count = size_of(lower)
        if not self.count == size_of(upper) <= size_of(inputs) == graph.input_count:
            raise ValueError("the inputs and the box do not match the graph's inputs in length")
        self.graph, self.lower, self.upper = graph, lower, upper
        self.arena, self.forms, self.balance = Arena(), LinearForms(graph), Balance(graph.input_count)
        self.own_sum, self.difference = self.arena.ints(graph.size), self.arena.ints(graph.size)
        self.needed = <char*> self.arena.take(graph.size, 1)
        self.varies = <char*> self.arena.take(graph.size, 1)
        self.sizes = <Size*> self.arena.take(graph.size, sizeof(Size))
        self.values, self.reach = self.arena.doubles(graph.size), self.arena.doubles(graph.input_count)
        for node in range(graph.input_count):
            if graph.nodes[node].op != Op.INPUT:
                raise ValueError("the inputs must be the graph's first nodes")
            self.values[node] = NAN if node < self.count else doubles_of(inputs)[node]
            self.varies[node] = isnan(self.values[node]) != 0
        for node in range(graph.input_count, graph.size):
            for k in range(graph.nodes[node].count):
                self.varies[node] |= self.varies[arguments_of(graph, node)[k]]

    def __dealloc__(self):
        free(self.sums)

    cdef int add_sum(self, int node) except -1:
        """Flatten the node, and return 1 + the index of its sum."""
        cdef int k
        reserve(<void**> &self.sums, &self.sum_capacity, self.sum_count + 1, sizeof(Sum))
        cdef Sum* new = &self.sums[self.sum_count]
        # The node itself is always opened, or it would be its own atom.
        self.forms.pool += self.graph.nodes[node].count if self.graph.nodes[node].op == Op.LINEAR else 0
        self.forms.flatten(node, &new.form)
        new.roles = 0
        for k in range(new.form.start, new.form.start + new.form.count):
            self.needed[self.forms.atoms.data[k]] = True
        self.sum_count += 1
        return self.sum_count

    cdef int use(self, int node, int role) except -1:
        if not self.own_sum[node]:
            self.own_sum[node] = self.add_sum(node)
        self.sum_of(node).roles |= role
        return 0

    cdef inline Sum* sum_of(self, int node) noexcept:
        return &self.sums[self.own_sum[node] - 1]

    cdef int collect_sums(self, cnp.ndarray functions, int objective_count) except -1:
        """Flatten the functions, and the arguments of every nonlinear node that they reach."""
        cdef int k, node, op
        cdef const int* arguments
        for k in range(size_of(functions)):
            node = ints_of(functions)[k]
            if not 0 <= node < self.graph.size:
                raise IndexError(f"node {node} is not in the graph")
            self.use(node, OBJECTIVE if k < objective_count else ROW)
        for node in range(self.graph.size - 1, self.graph.input_count - 1, -1):
            if not self.needed[node]:
                continue
            op, arguments = self.graph.nodes[node].op, arguments_of(self.graph, node)
            if op == Op.LINEAR:
                self.use(node, 0)
            elif op == Op.MAXIMUM or op == Op.LOGADDEXP:
                self.use(arguments[0], 0)
                self.use(arguments[1], 0)
                self.forms.add(arguments[1], -1)
                self.difference[node] = self.add_sum(arguments[0])
                self.sums[self.sum_count - 1].roles = ARGUMENT | (DIMENSIONLESS if op == Op.LOGADDEXP else 0)
            else:
                for k in range(self.graph.nodes[node].count):
                    self.use(arguments[k], ARGUMENT | (DIMENSIONLESS if self.is_transcendental(node) else 0))
        return 0

    cdef bint is_transcendental(self, int node) noexcept:
        cdef int op = self.graph.nodes[node].op
        if op == Op.POWER:
            return self.varies[arguments_of(self.graph, node)[1]]
        return Op.EXP <= op <= Op.EXPIT

    cdef void evaluate(self) noexcept:
        """The value of every atom and sum; NaN where it rests on a variable that has no centre yet."""
        cdef int node, op
        cdef const int* arguments
        for node in range(self.graph.size):
            op, arguments = self.graph.nodes[node].op, arguments_of(self.graph, node)
            if self.needed[node] and op > Op.LINEAR:
                self.values[node] = NAN if op < Op.MULTIPLY else value_of(
                    op, self.sum_of(arguments[0]).value, self.sum_of(arguments[op < Op.SQUARE]).value
                )
            if self.difference[node]:
                self.evaluate_sum(&self.sums[self.difference[node] - 1])
            if self.own_sum[node]:
                self.evaluate_sum(self.sum_of(node))
                if op == Op.LINEAR:
                    self.values[node] = self.sum_of(node).value

    cdef void evaluate_sum(self, Sum* total) noexcept:
        cdef double term, rest = 0, constant = total.form.offset, mass = total.form.offset_mass
        cdef int k, atom
        for k in range(total.form.start, total.form.start + total.form.count):
            atom = self.forms.atoms.data[k]
            term = self.forms.weights.data[k] * self.values[atom]
            if isfinite(term):
                constant += term
                mass += fabs(self.forms.weights.data[k] * self.reach[atom] if atom < self.count else term)
            else:
                rest += term
        total.constant = constant if fabs(constant) > ROUNDING * mass else 0
        total.value = total.constant + rest

    cdef int find_centres(self) except -1:
        """Each round centres the variables that are the only uncentred term of a row or an argument."""
        cdef int place, _
        for place in range(self.count, self.graph.input_count):
            if self.varies[place]:
                self.values[place] = 0
        for _ in range(ANCHOR_ROUNDS):
            self.evaluate()
            if not self.centre_anchored():
                break
        for place in range(self.count):
            if isnan(self.values[place]):
                self.values[place] = self.clip(place, 0)
        self.evaluate()
        return 0

    cdef double clip(self, int place, double value) noexcept:
        cdef double lower = doubles_of(self.lower)[place], upper = doubles_of(self.upper)[place]
        return lower if value < lower < INFINITY else upper if value > upper > -INFINITY else value

    cdef int lone_term(self, Sum* total) noexcept:
        """The index of the sum's only term without a value, if that is a variable; otherwise -1."""
        cdef int k, lone = -1
        for k in range(total.form.start, total.form.start + total.form.count):
            if not isfinite(self.values[self.forms.atoms.data[k]]):
                if lone >= 0 or self.forms.atoms.data[k] >= self.count:
                    return -1
                lone = k
        return lone

    cdef int centre_anchored(self) except -1:
        """Centre the variables that have anchors; say whether another round could centre more."""
        cdef int* latest = self.arena.ints(self.count)  # by variable: 1 + the last sum that anchors it
        cdef int* earlier = self.arena.ints(self.sum_count)
        cdef double* zeros = self.arena.doubles(self.sum_count)
        cdef DoubleList anchors = DoubleList()
        cdef int i, k, place, centred = 0, left = 0
        cdef double end
        for i in range(self.sum_count):
            k = self.lone_term(&self.sums[i]) if self.sums[i].roles & (ROW | ARGUMENT) else -1
            if k >= 0:
                place, zeros[i] = self.forms.atoms.data[k], -self.sums[i].constant / self.forms.weights.data[k]
                if fabs(zeros[i]) < (INFINITY if self.sums[i].roles & ARGUMENT else BIG_M):
                    earlier[i], latest[place] = latest[place], i + 1
        for place in range(self.count):
            if not isnan(self.values[place]):
                continue
            anchors.size, i = 0, latest[place]
            while i:
                anchors.push(self.clip(place, zeros[i - 1]))
                i = earlier[i - 1]
            for end in (doubles_of(self.lower)[place], doubles_of(self.upper)[place]):
                if fabs(end) < BIG_M:
                    anchors.push(end)
            if anchors.size:
                self.centre_on(place, anchors.data, sort_distinct(anchors.data, anchors.size))
            centred, left = centred + (anchors.size > 0), left + (anchors.size == 0)
        return centred > 0 and left > 0

    cdef int centre_on(self, int place, const double* anchors, int count) except -1:
        cdef double distance, centre = anchors[(count - 1) // 2] / 2 + anchors[count // 2] / 2
        cdef int k
        self.values[place], self.reach[place] = centre, max(fabs(anchors[0]), fabs(anchors[count - 1]))
        for k in range(count):
            distance = fabs(anchors[k] - centre)
            if distance > 0:
                self.balance.expect(unknown_at(place), log(distance), plausibility(distance))
        return 0

    cdef int weigh_sums(self) except -1:
        cdef int node
        for node in range(self.graph.size):
            if self.difference[node]:
                self.weigh(&self.sums[self.difference[node] - 1])
            if self.needed[node] and self.graph.nodes[node].op != Op.LINEAR:
                self.sizes[node] = self.atom_size(node)
            if self.own_sum[node]:
                self.weigh(self.sum_of(node))
                if self.graph.nodes[node].op == Op.LINEAR:
                    self.sizes[node] = self.sum_of(node).size
        return 0

    cdef Size atom_size(self, int node) except *:
        cdef int op = self.graph.nodes[node].op
        cdef const int* arguments = arguments_of(self.graph, node)
        cdef double value = fabs(self.values[node])
        if not self.varies[node] or op == Op.EXTERNAL or op == Op.FISCHER_BURMEISTER:
            return Size(UNKNOWN, 0, 0, 0)
        if op == Op.INPUT:
            return unknown_at(node)
        if self.difference[node]:
            return self.sums[self.difference[node] - 1].size
        if self.is_transcendental(node) or op == Op.SIGN or op == Op.ARCTAN2:
            return fixed_at(log(value) if 1 < value < INFINITY else 0)
        cdef Size first = self.sum_of(arguments[0]).size
        if op == Op.MULTIPLY:
            return self.balance.product(first, self.sum_of(arguments[1]).size)
        if op == Op.POWER:
            return raised(first, self.sum_of(arguments[1]).value)
        return raised(first, 2 if op == Op.SQUARE else 0.5 if op == Op.SQRT else -1 if op == Op.RECIPROCAL else 1)

    cdef int weigh(self, Sum* total) except -1:
        """Note what the sum says about the scales, and find its size."""
        cdef double weight, largest = 0, constant = fabs(total.constant)
        cdef int k, atom, count = 0
        cdef bint linear = True
        for k in range(total.form.start, total.form.start + total.form.count):
            atom, weight = self.forms.atoms.data[k], fabs(self.forms.weights.data[k])
            if self.varies[atom]:
                count, largest, linear = count + 1, max(largest, weight), linear and atom < self.count
                self.balance.push(
                    times(self.sizes[atom], log(weight) if weight != 1 else 0),
                    OBJECTIVE_TRUST if total.roles == OBJECTIVE else 1,
                )
        # Terms of mixed signs add up like a random walk.
        total.size = times(self.balance.mean(), 0.5 * log(count) if count > 1 else 0)
        if total.roles & DIMENSIONLESS:
            self.balance.expect(total.size, 0, 1)
        if constant == 0:
            return 0
        if count == 0:
            total.size = fixed_at(log(constant))
            return 0
        # The zero of a sum in one variable has been counted as an anchor, if it is one.
        if total.roles & (ROW | ARGUMENT) and not (linear and count == 1 and constant < BIG_M * largest):
            self.balance.expect(total.size, log(constant), plausibility(constant / largest) if linear else 1)
        if total.roles != OBJECTIVE and total.roles != ROW:
            total.size = self.balance.at_least(total.size, log(constant))
        return 0

    cdef cnp.ndarray scales(self):
        cdef double* scales = self.arena.doubles(self.graph.input_count)
        cdef double width
        cdef int place
        self.balance.fit(scales)
        for place in range(self.count):
            scales[place] = exp(min(max(scales[place], -LARGEST_LOG), LARGEST_LOG))
            width = doubles_of(self.upper)[place] - doubles_of(self.lower)[place]
            if width < scales[place] and not same(0, width / max(self.reach[place], 1.0)) and width > 0:
                scales[place] = width
        return new_doubles(scales, self.count)


cdef inline double plausibility(double distance) noexcept:
    cdef double excess = max(distance, 1 / distance) / PLAUSIBLE
    return max(1 / (1 + excess * excess), LEAST_TRUST)


cdef inline bint same(double a, double b) noexcept:
    return fabs(a - b) <= ROUNDING * max(fabs(a), fabs(b), 0.1)


cdef int compare_doubles(const void* a, const void* b) noexcept nogil:
    return ((<double*> a)[0] > (<double*> b)[0]) - ((<double*> a)[0] < (<double*> b)[0])


cdef int sort_distinct(double* values, int count) noexcept:
    """Sort the values, keep one of each that agree within rounding, and return how many are left."""
    cdef int k, kept = 1
    qsort(values, count, sizeof(double), compare_doubles)
    for k in range(1, count):
        if not same(values[k], values[kept - 1]):
            values[kept] = values[k]
            kept += 1
    return kept
