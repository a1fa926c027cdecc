"""Splits a minimisation into independent blocks: the connected components of its rows and nonlinear terms."""

cimport cython

from fbactr._core.base cimport Arena, as_ints, ints_of, root_of, size_of
from fbactr._core.graph cimport Graph, Op
from fbactr._core.tape cimport InstructionList, Tape


cdef struct Block:
    # Its slots are sorted, so its variables come first. Its rows are outputs of the tape, bounds first.
    int* slots
    int* rows
    int slot_count, variable_count, row_count, bound_count
    int size  # its slots and their arguments, by which the cost of a pass is counted


@cython.final
cdef class Blocks:
    """The blocks of ``functions`` (the objective, then the rows) in ``variables``. Threads may share it."""

    cdef Arena arena
    cdef Tape tape
    cdef InstructionList instructions
    cdef Block* blocks
    cdef int count
    cdef char* equalities  # by output
    cdef char* in_objective  # by slot: the objective is linear in it
    cdef bint black_box  # a variable reaches external code

    def __cinit__(self, Graph graph not None, functions, equalities, variables):
        cdef object flags = as_ints(equalities)
        cdef int row
        self.arena, self.tape = Arena(), Tape(graph, functions, variables, 0)
        self.instructions = self.tape.instructions
        if size_of(flags) != self.tape.output_count - 1:
            raise ValueError("rows and equalities differ in length")
        self.equalities = <char*> self.arena.take(self.tape.output_count, 1)
        for row in range(size_of(flags)):
            self.equalities[1 + row] = ints_of(flags)[row]
        self.in_objective = <char*> self.arena.take(self.instructions.size, 1)
        self.fill(self.find_components())

    cdef int* find_components(self) except NULL:
        """Label each slot with its block, from 1. Data, and the sums that add the blocks up, get 0."""
        cdef InstructionList instructions = self.instructions
        cdef int* parents = self.arena.ints(instructions.size)
        cdef int* labels = self.arena.ints(instructions.size)
        cdef int k, slot, other
        for slot in range(instructions.size):
            parents[slot] = slot
        for k in range(1, instructions.output_count):
            labels[instructions.outputs[k]] = True
        self.in_objective[instructions.outputs[0]] = True
        for slot in range(instructions.size - 1, instructions.first_varying - 1, -1):
            self.black_box |= instructions.code[slot].op == Op.EXTERNAL
            labels[slot] |= not is_linear_step(instructions, slot)
            for k in range(instructions.code[slot].count):
                other = argument_slot(instructions, slot, k)
                if not is_data(instructions, other):
                    self.in_objective[other] |= self.in_objective[slot] and is_linear_step(instructions, slot)
                    if labels[slot]:
                        labels[other], parents[root_of(parents, other)] = True, root_of(parents, slot)
        cdef int* numbers = self.arena.ints(instructions.size)
        for slot in range(instructions.size):
            if is_data(instructions, slot):
                labels[slot] = 0
            elif labels[slot] or slot < instructions.variable_count:
                other = root_of(parents, slot)
                if not numbers[other]:
                    self.count += 1
                    numbers[other] = self.count
                labels[slot] = numbers[other]
        return labels

    cdef int fill(self, const int* labels) except -1:
        cdef InstructionList instructions = self.instructions
        cdef Block* block
        cdef int k, slot, row, bounds
        self.blocks = <Block*> self.arena.take(self.count + 1, sizeof(Block)) + 1  # the first takes the rest
        for slot in range(instructions.size):
            self.blocks[labels[slot] - 1].slot_count += 1
        for row in range(1, instructions.output_count):
            self.blocks[labels[instructions.outputs[row]] - 1].row_count += 1
        for k in range(-1, self.count):
            block = &self.blocks[k]
            block.slots, block.rows = self.arena.ints(block.slot_count), self.arena.ints(block.row_count)
            block.slot_count = block.row_count = 0
        for slot in range(instructions.size):
            block = &self.blocks[labels[slot] - 1]
            block.slots[block.slot_count] = slot
            block.slot_count += 1
            block.variable_count += slot < instructions.variable_count
            block.size += 1 + instructions.code[slot].count
        for bounds in (True, False):
            for row in range(1, instructions.output_count):
                if is_bound(instructions, instructions.outputs[row]) == bounds:
                    block = &self.blocks[labels[instructions.outputs[row]] - 1]
                    block.rows[block.row_count] = row
                    block.row_count += 1
                    block.bound_count += bounds
        return 0


cdef inline int argument_slot(InstructionList instructions, int slot, int k) noexcept nogil:
    return instructions.arguments.data[instructions.code[slot].start + k]


cdef inline double weight_of(InstructionList instructions, int slot, int k) noexcept nogil:
    return instructions.weights.data[instructions.code[slot].start + k]


cdef inline bint is_data(InstructionList instructions, int slot) noexcept nogil:
    return instructions.variable_count <= slot < instructions.first_varying


cdef inline bint is_linear_step(InstructionList instructions, int slot) noexcept nogil:
    if slot < instructions.first_varying:
        return False
    return instructions.code[slot].op == Op.LINEAR or instructions.code[slot].op == Op.MULTIPLY and (
        is_data(instructions, argument_slot(instructions, slot, 0))
        or is_data(instructions, argument_slot(instructions, slot, 1))
    )


cdef bint is_bound(InstructionList instructions, int slot) noexcept:
    """Whether the slot is affine in one variable."""
    cdef int k, variables = 0
    if slot < instructions.first_varying or instructions.code[slot].op != Op.LINEAR:
        return slot < instructions.variable_count
    for k in range(instructions.code[slot].count):
        if argument_slot(instructions, slot, k) >= instructions.first_varying:
            return False
        variables += argument_slot(instructions, slot, k) < instructions.variable_count
    return variables == 1
