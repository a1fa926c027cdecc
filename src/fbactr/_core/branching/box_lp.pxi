"""The LP of a factorable program's sums and some cuts, on a dictionary in the units of the node's box.

Its tolerances are thus shares of each range, however small the box has become. Each bound is recomputed from
the duals in the model's own units (Neumaier and Shcherbina, 2004).
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memset

from fbactr._core.base cimport Arena, Budget, clip, norm_inf
from fbactr._core.graph cimport Op, value_of
from fbactr._core.intervals cimport Interval, Plane, estimate, intersect, magnitude_of, nearest_zero, width_of
# Uses dictionary: DROPPED, Dictionary, FREE, Shape, add_multiple, allocate, append_row, delete_row, price,
#   release, row_at, shape_of; domain: Domain; factorable: Definition, Factorable, last_argument; options:
#   TOLERANCE; pool: Entry, NOWHERE, Pool, Record; program: Program, signed_value; propagation: Propagator;
#   simplex: Simplex

cdef double NO_WIDTH = 1e-13  # of its ends' size, up to which a range is a point to the LP
cdef double ARTIFICIAL_BOUND = 1e6  # in a column's units, for an end that has none
cdef double NEGLIGIBLE_DUAL = 1e-13  # beside the largest
# The error of a reduced cost, beside its terms. Within the second it counts only up to so many of its
# column's units, since it would otherwise leave no bound wherever a column has none.
cdef double COST_ROUNDING = 64 * DBL_EPSILON, COST_NOISE = 1e-11, NOISE_REACH = 1e3


@cython.final
cdef class BoxLp:
    """The LP of a box, in which a column is ``centres + units * (its value in the dictionary)``.

    Sums and cuts are basic at first. A column that is affine in one other has no place there. The ``point``
    is in the model's units.
    """

    cdef Factorable model
    cdef Budget budget
    cdef Arena arena
    cdef Domain scaled  # which has the box that the simplex method sees
    cdef Simplex simplex
    cdef Dictionary d
    cdef Pool cuts
    cdef const Interval* ranges
    cdef int slot_count
    cdef double* centres
    cdef double* units  # by variable of the dictionary
    cdef double* costs
    cdef double* point
    cdef double* reduced  # of the last bound, in the model's units, less their errors
    cdef double* terms
    cdef double* plane_duals  # by column: the sum of the duals of the cuts that were made for it
    cdef int target

    def __cinit__(self, Propagator propagator not None):
        cdef Program program = propagator.node.program
        cdef Shape shape = shape_of(program)
        self.model, self.budget, self.ranges = propagator.model, propagator.node.budget, propagator.ranges
        self.arena, self.scaled, self.cuts = Arena(), Domain(program), Pool()
        self.simplex = Simplex(self.scaled, self.budget)
        self.slot_count = program.slot_count - self.model.sum_count
        if program.height or self.slot_count < 0:
            raise ValueError("the program must have no rows, and a slot for each sum")
        self.centres, self.units = self.arena.doubles(shape.variables), self.arena.doubles(shape.variables)
        self.costs, self.point = self.arena.doubles(program.size), self.arena.doubles(program.size)
        self.reduced, self.terms = self.arena.doubles(program.size), self.arena.doubles(program.size)
        self.plane_duals = self.arena.doubles(program.size)
        shape.width -= self.model.sum_count
        allocate(&self.d, &shape, self.costs)

    def __dealloc__(self):
        release(&self.d)

    # Building it

    cdef void build(self) noexcept nogil:
        """Begin anew in the current ranges, with no cuts and no objective."""
        cdef Dictionary* d = &self.d
        cdef int j, size = self.model.size
        cdef double* box = self.scaled.box
        d.height = d.width = d.age = d.is_shifted = 0
        d.objective, self.costs[self.target] = 0, 0
        self.cuts.truncate(0)
        for j in range(self.slot_count):
            d.slots[j] = NOWHERE
        choose_units(self.model, self.ranges, self.centres, self.units)
        for j in range(size):
            d.position[j], d.point[j] = DROPPED, 0
            if self.model.definitions[j].op != Op.LINEAR and self.units[j] > 0:
                d.nonbasic[d.width], d.position[j] = j, ~d.width
                d.sides[d.width], d.reduced[d.width] = FREE, 0
                d.width += 1
                box[2 * j] = scaled_bound(self.ranges[j].low - self.centres[j], self.units[j])
                box[2 * j + 1] = scaled_bound(self.centres[j] - self.ranges[j].high, self.units[j])
        for j in range(size):
            if self.model.is_row(j) and self.units[j] > 0:
                self.add_sum(j)
        self.budget.work += 0.1 + 0.015 * size + 0.0003 * d.height * d.width

    cdef void add_sum(self, int column) noexcept nogil:
        cdef const Definition* definition = self.model.definitions + column
        cdef double* row = append_row(&self.d, column)
        cdef double centre = self.centres[column], unit = self.units[column]
        cdef double slack = 8 * NO_WIDTH * self.model.terms(column, self.centres)  # for the columns left out
        cdef int k
        for k in range(definition.count):
            self.add_term(definition.arguments[k], definition.weights[k] / unit, row)
        self.scaled.box[2 * column] = (self.ranges[column].low - centre - slack) / unit
        self.scaled.box[2 * column + 1] = (centre - self.ranges[column].high - slack) / unit

    cdef inline double add_term(self, int column, double weight, double* row) noexcept nogil:
        """Add a multiple of a column, less its centre, to a row. Returns its value in the dictionary."""
        cdef const Definition* definition = self.model.definitions + column
        if definition.op == Op.LINEAR and not self.model.is_row(column):
            return self.add_term(definition.arguments[0], weight * definition.weights[0], row)
        if self.d.position[column] == DROPPED:
            return 0
        add_multiple(&self.d, column, weight * self.units[column], row)
        return weight * self.units[column] * self.d.point[column]

    cdef int add_if_violated(self, double limit, int owner, double least) except -1 nogil:
        """Finish the row that has been pushed to the ``cuts``, and add it if it is violated by so much."""
        cdef int k, slot, cut = self.cuts.close(limit, owner), count = self.cuts.records[cut].length
        cdef const Entry* entries = self.cuts.first(cut)
        cdef double unit = 0, centre = 0, slack = 0, activity = 0
        for k in range(count):
            unit += fabs(entries[k].value) * self.units[entries[k].index]
            centre += entries[k].value * self.centres[entries[k].index]
            slack += 8 * NO_WIDTH * fabs(entries[k].value * self.centres[entries[k].index])
        cdef bint is_violated = unit > 0 and self.cuts.dot(cut, self.point) - limit - slack > least * unit
        slot = self.free_slot() if is_violated and isfinite(unit) else NOWHERE
        if slot == NOWHERE:
            self.cuts.truncate(cut)
            return False
        cdef int variable = self.model.size + slot
        cdef double* row = append_row(&self.d, variable)
        for k in range(count):
            activity += self.add_term(entries[k].index, entries[k].value / unit, row)
        self.d.slots[slot], self.d.point[variable], self.units[variable] = cut, activity, unit
        self.scaled.box[2 * variable] = -INFINITY
        self.scaled.box[2 * variable + 1] = (centre - limit - slack) / unit
        self.budget.work += 0.05 + 0.0005 * count * self.d.width
        return True

    cdef int free_slot(self) noexcept nogil:
        """An empty slot, for which the cuts that are not binding give way if need be."""
        cdef int slot, variable, found = NOWHERE
        for slot in range(self.slot_count):
            if self.d.slots[slot] == NOWHERE:
                return slot
        for slot in range(self.slot_count):
            variable = self.model.size + slot
            if self.d.position[variable] >= 0 and self.d.point[variable] < -self.scaled.box[2 * variable + 1]:
                delete_row(&self.d, self.d.position[variable])
                self.d.slots[slot], found = NOWHERE, slot
        return found

    # Solving it

    cdef inline bint has(self, int column) noexcept nogil:
        return self.d.position[column] != DROPPED

    cdef int aim(self, int column, double sign) except -1 nogil:
        """Make a multiple of a column the objective."""
        self.costs[self.target] = 0
        self.target, self.costs[column] = column, sign
        self.budget.work += price(&self.d, self.simplex.program)
        return 0

    cdef int solve(self) except -1 nogil:
        """Run the dual simplex method, and return its ``LpStatus``."""
        cdef int status = self.simplex.optimise(&self.d, INFINITY)
        self.read_point()
        return status

    cdef int solve_from_feasible(self) except -1 nogil:
        """Run the primal simplex method."""
        self.simplex.iterations = 0
        cdef int status = self.simplex.primal(&self.d)
        self.read_point()
        return status

    cdef inline bint is_at(self, int end) noexcept nogil:
        return self.has(end >> 1) and signed_value(self.d.point, end) - self.scaled.box[end] <= TOLERANCE

    cdef void read_point(self) noexcept nogil:
        cdef double* z = self.point
        cdef int j
        for j in range(self.model.size):
            if self.model.definitions[j].op == Op.LINEAR and not self.has(j):
                z[j] = self.model.value(j, z)
            elif self.is_at(2 * j) and isfinite(self.ranges[j].low):
                z[j] = self.ranges[j].low
            elif self.is_at(2 * j + 1) and isfinite(self.ranges[j].high):
                z[j] = self.ranges[j].high
            else:
                z[j] = self.centres[j] + self.units[j] * self.d.point[j]
            z[j] = clip(z[j], self.ranges[j].low, self.ranges[j].high)
        self.budget.work += 0.005 * self.model.size

    # Verifying it

    cdef bint proves_infeasible(self) noexcept nogil:
        """Whether the row that the dual method could not mend is a Farkas ray."""
        cdef int variable = self.d.basic[self.simplex.row]
        cdef double sign = -self.simplex.direction
        if variable >= self.model.size:
            return self.least(variable, sign) > 0
        cdef Interval own = self.ranges[variable]
        return self.least(variable, sign) > (own.high if sign > 0 else -own.low)

    cdef double least(self, int variable, double sign) noexcept nogil:
        """A lower bound on ± a column, or on a cut's violation, with the multipliers in its row."""
        cdef int position = self.d.position[variable]
        cdef const double* row = row_at(&self.d, position) if 0 <= position < DROPPED else NULL
        cdef double bound = self.lagrangian(variable, sign, row, False)
        if bound == -INFINITY:
            bound = self.lagrangian(variable, sign, row, True)
        return self.lagrangian(variable, sign, NULL, True) if bound == -INFINITY else bound

    cdef double lagrangian(
        self, int variable, double sign, const double* row, bint substituting
    ) noexcept nogil:
        """The minimum on the box. If ``substituting``, unbounded operations give way to their planes."""
        cdef const Dictionary* d = &self.d
        cdef int j, k, size = self.model.size
        cdef double factor = sign * self.units[variable], total = 0, magnitude = 0, kept, passed
        cdef double floor = 0 if row == NULL else NEGLIGIBLE_DUAL * norm_inf(d.width, row)
        cdef const Definition* definition
        memset(self.reduced, 0, size * sizeof(double))
        memset(self.terms, 0, size * sizeof(double))
        memset(self.plane_duals, 0, size * sizeof(double))
        if variable < size:
            self.reduced[variable], self.terms[variable] = sign, 1
        else:
            self.add_dual(d.slots[variable - size], 1, &total, &magnitude)
        for k in range(0 if row == NULL else d.width):
            j = d.nonbasic[k]
            if j >= size and sign * row[k] < -floor:
                self.add_dual(d.slots[j - size], -factor * row[k] / self.units[j], &total, &magnitude)
        for j in range(size - 1, -1, -1):
            definition, kept = self.model.definitions + j, self.reduced[j]
            if definition.op == Op.LINEAR:
                kept, k = 0, ~d.position[j]
                if k >= 0 and row != NULL and fabs(row[k]) > floor:
                    kept = factor * row[k] / self.units[j]
                    kept = kept if isfinite(self.ranges[j].low if kept > 0 else self.ranges[j].high) else 0
                passed = self.reduced[j] - kept
                self.terms[j] += fabs(kept)
                for k in range(definition.count if self.terms[j] else 0):
                    self.reduced[definition.arguments[k]] += passed * definition.weights[k]
                    self.terms[definition.arguments[k]] += self.terms[j] * fabs(definition.weights[k])
                total += passed * definition.number
                magnitude += self.terms[j] * fabs(definition.number)
                self.reduced[j], self.terms[j] = kept, fabs(kept)
            elif substituting and definition.op >= Op.MULTIPLY:
                self.substitute(j, &total, &magnitude)
            if self.terms[j]:
                passed = self.least_term(j)
                total, magnitude = total + passed, magnitude + fabs(passed)
        self.budget.work += 0.1 + 0.015 * size
        total -= (COST_ROUNDING + size * DBL_EPSILON / 2) * magnitude
        return total if total == total else -INFINITY

    cdef void substitute(self, int column, double* total, double* magnitude) noexcept nogil:
        """Pass a column's cost on to its arguments, through its plane at their values nearest 0.

        A steep term then outweighs a slight one along a range without end, which the simplex method would not
        see within its tolerances.
        """
        cdef const Definition* definition = self.model.definitions + column
        cdef int first = definition.arguments[0], second = last_argument(definition)
        cdef Interval a = self.ranges[first], b = self.ranges[second]
        cdef double cost = self.reduced[column], terms = self.terms[column]
        cdef Plane plane
        if fabs(cost) <= COST_NOISE * terms or width_of(a) + width_of(b) < INFINITY:
            return
        if self.model.is_partial[column] or not estimate(
            definition.op, a, b, nearest_zero(a), nearest_zero(b), 1 if cost > 0 else -1, &plane
        ):
            return
        self.reduced[first] += cost * plane.a
        self.reduced[second] += cost * plane.b
        self.terms[first] += terms * fabs(plane.a)
        self.terms[second] += terms * fabs(plane.b)
        total[0], magnitude[0] = total[0] + cost * plane.offset, magnitude[0] + terms * fabs(plane.offset)
        self.reduced[column] = self.terms[column] = 0

    cdef inline void add_dual(self, int cut, double dual, double* total, double* magnitude) noexcept nogil:
        cdef const Entry* entries = self.cuts.first(cut)
        cdef const Record* record = self.cuts.records + cut
        cdef int k
        for k in range(record.length):
            self.reduced[entries[k].index] += dual * entries[k].value
            self.terms[entries[k].index] += fabs(dual * entries[k].value)
        total[0], magnitude[0] = total[0] - dual * record.value, magnitude[0] + fabs(dual * record.value)
        if record.tag != NOWHERE:
            self.plane_duals[record.tag] += dual

    cdef inline double least_term(self, int column) noexcept nogil:
        """The least that a column adds with any reduced cost that rounding allows."""
        cdef double cost = self.reduced[column], error = COST_ROUNDING * self.terms[column], near, reach
        cdef Interval own = self.ranges[column]
        if fabs(cost) <= COST_NOISE * self.terms[column]:
            near = clip(self.point[column], own.low, own.high)
            reach = NOISE_REACH * (self.units[column] + fabs(near))
            own = intersect(own, Interval(near - reach, near + reach))
            self.reduced[column] = 0
            return min(cost * own.low, cost * own.high) - error * magnitude_of(own)
        self.reduced[column] -= error if cost > 0 else -error
        reach = own.low if cost > 0 else own.high
        return cost * reach - error * fabs(reach)


