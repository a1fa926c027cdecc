"""Assembles, factorises and solves the augmented systems of the sparse null space and the barrier.

    ⎡ I  Aᵀ ⎤        ⎡ H   Aᵀ  (PJ)ᵀ ⎤
    ⎣ A  0  ⎦   and  ⎢ A   0     0   ⎥
                     ⎣ PJ  0   −I/r  ⎦

Both are submatrices of one pattern, with a node for each unknown and each row. They are factorised with the
dual regularisation −δ in place of A's zero block, so that A may have any rank. Iterative refinement by
generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983) then removes the effect of δ.
"""

cimport cython
from libc.string cimport memset

from fbactr._core.base cimport Arena, PenalisedHessian, Rows, Sparse, axpy, clear, copy, dot, norm, scale
# Uses ldl: FrontStorage, LDLFactor, Symmetric; nullspace: Interruption; symbolic: Adjacency, AssemblyTree,
#   check_fill, symbolic_analysis

cdef int MAX_REFINEMENTS = 10
cdef double ACCURACY = 2e-13  # of a residual, relative to the right-hand side
cdef double STAGNATION = 0.9  # a refinement that leaves this fraction of the residual is the last
# Rows whose squared norms lie between 1 / SHORT_ROW and LONG_ROW share one δ.
cdef double SHORT_ROW = 100, LONG_ROW = 25, MIN_ROW_SCALE = 1e-8


cdef struct Entry:
    int position  # of the later node
    int source  # k for entry k of the Jacobian, ~k for entry k of the Hessian


cdef enum NodeKind:
    ABSENT
    VARIABLE
    EQUATION
    PENALISED


cdef struct Coupling:
    int first, second, source


@cython.final
cdef class KKTPattern:
    """The entries below the diagonal, by columns in the order of elimination. Immutable."""

    cdef Arena arena
    cdef AssemblyTree tree
    cdef int unknowns
    cdef int* starts  # of the entries of each column
    cdef Entry* entries


cdef KKTPattern find_pattern(const Sparse* jacobian, const Sparse* hessian, const char* usable):
    cdef KKTPattern pattern = KKTPattern()
    cdef Arena scratch = Arena()
    cdef int k, first, second
    cdef size_t maximum = <size_t> jacobian.starts[jacobian.rows] + hessian.starts[hessian.rows]
    check_fill(<double> maximum + jacobian.rows + jacobian.columns)
    cdef Coupling* edges = <Coupling*> scratch.take(maximum, sizeof(Coupling))
    cdef int size = jacobian.columns + jacobian.rows, count = list_edges(jacobian, hessian, usable, edges)

    cdef Adjacency graph = Adjacency(size, scratch.ints(size + 1), scratch.ints(2 * count))
    for k in range(count):
        graph.starts[edges[k].first] += 1
        graph.starts[edges[k].second] += 1
    cumulative_sum(size, graph.starts)
    for k in range(count):
        first, second = edges[k].first, edges[k].second
        graph.starts[first] -= 1
        graph.starts[second] -= 1
        graph.neighbours[graph.starts[first]], graph.neighbours[graph.starts[second]] = second, first
    pattern.arena, pattern.tree, pattern.unknowns = Arena(), symbolic_analysis(&graph), jacobian.columns

    cdef const int* positions = pattern.tree.positions
    pattern.starts = pattern.arena.ints(size + 1)
    pattern.entries = <Entry*> pattern.arena.take(count, sizeof(Entry))
    for k in range(count):
        pattern.starts[min(positions[edges[k].first], positions[edges[k].second])] += 1
    cumulative_sum(size, pattern.starts)
    for k in range(count):
        first, second = positions[edges[k].first], positions[edges[k].second]
        pattern.starts[min(first, second)] -= 1
        pattern.entries[pattern.starts[min(first, second)]] = Entry(max(first, second), edges[k].source)
    return pattern


cdef int list_edges(
    const Sparse* jacobian, const Sparse* hessian, const char* usable, Coupling* edges
) noexcept:
    cdef int i, k, count = 0
    for i in range(hessian.rows):
        for k in range(hessian.starts[i], hessian.starts[i + 1]):
            if hessian.indices[k] != i:
                edges[count] = Coupling(i, hessian.indices[k], ~k)
                count += 1
    for i in range(jacobian.rows):
        if usable[i]:
            for k in range(jacobian.starts[i], jacobian.starts[i + 1]):
                edges[count] = Coupling(jacobian.columns + i, jacobian.indices[k], k)
                count += 1
    return count


cdef void cumulative_sum(int size, int* counts) noexcept:
    """Turn the lengths of lists into their ends. Filling the lists backwards then leaves their starts."""
    cdef int i
    for i in range(size):
        counts[i + 1] += counts[i]


