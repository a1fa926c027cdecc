"""The normal and the tangential subproblem, each solved by Powell's (1970) dogleg.

The null space has been factorised, a dogleg's radius is finite, and ``scratch`` has 6 (unknowns + equations)
doubles. The Cauchy steps return their length. They work with a unit direction, so no power of the gradient
overflows. Numbers in brackets are equations of Elsobky and Ashry (2022).
"""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, copysign, sqrt

from fbactr._core.base cimport (
    PenalisedHessian, Rows, add_transposed, axpy, clear, copy, dot, multiply, multiply_hessian, norm, scale,
)
from fbactr._core.linalg cimport Definiteness, NullSpace

# A projected gradient this small, beside 1 and the whole gradient, is rounding.
cdef double GRADIENT_ROUNDING = 1e-14


cdef double steepest_descent(int size, double* gradient) noexcept nogil:
    """Replace a gradient by the unit vector against it, and return its norm; or zeros if it has none."""
    cdef double gradient_norm = norm(size, gradient)
    if not DBL_MIN <= gradient_norm < INFINITY:
        clear(size, gradient)
        return 0
    scale(size, -1 / gradient_norm, gradient)
    return gradient_norm


cdef double line_minimum(int size, double rate, double curvature, double radius, double* step) noexcept nogil:
    """Scale a unit step to the minimiser of −rate t + ½ curvature t², t ≤ radius."""
    cdef double length = min(rate / curvature, radius) if curvature > 0 else radius
    if length == INFINITY:
        length = rate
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
    cdef double gradient_norm = steepest_descent(size, step)
    if gradient_norm == 0:
        return 0
    multiply(equations, step, scratch)
    return line_minimum(size, gradient_norm, dot(equations.count, scratch, scratch), radius, step)


cdef double tangential_cauchy(
    const PenalisedHessian* curvature, const double* projected_gradient, double radius, double* step,
    double* scratch
) noexcept nogil:
    """Minimise gᵀs + ½ sᵀBs over s = −τ g, ‖s‖ ≤ radius, where g = Y u [24, 25].

    With neither positive curvature nor a finite radius, s = −g. Unless the length is zero, ``scratch``
    receives B s / ‖s‖.
    """
    cdef int size = curvature.hessian.rows
    copy(size, projected_gradient, step)
    cdef double gradient_norm = steepest_descent(size, step)
    if gradient_norm == 0:
        return 0
    multiply_hessian(curvature, step, scratch)
    return line_minimum(size, gradient_norm, dot(size, step, scratch), radius, step)


cdef void normal_step(
    NullSpace space, const Rows* equations, const double* residual, double radius, double* step,
    double* scratch,
) noexcept nogil:
    """Minimise ½‖c + A s‖² subject to ‖s‖ ≤ radius [18], at least as well as the Cauchy step [19]."""
    cdef int size = space.size
    cdef double* cauchy = scratch
    cdef double* work = scratch + size
    space.least_norm(residual, step)
    cdef double length = norm(size, step)
    if length <= radius:
        return
    cdef double cauchy_value = 0, cauchy_length = normal_cauchy(equations, residual, radius, cauchy, work)
    if cauchy_length > 0:
        scale(equations.count, cauchy_length, work)
        cauchy_value = normal_model(equations.count, residual, work)
    cut_dogleg(size, cauchy, cauchy_length, radius, length, step)
    multiply(equations, step, work)
    if not normal_model(equations.count, residual, work) <= cauchy_value:
        copy(size, cauchy, step)


cdef Definiteness tangential_step(
    NullSpace space, const PenalisedHessian* curvature, const double* gradient, double radius, double* step,
    double* scratch,
) noexcept nogil:
    """Minimise uᵀt + ½ tᵀ(YᵀBY)t subject to ‖t‖ ≤ radius [22], at least as well as the Cauchy step [23].

    Here u = Yᵀ gradient, and ``step`` receives Y t.
    """
    cdef int size = space.size
    cdef double* direction = scratch
    cdef double* projected = scratch + size
    cdef double* cauchy = scratch + 2 * size
    cdef double* work = scratch + 3 * size
    cdef Definiteness definiteness = space.newton(curvature, gradient, radius, step, direction)
    if definiteness == Definiteness.UNKNOWN:
        clear(size, step)
    cdef double length = norm(size, step)
    if definiteness == Definiteness.CONVEX and length <= radius:
        return definiteness

    space.project(gradient, projected, NULL)
    cdef double cauchy_value = 0
    cdef double cauchy_length = tangential_cauchy(curvature, projected, radius, cauchy, work)
    if cauchy_length > 0:
        cauchy_value = dot(size, projected, cauchy) + 0.5 * cauchy_length * dot(size, cauchy, work)
    if not length <= radius:
        cut_dogleg(size, cauchy, cauchy_length, radius, length, step)
    if definiteness == Definiteness.INDEFINITE:
        follow_negative_curvature(size, curvature, projected, direction, radius, step, work)

    if definiteness == Definiteness.FLAT:
        # On a flat model the Cauchy step runs to the boundary even if the gradient is only rounding.
        cauchy_value += GRADIENT_ROUNDING * (1 + norm(size, gradient)) * cauchy_length
    multiply_hessian(curvature, step, work)
    if not dot(size, projected, step) + 0.5 * dot(size, step, work) <= cauchy_value:
        copy(size, cauchy, step)
    return definiteness


cdef inline double normal_model(int count, const double* residual, const double* moved) noexcept nogil:
    """½‖c + A s‖² − ½‖c‖² for ``moved`` = A s, without the cancellation."""
    return dot(count, residual, moved) + 0.5 * dot(count, moved, moved)


cdef (double, double) boundary_intersections(double along, double length, double radius) noexcept nogil:
    """The t ≤ 0 and the t ≥ 0 with ‖s + t d‖ = radius, for ‖s‖ = length, a unit d and sᵀd = along."""
    cdef double room = max((radius - length) * (radius + length), 0.0)
    cdef double far = -along - copysign(sqrt(along * along + room), along)
    cdef double near = -room / far if far != 0 else 0
    return min(near, far), max(near, far)


cdef void cut_dogleg(
    int size, const double* cauchy, double cauchy_length, double radius, double length, double* step
) noexcept nogil:
    """Move a Newton point of the given length, outside the region, to where the dogleg leaves it."""
    if cauchy_length >= radius:
        # The dogleg would end at the Cauchy step, with which the caller compares this anyway.
        scale(size, radius / length, step)
        return
    axpy(size, -1, cauchy, step)
    cdef double distance, leg = norm(size, step)
    if 0 < leg < INFINITY:
        distance = boundary_intersections(dot(size, cauchy, step) / leg, cauchy_length, radius)[1]
        scale(size, min(distance / leg, 1.0), step)
    axpy(size, 1, cauchy, step)


cdef void follow_negative_curvature(
    int size, const PenalisedHessian* curvature, const double* gradient, const double* direction,
    double radius, double* step, double* work,
) noexcept nogil:
    """Move along negative curvature to the lower of the two points on the boundary.

    The paper's dogleg has no such move, and so cannot leave a saddle.
    """
    multiply_hessian(curvature, direction, work)
    cdef double derivative = dot(size, gradient, direction) + dot(size, step, work)
    cdef double second = dot(size, direction, work), back, forth
    back, forth = boundary_intersections(dot(size, step, direction), norm(size, step), radius)
    axpy(size, forth if derivative + 0.5 * second * (back + forth) <= 0 else back, direction, step)
