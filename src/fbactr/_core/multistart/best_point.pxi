"""The ranking of certified and failed points, and the best point of one task."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs

from fbactr._core.base cimport Arena, copy
from fbactr._core.follower cimport Effort, Verdict
from fbactr._core.nlp cimport Termination
from fbactr._core.settings cimport RankingSettings
# Uses workspace: Workspace, reply_locally


cdef bint outranks(
    const RankingSettings* rules, double unit,
    const Verdict* a, int a_termination, const Verdict* b, int b_termination,
) noexcept nogil:
    """Whether a is clearly better than b, by margins in multiples of ``unit``. It is the only ranking."""
    cdef bint converged = a_termination == Termination.CONVERGED
    if a.holds != b.holds:
        return a.holds
    if not a.holds:
        return failure_size(a, rules.max_gap_excess) < failure_size(b, rules.max_gap_excess)
    cdef double margin = rules.margin if converged else rules.stalled_margin
    if a.objective > b.ceiling or b.objective > a.ceiling:
        return a.objective < b.objective
    if converged != (b_termination == Termination.CONVERGED):
        margin = -rules.convergence_bonus if converged else rules.convergence_bonus
    return a.objective < b.objective - margin * unit


cdef inline double margin_unit(Workspace workspace, double objective) noexcept nogil:
    """The unit of the margins between two objectives near this one."""
    return min(workspace.objective_scale, max(1, fabs(objective)))


cdef inline double failure_size(const Verdict* verdict, double max_gap_excess) noexcept nogil:
    return max(verdict.excess, min(verdict.gap_excess, max_gap_excess))


cdef bint is_unbounded(Workspace workspace, double objective) noexcept nogil:
    """Whether a solve that diverged at the inputs did so in the objective, and not just in a multiplier."""
    cdef const RankingSettings* rules = &workspace.settings.ranking
    cdef double scaled = objective / workspace.objective_scale
    cdef int count = workspace.scaling.primal_count if scaled < -rules.diverging_value else 0
    if workspace.formulation.dual_used and scaled < -rules.dual_diverging_value:
        count = workspace.scaling.size
    return is_far_out(workspace, count, 0) or scaled < -rules.unbounded_value


cdef bint is_at_infinity(Workspace workspace) noexcept nogil:
    return is_far_out(workspace, workspace.scaling.primal_count, workspace.settings.rescaling.infinite)


cdef bint is_far_out(Workspace workspace, int count, double min_distance) noexcept nogil:
    """Whether one of the first inputs is many scales from its centre, and further than ``min_distance``."""
    cdef double distance, far = workspace.settings.ranking.diverging_distance
    cdef int i
    for i in range(count):
        distance = fabs(workspace.inputs[i] - workspace.scaling.centre[i])
        if distance > max(far * workspace.scaling.scale[i], min_distance):
            return True
    return False


@cython.final
cdef class BestPoint:
    """The best point of one task. Candidates come in the workspace's inputs, and each is certified."""

    cdef Arena arena
    cdef Workspace workspace
    cdef unsigned long long seed
    cdef double primal_bound  # the best certified objective before this task
    cdef bint low_effort  # for checks, since the point will be certified again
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

    cdef void reset(self, unsigned long long seed, double primal_bound) noexcept nogil:
        self.seed, self.primal_bound, self.found, self.low_effort = seed, primal_bound, False, False

    cdef int examine(self) except -1 nogil:
        """Check the followers. A search favours whatever a check lets by, so a new best gets the hardest."""
        self.seed += 2
        cdef Effort effort = Effort.MEDIUM if self.latest.objective > self.primal_bound else Effort.HIGH
        if self.low_effort:
            effort = Effort.LOW
        return self.workspace.certifier.examine(self.seed, effort, &self.latest)

    cdef int certify(self, int termination, double stationarity) except -1 nogil:
        """Set ``latest``, and keep the candidate if it is the best yet; true if so."""
        self.workspace.certifier.measure(&self.latest)
        self.examine()
        return keep(self, termination, stationarity)

    cdef int offer(self, int termination, double stationarity) except -1 nogil:
        """Certify the candidate, but skip the followers' check where even passing it would not help."""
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


cdef inline bint is_best(BestPoint best, int termination) noexcept nogil:
    return not best.found or outranks(
        &best.workspace.settings.ranking, margin_unit(best.workspace, best.verdict.objective),
        &best.latest, termination, &best.verdict, best.termination,
    )


cdef bint keep(BestPoint best, int termination, double stationarity) noexcept nogil:
    if termination == Termination.CONVERGED and is_at_infinity(best.workspace):
        termination = Termination.DIVERGED  # since rounding hides every derivative there
    if termination == Termination.DIVERGED and not is_unbounded(best.workspace, best.latest.objective):
        termination = Termination.STALLED
    if not is_best(best, termination):
        return False
    copy(best.workspace.scaling.size, best.workspace.inputs, best.point)
    copy(best.workspace.followers.count, best.workspace.certifier.audit.rows + 1, best.follower_objectives)
    best.found, best.verdict = True, best.latest
    best.termination, best.stationarity = termination, stationarity
    return True


cdef inline bint is_certified(BestPoint best) noexcept nogil:
    return best.found and best.verdict.holds


cdef inline bint is_concluded(BestPoint best) noexcept nogil:
    return is_certified(best) and best.termination in (Termination.CONVERGED, Termination.DIVERGED)
