"""The symmetric systems behind the sparse null space, and their accurate solution.

    ⎡ I  Aᵀ ⎤        ⎡ H   Aᵀ  (PJ)ᵀ ⎤
    ⎣ A  0  ⎦   and  ⎢ A   0     0   ⎥
                     ⎣ PJ  0   −I/r  ⎦

Both are parts of one pattern, with a node for each unknown and each row. They are factorised with −δ
in place of A's zero block, so that A may have any rank, and refinement then removes the effect of δ.
"""

cimport cython
from libc.string cimport memset

from fbactr._core.base cimport Arena, Curvature, Rows, Sparse, axpy, clear, copy, dot, norm, scale

cdef int MOST_REFINEMENTS = 10
cdef double ACCURACY = 2e-13  # of a residual, beside the right-hand side
cdef double STAGNATION = 0.9  # a refinement that leaves this share of the residual is the last
# Rows whose squared lengths lie between 1 / SHORT_ROW and LONG_ROW share one δ.
cdef double SHORT_ROW = 100, LONG_ROW = 25, LEAST_ROW_SCALE = 1e-8


cdef struct Link:
    int place  # of the later node
    int source  # k for entry k of the Jacobian, ~k for entry k of the Hessian


cdef enum NodeKind:
    ABSENT
    VARIABLE
    EQUATION
    PENALISED


cdef struct Coupling:
    int first, second, source


@cython.final
cdef class Pattern:
    """The entries below the diagonal, by columns in the order of elimination. Immutable."""

    cdef Arena arena
    cdef FrontTree tree
    cdef int unknowns
    cdef int* starts  # of the links of each place
    cdef Link* links


cdef Pattern find_pattern(const Sparse* jacobian, const Sparse* hessian, const char* usable):
    cdef Pattern pattern = Pattern()
    cdef Arena scratch = Arena()
    cdef int k, first, second
    cdef size_t most = <size_t> jacobian.starts[jacobian.rows] + hessian.starts[hessian.rows]
    check_fill(<double> most + jacobian.rows + jacobian.columns)
    cdef Coupling* edges = <Coupling*> scratch.take(most, sizeof(Coupling))
    cdef int size = jacobian.columns + jacobian.rows, count = list_edges(jacobian, hessian, usable, edges)

    cdef Adjacency graph = Adjacency(size, scratch.ints(size + 1), scratch.ints(2 * count))
    for k in range(count):
        graph.starts[edges[k].first] += 1
        graph.starts[edges[k].second] += 1
    accumulate(size, graph.starts)
    for k in range(count):
        first, second = edges[k].first, edges[k].second
        graph.starts[first] -= 1
        graph.starts[second] -= 1
        graph.neighbours[graph.starts[first]], graph.neighbours[graph.starts[second]] = second, first
    pattern.arena, pattern.tree, pattern.unknowns = Arena(), plan_fronts(&graph), jacobian.columns

    cdef const int* places = pattern.tree.places
    pattern.starts = pattern.arena.ints(size + 1)
    pattern.links = <Link*> pattern.arena.take(count, sizeof(Link))
    for k in range(count):
        pattern.starts[min(places[edges[k].first], places[edges[k].second])] += 1
    accumulate(size, pattern.starts)
    for k in range(count):
        first, second = places[edges[k].first], places[edges[k].second]
        pattern.starts[min(first, second)] -= 1
        pattern.links[pattern.starts[min(first, second)]] = Link(max(first, second), edges[k].source)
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


cdef void accumulate(int size, int* counts) noexcept:
    """Turn the lengths of lists into their ends. Filling the lists backwards then leaves their starts."""
    cdef int i
    for i in range(size):
        counts[i + 1] += counts[i]


@cython.final
cdef class SharedScratch:
    """What the systems of one pattern can share within a thread."""

    cdef Arena arena
    cdef FrontStorage storage
    cdef char* kinds  # by place
    cdef double* residual
    cdef double* directions
    cdef double* images

    def __init__(self, Pattern pattern):
        cdef size_t size = pattern.tree.size
        self.arena, self.storage = Arena(), FrontStorage(pattern.tree)
        self.kinds, self.residual = <char*> self.arena.take(size, 1), self.arena.doubles(size)
        self.directions = self.arena.doubles(MOST_REFINEMENTS * size)
        self.images = self.arena.doubles(MOST_REFINEMENTS * size)


