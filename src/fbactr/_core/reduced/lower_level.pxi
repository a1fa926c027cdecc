"""One follower's barrier problem: its iterate, its KKT residual, and products and solves with its KKT matrix.

Bounds and inequalities are *pairs* of a slack and a multiplier, whose product is held at μ. Kinks are
smoothed by ε. Both are set by one *level*: the duality gap that they cause, beside the objective's magnitude.

So that this problem has a solution even if the follower's feasible set has no interior, the constraints keep
a share of their first residuals, which falls with the level. So that it has one if the best responses are
unbounded, slacks have a small cost (Wächter and Biegler, 2006).
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, pow

from fbactr._core.base cimport (
    Arena, Control, as_ints, axpy, clear, copy, dot, fill, ints_of, norm_inf, point_near, scale, size_of,
    uniform,
)
from fbactr._core.settings cimport ResponseSettings, Settings
# Uses dense: DenseSystem; derivatives: SparseDerivatives; kinks: set_kink_curvatures; sweeps:
#   differentiate_root, evaluate_moved, sweep_back, sweep_curvature, sweep_tangents; systems: DiagonalSystem,
#   NewtonSystem, SparseSystem; tape: ArrayTape, CURVED, is_quadratic

cdef int MAX_DENSE_ORDER = 20_000
cdef int ITERATIONS_PER_RESPONSE = 12  # of conjugate gradients with an old factor, the adjoint included


cdef struct Pair:
    # sign · (node − limit) + slack = 0
    int node
    double sign, limit
    double slack, dual, slack_step, dual_step
    double value  # before the step
    double target, last_target  # of their product
    double first_slack, first_dual, first_residual  # at the cold start
    double room  # between a constraint and its limit there, before any smoothing


@cython.final
cdef class LowerLevel:
    """Minimises the ``tape``'s first root, with the others ``<= 0`` or ``== 0``, between the bounds.

    ``multipliers`` has the index in an input vector of each constraint's multiplier.
    """

    cdef Arena arena
    cdef readonly ArrayTape tape
    cdef SparseDerivatives derivatives
    cdef NewtonSystem system
    cdef Settings settings
    cdef const ResponseSettings* rules
    cdef Control control
    cdef int size, equation_count, pair_count, row_pairs  # the constraints' pairs come before the bounds'
    cdef int* equations
    cdef char* equalities  # by root
    cdef int* multipliers  # the index of each equation's, and then of each constraint's pair's
    cdef double* lower
    cdef double* upper
    cdef Pair* pairs
    cdef double* curvatures  # by pair: multiplier / slack
    cdef double* duals  # of the equations
    cdef double* first_point
    cdef double* first_residuals
    cdef double level, mu
    cdef double kept  # the share of the first residuals
    cdef double damping  # the cost of a slack, over μ
    cdef double magnitude, kink_weight  # of the objective, and the sum of the kinks' adjoints
    cdef double variation  # of the objective, over the size of the variables
    cdef bint is_warm, has_factor
    cdef bint has_fixed_matrix  # the KKT matrix depends on the other inputs alone, so a step leaves it fresh
    cdef bint is_fresh, is_stale  # the factor is of this iterate, or of other inputs
    cdef double spare_work  # that conjugate gradients may take before a new factor would have been cheaper
    cdef double understatement  # by the factor, of the decrement of the last step
    cdef double* rhs  # these vectors have the variables and then the equations
    cdef double* step
    cdef double* adjoint
    cdef double* residual
    cdef double* direction
    cdef double* product
    cdef double* saved
    cdef double longest, longest_dual  # of the step, before a slack or a multiplier reaches zero
    cdef double* shortfalls  # by kink
    cdef readonly double work
    cdef readonly long long iterations, factorizations

    def __cinit__(
        self, ArrayTape tape not None, equalities, multipliers, lower, upper, Settings settings not None
    ):
        cdef Arena arena = Arena()
        cdef int i, n = tape.variable_count
        self.arena, self.tape, self.size, self.settings = arena, tape, n, settings
        self.rules = &settings.response
        self.lower, self.upper = arena.doubles(n), arena.doubles(n)
        fill(self.lower, n, lower)
        fill(self.upper, n, upper)
        list_constraints(self, as_ints(equalities), as_ints(multipliers))
        self.has_fixed_matrix = is_quadratic(tape) and not self.pair_count
        for i in range(self.equation_count):
            self.has_fixed_matrix &= tape.degrees[self.equations[i]] != CURVED
        n += self.equation_count
        self.rhs, self.step, self.adjoint = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.residual, self.direction, self.product = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.saved, self.duals = arena.doubles(n), arena.doubles(self.equation_count)
        self.first_point, self.first_residuals = arena.doubles(self.size), arena.doubles(self.equation_count)
        self.curvatures, self.shortfalls = arena.doubles(self.pair_count), arena.doubles(tape.kink_count)
        cdef int* nodes = arena.ints(self.pair_count)
        for i in range(self.pair_count):
            nodes[i] = self.pairs[i].node
        self.derivatives = SparseDerivatives()
        self.derivatives.analyse(
            tape, self.equations, self.equation_count, nodes, self.pair_count, self.curvatures
        )
        self.system = cheapest_system(self)
        self.system.may_prune = not self.has_fixed_matrix
        self.system.allocate()

    @property
    def form(self):
        """The kind of its Newton system: "dense", "sparse" or "diagonal"."""
        return type(self.system).__name__.removesuffix("System").lower()


cdef int list_constraints(LowerLevel lower, object equalities, object multipliers) except -1:
    cdef ArrayTape tape = lower.tape
    cdef int i, rows = tape.root_count - 1
    if size_of(equalities) != rows or size_of(multipliers) != rows:
        raise ValueError(f"the follower needs {rows} kinds of constraint, and as many multipliers")
    lower.equations, lower.multipliers = lower.arena.ints(rows), lower.arena.ints(rows)
    lower.equalities = <char*> lower.arena.take(1 + rows, 1)
    lower.pairs = <Pair*> lower.arena.take(rows + 2 * lower.size, sizeof(Pair))
    for i in range(rows):
        if ints_of(equalities)[i]:
            lower.equations[lower.equation_count], lower.equalities[1 + i] = tape.roots[1 + i], True
            lower.multipliers[lower.equation_count] = ints_of(multipliers)[i]
            lower.equation_count += 1
    for i in range(rows):
        if not ints_of(equalities)[i]:
            lower.multipliers[lower.equation_count + lower.pair_count] = ints_of(multipliers)[i]
            add_pair(lower, tape.roots[1 + i], 1, 0)
    lower.row_pairs = lower.pair_count
    for i in range(lower.size):
        add_pair(lower, i, -1, lower.lower[i])
        add_pair(lower, i, 1, lower.upper[i])
    return 0


cdef inline void add_pair(LowerLevel lower, int node, double sign, double limit) noexcept:
    if isfinite(limit):
        lower.pairs[lower.pair_count] = Pair(node, sign, limit, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0)
        lower.pair_count += 1


cdef NewtonSystem cheapest_system(LowerLevel lower):
    """Choose by estimated work. The sparse form is analysed only if the dense one is mostly factorization."""
    cdef DenseSystem dense = DenseSystem()
    cdef SparseSystem sparse = SparseSystem()
    cdef NewtonSystem best = dense
    cdef double affordable
    dense.attach(lower.derivatives, lower.equations, lower.equation_count, lower.rules)
    dense.analyse()
    if (<double> dense.order) ** 3 / 6 > max(dense.data_flops, 1e5):
        try:
            sparse.attach(lower.derivatives, lower.equations, lower.equation_count, lower.rules)
            sparse.analyse()
            best = sparse if sparse.factor_work < dense.factor_work else dense
        except MemoryError:
            pass
    affordable = lower.rules.max_factor_ratio * 2 * lower.tape.sweep_work
    if best.factor_work > affordable and not lower.equation_count:
        best = DiagonalSystem()
        best.attach(lower.derivatives, NULL, 0, lower.rules)
    elif best is dense and dense.order > MAX_DENSE_ORDER:
        raise MemoryError("the follower's KKT matrix is too large to factorise")
    return best


cdef inline double value_of_pair(LowerLevel lower, const Pair* pair) noexcept nogil:
    return pair.sign * (lower.tape.values[pair.node] - pair.limit)


cdef inline double objective_of(LowerLevel lower) noexcept nogil:
    return lower.tape.values[lower.tape.roots[0]]


cdef inline bint is_smoothed(LowerLevel lower) noexcept nogil:
    return lower.pair_count or lower.tape.kink_count


cdef inline void evaluate_follower(LowerLevel lower) noexcept nogil:
    evaluate_moved(lower.tape)
    lower.work += 2 * lower.tape.sweep_work


cdef void seed_lagrangian(LowerLevel lower, double* adjoints, bint absolute) noexcept nogil:
    """Sweep back the Lagrangian, without the bounds."""
    cdef int i
    clear(lower.tape.size, adjoints)
    adjoints[lower.tape.roots[0]] = 1
    for i in range(lower.equation_count):
        adjoints[lower.equations[i]] += fabs(lower.duals[i]) if absolute else lower.duals[i]
    for i in range(lower.row_pairs):
        adjoints[lower.pairs[i].node] += lower.pairs[i].dual
    sweep_back(lower.tape, adjoints, lower.tape.first_moved, lower.tape.size, absolute)
    lower.work += lower.tape.sweep_work


cdef void differentiate_iterate(LowerLevel lower) noexcept nogil:
    """Sweep the Lagrangian's adjoints, and set the right-hand side for a step towards the central path."""
    cdef int i
    set_kink_curvatures(lower.tape)
    seed_lagrangian(lower, lower.tape.adjoints, False)
    for i in range(lower.pair_count):
        lower.curvatures[i], lower.pairs[i].target = lower.pairs[i].dual / lower.pairs[i].slack, lower.mu
    form_rhs(lower)


