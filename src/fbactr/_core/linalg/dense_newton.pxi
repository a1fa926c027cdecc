"""The far point of the tangential dogleg, from a dense reduced Hessian.

A positive definite one costs a Cholesky factorization, and a large indefinite one goes to
``tridiagonal``. Any other is diagonalised, which tells flat directions from curved ones and gives the
shift that solves the trust-region subproblem.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt

from fbactr._core.base cimport all_finite, axpy, clear, copy, dot, norm, scale

# A Cholesky pivot within this factor of the noise may be nothing but amplified noise.
cdef double DOUBTFUL_PIVOT = 1e8
# Negative curvature sends the step to the boundary, so it must stand this far clear of the noise.
cdef double NEGATIVE_MARGIN = 100
# The share of a gradient that reducing it may leave in directions where it has none.
cdef double SLOPE_NOISE = 1e-13
# A gradient may be all that is left of larger terms, and then the curvature is the only hint of their
# size. That hint never hides a slope above this, which is well below the stopping tolerance.
cdef double NEGLIGIBLE_SLOPE = 1e-12
cdef double RADIUS_TOLERANCE = 1e-6
# From this order a tridiagonal form is quicker than the eigenvectors.
cdef int LARGE_INDEFINITE = 5


cdef struct ReducedModel:
    # The model uᵀt + ½ tᵀMt in the coordinates of a null-space basis.
    int size
    double* hessian  # M, in the upper triangle of a size × size array
    double* gradient  # u
    double hessian_scale, gradient_scale  # the magnitudes that M and u were computed from
    double* step
    double* bend
    double* work


cdef Definiteness dense_newton(ReducedModel* model, double radius) noexcept nogil:
    """``NullSpace.newton`` in the coordinates of the basis. It overwrites M and u."""
    cdef int i, n = model.size
    cdef double noise = 2 * (n + 16) * DBL_EPSILON * model.hessian_scale
    if not all_finite(n, model.gradient):
        return Definiteness.UNKNOWN
    for i in range(n):
        if not all_finite(i + 1, model.hessian + i * n):
            return Definiteness.UNKNOWN
    cdef bint positive = cholesky(n, model.hessian, model.work)
    if not positive and n >= LARGE_INDEFINITE and not is_diagonal(n, model.hessian) and indefinite_step(
        n, model.hessian, model.gradient, noise, NEGATIVE_MARGIN * noise, radius, model.step, model.bend,
        model.work,
    ):
        return Definiteness.INDEFINITE
    if not (positive and is_definite(n, model.work, noise, model.step)):
        return shifted_newton(model, noise, radius)
    for i in range(n):
        model.step[i] = -model.gradient[i]
    solve_factored(n, model.work, model.step)
    return Definiteness.CONVEX


cdef inline void solve_factored(int n, const double* upper, double* x) noexcept nogil:
    solve_upper_transposed(n, 0, upper, n, x)
    solve_upper(n, 0, upper, n, x)


cdef bint is_definite(int n, const double* upper, double noise, double* work) noexcept nogil:
    """Whether the least eigenvalue of UᵀU is above the noise, by inverse iteration from the least pivot."""
    cdef int i, weakest = 0
    cdef double inverse = 0
    for i in range(n):
        if upper[i * n + i] > inverse:
            weakest, inverse = i, upper[i * n + i]
    if DOUBTFUL_PIVOT * noise * inverse * inverse < 1:
        return True
    clear(n, work)
    work[weakest] = 1
    solve_factored(n, upper, work)
    inverse = norm(n, work)
    return work[weakest] / inverse > noise * inverse


cdef Definiteness shifted_newton(ReducedModel* model, double noise, double radius) noexcept nogil:
    cdef int i, lowest = 0, n = model.size
    cdef double* vectors = model.hessian
    cdef double* curvatures = model.work
    cdef double* slopes = model.work + n
    cdef double* coordinates = model.gradient
    if not eigen(n, vectors, curvatures, model.work + n):
        return Definiteness.UNKNOWN
    for i in range(n):
        slopes[i] = dot(n, vectors + i * n, model.gradient)
        if curvatures[i] < curvatures[lowest]:
            lowest = i
    cdef double least = curvatures[lowest]
    cdef Definiteness shape = Definiteness.INDEFINITE if least < -NEGATIVE_MARGIN * noise else Definiteness.FLAT
    for i in range(n):
        curvatures[i] = curvatures[i] - least if shape == Definiteness.INDEFINITE else max(curvatures[i], 0.0)
    drop_noisy_slopes(n, curvatures, slopes, noise, model.gradient_scale, radius)
    fit_radius(n, curvatures, slopes, radius, coordinates)
    clear(n, model.step)
    for i in range(n):
        axpy(n, coordinates[i], vectors + i * n, model.step)
    copy(n, vectors + lowest * n, model.bend)
    return shape


cdef void drop_noisy_slopes(
    int n, const double* curvatures, double* slopes, double noise, double gradient_scale, double radius
) noexcept nogil:
    """Zero the slopes of flat directions that rounding could explain, so that no step follows them."""
    cdef double curved_step = 0
    cdef int i
    for i in range(n):
        if curvatures[i] > noise:
            curved_step = max(curved_step, fabs(slopes[i]) / curvatures[i])
    # The last term is what the error in the eigenvectors lets in from the curved directions.
    cdef double floor = (
        SLOPE_NOISE * gradient_scale + min(noise, NEGLIGIBLE_SLOPE) + noise * min(curved_step, radius)
    )
    for i in range(n):
        if curvatures[i] <= noise and fabs(slopes[i]) <= floor:
            slopes[i] = 0


cdef void fit_radius(
    int n, const double* curvatures, const double* slopes, double radius, double* step
) noexcept nogil:
    """step = −slopes / (curvatures + shift), for the least shift ≥ 0 that keeps it within the radius.

    Newton's method on 1/‖step‖ = 1/radius rises to that shift from any lower bound.
    """
    cdef double shift = 0, length = 0, decline, share
    cdef int i, _
    clear(n, step)
    if not radius > 0:
        return
    for i in range(n):
        shift = max(shift, fabs(slopes[i]) / radius - curvatures[i])
    for _ in range(MOST_SHIFTS):
        length = decline = 0
        for i in range(n):
            if slopes[i] != 0:
                step[i] = -slopes[i] / (curvatures[i] + shift)
                share = (step[i] / radius) * (step[i] / radius)
                length += share
                decline += share / (curvatures[i] + shift)
        length = sqrt(length)
        if not length > 1 + RADIUS_TOLERANCE:
            break
        shift += (length - 1) * length * length / decline
    if length > 1:
        scale(n, 1 / length, step)


cdef inline size_t newton_work_size(size_t size) noexcept nogil:
    return 2 * size * size + 13 * size + 4
