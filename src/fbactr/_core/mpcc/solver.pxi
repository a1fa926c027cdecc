"""One local solve of an NLP or MPCC: it chooses the method, rescales where needed, and follows divergence."""

cimport cython
from libc.math cimport INFINITY, fabs

from fbactr._core.base cimport Control, norm_inf
from fbactr._core.nlp cimport (
    CONVERGED, DIVERGED, HALTED, ITERATION_LIMIT, STALLED, UNDEFINED, Barrier, Deflation, DynamicRescaling,
    History, NlpSolver, Role, ScaledNlp, StopCriteria, minimise,
)
from fbactr._core.settings cimport DeflationSettings, RescalingSettings, Settings, SolveSettings
# Uses branch: Branch, drop_biactive_multipliers, is_acceptable; homotopy: follow_smoothing_path,
#   solve_by_barrier, solve_with_fixed_smoothing; rows: apply_rescaling, is_barrier_preferred, pairs_of,
#   undo_rescaling


@cython.final
cdef class MpccSolver:
    """One thread's solver. ``nlp.begin`` reads the start from the inputs, and ``solve`` writes its end."""

    def __init__(self, ScaledNlp program not None, Settings settings not None):
        self.nlp, self.pairs = NlpSolver(program, settings), pairs_of(program)
        self.branch, self.rescaling = Branch(self.nlp), DynamicRescaling(self.nlp.iterates, settings)
        self.deflation = Deflation(self.nlp, self.rescaling)
        cdef const int* roles = program.program.roles
        self.prefers_barrier = is_barrier_preferred(roles, program.row_count, self.pairs.count, settings)

    cdef void configure(self, Control control, double tolerance, int iterations, History history) noexcept:
        """Set the limits. ``iterations`` is for one solve, or 0 for the usual number."""
        cdef const SolveSettings* rules = &self.nlp.settings.solve
        iterations = iterations or (rules.barrier_iterations if self.prefers_barrier else rules.iterations)
        self.nlp.configure(control, tolerance, iterations, history)
        if self.barrier is not None:
            self.barrier.set_interrupt(control)

    cdef int solve(self, double smoothing, int flipped, bint use_barrier) except -1 nogil:
        """Solve, and return the ``Termination``. With no ``smoothing``, try the start's own branch first.

        That branch is switched in the pair ``flipped``, unless it is negative. Otherwise follow the barrier's
        path if ``use_barrier``, and the path of smoothing if not.
        """
        cdef int termination
        self.barrier_finished = False
        if self.nlp.settings.path.fixed_smoothing > 0:
            termination = solve_with_fixed_smoothing(self.nlp, &self.pairs)
        else:
            if not (use_barrier and smoothing > 0):
                rescale_start(self)
            if use_barrier and smoothing > 0 and suits_trust_region(self.nlp):
                termination = solve_with_fallback(self, smoothing)
            else:
                termination = solve_once(self, smoothing, flipped, use_barrier)
            termination = confirm_by_rescaling(self, termination, use_barrier)
        self.nlp.program.write(self.nlp.iterates.point.unknowns)
        if termination == DIVERGED and self.nlp.iterates.point.rows[0] < 0:
            termination = follow_divergence(self, use_barrier)
            if termination != DIVERGED:  # or else keep the nearer point, which can still be certified
                self.nlp.program.write(self.nlp.iterates.point.unknowns)
        undo_rescaling(self.rescaling)
        return termination

    cdef double measure_stationarity(self) except? -1 nogil:
        """The size of the objective's gradient along the constraints that are active at the start."""
        cdef double* rows = self.nlp.evaluate()
        cdef int row
        self.branch.choose(-1)
        self.nlp.iterates.set_roles(self.branch.roles)
        for row in range(self.nlp.program.row_count):
            if self.branch.roles[row] == Role.INEQUALITY and rows[row] > -self.nlp.settings.penalty.active:
                self.nlp.iterates.roles[row] = Role.EQUALITY
        minimise(self.nlp.region, StopCriteria(INFINITY, INFINITY, False, False, 0, 0))
        return self.nlp.region.stationarity


cdef int solve_once(MpccSolver solver, double smoothing, int flipped, bint use_barrier) except -1 nogil:
    cdef int termination
    if not use_barrier and solver.pairs.count == 0:
        return solver.nlp.solve()
    if smoothing == 0:
        guess_active(solver.nlp, solver.pairs.first_row)
        termination = solver.branch.solve(flipped, solver.nlp.final_criteria(not solver.trusts_branch), False)
        solver.nlp.stationarity = solver.branch.stationarity if termination == CONVERGED else INFINITY
        if termination == CONVERGED or termination == HALTED or flipped >= 0:
            return termination
        smoothing = solver.nlp.settings.path.resumed
    if not use_barrier:
        return follow_smoothing_path(solver.nlp, solver.branch, smoothing)
    if solver.barrier is None:
        make_barrier(solver)
    termination = solve_by_barrier(solver.nlp, solver.barrier, solver.branch, solver.rescaling, smoothing)
    solver.barrier_finished |= termination not in (ITERATION_LIMIT, HALTED)
    return termination


