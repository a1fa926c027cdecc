"""The reduced-space method: a quasi-Newton trust region on the leader's variables alone.

The leader's functions are evaluated at the followers' smoothed responses. Each stage minimises at one level of
smoothing, and the level falls until that no longer changes the objective. Steps are judged by Ared/Pred of an
ℓ₁ merit function, with the thresholds of the full-space method.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from fbactr._core.base cimport (
    Arena, all_finite, as_ints, axpy, clip, copy, dot, fill, ints_of, new_doubles, norm, norm_inf, size_of,
)
from fbactr._core.nlp cimport History, Record, RECORD_SIZE, Termination
from fbactr._core.settings cimport RadiusSettings, Settings
# Uses

cdef double ON_BOUND = 1e-10  # of a variable's scale


cdef struct Choice:
    # A point of the leader's. Gradients are by the scaled variables, the objective's first.
    double* variables
    double* values
    double* gradients
    double terms, tie_value


@cython.final
cdef class UpperLevel:
    """Minimises the ``tape``'s first root over the inputs ``indices``, with the others ``<= 0`` or ``== 0``."""

    cdef Arena arena
    cdef readonly Responses responses
    cdef ArrayTape tape
    cdef Settings settings
    cdef const DescentSettings* rules
    cdef LimitedBfgs model
    cdef Subproblem qp
    cdef History log
    cdef object index_array, equality_array
    cdef const int* indices
    cdef const int* equalities
    cdef int size, row_count, iterations_left
    cdef double* lower
    cdef double* upper
    cdef double* scales
    cdef Choice current, trial
    cdef double* incumbent  # the last feasible point
    cdef bint has_incumbent
    cdef double* whole  # a gradient by all the inputs
    cdef double* rows  # of the subproblem, scaled by their gradients' ``lengths``
    cdef double* lengths
    cdef double* multipliers
    cdef double* penalties
    cdef double* curved  # B d
    cdef double* change
    cdef double* recent  # decreases of the merit function
    cdef double level, kink_scale, radius, first_value
    cdef double penalty, steepest  # the largest scaled multiplier is their product
    cdef readonly double stationarity
    cdef readonly long long iterations, evaluations

    def __cinit__(
        self, Responses responses not None, ArrayTape tape not None, equalities, indices, lower, upper,
        Settings settings not None,
    ):
        cdef Arena arena = Arena()
        self.arena, self.responses, self.tape, self.settings = arena, responses, tape, settings
        self.rules = &DESCENT
        self.index_array, self.equality_array = as_ints(indices), as_ints(equalities)
        self.indices, self.equalities = ints_of(self.index_array), ints_of(self.equality_array)
        cdef size_t n = size_of(self.index_array), m = tape.root_count - 1
        check_tape(responses, tape)
        if size_of(self.equality_array) != <int> m:
            raise ValueError(f"the leader needs {m} kinds of constraint")
        self.size, self.row_count, self.log = n, m, History(responses.size, 0)
        self.lower, self.upper, self.scales = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        fill(self.lower, n, lower)
        fill(self.upper, n, upper)
        self.current = Choice(arena.doubles(n), arena.doubles(1 + m), arena.doubles(n * (1 + m)), 0, 0)
        self.trial = Choice(arena.doubles(n), arena.doubles(1 + m), arena.doubles(n * (1 + m)), 0, 0)
        self.incumbent, self.curved, self.change = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.rows, self.lengths = arena.doubles(m), arena.doubles(m)
        self.multipliers, self.penalties = arena.doubles(m), arena.doubles(m)
        self.whole, self.recent = arena.doubles(responses.size), arena.doubles(self.rules.window)
        self.model = LimitedBfgs(n, self.rules.memory, m)
        self.qp = Subproblem(self.model, m)

    @property
    def work(self):
        return self.responses.work + self.qp.work

    @property
    def value(self):
        """The objective at which the last descent ended."""
        return self.current.values[0]

    @property
    def history(self):
        """The records of the last descent's iterations."""
        return new_doubles(<const double*> self.log.records, self.log.count * RECORD_SIZE)

    def survey(self, variables):
        """The largest violation and the objective at a choice, at the first level; None if there are none."""
        cdef bint succeeded
        fill(self.trial.variables, self.size, variables)
        self.level, self.kink_scale = self.rules.first_level, 0
        with nogil:
            succeeded = evaluate_choice(self, &self.trial, False)
        worst = max([violation_of(self, self.trial.values, i) for i in range(self.row_count)], default=0.0)
        return (worst, self.trial.values[0]) if succeeded else None

    def descend(self, variables, int max_iterations, bint smooths):
        """Minimise from a start, leave the best choice in the inputs, and return the ``Termination``.

        Unless it ``smooths``, it has only the last stage, and so never ends above a feasible start.
        """
        cdef int i, termination
        fill(self.current.variables, self.size, variables)
        self.iterations_left = max_iterations or self.rules.iterations
        self.log.make_room(self.iterations_left)
        self.log.count = self.iterations = self.evaluations = 0
        with nogil:
            termination = run_stages(self, smooths)
        for i in range(self.size):
            self.responses.values[self.indices[i]] = (
                self.incumbent[i] if self.has_incumbent and termination != Termination.CONVERGED
                else self.current.variables[i]
            )
        return termination


