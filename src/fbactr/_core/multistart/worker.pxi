"""Runs one start without the GIL: a local solve, its certificate, and any repairs."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs
from libc.stdlib cimport malloc, realloc
from libc.string cimport memcmp

from fbactr._core.base cimport Control, Halt, as_doubles, copy, doubles_of, new_doubles, size_of
from fbactr._core.follower cimport Verdict
from fbactr._core.nlp cimport RECORD_SIZE, Record, ScaledNlp, Termination
from fbactr._core.settings cimport ScanSettings, Settings
# Uses best_point: BestPoint, is_certified; direct_search: compass_search; formulation: Formulation;
#   local_solver: LocalSolver; repair: GivenStart, Repair, judge_point; scan: Scan, clearly_below; task: Kind,
#   Outcome, Task; workspace: Workspace, complete_start, enter_domain, reply_locally, sample_start,
#   start_followers

cdef extern from "Python.h":
    void* item_of "PyTuple_GET_ITEM"(void* items, Py_ssize_t k) nogil

cdef double TINY_COST = 1.5  # of an iteration
cdef unsigned long long TASK_SEEDS = 7919  # apart


@cython.final
cdef class Worker:
    """One thread's solver. It needs ``rescale`` for its parameters, and ``configure`` for each solve.

    An outcome depends on its task alone, never on earlier ones. ``solve_lp`` is for ``complete_multipliers``.
    """

    cdef Workspace workspace
    cdef readonly LocalSolver local
    cdef BestPoint best
    cdef Repair repair
    cdef GivenStart given
    cdef Scan scan
    cdef object scaler  # kept only if there are parameters
    cdef bint is_scaled  # for the parameters in its inputs

    def __init__(self, Formulation formulation not None, Settings settings not None, solve_lp):
        self.workspace = Workspace(formulation, settings, solve_lp)
        self.local, self.best = LocalSolver(self.workspace), BestPoint(self.workspace)
        self.repair, self.given = Repair(self.local, self.best), GivenStart(self.workspace)
        self.scan = Scan(self.workspace)

    @property
    def followers(self):
        """Its followers with their oracles, which others may ask between its tasks."""
        return self.workspace.followers

    @property
    def objective_scale(self):
        """How much the leader's objective typically changes."""
        return self.workspace.objective_scale

    @property
    def scales(self):
        """The typical size of each variable and multiplier."""
        return new_doubles(self.workspace.scaling.scale, self.workspace.scaling.size)

    @property
    def function_sizes(self):
        """How much each objective, and then each constraint as it was written, typically changes."""
        cdef ScaledNlp program = self.workspace.certifier.audit.program
        return 1 / new_doubles(program.weights, program.row_count)

    def rescale(self, point):
        """Take the parameters that end a point, and fit the scales to them unless they are so already."""
        if not self.take(point):
            return
        if is_over_at_once(self.workspace.formulation):
            fit_scales(self)
        else:
            with nogil:
                fit_scales(self)
        self.finish_scaling()

    cdef bint take(self, point) except -1:
        """Copy in the parameters, and say whether the scales must follow. A black box may have changed."""
        cdef Formulation formulation = self.workspace.formulation
        cdef int first = self.workspace.scaling.size, count = formulation.model_inputs - first
        point = as_doubles(point)
        if size_of(point) != formulation.model_inputs:
            raise ValueError(f"a point has {formulation.model_inputs} entries, not {size_of(point)}")
        cdef const double* parameters = doubles_of(point) + first
        if self.is_scaled and not formulation.black_box:
            if memcmp(parameters, self.workspace.inputs + first, count * sizeof(double)) == 0:
                return False
        copy(count, parameters, self.workspace.inputs + first)
        self.is_scaled, self.scaler = False, self.scaler or formulation.scaler()
        return True

    cdef int finish_scaling(self) except -1:
        self.local.rescale()
        self.is_scaled = True
        if self.workspace.formulation.model_inputs == self.workspace.scaling.size:
            self.scaler = None
        return 0

    def configure(self, Control control not None, double tolerance, int max_iterations):
        """Prepare for a solve. ``max_iterations`` is the user's limit on each start, or 0 for none."""
        self.workspace.control = control
        self.workspace.certifier.configure(control, tolerance)
        self.local.configure(tolerance, max_iterations)

    def attempt(self, tasks):
        """Run tasks and return their outcomes. A halt drops those not yet begun."""
        cdef Round only = Round(self, tasks)
        run_rounds((only,))
        return only.finish()


def rescale_workers(workers, points):
    """Give each worker the parameters that end its point, and scale them all in one release of the GIL."""
    cdef Worker worker
    cdef tuple stale = tuple([worker for worker, point in zip(workers, points) if worker.take(point)])
    cdef int k, count = len(stale)
    if count:
        with nogil:
            for k in range(count):
                fit_scales(<Worker> item_of(<void*> stale, k))
    for worker in stale:
        worker.finish_scaling()


cdef int fit_scales(Worker worker) except -1 nogil:
    return worker.workspace.rescale(worker.scaler)


