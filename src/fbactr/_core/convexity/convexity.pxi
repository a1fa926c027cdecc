"""A proof that a follower is convex in its own variables, so that its KKT points are its minima.

Every other input is a constant: any number at first, and its actual value if that does not settle
the matter. A failed proof says nothing about the follower.
"""

cimport cython

from fbactr._core.base cimport Arena, as_doubles, doubles_of, size_of
from fbactr._core.graph cimport Graph, Node, Op
from fbactr._core.intervals cimport (
    CONVEX, FALLING, RISING, STRAIGHT, Interval, anything, between, exactly, scaled, stretch,
)


@cython.final
cdef class Convexity:
    """What can be proved of a follower once and for all. Threads may share it.

    The follower owns the inputs ``first <= place < last``, between ``lower`` and ``upper``. It
    minimises the node ``objective`` subject to ``rows <= 0``, or ``== 0`` where ``equalities``.
    """

    cdef readonly bint always  # proved for every value of the other inputs
    cdef Arena arena
    cdef CurvedPart part
    cdef int first, input_count
    cdef Interval* bounds
    cdef Quadratic* quadratics

    def __cinit__(
        self, Graph graph not None, int objective, rows, equalities, int first, int last, lower, upper
    ):
        cdef object lows = as_doubles(lower), highs = as_doubles(upper)
        cdef int i
        if not 0 <= first <= last <= graph.input_count:
            raise ValueError(f"the graph has no inputs from place {first} to {last}")
        if size_of(lows) != last - first or size_of(highs) != last - first:
            raise ValueError(f"the follower needs {last - first} lower and upper bounds")
        self.arena, self.first, self.input_count = Arena(), first, graph.input_count
        self.part = CurvedPart(graph, objective, rows, equalities, first, last)
        self.bounds = <Interval*> self.arena.take(last - first, sizeof(Interval))
        for i in range(last - first):
            self.bounds[i] = between(doubles_of(lows)[i], doubles_of(highs)[i])
        self.always = self.part.roots.size == 0 or (not self.part.curved_equality and self.prove())
        if self.always:  # so no prover will read them
            self.arena = self.part = None
            self.bounds, self.quadratics = NULL, NULL

    cdef bint prove(self) except -1:
        """Try the composition rules alone, then with the matrices of the quadratic parts."""
        cdef ConvexityProver prover = ConvexityProver(self)
        prover.evaluate_fixed(self.part, NULL)
        if prover.roots_are_convex(self.part, False):
            return True
        find_quadratics(self.part, prover.facts, self.arena, &self.quadratics)
        prover = ConvexityProver(self)
        prover.evaluate_fixed(self.part, NULL)
        cdef Quadratic* quadratic = self.quadratics
        while quadratic != NULL:
            quadratic.proved = definiteness(&quadratic.matrix, prover.facts, &prover.scratch)
            quadratic.settled = quadratic.proved != 0 or not quadratic.has_factors
            quadratic = quadratic.next
        return prover.roots_are_convex(self.part, False)


cdef int quadratic_shape(const Quadratic* quadratic, const Fact* facts, int shape) noexcept nogil:
    """The shape of the whole sum, given that of its matrix."""
    cdef const Term* term
    cdef int k
    if quadratic.homogeneous and shape & CONVEX:
        shape |= ROOT_CONVEX
    for k in range(quadratic.other_count):
        term = &quadratic.others[k]
        shape &= scaled(
            facts[term.node].shape, stretch(term.coefficient.weight, facts[term.coefficient.factor].values)
        )
    return shape


cdef class ConvexityTest:
    """All that the layers above see of a proof, so that they need not compile its types."""

    cdef bint holds(self, const double* inputs) noexcept nogil:
        """Whether the follower is proved convex at these values, by place, of the other inputs."""
        return False


@cython.final
cdef class ConvexityProver(ConvexityTest):
    """One thread's work space for finishing a proof at given values of the other inputs."""

    cdef Convexity convexity
    cdef Arena arena
    cdef Fact* facts
    cdef MatrixScratch scratch

    def __cinit__(self, Convexity convexity not None):
        cdef const Quadratic* quadratic = convexity.quadratics
        cdef int size = 0, envelope_size = 0
        self.convexity = convexity
        if convexity.always:
            return
        while quadratic != NULL:
            if not quadratic.settled:
                size = max(size, quadratic.matrix.size)
                envelope_size = max(envelope_size, quadratic.matrix.envelope_size)
            quadratic = quadratic.next
        self.arena = Arena()
        self.facts = <Fact*> self.arena.take(convexity.part.graph.size, sizeof(Fact))
        self.scratch = new_scratch(size, envelope_size, self.arena)

    def holds_at(self, inputs):
        """``holds``, for an array."""
        cdef object values = as_doubles(inputs)
        if size_of(values) < self.convexity.input_count:
            raise ValueError(f"expected {self.convexity.input_count} inputs, got {size_of(values)}")
        return self.holds(doubles_of(values))

    cdef bint holds(self, const double* inputs) noexcept nogil:
        if self.convexity.always or self.convexity.part.curved_equality:
            return self.convexity.always
        self.evaluate_fixed(self.convexity.part, inputs)
        return self.roots_are_convex(self.convexity.part, True)

    cdef void evaluate_fixed(self, CurvedPart part, const double* inputs) noexcept nogil:
        """Enclose the nodes that the follower cannot move; without ``inputs``, for all their values."""
        cdef const Node* nodes = part.graph.nodes
        cdef Interval values
        cdef int node
        for node in range(part.graph.size):
            if degree_of(part, node) == FIXED:
                if nodes[node].op != Op.INPUT:
                    values = composed(part, self.facts, node).values
                else:
                    values = anything() if inputs == NULL else exactly(inputs[<int> nodes[node].number])
                self.facts[node] = fixed_fact(values)

    cdef bint roots_are_convex(self, CurvedPart part, bint test_matrices) noexcept nogil:
        cdef const Node* nodes = part.graph.nodes
        cdef const Quadratic* quadratic = self.convexity.quadratics
        cdef Fact fact
        cdef int node, k, matrix_shape
        for node in range(part.graph.size):
            if degree_of(part, node) == FIXED:
                continue
            if nodes[node].op == Op.INPUT:
                k = <int> nodes[node].number - self.convexity.first
                fact = fact_of(self.convexity.bounds[k], STRAIGHT)
            else:
                fact = composed(part, self.facts, node)
            if part.bases.data[node] == node:
                fact.shape = fact.shape & ~FALLING | RISING
            if quadratic != NULL and quadratic.node == node:
                matrix_shape = quadratic.proved
                if test_matrices and not quadratic.settled and not fact.shape & STRAIGHT:
                    matrix_shape = definiteness(&quadratic.matrix, self.facts, &self.scratch)
                fact.shape |= quadratic_shape(quadratic, self.facts, matrix_shape)
                quadratic = quadratic.next
            if fact.shape & ROOT_CONVEX:
                fact.values.low = max(fact.values.low, 0)
            self.facts[node] = fact
        for k in range(part.roots.size):
            if not self.facts[part.roots.data[k]].shape & CONVEX:
                return False
        return True
