"""Multistart: chooses the local solves, gives their outcomes to the pool, and stops when more would not pay.

Tasks are chosen in rounds, from the seed and the outcomes of earlier rounds alone. So the result
is the same however a round's tasks are shared among threads or processes.
"""

cimport cython
from libc.math cimport INFINITY, isnan

from fbactr._core.base cimport Budget, Halt, as_doubles, copy, doubles_of, new_doubles
from fbactr._core.nlp cimport Termination
from fbactr._core.settings cimport START_STRATEGIES, MultistartSettings, ScanSettings, StartStrategy
# Uses formulation: Formulation; pool: SolutionPool, add_outcome; task: Kind, Outcome, Task; worker: Round,
#   Worker, run_rounds; workspace: Workspace


@cython.final
cdef class Multistart:
    """Plans the tasks of one solve. It reads the scales and limits of a configured ``worker``.

    ``start`` is a full input vector, NaN where free. ``starts`` is 0 to size the search by the ``budget``.
    """

    cdef Worker worker
    cdef Workspace workspace
    cdef SolutionPool pool
    cdef Budget budget
    cdef const MultistartSettings* rules
    cdef object start
    cdef unsigned long long seed
    cdef bint adaptive, closing, compass_done, scanned
    cdef bint gridded, covered  # the grid has had its turn; and its ``Scan.covered``
    cdef list pending  # the tasks whose outcomes are still to come
    cdef int trials  # given and sampled starts that converged
    cdef double start_work  # of all given and sampled starts
    cdef int first_iterations, pair_count
    cdef int max_starts, planned, recorded, sampled, improved_at, neighbours, scans
    cdef readonly bint barrier_finished  # in some outcome

    def __cinit__(
        self, Worker worker not None, SolutionPool pool not None, Budget budget not None, start, int starts,
        unsigned long long seed,
    ):
        cdef Formulation formulation = worker.workspace.formulation
        self.worker, self.workspace, self.pool, self.budget = worker, worker.workspace, pool, budget
        self.rules = &worker.workspace.settings.multistart
        self.start, self.seed, self.adaptive = as_doubles(start), seed, starts == 0
        self.pair_count = formulation.system.program.pairs.count
        cdef int limit = self.rules.max_black_box_starts if formulation.black_box else self.rules.max_starts
        self.max_starts = starts or <int> max(1, min(limit, self.rules.cost_budget / formulation.cost))

    @property
    def finished(self):
        """The number of starts made. A scan or a compass search is not one."""
        return self.recorded

    cpdef list next_round(self):
        """The next round's tasks; none when the search is over."""
        cdef list tasks = self.choose_tasks()
        self.pending = tasks[::-1]
        return tasks

    cdef list choose_tasks(self):
        cdef list tasks = []
        if self.planned == 0:
            self.planned, smoothing = 1, 0 if is_warm(self) else self.rules.first_smoothing
            return [Task(<int> Kind.GIVEN, self.seed, 0, smoothing, self.start)]
        if not self.gridded:
            self.gridded = True
            if suits_grid(self):
                return [grid_task(self)]
        if self.closing or self.planned >= self.max_starts or should_stop(self):
            self.closing = True
            return scan_tasks(self) or compass_tasks(self)
        cdef int count = min(self.rules.round_size, self.max_starts - self.planned)
        cdef list solutions = self.pool.solutions
        cdef double primal_bound = (<Outcome> solutions[0]).judged.objective if solutions else INFINITY
        known = known_points(self)
        while len(tasks) < min(count, self.rules.neighbours_in_round) and has_neighbours(self):
            tasks.append(next_neighbour(self, known, primal_bound))
        for _ in range(paying_starts(self, count - len(tasks))):
            tasks.append(next_sample(self, known, primal_bound))
        self.planned += len(tasks)
        return tasks

    cpdef record(self, Outcome outcome):
        """Take in a task's outcome. Outcomes must come in the order of their tasks."""
        if outcome is None:
            raise TypeError("an outcome is needed")
        cdef Kind kind = (<Task> self.pending.pop()).kind if self.pending else Kind.GIVEN
        if kind == Kind.SCAN and not self.closing:  # it is alone in its round, so this worker ran it
            self.covered = self.worker.scan.covered
        self.recorded += kind not in (Kind.SCAN, Kind.COMPASS)
        if kind in (Kind.GIVEN, Kind.SAMPLED, Kind.REPLIED):
            self.trials += outcome.termination == Termination.CONVERGED
            self.start_work += outcome.work
        self.budget.work += outcome.work
        self.barrier_finished |= outcome.barrier_finished
        if kind == Kind.GIVEN:
            self.first_iterations = outcome.iterations
        if outcome.inputs is not None and add_outcome(self.pool, outcome, shows_pole(self, outcome)):
            self.improved_at, self.neighbours, self.scanned = self.sampled, 0, False


