"""The null space of a sparse Jacobian, from factors of the augmented systems. Y is never formed.

The second system has one negative eigenvalue for each of its rows exactly when YᵀBY is positive
definite, so its pivots tell whether a shift of B is large enough. ``ldl`` says why the factorization
is not SciPy's.
"""

cimport cython
from libc.math cimport INFINITY, isfinite, sqrt

from fbactr._core.base cimport (
    Arena, Curvature, Rows, Sparse, axpy, clear, copy, dot, largest, multiply, multiply_curvature, norm,
    scale,
)

# δ must exceed the rounding in the pivot of a redundant row, which is larger with H than with I.
cdef double PROJECTION_REGULARISER = 1e-14
cdef double NEWTON_REGULARISER = 1e-13
# The signs of the first system's pivots are known, so they may be smaller beside their columns.
cdef double PROJECTION_THRESHOLD = 1e-5
cdef double NEWTON_THRESHOLD = 1e-3
cdef double FLAT_CURVATURE = 1e-10
cdef double CURVATURE_NOISE = 1e-14  # beside the largest entry of H
cdef double FLAT_SLOPE = 1e-13  # beside 1 and the gradient
cdef int MOST_FACTORIZATIONS = 40  # to find a shift
cdef int MOST_INVERSE_ITERATIONS = 6
cdef int MOST_RAISES = 3  # of the shift, to bring a step within twice the radius
cdef double HUGE_MULTIPLIERS = 1e4  # beside the step: the equations may be inconsistent
cdef double INCONSISTENCY = 1e-11  # the share of a residual that a consistent system leaves unmet
cdef double SHORT_PROJECTION = 1e-3  # beside its vector
cdef double DRIFT = 1e-13  # of a step from the null space, beside its length
cdef double LARGEST_REGULARISER = 1e-6
cdef double REGULARISER_RISE = 100  # when rounding has outweighed δ
cdef double REGULARISER_FALL = 3  # at each new Hessian
# A shift that is too small grows by a factor that doubles from the first to the fastest.
cdef double FIRST_GROWTH = 4, FASTEST_GROWTH = 100
cdef double AMPLE_RATIO = 10  # of an ample shift to the first that is tried after the least
cdef double NEXT_SHIFT = 4  # where the next search for a shift begins, beside this −λ
cdef double LAST_BEND_WEIGHT = 3  # beside the random part of the next search's first direction
# As multiples of the least shift: curvature that is flat, that may hide a flat direction, and a shift
# under which flat directions still show.
cdef double FLAT_RATIO = 10, DOUBTFUL_RATIO = 1e5, SMALL_SHIFT_RATIO = 100
cdef double SHIFT_BRACKET = 8  # how far above the least definite shift one may be


@cython.final
cdef class SharedSystems:
    """One thread's two systems and the state of ``newton``, which its twin null spaces share."""

    cdef Arena arena
    cdef AugmentedSystem projection, system
    cdef void* holder  # the null space whose factor ``projection`` has, if any
    cdef double* start  # of inverse iteration
    cdef double* slope
    cdef double* work
    cdef double least_shift, shift, regulariser
    cdef double last_shift  # that suited the last model if it was indefinite, or else 0
    cdef double* last_bend

    def __init__(self, Pattern pattern):
        cdef int i, size = pattern.unknowns
        cdef unsigned long long state = 1
        self.arena, self.system = Arena(), AugmentedSystem(pattern, SharedScratch(pattern))
        self.projection = AugmentedSystem(pattern, self.system.scratch)
        self.start, self.slope = self.arena.doubles(size), self.arena.doubles(size)
        self.work, self.last_bend = self.arena.doubles(pattern.tree.size), self.arena.doubles(size)
        for i in range(size):  # irregular, so that no symmetry of the model hides an eigenvector from it
            state = state * 6364136223846793005ULL + 1442695040888963407ULL
            self.start[i] = (state >> 40) / 8388608.0 - 1