cdef inline double pair_residual(LowerLevel lower, const Pair* pair) noexcept nogil:
    return value_of_pair(lower, pair) + pair.slack - lower.kept * pair.first_residual


cdef void form_rhs(LowerLevel lower) noexcept nogil:
    """Set the right-hand side for the pairs' targets, with the pairs eliminated."""
    cdef double* seconds = lower.tape.seconds
    cdef const Pair* pair
    cdef double weight, residual
    cdef int i
    clear(lower.tape.size if lower.row_pairs else lower.size, seconds)
    for i in range(lower.pair_count):
        pair = &lower.pairs[i]
        weight = (pair.target + pair.dual * pair_residual(lower, pair)) / pair.slack
        weight -= lower.damping * lower.mu
        seconds[pair.node] += weight - pair.dual if i < lower.row_pairs else pair.sign * weight
    if lower.row_pairs:
        sweep_back(lower.tape, seconds, lower.tape.first_moved, lower.tape.size, False)
        lower.work += lower.tape.sweep_work
    for i in range(lower.size):
        lower.rhs[i] = -lower.tape.adjoints[i] - seconds[i]
    for i in range(lower.equation_count):
        residual = lower.tape.values[lower.equations[i]]
        lower.rhs[lower.size + i] = lower.kept * lower.first_residuals[i] - residual
    lower.work += 1e-2 * lower.pair_count


