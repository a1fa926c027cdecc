"""Runs one start without the GIL: a local solve, its certificate, and any repairs."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isnan

from fbactr._core.certificate cimport Verdict
from fbactr._core.control cimport RECORD_SIZE, Halt, Log, append
from fbactr._core.descent cimport Descent
from fbactr._core.incumbent cimport Incumbent, is_certified
from fbactr._core.memory cimport Arena, copy, new_doubles
from fbactr._core.polish cimport polish
from fbactr._core.program cimport Frame
from fbactr._core.region cimport Ending
from fbactr._core.sampling cimport clip
from fbactr._core.starts cimport complete_start, enter_domain, reply_locally, sample_start
from fbactr._core.task cimport Kind, Outcome, Task
from fbactr._core.workspace cimport Workspace

cdef enum:
    RESTARTS = 6  # that can wait at once

cdef int MOST_REPAIRS = 10
cdef double REPAIR_SMOOTHING = 1e-4
cdef double REPAIR_BUDGET = 5e7  # of work, once some solution is known
cdef double BRIEF_COST = 1e4  # one start is then over sooner than the GIL could change hands
cdef double SAME_POINT = 1e-6


@cython.final
cdef class Worker:
    """One thread's solver. An outcome depends on its task alone, never on earlier ones."""

    cdef Arena arena
    cdef readonly Workspace workspace
    cdef Descent descent
    cdef Incumbent best
    cdef int size, known_count
    cdef const double* known
    cdef double* origin  # the task's start
    cdef double* restarts  # a ring of points, each with its first ε
    cdef double[RESTARTS] smoothings
    cdef int queued, taken

    def __init__(self, Workspace workspace not None):
        self.arena, self.workspace, self.size = Arena(), workspace, workspace.frame.size
        self.descent, self.best = Descent(workspace), Incumbent(workspace)
        self.origin = self.arena.doubles(self.size)
        self.restarts = self.arena.doubles(<size_t> RESTARTS * self.size)

    def attempt(self, tasks):
        """The outcomes of tasks, once the workspace is configured. A halt drops those not yet begun.

        Waiting for the GIL idles a thread, so it is taken back only for a task that finds something.
        """
        cdef list outcomes = [Outcome.__new__(Outcome) for _ in tasks]
        cdef int i, done = 0, count = len(outcomes)
        cdef Arena arena = Arena()
        cdef void** pairs = <void**> arena.take(2 * count, sizeof(void*))
        for i, task in enumerate(tasks):
            pairs[2 * i], pairs[2 * i + 1] = <void*> <Task?> task, <void*> outcomes[i]
        if count == 1 and is_brief(self.workspace):
            attempt_one(self, <Task> pairs[0], <Outcome> pairs[1])
            return outcomes
        with nogil:
            while done < count and (done == 0 or self.workspace.control.halt == Halt.RUNNING):
                attempt_one(self, <Task> pairs[2 * done], <Outcome> pairs[2 * done + 1])
                done += 1
        return outcomes[:done]


cdef inline bint is_brief(Workspace workspace) noexcept:
    return workspace.convex and not workspace.opaque and workspace.cost < BRIEF_COST


cdef int attempt_one(Worker worker, Task task, Outcome outcome) except -1 nogil:
    worker.known, worker.known_count, worker.queued, worker.taken = task.known_points, task.known_count, 0, 0
    worker.best.found, worker.best.hasty, worker.best.record = False, False, task.record
    worker.best.seed = task.seed + 7919 * <unsigned long long> task.index
    worker.workspace.reset_counts()
    worker.descent.reset()
    run(worker, task, task.start)
    outcome.iterations, outcome.evaluations = worker.descent.spent, worker.workspace.evaluations()
    outcome.work = worker.workspace.work()
    return report(worker.workspace, worker.best, outcome) if worker.best.found else 0


cdef int report(Workspace workspace, Incumbent best, Outcome outcome) except -1 with gil:
    best.recall()
    outcome.verdict, outcome.ending, outcome.stationarity = best.verdict, best.ending, best.stationarity
    outcome.inputs = new_doubles(workspace.inputs, workspace.log.input_count)
    outcome.follower_objectives = new_doubles(best.follower_objectives, workspace.certifier.follower_count)
    outcome.history = new_doubles(workspace.log.records, RECORD_SIZE * workspace.log.count)
    return 0


cdef int run(Worker worker, Task task, const double* point) except -1 nogil:
    cdef int ending
    if point == NULL:
        sample_start(worker.workspace, task.seed, task.index)
    else:
        complete_start(worker.workspace, point)
    if task.kind == Kind.CHECK:
        return check(worker, point)
    if task.kind == Kind.POLISH:
        return polish(worker.best, worker.descent, worker.origin)
    if worker.workspace.published:
        ending = worker.descent.solve(0, -1)
        return worker.best.certify(ending, worker.descent.stationarity)
    if not enter_domain(worker.workspace, worker.best.seed):
        return worker.best.certify(Ending.UNDEFINED, NAN)
    if task.kind == Kind.RELAXED:
        worker.descent.relax()
    # The KKT conditions of a nonconvex follower would as soon lead to its maximum.
    cdef bint cold = task.kind == Kind.GIVEN and task.smoothing > 0
    if task.kind == Kind.REPLIED or (cold and not worker.workspace.convex):
        reply_locally(worker.workspace)
    copy(worker.size, worker.workspace.inputs, worker.origin)
    ending = worker.descent.solve(task.smoothing, task.flipped)
    if task.kind != Kind.NEIGHBOUR or ending in (Ending.CONVERGED, Ending.DIVERGED):
        assess(worker, ending, task.smoothing)
        repair(worker, task.kind == Kind.GIVEN)
    return record_return(worker)


