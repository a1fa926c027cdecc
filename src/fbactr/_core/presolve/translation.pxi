"""Finds origins for inputs that the rows, and not their own bounds, hold far from zero.

A translation must cost no accuracy, so an input gets an origin on one of two grounds. Either bound
propagation keeps it from zero, or the model uses it only in differences from there, as in ``(y - x)**2``.
"""

cimport cython
from libc.math cimport INFINITY, fabs, frexp

from fbactr._core.base cimport (
    Arena, IntList, as_doubles, as_ints, doubles_of, ints_of, new_doubles, new_ints, size_of,
)
from fbactr._core.graph cimport Graph, Op, arguments_of, weights_of
# Uses presolve: Box, LinearForm, LinearForms, tighten

cdef double WIDTHS = 1e3  # a narrow range is this many widths from zero
cdef double NEAREST = 1e6  # and beyond this, unless the variable's own bounds give it a width
cdef double FAR_END = 1e8  # for any other range; up to here, doubles resolve the default tolerance
cdef double BEYOND_REACH = 1e20  # a number this large stands for infinity
FAR, FAR_POINT = WIDTHS, NEAREST
cdef int PROPAGATION_PASSES = 32  # over all the terms, at most


cdef enum Use:
    OBJECTIVE
    INEQUALITY
    EQUALITY
    ARGUMENT  # of a nonlinear operation


cdef enum Ground:
    UNBOUNDED  # and so without an origin as yet
    WIDE  # the same, with a bound near zero
    SETTLED
    BOUNDED  # on one side, so its origin is safe, but worth having only if it cancels in some sum
    INFERRED  # from one sum, so its origin is safe only if it cancels in all


cdef enum:
    UP = 1
    DOWN = 2


cdef struct Sum:
    LinearForm form
    Use use
    int open_count  # of its inputs
    bint affine, queued


def has_far_constant(Graph graph not None):
    """Whether a constant, or an offset beside its weights, is far from zero."""
    cdef double number
    cdef int k, node
    for node in range(graph.size):
        number = fabs(graph.nodes[node].number)
        if graph.nodes[node].op == Op.CONSTANT and number > FAR_END:
            return True
        for k in range(graph.nodes[node].count if graph.nodes[node].op == Op.LINEAR else 0):
            if number > NEAREST * fabs(weights_of(graph, node)[k]):
                return True
    return False


def far_binades(values, int first, int last):
    """The sign and exponent of each of ``values[first:last]`` that is far from zero; empty if none is."""
    cdef object numbers = as_doubles(values), binades = None
    cdef double value
    cdef int k, exponent = 0
    for k in range(max(first, 0), min(last, size_of(numbers))):
        value = doubles_of(numbers)[k]
        if is_far(value):
            binades = new_ints(NULL, last - first) if binades is None else binades
            frexp(value, &exponent)
            ints_of(binades)[k - first] = exponent if value > 0 else -exponent
    return b"" if binades is None else binades.tobytes()


def far_offsets(Graph graph not None, nodes):
    """The offset of each node that is a sum, if that is far from zero, and otherwise 0."""
    cdef object given = as_ints(nodes), offsets = new_doubles(NULL, size_of(given))
    cdef int k, node
    for k in range(size_of(given)):
        node = graph.check(ints_of(given)[k])
        if graph.nodes[node].op == Op.LINEAR and fabs(graph.nodes[node].number) > WIDTHS:
            doubles_of(offsets)[k] = graph.nodes[node].number
    return offsets


cdef inline bint is_far(double value) noexcept:
    return FAR_END < fabs(value) < BEYOND_REACH


def implied_origins(Graph graph not None, objectives, rows, equalities, int variable_count, values):
    """An origin for each input, or 0. The inputs after the variables are parameters.

    One whose entry of ``values`` is far from zero counts as fixed there, and has that for its origin if any
    variable has one. Nothing is assumed of the others.
    """
    cdef OriginFinder work = OriginFinder(graph, variable_count, as_doubles(values))
    work.collect(as_ints(objectives), as_ints(rows), as_ints(equalities))
    work.propagate_bounds()
    work.read_box()
    work.infer(UNBOUNDED)
    work.infer(WIDE)
    work.keep_cancelling()
    return new_doubles(work.origins, work.count)


