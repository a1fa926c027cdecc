"""The barrier problem: its slacks and multipliers, and how far a point is from solving it.

    min F − μ Σ (log s − d s)   subject to   c = 0,   G + s = ω,   sₐ s_b + s = t

The last rows relax each complementarity pair as Scholtes does. The margin ω gives an interior to
inequalities that have none, and each slack's damping d keeps the barrier from pushing it further out.
While feasibility is being restored, ‖residuals‖²/2e takes the place of F and of the constraints.
"""

cimport cython
from libc.math cimport INFINITY, fabs, log

from fbactr._core.base cimport Arena, add_row, clear
from fbactr._core.settings cimport Settings

cdef double LONGEST_PRODUCT = 1e300


@cython.final
cdef class Slacks:
    def __init__(self, Iterates iterates, Settings settings):
        cdef Arena arena = Arena()
        cdef int rows = iterates.program.row_count
        self.arena, self.iterates, self.rules, self.row_count = arena, iterates, &settings.barrier, rows
        self.products = iterates.program.program.products
        self.kinds, self.firm = <char*> arena.take(rows, 1), <char*> arena.take(rows, 1)
        self.values, self.duals = arena.doubles(rows), arena.doubles(rows)
        self.multipliers, self.residuals = arena.doubles(rows), arena.doubles(rows)
        self.dampings, self.gradient = arena.doubles(rows), arena.doubles(iterates.size)

    cdef void set_kinds(self, const int* roles, bint relaxed) noexcept nogil:
        """If the pairs are ``relaxed``, that overrides the roles of their rows."""
        cdef const Product* product
        cdef int row, k
        for row in range(1, self.row_count):
            self.kinds[row] = (
                EQUATION if roles[row] == Role.EQUALITY else LONE if roles[row] == Role.INEQUALITY else IDLE
            )
        self.product_count = self.iterates.program.program.product_count if relaxed else 0
        for k in range(self.product_count):
            product = &self.products[k]
            self.kinds[product.wide], self.kinds[product.narrow] = WIDE, NARROW
            self.kinds[product.joint] = PRODUCT

    cdef double level(self, int row, const double* rows) noexcept nogil:
        """What the slack of a row other than a product must make up for."""
        return rows[row] if self.firm[row] or self.kinds[row] == EQUATION else rows[row] - self.margin

    cdef double find_residuals(self, const double* rows, double* slacks, double* residuals) noexcept nogil:
        """Return their 1-norm, or ‖residuals‖² while restoring. A slack with room to spare first takes it."""
        cdef const Product* product
        cdef double total = 0
        cdef int row, k
        for row in range(1, self.row_count):
            residuals[row] = 0 if self.kinds[row] == IDLE else self.level(row, rows)
        for k in range(self.product_count):
            product = &self.products[k]
            residuals[product.joint] = slacks[product.wide] * slacks[product.narrow] - self.cap
        for row in range(1, self.row_count):
            if self.kinds[row] == LONE or self.kinds[row] == PRODUCT:
                slacks[row] = max(slacks[row], -residuals[row])
            if self.kinds[row] >= LONE:
                residuals[row] += slacks[row]
            total += residuals[row] * residuals[row] if self.softness else fabs(residuals[row])
        return total

    cdef double merit_at(self, const double* rows, const double* slacks, double violation) noexcept nogil:
        """The barrier problem's objective."""
        cdef double total = 0, product = 1, longer
        cdef int row
        for row in range(1, self.row_count):
            if self.kinds[row] >= LONE:
                total -= self.dampings[row] * slacks[row]
                longer = product * slacks[row]  # one logarithm serves as many slacks as stay in range
                if not 1 / LONGEST_PRODUCT < longer < LONGEST_PRODUCT:
                    total, longer = total + log(product) + log(slacks[row]), 1
                product = longer
        total += log(product)
        return (violation / (2 * self.softness) if self.softness else rows[0]) - self.weight * total

    cdef void measure(self) noexcept nogil:
        """Bring all else up to date with the current point, the slacks and the duals."""
        self.violation = self.find_residuals(self.iterates.point.rows, self.values, self.residuals)
        self.merit = self.merit_at(self.iterates.point.rows, self.values, self.violation)
        self.measure_errors()

    cdef void measure_errors(self) noexcept nogil:
        """The same, if the residuals, the violation and the merit are known."""
        cdef Iterate* point = self.iterates.point
        cdef double total = 0, unmet, room
        cdef int i, row, count = 0
        find_multipliers(self)
        clear(self.iterates.size, self.gradient)
        add_row(&point.equations.matrix, 0, self.multipliers[0], self.gradient)
        self.primal_error = self.centring_error = 0
        for row in range(1, self.row_count):
            if self.kinds[row] == IDLE:
                continue
            unmet = self.residuals[row] - softness_of(self, row) * own_multiplier(self, row)
            room = self.values[row] / 2 if self.kinds[row] >= LONE and not self.softness else 0  # it holds
            self.primal_error = max(self.primal_error, fabs(unmet) - room)
            if self.kinds[row] >= LONE:
                unmet = self.values[row] * self.duals[row] - self.weight
                self.centring_error = max(self.centring_error, fabs(unmet))
            if self.kinds[row] != PRODUCT:
                add_row(&point.equations.matrix, row, self.multipliers[row], self.gradient)
            total, count = total + fabs(self.duals[row]), count + 1
        self.dual_error, self.dual_size = 0, total / max(count, 1)
        for i in range(self.iterates.size):  # a slope counts for more where the moves are larger
            unmet = fabs(self.gradient[i]) * max(1, self.rules.drift * fabs(point.unknowns[i]))
            self.dual_error = max(self.dual_error, unmet) if unmet == unmet else INFINITY

    cdef double longest_step(self, const double* values, const double* changes) noexcept nogil:
        """The fraction of the changes that keeps the slacks, or their duals, well above zero."""
        cdef double fraction = 1, share = max(self.rules.boundary_fraction, 1 - self.weight)
        cdef int row
        for row in range(1, self.row_count):
            if self.kinds[row] >= LONE and -fraction * changes[row] > share * values[row]:
                fraction = -share * values[row] / changes[row]
        return fraction


cdef inline double softness_of(Slacks slacks, int row) noexcept nogil:
    return 0 if slacks.firm[row] else slacks.softness


cdef inline double own_multiplier(Slacks slacks, int row) noexcept nogil:
    if slacks.kinds[row] == PRODUCT:
        return slacks.duals[row] - slacks.weight * slacks.dampings[row]
    return slacks.multipliers[row]


cdef void find_multipliers(Slacks slacks) noexcept nogil:
    """Those of the program's own rows, which make the Lagrangian stationary in the slacks."""
    cdef double* multipliers = slacks.multipliers
    cdef const Product* product
    cdef int row, k
    multipliers[0] = 0 if slacks.softness else 1
    for row in range(1, slacks.row_count):
        multipliers[row] = 0 if slacks.kinds[row] == IDLE else slacks.duals[row]
        if slacks.kinds[row] >= LONE:
            multipliers[row] -= slacks.weight * slacks.dampings[row]
    for k in range(slacks.product_count):
        product = &slacks.products[k]
        multipliers[product.wide] -= multipliers[product.joint] * slacks.values[product.narrow]
        multipliers[product.narrow] -= multipliers[product.joint] * slacks.values[product.wide]
        multipliers[product.joint] = 0