@cython.final
cdef class SparseNullSpace(NullSpace):
    """The default method never goes back to a point once the next is factorised, so twins take turns with
    one factor. If one does go back, it factorises again; where that is interrupted, it gives zeros.
    """

    cdef Rows equations
    cdef SharedSystems shared
    cdef AugmentedSystem projection
    cdef Interruption interrupted
    cdef void* context

    def __init__(self, SharedSystems shared not None):
        self.size, self.shared, self.projection = shared.system.pattern.unknowns, shared, shared.projection

    cdef void watch(self, Interruption interrupted, void* context) noexcept:
        self.interrupted, self.context = interrupted, context

    cdef void forget(self) noexcept nogil:
        self.shared.last_shift = self.shared.regulariser = 0

    cdef bint factor(self, const Rows* equations) noexcept nogil:
        self.equations = equations[0]
        self.shared.holder = NULL
        return holds_factor(self)

    cdef void least_norm(self, const double* residual, double* step) noexcept nogil:
        cdef const int* slots = self.projection.slots + self.size
        cdef const double* diagonal = self.projection.matrix.diagonal
        cdef double* unmet = self.shared.work
        cdef int i, count = self.equations.count
        if not holds_factor(self):
            clear(self.size, step)
            return
        solve_least_norm(self, residual, step)
        cdef double extent = largest(self.projection.matrix.size, self.projection.vector)
        if not extent > HUGE_MULTIPLIERS * largest(self.size, step):
            return
        # Inconsistent equations have multipliers near 1/δ, whose rounding spoils the step. δ times the
        # multipliers of what is unmet is the part that no step can meet, so solve again without it.
        multiply(&self.equations, step, unmet)
        axpy(count, 1, residual, unmet)
        if norm(count, unmet) > INCONSISTENCY * norm(count, residual):
            self.projection.set_side(1, NULL, unmet, count)
            self.projection.factor.solve(self.projection.vector)
            for i in range(count):
                unmet[i] = residual[i] - diagonal[slots[i]] * self.projection.vector[slots[i]]
            solve_least_norm(self, unmet, step)

    cdef void project(self, const double* vector, double* projected, double* multipliers) noexcept nogil:
        cdef const int* slots = self.projection.slots + self.size
        cdef int i, _
        cdef double length
        if multipliers != NULL:
            clear(self.equations.count, multipliers)
        if not holds_factor(self):
            clear(self.size, projected)
            return
        # The error is relative to the vector, so a projection that is much shorter is repeated.
        for _ in range(2):
            length = norm(self.size, vector)
            self.projection.set_side(1, vector, NULL, 0)
            self.projection.solve_refined(ACCURACY)
            self.projection.read_unknowns(projected)
            for i in range(self.equations.count if multipliers != NULL else 0):
                multipliers[i] -= self.projection.vector[slots[i]]
            if not norm(self.size, projected) < SHORT_PROJECTION * length:
                break
            vector = projected

    cdef Definiteness newton(
        self, const Curvature* curvature, const double* gradient, double radius, double* step, double* bend
    ) noexcept nogil:
        cdef const Sparse* hessian = &curvature.hessian
        if not holds_factor(self):
            return Definiteness.UNKNOWN
        self.project(gradient, self.shared.slope, NULL)
        cdef double slope = norm(self.size, self.shared.slope)
        cdef double extent = largest(hessian.starts[hessian.rows], hessian.values)
        if not isfinite(slope + extent):
            return Definiteness.UNKNOWN
        radius = max(radius, 1e-100)
        self.shared.least_shift = FLAT_CURVATURE + CURVATURE_NOISE * extent
        self.shared.regulariser = max(self.shared.regulariser / REGULARISER_FALL, NEWTON_REGULARISER)
        self.shared.system.load(&self.equations, curvature, self.shared.regulariser)

        cdef Definiteness shape = find_shape(self, curvature, slope / radius, bend)
        if shape == Definiteness.UNKNOWN:
            return shape
        if shape == Definiteness.CONVEX:
            self.shared.system.shift_diagonal(hessian, self.shared.shift, 0)
            solve_for_step(self, step)
        elif not fit_to_radius(self, curvature, radius, FLAT_SLOPE * (1 + norm(self.size, gradient)), step):
            return Definiteness.UNKNOWN
        multiply(&self.equations, step, self.shared.work)
        if norm(self.equations.count, self.shared.work) > DRIFT * norm(self.size, step):
            self.project(step, step, NULL)
        return shape if isfinite(norm(self.size, step)) else Definiteness.UNKNOWN


cdef bint factorise_system(SparseNullSpace space, AugmentedSystem system, double threshold) noexcept nogil:
    system.scratch.storage.block.interrupted = space.interrupted
    system.scratch.storage.block.context = space.context
    return system.factor.factorise(&system.matrix, threshold)


cdef bint holds_factor(SparseNullSpace space) noexcept nogil:
    if space.shared.holder != <void*> space:
        space.shared.holder = NULL
        space.projection.load(&space.equations, NULL, PROJECTION_REGULARISER)
        if factorise_system(space, space.projection, PROJECTION_THRESHOLD):
            space.shared.holder = <void*> space
    return space.shared.holder != NULL


cdef void solve_least_norm(SparseNullSpace space, const double* residual, double* step) noexcept nogil:
    space.projection.set_side(-1, NULL, residual, space.equations.count)
    space.projection.solve_refined(ACCURACY)
    space.projection.read_unknowns(step)


cdef Inertia try_shift(SparseNullSpace space, const Curvature* curvature, double shift) noexcept nogil:
    """Factorise with B + shift I."""
    cdef int surplus
    space.shared.shift = shift
    while True:
        space.shared.system.shift_diagonal(&curvature.hessian, shift, shift)
        if not factorise_system(space, space.shared.system, NEWTON_THRESHOLD):
            return UNFACTORISED
        surplus = space.shared.system.factor.negatives - space.shared.system.row_count
        if surplus >= 0 or space.shared.regulariser > LARGEST_REGULARISER:
            return NOT_DEFINITE if surplus else DEFINITE
        # Too few negative pivots: rounding has outweighed δ in a redundant row.
        space.shared.regulariser *= REGULARISER_RISE
        space.shared.system.load(&space.equations, curvature, space.shared.regulariser)