@cython.final
cdef class SharedScratch:
    """Workspace that the systems of one pattern can share within a thread."""

    cdef Arena arena
    cdef FrontStorage storage
    cdef char* kinds  # by position
    cdef double* residual
    cdef double* directions
    cdef double* images

    def __init__(self, KKTPattern pattern):
        cdef size_t size = pattern.tree.size
        self.arena, self.storage = Arena(), FrontStorage(pattern.tree)
        self.kinds, self.residual = <char*> self.arena.take(size, 1), self.arena.doubles(size)
        self.directions = self.arena.doubles(MAX_REFINEMENTS * size)
        self.images = self.arena.doubles(MAX_REFINEMENTS * size)


@cython.final
cdef class AugmentedSystem:
    cdef Arena arena
    cdef KKTPattern pattern
    cdef SharedScratch scratch
    cdef LDLFactor factor
    cdef Symmetric matrix
    cdef int row_count
    cdef int* slots  # in the matrix, of each unknown and then each equation
    cdef double* exact_diagonal  # of the system that ``solve_refined`` solves
    cdef double* vector  # a right-hand side, and then its solution

    def __init__(self, KKTPattern pattern, SharedScratch scratch):
        cdef Arena arena = Arena()
        cdef int size = pattern.tree.size, entries = pattern.starts[size]
        self.arena, self.pattern, self.scratch = arena, pattern, scratch
        self.factor = LDLFactor(pattern.tree, scratch.storage)
        self.matrix = Symmetric(
            0, arena.ints(size + 1), arena.doubles(size), arena.ints(size + 1), arena.ints(entries),
            arena.doubles(entries),
        )
        self.slots = arena.ints(size)
        self.exact_diagonal, self.vector = arena.doubles(size), arena.doubles(size)

    cdef void load(
        self, const Rows* equations, const PenalisedHessian* curvature, double regulariser
    ) noexcept nogil:
        """Take the values of the second system, or of the first if ``curvature`` is NULL.

        The diagonal of H is left to ``shift_diagonal``.
        """
        cdef const int* positions = self.pattern.tree.positions
        cdef const int* ranks = self.matrix.ranks
        cdef int i, row, slot, unknowns = self.pattern.unknowns
        choose_nodes(self, equations, curvature)
        gather_entries(self, equations, curvature)
        for i in range(unknowns):
            self.slots[i] = slot = ranks[positions[i]]
            self.matrix.diagonal[slot] = self.exact_diagonal[slot] = 1
        for i in range(equations.count):
            row = equations.chosen[i]
            self.slots[unknowns + i] = slot = ranks[positions[unknowns + row]]
            self.exact_diagonal[slot] = 0
            self.matrix.diagonal[slot] = -regulariser * row_scale(&equations.matrix, row)
        for i in range(penalised_count(curvature)):
            slot = ranks[positions[unknowns + curvature.penalised.chosen[i]]]
            self.matrix.diagonal[slot] = self.exact_diagonal[slot] = -1 / curvature.penalty

    cdef void shift_diagonal(self, const Sparse* hessian, double shift, double exact_shift) noexcept nogil:
        """Factorise with H + shift I from now on, and refine towards H + exact_shift I."""
        cdef int i
        cdef double entry
        for i in range(self.pattern.unknowns):
            entry = diagonal_entry(hessian, i)
            self.matrix.diagonal[self.slots[i]] = entry + shift
            self.exact_diagonal[self.slots[i]] = entry + exact_shift

    cdef bint factorise(self, double threshold, Interruption interrupted, void* context) noexcept nogil:
        self.scratch.storage.frontal.interrupted, self.scratch.storage.frontal.context = interrupted, context
        return self.factor.factorise(&self.matrix, threshold)

    cdef void set_rhs(
        self, double weight, const double* top, const double* bottom, int count
    ) noexcept nogil:
        """``vector`` = weight (top, bottom), for ``count`` equations. NULL stands for zeros."""
        cdef int i, unknowns = self.pattern.unknowns
        clear(self.matrix.size, self.vector)
        for i in range(unknowns if top != NULL else 0):
            self.vector[self.slots[i]] = weight * top[i]
        for i in range(count):
            self.vector[self.slots[unknowns + i]] = weight * bottom[i]

    cdef void read_unknowns(self, double* unknowns) noexcept nogil:
        cdef int i
        for i in range(self.pattern.unknowns):
            unknowns[i] = self.vector[self.slots[i]]

    cdef void solve_refined(
        self, double weight, const double* top, const double* bottom, int count, double accuracy,
        double* unknowns,
    ) noexcept nogil:
        """Solve the exact system for the right-hand side of ``set_rhs``, preconditioned with the factor.

        It stops where the residual does not fall, which leaves inconsistent equations at their least squares.
        """
        cdef int k, j, size = self.matrix.size
        cdef double* residual = self.scratch.residual
        cdef double* direction
        cdef double* image
        self.set_rhs(weight, top, bottom, count)
        cdef double error, length, coefficient, rhs_norm = norm(size, self.vector)
        copy(size, self.vector, residual)
        self.factor.solve(self.vector)
        multiply_exact(self, self.vector, self.scratch.images)
        axpy(size, -1, self.scratch.images, residual)
        for k in range(MAX_REFINEMENTS):
            error = norm(size, residual)
            if not error > accuracy * rhs_norm:
                break
            direction = self.scratch.directions + <size_t> k * size
            image = self.scratch.images + <size_t> k * size
            copy(size, residual, direction)
            self.factor.solve(direction)
            multiply_exact(self, direction, image)
            for j in range(k):
                coefficient = dot(size, self.scratch.images + <size_t> j * size, image)
                axpy(size, -coefficient, self.scratch.images + <size_t> j * size, image)
                axpy(size, -coefficient, self.scratch.directions + <size_t> j * size, direction)
            length = norm(size, image)
            scale(size, 1 / length, image)
            scale(size, 1 / length, direction)
            coefficient = dot(size, image, residual)
            axpy(size, -coefficient, image, residual)
            if not norm(size, residual) < STAGNATION * error:
                break
            axpy(size, coefficient, direction, self.vector)
        self.read_unknowns(unknowns)


