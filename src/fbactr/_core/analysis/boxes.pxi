"""Encloses a block's values and slopes over a box of its variables, and narrows the box by its rows."""

cimport cython
from libc.math cimport INFINITY, isfinite

from fbactr._core.base cimport Arena
from fbactr._core.graph cimport Op
from fbactr._core.tape cimport Evaluator, InstructionList

cdef enum:
    MOST_BRANCHED = 12  # variables; a larger block is only enclosed as a whole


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
