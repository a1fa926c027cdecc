"""A follower's own (lower-level) problem, with everyone else's variables fixed, and its dual bound."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, isnan

from fbactr._core.base cimport (
    Arena, Sparse, all_finite, as_ints, clear, copy, ints_of, joined, new_ints, row_dot_magnitude, size_of,
)
from fbactr._core.graph cimport Graph, Op, arguments_of, weights_of
from fbactr._core.nlp cimport Nlp, Role, ScaledNlp, StaticScaling, roles_of, scale_rows
from fbactr._core.settings cimport CertificateSettings, OracleSettings, Settings
from fbactr._core.tape cimport Evaluator, Tape

from fbactr._core.convexity import Convexity, ConvexityProver, find_ratio
from fbactr._core.intervals import Blocks
# Uses rounding: RoundedTerms

cdef double LARGE_CONSTANT = 1e6  # in an objective, where it would round away the differences between replies


@cython.final
cdef class Tangent:
    """A lower bound on a convex program by weak duality, in the units that the user wrote.

    With multipliers of the right sign, the Lagrangian lies below the objective at every feasible point, and
    its tangent plane at any point lies lower still. The minimum of that plane in the variables' box is the
    bound. Set ``point`` and ``multipliers``, ``evaluate``, and ask for the ``bound``.
    """

    def __init__(self, ScaledNlp program not None, Settings settings not None):
        cdef Arena arena = Arena()
        cdef int row, size = program.size, rows = program.row_count
        cdef const int* starts = program.program.tape.jacobian.starts
        self.arena, self.program, self.rules = arena, program, &settings.duality
        self.jacobian = program.program.tape.jacobian
        self.jacobian.values, self.in_box = arena.doubles(starts[rows]), <char*> arena.take(rows, 1)
        self.hessian = program.program.tape.hessian
        self.hessian.values = arena.doubles(self.hessian.starts[size])
        self.values, self.limits = arena.doubles(rows), arena.doubles(rows)
        self.multipliers, self.point = arena.doubles(rows), arena.doubles(size)
        self.below, self.above, self.gradient = arena.doubles(size), arena.doubles(size), arena.doubles(size)
        self.abs_sums, self.errors = arena.doubles(size), arena.doubles(size)
        self.sensitivities = arena.doubles(size)
        for row in range(1, rows):
            self.in_box[row] = (
                starts[row + 1] - starts[row] == 1 and not program.program.tape.nonlinear[row]
                and self.jacobian.indices[starts[row]] < program.program.indexed_count
            )

    cdef int evaluate(self) except -1 nogil:
        """Compute the values and the Jacobian at the point; false unless they are finite."""
        self.program.evaluator.complete(self.point)
        self.program.evaluator.evaluate(self.point, self.values)
        self.program.evaluator.differentiate(self.jacobian.values)
        return all_finite(self.jacobian.rows, self.values) and all_finite(
            self.jacobian.starts[self.jacobian.rows], self.jacobian.values
        )

    cdef double terms(self, int row) noexcept nogil:
        """The size of a row's terms at the point. One whose variable is zero adds nothing."""
        return row_dot_magnitude(&self.jacobian, row, self.point)

    cdef double excess(self, int row) noexcept nogil:
        """How far a row is above its limit; 0 if rounding could account for that."""
        cdef double excess = self.values[row] - self.limits[row]
        return 0 if is_rounding(self, row, excess) else excess

    cdef void find_box(self) noexcept nogil:
        cdef double derivative, room
        cdef int i, k, row
        for i in range(self.program.size):
            self.below[i] = self.above[i] = INFINITY
        for row in range(1, self.jacobian.rows):
            k = self.jacobian.starts[row]
            if not self.in_box[row] or self.jacobian.values[k] == 0:
                continue
            i, derivative = self.jacobian.indices[k], self.jacobian.values[k]
            room = (self.limits[row] - self.values[row]) / derivative
            if derivative > 0 or self.program.program.roles[row] == Role.EQUALITY:
                self.above[i] = min(self.above[i], room)
            if derivative < 0 or self.program.program.roles[row] == Role.EQUALITY:
                self.below[i] = min(self.below[i], -room)

    cdef double sum_rows(self, const double* multipliers) noexcept nogil:
        """Set the Lagrangian's gradient, and return its value. It leaves out the box, and wrong signs."""
        cdef double weight, term, total = self.values[0]
        cdef int i, k, row
        for i in range(self.program.size):
            self.gradient[i] = self.abs_sums[i] = self.errors[i] = self.sensitivities[i] = 0
        for row in range(self.jacobian.rows):
            weight = weight_in_lagrangian(self, multipliers, row)
            if weight == 0:
                continue
            if row:  # an equation is loosened to anywhere between zero and its limit
                total += weight * self.excess(row)
                if weight * self.limits[row] < 0 and not is_rounding(self, row, self.limits[row]):
                    total += weight * self.limits[row]
            for k in range(self.jacobian.starts[row], self.jacobian.starts[row + 1]):
                i, term = self.jacobian.indices[k], weight * self.jacobian.values[k]
                self.gradient[i] += term
                self.abs_sums[i] += fabs(term)
        return total

    cdef bint find_least_sensitivities(self) noexcept nogil:
        """Take the ``sensitivities`` from Gershgorin's margins; false unless H is diagonally dominant.

        H less the diagonal matrix of its margins is then semidefinite, so no flat direction hides in them.
        """
        cdef double* margins = self.sensitivities
        cdef int i, j, k
        for i in range(self.program.size):
            for k in range(self.hessian.starts[i], self.hessian.starts[i + 1]):
                j = self.hessian.indices[k]
                if j == i:
                    margins[i] += (1 - self.rules.gradient_rounding) * self.hessian.values[k]
                else:
                    margins[i] -= fabs(self.hessian.values[k])
                    margins[j] -= fabs(self.hessian.values[k])
        for i in range(self.program.size):
            if not 0 <= margins[i] < INFINITY:
                return False
            margins[i] *= fabs(self.point[i]) if i < self.program.program.indexed_count else 0
        return True

    cdef void eliminate_sums(self, double* multipliers) noexcept nogil:
        """Pass the derivatives by lifted sums on to the sums' terms, through their rows' multipliers."""
        cdef double derivative, entry
        cdef int i, k, row, lifted
        for lifted in range(self.program.size - 1, self.program.program.indexed_count - 1, -1):
            row, derivative = self.jacobian.rows - self.program.size + lifted, self.gradient[lifted]
            multipliers[row] += derivative
            for k in range(self.jacobian.starts[row], self.jacobian.starts[row + 1]):
                i, entry = self.jacobian.indices[k], self.jacobian.values[k]
                if i != lifted:
                    self.gradient[i] += entry * derivative
                    self.abs_sums[i] += fabs(entry * derivative)
                    self.errors[i] += fabs(entry) * self.errors[lifted]
                    self.sensitivities[i] += fabs(entry) * self.sensitivities[lifted]

    cdef double max_decrease(self) noexcept nogil:
        """How far the plane falls in the box. A derivative within rounding of 0 counts up to a horizon."""
        cdef double derivative, error, magnitude, horizon, scaled, total = 0
        cdef double tolerance = self.rules.bound_tolerance
        cdef int i
        for i in range(self.program.program.indexed_count):
            scaled = (self.point[i] - self.program.centre[i]) / self.program.scale[i]
            if max(self.program.lower[i] - scaled, scaled - self.program.upper[i]) > tolerance:
                return INFINITY  # convexity is known only within the bounds
            derivative, error = self.gradient[i], self.errors[i] + DBL_EPSILON * self.abs_sums[i]
            magnitude, horizon = fabs(self.point[i]) + min(self.program.scale[i], 1), INFINITY
            if fabs(derivative) + error <= self.rules.gradient_rounding * (
                self.abs_sums[i] + self.sensitivities[i] + self.min_cost / magnitude
            ):
                horizon = self.rules.horizon * magnitude
            total += max(
                decrease(derivative + error, min(self.below[i], horizon)),
                decrease(error - derivative, min(self.above[i], horizon)),
            ) if isfinite(derivative + error) else INFINITY
        return total

    cdef double bound(self) noexcept nogil:
        cdef double value = self.sum_rows(self.multipliers)
        self.eliminate_sums(self.multipliers)
        self.find_box()
        return value - self.max_decrease()

    cdef double bound_at_rounded_point(self) except? -1 nogil:
        """The ``bound`` again, where the Hessian shows that a derivative is only the point's own rounding.

        That takes no factorization, and gives −∞ if the Hessian cannot show it.
        """
        cdef double* weights = self.program.row_buffer
        cdef int row
        if self.hessian.starts[self.program.size] == 0 or self.program.evaluator.may_be_nonsmooth(0):
            return -INFINITY
        for row in range(self.program.row_count):
            weights[row] = weight_in_lagrangian(self, self.multipliers, row)
        self.program.evaluator.evaluate_hessian(weights, self.hessian.values)
        cdef double value = self.sum_rows(weights)
        if not self.find_least_sensitivities():
            return -INFINITY
        self.eliminate_sums(weights)
        return value - self.max_decrease()


