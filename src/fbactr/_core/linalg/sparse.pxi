"""Implements the null space by sparse augmented systems, and decides when that is cheaper than dense QR.

Y is never formed: the first system projects, after Gould, Hribar and Nocedal (2001). The second has one
negative eigenvalue for each of its rows exactly when YᵀBY is positive definite (Gould, 1985), so its inertia
tells whether a shift of B is large enough. ``ldl`` says why the factorization is not SciPy's.
"""

cimport cython
from libc.math cimport INFINITY, isfinite, sqrt

from fbactr._core.base cimport (
    Arena, PenalisedHessian, Rows, Sparse, axpy, clear, copy, dot, multiply, multiply_hessian, norm, norm_inf,
    scale,
)
# Uses augmented: ACCURACY, AugmentedSystem, KKTPattern, SharedScratch, find_pattern; dense: DenseNullSpace;
#   nullspace: DEFINITE, Definiteness, Inertia, Interruption, NOT_DEFINITE, NullSpace, UNFACTORISED; symbolic:
#   AssemblyTree

# δ must exceed the rounding in the pivot of a redundant row, which is larger with H than with I.
cdef double PROJECTION_REGULARISER = 1e-14
cdef double NEWTON_REGULARISER = 1e-13
# The signs of the first system's pivots are known, so they may be smaller relative to their columns.
cdef double PROJECTION_THRESHOLD = 1e-5
cdef double NEWTON_THRESHOLD = 1e-3
cdef double FLAT_CURVATURE = 1e-10
cdef double CURVATURE_NOISE = 1e-14  # relative to the largest entry of H
cdef double FLAT_NOISE = 1e-13  # in the gradient along a flat direction, relative to 1 and its norm
cdef int MAX_FACTORIZATIONS = 40  # to find a shift
cdef int MAX_INVERSE_ITERATIONS = 6
cdef int MAX_SHIFT_INCREASES = 3  # to bring a step within twice the radius
cdef double HUGE_MULTIPLIERS = 1e4  # relative to the step: the equations may be inconsistent
cdef double INCONSISTENCY = 1e-11  # the fraction of a residual that a consistent system leaves
cdef double SHORT_PROJECTION = 1e-3  # relative to its vector
cdef double DRIFT = 1e-13  # of a step from the null space, relative to its norm
cdef double MAX_REGULARISER = 1e-6
cdef double REGULARISER_INCREASE = 100  # when rounding has outweighed δ
cdef double REGULARISER_DECREASE = 3  # at each new Hessian
# A shift that is too small grows by a factor that doubles from the first to the maximum.
cdef double FIRST_GROWTH = 4, MAX_GROWTH = 100
cdef double RADIUS_SHIFT_RATIO = 10  # of ``radius_shift`` to the first shift tried after the minimum
cdef double NEXT_SHIFT = 4  # where the next search for a shift begins, as a multiple of this −λ
cdef double WARM_WEIGHT = 3  # of the last direction, relative to the random part, in the next search's start
# As multiples of the minimum shift: curvature that is flat, that may hide a flat direction, and a shift
# under which flat directions still show.
cdef double FLAT_RATIO = 10, RECHECK_RATIO = 1e5, SMALL_SHIFT_RATIO = 100
cdef double SHIFT_BRACKET = 8  # how far above the least definite shift one may be

cdef int ALWAYS_DENSE = 40  # unknowns
cdef int ALWAYS_SPARSE = 3000
cdef double DENSE_SPEEDUP = 4  # of a flop in BLAS over one in the sparse factorization
# An iteration takes about three sparse factorizations and a dozen solves, which pay for each entry and node.
cdef double FACTORIZATIONS = 3, FLOPS_PER_ENTRY = 50, FLOPS_PER_NODE = 500


@cython.final
cdef class SharedSystems:
    """One thread's two systems and the state of ``newton``, which its two null spaces share."""

    cdef Arena arena
    cdef AugmentedSystem projection, system
    cdef void* owner  # the null space whose factor ``projection`` has, if any
    cdef double* start  # of inverse iteration
    cdef double* projected_gradient
    cdef double* work
    cdef double min_shift, shift, regulariser
    cdef double last_shift  # that suited the last model if it was indefinite, or else 0
    cdef double* last_direction

    def __init__(self, KKTPattern pattern):
        cdef int i, size = pattern.unknowns
        cdef unsigned long long state = 1
        self.arena, self.system = Arena(), AugmentedSystem(pattern, SharedScratch(pattern))
        self.projection = AugmentedSystem(pattern, self.system.scratch)
        self.start, self.projected_gradient = self.arena.doubles(size), self.arena.doubles(size)
        self.work, self.last_direction = self.arena.doubles(pattern.tree.size), self.arena.doubles(size)
        for i in range(size):  # irregular, so that no symmetry of the model hides an eigenvector from it
            state = state * 6364136223846793005ULL + 1442695040888963407ULL
            self.start[i] = (state >> 40) / 8388608.0 - 1


