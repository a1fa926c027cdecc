"""Defines what a null-space trust-region step needs of the Jacobian A, however it is factorised."""

from fbactr._core.base cimport PenalisedHessian, Rows


cdef class NullSpace:
    """The null space of A, in ``size`` unknowns. ``dense`` and ``sparse`` implement it.

    Vectors are in the full space, so the basis Y need not exist. A may have any rank and shape.
    """

    cdef void set_interrupt(self, Interruption interrupted, void* context) noexcept:
        """Let a long factorization poll ``interrupted(context)``, and fail once that is nonzero."""

    cdef void reset(self) noexcept nogil:
        """Drop what ``newton`` remembers, so that a new solve does not depend on those before it."""

    cdef bint factor(self, const Rows* equations) noexcept nogil:
        """Factorise A, whose storage must then stay as it is. False if that fails."""
        return False

    cdef void least_norm(self, const double* residual, double* step) noexcept nogil:
        """The minimum-norm ``step`` that minimises ‖residual + A step‖."""

    cdef void project(self, const double* vector, double* projected, double* multipliers) noexcept nogil:
        """``projected`` = YYᵀ vector = vector + Aᵀμ, where μ minimises its norm.

        ``multipliers`` receives μ unless it is NULL. ``projected`` may be ``vector`` itself.
        """

    cdef Definiteness newton(
        self, const PenalisedHessian* curvature, const double* gradient, double radius, double* step,
        double* direction,
    ) noexcept nogil:
        """The Newton point of the dogleg on gradientᵀs + ½ sᵀBs, A s = 0.

        CONVEX: ``step`` is the minimiser. FLAT or INDEFINITE: it is the minimiser after B is
        shifted to be positive definite, by an amount that suits ``radius``. INDEFINITE also gives
        ``direction``, a unit vector of the null space with negative curvature. UNKNOWN: the
        factorization failed, and nothing is given.
        """
        return UNKNOWN
