"""One local solve of a smooth program, which meets its inequalities exactly.

The penalty alone does so only as r grows without bound, so its shifts ν estimate the multipliers, as in the
augmented Lagrangian method of Hestenes (1969), Powell (1969) and Rockafellar (1973). That always works but
converges linearly, so the rows that look active are first tried as equations.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from fbactr._core.base cimport Arena, Control, clear
from fbactr._core.linalg cimport NullSpace
from fbactr._core.settings cimport PenaltySettings, Settings
# Uses active_set: minimise; iterate: Iterate, Iterates; program: Role, ScaledNlp; trust_region: CONVERGED,
#   CUT_OFF, DIVERGED, HALTED, History, INFEASIBLE, STALLED, StopCriteria, TrustRegion, row_rounding,
#   stall_termination, worst_violation

cdef int WRONG_GUESS = 100  # of the active set; it is none of the values of ``Termination``


@cython.final
cdef class NlpSolver:
    """One thread's solver for a program. ``begin`` takes the start from the program's inputs."""

    def __init__(self, ScaledNlp program not None, Settings settings not None):
        self.arena, self.program, self.settings, self.iterates = Arena(), program, settings, Iterates(program)
        self.region = TrustRegion(self.iterates, settings)
        self.roles = self.arena.ints(program.row_count)
        self.backup = self.arena.doubles(<size_t> program.size + program.row_count)

    cdef void configure(self, Control control, double tolerance, int iterations, History history) noexcept:
        self.region.control, self.region.history = control, history
        self.tolerance, self.iterations = tolerance, iterations
        self.iterates.set_interrupt(control)

    cdef int begin(self, double margin) except -1 nogil:
        """Reset, and start guarded unknowns ``margin`` inside their bounds, where gradients are moderate."""
        memcpy(self.roles, self.program.program.roles, self.program.row_count * sizeof(int))
        clear(self.program.row_count, self.iterates.shifts)
        (<NullSpace> self.iterates.point.space).reset()
        self.iterates.penalty, self.region.radius = self.settings.penalty.first, sqrt(self.program.size + 1)
        self.region.iterations_left, self.iterates.warm_multipliers = self.iterations, False
        self.program.read(self.iterates.point.unknowns)
        self.program.keep_in_bounds(self.iterates.point.unknowns, margin)
        return self.program.complete(self.iterates.point.unknowns)

    cdef int solve(self) except -1 nogil:
        """Solve from the current point, and return the ``Termination``."""
        cdef StopCriteria stop = self.final_criteria(False)
        stop.iterations = self.iterations
        cdef int termination = solve_exactly(self, self.roles, stop)
        self.stationarity = self.region.stationarity
        return termination

    cdef double* evaluate(self) except NULL nogil:
        """All the rows at the current point."""
        self.program.evaluate(self.iterates.point.unknowns, self.iterates.point.rows)
        return self.iterates.point.rows

    cdef StopCriteria final_criteria(self, bint fail_fast) noexcept nogil:
        """The stopping criteria of a run whose end may be the answer."""
        cdef double optimality = self.settings.solve.optimality * self.tolerance
        cdef double feasibility = self.settings.solve.feasibility * self.tolerance
        return StopCriteria(optimality, feasibility, True, fail_fast, self.run_iterations(), 0)

    cdef int run_iterations(self) noexcept nogil:
        """The iterations for one of a solve's many runs."""
        return self.settings.solve.min_run + self.iterations // self.settings.solve.runs

    cdef double multiplier(self, int row) noexcept nogil:
        """A row's multiplier at the solution, for the unscaled program."""
        return self.iterates.shifts[row] * self.program.weights[row] / self.program.weights[0]

    cdef void suggest_multiplier(self, int row, double value) noexcept nogil:
        """Set an inequality's unscaled multiplier at the start. Call it after ``begin``."""
        self.iterates.shifts[row] = max(0, value * self.program.weights[0] / self.program.weights[row])


cdef double update_shifts(TrustRegion region) noexcept nogil:
    """Set ν ← max(0, ν + rG). Return the worst violation, or slack under a positive shift."""
    cdef Iterate* point = region.iterates.point
    cdef double error = 0
    cdef int i, row
    for i in range(region.iterates.inequality_count):
        row = region.iterates.inequalities[i]
        region.iterates.shifts[row] = point.penalty_duals[i]
        error = max(error, point.rows[row], min(point.penalty_duals[i], -point.rows[row]))
    return error


