"""Compiles nodes and their sparse derivatives to a tape, and runs it. Only an external needs the GIL."""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, fabs

from fbactr._core.base cimport (
    Arena, DoubleList, IntList, Sparse, as_doubles, clear, copy, dot, doubles_of, new_doubles, new_ints,
    size_of,
)
from fbactr._core.graph cimport (
    Graph, Op, Partials, fischer_burmeister, fischer_burmeister_partials, partials_of, value_of,
)
# Uses derivatives: AdjointIndices, Assembly, Gradients, INDEX_OF_ONE, MAX_ENTRIES, PARTIALS_SIZE,
#   ScalarUpdate, UNIVARIATE_SIZE, UNIVARIATE_WEIGHTED_OFFSET, Update, WEIGHTED_OFFSET, add_scaled,
#   check_entries, count_hessian, list_products, partial_of, plan_hessian; instructions: Instruction,
#   InstructionList, is_quadratic, is_univariate, operands, partial_count, sums_worth_lifting, varies

cdef int PAIRWISE_BLOCK = 512  # terms that are added up in one run


@cython.final
cdef class Tape:
    """The nodes ``outputs`` as functions of the input nodes ``variables``; other inputs are data.

    Derivatives are planned up to ``order``, and the patterns of higher ones are empty. With ``lift``, a
    wide sum that would fill them becomes an extra variable w, with the extra output sum − w. A tape
    never changes, so threads can share it, and it does not refer to the graph.

    A matrix with more than ``max_entries`` raises ``MemoryError``, before more than those are allocated.
    """

    def __cinit__(
        self, Graph graph not None, outputs, variables, int order=2, bint lift=False,
        double max_entries=MAX_ENTRIES,
    ):
        if not 0 <= order <= 2:
            raise ValueError(f"order must be 0, 1 or 2, not {order}")
        cdef InstructionList instructions = InstructionList(graph, outputs, variables)
        cdef IntList sums = sums_worth_lifting(instructions) if lift else IntList()
        if sums.size:
            instructions.lift(sums)
        instructions.find_adjacent_terms()
        self.instructions, self.arena, self.partial_slots = instructions, Arena(), IntList()
        self.output_count, self.variable_count = instructions.output_count, instructions.variable_count
        self.lifted_count, self.work_size, self.order = sums.size, instructions.size, order
        self.mark_nonlinear()
        cdef int* empty = self.arena.ints(max(self.output_count, self.variable_count) + 1)
        self.jacobian = Sparse(self.output_count, self.variable_count, empty, empty, NULL)
        self.hessian = Sparse(self.variable_count, self.variable_count, empty, empty, NULL)
        if order >= 1:
            self.allocate_partials()
            self.gradients = Gradients(instructions, min(max_entries, <double> MAX_ENTRIES))
            self.jacobian = self.gradients.jacobian.pattern()
        if order == 2:
            self.plan_second_order()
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

    cdef int mark_nonlinear(self) except -1:
        cdef InstructionList instructions = self.instructions
        cdef Arena scratch = Arena()
        cdef char* nonlinear = <char*> scratch.take(instructions.size, 1)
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
        return 0

    cdef int allocate_partials(self) except -1:
        cdef InstructionList instructions = self.instructions
        cdef Instruction* instruction
        cdef int k, slot
        cdef double size = instructions.size
        for slot in range(instructions.first_varying, instructions.size):
            instruction = &instructions.code[slot]
            if instruction.op == Op.LINEAR or instruction.op == Op.SIGN or is_quadratic(instruction.op):
                continue
            for k in range(partial_count(instruction), instruction.count):
                if varies(instructions, operands(instructions, slot)[k]):
                    raise ValueError("the weights and smoothing of a Fischer–Burmeister node must be data")
            self.partial_slots.push(slot)
            instruction.partials = <int> size
            if instruction.op == Op.EXTERNAL:
                size += instruction.count * (1.0 + instruction.count if self.order == 2 else 1.0)
            elif is_univariate(instructions, instruction):
                size += UNIVARIATE_SIZE if self.order == 2 else 1
            else:
                size += PARTIALS_SIZE
            check_entries("table of derivatives", size, MAX_ENTRIES)
        self.work_size = <int> size
        return 0

    cdef int plan_second_order(self) except -1:
        cdef int i
        check_entries("table of derivatives", <double> self.work_size + self.instructions.size, INT_MAX)
        cdef AdjointIndices adjoints = AdjointIndices(self.instructions.size, self.work_size)
        for i in range(self.partial_slots.size):
            adjoints.require(self.partial_slots.data[i])
        self.second_order = plan_hessian(self.gradients, adjoints)
        self.hessian = self.second_order.pattern()
        self.second_order.close()
        plan_sweep(self, adjoints)
        self.first_adjoint, self.work_size = self.work_size, adjoints.end
        return 0


