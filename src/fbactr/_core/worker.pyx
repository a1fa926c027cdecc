"""Runs one start without the GIL: a local solve, its certificate, and any repairs."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt

from fbactr._core.certificate cimport Verdict
from fbactr._core.control cimport RECORD_SIZE, Log, append
from fbactr._core.cuts cimport Cuts
from fbactr._core.local cimport LocalSolver
from fbactr._core.memory cimport Arena, copy, doubles_of, new_doubles, size_of
from fbactr._core.program cimport Frame
from fbactr._core.sampling cimport clip
from fbactr._core.starts cimport complete_start, enter_domain, reply_locally, sample_start
from fbactr._core.task cimport Kind, Outcome, Task, outranks
from fbactr._core.trust_region cimport Ending
from fbactr._core.tune cimport T
from fbactr._core.workspace cimport Workspace

cdef int MOST_REPAIRS = 10
cdef double REPAIR_SMOOTHING = 1e-4
cdef double REPAIR_BUDGET = 5e7  # of work, once some solution is known
cdef double SAME_POINT = 1e-6
cdef double POLL_BUDGET = 1e9  # of work


@cython.final
cdef class Worker:
    """One thread's solver. An outcome depends on its task alone, never on earlier ones."""

    def __init__(self, Workspace workspace):
        self.arena, self.workspace, self.cuts = Arena(), workspace, Cuts(workspace)
        self.size = workspace.frame.size
        self.best, self.origin = self.arena.doubles(self.size), self.arena.doubles(self.size)
        self.follower_objectives = self.arena.doubles(workspace.certifier.follower_count)
        self.restarts = self.arena.doubles(<size_t> RESTARTS * self.size)

    cpdef Outcome attempt(self, Task task):
        """Run a task, once the workspace is configured."""
        cdef Workspace workspace = self.workspace
        cdef const double* point = NULL if task.point is None else doubles_of(task.point)
        cdef Outcome outcome = Outcome.__new__(Outcome)
        self.known = NULL if task.known is None else doubles_of(task.known)
        self.known_count = 0 if task.known is None else len(task.known)
        self.record = task.record
        self.seed = task.seed + 7919 * <unsigned long long> task.index
        self.found, self.spent, self.queued, self.taken, self.stationarity = False, 0, 0, 0, NAN
        workspace.reset_counts()
        with nogil:
            self.cuts.reset()
            run(self, task, point)
            if task.kind != Kind.POLISH:
                record_return(self)
        outcome.iterations, outcome.evaluations, outcome.work = self.spent, workspace.evaluations(), workspace.work()
        if self.found:
            outcome.verdict, outcome.ending = self.best_verdict, self.best_ending
            outcome.stationarity = self.best_stationarity
            copy(self.size, self.best, workspace.inputs)
            outcome.inputs = new_doubles(workspace.inputs, workspace.log.input_count)
            outcome.follower_objectives = new_doubles(self.follower_objectives, workspace.certifier.follower_count)
            outcome.history = new_doubles(workspace.log.records, RECORD_SIZE * workspace.log.count)
        return outcome


cdef int run(Worker worker, Task task, const double* point) except -1 nogil:
    cdef Verdict verdict
    cdef double smoothing = task.smoothing
    cdef int ending, slot, _
    if point == NULL:
        sample_start(worker.workspace, task.seed, task.index)
    else:
        complete_start(worker.workspace, point)
    if task.kind == Kind.CHECK:
        return check(worker, point)
    if task.kind == Kind.POLISH:
        return polish(worker)
    if worker.workspace.published:
        return run_published(worker)
    if not enter_domain(worker.workspace, worker.seed):
        return certify(worker, Ending.UNDEFINED, &verdict)
    if task.kind == Kind.RELAXED:
        relax(worker)
    if task.kind == Kind.REPLIED or (task.kind == Kind.GIVEN and smoothing > 0 and not worker.workspace.convex and T[20]):
        reply_locally(worker.workspace)
    copy(worker.size, worker.workspace.inputs, worker.origin)
    ending = solve_locally(worker, smoothing, task.flipped)
    if task.kind == Kind.NEIGHBOUR and ending != Ending.CONVERGED and ending != Ending.DIVERGED:
        return 0
    assess(worker, ending, smoothing)
    if task.kind == Kind.GIVEN and worker.queued == 0 and worker.found and not worker.best_verdict.holds:
        if may_go_on(worker):  # the constraints blocked the way, so first find a point that meets them
            copy(worker.size, worker.origin, worker.workspace.inputs)
            relax(worker)
            queue(worker, worker.workspace.inputs, 1e-2)
    for _ in range(MOST_REPAIRS):
        if worker.taken == worker.queued or not may_go_on(worker):
            break
        slot = worker.taken % RESTARTS
        worker.taken += 1
        copy(worker.size, worker.restarts + <size_t> slot * worker.size, worker.workspace.inputs)
        assess(worker, solve_locally(worker, worker.smoothings[slot], -1), -1)
    if worker.known_count == 0 and worker.found and not worker.best_verdict.holds and may_go_on(worker):
        offer_start(worker)
    return 0


