cimport cython

from fbactr._core.graph cimport Graph, Node, Op
from fbactr._core.memory cimport IntList


cdef enum:
    # How a node depends on the follower's variables.
    FIXED = 0
    AFFINE = 1
    CURVED = 2


cdef enum:
    ONE = 0  # the excerpt's first node


@cython.final
cdef class Excerpt:
    cdef Graph graph
    cdef IntList degrees
    cdef IntList bases  # a node that varies is a function of its base alone, which may be itself
    cdef IntList roots  # the curved functions
    cdef bint curved_equality

    cdef int copy(self, Graph source, const int* degrees, int* copies, int count) except -1
    cdef int finish_node(self, int op, double number, int degree) except -1
    cdef int fixed_pair(self, int op, int a, double weight_a, int b, double weight_b) except -1


cdef inline int argument(Excerpt excerpt, int node, int index) noexcept nogil:
    return excerpt.graph.arguments.data[excerpt.graph.nodes[node].start + index]


cdef inline double weight(Excerpt excerpt, int node, int index) noexcept nogil:
    return excerpt.graph.weights.data[excerpt.graph.nodes[node].start + index]


cdef inline int degree_of(Excerpt excerpt, int node) noexcept nogil:
    return excerpt.degrees.data[node]


cdef inline bint is_sum(Excerpt excerpt, int node) noexcept nogil:
    """Whether the node is a sum, or a fixed factor (which comes first) times something."""
    cdef const Node* record = &excerpt.graph.nodes[node]
    return record.op == Op.LINEAR or (
        record.op == Op.MULTIPLY and degree_of(excerpt, argument(excerpt, node, 0)) == FIXED
    )
