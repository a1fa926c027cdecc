"""The best point of one task. Candidates come in the workspace's inputs, and each is certified."""

cimport cython
from libc.math cimport INFINITY, NAN

from fbactr._core.base cimport Arena, copy
from fbactr._core.follower cimport Rigour, Verdict
from fbactr._core.nlp cimport Termination


@cython.final
cdef class Incumbent:
    cdef Arena arena
    cdef Workspace workspace
    cdef unsigned long long seed
    cdef double record  # the best certified objective before this task
    cdef bint hasty  # check briefly, since the point will be certified again
    cdef Verdict latest  # on the last candidate
    # The best candidate.
    cdef bint found
    cdef double* point
    cdef double* follower_objectives
    cdef Verdict verdict
    cdef int termination
    cdef double stationarity

    def __init__(self, Workspace workspace):
        self.arena, self.workspace = Arena(), workspace
        self.point = self.arena.doubles(workspace.scaling.size)
        self.follower_objectives = self.arena.doubles(workspace.followers.count)

    cdef void reset(self, unsigned long long seed, double record) noexcept nogil:
        self.seed, self.record, self.found, self.hasty = seed, record, False, False

    cdef int examine(self) except -1 nogil:
        """Check the followers. A search favours whatever a check lets by, so a record gets the hardest."""
        self.seed += 2
        cdef Rigour rigour = Rigour.USUAL if self.latest.objective > self.record else Rigour.THOROUGH
        if self.hasty:
            rigour = Rigour.BRIEF
        return self.workspace.certifier.examine(self.seed, rigour, &self.latest)

    cdef int certify(self, int termination, double stationarity) except -1 nogil:
        """Set ``latest``, and keep the candidate if it is the best yet; true if so."""
        self.workspace.certifier.measure(&self.latest)
        self.examine()
        return keep(self, termination, stationarity)

    cdef int offer(self, int termination, double stationarity) except -1 nogil:
        """Like ``certify``, but sparing the followers' check where even passing it would not help."""
        self.workspace.certifier.measure(&self.latest)
        if self.latest.objective == -INFINITY and is_certified(self):  # the leader's objective has a pole
            self.termination = Termination.DIVERGED
        self.latest.holds = self.latest.excess <= 1
        if not is_best(self, termination):
            return False
        self.examine()
        return keep(self, termination, stationarity)

    cdef int offer_replies(self) except -1 nogil:
        """Offer the followers' replies to the candidate's leader; true for a new certified best."""
        reply_locally(self.workspace)
        if self.offer(Termination.STALLED, NAN) and self.latest.holds:
            return True
        if not (self.latest.replied and self.latest.gap_excess > 1):
            return False
        copy(self.workspace.scaling.size, self.workspace.certifier.replies, self.workspace.inputs)
        return self.offer(Termination.STALLED, NAN) and self.latest.holds

    cdef int impose(self, const Verdict* verdict) except -1 nogil:
        """Make the candidate the best, with a verdict that it has already been given."""
        self.workspace.certifier.audit.evaluate()
        self.latest, self.found = verdict[0], False
        return keep(self, Termination.STALLED, NAN)

    cdef void recall(self) noexcept nogil:
        """Put the best point into the inputs."""
        copy(self.workspace.scaling.size, self.point, self.workspace.inputs)


cdef inline bint is_best(Incumbent best, int termination) noexcept nogil:
    return not best.found or outranks(
        &best.workspace.settings.ranking, margin_unit(best.workspace, best.verdict.objective),
        &best.latest, termination, &best.verdict, best.termination,
    )


cdef bint keep(Incumbent best, int termination, double stationarity) noexcept nogil:
    if termination == Termination.CONVERGED and is_at_infinity(best.workspace):  # where rounding hides every slope
        termination = Termination.DIVERGED
    if termination == Termination.DIVERGED and not has_run_off(best.workspace, best.latest.objective):
        termination = Termination.STALLED
    if not is_best(best, termination):
        return False
    copy(best.workspace.scaling.size, best.workspace.inputs, best.point)
    copy(best.workspace.followers.count, best.workspace.certifier.audit.rows + 1, best.follower_objectives)
    best.found, best.verdict, best.termination, best.stationarity = True, best.latest, termination, stationarity
    return True


cdef inline bint is_certified(Incumbent incumbent) noexcept nogil:
    return incumbent.found and incumbent.verdict.holds


cdef inline bint is_concluded(Incumbent incumbent) noexcept nogil:
    return is_certified(incumbent) and incumbent.termination in (Termination.CONVERGED, Termination.DIVERGED)
