"""Plans the Jacobian, by carrying sparse gradients forward through a listing.

A gradient is stored only for a sum that something reads and for the argument of a nonlinear operation.
Any other nonlinear result is added straight into the sums that read it.
"""

cimport cython
from libc.limits cimport INT_MAX

from fbactr._core.base cimport Arena
from fbactr._core.graph cimport Op

cdef enum:
    UNSTORED = -1
    WANTED = -2
    # The size at which to first ask whether the finished plan could fit.
    FIRST_FORECAST = 1 << 20


cdef struct Extent:
    # At least ``count`` columns, all within low <= column <= high.
    int low, high, count


@cython.final
cdef class Gradients:
    """The stored gradients, constant ones first, and the Jacobian."""

    def __cinit__(self, InstructionList instructions not None):
        cdef int i, k, slot, argument
        self.instructions, self.arena = instructions, Arena()
        self.stored = Assembly("Jacobian", instructions.variable_count)
        self.jacobian = Assembly("Jacobian", instructions.variable_count, self.stored)
        self.row = self.arena.ints(instructions.size)
        for slot in range(instructions.size):
            self.row[slot] = slot if slot < instructions.variable_count else UNSTORED
            for k in range(sloped_count(&instructions.code[slot])):
                argument = operands(instructions, slot)[k]
                if argument >= instructions.first_varying and (
                    instructions.code[slot].op != Op.LINEAR or instructions.code[argument].op == Op.LINEAR
                ):
                    self.row[argument] = WANTED
        self.next_forecast = FIRST_FORECAST
        self.store()
        for i in range(instructions.output_count):
            self.add_gradient(self.jacobian, instructions.outputs[i], 1)
            self.finish_row(self.jacobian)

    cdef int store(self) except -1:
        cdef InstructionList instructions = self.instructions
        cdef int slot
        self.fixed_size = INT_MAX
        for slot in range(instructions.first_varying, instructions.size):
            if self.row[slot] == WANTED and is_sum_of_stored(self, slot):
                self.expand(self.stored, slot, 1)
                self.row[slot] = self.finish_row(self.stored)
        self.fixed_size = self.stored.columns.size
        for slot in range(instructions.first_varying, instructions.size):
            if self.row[slot] == WANTED:
                self.expand(self.stored, slot, 1)
                self.row[slot] = self.finish_row(self.stored)
        self.varying_end = self.stored.columns.size
        return 0

    cdef int add_stored(self, Assembly target, int slot, double weight, int factor) except -1:
        cdef int row = self.row[slot]
        if row < 0:
            return 0
        return target.add(self.stored.starts.data[row], row_length(self.stored, row), weight, factor, 0)

    cdef int add_gradient(self, Assembly target, int slot, double weight) except -1:
        if self.row[slot] < 0 and varies(self.instructions, slot):
            return self.expand(target, slot, weight)
        return self.add_stored(target, slot, weight, PLACE_OF_ONE)

    cdef int expand(self, Assembly target, int slot, double weight) except -1:
        """The chain rule. It nests at most twice, since the unstored terms of a sum are not sums."""
        cdef int k, argument
        cdef Slope slope
        for k in range(sloped_count(&self.instructions.code[slot])):
            argument, slope = operands(self.instructions, slot)[k], slope_of(self.instructions, slot, k)
            if slope.factor == PLACE_OF_ONE:
                self.add_gradient(target, argument, weight * slope.weight)
            else:
                self.add_stored(target, argument, weight * slope.weight, slope.factor)
        return 0

    cdef int finish_row(self, Assembly target) except -1:
        if self.stored.columns.size + self.jacobian.columns.size > self.next_forecast:
            self.next_forecast *= 4
            self.forecast()
        return target.finish_row(self.fixed_size)

    cdef void close(self) noexcept:
        """Let go of what only planning needs."""
        self.stored.close()
        self.jacobian.close()
        self.arena, self.stored.starts, self.row = None, None, NULL

    cdef int forecast(self) except -1:
        """Refuse a plan that is sure to be too large, while it is still small."""
        cdef InstructionList instructions = self.instructions
        cdef Arena arena = Arena()
        cdef Extent* extents = <Extent*> arena.take(instructions.size, sizeof(Extent))
        cdef const int* columns
        cdef int k, slot, count
        cdef double stored = 0, jacobian = 0
        for slot in range(instructions.size):
            count = row_length(self.stored, self.row[slot]) if self.row[slot] >= 0 else 0
            if count:
                columns = self.stored.columns.data + self.stored.starts.data[self.row[slot]]
                extents[slot] = Extent(columns[0], columns[count - 1], count)
            else:
                extents[slot] = Extent(INT_MAX, -1, 0)
                for k in range(sloped_count(&instructions.code[slot])):
                    widen(&extents[slot], extents[operands(instructions, slot)[k]])
            if self.row[slot] != UNSTORED:
                stored += extents[slot].count
        for k in range(instructions.output_count):
            jacobian += extents[instructions.outputs[k]].count
        return check_entries(self.jacobian.name, max(stored, jacobian))


cdef inline void widen(Extent* extent, Extent other) noexcept:
    cdef bint apart = other.low > extent.high or other.high < extent.low
    extent.count = extent.count + other.count if apart else max(extent.count, other.count)
    extent.low, extent.high = min(extent.low, other.low), max(extent.high, other.high)


cdef bint is_sum_of_stored(Gradients gradients, int slot) noexcept:
    cdef int k, term
    if gradients.instructions.code[slot].op != Op.LINEAR:
        return False
    for k in range(gradients.instructions.code[slot].count):
        term = operands(gradients.instructions, slot)[k]
        if gradients.row[term] < 0 and varies(gradients.instructions, term):
            return False
    return True


cdef inline Slope slope_of(InstructionList instructions, int slot, int position) noexcept:
    """The slopes of products are values that the evaluator already has."""
    cdef int op = instructions.code[slot].op
    if op == Op.LINEAR:
        return Slope(instructions.weights.data[instructions.code[slot].start + position], PLACE_OF_ONE)
    if op == Op.SQUARE:
        return Slope(2, operands(instructions, slot)[0])
    if op == Op.MULTIPLY:
        return Slope(1, operands(instructions, slot)[1 - position])
    return Slope(1, instructions.code[slot].slopes + position)
