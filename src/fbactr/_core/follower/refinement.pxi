"""A primal-dual interior-point method that refines a convex follower's point until its dual bound closes.

The solvers of the layers below stop at a small error beside the objective's largest derivative. This one
stops on the bound itself, so a difference in cost of 1 still moves it beside a penalty of 1e9. It works in
the user's units, which keep the digits of a variable near a bound of 0, and scales only its linear algebra.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from fbactr._core.base cimport (
    Arena, Rows, Sparse, add_row, all_finite, clear, clip, copy, dot, multiply_symmetric, norm_inf,
)
from fbactr._core.linalg cimport Inertia, PrimalDualSystem
from fbactr._core.nlp cimport Role, ScaledNlp
from fbactr._core.settings cimport DualitySettings
# Uses follower: Follower, FollowerNlp, Reply, Tangent, is_beaten, threshold


@cython.final
cdef class NewtonStep:
    """A primal-dual Newton step. ``point``, ``multipliers`` and ``slacks`` are their unscaled changes."""

    cdef Arena arena
    cdef Tangent tangent
    cdef ScaledNlp program
    cdef PrimalDualSystem system
    cdef const DualitySettings* rules
    cdef bint is_linear
    cdef double perturbation, objective_weight  # the first is of H
    cdef double derivative, curvature  # of the Lagrangian along the step
    cdef Sparse hessian, scaled_hessian
    cdef Rows scaled_rows
    # By row.
    cdef double* multipliers
    cdef double* slacks
    cdef double* dampings  # the barrier is μ(damping · s − log s), or it would push a costless slack for ever
    cdef double* weights
    cdef double* diagonal
    cdef double* next_multipliers  # at its end
    # By unknown.
    cdef double* point
    cdef double* scales
    cdef double* gradient
    cdef double* hessian_step  # the Hessian times the step
    cdef double* spare

    def __init__(self, Follower follower not None):
        cdef Arena arena = Arena()
        cdef FollowerNlp structure = follower.structure
        cdef int row, size = structure.size, rows = structure.row_count
        self.arena, self.tangent, self.program = arena, follower.tangent, follower.program
        self.rules, self.hessian = &follower.settings.duality, follower.tangent.hessian
        self.system = PrimalDualSystem(structure.analyse())
        self.is_linear = self.hessian.starts[size] == 0
        self.scaled_hessian = self.hessian
        self.scaled_rows = Rows(structure.tape.jacobian, rows - 1, arena.ints(rows))
        self.scaled_hessian.values = arena.doubles(self.hessian.starts[size])
        self.scaled_rows.matrix.values = arena.doubles(structure.tape.jacobian.starts[rows])
        for row in range(1, rows):
            self.scaled_rows.chosen[row - 1] = row
        self.multipliers, self.slacks = arena.doubles(rows), arena.doubles(rows)
        self.diagonal, self.next_multipliers = arena.doubles(rows), arena.doubles(rows)
        self.dampings, self.weights = arena.doubles(rows), arena.doubles(rows)
        self.point, self.scales, self.gradient = arena.doubles(size), arena.doubles(size), arena.doubles(size)
        self.hessian_step, self.spare = arena.doubles(size), arena.doubles(size)
        self.next_multipliers[0] = 1

    cdef void reset(self) noexcept nogil:
        self.system.reset()
        self.perturbation = self.rules.first_perturbation

    cdef int compute(self, const double* slacks, double mu) except -1 nogil:
        """Find the step to where each slack times its multiplier is ``mu``; false if there is none."""
        cdef int row, size = self.program.size
        self.program.evaluator.evaluate_hessian(self.tangent.multipliers, self.hessian.values)
        if not all_finite(self.hessian.starts[size], self.hessian.values):
            return False
        clear(size, self.gradient)
        for row in range(self.program.row_count):
            add_row(&self.tangent.jacobian, row, self.tangent.multipliers[row], self.gradient)
        self.load(slacks)
        self.perturbation /= self.rules.perturbation_decay
        self.perturbation = max(self.perturbation, self.rules.min_perturbation)
        while not (self.system.factor(self.perturbation) == Inertia.DEFINITE and self.solve(slacks, mu)):
            self.perturbation *= self.rules.perturbation_growth
            if self.perturbation > self.rules.max_perturbation:
                return False
        self.unscale(slacks, mu)
        multiply_symmetric(&self.hessian, self.point, self.hessian_step)
        self.derivative = dot(size, self.gradient, self.point)
        self.curvature = dot(size, self.hessian_step, self.point)
        return all_finite(self.program.row_count, self.multipliers)

    cdef void load(self, const double* slacks) noexcept nogil:
        """Scale the system. Scales grow with the point and the multipliers, since either may be unbounded."""
        cdef const Sparse* jacobian = &self.tangent.jacobian
        cdef double* entries = self.scaled_hessian.values
        cdef double sigma, multiplier, weight
        cdef int i, j, k, row
        for i in range(self.program.size):
            self.scales[i] = max(self.program.scale[i], fabs(self.tangent.point[i] - self.program.centre[i]))
        self.objective_weight = sigma = self.weight_of(0)
        for i in range(self.program.size):
            for k in range(self.hessian.starts[i], self.hessian.starts[i + 1]):
                j = self.hessian.indices[k]
                entries[k] = sigma * self.scales[i] * self.scales[j] * self.hessian.values[k]
                if j == i:  # or rounding would decide the step along a flat direction
                    entries[k] *= 1 + self.rules.diagonal_share
        entries = self.scaled_rows.matrix.values
        for row in range(1, jacobian.rows):
            multiplier = fabs(self.tangent.multipliers[row])
            self.weights[row] = weight = max(self.weight_of(row), sigma * multiplier)
            self.diagonal[row] = slacks[row] / multiplier * weight * weight / sigma if slacks[row] else 0
            for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
                entries[k] = weight * self.scales[jacobian.indices[k]] * jacobian.values[k]
        self.system.load(&self.scaled_rows, &self.scaled_hessian, self.diagonal)

    cdef double weight_of(self, int row) noexcept nogil:
        cdef const Sparse* jacobian = &self.tangent.jacobian
        cdef double size = 1 / self.program.weights[row]
        cdef int k
        for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
            size = max(size, fabs(jacobian.values[k]) * self.scales[jacobian.indices[k]])
        return 1 / size

    cdef bint solve(self, const double* slacks, double mu) noexcept nogil:
        """Solve the scaled system; false if the step is too long to trust."""
        cdef double residual
        cdef int i, row
        copy(self.program.size, self.gradient, self.point)
        for row in range(1, self.program.row_count):
            residual = self.tangent.excess(row)
            if slacks[row]:
                add_row(&self.tangent.jacobian, row, -mu * self.dampings[row], self.point)
                if residual == 0 and slacks[row] < self.rules.row_rounding * self.tangent.terms(row):
                    residual = -slacks[row]  # which the point cannot show
                residual += mu / self.tangent.multipliers[row]
            self.multipliers[row] = -self.weights[row] * residual
        for i in range(self.program.size):
            self.point[i] *= -self.objective_weight * self.scales[i]
        self.system.solve(self.point, self.multipliers)
        return norm_inf(self.program.size, self.point) <= self.rules.max_step

    cdef void unscale(self, const double* slacks, double mu) noexcept nogil:
        cdef const double* current = self.tangent.multipliers
        cdef int i, row
        for i in range(self.program.size):
            self.point[i] *= self.scales[i]
        for row in range(1, self.program.row_count):
            self.multipliers[row] *= self.weights[row] / self.objective_weight
            self.next_multipliers[row], self.slacks[row] = current[row] + self.multipliers[row], 0
            if slacks[row]:
                self.slacks[row] = (mu - slacks[row] * self.multipliers[row]) / current[row] - slacks[row]
                self.next_multipliers[row] = max(0, self.next_multipliers[row] - mu * self.dampings[row])

    cdef double bound(self, double needed) except? -1 nogil:
        """The tangent's bound at the step's end, or −∞ if it would fall short of what is ``needed``.

        That end may lie between two floating-point numbers, where the gradient of a stiff objective comes far
        nearer to zero than at either. So it is taken from the Hessian, whose change bounds its error.
        """
        cdef int i, size = self.program.size
        clear(size, self.spare)
        cdef double optimistic = self.bound_with_errors()
        if not optimistic >= needed:
            return -INFINITY
        if self.is_linear:
            return optimistic
        if self.program.evaluator.may_be_nonsmooth(0):
            return -INFINITY
        copy(size, self.tangent.point, self.gradient)
        for i in range(size):
            self.tangent.point[i] = self.gradient[i] + self.rules.hessian_probe * self.point[i]
        cdef bint finite = self.tangent.evaluate()
        self.program.evaluator.evaluate_hessian(self.next_multipliers, self.scaled_hessian.values)
        multiply_symmetric(&self.scaled_hessian, self.point, self.spare)
        copy(size, self.gradient, self.tangent.point)
        self.tangent.evaluate()
        for i in range(size):
            self.spare[i] = fabs(self.spare[i] - self.hessian_step[i])
        return self.bound_with_errors() if finite else -INFINITY

    cdef double bound_with_errors(self) noexcept nogil:
        """The bound if each derivative may be wrong by its entry of ``spare``."""
        cdef double entry, value = self.tangent.sum_rows(self.next_multipliers) - self.curvature / 2
        cdef double* gradient = self.tangent.gradient
        cdef double* abs_sums = self.tangent.abs_sums
        cdef double* sensitivities = self.tangent.sensitivities
        cdef int i, j, k
        for i in range(self.program.size):
            gradient[i] += self.hessian_step[i]
            self.tangent.errors[i] = self.spare[i]
            value -= self.spare[i] * fabs(self.point[i])
            for k in range(self.hessian.starts[i], self.hessian.starts[i + 1]):
                j, entry = self.hessian.indices[k], fabs(self.hessian.values[k])
                abs_sums[i] += entry * fabs(self.point[j])
                sensitivities[i] += entry * fabs(self.tangent.point[j])
                if j != i:
                    abs_sums[j] += entry * fabs(self.point[i])
                    sensitivities[j] += entry * fabs(self.tangent.point[i])
        self.tangent.eliminate_sums(self.next_multipliers)
        return value - self.tangent.max_decrease()


@cython.final
cdef class Refinement:
    cdef Arena arena
    cdef Follower follower
    cdef Tangent tangent
    cdef NewtonStep step
    cdef const DualitySettings* rules
    cdef int size, row_count, inequality_count
    cdef bint nonlinear  # some inequality is nonlinear
    cdef double* slacks
    cdef char* inside  # by row: it is nonlinear, and the point is well within it
    cdef double* last_point
    cdef double* lower  # the box
    cdef double* upper

    def __init__(self, Follower follower not None):
        cdef int row
        self.arena, self.follower, self.tangent = Arena(), follower, follower.tangent
        self.step, self.rules = NewtonStep(follower), &follower.settings.duality
        self.size, self.row_count = follower.program.size, follower.program.row_count
        self.slacks, self.last_point = self.arena.doubles(self.row_count), self.arena.doubles(self.size)
        self.lower, self.upper = self.arena.doubles(self.size), self.arena.doubles(self.size)
        self.inside = <char*> self.arena.take(self.row_count, 1)
        for row in range(self.row_count):
            self.inequality_count += self.has_slack(row)
            self.nonlinear |= self.has_slack(row) and follower.structure.tape.nonlinear[row]

    cdef inline bint has_slack(self, int row) noexcept nogil:
        return self.follower.structure.roles[row] == Role.INEQUALITY

    cdef int run(self, Reply* reply, bint warm) except -1 nogil:
        """Iterate from the tangent's point, after its ``bound``. True once a bound closes.

        A ``warm`` run assumes that the point is nearly right, and soon gives up if it is not.
        """
        cdef double target = self.rules.gap_share * self.follower.allowed_gap / max(1, self.inequality_count)
        cdef double mu = target if warm else self.rules.cold_mu / self.follower.program.weights[0]
        cdef double length, best_value = reply.value
        cdef int _, short_steps = 0, target_steps = 0, futile = 0
        if not self.begin(max(mu, target)):
            return False
        for _ in range(self.rules.iterations):
            if self.follower.control.halted():
                reply.halted = True
                break
            self.follower.work += self.follower.structure.cost
            if not self.step.compute(self.slacks, max(mu, target)):
                break
            if self.closes(reply):
                return True
            length = self.advance(max(mu, target))
            if length == 0 or self.offer(reply):
                break
            short_steps += length < (self.rules.short_warm_step if warm else self.rules.short_cold_step)
            if short_steps > (self.rules.max_warm_steps if warm else self.rules.max_cold_steps):
                break
            mu = self.next_mu(max(mu, target), length)
            target_steps += mu < target
            if target_steps > self.rules.steps_per_target:
                target, target_steps = target * self.rules.target_shrink, 0
                futile = 0 if reply.value < best_value - self.follower.allowed_gap else futile + 1
                best_value = reply.value
            if futile > self.rules.max_futile_targets:
                break
        return False

    cdef double next_mu(self, double mu, double length) noexcept nogil:
        """μ after a step of this length. A curved boundary can be followed only near the central path."""
        cdef double rest = 1 - length
        if self.nonlinear:
            return mu * self.rules.nonlinear_centring if length == 1 else mu
        cdef double products = dot(self.row_count, self.slacks, self.tangent.multipliers)
        products *= clip(rest * rest, self.rules.min_centring, self.rules.max_centring)
        return products / max(1, self.inequality_count)

    cdef int begin(self, double mu) except -1 nogil:
        """Move inside the box, and make each product of a slack and its multiplier ``mu``."""
        cdef double* point = self.tangent.point
        cdef double* multipliers = self.tangent.multipliers
        cdef double unit, margin, excess, difference, root, weight = self.follower.program.weights[0]
        cdef int i, row
        root = sqrt(mu * weight)
        self.step.reset()
        for i in range(self.follower.count):
            self.lower[i], self.upper[i] = point[i] - self.tangent.below[i], point[i] + self.tangent.above[i]
            unit = self.follower.program.scale[i]
            if i >= self.follower.structure.written_count:
                # An epigraph variable leaves its kink, where derivatives jump.
                point[i] += unit * mu * weight / max(self.follower.program.typical_gradient[i] * weight, root)
            margin = unit * mu * weight / max(fabs(self.tangent.gradient[i]) * unit * weight, root)
            margin = min(margin, (self.upper[i] - self.lower[i]) / 2)
            point[i] = clip(point[i], self.lower[i] + margin, self.upper[i] - margin)
        if not self.tangent.evaluate():
            return False
        multipliers[0] = 1
        for row in range(1, self.row_count):
            unit, self.slacks[row] = self.follower.program.weights[row], 0
            if self.tangent.in_box[row]:
                multipliers[row] = box_multiplier(self.tangent, row)
            if self.has_slack(row):
                excess = self.tangent.excess(row)
                difference = -excess * unit - multipliers[row] * weight / unit
                margin = (fabs(difference) + sqrt(difference * difference + 4 * root * root)) / 2
                self.slacks[row] = (margin if difference > 0 else root * root / margin) / unit
                self.inside[row] = self.follower.structure.tape.nonlinear[row] and excess < 0
                if self.inside[row] or (self.tangent.in_box[row] and excess < 0):
                    self.slacks[row] = -excess
                multipliers[row] = mu / self.slacks[row]
                self.step.dampings[row] = 1 / (self.rules.undamped_slack * max(1 / unit, self.slacks[row]))
        return True

    cdef int closes(self, Reply* reply) except -1 nogil:
        cdef double needed = needed_bound(self.follower, reply), bound = self.tangent.bound()
        if not bound >= needed:
            bound = self.step.bound(needed)
        if bound >= needed:
            reply.bound = bound
        return bound >= needed

    cdef double advance(self, double mu) except? -1 nogil:
        """Take the step, as far as the signs allow and the curvature holds, and return that share of it."""
        cdef double* point = self.tangent.point
        cdef double* multipliers = self.tangent.multipliers
        cdef double primal = self.step_to_boundary(self.slacks, self.step.slacks)
        cdef double dual = self.step_to_boundary(multipliers, self.step.multipliers)
        cdef double before = self.lagrangian(), limit = self.rules.max_curvature * self.step.curvature, error
        cdef double noise = mu * self.inequality_count + self.rules.gap_share * self.follower.allowed_gap
        cdef int i, _
        noise += self.rules.gradient_rounding * fabs(before)
        copy(self.size, point, self.last_point)
        for _ in range(self.rules.halvings):
            for i in range(self.follower.count):
                point[i] = self.last_point[i] + primal * self.step.point[i]
                point[i] = clip(point[i], self.lower[i], self.upper[i])
            if self.tangent.evaluate() and self.stays_inside(primal):
                error = self.lagrangian() - before - primal * self.step.derivative
                if self.step.is_linear or error <= primal * primal * limit + noise:
                    break
            primal /= 2
        else:
            return 0
        for i in range(1, self.row_count):
            self.slacks[i] += primal * self.step.slacks[i]
            multipliers[i] += (min(primal, dual) if self.nonlinear else dual) * self.step.multipliers[i]
            if self.has_slack(i) and self.follower.structure.tape.nonlinear[i]:
                self.inside[i] = -self.tangent.excess(i) >= self.rules.kept_slack * self.slacks[i]
                self.slacks[i] = -self.tangent.excess(i) if self.inside[i] else self.slacks[i]
        return min(primal, dual)

    cdef bint stays_inside(self, double length) noexcept nogil:
        cdef double expected
        cdef int row
        for row in range(1, self.row_count):
            expected = self.slacks[row] + length * self.step.slacks[row]
            if self.inside[row] and not -self.tangent.excess(row) >= self.rules.kept_slack * expected:
                return False
        return True

    cdef double step_to_boundary(self, const double* values, const double* changes) noexcept nogil:
        cdef double length = 1
        cdef int row
        for row in range(1, self.row_count):
            if self.has_slack(row) and changes[row] < 0:
                length = min(length, -self.rules.boundary_fraction * values[row] / changes[row])
        return length

    cdef double lagrangian(self) noexcept nogil:
        return dot(self.row_count, self.tangent.multipliers, self.tangent.values)

    cdef int offer(self, Reply* reply) except -1 nogil:
        """Offer the point as a reply. True if it is still gaining where a variable counts as infinite."""
        cdef double* inputs = self.follower.program.inputs
        cdef double before = reply.value, extent = 1, noise = 0
        cdef double infinite = self.follower.settings.rescaling.infinite
        cdef int i
        for i in range(self.follower.count):
            inputs[self.follower.first + i] = self.tangent.point[i]
            extent = max(extent, fabs(self.tangent.point[i]) / self.follower.program.scale[i])
        for i in range(self.row_count):
            self.follower.rows[i] = self.tangent.values[i] * self.follower.program.weights[i]
            if not self.tangent.in_box[i]:  # far along a flat ray, rounding would pass for a gain
                noise += self.rules.row_rounding * fabs(self.tangent.multipliers[i]) * self.tangent.terms(i)
        self.follower.rows[0] = (self.tangent.values[0] + noise) * self.follower.program.weights[0]
        for i in range(self.follower.row_count):
            inputs[self.follower.multiplier_indices[i]] = self.tangent.multipliers[1 + i]
        self.follower.offer(reply, extent, True)
        reply.unbounded = (
            reply.value < min(before, self.follower.value) - self.follower.allowed_gap
            and min(extent, norm_inf(self.follower.count, self.tangent.point)) >= infinite
        )
        return reply.unbounded


cdef inline double box_multiplier(Tangent tangent, int row) noexcept nogil:
    """The multiplier with which a row of the box would cancel its variable's derivative."""
    cdef double entry = tangent.jacobian.values[tangent.jacobian.starts[row]]
    cdef int variable = tangent.jacobian.indices[tangent.jacobian.starts[row]]
    cdef double multiplier = -tangent.gradient[variable] / entry if entry else 0
    return multiplier if tangent.program.program.roles[row] == Role.EQUALITY else max(multiplier, 0)


cdef double needed_bound(Follower follower, const Reply* reply) noexcept nogil:
    """The bound that proves the point optimal, or else the reply that beats it."""
    if is_beaten(follower, reply):
        return reply.value - max(follower.allowed_gap, follower.tolerance * fabs(reply.value))
    return threshold(follower)
