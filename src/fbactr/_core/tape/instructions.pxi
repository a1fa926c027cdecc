"""Turns the subgraph that some outputs need into an instruction list, with nested sums merged.

Wide sums may then be lifted: replaced by auxiliary variables, to keep the derivatives sparse.
"""

cimport cython
from libc.limits cimport INT_MAX

from fbactr._core.base cimport Arena, DoubleList, IntList, as_ints, ints_of, size_of
from fbactr._core.graph cimport Graph, Node, Op, Subgraph, arguments_of, weights_of

cdef enum:
    UNCLAIMED = 0
    OWNERLESS = -1
    MIN_RUN = 16
    MIN_VARIABLES = 200  # for lifting; below this, dense algebra is as quick
    MIN_SUM_WIDTH = 12
    MIN_SAVING = 4  # entries saved for each one added


cdef struct Membership:
    # A sum that is reached only through one other sum is merged into that one, its owner. This takes
    # linear time, and never adds terms.
    int owner  # an index in the subgraph, which is positive because it is above this one
    int first, next  # an owner's members in increasing order, ending with itself
    double weight  # within the owner
    int slot
    int position  # where it last appeared among the instruction list's arguments, counted from 1


cdef Membership* find_owners(Graph graph, Subgraph subgraph, const int* outputs, int count) except NULL:
    cdef Membership* members = <Membership*> subgraph.arena.take(subgraph.size, sizeof(Membership))
    cdef Membership* member
    cdef Membership* term
    cdef int i, k, node, claim
    for i in range(count):
        members[subgraph.index[outputs[i]]].owner = OWNERLESS
    for i in range(subgraph.size - 1, -1, -1):
        node, member = subgraph.nodes[i], &members[i]
        if graph.nodes[node].op != Op.LINEAR or member.owner == OWNERLESS or (
            subgraph.varies[i] != subgraph.varies[member.owner]
        ):
            member.owner, member.weight = i, 1
        member.next = members[member.owner].first
        members[member.owner].first = i
        claim = member.owner if graph.nodes[node].op == Op.LINEAR else OWNERLESS
        for k in range(graph.nodes[node].count):
            term = &members[subgraph.index[arguments_of(graph, node)[k]]]
            term.owner = claim if term.owner == UNCLAIMED or term.owner == claim else OWNERLESS
            term.weight += member.weight * weights_of(graph, node)[k]
    return members


cdef double write_sum(
    InstructionList instructions, Graph graph, Subgraph subgraph, Membership* members, int owner
) except? -1:
    """Append the terms of a merged sum, each once, and return its offset."""
    cdef int k, index, node, start = instructions.arguments.size, i = members[owner].first
    cdef double weight, offset = 0
    while True:
        node = subgraph.nodes[i]
        offset += members[i].weight * graph.nodes[node].number
        for k in range(graph.nodes[node].count):
            index = subgraph.index[arguments_of(graph, node)[k]]
            weight = members[i].weight * weights_of(graph, node)[k]
            if members[index].owner != index:
                continue
            if members[index].position > start:
                instructions.weights.data[members[index].position - 1] += weight
            else:
                push(instructions, members[index].slot, weight)
                members[index].position = instructions.arguments.size
        if i == owner:
            return offset
        i = members[i].next


cdef int move_run_to_front(int count, int* slots, double* weights) noexcept:
    """Move the longest run of adjacent slots to the front. Return its length, or 0 if it is short."""
    cdef int k, first = 0, best = 0, length = 0
    for k in range(1, count + 1):
        if k == count or abs(slots[k] - slots[k - 1]) != 1:  # no slot comes twice, so a run never turns
            if k - first > length:
                best, length = first, k - first
            first = k
    if length < MIN_RUN:
        return 0
    if best > 0 or slots[0] > slots[1]:
        reverse_terms(best + length, slots, weights)
    if slots[0] > slots[1]:
        reverse_terms(length, slots, weights)
    return length


