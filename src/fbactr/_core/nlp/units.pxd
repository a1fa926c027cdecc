cimport cython

from fbactr._core.base cimport Arena
from fbactr._core.settings cimport RescalingSettings


@cython.final
cdef class DynamicRescaling:
    cdef Arena arena
    cdef Iterates iterates
    cdef ScaledNlp program
    cdef const RescalingSettings* rules
    cdef bint local  # the program is not in its frame
    # The frame, while that is so.
    cdef double* frame_scale
    cdef double* frame_lower
    cdef double* frame_upper
    cdef double* frame_weights
    # A proposal.
    cdef double* scale
    cdef double* weights

    cdef double largest_excess(self) noexcept nogil
    cdef double propose(self, double reach, bint generous) except -1 nogil
    cdef void adopt(self) noexcept nogil
    cdef void undo(self) noexcept nogil
