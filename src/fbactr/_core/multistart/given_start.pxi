"""Sees to it that no result is worse than a start which the user gave, if that start is certified."""

cimport cython
from libc.math cimport INFINITY, isnan

from fbactr._core.base cimport Arena, copy
from fbactr._core.follower cimport INVALID_DUALS, Rigour, Follower, Verdict, complete_prices
from fbactr._core.nlp cimport Termination


@cython.final
cdef class GivenStart:
    """Checking the followers is costly, so it waits until the start turns out to matter."""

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

    cdef int note(self, const double* given, unsigned long long seed) except -1 nogil:
        """Before the solve, with the completed start in the inputs. False unless it may be certified."""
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
            if not self.is_refuted():
                judge_point(self.workspace, self.given, self.seed, &self.verdict)
            copy(self.workspace.scaling.size, self.workspace.inputs, self.point)
            self.examined = True
        return self.verdict.holds

    cdef int is_refuted(self) except -1 nogil:
        """Most starts are, by one descent of a follower."""
        self.workspace.certifier.measure(&self.verdict)
        self.workspace.certifier.examine(self.seed, Rigour.BRIEF, &self.verdict)
        return self.verdict.gap_excess > 1

    cdef void recall(self) noexcept nogil:
        copy(self.workspace.scaling.size, self.point, self.workspace.inputs)

    cdef int honour(self, Repair repair) except -1 nogil:
        """After the solve: if that ended higher, descend from the start's own branch, or else take the start.

        A solution at the same point will do, since the start can owe its lead only to the tolerances.
        """
        cdef double size = margin_unit(self.workspace, self.verdict.objective)
        cdef double ceiling = self.verdict.objective + self.workspace.settings.ranking.start_margin * size
        if not is_matched(self, repair.best, ceiling):
            if not self.examine():
                return 0
            if repair.may_go_on():
                self.recall()
                repair.assess(repair.descent.solve(0, -1), -1)
            if not (is_matched(self, repair.best, ceiling) or leads_by_error(self, repair.best)):
                self.recall()
                repair.best.impose(&self.verdict)
        repair.best.verdict.ceiling = max(ceiling, repair.best.verdict.objective)
        return 0


cdef bint is_matched(GivenStart start, Incumbent best, double ceiling) noexcept nogil:
    cdef double distance = start.workspace.settings.ranking.same_solution
    return is_certified(best) and (
        best.verdict.objective <= ceiling
        or (best.termination == Termination.CONVERGED and start.workspace.is_near(best.point, start.point, distance))
    )


cdef int leads_by_error(GivenStart start, Incumbent best) except -1 nogil:
    """Whether its lead on a solution nearby is gone once the followers reply exactly.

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
        supply_multipliers(workspace, <Follower> workspace.followers.at[k], k, given)
    workspace.certifier.measure(verdict)
    if verdict.excess > 1 and verdict.worst_row == INVALID_DUALS:  # the reply's may not suit those given
        complete_prices(workspace.certifier.conditions, workspace.scaling, given, workspace.solve_lp)
        workspace.certifier.measure(verdict)
    return workspace.certifier.examine(seed, Rigour.THOROUGH, verdict)


cdef int supply_multipliers(
    Workspace workspace, Follower follower, int k, const double* given
) except -1 nogil:
    cdef const int* indices = follower.multiplier_indices
    cdef int i, missing = 0
    for i in range(follower.row_count):
        missing += isnan(given[indices[i]])
    if not missing:
        return 0
    copy(workspace.scaling.size, workspace.inputs, workspace.spare)
    if workspace.followers.descend(k, True) == Termination.CONVERGED:
        for i in range(follower.row_count):
            if isnan(given[indices[i]]):
                workspace.spare[indices[i]] = workspace.inputs[indices[i]]
    copy(workspace.scaling.size, workspace.spare, workspace.inputs)
    return 0
