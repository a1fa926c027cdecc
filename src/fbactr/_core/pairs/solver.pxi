"""One local solve of a program, which may have complementarity pairs."""

cimport cython
from libc.math cimport INFINITY, fabs

from fbactr._core.base cimport Control, largest
from fbactr._core.nlp cimport (
    Barrier, Ending, Goal, History, Role, ScaledProgram, SmoothSolver, Units, minimise,
)
from fbactr._core.settings cimport Settings, SolveSettings, UnitSettings


@cython.final
cdef class PairSolver:
    """``smooth.begin`` takes the start from the program's inputs, and ``solve`` writes its end there."""

    def __init__(self, ScaledProgram program not None, Settings settings not None):
        self.smooth, self.pairs = SmoothSolver(program, settings), pairs_of(program)
        self.branch, self.units = Branch(self.smooth), Units(self.smooth.iterates, settings)
        self.crowded = is_crowded(program.program.roles, program.row_count, self.pairs.count, settings)

    cdef void configure(self, Control control, double tolerance, int iterations, History history) noexcept:
        """``iterations`` is for one solve, or 0 for the usual number."""
        cdef const SolveSettings* rules = &self.smooth.settings.solve
        iterations = iterations or (rules.crowded_iterations if self.crowded else rules.iterations)
        self.smooth.configure(control, tolerance, iterations, history)
        if self.barrier is not None:
            self.barrier.watch(control)

    cdef int solve(self, double smoothing, int flipped, bint inside) except -1 nogil:
        """Return the ``Ending``. With no ``smoothing``, try the start's own branch first.

        That branch is changed in the pair ``flipped``, unless it is negative. Otherwise the way is by the
        barrier if ``inside``, and by the stages of smoothing if not.
        """
        cdef int ending
        self.branch.hindered = self.concluded = False
        if self.smooth.settings.path.fixed_smoothing > 0:
            ending = solve_with_fixed_smoothing(self.smooth, &self.pairs)
        elif inside and smoothing > 0 and suits_trust_region(self.smooth):
            ending = confirm(self, solve_warily(self, smoothing), inside)
        else:
            if not (inside and smoothing > 0) and suits_start_poorly(self):
                adopt_units(self.units)
            ending = confirm(self, solve_once(self, smoothing, flipped, inside), inside)
        self.smooth.program.write(self.smooth.iterates.point.unknowns)
        if ending == Ending.DIVERGED and self.smooth.iterates.point.rows[0] < 0:
            ending = follow_divergence(self, inside)
            if ending != Ending.DIVERGED:  # or else keep the nearer point, which can still be certified
                self.smooth.program.write(self.smooth.iterates.point.unknowns)
        leave_units(self.units)
        return ending

    cdef double measure_stationarity(self) except? -1 nogil:
        """The slope of the objective along the constraints that are active at the start."""
        cdef double* rows = self.smooth.evaluate()
        cdef int row
        self.branch.choose(-1)
        self.smooth.iterates.set_roles(self.branch.roles)
        for row in range(self.smooth.program.row_count):
            if self.branch.roles[row] == Role.INEQUALITY and rows[row] > -self.smooth.settings.penalty.active:
                self.smooth.iterates.roles[row] = Role.EQUALITY
        minimise(self.smooth.region, Goal(INFINITY, INFINITY, False, False, 0, 0))
        return self.smooth.region.stationarity


cdef int solve_once(PairSolver solver, double smoothing, int flipped, bint inside) except -1 nogil:
    cdef int ending
    if not inside and solver.pairs.count == 0:
        return solver.smooth.solve()
    if smoothing == 0:
        guess_active(solver.smooth, solver.pairs.first_row)
        ending = solver.branch.solve(flipped, solver.smooth.final_goal(not solver.promising), False)
        solver.smooth.stationarity = solver.branch.stationarity if ending == Ending.CONVERGED else INFINITY
        if ending == Ending.CONVERGED or ending == Ending.HALTED or flipped >= 0:
            return ending
        smoothing = solver.smooth.settings.path.resumed
    if not inside:
        return follow_path(solver.smooth, solver.branch, smoothing)
    if solver.barrier is None:
        make_barrier(solver)
    ending = solve_inside(solver.smooth, solver.barrier, solver.branch, solver.units, smoothing)
    solver.concluded = solver.concluded or ending not in (Ending.EXHAUSTED, Ending.HALTED)
    return ending


