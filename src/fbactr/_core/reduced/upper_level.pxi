"""The reduced-space method: a quasi-Newton trust region on the leader's variables alone.

The leader's functions are evaluated at the followers' smoothed responses. Each stage minimises at one level
of smoothing, and the level falls until that no longer changes the objective. Steps are judged by Ared/Pred of
an ℓ₁ merit function, with the thresholds of the full-space method.

The level also weighs a Tikhonov term, in all stages but the last. It keeps a variable from running far along
a direction in which the objective is nearly flat, before the other variables have settled.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt

from fbactr._core.base cimport (
    Arena, all_finite, as_ints, axpy, clear, clip, copy, dot, fill, ints_of, new_doubles, norm, norm_inf,
    size_of,
)
from fbactr._core.nlp cimport RECORD_SIZE, History, Record, Termination
from fbactr._core.settings cimport DescentSettings, RadiusSettings, Settings
# Uses dual_bound: SIZE_SHARE; kinks: operand_of; quasi_newton: LimitedBfgs; responses: Responses,
#   add_hypergradient, check_tape, is_tied, respond_all, total_magnitude, varies_among_ties; subproblem:
#   TrustRegionQp; sweeps: evaluate_at; tape: ArrayTape, SMOOTH_NORM

cdef double ON_BOUND = 1e-10, SHORTEST_STEP = 1e-13  # of a variable's scale
cdef double WIDEST_BOX = 1e3  # times the start; bounds that are further apart give a variable no scale
cdef int INFLATED = -2  # in place of a ``Termination``: the leader has gained by outgrowing the smoothing
cdef double INTERIOR = 0.9  # the share of the radius, or of the penalty, within which that does not bind
cdef double SURELY_NEGLIGIBLE = 1e-3  # of a negligible decrease


cpdef enum Smoothing:
    # How the first stage of a descent is smoothed.
    NONE  # so that it never ends above a feasible start
    SLIGHT  # as for a scan
    GRADUATED  # enough to pass over shallow minima; variables without a box are drawn towards their start
    CENTRED  # and those in a box towards its centre, for a start that need not keep its basin


cdef struct Choice:
    # A point of the leader's. Gradients are by the scaled variables, the objective's first.
    double* variables
    double* values
    double* gradients
    double terms, tie_value  # of the objective
    bint has_tied_row


@cython.final
cdef class UpperLevel:
    """Minimises the ``tape``'s first root over some inputs; the others are ``<= 0`` or ``== 0``."""

    cdef Arena arena
    cdef readonly Responses responses
    cdef ArrayTape tape
    cdef Settings settings
    cdef const DescentSettings* rules
    cdef LimitedBfgs model
    cdef TrustRegionQp qp
    cdef History log
    cdef object index_array, equality_array
    cdef const int* indices
    cdef const int* equalities
    cdef int size, row_count, iterations_left
    cdef int steps, futile_steps  # in this stage; and the last ones, which were negligible and failed
    cdef double* lower
    cdef double* upper
    cdef double* scales
    cdef double* anchors  # of the Tikhonov term; NaN for a variable that is not in it
    cdef double* gradient  # of the objective with that term
    cdef Choice current, trial
    cdef double* incumbent  # the last feasible point
    cdef bint has_incumbent, has_anchors, is_regularised
    cdef bint is_distorted  # the model has learnt the curvature of a penalty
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
        self.rules = &settings.descent
        self.index_array, self.equality_array = as_ints(indices), as_ints(equalities)
        self.indices, self.equalities = ints_of(self.index_array), ints_of(self.equality_array)
        cdef size_t n = size_of(self.index_array), m = tape.root_count - 1
        check_tape(responses, tape)
        if size_of(self.equality_array) != <int> m:
            raise ValueError(f"the leader needs {m} kinds of constraint")
        self.size, self.row_count, self.log = n, m, History(responses.size, 0)
        self.lower, self.upper, self.scales = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.anchors, self.gradient = arena.doubles(n), arena.doubles(n)
        fill(self.lower, n, lower)
        fill(self.upper, n, upper)
        self.current = Choice(arena.doubles(n), arena.doubles(1 + m), arena.doubles(n * (1 + m)), 0, 0, False)
        self.trial = Choice(arena.doubles(n), arena.doubles(1 + m), arena.doubles(n * (1 + m)), 0, 0, False)
        self.incumbent, self.curved, self.change = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.rows, self.lengths = arena.doubles(m), arena.doubles(m)
        self.multipliers, self.penalties = arena.doubles(m), arena.doubles(m)
        self.whole, self.recent = arena.doubles(responses.size), arena.doubles(self.rules.window)
        self.model = LimitedBfgs(n, self.rules.memory, m)
        self.qp = TrustRegionQp(self.model, m)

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

    def evaluate(self, variables):
        """The largest violation and the objective at a choice, with the smoothing of a scan; or None."""
        cdef bint succeeded
        fill(self.trial.variables, self.size, variables)
        self.level, self.kink_scale = self.rules.scan_level, 0
        with nogil:
            succeeded = evaluate_choice(self, &self.trial, False)
        worst = max([violation_of(self, self.trial.values, i) for i in range(self.row_count)], default=0.0)
        return (worst, self.trial.values[0]) if succeeded else None

    def descend(self, variables, int max_iterations, Smoothing smoothing):
        """Minimise from a start, leave the best choice in the inputs, and return the ``Termination``."""
        cdef int i, termination
        fill(self.current.variables, self.size, variables)
        self.iterations_left = max_iterations or self.rules.iterations
        self.log.make_room(self.iterations_left)
        self.log.count = self.iterations = self.evaluations = 0
        with nogil:
            termination = run_stages(self, smoothing)
        if termination == INFLATED:
            self.responses.forget()
            return self.descend(variables, max(self.iterations_left, 1), Smoothing.SLIGHT)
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
    cdef bint rescales = choice == &upper.current or (upper.responses.is_smoothed and not differentiates)
    if not respond_all(upper.responses, upper.level, rescales):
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
            choice.terms, choice.has_tied_row = norm(upper.size, gradient), False
            choice.tie_value = upper.responses.tie_value if is_tied(upper.responses, upper.tape, root) else 0
            for i in range(upper.tape.variable_count):
                choice.terms += fabs(upper.tape.values[i] * upper.tape.adjoints[i])
        elif upper.multipliers[root - 1]:
            choice.has_tied_row |= is_tied(upper.responses, upper.tape, root)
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
        if tape.ops[node] == SMOOTH_NORM:
            total += tape.values[node]
        else:
            total += fabs(operand_of(tape, tape.values, node))
    return total / tape.kink_count if total > 0 else 1