cdef void reverse_terms(int count, int* slots, double* weights) noexcept:
    cdef int k
    for k in range(count // 2):
        slots[k], slots[count - 1 - k] = slots[count - 1 - k], slots[k]
        weights[k], weights[count - 1 - k] = weights[count - 1 - k], weights[k]


cdef inline int push(InstructionList instructions, int slot, double weight) except -1:
    instructions.arguments.push(slot)
    return instructions.weights.push(weight)


@cython.final
cdef class InstructionList:
    """A straight-line program: one instruction for each slot, reading only earlier slots."""

    def __cinit__(self, Graph graph not None, outputs, variables):
        cdef object roots = as_ints(outputs), inputs = as_ints(variables)
        self.arena, self.externals = Arena(), list(graph.externals)
        self.arguments, self.weights, self.definitions = IntList(), DoubleList(), IntList()
        self.variable_count, self.output_count = size_of(inputs), size_of(roots)
        self.write(graph, Subgraph(graph, roots, inputs), ints_of(roots))

    cdef int write(self, Graph graph, Subgraph subgraph, const int* outputs) except -1:
        cdef Membership* members = find_owners(graph, subgraph, outputs, self.output_count)
        cdef int i, k, start, varying
        cdef Node node
        self.size = self.variable_count
        for varying in range(2):
            self.first_varying = self.size
            for i in range(subgraph.size):
                if subgraph.column[i]:
                    members[i].slot = subgraph.column[i] - 1
                elif subgraph.varies[i] == varying and members[i].owner == i:
                    members[i].slot = self.size
                    self.size += 1
        self.code = <Instruction*> self.arena.take(self.size, sizeof(Instruction))
        for i in range(subgraph.size):
            if subgraph.column[i] or members[i].owner != i:
                continue
            node, start = graph.nodes[subgraph.nodes[i]], self.arguments.size
            if node.op == Op.LINEAR:
                node.number = write_sum(self, graph, subgraph, members, i)
            else:
                for k in range(node.count):
                    push(self, members[subgraph.index[arguments_of(graph, subgraph.nodes[i])[k]]].slot, 1)
            node.count = self.arguments.size - start
            self.code[members[i].slot] = Instruction(node.op, start, node.count, 0, node.number)
        self.outputs = self.arena.ints(self.output_count)
        for i in range(self.output_count):
            self.outputs[i] = members[subgraph.index[outputs[i]]].slot
        return 0

    cdef void find_adjacent_terms(self) noexcept:
        """Start each long sum with its longest run of consecutive slots, which BLAS can add up."""
        cdef int slot
        for slot in range(self.first_varying, self.size):
            if self.code[slot].op == Op.LINEAR and self.code[slot].count >= MIN_RUN:
                self.code[slot].partials = move_run_to_front(
                    self.code[slot].count, self.arguments.data + self.code[slot].start,
                    self.weights.data + self.code[slot].start,
                )

    cdef int lift(self, IntList sums) except -1:
        """Replace each of these sorted slots by a new variable w, and add the output sum − w."""
        cdef Arena arena = Arena()
        cdef Instruction* code = <Instruction*> arena.take(self.size + 2 * sums.size, sizeof(Instruction))
        cdef int* outputs = arena.ints(self.output_count + sums.size)
        cdef int* moved = self.arena.ints(self.size)
        cdef int i, slot, shift = sums.size
        for slot in range(self.size):
            moved[slot] = slot if slot < self.variable_count else slot + shift
            code[moved[slot]] = self.code[slot]
        for i in range(shift):
            moved[sums.data[i]] = self.variable_count + i
        for i in range(self.arguments.size):
            self.arguments.data[i] = moved[self.arguments.data[i]]
        for i in range(self.output_count):
            outputs[i] = moved[self.outputs[i]]
        for i in range(shift):
            slot = outputs[self.output_count + i] = self.size + shift + i
            code[slot] = Instruction(<int> Op.LINEAR, self.arguments.size, 2, 0, 0)
            self.definitions.push(sums.data[i] + shift)
            push(self, sums.data[i] + shift, 1)
            push(self, self.variable_count + i, -1)
        self.arena, self.code, self.outputs = arena, code, outputs
        self.variable_count += shift
        self.first_varying += shift
        self.output_count += shift
        self.size += 2 * shift
        return 0


cdef inline bint varies(InstructionList instructions, int slot) noexcept nogil:
    return slot < instructions.variable_count or slot >= instructions.first_varying


cdef inline const int* operands(InstructionList instructions, int slot) noexcept nogil:
    return instructions.arguments.data + instructions.code[slot].start


cdef inline int partial_count(const Instruction* code) noexcept nogil:
    """How many of the leading arguments have a derivative."""
    return 2 if code.op == Op.FISCHER_BURMEISTER else 0 if code.op == Op.SIGN else code.count


cdef inline bint is_univariate(InstructionList instructions, const Instruction* code) noexcept nogil:
    """Whether it is a unary operation, or a binary one whose second argument is data."""
    return code.op >= Op.SQUARE or (
        code.op >= Op.MULTIPLY and not varies(instructions, instructions.arguments.data[code.start + 1])
    )


cdef inline bint is_quadratic(int op) noexcept nogil:
    return op == Op.MULTIPLY or op == Op.SQUARE


cdef inline bint has_curvature(int op) noexcept nogil:
    """Whether the operation has second derivatives."""
    return op != Op.LINEAR and op != Op.ABS and op != Op.SIGN and op != Op.MAXIMUM


cdef struct IndexRange:
    # A bound on a set of indices: they lie in low <= index <= high, and with repeats there are ``count``.
    int low, high
    double count


cdef struct Usage:
    IndexRange columns  # the variables that it depends on
    IndexRange rows  # the outputs that depend on it
    IndexRange neighbours  # the variables of all the candidates that it is a term of
    bint squared  # its gradient meets itself in the Hessian
    double crossed  # the number of variables that it is multiplied by
    double width  # its number of variables, after the sums beneath it are lifted
    double filled  # the widest block of entries that overlapping sums beneath it fill in any case


cdef inline void extend(IndexRange* span, int low, int high, double count) noexcept:
    span.low, span.high = min(span.low, low), max(span.high, high)
    span.count += count


cdef inline double distinct(const IndexRange* span) noexcept:
    return min(span.count, span.high - <double> span.low + 1) if span.count else 0


cdef inline void merge(IndexRange* span, const IndexRange* other) noexcept:
    extend(span, other.low, other.high, distinct(other))


cdef inline double fill_per_variable(const Usage* usage, double width) noexcept:
    """The entries of the Jacobian and Hessian that a sum causes for each of its variables."""
    return distinct(&usage.rows) - 1 + usage.crossed + (width / 2 if usage.squared else 0)


cdef inline bint is_candidate(int op, const Usage* usage, double width) noexcept:
    return op == Op.LINEAR and width >= MIN_SUM_WIDTH and fill_per_variable(usage, width) >= MIN_SAVING


cdef void trace_variables(InstructionList instructions, Usage* usages) noexcept:
    cdef int k, slot
    for slot in range(instructions.size):
        usages[slot].columns = usages[slot].rows = usages[slot].neighbours = IndexRange(INT_MAX, -1, 0)
        if slot < instructions.variable_count:
            extend(&usages[slot].columns, slot, slot, 1)
            usages[slot].width = 1
        for k in range(partial_count(&instructions.code[slot])):
            merge(&usages[slot].columns, &usages[operands(instructions, slot)[k]].columns)


cdef void trace_readers(InstructionList instructions, Usage* usages) noexcept:
    cdef int k, slot, op
    cdef Usage* usage
    cdef Usage* term
    cdef bint candidate
    for k in range(instructions.output_count):
        extend(&usages[instructions.outputs[k]].rows, k, k, 1)
    for slot in range(instructions.size - 1, instructions.first_varying - 1, -1):
        usage, op = &usages[slot], instructions.code[slot].op
        candidate = is_candidate(op, usage, distinct(&usage.columns))
        for k in range(partial_count(&instructions.code[slot])):
            term = &usages[operands(instructions, slot)[k]]
            merge(&term.rows, &usage.rows)
            term.squared |= usage.squared or (has_curvature(op) and op != Op.MULTIPLY)
            term.crossed = max(term.crossed, usage.crossed)
            if op == Op.MULTIPLY:
                term.crossed += distinct(&usages[operands(instructions, slot)[1 - k]].columns)
            if candidate:
                merge(&term.neighbours, &usage.columns)


cdef bint reads_wide_sum(InstructionList instructions) except -1:
    """Whether anything reads a wide sum: a quick test, which most large sparse models fail."""
    cdef Arena arena = Arena()
    cdef char* widths = <char*> arena.take(instructions.size, 1)  # at most MIN_SUM_WIDTH
    cdef int k, slot, term
    for slot in range(instructions.size):
        widths[slot] = slot < instructions.variable_count
        for k in range(partial_count(&instructions.code[slot])):
            term = operands(instructions, slot)[k]
            if widths[term] == MIN_SUM_WIDTH and instructions.code[term].op == Op.LINEAR:
                return True
            widths[slot] = min(widths[slot] + widths[term], <int> MIN_SUM_WIDTH)
    return False


cdef IntList sums_worth_lifting(InstructionList instructions):
    """The slots, in increasing order, of the sums that are better made auxiliary variables.

    A sum of k variables puts k entries in every Jacobian row that it reaches, and k²/2 in the Hessian if
    it feeds a nonlinear operation; lifted, it costs k entries once. But sums over the same variables, such
    as the residuals of a dense regression, fill the same entries, and lifting them would save nothing.
    The exact patterns may be too large to form, so all counts are estimates made in linear time.
    """
    cdef IntList sums = IntList()
    if instructions.variable_count <= MIN_VARIABLES or not reads_wide_sum(instructions):
        return sums
    cdef Arena arena = Arena()
    cdef Usage* usages = <Usage*> arena.take(instructions.size, sizeof(Usage))
    cdef Usage* usage
    cdef Usage* term
    cdef int k, slot
    cdef double total, width, unshared, block
    trace_variables(instructions, usages)
    trace_readers(instructions, usages)
    for slot in range(instructions.first_varying, instructions.size):
        usage, total, unshared, block = &usages[slot], 0, 0, 0
        for k in range(partial_count(&instructions.code[slot])):
            term = &usages[operands(instructions, slot)[k]]
            total += term.width
            usage.filled = max(usage.filled, term.filled)
            if term.neighbours.count:
                unshared += term.width * distinct(&term.neighbours) / term.neighbours.count
                block = max(block, distinct(&term.neighbours))
        usage.width = width = min(total, distinct(&usage.columns))
        if not is_candidate(instructions.code[slot].op, usage, width) or width <= 2 * usage.filled:
            continue
        if fill_per_variable(usage, width) * unshared >= MIN_SAVING * total:
            sums.push(slot)
            usage.width, usage.filled = 1, 0
        elif 2 * unshared < total:
            usage.filled = block
    return sums