cdef inline double weight_in_lagrangian(Tangent tangent, const double* multipliers, int row) noexcept nogil:
    cdef bint wrong_sign = multipliers[row] < 0 and tangent.program.program.roles[row] == Role.INEQUALITY
    return 1 if row == 0 else 0 if tangent.in_box[row] or wrong_sign else multipliers[row]


cdef inline bint is_rounding(Tangent tangent, int row, double amount) noexcept nogil:
    return amount == 0 or fabs(amount) <= tangent.rules.row_rounding * tangent.terms(row)


cdef inline double decrease(double derivative, double room) noexcept nogil:
    return derivative * room if derivative > 0 else 0


@cython.final
cdef class Definitions:
    """Computes the auxiliary variables that lift kinks from the variables that the user wrote.

    The ``tape`` has no variables, and an output for each of the ``indices``. Without kinks it is None.
    """

    def __init__(self, Tape tape, indices):
        if tape is not None:
            self.arena, self.evaluator, self.index_array = Arena(), Evaluator(tape), as_ints(indices)
            self.indices, self.count = ints_of(self.index_array), size_of(self.index_array)
            self.values = self.arena.doubles(tape.output_count)

    cdef int apply(self, double* inputs) except -1 nogil:
        return self.complete(inputs, NULL)

    cdef int complete(self, double* inputs, const double* given) except -1 nogil:
        """Set the auxiliary variables that are NaN in ``given``, or all if that is NULL."""
        cdef int i
        if self.count:
            self.evaluator.load(inputs)
            self.evaluator.evaluate(inputs, self.values)
        for i in range(self.count):
            if isfinite(self.values[i]) and (given == NULL or isnan(given[self.indices[i]])):
                inputs[self.indices[i]] = self.values[i]
        return 0