cdef inline int penalised_count(const PenalisedHessian* curvature) noexcept nogil:
    return curvature.penalised.count if curvature != NULL and curvature.penalty > 0 else 0


cdef void choose_nodes(
    AugmentedSystem system, const Rows* equations, const PenalisedHessian* curvature
) noexcept nogil:
    cdef const int* positions = system.pattern.tree.positions
    cdef char* kinds = system.scratch.kinds
    cdef int i, size = system.pattern.tree.size, unknowns = system.pattern.unknowns
    memset(kinds, ABSENT, size)
    for i in range(unknowns):
        kinds[positions[i]] = VARIABLE
    for i in range(penalised_count(curvature)):
        kinds[positions[unknowns + curvature.penalised.chosen[i]]] = PENALISED
    for i in range(equations.count):
        kinds[positions[unknowns + equations.chosen[i]]] = EQUATION
    for i in range(size):
        system.matrix.ranks[i + 1] = system.matrix.ranks[i] + (kinds[i] != ABSENT)
    system.matrix.size = system.matrix.ranks[size]
    system.row_count = system.matrix.size - unknowns


cdef void gather_entries(
    AugmentedSystem system, const Rows* equations, const PenalisedHessian* curvature
) noexcept nogil:
    cdef const char* kinds = system.scratch.kinds
    cdef Symmetric* matrix = &system.matrix
    cdef int position, k, kind, count = 0
    cdef double value
    cdef Entry entry
    for position in range(system.pattern.tree.size):
        if kinds[position] == ABSENT:
            continue
        for k in range(system.pattern.starts[position], system.pattern.starts[position + 1]):
            entry = system.pattern.entries[k]
            kind = kinds[entry.position] if kinds[position] == VARIABLE else kinds[position]
            if kind == EQUATION:
                value = equations.matrix.values[entry.source]
            elif kind == ABSENT or curvature == NULL:
                continue
            elif kind == PENALISED:
                value = curvature.penalised.matrix.values[entry.source]
            else:
                value = curvature.hessian.values[~entry.source]
            if value != 0:
                matrix.indices[count], matrix.values[count] = matrix.ranks[entry.position], value
                count += 1
        matrix.starts[matrix.ranks[position] + 1] = count


cdef inline double diagonal_entry(const Sparse* lower, int row) noexcept nogil:
    cdef int last = lower.starts[row + 1] - 1
    return lower.values[last] if last >= lower.starts[row] and lower.indices[last] == row else 0


cdef inline double row_scale(const Sparse* matrix, int row) noexcept nogil:
    """The factor of δ: the row's squared norm, except near 1, so that least squares weigh such rows alike."""
    cdef const double* values = matrix.values + matrix.starts[row]
    cdef double square = dot(matrix.starts[row + 1] - matrix.starts[row], values, values)
    return max(min(SHORT_ROW * square, 1), square / LONG_ROW, MIN_ROW_SCALE)


cdef void multiply_exact(AugmentedSystem system, const double* vector, double* product) noexcept nogil:
    cdef const Symmetric* matrix = &system.matrix
    cdef int j, k
    cdef double total
    for j in range(matrix.size):
        product[j] = system.exact_diagonal[j] * vector[j]
    for j in range(matrix.size):
        total = product[j]
        for k in range(matrix.starts[j], matrix.starts[j + 1]):
            total += matrix.values[k] * vector[matrix.indices[k]]
            product[matrix.indices[k]] += matrix.values[k] * vector[j]
        product[j] = total
