"""The Cauchy steps: each subproblem's minimiser along its steepest descent.

Both return the step's length. They work with a unit direction, so no power of the gradient overflows.
"""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY

from fbactr._core.base cimport (
    Curvature, Rows, add_transposed, clear, copy, dot, multiply, multiply_curvature, norm, scale,
)


cdef double point_downhill(int size, double* gradient) noexcept nogil:
    """Replace a gradient by the unit vector against it, and return the slope; or zeros if it has none."""
    cdef double slope = norm(size, gradient)
    if not DBL_MIN <= slope < INFINITY:
        clear(size, gradient)
        return 0
    scale(size, -1 / slope, gradient)
    return slope


cdef double advance(int size, double slope, double curvature, double radius, double* step) noexcept nogil:
    """Stretch a unit step to the minimiser of −slope t + ½ curvature t², t ≤ radius."""
    cdef double length = min(slope / curvature, radius) if curvature > 0 else radius
    if length == INFINITY:
        length = slope
    scale(size, length, step)
    return length


cdef double normal_cauchy(
    const Rows* equations, const double* residual, double radius, double* step, double* scratch
) noexcept nogil:
    """Minimise ½‖c + A s‖² over s = −τ Aᵀc, ‖s‖ ≤ radius [20, 21].

    Unless the length is zero, ``scratch`` receives A s / ‖s‖.
    """
    cdef int size = equations.matrix.columns
    clear(size, step)
    add_transposed(equations, residual, step)
    cdef double slope = point_downhill(size, step)
    if slope == 0:
        return 0
    multiply(equations, step, scratch)
    return advance(size, slope, dot(equations.count, scratch, scratch), radius, step)


cdef double tangential_cauchy(
    const Curvature* curvature, const double* projected_gradient, double radius, double* step, double* scratch
) noexcept nogil:
    """Minimise gᵀs + ½ sᵀBs over s = −τ g, ‖s‖ ≤ radius, where g = Y u [24, 25].

    With neither positive curvature nor a finite radius, s = −g. Unless the length is zero, ``scratch``
    receives B s / ‖s‖.
    """
    cdef int size = curvature.hessian.rows
    copy(size, projected_gradient, step)
    cdef double slope = point_downhill(size, step)
    if slope == 0:
        return 0
    multiply_curvature(curvature, step, scratch)
    return advance(size, slope, dot(size, step, scratch), radius, step)