cdef bint suits_trust_region(SmoothSolver solver) noexcept nogil:
    """Whether the program is dense, has a curved equation, and has no pairs."""
    cdef int row
    if solver.program.program.product_count or solver.program.program.plan.is_sparse:
        return False
    for row in range(1, solver.program.row_count):
        if solver.roles[row] == Role.EQUALITY and solver.program.program.tape.curved[row]:
            return True
    return False


cdef int solve_warily(PairSolver solver, double smoothing) except -1 nogil:
    """By the barrier, unless that keeps meeting negative curvature.

    Its line search then wanders off curved equations. The dense null space solves the trust region's
    subproblem exactly, so the active-set method gets the start and half of the iterations that are left.
    """
    cdef double radius = solver.smooth.region.radius
    if solver.barrier is None:
        make_barrier(solver)
    solver.smooth.iterates.save(solver.branch.entry)
    solver.barrier.wary = True
    cdef int ending = solve_once(solver, smoothing, -1, True)
    solver.barrier.wary = False
    if not solver.barrier.wandering:
        return ending
    cdef int kept = solver.smooth.region.allowance // 2
    leave_units(solver.units)
    solver.smooth.iterates.restore(solver.branch.entry)
    solver.smooth.region.allowance -= kept
    solver.smooth.region.radius, solver.concluded = radius, False
    ending = solver.smooth.solve()
    solver.smooth.region.allowance += kept
    if ending in (Ending.CONVERGED, Ending.HALTED, Ending.DIVERGED):
        return ending
    solver.smooth.iterates.restore(solver.branch.entry)
    solver.smooth.iterates.penalty = solver.smooth.settings.penalty.first
    return solve_once(solver, smoothing, -1, True)


cdef int make_barrier(PairSolver solver) except -1 with gil:
    solver.barrier = Barrier(solver.smooth.region)
    return 0


cdef int guess_active(SmoothSolver solver, int row_count) except -1 nogil:
    """Guess that the inequalities on which the start lies will hold it there."""
    cdef double* rows = solver.evaluate()
    cdef double* shifts = solver.iterates.shifts
    cdef int row
    for row in range(row_count):
        if solver.roles[row] == Role.INEQUALITY and fabs(rows[row]) < solver.settings.branch.zero:
            shifts[row] = max(shifts[row], solver.settings.penalty.token_shift)
    return 0


cdef inline bint is_far(PairSolver solver) noexcept nogil:
    return largest(solver.smooth.program.size, solver.smooth.iterates.point.unknowns) > solver.units.rules.far


cdef int suits_start_poorly(PairSolver solver) except -1 nogil:
    """Whether the frame does. If so, other units have been proposed."""
    cdef const UnitSettings* rules = solver.units.rules
    cdef bint far = solver.misled or is_far(solver)
    if not far and solver.units.largest_excess() < rules.start_misfit:
        return False
    return solver.units.propose(rules.start_reach, False) >= rules.start_misfit or far


cdef int is_in_doubt(PairSolver solver, int ending) except -1 nogil:
    """Whether the ending may be due to the units. If so, others have been proposed."""
    cdef const UnitSettings* rules = solver.units.rules
    cdef double least = 0 if is_far(solver) else rules.start_misfit, error
    if ending in (Ending.HALTED, Ending.UNDEFINED) or solver.smooth.region.allowance <= 0:
        return False
    if ending == Ending.CONVERGED:
        error = max(
            solver.smooth.stationarity, solver.smooth.region.infeasibility,
            solver.smooth.iterates.violation(solver.smooth.iterates.point),
        )
        least = max(rules.end_misfit, solver.smooth.final_goal(False).optimality / error)
    return solver.units.largest_excess() >= least and solver.units.propose(rules.end_reach, False) >= least