cdef inline double violation_of(UpperLevel upper, const double* values, int row) noexcept nogil:
    return fabs(values[1 + row]) if upper.equalities[row] else max(values[1 + row], 0)


cdef bint is_feasible(UpperLevel upper) noexcept nogil:
    """Whether the current point's constraints hold well within the certificate's tolerance."""
    cdef double size
    cdef int i
    for i in range(upper.row_count):
        size = norm(upper.size, upper.current.gradients + <size_t> (1 + i) * upper.size)
        size = min(SIZE_SHARE * size, upper.settings.certificate.max_violation)
        if violation_of(upper, upper.current.values, i) > upper.responses.tolerance * size / 2:
            return False
    return True


cdef double objective_unit(UpperLevel upper) noexcept nogil:
    """The unit of the objective's changes: its value, unless that is a constant or is nearly zero."""
    cdef double value = upper.current.values[0]
    cdef double variation = max(upper.current.terms, upper.first_value - value)
    return clip(fabs(value), 1e-6 * variation, 10 * variation)


cdef int run_stages(UpperLevel upper, Smoothing smoothing) except -1 nogil:
    cdef const DescentSettings* rules = upper.rules
    cdef double final = upper.responses.final_level(), accuracy = rules.accuracy * upper.responses.tolerance
    cdef double before, shrink, bias = INFINITY  # the share by which this level changes the objective
    cdef bint is_graduated, is_last
    cdef int termination = Termination.CONVERGED
    if not begin_descent(upper, smoothing):
        return Termination.HALTED if upper.responses.control.halted() else Termination.UNDEFINED
    cdef double magnitude = total_magnitude(upper.responses)
    while upper.size:
        if bias > rules.last_bias * rules.fastest_shrink or upper.is_regularised or not is_feasible(upper):
            is_last = bias <= rules.last_bias or upper.level == final
            regularise(upper, 0 if is_last else rules.regularisation * upper.level * objective_unit(upper))
            termination = minimise_stage(upper, max(accuracy, rules.level_accuracy * min(bias, upper.level)))
        if termination not in (Termination.CONVERGED, Termination.STALLED) or upper.level == final:
            break
        before, shrink = upper.current.values[0], 0 if bias <= rules.last_bias else shrink_of(upper)
        is_graduated = upper.level > rules.scan_level
        upper.level = max(shrink * upper.level, final)
        if has_kinks(upper) and not evaluate_choice(upper, &upper.current, True):
            return Termination.HALTED if upper.responses.control.halted() else Termination.STALLED
        if is_graduated and total_magnitude(upper.responses) > rules.max_growth * magnitude:
            return INFLATED
        bias = max(fabs(upper.current.values[0] - before), tikhonov_term(upper, &upper.current))
        bias *= shrink / (objective_unit(upper) or 1)
    if termination == Termination.CONVERGED and depends_on_tie(upper):
        return Termination.STALLED  # the leader's pick among tied responses takes the full space
    return termination


