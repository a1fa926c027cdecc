"""Builds the scalar expression graph, and finds the subgraph that some nodes depend on.

A node is an integer, larger than those of its arguments, so every pass is a plain loop. A sum of any length
is one ``LINEAR`` node, so a matrix product costs its nonzeros.

Common subexpressions share a node, by hash consing. A node is looked up in a chain kept by its newest
argument, which is nearby in memory. A constant keeps none, since a whole array may share it, as an exponent.
Only constants and the overflow of a full chain go to a hash table.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, floor
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from fbactr._core.base cimport (
    Arena, DoubleList, IntList, as_doubles, as_ints, doubles_of, ints_of, is_array, new_ints, reserve,
    size_of, sort_ints,
)
# Uses operations: CONSTANT, EXTERNAL, FISCHER_BURMEISTER, INPUT, LINEAR, MULTIPLY, Op, POWER, RECIPROCAL,
#   SIGN, SQRT, SQUARE, value_of

cdef int MAX_CHAIN = 8  # nodes chained to one argument
cdef int NO_NODE = -2  # since -1 signals an exception


cdef inline unsigned long long mix(unsigned long long digest, int node, double number) noexcept:
    cdef unsigned long long bits = 0
    memcpy(&bits, &number, sizeof(double))
    digest = (digest ^ bits ^ (bits >> 32)) * 0x9E3779B97F4A7C15ULL + <unsigned int> node
    return (digest ^ (digest >> 29)) * 0xBF58476D1CE4E5B9ULL


@cython.final
cdef class Graph:
    """An append-only expression DAG. A method that takes nodes takes one integer or a flat array of them."""

    def __cinit__(self):
        self.arguments, self.weights, self.chain_heads = IntList(), DoubleList(), IntList()
        self.externals, self.external_index = [], {}
        self.grow_table()

    def __dealloc__(self):
        free(self.nodes)
        free(self.table)

    @property
    def edge_count(self):
        """The number of arguments of all the nodes."""
        return self.arguments.size

    cdef int grow_table(self) except -1:
        cdef unsigned int i, slot, size = max(64U, 4 * self.table_size)
        cdef Bucket* table = <Bucket*> calloc(size, sizeof(Bucket)) if self.table_size < 1U << 30 else NULL
        if table == NULL:
            raise MemoryError(f"could not index an expression graph of {self.size} nodes")
        for i in range(self.table_size):
            if self.table[i].node:
                slot = self.table[i].digest & (size - 1)
                while table[slot].node:
                    slot = (slot + 1) & (size - 1)
                table[slot] = self.table[i]
        free(self.table)
        self.table, self.table_size = table, size
        return 0

    cdef int push_argument(self, int node, double weight) except -1:
        self.arguments.push(node)
        return self.weights.push(weight)

    cdef int add_node(self, int op, double number) except -1:
        if self.size == self.capacity:
            reserve(<void**> &self.nodes, &self.capacity, self.size + 1, sizeof(Node))
        self.chain_heads.push(0)
        self.nodes[self.size] = Node(op, self.pending, self.arguments.size - self.pending, 0, number)
        self.pending = self.arguments.size
        self.size += 1
        return self.size - 1

    cdef int intern(self, int op, double number) except -1:
        """The node of ``op`` on the arguments pushed since the last node, new or found."""
        cdef int i, node, latest = -1, chain_length = 0
        for i in range(self.pending, self.arguments.size):
            node = self.arguments.data[i]
            if node > latest and (op == LINEAR or self.nodes[node].op != CONSTANT):  # sums absorb constants
                latest = node
        node = self.chain_heads.data[latest] - 1 if latest >= 0 else -1
        while node >= 0:
            if matches_pending(self, node, op, number):
                return node
            node, chain_length = self.nodes[node].next - 1, chain_length + 1
        if latest < 0 or chain_length == MAX_CHAIN:
            return self.intern_in_table(op, number)
        node = self.add_node(op, number)
        self.nodes[node].next, self.chain_heads.data[latest] = self.chain_heads.data[latest], node + 1
        return node

    cdef int intern_in_table(self, int op, double number) except -1:
        cdef unsigned long long state = mix(0, op, number)
        cdef int i, node
        if 2 * self.table_count >= self.table_size:
            self.grow_table()
        for i in range(self.pending, self.arguments.size):
            state = mix(state, self.arguments.data[i], self.weights.data[i])
        cdef unsigned int digest = state >> 32, slot = digest & (self.table_size - 1)
        while self.table[slot].node:
            node = self.table[slot].node - 1
            if self.table[slot].digest == digest and matches_pending(self, node, op, number):
                return node
            slot = (slot + 1) & (self.table_size - 1)
        self.table[slot] = Bucket(self.add_node(op, number) + 1, digest)
        self.table_count += 1
        return self.size - 1

    cdef int check(self, int node) except -1:
        if not 0 <= node < self.size:
            self.arguments.size = self.weights.size = self.pending
            raise IndexError(f"node {node} is not in the graph")
        return node

    cpdef int constant(self, double value) except -1:
        """The node of a number."""
        return self.intern(CONSTANT, value + 0.0)

    cdef int add_term(self, double weight, int node) except -1:
        """Add to the sum under construction; build no other node before ``finish_sum``."""
        cdef Node* term = &self.nodes[node]
        if weight == 0:
            return 0
        if term.op == CONSTANT or term.op == LINEAR and term.count == 1:
            self.pending_offset += weight * term.number
            self.pending_norm += fabs(weight * term.number)
            if term.op == CONSTANT:
                return 0
            weight, node = weight * self.weights.data[term.start], self.arguments.data[term.start]
        if self.arguments.size == self.pending + 1 and self.arguments.data[self.pending] == node:
            weight += self.weights.data[self.pending]
            self.arguments.size = self.weights.size = self.pending
        return self.push_argument(node, weight) if weight != 0 else 0

    cdef int finish_sum(self, double offset) except -1:
        """The node of the terms added, plus ``offset``.

        With ``cancels_offsets``, an offset that is only rounding becomes 0. Any other gets a node of its own,
        through which it reaches the sums that use this one, and can cancel there.
        """
        cdef int count = self.arguments.size - self.pending
        cdef double rounding = DBL_EPSILON * (self.pending_norm + fabs(offset))
        offset, self.pending_offset, self.pending_norm = offset + self.pending_offset + 0.0, 0, 0
        if self.cancels_offsets and fabs(offset) <= rounding and offset != floor(offset):
            offset = 0
        if self.cancels_offsets and count > 1 and offset != 0:
            return self.scaled(1, self.intern(LINEAR, 0), offset)
        if count == 0:
            return self.constant(offset)
        if count == 1 and offset == 0 and self.weights.data[self.pending] == 1:
            self.arguments.size = self.weights.size = self.pending
            return self.arguments.data[self.pending]
        return self.intern(LINEAR, offset)

    cdef int scaled(self, double weight, int node, double offset) except -1:
        self.add_term(weight, node)
        return self.finish_sum(offset)

    cdef int multiply(self, int a, int b) except -1:
        """a·b, with constant factors moved outside so that (2y)·y is seen to be a square."""
        cdef double factor = 1
        cdef Node left = self.nodes[a], right = self.nodes[b]
        if left.op == CONSTANT:
            return self.scaled(left.number, b, 0)
        if right.op == CONSTANT:
            return self.scaled(right.number, a, 0)
        if left.op == LINEAR and left.count == 1 and left.number == 0:
            factor, a = self.weights.data[left.start], self.arguments.data[left.start]
        if right.op == LINEAR and right.count == 1 and right.number == 0:
            factor, b = factor * self.weights.data[right.start], self.arguments.data[right.start]
        self.push_argument(min(a, b), 1)
        if a != b:
            self.push_argument(max(a, b), 1)
        return self.scaled(factor, self.intern(SQUARE if a == b else MULTIPLY, 0), 0)

    cdef int operate(self, int op, int a, int b) except -1:
        """A binary operation, or a unary one with ``b`` equal to ``a``."""
        cdef double exponent = self.nodes[b].number
        if op == MULTIPLY or op == SQUARE:
            return self.multiply(a, b)
        if self.nodes[a].op == CONSTANT and self.nodes[b].op == CONSTANT:
            return self.constant(value_of(op, self.nodes[a].number, self.nodes[b].number))
        if op == POWER and self.nodes[b].op == CONSTANT:
            if exponent == 0 or exponent == 1:
                return a if exponent == 1 else self.constant(1)
            if exponent == 2 or exponent == 0.5 or exponent == -1:
                return self.operate(SQUARE if exponent == 2 else SQRT if exponent > 0 else RECIPROCAL, a, a)
        if op == Op.LOG and self.nodes[a].op == Op.EXP:
            return arguments_of(self, a)[0]
        cdef int simpler = simplified_entropy(self, op, a, b) if op in (Op.REL_ENTR, Op.XLOGY) else NO_NODE
        if simpler >= 0:
            return simpler
        self.push_argument(a, 1)
        if op < SQUARE:
            self.push_argument(b, 1)
        return self.intern(op, 0)

    cdef int combine(self, int op, const int* arguments, int count, double number) except -1:
        """An ``EXTERNAL`` or ``FISCHER_BURMEISTER`` node, or a ``LINEAR`` one in which nothing cancels."""
        cdef int i
        for i in range(count):
            self.push_argument(self.check(arguments[i]), 1)
        return self.intern(op, number)

    cdef int register(self, object function) except -1:
        if function not in self.external_index:
            self.external_index[function] = len(self.externals)
            self.externals.append(function)
        return self.external_index[function]

    def constants(self, values):
        """The nodes of an array of numbers, flattened."""
        cdef object numbers = as_doubles(values), nodes = new_ints(NULL, size_of(numbers))
        cdef int i
        for i in range(size_of(numbers)):
            ints_of(nodes)[i] = self.constant(doubles_of(numbers)[i])
        return nodes

    def inputs(self, int count):
        """The nodes of ``count`` new inputs, which take the next indices in an input vector."""
        cdef object nodes = new_ints(NULL, count)
        cdef int i
        for i in range(count):
            ints_of(nodes)[i] = self.add_node(INPUT, self.input_count)
            self.input_count += 1
        return nodes

    def input_indices(self, inputs):
        """The index in an input vector of each of the input nodes."""
        cdef object nodes = as_ints(inputs), indices = new_ints(NULL, size_of(nodes))
        cdef int i
        for i in range(size_of(nodes)):
            ints_of(indices)[i] = <int> self.nodes[self.check(ints_of(nodes)[i])].number
        return indices

    def operation(self, int node):
        """A node's ``Op`` and its arguments."""
        return Op(self.nodes[self.check(node)].op), new_ints(arguments_of(self, node), self.nodes[node].count)

    def apply(self, int op, a, b=None):
        """A unary or binary operation, elementwise."""
        if not MULTIPLY <= op <= SIGN or (b is None) != (op >= SQUARE):
            raise ValueError(f"operation {op} does not take these arguments")
        return elementwise(self, op, a, a if b is None else b, 0, 0, 0)

    def add(self, a, double weight_a, b, double weight_b, double offset=0):
        """``weight_a * a + weight_b * b + offset``, elementwise."""
        return elementwise(self, LINEAR, a, b, weight_a, weight_b, offset)

    def sums(self, starts, terms, weights=None):
        """For each i, the sum of ``weights[k] * terms[k]`` over ``starts[i] <= k < starts[i + 1]``."""
        cdef object bounds = as_ints(starts), nodes = as_ints(terms)
        cdef object factors = None if weights is None else as_doubles(weights)
        cdef int i, k, count = size_of(bounds) - 1, length = size_of(nodes)
        cdef const int* start = ints_of(bounds)
        cdef const int* term = ints_of(nodes)
        cdef object totals = new_ints(NULL, count)
        if factors is not None and size_of(factors) != length:
            raise ValueError("terms and weights differ in length")
        cdef const double* factor = NULL if factors is None else doubles_of(factors)
        for i in range(count):
            if not 0 <= start[i] <= start[i + 1] <= length:
                raise ValueError("starts must rise within the terms")
            for k in range(start[i], start[i + 1]):
                self.add_term(1 if factor == NULL else factor[k], self.check(term[k]))
            ints_of(totals)[i] = self.finish_sum(0)
        return totals

    def accumulate(self, int op, terms, int length):
        """Running sums (``LINEAR``), or results of a binary operation, in slices of ``length`` terms."""
        cdef object nodes = as_ints(terms), totals = new_ints(NULL, size_of(nodes))
        cdef int* total = ints_of(totals)
        cdef int i
        if length < 1 or op != LINEAR and not MULTIPLY <= op < SQUARE:
            raise ValueError(f"operation {op} cannot be accumulated over {length} terms")
        for i in range(size_of(nodes)):
            total[i] = self.check(ints_of(nodes)[i])
            if i % length:
                total[i] = join(self, op, total[i - 1], total[i], 1, 1, 0)
        return totals

    def external(self, function, arguments):
        """The node of a scalar ``ExternalFunction`` of the arguments."""
        cdef object nodes = as_ints(arguments)
        return self.combine(EXTERNAL, ints_of(nodes), size_of(nodes), self.register(function))

    def fischer_burmeister(self, arguments):
        """One node for each row (a, b, weight of a, weight of b, smoothing) of ``arguments``."""
        cdef object rows = as_ints(arguments), nodes = new_ints(NULL, size_of(rows) // 5)
        cdef int i
        for i in range(size_of(nodes)):
            ints_of(nodes)[i] = self.combine(FISCHER_BURMEISTER, ints_of(rows) + 5 * i, 5, 0)
        return nodes


cdef int simplified_entropy(Graph graph, int op, int a, int b) except -1:
    """``REL_ENTR`` or ``XLOGY`` in simpler terms, where a plain logarithm is safe; else ``NO_NODE``."""
    cdef Node left = graph.nodes[a], right = graph.nodes[b]
    cdef bint has_logarithm = right.op == Op.EXP or left.op == CONSTANT and left.number > 0
    cdef int product
    if op == Op.XLOGY:
        if has_logarithm or left.op == CONSTANT or right.op == CONSTANT and right.number > 0:
            return graph.multiply(a, graph.operate(Op.LOG, b, b))
        return graph.operate(Op.REL_ENTR, a, graph.constant(1)) if a == b else NO_NODE
    if not has_logarithm:
        return NO_NODE
    product = graph.operate(Op.XLOGY, a, b)
    return join(graph, LINEAR, graph.operate(Op.REL_ENTR, a, graph.constant(1)), product, 1, -1, 0)


cdef inline bint matches_pending(Graph graph, int node, int op, double number) noexcept:
    """Whether the node is the one under construction. If so, the pushed arguments are dropped."""
    cdef const Node* other = &graph.nodes[node]
    cdef const int* arguments = graph.arguments.data
    cdef const double* weights = graph.weights.data
    cdef int k, own = other.start, start = graph.pending, count = graph.arguments.size - graph.pending
    if other.op != op or other.count != count or other.number != number:
        return False
    for k in range(count):
        if arguments[own + k] != arguments[start + k] or weights[own + k] != weights[start + k]:
            return False
    graph.arguments.size = graph.weights.size = start
    return True


cdef inline int join(
    Graph graph, int op, int a, int b, double weight_a, double weight_b, double offset
) except -1:
    graph.check(a)
    graph.check(b)
    if op != LINEAR:
        return graph.operate(op, a, b)
    graph.add_term(weight_a, a)
    graph.add_term(weight_b, b)
    return graph.finish_sum(offset)


cdef object elementwise(Graph graph, int op, a, b, double weight_a, double weight_b, double offset):
    if not is_array(a) and not is_array(b):
        return join(graph, op, a, b, weight_a, weight_b, offset)
    cdef object left = as_ints(a), right = as_ints(b)
    cdef int i, left_step = size_of(left) != 1, right_step = size_of(right) != 1
    if left_step and right_step and size_of(left) != size_of(right):
        raise ValueError("node arrays differ in length")
    cdef object nodes = new_ints(NULL, size_of(left if left_step else right))
    cdef const int* lefts = ints_of(left)
    cdef const int* rights = ints_of(right)
    cdef int* results = ints_of(nodes)
    for i in range(size_of(nodes)):
        results[i] = join(graph, op, lefts[i * left_step], rights[i * right_step], weight_a, weight_b, offset)
    return nodes


@cython.final
cdef class Subgraph:
    """The variables, the roots, and every node that the roots depend on."""

    def __cinit__(self, Graph graph not None, roots, variables):
        cdef int i, k, node
        roots, variables = as_ints(roots), as_ints(variables)
        self.arena = Arena()
        self.index = self.arena.ints(graph.size)
        self.gather(graph, roots, variables)
        self.column = self.arena.ints(self.size)
        self.varies = <char*> self.arena.take(self.size, 1)
        for i in range(self.size):
            self.index[self.nodes[i]] = i
        for i in range(size_of(variables)):
            node = ints_of(variables)[i]
            if graph.nodes[node].op != Op.INPUT or self.column[self.index[node]]:
                raise ValueError(f"variables must be distinct inputs, and node {node} is not")
            self.column[self.index[node]] = i + 1
            self.varies[self.index[node]] = True
        for i in range(self.size):
            node = self.nodes[i]
            for k in range(graph.nodes[node].count):
                if self.varies[self.index[arguments_of(graph, node)[k]]]:
                    self.varies[i] = True
                    break

    cdef int gather(self, Graph graph, object roots, object variables) except -1:
        cdef IntList found = IntList()
        cdef const int* nodes
        cdef int i, node, visited = 0
        for seeds in (variables, roots):
            nodes = ints_of(seeds)
            for i in range(size_of(seeds)):
                visit(graph.check(nodes[i]), self.index, found)
        while visited < found.size:
            node = found.data[visited]
            for i in range(graph.nodes[node].count):
                visit(arguments_of(graph, node)[i], self.index, found)
            visited += 1
        self.nodes = self.arena.ints(found.size)
        if found.size < graph.size // 64:
            sort_ints(found.data, found.size)
            for i in range(found.size):
                self.nodes[i] = found.data[i]
            self.size = found.size
            return 0
        for node in range(graph.size):
            if self.index[node]:
                self.nodes[self.size] = node
                self.size += 1
        return 0


cdef inline int visit(int node, int* seen, IntList found) except -1:
    if seen[node]:
        return 0
    seen[node] = True
    return found.push(node)