cdef int plan_sweep(Tape tape, AdjointIndices adjoints) except -1:
    """Plan the reverse sweep. It leads only to the adjoints that the Hessian has required."""
    cdef InstructionList instructions = tape.instructions
    cdef const int* indices = adjoints.indices
    cdef int k, slot, argument, count = 0
    for slot in range(instructions.first_varying, instructions.size):
        for k in range(partial_count(&instructions.code[slot])):
            if indices[operands(instructions, slot)[k]]:
                adjoints.require(slot)
                count += 1
    tape.edges, tape.seeds = <Edge*> tape.arena.take(count, sizeof(Edge)), IntList()
    for slot in range(instructions.size - 1, instructions.first_varying - 1, -1):
        for k in range(partial_count(&instructions.code[slot]) if indices[slot] else 0):
            argument = indices[operands(instructions, slot)[k]]
            if argument:
                tape.edges[tape.edge_count] = Edge(indices[slot], argument, partial_of(instructions, slot, k))
                tape.edge_count += 1
    for k in range(tape.output_count):
        if indices[instructions.outputs[k]]:
            tape.seeds.push(k)
            tape.seeds.push(indices[instructions.outputs[k]])
    return 0


@cython.final
cdef class Evaluator:
    """Runs a tape in one thread's workspace. Data are NaN until they are loaded."""

    def __cinit__(self, Tape tape not None):
        cdef const Instruction* code = tape.instructions.code
        cdef DoubleList constants
        cdef int slot
        self.tape, self.arena = tape, Arena()
        self.work = self.arena.doubles(tape.work_size + 1) - INDEX_OF_ONE
        self.work[INDEX_OF_ONE] = 1
        for slot in range(tape.variable_count, tape.instructions.first_varying):
            self.work[slot] = code[slot].number if code[slot].op == Op.CONSTANT else NAN
        if tape.order and tape.variable_count:
            self.position = self.arena.ints(tape.variable_count)
            constants = tape.gradients.stored.constants
            self.gradients = constants.data
            if tape.gradients.fixed_size < tape.gradients.varying_end:
                self.gradients = self.arena.doubles(constants.size)
                copy(constants.size, constants.data, self.gradients)

    cdef int load(self, const double* inputs) except -1 nogil:
        """Read the data from a full input vector, and compute all that depends on them alone."""
        return self.run(self.tape.variable_count, self.tape.instructions.first_varying, inputs)

    cdef int complete(self, double* point) except -1 nogil:
        """Set the lifted entries of the point to their sums. Evaluate again before differentiating."""
        cdef int i, slot, done = self.tape.instructions.first_varying
        cdef int given = self.tape.variable_count - self.tape.lifted_count
        copy(given, point, self.work)
        for i in range(self.tape.lifted_count):
            slot = self.tape.instructions.definitions.data[i]
            self.run(done, slot + 1, NULL)
            point[given + i] = self.work[given + i] = self.work[slot]
            done = slot + 1
        return 0

    cdef int evaluate(self, const double* point, double* outputs) except -1 nogil:
        cdef const int* slots = self.tape.instructions.outputs
        cdef int i
        copy(self.tape.variable_count, point, self.work)
        self.run(self.tape.instructions.first_varying, self.tape.instructions.size, NULL)
        for i in range(self.tape.output_count):
            outputs[i] = self.work[slots[i]]
        return 0

    cdef int differentiate(self, double* jacobian) except -1 nogil:
        """Write the Jacobian's entries at the point last evaluated."""
        cdef double* work = self.work
        cdef const Instruction* instruction
        cdef const int* arguments
        cdef Partials d
        cdef double* partials
        cdef int i, slot, last
        cdef bint univariate
        if self.tape.order == 0:
            return 0
        for i in range(self.tape.partial_slots.size):
            slot = self.tape.partial_slots.data[i]
            instruction = &self.tape.instructions.code[slot]
            arguments = operands(self.tape.instructions, slot)
            partials = work + instruction.partials
            if instruction.op == Op.FISCHER_BURMEISTER:
                weighted_partials(work, arguments, <Partials*> partials)
            elif instruction.op == Op.EXTERNAL:
                self.call_external(slot, 1, partials)
            else:
                last = arguments[instruction.count - 1]
                univariate = is_univariate(self.tape.instructions, instruction)
                partials_of(instruction.op, work[arguments[0]], work[last], work[slot], not univariate, &d)
                if not univariate:
                    (<Partials*> partials)[0] = d
                    continue
                partials[0] = d.a
                if self.tape.order == 2:
                    partials[1] = d.aa
        self.assemble(
            self.tape.gradients.stored, self.tape.gradients.fixed_size, self.tape.gradients.varying_end,
            self.gradients,
        )
        self.assemble(self.tape.gradients.jacobian, 0, self.tape.gradients.jacobian.columns.size, jacobian)
        return 0

    cdef int evaluate_hessian(self, const double* weights, double* hessian) except -1 nogil:
        """Write the entries of Σ weight · Hessian of output, at the point last differentiated."""
        cdef double* work = self.work
        cdef double* adjoints = work + self.tape.first_adjoint
        cdef double* partials
        cdef const Instruction* instruction
        cdef const Edge* edge
        cdef double adjoint
        cdef const int* seeds
        cdef int i, slot
        if self.tape.order < 2:
            return 0
        clear(self.tape.work_size - self.tape.first_adjoint, adjoints)
        seeds = self.tape.seeds.data
        for i in range(0, self.tape.seeds.size, 2):
            work[seeds[i + 1]] += weights[seeds[i]]
        for i in range(self.tape.edge_count):
            edge = &self.tape.edges[i]
            adjoint = work[edge.result]
            if adjoint != 0:
                work[edge.argument] += edge.partial.weight * work[edge.partial.factor] * adjoint
        for i in range(self.tape.partial_slots.size):
            slot = self.tape.partial_slots.data[i]
            instruction = &self.tape.instructions.code[slot]
            partials = work + instruction.partials
            if instruction.op == Op.EXTERNAL:
                partials += instruction.count
                if adjoints[i] != 0:
                    self.call_external(slot, 2, partials)
                scale_by_adjoint(instruction.count * instruction.count, adjoints[i], partials, partials)
            elif is_univariate(self.tape.instructions, instruction):
                scale_by_adjoint(1, adjoints[i], partials + 1, partials + UNIVARIATE_WEIGHTED_OFFSET)
            else:
                scale_by_adjoint(3, adjoints[i], &(<Partials*> partials).aa, partials + WEIGHTED_OFFSET)
        self.assemble(self.tape.second_order, 0, self.tape.second_order.columns.size, hessian)
        return 0

    cdef bint may_be_nonsmooth(self, double small) noexcept nogil:
        """Whether the outputs have any kink, or an infinite derivative within ``small`` of the last point."""
        cdef int slot, op
        for slot in range(self.tape.instructions.first_varying, self.tape.instructions.size):
            op = self.tape.instructions.code[slot].op
            if op in (Op.ABS, Op.SIGN, Op.MAXIMUM, Op.EXTERNAL):
                return True
            if singularity_distance(op, self.work, operands(self.tape.instructions, slot)) < small:
                return True
        return False

    cdef int run(self, int first, int end, const double* inputs) except -1 nogil:
        cdef double* work = self.work
        cdef const Instruction* code = self.tape.instructions.code
        cdef const int* all_arguments = self.tape.instructions.arguments.data
        cdef const double* weights = self.tape.instructions.weights.data
        cdef const Instruction* instruction
        cdef const int* arguments
        cdef int slot, run, start
        cdef double value
        for slot in range(first, end):
            instruction = &code[slot]
            arguments = all_arguments + instruction.start
            if instruction.op == Op.LINEAR:
                value, start = instruction.number, instruction.start
                if instruction.count == 1:
                    value += weights[start] * work[arguments[0]]
                elif instruction.count == 2:
                    value += weights[start] * work[arguments[0]] + weights[start + 1] * work[arguments[1]]
                else:
                    run, start = instruction.partials, start + instruction.partials
                    if run:
                        value += pairwise_dot(run, weights + instruction.start, work + arguments[0])
                    value += gathered_dot(instruction.count - run, weights + start, arguments + run, work)
            elif is_quadratic(instruction.op):
                value = work[arguments[0]] * work[arguments[instruction.count - 1]]
            elif instruction.op >= Op.MULTIPLY:
                value = value_of(instruction.op, work[arguments[0]], work[arguments[instruction.count - 1]])
            elif instruction.op == Op.FISCHER_BURMEISTER:
                value = fischer_burmeister(
                    work[arguments[0]] * work[arguments[2]], work[arguments[1]] * work[arguments[3]],
                    work[arguments[4]],
                )
            elif instruction.op == Op.EXTERNAL:
                self.call_external(slot, 0, work + slot)
                continue
            else:
                value = inputs[<int> instruction.number] if instruction.op == Op.INPUT else instruction.number
            work[slot] = value
        return 0

    cdef void assemble(self, Assembly assembly, int first, int end, double* entries) noexcept nogil:
        """Recompute a slice of entries that holds all the updated ones."""
        cdef const double* gradients = self.gradients
        cdef const double* work = self.work
        cdef const Update* updates = assembly.updates.data
        cdef const ScalarUpdate* scalars = assembly.scalar_updates
        cdef const Update* update
        cdef const int* columns
        cdef int i, k, mapped_row = -1
        cdef double scale
        if first == end:
            return
        copy(end - first, assembly.constants.data + first, entries + first)
        for i in range(assembly.scalar_count):
            entries[scalars[i].target] += scalars[i].weight * work[scalars[i].factor]
        for i in range(assembly.updates.size):
            update = &updates[i]
            if work[update.factor] == 0:
                continue
            scale = update.weight * work[update.factor] * gradients[update.scalar]
            if update.length == 1:
                entries[update.target] += scale * gradients[update.source]
            elif update.row_length == 0:
                add_scaled(update.length, scale, gradients + update.source, entries + update.target)
            else:
                if mapped_row != update.target:
                    mapped_row = update.target
                    for k in range(update.target, update.target + update.row_length):
                        self.position[assembly.columns.data[k]] = k
                columns = assembly.source_columns.data
                for k in range(update.source, update.source + update.length):
                    entries[self.position[columns[k]]] += scale * gradients[k]

    cdef int call_external(self, int slot, int order, double* target) except -1 with gil:
        """Write an external function's derivative of this order."""
        cdef InstructionList instructions = self.tape.instructions
        cdef int k, count = instructions.code[slot].count
        cdef int size = 1 if order == 0 else count if order == 1 else count * count
        cdef object point = new_doubles(NULL, count)
        for k in range(count):
            doubles_of(point)[k] = self.work[operands(instructions, slot)[k]]
        name = ("value", "gradient", "hessian")[order]
        answer = getattr(instructions.externals[<int> instructions.code[slot].number], name)(point)
        cdef object numbers = sized(answer, size, f"an external function's {name}")
        copy(size, doubles_of(numbers), target)
        return 0

    def completed(self, inputs, point):
        """The point, extended by the values of its lifted variables."""
        cdef object given = sized(point, self.tape.variable_count - self.tape.lifted_count, "the point")
        cdef object full = new_doubles(NULL, self.tape.variable_count)
        load_array(self, as_doubles(inputs))
        copy(size_of(given), doubles_of(given), doubles_of(full))
        self.complete(doubles_of(full))
        return full

    def values(self, inputs, point):
        """The outputs at a point, with data from the input vector."""
        cdef object variables = sized(point, self.tape.variable_count, "the point")
        cdef object outputs = new_doubles(NULL, self.tape.output_count)
        load_array(self, as_doubles(inputs))
        self.evaluate(doubles_of(variables), doubles_of(outputs))
        return outputs

    def derivatives(self, inputs, point, weights, matrix=None):
        """The outputs, the Jacobian, and the lower triangle of the weighted Hessian.

        They are SciPy's, unless a ``matrix`` is to be made of the entries, columns, offsets and shape.
        """
        cdef object factors = sized(weights, self.tape.output_count, "the weights")
        cdef object jacobian = new_doubles(NULL, self.tape.jacobian_size)
        cdef object hessian = new_doubles(NULL, self.tape.hessian_size)
        outputs = self.values(inputs, point)
        self.differentiate(doubles_of(jacobian))
        self.evaluate_hessian(doubles_of(factors), doubles_of(hessian))
        first = as_matrix(&self.tape.jacobian, jacobian, matrix)
        return outputs, first, as_matrix(&self.tape.hessian, hessian, matrix)