@cython.final
cdef class OriginFinder:
    """The state of ``implied_origins``: the flattened sums, a box, and each origin with its grounds."""

    cdef Graph graph
    cdef Arena arena
    cdef LinearForms forms
    cdef Sum* sums
    cdef int sum_count, variable_count, count
    cdef int* starts  # by input: its slice of ``users``
    cdef int* users  # indices of sums
    cdef Box box
    cdef double* origins
    cdef int* grounds
    cdef int* drifts  # by input: the directions in which the objectives' linear terms fall
    cdef bint hidden  # a sum was not expanded, so some uses of its inputs are unknown

    def __cinit__(self, Graph graph, int variable_count, values):
        cdef double value
        cdef int i, count = size_of(values)
        if not 0 <= variable_count <= count <= graph.input_count:
            raise ValueError("the variables and the values do not match the graph's inputs in length")
        self.graph, self.arena, self.forms = graph, Arena(), LinearForms(graph)
        self.variable_count, self.count = variable_count, count
        self.box = Box(self.arena.doubles(count), self.arena.doubles(count))
        self.origins, self.grounds = self.arena.doubles(count), self.arena.ints(count)
        self.drifts = self.arena.ints(count)
        for i in range(count):
            value, self.box.lower[i], self.box.upper[i] = doubles_of(values)[i], -INFINITY, INFINITY
            if i >= variable_count and is_far(value):
                self.origins[i] = self.box.lower[i] = self.box.upper[i] = value

    cdef int collect(self, object objectives, object rows, object equalities) except -1:
        """Flatten the functions and the arguments of nonlinear operations, and index them by input."""
        cdef Graph graph = self.graph
        cdef int i, k, node, capacity = size_of(objectives) + size_of(rows)
        for node in range(graph.size):
            capacity += graph.nodes[node].count * (graph.nodes[node].op > Op.LINEAR)
        self.sums = <Sum*> self.arena.take(capacity, sizeof(Sum))
        for i in range(size_of(rows)):
            self.add(ints_of(rows)[i], EQUALITY if ints_of(equalities)[i] else INEQUALITY)
        for i in range(size_of(objectives)):
            self.add(ints_of(objectives)[i], OBJECTIVE)
        for node in range(graph.size):
            if graph.nodes[node].op in (Op.MAXIMUM, Op.LOGADDEXP):
                self.forms.add(arguments_of(graph, node)[1], -1)
                self.add(arguments_of(graph, node)[0], ARGUMENT)
            elif graph.nodes[node].op > Op.LINEAR:
                for k in range(graph.nodes[node].count):
                    self.add(arguments_of(graph, node)[k], ARGUMENT)
        self.starts, self.users = self.arena.ints(self.count + 1), self.arena.ints(self.forms.atoms.size)
        for i in range(self.sum_count):
            for k in range(self.sums[i].form.count):
                self.starts[self.input(i, k)] += 1
                if self.sums[i].use == OBJECTIVE:
                    self.drifts[self.input(i, k)] |= UP if self.weight(i, k) < 0 else DOWN
        for i in range(self.count):
            self.starts[i + 1] += self.starts[i]
        for i in range(self.sum_count):
            for k in range(self.sums[i].form.count):
                self.starts[self.input(i, k)] -= 1
                self.users[self.starts[self.input(i, k)]] = i
        return 0

    cdef int add(self, int node, Use use) except -1:
        """Append a sum, of whose atoms only the inputs are kept. They come first."""
        cdef Sum* total = &self.sums[self.sum_count]
        self.forms.flatten(self.graph.check(node), &total.form)
        total.use, total.affine = use, True
        while total.form.count and (node := self.input(self.sum_count, total.form.count - 1)) >= self.count:
            self.hidden |= self.graph.nodes[node].op == Op.LINEAR
            total.affine, total.form.count = False, total.form.count - 1
        self.sum_count += 1
        return 0

    cdef inline int input(self, int i, int k) noexcept:
        return self.forms.atoms.data[self.sums[i].form.start + k]

    cdef inline double weight(self, int i, int k) noexcept:
        return self.forms.weights.data[self.sums[i].form.start + k]

    cdef double constant(self, int i) noexcept:
        """A sum's offset once its inputs are translated."""
        cdef double total = self.sums[i].form.offset
        cdef int k
        for k in range(self.sums[i].form.count):
            total += self.weight(i, k) * self.origins[self.input(i, k)]
        return total

    cdef int enqueue(self, int i, IntList queue) except -1:
        if self.sums[i].queued or not self.sums[i].affine or self.sums[i].use not in (EQUALITY, INEQUALITY):
            return 0
        self.sums[i].queued = True
        return queue.push(i)

    cdef int propagate_bounds(self) except -1:
        """Tighten the box. Only a bound that has become finite or far is passed on, so chains are cheap."""
        cdef IntList queue = IntList()
        cdef int* ranks = self.arena.ints(self.count)
        cdef long long budget = PROPAGATION_PASSES * <long long> self.forms.atoms.size
        cdef int i, j, k, rank, user, head = 0
        for i in range(self.sum_count):
            self.enqueue(i, queue)
        while head < queue.size and budget > 0:
            i, head = queue.data[head], head + 1
            budget -= self.sums[i].form.count
            tighten(self.forms, &self.sums[i].form, 1, self.box, self.box)
            if self.sums[i].use == EQUALITY:
                tighten(self.forms, &self.sums[i].form, -1, self.box, self.box)
            for k in range(self.sums[i].form.count):
                j = self.input(i, k)
                if j >= self.variable_count and not self.origins[j]:
                    self.box.lower[j], self.box.upper[j] = -INFINITY, INFINITY
                rank = (self.box.lower[j] > -INFINITY) + (self.box.lower[j] > NEAREST)
                rank += (self.box.upper[j] < INFINITY) + (self.box.upper[j] < -NEAREST)
                if rank > ranks[j]:
                    ranks[j] = rank
                    for user in range(self.starts[j], self.starts[j + 1]):
                        self.enqueue(self.users[user], queue)
            self.sums[i].queued = False
        return 0

    cdef int read_box(self) except -1:
        cdef double lower, upper, distance
        cdef int j
        for j in range(self.count):
            lower, upper, self.grounds[j] = self.box.lower[j], self.box.upper[j], SETTLED
            distance = max(lower, -upper)
            if j >= self.variable_count:
                continue
            if distance > max(WIDTHS * (upper - lower), NEAREST):
                self.origins[j] = lower
            elif distance > FAR_END:
                self.origins[j], self.grounds[j] = lower if lower > 0 else upper, BOUNDED
            elif upper - lower > FAR_END and not self.hidden:
                self.grounds[j] = UNBOUNDED if min(fabs(lower), fabs(upper)) > FAR_END else WIDE
        return 0

    cdef int infer(self, Ground open) except -1:
        """Take each ``open`` input's origin from the zero of a sum in which it is the only one."""
        cdef IntList queue = IntList()
        cdef double constant, origin
        cdef int i, j, k, user, head = 0
        for i in range(self.sum_count):
            self.sums[i].open_count = 0
            for k in range(self.sums[i].form.count):
                self.sums[i].open_count += self.grounds[self.input(i, k)] == open
            if self.sums[i].open_count == 1:
                queue.push(i)
        while head < queue.size:
            i, head, k = queue.data[head], head + 1, 0
            if self.sums[i].open_count != 1 or self.sums[i].use == OBJECTIVE:
                continue
            while self.grounds[self.input(i, k)] != open:
                k += 1
            j, constant = self.input(i, k), self.constant(i)
            origin = -constant / self.weight(i, k)
            if self.sums[i].use == INEQUALITY and not (is_far(origin) and self.is_met(i, k, constant)):
                continue
            self.grounds[j] = SETTLED
            if is_far(origin):
                self.origins[j], self.grounds[j] = origin, INFERRED
            for user in range(self.starts[j], self.starts[j + 1]):
                self.sums[self.users[user]].open_count -= 1
                if self.sums[self.users[user]].open_count == 1:
                    queue.push(self.users[user])
        return 0

    cdef bint is_met(self, int i, int k, double constant) noexcept:
        """Whether an inequality is no mere big-M: it excludes zero, or an objective drives term k to it."""
        cdef int j = self.input(i, k)
        if constant > 0 or self.sums[i].form.count == 1 and self.box.upper[j] - self.box.lower[j] < INFINITY:
            return constant > 0
        return self.drifts[j] & (UP if self.weight(i, k) > 0 else DOWN)

    cdef int keep_cancelling(self) except -1:
        """Withdraw the origins that do not cancel as their grounds require."""
        cdef IntList queue = IntList()
        cdef char* useful = <char*> self.arena.take(self.count, 1)
        cdef double constant, limit
        cdef bint cancels, is_bound, moved = False
        cdef int i, j, k, user, head = 0
        for i in range(self.sum_count):
            self.sums[i].queued = True
            queue.push(i)
        while head < queue.size:
            i, head = queue.data[head], head + 1
            self.sums[i].queued, constant = False, fabs(self.constant(i))
            is_bound = self.sums[i].use == INEQUALITY and self.sums[i].form.count == 1 and self.sums[i].affine
            for k in range(self.sums[i].form.count):
                j = self.input(i, k)
                cancels = WIDTHS * constant < fabs(self.weight(i, k) * self.origins[j])
                useful[j] |= cancels and not is_bound
                if self.grounds[j] != INFERRED or cancels or self.sums[i].use == OBJECTIVE:
                    continue
                limit = -self.sums[i].form.offset / self.weight(i, k)
                if is_bound and (limit - self.origins[j]) + self.origins[j] == limit:  # it loses no digit
                    continue
                self.origins[j], self.grounds[j] = 0, SETTLED
                for user in range(self.starts[j], self.starts[j + 1]):
                    if not self.sums[self.users[user]].queued:
                        self.sums[self.users[user]].queued = True
                        queue.push(self.users[user])
        for j in range(self.count):
            if not (moved if j >= self.variable_count else useful[j] or self.grounds[j] != BOUNDED):
                self.origins[j] = 0
            moved |= self.origins[j] != 0
        return 0
