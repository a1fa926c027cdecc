"""The dense form of a follower's Newton system, in which the lifted columns are multiplied out.

The gradients of lifted columns are rows of *blocks*: a matrix of data itself, if it multiplies the variables
directly, or else rows that are computed. The Hessian's entries between two blocks give Aᵀ D B, by ``dsyrk``
where both are one row of one matrix. That result is kept for as long as D stays the same.
"""

cimport cython
from libc.math cimport fabs, sqrt
from scipy.linalg.cython_blas cimport dgemm, dsyrk, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dsytrf, dsytrs

from fbactr._core.base cimport Control, IntList, Integer, Sparse, axpy, clear, copy, dot
# Uses condensation: Condensation; derivatives: Lifted, Span, SparseDerivatives, lifted_row, result_arguments,
#   row_length; systems: NewtonSystem

cdef int CHUNK = 256  # rows that one call of BLAS multiplies out
cdef double FLOP_WORK = 3e-5  # in a product of matrices
cdef int MAX_SHIFTS = 6  # each a hundred times the last, while the factorization fails


cdef struct Block:
    int width
    const int* variables  # the positions of its columns, increasing; NULL for all


cdef struct Crossing:
    # An entry of the sparse Hessian between two lifted columns.
    int entry
    const double* left
    const double* right
    double value  # when it was last multiplied out


cdef struct Group:
    Block left, right
    bint is_symmetric, is_diagonal, is_current
    int count
    Crossing* crossings
    double* gram