cdef bint is_over_at_once(Formulation problem) noexcept:
    """Whether one start takes less time than the GIL would to change hands."""
    return problem.convex and not problem.black_box and problem.cost < TINY_COST


@cython.final
@cython.no_gc
cdef class Round:
    """Tasks for one worker, which ``run_rounds`` runs."""

    cdef Worker worker
    cdef tuple tasks, outcomes
    cdef int count, done

    def __cinit__(self, Worker worker not None, tasks):
        self.worker, self.tasks = worker, tuple([<Task?> task for task in tasks])
        self.outcomes, self.count = tuple([Outcome.__new__(Outcome) for _ in self.tasks]), len(self.tasks)

    cdef int run(self) except -1 nogil:
        while self.done < self.count:
            if self.done and self.worker.workspace.control.halt != Halt.RUNNING:
                break
            attempt_one(
                self.worker, <Task> item_of(<void*> self.tasks, self.done),
                <Outcome> item_of(<void*> self.outcomes, self.done),
            )
            self.done += 1
        return 0

    cdef list finish(self):
        cdef int k
        for k in range(self.done):
            unpack(self.worker, self.tasks[k], self.outcomes[k])
        return list(self.outcomes[:self.done])


cdef int run_rounds(tuple rounds) except -1:
    """Run all in one release of the GIL, since a thread idles for a while each time that it takes it back."""
    cdef int k, count = len(rounds)
    cdef Round first = rounds[0]
    if count == first.count == 1 and is_over_at_once(first.worker.workspace.formulation):
        return first.run()
    with nogil:
        for k in range(count):
            (<Round> item_of(<void*> rounds, k)).run()
    return 0


cdef int attempt_one(Worker worker, Task task, Outcome outcome) except -1 nogil:
    cdef int termination
    cdef bint tied
    worker.best.reset(task.seed + TASK_SEEDS * task.index, task.primal_bound)
    worker.local.reset(task.iterations)
    if task.start == NULL:
        sample_start(worker.workspace, task.seed, task.index)
    else:
        complete_start(worker.workspace, task.start)
    if task.kind == Kind.CHECK:
        check(worker, task.start)
    elif task.kind == Kind.COMPASS:
        tied = task.extends is not None and task.extends.tied
        compass_search(worker.best, worker.local, worker.repair.origin, tied)
    elif task.kind == Kind.SCAN and task.iterations:
        solve_from_grid(worker, task)
    elif worker.workspace.settings.repair.enabled:
        outcome.termination = solve_and_repair(worker, task)
        outcome.tied = worker.repair.has_tie()
    else:
        termination = worker.local.solve(0, -1)
        worker.best.certify(termination, worker.local.stationarity)
    outcome.iterations, outcome.evaluations = worker.local.spent, worker.local.evaluations
    outcome.work, outcome.barrier_finished = worker.local.work(), worker.local.barrier_finished
    return pack(worker, outcome) if worker.best.found else 0


cdef int pack(Worker worker, Outcome outcome) except -1 nogil:
    """Copy out the best point, the followers' objectives and the history, to wait for the GIL."""
    cdef size_t inputs = worker.workspace.formulation.model_inputs
    cdef size_t followers = worker.workspace.followers.count
    outcome.judged, outcome.termination = worker.best.verdict, worker.best.termination
    outcome.stationarity = worker.best.stationarity
    outcome.follower_count, outcome.logged = followers, RECORD_SIZE * worker.local.history.count
    outcome.packed = <double*> malloc((followers + outcome.logged + inputs + 1) * sizeof(double))
    if outcome.packed == NULL:
        raise MemoryError("could not allocate the outcome of a start")
    worker.best.recall()
    copy(followers, worker.best.follower_objectives, outcome.packed)
    copy(outcome.logged, <double*> worker.local.history.records, outcome.packed + followers)
    copy(inputs, worker.workspace.inputs, outcome.packed + followers + outcome.logged)
    return 0


cdef int unpack(Worker worker, Task task, Outcome outcome) except -1:
    """Make the array of the point, and give back its part of the memory."""
    cdef size_t kept = <size_t> outcome.follower_count + outcome.logged
    if outcome.packed == NULL:
        return 0
    outcome.inputs = new_doubles(outcome.packed + kept, worker.workspace.formulation.model_inputs)
    cdef double* shorter = <double*> realloc(outcome.packed, (kept + 1) * sizeof(double))
    if shorter != NULL:
        outcome.packed = shorter
    if task.extends is not None:
        outcome.records, outcome.iterations = task.extends.history, task.extends.iterations
        outcome.evaluations = task.extends.evaluations
    return 0