cdef bint suits_trust_region(NlpSolver solver) noexcept nogil:
    """Whether the program is dense, has a nonlinear equation, and has no pairs."""
    cdef int row
    if solver.program.program.product_count or solver.program.program.plan.is_sparse:
        return False
    for row in range(1, solver.program.row_count):
        if solver.roles[row] == Role.EQUALITY and solver.program.program.tape.nonlinear[row]:
            return True
    return False


cdef int solve_with_fallback(MpccSolver solver, double smoothing) except -1 nogil:
    """Solve by the barrier, or by the active-set method after repeated inertia corrections.

    The line search then drifts off nonlinear equations. The dense null space solves the trust region's
    subproblem exactly, so the active-set method gets the start and half of the iterations that are left.
    """
    cdef double radius = solver.nlp.region.radius
    if solver.barrier is None:
        make_barrier(solver)
    solver.nlp.iterates.save(solver.branch.initial)
    solver.barrier.limits_perturbations = True
    cdef int termination = solve_once(solver, smoothing, -1, True)
    solver.barrier.limits_perturbations = False
    if not solver.barrier.perturbed_too_often:
        return termination
    cdef int reserved = solver.nlp.region.iterations_left // 2
    undo_rescaling(solver.rescaling)
    solver.nlp.iterates.restore(solver.branch.initial)
    solver.nlp.region.iterations_left -= reserved
    solver.nlp.region.radius, solver.barrier_finished = radius, False
    termination = solver.nlp.solve()
    solver.nlp.region.iterations_left += reserved
    if termination in (CONVERGED, HALTED, DIVERGED):
        return termination
    solver.nlp.iterates.restore(solver.branch.initial)
    solver.nlp.iterates.penalty = solver.nlp.settings.penalty.first
    return solve_once(solver, smoothing, -1, True)


cdef int make_barrier(MpccSolver solver) except -1 with gil:
    solver.barrier = Barrier(solver.nlp.region)
    return 0


cdef int guess_active(NlpSolver solver, int row_count) except -1 nogil:
    """Guess that the inequalities on which the start lies stay active."""
    cdef double* rows = solver.evaluate()
    cdef double* shifts = solver.iterates.shifts
    cdef int row
    for row in range(row_count):
        if solver.roles[row] == Role.INEQUALITY and fabs(rows[row]) < solver.settings.branch.zero:
            shifts[row] = max(shifts[row], solver.settings.penalty.tiny_shift)
    return 0


cdef inline bint is_far(MpccSolver solver) noexcept nogil:
    cdef double extent = norm_inf(solver.nlp.program.size, solver.nlp.iterates.point.unknowns)
    return extent > solver.rescaling.rules.far


cdef int rescale_start(MpccSolver solver) except -1 nogil:
    """Rescale if the static scaling fits the start poorly."""
    cdef const RescalingSettings* rules = solver.rescaling.rules
    cdef double threshold = 0 if solver.needs_rescaling or is_far(solver) else rules.start_mismatch
    if solver.rescaling.has_mismatch(threshold, rules.start_distance, False):
        apply_rescaling(solver.rescaling)
    return 0


cdef int end_needs_rescaling(MpccSolver solver, int termination) except -1 nogil:
    """Whether the termination may be due to the scaling. If so, another has been proposed."""
    cdef const RescalingSettings* rules = solver.rescaling.rules
    cdef double least = 0 if is_far(solver) else rules.start_mismatch, error
    if termination in (HALTED, UNDEFINED) or solver.nlp.region.iterations_left <= 0:
        return False
    if termination == CONVERGED:
        error = max(
            solver.nlp.stationarity, solver.nlp.region.infeasibility,
            solver.nlp.iterates.violation(solver.nlp.iterates.point),
        )
        least = max(rules.end_mismatch, solver.nlp.final_criteria(False).optimality / error)
    return solver.rescaling.has_mismatch(least, rules.end_distance, False)


cdef int resume(MpccSolver solver, bint use_barrier, bint converged) except -1 nogil:
    """Go on in the proposed scaling. From a point that had ``converged``, rounding may stall this."""
    cdef StopCriteria stop = solver.nlp.final_criteria(False)
    apply_rescaling(solver.rescaling)
    solver.nlp.iterates.warm_multipliers = converged
    solver.nlp.iterates.penalty, solver.nlp.region.radius = solver.nlp.settings.penalty.first, 1
    cdef int termination = solve_once(solver, 0, -1, use_barrier)
    if converged and termination == STALLED and is_acceptable(solver.nlp.region, &stop):
        return CONVERGED
    return termination


