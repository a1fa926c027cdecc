"""Bounds a minimum by interval branch and bound on each independent block, after Hansen (1980).

The search is depth first. The point that it is given is usually the best, and then the order does not matter.
Two contractors narrow each box. ``Enclosure`` propagates intervals forward and backward, a variant of HC4
(Benhamou, Goualard, Granvilliers and Puget, 1999). ``MeanValueContractor`` uses the mean value form, whose
error falls with the square of the box's width. That holds at a constrained minimum too, because the objective
is replaced by a Lagrangian. Any multipliers of the right sign are valid, so they are only estimated.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from fbactr._core.base cimport Arena, Control, clear, clip, copy
from fbactr._core.graph cimport Op
from fbactr._core.tape cimport Evaluator, Instruction, InstructionList
# Uses arithmetic: Interval, add_out, div_out, enclose, enclose_partial, entire, intersect, is_continuous,
#   is_empty, is_zero, midpoint, mul_out, preimage, singleton, sub_out, width_of; blocks: Block, Blocks,
#   argument_slot, is_data, is_linear_step, weight_of

cdef enum:
    MAX_BRANCHED = 12  # variables; a larger block is only enclosed as a whole
    MAX_DEPTH = 600
    NARROWING_ROUNDS = 4

cdef int MULTIPLIER_SWEEPS = 8  # for each box; the next one goes on from there
cdef double REPEAT_RATIO = 0.6  # a box is narrowed again if some edge has shrunk to this share
cdef double MIN_WIDTH = 1e-14, MAX_DISTANCE = 1e30  # of a split edge, relative to its size and its scale
cdef double SPLIT_RATIO = 0.4859  # minima at round numbers should not lie on a split point
cdef double UNBOUNDED_GROWTH = 4  # the growth of the pieces that are split from an unbounded edge


@cython.final
cdef class Enclosure:
    """One thread's enclosures of values and gradients. ``load`` a point, and then set ``block`` at will."""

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
    cdef Interval* gradients  # by slot of the block, and then by variable; the objective's come last
    cdef Interval* partial_sums
    cdef int* positions  # by slot: where it is in its block
    cdef double steps  # taken since the last ``load``

    def __cinit__(self, Blocks blocks):
        cdef Arena arena = Arena()
        cdef int b, k, size = blocks.instructions.size, widest = 0, gradient_size = 0
        cdef const Block* block
        self.arena, self.blocks, self.instructions = arena, blocks, blocks.instructions
        self.evaluator = Evaluator(blocks.tape)
        self.outputs, self.positions = arena.doubles(blocks.tape.output_count), arena.ints(size)
        for b in range(blocks.count):
            block = &blocks.blocks[b]
            widest = max(widest, block.size)
            if block.variable_count <= MAX_BRANCHED:
                gradient_size = max(gradient_size, (block.slot_count + 1) * block.variable_count)
            for k in range(block.slot_count):
                self.positions[block.slots[k]] = k
        self.limits, self.costs = intervals(arena, blocks.tape.output_count), intervals(arena, size)
        self.ranges, self.values = intervals(arena, size), intervals(arena, size)
        self.gradients, self.partial_sums = intervals(arena, gradient_size), intervals(arena, widest + 1)

    cdef int load(self, const double* inputs, const double* point) except -1 nogil:
        """Take the data and a point; false unless the objective and the rows are finite there."""
        cdef int slot, row
        cdef double value, lowest
        self.steps = self.instructions.size
        self.evaluator.load(inputs)
        self.evaluator.evaluate(point, self.outputs)
        for slot in range(self.instructions.variable_count, self.instructions.first_varying):
            self.ranges[slot] = self.values[slot] = singleton(self.evaluator.work[slot])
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
            self.costs[slot] = singleton(slot == self.instructions.outputs[0])
        for slot in range(self.instructions.size - 1, self.instructions.first_varying - 1, -1):
            if not (self.blocks.in_objective[slot] and is_linear_step(self.instructions, slot)):
                continue
            for k in range(self.instructions.code[slot].count):
                other = argument_slot(self.instructions, slot, k)
                factor = singleton(weight_of(self.instructions, slot, k))
                if self.instructions.code[slot].op == Op.MULTIPLY:
                    factor = self.ranges[argument_slot(self.instructions, slot, 1 - k)]
                if not is_data(self.instructions, other):
                    self.costs[other] = add_out(self.costs[other], mul_out(factor, self.costs[slot]))
            self.costs[slot] = singleton(0)

    cdef Interval forward(self, Interval* ranges, const Interval* box) noexcept nogil:
        """Enclose every slot, and return the block's part of the objective; empty if nowhere defined."""
        cdef Interval objective = singleton(0)
        cdef int k, slot
        self.steps += self.block.size
        for k in range(self.block.slot_count):
            slot = self.block.slots[k]
            if k < self.block.variable_count:
                ranges[slot] = box[k]
            else:
                ranges[slot] = self.enclose_slot(ranges, slot)
            if is_empty(ranges[slot]):
                return ranges[slot]
            if not is_zero(self.costs[slot]):
                objective = add_out(objective, mul_out(self.costs[slot], ranges[slot]))
        return objective

    cdef inline Interval enclose_slot(self, const Interval* ranges, int slot) noexcept nogil:
        cdef const Instruction* step = &self.instructions.code[slot]
        cdef const int* arguments = self.instructions.arguments.data + step.start
        cdef const double* weights = self.instructions.weights.data + step.start
        cdef Interval total = singleton(step.number)
        cdef int k
        if step.op != Op.LINEAR:
            return enclose(step.op, ranges[arguments[0]], ranges[arguments[step.count - 1]])
        for k in range(step.count):
            total = add_out(total, mul_out(singleton(weights[k]), ranges[arguments[k]]))
        return total

    cdef bint backward(self, Interval* box, double cutoff) noexcept nogil:
        """Narrow the box, after ``forward``, to where the rows hold and the objective is below the cutoff.

        False if nothing is left. The ``ranges`` are narrowed too, and no longer hold throughout the box.
        """
        cdef int k, slot
        self.steps += 2 * self.block.size
        # The bounds are left to the box. It is rounded outwards, so a point on its face would break them.
        for k in range(self.block.bound_count, self.block.row_count):
            slot = self.instructions.outputs[self.block.rows[k]]
            if not self.narrow(slot, self.limits[self.block.rows[k]]):
                return False
        if not self.narrow_sum(-1, self.block.slot_count, self.block.slots, Interval(-INFINITY, cutoff)):
            return False
        for k in range(self.block.slot_count - 1, self.block.variable_count - 1, -1):
            if not self.narrow_arguments(self.block.slots[k]):
                return False
        for k in range(self.block.variable_count):
            box[k] = self.ranges[self.block.slots[k]]
        return True

    cdef bint find_bounds(self, Interval* box) noexcept nogil:
        """Write the box that the block's bounds state; false if they cross."""
        cdef int k, slot
        for k in range(self.block.variable_count):
            self.ranges[self.block.slots[k]] = entire()
        for k in range(self.block.bound_count):
            slot = self.instructions.outputs[self.block.rows[k]]
            if slot >= self.instructions.first_varying:
                self.ranges[slot] = entire()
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
            left = sub_out(self.ranges[slot], singleton(self.instructions.code[slot].number))
            return self.narrow_sum(slot, count, arguments, left)
        for k in range(2 if op == Op.MULTIPLY or op == Op.MAXIMUM or op == Op.LOGADDEXP else 1):
            other = self.ranges[arguments[count - 1 - k]]
            left = preimage(op, self.ranges[arguments[k]], other, self.ranges[slot])
            if not self.narrow(arguments[k], left):
                return False
        return True

    cdef inline bint narrow(self, int slot, Interval left) noexcept nogil:
        left = intersect(self.ranges[slot], left)
        if not is_data(self.instructions, slot):
            self.ranges[slot] = left
        return not is_empty(left)

    cdef bint narrow_sum(self, int slot, int count, const int* terms, Interval total) noexcept nogil:
        """Narrow the terms of a slot's sum, or the objective's for −1, to what can add up to ``total``."""
        cdef Interval* before = self.partial_sums
        cdef Interval weight
        cdef int k
        before[0] = singleton(0)
        for k in range(count):
            weight = self.costs[terms[k]] if slot < 0 else singleton(weight_of(self.instructions, slot, k))
            before[k + 1] = add_out(before[k], mul_out(weight, self.ranges[terms[k]]))
        if total.low <= before[count].low and before[count].high <= total.high:
            return True
        if is_empty(intersect(total, before[count])):
            return False
        for k in range(count - 1, -1, -1):
            weight = self.costs[terms[k]] if slot < 0 else singleton(weight_of(self.instructions, slot, k))
            if not is_zero(weight):
                if not self.narrow(terms[k], div_out(sub_out(total, before[k]), weight)):
                    return False
                total = sub_out(total, mul_out(weight, self.ranges[terms[k]]))
        return True

    cdef bint differentiate(self) noexcept nogil:
        """Enclose the gradients, after ``forward``. False if some function is not continuous on the box."""
        cdef int i, k, slot, op, count, n = self.block.variable_count
        cdef const int* arguments
        cdef Interval a, b
        self.steps += n * self.block.size
        for k in range((self.block.slot_count + 1) * n):
            self.gradients[k] = singleton(0)
        for k in range(self.block.slot_count):
            slot = self.block.slots[k]
            op, count = self.instructions.code[slot].op, self.instructions.code[slot].count
            arguments = self.instructions.arguments.data + self.instructions.code[slot].start
            if k < n:
                self.gradients[k * n + k] = singleton(1)
            elif op == Op.LINEAR:
                for i in range(count):
                    self.add_gradient(k, singleton(weight_of(self.instructions, slot, i)), arguments[i])
            else:
                a, b = self.ranges[arguments[0]], self.ranges[arguments[count - 1]]
                if not is_continuous(op, a, b):
                    return False
                for i in range(count):
                    if not is_data(self.instructions, arguments[i]):
                        self.add_gradient(k, enclose_partial(op, a, b, self.ranges[slot], i), arguments[i])
            self.add_gradient(self.block.slot_count, self.costs[slot], slot)
        return True

    cdef inline void add_gradient(self, int position, Interval factor, int slot) noexcept nogil:
        cdef int i, n = self.block.variable_count
        cdef const Interval* source = self.gradients + self.positions[slot] * n
        cdef Interval* target = self.gradients + position * n
        for i in range(0 if is_zero(factor) or is_data(self.instructions, slot) else n):
            if not is_zero(source[i]):
                target[i] = add_out(target[i], mul_out(factor, source[i]))

    cdef inline const Interval* gradient_of(self, int row) noexcept nogil:
        """The enclosure of a row's gradient. Row 0 is the objective."""
        cdef int position = self.positions[self.instructions.outputs[row]] if row else self.block.slot_count
        return self.gradients + position * self.block.variable_count