cdef int offer_start(Worker worker) except -1 nogil:
    """The last resort, for a follower with no multipliers: its reply to the start itself."""
    cdef Frame* frame = &worker.workspace.frame
    cdef int i
    copy(worker.size, worker.origin, worker.workspace.inputs)
    for i in range(frame.primal_count):
        worker.workspace.inputs[i] = clip(worker.origin[i], frame.box_lower[i], frame.box_upper[i])
    worker.stationarity = NAN
    return poll(worker)


cdef inline int may_go_on(Worker worker) except -1 nogil:
    if worker.known_count and worker.workspace.work() > REPAIR_BUDGET:
        return False
    return worker.spent < worker.workspace.allowance and not worker.workspace.control.halted()


cdef int run_published(Worker worker) except -1 nogil:
    cdef Verdict verdict
    worker.workspace.solver.begin(0)
    cdef int ending = worker.workspace.solver.solve_published()
    worker.spent = worker.workspace.settings.iterations - worker.workspace.solver.region.allowance
    worker.stationarity = worker.workspace.solver.region.stationarity
    if ending in (Ending.STALLED, Ending.BLOCKED) and worker.workspace.solver.region.infeasibility < 0.1:
        ending = Ending.CONVERGED  # by step 4, which the paper counts as success
    return certify(worker, ending, &verdict)


cdef inline int begin(Worker worker, LocalSolver solver, double margin) except -1 nogil:
    solver.begin(margin)
    solver.region.allowance = min(solver.region.allowance, worker.workspace.allowance - worker.spent)
    worker.spent += solver.region.allowance  # what is left over is given back afterwards
    return 0


cdef int relax(Worker worker) except -1 nogil:
    begin(worker, worker.workspace.solver, 1e-2)
    worker.workspace.solver.relax(worker.workspace.certifier.first_condition, worker.workspace.certifier.last_condition)
    worker.spent -= worker.workspace.solver.region.allowance
    return 0


cdef int solve_locally(Worker worker, double smoothing, int flipped) except -1 nogil:
    """From the inputs and back to them, under the cuts found so far."""
    if worker.cuts.count:
        return solve_with(worker, worker.workspace.cut_solver, smoothing, flipped)
    return solve_with(worker, worker.workspace.solver, smoothing, flipped)


cdef int solve_with(Worker worker, LocalSolver solver, double smoothing, int flipped) except -1 nogil:
    begin(worker, solver, 0.1 * sqrt(smoothing))
    if worker.cuts.count:
        worker.cuts.enforce()
    if smoothing > 0:
        solver.centre_multipliers(worker.workspace.certifier.follower_pairs, smoothing)
    cdef int ending = solver.solve(smoothing, flipped)
    worker.spent -= solver.region.allowance
    worker.stationarity = solver.stationarity
    snap_to_bounds(worker)
    return ending


cdef void snap_to_bounds(Worker worker) noexcept nogil:
    """Users count on bounds holding exactly, so undo what rounding has carried past them."""
    cdef Frame* frame = &worker.workspace.frame
    cdef double* inputs = worker.workspace.inputs
    cdef double inside, noise = 1e-12 + 1e-14 * worker.workspace.solver.region.extent
    cdef int i
    for i in range(frame.primal_count):
        inside = clip(inputs[i], frame.lower[i], frame.upper[i])
        if fabs(inside - inputs[i]) <= noise * frame.scale[i]:
            inputs[i] = inside + 0.0


