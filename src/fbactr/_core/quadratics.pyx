"""Gathers the products and squares of affine forms that a node adds up."""

cimport cython
from libc.stdlib cimport free

from fbactr._core.excerpt cimport AFFINE, CURVED, FIXED, ONE, Excerpt, argument, degree_of, is_sum, weight
from fbactr._core.graph cimport Op
from fbactr._core.memory cimport Arena, IntList, reserve, sort_ints
from fbactr._core.semidefinite cimport Coefficient, Entry, Products, arrange
from fbactr._core.shapes cimport STRAIGHT, Fact

# Longer forms would fill the matrix, so their square or product is judged as a term on its own.
cdef int LONGEST_SQUARED = 32, LONGEST_MULTIPLIED = 500
# Gathering stops after this many steps, and so many more for each edge of the graph.
cdef double STEPS = 3e7, STEPS_PER_EDGE = 20, STEPS_PER_STORED = 10


cdef bint is_product(Excerpt excerpt, int node) noexcept:
    """Whether the node is a square or a product of affine forms."""
    cdef int op = excerpt.graph.nodes[node].op
    return (
        (op == Op.SQUARE or op == Op.MULTIPLY)
        and degree_of(excerpt, argument(excerpt, node, 0)) == AFFINE
        and degree_of(excerpt, argument(excerpt, node, op == Op.MULTIPLY)) == AFFINE
    )


