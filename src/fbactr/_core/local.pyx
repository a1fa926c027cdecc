"""One local solve of a program with complementarity pairs (Algorithm 5).

The paper fixes ε, which biases its answer. The default shrinks ε in stages, and as soon as the
stages point to a branch it solves that branch exactly.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from fbactr._core.branch cimport Branch
from fbactr._core.control cimport Control, Log
from fbactr._core.iterate cimport Iterates
from fbactr._core.matrix cimport Sparse
from fbactr._core.memory cimport Arena, clear
from fbactr._core.penalty cimport settle, update_shifts
from fbactr._core.program cimport Role, ScaledProgram
from fbactr._core.region cimport Ending, Goal, Region
from fbactr._core.trust_region cimport minimise

cdef double PUBLISHED_SMOOTHING = 1e-3  # ε
cdef double PUBLISHED_TOLERANCE = 1e-10  # ε₁
cdef double RESUMED_SMOOTHING = 1e-4  # where a start on a branch goes if that branch fails
cdef double RIPE_SMOOTHING = 1e-3
cdef double SMALL_SMOOTHING = 1e-6  # below this, every stage tries a branch in earnest
cdef double LEAST_SMOOTHING = 1e-13
cdef double STAGE_PENALTY = 10
cdef int MANY_PAIRS = 30
cdef int MOST_FAILURES = 4


@cython.final
cdef class LocalSolver:
    """``begin`` takes the start from the program's inputs, and a solve writes its end there."""

    def __init__(self, ScaledProgram program, bint published=False):
        self.arena, self.program, self.iterates = Arena(), program, Iterates(program)
        self.region = Region(self.iterates, published)
        self.branch, self.roles = Branch(self.region), self.arena.ints(program.row_count)
        self.first_pair, self.pair_count = program.program.first_pair, program.program.pair_count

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
        self.iterates.penalty, self.region.radius = STAGE_PENALTY, sqrt(self.program.size + 1)
        self.region.allowance = self.settings.iterations
        self.program.read(self.iterates.point.unknowns)
        self.program.keep_in_bounds(self.iterates.point.unknowns, margin)
        return self.program.complete(self.iterates.point.unknowns)

    cdef int centre_multipliers(self, int pairs, double smoothing) except -1 nogil:
        """Put the multiplier, −b, of each of the first ``pairs`` pairs near the path ab = ε/2."""
        cdef Sparse* jacobian = &self.program.program.tape.jacobian
        cdef double* rows = evaluate(self)
        cdef double floor = sqrt(smoothing / 2)
        cdef int row
        for row in range(self.first_pair, self.first_pair + 3 * pairs, 3):
            self.iterates.point.unknowns[jacobian.indices[jacobian.starts[row + 2]]] = (
                floor * floor / -rows[row + 1] if -rows[row + 1] > floor else floor
            )
        return self.program.complete(self.iterates.point.unknowns)

    cdef int solve(self, double smoothing, int flipped) except -1 nogil:
        """Return the ``Ending``. With no ``smoothing``, try the start's own branch first.

        That branch is changed in the pair ``flipped``, unless it is negative.
        """
        cdef Goal goal = final_goal(self, False)
        cdef int ending
        if self.pair_count == 0:
            goal.iterations = self.settings.iterations
            ending = settle(self.region, self.roles, goal, self.branch.spare)
            self.stationarity = self.region.stationarity
        elif smoothing > 0:
            ending = follow_path(self, smoothing)
        else:
            guess_active(self)
            ending = self.branch.solve(self.roles, flipped, final_goal(self, True), False)
            self.stationarity = self.branch.stationarity if ending == Ending.CONVERGED else INFINITY
            if ending != Ending.CONVERGED and ending != Ending.HALTED and flipped < 0:
                ending = follow_path(self, RESUMED_SMOOTHING)
        self.program.write(self.iterates.point.unknowns)
        return ending

    cdef int solve_published(self) except -1 nogil:
        """The paper's method: one run with fixed ε, from r = σ = 1."""
        self.iterates.set_roles(self.roles)
        self.program.set_smoothing(PUBLISHED_SMOOTHING)
        self.iterates.penalty = 1
        cdef Goal goal = Goal(PUBLISHED_TOLERANCE, 0, False, False, self.settings.iterations)
        cdef int ending = minimise(self.region, goal)
        self.stationarity = self.region.stationarity
        self.program.write(self.iterates.point.unknowns)
        if ending in (Ending.STALLED, Ending.BLOCKED) and self.region.infeasibility < 0.1:
            return Ending.CONVERGED  # by step 4, which the paper counts as success
        return ending

    cdef int relax(self, int first, int last) except -1 nogil:
        """Roughly solve without the rows ``first`` to ``last``, and with each pair only as a ≤ 0."""
        cdef int row
        self.iterates.set_roles(self.roles)
        for row in range(first, last):
            self.iterates.roles[row] = Role.OFF
        for row in range(self.first_pair, self.first_pair + 3 * self.pair_count, 3):
            self.iterates.roles[row], self.iterates.roles[row + 1] = Role.OFF, Role.INEQUALITY
        self.program.set_smoothing(0)
        self.iterates.penalty = 10 * STAGE_PENALTY
        if minimise(self.region, Goal(1e-2, 1e-2, False, False, 15)) == Ending.CONVERGED:
            self.program.write(self.iterates.point.unknowns)
        return 0

    cdef double measure_stationarity(self) except? -1 nogil:
        """The slope of the objective along the constraints that are active at the start."""
        cdef double* rows = evaluate(self)
        cdef int row
        self.branch.choose(self.roles, -1)
        self.iterates.set_roles(self.branch.roles)
        for row in range(self.program.row_count):
            if self.branch.roles[row] == Role.INEQUALITY and rows[row] > -1e-6:
                self.iterates.roles[row] = Role.EQUALITY
        minimise(self.region, Goal(INFINITY, INFINITY, False, False, 0))
        return self.region.stationarity

    cdef double multiplier(self, int row) noexcept nogil:
        """A row's multiplier at the solution, in the units of the unscaled program."""
        return self.iterates.shifts[row] * self.program.weights[row] / self.program.weights[0]

    cdef void suggest_multiplier(self, int row, double value) noexcept nogil:
        """After ``begin``: an inequality's multiplier at the start, in the same units."""
        self.iterates.shifts[row] = max(0, value * self.program.weights[0] / self.program.weights[row])


