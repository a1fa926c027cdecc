"""Multistart: chooses the local solves, gives their outcomes to the pool, and stops when more would not pay.

Tasks are chosen in rounds, from the seed and the outcomes of earlier rounds alone. So the result
is the same however a round's tasks are shared among threads or processes.
"""

cimport cython
from libc.math cimport INFINITY, isnan

from fbactr._core.base cimport Budget, Halt, as_doubles, copy, doubles_of, new_doubles
from fbactr._core.nlp cimport Termination
from fbactr._core.settings cimport RECIPES, Recipe, MultistartSettings, ScanSettings


@cython.final
cdef class Multistart:
    """``start`` is a whole input vector, NaN where free. ``starts`` is 0 to size the search by the ``budget``.

    It reads the scales and limits of a configured ``worker``.
    """

    cdef Worker worker
    cdef Workspace workspace
    cdef SolutionPool pool
    cdef Budget budget
    cdef const MultistartSettings* rules
    cdef object start
    cdef unsigned long long seed
    cdef bint sized, closing, closed, hindered, surveyed
    cdef int max_iterations, first_iterations, pair_count
    cdef int most, planned, absorbed, sampled, improved_at, neighbours, surveys
    cdef readonly bint restored  # as in ``Outcome``, of any task

    def __cinit__(
        self, Worker worker not None, SolutionPool pool not None, Budget budget not None, start, int starts,
        unsigned long long seed,
    ):
        cdef Formulation formulation = worker.workspace.formulation
        self.worker, self.workspace, self.pool, self.budget = worker, worker.workspace, pool, budget
        self.rules = &worker.workspace.settings.multistart
        self.start, self.seed, self.sized = as_doubles(start), seed, starts == 0
        self.max_iterations, self.pair_count = worker.max_iterations, formulation.system.program.pairs.count
        cdef int most = self.rules.most_black_box_starts if formulation.black_box else self.rules.most_starts
        self.most = starts or <int> max(1, min(most, self.rules.cost_budget / formulation.cost))

    @property
    def finished(self):
        """The number of starts made. A closing survey or compass search is not one."""
        return min(self.absorbed, self.planned)

    cpdef list next_round(self):
        """The next round's tasks; none when the search is over."""
        cdef list tasks = []
        if self.planned == 0:
            self.planned = 1
            smoothing = 0 if is_warm(self) else self.rules.first_smoothing
            return [Task(<int> Kind.GIVEN, self.seed, 0, smoothing, self.start)]
        cdef bint over = self.closing or self.planned >= self.most or is_settled(self)
        cdef int iterations = owed_iterations(self) if over else 0
        if over and not iterations:
            self.closing = True
            return survey_tasks(self) or closing_tasks(self)
        cdef int count = 1 if over else min(self.rules.round, self.most - self.planned)
        cdef list solutions = self.pool.solutions
        cdef double record = (<Outcome> solutions[0]).judged.objective if solutions else INFINITY
        known = known_points(self)
        while len(tasks) < min(count, self.rules.neighbours_in_round) and has_neighbours(self) and not over:
            tasks.append(next_neighbour(self, known, record))
        while len(tasks) < count:
            tasks.append(next_sample(self, known, record, iterations))
        self.planned += count
        return tasks

    cpdef record(self, Outcome outcome):
        """Take in a task's outcome. Outcomes must come in the order of their tasks."""
        if outcome is None:
            raise TypeError("an outcome is needed")
        self.absorbed += 1
        self.budget.work += outcome.work
        self.restored |= outcome.restored
        if self.absorbed == 1:
            self.hindered, self.first_iterations = outcome.hindered, outcome.iterations
        if outcome.inputs is not None and add_outcome(self.pool, outcome, shows_pole(self, outcome)):
            self.improved_at, self.neighbours, self.surveyed = self.sampled, 0, False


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


cdef Task next_neighbour(Multistart search, known, double record):
    # With too many pairs to try them all, each round looks at another stretch.
    cdef int skipped = search.planned if search.pair_count > search.rules.most_neighbours else 0
    cdef int pair = (search.neighbours + skipped) % search.pair_count
    search.neighbours += 1
    return Task(<int> Kind.NEIGHBOUR, search.seed, search.planned, 0, search.pool.best.inputs, known, record, pair)


