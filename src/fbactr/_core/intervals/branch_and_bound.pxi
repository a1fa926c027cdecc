"""A bound on a minimum, by interval branch and bound on each independent block.

It goes depth first. The point that it is given is usually the best, and then the order does not matter.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from fbactr._core.base cimport Arena, Control, clear, clip, copy

cdef enum:
    DEEPEST_BOX = 600
    NARROWING_ROUNDS = 4

cdef double WORTH_REPEATING = 0.6  # a box is narrowed again if some side has shrunk to this share
cdef double LEAST_WIDTH = 1e-14, FURTHEST = 1e30  # of a side that is split, beside its size and its scale
cdef double OFF_MIDDLE = 0.4859  # minima at round numbers should not lie on a cut
cdef double OUTWARD_STRIDE = 4  # the growth of the pieces that are cut from an infinite side


cdef class IntervalSearch:
    """All that the layers above see of the search, so that they need not compile its types."""

    cdef int search(
        self, const double* inputs, const double* scales, Control control, IntervalQuery* bounding
    ) except -1 nogil:
        """Bound the objective from below, with the data in ``inputs``, and improve the point in ``best``.

        The rows are loosened as far as that point breaks them. ``scales`` are those of the variables.
        """
        return 0


@cython.final
cdef class IntervalBranchAndBound(IntervalSearch):
    cdef Arena arena
    cdef Blocks blocks
    cdef Enclosure enclosure
    cdef Relaxation relaxation
    cdef const double* scales
    cdef Interval* stack  # of boxes
    cdef Interval* bounds  # the block's first box
    cdef Interval* earlier  # a box before it was narrowed
    cdef double value, tolerance  # the least value found in the block, and how far below it to look

    def __cinit__(self, Blocks blocks not None):
        cdef int b, widest = 0, size = blocks.instructions.variable_count
        for b in range(blocks.count):
            widest = max(widest, blocks.blocks[b].variable_count)
        self.arena, self.blocks, self.enclosure = Arena(), blocks, Enclosure(blocks)
        self.relaxation = Relaxation(self.enclosure)
        self.best, self.lead = self.arena.doubles(size), self.arena.doubles(size)
        self.stack = intervals(self.arena, max(widest, (DEEPEST_BOX + 1) * min(widest, <int> MOST_BRANCHED)))
        self.bounds, self.earlier = intervals(self.arena, widest), intervals(self.arena, widest)

    cdef int search(
        self, const double* inputs, const double* scales, Control control, IntervalQuery* bounding
    ) except -1 nogil:
        cdef int b
        bounding.bound, bounding.gain, bounding.steps, bounding.open = -INFINITY, 0, 0, False
        if self.blocks.black_box or not self.enclosure.load(inputs, self.best):
            return 0
        cdef bint closed = True
        self.scales, self.tolerance = scales, bounding.tolerance / max(1, self.blocks.count)
        clear(self.blocks.instructions.output_count, self.relaxation.multipliers)
        copy(self.blocks.instructions.variable_count, self.best, self.lead)
        for b in range(self.blocks.count):
            self.enclosure.block = &self.blocks.blocks[b]
            closed &= not control.halted() and self.close_block(bounding)
        if closed:
            bounding.bound = self.enclosure.outputs[0] - bounding.gain - bounding.tolerance
        bounding.steps = self.enclosure.steps
        return 0

    cdef bint close_block(self, IntervalQuery* bounding) noexcept nogil:
        """Whether no point of the block is below the best by more than the tolerance."""
        cdef const Block* block = self.enclosure.block
        cdef Interval* box = self.stack
        cdef int i, side, depth = 1, n = block.variable_count
        cdef double boxes = 0, last_gain = 0, first_step = self.enclosure.steps
        for i in range(n):
            box[i] = exactly(self.best[block.slots[i]])
        cdef Interval given = self.enclosure.forward(self.enclosure.values, box)
        self.value = given.high
        if is_empty(given) or not (isfinite(given.high) and self.enclosure.find_bounds(box)):
            return False
        memcpy(self.bounds, box, n * sizeof(Interval))
        while depth:
            box, boxes = self.stack + (depth - 1) * n, boxes + 1
            if not self.narrow(box):
                depth -= 1
                continue
            if bounding.gain + given.high - self.value <= bounding.enough:
                last_gain = boxes
            side = self.side_to_split(box) if depth < DEEPEST_BOX else -1
            if side < 0 or boxes > last_gain + bounding.block_boxes:
                break
            if self.enclosure.steps - (first_step if boxes <= bounding.block_boxes else 0) > bounding.budget:
                break
            self.split(box, side)
            depth += 1
        bounding.gain += given.high - self.value
        for i in range(n):
            self.lead[block.slots[i]] = self.best[block.slots[i]]
            if depth and self.value == given.high and n <= MOST_BRANCHED:
                self.lead[block.slots[i]], bounding.open = inner_point(box[i]), True
        return depth == 0

    cdef bint narrow(self, Interval* box) noexcept nogil:
        """Cut away what is infeasible or no better than the best point; false if that is everything."""
        cdef Interval objective
        cdef bint shrunk
        cdef int i, _, n = self.enclosure.block.variable_count
        for _ in range(NARROWING_ROUNDS):
            memcpy(self.earlier, box, n * sizeof(Interval))
            objective = self.enclosure.forward(self.enclosure.ranges, box)
            if is_empty(objective) or objective.low >= self.value - self.tolerance:
                return False
            if n <= MOST_BRANCHED and not self.relax(box):
                return False
            if not self.enclosure.backward(box, self.value - self.tolerance):
                return False
            shrunk = False
            for i in range(n):
                shrunk |= width_of(box[i]) < WORTH_REPEATING * width_of(self.earlier[i])
            if not shrunk:
                break
        return True

    cdef bint relax(self, Interval* box) noexcept nogil:
        """Use the slopes, and try the centre as a better point. The narrowed box is left among the ranges."""
        cdef const Block* block = self.enclosure.block
        cdef bint continuous = self.enclosure.differentiate()
        cdef int i
        self.relaxation.find_binding()
        if continuous:
            self.relaxation.slide(box)
        for i in range(block.variable_count):
            self.relaxation.centre[i] = exactly(inner_point(box[i]))
            self.relaxation.slopes[i] = anything()
        cdef Interval objective = self.enclosure.forward(self.enclosure.values, self.relaxation.centre)
        if not is_empty(objective) and objective.high < self.value and self.centre_is_feasible():
            self.value = objective.high
            for i in range(block.variable_count):
                self.best[block.slots[i]] = self.relaxation.centre[i].low
        if continuous and not is_empty(objective):
            self.relaxation.estimate_multipliers(box, self.bounds)
            if not self.relaxation.narrow(box, objective, self.value - self.tolerance):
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
            if is_empty(meet(value, self.enclosure.limits[row])):
                return False
        return True

    cdef int side_to_split(self, const Interval* box) noexcept nogil:
        """The one that adds most to the error of the relaxation, or else the widest; −1 if all are spent."""
        cdef double width, score, widest = 0, most = 0, size
        cdef int i, by_width = -1, by_error = -1, n = self.enclosure.block.variable_count
        for i in range(n if n <= MOST_BRANCHED else 0):
            size = self.scales[self.enclosure.block.slots[i]] + fabs(inner_point(box[i]))
            width = width_of(box[i]) / size
            if size > FURTHEST * self.scales[self.enclosure.block.slots[i]]:
                return -1
            if width < INFINITY and width * size <= LEAST_WIDTH * max(magnitude(box[i]), LEAST_WIDTH * size):
                continue
            if width == INFINITY:
                width = FURTHEST * FURTHEST * self.scales[self.enclosure.block.slots[i]] / size
            score = width_of(box[i]) * width_of(self.relaxation.slopes[i])
            if width > widest:
                widest, by_width = width, i
            if score > most:
                most, by_error = score, i
        if by_error < 0 or most == INFINITY:
            return by_width
        size = self.scales[self.enclosure.block.slots[by_error]] + fabs(inner_point(box[by_error]))
        return by_error if width_of(box[by_error]) / size > widest / 16 else by_width

    cdef void split(self, Interval* box, int side) noexcept nogil:
        """Put the half that looks lower above the other on the stack."""
        cdef int n = self.enclosure.block.variable_count, slot = self.enclosure.block.slots[side]
        cdef Interval whole = box[side]
        cdef double cut = whole.low + OFF_MIDDLE * width_of(whole), anchor = inner_point(whole)
        cdef double stride = OUTWARD_STRIDE * (fabs(anchor) + self.scales[slot])
        cdef bint lower_first = not middle(self.relaxation.slopes[side]) < 0
        if width_of(whole) == INFINITY:
            lower_first = whole.high == INFINITY
            cut = anchor + (stride if whole.low > -INFINITY else -stride if whole.high < INFINITY else 0)
        memcpy(box + n, box, n * sizeof(Interval))
        box[side + n * lower_first].high = box[side + n * (not lower_first)].low = cut


cdef inline double width_of(Interval a) noexcept nogil:
    return a.high - a.low


cdef inline double inner_point(Interval a) noexcept nogil:
    return clip(middle(a) if width_of(a) < INFINITY else 0, a.low, a.high)
