"""One local solve of a program with complementarity pairs (Algorithm 5).

The paper fixes ε, which biases its answer. The default shrinks ε in stages. As soon as it can, it
fixes each pair to a = 0 or b = 0 and solves that branch with no smoothing at all.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from fbactr._core.control cimport Control, Log
from fbactr._core.iterate cimport Iterates
from fbactr._core.matrix cimport Sparse
from fbactr._core.memory cimport Arena, clear, copy
from fbactr._core.penalty cimport settle, update_shifts
from fbactr._core.program cimport Role, ScaledProgram
from fbactr._core.trust_region cimport Ending, Goal, TrustRegion
from fbactr._core.tune cimport T

cdef double PUBLISHED_SMOOTHING = 1e-3  # ε
cdef double PUBLISHED_TOLERANCE = 1e-10  # ε₁
cdef double RESUMED_SMOOTHING = 1e-4  # where a start that is already on a branch goes if that fails
cdef double LEAST_SMOOTHING = 1e-13
cdef int MOST_SWITCHES = 20


@cython.final
cdef class LocalSolver:
    """``begin`` takes the start from the program's inputs, and a solve writes its end there."""

    def __init__(self, ScaledProgram program, bint published=False):
        cdef Arena arena = Arena()
        cdef size_t size = program.size, rows = program.row_count
        self.arena, self.program, self.iterates = arena, program, Iterates(program)
        self.region = TrustRegion(self.iterates, published)
        self.first_pair, self.pair_count = program.program.first_pair, program.program.pair_count
        self.roles, self.stage_roles = arena.ints(rows), arena.ints(rows)
        self.spare, self.on_path = arena.doubles(size + rows), arena.doubles(size + rows)
        self.best = arena.doubles(size + rows)

    cdef void configure(self, Control control, Settings settings, Log* log) noexcept:
        self.region.control, self.settings, self.region.log = control, settings, log
        self.iterates.watch(control)

    cdef int begin(self, double margin) except -1 nogil:
        """Guarded unknowns start at least ``margin`` inside their bounds, where slopes are moderate."""
        cdef int row
        for row in range(self.program.row_count):
            self.roles[row] = self.program.program.roles[row]
        clear(self.program.row_count, self.iterates.shifts)
        self.iterates.forget()
        self.iterates.penalty, self.region.radius = T[10], T[14] * sqrt(self.program.size + 1)
        self.region.allowance = self.settings.iterations
        self.program.read(self.iterates.point.unknowns)
        self.program.keep_in_bounds(self.iterates.point.unknowns, margin)
        return self.program.complete(self.iterates.point.unknowns)

    cdef int centre_multipliers(self, int pairs, double smoothing) except -1 nogil:
        """Put the multiplier, −b, of each of the first ``pairs`` pairs near the path ab = ε/2."""
        cdef Sparse* jacobian = &self.program.program.tape.jacobian
        cdef double* rows = self.iterates.point.rows
        cdef double floor = sqrt(smoothing / 2)
        cdef int row
        self.program.evaluate(self.iterates.point.unknowns, rows)
        for row in range(self.first_pair, self.first_pair + 3 * pairs, 3):
            self.iterates.point.unknowns[jacobian.indices[jacobian.starts[row + 2]]] = (
                floor * floor / -rows[row + 1] if -rows[row + 1] > floor else floor
            )
        return self.program.complete(self.iterates.point.unknowns)

    cdef int solve(self, double smoothing, int flipped) except -1 nogil:
        """Return the ``Ending``. With no ``smoothing``, try the start's own branch first.

        That branch is changed in the pair ``flipped``, unless it is negative.
        """
        cdef int ending
        if self.pair_count == 0:
            self.iterates.penalty = T[11]
            ending = settle(self.region, self.roles, final_goal(self, False, self.settings.iterations), self.spare)
        elif smoothing > 0:
            ending = follow_path(self, smoothing)
        else:
            set_smoothing(self, 0)
            self.program.evaluate(self.iterates.point.unknowns, self.iterates.point.rows)
            assume_active(self)
            ending = try_branch(self, flipped, True, False)
            if ending != Ending.CONVERGED and ending != Ending.HALTED and flipped < 0:
                ending = follow_path(self, RESUMED_SMOOTHING)
        if ending != Ending.CONVERGED or self.pair_count == 0:
            self.stationarity = self.region.stationarity
        self.program.write(self.iterates.point.unknowns)
        return ending

    cdef int solve_published(self) except -1 nogil:
        """The paper's method: one run with fixed ε, from r = σ = 1."""
        adopt(self, self.roles)
        set_smoothing(self, PUBLISHED_SMOOTHING)
        self.iterates.penalty = 1
        cdef int ending = self.region.minimise(Goal(PUBLISHED_TOLERANCE, 0, False, False, self.settings.iterations))
        self.program.write(self.iterates.point.unknowns)
        return ending

    cdef int relax(self, int first, int last) except -1 nogil:
        """Roughly solve without the rows ``first`` to ``last``, and with each pair only as a ≤ 0."""
        cdef int row
        adopt(self, self.roles)
        for row in range(first, last):
            self.iterates.roles[row] = Role.OFF
        for row in range(self.first_pair, self.first_pair + 3 * self.pair_count, 3):
            self.iterates.roles[row], self.iterates.roles[row + 1] = Role.OFF, Role.INEQUALITY
        self.iterates.penalty = T[11]
        cdef int ending = self.region.minimise(Goal(1e-2, 1e-2, False, False, 15))
        if ending == Ending.CONVERGED:
            self.program.write(self.iterates.point.unknowns)
        return ending

    cdef double measure_stationarity(self) except? -1 nogil:
        """The slope of the objective along the constraints that are active at the start."""
        cdef double* rows = self.iterates.point.rows
        cdef int row
        self.program.evaluate(self.iterates.point.unknowns, rows)
        choose_branch(self, -1)
        adopt(self, self.stage_roles)
        for row in range(self.program.row_count):
            if self.stage_roles[row] == Role.INEQUALITY and rows[row] > -1e-6:
                self.iterates.roles[row] = Role.EQUALITY
        self.region.minimise(Goal(INFINITY, INFINITY, False, False, 0))
        return self.region.stationarity

    cdef double multiplier(self, int row) noexcept nogil:
        """A row's multiplier at the solution, in the units of the unscaled program."""
        return self.iterates.shifts[row] * self.program.weights[row] / self.program.weights[0]

    cdef void suggest_multiplier(self, int row, double value) noexcept nogil:
        """After ``begin``: an inequality's multiplier at the start, in the same units."""
        self.iterates.shifts[row] = max(0, value * self.program.weights[0] / self.program.weights[row])


