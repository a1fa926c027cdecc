"""Solves the dense trust-region subproblem for the dogleg's Newton point, after Moré and Sorensen (1983).

The reduced Hessian M is finite, and given by the upper triangle of its n × n array. A positive definite one
costs a Cholesky factorization. A large indefinite one is reduced to Q T Qᵀ with T tridiagonal, for the cost
of about five. A shift then costs O(n), so the least eigenvalue and the secular equation's root are both
found in full. Any other M is diagonalised, which tells flat directions from curved ones and gives the shift.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, sqrt

from fbactr._core.base cimport all_finite, axpy, clear, copy, dot, norm, norm_inf, scale
# Uses lapack: lapack_cholesky, lapack_eigen, lapack_tridiagonalise; nullspace: Definiteness; qr: Reflectors,
#   apply_q, apply_q_transposed, solve_upper, solve_upper_transposed

# From these orders LAPACK is quicker than plain loops.
cdef int LARGE_CHOLESKY = 32
cdef int LARGE_EIGEN = 12
# Jacobi's method converges quadratically, and needs about six sweeps.
cdef int MAX_SWEEPS = 30

cdef double SHIFT_TOLERANCE = 1e-7
cdef int MAX_SECULAR_ITERATIONS = 50
cdef int MAX_BISECTIONS = 60
# The shift is within rounding of the eigenvalue, so each iteration gains nearly all the digits.
cdef int INVERSE_ITERATIONS = 2

# A Cholesky pivot within this factor of the noise may be nothing but amplified noise.
cdef double PIVOT_MARGIN = 1e8
# Negative curvature sends the step to the boundary, so it must stand this far clear of the noise.
cdef double NEGATIVE_MARGIN = 100
# The fraction of a gradient that reducing it may leave in directions where it has none.
cdef double GRADIENT_NOISE = 1e-13
# A gradient may be all that is left of larger terms, and then the curvature is the only hint of their
# size. That hint never hides a component above this, which is well below the stopping tolerance.
cdef double NEGLIGIBLE_GRADIENT = 1e-12
cdef double RADIUS_TOLERANCE = 1e-6
# From this order a tridiagonal form is quicker than the eigenvectors.
cdef int LARGE_INDEFINITE = 5


cdef bint cholesky(int n, const double* matrix, double* upper) noexcept nogil:
    """matrix = UᵀU, with the diagonal of U stored as reciprocals. False unless it is positive definite."""
    cdef Py_ssize_t i, j
    cdef double pivot
    cdef double* column
    if n >= LARGE_CHOLESKY:
        copy(n * n, matrix, upper)
        if not lapack_cholesky(n, upper):
            return False
        for j in range(n):
            upper[j * n + j] = 1 / upper[j * n + j]
        return True
    for j in range(n):
        column = upper + j * n
        for i in range(j):
            column[i] = (matrix[j * n + i] - dot(i, upper + i * n, column)) * upper[i * n + i]
        pivot = matrix[j * n + j] - dot(j, column, column)
        if not pivot > 0:
            return False
        column[j] = 1 / sqrt(pivot)
    return True


cdef bint eigen(int n, double* matrix, double* values, double* work) noexcept nogil:
    """Replace the matrix by its eigenvectors, in no set order. ``work`` has 2n² + 12n + 4 doubles."""
    cdef Py_ssize_t i, j
    if n >= LARGE_EIGEN and not is_diagonal(n, matrix):
        return lapack_eigen(n, matrix, values, work)
    for j in range(n):
        for i in range(j + 1):
            work[j * n + i] = work[i * n + j] = matrix[j * n + i]
    clear(n * n, matrix)
    for j in range(n):
        matrix[j * n + j] = 1
    cdef bint converged = jacobi_eigen(n, work, matrix)
    for j in range(n):
        values[j] = work[j * n + j]
    return converged


cdef bint is_diagonal(int n, const double* matrix) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        if norm_inf(j, matrix + j * n) != 0:
            return False
    return True


cdef bint jacobi_eigen(int n, double* matrix, double* vectors) noexcept nogil:
    """Jacobi's method on both triangles of ``matrix``; its rotations are also applied to ``vectors``."""
    cdef double negligible = DBL_EPSILON * norm_inf(n * n, matrix)
    cdef int p, q, _
    cdef bint converged
    for _ in range(MAX_SWEEPS):
        converged = True
        for q in range(n):
            for p in range(q):
                if fabs(matrix[q * n + p]) > negligible:
                    jacobi_rotate(n, p, q, matrix, vectors)
                    converged = False
        if converged:
            return True
    return False


