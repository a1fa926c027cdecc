"""The sparse Hessian and constraint gradients of an array tape, with its wide sums lifted.

The *columns* are the variables, and then the lifted nodes: the results of products, their arguments, and sums
whose gradient is long. The Hessian is sparse in the columns, and each lifted column has a row that gives its
gradient by earlier ones. Gradients are propagated forward, and the Hessian is a sum of their outer products.
"""

cimport cython

from fbactr._core.base cimport Arena, IntList, Sparse, clear
from fbactr._core.graph cimport Op
# Uses matrices: Product, argument_count, column_of, row_start; tape: ArrayTape, FIRST_RESULT, LATER_RESULT,
#   SMOOTH_NORM, UNMOVED, first_argument, last_argument

# A gradient with more entries is lifted: if it is multiplied by itself, or in any case.
cdef int LONGEST_SQUARED = 16, LONGEST_GRADIENT = 64
cdef double MAX_HESSIAN_TERMS = 4e7

cdef enum:
    # What a node's gradient is needed for, as bits.
    NEEDED = 1
    SQUARED = 2
    ARGUMENT = 4
    EQUATION = 8
    CHANGES = 16  # from one point to the next


cdef struct Span:
    int start, count


cdef struct OuterProduct:
    # weight · curvature times the symmetric product of the gradients of a and b
    int a, b
    const double* weight
    const double* curvature


cdef struct Lifted:
    int node
    Span row  # unless it is a result
    const Product* product  # or NULL


cdef double UNIT_WEIGHT = 1


@cython.final
cdef class SparseDerivatives:
    """The derivatives of the Lagrangian whose adjoints are on the tape."""

    cdef Arena arena
    cdef ArrayTape tape
    cdef int column_count, lifted_count, term_count
    cdef Lifted* lifted
    cdef int* columns  # by node, or -1
    cdef Span* rows  # by node: its gradient by the columns before it
    cdef Span* gradients  # the same, unless it is a column itself
    cdef IntList indices, changing
    cdef double* entries
    cdef double* work  # by column, and zero between uses
    cdef OuterProduct* terms
    cdef int* targets  # in the Hessian, of each entry of each term
    cdef Sparse hessian  # the lower triangle; each row begins with its diagonal
    cdef char* has_diagonal  # by column: whether any term reaches that entry
    cdef double work_units

    cdef int analyse(
        self, ArrayTape tape, const int* equations, int equation_count, const int* penalised,
        int penalised_count, const double* penalties,
    ) except -1:
        """Find the patterns. The Hessian also has each ``penalised`` node's gradient squared, so weighted."""
        self.arena, self.tape, self.indices, self.changing = Arena(), tape, IntList(), IntList()
        cdef char* uses = <char*> self.arena.take(tape.size, 1)
        cdef int i, node
        self.terms = <OuterProduct*> self.arena.take(3 * tape.size + penalised_count, sizeof(OuterProduct))
        for node in range(tape.first_moved, tape.size):
            list_curvature(self, node)
        for i in range(penalised_count):
            add_term(self, penalised[i], penalised[i], &UNIT_WEIGHT, &penalties[i])
        for i in range(equation_count):
            uses[equations[i]] |= NEEDED | EQUATION
        mark_uses(self, uses)
        find_gradients(self, uses)
        find_hessian(self)
        self.entries, self.work = self.arena.doubles(self.indices.size), self.arena.doubles(self.column_count)
        for node in range(tape.size):
            if self.columns[node] >= 0:
                self.entries[self.gradients[node].start] = 1
            if uses[node] & CHANGES:
                self.changing.push(node)
            elif self.rows[node].count:
                propagate(self, node)
        return 0

    cdef void update(self) noexcept nogil:
        cdef const int* target = self.targets
        cdef const int* indices = self.indices.data
        cdef const double* entries = self.entries
        cdef double* hessian = self.hessian.values
        cdef const OuterProduct* term
        cdef double weight, left
        cdef Span a, b
        cdef int i, k, m
        for i in range(self.changing.size):
            propagate(self, self.changing.data[i])
        clear(self.hessian.starts[self.column_count], hessian)
        for i in range(self.term_count):
            term = &self.terms[i]
            a, b = self.gradients[term.a], self.gradients[term.b]
            weight = term.weight[0] * term.curvature[0] if term.weight[0] != 0 else 0
            for k in range(a.start, a.start + a.count):
                left = weight * entries[k]
                if term.a == term.b:
                    for m in range(a.start, k + 1):
                        hessian[target[0]] += left * entries[m]
                        target += 1
                else:
                    for m in range(b.start, b.start + b.count):
                        hessian[target[0]] += left * entries[m] * (1 + (indices[k] == indices[m]))
                        target += 1

    cdef inline double diagonal(self, int column) noexcept nogil:
        return self.hessian.values[self.hessian.starts[column]]