cdef inline void adopt(LocalSolver solver, const int* roles) noexcept nogil:
    cdef int row
    for row in range(solver.program.row_count):
        solver.iterates.roles[row] = roles[row]


cdef inline Goal final_goal(LocalSolver solver, bint tentative, int iterations) noexcept nogil:
    return Goal(0.1 * solver.settings.tolerance, 1e-3 * solver.settings.tolerance, True, tentative, iterations)


cdef double worst_equation(LocalSolver solver) except? -1 nogil:
    """The largest residual at the start, the pairs aside."""
    cdef double* rows = solver.iterates.point.rows
    cdef double worst = 0
    cdef int row
    solver.program.evaluate(solver.iterates.point.unknowns, rows)
    for row in range(1, solver.first_pair):
        if solver.roles[row] == Role.EQUALITY:
            worst = max(worst, fabs(rows[row]))
    return worst


cdef int ambiguous_pairs(LocalSolver solver) noexcept nogil:
    """How many pairs have neither side much the smaller."""
    cdef double* rows = solver.iterates.point.rows
    cdef int row, count = 0
    for row in range(solver.first_pair, solver.first_pair + 3 * solver.pair_count, 3):
        count += max(rows[row + 1], rows[row + 2]) < T[44] * min(rows[row + 1], rows[row + 2])
    return count