cdef Task next_sample(Multistart search, known, double record, int iterations):
    cdef Recipe recipe = search.rules.recipes[search.sampled % RECIPES]
    cdef int kind = Kind.RELAXED if recipe.relaxed else Kind.REPLIED if recipe.replied else Kind.SAMPLED
    search.sampled += 1
    return Task(
        kind, search.seed, search.sampled, recipe.smoothing, None, known, record, -1, None, iterations
    )


cdef int owed_iterations(Multistart search) noexcept:
    """For one more start beyond the budgets, or 0. Pairs that hinder a solution often hide a better one."""
    if not (search.sized and search.hindered and search.sampled < search.rules.hindered_starts):
        return 0
    cdef double left = (search.budget.end - search.budget.work) / search.workspace.formulation.cost
    if search.closing or search.pool.best.termination == Termination.DIVERGED or left < max(1, search.pool.best.iterations):
        return 0
    cdef double ample = search.rules.hindered_effort * max(1, search.first_iterations)
    return <int> min(left, ample, search.workspace.settings.solve.start_iterations)


cdef list survey_tasks(Multistart search):
    cdef const ScanSettings* rules = &search.workspace.settings.scan
    cdef Formulation formulation = search.workspace.formulation
    cdef Outcome best = search.pool.best
    if search.surveyed or search.surveys == rules.most or formulation.leader_count > rules.most_variables:
        return []
    cdef bint prefers_barrier = search.pair_count > search.rules.most_neighbours and len(formulation.followers)
    if not (search.sized and (prefers_barrier or formulation.nonlinear)):
        return []
    if not (best.judged.holds and best.judged.convex and best.termination == Termination.CONVERGED) or search.closed:
        return []
    search.surveyed, search.surveys = True, search.surveys + 1
    known, record = known_points(search), best.judged.objective
    return [Task(<int> Kind.SURVEY, search.seed, search.planned, 0, best.inputs, known, record)]


cdef list closing_tasks(Multistart search):
    cdef Outcome best = search.pool.best
    if search.closed or not (search.workspace.settings.compass.enabled and best.judged.holds):
        return []
    if best.termination in (Termination.CONVERGED, Termination.DIVERGED) or 0 < search.max_iterations <= best.iterations:
        return []
    search.closed = True
    return [Task(<int> Kind.COMPASS, search.seed, search.planned, 0, best.inputs, extends=best)]


cdef bint shows_pole(Multistart search, Outcome outcome) noexcept:
    """The compass search may meet −∞ beside the best point. From external code, that may just be a fault."""
    return (
        search.closed and outcome.judged.holds and outcome.termination == Termination.DIVERGED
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
        and search.neighbours < min(search.pair_count, search.rules.most_neighbours)
    )


cdef bint is_settled(Multistart search) noexcept:
    """Whether to stop early. The more distinct solutions there are, the longer a better one may hide."""
    cdef const MultistartSettings* rules = search.rules
    if search.pool.best.judged.holds and search.pool.best.termination == Termination.DIVERGED:
        return True
    if search.sized and search.budget.work > search.budget.limit and search.planned > rules.round:
        return True
    if not search.sized or has_neighbours(search):
        return False
    # A second basin that has not shown in a round is no likelier to show for there being many variables.
    cdef bint agreed = search.worker.descent.solver.prefers_barrier and search.pool.distinct == 1
    cdef int patience = rules.patience + (0 if agreed else search.workspace.scaling.primal_count)
    patience += rules.patience_per_solution * (search.pool.distinct - 1)
    if not search.pool.solutions:
        patience = rules.most_patience
    elif not search.pool.best.judged.convex:
        patience += rules.unproved_patience
    return search.sampled - search.improved_at >= min(patience, rules.most_patience)


cdef object known_points(Multistart search):
    cdef Outcome solution
    cdef int i, width = search.workspace.scaling.primal_count
    if not search.pool.solutions:
        return None
    cdef object points = new_doubles(NULL, <Py_ssize_t> width * len(search.pool.solutions))
    for i, solution in enumerate(search.pool.solutions):
        copy(width, doubles_of(solution.inputs), doubles_of(points) + <size_t> i * width)
    return points.reshape(len(search.pool.solutions), width)
