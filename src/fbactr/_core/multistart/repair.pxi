"""What follows a local solve: its certificate, the repair of a spurious KKT point, and the user's start."""

cimport cython
from libc.math cimport INFINITY, NAN, isnan

from fbactr._core.base cimport Arena, clip, copy
from fbactr._core.follower cimport INVALID_DUALS, Effort, Follower, Verdict, complete_multipliers
from fbactr._core.nlp cimport Termination
from fbactr._core.settings cimport RankingSettings, RepairSettings
# Uses best_point: BestPoint, is_certified, is_concluded, margin_unit; local_solver: LocalSolver; task: Task;
#   workspace: Workspace, complete_start, reply_locally

cdef enum:
    RESTARTS = 6  # that can wait at once


@cython.final
cdef class Repair:
    """Certifies the end of a local solve, and solves again where a follower would reply otherwise."""

    cdef Arena arena
    cdef Workspace workspace
    cdef LocalSolver local
    cdef BestPoint best
    cdef int size, known_count
    cdef const double* known  # the variables of the solutions already certified
    cdef double* origin  # the task's start
    cdef double* restarts  # a ring of points, each with its first ε
    cdef double[RESTARTS] smoothings
    cdef int queued, taken

    def __init__(self, LocalSolver local, BestPoint best):
        self.arena, self.workspace, self.local, self.best = Arena(), best.workspace, local, best
        self.size = self.workspace.scaling.size
        self.origin = self.arena.doubles(self.size)
        self.restarts = self.arena.doubles(<size_t> RESTARTS * self.size)

    cdef void begin(self, Task task) noexcept nogil:
        """Note the task's start, which is in the inputs."""
        self.known, self.known_count, self.queued, self.taken = task.known_points, task.known_count, 0, 0
        copy(self.size, self.workspace.inputs, self.origin)

    cdef int assess(self, int termination, double first_smoothing) except -1 nogil:
        """Certify the end of a local solve. If a follower would reply otherwise, plan the repair.

        The repair goes on from the better reply, and, with the spurious KKT point cut off, from that point
        and from the task's start. ``first_smoothing`` is negative if this solve was itself a repair.
        """
        cdef const RepairSettings* rules = &self.workspace.settings.repair
        cdef double* inputs = self.workspace.inputs
        cdef double* replies = self.workspace.certifier.replies
        cdef Verdict* verdict = &self.best.latest
        if termination == Termination.CONVERGED and self.is_known():
            return 0
        if termination == Termination.INFEASIBLE and self.known_count:
            return 0
        self.best.certify(termination, self.local.stationarity)
        if verdict.holds or verdict.halted:
            return 0
        self.local.needs_rescaling = self.local.needs_rescaling or (verdict.convex and verdict.excess <= 1)
        cdef bint cut = verdict.gap_excess > 1 and not verdict.convex and self.local.cuts.add()
        if cut and termination == Termination.CONVERGED:
            self.queue(inputs, rules.smoothing)
        if cut and first_smoothing >= 0:
            self.queue(self.origin, first_smoothing)
        if not verdict.replied or self.workspace.is_near(replies, inputs, rules.same_reply):
            return 0
        copy(self.size, replies, inputs)
        if cut or first_smoothing >= 0:
            self.queue(inputs, 0)
        # A reply can be optimal within tolerance and yet leave the follower's cheapest variables far off.
        if verdict.convex and rules.max_kkt_error < self.workspace.certifier.conditions.error() < INFINITY:
            return 0
        termination = Termination.STALLED if termination == Termination.CONVERGED else termination
        return self.best.offer(termination, NAN)

    cdef int run(self, bint use_fallback) except -1 nogil:
        """Solve from the queued points. With ``use_fallback``, try the other method if none converges.

        The last resort is the followers' reply to the start itself.
        """
        cdef double* inputs = self.workspace.inputs
        cdef const double* lower = self.workspace.scaling.box_lower
        cdef const double* upper = self.workspace.scaling.box_upper
        cdef double smoothing = self.workspace.settings.multistart.first_smoothing
        cdef int i
        self.drain()
        if use_fallback and not is_concluded(self.best) and self.may_go_on():
            copy(self.size, self.origin, inputs)
            self.assess(self.local.solve_by_other_method(smoothing), -1)
            self.drain()
        if self.known_count == 0 and not is_certified(self.best) and self.may_go_on():
            copy(self.size, self.origin, inputs)
            for i in range(self.workspace.scaling.primal_count):
                inputs[i] = clip(inputs[i], lower[i], upper[i])
            self.best.offer_replies()
        return 0

    cdef int drain(self) except -1 nogil:
        cdef int slot
        while self.taken < min(self.queued, self.workspace.settings.repair.max_solves) and self.may_go_on():
            slot = self.taken % RESTARTS
            self.taken += 1
            copy(self.size, self.restarts + <size_t> slot * self.size, self.workspace.inputs)
            self.assess(self.local.solve(self.smoothings[slot], -1), -1)
        return 0

    cdef int has_tie(self) except -1 nogil:
        """Whether a cut's reply is as good as the solution's, for its follower and for the leader.

        The cut then keeps the solve to one side of a kink, and the other side may descend.
        """
        cdef int k, slot
        if not (self.local.cuts.count and is_certified(self.best)):
            return False
        if self.best.termination != Termination.CONVERGED:
            return False
        for k in range(self.workspace.followers.count):
            for slot in range(min(self.local.cuts.added[k], self.local.cuts.slots)):
                if self.ties_with(k, self.local.cuts.reply(k, slot)):
                    return True
        return False

    cdef int ties_with(self, int k, const double* reply) except -1 nogil:
        cdef const RankingSettings* rules = &self.workspace.settings.ranking
        cdef double unit = margin_unit(self.workspace, self.best.verdict.objective)
        cdef Verdict verdict
        self.best.recall()
        (<Follower> self.workspace.followers.at[k]).write(reply, self.workspace.inputs)
        if self.workspace.followers.descend(k, True) != Termination.CONVERGED:
            return False
        if self.workspace.is_near(self.best.point, self.workspace.inputs, rules.same_solution):
            return False
        self.workspace.certifier.audit.measure(&verdict)
        cdef double gap = self.workspace.certifier.audit.rows[1 + k] - self.best.follower_objectives[k]
        return (
            gap * self.workspace.certifier.audit.program.weights[1 + k] <= rules.same_value
            and verdict.excess * self.local.tolerance <= rules.same_solution
            and verdict.objective <= self.best.verdict.objective + rules.convergence_bonus * unit
        )

    cdef bint is_known(self) noexcept nogil:
        cdef double distance = self.workspace.settings.ranking.same_point
        cdef size_t i, width = self.workspace.scaling.primal_count
        for i in range(<size_t> self.known_count):
            if self.workspace.is_near(self.known + i * width, self.workspace.inputs, distance):
                return True
        return False

    cdef int may_go_on(self) except -1 nogil:
        if self.known_count and self.local.work() > self.workspace.settings.repair.budget:
            return False
        return self.local.spent < self.local.iteration_limit and not self.workspace.control.halted()

    cdef void queue(self, const double* point, double smoothing) noexcept nogil:
        cdef int slot = self.queued % RESTARTS
        if self.queued - self.taken < RESTARTS:
            copy(self.size, point, self.restarts + <size_t> slot * self.size)
            self.smoothings[slot] = smoothing
            self.queued += 1