cdef int solve_exactly(NlpSolver solver, const int* roles, StopCriteria stop) except -1 nogil:
    """Solve with these ``roles``. If the ``Termination`` is CONVERGED, the shifts are the multipliers."""
    cdef double radius = solver.region.radius
    solver.iterates.penalty = max(solver.iterates.penalty, solver.settings.penalty.min_exact)
    solver.iterates.save(solver.backup)
    cdef int termination = guess_active_set(solver.region, roles, stop)
    if termination != WRONG_GUESS:
        return termination
    if stop.fail_fast and worst_violation(solver.region) > solver.settings.penalty.fail_fast_violation:
        return INFEASIBLE
    solver.iterates.restore(solver.backup)
    solver.region.radius = radius
    return solve_augmented_lagrangian(solver.region, roles, stop)


cdef int guess_active_set(TrustRegion region, const int* roles, StopCriteria stop) except -1 nogil:
    """Solve with the rows that have a positive shift as equations, and revise that guess a few times."""
    cdef int row, termination, active_count, _
    cdef bint penalised
    for _ in range(region.settings.penalty.guesses):
        active_count = 0
        region.iterates.set_roles(roles)
        for row in range(region.iterates.program.row_count):
            if roles[row] == Role.INEQUALITY and region.iterates.shifts[row] > 0:
                region.iterates.roles[row] = Role.EQUALITY
                active_count += 1
        termination = minimise(region, stop)
        if termination == DIVERGED and worst_violation(region) <= stop.feasibility + row_rounding(region):
            return termination  # at a feasible point, so the guess did no harm
        if termination == CUT_OFF:
            if not has_negative_multiplier(region, roles):
                return termination
        elif termination != CONVERGED:
            penalised = termination == STALLED and region.iterates.point.penalty_term > 0
            if termination != HALTED and (active_count or penalised):
                return WRONG_GUESS
            if termination == STALLED:  # which may yet be acceptable
                update_multipliers(region)
            return termination
        update_multipliers(region)
        if count_wrong_guesses(region, roles, &stop) == 0:
            return termination
    return WRONG_GUESS


cdef bint has_negative_multiplier(TrustRegion region, const int* roles) noexcept nogil:
    """Whether an inequality that is taken as an equation has one, so that the Lagrangian bounds nothing."""
    cdef Iterate* point = region.iterates.point
    cdef int i
    for i in range(point.equations.count):
        if roles[point.equations.chosen[i]] == Role.INEQUALITY and point.multipliers[i] < 0:
            return True
    return False


cdef int count_wrong_guesses(TrustRegion region, const int* roles, const StopCriteria* stop) noexcept nogil:
    """Count the rows guessed wrongly, and leave a positive shift on just those to make active next."""
    cdef double* shifts = region.iterates.shifts
    cdef int row, wrong = 0
    for row in range(region.iterates.program.row_count):
        if roles[row] != Role.INEQUALITY:
            continue
        if region.iterates.roles[row] == Role.EQUALITY:
            wrong += shifts[row] < -stop.optimality
            shifts[row] = max(shifts[row], 0)
        elif shifts[row] > 0 and fabs(region.iterates.point.rows[row]) > stop.feasibility:
            wrong += 1
        elif shifts[row] <= stop.optimality:  # a larger one has stopped a guarded unknown on its bound
            shifts[row] = 0
    return wrong


cdef int solve_augmented_lagrangian(TrustRegion region, const int* roles, StopCriteria stop) except -1 nogil:
    """Alternate inexact solves with updates of ν and r."""
    cdef const PenaltySettings* rules = &region.settings.penalty
    cdef double optimality = stop.optimality, error = rules.first_error, previous = INFINITY
    cdef int termination, _
    region.iterates.set_roles(roles)
    stop.forcing_term = rules.forcing_term
    for _ in range(rules.rounds):
        stop.optimality = max(optimality, min(rules.forcing_term * error, error * error))
        termination = minimise(region, stop)
        if termination != CONVERGED and termination != STALLED:
            return termination
        error = update_multipliers(region)
        if error <= stop.feasibility * region.extent:
            if stop.optimality == optimality or region.stationarity <= optimality or termination == STALLED:
                return termination
            continue
        if error > previous / rules.fair_reduction:
            if stop.fail_fast or region.iterates.penalty >= rules.large:
                break
        region.iterates.penalty = min(rules.round_growth * region.iterates.penalty, rules.maximum)
        region.radius, previous = max(region.radius, rules.resumed_radius), error
    return stall_termination(region, error)


cdef double update_multipliers(TrustRegion region) noexcept nogil:
    """``update_shifts``, for the equations too, whose shifts become μ."""
    cdef Iterate* point = region.iterates.point
    cdef int i
    for i in range(point.equations.count):
        region.iterates.shifts[point.equations.chosen[i]] = point.multipliers[i]
    return update_shifts(region)
