"""Solves the primal-dual KKT system of an interior-point method, with the slacks eliminated.

    ⎡ H + shift I   Jᵀ ⎤ ⎡ d ⎤
    ⎣ J            −C  ⎦ ⎣ y ⎦

C ≥ 0 is diagonal, and zero for an equation. A singleton row with C > 0, such as a bound, is condensed into
the diagonal of H. The inertia tells the caller whether to raise the shift, as in Wächter and Biegler (2006).
"""

cimport cython

from fbactr._core.base cimport Arena, PenalisedHessian, Rows, Sparse, add_row, clear, row_dot
# Uses augmented: AugmentedSystem, KKTPattern, SharedScratch, diagonal_entry; nullspace: DEFINITE, Inertia,
#   Interruption, NOT_DEFINITE, NullSpace, UNFACTORISED; sparse: FactorizationPlan, MAX_REGULARISER,
#   REGULARISER_DECREASE, REGULARISER_INCREASE, SparseNullSpace

# The diagonal spans twenty decades, so a strict threshold would delay most pivots.
cdef double KKT_THRESHOLD = 1e-6
cdef double KKT_REGULARISER = 1e-12  # δ
cdef double KKT_ACCURACY = 1e-10  # of a residual, relative to the right-hand side


@cython.final
cdef class PrimalDualSystem:
    """The condensed KKT system. It borrows the factor of a sparse ``null_space`` of its plan and thread."""

    def __init__(self, FactorizationPlan plan not None, NullSpace null_space=None):
        cdef KKTPattern pattern = plan.sparse_pattern()
        cdef int rows = pattern.tree.size - pattern.unknowns
        self.arena = Arena()
        if isinstance(null_space, SparseNullSpace):
            self.augmented = (<SparseNullSpace> null_space).shared.system
        else:
            self.augmented = AugmentedSystem(pattern, SharedScratch(pattern))
        self.kept.chosen, self.kept_rhs = self.arena.ints(rows), self.arena.doubles(rows)
        self.condensed = self.arena.doubles(pattern.unknowns)

    cdef void set_interrupt(self, Interruption interrupted, void* context) noexcept:
        self.interrupted, self.context = interrupted, context

    cdef void reset(self) noexcept nogil:
        self.regulariser = 0

    cdef void load(self, const Rows* rows, const Sparse* hessian, const double* diagonal) noexcept nogil:
        """Set J, H and C, whose ``diagonal`` is by row. They must stay as they are until the last solve."""
        cdef const Sparse* matrix = &rows.matrix
        cdef int i, k, row
        self.rows, self.hessian, self.diagonal = rows[0], hessian[0], diagonal
        self.kept.matrix, self.kept.count = rows.matrix, 0
        clear(matrix.columns, self.condensed)
        for i in range(rows.count):
            row = rows.chosen[i]
            if is_condensed(self, row):
                k = matrix.starts[row]
                self.condensed[matrix.indices[k]] += matrix.values[k] * matrix.values[k] / diagonal[row]
            else:
                self.kept.chosen[self.kept.count] = row
                self.kept.count += 1
        self.regulariser = max(self.regulariser / REGULARISER_DECREASE, KKT_REGULARISER)
        load_kkt(self, <AugmentedSystem> self.augmented)

    cdef Inertia factor(self, double shift) noexcept nogil:
        """Factorise, and say whether H + shift I + JᵀC⁻¹J is positive definite along the equations."""
        return factor_kkt(self, <AugmentedSystem> self.augmented, shift)

    cdef void solve(self, double* unknowns, double* multipliers) noexcept nogil:
        """Replace the right-hand side by the solution. ``multipliers`` is by row of the matrix."""
        solve_kkt(self, <AugmentedSystem> self.augmented, unknowns, multipliers)


cdef inline bint is_condensed(PrimalDualSystem system, int row) noexcept nogil:
    cdef const int* starts = system.rows.matrix.starts
    return starts[row + 1] - starts[row] == 1 and system.diagonal[row] != 0


cdef inline bint has_large_diagonal(PrimalDualSystem system, int row) noexcept nogil:
    """Whether C > 1. Such a row's right-hand side is large and matters little, so it joins the unknowns'."""
    return system.diagonal[row] > 1


cdef void load_kkt(PrimalDualSystem system, AugmentedSystem augmented) noexcept nogil:
    cdef PenalisedHessian curvature = PenalisedHessian(system.hessian, system.kept, 0)
    cdef double entry
    cdef int i, slot
    augmented.load(&system.kept, &curvature, system.regulariser)
    for i in range(system.kept.count):
        entry = system.diagonal[system.kept.chosen[i]]
        slot = augmented.slots[augmented.pattern.unknowns + i]
        if entry:  # it keeps δ, since refining away from that fails where rows with a tiny C are redundant
            augmented.exact_diagonal[slot] = augmented.matrix.diagonal[slot] - entry
            augmented.matrix.diagonal[slot] = augmented.exact_diagonal[slot]


cdef Inertia factor_kkt(PrimalDualSystem system, AugmentedSystem augmented, double shift) noexcept nogil:
    cdef int i, slot, surplus
    while True:
        for i in range(augmented.pattern.unknowns):
            slot = augmented.slots[i]
            augmented.exact_diagonal[slot] = diagonal_entry(&system.hessian, i) + system.condensed[i] + shift
            augmented.matrix.diagonal[slot] = augmented.exact_diagonal[slot]
        if not augmented.factorise(KKT_THRESHOLD, system.interrupted, system.context):
            return UNFACTORISED
        surplus = augmented.factor.negatives - system.kept.count
        if surplus >= 0 or system.regulariser > MAX_REGULARISER:
            return NOT_DEFINITE if surplus else DEFINITE
        system.regulariser *= REGULARISER_INCREASE  # rounding has outweighed δ in a redundant row
        load_kkt(system, augmented)


cdef void solve_kkt(
    PrimalDualSystem system, AugmentedSystem augmented, double* unknowns, double* multipliers
) noexcept nogil:
    cdef const Sparse* matrix = &system.rows.matrix
    cdef int i, row
    for i in range(system.rows.count):
        row = system.rows.chosen[i]
        if is_condensed(system, row) or has_large_diagonal(system, row):
            add_row(matrix, row, multipliers[row] / system.diagonal[row], unknowns)
    for i in range(system.kept.count):
        row = system.kept.chosen[i]
        system.kept_rhs[i] = 0 if has_large_diagonal(system, row) else multipliers[row]
    augmented.solve_refined(1, unknowns, system.kept_rhs, system.kept.count, KKT_ACCURACY, unknowns)
    for i in range(system.rows.count):
        row = system.rows.chosen[i]
        if is_condensed(system, row) or has_large_diagonal(system, row):
            multipliers[row] = (row_dot(matrix, row, unknowns) - multipliers[row]) / system.diagonal[row]
    for i in range(system.kept.count):
        if not has_large_diagonal(system, system.kept.chosen[i]):
            multipliers[system.kept.chosen[i]] = augmented.vector[augmented.slots[matrix.columns + i]]