cdef inline int set_smoothing(LocalSolver solver, double smoothing) except -1 nogil:
    solver.program.inputs[solver.program.program.smoothing_place] = smoothing
    return solver.program.load()


cdef inline void save(LocalSolver solver, double* state) noexcept nogil:
    copy(solver.program.size, solver.iterates.point.unknowns, state)
    copy(solver.program.row_count, solver.iterates.shifts, state + solver.program.size)


cdef inline void restore(LocalSolver solver, const double* state) noexcept nogil:
    copy(solver.program.size, state, solver.iterates.point.unknowns)
    copy(solver.program.row_count, state + solver.program.size, solver.iterates.shifts)


cdef int follow_path(LocalSolver solver, double smoothing) except -1 nogil:
    """Solve loosely for ever smaller ε, until the branch that the path points to can be solved."""
    cdef double tolerance, penalty, radius, stationarity
    cdef int ending, branch_ending, failures = 0
    cdef bint hopping = smoothing >= 0.1 and solver.pair_count <= 30
    if solver.pair_count > 30:
        smoothing = max(smoothing, min(T[49] * worst_equation(solver), 1e3))
        solver.iterates.penalty = T[52]
    while True:
        adopt(solver, solver.roles)
        set_smoothing(solver, smoothing)
        tolerance = max(T[12] * sqrt(smoothing), 1e-7)
        ending = solver.region.minimise(
            Goal(max(min(tolerance, T[15]), 1e-6), tolerance if smoothing > 1e-8 else 1e-10, False, False, <int> T[16] + solver.settings.iterations // 20)
        )
        if ending == Ending.HALTED or ending == Ending.UNDEFINED or solver.region.allowance <= 0:
            return Ending.EXHAUSTED if ending == Ending.CONVERGED else ending
        failures += ending == Ending.BLOCKED or ending == Ending.DIVERGED
        if update_shifts(solver.region) > tolerance:
            solver.iterates.penalty = min(10 * solver.iterates.penalty, 1e6)
        penalty, radius, stationarity = solver.iterates.penalty, solver.region.radius, solver.region.stationarity
        if ambiguous_pairs(solver) <= T[17] + T[51] * solver.pair_count or smoothing <= T[43] or ending == Ending.DIVERGED:
            branch_ending = try_branch(solver, -1, smoothing > T[42] and ending != Ending.DIVERGED, hopping)
            if branch_ending in (Ending.CONVERGED, Ending.HALTED, Ending.DIVERGED):
                return branch_ending
        smoothing *= T[13] if solver.pair_count <= 30 else T[50]
        if ending == Ending.DIVERGED or failures >= T[18] or solver.region.allowance <= 0:
            return Ending.EXHAUSTED if ending == Ending.CONVERGED else ending
        if smoothing < LEAST_SMOOTHING:
            solver.stationarity = stationarity
            return Ending.CONVERGED if ending != Ending.BLOCKED and stationarity < 1e-5 else ending
        solver.iterates.penalty, solver.region.radius = penalty, max(radius, sqrt(smoothing))


cdef int try_branch(LocalSolver solver, int flipped, bint tentative, bint hopping) except -1 nogil:
    """Solve the branch nearest to the current point, or else leave that point as it was.

    Where both sides of a pair are zero and the equation's multiplier is negative, the objective
    falls on the neighbouring branch, so the solve goes on there.
    """
    cdef double objective = INFINITY, tolerance = solver.settings.tolerance
    cdef int ending, _
    cdef Goal goal = final_goal(solver, tentative, <int> T[16] + solver.settings.iterations // 20)
    save(solver, solver.on_path)
    choose_branch(solver, flipped)
    set_smoothing(solver, 0)
    for _ in range(MOST_SWITCHES):
        solver.iterates.penalty, solver.region.radius = max(solver.iterates.penalty, T[11]), max(solver.region.radius, 1)
        ending = settle(solver.region, solver.stage_roles, goal, solver.spare)
        if ending == Ending.STALLED and solver.region.stationarity < sqrt(tolerance) / 10:
            ending = Ending.CONVERGED if solver.region.infeasibility < tolerance else ending
        if ending == Ending.DIVERGED:
            return ending
        if ending != Ending.CONVERGED or solver.iterates.point.rows[0] >= objective - 1e-3 * tolerance:
            break
        objective, solver.stationarity = solver.iterates.point.rows[0], solver.region.stationarity
        save(solver, solver.best)
        goal.tentative = not switch_pairs(solver)
        if goal.tentative and not (hopping and hop(solver)):
            return ending
    restore(solver, solver.best if objective < INFINITY else solver.on_path)
    return Ending.CONVERGED if objective < INFINITY and ending != Ending.HALTED else ending


cdef void assume_active(LocalSolver solver) noexcept nogil:
    """Guess that the inequalities on which the start lies will hold it there."""
    cdef int row
    for row in range(solver.first_pair):
        if solver.roles[row] == Role.INEQUALITY and fabs(solver.iterates.point.rows[row]) < 1e-9:
            solver.iterates.shifts[row] = 1e-9


cdef bint hop(LocalSolver solver) noexcept nogil:
    """Switch the pair whose equation holds the objective back most, though its other side is not zero.

    Where a follower's multipliers are not unique, that side may be zero at no cost.
    """
    cdef double least = -solver.settings.tolerance
    cdef int row, held, chosen = -1
    for row in range(solver.first_pair, solver.first_pair + 3 * solver.pair_count, 3):
        held = row + 1 + (solver.stage_roles[row + 1] != Role.EQUALITY)
        if solver.iterates.shifts[held] < least:
            least, chosen = solver.iterates.shifts[held], row
    if chosen >= 0:
        hold(solver, chosen, solver.stage_roles[chosen + 1] != Role.EQUALITY)
    return chosen >= 0


cdef void choose_branch(LocalSolver solver, int flipped) noexcept nogil:
    cdef double* rows = solver.iterates.point.rows
    cdef int pair, row
    for row in range(solver.program.row_count):
        solver.stage_roles[row] = solver.roles[row]
    for pair in range(solver.pair_count):
        row = solver.first_pair + 3 * pair
        solver.stage_roles[row] = Role.OFF
        hold(solver, row, (rows[row + 1] > rows[row + 2]) != (pair == flipped))
        if pair != flipped and min(rows[row + 1], rows[row + 2]) > -1e-9:  # both sides are already zero
            solver.iterates.shifts[row + 1] = solver.iterates.shifts[row + 2] = 1e-9


cdef inline void hold(LocalSolver solver, int row, bint first) noexcept nogil:
    """Make one side of the pair at ``row`` an equation, and the other an inequality."""
    solver.stage_roles[row + 1] = Role.EQUALITY if first else Role.INEQUALITY
    solver.stage_roles[row + 2] = Role.INEQUALITY if first else Role.EQUALITY
    solver.iterates.shifts[row + 1] = solver.iterates.shifts[row + 2] = 0


cdef bint switch_pairs(LocalSolver solver) noexcept nogil:
    cdef double* rows = solver.iterates.point.rows
    cdef double tolerance = solver.settings.tolerance
    cdef bint first, switched = False
    cdef int row
    for row in range(solver.first_pair, solver.first_pair + 3 * solver.pair_count, 3):
        first = solver.stage_roles[row + 1] == Role.EQUALITY
        if rows[row + 1 + first] > -tolerance and solver.iterates.shifts[row + 2 - first] < -tolerance:
            hold(solver, row, not first)
            switched = True
    return switched