@cython.final
cdef class SparseNullSpace(NullSpace):
    """A null space by sparse LDLᵀ. Those of the current and the trial point take turns with one factor.

    The default method never goes back to a point once the next is factorised. One that does go back
    factorises again; where that is interrupted, it gives zeros.
    """

    cdef Rows equations
    cdef SharedSystems shared
    cdef AugmentedSystem projection
    cdef Interruption interrupted
    cdef void* context

    def __init__(self, SharedSystems shared not None):
        self.size, self.shared, self.projection = shared.system.pattern.unknowns, shared, shared.projection

    cdef void set_interrupt(self, Interruption interrupted, void* context) noexcept:
        self.interrupted, self.context = interrupted, context

    cdef void reset(self) noexcept nogil:
        self.shared.last_shift = self.shared.regulariser = 0

    cdef bint factor(self, const Rows* equations) noexcept nogil:
        self.equations = equations[0]
        self.shared.owner = NULL
        return ensure_factor(self)

    cdef void least_norm(self, const double* residual, double* step) noexcept nogil:
        cdef const int* slots = self.projection.slots + self.size
        cdef const double* diagonal = self.projection.matrix.diagonal
        cdef double* remainder = self.shared.work
        cdef int i, count = self.equations.count
        if not ensure_factor(self):
            clear(self.size, step)
            return
        self.projection.solve_refined(-1, NULL, residual, count, ACCURACY, step)
        cdef double max_entry = norm_inf(self.projection.matrix.size, self.projection.vector)
        if not max_entry > HUGE_MULTIPLIERS * norm_inf(self.size, step):
            return
        # Inconsistent equations have multipliers near 1/δ, whose rounding spoils the step. δ times the
        # multipliers of the remainder is the part that no step can meet, so solve again without it.
        multiply(&self.equations, step, remainder)
        axpy(count, 1, residual, remainder)
        if norm(count, remainder) > INCONSISTENCY * norm(count, residual):
            self.projection.set_rhs(1, NULL, remainder, count)
            self.projection.factor.solve(self.projection.vector)
            for i in range(count):
                remainder[i] = residual[i] - diagonal[slots[i]] * self.projection.vector[slots[i]]
            self.projection.solve_refined(-1, NULL, remainder, count, ACCURACY, step)

    cdef void project(self, const double* vector, double* projected, double* multipliers) noexcept nogil:
        cdef const int* slots = self.projection.slots + self.size
        cdef int i, _
        cdef double length
        if multipliers != NULL:
            clear(self.equations.count, multipliers)
        if not ensure_factor(self):
            clear(self.size, projected)
            return
        # The error is relative to the vector, so a projection that is much shorter is repeated.
        for _ in range(2):
            length = norm(self.size, vector)
            self.projection.solve_refined(1, vector, NULL, 0, ACCURACY, projected)
            for i in range(self.equations.count if multipliers != NULL else 0):
                multipliers[i] -= self.projection.vector[slots[i]]
            if not norm(self.size, projected) < SHORT_PROJECTION * length:
                break
            vector = projected

    cdef Definiteness newton(
        self, const PenalisedHessian* curvature, const double* gradient, double radius, double* step,
        double* direction,
    ) noexcept nogil:
        cdef const Sparse* hessian = &curvature.hessian
        if not ensure_factor(self):
            return Definiteness.UNKNOWN
        self.project(gradient, self.shared.projected_gradient, NULL)
        cdef double gradient_norm = norm(self.size, self.shared.projected_gradient)
        cdef double max_entry = norm_inf(hessian.starts[hessian.rows], hessian.values)
        if not isfinite(gradient_norm + max_entry):
            return Definiteness.UNKNOWN
        radius = max(radius, 1e-100)
        self.shared.min_shift = FLAT_CURVATURE + CURVATURE_NOISE * max_entry
        self.shared.regulariser = max(self.shared.regulariser / REGULARISER_DECREASE, NEWTON_REGULARISER)
        self.shared.system.load(&self.equations, curvature, self.shared.regulariser)

        cdef Definiteness definiteness = correct_inertia(self, curvature, gradient_norm / radius, direction)
        if definiteness == Definiteness.UNKNOWN:
            return definiteness
        if definiteness == Definiteness.CONVEX:
            self.shared.system.shift_diagonal(hessian, self.shared.shift, 0)
            self.shared.system.solve_refined(-1, self.shared.projected_gradient, NULL, 0, ACCURACY, step)
        elif not fit_to_radius(self, curvature, radius, FLAT_NOISE * (1 + norm(self.size, gradient)), step):
            return Definiteness.UNKNOWN
        multiply(&self.equations, step, self.shared.work)
        if norm(self.equations.count, self.shared.work) > DRIFT * norm(self.size, step):
            self.project(step, step, NULL)
        return definiteness if isfinite(norm(self.size, step)) else Definiteness.UNKNOWN


