"""Differentiates a graph in reverse mode (Griewank and Walther, 2008), as a source transformation.

The derivatives are new nodes, and so can be differentiated again.
"""

cimport cython

from fbactr._core.base cimport DoubleList, IntList, as_ints, ints_of, new_ints, size_of
# Uses graph: Graph, Node, Subgraph, arguments_of, join, weights_of; operations: Op, erf_derivative, off_zero


def gradient(Graph graph not None, terms, weights, variables, bint exact=False):
    """The nodes of the derivatives of ``sum(weights * terms)`` by the input nodes ``variables``.

    ``weights`` are nodes too, and are held fixed. Like a tape's, an entropy's derivative is finite where an
    argument is 0, unless it is to be ``exact``.
    """
    cdef object roots = as_ints(terms), seeds = as_ints(weights), inputs = as_ints(variables)
    if size_of(roots) != size_of(seeds):
        raise ValueError("terms and weights differ in length")
    cdef Subgraph subgraph = Subgraph(graph, roots, inputs)
    cdef Adjoints adjoints = Adjoints(graph, subgraph, 0 if exact else off_zero(0))
    cdef object derivatives = new_ints(NULL, size_of(inputs))
    cdef int i
    for i in range(size_of(roots)):
        adjoints.add(ints_of(roots)[i], 1, graph.check(ints_of(seeds)[i]))
    for i in range(subgraph.size - 1, -1, -1):
        if subgraph.column[i]:
            ints_of(derivatives)[subgraph.column[i] - 1] = adjoints.total(i)
        elif adjoints.latest[i]:
            adjoints.propagate(subgraph.nodes[i], adjoints.total_as_multiple(i))
    return derivatives


cdef struct Multiple:
    # weight times node. As a node of its own it would only be absorbed by the sum that reads it.
    double weight
    int node


@cython.final
cdef class Adjoints:
    """The terms of each node's adjoint, in linked lists. Links count from 1."""

    cdef Graph graph
    cdef Subgraph subgraph
    cdef int* latest
    cdef IntList earlier, terms
    cdef DoubleList weights
    cdef double shift  # of an entropy's arguments

    def __cinit__(self, Graph graph, Subgraph subgraph, double shift):
        self.graph, self.subgraph, self.shift = graph, subgraph, shift
        self.latest = subgraph.arena.ints(subgraph.size)
        self.earlier, self.terms, self.weights = IntList(), IntList(), DoubleList()

    cdef int add(self, int node, double weight, int term) except -1:
        cdef int index = self.subgraph.index[node]
        if self.subgraph.varies[index]:
            self.earlier.push(self.latest[index])
            self.terms.push(term)
            self.weights.push(weight)
            self.latest[index] = self.terms.size
        return 0

    cdef int total(self, int index) except -1:
        cdef int link = self.latest[index]
        while link:
            self.graph.add_term(self.weights.data[link - 1], self.terms.data[link - 1])
            link = self.earlier.data[link - 1]
        return self.graph.finish_sum(0)

    cdef Multiple total_as_multiple(self, int index) except *:
        cdef int link = self.latest[index] - 1
        if self.earlier.data[link]:
            return Multiple(1, self.total(index))
        return Multiple(self.weights.data[link], self.terms.data[link])

    cdef int propagate(self, int node, Multiple adjoint) except -1:
        cdef Graph graph = self.graph
        cdef Multiple partial
        cdef int k, argument
        if graph.nodes[adjoint.node].op == Op.CONSTANT and graph.nodes[adjoint.node].number == 0:
            return 0
        for k in range(graph.nodes[node].count):
            argument = arguments_of(graph, node)[k]
            if graph.nodes[node].op == Op.LINEAR:
                self.add(argument, adjoint.weight * weights_of(graph, node)[k], adjoint.node)
            elif self.subgraph.varies[self.subgraph.index[argument]]:
                partial = partial_as_multiple(graph, node, k, self.shift)
                self.add_product(argument, adjoint.weight * partial.weight, adjoint.node, partial.node)
        return 0

    cdef int add_product(self, int node, double weight, int a, int b) except -1:
        if self.graph.nodes[a].op == Op.CONSTANT:
            return self.add(node, weight * self.graph.nodes[a].number, b)
        return self.add(node, weight, self.graph.multiply(a, b))


cdef Multiple partial_as_multiple(Graph graph, int node, int position, double shift) except *:
    """``partial_derivative``, with the constant factor of the power rule kept outside."""
    cdef int op = graph.nodes[node].op, base = arguments_of(graph, node)[0]
    cdef Node exponent = graph.nodes[arguments_of(graph, node)[graph.nodes[node].count - 1]]
    if op == Op.SQUARE:
        return Multiple(2, base)
    if op == Op.POWER and exponent.op == Op.CONSTANT:
        return Multiple(exponent.number, graph.operate(Op.POWER, base, graph.constant(exponent.number - 1)))
    return Multiple(1, partial_derivative(graph, node, position, shift))


cdef int partial_derivative(Graph graph, int node, int position, double shift) except -1:
    """The derivative of a nonlinear node by its argument at ``position``."""
    cdef int op = graph.nodes[node].op
    if op == Op.FISCHER_BURMEISTER:
        raise ValueError("a Fischer–Burmeister node is differentiated only by a tape")
    if op == Op.EXTERNAL:
        function = graph.externals[<int> graph.nodes[node].number].partial(position)
        return graph.external(function, new_ints(arguments_of(graph, node), graph.nodes[node].count))
    if op >= Op.SQUARE:
        return unary_derivative(graph, op, node, arguments_of(graph, node)[0])
    if op == Op.REL_ENTR or op == Op.XLOGY:
        return entropy_derivative(graph, op, node, position, shift)
    return binary_derivative(graph, op, node, position)