cdef inline void add_term(
    SparseDerivatives found, int a, int b, const double* weight, const double* curvature
) noexcept:
    if found.tape.degrees[a] != UNMOVED and found.tape.degrees[b] != UNMOVED:
        found.terms[found.term_count] = OuterProduct(a, b, weight, curvature)
        found.term_count += 1


cdef inline void list_curvature(SparseDerivatives found, int node) noexcept:
    cdef ArrayTape tape = found.tape
    cdef int op = tape.ops[node]
    if op == Op.LINEAR or op == FIRST_RESULT or op == LATER_RESULT:
        return
    cdef int a = first_argument(tape, node), b = last_argument(tape, node)
    cdef const double* weight = &tape.adjoints[node]
    if a != b:
        add_term(found, a, b, weight, &tape.curvatures[node].ab)
    if op != Op.MULTIPLY and op != SMOOTH_NORM:
        add_term(found, a, a, weight, &tape.curvatures[node].aa)
        if a != b:
            add_term(found, b, b, weight, &tape.curvatures[node].bb)


cdef void mark_uses(SparseDerivatives found, char* uses) noexcept:
    cdef ArrayTape tape = found.tape
    cdef const Product* product
    cdef int i, k, node, moved, last = 0
    for i in range(found.term_count):
        uses[found.terms[i].a] |= NEEDED | (SQUARED if found.terms[i].a == found.terms[i].b else 0)
        uses[found.terms[i].b] |= NEEDED
    for node in range(tape.size - 1, tape.first_moved - 1, -1):
        if not uses[node]:
            continue
        if tape.ops[node] == LATER_RESULT:
            uses[node - 1] |= NEEDED
        elif tape.ops[node] == FIRST_RESULT:
            product = &tape.products[<int> tape.numbers[node]]
            for k in range(argument_count(product)):
                uses[product.arguments[k]] |= NEEDED | ARGUMENT
        moved = 0
        for k in range(tape.starts[node], tape.starts[node + 1]):
            if tape.degrees[tape.arguments[k]] != UNMOVED:
                last, moved = tape.arguments[k], moved + 1
                uses[last] |= NEEDED
        if moved == 1:  # so that a sum is lifted once for all functions of it
            uses[last] |= uses[node] & SQUARED


cdef int find_gradients(SparseDerivatives found, char* uses) except -1:
    cdef ArrayTape tape = found.tape
    cdef Arena arena = found.arena, scratch = Arena()
    cdef IntList indices = found.indices
    cdef int* seen = scratch.ints(tape.size)  # by column: the last node that had it, plus one
    cdef const Product* product = NULL
    cdef bint is_column, has_duals
    cdef Span other
    cdef int k, m, node, start
    found.columns, found.lifted = arena.ints(tape.size), <Lifted*> arena.take(tape.size, sizeof(Lifted))
    found.rows = <Span*> arena.take(tape.size, sizeof(Span))
    found.gradients = <Span*> arena.take(tape.size, sizeof(Span))
    for node in range(tape.size):
        found.columns[node], start = -1, indices.size
        if node >= tape.variable_count and (node < tape.first_moved or not uses[node]):
            continue
        if tape.ops[node] == FIRST_RESULT:
            product = &tape.products[<int> tape.numbers[node]]
        elif tape.ops[node] != LATER_RESULT:
            product = NULL
        for k in range(tape.starts[node], tape.starts[node + 1]):
            other = found.gradients[tape.arguments[k]]
            if uses[tape.arguments[k]] & CHANGES and found.columns[tape.arguments[k]] < 0:
                uses[node] |= CHANGES
            for m in range(other.start, other.start + other.count):
                if seen[indices.data[m]] != node + 1:
                    seen[indices.data[m]] = node + 1
                    indices.push(indices.data[m])
        found.rows[node] = found.gradients[node] = other = Span(start, indices.size - start)
        has_duals = node + 1 < tape.size and tape.ops[node + 1] == SMOOTH_NORM  # as its weights
        if other.count and (tape.ops[node] != Op.LINEAR or has_duals):
            uses[node] |= CHANGES
        is_column = other.count == 0 or uses[node] & ARGUMENT or (
            other.count > (LONGEST_SQUARED if uses[node] & SQUARED else LONGEST_GRADIENT)
            and (uses[node] & SQUARED or not uses[node] & EQUATION)
        )
        if is_column:
            found.columns[node], found.gradients[node] = found.column_count, Span(indices.size, 1)
            indices.push(found.column_count)
            found.column_count += 1
            if node >= tape.variable_count:
                found.lifted[found.lifted_count] = Lifted(node, other, product)
                found.lifted_count += 1
    return 0