@cython.final
cdef class FollowerNlp(Nlp):
    """Minimises the node ``objective`` subject to ``rows <= 0``, or ``== 0`` where ``equalities``.

    The follower owns the inputs ``first <= index < last``, between ``lower`` and ``upper``. ``multipliers``
    has the index of each row's multiplier. An input of the model is its own node, so indices serve as nodes.
    ``written`` is the same follower as the user wrote it, with an ``objective``, ``rows``, ``equalities``
    and a ``last`` of its own. Without that, no bound but a convex one is sought. ``flat_rows`` are the rows
    with each cone replaced by a plane below it.
    """

    def __init__(
        self, graph, objective, rows, equalities, multipliers, int first, int last, lower, upper,
        written=None, flat_rows=None,
    ):
        stated, self.constant = objective, large_constant(graph, objective)
        objective = less_constant(graph, objective, self.constant)
        self.convexity = Convexity(graph, objective, rows, equalities, first, last, lower, upper)
        cdef object variables = new_ints(NULL, last - first)
        cdef int i
        for i in range(last - first):
            ints_of(variables)[i] = first + i
        Nlp.__init__(self, graph, joined((objective, rows)), roles_of(equalities, 1), variables)
        self.always_convex, self.first, self.multipliers = self.convexity.always, first, as_ints(multipliers)
        self.written_count = (last if written is None else written.last) - first
        same = equalities, multipliers, first, last, lower, upper
        if flat_rows is not None:
            self.flat = FollowerNlp(graph, stated, flat_rows, *same)
        if self.always_convex or written is None:
            return
        functions = joined((less_constant(graph, written.objective, self.constant), written.rows))
        self.blocks = Blocks(graph, functions, written.equalities, variables[:self.written_count])
        parts = find_ratio(graph, objective, variables)
        if parts is not None:
            self.ratio_index = graph.input_count
            combined = graph.sums([0, 2], graph.apply(Op.MULTIPLY, graph.inputs(2), parts))[0]
            self.ratio = FollowerNlp(graph, combined, rows, *same)


