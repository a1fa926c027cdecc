"""The polyhedral relaxation of a factorable program (Tawarmalani and Sahinidis, 2005).

Its planes hold only in the node's box, so each node begins its LP anew, and adds those that are violated. It
also reduces the box by the duals (Ryoo and Sahinidis, 1996), and by optimisation-based bound tightening with
the filtering of Gleixner, Berthold, Müller and Weltge (2017).
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, log2

from fbactr._core.base cimport clip, copy, doubles_of
from fbactr._core.graph cimport Op
from fbactr._core.intervals cimport Interval, Plane, estimate, midpoint, width_of
# Uses box_lp: ARTIFICIAL_BOUND, BoxLp, choose_units; convex_cuts: ConvexCuts; factorable: Definition,
#   Factorable, last_argument; options: LAST_DIGITS, SpatialSettings, TOLERANCE; pool: Entry, NOWHERE;
#   program: Bound, signed_value; propagation: Propagator, widened; relaxation: Relaxation; simplex:
#   LP_INFEASIBLE, LP_OPTIMAL

cdef double TANGENT_REACH = 4  # the growth, in each round, of how far out an unbounded range gets tangents
cdef double MAX_HALVINGS = 4  # of one range, that count as a gain
cdef double SLIVER = 1e-7  # of a column's unit, that is left beyond a bound which an LP has found


@cython.final
cdef class PolyhedralRelaxation(Relaxation):
    """An LP of planes and of the domain's cuts. ``plane_duals`` sums the duals of each column's planes.

    It always has a point: the middle of the box if the LP fails, or if the program has no slots for one.
    """

    cdef Propagator propagator
    cdef Factorable model
    cdef BoxLp lp
    cdef ConvexCuts convex
    cdef SpatialSettings settings
    cdef double* anchor  # the best point, whose tangents are all that a convex program needs
    cdef double* near  # the LP's point, drawn in where a range is unbounded
    cdef Interval* ranges
    cdef double* plane_duals
    cdef double* units
    cdef double* widths  # of the variables, before a pass
    cdef bint is_drawn_in
    cdef double first_work, pass_began
    cdef double fruitless_work  # of optimising bounds, beyond what that gained
    cdef char* is_factor  # by column: a variable that some nonlinear operation depends on
    cdef char* is_open  # by end: bound tightening may move it

    def __init__(self, Propagator propagator not None, convex, SpatialSettings settings):
        """The ``convex`` columns get tangents as wholes."""
        Relaxation.__init__(self, propagator.node.lagrangian)
        cdef Factorable model = propagator.model
        cdef const Definition* definition
        cdef int j, k
        self.propagator, self.model, self.ranges = propagator, model, propagator.ranges
        self.settings, self.first_work = settings, self.budget.work
        self.lp = BoxLp(propagator) if self.program.slot_count > 1 else None
        self.convex = None if self.lp is None else ConvexCuts(self.lp, convex)
        self.anchor, self.near = self.arena.doubles(model.size), self.arena.doubles(model.size)
        self.anchor[0] = NAN
        self.plane_duals, self.units = self.arena.doubles(model.size), self.arena.doubles(model.size)
        self.widths = self.arena.doubles(model.size)
        self.is_factor = <char*> self.arena.take(model.size, 1)
        self.is_open = <char*> self.arena.take(2 * model.size, 1)
        for j in range(model.size - 1, -1, -1):
            definition = model.definitions + j
            if definition.op >= Op.MULTIPLY or self.is_factor[j]:
                for k in definition.arguments[:definition.count]:
                    self.is_factor[k] = True
            self.is_factor[j] &= j < model.variable_count

    def set_anchor(self, variables):
        """Take the primal variables of the best point."""
        cdef object values = self.model.columns_at(variables)
        copy(self.model.size, doubles_of(values), self.anchor)

    cdef int solve(self, double cutoff) except -1 nogil:
        """Alternate the LP with bound tightening, for as long as that shrinks the box by much."""
        cdef int j, turn
        self.forget()
        for turn in range(self.settings.max_passes):
            self.pass_began = self.budget.work
            if not self.propagator.propagate():
                return self.close()
            self.bound = max(self.bound, self.ranges[self.model.objective].low)
            for j in range(self.model.variable_count):
                self.widths[j] = width_of(self.ranges[j])
            if self.lp is None or not self.solve_lp(cutoff):
                self.take_middle()
                break
            if self.bound >= cutoff or not self.tighten_bounds(cutoff):
                return self.close()
            if self.budget.over() or not self.has_shrunk():
                break
        self.has_point = self.bound < cutoff
        return 0

    cdef inline int close(self) noexcept nogil:
        self.bound, self.has_point = INFINITY, False
        return 0

    cdef void take_middle(self) noexcept nogil:
        cdef int j
        choose_units(self.model, self.ranges, self.point, self.units)
        for j in range(self.model.size):
            self.plane_duals[j] = 0
            if self.model.definitions[j].op == Op.LINEAR:
                self.point[j] = self.model.value(j, self.point)
            elif width_of(self.ranges[j]) < INFINITY:
                self.point[j] = midpoint(self.ranges[j])

    cdef bint has_shrunk(self) noexcept nogil:
        cdef double width
        cdef int j
        for j in range(self.model.primal_count):
            width = width_of(self.ranges[j])
            if self.is_factor[j] and width < self.settings.repeat_ratio * self.widths[j] and self.lp.has(j):
                return True
        return False

    cdef int solve_lp(self, double cutoff) except -1 nogil:
        """Add planes while that raises the bound. False if the simplex method fails."""
        cdef int turn, status, stalls = 0, objective = self.model.objective
        cdef double value = -INFINITY, before, gap, reach = 1
        cdef bint is_cut
        self.lp.build()
        self.lp.aim(objective, 1)
        self.add_anchor_tangents()
        for turn in range(self.settings.max_rounds):
            status = self.lp.solve()
            if status == LP_INFEASIBLE and self.lp.proves_infeasible():
                self.bound = INFINITY
                return True
            if status != LP_OPTIMAL:
                self.bound = max(self.bound, self.lp.least(objective, 1))  # which any multipliers give
                return turn > 0
            before, value = value, self.lp.point[objective]
            copy(self.model.size, self.lp.point, self.point)
            copy(self.model.size, self.lp.units, self.units)
            gap = min(cutoff - value, fabs(value) + self.units[objective])
            stalls += not value - before > self.settings.least_progress * gap
            if stalls > self.settings.max_stalls or turn + 1 == self.settings.max_rounds:
                break
            is_cut = self.separate(reach)
            while self.is_drawn_in and not is_cut:
                reach *= TANGENT_REACH
                is_cut = self.separate(reach)
            if not is_cut:
                break
            reach *= TANGENT_REACH
        self.bound = max(self.bound, self.lp.least(objective, 1))
        copy(self.model.size, self.lp.plane_duals, self.plane_duals)
        return True

    cdef int add_anchor_tangents(self) except -1 nogil:
        """Add the planes that touch at the anchor, if that is in the box."""
        cdef const Definition* definition
        cdef double u, v, distance
        cdef int j, side
        cdef Plane plane
        for j in range(self.model.primal_count):
            if not self.ranges[j].low <= self.anchor[j] <= self.ranges[j].high:
                return 0
        for j in range(self.model.variable_count, self.model.size):
            definition = self.model.definitions + j
            if definition.op <= Op.MULTIPLY or not isfinite(self.anchor[j]) or self.model.is_partial[j]:
                continue
            u, v = self.anchor[definition.arguments[0]], self.anchor[last_argument(definition)]
            for side in range(-1, 2, 2):
                if not self.find_plane(j, u, v, side, &plane):
                    continue
                distance = side * (self.anchor[j] - plane.offset - plane.a * u - plane.b * v)
                if distance <= TOLERANCE * self.lp.units[j]:
                    self.add_plane(j, plane, side, -INFINITY)
        return self.convex.add_tangents(self.anchor, -INFINITY)

    cdef int separate(self, double reach) except -1 nogil:
        """Add the planes, the domain's cuts and the pairs' hulls that are violated. True if any is."""
        cdef int j, k, count = 0
        cdef double least = self.settings.least_violation
        cdef const Bound* operands = self.program.operands
        cdef const Entry* entries
        self.is_drawn_in = False
        for j in range(self.model.size):
            self.near[j] = self.within(j, reach)
            self.is_drawn_in |= self.near[j] != self.lp.point[j] and reach < ARTIFICIAL_BOUND
            if self.model.definitions[j].op >= Op.MULTIPLY:
                count += self.separate_operation(j)
        count += self.convex.add_tangents(self.near, least)
        for j in range(self.domain.cuts.count):
            entries = self.domain.cuts.first(j)
            for k in range(self.domain.cuts.records[j].length):
                self.lp.cuts.push(entries[k].index, entries[k].value)
            count += self.lp.add_if_violated(self.domain.cuts.records[j].value, NOWHERE, least)
        for j in range(0, self.program.operand_count, 2):
            count += self.separate_pair(operands[j].end >> 1, operands[j + 1].end >> 1)
        return count > 0

    cdef int separate_operation(self, int column) except -1 nogil:
        cdef const Definition* definition = self.model.definitions + column
        cdef int first = definition.arguments[0], second = last_argument(definition)
        cdef const double* z = self.lp.point
        cdef double error = self.model.value(column, z) - z[column]
        cdef Plane plane
        self.budget.work += 0.01
        if error == 0 or fabs(error) <= self.settings.least_violation * self.lp.units[column] < INFINITY:
            return False
        if self.propagator.is_free(column):
            return False
        cdef int side = -1 if error < 0 else 1
        z = z if definition.op == Op.MULTIPLY else self.near
        if not self.find_plane(column, z[first], z[second], side, &plane):
            return False
        return self.add_plane(column, plane, side, self.settings.least_violation)

    cdef inline bint find_plane(self, int column, double u, double v, int side, Plane* plane) noexcept nogil:
        cdef const Definition* definition = self.model.definitions + column
        cdef Interval a = self.ranges[definition.arguments[0]], b = self.ranges[last_argument(definition)]
        self.budget.work += 0.05
        return estimate(definition.op, a, b, u, v, side, plane)

    cdef int add_plane(self, int column, Plane plane, int side, double least) except -1 nogil:
        cdef const Definition* definition = self.model.definitions + column
        self.lp.cuts.push(column, -side)
        if plane.a:
            self.lp.cuts.push(definition.arguments[0], side * plane.a)
        if plane.b:
            self.lp.cuts.push(last_argument(definition), side * plane.b)
        return self.lp.add_if_violated(-side * plane.offset, column, least)

    cdef inline double within(self, int column, double reach) noexcept nogil:
        cdef double centre = self.lp.centres[column], distance = reach * self.lp.units[column]
        cdef Interval own = self.ranges[column]
        if width_of(own) == INFINITY:
            return clip(clip(self.lp.point[column], centre - distance, centre + distance), own.low, own.high)
        return self.lp.point[column]

    cdef int separate_pair(self, int one, int other) except -1 nogil:
        """Two operands from a and b to 0, of which one is 0, lie in a triangle."""
        cdef double a = self.ranges[one].low, b = self.ranges[other].low
        if not (self.lp.point[one] < 0 and self.lp.point[other] < 0 and isfinite(a + b)):
            return False
        self.lp.cuts.push(one, 1 / a)
        self.lp.cuts.push(other, 1 / b)
        return self.lp.add_if_violated(1 + LAST_DIGITS, NOWHERE, self.settings.least_violation)

    # Bound tightening

    cdef int tighten_bounds(self, double cutoff) except -1 nogil:
        """Narrow the box after the LP. False if nothing is left."""
        if not self.reduce_by_duals(cutoff):
            return False
        cdef double worth, began = self.budget.work
        if self.fruitless_work > self.settings.bound_share * (began - self.first_work):
            return self.propagator.settle()
        if not (self.optimise_bounds() and self.propagator.settle()):
            return False
        if self.propagator.node.depth:  # Halving a range is worth some LPs, as a branching would take.
            worth = self.settings.halving_worth * (began - self.pass_began) * self.halvings()
            self.fruitless_work += self.budget.work - began - min(worth, self.budget.work - began)
        return True

    cdef double halvings(self) noexcept nogil:
        cdef double total = 0
        cdef int j
        for j in range(self.model.primal_count):
            if self.is_factor[j] and self.lp.has(j) and width_of(self.ranges[j]) < self.widths[j]:
                total += min(log2(self.widths[j] / width_of(self.ranges[j])), MAX_HALVINGS)
        return total

    cdef bint reduce_by_duals(self, double cutoff) noexcept nogil:
        cdef double rate, room, gap = cutoff - self.lp.least(self.model.objective, 1)
        cdef Interval own
        cdef int j
        for j in range(self.model.size if 0 <= gap < INFINITY else 0):
            rate, own = self.lp.reduced[j], self.ranges[j]
            if fabs(rate) * width_of(own) > gap and j != self.model.objective:
                room = gap / fabs(rate) + SLIVER * self.units[j]
                own = Interval(own.low, own.low + room) if rate > 0 else Interval(own.high - room, own.high)
                if not self.propagator.narrow(j, widened(1, own, LAST_DIGITS)):
                    return False
        return True

    cdef int optimise_bounds(self) except -1 nogil:
        """Minimise and maximise each factor, unless some LP's point has shown that its bound is attained."""
        cdef int j, end, status
        cdef double sign, found
        for j in range(self.model.variable_count):
            self.is_open[2 * j] = self.is_open[2 * j + 1] = self.is_factor[j] and self.lp.has(j)
        for end in range(2 * self.model.variable_count):
            self.filter_ends(end)
            if not self.is_open[end]:
                continue
            j, sign = end >> 1, -1 if end & 1 else 1
            self.lp.aim(j, sign)
            status = self.lp.solve_from_feasible()
            if status == LP_OPTIMAL and self.separate(TANGENT_REACH):
                status = self.lp.solve()
            if status == LP_INFEASIBLE and self.lp.proves_infeasible():
                return False
            if status != LP_OPTIMAL:
                break
            found = self.lp.least(j, sign) - SLIVER * self.lp.units[j]
            if not self.propagator.narrow(j, widened(sign, Interval(found, INFINITY), LAST_DIGITS)):
                return False
        return True

    cdef inline void filter_ends(self, int first) noexcept nogil:
        cdef int end
        cdef double own, room
        if not self.is_open[first]:
            return
        for end in range(first, 2 * self.model.variable_count):
            own = -self.ranges[end >> 1].high if end & 1 else self.ranges[end >> 1].low
            room = signed_value(self.lp.point, end) - own
            if room <= self.settings.least_reduction * self.lp.units[end >> 1]:
                self.is_open[end] = False

    # The rest of the interface. Nothing is kept from one node to the next.

    cdef int add_cut(self, int cut) except -1 nogil:
        return True

    cdef int save(self) except -1 nogil:
        return True

    cdef int restore(self) except -1 nogil:
        return 0

    cdef int basis_size(self) except -1 nogil:
        return 0

    cdef int write_basis(self, char* target) except -1 nogil:
        return 0

    cdef int begin(self, const char* basis) except -1 nogil:
        return 0

    cdef int prepare(self, const char* basis) except -1 nogil:
        return 0
