"""Encloses a block's values and slopes over a box of its variables, and narrows the box by its rows."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from fbactr._core.base cimport Arena
from fbactr._core.graph cimport Op
from fbactr._core.tape cimport Evaluator, InstructionList

cdef enum:
    MOST_BRANCHED = 12  # variables; a larger block is only enclosed as a whole

cdef int MULTIPLIER_SWEEPS = 8  # for each box; the next one goes on from there


@cython.final
cdef class Enclosure:
    """One thread's work space. ``load`` takes the data and a point, and ``block`` is then set at will."""

    cdef Arena arena
    cdef Blocks blocks
    cdef InstructionList instructions
    cdef Evaluator evaluator
    cdef const Block* block
    cdef double* outputs  # at the point
    cdef Interval* limits  # by output: wide enough for the point to meet them
    cdef Interval* costs  # by slot: its coefficient as a term of the objective
    cdef Interval* ranges  # by slot, over the box
    cdef Interval* values  # by slot, at one point
    cdef Interval* slopes  # by slot of the block, and then by variable; the objective's come last
    cdef Interval* partial_sums
    cdef int* positions  # by slot: where it is in its block
    cdef double steps  # taken since the last ``load``

    def __cinit__(self, Blocks blocks):
        cdef Arena arena = Arena()
        cdef int b, k, size = blocks.instructions.size, widest = 0, most_slopes = 0
        cdef const Block* block
        self.arena, self.blocks, self.instructions = arena, blocks, blocks.instructions
        self.evaluator = Evaluator(blocks.tape)
        self.outputs, self.positions = arena.doubles(blocks.tape.output_count), arena.ints(size)
        for b in range(blocks.count):
            block = &blocks.blocks[b]
            widest = max(widest, block.size)
            if block.variable_count <= MOST_BRANCHED:
                most_slopes = max(most_slopes, (block.slot_count + 1) * block.variable_count)
            for k in range(block.slot_count):
                self.positions[block.slots[k]] = k
        self.limits, self.costs = intervals(arena, blocks.tape.output_count), intervals(arena, size)
        self.ranges, self.values = intervals(arena, size), intervals(arena, size)
        self.slopes, self.partial_sums = intervals(arena, most_slopes), intervals(arena, widest + 1)

    cdef int load(self, const double* inputs, const double* point) except -1 nogil:
        """False unless the objective and the rows are finite at the point."""
        cdef int slot, row
        cdef double value, lowest
        self.steps = self.instructions.size
        self.evaluator.load(inputs)
        self.evaluator.evaluate(point, self.outputs)
        for slot in range(self.instructions.variable_count, self.instructions.first_varying):
            self.ranges[slot] = self.values[slot] = exactly(self.evaluator.work[slot])
        for row in range(self.instructions.output_count):
            value = self.outputs[row]
            if not isfinite(value):
                return False
            lowest = min(value, 0) if self.blocks.equalities[row] else -INFINITY
            self.limits[row] = Interval(lowest, max(value, 0))
        self.find_costs()
        return True

    cdef void find_costs(self) noexcept nogil:
        cdef Interval factor
        cdef int k, slot, other
        for slot in range(self.instructions.size):
            self.costs[slot] = exactly(slot == self.instructions.outputs[0])
        for slot in range(self.instructions.size - 1, self.instructions.first_varying - 1, -1):
            if not (self.blocks.in_objective[slot] and is_linear_step(self.instructions, slot)):
                continue
            for k in range(self.instructions.code[slot].count):
                other, factor = operand(self.instructions, slot, k), exactly(operand_weight(self.instructions, slot, k))
                if self.instructions.code[slot].op == Op.MULTIPLY:
                    factor = self.ranges[operand(self.instructions, slot, 1 - k)]
                if not is_data(self.instructions, other):
                    self.costs[other] = add_out(self.costs[other], times_out(factor, self.costs[slot]))
            self.costs[slot] = exactly(0)

    cdef Interval forward(self, Interval* ranges, const Interval* box) noexcept nogil:
        """Enclose every slot, and return the block's part of the objective; empty if nowhere defined."""
        cdef Interval objective = exactly(0)
        cdef int k, slot
        self.steps += self.block.size
        for k in range(self.block.slot_count):
            slot = self.block.slots[k]
            if k < self.block.variable_count:
                ranges[slot] = box[k]
            else:
                ranges[slot] = enclose_slot(self.instructions, ranges, slot)
            if is_empty(ranges[slot]):
                return ranges[slot]
            if not is_zero(self.costs[slot]):
                objective = add_out(objective, times_out(self.costs[slot], ranges[slot]))
        return objective

    cdef bint backward(self, Interval* box, double ceiling) noexcept nogil:
        """After ``forward``: narrow the box to where the rows hold and the objective is below the ceiling.

        False if nothing is left. The ``ranges`` are narrowed too, and no longer hold throughout the box.
        """
        cdef int k, slot
        self.steps += 2 * self.block.size
        # The bounds are left to the box. It is rounded outwards, so a point on its face would break them.
        for k in range(self.block.bound_count, self.block.row_count):
            slot = self.instructions.outputs[self.block.rows[k]]
            self.ranges[slot] = meet(self.ranges[slot], self.limits[self.block.rows[k]])
            if is_empty(self.ranges[slot]):
                return False
        if not self.narrow_sum(-1, self.block.slot_count, self.block.slots, Interval(-INFINITY, ceiling)):
            return False
        for k in range(self.block.slot_count - 1, self.block.variable_count - 1, -1):
            if not self.narrow_arguments(self.block.slots[k]):
                return False
        for k in range(self.block.variable_count):
            box[k] = self.ranges[self.block.slots[k]]
        return True

    cdef bint find_bounds(self, Interval* box) noexcept nogil:
        """The box that the block's bounds state, or false if they cross."""
        cdef int k, slot
        for k in range(self.block.variable_count):
            self.ranges[self.block.slots[k]] = anything()
        for k in range(self.block.bound_count):
            slot = self.instructions.outputs[self.block.rows[k]]
            if slot >= self.instructions.first_varying:
                self.ranges[slot] = anything()
            if not self.narrow(slot, self.limits[self.block.rows[k]]):
                return False
            if slot >= self.instructions.first_varying and not self.narrow_arguments(slot):
                return False
        for k in range(self.block.variable_count):
            box[k] = self.ranges[self.block.slots[k]]
        return True

    cdef bint narrow_arguments(self, int slot) noexcept nogil:
        cdef const int* arguments = self.instructions.arguments.data + self.instructions.code[slot].start
        cdef int k, op = self.instructions.code[slot].op, count = self.instructions.code[slot].count
        cdef Interval left, other
        if op == Op.LINEAR:
            left = minus_out(self.ranges[slot], exactly(self.instructions.code[slot].number))
            return self.narrow_sum(slot, count, arguments, left)
        for k in range(2 if op == Op.MULTIPLY or op == Op.MAXIMUM or op == Op.LOGADDEXP else 1):
            other = self.ranges[arguments[count - 1 - k]]
            left = preimage(op, self.ranges[arguments[k]], other, self.ranges[slot])
            if not self.narrow(arguments[k], left):
                return False
        return True

    cdef inline bint narrow(self, int slot, Interval left) noexcept nogil:
        left = meet(self.ranges[slot], left)
        if not is_data(self.instructions, slot):
            self.ranges[slot] = left
        return not is_empty(left)

    cdef bint narrow_sum(self, int slot, int count, const int* terms, Interval total) noexcept nogil:
        """Narrow the terms of a slot's sum, or the objective's for −1, to what can add up to ``total``."""
        cdef Interval* before = self.partial_sums
        cdef Interval weight, term
        cdef int k
        before[0] = exactly(0)
        for k in range(count):
            weight = self.costs[terms[k]] if slot < 0 else exactly(operand_weight(self.instructions, slot, k))
            before[k + 1] = add_out(before[k], times_out(weight, self.ranges[terms[k]]))
        if total.low <= before[count].low and before[count].high <= total.high:
            return True
        if is_empty(meet(total, before[count])):
            return False
        for k in range(count - 1, -1, -1):
            weight = self.costs[terms[k]] if slot < 0 else exactly(operand_weight(self.instructions, slot, k))
            if not is_zero(weight):
                if not self.narrow(terms[k], over_out(minus_out(total, before[k]), weight)):
                    return False
                term = times_out(weight, self.ranges[terms[k]])
                total = minus_out(total, term)
        return True

    cdef bint differentiate(self) noexcept nogil:
        """After ``forward``: enclose the slopes. False if some function is not continuous on the box."""
        cdef int i, k, slot, op, count, n = self.block.variable_count
        cdef const int* arguments
        cdef Interval a, b
        self.steps += n * self.block.size
        for k in range((self.block.slot_count + 1) * n):
            self.slopes[k] = exactly(0)
        for k in range(self.block.slot_count):
            slot = self.block.slots[k]
            op, count = self.instructions.code[slot].op, self.instructions.code[slot].count
            arguments = self.instructions.arguments.data + self.instructions.code[slot].start
            if k < n:
                self.slopes[k * n + k] = exactly(1)
            elif op == Op.LINEAR:
                for i in range(count):
                    self.add_slopes(k, exactly(operand_weight(self.instructions, slot, i)), arguments[i])
            else:
                a, b = self.ranges[arguments[0]], self.ranges[arguments[count - 1]]
                if not is_continuous(op, a, b):
                    return False
                for i in range(count):
                    if not is_data(self.instructions, arguments[i]):
                        self.add_slopes(k, enclose_slope(op, a, b, self.ranges[slot], i), arguments[i])
            self.add_slopes(self.block.slot_count, self.costs[slot], slot)
        return True

    cdef inline void add_slopes(self, int position, Interval factor, int slot) noexcept nogil:
        cdef int i, n = self.block.variable_count
        cdef const Interval* source = self.slopes + self.positions[slot] * n
        cdef Interval* target = self.slopes + position * n
        for i in range(0 if is_zero(factor) or is_data(self.instructions, slot) else n):
            if not is_zero(source[i]):
                target[i] = add_out(target[i], times_out(factor, source[i]))

    cdef inline const Interval* slopes_of_row(self, int row) noexcept nogil:
        """Row 0 is the objective."""
        cdef int position = self.positions[self.instructions.outputs[row]] if row else self.block.slot_count
        return self.slopes + position * self.block.variable_count


cdef inline Interval* intervals(Arena arena, size_t count) except NULL:
    return <Interval*> arena.take(count, sizeof(Interval))


cdef inline Interval enclose_slot(InstructionList instructions, const Interval* ranges, int slot) noexcept nogil:
    cdef int k, count = instructions.code[slot].count
    cdef Interval weight, total = exactly(instructions.code[slot].number)
    if instructions.code[slot].op != Op.LINEAR:
        return enclose(
            instructions.code[slot].op, ranges[operand(instructions, slot, 0)],
            ranges[operand(instructions, slot, count - 1)],
        )
    for k in range(count):
        weight = exactly(operand_weight(instructions, slot, k))
        total = add_out(total, times_out(weight, ranges[operand(instructions, slot, k)]))
    return total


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
