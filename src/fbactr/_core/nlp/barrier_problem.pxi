"""The barrier problem: its slacks and multipliers, their start, and its condensed primal-dual KKT system.

    min F − μ Σ (log s − d s)   subject to   c = 0,   G + s = ω,   sₐ s_b + s = t

The last rows relax each complementarity as Scholtes (2001) does. The margin ω gives an interior to
inequalities that have none, and each slack's damping d keeps the barrier from pushing it further out. In
feasibility restoration the regulariser e is positive, and ‖residuals‖²/2e replaces F and the constraints.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, log, sqrt

from fbactr._core.base cimport Arena, Rows, Sparse, add_row, clear, clip, row_dot, uniform
from fbactr._core.linalg cimport PrimalDualSystem
from fbactr._core.settings cimport Settings
# Uses iterate: Iterate, Iterates, add_objective_gradient; program: Nlp, Product, Role, ScaledNlp

cdef double MAX_PRODUCT = 1e300
cdef double SAME_DISTANCE = 1e-6  # a row this near to an unknown's distance from its bound is that bound


@cython.final
cdef class BarrierProblem:
    def __init__(self, Iterates iterates, Settings settings):
        cdef Arena arena = Arena()
        cdef int rows = iterates.program.row_count
        self.arena, self.iterates, self.rules, self.row_count = arena, iterates, &settings.barrier, rows
        self.products = iterates.program.program.products
        self.kinds, self.hard = <char*> arena.take(rows, 1), <char*> arena.take(rows, 1)
        self.slacks, self.duals = arena.doubles(rows), arena.doubles(rows)
        self.multipliers, self.residuals = arena.doubles(rows), arena.doubles(rows)
        self.dampings, self.gradient = arena.doubles(rows), arena.doubles(iterates.size)

    cdef void set_kinds(self, const int* roles, bint relaxed) noexcept nogil:
        """Classify the rows by their roles, which those of ``relaxed`` pairs ignore."""
        cdef const Product* product
        cdef int row, k
        for row in range(1, self.row_count):
            self.kinds[row] = (
                UNUSED if roles[row] == Role.OFF else EQUATION if roles[row] == Role.EQUALITY else UNPAIRED
            )
        self.product_count = self.iterates.program.program.product_count if relaxed else 0
        for k in range(self.product_count):
            product = &self.products[k]
            self.kinds[product.first], self.kinds[product.second] = FIRST_OPERAND, SECOND_OPERAND
            self.kinds[product.row] = PRODUCT

    cdef double constraint_value(self, int row, const double* rows) noexcept nogil:
        """The value that the slack of a row other than a product must make up for."""
        return rows[row] if self.hard[row] or self.kinds[row] == EQUATION else rows[row] - self.margin

    cdef double compute_residuals(self, const double* rows, double* slacks, double* residuals) noexcept nogil:
        """Reset slacks that have room, and find the residuals. Return ‖·‖₁, or ‖·‖² in restoration."""
        cdef const Product* product
        cdef double total = 0
        cdef int row, k
        for row in range(1, self.row_count):
            residuals[row] = 0 if self.kinds[row] == UNUSED else self.constraint_value(row, rows)
        for k in range(self.product_count):
            product = &self.products[k]
            residuals[product.row] = slacks[product.first] * slacks[product.second] - self.relaxation
        for row in range(1, self.row_count):
            if self.kinds[row] == UNPAIRED or self.kinds[row] == PRODUCT:
                slacks[row] = max(slacks[row], -residuals[row])
            if has_slack(self, row):
                residuals[row] += slacks[row]
            total += residuals[row] * residuals[row] if self.regulariser else fabs(residuals[row])
        return total

    cdef double merit_at(self, const double* rows, const double* slacks, double violation) noexcept nogil:
        """The barrier problem's objective."""
        cdef double total = 0, product = 1, extended
        cdef int row
        for row in range(1, self.row_count):
            if has_slack(self, row):
                total -= self.dampings[row] * slacks[row]
                extended = product * slacks[row]  # one logarithm serves as many slacks as stay in range
                if not 1 / MAX_PRODUCT < extended < MAX_PRODUCT:
                    total, extended = total + log(product) + log(slacks[row]), 1
                product = extended
        total += log(product)
        return (violation / (2 * self.regulariser) if self.regulariser else rows[0]) - self.mu * total

    cdef void measure(self) noexcept nogil:
        """Update the residuals, the merit and the errors for the current point, slacks and duals."""
        self.violation = self.compute_residuals(self.iterates.point.rows, self.slacks, self.residuals)
        self.merit = self.merit_at(self.iterates.point.rows, self.slacks, self.violation)
        self.measure_errors()

    cdef void measure_errors(self) noexcept nogil:
        """Update the multipliers and the optimality errors, once the residuals are known."""
        cdef Iterate* point = self.iterates.point
        cdef double total = 0, primal = 0, centrality = 0, dual = 0, error, room
        cdef bint undefined = False
        cdef int i, row, count = 0
        compute_multipliers(self)
        clear(self.iterates.size, self.gradient)
        add_objective_gradient(self.iterates, point, self.multipliers[0], self.gradient)
        for row in range(1, self.row_count):
            if self.kinds[row] == UNUSED:
                continue
            error = self.residuals[row] - regulariser_of(self, row) * row_multiplier(self, row)
            room = self.slacks[row] / 2 if has_slack(self, row) and not self.regulariser else 0  # G ≤ ω holds
            primal = max(primal, fabs(error) - room)
            if has_slack(self, row):
                centrality = max(centrality, fabs(self.slacks[row] * self.duals[row] - self.mu))
            if self.kinds[row] != PRODUCT:
                add_row(&point.equations.matrix, row, self.multipliers[row], self.gradient)
            total, count = total + fabs(self.duals[row]), count + 1
        for i in range(self.iterates.size):  # a derivative counts for more where the moves are larger
            error = fabs(self.gradient[i]) * max(1, self.rules.distance_weight * fabs(point.unknowns[i]))
            dual, undefined = max(dual, error), undefined | (error != error)
        self.primal_error, self.centrality_error, self.mean_dual = primal, centrality, total / max(count, 1)
        self.dual_error = INFINITY if undefined else dual

    cdef double fraction_to_boundary(self, const double* values, const double* changes) noexcept nogil:
        """The largest fraction of the changes that keeps the slacks, or their duals, well above zero."""
        cdef double fraction = 1, share = max(self.rules.boundary_fraction, 1 - self.mu)
        cdef int row
        for row in range(1, self.row_count):
            if has_slack(self, row) and -fraction * changes[row] > share * values[row]:
                fraction = -share * values[row] / changes[row]
        return fraction