@cython.final
cdef class AugmentedSystem:
    cdef Arena arena
    cdef Pattern pattern
    cdef SharedScratch scratch
    cdef Factor factor
    cdef Symmetric matrix
    cdef int row_count
    cdef int* slots  # in the matrix, of each unknown and then each equation
    cdef double* exact_diagonal  # of the system that ``solve_refined`` solves
    cdef double* vector  # a right-hand side, and then its solution

    def __init__(self, Pattern pattern, SharedScratch scratch):
        cdef Arena arena = Arena()
        cdef int size = pattern.tree.size, links = pattern.starts[size]
        self.arena, self.pattern, self.scratch = arena, pattern, scratch
        self.factor = Factor(pattern.tree, scratch.storage)
        self.matrix = Symmetric(
            0, arena.ints(size + 1), arena.doubles(size), arena.ints(size + 1), arena.ints(links),
            arena.doubles(links),
        )
        self.slots = arena.ints(size)
        self.exact_diagonal, self.vector = arena.doubles(size), arena.doubles(size)

    cdef void load(
        self, const Rows* equations, const Curvature* curvature, double regulariser
    ) noexcept nogil:
        """Take the values of the second system, or of the first if ``curvature`` is NULL.

        The diagonal of H is left to ``shift_diagonal``.
        """
        cdef const int* places = self.pattern.tree.places
        cdef const int* ranks = self.matrix.ranks
        cdef int i, row, slot, unknowns = self.pattern.unknowns
        choose_nodes(self, equations, curvature)
        gather_entries(self, equations, curvature)
        for i in range(unknowns):
            self.slots[i] = slot = ranks[places[i]]
            self.matrix.diagonal[slot] = self.exact_diagonal[slot] = 1
        for i in range(equations.count):
            row = equations.chosen[i]
            self.slots[unknowns + i] = slot = ranks[places[unknowns + row]]
            self.exact_diagonal[slot] = 0
            self.matrix.diagonal[slot] = -regulariser * row_scale(&equations.matrix, row)
        for i in range(penalised_count(curvature)):
            slot = ranks[places[unknowns + curvature.penalised.chosen[i]]]
            self.matrix.diagonal[slot] = self.exact_diagonal[slot] = -1 / curvature.penalty

    cdef void shift_diagonal(self, const Sparse* hessian, double shift, double exact_shift) noexcept nogil:
        """Factorise with H + shift I from now on, and refine towards H + exact_shift I."""
        cdef int i
        cdef double entry
        for i in range(self.pattern.unknowns):
            entry = diagonal_entry(hessian, i)
            self.matrix.diagonal[self.slots[i]] = entry + shift
            self.exact_diagonal[self.slots[i]] = entry + exact_shift

    cdef void set_side(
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

    cdef void solve_refined(self, double accuracy) noexcept nogil:
        """Solve the exact system by conjugate residuals, preconditioned with the factor.

        It stops where the residual does not fall, which leaves inconsistent equations at their least squares.
        """
        cdef int k, j, size = self.matrix.size
        cdef double* residual = self.scratch.residual
        cdef double* direction
        cdef double* image
        cdef double error, length, share, side = norm(size, self.vector)
        copy(size, self.vector, residual)
        self.factor.solve(self.vector)
        multiply_exact(self, self.vector, self.scratch.images)
        axpy(size, -1, self.scratch.images, residual)
        for k in range(MOST_REFINEMENTS):
            error = norm(size, residual)
            if not error > accuracy * side:
                return
            direction = self.scratch.directions + <size_t> k * size
            image = self.scratch.images + <size_t> k * size
            copy(size, residual, direction)
            self.factor.solve(direction)
            multiply_exact(self, direction, image)
            for j in range(k):
                share = dot(size, self.scratch.images + <size_t> j * size, image)
                axpy(size, -share, self.scratch.images + <size_t> j * size, image)
                axpy(size, -share, self.scratch.directions + <size_t> j * size, direction)
            length = norm(size, image)
            scale(size, 1 / length, image)
            scale(size, 1 / length, direction)
            share = dot(size, image, residual)
            axpy(size, -share, image, residual)
            if not norm(size, residual) < STAGNATION * error:
                return
            axpy(size, share, direction, self.vector)


cdef inline int penalised_count(const Curvature* curvature) noexcept nogil:
    return curvature.penalised.count if curvature != NULL and curvature.penalty > 0 else 0


cdef void choose_nodes(
    AugmentedSystem system, const Rows* equations, const Curvature* curvature
) noexcept nogil:
    cdef const int* places = system.pattern.tree.places
    cdef char* kinds = system.scratch.kinds
    cdef int i, size = system.pattern.tree.size, unknowns = system.pattern.unknowns
    memset(kinds, ABSENT, size)
    for i in range(unknowns):
        kinds[places[i]] = VARIABLE
    for i in range(penalised_count(curvature)):
        kinds[places[unknowns + curvature.penalised.chosen[i]]] = PENALISED
    for i in range(equations.count):
        kinds[places[unknowns + equations.chosen[i]]] = EQUATION
    for i in range(size):
        system.matrix.ranks[i + 1] = system.matrix.ranks[i] + (kinds[i] != ABSENT)
    system.matrix.size = system.matrix.ranks[size]
    system.row_count = system.matrix.size - unknowns


cdef void gather_entries(
    AugmentedSystem system, const Rows* equations, const Curvature* curvature
) noexcept nogil:
    cdef const char* kinds = system.scratch.kinds
    cdef Symmetric* matrix = &system.matrix
    cdef int place, k, kind, count = 0
    cdef double value
    cdef Link link
    for place in range(system.pattern.tree.size):
        if kinds[place] == ABSENT:
            continue
        for k in range(system.pattern.starts[place], system.pattern.starts[place + 1]):
            link = system.pattern.links[k]
            kind = kinds[link.place] if kinds[place] == VARIABLE else kinds[place]
            if kind == EQUATION:
                value = equations.matrix.values[link.source]
            elif kind == ABSENT or curvature == NULL:
                continue
            elif kind == PENALISED:
                value = curvature.penalised.matrix.values[link.source]
            else:
                value = curvature.hessian.values[~link.source]
            if value != 0:
                matrix.indices[count], matrix.values[count] = matrix.ranks[link.place], value
                count += 1
        matrix.starts[matrix.ranks[place] + 1] = count


cdef inline double diagonal_entry(const Sparse* lower, int row) noexcept nogil:
    cdef int last = lower.starts[row + 1] - 1
    return lower.values[last] if last >= lower.starts[row] and lower.indices[last] == row else 0


cdef inline double row_scale(const Sparse* matrix, int row) noexcept nogil:
    """δ follows a row's squared length, except near 1, so that least squares weigh such rows alike."""
    cdef const double* values = matrix.values + matrix.starts[row]
    cdef double square = dot(matrix.starts[row + 1] - matrix.starts[row], values, values)
    return max(min(SHORT_ROW * square, 1), square / LONG_ROW, LEAST_ROW_SCALE)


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
