"""One primal-dual Newton step from a follower's tangent, and the bound that holds at its end."""

cimport cython
from libc.math cimport INFINITY, fabs

from fbactr._core.base cimport (
    Arena, Control, Rows, Sparse, add_row, all_finite, clear, copy, dot, multiply_symmetric, norm_inf, poll,
)
from fbactr._core.linalg cimport Inertia, PrimalDualSystem
from fbactr._core.nlp cimport ScaledNlp
from fbactr._core.settings cimport DualitySettings


@cython.final
cdef class NewtonStep:
    """``point``, ``multipliers`` and ``slacks`` are the changes in each, unscaled."""

    cdef Arena arena
    cdef Tangent tangent
    cdef ScaledNlp program
    cdef PrimalDualSystem system
    cdef const DualitySettings* rules
    cdef bint is_linear
    cdef double shift, cost  # of H, and the weight of the objective
    cdef double slope, curvature  # of the Lagrangian along the step
    cdef Sparse hessian, scaled_hessian
    cdef Rows scaled_rows
    # By row.
    cdef double* multipliers
    cdef double* slacks
    cdef double* dampings  # the barrier is μ(damping · s − log s), or it would push a costless slack for ever
    cdef double* weights
    cdef double* compliances
    cdef double* following  # the multipliers at its end
    # By unknown.
    cdef double* point
    cdef double* units
    cdef double* gradient
    cdef double* bend  # the Hessian times the step
    cdef double* spare

    def __init__(self, Follower follower not None):
        cdef Arena arena = Arena()
        cdef FollowerNlp structure = follower.structure
        cdef int row, size = structure.size, rows = structure.row_count
        self.arena, self.tangent, self.program = arena, follower.tangent, follower.program
        self.rules, self.hessian = &follower.settings.duality, structure.tape.hessian
        self.system = PrimalDualSystem(structure.plan)
        self.is_linear = self.hessian.starts[size] == 0
        self.scaled_hessian = self.hessian
        self.scaled_rows = Rows(structure.tape.jacobian, rows - 1, arena.ints(rows))
        self.hessian.values = arena.doubles(self.hessian.starts[size])
        self.scaled_hessian.values = arena.doubles(self.hessian.starts[size])
        self.scaled_rows.matrix.values = arena.doubles(structure.tape.jacobian.starts[rows])
        for row in range(1, rows):
            self.scaled_rows.chosen[row - 1] = row
        self.multipliers, self.slacks = arena.doubles(rows), arena.doubles(rows)
        self.compliances, self.following = arena.doubles(rows), arena.doubles(rows)
        self.dampings, self.weights = arena.doubles(rows), arena.doubles(rows)
        self.point, self.units, self.gradient = arena.doubles(size), arena.doubles(size), arena.doubles(size)
        self.bend, self.spare = arena.doubles(size), arena.doubles(size)
        self.following[0] = 1

    cdef void set_interrupt(self, Control control) noexcept:
        self.system.set_interrupt(poll, <void*> control)

    cdef void reset(self) noexcept nogil:
        self.system.reset()
        self.shift = self.rules.first_shift

    cdef int find(self, const double* slacks, double weight) except -1 nogil:
        """The step to where each slack times its multiplier is the ``weight``; false if there is none."""
        cdef int row, size = self.program.size
        self.program.evaluator.evaluate_hessian(self.tangent.multipliers, self.hessian.values)
        if not all_finite(self.hessian.starts[size], self.hessian.values):
            return False
        clear(size, self.gradient)
        for row in range(self.program.row_count):
            add_row(&self.tangent.jacobian, row, self.tangent.multipliers[row], self.gradient)
        self.load(slacks)
        self.shift = max(self.shift / self.rules.shift_fall, self.rules.least_shift)
        while not (self.system.factor(self.shift) == Inertia.DEFINITE and self.solve(slacks, weight)):
            self.shift *= self.rules.shift_growth
            if self.shift > self.rules.largest_shift:
                return False
        self.unscale(slacks, weight)
        multiply_symmetric(&self.hessian, self.point, self.bend)
        self.slope, self.curvature = dot(size, self.gradient, self.point), dot(size, self.bend, self.point)
        return all_finite(self.program.row_count, self.multipliers)

    cdef void load(self, const double* slacks) noexcept nogil:
        """Units follow the point and the multipliers as they grow, since either may have no limit."""
        cdef const Sparse* jacobian = &self.tangent.jacobian
        cdef double* entries = self.scaled_hessian.values
        cdef double cost, multiplier, weight
        cdef int i, j, k, row
        for i in range(self.program.size):
            self.units[i] = max(self.program.scale[i], fabs(self.tangent.point[i] - self.program.centre[i]))
        self.cost = cost = self.weight_of(0)
        for i in range(self.program.size):
            for k in range(self.hessian.starts[i], self.hessian.starts[i + 1]):
                j = self.hessian.indices[k]
                entries[k] = cost * self.units[i] * self.units[j] * self.hessian.values[k]
                if j == i:  # or rounding would decide the step along a flat direction
                    entries[k] *= 1 + self.rules.stiffening
        entries = self.scaled_rows.matrix.values
        for row in range(1, jacobian.rows):
            multiplier = fabs(self.tangent.multipliers[row])
            self.weights[row] = weight = max(self.weight_of(row), cost * multiplier)
            self.compliances[row] = slacks[row] / multiplier * weight * weight / cost if slacks[row] else 0
            for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
                entries[k] = weight * self.units[jacobian.indices[k]] * jacobian.values[k]
        self.system.load(&self.scaled_rows, &self.scaled_hessian, self.compliances)

    cdef double weight_of(self, int row) noexcept nogil:
        cdef const Sparse* jacobian = &self.tangent.jacobian
        cdef double size = 1 / self.program.weights[row]
        cdef int k
        for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
            size = max(size, fabs(jacobian.values[k]) * self.units[jacobian.indices[k]])
        return 1 / size

    cdef bint solve(self, const double* slacks, double weight) noexcept nogil:
        """False if the step is too long to trust."""
        cdef double residual
        cdef int i, row
        copy(self.program.size, self.gradient, self.point)
        for row in range(1, self.program.row_count):
            residual = self.tangent.excess(row)
            if slacks[row]:
                add_row(&self.tangent.jacobian, row, -weight * self.dampings[row], self.point)
                if residual == 0 and slacks[row] < self.rules.row_rounding * self.tangent.terms(row):
                    residual = -slacks[row]  # which the point cannot show
                residual += weight / self.tangent.multipliers[row]
            self.multipliers[row] = -self.weights[row] * residual
        for i in range(self.program.size):
            self.point[i] *= -self.cost * self.units[i]
        self.system.solve(self.point, self.multipliers)
        return norm_inf(self.program.size, self.point) <= self.rules.longest_step

    cdef void unscale(self, const double* slacks, double weight) noexcept nogil:
        cdef const double* present = self.tangent.multipliers
        cdef int i, row
        for i in range(self.program.size):
            self.point[i] *= self.units[i]
        for row in range(1, self.program.row_count):
            self.multipliers[row] *= self.weights[row] / self.cost
            self.following[row], self.slacks[row] = present[row] + self.multipliers[row], 0
            if slacks[row]:
                self.slacks[row] = (weight - slacks[row] * self.multipliers[row]) / present[row] - slacks[row]
                self.following[row] = max(0, self.following[row] - weight * self.dampings[row])

    cdef double bound(self, double needed) except? -1 nogil:
        """The tangent's bound at the step's end, or −∞ if it would fall short of what is ``needed``.

        That end may lie between two floating-point numbers, where the slopes of a stiff objective come far
        nearer to zero than at either. So they are taken from the Hessian, and doubted as far as that changes.
        """
        cdef int i, size = self.program.size
        clear(size, self.spare)
        cdef double undoubted = self.doubted_bound()
        if not undoubted >= needed:
            return -INFINITY
        if self.is_linear:
            return undoubted
        if self.program.evaluator.may_be_nonsmooth(0):
            return -INFINITY
        copy(size, self.tangent.point, self.gradient)
        for i in range(size):
            self.tangent.point[i] = self.gradient[i] + self.rules.beyond * self.point[i]
        cdef bint finite = self.tangent.evaluate()
        self.program.evaluator.evaluate_hessian(self.following, self.scaled_hessian.values)
        multiply_symmetric(&self.scaled_hessian, self.point, self.spare)
        copy(size, self.gradient, self.tangent.point)
        self.tangent.evaluate()
        for i in range(size):
            self.spare[i] = fabs(self.spare[i] - self.bend[i])
        return self.doubted_bound() if finite else -INFINITY

    cdef double doubted_bound(self) noexcept nogil:
        """With each slope in doubt by its entry of ``spare``."""
        cdef double entry, value = self.tangent.sum_rows(self.following) - self.curvature / 2
        cdef double* slopes = self.tangent.slopes
        cdef double* masses = self.tangent.masses
        cdef double* stiffness = self.tangent.stiffness
        cdef int i, j, k
        for i in range(self.program.size):
            slopes[i] += self.bend[i]
            self.tangent.doubts[i] = self.spare[i]
            value -= self.spare[i] * fabs(self.point[i])
            for k in range(self.hessian.starts[i], self.hessian.starts[i + 1]):
                j, entry = self.hessian.indices[k], fabs(self.hessian.values[k])
                masses[i] += entry * fabs(self.point[j])
                stiffness[i] += entry * fabs(self.tangent.point[j])
                if j != i:
                    masses[j] += entry * fabs(self.point[i])
                    stiffness[j] += entry * fabs(self.tangent.point[i])
        self.tangent.eliminate_sums(self.following)
        return value - self.tangent.greatest_fall()
