"""The local solves of one task, from the inputs and back to them. They share its iterations and cuts."""

cimport cython
from libc.math cimport NAN, fabs, sqrt

from fbactr._core.base cimport clip
from fbactr._core.nlp cimport History, NlpSolver, ScaledNlp, Termination
from fbactr._core.mpcc cimport (
    Complementarities, MpccSolver, centre_multipliers, scale_operands, solve_high_point,
)
from fbactr._core.settings cimport SolveSettings, StartSettings


@cython.final
cdef class Descent:
    cdef Workspace workspace
    cdef Cuts cuts
    cdef History history
    cdef readonly MpccSolver solver
    cdef MpccSolver full_solver  # smoothed and with cuts, which most problems never need
    cdef bint otherwise  # solve by the way that the program's size does not suggest
    cdef bint needs_rescaling, trusts_branch  # as in ``MpccSolver``, for the rest of the task
    cdef bint restored, hindered  # as in ``Outcome``
    cdef double tolerance
    cdef int iterations  # the user's limit, or 0
    cdef int usual_allowance, allowance, spent  # iterations of the task
    cdef long long evaluations
    cdef double stationarity  # at the end of the last solve

    def __init__(self, Workspace workspace):
        cdef ScaledNlp program = workspace.certifier.conditions.program
        if not workspace.settings.solve.scaled:
            program = ScaledNlp(workspace.formulation.smoothed_program(), workspace.input_array)
        self.workspace, self.cuts = workspace, Cuts(workspace)
        self.solver = MpccSolver(program, workspace.settings)
        self.history = History(workspace.formulation.model_inputs, self.solver.pairs.smoothing_index)

    cdef int rescale(self) except -1:
        """Follow the workspace's ``rescale``."""
        self.full_solver = None
        if not self.workspace.settings.solve.scaled:
            scale_operands(self.solver.nlp.program)
        return 0

    cdef int configure(self, double tolerance, int max_iterations) except -1:
        cdef const SolveSettings* rules = &self.workspace.settings.solve
        self.tolerance, self.iterations = tolerance, max_iterations
        self.allowance = self.usual_allowance = max_iterations or rules.start_iterations
        self.prepare(self.solver)
        self.prepare(self.full_solver)
        return self.history.make_room(self.allowance)

    cdef void prepare(self, MpccSolver solver) noexcept:
        if solver is not None:
            solver.configure(self.workspace.control, self.tolerance, self.iterations, self.history)

    cdef void reset(self, int most_iterations) noexcept nogil:
        """For a new task, whose own limit is 0 if it has none."""
        self.allowance = min(self.usual_allowance, most_iterations or self.usual_allowance)
        self.spent, self.evaluations, self.stationarity, self.history.count = 0, 0, NAN, 0
        self.restored = self.hindered = self.needs_rescaling = self.trusts_branch = False
        self.cuts.reset()
        self.workspace.followers.reset_work()

    cdef double work(self) noexcept nogil:
        """Evaluations weighted by their cost. Unlike the clock, it limits a search reproducibly."""
        return self.workspace.formulation.cost * self.evaluations + self.workspace.followers.work()

    cdef int solve(self, double smoothing, int flipped) except -1 nogil:
        """Return the ``Termination``; the arguments are those of ``MpccSolver.solve``."""
        cdef bint lacks_smoothing = self.otherwise and not self.workspace.formulation.system.program.smoothed
        if self.cuts.count == 0 and not lacks_smoothing:
            return self.solve_with(self.solver, smoothing, flipped)
        if self.full_solver is None:
            self.make_full_solver()
        return self.solve_with(self.full_solver, smoothing, flipped)

    cdef int solve_otherwise(self, double smoothing) except -1 nogil:
        """By the barrier if the active-set method comes first for this program, and the other way round."""
        self.otherwise = True
        cdef int termination = self.solve(smoothing, -1)
        self.otherwise = False
        return termination

    cdef int relax(self) except -1 nogil:
        """Move to about what the leader would choose if the followers obeyed."""
        cdef int first_condition = self.workspace.formulation.system.first_condition
        self.begin(self.solver.nlp, self.workspace.settings.start.relaxed_margin)
        solve_high_point(self.solver.nlp, &self.solver.pairs, first_condition)
        self.finish(self.solver.nlp)
        return 0

    cdef int make_full_solver(self) except -1 with gil:
        self.full_solver = MpccSolver(self.cuts.scaled_program(), self.workspace.settings)
        self.prepare(self.full_solver)
        return 0

    cdef int solve_with(self, MpccSolver solver, double smoothing, int flipped) except -1 nogil:
        cdef int _, termination = self.solve_once(solver, smoothing, flipped)
        cdef double before
        for _ in range(self.workspace.settings.start.turns):
            if not (termination == Termination.CONVERGED and turn_tips(self.workspace, solver)):
                break
            before = objective_of(solver)
            termination = self.solve_once(solver, 0, -1)
            if not objective_of(solver) < before - self.tolerance * self.workspace.objective_scale:
                break
        return termination

    cdef int solve_once(self, MpccSolver solver, double smoothing, int flipped) except -1 nogil:
        cdef Complementarities follower_pairs = solver.pairs
        follower_pairs.count = self.workspace.formulation.system.follower_pairs.count
        self.begin(solver.nlp, self.workspace.settings.start.margin * sqrt(smoothing))
        self.cuts.enforce(solver.nlp.roles)
        if smoothing > 0:
            centre_multipliers(solver.nlp, &follower_pairs, smoothing)
        solver.needs_rescaling, solver.trusts_branch = self.needs_rescaling, self.trusts_branch
        cdef int termination = solver.solve(smoothing, flipped, solver.prefers_barrier != self.otherwise)
        self.restored = self.restored or solver.barrier_finished
        if solver.prefers_barrier and termination == Termination.CONVERGED and solver.branch.pairs_bind:
            self.hindered = True
        snap_to_bounds(self.workspace, solver.nlp.region.extent)
        self.finish(solver.nlp)
        self.stationarity = solver.nlp.stationarity
        return termination

    cdef int begin(self, NlpSolver solver, double margin) except -1 nogil:
        solver.begin(margin)
        solver.iterates.evaluations = 0
        solver.region.iterations_left = min(solver.region.iterations_left, self.allowance - self.spent)
        self.spent += solver.region.iterations_left  # ``finish`` gives back what is left over
        return 0

    cdef void finish(self, NlpSolver solver) noexcept nogil:
        self.spent -= solver.region.iterations_left
        self.evaluations += solver.iterates.evaluations


cdef inline double objective_of(MpccSolver solver) except? -1 nogil:
    solver.nlp.program.read(solver.nlp.iterates.point.unknowns)
    return solver.nlp.evaluate()[0] / solver.nlp.program.weights[0]


cdef void snap_to_bounds(Workspace workspace, double extent) noexcept nogil:
    """Users count on bounds holding exactly, so undo what rounding has carried off them."""
    cdef const StartSettings* rules = &workspace.settings.start
    cdef double value, bound, rounding = rules.snap_rounding * extent
    cdef int i
    for i in range(workspace.scaling.primal_count):
        value, bound = workspace.inputs[i], workspace.scaling.lower[i]
        if value - bound > workspace.scaling.upper[i] - value:
            bound = workspace.scaling.upper[i]
        if value != clip(value, workspace.scaling.lower[i], workspace.scaling.upper[i]):
            if fabs(value - bound) <= (rules.snap + rounding) * workspace.scaling.scale[i]:
                workspace.inputs[i] = bound + 0.0
        elif fabs(value - bound) <= rounding * workspace.scaling.scale[i] and not workspace.scaling.guarded[i]:
            workspace.inputs[i] = bound + 0.0