cdef inline Interval* intervals(Arena arena, size_t count) except NULL:
    return <Interval*> arena.take(count, sizeof(Interval))


@cython.final
cdef class MeanValueContractor:
    """Narrows a box by the enclosure's ranges and gradients over it, and its values at the ``centre``."""

    cdef Arena arena
    cdef Enclosure enclosure
    cdef double* multipliers  # by output
    cdef int* active  # the rows, other than bounds, that some point of the box may break
    cdef int active_count
    cdef Interval[MAX_BRANCHED] centre
    cdef Interval[MAX_BRANCHED] gradient  # of the Lagrangian

    def __cinit__(self, Enclosure enclosure):
        self.arena, self.enclosure = Arena(), enclosure
        self.multipliers = self.arena.doubles(enclosure.instructions.output_count)
        self.active = self.arena.ints(enclosure.instructions.output_count)

    cdef void find_active(self) noexcept nogil:
        cdef const Block* block = self.enclosure.block
        cdef Interval values, limits
        cdef int k, row
        self.active_count = 0
        for k in range(block.bound_count, block.row_count):
            row = block.rows[k]
            values = self.enclosure.ranges[self.enclosure.instructions.outputs[row]]
            limits = self.enclosure.limits[row]
            if values.high > limits.high or values.low < limits.low:
                self.active[self.active_count] = row
                self.active_count += 1

    cdef void monotonicity_test(self, Interval* box) noexcept nogil:
        """Fix each variable at an endpoint, if moving there worsens neither the objective nor a row."""
        cdef bint down, up
        cdef Interval partial
        cdef int i, k
        for i in range(self.enclosure.block.variable_count):
            partial = self.enclosure.gradient_of(0)[i]
            down = partial.low >= 0 and box[i].low > -INFINITY
            up = partial.high <= 0 and box[i].high < INFINITY
            for k in range(self.active_count if down or up else 0):
                partial = self.enclosure.gradient_of(self.active[k])[i]
                if self.enclosure.blocks.equalities[self.active[k]] and not is_zero(partial):
                    down = up = False
                down, up = down and partial.low >= 0, up and partial.high <= 0
            if down or up:
                box[i] = singleton(box[i].low if down else box[i].high)

    cdef void estimate_multipliers(self, const Interval* box, const Interval* bounds) noexcept nogil:
        """Make the Lagrangian stationary by least squares, except where it falls towards ``bounds``."""
        cdef double[MAX_BRANCHED] residual, width, bound_dual
        cdef const Interval* normal
        cdef double along, length, entry, change
        cdef bint blocked
        cdef int i, k, row, sweep, n = self.enclosure.block.variable_count
        for i in range(n):
            width[i], bound_dual[i] = box[i].high - box[i].low, 0
            residual[i] = width[i] * midpoint(self.enclosure.gradient_of(0)[i])
        for sweep in range(1 + MULTIPLIER_SWEEPS if self.active_count else 0):
            for k in range(self.active_count):
                row, along, length = self.active[k], 0, 0
                normal, change = self.enclosure.gradient_of(row), self.multipliers[row]
                if sweep:
                    for i in range(n):
                        entry = width[i] * midpoint(normal[i])
                        along += entry * (residual[i] - bound_dual[i])
                        length += entry * entry
                    change = -along / length if isfinite(along / length) else -change
                    if not self.enclosure.blocks.equalities[row]:
                        change = max(change, -self.multipliers[row])
                    self.multipliers[row] += change
                for i in range(n if change else 0):
                    residual[i] += change * width[i] * midpoint(normal[i])
            for i in range(n):
                blocked = box[i].low <= bounds[i].low if residual[i] > 0 else box[i].high >= bounds[i].high
                bound_dual[i] = residual[i] if blocked else 0
        self.enclosure.steps += MULTIPLIER_SWEEPS * n * self.active_count / 4

    cdef bint narrow(self, Interval* box, Interval objective, double cutoff) noexcept nogil:
        """Narrow by each row and by the Lagrangian, given the objective at the centre. False if empty."""
        cdef Interval weight, value, wanted = Interval(-INFINITY, cutoff)
        cdef const Interval* normal
        cdef int i, k, row, n = self.enclosure.block.variable_count
        for i in range(n):
            self.gradient[i] = self.enclosure.gradient_of(0)[i]
        if not self.narrow_by(box, objective, self.gradient, wanted):
            return False
        for k in range(self.active_count):
            row = self.active[k]
            weight, normal = singleton(self.multipliers[row]), self.enclosure.gradient_of(row)
            value = self.enclosure.values[self.enclosure.instructions.outputs[row]]
            if not self.narrow_by(box, value, normal, self.enclosure.limits[row]):
                return False
            objective = add_out(objective, mul_out(weight, sub_out(value, self.enclosure.limits[row])))
            for i in range(n):
                self.gradient[i] = add_out(self.gradient[i], mul_out(weight, normal[i]))
        objective.high = objective.low
        return self.active_count == 0 or self.narrow_by(box, objective, self.gradient, wanted)

    cdef bint narrow_by(
        self, Interval* box, Interval value, const Interval* gradient, Interval limits
    ) noexcept nogil:
        """Keep the points z at which value + gradient·(z − centre) can be within the limits."""
        cdef Interval[MAX_BRANCHED + 1] before
        cdef Interval move
        cdef int i, n = self.enclosure.block.variable_count
        self.enclosure.steps += 3 * n
        before[0] = value
        for i in range(n):
            before[i + 1] = add_out(before[i], mul_out(gradient[i], sub_out(box[i], self.centre[i])))
        if is_empty(intersect(before[n], limits)):
            return False
        for i in range(n - 1, -1, -1):
            move = div_out(sub_out(limits, before[i]), gradient[i])
            box[i] = intersect(box[i], add_out(self.centre[i], move))
            if is_empty(box[i]):
                return False
            limits = sub_out(limits, mul_out(gradient[i], sub_out(box[i], self.centre[i])))
        return True


