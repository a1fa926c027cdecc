"""Collects the quadratic form in a sum, and tests whether its sparse interval matrix is semidefinite.

The tests are diagonal dominance (Gershgorin, 1931), then an envelope Cholesky factorisation, if need be in
reverse Cuthill-McKee order (George, 1971). The only tolerance enlarges each diagonal entry by a few roundings
of itself, so it does not depend on the variables' units, and a negative diagonal entry is never excused.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport free

from fbactr._core.base cimport Arena, IntList, as_ints, clear, ints_of, new_ints, reserve, sort_ints
from fbactr._core.graph cimport AFFINE, CONCAVE, CONVEX, Op
from fbactr._core.intervals cimport Interval, is_zero, plus, scalar_times, singleton, times
# Uses composition: NodeInfo; structure: FIRST_DEGREE, FIXED, NODE_OF_ONE, NONLINEAR, NonlinearPart, argument,
#   degree_of, is_sum, weight

# Limits on a factorisation, in multiplications and stored numbers.
cdef double REORDER_COST = 1e7, MAX_FACTOR_COST = 2e9, MAX_ENVELOPE = 2e7
# Longer forms would fill the matrix, so their square or product is judged as a term on its own.
cdef int MAX_SQUARED = 32, MAX_MULTIPLIED = 500
# Collecting stops after this many steps, and so many more for each edge of the graph.
cdef double STEPS = 3e7, STEPS_PER_EDGE = 20, STEPS_PER_STORED = 10


cdef struct Coefficient:
    # weight times the value of the fixed node ``factor``
    double weight
    int factor


cdef struct VectorEntry:
    int vector, variable
    Coefficient coefficient


cdef struct ProductMatrix:
    # The matrix Σ (l rᵀ + r lᵀ), which is never stored: l and r are its vectors 2k and 2k + 1.
    int size, vector_count, entry_count
    VectorEntry* entries  # sorted by vector
    int* vector_starts
    int* use_starts  # for each variable, its slice of ``uses``
    int* uses  # indices of entries
    int* envelope_starts  # each row's slice of the Cholesky factor
    int envelope_size  # zero if factorising would cost too much


cdef struct MatrixWork:
    Interval* row
    int* columns
    char* present
    double* envelope


cdef void index_uses(ProductMatrix* matrix) noexcept:
    cdef int i, k
    for i in range(matrix.size + 1):
        matrix.use_starts[i] = 0
    for k in range(matrix.entry_count):
        matrix.use_starts[matrix.entries[k].variable] += 1
    for i in range(matrix.size):
        matrix.use_starts[i + 1] += matrix.use_starts[i]
    for k in range(matrix.entry_count - 1, -1, -1):
        i = matrix.entries[k].variable
        matrix.use_starts[i] -= 1
        matrix.uses[matrix.use_starts[i]] = k


cdef double plan_envelope(ProductMatrix* matrix) noexcept:
    """Lay out the factor's rows, each from its first nonzero to the diagonal; return their cost."""
    cdef int i, k, use, vector, first
    cdef double stored = 0, cost = 0
    index_uses(matrix)
    for i in range(matrix.size):
        first = i
        for use in range(matrix.use_starts[i], matrix.use_starts[i + 1]):
            vector = matrix.entries[matrix.uses[use]].vector ^ 1
            for k in range(matrix.vector_starts[vector], matrix.vector_starts[vector + 1]):
                first = min(first, matrix.entries[k].variable)
        stored += i - first + 1
        matrix.envelope_starts[i + 1] = <int> min(stored, MAX_ENVELOPE)
        for k in range(first, i if stored <= MAX_ENVELOPE else first):
            cost += min(k - first + 1, matrix.envelope_starts[k + 1] - matrix.envelope_starts[k])
    cdef bint affordable = stored <= MAX_ENVELOPE and cost <= MAX_FACTOR_COST
    matrix.envelope_size = <int> stored if affordable else 0
    return cost if affordable else INFINITY


cdef int reorder(ProductMatrix* matrix) except -1:
    """Renumber the variables to narrow the envelope."""
    # Imported late: few models come here, and these modules are slow to load.
    import numpy as np
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    cdef object variables = new_ints(NULL, matrix.entry_count)
    cdef int k
    for k in range(matrix.entry_count):
        ints_of(variables)[k] = matrix.entries[k].variable
    starts, ones = new_ints(matrix.vector_starts, matrix.vector_count + 1), np.ones(matrix.entry_count, bool)
    vectors = csr_matrix((ones, variables, starts), shape=(matrix.vector_count, matrix.size))
    pattern = vectors[::2].T @ vectors[1::2]
    order = reverse_cuthill_mckee((pattern + pattern.T).tocsr(), symmetric_mode=True)
    cdef object positions = as_ints(np.argsort(order))
    for k in range(matrix.entry_count):
        matrix.entries[k].variable = ints_of(positions)[matrix.entries[k].variable]
    return 0