cdef void measure_objective(LowerLevel lower) noexcept nogil:
    """Set the ``magnitude``: the objective's value or its terms, unless a constant makes that too large.

    It leaves the tape evaluated, but not differentiated.
    """
    cdef double terms = 0, value = objective_of(lower), extent = norm_inf(lower.size, lower.tape.values)
    cdef int i, node
    differentiate_root(lower.tape, 0)
    for i in range(lower.size):
        terms += fabs(lower.tape.values[i] * lower.tape.adjoints[i])
    for i in range(lower.tape.kink_count):
        node = lower.tape.kinks[i].node
        terms += fabs(lower.tape.values[node] * lower.tape.adjoints[node])
    cdef double variation = variation_within(lower, extent or 1, value), least = lower.rules.least_magnitude
    lower.magnitude = max(terms, min(least * variation, 1))
    lower.variation = variation
    if 0 < extent < 1:  # which may be no measure of the variables, but only a response of zero
        variation = variation_within(lower, 1, value)
        lower.magnitude = max(lower.magnitude, least * min(least * variation, 1))
    lower.magnitude = max(lower.magnitude, min(fabs(value), variation))
    if not 0 < lower.magnitude < INFINITY:
        lower.magnitude = 1
    evaluate_follower(lower)
    if lower.tape.kink_count:
        weigh_kinks(lower)


cdef void weigh_kinks(LowerLevel lower) noexcept nogil:
    """Set the ``kink_weight``. Even an inactive constraint counts, or smoothing would use up its room."""
    cdef double* adjoints = lower.tape.adjoints
    cdef int i
    clear(lower.tape.size, adjoints)
    adjoints[lower.tape.roots[0]] = 1
    for i in range(lower.row_pairs):
        adjoints[lower.pairs[i].node] += max(lower.pairs[i].dual, lower.magnitude / lower.pairs[i].room)
    sweep_back(lower.tape, adjoints, lower.tape.first_moved, lower.tape.size, False)
    lower.work, lower.kink_weight = lower.work + lower.tape.sweep_work, 0
    for i in range(lower.tape.kink_count):
        lower.kink_weight += fabs(adjoints[lower.tape.kinks[i].node])


cdef double variation_within(LowerLevel lower, double radius, double value) noexcept nogil:
    """How far the objective is from its ``value`` at a seeded point nearby. The variables are put back."""
    cdef double share
    cdef int i
    copy(lower.size, lower.tape.values, lower.saved)
    for i in range(lower.size):
        share = uniform(0, 0, i)
        lower.tape.values[i] = point_near(lower.saved[i], radius, lower.lower[i], lower.upper[i], share)
    evaluate_follower(lower)
    copy(lower.size, lower.saved, lower.tape.values)
    return fabs(objective_of(lower) - value) if isfinite(objective_of(lower)) else fabs(value)