cdef int assess(Worker worker, int ending, double first_smoothing) except -1 nogil:
    """Certify the end of a local solve. If a follower would reply otherwise, plan the repair.

    The repair goes on from the better reply, and, with the false point cut off, from that point and
    from where the task began.
    """
    cdef double* inputs = worker.workspace.inputs
    cdef Verdict verdict
    cdef bint cut = False
    cdef int i
    for i in range(worker.known_count if ending == Ending.CONVERGED else 0):
        if worker.workspace.is_near(worker.known + <size_t> i * worker.workspace.frame.primal_count, inputs, SAME_POINT):
            return 0
    if worker.known_count and ending == Ending.BLOCKED:
        return 0
    certify(worker, ending, &verdict)
    if verdict.holds or verdict.halted:
        return 0
    if verdict.gap_excess > 1 and not verdict.proved:
        cut = worker.cuts.add()
    if cut:
        if ending == Ending.CONVERGED:
            queue(worker, inputs, REPAIR_SMOOTHING)
        if first_smoothing >= 0:
            queue(worker, worker.origin, first_smoothing)
    if verdict.replied and not worker.workspace.is_near(worker.workspace.certifier.replies, inputs, 1e-13):
        copy(worker.size, worker.workspace.certifier.replies, inputs)
        if cut or first_smoothing >= 0:
            queue(worker, inputs, 0)
        worker.stationarity = NAN
        # A reply can be optimal within tolerance and yet leave the follower's cheapest variables astray.
        if not (verdict.proved and 1e-5 < worker.workspace.certifier.conditions_error() < INFINITY):
            offer(worker, Ending.STALLED if ending == Ending.CONVERGED else ending, &verdict)
    return 0


cdef void queue(Worker worker, const double* point, double smoothing) noexcept nogil:
    cdef int slot = worker.queued % RESTARTS
    if worker.queued - worker.taken < RESTARTS:
        copy(worker.size, point, worker.restarts + <size_t> slot * worker.size)
        worker.smoothings[slot] = smoothing
        worker.queued += 1


cdef int certify(Worker worker, int ending, Verdict* verdict) except -1 nogil:
    """Certify the inputs, and keep them if they are the best yet."""
    worker.workspace.certifier.measure(verdict)
    examine(worker, verdict)
    return keep(worker, ending, verdict)


cdef int examine(Worker worker, Verdict* verdict) except -1 nogil:
    """The search favours whatever a check lets through, so a new record gets the hardest one."""
    worker.seed += 2
    return worker.workspace.certifier.examine(worker.seed, not verdict.objective > worker.record, verdict)


cdef int offer(Worker worker, int ending, Verdict* verdict) except -1 nogil:
    """Like ``certify``, but sparing the followers' check where even passing it would not help."""
    worker.workspace.certifier.measure(verdict)
    if verdict.objective == -INFINITY and worker.found and worker.best_verdict.holds:  # a pole
        worker.best_ending = Ending.DIVERGED
    verdict.holds = verdict.excess <= 1
    if not is_best(worker, ending, verdict):
        return False
    examine(worker, verdict)
    return keep(worker, ending, verdict)


cdef inline bint is_best(Worker worker, int ending, const Verdict* verdict) noexcept nogil:
    return not worker.found or outranks(
        verdict, ending, &worker.best_verdict, worker.best_ending, worker.workspace.objective_scale
    )


cdef bint keep(Worker worker, int ending, const Verdict* verdict) noexcept nogil:
    if ending != Ending.CONVERGED and has_run_off(worker, verdict.objective):
        ending = Ending.DIVERGED
    elif ending == Ending.DIVERGED:
        ending = Ending.STALLED
    if not is_best(worker, ending, verdict):
        return False
    copy(worker.size, worker.workspace.inputs, worker.best)
    copy(worker.workspace.certifier.follower_count, worker.workspace.certifier.rows + 1, worker.follower_objectives)
    worker.found, worker.best_verdict, worker.best_ending = True, verdict[0], ending
    worker.best_stationarity = worker.stationarity
    return True


