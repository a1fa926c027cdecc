"""A compass search on the leader's variables, with the followers replying at each poll.

It serves where the KKT system cannot: at a kink, or where a follower has no multipliers.
"""

from libc.math cimport NAN, fabs

from fbactr._core.base cimport clip, copy
from fbactr._core.nlp cimport Termination
from fbactr._core.settings cimport CompassSettings


cdef int compass_search(Incumbent best, Descent descent, double* spare) except -1 nogil:
    """Improve the certified point in the inputs.

    The polls are first checked hastily. If their end then fails its certificate, they are made again. Where
    the problem is smooth, only a local solve from their end can converge. Elsewhere it is enough that no
    poll, however near, is better.
    """
    copy(best.workspace.scaling.size, best.workspace.inputs, spare)
    best.hasty = True
    cdef bint converged = poll_around(best, descent)
    cdef int termination = best.termination
    best.hasty = best.found = False
    best.recall()
    best.certify(Termination.STALLED, NAN)
    if is_certified(best):
        best.termination = termination
    else:
        copy(best.workspace.scaling.size, spare, best.workspace.inputs)
        converged = poll_around(best, descent)
    if not is_certified(best) or best.termination == Termination.DIVERGED:
        return 0
    best.recall()
    converged = converged and not is_smooth(best)
    best.recall()
    descent.needs_rescaling = best.verdict.convex  # or some solve would have converged here
    termination = descent.solve(0, -1)
    if termination == Termination.CONVERGED or termination == Termination.DIVERGED:
        best.offer(termination, descent.stationarity)
    best.recall()
    if converged and best.termination != Termination.DIVERGED and not is_at_infinity(best.workspace):
        best.termination = Termination.CONVERGED
    return 0


cdef int is_smooth(Incumbent best) except -1 nogil:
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


cdef int poll_around(Incumbent best, Descent descent) except -1 nogil:
    """Search from the inputs. False if they are not certified, or the budget or the time runs out."""
    cdef const CompassSettings* rules = &best.workspace.settings.compass
    cdef double* inputs = best.workspace.inputs
    cdef double step = rules.first_step, moved
    cdef int directions = 2 * best.workspace.formulation.leader_count, direction = 0, failures = 0, axis
    best.certify(Termination.STALLED, NAN)
    cdef bint smooth = is_certified(best) and is_smooth(best)  # then polls are worth less, so each is charged
    while is_certified(best) and directions and step > rules.least_step:
        if descent.work() > rules.budget or best.workspace.control.halted():
            return False
        best.recall()
        axis, descent.evaluations = direction // 2, descent.evaluations + smooth
        moved = inputs[axis] + (step if direction % 2 else -step) * best.workspace.scaling.scale[axis]
        inputs[axis] = clip(moved, best.workspace.scaling.lower[axis], best.workspace.scaling.upper[axis])
        best.workspace.definitions.apply(inputs)
        if inputs[axis] != best.point[axis] and best.offer_replies():
            failures, step = 0, min(rules.grow * step, rules.largest_step)
            continue
        direction, failures = (direction + 1) % directions, failures + 1
        if failures == directions:
            failures, step = 0, step / rules.shrink
    return is_certified(best)