cdef inline double* evaluate(LocalSolver solver) except NULL nogil:
    solver.program.evaluate(solver.iterates.point.unknowns, solver.iterates.point.rows)
    return solver.iterates.point.rows


cdef inline Goal final_goal(LocalSolver solver, bint tentative) noexcept nogil:
    cdef double tolerance = solver.settings.tolerance
    return Goal(0.1 * tolerance, 1e-3 * tolerance, True, tentative, stage_iterations(solver))


cdef inline Goal stage_goal(LocalSolver solver, double smoothing) noexcept nogil:
    """A stage is solved about as closely as ε displaces it. The last ones must pass the certificate."""
    cdef double error = 0.3 * sqrt(smoothing)
    cdef double feasibility = error if smoothing > 1e-8 else 1e-2 * solver.settings.tolerance
    return Goal(max(min(error, 0.1), 1e-6), feasibility, False, False, stage_iterations(solver))


cdef inline int stage_iterations(LocalSolver solver) noexcept nogil:
    return 25 + solver.settings.iterations // 20


cdef int guess_active(LocalSolver solver) except -1 nogil:
    """Guess that the inequalities on which the start lies will hold it there."""
    cdef double* rows = evaluate(solver)
    cdef int row
    for row in range(solver.first_pair):
        if solver.roles[row] == Role.INEQUALITY and fabs(rows[row]) < 1e-9:
            solver.iterates.shifts[row] = 1e-9
    return 0


cdef double ample_smoothing(LocalSolver solver) except? -1 nogil:
    """With many pairs, a start far from c = 0 must cross many bends on its way, so they are widened."""
    cdef double* rows = evaluate(solver)
    cdef double worst = 0
    cdef int row
    for row in range(1, solver.first_pair):
        if solver.roles[row] == Role.EQUALITY:
            worst = max(worst, fabs(rows[row]))
    return min(0.1 * worst, 1e3)


cdef int follow_path(LocalSolver solver, double smoothing) except -1 nogil:
    """Solve loosely for ever smaller ε, until the branch that the path points to can be solved."""
    cdef bint many = solver.pair_count > MANY_PAIRS, hopping = smoothing >= 0.1 and not many
    cdef bint last_chance, ripe
    cdef double penalty, radius
    cdef Goal goal
    cdef int ending, branch_ending, failures = 0
    if many:
        smoothing = max(smoothing, ample_smoothing(solver))
    while True:
        ending = solve_stage(solver, smoothing)
        if ending == Ending.HALTED or ending == Ending.UNDEFINED:
            return ending
        penalty, radius = solver.iterates.penalty, solver.region.radius
        last_chance = smoothing < SMALL_SMOOTHING or ending == Ending.DIVERGED
        # Among many pairs there are many poor branches, and switching alone does not get far from one.
        ripe = (not many or smoothing <= RIPE_SMOOTHING) and solver.branch.is_clear()
        if solver.region.allowance > 0 and (last_chance or ripe):
            goal = final_goal(solver, not last_chance)
            branch_ending = solver.branch.solve(solver.roles, -1, goal, hopping)
            if branch_ending == Ending.CONVERGED:
                solver.stationarity = solver.branch.stationarity
            if branch_ending in (Ending.CONVERGED, Ending.HALTED, Ending.DIVERGED):
                return branch_ending
        failures += ending == Ending.BLOCKED
        smoothing *= 0.1 if many else 0.01
        if ending == Ending.DIVERGED or failures >= MOST_FAILURES:
            return ending
        if solver.region.allowance <= 0:
            return Ending.EXHAUSTED
        if smoothing < LEAST_SMOOTHING:
            return Ending.CONVERGED if ending != Ending.BLOCKED and solver.stationarity < 1e-5 else ending
        solver.iterates.penalty, solver.region.radius = penalty, max(radius, sqrt(smoothing))


cdef int solve_stage(LocalSolver solver, double smoothing) except -1 nogil:
    solver.iterates.set_roles(solver.roles)
    solver.program.set_smoothing(smoothing)
    cdef int ending = minimise(solver.region, stage_goal(solver, smoothing))
    solver.stationarity = solver.region.stationarity
    if update_shifts(solver.region) > 0.3 * sqrt(smoothing):
        solver.iterates.penalty = min(10 * solver.iterates.penalty, 1e6)
    return ending