@cython.final
cdef class DenseSystem(NewtonSystem):
    """Cholesky's factorization, or Bunch and Kaufman's if there are equations."""

    cdef Condensation condensation
    cdef int size, order  # the variables that it leaves, and those with the equations
    cdef const int* positions  # of all the variables among them
    cdef int group_count, computed_count
    cdef double data_flops  # of the products that any form must multiply out
    cdef int* blocks_of  # by lifted column: 0 for a computed row, -1 for one that is read where it is sparse
    cdef Block* blocks
    cdef const double** rows
    cdef Group* groups
    cdef list members  # of each group: its entries' rows and positions in the sparse Hessian
    cdef double* matrix  # the lower triangle, by columns
    cdef double* scales
    cdef double* chunk
    cdef double* row
    cdef double* vector
    cdef Integer* pivots

    cdef int analyse(self) except -1:
        cdef SparseDerivatives found = self.derivatives
        cdef double flops = 0, entries
        cdef int i
        self.condensation = Condensation()
        self.condensation.analyse(found, self.equations, self.equation_count)
        self.size, self.positions = self.condensation.remaining, self.condensation.positions
        self.order = self.size + self.equation_count
        find_blocks(self)
        find_groups(self)
        for i in range(self.group_count):
            entries = <double> self.groups[i].left.width * self.groups[i].right.width
            flops += entries * (self.groups[i].count * (1 if self.groups[i].is_symmetric else 2) + 20)
            if self.groups[i].left.variables != NULL and self.groups[i].right.variables != NULL:
                self.data_flops += entries * self.groups[i].count
        for i in range(found.lifted_count):
            if self.blocks_of[i] <= 0:
                self.data_flops += (<double> row_length(&found.lifted[i])) ** 2
        entries = <double> self.order * self.order + <double> self.computed_count * self.size
        flops += (<double> self.order) ** 3 * (0.6 if self.equation_count else 1 / 3.0)
        self.factor_work, self.solve_work = FLOP_WORK * flops + 2e-3 * entries, 3e-4 * self.order * self.order
        self.factor_work += 2e-2 * self.condensation.count
        self.solve_work += (1e-2 + 8e-4 * self.size) * self.condensation.count
        return 0

    cdef int allocate(self) except -1:
        cdef size_t n = self.size, largest = 0
        cdef double* computed = self.arena.doubles(self.computed_count * n)
        cdef IntList members
        cdef Group* group
        cdef int i, k, entry, right
        for i in range(self.derivatives.lifted_count):
            if self.blocks_of[i] == 0:
                self.rows[i], computed = computed, computed + n
        for i in range(self.group_count):
            group, members = &self.groups[i], self.members[i]
            group.crossings = <Crossing*> self.arena.take(group.count, sizeof(Crossing))
            for k in range(group.count):
                entry = members.data[2 * k + 1]
                right = self.derivatives.hessian.indices[entry] - self.variable_count
                group.crossings[k] = Crossing(entry, self.rows[members.data[2 * k]], self.rows[right], 0)
            if group.is_diagonal:
                group.gram = self.arena.doubles(<size_t> group.left.width * group.left.width)
            else:
                largest = max(largest, <size_t> group.left.width * group.right.width)
        computed = self.arena.doubles(largest)
        for i in range(self.group_count):
            if not self.groups[i].is_diagonal:
                self.groups[i].gram = computed
        self.matrix, self.members = self.arena.doubles(<size_t> self.order * self.order), None
        self.chunk, self.row = self.arena.doubles(2 * CHUNK * <size_t> self.order), self.arena.doubles(n)
        self.scales, self.pivots = self.arena.doubles(self.order), self.arena.ints(self.order)
        self.vector = self.arena.doubles(self.order)
        return 0

    cdef bint factorise(self, double unit, Control control) noexcept nogil:
        cdef Integer order = self.order, info = 1, room = CHUNK * self.order
        cdef double share = self.rules.diagonal_share
        cdef double* diagonal
        cdef int i, attempt
        for attempt in range(MAX_SHIFTS):
            if attempt:
                share *= 100
                self.derivatives.update()
            if not self.condensation.eliminate(share, unit, self.shifts):
                continue
            assemble_dense(self)
            for i in range(self.variable_count):
                if self.positions[i] >= 0:
                    diagonal = self.matrix + <size_t> self.positions[i] * (order + 1)
                    self.shifts[i] = share * (unit + fabs(diagonal[0]))
                    diagonal[0] += self.shifts[i]
            if self.equation_count:
                equilibrate(self, unit)
                dsytrf(b"L", &order, self.matrix, &order, self.pivots, self.chunk, &room, &info)
            else:
                dpotrf(b"L", &order, self.matrix, &order, &info)
            if info == 0:
                return True
        return False

    cdef void solve(self, double* vector) noexcept nogil:
        cdef double* columns = self.condensation.columns
        cdef int i, n = self.variable_count
        if not self.condensation.count:
            substitute(self, vector)
            return
        copy(n, vector, columns)
        clear(self.derivatives.lifted_count, columns + n)
        self.condensation.condense()
        clear(self.size, self.vector)
        for i in range(self.derivatives.column_count):
            if columns[i] != 0 and is_kept(self, i):
                expand(self, i, columns[i], self.vector)
        copy(self.equation_count, vector + n, self.vector + self.size)
        substitute(self, self.vector)
        for i in range(self.derivatives.column_count):
            if is_kept(self, i):
                columns[i] = contract(self, i, self.vector)
        self.condensation.recover()
        copy(n, columns, vector)
        copy(self.equation_count, self.vector + self.size, vector + n)


cdef void substitute(DenseSystem system, double* vector) noexcept nogil:
    cdef Integer order = system.order, one = 1, info = 0
    cdef int i
    if not system.equation_count:
        dtrsv(b"L", b"N", b"N", &order, system.matrix, &order, vector, &one)
        dtrsv(b"L", b"T", b"N", &order, system.matrix, &order, vector, &one)
        return
    for i in range(order):
        vector[i] *= system.scales[i]
    dsytrs(b"L", &order, &one, system.matrix, &order, system.pivots, vector, &order, &info)
    for i in range(order):
        vector[i] *= system.scales[i]


