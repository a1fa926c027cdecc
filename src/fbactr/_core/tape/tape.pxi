"""Compiles some nodes of a graph, and their sparse derivatives, for an ``Evaluator`` to run."""

cimport cython

from fbactr._core.base cimport Arena, IntList, Sparse
from fbactr._core.graph cimport Graph, Op


@cython.final
cdef class Tape:
    """The nodes ``outputs`` as functions of the input nodes ``variables``; other inputs are data.

    Derivatives are planned up to ``order``, and the patterns of higher ones are empty. With ``lift``, a
    wide sum that would fill them becomes an extra variable w, with the extra output sum − w. A tape
    never changes, so threads can share it, and it does not refer to the graph.
    """

    def __cinit__(self, Graph graph not None, outputs, variables, int order=2, bint lift=False):
        if not 0 <= order <= 2:
            raise ValueError(f"order must be 0, 1 or 2, not {order}")
        cdef InstructionList instructions = InstructionList(graph, outputs, variables)
        cdef IntList sums = sums_worth_lifting(instructions) if lift else IntList()
        if sums.size:
            instructions.lift(sums)
        instructions.find_adjacent_terms()
        self.instructions, self.arena, self.sloped, self.order = instructions, Arena(), IntList(), order
        self.output_count, self.variable_count = instructions.output_count, instructions.variable_count
        self.lifted_count, self.work_size = sums.size, instructions.size
        cdef char* nonlinear = self.mark_curved()
        cdef int* empty = self.arena.ints(max(self.output_count, self.variable_count) + 1)
        self.jacobian = Sparse(self.output_count, self.variable_count, empty, empty, NULL)
        self.hessian = Sparse(self.variable_count, self.variable_count, empty, empty, NULL)
        if order >= 1:
            self.place_slopes()
            self.gradients = Gradients(instructions)
            self.jacobian = self.gradients.jacobian.pattern()
        if order == 2:
            self.second_order = plan_hessian(self.gradients)
            self.hessian = self.second_order.pattern()
            self.second_order.close()
            self.plan_sweep(nonlinear)
        if order >= 1:
            self.gradients.close()

    @property
    def jacobian_size(self):
        """The number of entries in the Jacobian's pattern."""
        return self.jacobian.starts[self.output_count]

    @property
    def hessian_size(self):
        """The number of entries in the pattern of the Hessian's lower triangle."""
        return self.hessian.starts[self.variable_count]

    @property
    def nonlinear_outputs(self):
        """For each output, whether it is other than affine in the variables."""
        return [self.nonlinear[i] != 0 for i in range(self.output_count)]

    cdef char* mark_curved(self) except NULL:
        """Set the outputs' flags, and return those of all the slots."""
        cdef InstructionList instructions = self.instructions
        cdef char* nonlinear = <char*> self.arena.take(instructions.size, 1)
        cdef const int* arguments
        cdef int k, slot
        for slot in range(instructions.first_varying, instructions.size):
            arguments = operands(instructions, slot)
            if instructions.code[slot].op == Op.MULTIPLY:
                nonlinear[slot] = varies(instructions, arguments[0]) and varies(instructions, arguments[1])
            else:
                nonlinear[slot] = instructions.code[slot].op != Op.LINEAR
            for k in range(instructions.code[slot].count):
                nonlinear[slot] |= nonlinear[arguments[k]]
        self.nonlinear = <char*> self.arena.take(self.output_count, 1)
        for k in range(self.output_count):
            self.nonlinear[k] = nonlinear[instructions.outputs[k]]
        return nonlinear

    cdef int place_slopes(self) except -1:
        cdef InstructionList instructions = self.instructions
        cdef Instruction* step
        cdef int k, slot
        cdef double size = self.order * <double> instructions.size  # only the Hessian needs adjoints
        for slot in range(instructions.first_varying, instructions.size):
            step = &instructions.code[slot]
            if step.op == Op.LINEAR or step.op == Op.SIGN or is_quadratic(step.op):
                continue
            for k in range(sloped_count(step), step.count):
                if varies(instructions, operands(instructions, slot)[k]):
                    raise ValueError("the weights and smoothing of a Fischer–Burmeister node must be data")
            self.sloped.push(slot)
            step.slopes = <int> size
            if step.op == Op.EXTERNAL:
                size += step.count * (1.0 + step.count if self.order == 2 else 1.0)
            else:
                size += SLOPES_SIZE
            check_entries("table of derivatives", size)
        self.work_size = <int> size
        return 0

    cdef int plan_sweep(self, const char* nonlinear) except -1:
        """Adjoints matter only to the Hessian, so the sweep stops where the rest is affine."""
        cdef InstructionList instructions = self.instructions
        cdef Edge* edge
        cdef int k, slot, argument, most = 0
        for k in range(instructions.arguments.size):
            most += nonlinear[instructions.arguments.data[k]]
        self.edges = <Edge*> self.arena.take(most, sizeof(Edge))
        for slot in range(instructions.size - 1, instructions.first_varying - 1, -1):
            for k in range(sloped_count(&instructions.code[slot])):
                argument = operands(instructions, slot)[k]
                if nonlinear[argument]:
                    edge = &self.edges[self.edge_count]
                    edge.result, edge.argument, edge.slope = slot, argument, slope_of(instructions, slot, k)
                    self.edge_count += 1
        return 0