def run_multistarts(searches):
    """Run searches to their ends on this thread, a round of each at a time. Each has its own worker."""
    cdef list going = list(searches), rounds
    cdef Multistart search
    cdef int k
    while going:
        searches, going, rounds = going, [], []
        for search in searches:
            if search.pool.best is None or search.workspace.control.halt == Halt.RUNNING:
                tasks = search.next_round()
                if tasks:
                    going.append(search)
                    rounds.append(Round(search.worker, tasks))
        if rounds:
            run_rounds(tuple(rounds))
        for k, search in enumerate(going):
            for outcome in (<Round> rounds[k]).finish():
                search.record(outcome)


cdef Task next_neighbour(Multistart search, known, double primal_bound):
    # With too many pairs to try them all, each round looks at another slice.
    cdef int skipped = search.planned if search.pair_count > search.rules.max_neighbours else 0
    cdef int pair = (search.neighbours + skipped) % search.pair_count
    search.neighbours += 1
    point = search.pool.best.inputs
    return Task(<int> Kind.NEIGHBOUR, search.seed, search.planned, 0, point, known, primal_bound, pair)


cdef Task next_sample(Multistart search, known, double primal_bound):
    cdef StartStrategy how = search.rules.strategies[search.sampled % START_STRATEGIES]
    cdef int kind = Kind.REPLIED if how.replied else Kind.SAMPLED
    search.sampled += 1
    return Task(kind, search.seed, search.sampled, how.smoothing, None, known, primal_bound)


cdef bint suits_grid(Multistart search) except -1:
    """Whether to cover the box, now that the first start has ended.

    Neighbouring branches do as well, if they are few QPs.
    """
    cdef Formulation formulation = search.workspace.formulation
    cdef Outcome best = search.pool.best
    if not (search.adaptive and search.workspace.settings.scan.max_scans and formulation.followers):
        return False
    if best.judged.holds and best.termination == Termination.DIVERGED:
        return False
    cdef bint convex = formulation.convex or (best.judged.holds and best.judged.convex)
    if formulation.black_box or not (convex and search.worker.scan.find_axes()):
        return False
    return search.pair_count > search.rules.max_neighbours or not formulation.is_linear_quadratic()


cdef Task grid_task(Multistart search):
    """A scan that is given iterations, which are its measure of work, covers the box."""
    cdef Outcome best = search.pool.best
    cdef double ample = search.workspace.settings.scan.ample_iterations * search.first_iterations
    cdef double most = search.workspace.settings.solve.start_iterations
    cdef int iterations = <int> max(search.workspace.settings.scan.min_iterations, min(ample, most))
    cdef double primal_bound = best.judged.objective if best.judged.holds else INFINITY
    point, known = best.inputs if best.judged.holds else search.start, known_points(search)
    return Task(<int> Kind.SCAN, search.seed, 1, 0, point, known, primal_bound, -1, None, iterations)


cdef int paying_starts(Multistart search, int limit) noexcept:
    """How many more sampled starts would be worth their work if none found a new value, up to ``limit``.

    After n starts have found w values, the next finds another with probability w(w + 1) / n(n − 1), by the
    Bayesian estimate of Boender and Rinnooy Kan (1987). A grid that covered the box has seen the worse
    values, so it counts as one more start that found the best.
    """
    cdef Outcome best = search.pool.best
    if not (search.adaptive and best.judged.holds and best.judged.convex and search.pool.solutions):
        return limit
    cdef double worth = search.rules.scanned_worth if search.covered else search.rules.worth
    cdef double each = search.start_work / (1 + search.sampled)
    cdef double w = 1 if search.covered else search.pool.distinct
    cdef double n = 2 + search.sampled - search.improved_at if search.covered else search.trials
    cdef int count = 0
    while count < limit:
        if (search.covered or n >= w + 2) and w * (w + 1) * worth <= n * (n - 1) * each:
            break
        count, n = count + 1, n + 1
    return count


