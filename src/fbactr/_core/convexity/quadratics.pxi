"""Gathers the products and squares of affine forms that a node adds up."""

cimport cython
from libc.stdlib cimport free

from fbactr._core.base cimport Arena, IntList, reserve, sort_ints
from fbactr._core.graph cimport Op
from fbactr._core.intervals cimport STRAIGHT

# Longer forms would fill the matrix, so their square or product is judged as a term on its own.
cdef int LONGEST_SQUARED = 32, LONGEST_MULTIPLIED = 500
# Gathering stops after this many steps, and so many more for each edge of the graph.
cdef double STEPS = 3e7, STEPS_PER_EDGE = 20, STEPS_PER_STORED = 10


cdef struct Term:
    int node
    Coefficient coefficient


cdef struct Quadratic:
    # A node, written as products of affine forms plus other terms.
    int node
    ProductMatrix matrix
    Term* others
    int other_count
    bint homogeneous  # no affine form has a constant term
    bint has_factors  # the matrix depends on other inputs
    bint settled  # knowing the other inputs would not improve ``proved``
    int proved  # the definiteness of the matrix whatever the other inputs
    Quadratic* next  # in order of node


cdef bint is_product(CurvedPart part, int node) noexcept:
    """Whether the node is a square or a product of affine forms."""
    cdef int op = part.graph.nodes[node].op
    return (
        (op == Op.SQUARE or op == Op.MULTIPLY)
        and degree_of(part, argument(part, node, 0)) == AFFINE
        and degree_of(part, argument(part, node, op == Op.MULTIPLY)) == AFFINE
    )


