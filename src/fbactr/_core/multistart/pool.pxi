"""The solution pool: the best point of a solve and its other distinct solutions, from whichever engine."""

cimport cython
from libc.math cimport fabs

from fbactr._core.base cimport doubles_of, size_of
from fbactr._core.nlp cimport Termination
from fbactr._core.settings cimport Settings
# Uses best_point: margin_unit, outranks; task: Outcome; worker: Worker; workspace: Workspace


@cython.final
cdef class SolutionPool:
    """The best outcome of a solve, and its distinct certified stationary ``solutions``, best first.

    ``best`` is the incumbent, or the least bad outcome while none is certified. Two points are the same if
    they are close in the scales of the ``worker``. Without a worker they are the same if their integers are,
    which are the first ``integer_count`` of the ``parameter_count`` parameters that end each point.
    With neither, they are the same if their objectives are.
    """

    cdef Settings settings
    cdef Workspace workspace
    cdef int integer_count, parameter_count
    cdef int distinct  # objective values among the solutions so far
    cdef bint proved  # that ``best`` is optimal
    cdef readonly list solutions
    cdef readonly Outcome best

    def __cinit__(
        self, Settings settings not None, Worker worker, int integer_count=0, int parameter_count=0
    ):
        self.settings, self.solutions = settings, []
        self.workspace = None if worker is None else worker.workspace
        self.integer_count, self.parameter_count = integer_count, parameter_count

    def add(self, Outcome outcome not None, bint proved=False):
        """Rank a certified or failed outcome.

        One that is ``proved`` optimal or unbounded displaces any that seem better, since they owe their lead
        to the certificate's tolerances. It yields only to the promise that a result is as good as a given
        start.
        """
        cdef Outcome other, best = self.best
        cdef bint unbounded = outcome.termination == Termination.DIVERGED
        if proved and (best is None or unbounded or outcome.judged.objective <= best.judged.ceiling):
            self.best, self.proved = outcome, True
            self.solutions = [other for other in self.solutions if not ranks_above(self, other, outcome)]
        add_outcome(self, outcome, False)

    def revise(self, Outcome old not None, Outcome new not None):
        """Replace an outcome, if the pool has it, by one whose certificate has failed on a closer look."""
        cdef Outcome other
        self.solutions = [other for other in self.solutions if other is not old]
        if self.best is old:
            self.best, self.proved = self.solutions[0] if self.solutions else new, False

    def alternatives(self):
        """The solutions other than ``best``."""
        return [other for other in self.solutions if not is_same(self, other, self.best)]


cdef int add_outcome(SolutionPool pool, Outcome outcome, bint decisive) except -1:
    """Rank an outcome, or make it the best if it is ``decisive``. True if the best has moved elsewhere."""
    cdef Outcome best = pool.best
    cdef bint moved = best is None
    if best is None:
        pool.best = outcome
    elif decisive or ranks_above(pool, outcome, best):
        if pool.proved and not best.judged.objective > outcome.judged.ceiling:
            return False
        moved, pool.best = not is_same(pool, outcome, best), outcome
        outcome.judged.ceiling = min(outcome.judged.ceiling, best.judged.ceiling)
    if outcome.judged.holds and outcome.termination == Termination.CONVERGED:
        add_solution(pool, outcome)
    return moved


cdef int add_solution(SolutionPool pool, Outcome outcome) except -1:
    cdef double scale = 0 if pool.workspace is None else pool.workspace.objective_scale
    cdef double same_value = pool.settings.ranking.same_value * scale
    cdef bint fresh = True
    cdef int i, rank = 0
    cdef Outcome other
    for i, other in enumerate(pool.solutions):
        if is_same(pool, outcome, other):
            if not ranks_above(pool, outcome, other):
                return 0
            del pool.solutions[i]
            break
    for other in pool.solutions:
        rank += other.judged.objective <= outcome.judged.objective
        fresh &= fabs(other.judged.objective - outcome.judged.objective) > same_value
    pool.distinct += fresh
    pool.solutions.insert(rank, outcome)
    del pool.solutions[pool.settings.ranking.max_solutions:]
    return 0


cdef bint ranks_above(SolutionPool pool, Outcome a, Outcome b) noexcept:
    cdef double objective = b.judged.objective
    cdef double unit = fabs(objective) if pool.workspace is None else margin_unit(pool.workspace, objective)
    return outranks(&pool.settings.ranking, unit, &a.judged, a.termination, &b.judged, b.termination)


cdef bint is_same(SolutionPool pool, Outcome a, Outcome b) noexcept:
    cdef const double* first = doubles_of(a.inputs)
    cdef const double* second = doubles_of(b.inputs)
    cdef double value = b.judged.objective
    cdef int i
    if pool.workspace is not None:
        return pool.workspace.is_near(first, second, pool.settings.ranking.same_solution)
    if not pool.integer_count:
        return fabs(a.judged.objective - value) <= pool.settings.ranking.same_value * fabs(value)
    first += size_of(a.inputs) - pool.parameter_count
    second += size_of(b.inputs) - pool.parameter_count
    for i in range(pool.integer_count):
        if first[i] != second[i]:
            return False
    return True
