"""A start from the best of a solution's surroundings, for a leader with few variables.

With many pairs its objective has many shallow basins, and there are too many branches to try. With a curved
row a follower may have no multiplier at the very edge of its feasibility, and the KKT conditions shun that
place. The followers' replies along each variable find both, for less than a few more starts.
"""

from libc.math cimport NAN, isnan

from fbactr._core.base cimport clip, copy
from fbactr._core.follower cimport Verdict
from fbactr._core.nlp cimport Termination
from fbactr._core.settings cimport ScanSettings


cdef int survey(Workspace workspace, Task task, double* lowest) except -1 nogil:
    """Put the lowest poll into the inputs; false if none is clearly below the task's start."""
    cdef double margin = workspace.settings.ranking.convergence_bonus * margin_unit(workspace, task.record)
    cdef double step, goal = task.record - margin
    cdef int axis, side
    for axis in range(workspace.formulation.leader_count):
        for side in range(-1, 2, 2):
            copy(workspace.scaling.size, task.start, workspace.inputs)
            step = side * workspace.settings.scan.first_step * workspace.scaling.scale[axis]
            goal = poll_along(workspace, axis, step, goal, lowest)
    if goal < task.record - margin:
        copy(workspace.scaling.size, lowest, workspace.inputs)
    return goal < task.record - margin


cdef double poll_along(
    Workspace workspace, int axis, double step, double goal, double* lowest
) except? -1 nogil:
    """Ever further from the inputs, and by bisection once a follower has no reply. Return the new goal."""
    cdef const ScanSettings* rules = &workspace.settings.scan
    cdef double origin = workspace.inputs[axis], reached = origin, failed = NAN, moved
    cdef int poll
    for poll in range(rules.polls + rules.bisections):
        moved = clip(origin + step, workspace.scaling.box_lower[axis], workspace.scaling.box_upper[axis])
        moved, step = moved if isnan(failed) else (reached + failed) / 2, step * rules.growth
        if moved == reached or (isnan(failed) and poll >= rules.polls):
            break
        if workspace.followers.work() > rules.budget or workspace.control.halted():
            break
        copy(workspace.scaling.size, workspace.inputs, workspace.spare)
        workspace.inputs[axis] = moved
        if reply_warmly(workspace):
            reached, goal = moved, keep_if_lower(workspace, goal, lowest)
        else:
            failed = moved
            copy(workspace.scaling.size, workspace.spare, workspace.inputs)
    return goal


cdef double keep_if_lower(Workspace workspace, double goal, double* lowest) except? -1 nogil:
    cdef Verdict verdict
    workspace.certifier.audit.measure(&verdict)
    if not (verdict.excess <= 1 and verdict.objective < goal):
        return goal
    copy(workspace.scaling.size, workspace.inputs, lowest)
    return verdict.objective


cdef int reply_warmly(Workspace workspace) except -1 nogil:
    cdef int k
    for k in range(workspace.followers.count):
        if workspace.followers.descend(k, True) != Termination.CONVERGED:
            return False
    return True
