"""Runs a tape. Only an external function needs the GIL."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs

from fbactr._core.base cimport (
    Arena, Sparse, as_doubles, clear, copy, dot, doubles_of, new_doubles, new_ints, size_of,
)
from fbactr._core.graph cimport Op, Slopes, fischer_burmeister, fischer_burmeister_slopes, slopes_of, value_of


@cython.final
cdef class Evaluator:
    """One thread's work space for a tape. Data are NaN until they are loaded."""

    def __cinit__(self, Tape tape not None):
        cdef InstructionList instructions = tape.instructions
        cdef int slot
        self.tape, self.arena = tape, Arena()
        self.work = self.arena.doubles(tape.work_size + 1) - PLACE_OF_ONE
        self.work[PLACE_OF_ONE] = 1
        for slot in range(instructions.variable_count, instructions.first_varying):
            self.work[slot] = instructions.code[slot].number if instructions.code[slot].op == Op.CONSTANT else NAN
        if tape.order and tape.variable_count:
            self.position = self.arena.ints(tape.variable_count)
            self.gradients = self.arena.doubles(tape.gradients.stored.constants.size)
            copy(tape.gradients.stored.constants.size, tape.gradients.stored.constants.data, self.gradients)

    cdef int load(self, const double* inputs) except -1 nogil:
        """Read the data from a whole input vector, and compute all that depends on them alone."""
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
        cdef const Instruction* step
        cdef const int* arguments
        cdef int i, slot, last
        if self.tape.order == 0:
            return 0
        for i in range(self.tape.sloped.size):
            slot = self.tape.sloped.data[i]
            step, arguments = &self.tape.instructions.code[slot], operands(self.tape.instructions, slot)
            if step.op == Op.FISCHER_BURMEISTER:
                weighted_slopes(work, arguments, <Slopes*> (work + step.slopes))
            elif step.op == Op.EXTERNAL:
                self.call_external(slot, 1, work + step.slopes)
            else:
                last = arguments[step.count - 1]
                slopes_of(
                    step.op, work[arguments[0]], work[last], work[slot], varies(self.tape.instructions, last),
                    <Slopes*> (work + step.slopes),
                )
        self.assemble(
            self.tape.gradients.stored, self.tape.gradients.fixed_size, self.tape.gradients.varying_end,
            self.gradients,
        )
        self.assemble(self.tape.gradients.jacobian, 0, self.tape.gradients.jacobian.columns.size, jacobian)
        return 0

    cdef int evaluate_hessian(self, const double* weights, double* hessian) except -1 nogil:
        """Write the entries of Σ weight · Hessian of output, at the point last differentiated."""
        cdef double* work = self.work
        cdef double* adjoints = work + self.tape.instructions.size
        cdef double* slopes
        cdef const Instruction* step
        cdef const Edge* edge
        cdef int i, slot, first = self.tape.instructions.first_varying
        if self.tape.order < 2:
            return 0
        clear(self.tape.instructions.size - first, adjoints + first)
        for i in range(self.tape.output_count):
            if self.tape.nonlinear[i]:
                adjoints[self.tape.instructions.outputs[i]] += weights[i]
        for i in range(self.tape.edge_count):
            edge = &self.tape.edges[i]
            if adjoints[edge.result] != 0:
                adjoints[edge.argument] += edge.slope.weight * work[edge.slope.factor] * adjoints[edge.result]
        for i in range(self.tape.sloped.size):
            slot = self.tape.sloped.data[i]
            step = &self.tape.instructions.code[slot]
            slopes = work + step.slopes
            if step.op == Op.EXTERNAL:
                slopes += step.count
                if adjoints[slot] != 0:
                    self.call_external(slot, 2, slopes)
                weigh(step.count * step.count, adjoints[slot], slopes, slopes)
            else:
                weigh(3, adjoints[slot], &(<Slopes*> slopes).aa, slopes + WEIGHTED_SLOPES)
        self.assemble(self.tape.second_order, 0, self.tape.second_order.columns.size, hessian)
        return 0

    cdef bint may_kink(self, double small) noexcept nogil:
        """Whether the outputs have any kink, or an infinite slope within ``small`` of the last point."""
        cdef int slot, op
        for slot in range(self.tape.instructions.first_varying, self.tape.instructions.size):
            op = self.tape.instructions.code[slot].op
            if op in (Op.ABS, Op.SIGN, Op.MAXIMUM, Op.EXTERNAL):
                return True
            if edge_distance(op, self.work, operands(self.tape.instructions, slot)) < small:
                return True
        return False

    cdef int run(self, int first, int end, const double* inputs) except -1 nogil:
        cdef double* work = self.work
        cdef const Instruction* code = self.tape.instructions.code
        cdef const int* all_arguments = self.tape.instructions.arguments.data
        cdef const double* weights = self.tape.instructions.weights.data
        cdef const Instruction* step
        cdef const int* arguments
        cdef int slot, run
        cdef double value
        for slot in range(first, end):
            step = &code[slot]
            arguments = all_arguments + step.start
            if step.op == Op.LINEAR:
                value, run = step.number, step.slopes
                if run:
                    value += dot(run, weights + step.start, work + arguments[0])
                value += gathered_dot(step.count - run, weights + step.start + run, arguments + run, work)
            elif step.op >= Op.MULTIPLY:
                value = value_of(step.op, work[arguments[0]], work[arguments[step.count - 1]])
            elif step.op == Op.FISCHER_BURMEISTER:
                value = fischer_burmeister(
                    work[arguments[0]] * work[arguments[2]], work[arguments[1]] * work[arguments[3]],
                    work[arguments[4]],
                )
            elif step.op == Op.EXTERNAL:
                self.call_external(slot, 0, work + slot)
                continue
            else:
                value = inputs[<int> step.number] if step.op == Op.INPUT else step.number
            work[slot] = value
        return 0

    cdef void assemble(self, Assembly assembly, int first, int end, double* entries) noexcept nogil:
        """Recompute a stretch of entries that holds all the updated ones."""
        cdef const double* gradients = self.gradients
        cdef const double* work = self.work
        cdef const Update* updates = assembly.updates.data
        cdef const Update* update
        cdef const int* columns
        cdef int i, k, mapped_row = -1
        cdef double scale
        if first == end:
            return
        copy(end - first, assembly.constants.data + first, entries + first)
        for i in range(assembly.updates.size):
            update = &updates[i]
            if work[update.factor] == 0:
                continue
            scale = update.weight * work[update.factor] * gradients[update.lead]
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
        """The point, which lacks its lifted entries, with them."""
        cdef object given = sized(point, self.tape.variable_count - self.tape.lifted_count, "the point")
        cdef object whole = new_doubles(NULL, self.tape.variable_count)
        load_array(self, as_doubles(inputs))
        copy(size_of(given), doubles_of(given), doubles_of(whole))
        self.complete(doubles_of(whole))
        return whole

    def values(self, inputs, point):
        """The outputs at a point, with data from the input vector."""
        cdef object variables = sized(point, self.tape.variable_count, "the point")
        cdef object outputs = new_doubles(NULL, self.tape.output_count)
        load_array(self, as_doubles(inputs))
        self.evaluate(doubles_of(variables), doubles_of(outputs))
        return outputs

    def derivatives(self, inputs, point, weights):
        """The outputs, the Jacobian, and the lower triangle of the weighted Hessian."""
        cdef object factors = sized(weights, self.tape.output_count, "the weights")
        cdef object jacobian = new_doubles(NULL, self.tape.jacobian_size)
        cdef object hessian = new_doubles(NULL, self.tape.hessian_size)
        outputs = self.values(inputs, point)
        self.differentiate(doubles_of(jacobian))
        self.evaluate_hessian(doubles_of(factors), doubles_of(hessian))
        return outputs, as_matrix(&self.tape.jacobian, jacobian), as_matrix(&self.tape.hessian, hessian)


