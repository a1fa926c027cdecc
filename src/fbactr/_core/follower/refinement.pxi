"""Sharpens a convex follower's point and multipliers until their bound closes, by interior-point steps.

The solvers of the layers below stop at a small error beside the objective's largest slope. This one stops on
the bound itself, so a difference in price of 1 still moves it beside a penalty of 1e9. It works in the
user's units, which keep the digits of a variable near a bound of zero, and scales only its linear algebra.
"""

cimport cython
from libc.math cimport fabs, sqrt

from fbactr._core.base cimport Arena, clip, copy, dot, norm_inf
from fbactr._core.nlp cimport Role
from fbactr._core.settings cimport DualitySettings


@cython.final
cdef class Refinement:
    cdef Arena arena
    cdef Follower follower
    cdef Tangent tangent
    cdef NewtonStep step
    cdef const DualitySettings* rules
    cdef int size, row_count, inequality_count
    cdef bint nonlinear  # some inequality is
    cdef double* slacks
    cdef char* inside  # by row: it is curved, and the point is well within it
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
        """From the tangent as it lies, after its ``bound``. True once a bound closes.

        A ``warm`` run assumes that the point is nearly right, and soon gives up if it is not.
        """
        cdef double least = self.rules.gap_share * self.follower.allowed_gap / max(1, self.inequality_count)
        cdef double weight = least if warm else self.rules.cold_weight / self.follower.program.weights[0]
        cdef double length, record = reply.value
        cdef int _, short_steps = 0, last_steps = 0, vain_goals = 0
        if not self.begin(max(weight, least)):
            return False
        for _ in range(self.rules.iterations):
            if self.follower.control.halted():
                reply.halted = True
                break
            self.follower.work += self.follower.structure.cost
            if not self.step.find(self.slacks, max(weight, least)):
                break
            if self.closes(reply):
                return True
            length = self.advance(max(weight, least))
            if length == 0:
                break
            if self.offer(reply):
                break
            short_steps += length < (self.rules.warm_step if warm else self.rules.cold_step)
            if short_steps > (self.rules.warm_patience if warm else self.rules.cold_patience):
                break
            weight = self.next_weight(max(weight, least), length)
            last_steps += weight < least
            if last_steps > self.rules.settling:
                least, last_steps = least * self.rules.deepening, 0
                vain_goals = 0 if reply.value < record - self.follower.allowed_gap else vain_goals + 1
                record = reply.value
            if vain_goals > self.rules.vain_goals:
                break
        return False

    cdef double next_weight(self, double weight, double length) noexcept nogil:
        """After a step of this length. A curved boundary can be followed only from near the path."""
        cdef double share = clip((1 - length) * (1 - length), self.rules.least_share, self.rules.most_share)
        if self.nonlinear:
            return weight * self.rules.curved_share if length == 1 else weight
        cdef double products = dot(self.row_count, self.slacks, self.tangent.multipliers)
        return share * products / max(1, self.inequality_count)

    cdef int begin(self, double weight) except -1 nogil:
        """Move inside the box, and make each product of a slack and its multiplier the ``weight``."""
        cdef double* point = self.tangent.point
        cdef double* multipliers = self.tangent.multipliers
        cdef double unit, margin, lead, root, cost = self.follower.program.weights[0]
        cdef int i, row
        root = sqrt(weight * cost)
        self.step.reset()
        for i in range(self.follower.count):
            self.lower[i], self.upper[i] = point[i] - self.tangent.below[i], point[i] + self.tangent.above[i]
            unit = self.follower.program.scale[i]
            if i >= self.follower.structure.written_count:  # a height leaves its kink, where slopes jump
                point[i] += unit * weight * cost / max(self.follower.program.typical_gradient[i] * cost, root)
            margin = unit * weight * cost / max(fabs(self.tangent.slopes[i]) * unit * cost, root)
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
                lead = -self.tangent.excess(row) * unit - multipliers[row] * cost / unit
                margin = (fabs(lead) + sqrt(lead * lead + 4 * root * root)) / 2
                self.slacks[row] = (margin if lead > 0 else root * root / margin) / unit
                self.inside[row] = self.follower.structure.tape.nonlinear[row] and self.tangent.excess(row) < 0
                if self.inside[row] or (self.tangent.in_box[row] and self.tangent.excess(row) < 0):
                    self.slacks[row] = -self.tangent.excess(row)
                multipliers[row] = weight / self.slacks[row]
                self.step.dampings[row] = 1 / (self.rules.free_slack * max(1 / unit, self.slacks[row]))
        return True

    cdef int closes(self, Reply* reply) except -1 nogil:
        cdef double needed = needed_bound(self.follower, reply), bound = self.tangent.bound()
        if not bound >= needed:
            bound = self.step.bound(needed)
        if bound >= needed:
            reply.bound = bound
        return bound >= needed

    cdef double advance(self, double weight) except? -1 nogil:
        """Take the step, as far as the signs allow and the curvature holds, and return that share of it."""
        cdef double* point = self.tangent.point
        cdef double* multipliers = self.tangent.multipliers
        cdef double primal = self.longest(self.slacks, self.step.slacks)
        cdef double dual = self.longest(multipliers, self.step.multipliers)
        cdef double before = self.lagrangian(), bend = self.rules.bend * self.step.curvature, error
        cdef double noise = weight * self.inequality_count + self.rules.gap_share * self.follower.allowed_gap
        cdef int i, _
        noise += self.rules.slope_rounding * fabs(before)
        copy(self.size, point, self.last_point)
        for _ in range(self.rules.halvings):
            for i in range(self.follower.count):
                point[i] = self.last_point[i] + primal * self.step.point[i]
                point[i] = clip(point[i], self.lower[i], self.upper[i])
            if self.tangent.evaluate() and self.stays_inside(primal):
                error = self.lagrangian() - before - primal * self.step.slope
                if self.step.is_linear or error <= primal * primal * bend + noise:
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

    cdef double longest(self, const double* values, const double* changes) noexcept nogil:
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
            if not self.tangent.in_box[i]:  # far along a level ray, rounding would pass for a gain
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
    """The one with which a row of the box would cancel its variable's slope."""
    cdef double entry = tangent.jacobian.values[tangent.jacobian.starts[row]]
    cdef int variable = tangent.jacobian.indices[tangent.jacobian.starts[row]]
    cdef double multiplier = -tangent.slopes[variable] / entry if entry else 0
    return multiplier if tangent.program.program.roles[row] == Role.EQUALITY else max(multiplier, 0)


cdef double needed_bound(Follower follower, const Reply* reply) noexcept nogil:
    """To prove the point optimal, or else the reply that beats it."""
    if is_beaten(follower, reply):
        return reply.value - max(follower.allowed_gap, follower.tolerance * fabs(reply.value))
    return threshold(follower)
