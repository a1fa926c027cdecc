"""Chooses a centre and a scale for each variable, which follow the user's choice of origin and units.

The centre is the median of the variable's reference points: its bounds, and the zeros of rows and of the
arguments of nonlinear nodes. The scales come from dimensional analysis: about the centre, the terms of a
sum and its constant have similar magnitudes, and the argument of a function such as exp has magnitude 1.
"""

cimport cython
from libc.math cimport INFINITY, NAN, exp, fabs, isfinite, isnan, log
from libc.stdlib cimport free, qsort

from fbactr._core.base cimport (
    Arena, DoubleList, as_doubles, as_ints, compare_doubles, copy, doubles_of, ints_of, new_doubles, reserve,
    size_of,
)
from fbactr._core.graph cimport Graph, Op, arguments_of, value_of
from fbactr._core.presolve cimport LinearForm, LinearForms
# Uses magnitudes: Magnitude, MagnitudeFit, NO_SLOT, fixed_at, multiplied, raised, unknown_at

# A sum this small, relative to its terms, is the rounding error of zero.
cdef double CANCELLATION_TOL = 1e-10
# A bound this far out stands for infinity, so it is no reference point.
cdef double BIG_M = 5e5
# A distance beyond this, or within its inverse, is more likely a safeguard than a feature.
cdef double MAX_PLAUSIBLE = 3e4
cdef double MIN_CONFIDENCE = 0.01
# An objective's terms say less than a row's: their weights may be preferences rather than units.
cdef double OBJECTIVE_CONFIDENCE = 0.5
# A zero outside the box says how fast a term changes, but the solver never meets it.
cdef double OUTSIDE_CONFIDENCE = 0.25
cdef double STENCIL_TOL = 1e-2  # the share of its weights that is left of a difference
cdef double SAME_POINT_TOL = 1e-10
cdef double MAX_LOG = 30
cdef int CENTRING_ROUNDS = 3

# This many neighbours that are used alike are taken for entries of one vector. If their quartiles lie within
# SIMILAR_LOG, their differences are noise in the data, and each is brought within SPREAD of the median.
cdef int MIN_VECTOR_LENGTH = 16
cdef double SIMILAR_LOG = log(8)
cdef double SPREAD = log(1.5)


cdef enum:
    # The roles of a sum, as bits.
    OBJECTIVE = 1
    ROW = 2
    ARGUMENT = 4
    DIMENSIONLESS = 8  # the argument of a function such as exp


cdef struct Sum:
    LinearForm form
    int roles
    double value
    double constant  # the part of the value that is finite; 0 if it is only rounding


cdef struct NodeState:
    int own_sum  # the index of the node flattened, or 0
    int difference  # for a maximum, the index of its first argument minus its second, or 0
    bint varies  # with a variable or a multiplier
    unsigned int uses  # for an atom, the roles and operations above it, as bits; otherwise 0
    double value