cdef list scan_tasks(Multistart search):
    cdef const ScanSettings* rules = &search.workspace.settings.scan
    cdef Formulation formulation = search.workspace.formulation
    cdef Outcome best = search.pool.best
    if search.scanned or search.scans == rules.max_scans or formulation.leader_count > rules.max_variables:
        return []
    cdef bint many_pairs = search.pair_count > search.rules.max_neighbours and len(formulation.followers)
    if search.compass_done or not (search.adaptive and (many_pairs or formulation.nonlinear)):
        return []
    if not (best.judged.holds and best.judged.convex and best.termination == Termination.CONVERGED):
        return []
    search.scanned, search.scans = True, search.scans + 1
    known, primal_bound = known_points(search), best.judged.objective
    return [Task(<int> Kind.SCAN, search.seed, search.planned, 0, best.inputs, known, primal_bound)]


cdef list compass_tasks(Multistart search):
    cdef Outcome best = search.pool.best
    cdef bint concluded = best.termination in (Termination.CONVERGED, Termination.DIVERGED)
    if search.compass_done or not (search.workspace.settings.compass.enabled and best.judged.holds):
        return []
    if (concluded and not best.tied) or 0 < search.worker.local.max_iterations <= best.iterations:
        return []
    search.compass_done = True
    return [Task(<int> Kind.COMPASS, search.seed, search.planned, 0, best.inputs, extends=best)]


cdef bint shows_pole(Multistart search, Outcome outcome) noexcept:
    """Whether the compass search met −∞ beside the best point. From external code, that may be a fault."""
    return (
        search.compass_done and outcome.judged.holds and outcome.termination == Termination.DIVERGED
        and not search.workspace.formulation.black_box
    )


cdef bint is_warm(Multistart search) noexcept:
    cdef const double* start = doubles_of(search.start)
    cdef int i
    for i in range(search.workspace.scaling.size):
        if isnan(start[i]):
            return False
    return search.workspace.scaling.size > search.workspace.scaling.primal_count


cdef bint has_neighbours(Multistart search) noexcept:
    return (
        search.pool.best is not None and search.pool.best.judged.holds
        and search.neighbours < min(search.pair_count, search.rules.max_neighbours)
    )


cdef bint should_stop(Multistart search) noexcept:
    """Whether to stop early. The more distinct solutions there are, the longer a better one may hide."""
    cdef const MultistartSettings* rules = search.rules
    if search.pool.best.judged.holds and search.pool.best.termination == Termination.DIVERGED:
        return True
    cdef bint spent = search.adaptive and search.budget.work > search.budget.limit
    cdef bint pays = paying_starts(search, 1)
    if spent and search.planned > rules.round_size:
        return True
    if not pays and (search.covered or (spent and search.planned > 1) or not has_neighbours(search)):
        return True
    if not search.adaptive or has_neighbours(search):
        return False
    # A second basin that has not shown in a round is no likelier to show for there being many variables.
    cdef bint agreed = search.worker.local.solver.prefers_barrier and search.pool.distinct == 1
    cdef int stall_limit = rules.stall_starts + (0 if agreed else search.workspace.scaling.primal_count)
    stall_limit += rules.stall_per_solution * (search.pool.distinct - 1)
    if search.covered:
        stall_limit = rules.stall_starts
    elif not search.pool.solutions:
        stall_limit = rules.max_stall
    elif not search.pool.best.judged.convex:
        stall_limit += rules.nonconvex_stall
    return search.sampled - search.improved_at >= min(stall_limit, rules.max_stall)


cdef object known_points(Multistart search):
    cdef Outcome solution
    cdef int i, width = search.workspace.scaling.primal_count
    if not search.pool.solutions:
        return None
    cdef object points = new_doubles(NULL, <Py_ssize_t> width * len(search.pool.solutions))
    for i, solution in enumerate(search.pool.solutions):
        copy(width, doubles_of(solution.inputs), doubles_of(points) + <size_t> i * width)
    return points.reshape(len(search.pool.solutions), width)
