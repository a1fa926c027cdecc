"""Finds a model's nonsmooth terms (kinks), and whether each level's functions are monotone in them.

A kink is a maximum, an absolute value, or a second-order cone term: the root of a sum of squares.
"""

from collections import namedtuple

cimport cython
from libc.math cimport INFINITY, sqrt

from fbactr._core.base cimport (
    Arena, DoubleList, IntList, as_doubles, as_ints, doubles_of, ints_of, new_doubles, new_ints, size_of,
)
from fbactr._core.graph cimport DECREASING, INCREASING, Graph, Op, Subgraph, arguments_of, weights_of
from fbactr._core.intervals cimport (
    Interval, domain_of, entire, intersect, is_empty, is_point, make_interval, plus, range_of, scalar_times,
    scaled, shape_on, singleton,
)
from fbactr._core.presolve cimport LinearForm, LinearForms

cdef enum:
    # What a larger value of a node can do, as bits.
    WORSENS = 1  # raise the objective or an inequality
    IMPROVES = 2
    EITHER = 3
    NEAR_POLE = 4  # it feeds a logarithm or a division

KinkUses = namedtuple("KinkUses", "nodes owned convex cones", module=__name__)
Pieces = namedtuple("Pieces", "starts nodes weights", module=__name__)


def find_kinks(Graph graph not None, int unknown_count):
    """A ``KinkFinder``, or None if no kink depends on the first ``unknown_count`` inputs."""
    cdef KinkFinder finder
    cdef int node
    for node in range(graph.size):
        if graph.nodes[node].op in (Op.ABS, Op.MAXIMUM, Op.SQRT):
            finder = KinkFinder(graph, unknown_count)
            return finder if finder.count else None
    return None


