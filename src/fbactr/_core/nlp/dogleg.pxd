from fbactr._core.base cimport PenalisedHessian, Rows
from fbactr._core.linalg cimport Definiteness, NullSpace


cdef double normal_cauchy(
    const Rows* equations, const double* residual, double radius, double* step, double* scratch
) noexcept nogil
cdef double tangential_cauchy(
    const PenalisedHessian* curvature, const double* projected_gradient, double radius, double* step,
    double* scratch
) noexcept nogil


cdef void normal_step(
    NullSpace space, const Rows* equations, const double* residual, double radius, double* step,
    double* scratch,
) noexcept nogil
cdef Definiteness tangential_step(
    NullSpace space, const PenalisedHessian* curvature, const double* gradient, double radius, double* step,
    double* scratch,
) noexcept nogil