cdef int solve_and_repair(Worker worker, Task task) except -1 nogil:
    """Return the ``Termination`` of the first local solve."""
    cdef bint competes = task.kind == Kind.GIVEN and worker.given.remember(task.start, worker.best.seed)
    cdef bint defined = task.kind == Kind.GIVEN and worker.given.defined
    if not (defined or enter_domain(worker.workspace, worker.best.seed)):
        worker.best.certify(Termination.UNDEFINED, NAN)
        return Termination.UNDEFINED
    if task.kind == Kind.SCAN and not worker.scan.along_coordinates(task.start, task.primal_bound):
        return Termination.STALLED
    cdef bint cold = task.kind == Kind.GIVEN and task.smoothing > 0
    cdef bint paired = worker.local.solver.pairs.count > 0
    # The KKT conditions of a nonconvex follower would as soon lead to its maximum.
    if task.kind == Kind.REPLIED or (cold and not worker.workspace.formulation.convex):
        worker.local.replied = start_followers(worker.workspace, NULL, True)
    elif cold or task.kind == Kind.SAMPLED:
        worker.local.replied = start_followers(worker.workspace, task.start, False)
    worker.repair.begin(task)
    worker.local.trusts_branch = task.kind == Kind.SCAN
    cdef int termination
    if worker.local.replied and not (paired or worker.local.solver.prefers_barrier):
        termination = solve_with_restoration(worker.local, task.smoothing)
    else:
        termination = worker.local.solve(task.smoothing, task.flipped)
    cdef bint speculative = task.kind in (Kind.NEIGHBOUR, Kind.SCAN)
    if not speculative or termination in (Termination.CONVERGED, Termination.DIVERGED):
        worker.repair.assess(termination, task.smoothing)
        worker.repair.run(task.kind == Kind.GIVEN)
    if competes:
        worker.given.enforce(worker.repair)
    log_return(worker.local, worker.best)
    return termination


cdef int solve_with_restoration(LocalSolver local, double smoothing) except -1 nogil:
    """Solve from the followers' replies in short runs, and restore feasibility after each by their replies.

    Steps leave sharply curved KKT conditions and are slow to return, where a follower's own solve is not. A
    run that does not lower the objective is followed by longer ones.
    """
    cdef int termination, limit = local.iteration_limit, run = local.workspace.settings.start.first_run
    cdef int end = min(limit, local.spent + local.solver.nlp.iterations)
    cdef double lowest = INFINITY
    cdef Verdict verdict
    while True:
        local.workspace.certifier.audit.measure(&verdict)
        if verdict.objective < lowest:
            lowest = verdict.objective
        else:
            run = min(2 * run, end)
        local.iteration_limit = min(end, local.spent + run)
        termination = local.solve(smoothing, -1)
        local.iteration_limit = limit
        if termination != Termination.ITERATION_LIMIT or local.spent >= end:
            return termination
        reply_locally(local.workspace)


cdef int solve_from_grid(Worker worker, Task task) except -1 nogil:
    """Cover the leader's box, and descend from the grid's lowest local minima.

    One that is the best point so far counts even if its solve fails.
    """
    cdef const ScanSettings* rules = worker.scan.rules
    cdef double work = task.iterations * worker.workspace.formulation.cost
    cdef double budget = max(rules.min_work, rules.grid_share * work)
    cdef double polled, bound = task.primal_bound
    cdef int _, termination, node = -1
    cdef bint leads
    worker.scan.cover_box(task.start, bound, budget)
    worker.local.trusts_branch = True
    for _ in range(rules.minima):
        node = worker.scan.next_minimum(node)
        if node < 0 or worker.workspace.control.halted():
            break
        polled = worker.scan.refine(node, budget / rules.minima)
        leads = polled < clearly_below(worker.workspace, bound)
        if polled < INFINITY and worker.local.spent < worker.local.iteration_limit:
            worker.repair.begin(task)
            termination = worker.local.solve(0, -1)
            if termination in (Termination.CONVERGED, Termination.DIVERGED):
                worker.repair.assess(termination, 0)
                worker.repair.drain()
        if leads:
            copy(worker.workspace.scaling.size, worker.scan.lowest, worker.workspace.inputs)
            worker.best.offer(Termination.STALLED, NAN)
        if is_certified(worker.best):
            bound = min(bound, worker.best.verdict.objective)
    return log_return(worker.local, worker.best)


cdef int check(Worker worker, const double* point) except -1 nogil:
    """Certify someone's point, and measure its stationarity."""
    cdef Verdict verdict
    judge_point(worker.workspace, point, worker.best.seed + 2, &verdict)
    worker.best.impose(&verdict)
    worker.best.termination = Termination.CONVERGED
    worker.local.solver.nlp.begin(0)
    worker.best.stationarity = worker.local.solver.measure_stationarity()
    return 0


cdef int log_return(LocalSolver local, BestPoint best) except -1 nogil:
    """End the history at the result, if later attempts came to nothing."""
    if not (best.found and local.history.count and local.spent < local.iteration_limit):
        return 0
    cdef Record last = local.history.records[local.history.count - 1]
    cdef double margin = best.workspace.settings.ranking.margin
    cdef double size = fabs(last.objective) + best.workspace.objective_scale
    if fabs(last.objective - best.verdict.objective) <= margin * size or best.workspace.control.halted():
        return 0
    last.objective, last.infeasibility = best.verdict.objective, best.verdict.violation
    last.stationarity = best.stationarity
    local.spent += 1
    best.recall()
    return local.history.append(last, best.workspace.control, best.workspace.inputs)
