cimport cython

from fbactr._core.fronts cimport FrontTree
from fbactr._core.memory cimport Arena
from fbactr._core.pivoting cimport Block, Pivot


cdef struct Symmetric:
    # Some of a tree's nodes, numbered in its order: a diagonal, and the columns below it.
    int size
    int* ranks  # for each place of the tree, and its end, how many nodes before it take part
    double* diagonal
    int* starts
    int* indices
    double* values


cdef struct Eliminated:
    # What became of a front.
    int order, done
    int put_off  # pivots left to the parent, which lead the border
    int received  # from the children
    int* indices


@cython.final
cdef class Workspace:
    cdef Arena arena
    cdef Block block
    cdef double* stack
    cdef size_t stack_size, stacked
    cdef int* positions  # of each node in the current front, plus one
    cdef int* targets


@cython.final
cdef class Factor:
    cdef Arena arena
    cdef FrontTree tree
    cdef Workspace workspace
    cdef Eliminated* fronts
    cdef Pivot* pivots
    cdef double* entries
    cdef int* indices
    cdef size_t entry_capacity, index_capacity, entry_count, index_count
    cdef int negatives

    cdef bint factorise(self, const Symmetric* matrix, double threshold) noexcept nogil
    cdef void solve(self, double* vector) noexcept nogil
