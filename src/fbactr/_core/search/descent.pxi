"""The local solves of one task, from the inputs and back to them. They share its iterations and cuts."""

cimport cython
from libc.math cimport NAN, fabs, sqrt

from fbactr._core.base cimport clip
from fbactr._core.nlp cimport Ending, History, ScaledProgram, SmoothSolver
from fbactr._core.pairs cimport PairSolver, Pairs, centre_multipliers, solve_relaxed, weigh_pairs
from fbactr._core.settings cimport SolveSettings, StartSettings


@cython.final
cdef class Descent:
    cdef Workspace workspace
    cdef Cuts cuts
    cdef History history
    cdef readonly PairSolver solver
    cdef PairSolver full_solver  # smoothed and with cuts, which most problems never need
    cdef bint otherwise  # solve by the way that the program's size does not suggest
    cdef bint misled, promising  # as in ``PairSolver``, for the rest of the task
    cdef bint restored, hindered  # as in ``Outcome``
    cdef double tolerance
    cdef int iterations  # the user's limit, or 0
    cdef int usual_allowance, allowance, spent  # iterations of the task
    cdef long long evaluations
    cdef double stationarity  # at the end of the last solve

    def __init__(self, Workspace workspace):
        cdef ScaledProgram program = workspace.certifier.conditions.program
        if not workspace.settings.solve.scaled:
            program = ScaledProgram(workspace.formulation.smoothed_program(), workspace.input_array)
        self.workspace, self.cuts = workspace, Cuts(workspace)
        self.solver = PairSolver(program, workspace.settings)
        self.history = History(workspace.formulation.model_inputs, self.solver.pairs.smoothing_place)

    cdef int rescale(self) except -1:
        """Follow the workspace's ``rescale``."""
        self.full_solver = None
        if not self.workspace.settings.solve.scaled:
            weigh_pairs(self.solver.smooth.program)
        return 0

    cdef int configure(self, double tolerance, int max_iterations) except -1:
        cdef const SolveSettings* rules = &self.workspace.settings.solve
        self.tolerance, self.iterations = tolerance, max_iterations
        self.allowance = self.usual_allowance = max_iterations or rules.start_iterations
        self.prepare(self.solver)
        self.prepare(self.full_solver)
        return self.history.make_room(self.allowance)

    cdef void prepare(self, PairSolver solver) noexcept:
        if solver is not None:
            solver.configure(self.workspace.control, self.tolerance, self.iterations, self.history)

    cdef void reset(self, int most_iterations) noexcept nogil:
        """For a new task, whose own limit is 0 if it has none."""
        self.allowance = min(self.usual_allowance, most_iterations or self.usual_allowance)
        self.spent, self.evaluations, self.stationarity, self.history.count = 0, 0, NAN, 0
        self.restored = self.hindered = self.misled = self.promising = False
        self.cuts.reset()
        self.workspace.followers.reset_work()

    cdef double work(self) noexcept nogil:
        """Evaluations weighted by their cost. Unlike the clock, it limits a search reproducibly."""
        return self.workspace.formulation.cost * self.evaluations + self.workspace.followers.work()

    cdef int solve(self, double smoothing, int flipped) except -1 nogil:
        """Return the ``Ending``; the arguments are those of ``PairSolver.solve``."""
        cdef bint lacks_smoothing = self.otherwise and not self.workspace.formulation.system.program.smoothed
        if self.cuts.count == 0 and not lacks_smoothing:
            return self.solve_with(self.solver, smoothing, flipped)
        if self.full_solver is None:
            self.make_full_solver()
        return self.solve_with(self.full_solver, smoothing, flipped)

    cdef int solve_otherwise(self, double smoothing) except -1 nogil:
        """By the barrier if the active-set method comes first for this program, and the other way round."""
        self.otherwise = True
        cdef int ending = self.solve(smoothing, -1)
        self.otherwise = False
        return ending

    cdef int relax(self) except -1 nogil:
        """Move to about what the leader would choose if the followers obeyed."""
        cdef int first_condition = self.workspace.formulation.system.first_condition
        self.begin(self.solver.smooth, self.workspace.settings.start.relaxed_margin)
        solve_relaxed(self.solver.smooth, &self.solver.pairs, first_condition)
        self.finish(self.solver.smooth)
        return 0

    cdef int make_full_solver(self) except -1 with gil:
        self.full_solver = PairSolver(self.cuts.scaled_program(), self.workspace.settings)
        self.prepare(self.full_solver)
        return 0

    cdef int solve_with(self, PairSolver solver, double smoothing, int flipped) except -1 nogil:
        cdef int _, ending = self.solve_once(solver, smoothing, flipped)
        cdef double before
        for _ in range(self.workspace.settings.start.turns):
            if not (ending == Ending.CONVERGED and turn_tips(self.workspace, solver)):
                break
            before = objective_of(solver)
            ending = self.solve_once(solver, 0, -1)
            if not objective_of(solver) < before - self.tolerance * self.workspace.objective_scale:
                break
        return ending

    cdef int solve_once(self, PairSolver solver, double smoothing, int flipped) except -1 nogil:
        cdef Pairs follower_pairs = solver.pairs
        follower_pairs.count = self.workspace.formulation.system.follower_pairs.count
        self.begin(solver.smooth, self.workspace.settings.start.margin * sqrt(smoothing))
        self.cuts.enforce(solver.smooth.roles)
        if smoothing > 0:
            centre_multipliers(solver.smooth, &follower_pairs, smoothing)
        solver.misled, solver.promising = self.misled, self.promising
        cdef int ending = solver.solve(smoothing, flipped, solver.crowded != self.otherwise)
        self.restored = self.restored or solver.concluded
        if solver.crowded and ending == Ending.CONVERGED and solver.branch.hindered:
            self.hindered = True
        snap_to_bounds(self.workspace, solver.smooth.region.extent)
        self.finish(solver.smooth)
        self.stationarity = solver.smooth.stationarity
        return ending

    cdef int begin(self, SmoothSolver solver, double margin) except -1 nogil:
        solver.begin(margin)
        solver.iterates.evaluations = 0
        solver.region.allowance = min(solver.region.allowance, self.allowance - self.spent)
        self.spent += solver.region.allowance  # ``finish`` gives back what is left over
        return 0

    cdef void finish(self, SmoothSolver solver) noexcept nogil:
        self.spent -= solver.region.allowance
        self.evaluations += solver.iterates.evaluations


cdef inline double objective_of(PairSolver solver) except? -1 nogil:
    solver.smooth.program.read(solver.smooth.iterates.point.unknowns)
    return solver.smooth.evaluate()[0] / solver.smooth.program.weights[0]


cdef void snap_to_bounds(Workspace workspace, double extent) noexcept nogil:
    """Users count on bounds holding exactly, so undo what rounding has carried off them."""
    cdef const StartSettings* rules = &workspace.settings.start
    cdef double value, bound, rounding = rules.snap_rounding * extent
    cdef int i
    for i in range(workspace.frame.primal_count):
        value, bound = workspace.inputs[i], workspace.frame.lower[i]
        if value - bound > workspace.frame.upper[i] - value:
            bound = workspace.frame.upper[i]
        if value != clip(value, workspace.frame.lower[i], workspace.frame.upper[i]):
            if fabs(value - bound) <= (rules.snap + rounding) * workspace.frame.scale[i]:
                workspace.inputs[i] = bound + 0.0
        elif fabs(value - bound) <= rounding * workspace.frame.scale[i] and not workspace.frame.guarded[i]:
            workspace.inputs[i] = bound + 0.0