cdef int find_blocks(DenseSystem system) except -1:
    cdef SparseDerivatives found = system.derivatives
    cdef const Sparse* hessian = &found.hessian
    cdef const Lifted* lifted
    cdef const int* variables
    cdef const int* last = NULL
    cdef int* positions
    cdef Py_ssize_t start, end
    cdef bint is_direct = False
    cdef int i, k, count = 1, n = system.variable_count
    system.blocks_of = system.arena.ints(found.lifted_count)
    system.blocks = <Block*> system.arena.take(found.lifted_count + 1, sizeof(Block))
    system.rows = <const double**> system.arena.take(found.lifted_count, sizeof(double*))
    system.blocks[0] = Block(system.size, NULL)
    for i in range(found.lifted_count):
        lifted = &found.lifted[i]
        if lifted.product == NULL:
            system.blocks_of[i] = -1
            for k in range(lifted.row.start, lifted.row.start + lifted.row.count):
                if found.indices.data[k] >= n:
                    system.blocks_of[i] = 0
            continue
        variables = result_arguments(lifted, &start, &end)
        if variables != last:
            last, is_direct = variables, lifted.product.matrix.starts == NULL
            for k in range(lifted.product.matrix.columns):
                is_direct &= variables[k] < n and (k == 0 or variables[k] > variables[k - 1])
            if is_direct:
                positions = system.arena.ints(lifted.product.matrix.columns)
                for k in range(lifted.product.matrix.columns):
                    positions[k] = system.positions[variables[k]]
                system.blocks[count], count = Block(lifted.product.matrix.columns, positions), count + 1
        if is_direct:
            system.blocks_of[i], system.rows[i] = count - 1, lifted.product.matrix.values + start
    return 0


cdef int find_groups(DenseSystem system) except -1:
    cdef SparseDerivatives found = system.derivatives
    cdef const Sparse* hessian = &found.hessian
    cdef dict groups = {}
    cdef IntList members
    cdef bint is_symmetric
    cdef int i, j, k, left, right, n = system.variable_count
    for i in range(found.lifted_count):
        for k in range(hessian.starts[n + i], hessian.starts[n + i + 1]):
            j = hessian.indices[k] - n
            if j < 0 or (i == j and not found.has_diagonal[n + i]):
                continue
            left = system.blocks_of[i] = max(system.blocks_of[i], 0)
            right = system.blocks_of[j] = max(system.blocks_of[j], 0)
            is_symmetric = i == j or (left != right and left and right and system.rows[i] == system.rows[j])
            key = ((<long long> left << 31) + right) * 2 + is_symmetric
            members = groups.get(key) or groups.setdefault(key, IntList())
            members.push(i)
            members.push(k)
    for i in range(found.lifted_count):
        system.computed_count += system.blocks_of[i] == 0
    system.group_count, system.members = len(groups), list(groups.values())
    system.groups = <Group*> system.arena.take(len(groups), sizeof(Group))
    for i, (key, members) in enumerate(groups.items()):
        left, right, is_symmetric = key >> 32, key >> 1 & (2**31 - 1), key & 1
        system.groups[i] = Group(
            system.blocks[left], system.blocks[right], is_symmetric, is_symmetric and left == right, False,
            members.size // 2, NULL, NULL,
        )
    return 0


cdef inline int variable_at(const Block* block, int k) noexcept nogil:
    return k if block.variables == NULL else block.variables[k]


cdef void expand(DenseSystem system, int column, double weight, double* target) noexcept nogil:
    """Add a multiple of a column's gradient by the variables."""
    cdef const Block* block
    cdef Span span
    cdef int k, i = column - system.variable_count
    if i < 0:
        target[system.positions[column]] += weight
    elif system.blocks_of[i] < 0:
        span = system.derivatives.lifted[i].row
        for k in range(span.start, span.start + span.count):
            column = system.positions[system.derivatives.indices.data[k]]
            target[column] += weight * system.derivatives.entries[k]
    else:
        block = &system.blocks[system.blocks_of[i]]
        if block.width == system.size:
            axpy(block.width, weight, system.rows[i], target)
        else:
            for k in range(block.width):
                target[block.variables[k]] += weight * system.rows[i][k]