cdef int is_at_pole(MpccSolver solver) except -1 nogil:
    """Whether a slack, however small, still accounts for much of the objective. Rescaling hides that."""
    cdef double* rows = solver.nlp.evaluate()
    cdef double product = 0, size = solver.nlp.program.weights[0] / solver.rescaling.static_weights[0]
    cdef int row
    for row in range(1, solver.nlp.program.row_count):
        if solver.nlp.roles[row] == Role.INEQUALITY:
            product = max(product, fabs(solver.nlp.iterates.shifts[row] * rows[row]))
    return product > solver.rescaling.rules.pole_share * (size + fabs(rows[0]))


cdef int confirm_by_rescaling(MpccSolver solver, int termination, bint use_barrier) except -1 nogil:
    """Rescale and solve again while the termination may be due to the scaling. A failure gets one chance."""
    cdef bint failed = False
    cdef int _
    for _ in range(solver.rescaling.rules.rounds):
        if termination == DIVERGED or (failed and termination != CONVERGED):
            break
        if not end_needs_rescaling(solver, termination):
            break
        failed = failed or termination != CONVERGED
        termination = resume(solver, use_barrier, termination == CONVERGED)
    if termination == CONVERGED and solver.rescaling.active and is_at_pole(solver):
        return STALLED
    return confirm_by_deflation(solver, use_barrier) if termination == CONVERGED else termination


cdef int confirm_by_deflation(MpccSolver solver, bint use_barrier) except -1 nogil:
    """Go on from a converged point while large terms hide an error. STALLED if it cannot be removed."""
    cdef const DeflationSettings* rules = &solver.nlp.settings.deflation
    cdef double stationarity, size = 0, ceiling = rules.ceiling
    cdef bint kept, released
    cdef int termination, attempt
    if solver.pairs.count and solver.branch.objective == INFINITY:  # no branch has given multipliers
        return CONVERGED
    for attempt in range(rules.rounds + 1):
        solver.nlp.iterates.refresh()
        drop_biactive_multipliers(solver.branch)
        size, stationarity = solver.deflation.hidden_size(), solver.nlp.stationarity
        if size == 0 or attempt == rules.rounds:
            break
        solver.deflation.begin(size, ceiling)
        termination = resume(solver, use_barrier, True)
        released = solver.deflation.has_released_row()
        kept = termination in (CONVERGED, DIVERGED) and not released
        solver.deflation.end(kept)
        apply_rescaling(solver.rescaling)
        if termination in (HALTED, ITERATION_LIMIT) or (kept and termination == DIVERGED):
            return termination
        if not (kept or released):
            return STALLED
        if released:
            ceiling, solver.nlp.stationarity = rules.ceiling_growth * ceiling, stationarity
    if size:
        return STALLED
    solver.deflation.polish()
    return CONVERGED


cdef int project_far_point(MpccSolver solver) except -1 nogil:
    """Rescale and restore feasibility, which the rounding of the unknowns that diverged has spoilt."""
    cdef StopCriteria stop = solver.nlp.final_criteria(True)
    stop.optimality, stop.final = INFINITY, False
    solver.rescaling.propose(solver.rescaling.rules.end_distance, False)
    apply_rescaling(solver.rescaling)
    solver.nlp.region.radius = 1
    guess_active(solver.nlp, solver.pairs.first_row)
    if solver.branch.solve(-1, stop, False) == CONVERGED:
        solver.nlp.program.write(solver.nlp.iterates.point.unknowns)
    return 0


cdef int follow_divergence(MpccSolver solver, bint use_barrier) except -1 nogil:
    """Go on in ever larger scales, since far out is not yet infinite. DIVERGED only if nothing stops that."""
    cdef const RescalingSettings* rules = solver.rescaling.rules
    cdef double* rows
    cdef int termination = DIVERGED, _
    project_far_point(solver)
    for _ in range(rules.rounds):
        rows = solver.nlp.evaluate()
        if norm_inf(solver.nlp.program.size, solver.nlp.program.unscaled) >= rules.infinite:
            return DIVERGED
        if rows[0] / solver.nlp.program.weights[0] <= -rules.overflow:
            return DIVERGED
        solver.rescaling.propose(rules.end_distance, False)
        solver.nlp.region.divergence_limit = rules.refit_growth
        termination = resume(solver, use_barrier, False)
        solver.nlp.region.divergence_limit = solver.nlp.settings.stopping.divergence_limit
        if termination != DIVERGED:
            return confirm_by_rescaling(solver, termination, use_barrier)
    return STALLED
