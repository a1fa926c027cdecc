"""The primal-dual Newton direction of the barrier problem, with the slacks eliminated.

Each inequality then acts as a spring of compliance s/z. A relaxed pair adds a 2 × 2 stiffness W on its sides
a and b, and W = LDLᵀ makes that two springs as well: one on a + κb, and one on b. So the system is no larger
than for the pair's sides alone. The first spring overwrites the pair's joint row of the Jacobian, which is
not in force and has the entries of both sides.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from fbactr._core.base cimport Arena, Rows, Sparse, add_row, row_dot
from fbactr._core.linalg cimport PrimalDualSystem


cdef struct Stiffness:
    # Of one pair.
    double wide, narrow, cross  # W
    double product  # of the product's own spring
    double divisor  # det(I + eW)
    double ratio, length  # κ, and what a + κb is divided by


cdef struct Direction:
    double* unknowns
    double* slacks
    double* duals


@cython.final
cdef class Springs:
    """``load`` the current point, factorise the ``system``, and then ``solve`` for any residuals."""

    cdef Arena arena
    cdef Slacks slacks
    cdef PrimalDualSystem system
    cdef Rows rows
    cdef Stiffness* stiffnesses
    cdef double* compliances
    cdef double* forces  # by row: a right-hand side, and then the change in the spring's multiplier
    cdef double* work

    def __init__(self, Slacks slacks):
        cdef Nlp program = slacks.iterates.program.program
        cdef Arena arena = Arena()
        self.arena, self.slacks = arena, slacks
        self.system = PrimalDualSystem(program.plan, slacks.iterates.spaces[0])
        self.rows.chosen = arena.ints(program.row_count)
        self.stiffnesses = <Stiffness*> arena.take(program.product_count, sizeof(Stiffness))
        self.compliances, self.forces = arena.doubles(program.row_count), arena.doubles(program.row_count)
        self.work = arena.doubles(program.size)

    cdef void load(self) noexcept nogil:
        """H must be up to date."""
        cdef const char* kinds = self.slacks.kinds
        cdef int row, k, count = 0
        for row in range(1, self.slacks.row_count):
            if kinds[row] == IDLE or kinds[row] == WIDE:
                continue
            self.rows.chosen[count], count = row, count + 1
            self.compliances[row] = softness_of(self.slacks, row)
            if kinds[row] == LONE:
                self.compliances[row] += self.slacks.values[row] / self.slacks.duals[row]
        self.rows.matrix, self.rows.count = self.slacks.iterates.point.equations.matrix, count
        for k in range(self.slacks.product_count):
            load_pair(self, &self.slacks.products[k], &self.stiffnesses[k])
        self.system.load(&self.rows, &self.slacks.iterates.curvature.hessian, self.compliances)

    cdef void solve(self, const double* residuals, Direction* direction) noexcept nogil:
        """The slacks' changes come from the multipliers', since the other way would magnify rounding."""
        cdef const double* values = self.slacks.values
        cdef const double* duals = self.slacks.duals
        cdef double weight = self.slacks.weight
        cdef int i, row, k
        for i in range(self.rows.matrix.columns):
            direction.unknowns[i] = -self.slacks.gradient[i]
        for row in range(1, self.slacks.row_count):
            self.forces[row] = softness_of(self.slacks, row) * self.slacks.multipliers[row] - residuals[row]
            if self.slacks.kinds[row] == LONE:
                self.forces[row] += values[row] - weight / duals[row]
        for k in range(self.slacks.product_count):
            condense_pair(self, &self.slacks.products[k], &self.stiffnesses[k], residuals, direction)
        self.system.solve(direction.unknowns, self.forces)
        for i in range(self.rows.count):
            row = self.rows.chosen[i]
            if self.slacks.kinds[row] in (EQUATION, LONE):
                direction.duals[row] = self.forces[row]
            if self.slacks.kinds[row] == LONE:
                direction.slacks[row] = centred_change(weight, duals[row], self.forces[row], values[row])
        for k in range(self.slacks.product_count):
            expand_pair(self, &self.slacks.products[k], &self.stiffnesses[k], residuals, direction)


cdef inline double centred_change(double weight, double value, double change, double partner) noexcept nogil:
    """The change in ``partner`` that brings its product with ``value`` to μ, to first order."""
    return (weight - partner * (value + change)) / value


cdef inline void join_sides(
    Springs springs, const Product* product, double wide_weight, double narrow_weight
) noexcept nogil:
    cdef Sparse* matrix = &springs.rows.matrix
    cdef int k
    for k in range(matrix.starts[product.joint], matrix.starts[product.joint + 1]):
        springs.work[matrix.indices[k]] = 0
    add_row(matrix, product.wide, wide_weight, springs.work)
    add_row(matrix, product.narrow, narrow_weight, springs.work)
    for k in range(matrix.starts[product.joint], matrix.starts[product.joint + 1]):
        matrix.values[k] = springs.work[matrix.indices[k]]


cdef void load_pair(Springs springs, const Product* product, Stiffness* w) noexcept nogil:
    """An indefinite W has its smaller diagonal entry raised, so that no pair makes the whole of H shift."""
    cdef const double* values = springs.slacks.values
    cdef const double* duals = springs.slacks.duals
    cdef int a = product.wide, b = product.narrow, joint = product.joint
    cdef double sa = values[a], sb = values[b], za = duals[a], zb = duals[b]
    cdef double ea = softness_of(springs.slacks, a), eb = softness_of(springs.slacks, b)
    cdef double bend = duals[joint], convexity = springs.slacks.rules.convexity
    w.product = 1 / (values[joint] / bend + springs.slacks.softness)
    w.wide, w.narrow = za / sa + w.product * sb * sb, zb / sb + w.product * sa * sa
    w.cross = bend + w.product * sa * sb
    cdef double determinant = za / sa * zb / sb - bend * bend
    determinant += w.product * (za * sa + zb * sb - 2 * bend * sa * sb)
    if determinant <= 0:
        if w.wide < w.narrow:
            w.wide -= (1 + convexity) * determinant / w.narrow
        else:
            w.narrow -= (1 + convexity) * determinant / w.wide
        determinant = max(-convexity * determinant, DBL_EPSILON * bend * bend)
    # Soft sides are springs in series with W, which makes it (I + eW)⁻¹W.
    w.divisor = 1 + ea * w.wide + eb * w.narrow + ea * eb * determinant
    cdef double pivot = w.wide + eb * determinant
    w.ratio = w.cross / pivot
    w.length = max(1, fabs(w.ratio))
    join_sides(springs, product, 1 / w.length, w.ratio / w.length)
    springs.compliances[joint] = w.divisor / (pivot * w.length * w.length)
    springs.compliances[b] = pivot / determinant


cdef void condense_pair(
    Springs springs, const Product* product, const Stiffness* w, const double* residuals,
    Direction* direction,
) noexcept nogil:
    """The right-hand sides of the two springs. ``direction`` keeps what ``expand_pair`` needs."""
    cdef const double* values = springs.slacks.values
    cdef const double* duals = springs.slacks.duals
    cdef double* forces = springs.forces
    cdef int a = product.wide, b = product.narrow, joint = product.joint
    cdef double ea = softness_of(springs.slacks, a), eb = softness_of(springs.slacks, b)
    cdef double weight = springs.slacks.weight
    cdef double unmet = residuals[joint] - springs.slacks.softness * own_multiplier(springs.slacks, joint)
    cdef double pressure = w.product * (unmet + weight / duals[joint] - values[joint])
    cdef double qa = weight / values[a] - duals[a] - values[b] * pressure
    cdef double qb = weight / values[b] - duals[b] - values[a] * pressure
    qa, qb = qa + eb * (w.narrow * qa - w.cross * qb), qb + ea * (w.wide * qb - w.cross * qa)
    direction.duals[a], direction.duals[b] = w.length * qa / w.divisor, (qb - w.ratio * qa) / w.divisor
    direction.duals[joint] = pressure
    forces[joint] = (forces[a] + w.ratio * forces[b]) / w.length
    forces[joint] -= springs.compliances[joint] * direction.duals[a]
    forces[b] -= springs.compliances[b] * direction.duals[b]


cdef void expand_pair(
    Springs springs, const Product* product, const Stiffness* w, const double* residuals,
    Direction* direction,
) noexcept nogil:
    cdef const double* values = springs.slacks.values
    cdef const double* duals = springs.slacks.duals
    cdef int a = product.wide, b = product.narrow, joint = product.joint
    cdef double weight = springs.slacks.weight
    cdef double force_a = springs.forces[joint] / w.length, force_b = springs.forces[b] + w.ratio * force_a
    cdef double db = springs.compliances[b] * (direction.duals[b] - springs.forces[b])
    cdef double da = w.length * springs.compliances[joint] * (direction.duals[a] - springs.forces[joint])
    da -= w.ratio * db
    if w.length > 1 and values[a] > duals[a]:  # κ would magnify the error in the stiff side's change
        da = softness_of(springs.slacks, a) * springs.slacks.multipliers[a] - residuals[a]
        da -= row_dot(&springs.slacks.iterates.point.equations.matrix, a, direction.unknowns)
    da += softness_of(springs.slacks, a) * force_a
    db += softness_of(springs.slacks, b) * force_b
    direction.slacks[a], direction.slacks[b] = da, db
    direction.duals[a] = centred_change(weight, values[a], da, duals[a])
    direction.duals[b] = centred_change(weight, values[b], db, duals[b])
    direction.duals[joint] += w.product * (values[b] * da + values[a] * db)
    direction.slacks[joint] = centred_change(weight, duals[joint], direction.duals[joint], values[joint])
