"""One local solve of a program, which may have complementarity pairs."""

cimport cython
from libc.math cimport INFINITY, fabs

from fbactr._core.base cimport Control, largest
from fbactr._core.nlp cimport (
    Barrier, Termination, Goal, History, Role, ScaledNlp, NlpSolver, DynamicRescaling, minimise,
)
from fbactr._core.settings cimport Settings, SolveSettings, RescalingSettings


@cython.final
cdef class MpccSolver:
    """``smooth.begin`` takes the start from the program's inputs, and ``solve`` writes its end there."""

    def __init__(self, ScaledNlp program not None, Settings settings not None):
        self.smooth, self.pairs = NlpSolver(program, settings), pairs_of(program)
        self.branch, self.units = Branch(self.smooth), DynamicRescaling(self.smooth.iterates, settings)
        self.prefers_barrier = is_barrier_preferred(program.program.roles, program.row_count, self.pairs.count, settings)

    cdef void configure(self, Control control, double tolerance, int iterations, History history) noexcept:
        """``iterations`` is for one solve, or 0 for the usual number."""
        cdef const SolveSettings* rules = &self.smooth.settings.solve
        iterations = iterations or (rules.barrier_iterations if self.prefers_barrier else rules.iterations)
        self.smooth.configure(control, tolerance, iterations, history)
        if self.barrier is not None:
            self.barrier.watch(control)

    cdef int solve(self, double smoothing, int flipped, bint inside) except -1 nogil:
        """Return the ``Termination``. With no ``smoothing``, try the start's own branch first.

        That branch is changed in the pair ``flipped``, unless it is negative. Otherwise the way is by the
        barrier if ``inside``, and by the stages of smoothing if not.
        """
        cdef int termination
        self.branch.hindered = self.concluded = False
        if self.smooth.settings.path.fixed_smoothing > 0:
            termination = solve_with_fixed_smoothing(self.smooth, &self.pairs)
        elif inside and smoothing > 0 and suits_trust_region(self.smooth):
            termination = confirm(self, solve_warily(self, smoothing), inside)
        else:
            if not (inside and smoothing > 0) and suits_start_poorly(self):
                adopt_units(self.units)
            termination = confirm(self, solve_once(self, smoothing, flipped, inside), inside)
        self.smooth.program.write(self.smooth.iterates.point.unknowns)
        if termination == Termination.DIVERGED and self.smooth.iterates.point.rows[0] < 0:
            termination = follow_divergence(self, inside)
            if termination != Termination.DIVERGED:  # or else keep the nearer point, which can still be certified
                self.smooth.program.write(self.smooth.iterates.point.unknowns)
        leave_units(self.units)
        return termination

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


cdef int solve_once(MpccSolver solver, double smoothing, int flipped, bint inside) except -1 nogil:
    cdef int termination
    if not inside and solver.pairs.count == 0:
        return solver.smooth.solve()
    if smoothing == 0:
        guess_active(solver.smooth, solver.pairs.first_row)
        termination = solver.branch.solve(flipped, solver.smooth.final_goal(not solver.promising), False)
        solver.smooth.stationarity = solver.branch.stationarity if termination == Termination.CONVERGED else INFINITY
        if termination == Termination.CONVERGED or termination == Termination.HALTED or flipped >= 0:
            return termination
        smoothing = solver.smooth.settings.path.resumed
    if not inside:
        return follow_path(solver.smooth, solver.branch, smoothing)
    if solver.barrier is None:
        make_barrier(solver)
    termination = solve_inside(solver.smooth, solver.barrier, solver.branch, solver.units, smoothing)
    solver.concluded = solver.concluded or termination not in (Termination.ITERATION_LIMIT, Termination.HALTED)
    return termination


cdef bint suits_trust_region(NlpSolver solver) noexcept nogil:
    """Whether the program is dense, has a curved equation, and has no pairs."""
    cdef int row
    if solver.program.program.product_count or solver.program.program.plan.is_sparse:
        return False
    for row in range(1, solver.program.row_count):
        if solver.roles[row] == Role.EQUALITY and solver.program.program.tape.nonlinear[row]:
            return True
    return False


cdef int solve_warily(MpccSolver solver, double smoothing) except -1 nogil:
    """By the barrier, unless that keeps meeting negative curvature.

    Its line search then wanders off curved equations. The dense null space solves the trust region's
    subproblem exactly, so the active-set method gets the start and half of the iterations that are left.
    """
    cdef double radius = solver.smooth.region.radius
    if solver.barrier is None:
        make_barrier(solver)
    solver.smooth.iterates.save(solver.branch.entry)
    solver.barrier.wary = True
    cdef int termination = solve_once(solver, smoothing, -1, True)
    solver.barrier.wary = False
    if not solver.barrier.wandering:
        return termination
    cdef int kept = solver.smooth.region.allowance // 2
    leave_units(solver.units)
    solver.smooth.iterates.restore(solver.branch.entry)
    solver.smooth.region.allowance -= kept
    solver.smooth.region.radius, solver.concluded = radius, False
    termination = solver.smooth.solve()
    solver.smooth.region.allowance += kept
    if termination in (Termination.CONVERGED, Termination.HALTED, Termination.DIVERGED):
        return termination
    solver.smooth.iterates.restore(solver.branch.entry)
    solver.smooth.iterates.penalty = solver.smooth.settings.penalty.first
    return solve_once(solver, smoothing, -1, True)


cdef int make_barrier(MpccSolver solver) except -1 with gil:
    solver.barrier = Barrier(solver.smooth.region)
    return 0


