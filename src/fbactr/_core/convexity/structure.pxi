"""Finds the structure of functions: polynomial degrees, the nonlinear part, and fractional form."""

cimport cython

from fbactr._core.base cimport Arena, IntList, as_ints, ints_of, joined, new_ints, size_of
from fbactr._core.graph cimport Graph, Node, Op, Subgraph, arguments_of, weights_of

cdef int BEYOND_QUADRATIC = 3
cdef int NODE_OF_ONE = 0  # the first node of a nonlinear part is the constant 1

cdef enum:
    # How a node depends on the follower's variables.
    FIXED = 0
    FIRST_DEGREE = 1
    NONLINEAR = 2


cdef void find_degrees(Graph graph, int count, int first, int last, int most, int* degrees) noexcept:
    """Write the first nodes' degrees in the inputs ``first <= index < last``, capped at ``most``."""
    cdef int node
    for node in range(count):
        degrees[node] = node_degree(graph, node, first, last, most, degrees)


cdef inline int node_degree(Graph graph, int node, int first, int last, int most, int* degrees) noexcept:
    """The degree of one node, given those of its arguments."""
    cdef const Node* record = &graph.nodes[node]
    cdef const int* arguments = arguments_of(graph, node)
    cdef int k, highest = 0
    if record.op == Op.INPUT:
        return first <= record.number < last
    if record.op == Op.MULTIPLY or record.op == Op.SQUARE:
        return min(degrees[arguments[0]] + degrees[arguments[record.count - 1]], most)
    for k in range(record.count):
        highest = max(highest, degrees[arguments[k]])
    return highest if record.op == Op.LINEAR or highest == 0 else most


@cython.final
cdef class Degrees:
    """Polynomial degrees in the inputs ``first <= index < last``. Any function of the others is a constant.

    Given which of the first inputs are ``binary``, a product of linear factors counts as linear if one of
    them has only binaries. Such a product can be linearised exactly.
    """

    cdef Graph graph
    cdef Arena arena
    cdef int* degrees
    cdef char* has_others  # by node: unknowns that are not binary
    cdef int size

    def __cinit__(self, Graph graph not None, int last, binary=(), int first=0):
        self.graph, self.arena, self.size = graph, Arena(), graph.size
        self.degrees = self.arena.ints(graph.size)
        if len(binary):
            self.find_with_binaries(first, last, as_ints(binary))
        else:
            find_degrees(graph, graph.size, first, last, BEYOND_QUADRATIC, self.degrees)

    cdef int find_with_binaries(self, int first, int last, binary) except -1:
        cdef int node, k, index
        self.has_others = <char*> self.arena.take(self.size, 1)
        for node in range(self.size):
            self.degrees[node] = node_degree(self.graph, node, first, last, BEYOND_QUADRATIC, self.degrees)
            if self.graph.nodes[node].op == Op.INPUT and self.degrees[node]:
                index = <int> self.graph.nodes[node].number
                self.has_others[node] = not (index < size_of(binary) and ints_of(binary)[index])
            for k in range(self.graph.nodes[node].count):
                self.has_others[node] |= self.has_others[arguments_of(self.graph, node)[k]]
            if self.binary_factor(node) >= 0:
                self.degrees[node] = 1
        return 0

    cdef int binary_factor(self, int node) noexcept:
        """The position of a product's factor that has only binaries, if both are linear. Otherwise -1."""
        cdef const int* arguments = arguments_of(self.graph, node)
        cdef int last = self.graph.nodes[node].count - 1
        if self.has_others == NULL or self.graph.nodes[node].op not in (Op.MULTIPLY, Op.SQUARE):
            return -1
        if not self.degrees[arguments[0]] == self.degrees[arguments[last]] == 1:
            return -1
        if not self.has_others[arguments[0]]:
            return 0
        return -1 if self.has_others[arguments[last]] else last

    def binary_products(self, roots):
        """A row for each such product that the roots need: its node, its binary factor and its other one."""
        cdef Subgraph used = Subgraph(self.graph, roots, ())
        cdef IntList found = IntList()
        cdef int node, position
        for node in used.nodes[:used.size]:
            position = self.binary_factor(self.check(node))
            if position >= 0:
                found.push(node)
                found.push(arguments_of(self.graph, node)[position])
                found.push(arguments_of(self.graph, node)[self.graph.nodes[node].count - 1 - position])
        return new_ints(found.data, found.size).reshape(-1, 3)

    def of(self, nodes):
        """The degrees of some nodes, of which 3 stands for any above 2."""
        cdef object given = as_ints(nodes), found = new_ints(NULL, size_of(given))
        cdef int i
        for i in range(size_of(given)):
            ints_of(found)[i] = self.degrees[self.check(ints_of(given)[i])]
        return found

    def first_above(self, nodes, int degree):
        """The position of the first of the nodes whose degree is higher, or None."""
        cdef object given = as_ints(nodes)
        cdef int i
        for i in range(size_of(given)):
            if self.degrees[self.check(ints_of(given)[i])] > degree:
                return i
        return None

    def term_above(self, int node, int degree):
        """An innermost part of a node that has a higher degree, and its operation."""
        cdef int k = 0
        self.check(node)
        while k < self.graph.nodes[node].count:
            if self.degrees[arguments_of(self.graph, node)[k]] > degree:
                node, k = arguments_of(self.graph, node)[k], 0
            else:
                k += 1
        return node, self.graph.nodes[node].op

    cdef int check(self, int node) except -1:
        if not 0 <= node < self.size:
            raise IndexError(f"node {node} is not in the graph")
        return node