cdef inline double edge_distance(int op, const double* work, const int* arguments) noexcept nogil:
    """How far an operation's argument is from where its value is finite and its slope is not."""
    if op == Op.SQRT or (op == Op.POWER and work[arguments[1]] % 1):
        return work[arguments[0]]
    if op in (Op.ARCSIN, Op.ARCCOS, Op.ARCCOSH):
        return fabs(1 - fabs(work[arguments[0]]))
    return INFINITY


cdef inline double gathered_dot(
    int count, const double* weights, const int* slots, const double* work
) noexcept nogil:
    """Four running sums, so that no addition waits for the one before."""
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


cdef inline void weigh(int count, double adjoint, const double* slopes, double* weighted) noexcept nogil:
    """A zero adjoint gives zeros, even where the slopes are not finite."""
    cdef int k
    for k in range(count):
        weighted[k] = adjoint * slopes[k] if adjoint != 0 else 0


cdef inline void weighted_slopes(const double* work, const int* arguments, Slopes* d) noexcept nogil:
    """The slopes of a Fischer–Burmeister node by its unweighted arguments."""
    cdef double weight_a = work[arguments[2]], weight_b = work[arguments[3]]
    fischer_burmeister_slopes(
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


cdef object as_matrix(const Sparse* pattern, object entries):
    from scipy.sparse import csr_array  # slow to import, and not needed to solve

    return csr_array(
        (entries, new_ints(pattern.indices, size_of(entries)), new_ints(pattern.starts, pattern.rows + 1)),
        shape=(pattern.rows, pattern.columns),
    )
