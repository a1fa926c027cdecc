"""Static condensation: eliminates the variables that need no place in a dense Newton system.

They are those, such as a slack for each row of data, that no matrix multiplies and no equation holds, and
whose few neighbours in the sparse Hessian are already coupled. So their Schur complement has no fill.
"""

cimport cython
from libc.math cimport fabs

from fbactr._core.base cimport Arena, Sparse
# Uses derivatives: Span, SparseDerivatives; matrices: Product, argument_count

cdef enum:
    MAX_NEIGHBOURS = 4
    LONGEST_SEARCH = 64  # for an entry, in a row of the Hessian


cdef struct Pivot:
    int variable, count
    int[MAX_NEIGHBOURS] neighbours  # columns that are eliminated later, or never
    int[MAX_NEIGHBOURS] entries  # of the Hessian, between the variable and each
    int[MAX_NEIGHBOURS * MAX_NEIGHBOURS] targets  # and between two of them
    double inverse  # of its diagonal entry


@cython.final
cdef class Condensation:
    """The Schur complement that eliminates those variables.

    The others, of which there is at least one, have ``positions`` in the order that they had.
    """

    cdef Arena arena
    cdef SparseDerivatives derivatives
    cdef int count, remaining
    cdef Pivot* pivots
    cdef int* positions  # by variable: −1 if it is eliminated
    cdef double* columns  # a right-hand side, and then a solution

    cdef int analyse(self, SparseDerivatives found, const int* equations, int equation_count) except -1:
        cdef int j, n = found.tape.variable_count
        self.arena, self.derivatives = Arena(), found
        self.positions, self.columns = self.arena.ints(n), self.arena.doubles(found.column_count)
        if found.lifted_count:
            self.pivots = <Pivot*> self.arena.take(n, sizeof(Pivot))
            list_neighbours(self, equations, equation_count)
            for j in range(n):
                if self.count < n - 1 and is_eliminable(self, &self.pivots[j]):
                    self.pivots[self.count], self.positions[j] = self.pivots[j], -1
                    self.count += 1
        for j in range(n):
            if self.positions[j] == 0:
                self.positions[j], self.remaining = self.remaining, self.remaining + 1
        return 0

    cdef bint eliminate(self, double share, double unit, double* shifts) noexcept nogil:
        """Replace the Hessian's values by the Schur complement. False unless the pivots are positive."""
        cdef double* values = self.derivatives.hessian.values
        cdef double diagonal, ratio
        cdef Pivot* pivot
        cdef int i, a, b
        for i in range(self.count):
            pivot = &self.pivots[i]
            diagonal = self.derivatives.diagonal(pivot.variable)
            shifts[pivot.variable] = share * (unit + fabs(diagonal))
            pivot.inverse = 1 / (diagonal + shifts[pivot.variable])
            if not pivot.inverse > 0:
                return False
            for a in range(pivot.count):
                ratio = values[pivot.entries[a]] * pivot.inverse
                for b in range(a + 1):
                    values[pivot.targets[MAX_NEIGHBOURS * a + b]] -= ratio * values[pivot.entries[b]]
        return True

    cdef void condense(self) noexcept nogil:
        """Pass the eliminated variables' right-hand sides on to their neighbours."""
        cdef const double* values = self.derivatives.hessian.values
        cdef double* columns = self.columns
        cdef const Pivot* pivot
        cdef int i, a
        for i in range(self.count):
            pivot = &self.pivots[i]
            columns[pivot.variable] *= pivot.inverse
            for a in range(pivot.count):
                columns[pivot.neighbours[a]] -= values[pivot.entries[a]] * columns[pivot.variable]

    cdef void recover(self) noexcept nogil:
        """Solve for the eliminated variables, given the other columns' solutions."""
        cdef const double* values = self.derivatives.hessian.values
        cdef double* columns = self.columns
        cdef const Pivot* pivot
        cdef double total
        cdef int i, a
        for i in range(self.count - 1, -1, -1):
            pivot, total = &self.pivots[i], 0
            for a in range(pivot.count):
                total += values[pivot.entries[a]] * columns[pivot.neighbours[a]]
            columns[pivot.variable] -= pivot.inverse * total


cdef void list_neighbours(Condensation condensation, const int* equations, int equation_count) noexcept:
    """Give each variable a pivot with its neighbours, or with too many if a row holds it."""
    cdef SparseDerivatives found = condensation.derivatives
    cdef const Sparse* hessian = &found.hessian
    cdef const Product* product = NULL
    cdef int i, k
    for i in range(found.tape.variable_count):
        condensation.pivots[i].variable = i
    for i in range(hessian.rows):
        for k in range(hessian.starts[i] + 1, hessian.starts[i + 1]):
            add_neighbour(condensation, i, hessian.indices[k], k)
            add_neighbour(condensation, hessian.indices[k], i, k)
    for i in range(equation_count):
        retain_row(condensation, found.gradients[equations[i]])
    for i in range(found.lifted_count):
        retain_row(condensation, found.lifted[i].row)
        if found.lifted[i].product != NULL and found.lifted[i].product != product:
            product = found.lifted[i].product
            for k in range(argument_count(product)):
                retain(condensation, product.arguments[k])


cdef inline void add_neighbour(Condensation condensation, int column, int neighbour, int entry) noexcept:
    cdef Pivot* pivot
    if column < condensation.derivatives.tape.variable_count:
        pivot = &condensation.pivots[column]
        if pivot.count < MAX_NEIGHBOURS:
            pivot.neighbours[pivot.count], pivot.entries[pivot.count] = neighbour, entry
        pivot.count += 1


cdef inline void retain(Condensation condensation, int column) noexcept:
    if column < condensation.derivatives.tape.variable_count:
        condensation.pivots[column].count = MAX_NEIGHBOURS + 1


cdef inline void retain_row(Condensation condensation, Span row) noexcept:
    cdef int k
    for k in range(row.start, row.start + row.count):
        retain(condensation, condensation.derivatives.indices.data[k])


cdef bint is_eliminable(Condensation condensation, Pivot* pivot) noexcept:
    """Drop the neighbours that are eliminated, and find the entries between the others."""
    cdef SparseDerivatives found = condensation.derivatives
    cdef int a, b, column, count = 0
    if pivot.count > MAX_NEIGHBOURS:
        return False
    for a in range(pivot.count):
        column = pivot.neighbours[a]
        if column >= found.tape.variable_count or condensation.positions[column] == 0:
            pivot.neighbours[count], pivot.entries[count], count = column, pivot.entries[a], count + 1
    pivot.count = count
    for a in range(count):
        for b in range(a + 1):
            column = entry_between(found, pivot.neighbours[a], pivot.neighbours[b])
            if column < 0:
                return False
            pivot.targets[MAX_NEIGHBOURS * a + b] = column
    return True


cdef int entry_between(SparseDerivatives found, int a, int b) noexcept:
    """The position of an entry that some term of the Hessian reaches, or −1."""
    cdef int k, start = found.hessian.starts[max(a, b)]
    if a == b:
        return start if found.has_diagonal[a] else -1
    for k in range(start, min(found.hessian.starts[max(a, b) + 1], start + LONGEST_SEARCH)):
        if found.hessian.indices[k] == min(a, b):
            return k
    return -1