cdef double contract(DenseSystem system, int column, const double* step) noexcept nogil:
    """The product of a column's gradient with a step of the variables."""
    cdef const Block* block
    cdef Span span
    cdef double total = 0
    cdef int k, i = column - system.variable_count
    if i < 0:
        return step[system.positions[column]]
    if system.blocks_of[i] < 0:
        span = system.derivatives.lifted[i].row
        for k in range(span.start, span.start + span.count):
            column = system.positions[system.derivatives.indices.data[k]]
            total += step[column] * system.derivatives.entries[k]
        return total
    block = &system.blocks[system.blocks_of[i]]
    if block.width == system.size:
        return dot(block.width, system.rows[i], step)
    for k in range(block.width):
        total += step[block.variables[k]] * system.rows[i][k]
    return total


cdef inline bint is_kept(DenseSystem system, int column) noexcept nogil:
    return column >= system.variable_count or system.positions[column] >= 0


cdef inline void add_symmetric(DenseSystem system, size_t i, size_t j, double value) noexcept nogil:
    """Add a value at (i, j) and at (j, i)."""
    system.matrix[min(i, j) * system.order + max(i, j)] += 2 * value if i == j else value


cdef void assemble_dense(DenseSystem system) noexcept nogil:
    cdef const Sparse* hessian = &system.derivatives.hessian
    cdef size_t order = system.order
    cdef const int* positions = system.positions
    cdef Span span
    cdef int i, j, k, n = system.size, variables = system.variable_count
    for i in range(system.derivatives.lifted_count):
        if system.blocks_of[i] == 0:
            clear(n, <double*> system.rows[i])
            for k in range(lifted_row(system.derivatives, i, system.row_columns, system.row_values)):
                expand(system, system.row_columns[k], system.row_values[k], <double*> system.rows[i])
    # Column j first takes what couples variable j with lifted columns, on both sides of the diagonal.
    cdef bint is_coupled = False
    system.saved_work = 0
    clear(order * order, system.matrix)
    for i in range(variables, hessian.rows):
        for k in range(hessian.starts[i] + 1, hessian.starts[i + 1]):
            j = hessian.indices[k]
            if j < variables and positions[j] >= 0 and hessian.values[k] != 0:
                expand(system, i, hessian.values[k], system.matrix + positions[j] * order)
                is_coupled = True
    for j in range(n if is_coupled else 0):
        for i in range(j, n):
            system.matrix[j * order + i] += system.matrix[i * order + j]
    for i in range(variables):
        for k in range(hessian.starts[i], hessian.starts[i + 1]):
            if min(positions[i], positions[hessian.indices[k]]) >= 0:
                system.matrix[positions[hessian.indices[k]] * order + positions[i]] += hessian.values[k]
    for i in range(system.group_count):
        if system.groups[i].is_symmetric:
            add_symmetric_group(system, &system.groups[i])
        else:
            add_general_group(system, &system.groups[i])
    for i in range(system.equation_count):
        span = system.derivatives.gradients[system.equations[i]]
        clear(n, system.row)
        for k in range(span.start, span.start + span.count):
            expand(system, system.derivatives.indices.data[k], system.derivatives.entries[k], system.row)
        for j in range(n):
            system.matrix[j * order + n + i] = system.row[j]


