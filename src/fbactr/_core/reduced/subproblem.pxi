"""The upper level's trust-region subproblem, an Sℓ₁QP (Fletcher, 1981).

It minimises gᵀd + ½ dᵀBd in a box, with a penalty on each violated row of c + J d. The penalty is a bound on
the row's multiplier λ, so (d, λ) solve a monotone affine variational inequality over a box. Each iteration
costs one product with the columns of W and Jᵀ, by the Sherman–Morrison–Woodbury formula. The primal-dual
active-set method (Hintermüller, Ito and Kunisch, 2002) is tried first, then Mehrotra's interior-point one.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from scipy.linalg.cython_blas cimport dgemv, dsyrk

from fbactr._core.base cimport Arena, Integer, axpy, clip, copy, dot, norm_inf
# Uses quasi_newton: LimitedBfgs; small_ldl: factorise_small, solve_small

cdef int MAX_ACTIVE_SETS = 10, MAX_QP_ITERATIONS = 60
cdef double QP_ACCURACY = 1e-8  # of the duality gap, beside the model's change
cdef double QP_BOUNDARY = 0.995  # of the way to a bound that a step may go
cdef double INSIDE = 0.1  # of a box's width, by which the first step lies inside it


cdef struct Side:
    # A bound, by its slack and its multiplier.
    double slack, dual, dual_step, target


@cython.final
cdef class TrustRegionQp:
    """The Sℓ₁QP and its work space. The rows of J have length at most 1.

    Set ``low`` and ``high``, of d and then of λ, and ``solve``.
    """

    cdef Arena arena
    cdef LimitedBfgs model
    cdef int size, row_count
    cdef double* low
    cdef double* high
    cdef double* shifts  # a known diagonal, which is added to the model's B
    cdef double* point  # d and λ
    cdef double* field  # g + B d + Jᵀλ, and −c − J d
    cdef double* weights
    cdef double* step
    cdef Side* sides  # the lower and the upper, in turn
    cdef double* scaled
    cdef double* reduced
    cdef double* small
    cdef signed char* held  # at the lower bound (-1), at the upper (1), or not, in the last solution
    cdef double work

    def __cinit__(self, LimitedBfgs model not None, size_t row_count):
        cdef Arena arena = Arena()
        cdef size_t total = model.size + row_count, width = 2 * model.memory + row_count
        self.arena, self.model, self.size, self.row_count = arena, model, model.size, row_count
        self.low, self.high, self.point = arena.doubles(total), arena.doubles(total), arena.doubles(total)
        self.field, self.weights = arena.doubles(total), arena.doubles(total)
        self.step, self.held = arena.doubles(total), <signed char*> arena.take(total, 1)
        self.sides = <Side*> arena.take(2 * total, sizeof(Side))
        self.scaled, self.small = arena.doubles(model.size * width), arena.doubles(width)
        self.reduced, self.shifts = arena.doubles(width * width), arena.doubles(model.size)

    cdef double* jacobian(self) noexcept nogil:
        """Where the rows of J go, after each update of the model."""
        return self.model.columns + <size_t> 2 * self.model.count * self.size

    cdef void solve(self, const double* gradient, const double* rows) noexcept nogil:
        if not solve_by_active_sets(self, gradient, rows):
            solve_by_interior_points(self, gradient, rows)


cdef inline double diagonal_of(TrustRegionQp qp, int variable) noexcept nogil:
    return qp.model.diagonal[variable] + qp.shifts[variable]


cdef bint solve_by_active_sets(TrustRegionQp qp, const double* gradient, const double* rows) noexcept nogil:
    """The primal-dual active-set method, from the last active set. False unless that settles."""
    cdef int i, _, held, changes, n = qp.size, total = n + qp.row_count
    for _ in range(MAX_ACTIVE_SETS):
        for i in range(total):
            qp.point[i] = qp.low[i] if qp.held[i] < 0 else qp.high[i] if qp.held[i] else 0
            if i < n:
                qp.weights[i] = 0 if qp.held[i] else 1 / sqrt(diagonal_of(qp, i))
            else:
                qp.weights[i] = INFINITY if qp.held[i] else 0
        find_field(qp, gradient, rows)
        if not factorise_subproblem(qp):
            return False
        for i in range(total):
            qp.step[i] = 0 if qp.held[i] else -qp.field[i]
        solve_woodbury(qp)
        axpy(total, 1, qp.step, qp.point)
        find_field(qp, gradient, rows)
        changes = 0
        for i in range(total):
            if not isfinite(qp.point[i]):
                return False
            if qp.held[i]:
                held = 0 if qp.held[i] * qp.field[i] > 0 else qp.held[i]
            else:
                held = -1 if qp.point[i] < qp.low[i] else qp.point[i] > qp.high[i]
            changes, qp.held[i] = changes + (held != qp.held[i]), held
        if not changes:
            return True
    return False


cdef void solve_by_interior_points(
    TrustRegionQp qp, const double* gradient, const double* rows
) noexcept nogil:
    cdef int i, _, n = qp.size, total = n + qp.row_count
    cdef double length, change, residual = 1, first_gap = start_inside(qp, gradient, rows), gap = first_gap
    cdef Side* sides = qp.sides
    for _ in range(MAX_QP_ITERATIONS):
        change = fabs(dot(n, gradient, qp.point)) + fabs(dot(qp.row_count, rows, qp.point + n))
        if residual * first_gap + gap <= QP_ACCURACY * change + 1e-20 * first_gap:
            break
        for i in range(total):
            change = sides[2 * i].dual / sides[2 * i].slack + sides[2 * i + 1].dual / sides[2 * i + 1].slack
            qp.weights[i] = 1 / sqrt(change + diagonal_of(qp, i)) if i < n else change
            sides[2 * i].target = sides[2 * i + 1].target = 0
        if not factorise_subproblem(qp):
            break
        length = find_direction(qp)
        change = (gap_after(qp, length) / gap) ** 3 * gap / (2 * total)
        for i in range(2 * total):
            sides[i].target = change - length * slack_step(qp, i) * sides[i].dual_step
        length = QP_BOUNDARY * find_direction(qp)
        if not length > 0:
            break
        gap, residual = gap_after(qp, length), (1 - length) * residual
        for i in range(2 * total):
            sides[i].slack += length * slack_step(qp, i)
            sides[i].dual += length * sides[i].dual_step
        axpy(total, length, qp.step, qp.point)
        find_field(qp, gradient, rows)
    for i in range(total):
        change = diagonal_of(qp, i) if i < n else 1 / diagonal_of(qp, 0)
        qp.held[i] = is_active(&sides[2 * i + 1], change) - is_active(&sides[2 * i], change)


cdef inline bint is_active(const Side* side, double curvature) noexcept nogil:
    return side.dual > curvature * side.slack


cdef inline double slack_step(TrustRegionQp qp, int side) noexcept nogil:
    return -qp.step[side >> 1] if side & 1 else qp.step[side >> 1]


cdef double start_inside(TrustRegionQp qp, const double* gradient, const double* rows) noexcept nogil:
    """Start near zero, with equal products that outweigh the field. Returns the duality gap."""
    cdef int i, total = qp.size + qp.row_count
    cdef double margin, mu = 0, steepest = norm_inf(qp.size, gradient)
    for i in range(total):
        margin = INSIDE * (qp.high[i] - qp.low[i])
        margin = margin if i < qp.size or steepest == 0 else min(margin, steepest)
        qp.point[i] = clip(0, qp.low[i] + margin, qp.high[i] - margin)
    find_field(qp, gradient, rows)
    for i in range(total):
        qp.sides[2 * i].slack, qp.sides[2 * i + 1].slack = qp.point[i] - qp.low[i], qp.high[i] - qp.point[i]
        mu += fabs(qp.field[i]) * min(qp.sides[2 * i].slack, qp.sides[2 * i + 1].slack) / total
    for i in range(2 * total):
        qp.sides[i].dual = mu / qp.sides[i].slack
    return 2 * total * mu


cdef void find_field(TrustRegionQp qp, const double* gradient, const double* rows) noexcept nogil:
    cdef const double* row = qp.jacobian()
    cdef int i, n = qp.size
    qp.model.multiply(qp.point, qp.field)
    for i in range(n):
        qp.field[i] += gradient[i] + qp.shifts[i] * qp.point[i]
    for i in range(qp.row_count):
        axpy(n, qp.point[n + i], row, qp.field)
        qp.field[n + i], row = -rows[i] - dot(n, row, qp.point), row + n


cdef bint factorise_subproblem(TrustRegionQp qp) noexcept nogil:
    """Factorise Uᵀ(D + Σ)⁻¹U + diag(−M, Θ), for U = [W Jᵀ] and the bounds' curvatures Σ and Θ.

    The ``weights`` has (D + Σ)^(−1/2), and then Θ.
    """
    cdef Integer n = qp.size, pairs = 2 * qp.model.count, width = pairs + qp.row_count
    cdef double one = 1, zero = 0
    cdef size_t i, j
    qp.work += 0.05 * n + (3e-5 * width + 3e-3) * width * (n + 4 * width)
    if not width:
        return True
    for j in range(<size_t> width):
        for i in range(<size_t> n):
            qp.scaled[j * n + i] = qp.weights[i] * qp.model.columns[j * n + i]
    dsyrk(b"L", b"T", &width, &n, &one, qp.scaled, &n, &zero, qp.reduced, &width)
    for j in range(<size_t> pairs):
        axpy(pairs - j, -1, qp.model.middle + j * pairs + j, qp.reduced + j * width + j)
    for j in range(<size_t> pairs, <size_t> width):
        qp.reduced[j * width + j] *= 1 + 1e-14
        qp.reduced[j * width + j] += min(qp.weights[n + j - pairs], 1e150)
    return factorise_small(width, qp.reduced)


cdef void solve_woodbury(TrustRegionQp qp) noexcept nogil:
    """Replace the right-hand side in ``step`` by the solution."""
    cdef Integer n = qp.size, pairs = 2 * qp.model.count, width = pairs + qp.row_count, step = 1
    cdef double one = 1, zero = 0, minus = -1
    cdef int i
    for i in range(n):
        qp.step[i] *= qp.weights[i]
    if width:
        dgemv(b"T", &n, &width, &one, qp.scaled, &n, qp.step, &step, &zero, qp.small, &step)
        axpy(qp.row_count, 1, qp.step + n, qp.small + pairs)
        solve_small(width, qp.reduced, qp.small)
        dgemv(b"N", &n, &width, &minus, qp.scaled, &n, qp.small, &step, &one, qp.step, &step)
        copy(qp.row_count, qp.small + pairs, qp.step + n)
    for i in range(n):
        qp.step[i] *= qp.weights[i]


cdef double find_direction(TrustRegionQp qp) noexcept nogil:
    """Newton's step towards each side's target product. Returns the length, up to 1, that is not blocked."""
    cdef double move, length = 1
    cdef Side* side = qp.sides
    cdef int i, n = qp.size
    for i in range(n + qp.row_count):
        move = side[2 * i].target / side[2 * i].slack - side[2 * i + 1].target / side[2 * i + 1].slack
        qp.step[i] = move - qp.field[i]
    solve_woodbury(qp)
    for i in range(2 * (n + qp.row_count)):
        side, move = &qp.sides[i], slack_step(qp, i)
        side.dual_step = (side.target - side.dual * move) / side.slack - side.dual
        if not length * move >= -side.slack:
            length = -side.slack / move
        if length * side.dual_step < -side.dual:
            length = -side.dual / side.dual_step
    return length


cdef double gap_after(TrustRegionQp qp, double length) noexcept nogil:
    cdef double total = 0
    cdef const Side* side
    cdef int i
    for i in range(2 * (qp.size + qp.row_count)):
        side = &qp.sides[i]
        total += (side.slack + length * slack_step(qp, i)) * (side.dual + length * side.dual_step)
    return total
