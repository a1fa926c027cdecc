cimport cython

from fbactr._core.base cimport Arena
from fbactr._core.settings cimport RescalingSettings, Settings
# Uses iterate: Iterates; program: ScaledNlp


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

    cdef double start_near(self, int index, double origin, double distance, double fraction) noexcept nogil


cdef int scale_rows(ScaledNlp scaled, StaticScaling scaling, Settings settings) except -1 nogil


@cython.final
cdef class DynamicRescaling:
    cdef Arena arena
    cdef Iterates iterates
    cdef ScaledNlp program
    cdef const RescalingSettings* rules
    cdef bint active  # the program has left its static scaling
    # The static scaling, while that is so.
    cdef double* static_scale
    cdef double* static_lower
    cdef double* static_upper
    cdef double* static_weights
    # The proposed scaling.
    cdef double* scale
    cdef double* weights

    cdef bint may_mismatch(self, double threshold) noexcept nogil
    cdef bint may_mismatch_by_jacobian(self, double threshold, bint for_barrier) noexcept nogil
    cdef int has_mismatch(self, double threshold, double distance, bint for_barrier) except -1 nogil
    cdef double propose(self, double distance, bint for_barrier) except -1 nogil
    cdef void propose_objective(self, double weight) noexcept nogil
    cdef void apply(self) noexcept nogil
    cdef void undo(self) noexcept nogil