cdef void add_symmetric_group(DenseSystem system, Group* group) noexcept nogil:
    cdef const double* values = system.derivatives.hessian.values
    cdef size_t i, j, width = group.left.width
    cdef double* target
    cdef double value
    cdef int k
    group.is_current &= group.is_diagonal and group.left.variables != NULL
    for k in range(group.count):
        group.is_current &= group.crossings[k].value == values[group.crossings[k].entry]
        group.crossings[k].value = values[group.crossings[k].entry]
    if group.is_current:
        system.saved_work += FLOP_WORK * width * width * group.count
    else:
        clear(width * width, group.gram)
        add_weighted_gram(system, group, 1)
        add_weighted_gram(system, group, -1)
        group.is_current = True
    for j in range(width):
        if group.is_diagonal:
            target = system.matrix + <size_t> variable_at(&group.left, j) * system.order
            if group.left.width == system.size:
                axpy(width - j, 1, group.gram + j * width + j, target + j)
                continue
            for i in range(j, width):
                target[variable_at(&group.left, i)] += group.gram[j * width + i]
            continue
        for i in range(width):
            value = group.gram[min(i, j) * width + max(i, j)]
            add_symmetric(system, variable_at(&group.left, i), variable_at(&group.right, j), value)


cdef void add_weighted_gram(DenseSystem system, Group* group, double sign) noexcept nogil:
    """Multiply out the rows whose weights have this sign."""
    cdef Integer width = group.left.width, filled = 0
    cdef const double* source
    cdef double* target
    cdef double root, one = 1
    cdef int i, k
    for k in range(group.count):
        if not sign * group.crossings[k].value <= 0:
            root, source = sqrt(sign * group.crossings[k].value), group.crossings[k].left
            target, filled = system.chunk + <size_t> filled * width, filled + 1
            for i in range(width):
                target[i] = root * source[i]
        if filled == CHUNK or (filled and k == group.count - 1):
            dsyrk(b"L", b"N", &width, &filled, &sign, system.chunk, &width, &one, group.gram, &width)
            filled = 0


cdef void add_general_group(DenseSystem system, Group* group) noexcept nogil:
    """Multiply out a group. Consecutive entries with one left row share a row of the product."""
    cdef Integer rows = group.left.width, columns = group.right.width, filled = 0
    cdef double* lefts = system.chunk
    cdef double* rights = system.chunk + <size_t> CHUNK * rows
    cdef const Crossing* crossing
    cdef double* gram = group.gram
    cdef double weight, one = 1
    cdef size_t i, j
    cdef int k = 0
    clear(<size_t> rows * columns, gram)
    while k < group.count:
        crossing = &group.crossings[k]
        copy(rows, crossing.left, lefts + <size_t> filled * rows)
        clear(columns, rights + <size_t> filled * columns)
        while k < group.count and group.crossings[k].left == crossing.left:
            weight = system.derivatives.hessian.values[group.crossings[k].entry]
            axpy(columns, weight, group.crossings[k].right, rights + <size_t> filled * columns)
            k += 1
        filled += 1
        if filled == CHUNK or k == group.count:
            dgemm(
                b"N", b"T", &rows, &columns, &filled, &one, lefts, &rows, rights, &columns, &one, gram, &rows
            )
            filled = 0
    for j in range(<size_t> columns):
        for i in range(<size_t> rows):
            weight = gram[j * rows + i]
            add_symmetric(system, variable_at(&group.left, i), variable_at(&group.right, j), weight)


cdef void equilibrate(DenseSystem system, double unit) noexcept nogil:
    """Scale the diagonal of H to at most 1 and the equations to unit length, and regularise those."""
    cdef size_t i, j, n = system.size, order = system.order
    cdef double* matrix = system.matrix
    cdef double length
    for j in range(n):
        system.scales[j] = 1 / sqrt(fabs(matrix[j * order + j]) + unit)
    for i in range(n, order):
        for j in range(n):
            system.row[j] = matrix[j * order + i] * system.scales[j]
        length = dot(n, system.row, system.row)
        system.scales[i] = 1 / sqrt(length) if length > 0 else sqrt(unit)
    for j in range(n):
        for i in range(j, order):
            matrix[j * order + i] *= system.scales[i] * system.scales[j]
    for i in range(n, order):
        matrix[i * order + i] = -system.rules.dual_regulariser