cdef inline void jacobi_rotate(int n, int p, int q, double* matrix, double* vectors) noexcept nogil:
    cdef double entry = matrix[q * n + p], first = matrix[p * n + p], second = matrix[q * n + q]
    cdef double cotangent = (second - first) / (2 * entry)  # of twice the angle
    cdef double tangent = 1 / (cotangent + copysign(sqrt(1 + cotangent * cotangent), cotangent))
    cdef double cosine = 1 / sqrt(1 + tangent * tangent), sine = tangent * cosine, x, y
    cdef int i
    for i in range(n):
        x, y = vectors[p * n + i], vectors[q * n + i]
        vectors[p * n + i], vectors[q * n + i] = cosine * x - sine * y, sine * x + cosine * y
        if i != p and i != q:
            x, y = matrix[p * n + i], matrix[q * n + i]
            matrix[p * n + i] = matrix[i * n + p] = cosine * x - sine * y
            matrix[q * n + i] = matrix[i * n + q] = sine * x + cosine * y
    matrix[p * n + p], matrix[q * n + q] = first - tangent * entry, second + tangent * entry
    matrix[p * n + q] = matrix[q * n + p] = 0


cdef struct Tridiagonal:
    int size
    double* diagonal
    double* off_diagonal
    double* inverses  # of D, in the last factorization T + shift I = L D Lᵀ


cdef bint indefinite_step(
    int n, const double* matrix, const double* gradient, double noise, double margin, double radius,
    double* step, double* direction, double* work,
) noexcept nogil:
    """The shifted Newton step, and the unit eigenvector of least curvature, for n ≥ 2.

    ``matrix`` is the upper triangle of M, whose eigenvalues are uncertain by ``noise``. False unless one is
    below −``margin``. In the hard case the step stops inside the radius. ``work`` has 2n² + 5n doubles.
    """
    cdef Tridiagonal t = Tridiagonal(n, work, work + n, work + 2 * n)
    cdef double* components = work + 3 * n
    cdef double* lower = work + 5 * n
    cdef Reflectors q = Reflectors(n - 1, n - 1, n, lower + 1, work + 4 * n)
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(j + 1):
            lower[i * n + j] = matrix[j * n + i]
    if not lapack_tridiagonalise(n, lower, t.diagonal, t.off_diagonal, q.tau, lower + n * n):
        return False
    if factorise_shifted(&t, margin):
        return False
    cdef double shift = least_definite_shift(&t, margin, noise)
    if not factorise_shifted(&t, shift):
        return False
    lowest_eigenvector(&t, direction)
    copy(n, gradient, components)
    apply_q_transposed(&q, components + 1)
    clear(n, step)
    if radius > 0:
        shift += max(fabs(dot(n, components, direction)) / radius - 2 * noise, 0.0)
        solve_secular_tridiagonal(&t, components, shift, radius, step)
    apply_q(&q, step + 1)
    apply_q(&q, direction + 1)
    return all_finite(n, step) and all_finite(n, direction)


cdef bint factorise_shifted(Tridiagonal* t, double shift) noexcept nogil:
    """Factorise T + shift I, and return whether it is positive definite."""
    cdef double pivot, taken = 0
    cdef Py_ssize_t i
    for i in range(t.size):
        pivot = t.diagonal[i] + shift - taken
        if not pivot > 0:
            return False
        t.inverses[i] = 1 / pivot
        if i + 1 < t.size:
            taken = t.off_diagonal[i] * t.inverses[i] * t.off_diagonal[i]
    return True