@cython.final
@cython.internal
cdef class Gatherer:
    cdef CurvedPart part
    cdef Arena arena, scratch
    cdef double steps_left
    cdef IntList sums, leaves, variables
    cdef Coefficient* coefficients  # by node
    cdef char* reached
    cdef int* numbers  # by node: one more than the variable's index in the matrix
    cdef SideEntry* entries
    cdef int entry_capacity

    def __cinit__(self, CurvedPart part, Arena arena):
        self.part, self.arena, self.scratch = part, arena, Arena()
        self.steps_left = STEPS + STEPS_PER_EDGE * part.graph.arguments.size
        self.sums, self.leaves, self.variables = IntList(), IntList(), IntList()
        self.coefficients = <Coefficient*> self.scratch.take(part.graph.size, sizeof(Coefficient))
        self.reached = <char*> self.scratch.take(part.graph.size, 1)
        self.numbers = self.scratch.ints(part.graph.size)

    def __dealloc__(self):
        free(self.entries)

    cdef Coefficient product(self, Coefficient a, double number, int factor) except *:
        if a.factor != NODE_OF_ONE and factor != NODE_OF_ONE:
            self.steps_left -= STEPS_PER_STORED
            a.factor = self.part.fixed_pair(Op.MULTIPLY, a.factor, 1, factor, 1)
        elif factor != NODE_OF_ONE:
            a.factor = factor
        a.weight *= number
        return a

    cdef int add(self, int node, Coefficient more) except -1:
        cdef Coefficient* total = &self.coefficients[node]
        if total.weight == 0 or total.factor == more.factor:
            total[0] = Coefficient(total.weight + more.weight, more.factor)
        else:
            self.steps_left -= STEPS_PER_STORED
            total[0] = Coefficient(
                1, self.part.fixed_pair(Op.LINEAR, total.factor, total.weight, more.factor, more.weight)
            )
        return 0

    cdef int reach(self, int node, int degree) except -1:
        self.steps_left -= 1
        if self.reached[node]:
            return 0
        self.reached[node], self.coefficients[node] = True, Coefficient(0, NODE_OF_ONE)
        if degree_of(self.part, node) == degree and is_sum(self.part, node):
            return self.sums.push(node)
        return self.leaves.push(node)

    cdef int expand(self, int root, Coefficient scale) except -1:
        """Write scale·root as a sum over ``leaves``, opening the sums that are of the root's degree."""
        cdef CurvedPart part = self.part
        cdef int k, node, i = 0, degree = degree_of(part, root)
        cdef Coefficient outer
        self.sums.size = self.leaves.size = 0
        self.reach(root, degree)
        while i < self.sums.size:
            node = self.sums.data[i]
            for k in range(part.graph.nodes[node].op == Op.MULTIPLY, part.graph.nodes[node].count):
                self.reach(argument(part, node, k), degree)
            if part.graph.nodes[node].number != 0:
                self.reach(NODE_OF_ONE, degree)
            i += 1
        sort_ints(self.sums.data, self.sums.size)
        self.coefficients[root] = scale
        for i in range(self.sums.size - 1, -1, -1):
            node = self.sums.data[i]
            outer, self.reached[node] = self.coefficients[node], False
            if part.graph.nodes[node].op == Op.MULTIPLY:
                self.add(argument(part, node, 1), self.product(outer, 1, argument(part, node, 0)))
                continue
            for k in range(part.graph.nodes[node].count):
                self.add(argument(part, node, k), self.product(outer, weight(part, node, k), NODE_OF_ONE))
            if part.graph.nodes[node].number != 0:
                self.add(NODE_OF_ONE, self.product(outer, part.graph.nodes[node].number, NODE_OF_ONE))
        for i in range(self.leaves.size):
            self.reached[self.leaves.data[i]] = False
        return 0

    cdef int add_side(self, Quadratic* quadratic, int form, Coefficient scale) except -1:
        """Append the gradient of scale·form, with nodes for variables, and return its length."""
        cdef ProductMatrix* matrix = &quadratic.matrix
        cdef SideEntry* entry
        cdef int i, node, start = matrix.entry_count
        self.expand(form, scale)
        cdef long long wanted = <long long> start + self.leaves.size
        reserve(<void**> &self.entries, &self.entry_capacity, wanted, sizeof(SideEntry))
        for i in range(self.leaves.size):
            node = self.leaves.data[i]
            if degree_of(self.part, node) == FIXED:
                quadratic.homogeneous = False
            else:
                entry = &self.entries[matrix.entry_count]
                entry.side, entry.variable = matrix.side_count, node
                entry.coefficient = self.coefficients[node]
                matrix.entry_count += 1
        matrix.side_count += 1
        return matrix.entry_count - start

    cdef bint add_product(self, Quadratic* quadratic, Term term) except -1:
        """Put a term into the matrix, if it belongs there and can be afforded."""
        if self.steps_left < 0 or not is_product(self.part, term.node):
            return False
        cdef bint square = self.part.graph.nodes[term.node].op == Op.SQUARE
        cdef Quadratic before = quadratic[0]
        cdef double left = self.add_side(quadratic, argument(self.part, term.node, 0), term.coefficient)
        cdef double right = self.add_side(
            quadratic, argument(self.part, term.node, not square), Coefficient(1, NODE_OF_ONE)
        )
        cdef double steps = left * right + STEPS_PER_STORED * (left + right)
        if min(left, right) > (LONGEST_SQUARED if square else LONGEST_MULTIPLIED) or steps > self.steps_left:
            quadratic[0] = before
            return False
        self.steps_left -= steps
        return True

    cdef int finish_matrix(self, Quadratic* quadratic) except -1:
        cdef ProductMatrix* matrix = &quadratic.matrix
        cdef int k, node
        matrix.entries = <SideEntry*> self.arena.take(matrix.entry_count, sizeof(SideEntry))
        self.variables.size = 0
        for k in range(matrix.entry_count):
            node = self.entries[k].variable
            if not self.numbers[node]:
                self.variables.push(node)
                self.numbers[node] = self.variables.size
            matrix.entries[k] = self.entries[k]
            matrix.entries[k].variable = self.numbers[node] - 1
            quadratic.has_factors |= self.entries[k].coefficient.factor != NODE_OF_ONE
        matrix.size = self.variables.size
        for k in range(matrix.size):
            self.numbers[self.variables.data[k]] = 0
        return arrange(matrix, self.arena)

    cdef Quadratic* gather(self, int node) except NULL:
        cdef Quadratic* quadratic = <Quadratic*> self.arena.take(1, sizeof(Quadratic))
        self.expand(node, Coefficient(1, NODE_OF_ONE))
        cdef int i, count = self.leaves.size
        cdef Term* terms = <Term*> self.arena.take(count, sizeof(Term))
        self.steps_left -= STEPS_PER_STORED * count
        for i in range(count):
            terms[i].node, terms[i].coefficient = self.leaves.data[i], self.coefficients[self.leaves.data[i]]
        quadratic.node, quadratic.others, quadratic.homogeneous = node, terms, True
        for i in range(count):
            if not self.add_product(quadratic, terms[i]):
                terms[quadratic.other_count] = terms[i]
                quadratic.other_count += 1
        self.finish_matrix(quadratic)
        return quadratic


cdef int find_quadratics(CurvedPart part, const Fact* facts, Arena arena, Quadratic** first) except -1:
    """List the outermost sums that hold products and whose curvature is not among the ``facts``."""
    cdef Gatherer gatherer = Gatherer(part, arena)
    cdef int node, k, size = part.graph.size
    cdef char* has_products = <char*> gatherer.scratch.take(size, 1)
    cdef char* outermost = <char*> gatherer.scratch.take(size, 1)
    for k in range(part.roots.size):
        outermost[part.roots.data[k]] = True
    for node in range(size):
        if degree_of(part, node) == CURVED:
            has_products[node] = is_product(part, node)
            for k in range(part.graph.nodes[node].count):
                if is_sum(part, node):
                    has_products[node] |= has_products[argument(part, node, k)]
                else:
                    outermost[argument(part, node, k)] = True
    for node in range(size):
        if outermost[node] and has_products[node] and not facts[node].shape & STRAIGHT:
            if gatherer.steps_left > 0:
                first[0] = gatherer.gather(node)
                first = &first[0].next
    return 0