cdef int assess(Worker worker, int ending, double first_smoothing) except -1 nogil:
    """Certify the end of a local solve. If a follower would reply otherwise, plan the repair.

    The repair goes on from the better reply, and, with the false point cut off, from that point and
    from the task's start. ``first_smoothing`` is negative if this solve was itself a repair.
    """
    cdef double* inputs = worker.workspace.inputs
    cdef double* replies = worker.workspace.certifier.replies
    cdef Verdict* verdict = &worker.best.latest
    if (ending == Ending.CONVERGED and is_known(worker)) or (ending == Ending.BLOCKED and worker.known_count):
        return 0
    worker.best.certify(ending, worker.descent.stationarity)
    if verdict.holds or verdict.halted:
        return 0
    cdef bint cut = verdict.gap_excess > 1 and not verdict.proved and worker.descent.cuts.add()
    if cut and ending == Ending.CONVERGED:
        queue(worker, inputs, REPAIR_SMOOTHING)
    if cut and first_smoothing >= 0:
        queue(worker, worker.origin, first_smoothing)
    if not verdict.replied or worker.workspace.is_near(replies, inputs, 1e-13):
        return 0
    copy(worker.size, replies, inputs)
    if cut or first_smoothing >= 0:
        queue(worker, inputs, 0)
    # A reply can be optimal within tolerance and yet leave the follower's cheapest variables astray.
    if verdict.proved and 1e-5 < worker.workspace.certifier.conditions_error() < INFINITY:
        return 0
    return worker.best.offer(Ending.STALLED if ending == Ending.CONVERGED else ending, NAN)


cdef int repair(Worker worker, bint insistent) except -1 nogil:
    """Solve from the queued points. The last resort is the followers' reply to the start itself."""
    cdef Frame* frame = &worker.workspace.frame
    cdef double* inputs = worker.workspace.inputs
    cdef int i, slot
    if insistent and worker.queued == 0 and not is_certified(worker.best) and may_go_on(worker):
        copy(worker.size, worker.origin, inputs)  # the constraints blocked the way, so first meet them
        worker.descent.relax()
        queue(worker, inputs, 1e-2)
    while worker.taken < min(worker.queued, MOST_REPAIRS) and may_go_on(worker):
        slot = worker.taken % RESTARTS
        worker.taken += 1
        copy(worker.size, worker.restarts + <size_t> slot * worker.size, inputs)
        assess(worker, worker.descent.solve(worker.smoothings[slot], -1), -1)
    if worker.known_count == 0 and not is_certified(worker.best) and may_go_on(worker):
        copy(worker.size, worker.origin, inputs)
        for i in range(frame.primal_count):
            inputs[i] = clip(inputs[i], frame.box_lower[i], frame.box_upper[i])
        worker.best.offer_replies()
    return 0


cdef bint is_known(Worker worker) noexcept nogil:
    cdef size_t i, width = worker.workspace.frame.primal_count
    for i in range(<size_t> worker.known_count):
        if worker.workspace.is_near(worker.known + i * width, worker.workspace.inputs, SAME_POINT):
            return True
    return False


cdef inline int may_go_on(Worker worker) except -1 nogil:
    if worker.known_count and worker.workspace.work() > REPAIR_BUDGET:
        return False
    return worker.descent.spent < worker.workspace.allowance and not worker.workspace.control.halted()


cdef void queue(Worker worker, const double* point, double smoothing) noexcept nogil:
    cdef int slot = worker.queued % RESTARTS
    if worker.queued - worker.taken < RESTARTS:
        copy(worker.size, point, worker.restarts + <size_t> slot * worker.size)
        worker.smoothings[slot] = smoothing
        worker.queued += 1


cdef int check(Worker worker, const double* point) except -1 nogil:
    """Certify someone's point. Multipliers that it leaves out are the followers' own at that point."""
    cdef int i
    worker.best.certify(Ending.CONVERGED, NAN)
    for i in range(worker.workspace.frame.primal_count, worker.size):
        if isnan(point[i]):
            worker.workspace.inputs[i] = worker.workspace.certifier.replies[i]
    if worker.workspace.certifier.priced:
        worker.best.found = False
        worker.best.certify(Ending.CONVERGED, NAN)
    worker.workspace.solver.begin(0)
    worker.best.stationarity = worker.workspace.solver.measure_stationarity()
    return 0


cdef int record_return(Worker worker) except -1 nogil:
    """If later attempts came to nothing, end the history where the result is."""
    cdef Log* log = &worker.workspace.log
    cdef Verdict* verdict = &worker.best.verdict
    cdef double[RECORD_SIZE] entry
    if not (worker.best.found and log.count and worker.descent.spent < worker.workspace.allowance):
        return 0
    copy(RECORD_SIZE, log.records + RECORD_SIZE * (log.count - 1), entry)
    cdef double size = fabs(entry[0]) + worker.workspace.objective_scale
    if fabs(entry[0] - verdict.objective) <= 1e-9 * size or worker.workspace.control.halted():
        return 0
    entry[0], entry[1], entry[2] = verdict.objective, verdict.violation, worker.best.stationarity
    worker.descent.spent += 1
    worker.best.recall()
    return append(log, entry, worker.workspace.control, worker.workspace.inputs)
