cimport cython

from fbactr._core.base cimport Arena


@cython.final
cdef class Subgraph:
    cdef Arena arena
    cdef int size
    cdef int* nodes  # rising
    cdef int* index  # by node: where it is among ``nodes``, if it is there
    cdef int* column  # by index: 1 + where it is among the variables, or 0
    cdef char* varies  # by index: whether it depends on a variable

    cdef int gather(
        self, Graph graph, const int* roots, int root_count, const int* variables, int variable_count
    ) except -1
