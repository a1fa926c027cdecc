from fbactr._core.base cimport Curvature, Rows


cdef double normal_cauchy(
    const Rows* equations, const double* residual, double radius, double* step, double* scratch
) noexcept nogil
cdef double tangential_cauchy(
    const Curvature* curvature, const double* projected_gradient, double radius, double* step, double* scratch
) noexcept nogil