cdef int evaluate_choice(UpperLevel upper, Choice* choice, bint differentiates) except -1 nogil:
    """Evaluate the leader's functions at the responses to a choice. False if they are not all finite."""
    cdef double* inputs = upper.responses.values
    cdef double* gradient
    cdef int i, root
    for i in range(upper.size):
        inputs[upper.indices[i]] = choice.variables[i]
    upper.evaluations += 1
    if not respond_all(upper.responses, upper.level, choice == &upper.current or not differentiates):
        return False
    if upper.tape.kink_count and not upper.kink_scale:
        upper.kink_scale = typical_kink(upper.tape, inputs)
    upper.tape.smoothing = upper.level * upper.kink_scale
    evaluate_at(upper.tape, inputs)
    upper.qp.work += 5 + upper.tape.sweep_work * (2 + upper.tape.root_count)
    for root in range(upper.tape.root_count):
        choice.values[root] = upper.tape.values[upper.tape.roots[root]]
    for root in range(upper.tape.root_count if differentiates else 0):
        for i in range(upper.size):
            upper.whole[upper.indices[i]] = 0
        if not add_hypergradient(upper.responses, upper.tape, root, upper.whole):
            return False
        gradient = choice.gradients + <size_t> root * upper.size
        for i in range(upper.size):
            gradient[i] = upper.whole[upper.indices[i]] * upper.scales[i]
        if root == 0:
            choice.terms, choice.tie_value = norm(upper.size, gradient), 0
            for i in range(upper.tape.variable_count):
                choice.terms += fabs(upper.tape.values[i] * upper.tape.adjoints[i])
        if root == 0 or upper.multipliers[root - 1]:
            choice.tie_value += upper.responses.tie_value * (fabs(upper.multipliers[root - 1]) if root else 1)
        if not all_finite(upper.size, gradient):
            return False
    return all_finite(upper.tape.root_count, choice.values)


cdef double typical_kink(ArrayTape tape, const double* inputs) noexcept nogil:
    """The mean size of what is under the leader's own kinks, or 1 if that is zero."""
    cdef double total = 0
    cdef int i, node
    tape.smoothing = 0
    evaluate_at(tape, inputs)
    for i in range(tape.kink_count):
        node = tape.kinks[i].node
        total += tape.values[node] if tape.ops[node] == SMOOTH_NORM else fabs(operand_of(tape, tape.values, node))
    return total / tape.kink_count if total > 0 else 1


cdef inline double violation_of(UpperLevel upper, const double* values, int row) noexcept nogil:
    return fabs(values[1 + row]) if upper.equalities[row] else max(values[1 + row], 0)


