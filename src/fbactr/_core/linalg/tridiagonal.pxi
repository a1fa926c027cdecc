"""The trust-region subproblem of an indefinite matrix M = Q T Qᵀ, where T is tridiagonal.

Reducing M costs about five Cholesky factorizations. After that a shift costs O(n), so the least
eigenvalue and the Moré–Sorensen shift can both be found in full.
"""

from libc.math cimport INFINITY, copysign, fabs

from fbactr._core.base cimport all_finite, clear, copy, dot, lapack_tridiagonalise, largest, norm, scale

cdef double SHIFT_TOLERANCE = 1e-7
cdef int MOST_SHIFTS = 50
cdef int MOST_BISECTIONS = 60
# The shift is within rounding of the eigenvalue, so each gains nearly all the digits.
cdef int INVERSE_ITERATIONS = 2


cdef struct Tridiagonal:
    int size
    double* diagonal
    double* beside
    double* inverses  # of D, in the last factorization T + shift I = L D Lᵀ


cdef bint indefinite_step(
    int n, const double* matrix, const double* gradient, double noise, double margin, double radius,
    double* step, double* bend, double* work,
) noexcept nogil:
    """The shifted Newton step, and the unit eigenvector of least curvature, for n ≥ 2.

    ``matrix`` is the upper triangle of M, whose eigenvalues are uncertain by ``noise``. False unless one is
    below −``margin``. In the hard case the step stops inside the radius. ``work`` has 2n² + 5n doubles.
    """
    cdef Tridiagonal t = Tridiagonal(n, work, work + n, work + 2 * n)
    cdef double* slopes = work + 3 * n
    cdef double* lower = work + 5 * n
    cdef Reflectors q = Reflectors(n - 1, n - 1, n, lower + 1, work + 4 * n)
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(j + 1):
            lower[i * n + j] = matrix[j * n + i]
    if not lapack_tridiagonalise(n, lower, t.diagonal, t.beside, q.weights, lower + n * n):
        return False
    if factorise_shifted(&t, margin):
        return False
    cdef double shift = least_definite_shift(&t, margin, noise)
    if not factorise_shifted(&t, shift):
        return False
    find_bend(&t, bend)
    copy(n, gradient, slopes)
    apply_q_transposed(&q, slopes + 1)
    clear(n, step)
    if radius > 0:
        shift += max(fabs(dot(n, slopes, bend)) / radius - 2 * noise, 0.0)
        raise_shift(&t, slopes, shift, radius, step)
    apply_q(&q, step + 1)
    apply_q(&q, bend + 1)
    return all_finite(n, step) and all_finite(n, bend)


cdef bint factorise_shifted(Tridiagonal* t, double shift) noexcept nogil:
    """Whether T + shift I is positive definite."""
    cdef double pivot, taken = 0
    cdef Py_ssize_t i
    for i in range(t.size):
        pivot = t.diagonal[i] + shift - taken
        if not pivot > 0:
            return False
        t.inverses[i] = 1 / pivot
        if i + 1 < t.size:
            taken = t.beside[i] * t.inverses[i] * t.beside[i]
    return True


cdef void solve_lower(const Tridiagonal* t, double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(1, t.size):
        x[i] -= t.beside[i - 1] * t.inverses[i - 1] * x[i - 1]


cdef void solve_shifted(const Tridiagonal* t, double* x) noexcept nogil:
    """x ← (T + shift I)⁻¹ x"""
    cdef Py_ssize_t i
    solve_lower(t, x)
    x[t.size - 1] *= t.inverses[t.size - 1]
    for i in range(t.size - 2, -1, -1):
        x[i] = (x[i] - t.beside[i] * x[i + 1]) * t.inverses[i]


cdef double least_definite_shift(Tridiagonal* t, double low, double noise) noexcept nogil:
    """The negative of the least eigenvalue, which is above ``low``, plus once to twice the noise."""
    cdef double middle, high = largest(t.size, t.diagonal) + 2 * largest(t.size - 1, t.beside)
    cdef int _
    for _ in range(MOST_BISECTIONS):
        if high - low <= noise:
            break
        middle = (low + high) / 2
        if factorise_shifted(t, middle):
            high = middle
        else:
            low = middle
    return high + noise


cdef void find_bend(const Tridiagonal* t, double* bend) noexcept nogil:
    """Inverse iteration. The start has the signs of the lowest eigenvector, so it cannot miss it."""
    cdef int i, _
    bend[0] = 1
    for i in range(1, t.size):
        bend[i] = -copysign(1, t.beside[i - 1]) * bend[i - 1]
    for _ in range(INVERSE_ITERATIONS):
        solve_shifted(t, bend)
        scale(t.size, 1 / norm(t.size, bend), bend)


cdef void raise_shift(
    Tridiagonal* t, const double* slopes, double shift, double radius, double* step
) noexcept nogil:
    """Raise the shift by Newton's method on 1/‖step‖ = 1/radius, until the step is within the radius."""
    cdef double length = 0, decline
    cdef int i, remaining
    for remaining in range(MOST_SHIFTS, -1, -1):
        factorise_shifted(t, shift)
        copy(t.size, slopes, step)
        solve_shifted(t, step)
        length = norm(t.size, step)
        if remaining == 0 or not radius * (1 + SHIFT_TOLERANCE) < length < INFINITY:
            break
        scale(t.size, 1 / length, step)
        solve_lower(t, step)
        decline = 0
        for i in range(t.size):
            decline += step[i] * t.inverses[i] * step[i]
        shift += (length / radius - 1) / decline
    scale(t.size, -radius / length if length > radius else -1, step)
