"""Plans the starts, gathers their outcomes, and decides when more would not pay.

Tasks are planned in rounds, from the seed and the outcomes of earlier rounds alone. So the result
is the same however a round's tasks are shared among threads or processes.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, isnan

from fbactr._core.memory cimport as_doubles, copy, doubles_of, new_doubles
from fbactr._core.task cimport Kind, Outcome, Task, outranks
from fbactr._core.region cimport Ending
from fbactr._core.workspace cimport Workspace

cdef double FIRST_SMOOTHING = 0.3
cdef int ROUND = 8
cdef int NEIGHBOURS_IN_ROUND = 5
cdef int MOST_STARTS = 240
cdef double BUDGET = 1e8  # starts × the cost of an iteration
cdef double WORK_BUDGET = 1e9
cdef int MOST_OPAQUE_STARTS = 9
cdef int MOST_PATIENCE = 64  # starts since the last improvement
cdef int MOST_KEPT = 20
cdef int MOST_NEIGHBOURS = 24
cdef double DISTINCT = 1e-4

# A large ε funnels every start to one place, and a small one keeps it near where it began.
cdef tuple RECIPES = (
    (Kind.RELAXED, 1e-2), (Kind.REPLIED, 0.0), (Kind.SAMPLED, 1e-2), (Kind.REPLIED, 1e-4),
    (Kind.SAMPLED, 1.0), (Kind.REPLIED, 0.0), (Kind.RELAXED, 1e-4), (Kind.SAMPLED, 1e-4),
)


@cython.final
cdef class Search:
    """``start`` is a whole input vector, NaN where free. ``starts`` is 0 to size the search itself.

    ``solutions`` are the distinct certified outcomes, best first. ``best`` is the first of them,
    or else the least bad outcome.
    """

    cdef Workspace workspace
    cdef cnp.ndarray start
    cdef unsigned long long seed
    cdef bint sized, polished
    cdef double work
    cdef readonly int finished
    cdef int most, planned, sampled, improved_at, neighbours, distinct
    cdef readonly list solutions
    cdef readonly Outcome best

    def __cinit__(self, Workspace workspace not None, start, int starts, unsigned long long seed):
        self.workspace, self.start, self.seed, self.solutions = workspace, as_doubles(start), seed, []
        self.sized = starts == 0
        cdef int most = MOST_OPAQUE_STARTS if workspace.opaque else MOST_STARTS
        self.most = 1 if workspace.published else starts or <int> max(1, min(most, BUDGET / workspace.cost))

    def plan(self):
        """The next round's tasks; none when the search is over."""
        cdef list tasks = []
        if self.planned == 0:
            self.planned = 1
            return [Task(Kind.GIVEN, self.seed, 0, 0 if is_warm(self) else FIRST_SMOOTHING, self.start)]
        if self.planned >= self.most or is_settled(self):
            return final_tasks(self)
        cdef int count = min(ROUND, self.most - self.planned)
        known, best = known_points(self), self.best.inputs
        record = self.solutions[0].verdict["objective"] if self.solutions else INFINITY
        while len(tasks) < min(count, NEIGHBOURS_IN_ROUND) and has_neighbours(self):
            # With too many pairs to try them all, each round looks at another stretch.
            pair = self.neighbours + (self.planned if pair_count(self) > MOST_NEIGHBOURS else 0)
            pair %= pair_count(self)
            tasks.append(Task(Kind.NEIGHBOUR, self.seed, self.planned, 0, best, known, record, pair))
            self.neighbours += 1
        while len(tasks) < count:
            kind, smoothing = RECIPES[self.sampled % len(RECIPES)]
            self.sampled += 1
            tasks.append(Task(kind, self.seed, self.sampled, smoothing, None, known, record))
        self.planned += count
        return tasks

    def absorb(self, Outcome outcome not None):
        """Take in a task's outcome. Outcomes must come in the order of their tasks."""
        cdef Outcome other
        cdef int i
        self.finished += not self.polished
        if self.polished:
            outcome.history, outcome.iterations = self.best.history, self.best.iterations
            outcome.evaluations = self.best.evaluations
        self.work += outcome.work
        if outcome.inputs is None:
            return
        if self.best is None or ranks_above(self, outcome, self.best):
            if self.best is None or not is_same(self, outcome, self.best):
                self.improved_at, self.neighbours = self.sampled, 0
            self.best = outcome
        if not outcome.verdict.holds or outcome.ending != Ending.CONVERGED:
            return
        for i, other in enumerate(self.solutions):
            if is_same(self, outcome, other):
                if not ranks_above(self, outcome, other):
                    return
                del self.solutions[i]
                break
        i, fresh, margin = 0, True, 1e-6 * self.workspace.objective_scale
        for other in self.solutions:
            i += other.verdict.objective <= outcome.verdict.objective
            fresh &= abs(other.verdict.objective - outcome.verdict.objective) > margin
        self.distinct += fresh
        self.solutions.insert(i, outcome)
        del self.solutions[MOST_KEPT:]

    def alternatives(self):
        """The solutions other than ``best``."""
        return [other for other in self.solutions if not is_same(self, other, self.best)]


cdef bint ranks_above(Search search, Outcome a, Outcome b) noexcept:
    return outranks(&a.verdict, a.ending, &b.verdict, b.ending, search.workspace.objective_scale)


cdef bint is_same(Search search, Outcome a, Outcome b) noexcept:
    return search.workspace.is_near(doubles_of(a.inputs), doubles_of(b.inputs), DISTINCT)


cdef bint is_warm(Search search) noexcept:
    cdef int i
    for i in range(search.workspace.frame.size):
        if isnan(doubles_of(search.start)[i]):
            return False
    return search.workspace.frame.size > search.workspace.frame.primal_count


cdef inline int pair_count(Search search) noexcept:
    return search.workspace.solver.pair_count


cdef bint has_neighbours(Search search) noexcept:
    return (
        search.best is not None and search.best.verdict.holds
        and search.neighbours < min(pair_count(search), MOST_NEIGHBOURS)
    )


cdef bint is_settled(Search search) noexcept:
    """Whether to stop early. The more distinct solutions there are, the longer a better one may hide."""
    if search.best.verdict.holds and search.best.ending == Ending.DIVERGED:
        return True
    if search.sized and search.work > WORK_BUDGET and search.planned > ROUND:
        return True
    if not search.sized or has_neighbours(search):
        return False
    cdef int patience = 2 + search.workspace.frame.primal_count + 4 * (search.distinct - 1)
    if not search.solutions:
        patience = MOST_PATIENCE
    elif not search.best.verdict.proved:
        patience += 12
    return search.sampled - search.improved_at >= min(patience, MOST_PATIENCE)


cdef list final_tasks(Search search):
    cdef Outcome best = search.best
    if search.polished or search.workspace.published or not best.verdict.holds:
        return []
    if best.ending == Ending.CONVERGED or best.ending == Ending.DIVERGED:
        return []
    if best.iterations >= search.workspace.allowance == search.workspace.settings.iterations:
        return []  # the user's own limit ended it
    search.polished = True
    return [Task(Kind.POLISH, search.seed, search.planned, 0, best.inputs)]


cdef object known_points(Search search):
    cdef Outcome solution
    cdef int i, width = search.workspace.frame.primal_count
    if not search.solutions:
        return None
    cdef cnp.ndarray points = new_doubles(NULL, <Py_ssize_t> width * len(search.solutions))
    for i, solution in enumerate(search.solutions):
        copy(width, doubles_of(solution.inputs), doubles_of(points) + <size_t> i * width)
    return points.reshape(len(search.solutions), width)
