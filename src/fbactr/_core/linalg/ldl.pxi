"""Factorises sparse symmetric indefinite matrices as LDLᵀ, in preallocated memory, and solves with them.

This is the multifrontal method of Duff and Reid (1983), with 1 × 1 and 2 × 2 threshold pivots. A pivot that
is too small for its column is delayed to the parent front. The rows of each front are found during the
factorization, so nodes and entries that a matrix leaves out cost nothing.

Dense rows are scaled down first. Such a row accumulates along a chain of fronts, as an integral does along a
trajectory, and would otherwise delay every later pivot.

SciPy's ``splu`` gives no inertia, which is how a saddle is told from a minimum; it needs the GIL,
allocates and orders anew on every call, and takes several times as long on KKT systems, even ones
already in order (bench/test_factorization.py).
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport copysign, fabs, isfinite
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemv, idamax

from fbactr._core.base cimport Arena, axpy, clear, copy, dot, sort_ints
# Uses lapack: subtract_product; nullspace: Interruption; symbolic: AssemblyTree, DenseRow, Front, triangle

cdef int SMALL_FRONT = 24  # rows; below this, plain loops beat BLAS
cdef int STRIP = 48  # columns updated by one product, which also fills their corner of the upper triangle
cdef double THRESHOLD_DECREASE = 100, MIN_THRESHOLD = 1e-12  # of a threshold that too many pivots fail
cdef double FALLBACK_THRESHOLD = 1e-8  # when the delayed pivots do not fit in memory
cdef double POLL_WORK = 5e6  # flops

cdef enum:
    PANEL = 32  # pivots whose updates are applied together
    MIN_MEAN_RUN = 6  # on average, for runs to be added up as vectors
    OVERRUN = 8  # spare entries at the end of the arrays that ``append`` reads and writes


cdef struct Pivot:
    # A row of D⁻¹. The ``coupling`` with the next row is zero unless the two form a 2 × 2 pivot.
    double inverse, coupling


cdef struct FrontalMatrix:
    # The lower triangle of a front's symmetric matrix, by columns, ``order`` apart.
    int order
    int fully_summed  # the number of leading rows that are fully summed, and so may be pivots
    double* values
    int* indices  # of the rows, swapped along with them
    Pivot* pivots
    double* panel  # PANEL + 2 columns of L D
    int done, applied  # pivots taken, and those whose updates have reached ``values``
    int negatives  # eigenvalues of D, summed over the fronts
    double unpolled_work
    Interruption interrupted
    void* context


cdef bint eliminate(FrontalMatrix* frontal, double threshold, int delay_limit) noexcept nogil:
    """Take pivots that keep L below 1/threshold, leaving L and the Schur complement in ``values``.

    Up to ``delay_limit`` pivots may be delayed; the threshold falls until no more are. False if a
    number is not finite, or on an interruption.
    """
    cdef int taken, failures = 0, candidate = 0
    frontal.done = 0
    if frontal.order <= SMALL_FRONT:
        pivot_in_order(frontal, threshold)
        if is_interrupted(frontal, 2.0 * frontal.order * PANEL * frontal.done):
            return False
    frontal.applied = frontal.done
    while frontal.done < frontal.fully_summed:
        if failures >= frontal.fully_summed - frontal.done:
            if failures <= delay_limit:
                break
            threshold, failures = threshold / THRESHOLD_DECREASE if threshold > MIN_THRESHOLD else 0, 0
        if not frontal.done <= candidate < frontal.fully_summed:
            candidate = frontal.done
        taken = try_pivot(frontal, candidate, threshold)
        if taken < 0 or is_interrupted(frontal, 2.0 * frontal.order * PANEL):
            return False
        candidate, failures = candidate + 1, 0 if taken else failures + 1
        if frontal.done - frontal.applied >= PANEL and not apply_panel(frontal):
            return False
    return apply_panel(frontal)


cdef inline void pivot_in_order(FrontalMatrix* frontal, double threshold) noexcept nogil:
    """Pivot down the diagonal, in place, for as long as that is stable: the usual case in a small front."""
    cdef Py_ssize_t i, j, k, order = frontal.order
    cdef double* column
    cdef double* target
    cdef double column_max, inverse, weight
    for k in range(frontal.fully_summed):
        column, column_max = frontal.values + k * order, 0
        for i in range(k + 1, order):
            column_max = max(column_max, fabs(column[i]))
        if not (fabs(column[k]) >= threshold * column_max and isfinite(column[k] + column_max)):
            return
        inverse = 1 / perturbed_pivot(column[k], column_max)
        for j in range(k + 1, order):
            if column[j] != 0:
                target, weight = frontal.values + j * order, column[j] * inverse
                for i in range(j, order):
                    target[i] -= weight * column[i]
                column[j] = weight
        frontal.pivots[k] = Pivot(inverse, 0)
        frontal.negatives += inverse < 0
        frontal.done += 1


cdef inline double perturbed_pivot(double a_jj, double column_max) noexcept nogil:
    return copysign(max(fabs(a_jj), DBL_EPSILON * column_max, DBL_MIN / DBL_EPSILON), a_jj)


cdef inline bint is_interrupted(FrontalMatrix* frontal, double work) noexcept nogil:
    frontal.unpolled_work += work
    if frontal.unpolled_work < POLL_WORK:
        return False
    frontal.unpolled_work = 0
    return frontal.interrupted != NULL and frontal.interrupted(frontal.context)


cdef inline int try_pivot(FrontalMatrix* frontal, int j, double threshold) noexcept nogil:
    """Pivot on j, on the row of its largest entry, or on both. Return the rows taken, or -1 if not finite."""
    cdef double* first = frontal.panel + <size_t> (frontal.done - frontal.applied) * frontal.order
    cdef double* second = first + frontal.order
    cdef int i, partner = -1
    cdef double a_jp = 0
    updated_column(frontal, j, first)
    cdef double a_jj = first[j], column_max = largest_other(frontal, first, j, j)
    if not isfinite(a_jj + column_max):
        return -1
    if fabs(a_jj) >= threshold * column_max:
        first[j] = perturbed_pivot(a_jj, column_max)
        return pivot_1x1(frontal, j, first)
    for i in range(frontal.done, frontal.fully_summed):
        if i != j and fabs(first[i]) > fabs(a_jp):
            partner, a_jp = i, first[i]
    if partner < 0:
        return 0

    updated_column(frontal, partner, second)
    cdef double a_pp = second[partner], partner_max = largest_other(frontal, second, j, partner)
    cdef double determinant = a_jj * a_pp - a_jp * a_jp
    if not isfinite(determinant + partner_max):
        return -1
    column_max = largest_other(frontal, first, j, partner)
    if fabs(a_jj * a_pp) < a_jp * a_jp / 2 and fabs(determinant) >= threshold * max(
        fabs(a_pp) * column_max + fabs(a_jp) * partner_max, fabs(a_jp) * column_max + fabs(a_jj) * partner_max
    ):
        return pivot_2x2(frontal, j, partner, first, second)
    if fabs(a_pp) < threshold * max(partner_max, fabs(a_jp)):
        return 0
    for i in range(frontal.done, frontal.order):
        first[i] = second[i]
    return pivot_1x1(frontal, partner, first)


cdef inline void updated_column(const FrontalMatrix* frontal, int j, double* column) noexcept nogil:
    """Column j of the Schur complement, from row ``done`` on."""
    cdef Py_ssize_t i, order = frontal.order, done = frontal.done
    cdef int rows = order - done, pending = done - frontal.applied, stride = order, one = 1
    cdef double weight, minus = -1, plus = 1
    for i in range(done, j):
        column[i] = frontal.values[i * order + j]
    for i in range(j, order):
        column[i] = frontal.values[j * order + i]
    if rows > SMALL_FRONT and pending > 1:
        dgemv(
            b"N", &rows, &pending, &minus, frontal.values + frontal.applied * order + done, &stride,
            frontal.panel + j, &stride, &plus, column + done, &one,
        )
        return
    for i in range(frontal.applied, done):
        weight = frontal.panel[(i - frontal.applied) * order + j]
        if weight != 0:
            axpy(order - done, -weight, frontal.values + i * order + done, column + done)


cdef inline double largest_other(const FrontalMatrix* frontal, double* column, int j, int k) noexcept nogil:
    """The largest magnitude outside rows j and k."""
    cdef double maximum = 0, at_j = column[j], at_k = column[k]
    cdef int i, rows = frontal.order - frontal.done, one = 1
    column[j] = column[k] = 0
    if rows > SMALL_FRONT:
        maximum = fabs(column[frontal.done + max(idamax(&rows, column + frontal.done, &one), 1) - 1])
    else:
        for i in range(frontal.done, frontal.order):
            maximum = max(maximum, fabs(column[i]))
    column[j], column[k] = at_j, at_k
    return maximum


cdef inline int pivot_1x1(FrontalMatrix* frontal, int j, const double* column) noexcept nogil:
    cdef Py_ssize_t i, k = frontal.done
    cdef double* lower = frontal.values + k * frontal.order
    exchange(frontal, k, j, 1)
    cdef double inverse = 1 / column[k]
    for i in range(k + 1, frontal.order):
        lower[i] = column[i] * inverse
    frontal.pivots[k] = Pivot(inverse, 0)
    frontal.negatives += inverse < 0
    frontal.done += 1
    return 1


cdef inline int pivot_2x2(
    FrontalMatrix* frontal, int j, int partner, const double* first, const double* second
) noexcept nogil:
    """Eliminate a 2 × 2 pivot. Its determinant is negative, so it has one eigenvalue of each sign."""
    cdef Py_ssize_t i, k = frontal.done
    cdef double* lower = frontal.values + k * frontal.order
    exchange(frontal, k, j, 2)
    exchange(frontal, k + 1, j if partner == k else partner, 2)
    cdef double determinant = first[k] * second[k + 1] - first[k + 1] * first[k + 1]
    cdef double top = second[k + 1] / determinant, bottom = first[k] / determinant
    cdef double coupling = -first[k + 1] / determinant
    lower[k + 1] = 0
    for i in range(k + 2, frontal.order):
        lower[i] = top * first[i] + coupling * second[i]
        lower[frontal.order + i] = coupling * first[i] + bottom * second[i]
    frontal.pivots[k], frontal.pivots[k + 1] = Pivot(top, coupling), Pivot(bottom, 0)
    frontal.negatives += 1
    frontal.done += 2
    return 2


cdef inline void exchange(FrontalMatrix* frontal, Py_ssize_t k, Py_ssize_t j, int fetched) noexcept nogil:
    """Bring row and column j forward to k, whose column is about to be overwritten."""
    cdef Py_ssize_t i, order = frontal.order
    cdef double* values = frontal.values
    if j == k:
        return
    frontal.indices[k], frontal.indices[j] = frontal.indices[j], frontal.indices[k]
    for i in range(frontal.done - frontal.applied + fetched):
        swap(frontal.panel + i * order, k, j)
    for i in range(frontal.done):
        swap(values + i * order, k, j)
    values[j * order + j] = values[k * order + k]
    for i in range(k + 1, j):
        values[i * order + j] = values[k * order + i]
    for i in range(j + 1, order):
        values[j * order + i] = values[k * order + i]


cdef inline void swap(double* column, Py_ssize_t k, Py_ssize_t j) noexcept nogil:
    column[k], column[j] = column[j], column[k]


cdef inline bint apply_panel(FrontalMatrix* frontal) noexcept nogil:
    """Subtract the pending pivots' L D Lᵀ from the rest of the front. False on an interruption."""
    cdef Py_ssize_t i, j = frontal.done, order = frontal.order, pending = frontal.done - frontal.applied
    cdef const double* lower = frontal.values + frontal.applied * order
    cdef double weight
    frontal.applied = frontal.done
    while pending and order - j > SMALL_FRONT:
        subtract_product(
            order - j, min(STRIP, order - j), pending, lower + j, frontal.panel + j,
            frontal.values + j * order + j, order,
        )
        if is_interrupted(frontal, 2.0 * STRIP * pending * (order - j)):
            return False
        j += STRIP
    while j < order:
        for i in range(pending):
            weight = frontal.panel[i * order + j]
            if weight != 0:
                axpy(order - j, -weight, lower + i * order + j, frontal.values + j * order + j)
        j += 1
    return True


