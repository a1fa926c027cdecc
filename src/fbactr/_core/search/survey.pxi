"""A start from the best of a solution's surroundings, for a leader with few variables.

With many pairs its objective has many shallow basins, and there are too many branches to try. With a curved
row a follower may have no multiplier at the very edge of its feasibility, and the KKT conditions shun that
place. The followers' replies along each variable find both, for less than a few more starts.
"""

from libc.math cimport NAN, isnan

from fbactr._core.base cimport clip, copy
from fbactr._core.follower cimport Verdict
from fbactr._core.nlp cimport Ending
from fbactr._core.settings cimport SurveySettings


cdef int survey(Workspace workspace, const double* solution, double record, double* lowest) except -1 nogil:
    """Put the lowest poll into the inputs; false if none is clearly below the ``record``."""
    cdef const SurveySettings* rules = &workspace.settings.survey
    cdef double margin = workspace.settings.ranking.convergence_bonus * margin_unit(workspace, record)
    cdef double goal = record - margin, reached, failed, moved, step
    cdef int axis, direction, poll
    for direction in range(2 * workspace.formulation.leader_count):
        copy(workspace.frame.size, solution, workspace.inputs)
        axis, failed = direction // 2, NAN
        reached, step = solution[axis], rules.first_step * workspace.frame.scale[axis] * (direction % 2 * 2 - 1)
        for poll in range(rules.polls + rules.bisections):
            moved = clip(solution[axis] + step, workspace.frame.box_lower[axis], workspace.frame.box_upper[axis])
            moved, step = moved if isnan(failed) else (reached + failed) / 2, step * rules.growth
            if moved == reached or (isnan(failed) and poll >= rules.polls) or workspace.followers.work() > rules.budget:
                break
            copy(workspace.frame.size, workspace.inputs, workspace.spare)
            workspace.inputs[axis] = moved
            if reply_warmly(workspace):
                reached, goal = moved, keep_if_lower(workspace, goal, lowest)
            else:
                failed = moved
                copy(workspace.frame.size, workspace.spare, workspace.inputs)
    if goal < record - margin:
        copy(workspace.frame.size, lowest, workspace.inputs)
    return goal < record - margin


cdef double keep_if_lower(Workspace workspace, double goal, double* lowest) except? -1 nogil:
    """Return the new goal."""
    cdef Verdict verdict
    workspace.certifier.audit.measure(&verdict)
    if not (verdict.excess <= 1 and verdict.objective < goal):
        return goal
    copy(workspace.frame.size, workspace.inputs, lowest)
    return verdict.objective


cdef int reply_warmly(Workspace workspace) except -1 nogil:
    cdef int k
    for k in range(workspace.followers.count):
        if workspace.followers.descend(k, True) != Ending.CONVERGED:
            return False
    return True