cdef bint ensure_factor(SparseNullSpace space) noexcept nogil:
    if space.shared.owner != <void*> space:
        space.shared.owner = NULL
        space.projection.load(&space.equations, NULL, PROJECTION_REGULARISER)
        if space.projection.factorise(PROJECTION_THRESHOLD, space.interrupted, space.context):
            space.shared.owner = <void*> space
    return space.shared.owner != NULL


cdef Inertia try_shift(SparseNullSpace space, const PenalisedHessian* curvature, double shift) noexcept nogil:
    """Factorise with B + shift I."""
    cdef int surplus
    space.shared.shift = shift
    while True:
        space.shared.system.shift_diagonal(&curvature.hessian, shift, shift)
        if not space.shared.system.factorise(NEWTON_THRESHOLD, space.interrupted, space.context):
            return UNFACTORISED
        surplus = space.shared.system.factor.negatives - space.shared.system.row_count
        if surplus >= 0 or space.shared.regulariser > MAX_REGULARISER:
            return NOT_DEFINITE if surplus else DEFINITE
        # Too few negative pivots: rounding has outweighed δ in a redundant row.
        space.shared.regulariser *= REGULARISER_INCREASE
        space.shared.system.load(&space.equations, curvature, space.shared.regulariser)


cdef Definiteness correct_inertia(
    SparseNullSpace space, const PenalisedHessian* curvature, double radius_shift, double* direction
) noexcept nogil:
    """Factorise with the minimum shift, or else with one not far above −λ, for λ the least eigenvalue.

    With a shift of ``radius_shift``, the step would about reach the radius.
    """
    cdef double min_shift = space.shared.min_shift, shift = max(space.shared.last_shift, min_shift)
    cdef double low = 0, high = INFINITY, growth = FIRST_GROWTH, lowest  # −λ lies between low and high
    cdef Inertia inertia
    cdef int _
    copy(space.size, space.shared.start, direction)
    if space.shared.last_shift > 0:
        axpy(space.size, WARM_WEIGHT * norm(space.size, direction), space.shared.last_direction, direction)
    space.shared.last_shift = 0
    for _ in range(MAX_FACTORIZATIONS):
        inertia = try_shift(space, curvature, shift)
        if inertia == UNFACTORISED:
            break
        if inertia == NOT_DEFINITE:
            low = shift
        elif shift == min_shift:
            lowest = inverse_iteration(space, 1, direction)
            if FLAT_RATIO * min_shift <= lowest < RECHECK_RATIO * min_shift:
                # The start may have had little of a flat direction.
                lowest = inverse_iteration(space, 1, direction)
            return Definiteness.FLAT if lowest < FLAT_RATIO * min_shift else Definiteness.CONVEX
        else:
            high, lowest = shift, inverse_iteration(space, MAX_INVERSE_ITERATIONS, direction)
            if lowest < -min_shift and project_direction(space, curvature, direction):
                low = max(low, -lowest)
                if high <= SHIFT_BRACKET * low:
                    space.shared.last_shift = min(high, NEXT_SHIFT * low)
                    copy(space.size, direction, space.shared.last_direction)
                    return Definiteness.INDEFINITE
            elif high <= 2 * low:
                # The pivots' negative curvature is rounding, or lies outside the null space.
                return Definiteness.FLAT
        if low == 0:
            shift = min_shift
        elif high == INFINITY:
            shift = max(growth * low, radius_shift / RADIUS_SHIFT_RATIO if low == min_shift else 0)
            growth = min(2 * growth, MAX_GROWTH)
        else:
            shift = high if high <= 2 * low else sqrt(low) * sqrt(high)
    return Definiteness.UNKNOWN


cdef void apply_inverse(SparseNullSpace space, const double* vector, double* image) noexcept nogil:
    """image ≈ Y (YᵀBY + shift I)⁻¹ Yᵀ vector"""
    space.shared.system.set_rhs(1, vector, NULL, 0)
    space.shared.system.factor.solve(space.shared.system.vector)
    space.shared.system.read_unknowns(image)