cdef struct FactoredFront:
    # A front after its partial factorization. The ``columns`` of L are packed below their diagonal, and each
    # substitution returns where the next front's lie. A small front works on the vector itself, and a large
    # one on a ``local`` copy that BLAS can take.
    int order, done
    int delayed  # pivots passed to the parent, which come first in the update matrix
    int received  # delayed pivots from the children
    int* indices


cdef inline const double* forward_in_place(
    const FactoredFront* front, const double* columns, double* vector
) noexcept nogil:
    cdef const int* rows = front.indices
    cdef Py_ssize_t i, j, order = front.order
    cdef double value
    for j in range(front.done):
        value = vector[rows[j]]
        for i in range(j + 1, order):
            vector[rows[i]] -= columns[i - j - 1] * value
        columns += order - j - 1
    return columns


cdef inline const double* forward_gathered(
    const FactoredFront* front, const double* columns, double* vector, double* local
) noexcept nogil:
    cdef int i
    for i in range(front.order):
        local[i] = vector[front.indices[i]]
    for i in range(front.done):
        axpy(front.order - i - 1, -local[i], columns, local + i + 1)
        columns += front.order - i - 1
    for i in range(front.order):
        vector[front.indices[i]] = local[i]
    return columns


cdef inline void divide_by_d(const FactoredFront* front, const Pivot* pivots, double* vector) noexcept nogil:
    cdef const int* rows = front.indices
    cdef double value, carried = 0
    cdef Py_ssize_t i
    for i in range(front.done):
        value = vector[rows[i]]
        vector[rows[i]], carried = carried + pivots[i].inverse * value, 0
        if pivots[i].coupling != 0:
            vector[rows[i]] += pivots[i].coupling * vector[rows[i + 1]]
            carried = pivots[i].coupling * value


