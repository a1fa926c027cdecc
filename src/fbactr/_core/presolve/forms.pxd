cimport cython

from fbactr._core.base cimport Arena, DoubleList, IntList
from fbactr._core.graph cimport Graph


cdef struct Form:
    int start, count  # its stretch of the atoms and weights
    double offset
    double offset_mass  # the summed sizes of what was added into the offset, which bounds its rounding


@cython.final
cdef class LinearForms:
    cdef Graph graph
    cdef Arena arena
    cdef IntList atoms, heap
    cdef DoubleList weights
    cdef double* total
    cdef double* mass
    cdef long long pool

    cdef int add(self, int node, double weight) except -1
    cdef int take_latest(self) noexcept
    cdef int flatten(self, int node, Form* form) except -1
