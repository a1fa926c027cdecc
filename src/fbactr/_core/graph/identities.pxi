"""Finds redundant equations between a graph's nodes, which tighten a relaxation that takes each by itself.

They are the simplest products of the reformulation–linearisation technique (Sherali and Tuncbilek, 1992).
"""

from fbactr._core.base cimport IntList, new_ints
# Uses graph: Graph, Node, Subgraph, arguments_of, join; operations: Op

cdef int MAX_DEGREE = 16  # of a power that is related to lower ones


def identities(Graph graph not None, roots, unbounded=()):
    """Nodes that are 0 wherever the roots are defined.

    Each integer power of a base is the next lower one times another, so the highest is seen to outgrow the
    rest. If that base is ``unbounded``, its product with another is tied to their squares, and so is outgrown
    too. A maximum is a mean plus half a distance, on whose sign a tree can branch.
    """
    cdef Subgraph used = Subgraph(graph, roots, ())
    cdef IntList found = IntList()
    cdef dict degrees = {}
    cdef int node, a, b, lower, higher
    for node in used.nodes[:used.size]:
        if graph.nodes[node].op == Op.MAXIMUM:
            a, b = arguments_of(graph, node)[0], arguments_of(graph, node)[1]
            found.push(maximum_less_mean(graph, node, a, b))
        elif degree_of_power(graph, node):
            degrees.setdefault(arguments_of(graph, node)[0], []).append(degree_of_power(graph, node))
    cdef set outgrowing = {a for a in unbounded if max(degrees.get(a, [0])) > 2}
    for node in used.nodes[:used.size if outgrowing else 0]:
        if graph.nodes[node].op == Op.MULTIPLY:
            a, b = arguments_of(graph, node)[0], arguments_of(graph, node)[1]
            if (a in outgrowing and b in degrees) or (b in outgrowing and a in degrees):
                found.push(square_less_terms(graph, node, a, b, 1))
                found.push(square_less_terms(graph, node, a, b, -1))
                degrees[a], degrees[b] = list({2, *degrees[a]}), list({2, *degrees[b]})
    for a, own in degrees.items():
        own.sort()
        for lower, higher in zip(own, own[1:]):
            b = graph.multiply(power_of(graph, a, lower), power_of(graph, a, higher - lower))
            found.push(join(graph, Op.LINEAR, power_of(graph, a, higher), b, 1, -1, 0))
    return new_ints(found.data, found.size)


cdef int degree_of_power(Graph graph, int node) noexcept:
    """The exponent of a node that is a small integer power, or else 0."""
    if graph.nodes[node].op != Op.POWER:
        return 2 * (graph.nodes[node].op == Op.SQUARE)
    cdef const Node* exponent = &graph.nodes[arguments_of(graph, node)[1]]
    if exponent.op != Op.CONSTANT or not 2 < exponent.number <= MAX_DEGREE:
        return 0
    return <int> exponent.number if exponent.number == <int> exponent.number else 0


cdef int power_of(Graph graph, int base, int degree) except -1:
    return graph.operate(Op.POWER, base, graph.constant(degree))


cdef int square_less_terms(Graph graph, int product, int a, int b, double sign) except -1:
    cdef int total = join(graph, Op.LINEAR, a, b, 1, sign, 0)
    total, a, b = graph.multiply(total, total), graph.multiply(a, a), graph.multiply(b, b)
    graph.add_term(1, total)
    graph.add_term(-1, a)
    graph.add_term(-1, b)
    graph.add_term(-2 * sign, product)
    return graph.finish_sum(0)


cdef int maximum_less_mean(Graph graph, int node, int a, int b) except -1:
    cdef int lead = join(graph, Op.LINEAR, a, b, 1, -1, 0)
    cdef int distance = graph.operate(Op.ABS, lead, lead)
    graph.add_term(2, node)
    graph.add_term(-1, a)
    graph.add_term(-1, b)
    graph.add_term(-1, distance)
    return graph.finish_sum(0)