@cython.final
cdef class Sums:
    """Functions as flat sums of atoms, whose arguments are flat sums in turn, and their values at a point.

    Set each input's ``value`` and ``varies``, then ``collect`` once, then ``evaluate`` at will.
    """

    cdef Graph graph
    cdef int input_count  # the model's own, which are the first nodes
    cdef Arena arena
    cdef LinearForms forms
    cdef NodeState* entries
    cdef Sum* items  # from index 1
    cdef int end, capacity
    cdef int node_count  # up to the last function; the graph also has their derivatives
    cdef double* rounding  # by input: the magnitude of the numbers that its value was computed from

    def __cinit__(self, Graph graph not None, int input_count):
        self.graph, self.arena, self.forms, self.end = graph, Arena(), LinearForms(graph), 1
        self.entries = <NodeState*> self.arena.take(graph.size, sizeof(NodeState))
        self.input_count, self.rounding = input_count, self.arena.doubles(input_count)

    def __dealloc__(self):
        free(self.items)

    cdef int add(self, int node) except -1:
        if self.end >= self.capacity:
            reserve(<void**> &self.items, &self.capacity, self.end + 1, sizeof(Sum))
        # The node itself is always expanded, or it would be its own atom.
        self.forms.budget += self.graph.nodes[node].count if self.graph.nodes[node].op == Op.LINEAR else 0
        self.forms.flatten(node, &self.items[self.end].form)
        self.items[self.end].roles = 0
        self.end += 1
        return self.end - 1

    cdef int use(self, int node, int roles) except -1:
        if not self.entries[node].own_sum:
            self.entries[node].own_sum = self.add(node)
        self.items[self.entries[node].own_sum].roles |= roles
        return 0

    cdef int collect(self, const int* functions, int count, int objective_count) except -1:
        """Flatten the functions, objectives first, and the arguments of every atom that they reach."""
        cdef int k, node, op, roles
        cdef const int* arguments
        cdef NodeState* entry
        # By node: how its own sum is used. It reaches the atoms once all users have been seen.
        cdef unsigned int* above = <unsigned int*> self.arena.ints(self.graph.size)
        self.node_count = self.input_count
        for k in range(count):
            self.node_count = max(self.node_count, self.graph.check(functions[k]) + 1)
        for node in range(self.input_count, self.node_count):
            for k in range(self.graph.nodes[node].count):
                self.entries[node].varies |= self.entries[arguments_of(self.graph, node)[k]].varies
        for k in range(count):
            roles = OBJECTIVE if k < objective_count else ROW
            self.use(functions[k], roles)
            above[functions[k]] |= roles
        for node in range(self.node_count - 1, -1, -1):
            entry, op = &self.entries[node], self.graph.nodes[node].op
            arguments = arguments_of(self.graph, node)
            if entry.uses and op == Op.LINEAR:
                self.use(node, 0)
            if entry.own_sum:
                self.mark_atoms(entry.own_sum, above[node] | entry.uses)
            if not entry.uses or op <= Op.LINEAR:
                continue
            roles = ARGUMENT | (DIMENSIONLESS if self.is_transcendental(node) else 0)
            if op == Op.MAXIMUM or op == Op.LOGADDEXP:
                self.forms.add(arguments[1], -1)
                entry.difference = self.add(arguments[0])
                self.items[entry.difference].roles, roles = roles, 0
                self.mark_atoms(entry.difference, entry.uses)
            for k in range(self.graph.nodes[node].count):
                self.use(arguments[k], roles)
                above[arguments[k]] |= entry.uses | 1U << min(op, 31)
        return 0

    cdef void mark_atoms(self, int index, unsigned int uses) noexcept:
        cdef int k
        for k in range(self.items[index].form.count):
            self.entries[self.forms.atoms.data[self.items[index].form.start + k]].uses |= uses

    cdef bint is_transcendental(self, int node) noexcept:
        cdef int op = self.graph.nodes[node].op
        if op == Op.POWER:
            return self.entries[arguments_of(self.graph, node)[1]].varies
        return Op.EXP <= op <= Op.EXPIT or op == Op.LOGADDEXP

    cdef void evaluate(self) noexcept:
        """Evaluate every atom and sum. External functions are not called: they give NaN."""
        cdef int node, op
        cdef const int* arguments
        cdef NodeState* entry
        for node in range(self.node_count):
            entry, op = &self.entries[node], self.graph.nodes[node].op
            arguments = arguments_of(self.graph, node)
            if entry.uses and op > Op.LINEAR:
                entry.value = NAN if op < Op.MULTIPLY else value_of(
                    op,
                    self.items[self.entries[arguments[0]].own_sum].value,
                    self.items[self.entries[arguments[op < Op.SQUARE]].own_sum].value,
                )
            if entry.difference:
                self.evaluate_sum(&self.items[entry.difference])
            if entry.own_sum:
                self.evaluate_sum(&self.items[entry.own_sum])
                if op == Op.LINEAR:
                    entry.value = self.items[entry.own_sum].value

    cdef void evaluate_sum(self, Sum* total) noexcept:
        cdef double weight, term, rest = 0, constant = total.form.offset, abs_sum = total.form.offset_norm
        cdef int k, atom
        for k in range(total.form.start, total.form.start + total.form.count):
            atom, weight = self.forms.atoms.data[k], self.forms.weights.data[k]
            term = weight * self.entries[atom].value
            if isfinite(term):
                constant += term
                abs_sum += fabs(term) + (fabs(weight) * self.rounding[atom] if atom < self.input_count else 0)
            else:
                rest += term
        total.constant = 0 if fabs(constant) < CANCELLATION_TOL * abs_sum else constant
        total.value = total.constant + rest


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
    work.observe_sums()
    return centre, work.fit_scales()