cdef double large_constant(Graph graph, int node) except? -1:
    cdef double offset = graph.nodes[node].number if graph.nodes[graph.check(node)].op == Op.LINEAR else 0
    return offset if LARGE_CONSTANT < fabs(offset) < INFINITY else 0


cdef int less_constant(Graph graph, int node, double constant) except -1:
    cdef int k
    if constant == 0 or graph.nodes[node].op != Op.LINEAR:
        return graph.scaled(1, node, -constant) if constant else node
    for k in range(graph.nodes[node].count):
        graph.add_term(weights_of(graph, node)[k], arguments_of(graph, node)[k])
    return graph.finish_sum(graph.nodes[node].number - constant)


@cython.final
cdef class Follower:
    """One thread's view of a follower: the point under examination, and the best reply found to it."""

    def __init__(self, FollowerNlp structure not None, inputs, Settings settings not None):
        self.arena, self.structure, self.settings = Arena(), structure, settings
        self.program, self.prover = ScaledNlp(structure, inputs), ConvexityProver(structure.convexity)
        self.tangent, self.rounded = Tangent(self.program, settings), RoundedTerms(self.program.evaluator)
        self.first, self.count = structure.first, structure.indexed_count
        self.row_count = size_of(structure.multipliers)
        self.multiplier_indices = ints_of(structure.multipliers)
        self.rows = self.arena.doubles(structure.row_count)
        self.given = self.arena.doubles(self.count + self.row_count)
        self.best = self.arena.doubles(self.count + self.row_count)

    cdef int rescale(self, StaticScaling scaling) except -1 nogil:
        cdef int i
        scale_rows(self.program, scaling, self.settings)
        self.tangent.min_cost = 1
        for i in range(self.program.size):
            if self.program.typical_gradient[i] > 0:
                self.tangent.min_cost = min(self.tangent.min_cost, self.program.typical_gradient[i])
        return 0

    cdef int load_point(self, bint feasible, double more_terms) except -1 nogil:
        """Take the point to examine from the inputs.

        If it counts as ``feasible``, each row is loosened as far as the point violates it. The objective is
        rounded like its own terms and ``more_terms``.
        """
        cdef double value
        cdef bint violated
        cdef int row
        self.read(self.given)
        self.program.load()
        self.finite = self.linearise()
        for row in range(1, 1 + self.row_count):
            value = self.tangent.values[row]
            violated = value > 0 or self.structure.roles[row] == Role.EQUALITY
            self.tangent.limits[row] = value if feasible and violated else 0
        self.value = self.tangent.values[0]
        self.rounded.update()
        self.allowed_gap = allowed_gap(self, more_terms)
        return 0

    cdef int linearise(self) except -1 nogil:
        """Evaluate the tangent at the point and multipliers in the inputs; false unless it is finite."""
        cdef int row
        copy(self.count, self.program.inputs + self.first, self.tangent.point)
        clear(self.program.row_count, self.tangent.multipliers)
        for row in range(self.row_count):
            self.tangent.multipliers[1 + row] = self.program.inputs[self.multiplier_indices[row]]
        return self.tangent.evaluate()

    cdef double violation(self) noexcept nogil:
        """The largest violation among ``rows``."""
        cdef double total = 0
        cdef int row
        for row in range(1, 1 + self.row_count):
            total = max(total, row_violation(self, row))
        return total

    cdef bint keep_if_better(self, Reply* reply, bint converged) noexcept nogil:
        """Offer the feasible point in the inputs, evaluated in ``rows``. One with multipliers wins a tie.

        Its value includes its small violations, weighted by its multipliers.
        """
        cdef double value = self.rows[0] / self.program.weights[0], violation
        cdef double margin = self.settings.oracle.tie * self.allowed_gap
        cdef int i
        for i in range(self.row_count):
            violation = row_violation(self, 1 + i) / self.program.weights[1 + i]
            if violation > 0 and isfinite(self.program.inputs[self.multiplier_indices[i]]):
                value += fabs(self.program.inputs[self.multiplier_indices[i]]) * violation
        if not value < reply.value + (margin if converged else -margin):
            return False
        reply.value, self.has_multipliers = value, converged
        self.read(self.best)
        for i in range(0 if converged else self.row_count):
            self.best[self.count + i] = 0
        return True

    cdef int offer(self, Reply* reply, double extent, bint converged) except -1 nogil:
        """Call ``keep_if_better`` if the point is feasible. ``extent`` is its largest scaled unknown or 1."""
        cdef const OracleSettings* rules = &self.settings.oracle
        if not self.violation() <= rules.feasibility * self.tolerance + rules.rounding * extent:
            return False
        return self.keep_if_better(reply, converged)

    cdef void read(self, double* state) noexcept nogil:
        """Copy its variables and multipliers out of the inputs."""
        cdef int i
        copy(self.count, self.program.inputs + self.first, state)
        for i in range(self.row_count):
            state[self.count + i] = self.program.inputs[self.multiplier_indices[i]]

    cdef void write(self, const double* state, double* inputs) noexcept nogil:
        cdef int i
        copy(self.count, state, inputs + self.first)
        for i in range(self.row_count):
            inputs[self.multiplier_indices[i]] = state[self.count + i]