cdef inline const double* backward_in_place(
    const FactoredFront* front, const double* columns, double* vector
) noexcept nogil:
    cdef const int* rows = front.indices
    cdef Py_ssize_t i, j, order = front.order
    cdef double value
    for j in range(front.done - 1, -1, -1):
        columns -= order - j - 1
        value = vector[rows[j]]
        for i in range(order - 1, j, -1):  # the entry that was found last is needed last
            value -= columns[i - j - 1] * vector[rows[i]]
        vector[rows[j]] = value
    return columns


cdef inline const double* backward_gathered(
    const FactoredFront* front, const double* columns, double* vector, double* local
) noexcept nogil:
    cdef int i
    for i in range(front.order if front.done else 0):
        local[i] = vector[front.indices[i]]
    for i in range(front.done - 1, -1, -1):
        columns -= front.order - i - 1
        local[i] -= dot(front.order - i - 1, columns, local + i + 1)
        vector[front.indices[i]] = local[i]
    return columns


cdef struct Symmetric:
    # Some of a tree's nodes, numbered in its order: a diagonal, and the columns below it.
    int size
    int* ranks  # for each position of the tree, and its end, how many nodes before it take part
    double* diagonal
    int* starts
    int* indices
    double* values


cdef enum Attempt:
    DONE
    FULL
    ABANDONED