cdef void set_level(LowerLevel lower, double level) noexcept nogil:
    cdef double gap = level * lower.magnitude
    lower.level, lower.mu = level, gap / max(lower.pair_count, 1)
    lower.kept = lower.rules.kept_residual * pow(level, lower.rules.kept_power)
    if lower.tape.kink_count:
        lower.tape.smoothing = gap / lower.kink_weight if lower.kink_weight > 0 else level
        evaluate_follower(lower)


cdef bint factorise_iterate(LowerLevel lower) noexcept nogil:
    cdef double extent = max(1, norm_inf(lower.size, lower.tape.values))
    lower.derivatives.update()
    lower.has_factor = lower.system.factorise(lower.magnitude / lower.size / extent / extent, lower.control)
    lower.is_fresh, lower.is_stale, lower.understatement = lower.has_factor, False, 1
    lower.spare_work = lower.derivatives.work_units + lower.system.factor_work - lower.system.saved_work
    lower.work, lower.factorizations = lower.work + lower.spare_work, lower.factorizations + 1
    return lower.has_factor


cdef inline void apply_factor(LowerLevel lower, const double* rhs, double* solution) noexcept nogil:
    copy(lower.size + lower.equation_count, rhs, solution)
    lower.system.solve(solution)
    lower.work += lower.system.solve_work


cdef void differentiate_along(LowerLevel lower, const double* vector) noexcept nogil:
    """Sweep back the derivative of the KKT residual's product with a vector, in the tape's ``seconds``."""
    cdef double* seconds = lower.tape.seconds
    cdef int i
    copy(lower.size, vector, lower.tape.tangents)
    sweep_tangents(lower.tape, False)
    clear(lower.tape.size, lower.tape.seconds)
    for i in range(lower.equation_count):
        seconds[lower.equations[i]] += vector[lower.size + i]
    for i in range(lower.pair_count):
        seconds[lower.pairs[i].node] += lower.curvatures[i] * lower.tape.tangents[lower.pairs[i].node]
    sweep_curvature(lower.tape)
    lower.work += 2 * lower.tape.sweep_work


cdef int conjugate_gradients(
    LowerLevel lower, const double* rhs, double* solution, double accuracy, double max_work
) except -1 nogil:
    """Solve with the iterate's own KKT matrix, preconditioned by the factor. False if the work runs out.

    ``solution`` begins as the factor's. The equations' right-hand side must be zero: the factor then keeps
    each step in their null space (Gould, Hribar and Nocedal, 2001). The ``accuracy`` is of the squared error
    in the energy norm.
    """
    cdef int i, count, n = lower.size, total = n + lower.equation_count
    cdef double curvature, length, previous, energy = 0, end = lower.work + max_work
    cdef double first_error = dot(n, rhs, solution), error = first_error
    copy(total, rhs, lower.residual)
    copy(total, solution, lower.direction)
    copy(total, solution, lower.product)
    clear(total, solution)
    for count in range(lower.rules.max_cg):
        if not error > accuracy * energy:
            axpy(lower.equation_count, 1, lower.product + n, solution + n)
            lower.understatement = max(energy / first_error, 1) if energy else lower.understatement
            return True
        if lower.work > end or (count % 16 == 15 and lower.control.halted()):
            break
        differentiate_along(lower, lower.direction)
        for i in range(n):
            lower.product[i] = lower.tape.seconds[i] + lower.system.shifts[i] * lower.direction[i]
        curvature = dot(n, lower.direction, lower.product)
        if not curvature > 0:
            break
        length = error / curvature
        axpy(total, length, lower.direction, solution)
        axpy(n, -length, lower.product, lower.residual)
        apply_factor(lower, lower.residual, lower.product)
        energy, previous, error = energy + length * error, error, dot(n, lower.residual, lower.product)
        scale(total, error / previous, lower.direction)
        axpy(total, 1, lower.product, lower.direction)
    return False


cdef int solve_kkt_system(
    LowerLevel lower, const double* rhs, double* solution, double accuracy
) except -1 nogil:
    """Finish the factor's ``solution``, by conjugate gradients while they cost less than a new factor.

    False if the matrix cannot be factorised.
    """
    cdef double began = lower.work, iteration = 2 * lower.tape.sweep_work + lower.system.solve_work
    cdef double spared = ITERATIONS_PER_RESPONSE if lower.has_fixed_matrix else 2  # by a new factor
    if lower.is_fresh and lower.system.is_exact:
        return True
    if lower.system.is_exact and lower.spare_work > spared * iteration:
        if conjugate_gradients(lower, rhs, solution, accuracy, lower.spare_work):
            lower.spare_work -= max(lower.work - began - 2 * iteration, 0)
            return True
    if not (lower.is_fresh or factorise_iterate(lower)):
        return False
    apply_factor(lower, rhs, solution)
    if not lower.system.is_exact:
        conjugate_gradients(lower, rhs, solution, accuracy, INFINITY)
    return True
