cimport cython

from fbactr._core.base cimport Arena, DoubleList, IntList
from fbactr._core.graph cimport Graph


cdef struct LinearForm:
    int start, count  # its slice of the atoms and weights
    double offset
    double offset_norm  # the 1-norm of what was added into the offset, which bounds its rounding


@cython.final
cdef class LinearForms:
    cdef Graph graph
    cdef Arena arena
    cdef IntList atoms, heap
    cdef DoubleList weights
    cdef double* total
    cdef double* abs_sum
    cdef long long budget

    cdef int add(self, int node, double weight) except -1
    cdef int pop_largest(self) noexcept
    cdef int flatten(self, int node, LinearForm* form) except -1