cdef inline double row_violation(Follower follower, int row) noexcept nogil:
    """The weighted amount by which a row exceeds its limit."""
    cdef double value = follower.rows[row]
    cdef double limit = follower.tangent.limits[row] * follower.program.weights[row]
    if value != value:
        return INFINITY
    if follower.structure.roles[row] == Role.EQUALITY:
        return max(0, value - max(limit, 0), min(limit, 0) - value)
    return max(0, value - limit)


cdef double allowed_gap(Follower follower, double more_terms) noexcept nogil:
    """The tolerance on the follower's gap. Only terms that are nonzero count, so an idle penalty does not.

    Nor does a large constant, unless it cancels others.
    """
    cdef const CertificateSettings* rules = &follower.settings.certificate
    cdef double many = max(1, follower.count / rules.gap_variables), terms = follower.tangent.terms(0)
    cdef double magnitude = min(fabs(follower.value), fabs(follower.value + follower.structure.constant))
    cdef double noise = rules.term_rounding * (terms + more_terms) + rules.rounding * follower.rounded.of(0)
    magnitude = magnitude if isfinite(magnitude) else 0
    noise = min(noise, rules.max_noise * max(1, magnitude))  # beside a pole, a derivative says nothing
    return noise + follower.tolerance * min(
        rules.gap * many / follower.program.weights[0],
        rules.term_gap * max(magnitude, terms, many * follower.tangent.min_cost),
        rules.max_gap * max(1, magnitude),
    )


cdef void scale_multipliers(Follower follower, StaticScaling scaling) noexcept nogil:
    """Scale each multiplier to balance its row's gradient against the objective's, once rows have weights."""
    cdef const double* weights = follower.program.weights
    cdef const int* indices = follower.multiplier_indices
    cdef int i
    for i in range(follower.row_count):
        scaling.scale[indices[i]] = cost_share(follower, 1 + i) * weights[1 + i] / weights[0]


cdef double cost_share(Follower follower, int row) noexcept nogil:
    """The factor for a row that restrains only cheap variables. Its small multiplier must not pass for 0."""
    cdef Sparse* jacobian = &follower.structure.tape.jacobian
    cdef double share = 0, derivative
    cdef int k
    for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
        derivative = follower.program.typical_gradient[jacobian.indices[k]] * follower.program.weights[0]
        share = max(share, follower.settings.scaling.cheap_variable * derivative if derivative > 0 else 1)
    return min(share, 1) if share > 0 else 1