cdef inline bint has_kinks(UpperLevel upper) noexcept nogil:
    """Whether the leader's functions depend on the level."""
    return upper.responses.is_smoothed or upper.tape.kink_count


cdef void regularise(UpperLevel upper, double cost) noexcept nogil:
    """Weigh the Tikhonov term so that it has this ``cost`` if each variable is half its scale away."""
    cdef int i
    upper.is_regularised = upper.has_anchors and cost > 0
    for i in range(upper.size):
        upper.qp.shifts[i] = 0 if isnan(upper.anchors[i]) else 8 * cost / upper.size


cdef inline double offset_of(UpperLevel upper, const Choice* choice, int i) noexcept nogil:
    """The scaled distance of a variable from its anchor."""
    return 0 if isnan(upper.anchors[i]) else (choice.variables[i] - upper.anchors[i]) / upper.scales[i]


cdef double tikhonov_term(UpperLevel upper, const Choice* choice) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(upper.size if upper.is_regularised else 0):
        total += upper.qp.shifts[i] * offset_of(upper, choice, i) ** 2
    return total / 2


cdef bint depends_on_tie(UpperLevel upper) noexcept nogil:
    cdef int i
    if upper.current.has_tied_row or upper.current.tie_value > upper.rules.tie * objective_unit(upper):
        return True
    for i in range(upper.size):
        upper.responses.values[upper.indices[i]] = upper.current.variables[i]
    return varies_among_ties(upper.responses, upper.tape)


cdef inline double shrink_of(UpperLevel upper) noexcept nogil:
    return clip(sqrt(upper.level), upper.rules.fastest_shrink, upper.rules.slowest_shrink)


cdef int choose_first_level(UpperLevel upper, double highest) except -1 nogil:
    """Evaluate the start at the highest level that leaves the objective recognisable."""
    cdef double lowest = min(highest, upper.rules.scan_level) if has_kinks(upper) else highest, value, unit
    upper.level = lowest
    if not evaluate_choice(upper, &upper.current, True):
        return False
    upper.first_value = value = upper.current.values[0]
    upper.level, unit = highest, objective_unit(upper)
    while upper.level > lowest:
        if evaluate_choice(upper, &upper.current, True):
            if fabs(upper.current.values[0] - value) <= upper.rules.max_bias * unit:
                return True
        upper.level = max(upper.level * shrink_of(upper), lowest)
    return highest == lowest or evaluate_choice(upper, &upper.current, True)


cdef void set_scales_and_anchors(UpperLevel upper, Smoothing smoothing) noexcept nogil:
    cdef double start, width
    cdef int i
    upper.has_anchors = upper.is_regularised = False
    for i in range(upper.size):
        start, width = upper.current.variables[i], upper.upper[i] - upper.lower[i]
        if width <= WIDEST_BOX * max(1, fabs(start)):
            upper.scales[i] = width
            upper.anchors[i] = upper.lower[i] + width / 2 if smoothing == Smoothing.CENTRED else NAN
        else:
            upper.scales[i] = max(1, fabs(start))
            upper.anchors[i] = start if smoothing >= Smoothing.GRADUATED else NAN
        upper.has_anchors |= upper.rules.regularisation > 0 and not isnan(upper.anchors[i])