@cython.final
cdef class GivenStart:
    """Ensures that no result is worse than a start which the user gave, if that start is certified.

    Checking the followers is costly, so it waits until the start turns out to matter.
    """

    cdef Arena arena
    cdef Workspace workspace
    cdef double* point  # with the followers' own multipliers, once it is examined
    cdef const double* given
    cdef unsigned long long seed
    cdef Verdict verdict
    cdef bint defined, examined  # the model is known to be finite there; the followers have been checked

    def __init__(self, Workspace workspace):
        self.arena, self.workspace = Arena(), workspace
        self.point = self.arena.doubles(workspace.scaling.size)

    cdef int remember(self, const double* given, unsigned long long seed) except -1 nogil:
        """Save the completed start in the inputs, before the solve. False unless it may be certified."""
        cdef int i
        self.defined = False
        for i in range(self.workspace.scaling.primal_count):
            if isnan(given[i]):
                return False
        self.given, self.seed, self.examined = given, seed, False
        copy(self.workspace.scaling.size, self.workspace.inputs, self.point)
        self.workspace.certifier.audit.measure(&self.verdict)
        self.defined = self.verdict.violation < INFINITY
        if not self.verdict.excess <= 1:
            return False
        if self.workspace.control.deadline < INFINITY or self.workspace.control.observer is not None:
            self.examine()  # since a halt would leave no time for it
            complete_start(self.workspace, given)
        return True

    cdef int examine(self) except -1 nogil:
        if not self.examined:
            self.recall()
            self.workspace.certifier.measure(&self.verdict)
            self.workspace.certifier.examine(self.seed, Effort.LOW, &self.verdict)
            if not self.verdict.gap_excess > 1:  # one descent of a follower refutes most starts
                judge_point(self.workspace, self.given, self.seed, &self.verdict)
            copy(self.workspace.scaling.size, self.workspace.inputs, self.point)
            self.examined = True
        return self.verdict.holds

    cdef void recall(self) noexcept nogil:
        copy(self.workspace.scaling.size, self.point, self.workspace.inputs)

    cdef int enforce(self, Repair repair) except -1 nogil:
        """Descend from the start's own branch if the solve ended higher, and failing that take the start.

        A solution at the same point will do, since the start can owe its lead only to the tolerances.
        """
        cdef double size = margin_unit(self.workspace, self.verdict.objective)
        cdef double ceiling = self.verdict.objective + self.workspace.settings.ranking.start_margin * size
        if not is_matched(self, repair.best, ceiling):
            if not self.examine():
                return 0
            if repair.may_go_on():
                self.recall()
                repair.assess(repair.local.solve(0, -1), -1)
            if not (is_matched(self, repair.best, ceiling) or leads_by_tolerance(self, repair.best)):
                self.recall()
                repair.best.impose(&self.verdict)
        repair.best.verdict.ceiling = max(ceiling, repair.best.verdict.objective)
        return 0


