cimport cython

from fbactr._core.memory cimport Arena
from fbactr._core.ordering cimport Adjacency


cdef struct Front:
    int first, last  # its own pivots have the places first <= place < last
    int parent, first_child, next_sibling  # or -1
    int room  # for the pivots that its children put off


@cython.final
cdef class FrontTree:
    cdef Arena arena
    cdef int size, front_count
    cdef int* order  # the node at each place
    cdef int* places  # of each node
    cdef Front* fronts  # children before parents, and each subtree in one run
    cdef int widest  # rows in a front whose room is full
    # What a factorization takes if no pivot is put off.
    cdef size_t entry_count, index_count, stack_size
    cdef double flops


cdef FrontTree plan_fronts(const Adjacency* graph)


cdef inline size_t triangle(size_t order) noexcept nogil:
    return order * (order + 1) // 2