cdef int begin_descent(UpperLevel upper, Smoothing smoothing) except -1 nogil:
    cdef double level = upper.rules.scan_level if smoothing == Smoothing.SLIGHT else upper.rules.first_level
    cdef int i
    set_scales_and_anchors(upper, smoothing)
    if smoothing == Smoothing.NONE or not (upper.size and (has_kinks(upper) or upper.has_anchors)):
        level = 0
    for i in range(upper.row_count):
        upper.multipliers[i] = upper.penalties[i] = upper.lengths[i] = 0
    for i in range(upper.size + upper.row_count):
        upper.qp.held[i] = 0
    upper.penalty, upper.steepest = upper.rules.first_penalty, 0
    upper.has_incumbent, upper.kink_scale, upper.stationarity = False, 0, 0
    if not choose_first_level(upper, max(level, upper.responses.final_level())):
        return False
    upper.first_value = upper.current.values[0]
    restart_model(upper)
    keep_if_feasible(upper)
    return True


cdef void restart_model(UpperLevel upper) noexcept nogil:
    upper.radius, upper.is_distorted = upper.rules.first_radius, False
    upper.steps = upper.futile_steps = 0
    upper.model.restart((norm_inf(upper.size, upper.current.gradients) or 1) / upper.radius)


cdef void keep_if_feasible(UpperLevel upper) noexcept nogil:
    if is_feasible(upper):
        copy(upper.size, upper.current.variables, upper.incumbent)
        upper.has_incumbent = True


cdef int minimise_stage(UpperLevel upper, double accuracy) except -1 nogil:
    """Iterate until the model predicts no decrease beyond the ``accuracy``, and the last steps gave none."""
    cdef const RadiusSettings* rules = &upper.settings.radius
    cdef double predicted, length, negligible, actual
    cdef bint is_inside, is_done, has_failed = False
    cdef bint is_at_edge = False  # of the choices that have a response
    upper.radius = max(upper.radius, upper.rules.first_radius * upper.rules.slowest_shrink)
    upper.steps = upper.futile_steps = 0
    while not upper.responses.control.halted():
        predicted, length = propose_step(upper), norm_inf(upper.size, upper.qp.point)
        negligible, is_inside = accuracy * objective_unit(upper), length < INTERIOR * upper.radius
        is_done = (is_inside or has_failed) and has_converged(upper, predicted, negligible)
        if is_done or length <= SHORTEST_STEP:
            if not is_feasible(upper):
                if raise_penalty(upper, 0, 0):
                    continue
                return Termination.INFEASIBLE
            if not upper.is_distorted:
                return Termination.STALLED if is_at_edge and not is_inside else Termination.CONVERGED
            restart_model(upper)
            continue
        if raise_penalty(upper, predicted, length):
            continue
        if not predicted > 0:
            return Termination.STALLED if is_feasible(upper) else Termination.INFEASIBLE
        if not upper.iterations_left:
            return Termination.ITERATION_LIMIT
        actual = try_choice(upper, predicted, negligible)
        has_failed = actual < rules.poor * predicted
        if has_failed:
            upper.radius, is_at_edge = rules.shrink * length, actual == -INFINITY
        elif actual >= rules.good * predicted:
            upper.radius = max(upper.radius, rules.grow * length)
        if actual >= rules.acceptable * predicted and accept_choice(upper):
            return Termination.DIVERGED
    return Termination.HALTED


cdef bint has_converged(UpperLevel upper, double predicted, double negligible) noexcept nogil:
    """Whether a negligible Pred ends the stage. It may be far too small, so the last steps must agree."""
    cdef int i, window = min(upper.rules.window, upper.size)
    cdef double lately = 0 if upper.steps >= window else INFINITY
    for i in range(window):
        lately += upper.recent[i] / window
    if not (predicted <= negligible and is_feasible(upper)):
        return False
    if upper.is_regularised:  # then another stage follows
        return True
    return lately <= negligible or upper.futile_steps > 1 or predicted <= SURELY_NEGLIGIBLE * negligible


