"""A multifrontal LDLᵀ factorization of sparse symmetric indefinite matrices, in memory set aside once.

SciPy's ``splu`` gives no inertia, which is how a saddle is told from a minimum; it needs the GIL,
allocates and orders anew on every call, and takes several times as long on KKT systems, even ones
already in order (bench/test_factorization.py).

A pivot that is too small for its column is put off to the parent front. The rows of each front are
found during the factorization, so nodes and entries that a matrix leaves out cost nothing.
"""

cimport cython
from libc.string cimport memcpy

from fbactr._core.base cimport Arena, clear, copy, sort_ints

cdef double LAX_THRESHOLD = 1e-8

cdef enum:
    SHORTEST_RUN = 6  # on average, for runs to be added up as vectors
    OVERRUN = 8  # spare entries at the end of the arrays that ``append`` reads and writes


cdef struct Symmetric:
    # Some of a tree's nodes, numbered in its order: a diagonal, and the columns below it.
    int size
    int* ranks  # for each place of the tree, and its end, how many nodes before it take part
    double* diagonal
    int* starts
    int* indices
    double* values


cdef enum Attempt:
    DONE
    FULL
    ABANDONED


cdef inline size_t with_slack(size_t planned) noexcept:
    """Room for the pivots that are put off. Pages that are never touched take no memory."""
    return planned + min(3 * planned, planned // 4 + 20_000_000) + 10_000


@cython.final
cdef class FrontStorage:
    """Scratch that the factors of one tree can share within a thread."""

    cdef Arena arena
    cdef Block block
    cdef double* stack
    cdef size_t stack_size, stacked
    cdef int* positions  # of each node in the current front, plus one
    cdef int* targets

    def __init__(self, FrontTree tree):
        cdef size_t widest = tree.widest
        self.arena = Arena()
        self.block.values = self.arena.doubles(widest * widest + OVERRUN)
        self.block.panel = self.arena.doubles(widest * (PANEL + 2))
        self.stack_size = with_slack(tree.stack_size)
        self.stack = self.arena.doubles(self.stack_size + OVERRUN)
        self.positions, self.targets = self.arena.ints(tree.size), self.arena.ints(2 * widest)


@cython.final
cdef class Factor:
    cdef Arena arena
    cdef FrontTree tree
    cdef FrontStorage storage
    cdef Eliminated* fronts
    cdef Pivot* pivots
    cdef double* entries
    cdef int* indices
    cdef size_t entry_capacity, index_capacity, entry_count, index_count
    cdef int negatives

    def __init__(self, FrontTree tree, FrontStorage storage):
        self.arena, self.tree, self.storage = Arena(), tree, storage
        self.fronts = <Eliminated*> self.arena.take(tree.front_count, sizeof(Eliminated))
        self.pivots = <Pivot*> self.arena.take(tree.size, sizeof(Pivot))
        self.entry_capacity = with_slack(tree.entry_count)
        self.index_capacity = with_slack(tree.index_count)
        self.entries = self.arena.doubles(self.entry_capacity + OVERRUN)
        self.indices = self.arena.ints(self.index_capacity + tree.widest)

    cdef bint factorise(self, const Symmetric* matrix, double threshold) noexcept nogil:
        """Keep L below 1/threshold as far as memory allows, and count the negative eigenvalues.

        False if a number is not finite, or on an interruption.
        """
        cdef Attempt outcome = attempt(self, matrix, threshold, True)
        if outcome == FULL:
            outcome = attempt(self, matrix, LAX_THRESHOLD, True)
        if outcome == FULL:
            outcome = attempt(self, matrix, threshold, False)
        self.negatives = self.storage.block.negatives
        return outcome == DONE

    cdef void solve(self, double* vector) noexcept nogil:
        """Overwrite ``vector`` with the solution."""
        cdef double* local = self.storage.block.panel
        cdef const double* columns = self.entries
        cdef const Pivot* pivots = self.pivots
        cdef const Eliminated* front
        cdef int f
        for f in range(self.tree.front_count):
            front = &self.fronts[f]
            if front.order <= SMALL_BLOCK:
                columns = forward_in_place(front, columns, vector)
            else:
                columns = forward_gathered(front, columns, vector, local)
            divide(front, pivots, vector)
            pivots += front.done
        for f in range(self.tree.front_count - 1, -1, -1):
            front = &self.fronts[f]
            if front.order <= SMALL_BLOCK:
                columns = backward_in_place(front, columns, vector)
            else:
                columns = backward_gathered(front, columns, vector, local)


cdef Attempt attempt(
    Factor factor, const Symmetric* matrix, double threshold, bint may_put_off
) noexcept nogil:
    """Without putting pivots off, the factor always fits."""
    cdef Block* block = &factor.storage.block
    cdef const Front* front
    cdef int f, spare
    factor.entry_count = factor.index_count = factor.storage.stacked = 0
    block.pivots, block.negatives = factor.pivots, 0
    for f in range(factor.tree.front_count):
        factor.fronts[f].received = 0
    for f in range(factor.tree.front_count):
        front = &factor.tree.fronts[f]
        list_rows(factor, matrix, front)
        assemble(factor, matrix, front)
        spare = 0
        if may_put_off and block.order > block.candidates:
            spare = factor.tree.fronts[front.parent].room - factor.fronts[front.parent].received
        if not eliminate(block, threshold, spare):
            return ABANDONED
        if not store_front(factor, &factor.fronts[f]):
            return FULL
        if spare:
            factor.fronts[front.parent].received += factor.fronts[f].put_off
    return DONE


cdef inline void list_rows(Factor factor, const Symmetric* matrix, const Front* front) noexcept nogil:
    """The children's leftover pivots, the front's own, then the border, so that no child's order changes."""
    cdef Block* block = &factor.storage.block
    cdef int* positions = factor.storage.positions
    cdef int* rows = factor.indices + factor.index_count
    cdef int first = matrix.ranks[front.first], last = matrix.ranks[front.last]
    cdef int i, count = 0, child = front.first_child
    cdef const Eliminated* below
    while child >= 0:
        below = &factor.fronts[child]
        if below.put_off:
            memcpy(rows + count, below.indices + below.done, below.put_off * sizeof(int))
        count, child = count + below.put_off, factor.tree.fronts[child].next_sibling
    for i in range(first, last):
        rows[count] = i
        count += 1
    block.candidates, child = count, front.first_child
    while child >= 0:
        below = &factor.fronts[child]
        count = add_border(below.indices, below.done, below.order, last, positions, rows, count)
        child = factor.tree.fronts[child].next_sibling
    count = add_border(
        matrix.indices, matrix.starts[first], matrix.starts[last], last, positions, rows, count
    )
    sort_ints(rows + block.candidates, count - block.candidates)
    for i in range(count):
        positions[rows[i]] = i + 1
    block.order, block.indices = count, rows


cdef inline int add_border(
    const int* nodes, int start, int end, int least, int* positions, int* rows, int count
) noexcept nogil:
    cdef int k
    for k in range(start, end):
        if nodes[k] >= least and not positions[nodes[k]]:
            positions[nodes[k]], rows[count] = 1, nodes[k]
            count += 1
    return count


cdef inline void assemble(Factor factor, const Symmetric* matrix, const Front* front) noexcept nogil:
    """Sum the matrix's own columns and the children's Schur complements, which are on top of the stack."""
    cdef Block* block = &factor.storage.block
    cdef int* positions = factor.storage.positions
    cdef int* targets = factor.storage.targets
    cdef Py_ssize_t i, j, rest, order = block.order
    cdef int child = front.first_child
    cdef const Eliminated* below
    cdef double* column
    if order < 16:
        clear(order * order, block.values)
    else:
        for j in range(order):
            clear(order - j, block.values + j * order + j)
    for j in range(matrix.ranks[front.first], matrix.ranks[front.last]):
        column = block.values + (positions[j] - 1) * order
        column[positions[j] - 1] = matrix.diagonal[j]
        for i in range(matrix.starts[j], matrix.starts[j + 1]):
            column[positions[matrix.indices[i]] - 1] = matrix.values[i]
    while child >= 0:
        factor.storage.stacked -= triangle(factor.fronts[child].order - factor.fronts[child].done)
        child = factor.tree.fronts[child].next_sibling
    cdef const double* source = factor.storage.stack + factor.storage.stacked
    child = front.first_child
    while child >= 0:
        below = &factor.fronts[child]
        rest = below.order - below.done
        for i in range(rest):
            targets[i] = positions[below.indices[below.done + i]] - 1
        add_complement(block, rest, targets, targets + factor.tree.widest, source)
        source += triangle(rest)
        child = factor.tree.fronts[child].next_sibling
    for i in range(order):
        positions[block.indices[i]] = 0


cdef inline void add_complement(
    Block* block, Py_ssize_t order, const int* targets, int* ends, const double* source
) noexcept nogil:
    """Add a packed triangle at the rows ``targets``. Those of a wide one mostly come in runs."""
    cdef Py_ssize_t i, j, k, runs = 0
    cdef double* column
    cdef double* target
    for i in range(order - 1 if order > SMALL_BLOCK else -1, -1, -1):
        ends[i] = ends[i + 1] if i + 1 < order and targets[i + 1] == targets[i] + 1 else i + 1
        runs += ends[i] == i + 1
    for j in range(order):
        column = block.values + <Py_ssize_t> targets[j] * block.order
        if 0 < SHORTEST_RUN * runs <= order:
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
    """Copy, and return the end. A short stretch is copied as one of fixed length, which takes no call."""
    if count <= OVERRUN:
        copy(OVERRUN, source, target)
    else:
        copy(count, source, target)
    return target + count


cdef inline bint store_front(Factor factor, Eliminated* front) noexcept nogil:
    """Pack the block's columns of L into the factor and the rest onto the stack, if they fit."""
    cdef Block* block = &factor.storage.block
    cdef Py_ssize_t j, order = block.order, done = block.done
    if (
        factor.entry_count + triangle(order) - triangle(order - done) > factor.entry_capacity
        or factor.storage.stacked + triangle(order - done) > factor.storage.stack_size
        or factor.index_count + order > factor.index_capacity
    ):
        return False
    cdef double* target = factor.entries + factor.entry_count
    for j in range(done):
        target = append(order - j - 1, block.values + j * order + j + 1, target)
    factor.entry_count, target = target - factor.entries, factor.storage.stack + factor.storage.stacked
    for j in range(done, order):
        target = append(order - j, block.values + j * order + j, target)
    factor.storage.stacked = target - factor.storage.stack
    front.order, front.done, front.indices = order, done, block.indices
    front.put_off = block.candidates - done
    factor.index_count += order
    block.pivots += done
    return True
