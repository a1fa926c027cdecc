"""A start from the best of a solution's surroundings.

With many pairs the leader's objective has many shallow basins, and there are too many branches to try. But if
it has few variables, the followers' replies along each of them cost less than a few more starts.
"""

from libc.math cimport pow

from fbactr._core.base cimport clip, copy
from fbactr._core.follower cimport Verdict
from fbactr._core.nlp cimport Ending
from fbactr._core.settings cimport SurveySettings


cdef int survey(Workspace workspace, const double* solution, double record, double* lowest) except -1 nogil:
    """Put the lowest poll into the inputs; false if none is clearly below the ``record``."""
    cdef const SurveySettings* rules = &workspace.settings.survey
    cdef double* inputs = workspace.inputs
    cdef double moved, step, goal = record - workspace.settings.ranking.convergence_bonus * margin_unit(workspace, record)
    cdef int axis, direction, poll
    cdef bint found = False
    cdef Verdict verdict
    for direction in range(2 * workspace.formulation.leader_count):
        copy(workspace.frame.size, solution, inputs)
        axis = direction // 2
        for poll in range(rules.polls):
            step = rules.first_step * pow(rules.growth, poll) * workspace.frame.scale[axis]
            moved = solution[axis] + (step if direction % 2 else -step)
            moved = clip(moved, workspace.frame.box_lower[axis], workspace.frame.box_upper[axis])
            if moved == inputs[axis] or workspace.followers.work() > rules.budget:
                break
            inputs[axis] = moved
            if not reply_warmly(workspace):
                break
            workspace.certifier.audit.measure(&verdict)
            if verdict.excess <= 1 and verdict.objective < goal:
                copy(workspace.frame.size, inputs, lowest)
                found, goal = True, verdict.objective
    if found:
        copy(workspace.frame.size, lowest, inputs)
    return found


cdef int reply_warmly(Workspace workspace) except -1 nogil:
    cdef int k
    for k in range(workspace.followers.count):
        if workspace.followers.descend(k, True) != Ending.CONVERGED:
            return False
    return True
