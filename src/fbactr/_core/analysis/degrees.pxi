"""Which nodes are linear or quadratic in the unknowns, and the term that keeps one from being so."""

cimport cython

from fbactr._core.base cimport Arena, as_ints, ints_of, size_of
from fbactr._core.graph cimport Graph, Node, Op, arguments_of

cdef int BEYOND_QUADRATIC = 3


cdef void find_degrees(Graph graph, int count, int first, int last, int most, int* degrees) noexcept:
    """Of the first nodes, in the inputs ``first <= place < last``. ``most`` stands for any higher too."""
    cdef int node, k, highest
    cdef const Node* record
    cdef const int* arguments
    for node in range(count):
        record, arguments, highest = &graph.nodes[node], arguments_of(graph, node), 0
        for k in range(record.count):
            highest = max(highest, degrees[arguments[k]])
        if record.op == Op.INPUT:
            degrees[node] = first <= record.number < last
        elif record.op == Op.MULTIPLY or record.op == Op.SQUARE:
            degrees[node] = min(degrees[arguments[0]] + degrees[arguments[record.count - 1]], most)
        else:
            degrees[node] = highest if record.op == Op.LINEAR or highest == 0 else most


@cython.final
cdef class Degrees:
    """The first ``unknown_count`` inputs are the unknowns. Any function of the other inputs is a constant."""

    cdef Graph graph
    cdef Arena arena
    cdef int* degrees
    cdef int size

    def __cinit__(self, Graph graph not None, int unknown_count):
        self.graph, self.arena, self.size = graph, Arena(), graph.size
        self.degrees = self.arena.ints(graph.size)
        find_degrees(graph, graph.size, 0, unknown_count, BEYOND_QUADRATIC, self.degrees)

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
