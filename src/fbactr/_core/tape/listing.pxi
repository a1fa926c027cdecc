"""A straight-line copy of the part of a graph that some outputs need, with nested sums merged."""

cimport cython

from fbactr._core.base cimport Arena, DoubleList, IntList, as_ints, ints_of, size_of
from fbactr._core.graph cimport Graph, Node, Op, Subgraph, arguments_of, weights_of

cdef enum:
    UNCLAIMED = 0
    OWNERLESS = -1
    SHORTEST_RUN = 16


cdef struct Membership:
    # A sum that is reached only through one other sum is merged into that one, its owner. This takes
    # linear time, and never adds terms.
    int owner  # an index in the subgraph, which is positive because it is above this one
    int first, next  # an owner's members in rising order, ending with itself
    double weight  # within the owner
    int slot
    int position  # where it last appeared among the listing's arguments, counted from 1


cdef Membership* find_owners(Graph graph, Subgraph part, const int* outputs, int count) except NULL:
    cdef Membership* members = <Membership*> part.arena.take(part.size, sizeof(Membership))
    cdef Membership* member
    cdef Membership* term
    cdef int i, k, node, claim
    for i in range(count):
        members[part.index[outputs[i]]].owner = OWNERLESS
    for i in range(part.size - 1, -1, -1):
        node, member = part.nodes[i], &members[i]
        if graph.nodes[node].op != Op.LINEAR or member.owner == OWNERLESS or (
            part.varies[i] != part.varies[member.owner]
        ):
            member.owner, member.weight = i, 1
        member.next = members[member.owner].first
        members[member.owner].first = i
        claim = member.owner if graph.nodes[node].op == Op.LINEAR else OWNERLESS
        for k in range(graph.nodes[node].count):
            term = &members[part.index[arguments_of(graph, node)[k]]]
            term.owner = claim if term.owner == UNCLAIMED or term.owner == claim else OWNERLESS
            term.weight += member.weight * weights_of(graph, node)[k]
    return members


cdef double write_sum(InstructionList instructions, Graph graph, Subgraph part, Membership* members, int owner) except? -1:
    """Append the terms of a merged sum, each once, and return its offset."""
    cdef int k, index, node, start = instructions.arguments.size, i = members[owner].first
    cdef double weight, offset = 0
    while True:
        node = part.nodes[i]
        offset += members[i].weight * graph.nodes[node].number
        for k in range(graph.nodes[node].count):
            index = part.index[arguments_of(graph, node)[k]]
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


cdef int lead_with_run(int count, int* slots, double* weights) noexcept:
    """Return the run's length, or 0 if it is short."""
    cdef int k, first = 0, best = 0, length = 0
    for k in range(1, count + 1):
        if k == count or abs(slots[k] - slots[k - 1]) != 1:  # no slot comes twice, so a run never turns
            if k - first > length:
                best, length = first, k - first
            first = k
    if length < SHORTEST_RUN:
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
    """One instruction for each slot, reading only earlier slots."""

    def __cinit__(self, Graph graph not None, outputs, variables):
        cdef object roots = as_ints(outputs), inputs = as_ints(variables)
        self.arena, self.externals = Arena(), list(graph.externals)
        self.arguments, self.weights, self.definitions = IntList(), DoubleList(), IntList()
        self.variable_count, self.output_count = size_of(inputs), size_of(roots)
        self.write(graph, Subgraph(graph, roots, inputs), ints_of(roots))

    cdef int write(self, Graph graph, Subgraph part, const int* outputs) except -1:
        cdef Membership* members = find_owners(graph, part, outputs, self.output_count)
        cdef int i, k, start, varying
        cdef Node node
        self.size = self.variable_count
        for varying in range(2):
            self.first_varying = self.size
            for i in range(part.size):
                if part.column[i]:
                    members[i].slot = part.column[i] - 1
                elif part.varies[i] == varying and members[i].owner == i:
                    members[i].slot = self.size
                    self.size += 1
        self.code = <Instruction*> self.arena.take(self.size, sizeof(Instruction))
        for i in range(part.size):
            if part.column[i] or members[i].owner != i:
                continue
            node, start = graph.nodes[part.nodes[i]], self.arguments.size
            if node.op == Op.LINEAR:
                node.number = write_sum(self, graph, part, members, i)
            else:
                for k in range(node.count):
                    push(self, members[part.index[arguments_of(graph, part.nodes[i])[k]]].slot, 1)
            node.count = self.arguments.size - start
            self.code[members[i].slot] = Instruction(node.op, start, node.count, 0, node.number)
        self.outputs = self.arena.ints(self.output_count)
        for i in range(self.output_count):
            self.outputs[i] = members[part.index[outputs[i]]].slot
        return 0

    cdef void find_adjacent_terms(self) noexcept:
        """Lead each long sum with its longest run of rising adjacent slots, which BLAS can add up."""
        cdef int slot
        for slot in range(self.first_varying, self.size):
            if self.code[slot].op == Op.LINEAR and self.code[slot].count >= SHORTEST_RUN:
                self.code[slot].slopes = lead_with_run(
                    self.code[slot].count, self.arguments.data + self.code[slot].start,
                    self.weights.data + self.code[slot].start,
                )

    cdef int lift(self, IntList sums) except -1:
        """Give each of these rising slots' readers a new variable w instead, and add the output sum − w."""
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


cdef inline int sloped_count(const Instruction* step) noexcept nogil:
    """How many of the leading arguments have a derivative."""
    return 2 if step.op == Op.FISCHER_BURMEISTER else 0 if step.op == Op.SIGN else step.count


cdef inline bint is_quadratic(int op) noexcept nogil:
    return op == Op.MULTIPLY or op == Op.SQUARE


cdef inline bint bends(int op) noexcept nogil:
    """Whether the operation has second derivatives."""
    return op != Op.LINEAR and op != Op.ABS and op != Op.SIGN and op != Op.MAXIMUM