cdef int guess_active(NlpSolver solver, int row_count) except -1 nogil:
    """Guess that the inequalities on which the start lies will hold it there."""
    cdef double* rows = solver.evaluate()
    cdef double* shifts = solver.iterates.shifts
    cdef int row
    for row in range(row_count):
        if solver.roles[row] == Role.INEQUALITY and fabs(rows[row]) < solver.settings.branch.zero:
            shifts[row] = max(shifts[row], solver.settings.penalty.token_shift)
    return 0


cdef inline bint is_far(MpccSolver solver) noexcept nogil:
    return largest(solver.smooth.program.size, solver.smooth.iterates.point.unknowns) > solver.units.rules.far


cdef int suits_start_poorly(MpccSolver solver) except -1 nogil:
    """Whether the frame does. If so, other units have been proposed."""
    cdef const RescalingSettings* rules = solver.units.rules
    cdef bint far = solver.needs_rescaling or is_far(solver)
    if not far and solver.units.largest_excess() < rules.start_misfit:
        return False
    return solver.units.propose(rules.start_reach, False) >= rules.start_misfit or far


cdef int is_in_doubt(MpccSolver solver, int termination) except -1 nogil:
    """Whether the ending may be due to the units. If so, others have been proposed."""
    cdef const RescalingSettings* rules = solver.units.rules
    cdef double least = 0 if is_far(solver) else rules.start_misfit, error
    if termination in (Termination.HALTED, Termination.UNDEFINED) or solver.smooth.region.allowance <= 0:
        return False
    if termination == Termination.CONVERGED:
        error = max(
            solver.smooth.stationarity, solver.smooth.region.infeasibility,
            solver.smooth.iterates.violation(solver.smooth.iterates.point),
        )
        least = max(rules.end_misfit, solver.smooth.final_goal(False).optimality / error)
    return solver.units.largest_excess() >= least and solver.units.propose(rules.end_reach, False) >= least


cdef int resume(MpccSolver solver, bint inside, bint converged) except -1 nogil:
    """Go on in the proposed units. From a point that had ``converged``, rounding may stall this."""
    cdef Goal goal = solver.smooth.final_goal(False)
    adopt_units(solver.units)
    solver.smooth.iterates.anchored = converged
    solver.smooth.iterates.penalty, solver.smooth.region.radius = solver.smooth.settings.penalty.first, 1
    cdef int termination = solve_once(solver, 0, -1, inside)
    if converged and termination == Termination.STALLED and is_close(solver.smooth.region, &goal):
        return Termination.CONVERGED
    return termination


cdef int is_at_pole(MpccSolver solver) except -1 nogil:
    """Whether a slack, however small, still holds much of the objective. Local units hide that."""
    cdef double* rows = solver.smooth.evaluate()
    cdef double held = 0, size = solver.smooth.program.weights[0] / solver.units.frame_weights[0]
    cdef int row
    for row in range(1, solver.smooth.program.row_count):
        if solver.smooth.roles[row] == Role.INEQUALITY:
            held = max(held, fabs(solver.smooth.iterates.shifts[row] * rows[row]))
    return held > solver.units.rules.pole_share * (size + fabs(rows[0]))


cdef int confirm(MpccSolver solver, int termination, bint inside) except -1 nogil:
    """Go on in local units for as long as they cast doubt on the ending. A failure gets one such chance."""
    cdef bint failed = False
    cdef int _
    for _ in range(solver.units.rules.rounds):
        if termination == Termination.DIVERGED or (failed and termination != Termination.CONVERGED):
            break
        if not is_in_doubt(solver, termination):
            break
        failed = failed or termination != Termination.CONVERGED
        termination = resume(solver, inside, termination == Termination.CONVERGED)
    if termination == Termination.CONVERGED and solver.units.local and is_at_pole(solver):
        return Termination.STALLED
    return termination


cdef int mend_far_point(MpccSolver solver) except -1 nogil:
    """The rounding of the unknowns that ran off has spread to the rest. In local units it can be undone."""
    cdef Goal goal = solver.smooth.final_goal(True)
    goal.optimality, goal.final = INFINITY, False
    solver.units.propose(solver.units.rules.end_reach, False)
    adopt_units(solver.units)
    solver.smooth.region.radius = 1
    guess_active(solver.smooth, solver.pairs.first_row)
    if solver.branch.solve(-1, goal, False) == Termination.CONVERGED:
        solver.smooth.program.write(solver.smooth.iterates.point.unknowns)
    return 0


cdef int follow_divergence(MpccSolver solver, bint inside) except -1 nogil:
    """Far out is not yet infinite, so go on in ever larger units. DIVERGED only if nothing stops that."""
    cdef const RescalingSettings* rules = solver.units.rules
    cdef double* rows
    cdef int termination = Termination.DIVERGED, _
    mend_far_point(solver)
    for _ in range(rules.rounds):
        rows = solver.smooth.evaluate()
        if largest(solver.smooth.program.size, solver.smooth.program.unscaled) >= rules.infinite:
            return Termination.DIVERGED
        if rows[0] / solver.smooth.program.weights[0] <= -rules.overflow:
            return Termination.DIVERGED
        solver.units.propose(rules.end_reach, False)
        solver.smooth.region.far = rules.renewal
        termination = resume(solver, inside, False)
        solver.smooth.region.far = solver.smooth.settings.stopping.far
        if termination != Termination.DIVERGED:
            return confirm(solver, termination, inside)
    return Termination.STALLED
