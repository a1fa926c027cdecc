cimport cython

from fbactr._core.base cimport Arena, Rows, Sparse
# Uses nullspace: Inertia, Interruption


@cython.final
cdef class PrimalDualSystem:
    cdef Arena arena
    cdef object augmented
    cdef Rows rows, kept  # all, and those that are not condensed
    cdef Sparse hessian
    cdef const double* diagonal
    cdef double* condensed  # by unknown
    cdef double* kept_rhs
    cdef double regulariser
    cdef Interruption interrupted
    cdef void* context

    cdef void set_interrupt(self, Interruption interrupted, void* context) noexcept
    cdef void reset(self) noexcept nogil
    cdef void load(self, const Rows* rows, const Sparse* hessian, const double* diagonal) noexcept nogil
    cdef Inertia factor(self, double shift) noexcept nogil
    cdef void solve(self, double* unknowns, double* multipliers) noexcept nogil