cdef int analyse_pattern(ProductMatrix* matrix, Arena arena) except -1:
    """Complete a matrix of which the sizes and entries are given."""
    cdef int k
    matrix.vector_starts = arena.ints(matrix.vector_count + 1)
    matrix.use_starts, matrix.uses = arena.ints(matrix.size + 1), arena.ints(matrix.entry_count)
    matrix.envelope_starts = arena.ints(matrix.size + 1)
    for k in range(matrix.entry_count):
        matrix.vector_starts[matrix.entries[k].vector + 1] += 1
    for k in range(matrix.vector_count):
        matrix.vector_starts[k + 1] += matrix.vector_starts[k]
    if plan_envelope(matrix) > REORDER_COST:
        reorder(matrix)
        plan_envelope(matrix)
    return 0


cdef inline Interval coefficient_range(Coefficient coefficient, const NodeInfo* info) noexcept nogil:
    return scalar_times(coefficient.weight, info[coefficient.factor].values)


cdef int gather_row(
    const ProductMatrix* matrix, const NodeInfo* info, double sign, int i, MatrixWork* scratch
) noexcept nogil:
    """Put row i of sign·matrix into ``scratch.row``; list and count its columns off the diagonal."""
    cdef int j, k, use, count = 0
    cdef const VectorEntry* entry
    cdef Interval factor, term
    scratch.row[i], scratch.present[i] = singleton(0), True
    for use in range(matrix.use_starts[i], matrix.use_starts[i + 1]):
        entry = &matrix.entries[matrix.uses[use]]
        factor = scalar_times(sign, coefficient_range(entry.coefficient, info))
        for k in range(matrix.vector_starts[entry.vector ^ 1], matrix.vector_starts[(entry.vector ^ 1) + 1]):
            j = matrix.entries[k].variable
            if not scratch.present[j]:
                scratch.row[j], scratch.present[j], scratch.columns[count] = singleton(0), True, j
                count += 1
            term = times(factor, coefficient_range(matrix.entries[k].coefficient, info))
            scratch.row[j] = plus(scratch.row[j], term)
    scratch.present[i] = False
    for k in range(count):
        scratch.present[scratch.columns[k]] = False
    return count


cdef inline double with_rounding(double diagonal, int terms) noexcept nogil:
    return diagonal * (1 + 4 * DBL_EPSILON * (terms + 4))


cdef bint is_diagonally_dominant(
    const ProductMatrix* matrix, const NodeInfo* info, double sign, MatrixWork* scratch
) noexcept nogil:
    cdef int i, k, count
    cdef double total
    for i in range(matrix.size):
        count, total = gather_row(matrix, info, sign, i, scratch), 0
        for k in range(count):
            total += max(-scratch.row[scratch.columns[k]].low, scratch.row[scratch.columns[k]].high)
        if not total <= with_rounding(scratch.row[i].low, count) < INFINITY:
            return False
    return True


cdef inline double* envelope_row(const ProductMatrix* matrix, MatrixWork* scratch, int i) noexcept nogil:
    """Row i of the factor, to be indexed by column."""
    return scratch.envelope + (matrix.envelope_starts[i + 1] - 1 - i)


cdef inline int first_column(const ProductMatrix* matrix, int i) noexcept nogil:
    return i + 1 - (matrix.envelope_starts[i + 1] - matrix.envelope_starts[i])


cdef inline double slice_dot(const double* a, const double* b, int first, int last) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(first, last):
        total += a[k] * b[k]
    return total


cdef bint has_cholesky_factor(
    const ProductMatrix* matrix, const NodeInfo* info, double sign, MatrixWork* scratch
) noexcept nogil:
    """Factorise the midpoints, with each row's uncertainty taken off its diagonal."""
    cdef int i, j, k, first, count
    cdef double diagonal, rest
    cdef double* row
    cdef double* above
    for i in range(matrix.size):
        count = gather_row(matrix, info, sign, i, scratch)
        row, first, diagonal = envelope_row(matrix, scratch, i), first_column(matrix, i), scratch.row[i].low
        clear(i - first, row + first)
        for k in range(count):
            j = scratch.columns[k]
            diagonal -= 0.5 * (scratch.row[j].high - scratch.row[j].low)
            if scratch.row[i].low <= 0 and not is_zero(scratch.row[j]):
                return False
            if j < i:
                row[j] = 0.5 * (scratch.row[j].high + scratch.row[j].low)
        for j in range(first, i):
            above = envelope_row(matrix, scratch, j)
            rest = row[j] - slice_dot(row, above, max(first, first_column(matrix, j)), j)
            # Under a zero pivot only zeros are allowed; anything else becomes infinite and fails below.
            row[j] = rest / above[j] if rest != 0 else 0
        rest = with_rounding(diagonal, max(count, i - first)) - slice_dot(row, row, first, i)
        if not 0 <= rest < INFINITY:
            return False
        row[i] = sqrt(rest)
    return True