cdef void solve_lower(const Tridiagonal* t, double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(1, t.size):
        x[i] -= t.off_diagonal[i - 1] * t.inverses[i - 1] * x[i - 1]


cdef void solve_shifted(const Tridiagonal* t, double* x) noexcept nogil:
    """x ← (T + shift I)⁻¹ x"""
    cdef Py_ssize_t i
    solve_lower(t, x)
    x[t.size - 1] *= t.inverses[t.size - 1]
    for i in range(t.size - 2, -1, -1):
        x[i] = (x[i] - t.off_diagonal[i] * x[i + 1]) * t.inverses[i]


cdef double least_definite_shift(Tridiagonal* t, double low, double noise) noexcept nogil:
    """The negative of the least eigenvalue, which is above ``low``, plus once to twice the noise."""
    cdef double middle, high = norm_inf(t.size, t.diagonal) + 2 * norm_inf(t.size - 1, t.off_diagonal)
    cdef int _
    for _ in range(MAX_BISECTIONS):
        if high - low <= noise:
            break
        middle = (low + high) / 2
        if factorise_shifted(t, middle):
            high = middle
        else:
            low = middle
    return high + noise


cdef void lowest_eigenvector(const Tridiagonal* t, double* direction) noexcept nogil:
    """Run inverse iteration from a start with the eigenvector's signs, which cannot be orthogonal to it."""
    cdef int i, _
    direction[0] = 1
    for i in range(1, t.size):
        direction[i] = -copysign(1, t.off_diagonal[i - 1]) * direction[i - 1]
    for _ in range(INVERSE_ITERATIONS):
        solve_shifted(t, direction)
        scale(t.size, 1 / norm(t.size, direction), direction)


cdef void solve_secular_tridiagonal(
    Tridiagonal* t, const double* components, double shift, double radius, double* step
) noexcept nogil:
    """Raise the shift by Newton's method on 1/‖step‖ = 1/radius, until the step is within the radius."""
    cdef double length = 0, derivative
    cdef int i, remaining
    for remaining in range(MAX_SECULAR_ITERATIONS, -1, -1):
        factorise_shifted(t, shift)
        copy(t.size, components, step)
        solve_shifted(t, step)
        length = norm(t.size, step)
        if remaining == 0 or not radius * (1 + SHIFT_TOLERANCE) < length < INFINITY:
            break
        scale(t.size, 1 / length, step)
        solve_lower(t, step)
        derivative = 0
        for i in range(t.size):
            derivative += step[i] * t.inverses[i] * step[i]
        shift += (length / radius - 1) / derivative
    scale(t.size, -radius / length if length > radius else -1, step)


cdef struct ReducedModel:
    # The model uᵀt + ½ tᵀMt in the coordinates of a null-space basis.
    int size
    double* hessian  # M, in the upper triangle of a size × size array
    double* gradient  # u
    double hessian_scale, gradient_scale  # the magnitudes that M and u were computed from
    double* step
    double* direction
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
        n, model.hessian, model.gradient, noise, NEGATIVE_MARGIN * noise, radius, model.step, model.direction,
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
    cdef int i, smallest = 0
    cdef double inverse = 0
    for i in range(n):
        if upper[i * n + i] > inverse:
            smallest, inverse = i, upper[i * n + i]
    if PIVOT_MARGIN * noise * inverse * inverse < 1:
        return True
    clear(n, work)
    work[smallest] = 1
    solve_factored(n, upper, work)
    inverse = norm(n, work)
    return work[smallest] / inverse > noise * inverse


cdef Definiteness shifted_newton(ReducedModel* model, double noise, double radius) noexcept nogil:
    cdef int i, lowest = 0, n = model.size
    cdef double* vectors = model.hessian
    cdef double* eigenvalues = model.work
    cdef double* components = model.work + n
    cdef double* coordinates = model.gradient
    if not eigen(n, vectors, eigenvalues, model.work + n):
        return Definiteness.UNKNOWN
    for i in range(n):
        components[i] = dot(n, vectors + i * n, model.gradient)
        if eigenvalues[i] < eigenvalues[lowest]:
            lowest = i
    cdef double least = eigenvalues[lowest]
    cdef bint indefinite = least < -NEGATIVE_MARGIN * noise
    for i in range(n):
        eigenvalues[i] = eigenvalues[i] - least if indefinite else max(eigenvalues[i], 0.0)
    drop_gradient_noise(n, eigenvalues, components, noise, model.gradient_scale, radius)
    solve_secular_diagonal(n, eigenvalues, components, radius, coordinates)
    clear(n, model.step)
    for i in range(n):
        axpy(n, coordinates[i], vectors + i * n, model.step)
    copy(n, vectors + lowest * n, model.direction)
    return Definiteness.INDEFINITE if indefinite else Definiteness.FLAT


cdef void drop_gradient_noise(
    int n, const double* eigenvalues, double* components, double noise, double gradient_scale, double radius
) noexcept nogil:
    """Zero the gradient along flat directions where rounding could explain it, so that no step follows it."""
    cdef double curved_step = 0
    cdef int i
    for i in range(n):
        if eigenvalues[i] > noise:
            curved_step = max(curved_step, fabs(components[i]) / eigenvalues[i])
    # The last term is what the error in the eigenvectors lets in from the curved directions.
    cdef double floor = (
        GRADIENT_NOISE * gradient_scale + min(noise, NEGLIGIBLE_GRADIENT) + noise * min(curved_step, radius)
    )
    for i in range(n):
        if eigenvalues[i] <= noise and fabs(components[i]) <= floor:
            components[i] = 0


cdef void solve_secular_diagonal(
    int n, const double* eigenvalues, const double* components, double radius, double* step
) noexcept nogil:
    """step = −components / (eigenvalues + shift), for the least shift ≥ 0 that keeps it within the radius.

    Newton's method on 1/‖step‖ = 1/radius rises to that shift from any lower bound.
    """
    cdef double shift = 0, length = 0, derivative, square
    cdef int i, _
    clear(n, step)
    if not radius > 0:
        return
    for i in range(n):
        shift = max(shift, fabs(components[i]) / radius - eigenvalues[i])
    for _ in range(MAX_SECULAR_ITERATIONS):
        length = derivative = 0
        for i in range(n):
            if components[i] != 0:
                step[i] = -components[i] / (eigenvalues[i] + shift)
                square = (step[i] / radius) * (step[i] / radius)
                length += square
                derivative += square / (eigenvalues[i] + shift)
        length = sqrt(length)
        if not length > 1 + RADIUS_TOLERANCE:
            break
        shift += (length - 1) * length * length / derivative
    if length > 1:
        scale(n, 1 / length, step)


cdef inline size_t newton_work_size(size_t size) noexcept nogil:
    return 2 * size * size + 13 * size + 4