cdef double try_choice(UpperLevel upper, double predicted, double negligible) except? -1 nogil:
    """Evaluate the trial point, learn from it, and return Ared."""
    cdef double actual = -INFINITY
    cdef bint is_futile = False  # so that its change of gradient may be only noise
    if evaluate_choice(upper, &upper.trial, True):
        actual = merit_of(upper, upper.current.values) - merit_of(upper, upper.trial.values)
        actual += tikhonov_term(upper, &upper.current) - tikhonov_term(upper, &upper.trial)
        is_futile = actual <= 0 and predicted <= negligible
        if not is_futile:
            update_model(upper)
    upper.recent[upper.steps % min(upper.rules.window, upper.size)] = max(actual, min(-actual, predicted))
    upper.steps, upper.futile_steps = upper.steps + 1, upper.futile_steps + 1 if is_futile else 0
    return actual


cdef bint is_penalty_binding(UpperLevel upper) noexcept nogil:
    cdef int k
    for k in range(upper.size, upper.size + upper.row_count):
        if fabs(upper.qp.point[k]) > INTERIOR * upper.qp.high[k]:
            return True
    return False


cdef bint raise_penalty(UpperLevel upper, double predicted, double length) noexcept nogil:
    """Raise the penalty if it is what keeps a step from reducing the violation (Byrd et al., 2008)."""
    cdef double violation = merit_of(upper, upper.current.values) - upper.current.values[0]
    if predicted >= upper.rules.steering * violation or length > INTERIOR * upper.radius:
        return False
    if upper.penalty >= upper.rules.max_penalty or not is_penalty_binding(upper):
        return False
    upper.penalty *= upper.rules.first_penalty
    return True


cdef double propose_step(UpperLevel upper) noexcept nogil:
    """Solve the subproblem, set the trial's variables and the penalties, and return Pred."""
    cdef const double* x = upper.current.variables
    cdef const double* gradient = upper.current.gradients
    cdef double* jacobian = upper.qp.jacobian()
    cdef double moved, after, predicted, below, above
    cdef int i, k, n = upper.size
    upper.steepest = max(upper.steepest, norm(n, gradient))
    cdef double penalty = upper.penalty * (upper.steepest or 1)
    for i in range(n):
        upper.gradient[i] = gradient[i] + upper.qp.shifts[i] * offset_of(upper, &upper.current, i)
        upper.qp.low[i] = max((upper.lower[i] - x[i]) / upper.scales[i], -upper.radius)
        upper.qp.high[i] = min((upper.upper[i] - x[i]) / upper.scales[i], upper.radius)
    for k in range(upper.row_count):
        upper.lengths[k] = max(upper.lengths[k], norm(n, gradient + <size_t> (1 + k) * n)) or 1
        upper.rows[k] = upper.current.values[1 + k] / upper.lengths[k]
        upper.qp.low[n + k], upper.qp.high[n + k] = -penalty if upper.equalities[k] else 0, penalty
        for i in range(n):
            jacobian[<size_t> k * n + i] = gradient[<size_t> (1 + k) * n + i] / upper.lengths[k]
    upper.qp.solve(upper.gradient, upper.rows)
    for i in range(n):
        moved = x[i] + upper.scales[i] * upper.qp.point[i]
        below, above = (moved - upper.lower[i]) / upper.scales[i], (upper.upper[i] - moved) / upper.scales[i]
        moved = upper.lower[i] if below < ON_BOUND else upper.upper[i] if above < ON_BOUND else moved
        upper.trial.variables[i], upper.qp.point[i] = moved, (moved - x[i]) / upper.scales[i]
    upper.model.multiply(upper.qp.point, upper.curved)
    predicted = -dot(n, upper.gradient, upper.qp.point) - dot(n, upper.qp.point, upper.curved) / 2
    for i in range(n):
        predicted -= upper.qp.shifts[i] * upper.qp.point[i] ** 2 / 2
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
        if step[i] == 0:  # it is held at a bound, where its curvature does not matter
            change[i] = 0
    upper.model.update(step, change)
    upper.is_distorted |= is_penalty_binding(upper) and not upper.has_incumbent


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
