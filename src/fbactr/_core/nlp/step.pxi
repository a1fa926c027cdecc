"""The composite step s = sₙ + Y t of Byrd (1987) and Omojokun (1989), and the model q that it reduces.

Elsobky and Ashry (2022) freeze the active set P at the current point [17]. The ``piecewise`` quadratic model
lets P follow the linearised inequalities, so that a step sees a constraint before crossing it rather than
being rejected after.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from fbactr._core.base cimport (
    Arena, Rows, Sparse, add_row, axpy, copy, dot, multiply_symmetric, norm, row_dot,
)
from fbactr._core.linalg cimport NullSpace
from fbactr._core.settings cimport Settings
# Uses dogleg: normal_cauchy, normal_step, tangential_cauchy, tangential_step; iterate: Iterate, Iterates,
#   add_objective_gradient, objective_derivative

# Allowances for rounding: in a fraction of a step, and in the value of a shifted inequality.
cdef double FRACTION_ERROR = 1e-9, ROW_ERROR = 1e-12
# The next piece is read this far beyond the end of the line search, or at the full step if that is near.
cdef double OVERSHOOT = 1.001, NEARLY_FULL = 0.999
cdef int MAX_LINE_SEARCH_STEPS = 30


@cython.final
cdef class Step:
    def __init__(self, Iterates iterates, Settings settings):
        cdef Arena arena = Arena()
        cdef int size = iterates.size, rows = iterates.program.row_count
        self.arena, self.iterates, self.size, self.settings = arena, iterates, size, settings.step
        self.normal, self.tangential = arena.doubles(size), arena.doubles(size)
        self.base_gradient, self.gradient = arena.doubles(size), arena.doubles(size)
        self.full, self.product = arena.doubles(size), arena.doubles(size)
        self.shifted, self.rates = arena.doubles(rows), arena.doubles(rows)
        self.prediction.residual = arena.doubles(rows)
        self.scratch = arena.doubles(6 * (<size_t> size + rows))

    cdef void take_normal(self, double radius) noexcept nogil:
        """Take the normal step (step 2): sₙ reduces ‖c + A s‖ within ζδ [18]."""
        cdef Iterate* point = self.iterates.point
        normal_step(
            <NullSpace> point.space, &point.equations, point.residual, self.settings.normal_share * radius,
            self.normal, self.scratch,
        )
        self.normal_length = norm(self.size, self.normal)

    cdef void add_tangential(self, double radius) noexcept nogil:
        """Add the tangential step (steps 3 and 4): Y t reduces q within what sₙ leaves of δ [22]."""
        cdef Iterate* point = self.iterates.point
        cdef double room = sqrt(max(radius * radius - self.normal_length * self.normal_length, 0))
        cdef double beyond, fraction = 1, value = 0, best = INFINITY
        cdef int piece
        start_tangential(self)
        choose_piece(self, 0)
        copy(self.size, self.normal, self.full)
        for piece in range(self.settings.max_pieces):
            self.definiteness = tangential_step(
                <NullSpace> point.space, &self.iterates.curvature, self.gradient, room, self.tangential,
                self.scratch,
            )
            same_piece = not self.settings.piecewise or stays_on_piece(self)
            if piece > 0 or not same_piece:
                fraction = exact_line_search(self, &value)
            if piece == 0 or value < best:
                best = value
                copy(self.size, self.normal, self.full)
                axpy(self.size, fraction, self.tangential, self.full)
            if same_piece:
                break
            beyond = min(1, OVERSHOOT * fraction + FRACTION_ERROR)
            choose_piece(self, 1 if fraction > NEARLY_FULL else beyond)
        self.length = norm(self.size, self.full)
        self.predict(self.full, &self.prediction)

    cdef void predict(self, const double* step, Prediction* prediction) noexcept nogil:
        cdef Iterate* point = self.iterates.point
        cdef Rows* equations = &point.equations
        cdef double r = self.iterates.penalty, moved, argument, change
        cdef int i, row
        multiply_symmetric(&self.iterates.curvature.hessian, step, self.product)
        change = objective_derivative(self.iterates, step) + dot(self.size, step, self.product) / 2
        prediction.decrease = 0
        for i in range(equations.count):
            moved = row_dot(&equations.matrix, equations.chosen[i], step)
            prediction.residual[i] = point.residual[i] + moved
            prediction.decrease -= moved * (2 * point.residual[i] + moved)
            change += point.multipliers[i] * moved
        for i in range(self.iterates.inequality_count):
            row = self.iterates.inequalities[i]
            moved = row_dot(&equations.matrix, row, step)
            argument = self.iterates.shifts[row] + r * (point.rows[row] + moved)
            if (argument if self.settings.piecewise else point.rows[row]) < 0:
                argument = 0
            change += (argument - point.penalty_duals[i]) * (argument + point.penalty_duals[i]) / (2 * r)
        prediction.change = change

    cdef double first_cauchy_length(self) noexcept nogil:
        """The length of the composite Cauchy step with no radius, from which the paper takes δ₀."""
        cdef Iterate* point = self.iterates.point
        cdef double normal_length = normal_cauchy(
            &point.equations, point.residual, INFINITY, self.normal, self.scratch
        )
        start_tangential(self)
        choose_piece(self, 0)
        (<NullSpace> point.space).project(self.gradient, self.gradient, NULL)
        cdef double tangential_length = tangential_cauchy(
            &self.iterates.curvature, self.gradient, INFINITY, self.tangential, self.scratch
        )
        return sqrt(normal_length * normal_length + tangential_length * tangential_length)

    cdef void correct(self) noexcept nogil:
        """Make a second-order correction: move the trial point to undo the curvature of c.

        Without it the high curvature of the Fischer–Burmeister rows rejects good steps (the Maratos effect).
        """
        cdef Iterate* trial = self.iterates.trial
        cdef int i
        for i in range(trial.equations.count):
            self.scratch[i] = trial.residual[i] - self.prediction.residual[i]
        (<NullSpace> self.iterates.point.space).least_norm(self.scratch, self.tangential)
        cdef double length = norm(self.size, self.tangential)
        axpy(self.size, 1 if length <= self.length else self.length / length, self.tangential, trial.unknowns)
        self.iterates.program.keep_in_bounds(trial.unknowns, 0)

    cdef bint keep_in_bounds(self, bint strictly) noexcept nogil:
        """Stop the guarded unknowns just short of any bound that they cross; true if there are such.

        A step that aims at a bound may land on it, unless ``strictly``. The penalty never feels a bound
        that is not crossed, so the bound's shift takes on the multiplier that the step would have met.
        """
        cdef double* unknowns = self.iterates.point.unknowns
        cdef double* bounds
        cdef double room, tolerance = -FRACTION_ERROR if strictly else FRACTION_ERROR
        cdef bint crossed = False
        cdef int i, k
        for k in range(self.iterates.program.guarded_count):
            i = self.iterates.program.guarded[k]
            bounds = self.iterates.program.upper if self.full[i] > 0 else self.iterates.program.lower
            room = bounds[i] - unknowns[i]
            if fabs(self.full[i]) > fabs(room) + tolerance * fabs(room):
                if not crossed:
                    copy(self.size, self.full, self.tangential)
                self.full[i], crossed = self.settings.boundary_fraction * room, True
        if crossed:
            raise_bound_shifts(self, self.tangential)
            self.predict(self.full, &self.prediction)
        return crossed


cdef void raise_bound_shifts(Step step, const double* unclipped) noexcept nogil:
    cdef Iterate* point = step.iterates.point
    cdef Sparse* jacobian = &point.equations.matrix
    cdef double* shifts = step.iterates.shifts
    cdef double overshoot
    cdef int i, row, column
    for i in range(step.iterates.inequality_count):
        row = step.iterates.inequalities[i]
        if jacobian.starts[row + 1] - jacobian.starts[row] == 1:
            column = jacobian.indices[jacobian.starts[row]]
            if unclipped[column] != step.full[column]:
                overshoot = max(0, point.rows[row] + row_dot(jacobian, row, unclipped))
                shifts[row] += min(step.iterates.penalty * overshoot, max(1, fabs(point.gradient[column])))
    step.iterates.apply_penalty(point)


cdef void start_tangential(Step step) noexcept nogil:
    """Find at sₙ the ``base_gradient`` of q without its penalty, and the ``shifted`` rows ν + r(G + J sₙ)."""
    cdef Iterate* point = step.iterates.point
    cdef int i, row
    multiply_symmetric(&step.iterates.curvature.hessian, step.normal, step.base_gradient)
    add_objective_gradient(step.iterates, point, 1, step.base_gradient)
    for i in range(step.iterates.inequality_count):
        row = step.iterates.inequalities[i]
        step.rates[i] = 0
        step.shifted[i] = step.iterates.shifts[row] + step.iterates.penalty * (
            point.rows[row] + row_dot(&point.equations.matrix, row, step.normal)
        )


cdef void choose_piece(Step step, double fraction) noexcept nogil:
    """Set P [11] as it is at ``fraction`` of Y t, and the gradient of that quadratic at sₙ."""
    cdef Rows* penalised = &step.iterates.curvature.penalised
    cdef double argument
    cdef int i, row
    copy(step.size, step.base_gradient, step.gradient)
    step.iterates.curvature.penalty = step.iterates.penalty
    penalised.count = 0
    for i in range(step.iterates.inequality_count):
        row = step.iterates.inequalities[i]
        argument = step.shifted[i] + fraction * step.rates[i]
        if (argument if step.settings.piecewise else step.iterates.point.rows[row]) >= 0:
            add_row(&penalised.matrix, row, step.shifted[i], step.gradient)
            penalised.chosen[penalised.count] = row
            penalised.count += 1


cdef bint stays_on_piece(Step step) noexcept nogil:
    """Set the ``rates`` of the shifted rows along Y t; true if P is the same at its end."""
    cdef Rows* penalised = &step.iterates.curvature.penalised
    cdef int i, row, seen = 0
    cdef bint same = True, marked
    cdef double argument
    for i in range(step.iterates.inequality_count):
        row = step.iterates.inequalities[i]
        step.rates[i] = step.iterates.penalty * row_dot(&penalised.matrix, row, step.tangential)
        marked = seen < penalised.count and penalised.chosen[seen] == row
        seen += marked
        argument = step.shifted[i] + step.rates[i]
        same &= (-argument if marked else argument) <= ROW_ERROR
    return same


cdef double exact_line_search(Step step, double* value) noexcept nogil:
    """The fraction of Y t that minimises the piecewise model, and the model's change there.

    The derivative is piecewise linear, so safeguarded Newton steps end at its root.
    """
    multiply_symmetric(&step.iterates.curvature.hessian, step.tangential, step.product)
    cdef double linear = dot(step.size, step.base_gradient, step.tangential)
    cdef double quadratic = dot(step.size, step.product, step.tangential)
    cdef double r = step.iterates.penalty, low = 0, high = 1, fraction = 1, best = 0
    cdef double first, second, change, argument, before, following
    cdef int i, _
    value[0] = 0
    for _ in range(MAX_LINE_SEARCH_STEPS):
        first, second = linear + fraction * quadratic, quadratic
        change = fraction * (linear + fraction * quadratic / 2)
        for i in range(step.iterates.inequality_count):
            argument, before = max(step.shifted[i] + fraction * step.rates[i], 0), max(step.shifted[i], 0)
            change += (argument - before) * (argument + before) / (2 * r)
            if argument > 0:
                first += argument * step.rates[i] / r
                second += step.rates[i] * step.rates[i] / r
        if change <= value[0]:
            value[0], best = change, fraction
        if first > 0 or change > 0:
            high = fraction
        else:
            low = fraction
        following = fraction - first / second if second > 0 else -1
        if high - low <= FRACTION_ERROR * high:
            break
        if change <= 0 and fabs(following / fraction - 1) <= FRACTION_ERROR:
            break
        fraction = following if low < following < high else (low + high) / 2
    return best