cdef inline void propagate(SparseDerivatives found, int node) noexcept nogil:
    """Compute a node's gradient from those of its arguments."""
    cdef const int* indices = found.indices.data
    cdef double* entries = found.entries
    cdef double* work = found.work
    cdef double partial
    cdef Span span
    cdef int k, m
    for k in range(found.tape.starts[node], found.tape.starts[node + 1]):
        span, partial = found.gradients[found.tape.arguments[k]], found.tape.partials[k]
        for m in range(span.start, span.start + span.count):
            work[indices[m]] += partial * entries[m]
    span = found.rows[node]
    for m in range(span.start, span.start + span.count):
        entries[m], work[indices[m]] = work[indices[m]], 0


cdef int find_hessian(SparseDerivatives found) except -1:
    """Sort the terms' entries by row, by counting, and merge those in one column."""
    cdef Arena arena = found.arena, scratch = Arena()
    cdef const int* indices = found.indices.data
    cdef int n = found.column_count
    cdef double total = 0
    cdef Span a, b
    cdef int i, k, m, row, column, filling, count = 0
    for i in range(found.term_count):
        a, b = found.gradients[found.terms[i].a], found.gradients[found.terms[i].b]
        total += a.count * ((a.count + 1) / 2.0 if found.terms[i].a == found.terms[i].b else b.count)
    if total > MAX_HESSIAN_TERMS:
        raise MemoryError(f"the follower's Hessian would have over {MAX_HESSIAN_TERMS:.0e} terms")
    cdef int* ends = scratch.ints(n + 1)
    cdef int* order = scratch.ints(<size_t> total)
    cdef int* positions = scratch.ints(n)
    cdef int* targets = arena.ints(<size_t> total)  # hold the columns at first
    for filling in range(2):
        count = 0
        for i in range(found.term_count):
            a, b = found.gradients[found.terms[i].a], found.gradients[found.terms[i].b]
            for k in range(a.start, a.start + a.count):
                for m in range(b.start, k + 1 if found.terms[i].a == found.terms[i].b else b.start + b.count):
                    row = max(indices[k], indices[m])
                    if filling:
                        order[ends[row]], targets[count] = count, min(indices[k], indices[m])
                    ends[row + 1 - filling] += 1
                    count += 1
        for row in range(0 if filling else n):
            ends[row + 1] += ends[row]
    cdef int* starts = arena.ints(n + 1)
    cdef int* columns = arena.ints(count + n)
    found.has_diagonal, count = <char*> arena.take(n, 1), 0
    for row in range(n):
        positions[row], columns[count], count = count, row, count + 1
        for k in range(ends[row - 1] if row else 0, ends[row]):
            column = targets[order[k]]
            found.has_diagonal[row] |= column == row
            if positions[column] < starts[row]:
                positions[column], columns[count], count = count, column, count + 1
            targets[order[k]] = positions[column]
        starts[row + 1] = count
    found.targets, found.hessian = targets, Sparse(n, n, starts, columns, arena.doubles(count))
    found.work_units = 2e-3 * total + 5e-3 * found.term_count
    return 0


cdef inline const int* result_arguments(
    const Lifted* lifted, Py_ssize_t* start, Py_ssize_t* end
) noexcept nogil:
    """The vector that a result multiplies, and its row's slice of the matrix."""
    cdef const Product* product = lifted.product
    cdef int number = lifted.node - product.first, row = number % product.matrix.rows
    start[0], end[0] = row_start(&product.matrix, row), row_start(&product.matrix, row + 1)
    return product.arguments + number // product.matrix.rows * product.matrix.columns


cdef int lifted_row(SparseDerivatives found, int i, int* columns, double* values) noexcept nogil:
    """Write out the gradient of lifted column i, in which a column may repeat, and return its length."""
    cdef const Lifted* lifted = &found.lifted[i]
    cdef const int* arguments
    cdef Py_ssize_t k, start, end
    cdef int count = 0
    if lifted.product == NULL:
        for k in range(lifted.row.count):
            columns[k] = found.indices.data[lifted.row.start + k]
            values[k] = found.entries[lifted.row.start + k]
        return lifted.row.count
    arguments = result_arguments(lifted, &start, &end)
    for k in range(start, end):
        columns[count] = found.columns[arguments[column_of(&lifted.product.matrix, start, k)]]
        values[count] = lifted.product.matrix.values[k]
        count += columns[count] >= 0 and values[count] != 0
    return count


cdef int row_length(const Lifted* lifted) noexcept nogil:
    """A bound on what ``lifted_row`` returns."""
    cdef Py_ssize_t start, end
    if lifted.product == NULL:
        return lifted.row.count
    result_arguments(lifted, &start, &end)
    return end - start