cdef bint is_feasible(UpperLevel upper) noexcept nogil:
    """Whether the current point's constraints hold well within the certificate's tolerance."""
    cdef double size
    cdef int i
    for i in range(upper.row_count):
        size = norm(upper.size, upper.current.gradients + <size_t> (1 + i) * upper.size)
        size = min(size, upper.settings.certificate.max_violation) + 1e-6 * size
        if violation_of(upper, upper.current.values, i) > 0.1 * upper.responses.tolerance * size:
            return False
    return True


cdef double objective_unit(UpperLevel upper) noexcept nogil:
    """What changes of the objective are measured by: its value, unless that is a constant or is nearly zero."""
    cdef double value = upper.current.values[0], variation = max(upper.current.terms, upper.first_value - value)
    return clip(fabs(value), 1e-6 * variation, 10 * variation)


cdef int run_stages(UpperLevel upper, bint smooths) except -1 nogil:
    cdef const DescentSettings* rules = upper.rules
    cdef double before, final = upper.responses.final_level(), accuracy = rules.accuracy * upper.responses.tolerance
    cdef double bias = INFINITY  # of the objective at this level, as estimated from the last
    cdef bint is_settled
    cdef int termination = Termination.CONVERGED
    smooths &= upper.responses.is_smoothed or upper.tape.kink_count > 0
    upper.level = max(rules.first_level, final) if smooths and upper.size else final
    if not begin_descent(upper):
        return Termination.HALTED if upper.responses.control.halted() else Termination.UNDEFINED
    while upper.size:
        if bias > rules.bias * rules.level_shrink or not is_feasible(upper):
            termination = minimise_stage(upper, max(accuracy, rules.level_accuracy * min(bias, upper.level * rules.c)))
        if termination not in (Termination.CONVERGED, Termination.STALLED) or upper.level == final:
            break
        before, is_settled = upper.current.values[0], bias <= rules.bias
        upper.level = final if is_settled else max(rules.level_shrink * upper.level, final)
        if not evaluate_choice(upper, &upper.current, True):
            return Termination.HALTED if upper.responses.control.halted() else Termination.STALLED
        bias = 0 if is_settled else rules.level_shrink * fabs(upper.current.values[0] - before) / objective_unit(upper)
        if rules.trace:
            printf("level %.1e F %.10e bias %.1e term %d\n", upper.level, upper.current.values[0], bias, termination)
    if rules.trace:
        printf("tie %.1e\n", upper.current.tie_value / objective_unit(upper))
    if termination == Termination.CONVERGED and upper.current.tie_value > rules.tie * objective_unit(upper):
        return Termination.STALLED
    return termination


cdef int begin_descent(UpperLevel upper) except -1 nogil:
    cdef double width, size
    cdef int i
    for i in range(upper.size):
        width, size = upper.upper[i] - upper.lower[i], max(1, fabs(upper.current.variables[i]))
        upper.scales[i] = width if isfinite(width) and width <= 1e3 * size else size
    for i in range(upper.row_count):
        upper.multipliers[i] = upper.penalties[i] = upper.lengths[i] = 0
    for i in range(upper.size + upper.row_count):
        upper.qp.held[i] = 0
    upper.penalty, upper.steepest = upper.rules.first_penalty, 0
    upper.has_incumbent, upper.kink_scale, upper.stationarity = False, 0, 0
    if not evaluate_choice(upper, &upper.current, True):
        return False
    upper.radius, upper.first_value = upper.rules.first_radius, upper.current.values[0]
    upper.model.restart((norm_inf(upper.size, upper.current.gradients) or 1) / upper.radius)
    keep_if_feasible(upper)
    return True


cdef void keep_if_feasible(UpperLevel upper) noexcept nogil:
    if is_feasible(upper):
        copy(upper.size, upper.current.variables, upper.incumbent)
        upper.has_incumbent = True


