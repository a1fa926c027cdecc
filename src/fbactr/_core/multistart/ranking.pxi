"""Which of two certified or failed points is the better, and whether one has run off to infinity."""

from libc.math cimport fabs

from fbactr._core.follower cimport Verdict
from fbactr._core.nlp cimport Termination
from fbactr._core.settings cimport RankingSettings


cdef bint outranks(
    const RankingSettings* rules, double unit, const Verdict* a, int a_ending, const Verdict* b, int b_ending
) noexcept nogil:
    """Whether a is clearly better than b, with margins in multiples of ``unit``. There is no other ranking."""
    cdef bint converged = a_ending == Termination.CONVERGED
    if a.holds != b.holds:
        return a.holds
    if not a.holds:
        return badness(a, rules.worst_gap) < badness(b, rules.worst_gap)
    cdef double margin = rules.margin if converged else rules.stalled_margin
    if a.objective > b.ceiling or b.objective > a.ceiling:
        return a.objective < b.objective
    if converged != (b_ending == Termination.CONVERGED):
        margin = -rules.convergence_bonus if converged else rules.convergence_bonus
    return a.objective < b.objective - margin * unit


cdef inline double margin_unit(Workspace workspace, double objective) noexcept nogil:
    """What the margins between two objectives near this one are multiples of."""
    return min(workspace.objective_scale, max(1, fabs(objective)))


cdef inline double badness(const Verdict* verdict, double worst_gap) noexcept nogil:
    return max(verdict.excess, min(verdict.gap_excess, worst_gap))


cdef bint has_run_off(Workspace workspace, double objective) noexcept nogil:
    """Whether a solve that diverged at the inputs did so in the objective, and not just in a multiplier."""
    cdef const RankingSettings* rules = &workspace.settings.ranking
    cdef double scaled = objective / workspace.objective_scale
    cdef int count = workspace.scaling.primal_count if scaled < -rules.falling else 0
    if workspace.formulation.dual_used and scaled < -rules.dual_falling:
        count = workspace.scaling.size
    return is_far_out(workspace, count, 0) or scaled < -rules.bottomless


cdef bint is_at_infinity(Workspace workspace) noexcept nogil:
    return is_far_out(workspace, workspace.scaling.primal_count, workspace.settings.rescaling.infinite)


cdef bint is_far_out(Workspace workspace, int count, double least) noexcept nogil:
    """Whether one of the first inputs is many scales from its centre, and further than ``least``."""
    cdef double distance, far = workspace.settings.ranking.far
    cdef int i
    for i in range(count):
        distance = fabs(workspace.inputs[i] - workspace.scaling.centre[i])
        if distance > max(far * workspace.scaling.scale[i], least):
            return True
    return False