cdef int resume(PairSolver solver, bint inside, bint converged) except -1 nogil:
    """Go on in the proposed units. From a point that had ``converged``, rounding may stall this."""
    cdef Goal goal = solver.smooth.final_goal(False)
    adopt_units(solver.units)
    solver.smooth.iterates.anchored = converged
    solver.smooth.iterates.penalty, solver.smooth.region.radius = solver.smooth.settings.penalty.first, 1
    cdef int ending = solve_once(solver, 0, -1, inside)
    if converged and ending == Ending.STALLED and is_close(solver.smooth.region, &goal):
        return Ending.CONVERGED
    return ending


cdef int is_at_pole(PairSolver solver) except -1 nogil:
    """Whether a slack, however small, still holds much of the objective. Local units hide that."""
    cdef double* rows = solver.smooth.evaluate()
    cdef double held = 0, size = solver.smooth.program.weights[0] / solver.units.frame_weights[0]
    cdef int row
    for row in range(1, solver.smooth.program.row_count):
        if solver.smooth.roles[row] == Role.INEQUALITY:
            held = max(held, fabs(solver.smooth.iterates.shifts[row] * rows[row]))
    return held > solver.units.rules.pole_share * (size + fabs(rows[0]))


cdef int confirm(PairSolver solver, int ending, bint inside) except -1 nogil:
    """Go on in local units for as long as they cast doubt on the ending. A failure gets one such chance."""
    cdef bint failed = False
    cdef int _
    for _ in range(solver.units.rules.rounds):
        if ending == Ending.DIVERGED or (failed and ending != Ending.CONVERGED):
            break
        if not is_in_doubt(solver, ending):
            break
        failed = failed or ending != Ending.CONVERGED
        ending = resume(solver, inside, ending == Ending.CONVERGED)
    if ending == Ending.CONVERGED and solver.units.local and is_at_pole(solver):
        return Ending.STALLED
    return ending


cdef int mend_far_point(PairSolver solver) except -1 nogil:
    """The rounding of the unknowns that ran off has spread to the rest. In local units it can be undone."""
    cdef Goal goal = solver.smooth.final_goal(True)
    goal.optimality, goal.final = INFINITY, False
    solver.units.propose(solver.units.rules.end_reach, False)
    adopt_units(solver.units)
    solver.smooth.region.radius = 1
    guess_active(solver.smooth, solver.pairs.first_row)
    if solver.branch.solve(-1, goal, False) == Ending.CONVERGED:
        solver.smooth.program.write(solver.smooth.iterates.point.unknowns)
    return 0


cdef int follow_divergence(PairSolver solver, bint inside) except -1 nogil:
    """Far out is not yet infinite, so go on in ever larger units. DIVERGED only if nothing stops that."""
    cdef const UnitSettings* rules = solver.units.rules
    cdef double* rows
    cdef int ending = Ending.DIVERGED, _
    mend_far_point(solver)
    for _ in range(rules.rounds):
        rows = solver.smooth.evaluate()
        if largest(solver.smooth.program.size, solver.smooth.program.unscaled) >= rules.infinite:
            return Ending.DIVERGED
        if rows[0] / solver.smooth.program.weights[0] <= -rules.overflow:
            return Ending.DIVERGED
        solver.units.propose(rules.end_reach, False)
        solver.smooth.region.far = rules.renewal
        ending = resume(solver, inside, False)
        solver.smooth.region.far = solver.smooth.settings.stopping.far
        if ending != Ending.DIVERGED:
            return confirm(solver, ending, inside)
    return Ending.STALLED