def least_hessian_size(Graph graph not None, outputs, variables):
    """A lower bound on a tape's ``hessian_size``, which is found without forming the Hessian."""
    cdef InstructionList instructions = InstructionList(graph, outputs, variables)
    cdef AdjointIndices adjoints = AdjointIndices(instructions.size, 1)
    return count_hessian(list_products(Gradients(instructions, MAX_ENTRIES), adjoints))


cdef inline double singularity_distance(int op, const double* work, const int* arguments) noexcept nogil:
    """How far an operation's argument is from where its value is finite and its derivative is not."""
    if op == Op.SQRT or op == Op.REL_ENTR or (op == Op.POWER and work[arguments[1]] % 1):
        return work[arguments[0]]
    if op in (Op.ARCSIN, Op.ARCCOS, Op.ARCCOSH):
        return fabs(1 - fabs(work[arguments[0]]))
    return INFINITY


cdef double pairwise_dot(int count, const double* weights, const double* values) noexcept nogil:
    """A dot product by pairwise summation, so that an integral is as accurate on a fine grid."""
    cdef int half = count // 2
    if count <= PAIRWISE_BLOCK:
        return dot(count, weights, values)
    return pairwise_dot(half, weights, values) + pairwise_dot(count - half, weights + half, values + half)


cdef inline double gathered_dot(
    int count, const double* weights, const int* slots, const double* work
) noexcept nogil:
    """A sparse dot product in four running sums, so that no addition waits for the one before."""
    cdef double a = 0, b = 0, c = 0, d = 0
    while count >= 4:
        a += weights[0] * work[slots[0]]
        b += weights[1] * work[slots[1]]
        c += weights[2] * work[slots[2]]
        d += weights[3] * work[slots[3]]
        count, weights, slots = count - 4, weights + 4, slots + 4
    if count & 2:
        a += weights[0] * work[slots[0]]
        b += weights[1] * work[slots[1]]
    if count & 1:
        c += weights[count - 1] * work[slots[count - 1]]
    return (a + b) + (c + d)


