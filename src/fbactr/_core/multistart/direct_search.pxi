"""The compass search over the leader's variables, with the followers replying at each poll.

It is a variant of that in Kolda, Lewis and Torczon (2003). It serves where the KKT system cannot: at a kink,
or where a follower has no multipliers.
"""

from libc.math cimport NAN, fabs

from fbactr._core.base cimport clip, copy
from fbactr._core.nlp cimport Termination
from fbactr._core.settings cimport CompassSettings
# Uses best_point: BestPoint, is_certified, is_concluded; gradient_sampling: sample_gradients; local_solver:
#   LocalSolver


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