cdef inline bint has_slack(BarrierProblem problem, int row) noexcept nogil:
    return problem.kinds[row] >= UNPAIRED


cdef inline double regulariser_of(BarrierProblem problem, int row) noexcept nogil:
    return 0 if problem.hard[row] else problem.regulariser


cdef inline double row_multiplier(BarrierProblem problem, int row) noexcept nogil:
    if problem.kinds[row] == PRODUCT:
        return problem.duals[row] - problem.mu * problem.dampings[row]
    return problem.multipliers[row]


cdef void compute_multipliers(BarrierProblem problem) noexcept nogil:
    """Find the multipliers of the program's own rows that make the Lagrangian stationary in the slacks."""
    cdef double* multipliers = problem.multipliers
    cdef const Product* product
    cdef int row, k
    multipliers[0] = 0 if problem.regulariser else 1
    for row in range(1, problem.row_count):
        multipliers[row] = 0 if problem.kinds[row] == UNUSED else problem.duals[row]
        if has_slack(problem, row):
            multipliers[row] -= problem.mu * problem.dampings[row]
    for k in range(problem.product_count):
        product = &problem.products[k]
        multipliers[product.first] -= multipliers[product.row] * problem.slacks[product.second]
        multipliers[product.second] -= multipliers[product.row] * problem.slacks[product.first]
        multipliers[product.row] = 0


cdef void push_inside(ScaledNlp program, double* point, double bound_push, double jitter) noexcept nogil:
    cdef double room
    cdef int i
    for i in range(program.size):
        room = bound_push * min(1, program.upper[i] - program.lower[i])
        point[i] += jitter * room * uniform(0, 0, i)
        point[i] = clip(point[i], program.lower[i] + room, program.upper[i] - room)


cdef void initialise_slacks(BarrierProblem problem, double bound_push) noexcept nogil:
    """Give all but bounds as much slack as the worst violation, after Mehrotra (1992), or steps stall."""
    cdef const double* rows = problem.iterates.point.rows
    cdef int row
    for row in range(1, problem.row_count):
        if UNPAIRED <= problem.kinds[row] < PRODUCT:
            bound_push = max(bound_push, rows[row])
    for row in range(1, problem.row_count):
        problem.hard[row] = UNPAIRED <= problem.kinds[row] < PRODUCT and is_bound(problem.iterates, row)
        problem.slacks[row] = -rows[row] if problem.hard[row] else max(-rows[row], bound_push)