cdef int minimise_stage(UpperLevel upper, double accuracy) except -1 nogil:
    """Iterate until the model predicts no decrease beyond the ``accuracy``, and the last steps gave none."""
    cdef const RadiusSettings* rules = &upper.settings.radius
    cdef double predicted, actual, length, negligible, lately
    cdef bint has_failed = False
    cdef int i, failures = 0, count = 0, window = min(upper.rules.window, upper.size)
    upper.radius = max(upper.radius, upper.rules.first_radius * upper.rules.level_shrink)
    for i in range(window):
        upper.recent[i] = INFINITY
    while True:
        predicted, length = propose_step(upper), norm_inf(upper.size, upper.qp.point)
        negligible, lately = accuracy * objective_unit(upper), 0
        for i in range(window):
            lately += upper.recent[i] / window
        if is_feasible(upper) and predicted <= negligible and (length < 0.9 * upper.radius or has_failed):
            if lately <= negligible or predicted <= 1e-4 * negligible or failures > 1:
                return Termination.CONVERGED
        if predicted < upper.rules.steering * (merit_of(upper, upper.current.values) - upper.current.values[0]) and raise_penalty(upper):
            continue
        if not (predicted > 0 and length > ON_BOUND * 1e-3):
            return Termination.STALLED if is_feasible(upper) else Termination.INFEASIBLE
        if not upper.iterations_left:
            return Termination.ITERATION_LIMIT
        actual = -INFINITY
        if evaluate_choice(upper, &upper.trial, True):
            actual = merit_of(upper, upper.current.values) - merit_of(upper, upper.trial.values)
            if actual > 0 or predicted > negligible:  # or the change of gradient may be only noise
                update_model(upper)
        elif upper.responses.control.halted():
            return Termination.HALTED
        if upper.rules.trace:
            printf(" %lld F %.10e pred %.1e ratio %.2f len %.1e radius %.1e stat %.1e its %lld viol %.1e\n", upper.evaluations, upper.trial.values[0], predicted / objective_unit(upper), actual / predicted, length, upper.radius, upper.stationarity, (<LowerLevel> upper.responses.at[0]).factorizations, violation_of(upper, upper.trial.values, 0) if upper.row_count else 0.0)
        upper.recent[count % window], count = actual if actual > 0 else min(predicted, -actual), count + 1
        has_failed, failures = actual < rules.poor * predicted, 0 if actual > 0 or predicted > negligible else failures + 1
        if has_failed:
            upper.radius = rules.shrink * length
        elif actual >= rules.good * predicted:
            upper.radius = max(upper.radius, rules.grow * length)
        if actual >= rules.acceptable * predicted and accept_choice(upper):
            return Termination.DIVERGED
        if upper.responses.control.halted():
            return Termination.HALTED


cdef bint raise_penalty(UpperLevel upper) noexcept nogil:
    """Raise the penalty if it limits a multiplier and the step ends inside the region, unless it is large."""
    cdef bint is_limiting = False
    cdef int k
    for k in range(upper.row_count):
        is_limiting |= fabs(upper.qp.point[upper.size + k]) > 0.99 * upper.qp.high[upper.size + k]
    if not is_limiting or upper.penalty >= upper.rules.max_penalty or norm_inf(upper.size, upper.qp.point) > 0.9 * upper.radius:
        return False
    upper.penalty *= 10
    return True