cdef inline size_t with_headroom(size_t planned) noexcept:
    """Add room for delayed pivots. Pages that are never touched take no memory."""
    return planned + min(3 * planned, planned // 4 + 20_000_000) + 10_000


@cython.final
cdef class FrontStorage:
    """Workspace that the factors of one tree can share within a thread."""

    cdef Arena arena
    cdef FrontalMatrix frontal
    cdef double* stack
    cdef size_t stack_size, stacked
    cdef int* local_rows  # of each node in the current front, plus one
    cdef int* targets

    def __init__(self, AssemblyTree tree):
        cdef size_t max_front = tree.max_front
        self.arena = Arena()
        self.frontal.values = self.arena.doubles(max_front * max_front + OVERRUN)
        self.frontal.panel = self.arena.doubles(max_front * (PANEL + 2))
        self.stack_size = with_headroom(tree.stack_size)
        self.stack = self.arena.doubles(self.stack_size + OVERRUN)
        self.local_rows, self.targets = self.arena.ints(tree.size), self.arena.ints(2 * max_front)


@cython.final
cdef class LDLFactor:
    cdef Arena arena
    cdef AssemblyTree tree
    cdef FrontStorage storage
    cdef FactoredFront* fronts
    cdef Pivot* pivots
    cdef double* scales  # by row of the matrix; NULL if the tree has no dense rows
    cdef double* entries
    cdef int* indices
    cdef size_t entry_capacity, index_capacity, entry_count, index_count
    cdef int size, negatives

    def __init__(self, AssemblyTree tree, FrontStorage storage):
        self.arena, self.tree, self.storage = Arena(), tree, storage
        self.fronts = <FactoredFront*> self.arena.take(tree.front_count, sizeof(FactoredFront))
        self.pivots = <Pivot*> self.arena.take(tree.size, sizeof(Pivot))
        self.scales = self.arena.doubles(tree.size) if tree.dense_count else NULL
        self.entry_capacity = with_headroom(tree.entry_count)
        self.index_capacity = with_headroom(tree.index_count)
        self.entries = self.arena.doubles(self.entry_capacity + OVERRUN)
        self.indices = self.arena.ints(self.index_capacity + tree.max_front)

    cdef bint factorise(self, const Symmetric* matrix, double threshold) noexcept nogil:
        """Factorise, keeping L below 1/threshold as far as memory allows, and count the negative eigenvalues.

        False if a number is not finite, or on an interruption.
        """
        self.size = matrix.size
        if self.scales != NULL:
            set_scales(self, matrix)
        cdef Attempt outcome = try_factorise(self, matrix, threshold, True)
        if outcome == FULL:
            outcome = try_factorise(self, matrix, FALLBACK_THRESHOLD, True)
        if outcome == FULL:
            outcome = try_factorise(self, matrix, threshold, False)
        self.negatives = self.storage.frontal.negatives
        return outcome == DONE

    cdef void solve(self, double* vector) noexcept nogil:
        """Overwrite ``vector`` with the solution."""
        cdef double* local = self.storage.frontal.panel
        cdef const double* columns = self.entries
        cdef const Pivot* pivots = self.pivots
        cdef const FactoredFront* front
        cdef int f
        apply_scales(self, vector)
        for f in range(self.tree.front_count):
            front = &self.fronts[f]
            if front.order <= SMALL_FRONT:
                columns = forward_in_place(front, columns, vector)
            else:
                columns = forward_gathered(front, columns, vector, local)
            divide_by_d(front, pivots, vector)
            pivots += front.done
        for f in range(self.tree.front_count - 1, -1, -1):
            front = &self.fronts[f]
            if front.order <= SMALL_FRONT:
                columns = backward_in_place(front, columns, vector)
            else:
                columns = backward_gathered(front, columns, vector, local)
        apply_scales(self, vector)


cdef void set_scales(LDLFactor factor, const Symmetric* matrix) noexcept nogil:
    cdef DenseRow row
    cdef int i
    for i in range(matrix.size):
        factor.scales[i] = 1
    for i in range(factor.tree.dense_count):
        row = factor.tree.dense_rows[i]
        if matrix.ranks[row.position] < matrix.ranks[row.position + 1]:
            factor.scales[matrix.ranks[row.position]] = row.scale


cdef inline void apply_scales(LDLFactor factor, double* vector) noexcept nogil:
    cdef int i
    for i in range(factor.size if factor.scales != NULL else 0):
        vector[i] *= factor.scales[i]


cdef Attempt try_factorise(
    LDLFactor factor, const Symmetric* matrix, double threshold, bint may_delay
) noexcept nogil:
    """Factorise once, with this threshold. Without delayed pivots, the factor always fits."""
    cdef FrontalMatrix* frontal = &factor.storage.frontal
    cdef const Front* front
    cdef int f, delay_limit
    factor.entry_count = factor.index_count = factor.storage.stacked = 0
    frontal.pivots, frontal.negatives = factor.pivots, 0
    for f in range(factor.tree.front_count):
        factor.fronts[f].received = 0
    for f in range(factor.tree.front_count):
        front = &factor.tree.fronts[f]
        list_rows(factor, matrix, front)
        assemble(factor, matrix, front)
        delay_limit = 0
        if may_delay and frontal.order > frontal.fully_summed:
            delay_limit = factor.tree.fronts[front.parent].max_delayed - factor.fronts[front.parent].received
        if not eliminate(frontal, threshold, delay_limit):
            return ABANDONED
        if not store_front(factor, &factor.fronts[f]):
            return FULL
        if delay_limit:
            factor.fronts[front.parent].received += factor.fronts[f].delayed
    return DONE


cdef inline void list_rows(LDLFactor factor, const Symmetric* matrix, const Front* front) noexcept nogil:
    """List the children's delayed pivots, the front's own, then the rest, so no child's order changes."""
    cdef FrontalMatrix* frontal = &factor.storage.frontal
    cdef int* local_rows = factor.storage.local_rows
    cdef int* rows = factor.indices + factor.index_count
    cdef int first = matrix.ranks[front.first], last = matrix.ranks[front.last]
    cdef int i, count = 0, child = front.first_child
    cdef const FactoredFront* below
    while child >= 0:
        below = &factor.fronts[child]
        if below.delayed:
            memcpy(rows + count, below.indices + below.done, below.delayed * sizeof(int))
        count, child = count + below.delayed, factor.tree.fronts[child].next_sibling
    for i in range(first, last):
        rows[count] = i
        count += 1
    frontal.fully_summed, child = count, front.first_child
    while child >= 0:
        below = &factor.fronts[child]
        count = add_update_rows(below.indices, below.done, below.order, last, local_rows, rows, count)
        child = factor.tree.fronts[child].next_sibling
    count = add_update_rows(
        matrix.indices, matrix.starts[first], matrix.starts[last], last, local_rows, rows, count
    )
    sort_ints(rows + frontal.fully_summed, count - frontal.fully_summed)
    for i in range(count):
        local_rows[rows[i]] = i + 1
    frontal.order, frontal.indices = count, rows


cdef inline int add_update_rows(
    const int* nodes, int start, int end, int first_update, int* local_rows, int* rows, int count
) noexcept nogil:
    cdef int k
    for k in range(start, end):
        if nodes[k] >= first_update and not local_rows[nodes[k]]:
            local_rows[nodes[k]], rows[count] = 1, nodes[k]
            count += 1
    return count


cdef inline void assemble(LDLFactor factor, const Symmetric* matrix, const Front* front) noexcept nogil:
    """Sum the matrix's own columns and the children's Schur complements, which are on top of the stack."""
    cdef FrontalMatrix* frontal = &factor.storage.frontal
    cdef int* local_rows = factor.storage.local_rows
    cdef int* targets = factor.storage.targets
    cdef Py_ssize_t i, j, rest, order = frontal.order
    cdef int child = front.first_child
    cdef const FactoredFront* below
    cdef double* column
    if order < 16:
        clear(order * order, frontal.values)
    else:
        for j in range(order):
            clear(order - j, frontal.values + j * order + j)
    for j in range(matrix.ranks[front.first], matrix.ranks[front.last]):
        column = frontal.values + (local_rows[j] - 1) * order
        column[local_rows[j] - 1] = matrix.diagonal[j]
        for i in range(matrix.starts[j], matrix.starts[j + 1]):
            column[local_rows[matrix.indices[i]] - 1] = matrix.values[i]
        if factor.scales != NULL:
            for i in range(local_rows[j] - 1, order):
                column[i] *= factor.scales[j] * factor.scales[frontal.indices[i]]
    while child >= 0:
        factor.storage.stacked -= triangle(factor.fronts[child].order - factor.fronts[child].done)
        child = factor.tree.fronts[child].next_sibling
    cdef const double* source = factor.storage.stack + factor.storage.stacked
    child = front.first_child
    while child >= 0:
        below = &factor.fronts[child]
        rest = below.order - below.done
        for i in range(rest):
            targets[i] = local_rows[below.indices[below.done + i]] - 1
        extend_add(frontal, rest, targets, targets + factor.tree.max_front, source)
        source += triangle(rest)
        child = factor.tree.fronts[child].next_sibling
    for i in range(order):
        local_rows[frontal.indices[i]] = 0


cdef inline void extend_add(
    FrontalMatrix* frontal, Py_ssize_t order, const int* targets, int* ends, const double* source
) noexcept nogil:
    """Add a packed triangle at the rows ``targets``. Those of a wide one mostly come in runs."""
    cdef Py_ssize_t i, j, k, runs = 0
    cdef double* column
    cdef double* target
    for i in range(order - 1 if order > SMALL_FRONT else -1, -1, -1):
        ends[i] = ends[i + 1] if i + 1 < order and targets[i + 1] == targets[i] + 1 else i + 1
        runs += ends[i] == i + 1
    for j in range(order):
        column = frontal.values + <Py_ssize_t> targets[j] * frontal.order
        if 0 < MIN_MEAN_RUN * runs <= order:
            i = j
            while i < order:
                target = column + targets[i]
                for k in range(ends[i] - i):
                    target[k] += source[i - j + k]
                i = ends[i]
        else:
            for i in range(j, order):
                column[targets[i]] += source[i - j]
        source += order - j


cdef inline double* append(Py_ssize_t count, const double* source, double* target) noexcept nogil:
    """Copy, and return the end. A short slice is copied as one of fixed length, which takes no call."""
    if count <= OVERRUN:
        copy(OVERRUN, source, target)
    else:
        copy(count, source, target)
    return target + count


cdef inline bint store_front(LDLFactor factor, FactoredFront* front) noexcept nogil:
    """Pack the front's columns of L into the factor and the rest onto the stack, if they fit."""
    cdef FrontalMatrix* frontal = &factor.storage.frontal
    cdef Py_ssize_t j, order = frontal.order, done = frontal.done
    if (
        factor.entry_count + triangle(order) - triangle(order - done) > factor.entry_capacity
        or factor.storage.stacked + triangle(order - done) > factor.storage.stack_size
        or factor.index_count + order > factor.index_capacity
    ):
        return False
    cdef double* target = factor.entries + factor.entry_count
    for j in range(done):
        target = append(order - j - 1, frontal.values + j * order + j + 1, target)
    factor.entry_count, target = target - factor.entries, factor.storage.stack + factor.storage.stacked
    for j in range(done, order):
        target = append(order - j, frontal.values + j * order + j, target)
    factor.storage.stacked = target - factor.storage.stack
    front.order, front.done, front.indices = order, done, frontal.indices
    front.delayed = frontal.fully_summed - done
    factor.index_count += order
    frontal.pivots += done
    return True
