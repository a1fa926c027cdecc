"""Narrows a box by the mean value theorem. Its error falls with the square of the box's width.

That holds at a constrained minimum too, because the objective is replaced by a Lagrangian. Any multipliers
of the right sign give a valid one, so they are only estimated, by least squares.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from fbactr._core.base cimport Arena

cdef int MULTIPLIER_SWEEPS = 8  # for each box; the next one goes on from there


@cython.final
cdef class Relaxation:
    """It reads the enclosure's ranges and slopes over a box, and its values at the ``centre``."""

    cdef Arena arena
    cdef Enclosure enclosure
    cdef double* multipliers  # by output
    cdef int* binding  # the rows, other than bounds, that some point of the box may break
    cdef int binding_count
    cdef Interval[MOST_BRANCHED] centre
    cdef Interval[MOST_BRANCHED] slopes  # of the Lagrangian

    def __cinit__(self, Enclosure enclosure):
        self.arena, self.enclosure = Arena(), enclosure
        self.multipliers = self.arena.doubles(enclosure.instructions.output_count)
        self.binding = self.arena.ints(enclosure.instructions.output_count)

    cdef void find_binding(self) noexcept nogil:
        cdef const Block* block = self.enclosure.block
        cdef Interval values, limits
        cdef int k, row
        self.binding_count = 0
        for k in range(block.bound_count, block.row_count):
            row = block.rows[k]
            values = self.enclosure.ranges[self.enclosure.instructions.outputs[row]]
            limits = self.enclosure.limits[row]
            if values.high > limits.high or values.low < limits.low:
                self.binding[self.binding_count] = row
                self.binding_count += 1

    cdef void slide(self, Interval* box) noexcept nogil:
        """Fix each variable at an end, if no point loses by moving there."""
        cdef bint down, up
        cdef Interval slope
        cdef int i, k
        for i in range(self.enclosure.block.variable_count):
            slope = self.enclosure.slopes_of_row(0)[i]
            down, up = slope.low >= 0 and box[i].low > -INFINITY, slope.high <= 0 and box[i].high < INFINITY
            for k in range(self.binding_count if down or up else 0):
                slope = self.enclosure.slopes_of_row(self.binding[k])[i]
                if self.enclosure.blocks.equalities[self.binding[k]] and not is_zero(slope):
                    down = up = False
                down, up = down and slope.low >= 0, up and slope.high <= 0
            if down or up:
                box[i] = exactly(box[i].low if down else box[i].high)

    cdef void estimate_multipliers(self, const Interval* box, const Interval* bounds) noexcept nogil:
        """Make the Lagrangian level across the box, except where it falls towards one of the ``bounds``."""
        cdef double[MOST_BRANCHED] slope
        cdef double[MOST_BRANCHED] width
        cdef double[MOST_BRANCHED] held
        cdef const Interval* normal
        cdef double along, length, entry, change
        cdef bint blocked
        cdef int i, k, row, sweep, n = self.enclosure.block.variable_count
        for i in range(n):
            width[i], held[i] = box[i].high - box[i].low, 0
            slope[i] = width[i] * middle(self.enclosure.slopes_of_row(0)[i])
        for sweep in range(1 + MULTIPLIER_SWEEPS if self.binding_count else 0):
            for k in range(self.binding_count):
                row, along, length = self.binding[k], 0, 0
                normal, change = self.enclosure.slopes_of_row(row), self.multipliers[row]
                if sweep:
                    for i in range(n):
                        entry = width[i] * middle(normal[i])
                        along, length = along + entry * (slope[i] - held[i]), length + entry * entry
                    change = -along / length if isfinite(along / length) else -change
                    if not self.enclosure.blocks.equalities[row]:
                        change = max(change, -self.multipliers[row])
                    self.multipliers[row] += change
                for i in range(n if change else 0):
                    slope[i] += change * width[i] * middle(normal[i])
            for i in range(n):
                blocked = box[i].low <= bounds[i].low if slope[i] > 0 else box[i].high >= bounds[i].high
                held[i] = slope[i] if blocked else 0
        self.enclosure.steps += MULTIPLIER_SWEEPS * n * self.binding_count / 4

    cdef bint narrow(self, Interval* box, Interval objective, double ceiling) noexcept nogil:
        """Narrow by each row and by the Lagrangian, given the objective at the centre. False if empty."""
        cdef Interval weight, value, wanted = Interval(-INFINITY, ceiling)
        cdef const Interval* normal
        cdef int i, k, row, n = self.enclosure.block.variable_count
        for i in range(n):
            self.slopes[i] = self.enclosure.slopes_of_row(0)[i]
        if not self.narrow_by(box, objective, self.slopes, wanted):
            return False
        for k in range(self.binding_count):
            row = self.binding[k]
            weight, normal = exactly(self.multipliers[row]), self.enclosure.slopes_of_row(row)
            value = self.enclosure.values[self.enclosure.instructions.outputs[row]]
            if not self.narrow_by(box, value, normal, self.enclosure.limits[row]):
                return False
            objective = add_out(objective, times_out(weight, minus_out(value, self.enclosure.limits[row])))
            for i in range(n):
                self.slopes[i] = add_out(self.slopes[i], times_out(weight, normal[i]))
        objective.high = objective.low
        return self.binding_count == 0 or self.narrow_by(box, objective, self.slopes, wanted)

    cdef bint narrow_by(
        self, Interval* box, Interval value, const Interval* slopes, Interval limits
    ) noexcept nogil:
        """Keep the points z at which value + slopes·(z − centre) can be within the limits."""
        cdef Interval[MOST_BRANCHED + 1] before
        cdef Interval move
        cdef int i, n = self.enclosure.block.variable_count
        self.enclosure.steps += 3 * n
        before[0] = value
        for i in range(n):
            before[i + 1] = add_out(before[i], times_out(slopes[i], minus_out(box[i], self.centre[i])))
        if is_empty(meet(before[n], limits)):
            return False
        for i in range(n - 1, -1, -1):
            move = over_out(minus_out(limits, before[i]), slopes[i])
            box[i] = meet(box[i], add_out(self.centre[i], move))
            if is_empty(box[i]):
                return False
            limits = minus_out(limits, times_out(slopes[i], minus_out(box[i], self.centre[i])))
        return True


cdef inline double middle(Interval a) noexcept nogil:
    return a.low / 2 + a.high / 2


cdef inline double magnitude(Interval a) noexcept nogil:
    return max(fabs(a.low), fabs(a.high))
