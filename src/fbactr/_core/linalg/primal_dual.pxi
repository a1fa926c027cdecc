"""The Newton system of a barrier method, in which each row is a spring with its own compliance C ≥ 0.

    ⎡ H + shift I   Jᵀ ⎤ ⎡ d ⎤
    ⎣ J            −C  ⎦ ⎣ y ⎦

An equation has no compliance. A compliant row of one entry, such as a bound, is folded into the diagonal.
"""

cimport cython

from fbactr._core.base cimport Arena, Curvature, Rows, Sparse, add_row, clear, row_dot

# The diagonal spans twenty decades, so a strict threshold would put most pivots off.
cdef double SPRING_THRESHOLD = 1e-6
cdef double SPRING_REGULARISER = 1e-12  # δ
cdef double SPRING_ACCURACY = 1e-10  # of a residual, beside the right-hand side


@cython.final
cdef class PrimalDualSystem:
    """A sparse ``lender`` of the same plan and thread lends the system of its ``newton``."""

    def __init__(self, FactorizationPlan plan not None, NullSpace lender=None):
        cdef Pattern pattern = plan.sparse_pattern()
        cdef int rows = pattern.tree.size - pattern.unknowns
        self.arena = Arena()
        if isinstance(lender, SparseNullSpace):
            self.augmented = (<SparseNullSpace> lender).shared.system
        else:
            self.augmented = AugmentedSystem(pattern, SharedScratch(pattern))
        self.kept.chosen, self.kept_side = self.arena.ints(rows), self.arena.doubles(rows)
        self.folded = self.arena.doubles(pattern.unknowns)

    cdef void watch(self, Interruption interrupted, void* context) noexcept:
        self.interrupted, self.context = interrupted, context

    cdef void forget(self) noexcept nogil:
        self.regulariser = 0

    cdef void load(self, const Rows* rows, const Sparse* hessian, const double* compliances) noexcept nogil:
        """``compliances`` is by row of the matrix. All three must stay as they are until the last solve."""
        cdef const Sparse* matrix = &rows.matrix
        cdef int i, k, row
        self.rows, self.hessian, self.compliances = rows[0], hessian[0], compliances
        self.kept.matrix, self.kept.count = rows.matrix, 0
        clear(matrix.columns, self.folded)
        for i in range(rows.count):
            row = rows.chosen[i]
            if is_folded(self, row):
                k = matrix.starts[row]
                self.folded[matrix.indices[k]] += matrix.values[k] * matrix.values[k] / compliances[row]
            else:
                self.kept.chosen[self.kept.count] = row
                self.kept.count += 1
        self.regulariser = max(self.regulariser / REGULARISER_FALL, SPRING_REGULARISER)
        load_springs(self, <AugmentedSystem> self.augmented)

    cdef Inertia factor(self, double shift) noexcept nogil:
        """Factorise, and say whether H + shift I + JᵀC⁻¹J is positive definite along the equations."""
        return factor_springs(self, <AugmentedSystem> self.augmented, shift)

    cdef void solve(self, double* unknowns, double* multipliers) noexcept nogil:
        """Replace the right-hand side by the solution. ``multipliers`` is by row of the matrix."""
        solve_springs(self, <AugmentedSystem> self.augmented, unknowns, multipliers)


cdef inline bint is_folded(PrimalDualSystem system, int row) noexcept nogil:
    cdef const int* starts = system.rows.matrix.starts
    return starts[row + 1] - starts[row] == 1 and system.compliances[row] != 0


cdef inline bint is_loose(PrimalDualSystem system, int row) noexcept nogil:
    """Such a row's right-hand side is large and matters little, so it joins those of the unknowns."""
    return system.compliances[row] > 1


cdef void load_springs(PrimalDualSystem system, AugmentedSystem augmented) noexcept nogil:
    cdef Curvature curvature = Curvature(system.hessian, system.kept, 0)
    cdef double compliance
    cdef int i, slot
    augmented.load(&system.kept, &curvature, system.regulariser)
    for i in range(system.kept.count):
        compliance = system.compliances[system.kept.chosen[i]]
        slot = augmented.slots[augmented.pattern.unknowns + i]
        if compliance:  # it keeps δ, since refining away from that fails where stiff springs are redundant
            augmented.exact_diagonal[slot] = augmented.matrix.diagonal[slot] - compliance
            augmented.matrix.diagonal[slot] = augmented.exact_diagonal[slot]


cdef Inertia factor_springs(PrimalDualSystem system, AugmentedSystem augmented, double shift) noexcept nogil:
    cdef int i, slot, surplus
    augmented.scratch.storage.block.interrupted = system.interrupted
    augmented.scratch.storage.block.context = system.context
    while True:
        for i in range(augmented.pattern.unknowns):
            slot = augmented.slots[i]
            augmented.exact_diagonal[slot] = diagonal_entry(&system.hessian, i) + system.folded[i] + shift
            augmented.matrix.diagonal[slot] = augmented.exact_diagonal[slot]
        if not augmented.factor.factorise(&augmented.matrix, SPRING_THRESHOLD):
            return UNFACTORISED
        surplus = augmented.factor.negatives - system.kept.count
        if surplus >= 0 or system.regulariser > LARGEST_REGULARISER:
            return NOT_DEFINITE if surplus else DEFINITE
        system.regulariser *= REGULARISER_RISE  # rounding has outweighed δ in a redundant row
        load_springs(system, augmented)


cdef void solve_springs(
    PrimalDualSystem system, AugmentedSystem augmented, double* unknowns, double* multipliers
) noexcept nogil:
    cdef const Sparse* matrix = &system.rows.matrix
    cdef int i, row
    for i in range(system.rows.count):
        row = system.rows.chosen[i]
        if is_folded(system, row) or is_loose(system, row):
            add_row(matrix, row, multipliers[row] / system.compliances[row], unknowns)
    for i in range(system.kept.count):
        row = system.kept.chosen[i]
        system.kept_side[i] = 0 if is_loose(system, row) else multipliers[row]
    augmented.set_side(1, unknowns, system.kept_side, system.kept.count)
    augmented.solve_refined(SPRING_ACCURACY)
    augmented.read_unknowns(unknowns)
    for i in range(system.rows.count):
        row = system.rows.chosen[i]
        if is_folded(system, row) or is_loose(system, row):
            multipliers[row] = (row_dot(matrix, row, unknowns) - multipliers[row]) / system.compliances[row]
    for i in range(system.kept.count):
        if not is_loose(system, system.kept.chosen[i]):
            multipliers[system.kept.chosen[i]] = augmented.vector[augmented.slots[matrix.columns + i]]
