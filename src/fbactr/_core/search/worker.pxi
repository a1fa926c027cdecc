"""Runs one start without the GIL: a local solve, its certificate, and any repairs."""

cimport cython
from libc.math cimport NAN, fabs

from fbactr._core.base cimport Arena, Control, Halt, new_doubles
from fbactr._core.follower cimport Verdict
from fbactr._core.nlp cimport Ending, Record
from fbactr._core.settings cimport preset

cdef double BRIEF_COST = 1e4  # one start is then over sooner than the GIL could change hands
cdef unsigned long long TASK_SEEDS = 7919  # apart


@cython.final
cdef class Worker:
    """One thread's solver. It needs ``rescale`` for its parameters, and ``configure`` for each solve.

    An outcome depends on its task alone, never on earlier ones.
    """

    cdef Workspace workspace
    cdef readonly Descent descent
    cdef Incumbent best
    cdef Repair repair
    cdef GivenStart given
    cdef int max_iterations

    def __init__(self, Formulation formulation not None, str method not None):
        self.workspace = Workspace(formulation, preset(method))
        self.descent, self.best = Descent(self.workspace), Incumbent(self.workspace)
        self.repair, self.given = Repair(self.descent, self.best), GivenStart(self.workspace)

    def rescale(self, inputs):
        """Take the parameters in ``inputs``, whose other entries are NaN."""
        self.workspace.rescale(inputs)
        self.descent.rescale()

    def configure(self, Control control not None, double tolerance, int max_iterations):
        """``max_iterations`` is the user's limit on each start, or 0 for none."""
        self.workspace.control, self.max_iterations = control, max_iterations
        self.workspace.certifier.configure(control, tolerance)
        self.descent.configure(tolerance, max_iterations)

    def attempt(self, tasks):
        """The outcomes of tasks. A halt drops those not yet begun.

        Waiting for the GIL idles a thread, so it is taken back only for a task that finds something.
        """
        cdef tuple given = tuple([<Task?> task for task in tasks])
        cdef list outcomes = [Outcome.__new__(Outcome) for _ in given]
        cdef int done = 0, count = len(given)
        if count == 1 and is_brief(self.workspace.formulation):
            attempt_one(self, given[0], outcomes[0])
            return outcomes
        cdef Arena arena = Arena()
        cdef void** task_at = arena.pointers(given)
        cdef void** outcome_at = arena.pointers(tuple(outcomes))
        with nogil:
            while done < count and (done == 0 or self.workspace.control.halt == Halt.RUNNING):
                attempt_one(self, <Task> task_at[done], <Outcome> outcome_at[done])
                done += 1
        return outcomes[:done]


cdef inline bint is_brief(Formulation formulation) noexcept:
    return formulation.convex and not formulation.opaque and formulation.cost < BRIEF_COST


cdef int attempt_one(Worker worker, Task task, Outcome outcome) except -1 nogil:
    worker.best.reset(task.seed + TASK_SEEDS * task.index, task.record)
    worker.descent.reset(task.iterations)
    if task.start == NULL:
        sample_start(worker.workspace, task.seed, task.index)
    else:
        complete_start(worker.workspace, task.start)
    if task.kind == Kind.CHECK:
        check(worker, task.start)
    elif task.kind == Kind.COMPASS:
        compass_search(worker.best, worker.descent, worker.repair.origin)
    elif worker.workspace.settings.repair.enabled:
        solve_and_repair(worker, task)
    else:
        solve_once(worker)
    outcome.iterations, outcome.evaluations = worker.descent.spent, worker.descent.evaluations
    outcome.work, outcome.restored = worker.descent.work(), worker.descent.restored
    outcome.hindered = worker.descent.hindered
    return report(worker, task, outcome) if worker.best.found else 0


cdef int report(Worker worker, Task task, Outcome outcome) except -1 with gil:
    cdef Incumbent best = worker.best
    best.recall()
    outcome.judged, outcome.ending, outcome.stationarity = best.verdict, best.ending, best.stationarity
    outcome.inputs = new_doubles(worker.workspace.inputs, worker.workspace.formulation.model_inputs)
    outcome.follower_objectives = new_doubles(best.follower_objectives, worker.workspace.followers.count)
    if task.extends is None:
        outcome.history = worker.descent.history.as_array()
    else:
        outcome.history, outcome.iterations = task.extends.history, task.extends.iterations
        outcome.evaluations = task.extends.evaluations
    return 0


cdef int solve_once(Worker worker) except -1 nogil:
    cdef int ending = worker.descent.solve(0, -1)
    return worker.best.certify(ending, worker.descent.stationarity)


cdef int solve_and_repair(Worker worker, Task task) except -1 nogil:
    cdef bint rival = task.kind == Kind.GIVEN and worker.given.note(task.start, worker.best.seed)
    cdef bint defined = task.kind == Kind.GIVEN and worker.given.defined
    if not (defined or enter_domain(worker.workspace, worker.best.seed)):
        return worker.best.certify(Ending.UNDEFINED, NAN)
    if task.kind == Kind.SURVEY and not survey(worker.workspace, task, worker.repair.origin):
        return 0
    if task.kind == Kind.RELAXED:
        worker.descent.relax()
    # The KKT conditions of a nonconvex follower would as soon lead to its maximum.
    cdef bint cold = task.kind == Kind.GIVEN and task.smoothing > 0
    if task.kind == Kind.REPLIED or (cold and not worker.workspace.formulation.convex):
        reply_locally(worker.workspace)
    worker.repair.begin(task)
    worker.descent.promising = task.kind == Kind.SURVEY
    cdef int ending = worker.descent.solve(task.smoothing, task.flipped)
    cdef bint tentative = task.kind in (Kind.NEIGHBOUR, Kind.SURVEY) or task.iterations
    if not tentative or ending in (Ending.CONVERGED, Ending.DIVERGED):
        worker.repair.assess(ending, task.smoothing)
        worker.repair.run(task.kind == Kind.GIVEN)
    if rival:
        worker.given.honour(worker.repair)
    return log_return(worker.descent, worker.best)


cdef int check(Worker worker, const double* point) except -1 nogil:
    """Certify someone's point, and measure its stationarity."""
    cdef Verdict verdict
    judge_point(worker.workspace, point, worker.best.seed + 2, &verdict)
    worker.best.impose(&verdict)
    worker.best.ending = Ending.CONVERGED
    worker.descent.solver.smooth.begin(0)
    worker.best.stationarity = worker.descent.solver.measure_stationarity()
    return 0


cdef int log_return(Descent descent, Incumbent best) except -1 nogil:
    """If later attempts came to nothing, end the history where the result is."""
    if not (best.found and descent.history.count and descent.spent < descent.allowance):
        return 0
    cdef Record last = descent.history.records[descent.history.count - 1]
    cdef double margin = best.workspace.settings.ranking.margin
    cdef double size = fabs(last.objective) + best.workspace.objective_scale
    if fabs(last.objective - best.verdict.objective) <= margin * size or best.workspace.control.halted():
        return 0
    last.objective, last.infeasibility = best.verdict.objective, best.verdict.violation
    last.stationarity = best.stationarity
    descent.spent += 1
    best.recall()
    return descent.history.append(last, best.workspace.control, best.workspace.inputs)