cdef int definiteness(const ProductMatrix* matrix, const NodeInfo* info, MatrixWork* scratch) noexcept nogil:
    """CONVEX and CONCAVE, as far as they are proved of the matrix's quadratic form."""
    cdef int sign, shape = 0
    for sign in range(1, -2, -2):
        if is_diagonally_dominant(matrix, info, sign, scratch) or (
            matrix.envelope_size > 0 and has_cholesky_factor(matrix, info, sign, scratch)
        ):
            shape |= CONVEX if sign > 0 else CONCAVE
    return shape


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
    bint parametric  # the matrix depends on other inputs
    bint decided  # knowing the other inputs would not improve ``proved``
    int proved  # the definiteness of the matrix whatever the other inputs
    Quadratic* next  # in order of node


cdef bint is_product(NonlinearPart part, int node) noexcept:
    """Whether the node is a square or a product of affine forms."""
    cdef int op = part.graph.nodes[node].op
    return (
        (op == Op.SQUARE or op == Op.MULTIPLY)
        and degree_of(part, argument(part, node, 0)) == FIRST_DEGREE
        and degree_of(part, argument(part, node, op == Op.MULTIPLY)) == FIRST_DEGREE
    )


@cython.final
@cython.internal
cdef class QuadraticCollector:
    """Writes a sum as a ``Quadratic``, by multiplying out its products of affine forms within a budget."""

    cdef NonlinearPart part
    cdef Arena arena, scratch
    cdef double steps_left
    cdef IntList sums, leaves, variables
    cdef Coefficient* coefficients  # by node
    cdef char* visited
    cdef int* numbers  # by node: one more than the variable's index in the matrix
    cdef VectorEntry* entries
    cdef int entry_capacity

    def __cinit__(self, NonlinearPart part, Arena arena):
        self.part, self.arena, self.scratch = part, arena, Arena()
        self.steps_left = STEPS + STEPS_PER_EDGE * part.graph.arguments.size
        self.sums, self.leaves, self.variables = IntList(), IntList(), IntList()
        self.coefficients = <Coefficient*> self.scratch.take(part.graph.size, sizeof(Coefficient))
        self.visited = <char*> self.scratch.take(part.graph.size, 1)
        self.numbers = self.scratch.ints(part.graph.size)

    def __dealloc__(self):
        free(self.entries)

    cdef Coefficient product(self, Coefficient a, double number, int factor) except *:
        if a.factor != NODE_OF_ONE and factor != NODE_OF_ONE:
            self.steps_left -= STEPS_PER_STORED
            a.factor = self.part.fixed_binary(Op.MULTIPLY, a.factor, 1, factor, 1)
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
                1, self.part.fixed_binary(Op.LINEAR, total.factor, total.weight, more.factor, more.weight)
            )
        return 0

    cdef int visit(self, int node, int degree) except -1:
        self.steps_left -= 1
        if self.visited[node]:
            return 0
        self.visited[node], self.coefficients[node] = True, Coefficient(0, NODE_OF_ONE)
        if degree_of(self.part, node) == degree and is_sum(self.part, node):
            return self.sums.push(node)
        return self.leaves.push(node)

    cdef int expand(self, int root, Coefficient scale) except -1:
        """Write scale·root as a sum over ``leaves``, expanding the sums that are of the root's degree."""
        cdef NonlinearPart part = self.part
        cdef int k, node, i = 0, degree = degree_of(part, root)
        cdef Coefficient outer
        self.sums.size = self.leaves.size = 0
        self.visit(root, degree)
        while i < self.sums.size:
            node = self.sums.data[i]
            for k in range(part.graph.nodes[node].op == Op.MULTIPLY, part.graph.nodes[node].count):
                self.visit(argument(part, node, k), degree)
            if part.graph.nodes[node].number != 0:
                self.visit(NODE_OF_ONE, degree)
            i += 1
        sort_ints(self.sums.data, self.sums.size)
        self.coefficients[root] = scale
        for i in range(self.sums.size - 1, -1, -1):
            node = self.sums.data[i]
            outer, self.visited[node] = self.coefficients[node], False
            if part.graph.nodes[node].op == Op.MULTIPLY:
                self.add(argument(part, node, 1), self.product(outer, 1, argument(part, node, 0)))
                continue
            for k in range(part.graph.nodes[node].count):
                self.add(argument(part, node, k), self.product(outer, weight(part, node, k), NODE_OF_ONE))
            if part.graph.nodes[node].number != 0:
                self.add(NODE_OF_ONE, self.product(outer, part.graph.nodes[node].number, NODE_OF_ONE))
        for i in range(self.leaves.size):
            self.visited[self.leaves.data[i]] = False
        return 0

    cdef int add_vector(self, Quadratic* quadratic, int form, Coefficient scale) except -1:
        """Append the gradient of scale·form, with nodes for variables, and return its length."""
        cdef ProductMatrix* matrix = &quadratic.matrix
        cdef VectorEntry* entry
        cdef int i, node, start = matrix.entry_count
        self.expand(form, scale)
        cdef long long wanted = <long long> start + self.leaves.size
        reserve(<void**> &self.entries, &self.entry_capacity, wanted, sizeof(VectorEntry))
        for i in range(self.leaves.size):
            node = self.leaves.data[i]
            if degree_of(self.part, node) == FIXED:
                quadratic.homogeneous = False
            else:
                entry = &self.entries[matrix.entry_count]
                entry.vector, entry.variable = matrix.vector_count, node
                entry.coefficient = self.coefficients[node]
                matrix.entry_count += 1
        matrix.vector_count += 1
        return matrix.entry_count - start

    cdef bint add_product(self, Quadratic* quadratic, Term term) except -1:
        """Put a term into the matrix, if it belongs there and can be afforded."""
        if self.steps_left < 0 or not is_product(self.part, term.node):
            return False
        cdef bint square = self.part.graph.nodes[term.node].op == Op.SQUARE
        cdef Quadratic before = quadratic[0]
        cdef double left = self.add_vector(quadratic, argument(self.part, term.node, 0), term.coefficient)
        cdef double right = self.add_vector(
            quadratic, argument(self.part, term.node, not square), Coefficient(1, NODE_OF_ONE)
        )
        cdef double steps = left * right + STEPS_PER_STORED * (left + right)
        if min(left, right) > (MAX_SQUARED if square else MAX_MULTIPLIED) or steps > self.steps_left:
            quadratic[0] = before
            return False
        self.steps_left -= steps
        return True

    cdef int finish_matrix(self, Quadratic* quadratic) except -1:
        cdef ProductMatrix* matrix = &quadratic.matrix
        cdef int k, node
        matrix.entries = <VectorEntry*> self.arena.take(matrix.entry_count, sizeof(VectorEntry))
        self.variables.size = 0
        for k in range(matrix.entry_count):
            node = self.entries[k].variable
            if not self.numbers[node]:
                self.variables.push(node)
                self.numbers[node] = self.variables.size
            matrix.entries[k] = self.entries[k]
            matrix.entries[k].variable = self.numbers[node] - 1
            quadratic.parametric |= self.entries[k].coefficient.factor != NODE_OF_ONE
        matrix.size = self.variables.size
        for k in range(matrix.size):
            self.numbers[self.variables.data[k]] = 0
        return analyse_pattern(matrix, self.arena)

    cdef Quadratic* collect(self, int node) except NULL:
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


cdef int find_quadratics(NonlinearPart part, const NodeInfo* info, Arena arena, Quadratic** first) except -1:
    """List the outermost sums that hold products and whose curvature is not yet in ``info``."""
    cdef QuadraticCollector collector = QuadraticCollector(part, arena)
    cdef int node, k, size = part.graph.size
    cdef char* has_products = <char*> collector.scratch.take(size, 1)
    cdef char* outermost = <char*> collector.scratch.take(size, 1)
    for k in range(part.roots.size):
        outermost[part.roots.data[k]] = True
    for node in range(size):
        if degree_of(part, node) == NONLINEAR:
            has_products[node] = is_product(part, node)
            for k in range(part.graph.nodes[node].count):
                if is_sum(part, node):
                    has_products[node] |= has_products[argument(part, node, k)]
                else:
                    outermost[argument(part, node, k)] = True
    for node in range(size):
        if outermost[node] and has_products[node] and not info[node].shape & AFFINE:
            if collector.steps_left > 0:
                first[0] = collector.collect(node)
                first = &first[0].next
    return 0