cdef bint has_run_off(Worker worker, double objective) noexcept nogil:
    """Whether the leader's objective is falling without bound, and not just a multiplier growing."""
    cdef double scaled = objective / worker.workspace.objective_scale
    return scaled < -1e9 or (
        scaled < -5 and not worker.workspace.is_near(worker.workspace.frame.centre, worker.workspace.inputs, 1e8)
    )


cdef int check(Worker worker, const double* point) except -1 nogil:
    """Certify someone's point. Multipliers that it leaves out are the followers' own at that point."""
    cdef double* inputs = worker.workspace.inputs
    cdef Verdict verdict
    cdef int i
    worker.workspace.certifier.measure(&verdict)
    examine(worker, &verdict)
    for i in range(worker.workspace.frame.primal_count, worker.size):
        if isnan(point[i]):
            inputs[i] = worker.workspace.certifier.replies[i]
    if worker.workspace.certifier.priced:
        worker.workspace.certifier.measure(&verdict)
        examine(worker, &verdict)
    worker.workspace.solver.begin(0)
    worker.stationarity = worker.workspace.solver.measure_stationarity()
    return keep(worker, Ending.CONVERGED, &verdict)


cdef int polish(Worker worker) except -1 nogil:
    """A compass search on the leader's variables, with the followers replying at each poll.

    It serves where the KKT system cannot: at a kink, or where a follower has no multipliers.
    """
    cdef double* inputs = worker.workspace.inputs
    cdef double* scale = worker.workspace.frame.scale
    cdef double step = 0.5, moved
    cdef int count = worker.workspace.leader_count, direction = 0, failures = 0, axis
    cdef Verdict verdict
    certify(worker, Ending.STALLED, &verdict)
    while verdict.holds and count and step > 1e-8:
        if worker.workspace.work() > POLL_BUDGET or worker.workspace.control.halted():
            return 0
        copy(worker.size, worker.best, inputs)
        axis = direction // 2
        moved = inputs[axis] + (step if direction % 2 else -step) * scale[axis]
        inputs[axis] = clip(moved, worker.workspace.frame.lower[axis], worker.workspace.frame.upper[axis])
        if inputs[axis] != worker.best[axis] and poll(worker):
            failures, step = 0, min(2 * step, 1e3)
            continue
        direction, failures = (direction + 1) % (2 * count), failures + 1
        if failures == 2 * count:
            failures, step = 0, step / 8
    if verdict.holds and worker.best_ending != Ending.DIVERGED:
        worker.best_ending = Ending.CONVERGED
        copy(worker.size, worker.best, inputs)
        if solve_locally(worker, 0, -1) == Ending.CONVERGED:  # which is the more accurate where it works
            worker.best_ending = Ending.STALLED
            offer(worker, Ending.CONVERGED, &verdict)
            worker.best_ending = Ending.CONVERGED
    return 0


cdef int poll(Worker worker) except -1 nogil:
    """Offer the followers' replies to the leader's variables in the inputs; true if that is a new best."""
    cdef Verdict verdict
    reply_locally(worker.workspace)
    if offer(worker, Ending.STALLED, &verdict) and verdict.holds:
        return True
    if not (verdict.replied and verdict.gap_excess > 1):
        return False
    copy(worker.size, worker.workspace.certifier.replies, worker.workspace.inputs)
    return offer(worker, Ending.STALLED, &verdict)


cdef int record_return(Worker worker) except -1 nogil:
    """If later attempts came to nothing, end the history where the result is."""
    cdef Log* log = &worker.workspace.log
    cdef double[RECORD_SIZE] entry
    if not (worker.found and 0 < log.count and worker.spent < worker.workspace.allowance):
        return 0
    copy(RECORD_SIZE, log.records + RECORD_SIZE * (log.count - 1), entry)
    if worker.workspace.control.halted() or fabs(entry[0] - worker.best_verdict.objective) <= 1e-9 * (
        fabs(entry[0]) + worker.workspace.objective_scale
    ):
        return 0
    entry[0], entry[1], entry[2] = worker.best_verdict.objective, worker.best_verdict.violation, worker.best_stationarity
    worker.spent += 1
    copy(worker.size, worker.best, worker.workspace.inputs)
    return append(log, entry, worker.workspace.control, worker.workspace.inputs)
