cimport cython

from fbactr._core.base cimport Arena, Control
from fbactr._core.settings cimport BarrierSettings


@cython.final
cdef class Barrier:
    cdef Arena arena
    cdef TrustRegion region
    cdef const BarrierSettings* rules
    cdef Slacks slacks
    cdef Treatment interior
    cdef int* roles
    cdef double first_weight, first_cap
    cdef bint wary  # set by the caller of ``follow``
    cdef bint misfit  # the path was left because its units no longer suit
    cdef bint wandering  # or because H kept needing a shift

    cdef void watch(self, Control control) noexcept
    cdef int start(self, const int* roles, double boldness) except -1 nogil
    cdef int move_to(self, const int* roles) except -1 nogil
    cdef int follow(self, double last_weight, bint exacting, DynamicRescaling units) except -1 nogil
    cdef int restore(self, double target) except -1 nogil
    cdef void hand_over(self, const int* roles) noexcept nogil
    cdef bint is_stationary(self, const Goal* goal) noexcept nogil