cdef class IntervalSearch:
    """The interface of the search, so that the layers above need not compile its types."""

    cdef int search(
        self, const double* inputs, const double* scales, Control control, IntervalQuery* query
    ) except -1 nogil:
        """Bound the objective from below, with the data in ``inputs``, and improve the point in ``best``.

        The rows are loosened as far as that point violates them. ``scales`` are those of the variables.
        """
        return 0


@cython.final
cdef class IntervalBranchAndBound(IntervalSearch):
    """One thread's depth-first search of each block in turn, with both contractors."""

    cdef Arena arena
    cdef Blocks blocks
    cdef Enclosure enclosure
    cdef MeanValueContractor mean_value
    cdef const double* scales
    cdef Interval* stack  # of boxes
    cdef Interval* bounds  # the block's first box
    cdef Interval* earlier  # a box before it was narrowed
    cdef double best_value, tolerance  # the least value found in the block, and how far below it to look

    def __cinit__(self, Blocks blocks not None):
        cdef int b, widest = 0, size = blocks.instructions.variable_count
        for b in range(blocks.count):
            widest = max(widest, blocks.blocks[b].variable_count)
        self.arena, self.blocks, self.enclosure = Arena(), blocks, Enclosure(blocks)
        self.mean_value = MeanValueContractor(self.enclosure)
        self.best, self.open_point = self.arena.doubles(size), self.arena.doubles(size)
        self.stack = intervals(self.arena, max(widest, (MAX_DEPTH + 1) * min(widest, <int> MAX_BRANCHED)))
        self.bounds, self.earlier = intervals(self.arena, widest), intervals(self.arena, widest)

    cdef int search(
        self, const double* inputs, const double* scales, Control control, IntervalQuery* query
    ) except -1 nogil:
        cdef int b
        query.bound, query.gain, query.steps, query.has_open_box = -INFINITY, 0, 0, False
        if self.blocks.black_box or not self.enclosure.load(inputs, self.best):
            return 0
        cdef bint closed = True
        self.scales, self.tolerance = scales, query.tolerance / max(1, self.blocks.count)
        clear(self.blocks.instructions.output_count, self.mean_value.multipliers)
        copy(self.blocks.instructions.variable_count, self.best, self.open_point)
        for b in range(self.blocks.count):
            self.enclosure.block = &self.blocks.blocks[b]
            closed &= not control.halted() and self.search_block(query)
        if closed:
            query.bound = self.enclosure.outputs[0] - query.gain - query.tolerance
        query.steps = self.enclosure.steps
        return 0

    cdef bint search_block(self, IntervalQuery* query) noexcept nogil:
        """Search the block; true if no point of it is below the best by more than the tolerance."""
        cdef const Block* block = self.enclosure.block
        cdef Interval* box = self.stack
        cdef int i, variable, depth = 1, n = block.variable_count
        cdef double boxes = 0, last_gain = 0, first_step = self.enclosure.steps
        for i in range(n):
            box[i] = singleton(self.best[block.slots[i]])
        cdef Interval given = self.enclosure.forward(self.enclosure.values, box)
        self.best_value = given.high
        if is_empty(given) or not (isfinite(given.high) and self.enclosure.find_bounds(box)):
            return False
        memcpy(self.bounds, box, n * sizeof(Interval))
        while depth:
            box, boxes = self.stack + (depth - 1) * n, boxes + 1
            if not self.narrow(box):
                depth -= 1
                continue
            if query.gain + given.high - self.best_value <= query.sufficient_gain:
                last_gain = boxes
            variable = self.branching_variable(box) if depth < MAX_DEPTH else -1
            if variable < 0 or boxes > last_gain + query.block_boxes:
                break
            if self.enclosure.steps - (first_step if boxes <= query.block_boxes else 0) > query.budget:
                break
            self.split(box, variable)
            depth += 1
        query.gain += given.high - self.best_value
        for i in range(n):
            self.open_point[block.slots[i]] = self.best[block.slots[i]]
            if depth and self.best_value == given.high and n <= MAX_BRANCHED:
                self.open_point[block.slots[i]], query.has_open_box = inner_point(box[i]), True
        return depth == 0

    cdef bint narrow(self, Interval* box) noexcept nogil:
        """Remove what is infeasible or no better than the best point; false if that is everything."""
        cdef Interval objective
        cdef bint shrunk
        cdef int i, _, n = self.enclosure.block.variable_count
        for _ in range(NARROWING_ROUNDS):
            memcpy(self.earlier, box, n * sizeof(Interval))
            objective = self.enclosure.forward(self.enclosure.ranges, box)
            if is_empty(objective) or objective.low >= self.best_value - self.tolerance:
                return False
            if n <= MAX_BRANCHED and not self.narrow_by_gradients(box):
                return False
            if not self.enclosure.backward(box, self.best_value - self.tolerance):
                return False
            shrunk = False
            for i in range(n):
                shrunk |= width_of(box[i]) < REPEAT_RATIO * width_of(self.earlier[i])
            if not shrunk:
                break
        return True

    cdef bint narrow_by_gradients(self, Interval* box) noexcept nogil:
        """Narrow by the gradients, and try the centre as a better point. The box is left in the ranges."""
        cdef const Block* block = self.enclosure.block
        cdef bint continuous = self.enclosure.differentiate()
        cdef int i
        self.mean_value.find_active()
        if continuous:
            self.mean_value.monotonicity_test(box)
        for i in range(block.variable_count):
            self.mean_value.centre[i] = singleton(inner_point(box[i]))
            self.mean_value.gradient[i] = entire()
        cdef Interval objective = self.enclosure.forward(self.enclosure.values, self.mean_value.centre)
        if not is_empty(objective) and objective.high < self.best_value and self.centre_is_feasible():
            self.best_value = objective.high
            for i in range(block.variable_count):
                self.best[block.slots[i]] = self.mean_value.centre[i].low
        if continuous and not is_empty(objective):
            self.mean_value.estimate_multipliers(box, self.bounds)
            if not self.mean_value.narrow(box, objective, self.best_value - self.tolerance):
                return False
        for i in range(block.variable_count):
            self.enclosure.ranges[block.slots[i]] = box[i]
        return True

    cdef bint centre_is_feasible(self) noexcept nogil:
        cdef Interval value
        cdef int k, row
        for k in range(self.enclosure.block.bound_count, self.enclosure.block.row_count):
            row = self.enclosure.block.rows[k]
            value = self.enclosure.values[self.blocks.instructions.outputs[row]]
            if is_empty(intersect(value, self.enclosure.limits[row])):
                return False
        return True

    cdef int branching_variable(self, const Interval* box) noexcept nogil:
        """The variable that adds most to the mean value form's error, or the widest; −1 if none splits."""
        cdef double width, score, widest = 0, most = 0, size, magnitude
        cdef int i, by_width = -1, by_error = -1, n = self.enclosure.block.variable_count
        for i in range(n if n <= MAX_BRANCHED else 0):
            size = self.scales[self.enclosure.block.slots[i]] + fabs(inner_point(box[i]))
            width = width_of(box[i]) / size
            if size > MAX_DISTANCE * self.scales[self.enclosure.block.slots[i]]:
                return -1
            magnitude = max(fabs(box[i].low), fabs(box[i].high))
            if width < INFINITY and width * size <= MIN_WIDTH * max(magnitude, MIN_WIDTH * size):
                continue
            if width == INFINITY:
                width = MAX_DISTANCE * MAX_DISTANCE * self.scales[self.enclosure.block.slots[i]] / size
            score = width_of(box[i]) * width_of(self.mean_value.gradient[i])
            if width > widest:
                widest, by_width = width, i
            if score > most:
                most, by_error = score, i
        if by_error < 0 or most == INFINITY:
            return by_width
        size = self.scales[self.enclosure.block.slots[by_error]] + fabs(inner_point(box[by_error]))
        return by_error if width_of(box[by_error]) / size > widest / 16 else by_width

    cdef void split(self, Interval* box, int variable) noexcept nogil:
        """Bisect the box, and put the half that looks lower above the other on the stack."""
        cdef int n = self.enclosure.block.variable_count, slot = self.enclosure.block.slots[variable]
        cdef Interval edge = box[variable]
        cdef double point = edge.low + SPLIT_RATIO * width_of(edge), inner = inner_point(edge)
        cdef double stride = UNBOUNDED_GROWTH * (fabs(inner) + self.scales[slot])
        cdef bint lower_first = not midpoint(self.mean_value.gradient[variable]) < 0
        if width_of(edge) == INFINITY:
            lower_first = edge.high == INFINITY
            point = inner + (stride if edge.low > -INFINITY else -stride if edge.high < INFINITY else 0)
        memcpy(box + n, box, n * sizeof(Interval))
        box[variable + n * lower_first].high = box[variable + n * (not lower_first)].low = point


cdef inline double inner_point(Interval a) noexcept nogil:
    return clip(midpoint(a) if width_of(a) < INFINITY else 0, a.low, a.high)
