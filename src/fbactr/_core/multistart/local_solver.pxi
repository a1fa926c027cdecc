"""The local solves of one task, with its value-function cuts and its moves off the apex of a cone."""

cimport cython
from libc.math cimport NAN, fabs, sqrt

from fbactr._core.base cimport Arena, clear, clip, copy
from fbactr._core.follower cimport Follower
from fbactr._core.mpcc cimport Complementarities, MpccSolver, centre_multipliers, operand_row, scale_operands
from fbactr._core.nlp cimport History, NlpSolver, Role, ScaledNlp, Termination, scale_rows
from fbactr._core.settings cimport SolveSettings, StartSettings
# Uses formulation: ApexRow; workspace: Workspace


@cython.final
cdef class Cuts:
    """The value-function cuts of one task, and the program that holds them."""

    cdef Arena arena
    cdef Workspace workspace
    cdef int first_slot, slots  # the second is for each follower
    cdef int first_row, count
    cdef int* added  # by follower

    def __init__(self, Workspace workspace):
        self.arena, self.workspace = Arena(), workspace
        self.first_slot, self.slots = workspace.formulation.first_slot, workspace.formulation.slots_each
        self.first_row = workspace.formulation.system.program.pairs.first_row
        self.added = self.arena.ints(workspace.followers.count)

    cdef void reset(self) noexcept nogil:
        cdef int k
        if self.count:
            self.empty_slots()
        self.count = 0
        for k in range(self.workspace.followers.count):
            self.added[k] = 0

    cdef void empty_slots(self) noexcept nogil:
        cdef int end = self.workspace.formulation.input_count
        clear(end - self.first_slot, self.workspace.inputs + self.first_slot)

    cdef bint add(self) noexcept nogil:
        """Add a cut for each follower whose reply the last certificate improved; true if a cut is new."""
        cdef double* slots = self.workspace.inputs + self.first_slot
        cdef int k, before = self.count
        cdef void* follower
        for k in range(self.workspace.followers.count if self.slots else 0):
            follower = self.workspace.followers.at[k]
            if self.workspace.certifier.improved[k]:
                self.count += self.store(<Follower> follower, slots, &self.added[k])
            slots += <size_t> self.slots * ((<Follower> follower).count + (<Follower> follower).row_count)
        return self.count > before

    cdef bint store(self, Follower follower, double* slots, int* added) noexcept nogil:
        """Keep the follower's best reply in place of the oldest; false if a slot has it already."""
        cdef size_t width = follower.count + follower.row_count
        cdef int i, slot
        cdef double apart, distance
        for slot in range(min(added[0], self.slots)):
            distance = 0
            for i in range(follower.count):
                apart = fabs(follower.best[i] - slots[slot * width + i])
                distance = max(distance, apart / follower.program.scale[i])
            if distance <= self.workspace.settings.repair.same_cut:
                copy(width, follower.best, slots + slot * width)  # since its multipliers may differ
                return False
        copy(width, follower.best, slots + added[0] % self.slots * width)
        added[0] += 1
        return True

    cdef const double* reply(self, int k, int slot) noexcept nogil:
        """The reply and the multipliers in one of follower k's slots."""
        cdef const double* slots = self.workspace.inputs + self.first_slot
        cdef void* follower
        cdef int j
        for j in range(k + 1):
            follower = self.workspace.followers.at[j]
            slots += <size_t> (slot if j == k else self.slots) * (
                (<Follower> follower).count + (<Follower> follower).row_count
            )
        return slots

    cdef void enforce(self, int* roles) noexcept nogil:
        """Put the cuts in force among the roles of ``scaled_program``."""
        cdef int k, slot
        for k in range(self.workspace.followers.count):
            for slot in range(min(self.added[k], self.slots)):
                roles[self.first_row + k * self.slots + slot] = Role.INEQUALITY

    cdef ScaledNlp scaled_program(self):
        """The single-level program with the cuts, each weighted as its follower's objective is."""
        cdef Workspace workspace = self.workspace
        cdef ScaledNlp scaled = ScaledNlp(workspace.formulation.full_program(), workspace.input_array)
        cdef Follower follower
        cdef int i
        copy(workspace.formulation.input_count, workspace.inputs, workspace.spare)
        self.empty_slots()
        try:
            scale_rows(scaled, workspace.scaling, workspace.settings)
            for i in range(self.slots * workspace.followers.count):
                follower = workspace.followers.members[i // self.slots]
                scaled.weights[self.first_row + i] = follower.program.weights[0]
            scale_operands(scaled)
        finally:
            copy(workspace.formulation.input_count, workspace.spare, workspace.inputs)
        return scaled


cdef bint leave_apexes(Workspace workspace, MpccSolver solver) noexcept nogil:
    """Let a converged solution leave the apex of each of the leader's cones where that pays; true if any.

    A cone ‖u‖ is lifted to n, with u = n s. At the apex n = 0 the direction s is free, so no derivative says
    where it should point. The multipliers y of those equations do: leaving along y gains ‖y‖ for each unit of
    n.
    """
    cdef const ApexRow* apexes = workspace.formulation.apexes
    cdef int first = 0, end
    cdef bint turned = False
    for end in range(1, workspace.formulation.apex_count + 1):
        if end == workspace.formulation.apex_count or apexes[end].length != apexes[first].length:
            turned |= leave_apex(workspace, solver, apexes + first, end - first)
            first = end
    return turned


cdef bint leave_apex(Workspace workspace, MpccSolver solver, const ApexRow* apexes, int count) noexcept nogil:
    cdef double* inputs = workspace.inputs
    cdef double multiplier, gain = 0, cost = solver.nlp.multiplier(operand_row(&solver.pairs, apexes.pair, 0))
    cdef double unit = workspace.scaling.scale[apexes.length], zero = workspace.settings.start.apex_length
    cdef int k
    for k in range(count):
        multiplier = solver.nlp.multiplier(apexes[k].row)
        gain, cost = gain + multiplier * multiplier, cost + multiplier * inputs[apexes[k].direction]
    gain = sqrt(gain)
    if inputs[apexes.length] > zero * unit or not (gain - cost) * unit > zero * workspace.objective_scale:
        return False
    for k in range(count):
        inputs[apexes[k].direction] = solver.nlp.multiplier(apexes[k].row) / gain if gain else k == 0
    return True


@cython.final
cdef class LocalSolver:
    """Solves from the inputs and back to them. The solves of one task share its iterations and cuts."""

    cdef Workspace workspace
    cdef Cuts cuts
    cdef History history
    cdef readonly MpccSolver solver
    cdef MpccSolver full_solver  # smoothed and with cuts, which most problems never need
    cdef bint other_method  # solve by the method that the program's size does not suggest
    cdef bint needs_rescaling, trusts_branch  # as in ``MpccSolver``, for the rest of the task
    cdef bint replied  # the next solve starts at the followers' best responses, and keeps their multipliers
    cdef bint barrier_finished  # as in ``Outcome``
    cdef double tolerance
    cdef int max_iterations  # the user's limit, or 0
    cdef int start_limit, iteration_limit, spent  # iterations of the task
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
        self.tolerance, self.max_iterations = tolerance, max_iterations
        self.iteration_limit = self.start_limit = max_iterations or rules.start_iterations
        self.prepare(self.solver)
        self.prepare(self.full_solver)
        return self.history.make_room(self.iteration_limit)

    cdef void prepare(self, MpccSolver solver) noexcept:
        if solver is not None:
            solver.configure(self.workspace.control, self.tolerance, self.max_iterations, self.history)

    cdef void reset(self, int task_limit) noexcept nogil:
        """Begin a new task, whose own limit on iterations is 0 if it has none."""
        self.iteration_limit = min(self.start_limit, task_limit or self.start_limit)
        self.spent, self.evaluations, self.stationarity, self.history.count = 0, 0, NAN, 0
        self.barrier_finished = self.needs_rescaling = self.trusts_branch = self.replied = False
        self.cuts.reset()
        self.workspace.followers.reset_work()

    cdef double work(self) noexcept nogil:
        """Evaluations weighted by their cost. Unlike the clock, it limits a search reproducibly."""
        return self.workspace.formulation.cost * self.evaluations + self.workspace.followers.work()

    cdef int solve(self, double smoothing, int flipped) except -1 nogil:
        """Return the ``Termination``; the arguments are those of ``MpccSolver.solve``."""
        cdef bint smoothed = self.workspace.formulation.system.program.smoothed
        if self.cuts.count == 0 and (smoothed or not self.other_method):
            return self.solve_with(self.solver, smoothing, flipped)
        if self.full_solver is None:
            self.make_full_solver()
        return self.solve_with(self.full_solver, smoothing, flipped)

    cdef int solve_by_other_method(self, double smoothing) except -1 nogil:
        """Use the barrier if the active-set method comes first for this program, and the other way round."""
        self.other_method = True
        cdef int termination = self.solve(smoothing, -1)
        self.other_method = False
        return termination

    cdef int make_full_solver(self) except -1 with gil:
        self.full_solver = MpccSolver(self.cuts.scaled_program(), self.workspace.settings)
        self.prepare(self.full_solver)
        return 0

    cdef int solve_with(self, MpccSolver solver, double smoothing, int flipped) except -1 nogil:
        cdef int _, termination = self.solve_once(solver, smoothing, flipped)
        cdef double before
        for _ in range(self.workspace.settings.start.max_apex_moves):
            if not (termination == Termination.CONVERGED and leave_apexes(self.workspace, solver)):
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
        if smoothing > 0 and not self.replied:
            centre_multipliers(solver.nlp, &follower_pairs, smoothing)
        self.replied = False
        solver.needs_rescaling, solver.trusts_branch = self.needs_rescaling, self.trusts_branch
        cdef int termination = solver.solve(smoothing, flipped, solver.prefers_barrier != self.other_method)
        self.barrier_finished = self.barrier_finished or solver.barrier_finished
        snap_to_bounds(self.workspace, solver.nlp.region.extent)
        self.finish(solver.nlp)
        self.stationarity = solver.nlp.stationarity
        return termination

    cdef int begin(self, NlpSolver solver, double margin) except -1 nogil:
        solver.begin(margin)
        solver.iterates.evaluations = 0
        solver.region.iterations_left = min(solver.region.iterations_left, self.iteration_limit - self.spent)
        self.spent += solver.region.iterations_left  # ``finish`` gives back what is left over
        return 0

    cdef void finish(self, NlpSolver solver) noexcept nogil:
        self.spent -= solver.region.iterations_left
        self.evaluations += solver.iterates.evaluations


cdef inline double objective_of(MpccSolver solver) except? -1 nogil:
    solver.nlp.program.read(solver.nlp.iterates.point.unknowns)
    return solver.nlp.evaluate()[0] / solver.nlp.program.weights[0]


cdef void snap_to_bounds(Workspace workspace, double extent) noexcept nogil:
    """Undo what rounding has carried off the bounds, since users count on those holding exactly."""
    cdef const StartSettings* rules = &workspace.settings.start
    cdef double value, bound, scale, rounding = rules.snap_rounding * extent
    cdef int i
    for i in range(workspace.scaling.primal_count):
        value, bound, scale = workspace.inputs[i], workspace.scaling.lower[i], workspace.scaling.scale[i]
        if value - bound > workspace.scaling.upper[i] - value:
            bound = workspace.scaling.upper[i]
        if value != clip(value, workspace.scaling.lower[i], workspace.scaling.upper[i]):
            if fabs(value - bound) <= (rules.snap + rounding) * scale:
                workspace.inputs[i] = bound + 0.0
        elif fabs(value - bound) <= rounding * scale and not workspace.scaling.guarded[i]:
            workspace.inputs[i] = bound + 0.0
