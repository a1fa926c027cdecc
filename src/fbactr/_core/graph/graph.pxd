cimport cython

from fbactr._core.base cimport DoubleList, IntList


cdef struct Node:
    int op
    int start, count  # its stretch of the graph's arguments and weights
    int sibling  # the node before it that is filed under the same argument, plus one
    double number  # a constant, a linear node's offset, or the index of an input or an external


cdef struct Bucket:
    int node  # plus one
    unsigned int digest


@cython.final
cdef class Graph:
    cdef Node* nodes
    cdef readonly int size, input_count
    cdef int capacity
    cdef IntList arguments
    cdef DoubleList weights
    cdef IntList readers  # by node: the latest one that is filed under it, plus one
    cdef Bucket* table
    cdef unsigned int table_size, table_count
    cdef int pending
    cdef double pending_offset
    cdef readonly list externals
    cdef dict external_index

    cdef int add_node(self, int op, double number) except -1
    cdef int intern(self, int op, double number) except -1
    cdef int intern_in_table(self, int op, double number) except -1
    cdef int grow_table(self) except -1
    cdef int push_argument(self, int node, double weight) except -1
    cdef int check(self, int node) except -1
    cpdef int constant(self, double value) except -1
    cdef int add_term(self, double weight, int node) except -1
    cdef int finish_sum(self, double offset) except -1
    cdef int scaled(self, double weight, int node, double offset) except -1
    cdef int multiply(self, int a, int b) except -1
    cdef int operate(self, int op, int a, int b) except -1
    cdef int combine(self, int op, const int* arguments, int count, double number) except -1
    cdef int register(self, object function) except -1


cdef inline const int* arguments_of(Graph graph, int node) noexcept:
    return graph.arguments.data + graph.nodes[node].start


cdef inline const double* weights_of(Graph graph, int node) noexcept:
    return graph.weights.data + graph.nodes[node].start