cdef inline double scaled_bound(double distance, double unit) noexcept nogil:
    return distance / unit if distance > -INFINITY else -ARTIFICIAL_BOUND


cdef void choose_units(
    Factorable model, const Interval* ranges, double* centres, double* units
) noexcept nogil:
    """Measure a column from its value nearest 0, by its width, or else by the size of its arguments.

    A sum is measured by its terms. A unit of 0 says that a column is as good as fixed.
    """
    cdef const Definition* definition
    cdef double size, a, b
    cdef int j, k
    for j in range(model.size):
        definition = model.definitions + j
        if definition.op == Op.LINEAR:
            centres[j], units[j] = model.value(j, centres), 0
            for k in range(definition.count):
                units[j] += fabs(definition.weights[k]) * units[definition.arguments[k]]
            continue
        centres[j], units[j] = nearest_zero(ranges[j]), width_of(ranges[j])
        if units[j] <= NO_WIDTH * fabs(centres[j]):
            units[j] = 0
        elif units[j] == INFINITY:
            size = model.scales[j] if j < model.variable_count else 1
            if definition.op == Op.MULTIPLY or definition.op == Op.SQUARE or definition.op == Op.POWER:
                a = fabs(centres[definition.arguments[0]]) + units[definition.arguments[0]]
                b = fabs(centres[last_argument(definition)]) + units[last_argument(definition)]
                size = value_of(definition.op, a, b)
            units[j] = max(fabs(centres[j]), size if 0 < size < INFINITY else 1)