cdef bint is_bound(Iterates iterates, int row) noexcept nogil:
    """Whether the row states a bound that the current point is strictly within."""
    cdef const Sparse* jacobian = &iterates.point.equations.matrix
    cdef double slack = -iterates.point.rows[row]
    cdef int k = jacobian.starts[row]
    if jacobian.starts[row + 1] != k + 1 or iterates.program.program.tape.nonlinear[row] or not slack > 0:
        return False
    cdef int i = jacobian.indices[k]
    cdef double bound = iterates.program.lower[i] if jacobian.values[k] < 0 else iterates.program.upper[i]
    return fabs(jacobian.values[k] * (bound - iterates.point.unknowns[i]) - slack) <= SAME_DISTANCE * slack


cdef inline double product_of(BarrierProblem problem, int k) noexcept nogil:
    return problem.slacks[problem.products[k].first] * problem.slacks[problem.products[k].second]


cdef void warm_start_slacks(BarrierProblem problem) noexcept nogil:
    """Keep the multipliers across a change of roles, but raise each slack's product with its own to μ."""
    cdef const double* rows = problem.iterates.point.rows
    cdef double slack, mu = problem.mu
    cdef int row
    for row in range(1, problem.row_count):
        problem.duals[row] = problem.multipliers[row]
        if problem.kinds[row] == UNPAIRED:
            problem.hard[row] = problem.hard[row] and rows[row] < 0
            slack = -problem.constraint_value(row, rows)
            if not problem.hard[row]:
                slack = max(slack, mu / max(problem.duals[row], sqrt(mu)))
            problem.slacks[row], problem.duals[row] = slack, max(problem.duals[row], min(mu / slack, 1))


cdef void set_dampings(BarrierProblem problem, double free) noexcept nogil:
    """Damp each slack so that the barrier pushes it out to ``free``, and beyond that only holds it still."""
    cdef int row
    for row in range(1, problem.row_count):
        problem.dampings[row] = 1 / max(problem.slacks[row], free) if has_slack(problem, row) else 0


cdef void centre_duals(BarrierProblem problem) noexcept nogil:
    cdef int row
    for row in range(1, problem.row_count):
        problem.duals[row] = problem.mu / problem.slacks[row] if has_slack(problem, row) else 0


cdef void begin_restoration(BarrierProblem problem, double violation, double mu) noexcept nogil:
    """Begin feasibility restoration. Damping slacks beyond the violation keeps the point nearby."""
    cdef double free = min(violation, problem.rules.undamped_slack)
    cdef int row
    problem.regulariser, problem.mu = violation, mu
    for row in range(1, problem.row_count):
        if has_slack(problem, row) and not problem.hard[row]:
            problem.slacks[row] = max(problem.slacks[row], problem.rules.bound_push * free)
    set_dampings(problem, free)
    centre_duals(problem)
    for row in range(1, problem.row_count):
        if problem.kinds[row] == EQUATION:
            problem.duals[row] = problem.residuals[row] / violation


cdef struct PairBlock:
    double aa, bb, ab  # W
    double product  # the inverse of the diagonal entry of the product's row, which is eliminated
    double divisor  # det(I + eW)
    double ratio, scale  # κ, and what a + κb is divided by


cdef struct Direction:
    double* unknowns
    double* slacks
    double* duals