cdef Definiteness find_shape(
    SparseNullSpace space, const Curvature* curvature, double ample, double* bend
) noexcept nogil:
    """Factorise with the least shift, or else with one not far above −λ, for λ the lowest curvature.

    With a shift of ``ample``, the step would about reach the radius.
    """
    cdef double least = space.shared.least_shift, shift = max(space.shared.last_shift, least)
    cdef double low = 0, high = INFINITY, growth = FIRST_GROWTH, lowest  # −λ lies between low and high
    cdef Inertia inertia
    cdef int _
    copy(space.size, space.shared.start, bend)
    if space.shared.last_shift > 0:
        axpy(space.size, LAST_BEND_WEIGHT * norm(space.size, bend), space.shared.last_bend, bend)
    space.shared.last_shift = 0
    for _ in range(MOST_FACTORIZATIONS):
        inertia = try_shift(space, curvature, shift)
        if inertia == UNFACTORISED:
            break
        if inertia == NOT_DEFINITE:
            low = shift
        elif shift == least:
            lowest = iterate_inverse(space, 1, bend)
            if FLAT_RATIO * least <= lowest < DOUBTFUL_RATIO * least:
                # The start may have had little of a flat direction.
                lowest = iterate_inverse(space, 1, bend)
            return Definiteness.FLAT if lowest < FLAT_RATIO * least else Definiteness.CONVEX
        else:
            high, lowest = shift, iterate_inverse(space, MOST_INVERSE_ITERATIONS, bend)
            if lowest < -least and settle_bend(space, curvature, bend):
                low = max(low, -lowest)
                if high <= SHIFT_BRACKET * low:
                    space.shared.last_shift = min(high, NEXT_SHIFT * low)
                    copy(space.size, bend, space.shared.last_bend)
                    return Definiteness.INDEFINITE
            elif high <= 2 * low:
                return Definiteness.FLAT  # the pivots' negative curvature is rounding, or outside the null space
        if low == 0:
            shift = least
        elif high == INFINITY:
            shift = max(growth * low, ample / AMPLE_RATIO if low == least else 0)
            growth = min(2 * growth, FASTEST_GROWTH)
        else:
            shift = high if high <= 2 * low else sqrt(low) * sqrt(high)
    return Definiteness.UNKNOWN


cdef void apply_inverse(SparseNullSpace space, const double* vector, double* image) noexcept nogil:
    """image ≈ Y (YᵀBY + shift I)⁻¹ Yᵀ vector"""
    space.shared.system.set_side(1, vector, NULL, 0)
    space.shared.system.factor.solve(space.shared.system.vector)
    space.shared.system.read_unknowns(image)


cdef double iterate_inverse(SparseNullSpace space, int most, double* vector) noexcept nogil:
    """Turn ``vector`` towards the direction of lowest curvature, and return the curvature along it."""
    cdef double* image = space.shared.work
    cdef double length, before, lowest = INFINITY
    cdef int _
    for _ in range(most):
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


cdef bint settle_bend(SparseNullSpace space, const Curvature* curvature, double* bend) noexcept nogil:
    """Make ``bend`` a unit vector of the null space; true if its curvature is still negative."""
    space.project(bend, space.shared.work, NULL)
    cdef double length = norm(space.size, space.shared.work)
    if not length > SHORT_PROJECTION:
        return False
    copy(space.size, space.shared.work, bend)
    scale(space.size, 1 / length, bend)
    multiply_curvature(curvature, bend, space.shared.work)
    return dot(space.size, bend, space.shared.work) < 0


cdef void solve_for_step(SparseNullSpace space, double* step) noexcept nogil:
    space.shared.system.set_side(-1, space.shared.slope, NULL, 0)
    space.shared.system.solve_refined(ACCURACY)
    space.shared.system.read_unknowns(step)


cdef bint fit_to_radius(
    SparseNullSpace space, const Curvature* curvature, double radius, double noise, double* step
) noexcept nogil:
    """Solve for the step, raising the shift as Moré and Sorensen do until it is not far outside the region.

    Its part along flat directions is dropped if the slope there is below ``noise``.
    """
    cdef double* image = space.shared.work
    cdef double length, shift, raised
    cdef int attempt
    cdef bint small
    for attempt in range(MOST_RAISES + 1):
        solve_for_step(space, step)
        shift, length = space.shared.shift, norm(space.size, step)
        apply_inverse(space, step, image)  # shift × image is the step's flat part
        small = shift <= SMALL_SHIFT_RATIO * space.shared.least_shift
        if small and shift * shift * norm(space.size, image) <= noise:
            axpy(space.size, -shift, image, step)
            break
        raised = shift + (length / radius - 1) * length * (length / dot(space.size, step, image))
        if attempt == MOST_RAISES or length <= 2 * radius or not shift < raised < INFINITY:
            break
        if try_shift(space, curvature, raised) == UNFACTORISED:
            return False
    return True