@cython.final
cdef class Scaler:
    cdef Graph graph
    cdef Arena arena
    cdef Sums sums
    cdef MagnitudeFit fit
    cdef object lower, upper
    cdef int count
    cdef NodeState* entries  # a variable's value is its centre, or NaN until it has one
    cdef Magnitude* sum_magnitudes  # by sum
    cdef Magnitude* atom_magnitudes  # by node

    def __cinit__(self, Graph graph, object inputs, object lower, object upper):
        cdef int index
        cdef NodeState* entry
        self.count = size_of(lower)
        if not self.count == size_of(upper) <= size_of(inputs) <= graph.input_count:
            raise ValueError("the inputs and the box do not match the graph's inputs in length")
        self.graph, self.lower, self.upper = graph, lower, upper
        self.arena, self.sums, self.fit = Arena(), Sums(graph, size_of(inputs)), MagnitudeFit(size_of(inputs))
        self.entries = self.sums.entries
        for index in range(size_of(inputs)):
            if graph.nodes[index].op != Op.INPUT:
                raise ValueError("the inputs must be the graph's first nodes")
            entry = &self.entries[index]
            entry.varies = index < self.count or isnan(doubles_of(inputs)[index])
            entry.value = NAN if index < self.count else 0 if entry.varies else doubles_of(inputs)[index]

    cdef object find_centres(self):
        """Centre the variables in rounds: first those that are a row's or argument's only uncentred term."""
        cdef object centres = new_doubles(NULL, self.count)
        cdef int index, _
        for _ in range(CENTRING_ROUNDS):
            self.sums.evaluate()
            if not self.centring_round():
                break
        for index in range(self.count):
            if isnan(self.entries[index].value):
                self.entries[index].value = self.clip(index, 0)
            doubles_of(centres)[index] = self.entries[index].value
        self.sums.evaluate()
        return centres

    cdef double clip(self, int index, double value) noexcept:
        cdef double lower = doubles_of(self.lower)[index], upper = doubles_of(self.upper)[index]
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

    cdef int centring_round(self) except -1:
        """Centre the variables that have reference points; say whether another round could centre more."""
        cdef int* latest = self.arena.ints(self.count)  # by variable: the last sum that has a zero in it
        cdef int* earlier = self.arena.ints(self.sums.end)
        cdef double* zero = self.arena.doubles(self.sums.end)
        cdef DoubleList points = DoubleList(), zeros = DoubleList()
        cdef int i, k, index, centred = 0, left = 0
        cdef double end
        for i in range(1, self.sums.end):
            k = self.lone_term(&self.sums.items[i]) if self.sums.items[i].roles & (ROW | ARGUMENT) else -1
            if k >= 0:
                index = self.sums.forms.atoms.data[k]
                zero[i] = -self.sums.items[i].constant / self.sums.forms.weights.data[k] + 0.0
                if isfinite(zero[i]):
                    earlier[i], latest[index] = latest[index], i
        for index in range(self.count):
            if not isnan(self.entries[index].value):
                continue
            points.size, zeros.size, i = 0, 0, latest[index]
            while i:
                if self.sums.items[i].roles & ARGUMENT:
                    zeros.push(zero[i])
                if self.sums.items[i].roles & ARGUMENT or fabs(zero[i]) < BIG_M:
                    points.push(self.clip(index, zero[i]))
                i = earlier[i]
            for end in (doubles_of(self.lower)[index], doubles_of(self.upper)[index]):
                if fabs(end) < BIG_M:
                    points.push(end)
                elif isfinite(end):
                    zeros.push(end)
            if points.size:
                self.centre_on(index, points, zeros)
            centred, left = centred + (points.size > 0), left + (points.size == 0)
        return centred > 0 and left > 0

    cdef int centre_on(self, int index, DoubleList points, DoubleList zeros) except -1:
        """Centre on the median of the points. They, and the ``zeros`` outside them, suggest a scale."""
        cdef int k, count = sort_distinct(points)
        cdef double point, centre = points.data[(count - 1) // 2] / 2 + points.data[count // 2] / 2
        self.entries[index].value = centre
        self.sums.rounding[index] = max(fabs(points.data[max(count // 2 - 1, 0)]), fabs(centre))
        for k in range(count):
            self.observe_distance(index, points.data[k], 1)
        for k in range(sort_distinct(zeros)):
            point = zeros.data[k]
            if not same_point(point, min(max(point, points.data[0]), points.data[count - 1])):
                self.observe_distance(index, point, OUTSIDE_CONFIDENCE)
        return 0

    cdef int observe_distance(self, int index, double point, double confidence) except -1:
        cdef double distance = fabs(point - self.entries[index].value)
        if distance > 0:
            self.fit.observe(unknown_at(index), log(distance), confidence * plausibility(distance))
        return 0

    cdef int observe_sums(self) except -1:
        cdef int node
        cdef NodeState* entry
        self.sum_magnitudes = <Magnitude*> self.arena.take(self.sums.end, sizeof(Magnitude))
        self.atom_magnitudes = <Magnitude*> self.arena.take(self.sums.node_count, sizeof(Magnitude))
        for node in range(self.sums.node_count):
            entry = &self.entries[node]
            if entry.difference:
                self.observe_sum(entry.difference)
            if entry.uses and self.graph.nodes[node].op != Op.LINEAR:
                self.atom_magnitudes[node] = self.atom_magnitude(node)
            if entry.own_sum:
                self.observe_sum(entry.own_sum)
                if entry.uses and self.graph.nodes[node].op == Op.LINEAR:
                    self.atom_magnitudes[node] = self.sum_magnitudes[entry.own_sum]
        return 0

    cdef Magnitude atom_magnitude(self, int node) except *:
        cdef int op = self.graph.nodes[node].op
        cdef const int* arguments = arguments_of(self.graph, node)
        cdef double value = fabs(self.entries[node].value)
        if not self.entries[node].varies or op == Op.EXTERNAL or op == Op.FISCHER_BURMEISTER:
            return Magnitude(NO_SLOT, 0, 0, 0)
        if op == Op.INPUT:
            return unknown_at(node)
        if self.entries[node].difference:
            return self.sum_magnitudes[self.entries[node].difference]
        if self.sums.is_transcendental(node) or op == Op.SIGN or op == Op.ARCTAN2:
            return fixed_at(log(value) if 1 < value < INFINITY else 0)
        cdef Magnitude first = self.sum_magnitudes[self.entries[arguments[0]].own_sum]
        if op == Op.MULTIPLY:
            return self.fit.product(first, self.sum_magnitudes[self.entries[arguments[1]].own_sum])
        if op == Op.POWER:
            return raised(first, self.sums.items[self.entries[arguments[1]].own_sum].value)
        if op == Op.HUBER:
            return self.huber_magnitude(arguments[0], arguments[1])
        if op == Op.ABS or op == Op.REL_ENTR or op == Op.XLOGY:
            return first
        return raised(first, 2 if op == Op.SQUARE else 0.5 if op == Op.SQRT else -1)

    cdef Magnitude huber_magnitude(self, int threshold, int residual) except *:
        """That of the quadratic piece or of the linear one, whichever holds now."""
        cdef int a = self.entries[threshold].own_sum, b = self.entries[residual].own_sum
        if fabs(self.sums.items[b].value) > self.sums.items[a].value:
            return self.fit.product(self.sum_magnitudes[a], self.sum_magnitudes[b])
        return raised(self.sum_magnitudes[b], 2)

    cdef int observe_sum(self, int index) except -1:
        """Add a sum's observations on the scales to the fit, and find its magnitude."""
        cdef Sum* total = &self.sums.items[index]
        cdef double weight, largest = 0, constant = fabs(total.constant)
        cdef double confidence = OBJECTIVE_CONFIDENCE if total.roles == OBJECTIVE else 1
        cdef int k, atom, count = 0
        cdef bint linear = True
        cdef Magnitude term
        for k in range(total.form.start, total.form.start + total.form.count):
            atom, weight = self.sums.forms.atoms.data[k], fabs(self.sums.forms.weights.data[k])
            if self.entries[atom].varies:
                count, largest, linear = count + 1, max(largest, weight), linear and atom < self.count
                term = multiplied(self.atom_magnitudes[atom], log(weight) if weight != 1 else 0)
                self.fit.push(term, confidence)
        # Terms of mixed signs add up like a random walk.
        cdef Magnitude magnitude = multiplied(self.fit.mean(), 0.5 * log(count) if count > 1 else 0)
        if total.roles & DIMENSIONLESS:
            self.fit.observe(magnitude, 0, 1)
        if constant > 0 and count == 0:
            magnitude = fixed_at(log(constant))
        elif constant > 0:
            # The zero of a sum in one variable has been counted as a reference point.
            if total.roles & (ROW | ARGUMENT) and not (linear and (count == 1 or self.is_stencil(total))):
                self.fit.observe(magnitude, log(constant), plausibility(constant / largest) if linear else 1)
            if total.roles != OBJECTIVE and total.roles != ROW:
                magnitude = self.fit.at_least(magnitude, log(constant))
        self.sum_magnitudes[index] = magnitude
        return 0

    cdef bint is_stencil(self, Sum* total) noexcept:
        """Whether the sum is like a second difference, whose terms may be far larger than its constant.

        One weight then cancels all the others. A flow balance, whose weights are similar, does not count.
        """
        cdef const double* weights = self.sums.forms.weights.data + total.form.start
        cdef double net = 0, gross = 0, largest = 0
        cdef int k
        for k in range(total.form.count):
            net, gross, largest = net + weights[k], gross + fabs(weights[k]), max(largest, fabs(weights[k]))
        return total.form.count >= 3 and max(fabs(net), fabs(gross - 2 * largest)) <= STENCIL_TOL * gross

    cdef object fit_scales(self):
        cdef double* logs = self.arena.doubles(self.sums.input_count)
        cdef double* work = self.arena.doubles(self.count)
        cdef double lower, upper
        cdef int index, first = 0
        self.fit.solve(logs)
        for index in range(self.count):
            logs[index] = min(max(logs[index], -MAX_LOG), MAX_LOG) if isfinite(logs[index]) else 0
        for index in range(1, self.count + 1):
            if index == self.count or self.entries[index].uses != self.entries[first].uses:
                pool_vectors(logs + first, index - first, work)
                first = index
        for index in range(self.count):
            lower, upper = doubles_of(self.lower)[index], doubles_of(self.upper)[index]
            work[index] = exp(logs[index])
            if 0 < upper - lower < work[index] and not same_point(lower, upper):
                work[index] = upper - lower
        return new_doubles(work, self.count)


cdef void pool_vectors(double* logs, int count, double* work) noexcept:
    """Pool neighbours that are used alike, keeping apart slices whose level jumps and stays changed."""
    cdef int end, first = 0, jump = 0
    cdef double before = 0, after = 0  # the totals from ``first`` to ``jump``, and from there to ``end``
    for end in range(1, count + 1):
        after += logs[end - 1]
        if end == count or jump + 4 <= end <= count - 4 and steps_apart(logs + end - 4, logs + end):
            if jump > first and fabs(before / (jump - first) - after / (end - jump)) > SIMILAR_LOG:
                pool(logs + first, jump - first, work)
                first, before = jump, 0
            jump, before, after = end, before + after, 0
    pool(logs + first, count - first, work)


cdef bint steps_apart(const double* a, const double* b) noexcept:
    """Whether four logarithms all lie far above four others, or all far below."""
    cdef double rise = min(b[0], b[1], b[2], b[3]) - max(a[0], a[1], a[2], a[3])
    cdef double fall = min(a[0], a[1], a[2], a[3]) - max(b[0], b[1], b[2], b[3])
    return max(rise, fall) > SIMILAR_LOG


cdef void pool(double* logs, int count, double* ordered) noexcept:
    cdef int k
    if count < MIN_VECTOR_LENGTH:
        return
    copy(count, logs, ordered)
    qsort(ordered, count, sizeof(double), compare_doubles)
    if ordered[count - 1 - count // 4] - ordered[count // 4] < SIMILAR_LOG:
        for k in range(count):
            logs[k] = min(max(logs[k], ordered[count // 2] - SPREAD), ordered[count // 2] + SPREAD)


cdef inline double plausibility(double distance) noexcept:
    cdef double excess = max(distance, 1 / distance) / MAX_PLAUSIBLE
    return max(1 / (1 + excess * excess), MIN_CONFIDENCE)


cdef inline bint same_point(double a, double b) noexcept:
    return fabs(a - b) <= SAME_POINT_TOL * max(fabs(a), fabs(b), 0.1)


cdef int sort_distinct(DoubleList numbers) noexcept:
    """Sort the numbers, keep one of each that agree within rounding, and return how many are left."""
    cdef double* values = numbers.data
    cdef int k, kept = 1
    if numbers.size < 2:
        return numbers.size
    qsort(values, numbers.size, sizeof(double), compare_doubles)
    for k in range(1, numbers.size):
        if not same_point(values[k], values[kept - 1]):
            values[kept] = values[k]
            kept += 1
    return kept
