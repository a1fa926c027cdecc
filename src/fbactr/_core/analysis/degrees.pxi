"""Which nodes are linear or quadratic in the unknowns, and the term that keeps one from being so."""

cimport cython

from fbactr._core.base cimport Arena, as_ints, ints_of, size_of
from fbactr._core.graph cimport Graph, Op, arguments_of

cdef int BEYOND_QUADRATIC = 3


@cython.final
cdef class Degrees:
    """The first ``unknown_count`` nodes are the unknowns. Any function of the other inputs is a constant."""

    cdef Graph graph
    cdef Arena arena
    cdef char* degrees
    cdef int size

    def __cinit__(self, Graph graph not None, int unknown_count):
        cdef int node, k, op, most, total
        self.graph, self.arena, self.size = graph, Arena(), graph.size
        self.degrees = <char*> self.arena.take(graph.size, 1)
        for node in range(graph.size):
            op, most, total = graph.nodes[node].op, 0, 0
            for k in range(graph.nodes[node].count):
                most = max(most, self.degrees[arguments_of(graph, node)[k]])
                total += self.degrees[arguments_of(graph, node)[k]]
            if op == Op.INPUT:
                most = node < unknown_count
            elif op == Op.MULTIPLY or op == Op.SQUARE:
                most = total if op == Op.MULTIPLY else 2 * total
            elif op != Op.LINEAR and most:
                most = BEYOND_QUADRATIC
            self.degrees[node] = min(most, BEYOND_QUADRATIC)

    def first_above(self, nodes, int degree):
        """The position of the first of the nodes whose degree is higher, or None."""
        cdef object given = as_ints(nodes)
        cdef int i
        for i in range(size_of(given)):
            if self.degrees[self.known(ints_of(given)[i])] > degree:
                return i
        return None

    def term_above(self, int node, int degree):
        """An innermost part of a node that has a higher degree, and its operation."""
        cdef int k = 0
        self.known(node)
        while k < self.graph.nodes[node].count:
            if self.degrees[arguments_of(self.graph, node)[k]] > degree:
                node, k = arguments_of(self.graph, node)[k], 0
            else:
                k += 1
        return node, self.graph.nodes[node].op

    cdef int known(self, int node) except -1:
        if not 0 <= node < self.size:
            raise IndexError(f"node {node} is not in the graph")
        return node