cdef double inverse_iteration(SparseNullSpace space, int max_iterations, double* vector) noexcept nogil:
    """Turn ``vector`` towards the direction of lowest curvature, and return the curvature along it."""
    cdef double* image = space.shared.work
    cdef double length, before, lowest = INFINITY
    cdef int _
    for _ in range(max_iterations):
        apply_inverse(space, vector, image)
        length = norm(space.size, image)
        if not 0 < length < INFINITY:
            break
        scale(space.size, 1 / length, image)
        before, lowest = lowest, dot(space.size, vector, image) / length - space.shared.shift
        copy(space.size, image, vector)
        if 1.1 * before < lowest < 0:
            break
    return lowest


cdef bint project_direction(
    SparseNullSpace space, const PenalisedHessian* curvature, double* direction
) noexcept nogil:
    """Make ``direction`` a unit vector of the null space; true if its curvature is still negative."""
    space.project(direction, space.shared.work, NULL)
    cdef double length = norm(space.size, space.shared.work)
    if not length > SHORT_PROJECTION:
        return False
    copy(space.size, space.shared.work, direction)
    scale(space.size, 1 / length, direction)
    multiply_hessian(curvature, direction, space.shared.work)
    return dot(space.size, direction, space.shared.work) < 0


cdef bint fit_to_radius(
    SparseNullSpace space, const PenalisedHessian* curvature, double radius, double noise, double* step
) noexcept nogil:
    """Solve for the step, raising the shift (Moré and Sorensen, 1983) until it is near the trust region.

    Its part along flat directions is dropped if the gradient there is below ``noise``.
    """
    cdef double* image = space.shared.work
    cdef double length, shift, raised
    cdef int attempt
    cdef bint small
    for attempt in range(MAX_SHIFT_INCREASES + 1):
        space.shared.system.solve_refined(-1, space.shared.projected_gradient, NULL, 0, ACCURACY, step)
        shift, length = space.shared.shift, norm(space.size, step)
        apply_inverse(space, step, image)  # shift × image is the step's flat part
        small = shift <= SMALL_SHIFT_RATIO * space.shared.min_shift
        if small and shift * shift * norm(space.size, image) <= noise:
            axpy(space.size, -shift, image, step)
            break
        raised = shift + (length / radius - 1) * length * (length / dot(space.size, step, image))
        if attempt == MAX_SHIFT_INCREASES or length <= 2 * radius or not shift < raised < INFINITY:
            break
        if try_shift(space, curvature, raised) == UNFACTORISED:
            return False
    return True


@cython.final
cdef class FactorizationPlan:
    """The symbolic analysis of one Jacobian and Hessian. Threads may share it."""

    cdef object sparse_pattern(self):
        if self.pattern is None:
            self.pattern = find_pattern(&self.jacobian, &self.hessian, self.usable)
        return self.pattern

    cpdef tuple null_space_pair(self):
        """Two null spaces for one thread: for the current point, and for the trial point."""
        cdef int size = self.jacobian.columns, rows = self.jacobian.rows
        if not self.is_sparse:
            return DenseNullSpace(size, rows), DenseNullSpace(size, rows)
        shared = SharedSystems(self.pattern)
        return SparseNullSpace(shared), SparseNullSpace(shared)


cdef FactorizationPlan plan_factorization(
    const Sparse* jacobian, const Sparse* hessian, const char* usable, sparse
):
    """Choose the dense or the sparse null space: by ``sparse``, or if that is None by estimated flops.

    Only ``usable`` rows may later be chosen. The plan keeps the views that it is given. MemoryError if a
    factor would be too large.
    """
    cdef FactorizationPlan plan = FactorizationPlan()
    cdef int size = jacobian.columns
    plan.jacobian, plan.hessian, plan.usable = jacobian[0], hessian[0], usable
    plan.flops = (<double> size) ** 3
    if sparse is False or (sparse is None and size <= ALWAYS_DENSE):
        return plan
    cdef AssemblyTree tree = (<KKTPattern> plan.sparse_pattern()).tree
    cdef double work = DENSE_SPEEDUP * (
        FACTORIZATIONS * tree.flops + FLOPS_PER_ENTRY * tree.entry_count + FLOPS_PER_NODE * tree.size
    )
    if sparse or size > ALWAYS_SPARSE or work < plan.flops:
        plan.is_sparse, plan.flops, plan.entries = True, work, tree.entry_count
    return plan
