"""Finds where a model can leave its domain: logarithms, roots, poles and opaque code."""

from fbactr._core.base cimport Arena, IntList, ints_of, new_ints
from fbactr._core.graph cimport Graph, Op, arguments_of


def find_domains(Graph graph not None, int variable_count):
    """Which variables feed such an operation, and the nodes that are ≤ 0 wherever it is defined."""
    cdef Arena arena = Arena()
    cdef char* guarded = <char*> arena.take(graph.size, 1)
    cdef object mask = new_ints(NULL, variable_count)
    cdef IntList rows = IntList()
    cdef int node, i, op, power
    cdef double exponent
    cdef char* varying = <char*> arena.take(graph.size, 1)
    for node in range(graph.size):
        varying[node] = node < variable_count
        for i in range(graph.nodes[node].count):
            varying[node] |= varying[arguments_of(graph, node)[i]]
    for node in range(graph.size - 1, -1, -1):
        op = graph.nodes[node].op
        if op == Op.POWER:
            power = arguments_of(graph, node)[1]
            # A parameter may be whole, so it guards its base as a pole does, but does not confine it.
            exponent = graph.nodes[power].number if graph.nodes[power].op == Op.CONSTANT else -1
            exponent = 0.5 if varying[power] else exponent
            op = Op.SQRT if exponent % 1 else Op.RECIPROCAL if exponent < 0 else op
        restricted = op in (
            Op.SQRT, Op.LOG, Op.LOG1P, Op.RECIPROCAL, Op.TAN, Op.ARCSIN, Op.ARCCOS, Op.ARCCOSH, Op.ARCTANH,
            Op.EXTERNAL,
        )
        for i in range(graph.nodes[node].count if restricted or guarded[node] else 0):
            guarded[arguments_of(graph, node)[i]] = True
        if op in (Op.SQRT, Op.LOG, Op.LOG1P, Op.ARCCOSH):
            offset = -1 if op == Op.LOG1P else 1 if op == Op.ARCCOSH else 0
            rows.push(graph.scaled(-1, arguments_of(graph, node)[0], offset))
        elif op in (Op.ARCSIN, Op.ARCCOS, Op.ARCTANH):
            rows.push(graph.scaled(-1, arguments_of(graph, node)[0], -1))
            rows.push(graph.scaled(1, arguments_of(graph, node)[0], -1))
    for i in range(variable_count):
        ints_of(mask)[i] = guarded[i]
    return mask, new_ints(rows.data, rows.size)