@cython.final
cdef class CondensedKkt:
    """The primal-dual Newton system with the slacks eliminated. ``load`` it, factorise, and then ``solve``.

    Each inequality leaves s/z on the diagonal. A relaxed pair adds a 2 × 2 block W on its operands a and b,
    and W = LDLᵀ makes that two rows of the same form: a + κb, and b. So the system is no larger than for the
    operands alone. The first overwrites the pair's own row of the Jacobian, which is not in force and has the
    entries of both.
    """

    cdef Arena arena
    cdef BarrierProblem problem
    cdef PrimalDualSystem system
    cdef Rows rows
    cdef PairBlock* blocks
    cdef double* diagonal
    cdef double* rhs  # by row: a right-hand side, and then the change in the multiplier
    cdef double* work
    cdef const Direction* predictor  # of the solve under way

    def __init__(self, BarrierProblem problem):
        cdef Nlp program = problem.iterates.program.program
        cdef Arena arena = Arena()
        self.arena, self.problem = arena, problem
        self.system = PrimalDualSystem(program.plan, problem.iterates.spaces[0])
        self.rows.chosen = arena.ints(program.row_count)
        self.blocks = <PairBlock*> arena.take(program.product_count, sizeof(PairBlock))
        self.diagonal, self.rhs = arena.doubles(program.row_count), arena.doubles(program.row_count)
        self.work = arena.doubles(program.size)

    cdef void load(self) noexcept nogil:
        """Assemble the system at the current point, where H must be up to date."""
        cdef const char* kinds = self.problem.kinds
        cdef int row, k, count = 0
        for row in range(1, self.problem.row_count):
            if kinds[row] == UNUSED or kinds[row] == FIRST_OPERAND:
                continue
            self.rows.chosen[count], count = row, count + 1
            self.diagonal[row] = regulariser_of(self.problem, row)
            if kinds[row] == UNPAIRED:
                self.diagonal[row] += self.problem.slacks[row] / self.problem.duals[row]
        self.rows.matrix, self.rows.count = self.problem.iterates.point.equations.matrix, count
        for k in range(self.problem.product_count):
            load_pair(self, &self.problem.products[k], &self.blocks[k])
        self.system.load(&self.rows, &self.problem.iterates.curvature.hessian, self.diagonal)

    cdef void solve(
        self, const double* residuals, const Direction* predictor, Direction* direction
    ) noexcept nogil:
        """Find the direction, less the second-order terms of the ``predictor`` unless that is NULL.

        Δs comes from Δz, since the other way would magnify rounding.
        """
        cdef const double* slacks = self.problem.slacks
        cdef const double* duals = self.problem.duals
        cdef double centre
        cdef int i, row, k
        self.predictor = predictor
        for i in range(self.rows.matrix.columns):
            direction.unknowns[i] = -self.problem.gradient[i]
        for row in range(1, self.problem.row_count):
            self.rhs[row] = regulariser_of(self.problem, row) * self.problem.multipliers[row] - residuals[row]
            if self.problem.kinds[row] == UNPAIRED:
                self.rhs[row] += slacks[row] - centre_of(self, row) / duals[row]
        for k in range(self.problem.product_count):
            reduce_pair(self, k, residuals, direction)
        self.system.solve(direction.unknowns, self.rhs)
        for i in range(self.rows.count):
            row = self.rows.chosen[i]
            if self.problem.kinds[row] in (EQUATION, UNPAIRED):
                direction.duals[row] = self.rhs[row]
            if self.problem.kinds[row] == UNPAIRED:
                centre = centre_of(self, row)
                direction.slacks[row] = partner_change(centre, duals[row], self.rhs[row], slacks[row])
        for k in range(self.problem.product_count):
            expand_pair(self, k, residuals, direction)


cdef inline double centre_of(CondensedKkt kkt, int row) noexcept nogil:
    """The value at which the linearised product of a slack and its multiplier aims."""
    if kkt.predictor == NULL:
        return kkt.problem.mu
    return kkt.problem.mu - kkt.predictor.slacks[row] * kkt.predictor.duals[row]


cdef inline double partner_change(double mu, double value, double change, double partner) noexcept nogil:
    """The change in ``partner`` that brings its product with ``value`` to μ, to first order."""
    return (mu - partner * (value + change)) / value


cdef void load_pair(CondensedKkt kkt, const Product* product, PairBlock* w) noexcept nogil:
    """Factorise W. If it is indefinite, raise its smaller diagonal entry, to spare an inertia correction."""
    cdef const double* slacks = kkt.problem.slacks
    cdef const double* duals = kkt.problem.duals
    cdef Sparse* matrix = &kkt.rows.matrix
    cdef int a = product.first, b = product.second, row = product.row, k
    cdef double sa = slacks[a], sb = slacks[b], za = duals[a], zb = duals[b]
    cdef double ea = regulariser_of(kkt.problem, a), eb = regulariser_of(kkt.problem, b)
    cdef double zp = duals[row], convexification = kkt.problem.rules.convexification
    w.product = 1 / (slacks[row] / zp + kkt.problem.regulariser)
    w.aa, w.bb = za / sa + w.product * sb * sb, zb / sb + w.product * sa * sa
    w.ab = zp + w.product * sa * sb
    cdef double determinant = za / sa * zb / sb - zp * zp
    determinant += w.product * (za * sa + zb * sb - 2 * zp * sa * sb)
    if determinant <= 0:
        if w.aa < w.bb:
            w.aa -= (1 + convexification) * determinant / w.bb
        else:
            w.bb -= (1 + convexification) * determinant / w.aa
        determinant = max(-convexification * determinant, DBL_EPSILON * zp * zp)
    # Regularising the operands' rows turns W into (I + eW)⁻¹W.
    w.divisor = 1 + ea * w.aa + eb * w.bb + ea * eb * determinant
    cdef double pivot = w.aa + eb * determinant
    w.ratio = w.ab / pivot
    w.scale = max(1, fabs(w.ratio))
    for k in range(matrix.starts[row], matrix.starts[row + 1]):  # the pair's row becomes a + κb
        kkt.work[matrix.indices[k]] = 0
    add_row(matrix, a, 1 / w.scale, kkt.work)
    add_row(matrix, b, w.ratio / w.scale, kkt.work)
    for k in range(matrix.starts[row], matrix.starts[row + 1]):
        matrix.values[k] = kkt.work[matrix.indices[k]]
    kkt.diagonal[row] = w.divisor / (pivot * w.scale * w.scale)
    kkt.diagonal[b] = pivot / determinant