cdef double propose_step(UpperLevel upper) noexcept nogil:
    """Solve the subproblem, set the trial's variables and the penalties, and return Pred."""
    cdef const double* x = upper.current.variables
    cdef const double* gradient = upper.current.gradients
    cdef double* jacobian = upper.qp.jacobian()
    cdef double moved, after, predicted, n_low, n_high
    cdef int i, k, n = upper.size
    upper.steepest = max(upper.steepest, norm(n, gradient))
    cdef double penalty = upper.penalty * (upper.steepest or 1)
    for i in range(n):
        upper.qp.low[i] = max((upper.lower[i] - x[i]) / upper.scales[i], -upper.radius)
        upper.qp.high[i] = min((upper.upper[i] - x[i]) / upper.scales[i], upper.radius)
    for k in range(upper.row_count):
        upper.lengths[k] = max(upper.lengths[k], norm(n, gradient + <size_t> (1 + k) * n)) or 1
        upper.rows[k] = upper.current.values[1 + k] / upper.lengths[k]
        upper.qp.low[n + k], upper.qp.high[n + k] = -penalty if upper.equalities[k] else 0, penalty
        for i in range(n):
            jacobian[<size_t> k * n + i] = gradient[<size_t> (1 + k) * n + i] / upper.lengths[k]
    upper.qp.solve(gradient, upper.rows)
    for i in range(n):
        moved = x[i] + upper.scales[i] * upper.qp.point[i]
        n_low, n_high = (moved - upper.lower[i]) / upper.scales[i], (upper.upper[i] - moved) / upper.scales[i]
        moved = upper.lower[i] if n_low < ON_BOUND else upper.upper[i] if n_high < ON_BOUND else moved
        upper.trial.variables[i], upper.qp.point[i] = moved, (moved - x[i]) / upper.scales[i]
    upper.model.multiply(upper.qp.point, upper.curved)
    predicted = -dot(n, gradient, upper.qp.point) - dot(n, upper.qp.point, upper.curved) / 2
    for k in range(upper.row_count):
        upper.multipliers[k] = upper.qp.point[n + k] / upper.lengths[k]
        upper.penalties[k] = max(1.5 * fabs(upper.multipliers[k]), 0.1 * upper.penalties[k])
        after = upper.current.values[1 + k] + dot(n, gradient + <size_t> (1 + k) * n, upper.qp.point)
        after = fabs(after) if upper.equalities[k] else max(after, 0)
        predicted += upper.penalties[k] * (violation_of(upper, upper.current.values, k) - after)
    upper.stationarity = norm_inf(n, upper.curved) / (objective_unit(upper) or 1)
    return predicted


cdef double merit_of(UpperLevel upper, const double* values) noexcept nogil:
    cdef double total = values[0]
    cdef int k
    for k in range(upper.row_count):
        total += upper.penalties[k] * violation_of(upper, values, k)
    return total


cdef void update_model(UpperLevel upper) noexcept nogil:
    """Update by the change of the Lagrangian's gradient, with Powell's (1978) damping."""
    cdef const double* step = upper.qp.point
    cdef double* change = upper.change
    cdef double weight, shown, modelled
    cdef int i, k, n = upper.size
    clear(n, change)
    for k in range(1 + upper.row_count):
        weight = upper.multipliers[k - 1] if k else 1
        axpy(n, weight, upper.trial.gradients + <size_t> k * n, change)
        axpy(n, -weight, upper.current.gradients + <size_t> k * n, change)
    shown, modelled = dot(n, step, change), dot(n, step, upper.curved)
    if shown < upper.rules.damping * modelled:
        weight = (1 - upper.rules.damping) * modelled / (modelled - shown)
        for i in range(n):
            change[i] = weight * change[i] + (1 - weight) * upper.curved[i]
    for i in range(n):
        if step[i] == 0 and not upper.rules.b:  # it is held at a bound, where its curvature does not matter
            change[i] = 0
    upper.model.update(step, change)


cdef int accept_choice(UpperLevel upper) except -1 nogil:
    """Move to the trial point and log it. True if the iterates have diverged."""
    cdef double worst = 0, extent = 0
    cdef int i
    upper.current, upper.trial = upper.trial, upper.current
    upper.iterations, upper.iterations_left = upper.iterations + 1, upper.iterations_left - 1
    keep_if_feasible(upper)
    for i in range(upper.row_count):
        worst = max(worst, violation_of(upper, upper.current.values, i) / upper.lengths[i])
    upper.log.append(
        Record(upper.current.values[0], worst, upper.stationarity, upper.radius, upper.level, 0),
        upper.responses.control, upper.responses.values,
    )
    for i in range(upper.size):
        extent = max(extent, fabs(upper.current.variables[i]) / upper.scales[i])
    return extent > upper.settings.stopping.divergence_limit
