"""Proves that a follower is convex in its own variables, so that its KKT points are its minima.

Every other input is a constant: any number at first, and its actual value if that does not settle
the matter. A failed proof says nothing about the follower.
"""

cimport cython

from fbactr._core.base cimport Arena, as_doubles, doubles_of, size_of
from fbactr._core.graph cimport AFFINE, CONVEX, DECREASING, INCREASING, Graph, Node, Op
from fbactr._core.intervals cimport Interval, entire, make_interval, scaled, singleton
# Uses composition: NodeInfo, ROOT_CONVEX, apply_rules, fixed_rule; norms: is_power_of_norm; quadratics:
#   MatrixWork, Quadratic, Term, coefficient_range, definiteness, find_quadratics; structure: FIXED,
#   NonlinearPart, degree_of


@cython.final
cdef class Convexity:
    """The part of a follower's convexity proof that is done once. Threads may share it.

    The follower owns the inputs ``first <= index < last``, between ``lower`` and ``upper``. It
    minimises the node ``objective`` subject to ``rows <= 0``, or ``== 0`` where ``equalities``.
    """

    cdef readonly bint always  # proved for every value of the other inputs
    cdef Arena arena
    cdef NonlinearPart part
    cdef int first, input_count
    cdef Interval* bounds
    cdef Quadratic* quadratics

    def __cinit__(
        self, Graph graph not None, int objective, rows, equalities, int first, int last, lower, upper
    ):
        cdef object lows = as_doubles(lower), highs = as_doubles(upper)
        cdef int i
        if not 0 <= first <= last <= graph.input_count:
            raise ValueError(f"the graph has no inputs from index {first} to {last}")
        if size_of(lows) != last - first or size_of(highs) != last - first:
            raise ValueError(f"the follower needs {last - first} lower and upper bounds")
        self.arena, self.first, self.input_count = Arena(), first, graph.input_count
        self.part = NonlinearPart(graph, objective, rows, equalities, first, last)
        self.bounds = <Interval*> self.arena.take(last - first, sizeof(Interval))
        for i in range(last - first):
            self.bounds[i] = make_interval(doubles_of(lows)[i], doubles_of(highs)[i])
        self.always = self.part.roots.size == 0 or (not self.part.nonlinear_equality and self.prove())
        if self.always:  # so no prover will read them
            self.arena = self.part = None
            self.bounds, self.quadratics = NULL, NULL

    cdef bint prove(self) except -1:
        """Try the composition rules alone, then with the matrices of the quadratic parts."""
        cdef ConvexityProver prover = ConvexityProver(self)
        prover.evaluate_fixed(self.part, NULL)
        if prover.roots_are_convex(self.part, False):
            return True
        find_quadratics(self.part, prover.info, self.arena, &self.quadratics)
        prover = ConvexityProver(self)
        prover.evaluate_fixed(self.part, NULL)
        cdef Quadratic* quadratic = self.quadratics
        while quadratic != NULL:
            quadratic.proved = definiteness(&quadratic.matrix, prover.info, &prover.scratch)
            quadratic.decided = quadratic.proved != 0 or not quadratic.parametric
            quadratic = quadratic.next
        return prover.roots_are_convex(self.part, False)


cdef int quadratic_shape(const Quadratic* quadratic, const NodeInfo* info, int shape) noexcept nogil:
    """The shape of the whole sum, given that of its matrix."""
    cdef const Term* term
    cdef int k
    if quadratic.homogeneous and shape & CONVEX:
        shape |= ROOT_CONVEX
    for k in range(quadratic.other_count):
        term = &quadratic.others[k]
        shape &= scaled(info[term.node].shape, coefficient_range(term.coefficient, info))
    return shape


cdef class ConvexityTest:
    """The interface of a prover, so that the layers above need not compile its types."""

    cdef bint holds(self, const double* inputs) noexcept nogil:
        """Whether the follower is proved convex at this input vector's values of the other inputs."""
        return False


@cython.final
cdef class ConvexityProver(ConvexityTest):
    """One thread's work space for finishing a proof at given values of the other inputs."""

    cdef Convexity convexity
    cdef Arena arena
    cdef NodeInfo* info
    cdef MatrixWork scratch

    def __cinit__(self, Convexity convexity not None):
        cdef const Quadratic* quadratic = convexity.quadratics
        cdef int size = 0, envelope_size = 0
        self.convexity = convexity
        if convexity.always:
            return
        while quadratic != NULL:
            if not quadratic.decided:
                size = max(size, quadratic.matrix.size)
                envelope_size = max(envelope_size, quadratic.matrix.envelope_size)
            quadratic = quadratic.next
        self.arena = Arena()
        self.info = <NodeInfo*> self.arena.take(convexity.part.graph.size, sizeof(NodeInfo))
        self.scratch.row = <Interval*> self.arena.take(size, sizeof(Interval))
        self.scratch.columns, self.scratch.present = self.arena.ints(size), <char*> self.arena.take(size, 1)
        self.scratch.envelope = self.arena.doubles(envelope_size)

    def holds_at(self, inputs):
        """Whether the follower is proved convex at these inputs."""
        cdef object values = as_doubles(inputs)
        if size_of(values) < self.convexity.input_count:
            raise ValueError(f"expected {self.convexity.input_count} inputs, got {size_of(values)}")
        return self.holds(doubles_of(values))

    cdef bint holds(self, const double* inputs) noexcept nogil:
        if self.convexity.always or self.convexity.part.nonlinear_equality:
            return self.convexity.always
        self.evaluate_fixed(self.convexity.part, inputs)
        return self.roots_are_convex(self.convexity.part, True)

    cdef void evaluate_fixed(self, NonlinearPart part, const double* inputs) noexcept nogil:
        """Enclose the nodes that the follower cannot move; without ``inputs``, for all their values."""
        cdef const Node* nodes = part.graph.nodes
        cdef Interval values
        cdef int node
        for node in range(part.graph.size):
            if degree_of(part, node) == FIXED:
                if nodes[node].op != Op.INPUT:
                    values = apply_rules(part, self.info, node).values
                else:
                    values = entire() if inputs == NULL else singleton(inputs[<int> nodes[node].number])
                self.info[node] = fixed_rule(values)

    cdef bint roots_are_convex(self, NonlinearPart part, bint test_matrices) noexcept nogil:
        cdef const Node* nodes = part.graph.nodes
        cdef const Quadratic* quadratic = self.convexity.quadratics
        cdef NodeInfo result
        cdef int node, k, matrix_shape
        for node in range(part.graph.size):
            if degree_of(part, node) == FIXED:
                continue
            if nodes[node].op == Op.INPUT:
                k = <int> nodes[node].number - self.convexity.first
                result = NodeInfo(self.convexity.bounds[k], AFFINE)
            else:
                result = apply_rules(part, self.info, node)
                if not result.shape & CONVEX and is_power_of_norm(part, self.info, node):
                    result.shape |= CONVEX
            if part.bases.data[node] == node:
                result.shape = result.shape & ~DECREASING | INCREASING
            if quadratic != NULL and quadratic.node == node:
                matrix_shape = quadratic.proved
                if test_matrices and not quadratic.decided and not result.shape & AFFINE:
                    matrix_shape = definiteness(&quadratic.matrix, self.info, &self.scratch)
                result.shape |= quadratic_shape(quadratic, self.info, matrix_shape)
                quadratic = quadratic.next
            if result.shape & ROOT_CONVEX:
                result.values.low = max(result.values.low, 0)
            self.info[node] = result
        for k in range(part.roots.size):
            if not self.info[part.roots.data[k]].shape & CONVEX:
                return False
        return True
