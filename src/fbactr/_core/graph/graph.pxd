cimport cython

from fbactr._core.base cimport Arena, DoubleList, IntList


cdef struct Node:
    int op
    int start, count  # its slice of the graph's arguments and weights
    int next  # the next node in the same chain, plus one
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
    cdef IntList chain_heads  # by node: the newest node in its chain, plus one
    cdef Bucket* table
    cdef unsigned int table_size, table_count
    cdef int pending
    cdef double pending_offset, pending_norm  # the norm is that of the terms of the offset
    cdef public bint cancels_offsets  # for a graph of translated variables; see ``finish_sum``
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


@cython.final
cdef class Subgraph:
    cdef Arena arena
    cdef int size
    cdef int* nodes  # in increasing order
    cdef int* index  # by node: where it is among ``nodes``, if it is there
    cdef int* column  # by index: 1 + where it is among the variables, or 0
    cdef char* varies  # by index: whether it depends on a variable

    cdef int gather(self, Graph graph, object roots, object variables) except -1
