"""The normal and the tangential step, each a dogleg from its Cauchy step towards its Newton point.

The null space has been factorised, the radius is finite, and ``scratch`` has 6 (unknowns + equations)
doubles.
"""

from libc.math cimport INFINITY, copysign, sqrt

from fbactr._core.base cimport (
    Curvature, Rows, axpy, clear, copy, dot, multiply, multiply_curvature, norm, scale,
)
from fbactr._core.linalg cimport NullSpace, Definiteness

# A slope this small, beside 1 and the gradient it was projected from, is rounding.
cdef double ROUNDED_SLOPE = 1e-14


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
    cdef double to_beat = 0, cauchy_length = normal_cauchy(equations, residual, radius, cauchy, work)
    if cauchy_length > 0:
        scale(equations.count, cauchy_length, work)
        to_beat = normal_model(equations.count, residual, work)
    pull_inside(size, cauchy, cauchy_length, radius, length, step)
    multiply(equations, step, work)
    if not normal_model(equations.count, residual, work) <= to_beat:
        copy(size, cauchy, step)


cdef Definiteness tangential_step(
    NullSpace space, const Curvature* curvature, const double* gradient, double radius, double* step,
    double* scratch,
) noexcept nogil:
    """Minimise uᵀt + ½ tᵀ(YᵀBY)t subject to ‖t‖ ≤ radius [22], at least as well as the Cauchy step [23].

    Here u = Yᵀ gradient, and ``step`` receives Y t.
    """
    cdef int size = space.size
    cdef double* bend = scratch
    cdef double* projected = scratch + size
    cdef double* cauchy = scratch + 2 * size
    cdef double* work = scratch + 3 * size
    cdef Definiteness shape = space.newton(curvature, gradient, radius, step, bend)
    if shape == Definiteness.UNKNOWN:
        clear(size, step)
    cdef double length = norm(size, step)
    if shape == Definiteness.CONVEX and length <= radius:
        return shape

    space.project(gradient, projected, NULL)
    cdef double to_beat = 0, cauchy_length = tangential_cauchy(curvature, projected, radius, cauchy, work)
    if cauchy_length > 0:
        to_beat = dot(size, projected, cauchy) + 0.5 * cauchy_length * dot(size, cauchy, work)
    if not length <= radius:
        pull_inside(size, cauchy, cauchy_length, radius, length, step)
    if shape == Definiteness.INDEFINITE:
        follow_bend(size, curvature, projected, bend, radius, step, work)

    if shape == Definiteness.FLAT:
        # On a flat model the Cauchy step runs to the boundary even if its slope is only rounding.
        to_beat += ROUNDED_SLOPE * (1 + norm(size, gradient)) * cauchy_length
    if not tangential_model(size, curvature, projected, step, work) <= to_beat:
        copy(size, cauchy, step)
    return shape


cdef inline double normal_model(int count, const double* residual, const double* moved) noexcept nogil:
    """½‖c + A s‖² − ½‖c‖² for ``moved`` = A s, without the cancellation."""
    return dot(count, residual, moved) + 0.5 * dot(count, moved, moved)


cdef double tangential_model(
    int size, const Curvature* curvature, const double* gradient, const double* step, double* work
) noexcept nogil:
    multiply_curvature(curvature, step, work)
    return dot(size, gradient, step) + 0.5 * dot(size, step, work)


cdef (double, double) crossings(double along, double length, double radius) noexcept nogil:
    """The t ≤ 0 and the t ≥ 0 with ‖s + t d‖ = radius, for ‖s‖ = length, a unit d and sᵀd = along."""
    cdef double room = max((radius - length) * (radius + length), 0.0)
    cdef double far = -along - copysign(sqrt(along * along + room), along)
    cdef double near = -room / far if far != 0 else 0
    return min(near, far), max(near, far)


cdef void pull_inside(
    int size, const double* cauchy, double cauchy_length, double radius, double length, double* step
) noexcept nogil:
    """Move a Newton point of the given length, outside the region, to where the dogleg leaves it."""
    if cauchy_length >= radius:
        # The dogleg would end at the Cauchy step, with which the caller compares this anyway.
        scale(size, radius / length, step)
        return
    axpy(size, -1, cauchy, step)
    cdef double reach, leg = norm(size, step)
    if 0 < leg < INFINITY:
        reach = crossings(dot(size, cauchy, step) / leg, cauchy_length, radius)[1]
        scale(size, min(reach / leg, 1.0), step)
    axpy(size, 1, cauchy, step)


cdef void follow_bend(
    int size, const Curvature* curvature, const double* gradient, const double* bend, double radius,
    double* step, double* work,
) noexcept nogil:
    """Move along negative curvature to the lower of the two points on the boundary.

    The paper's dogleg has no such move, and so cannot leave a saddle.
    """
    cdef double back, forth
    multiply_curvature(curvature, bend, work)
    cdef double slope = dot(size, gradient, bend) + dot(size, step, work), second = dot(size, bend, work)
    back, forth = crossings(dot(size, step, bend), norm(size, step), radius)
    axpy(size, forth if slope + 0.5 * second * (back + forth) <= 0 else back, bend, step)
