cimport cython

from fbactr._core.base cimport Arena


@cython.final
cdef class StaticScaling:
    cdef Arena arena
    cdef int primal_count, size  # size counts the multipliers too
    cdef double* centre
    cdef double* scale
    cdef double* lower  # the bounds that the owning level states
    cdef double* upper
    cdef double* box_lower  # the bounds that all the levels imply
    cdef double* box_upper
    cdef const int* guarded  # the model may be undefined beyond this variable's bounds

    cdef double start_near(self, int place, double origin, double reach, double fraction) noexcept nogil
