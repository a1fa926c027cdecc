"""Recognises an objective that is one quotient, apart from terms that the follower cannot move."""

from fbactr._core.base cimport as_ints
from fbactr._core.graph cimport Graph, Op, Subgraph, arguments_of, weights_of


def find_ratio(Graph graph not None, int objective, variables):
    """The nodes of N and D, if the objective is N / D plus what is free of the ``variables``; else None."""
    cdef Subgraph part = Subgraph(graph, [objective], variables)
    cdef int k, inner, other, node = objective, factor = graph.constant(1)
    cdef bint product = False  # of two parts that vary, of which one must be 1 / D
    while graph.nodes[node].op != Op.RECIPROCAL:
        inner = -1
        for k in range(graph.nodes[node].count):
            other = arguments_of(graph, node)[k]
            if not part.varies[part.index[other]]:
                continue
            if inner >= 0 and graph.nodes[node].op != Op.MULTIPLY:
                return None
            product = inner >= 0
            if inner < 0 or graph.nodes[other].op == Op.RECIPROCAL:
                inner = k
        if inner < 0 or graph.nodes[node].op not in (Op.LINEAR, Op.MULTIPLY):
            return None
        other = arguments_of(graph, node)[inner]
        if product and graph.nodes[other].op != Op.RECIPROCAL:
            return None
        if graph.nodes[node].op == Op.LINEAR:
            factor = graph.scaled(weights_of(graph, node)[inner], factor, 0)
        else:
            factor = graph.multiply(factor, arguments_of(graph, node)[1 - inner])
        node = other
    return as_ints([factor, arguments_of(graph, node)[0]])