@cython.final
@cython.internal
cdef class Gatherer:
    cdef Excerpt excerpt
    cdef Arena arena, scratch
    cdef double steps_left
    cdef IntList sums, leaves, variables
    cdef Coefficient* coefficients  # by node
    cdef char* reached
    cdef int* numbers  # by node: one more than the variable's index in the matrix
    cdef Entry* entries
    cdef int entry_capacity

    def __cinit__(self, Excerpt excerpt, Arena arena):
        self.excerpt, self.arena, self.scratch = excerpt, arena, Arena()
        self.steps_left = STEPS + STEPS_PER_EDGE * excerpt.graph.arguments.size
        self.sums, self.leaves, self.variables = IntList(), IntList(), IntList()
        self.coefficients = <Coefficient*> self.scratch.take(excerpt.graph.size, sizeof(Coefficient))
        self.reached = <char*> self.scratch.take(excerpt.graph.size, 1)
        self.numbers = self.scratch.ints(excerpt.graph.size)

    def __dealloc__(self):
        free(self.entries)

    cdef Coefficient product(self, Coefficient a, double number, int factor) except *:
        if a.factor != ONE and factor != ONE:
            self.steps_left -= STEPS_PER_STORED
            a.factor = self.excerpt.fixed_pair(Op.MULTIPLY, a.factor, 1, factor, 1)
        elif factor != ONE:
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
                1, self.excerpt.fixed_pair(Op.LINEAR, total.factor, total.weight, more.factor, more.weight)
            )
        return 0

    cdef int reach(self, int node, int degree) except -1:
        self.steps_left -= 1
        if self.reached[node]:
            return 0
        self.reached[node], self.coefficients[node] = True, Coefficient(0, ONE)
        if degree_of(self.excerpt, node) == degree and is_sum(self.excerpt, node):
            return self.sums.push(node)
        return self.leaves.push(node)

    cdef int expand(self, int root, Coefficient scale) except -1:
        """Write scale·root as a sum over ``leaves``, opening the sums that are of the root's degree."""
        cdef Excerpt excerpt = self.excerpt
        cdef int k, node, i = 0, degree = degree_of(excerpt, root)
        cdef Coefficient outer
        self.sums.size = self.leaves.size = 0
        self.reach(root, degree)
        while i < self.sums.size:
            node = self.sums.data[i]
            for k in range(excerpt.graph.nodes[node].op == Op.MULTIPLY, excerpt.graph.nodes[node].count):
                self.reach(argument(excerpt, node, k), degree)
            if excerpt.graph.nodes[node].number != 0:
                self.reach(ONE, degree)
            i += 1
        sort_ints(self.sums.data, self.sums.size)
        self.coefficients[root] = scale
        for i in range(self.sums.size - 1, -1, -1):
            node = self.sums.data[i]
            outer, self.reached[node] = self.coefficients[node], False
            if excerpt.graph.nodes[node].op == Op.MULTIPLY:
                self.add(argument(excerpt, node, 1), self.product(outer, 1, argument(excerpt, node, 0)))
                continue
            for k in range(excerpt.graph.nodes[node].count):
                self.add(argument(excerpt, node, k), self.product(outer, weight(excerpt, node, k), ONE))
            if excerpt.graph.nodes[node].number != 0:
                self.add(ONE, self.product(outer, excerpt.graph.nodes[node].number, ONE))
        for i in range(self.leaves.size):
            self.reached[self.leaves.data[i]] = False
        return 0

    cdef int add_side(self, Quadratic* quadratic, int form, Coefficient scale) except -1:
        """Append the gradient of scale·form, with nodes for variables, and return its length."""
        cdef Products* matrix = &quadratic.matrix
        cdef Entry* entry
        cdef int i, node, start = matrix.entry_count
        self.expand(form, scale)
        cdef long long wanted = <long long> start + self.leaves.size
        reserve(<void**> &self.entries, &self.entry_capacity, wanted, sizeof(Entry))
        for i in range(self.leaves.size):
            node = self.leaves.data[i]
            if degree_of(self.excerpt, node) == FIXED:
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
        if self.steps_left < 0 or not is_product(self.excerpt, term.node):
            return False
        cdef bint square = self.excerpt.graph.nodes[term.node].op == Op.SQUARE
        cdef Quadratic before = quadratic[0]
        cdef double left = self.add_side(quadratic, argument(self.excerpt, term.node, 0), term.coefficient)
        cdef double right = self.add_side(
            quadratic, argument(self.excerpt, term.node, not square), Coefficient(1, ONE)
        )
        cdef double steps = left * right + STEPS_PER_STORED * (left + right)
        if min(left, right) > (LONGEST_SQUARED if square else LONGEST_MULTIPLIED) or steps > self.steps_left:
            quadratic[0] = before
            return False
        self.steps_left -= steps
        return True

    cdef int finish_matrix(self, Quadratic* quadratic) except -1:
        cdef Products* matrix = &quadratic.matrix
        cdef int k, node
        matrix.entries = <Entry*> self.arena.take(matrix.entry_count, sizeof(Entry))
        self.variables.size = 0
        for k in range(matrix.entry_count):
            node = self.entries[k].variable
            if not self.numbers[node]:
                self.variables.push(node)
                self.numbers[node] = self.variables.size
            matrix.entries[k] = self.entries[k]
            matrix.entries[k].variable = self.numbers[node] - 1
            quadratic.has_factors |= self.entries[k].coefficient.factor != ONE
        matrix.size = self.variables.size
        for k in range(matrix.size):
            self.numbers[self.variables.data[k]] = 0
        return arrange(matrix, self.arena)

    cdef Quadratic* gather(self, int node) except NULL:
        cdef Quadratic* quadratic = <Quadratic*> self.arena.take(1, sizeof(Quadratic))
        self.expand(node, Coefficient(1, ONE))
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


cdef int find_quadratics(Excerpt excerpt, const Fact* facts, Arena arena, Quadratic** first) except -1:
    """List the outermost sums that hold products and whose curvature is not among the ``facts``."""
    cdef Gatherer gatherer = Gatherer(excerpt, arena)
    cdef int node, k, size = excerpt.graph.size
    cdef char* has_products = <char*> gatherer.scratch.take(size, 1)
    cdef char* outermost = <char*> gatherer.scratch.take(size, 1)
    for k in range(excerpt.roots.size):
        outermost[excerpt.roots.data[k]] = True
    for node in range(size):
        if degree_of(excerpt, node) == CURVED:
            has_products[node] = is_product(excerpt, node)
            for k in range(excerpt.graph.nodes[node].count):
                if is_sum(excerpt, node):
                    has_products[node] |= has_products[argument(excerpt, node, k)]
                else:
                    outermost[argument(excerpt, node, k)] = True
    for node in range(size):
        if outermost[node] and has_products[node] and not facts[node].shape & STRAIGHT:
            if gatherer.steps_left > 0:
                first[0] = gatherer.gather(node)
                first = &first[0].next
    return 0
