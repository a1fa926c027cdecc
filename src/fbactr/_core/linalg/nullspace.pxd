from fbactr._core.base cimport PenalisedHessian, Rows

ctypedef int (*Interruption)(void* context) noexcept nogil


cpdef enum Definiteness:
    # Of the reduced Hessian YᵀBY: positive definite, singular semidefinite, indefinite, or not factorised.
    CONVEX
    FLAT
    INDEFINITE
    UNKNOWN


cpdef enum Inertia:
    # Whether a KKT system's Hessian is positive definite on the null space of its equations.
    DEFINITE
    NOT_DEFINITE
    UNFACTORISED


cdef class NullSpace:
    cdef readonly int size

    cdef void set_interrupt(self, Interruption interrupted, void* context) noexcept
    cdef void reset(self) noexcept nogil
    cdef bint factor(self, const Rows* equations) noexcept nogil
    cdef void least_norm(self, const double* residual, double* step) noexcept nogil
    cdef void project(self, const double* vector, double* projected, double* multipliers) noexcept nogil
    cdef Definiteness newton(
        self, const PenalisedHessian* curvature, const double* gradient, double radius, double* step,
        double* direction,
    ) noexcept nogil