@cython.final
cdef class KinkFinder:
    """The kinks among the nodes that the graph has now. Call ``enclose`` before ``uses``."""

    cdef Graph graph
    cdef Arena arena
    cdef LinearForms forms
    cdef int size, count
    cdef char* varies
    cdef char* is_kink
    cdef int* use_counts  # by node: how many nodes and levels use it
    cdef Interval* ranges
    cdef readonly object weights  # the nodes of data whose signs may decide what a kink does

    def __cinit__(self, Graph graph, int unknown_count):
        cdef int node, k, argument
        self.graph, self.arena, self.forms, self.size = graph, Arena(), LinearForms(graph), graph.size
        self.varies = <char*> self.arena.take(self.size, 1)
        self.is_kink = <char*> self.arena.take(self.size, 1)
        self.use_counts = self.arena.ints(self.size)
        self.ranges = <Interval*> self.arena.take(self.size, sizeof(Interval))
        for node in range(self.size):
            self.varies[node] = node < unknown_count
            for k in range(graph.nodes[node].count):
                argument = arguments_of(graph, node)[k]
                self.varies[node] |= self.varies[argument]
                self.use_counts[argument] += 1
            if self.varies[node] and (graph.nodes[node].op in (Op.ABS, Op.MAXIMUM) or self.is_cone(node)):
                self.is_kink[node], self.count = True, self.count + 1
        self.weights = self.find_weights()

    cdef bint is_cone(self, int node) except -1:
        cdef LinearForm form
        cdef int k
        if self.graph.nodes[node].op != Op.SQRT:
            return False
        self.forms.flatten(arguments_of(self.graph, node)[0], &form)
        for k in range(form.start, form.start + form.count):
            if self.graph.nodes[self.forms.atoms.data[k]].op != Op.SQUARE or self.forms.weights.data[k] < 0:
                return False
        return form.offset == 0 and form.count > 0

    cdef object find_weights(self):
        """The data among the factors of anything that contains a kink."""
        cdef char* has_kink = <char*> self.arena.take(self.size, 1)
        cdef char* factor = <char*> self.arena.take(self.size, 1)
        cdef IntList found = IntList()
        cdef const int* arguments
        cdef int node, k, op
        for node in range(self.size):
            has_kink[node] = self.is_kink[node]
            for k in range(self.graph.nodes[node].count):
                has_kink[node] |= has_kink[arguments_of(self.graph, node)[k]]
        for node in range(self.size - 1, -1, -1):
            op, arguments = self.graph.nodes[node].op, arguments_of(self.graph, node)
            if factor[node] and not self.varies[node] and op != Op.CONSTANT:
                found.push(node)
            elif self.varies[node] and op in (Op.LINEAR, Op.MULTIPLY, Op.RECIPROCAL):
                for k in range(self.graph.nodes[node].count):
                    factor[arguments[k]] |= factor[node] or (op == Op.MULTIPLY and has_kink[arguments[1 - k]])
        return new_ints(found.data, found.size)

    def enclose(self, lower, upper, signs):
        """Enclose every node, given the variables' bounds and the signs of ``weights`` (0 if unknown)."""
        cdef object lows = as_doubles(lower), highs = as_doubles(upper), given_signs = as_ints(signs)
        cdef Interval values
        cdef int node, k, sign
        if size_of(lows) != size_of(highs) or size_of(given_signs) != size_of(self.weights):
            raise ValueError("the bounds or the signs do not match the model in length")
        for node in range(self.size):
            self.ranges[node] = entire()
        for k in range(size_of(given_signs)):
            sign = ints_of(given_signs)[k]
            values = Interval(0 if sign > 0 else -INFINITY, 0 if sign < 0 else INFINITY)
            self.ranges[ints_of(self.weights)[k]] = values
        for node in range(self.size):
            values = self.range_at(node)
            if node < size_of(lows):
                values = make_interval(doubles_of(lows)[node], doubles_of(highs)[node])
            if self.is_kink[node]:  # an epigraph variable may lie anywhere above it
                values.high = INFINITY
            if not is_empty(intersect(values, self.ranges[node])):
                self.ranges[node] = intersect(values, self.ranges[node])

    cdef Interval range_at(self, int node) noexcept:
        cdef const int* arguments = arguments_of(self.graph, node)
        cdef int k, op = self.graph.nodes[node].op, count = self.graph.nodes[node].count
        cdef Interval total = singleton(self.graph.nodes[node].number)
        if op >= Op.MULTIPLY:
            return range_of(op, self.ranges[arguments[0]], self.ranges[arguments[count - 1]])
        if op != Op.LINEAR and op != Op.CONSTANT:
            return entire()
        for k in range(count):
            total = plus(total, scalar_times(weights_of(self.graph, node)[k], self.ranges[arguments[k]]))
        return total

    def uses(self, functions, two_sided, variables):
        """The kinks in a level's objective and rows, of which some are ``two_sided`` like an equation.

        A kink is ``owned`` if it depends on the level's ``variables``, and ``convex`` if besides the level
        never gains by a larger value. A maximum that only a convex one reads is left to that one's
        ``pieces``. A cone whose apex cannot be a solution is left out too.
        """
        cdef object roots = as_ints(functions), both = as_ints(two_sided)
        cdef Subgraph part = Subgraph(self.graph, roots, variables)
        cdef int* effects = part.arena.ints(part.size)
        cdef char* merged = <char*> part.arena.take(part.size, 1)
        cdef IntList found = IntList()
        cdef int i, k, node, argument
        cdef bint cone, convex
        for i in range(size_of(roots)):
            node = ints_of(roots)[i]
            self.use_counts[node] += 1
            if not (i and not ints_of(both)[i] and self.is_ball(node)):
                effects[part.index[node]] |= EITHER if ints_of(both)[i] else WORSENS
            else:
                effects[part.index[arguments_of(self.graph, arguments_of(self.graph, node)[0])[0]]] |= WORSENS
        for i in range(part.size - 1, -1, -1):
            node = part.nodes[i]
            if not (effects[i] and self.varies[node]):
                continue
            if not part.varies[i]:  # the level's KKT conditions need its exact value
                effects[i] |= EITHER
            cone, convex = self.graph.nodes[node].op == Op.SQRT, effects[i] & EITHER == WORSENS
            for k in range(self.graph.nodes[node].count):
                argument = arguments_of(self.graph, node)[k]
                effects[part.index[argument]] |= self.effect_on(node, k, effects[i])
                if convex and self.graph.nodes[node].op == Op.MAXIMUM and self.is_piece(argument):
                    merged[part.index[argument]] = True
            if self.is_kink[node] and not merged[i] and not (cone and not convex and effects[i] != EITHER):
                for k in (node, part.varies[i], convex, cone):
                    found.push(k)
        table = new_ints(found.data, found.size).reshape(-1, 4)[::-1]
        return KinkUses(table[:, 0], table[:, 1] > 0, table[:, 2] > 0, table[:, 3] > 0)

    cdef bint is_ball(self, int row) noexcept:
        """Whether the row keeps a cone below a positive number, and so is slack at its apex."""
        if self.graph.nodes[row].op != Op.LINEAR or self.graph.nodes[row].count != 1:
            return False
        cdef int node = arguments_of(self.graph, row)[0]
        cdef bint bounded_above = self.graph.nodes[row].number < 0 < weights_of(self.graph, row)[0]
        return bounded_above and self.is_kink[node] and self.graph.nodes[node].op == Op.SQRT

    cdef bint is_piece(self, int node) noexcept:
        return self.is_kink[node] and self.use_counts[node] == 1 and self.graph.nodes[node].op != Op.SQRT

    cdef int effect_on(self, int node, int position, int effect) noexcept:
        """The effect of a larger argument, through a node that has the given effect."""
        cdef const int* arguments = arguments_of(self.graph, node)
        cdef int op = self.graph.nodes[node].op, shape = 0, passed = effect & NEAR_POLE
        cdef Interval domain, a = self.ranges[arguments[0]]
        cdef Interval b = self.ranges[arguments[self.graph.nodes[node].count - 1]]
        if op == Op.LINEAR:
            shape = INCREASING if weights_of(self.graph, node)[position] > 0 else DECREASING
        elif op == Op.MULTIPLY:
            shape = scaled(INCREASING, a if position else b)
        elif op == Op.MAXIMUM or op == Op.LOGADDEXP:
            shape = INCREASING
        elif op == Op.HUBER and position:
            shape = shape_on(Op.ABS, b, 0)
        elif op == Op.REL_ENTR and position:
            shape, passed = DECREASING, passed | NEAR_POLE
        elif op >= Op.SQUARE or (op == Op.POWER and is_point(b)):
            domain = domain_of(op, b.low)
            shape = shape_on(op, intersect(a, domain), b.low)
            if not self.is_kink[node]:  # the edge of a domain is one more inequality
                passed |= (IMPROVES if a.low < domain.low else 0) | (WORSENS if a.high > domain.high else 0)
            if op == Op.RECIPROCAL or op == Op.LOG or (op == Op.POWER and b.low < 0):
                passed |= NEAR_POLE
        if shape & INCREASING:
            return passed | effect
        return passed | ((effect & WORSENS) << 1 | (effect & IMPROVES) >> 1 if shape & DECREASING else EITHER)

    def are_nonnegative(self, kinks):
        """For each kink, whether its operation alone shows that it is nonnegative."""
        return as_ints([self.graph.nodes[self.graph.check(node)].op != Op.MAXIMUM for node in kinks]) > 0

    def pieces(self, kinks, bint merging):
        """For each kink, the weighted nodes of which it is the maximum or the 2-norm."""
        cdef object given = as_ints(kinks)
        cdef IntList starts = IntList(), nodes = IntList(), waiting = IntList()
        cdef DoubleList weights = DoubleList()
        cdef int i, k, node
        cdef LinearForm form
        for i in range(size_of(given)):
            starts.push(nodes.size)
            waiting.push(self.graph.check(ints_of(given)[i]))
            while waiting.size:
                waiting.size -= 1
                node = waiting.data[waiting.size]
                if self.graph.nodes[node].op == Op.SQRT:
                    self.forms.budget = self.graph.arguments.size
                    self.forms.flatten(arguments_of(self.graph, node)[0], &form)
                    for k in range(form.start, form.start + form.count):
                        nodes.push(arguments_of(self.graph, self.forms.atoms.data[k])[0])
                        weights.push(sqrt(self.forms.weights.data[k]))
                elif self.graph.nodes[node].op == Op.ABS:
                    for k in (-1, 1):
                        nodes.push(arguments_of(self.graph, node)[0])
                        weights.push(k)
                else:
                    for k in (arguments_of(self.graph, node)[0], arguments_of(self.graph, node)[1]):
                        if merging and self.is_piece(k):
                            waiting.push(k)
                        else:
                            nodes.push(k)
                            weights.push(1)
        starts.push(nodes.size)
        return Pieces(
            new_ints(starts.data, starts.size), new_ints(nodes.data, nodes.size),
            new_doubles(weights.data, weights.size),
        )