cdef void reduce_pair(CondensedKkt kkt, int k, const double* residuals, Direction* direction) noexcept nogil:
    """Set the right-hand sides of the pair's two rows. ``direction`` keeps what ``expand_pair`` needs."""
    cdef const double* slacks = kkt.problem.slacks
    cdef const double* duals = kkt.problem.duals
    cdef double* rhs = kkt.rhs
    cdef const Product* product = &kkt.problem.products[k]
    cdef const PairBlock* w = &kkt.blocks[k]
    cdef int a = product.first, b = product.second, row = product.row
    cdef double ea = regulariser_of(kkt.problem, a), eb = regulariser_of(kkt.problem, b)
    cdef double error = residuals[row] - kkt.problem.regulariser * row_multiplier(kkt.problem, row)
    if kkt.predictor != NULL:
        error += kkt.predictor.slacks[a] * kkt.predictor.slacks[b]
    cdef double dzp = w.product * (error + centre_of(kkt, row) / duals[row] - slacks[row])
    cdef double qa = centre_of(kkt, a) / slacks[a] - duals[a] - slacks[b] * dzp
    cdef double qb = centre_of(kkt, b) / slacks[b] - duals[b] - slacks[a] * dzp
    if kkt.predictor != NULL:
        qa -= kkt.predictor.slacks[b] * kkt.predictor.duals[row]
        qb -= kkt.predictor.slacks[a] * kkt.predictor.duals[row]
    qa, qb = qa + eb * (w.bb * qa - w.ab * qb), qb + ea * (w.aa * qb - w.ab * qa)
    direction.duals[a], direction.duals[b] = w.scale * qa / w.divisor, (qb - w.ratio * qa) / w.divisor
    direction.duals[row] = dzp
    rhs[row] = (rhs[a] + w.ratio * rhs[b]) / w.scale
    rhs[row] -= kkt.diagonal[row] * direction.duals[a]
    rhs[b] -= kkt.diagonal[b] * direction.duals[b]


cdef void expand_pair(CondensedKkt kkt, int k, const double* residuals, Direction* direction) noexcept nogil:
    cdef const double* slacks = kkt.problem.slacks
    cdef const double* duals = kkt.problem.duals
    cdef const Product* product = &kkt.problem.products[k]
    cdef const PairBlock* w = &kkt.blocks[k]
    cdef int a = product.first, b = product.second, row = product.row
    cdef double dya = kkt.rhs[row] / w.scale, dyb = kkt.rhs[b] + w.ratio * dya
    cdef double db = kkt.diagonal[b] * (direction.duals[b] - kkt.rhs[b])
    cdef double da = w.scale * kkt.diagonal[row] * (direction.duals[a] - kkt.rhs[row])
    da -= w.ratio * db
    if w.scale > 1 and slacks[a] > duals[a]:  # κ would magnify the error in the change of s_b
        da = regulariser_of(kkt.problem, a) * kkt.problem.multipliers[a] - residuals[a]
        da -= row_dot(&kkt.problem.iterates.point.equations.matrix, a, direction.unknowns)
    da += regulariser_of(kkt.problem, a) * dya
    db += regulariser_of(kkt.problem, b) * dyb
    direction.slacks[a], direction.slacks[b] = da, db
    direction.duals[a] = partner_change(centre_of(kkt, a), slacks[a], da, duals[a])
    direction.duals[b] = partner_change(centre_of(kkt, b), slacks[b], db, duals[b])
    direction.duals[row] += w.product * (slacks[b] * da + slacks[a] * db)
    direction.slacks[row] = partner_change(centre_of(kkt, row), duals[row], direction.duals[row], slacks[row])
