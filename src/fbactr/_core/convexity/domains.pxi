"""Finds the operations whose domain is restricted, and those that are not Lipschitz continuous on it."""

from libc.math cimport INFINITY

from fbactr._core.base cimport Arena, IntList, new_ints
from fbactr._core.graph cimport Graph, Op, Singularity, Subgraph, arguments_of, traits_of
from fbactr._core.intervals cimport Interval, domain_of, entire, singleton, touches_edge
# Uses structure: find_degrees


def find_domains(Graph graph not None, int variable_count, roots=None):
    """Find the operations with a restricted domain: logarithms, roots, poles and black boxes.

    Returns a mask of the variables that feed one, and nodes that are ≤ 0 wherever they are defined. Given
    ``roots``, it looks only below those.
    """
    cdef Subgraph used = None if roots is None else Subgraph(graph, roots, ())
    cdef Arena arena = Arena()
    cdef int* feeds_restricted = arena.ints(graph.size)
    cdef int* varies = arena.ints(graph.size)
    cdef IntList rows = IntList()
    cdef int node, position, i, op, power
    cdef double exponent
    cdef Interval domain
    find_degrees(graph, graph.size, 0, variable_count, 1, varies)
    for position in range((graph.size if used is None else used.size) - 1, -1, -1):
        node = position if used is None else used.nodes[position]
        op = graph.nodes[node].op
        if op == Op.POWER:
            power = arguments_of(graph, node)[1]
            # A parameter may be an integer, so it marks its base as a pole does, but does not bound it.
            exponent = graph.nodes[power].number if graph.nodes[power].op == Op.CONSTANT else -1
            exponent = 0.5 if varies[power] else exponent
            op = Op.SQRT if exponent % 1 else Op.RECIPROCAL if exponent < 0 else op
        domain = domain_of(op, 0)
        if op == Op.HUBER and not feeds_restricted[node]:  # the residual may be any number
            feeds_restricted[arguments_of(graph, node)[0]] = True
        elif feeds_restricted[node] or domain.low > -INFINITY or op in (Op.XLOGY, Op.EXTERNAL) or (
            traits_of(op, 0).singularity == Singularity.POLE
        ):
            for i in range(graph.nodes[node].count):
                feeds_restricted[arguments_of(graph, node)[i]] = True
        if domain.low > -INFINITY:
            rows.push(graph.scaled(-1, arguments_of(graph, node)[0], domain.low))
        if op == Op.REL_ENTR or op == Op.XLOGY:
            rows.push(graph.scaled(-1, arguments_of(graph, node)[1], 0))
        if domain.high < INFINITY:
            rows.push(graph.scaled(1, arguments_of(graph, node)[0], -domain.high))
    return new_ints(feeds_restricted, variable_count), new_ints(rows.data, rows.size)


def find_edges(Graph graph not None, roots, variables):
    """The operations on some variables, below the roots, that may touch an edge, as a root does at 0."""
    cdef Subgraph used = Subgraph(graph, roots, variables)
    cdef IntList found = IntList()
    cdef Interval second
    cdef int i, node, other
    for i in range(used.size):
        node = used.nodes[i]
        if used.varies[i] and graph.nodes[node].op >= Op.MULTIPLY:
            other = arguments_of(graph, node)[graph.nodes[node].count - 1]
            second = singleton(graph.nodes[other].number)
            second = second if graph.nodes[other].op == Op.CONSTANT else entire()
            if touches_edge(graph.nodes[node].op, entire(), second):
                found.push(node)
    return new_ints(found.data, found.size)