cdef bint is_matched(GivenStart start, BestPoint best, double ceiling) noexcept nogil:
    cdef double radius = start.workspace.settings.ranking.same_solution
    return is_certified(best) and (best.verdict.objective <= ceiling or (
        best.termination == Termination.CONVERGED and start.workspace.is_near(best.point, start.point, radius)
    ))


cdef int leads_by_tolerance(GivenStart start, BestPoint best) except -1 nogil:
    """Whether the start's lead on a solution nearby is gone once the followers reply exactly.

    A gap within the tolerance lets a reply be off by the root of that, as after a small change of the data.
    """
    cdef Verdict replied
    if not is_concluded(best):
        return False
    if not start.workspace.is_near(best.point, start.point, start.workspace.settings.ranking.inexact_reply):
        return False
    start.recall()
    reply_locally(start.workspace)
    start.workspace.certifier.audit.measure(&replied)
    cdef double size = margin_unit(start.workspace, replied.objective)
    cdef double ceiling = replied.objective + start.workspace.settings.ranking.start_margin * size
    return replied.excess > 1 or best.verdict.objective <= ceiling


cdef int judge_point(
    Workspace workspace, const double* given, unsigned long long seed, Verdict* verdict
) except -1 nogil:
    """Certify the inputs. Multipliers that are NaN in ``given`` become the followers' own at that point."""
    cdef int k
    for k in range(workspace.followers.count):
        supply_multipliers(workspace, k, given)
    workspace.certifier.measure(verdict)
    if verdict.excess > 1 and verdict.worst_row == INVALID_DUALS:  # the reply's may not suit those given
        complete_multipliers(
            workspace.certifier.conditions, workspace.scaling, given, workspace.solve_lp,
            workspace.control.deadline,
        )
        workspace.certifier.measure(verdict)
    return workspace.certifier.examine(seed, Effort.HIGH, verdict)


cdef int supply_multipliers(Workspace workspace, int k, const double* given) except -1 nogil:
    cdef const int* indices = (<Follower> workspace.followers.at[k]).multiplier_indices
    cdef int i, missing = 0, count = (<Follower> workspace.followers.at[k]).row_count
    for i in range(count):
        missing += isnan(given[indices[i]])
    if not missing:
        return 0
    copy(workspace.scaling.size, workspace.inputs, workspace.spare)
    if workspace.followers.descend(k, True) == Termination.CONVERGED:
        for i in range(count):
            if isnan(given[indices[i]]):
                workspace.spare[indices[i]] = workspace.inputs[indices[i]]
    copy(workspace.scaling.size, workspace.spare, workspace.inputs)
    return 0
