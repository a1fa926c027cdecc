"""Derivative-free searches over the leader's variables, with the followers replying at each poll.

The compass search is a variant of that in Kolda, Lewis and Torczon (2003). It serves where the KKT system
cannot: at a kink, or where a follower has no multipliers.

The coordinate scan finds a start for a leader with few variables. With many pairs its objective has many
shallow basins, and there are too many branches to try. With a nonlinear row a follower may have no multiplier
at the very edge of its feasibility, and the KKT conditions exclude that point. The followers' replies along
each variable find both, for less than a few more starts.
"""

from libc.math cimport NAN, fabs, isnan

from fbactr._core.base cimport clip, copy
from fbactr._core.follower cimport Verdict
from fbactr._core.nlp cimport Termination
from fbactr._core.settings cimport CompassSettings, ScanSettings
# Uses best_point: BestPoint, is_certified, is_concluded, margin_unit; gradient_sampling: sample_gradients;
#   local_solver: LocalSolver; task: Task; workspace: Workspace


cdef int coordinate_scan(Workspace workspace, Task task, double* lowest) except -1 nogil:
    """Put the lowest poll into the inputs; false if none is clearly below the task's start."""
    cdef double unit = margin_unit(workspace, task.primal_bound)
    cdef double needed = task.primal_bound - workspace.settings.ranking.convergence_bonus * unit
    cdef double step, cutoff = needed
    cdef int axis, sign
    for axis in range(workspace.formulation.leader_count):
        for sign in range(-1, 2, 2):
            copy(workspace.scaling.size, task.start, workspace.inputs)
            step = sign * workspace.settings.scan.first_step * workspace.scaling.scale[axis]
            cutoff = poll_along(workspace, axis, step, cutoff, lowest)
    if cutoff < needed:
        copy(workspace.scaling.size, lowest, workspace.inputs)
    return cutoff < needed


cdef double poll_along(
    Workspace workspace, int axis, double step, double cutoff, double* lowest
) except? -1 nogil:
    """Poll ever further from the inputs, bisecting once a follower has no reply. Return the new cutoff."""
    cdef const ScanSettings* rules = &workspace.settings.scan
    cdef double origin = workspace.inputs[axis], reached = origin, failed = NAN, moved
    cdef Verdict verdict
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
        if not reply_warmly(workspace):
            failed = moved
            copy(workspace.scaling.size, workspace.spare, workspace.inputs)
            continue
        reached = moved
        workspace.certifier.audit.measure(&verdict)
        if verdict.excess <= 1 and verdict.objective < cutoff:
            cutoff = verdict.objective
            copy(workspace.scaling.size, workspace.inputs, lowest)
    return cutoff


cdef int reply_warmly(Workspace workspace) except -1 nogil:
    cdef int k
    for k in range(workspace.followers.count):
        if workspace.followers.descend(k, True) != Termination.CONVERGED:
            return False
    return True


cdef int compass_search(BestPoint best, LocalSolver local, double* spare, bint tied) except -1 nogil:
    """Improve the certified point in the inputs. If it is ``tied``, only nearby polls are of interest.

    The polls are first checked at low effort. If their end then fails its certificate, they are made again.
    Where the problem is smooth, only a local solve from their end can converge. Elsewhere gradient sampling
    goes on from there.
    """
    copy(best.workspace.scaling.size, best.workspace.inputs, spare)
    best.low_effort = True
    cdef double step = best.workspace.settings.compass.first_step
    if tied:
        step = best.workspace.settings.sampling.test_radius
    cdef bint converged = poll_around(best, local, step)
    cdef int termination = best.termination
    best.low_effort = best.found = False
    best.recall()
    best.certify(Termination.STALLED, NAN)
    if is_certified(best):
        best.termination = termination
    else:
        copy(best.workspace.scaling.size, spare, best.workspace.inputs)
        converged = poll_around(best, local, step)
    if not is_certified(best) or best.termination == Termination.DIVERGED:
        return 0
    best.recall()
    cdef bint smooth = is_smooth(best)
    best.recall()
    local.needs_rescaling = best.verdict.convex  # or some solve would have converged here
    termination = local.solve(0, -1)
    if termination == Termination.CONVERGED or termination == Termination.DIVERGED:
        best.offer(termination, local.stationarity)
    if not (smooth or is_concluded(best) or best.workspace.control.halted()):
        sample_gradients(best, local, converged)
    return 0


cdef int is_smooth(BestPoint best) except -1 nogil:
    """Whether the KKT conditions describe the problem near the best point, which is in the inputs.

    They do not at a kink, nor where a follower may jump or has no multipliers.
    """
    cdef const CompassSettings* rules = &best.workspace.settings.compass
    if not best.verdict.convex:
        return False
    cdef int i, first = best.workspace.scaling.primal_count
    for i in range(first, best.workspace.scaling.size):
        if fabs(best.point[i]) > rules.regular_multiplier * best.workspace.scaling.scale[i]:
            return False
    return best.workspace.certifier.conditions.error() <= rules.regular_error and not (
        best.workspace.certifier.conditions.program.evaluator.may_be_nonsmooth(rules.kink)
    )


cdef int poll_around(BestPoint best, LocalSolver local, double step) except -1 nogil:
    """Search from the inputs. False if they are not certified, or the budget or the time runs out."""
    cdef const CompassSettings* rules = &best.workspace.settings.compass
    cdef double* inputs = best.workspace.inputs
    cdef double moved
    cdef int directions = 2 * best.workspace.formulation.leader_count, direction = 0, failures = 0, axis
    best.certify(Termination.STALLED, NAN)
    cdef bint smooth = is_certified(best) and is_smooth(best)  # then polls are worth less, so each is charged
    while is_certified(best) and directions and step > rules.min_step:
        if local.work() > rules.budget or best.workspace.control.halted():
            return False
        best.recall()
        axis, local.evaluations = direction // 2, local.evaluations + smooth
        moved = inputs[axis] + (step if direction % 2 else -step) * best.workspace.scaling.scale[axis]
        inputs[axis] = clip(moved, best.workspace.scaling.lower[axis], best.workspace.scaling.upper[axis])
        best.workspace.definitions.apply(inputs)
        if inputs[axis] != best.point[axis] and best.offer_replies():
            failures, step = 0, min(rules.grow * step, rules.max_step)
            continue
        direction, failures = (direction + 1) % directions, failures + 1
        if failures == directions:
            failures, step = 0, step / rules.shrink
    return is_certified(best)
