"""Chooses a centre and a scale for each variable, which follow the user's choice of origin and units.

The centre is the median of the variable's reference points: its bounds, and the zeros of rows and of the
arguments of nonlinear nodes. The scales come from dimensional analysis: about the centre, the terms of a
sum and its constant have similar magnitudes, and the argument of a function such as exp has magnitude 1.
"""

cimport cython
from libc.math cimport INFINITY, NAN, exp, fabs, isfinite, isnan, log
from libc.stdlib cimport qsort
from libc.string cimport memset

from fbactr._core.base cimport (
    Arena, DoubleList, as_doubles, as_ints, clear, compare_doubles, copy, doubles_of, ints_of, new_doubles,
    size_of,
)
from fbactr._core.graph cimport Graph, Op
# Uses magnitudes: Magnitude, MagnitudeFit, NO_SLOT, fixed_at, multiplied, raised, unknown_at; sums: ARGUMENT,
#   DIMENSIONLESS, NodeState, OBJECTIVE, ROW, Sum, Sums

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


@cython.final
cdef class Scaler:
    """Finds the centre and scale for which the features of some functions lie at ``|z - centre| ~ scale``.

    ``functions`` are the nodes of the objectives, ``objective_count`` of them, and then of the rows. The
    variables, whose box is ``lower`` and ``upper``, are the first of ``input_count`` inputs, and the
    parameters the last, from ``first_parameter``. It reads the graph only when it is made, and then serves
    one thread at any parameters. Centres are finite and in the box; scales are finite and positive.
    """

    cdef Arena arena
    cdef Sums sums
    cdef MagnitudeFit fit
    cdef object box
    cdef const double* lower
    cdef const double* upper
    cdef int count, first_parameter
    cdef NodeState* entries  # a variable's value is its centre, or NaN until it has one
    cdef Magnitude* sum_magnitudes  # by sum
    cdef Magnitude* atom_magnitudes  # by node
    cdef int* latest  # by variable: the last sum that has a zero in it
    cdef int* earlier  # by sum: the one before, for the same variable
    cdef DoubleList points, zeros

    def __cinit__(
        self, Graph graph not None, functions, int objective_count, lower, upper, int first_parameter,
        int input_count,
    ):
        cdef object nodes = as_ints(functions)
        self.box = lower, upper = as_doubles(lower), as_doubles(upper)
        self.lower, self.upper, self.count = doubles_of(lower), doubles_of(upper), size_of(lower)
        if not self.count == size_of(upper) <= first_parameter <= input_count <= graph.input_count:
            raise ValueError("the inputs and the box do not match the graph's inputs in length")
        self.arena, self.sums, self.fit = Arena(), Sums(), MagnitudeFit(input_count)
        self.sums.read(graph, ints_of(nodes), size_of(nodes), first_parameter, input_count)
        self.sums.collect(graph, ints_of(nodes), size_of(nodes), objective_count)
        self.entries, self.first_parameter = self.sums.entries, first_parameter
        self.sum_magnitudes = <Magnitude*> self.arena.take(self.sums.end, sizeof(Magnitude))
        self.atom_magnitudes = <Magnitude*> self.arena.take(self.sums.node_count, sizeof(Magnitude))
        self.latest, self.earlier = self.arena.ints(self.count), self.arena.ints(self.sums.end)
        self.points, self.zeros = DoubleList(), DoubleList()

    def scales(self, inputs):
        """The centres and the scales at the parameters that end ``inputs``."""
        cdef object values = as_doubles(inputs)
        if size_of(values) != self.sums.input_count:
            raise ValueError("the inputs do not match the graph's inputs in length")
        centre, scale = new_doubles(NULL, self.count), new_doubles(NULL, self.count)
        find_scales(self, doubles_of(values), doubles_of(centre), doubles_of(scale))
        return centre, scale

    cdef int find_centres(self, const double* inputs, double* centres) except -1 nogil:
        """Centre the variables in rounds: first those that are a row's or argument's only uncentred term."""
        cdef int index, _
        for index in range(self.sums.input_count):
            self.entries[index].value = (
                NAN if index < self.count else 0 if index < self.first_parameter else inputs[index]
            )
        clear(self.count, self.sums.rounding)
        for _ in range(CENTRING_ROUNDS):
            self.sums.evaluate()
            if not self.centring_round():
                break
        for index in range(self.count):
            if isnan(self.entries[index].value):
                self.entries[index].value = self.clip(index, 0)
            centres[index] = self.entries[index].value
        self.sums.evaluate()
        return 0

    cdef double clip(self, int index, double value) noexcept nogil:
        cdef double lower = self.lower[index], upper = self.upper[index]
        return lower if value < lower < INFINITY else upper if value > upper > -INFINITY else value

    cdef int lone_term(self, Sum* total) noexcept nogil:
        """The index of the sum's only term without a value, if that is a variable; otherwise -1."""
        cdef int k, lone = -1
        for k in range(total.form.start, total.form.start + total.form.count):
            if not isfinite(self.entries[self.sums.atoms.data[k]].value):
                if lone >= 0 or self.sums.atoms.data[k] >= self.count:
                    return -1
                lone = k
        return lone

    cdef int centring_round(self) except -1 nogil:
        """Centre the variables that have reference points; say whether another round could centre more."""
        cdef int i, k, index, centred = 0, left = 0
        memset(self.latest, 0, self.count * sizeof(int))
        for i in range(1, self.sums.end):
            k = self.lone_term(&self.sums.items[i]) if self.sums.items[i].roles & (ROW | ARGUMENT) else -1
            if k >= 0:  # the sum has no value yet, so that is where its zero waits
                index = self.sums.atoms.data[k]
                self.sums.items[i].value = -self.sums.items[i].constant / self.sums.weights.data[k] + 0.0
                if isfinite(self.sums.items[i].value):
                    self.earlier[i], self.latest[index] = self.latest[index], i
        for index in range(self.count):
            if isnan(self.entries[index].value):
                self.gather_points(index)
                if self.points.size:
                    self.centre_on_points(index)
                centred, left = centred + (self.points.size > 0), left + (self.points.size == 0)
        return centred > 0 and left > 0

    cdef int gather_points(self, int index) except -1 nogil:
        """List a variable's reference ``points``, and the ``zeros`` that may lie outside them."""
        cdef int side, i = self.latest[index]
        cdef double end
        cdef Sum* total
        self.points.size = self.zeros.size = 0
        while i:
            total, i = &self.sums.items[i], self.earlier[i]
            if total.roles & ARGUMENT:
                self.zeros.push(total.value)
            if total.roles & ARGUMENT or fabs(total.value) < BIG_M:
                self.points.push(self.clip(index, total.value))
        for side in range(2):
            end = self.upper[index] if side else self.lower[index]
            if fabs(end) < BIG_M:
                self.points.push(end)
            elif isfinite(end):
                self.zeros.push(end)
        return 0

    cdef int centre_on_points(self, int index) except -1 nogil:
        """Centre on the median of the points. They, and the zeros outside them, suggest a scale."""
        cdef int k, count = sort_distinct(self.points)
        cdef const double* points = self.points.data
        cdef double point, centre = points[(count - 1) // 2] / 2 + points[count // 2] / 2
        self.entries[index].value = centre
        self.sums.rounding[index] = max(fabs(points[max(count // 2 - 1, 0)]), fabs(centre))
        for k in range(count):
            self.observe_distance(index, points[k], 1)
        for k in range(sort_distinct(self.zeros)):
            point = self.zeros.data[k]
            if not same_point(point, min(max(point, points[0]), points[count - 1])):
                self.observe_distance(index, point, OUTSIDE_CONFIDENCE)
        return 0

    cdef int observe_distance(self, int index, double point, double confidence) except -1 nogil:
        cdef double distance = fabs(point - self.entries[index].value)
        if distance > 0:
            self.fit.make_room(1)
            self.fit.observe(unknown_at(index), log(distance), confidence * plausibility(distance))
        return 0

    cdef int observe_sums(self) except -1 nogil:
        cdef int node
        cdef NodeState* entry
        for node in range(self.sums.node_count):
            entry = &self.entries[node]
            if entry.difference:
                self.observe_sum(entry.difference)
            if entry.uses and entry.op != Op.LINEAR:
                self.fit.make_room(2)
                self.atom_magnitudes[node] = self.atom_magnitude(node)
            if entry.own_sum:
                self.observe_sum(entry.own_sum)
                if entry.uses and entry.op == Op.LINEAR:
                    self.atom_magnitudes[node] = self.sum_magnitudes[entry.own_sum]
        return 0

    cdef Magnitude atom_magnitude(self, int node) noexcept nogil:
        cdef const NodeState* entry = &self.entries[node]
        cdef int op = entry.op
        if not entry.varies or op == Op.EXTERNAL or op == Op.FISCHER_BURMEISTER:
            return Magnitude(NO_SLOT, 0, 0, 0)
        if op == Op.INPUT:
            return unknown_at(node)
        if entry.difference:
            return self.sum_magnitudes[entry.difference]
        if entry.is_transcendental or op == Op.SIGN or op == Op.ARCTAN2:
            return fixed_at(log(fabs(entry.value)) if 1 < fabs(entry.value) < INFINITY else 0)
        cdef Magnitude first = self.sum_magnitudes[entry.first], second = self.sum_magnitudes[entry.second]
        cdef double a = self.sums.items[entry.first].value, b = self.sums.items[entry.second].value
        if op == Op.MULTIPLY:
            return self.fit.product(first, second)
        if op == Op.POWER:
            return raised(first, b)
        if op == Op.HUBER:  # its linear piece or its quadratic one, whichever holds now
            return self.fit.product(first, second) if fabs(b) > a else raised(second, 2)
        if op == Op.ABS or op == Op.REL_ENTR or op == Op.XLOGY:
            return first
        return raised(first, 2 if op == Op.SQUARE else 0.5 if op == Op.SQRT else -1)

    cdef int observe_sum(self, int index) except -1 nogil:
        """Add a sum's observations on the scales to the fit, and find its magnitude."""
        cdef Sum* total = &self.sums.items[index]
        cdef double weight, largest = 0, constant = fabs(total.constant)
        cdef double confidence = OBJECTIVE_CONFIDENCE if total.roles == OBJECTIVE else 1
        cdef int k, atom, count = 0
        cdef bint linear = True
        cdef Magnitude term
        self.fit.make_room(total.form.count + 3)
        for k in range(total.form.start, total.form.start + total.form.count):
            atom, weight = self.sums.atoms.data[k], fabs(self.sums.weights.data[k])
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

    cdef bint is_stencil(self, Sum* total) noexcept nogil:
        """Whether the sum is like a second difference, whose terms may be far larger than its constant.

        One weight then cancels all the others. A flow balance, whose weights are similar, does not count.
        """
        cdef const double* weights = self.sums.weights.data + total.form.start
        cdef double net = 0, gross = 0, largest = 0
        cdef int k
        for k in range(total.form.count):
            net, gross, largest = net + weights[k], gross + fabs(weights[k]), max(largest, fabs(weights[k]))
        return total.form.count >= 3 and max(fabs(net), fabs(gross - 2 * largest)) <= STENCIL_TOL * gross

    cdef int fit_scales(self, double* scales) except -1 nogil:
        cdef double* logs = self.fit.solve()
        cdef double width
        cdef int index, first = 0
        for index in range(self.count):
            logs[index] = min(max(logs[index], -MAX_LOG), MAX_LOG) if isfinite(logs[index]) else 0
        for index in range(1, self.count + 1):
            if index == self.count or self.entries[index].uses != self.entries[first].uses:
                pool_vectors(logs + first, index - first, scales)
                first = index
        for index in range(self.count):
            scales[index], width = exp(logs[index]), self.upper[index] - self.lower[index]
            if 0 < width < scales[index] and not same_point(self.lower[index], self.upper[index]):
                scales[index] = width
        return 0


cdef int find_scales(object scaler, const double* inputs, double* centre, double* scale) except -1 nogil:
    """Write what a ``Scaler`` finds at the parameters that end ``inputs``."""
    (<Scaler> scaler).fit.reset()
    (<Scaler> scaler).find_centres(inputs, centre)
    (<Scaler> scaler).observe_sums()
    return (<Scaler> scaler).fit_scales(scale)


cdef void pool_vectors(double* logs, int count, double* work) noexcept nogil:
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


cdef bint steps_apart(const double* a, const double* b) noexcept nogil:
    """Whether four logarithms all lie far above four others, or all far below."""
    cdef double rise = min(b[0], b[1], b[2], b[3]) - max(a[0], a[1], a[2], a[3])
    cdef double fall = min(a[0], a[1], a[2], a[3]) - max(b[0], b[1], b[2], b[3])
    return max(rise, fall) > SIMILAR_LOG


cdef void pool(double* logs, int count, double* ordered) noexcept nogil:
    cdef int k
    if count < MIN_VECTOR_LENGTH:
        return
    copy(count, logs, ordered)
    qsort(ordered, count, sizeof(double), compare_doubles)
    if ordered[count - 1 - count // 4] - ordered[count // 4] < SIMILAR_LOG:
        for k in range(count):
            logs[k] = min(max(logs[k], ordered[count // 2] - SPREAD), ordered[count // 2] + SPREAD)


cdef inline double plausibility(double distance) noexcept nogil:
    cdef double excess = max(distance, 1 / distance) / MAX_PLAUSIBLE
    return max(1 / (1 + excess * excess), MIN_CONFIDENCE)


cdef inline bint same_point(double a, double b) noexcept nogil:
    return fabs(a - b) <= SAME_POINT_TOL * max(fabs(a), fabs(b), 0.1)


cdef int sort_distinct(DoubleList numbers) noexcept nogil:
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