cdef inline int unary(Graph graph, int op, int a) except -1:
    return graph.operate(op, a, a)


cdef int quadratic(Graph graph, double weight, int a, double offset) except -1:
    """weight·a² + offset"""
    return graph.scaled(weight, unary(graph, Op.SQUARE, a), offset)


cdef int inverse_root(Graph graph, int a) except -1:
    return unary(graph, Op.RECIPROCAL, unary(graph, Op.SQRT, a))


cdef int huber_derivative(Graph graph, int threshold, int residual, int position) except -1:
    """The residual's excess over the threshold, or the residual clipped to it."""
    cdef int size, floor
    if position == 0:
        size = unary(graph, Op.ABS, residual)
        size = join(graph, Op.LINEAR, size, threshold, 1, -1, 0)
        return graph.operate(Op.MAXIMUM, size, graph.constant(0))
    floor = graph.scaled(-1, threshold, 0)
    size = graph.scaled(-1, graph.operate(Op.MAXIMUM, residual, floor), 0)
    return graph.scaled(-1, graph.operate(Op.MAXIMUM, size, floor), 0)


cdef int entropy_derivative(Graph graph, int op, int node, int position, double shift) except -1:
    """A derivative of ``REL_ENTR`` or ``XLOGY``, at its arguments plus a ``shift``."""
    cdef int a = arguments_of(graph, node)[0], b = graph.scaled(1, arguments_of(graph, node)[1], shift)
    if op == Op.XLOGY:
        return graph.multiply(a, unary(graph, Op.RECIPROCAL, b)) if position else unary(graph, Op.LOG, b)
    a = graph.scaled(1, a, shift)
    if position:
        return graph.scaled(-1, graph.multiply(a, unary(graph, Op.RECIPROCAL, b)), 0)
    a = unary(graph, Op.LOG, a)
    return join(graph, Op.LINEAR, a, unary(graph, Op.LOG, b), 1, -1, 1)


cdef int binary_derivative(Graph graph, int op, int node, int position) except -1:
    cdef int own = arguments_of(graph, node)[position], other = arguments_of(graph, node)[1 - position]
    cdef int a = other if position else own, b = own if position else other
    if op == Op.MULTIPLY:
        return other
    elif op == Op.POWER:
        if position == 1:
            return graph.multiply(node, unary(graph, Op.LOG, other))
        return graph.multiply(other, graph.operate(Op.POWER, own, graph.scaled(1, other, -1)))
    elif op == Op.MAXIMUM:  # with one sign for both, so that they add up to 1 whatever it is at a tie
        a = unary(graph, Op.SIGN, join(graph, Op.LINEAR, a, b, 1, -1, 0))
        return graph.scaled(0.5 - position, a, 0.5)
    elif op == Op.LOGADDEXP:
        return unary(graph, Op.EXPIT, join(graph, Op.LINEAR, own, other, 1, -1, 0))
    elif op == Op.HUBER:
        return huber_derivative(graph, a, b, position)
    cdef int first = unary(graph, Op.SQUARE, min(own, other))
    cdef int squares = join(graph, Op.LINEAR, first, unary(graph, Op.SQUARE, max(own, other)), 1, 1, 0)
    return graph.scaled(1 - 2 * position, graph.multiply(other, unary(graph, Op.RECIPROCAL, squares)), 0)


cdef int unary_derivative(Graph graph, int op, int node, int a) except -1:
    if op == Op.SQUARE:
        return graph.scaled(2, a, 0)
    elif op == Op.RECIPROCAL:
        return quadratic(graph, -1, node, 0)
    elif op == Op.SQRT:
        return graph.scaled(0.5, inverse_root(graph, a), 0)
    elif op == Op.EXP or op == Op.EXPM1:
        return unary(graph, Op.EXP, a)
    elif op == Op.LOG:
        return unary(graph, Op.RECIPROCAL, a)
    elif op == Op.LOG1P:
        return unary(graph, Op.RECIPROCAL, graph.scaled(1, a, 1))
    elif op == Op.SIN:
        return unary(graph, Op.COS, a)
    elif op == Op.COS:
        return graph.scaled(-1, unary(graph, Op.SIN, a), 0)
    elif op == Op.TAN:
        return quadratic(graph, 1, node, 1)
    elif op == Op.ARCSIN or op == Op.ARCCOS:
        return graph.scaled(1 if op == Op.ARCSIN else -1, inverse_root(graph, quadratic(graph, -1, a, 1)), 0)
    elif op == Op.ARCTAN or op == Op.ARCTANH:
        return unary(graph, Op.RECIPROCAL, quadratic(graph, 1 if op == Op.ARCTAN else -1, a, 1))
    elif op == Op.SINH:
        return unary(graph, Op.COSH, a)
    elif op == Op.COSH:
        return unary(graph, Op.SINH, a)
    elif op == Op.TANH:
        return quadratic(graph, -1, node, 1)
    elif op == Op.ARCSINH or op == Op.ARCCOSH:
        return inverse_root(graph, quadratic(graph, 1, a, 1 if op == Op.ARCSINH else -1))
    elif op == Op.ERF or op == Op.ERFC:
        a = unary(graph, Op.EXP, quadratic(graph, -1, a, 0))
        return graph.scaled(erf_derivative(0) if op == Op.ERF else -erf_derivative(0), a, 0)
    elif op == Op.EXPIT:
        return graph.multiply(node, unary(graph, Op.EXPIT, graph.scaled(-1, a, 0)))
    elif op == Op.ABS:
        return unary(graph, Op.SIGN, a)
    return graph.constant(0)