@cython.final
cdef class NonlinearPart:
    """A private copy of the objective and rows that are nonlinear in the inputs ``first <= index < last``."""

    cdef Graph graph
    cdef IntList degrees
    cdef IntList bases  # a node that varies is a function of its base alone, which may be itself
    cdef IntList roots  # the nonlinear functions
    cdef bint nonlinear_equality

    def __cinit__(self, Graph graph not None, int objective, rows, equalities, int first, int last):
        cdef object row_nodes = as_ints(rows), equal = as_ints(equalities)
        cdef int i, node, row_count = size_of(row_nodes)
        if size_of(equal) != row_count:
            raise ValueError("rows and equalities differ in length")
        cdef Subgraph used = Subgraph(graph, joined((objective, row_nodes)), ())
        cdef int* degrees = used.arena.ints(used.nodes[used.size - 1] + 1)
        cdef int* copies = used.arena.ints(used.nodes[used.size - 1] + 1)
        for node in used.nodes[:used.size]:
            degrees[node] = node_degree(graph, node, first, last, NONLINEAR, degrees)

        self.graph, self.degrees, self.bases, self.roots = Graph(), IntList(), IntList(), IntList()
        for i in range(row_count + 1):
            node = ints_of(row_nodes)[i] if i < row_count else objective
            if degrees[node] == NONLINEAR:
                self.nonlinear_equality |= i < row_count and ints_of(equal)[i]
                self.roots.push(node)
                copies[node] = True
        self.copy(graph, used, degrees, copies)
        for i in range(self.roots.size):
            self.roots.data[i] = copies[self.roots.data[i]]

    cdef int copy(self, Graph source, Subgraph used, const int* degrees, int* copies) except -1:
        """Copy the nodes marked in ``copies`` and all they use, and note there what they became."""
        cdef int i, node, k, swap
        cdef const int* arguments
        cdef const Node* record
        for i in range(used.size - 1, -1, -1):
            node = used.nodes[i]
            if copies[node]:
                for k in range(source.nodes[node].count):
                    copies[arguments_of(source, node)[k]] = True
        self.finish_node(Op.CONSTANT, 1, FIXED)
        for node in used.nodes[:used.size]:
            if copies[node]:
                record, arguments = &source.nodes[node], arguments_of(source, node)
                swap = record.op == Op.MULTIPLY and degrees[arguments[1]] == FIXED
                for k in range(record.count):
                    self.graph.push_argument(copies[arguments[k ^ swap]], weights_of(source, node)[k])
                copies[node] = self.finish_node(record.op, record.number, degrees[node])
        return 0

    cdef int finish_node(self, int op, double number, int degree) except -1:
        """Add a node on the arguments just pushed. An equal one is not looked for."""
        cdef int k, other, node = self.graph.add_node(op, number), base = node
        for k in range(self.graph.nodes[node].count):
            other = argument(self, node, k)
            if degree_of(self, other) != FIXED:
                if base != node and base != self.bases.data[other]:
                    base = node
                    break
                base = self.bases.data[other]
        self.degrees.push(degree)
        self.bases.push(base)
        return node

    cdef int fixed_binary(self, int op, int a, double weight_a, int b, double weight_b) except -1:
        """A new sum or product of two fixed nodes."""
        self.graph.push_argument(a, weight_a)
        self.graph.push_argument(b, weight_b)
        return self.finish_node(op, 0, FIXED)


cdef inline int argument(NonlinearPart part, int node, int index) noexcept nogil:
    return part.graph.arguments.data[part.graph.nodes[node].start + index]


cdef inline double weight(NonlinearPart part, int node, int index) noexcept nogil:
    return part.graph.weights.data[part.graph.nodes[node].start + index]


cdef inline int degree_of(NonlinearPart part, int node) noexcept nogil:
    return part.degrees.data[node]


cdef inline bint is_sum(NonlinearPart part, int node) noexcept nogil:
    """Whether the node is a sum, or a fixed factor (which comes first) times something."""
    cdef const Node* record = &part.graph.nodes[node]
    return record.op == Op.LINEAR or (
        record.op == Op.MULTIPLY and degree_of(part, argument(part, node, 0)) == FIXED
    )


def find_ratio(Graph graph not None, int objective, variables):
    """The nodes of N and D, if the objective is N / D plus what is free of the ``variables``; else None."""
    cdef Subgraph part = Subgraph(graph, [objective], variables)
    cdef int k, inner, other, node = objective, factor = graph.constant(1)
    cdef bint product = False  # of two parts that vary, of which one must be 1 / D
    while graph.nodes[node].op != Op.RECIPROCAL:
        inner = -1
        for k in range(graph.nodes[node].count):
            other = arguments_of(graph, node)[k]
            if not part.varies[part.index[other]]:
                continue
            if inner >= 0 and graph.nodes[node].op != Op.MULTIPLY:
                return None
            product = inner >= 0
            if inner < 0 or graph.nodes[other].op == Op.RECIPROCAL:
                inner = k
        if inner < 0 or graph.nodes[node].op not in (Op.LINEAR, Op.MULTIPLY):
            return None
        other = arguments_of(graph, node)[inner]
        if product and graph.nodes[other].op != Op.RECIPROCAL:
            return None
        if graph.nodes[node].op == Op.LINEAR:
            factor = graph.scaled(weights_of(graph, node)[inner], factor, 0)
        else:
            factor = graph.multiply(factor, arguments_of(graph, node)[1 - inner])
        node = other
    return as_ints([factor, arguments_of(graph, node)[0]])