cdef inline void scale_by_adjoint(int n, double adjoint, const double* source, double* target) noexcept nogil:
    """Multiply partials by the adjoint. A zero adjoint gives zeros, even where they are not finite."""
    cdef int k
    for k in range(n):
        target[k] = adjoint * source[k] if adjoint != 0 else 0


cdef inline void weighted_partials(const double* work, const int* arguments, Partials* d) noexcept nogil:
    """The partial derivatives of a Fischer–Burmeister node by its unweighted arguments."""
    cdef double weight_a = work[arguments[2]], weight_b = work[arguments[3]]
    fischer_burmeister_partials(
        weight_a * work[arguments[0]], weight_b * work[arguments[1]], work[arguments[4]], d
    )
    d.a *= weight_a
    d.b *= weight_b
    d.aa *= weight_a * weight_a
    d.ab *= weight_a * weight_b
    d.bb *= weight_b * weight_b


cdef object sized(object values, int size, str name):
    cdef object numbers = as_doubles(values)
    if size_of(numbers) != size:
        raise ValueError(f"{name} must have {size} entries, not {size_of(numbers)}")
    return numbers


cdef int load_array(Evaluator evaluator, object inputs) except -1:
    cdef InstructionList instructions = evaluator.tape.instructions
    cdef int slot, size = size_of(inputs)
    for slot in range(instructions.variable_count, instructions.first_varying):
        if instructions.code[slot].op == Op.INPUT and instructions.code[slot].number >= size:
            raise ValueError(f"the tape reads input {<int> instructions.code[slot].number}, of {size} given")
    return evaluator.load(doubles_of(inputs))


cdef object as_matrix(const Sparse* pattern, object entries, matrix):
    arrays = entries, new_ints(pattern.indices, size_of(entries)), new_ints(pattern.starts, pattern.rows + 1)
    if matrix is not None:
        return matrix(*arrays, (pattern.rows, pattern.columns))
    from scipy.sparse import csr_array  # slow to import, and not needed to solve

    return csr_array(arrays, shape=(pattern.rows, pattern.columns))
