"""A compass search on the leader's variables, with the followers replying at each poll.

It serves where the KKT system cannot: at a kink, or where a follower has no multipliers.
"""

from libc.math cimport NAN

from fbactr._core.base cimport clip, copy
from fbactr._core.nlp cimport Ending
from fbactr._core.settings cimport CompassSettings


cdef int compass_search(Incumbent best, Descent descent, double* spare) except -1 nogil:
    """Improve the certified point in the inputs. It has converged if no poll, however near, is better.

    The polls are first checked hastily. If their end then fails its certificate, they are made again.
    """
    copy(best.workspace.frame.size, best.workspace.inputs, spare)
    best.hasty = True
    cdef bint converged = poll_around(best, descent)
    cdef int ending = best.ending
    best.hasty = best.found = False
    best.recall()
    best.certify(Ending.STALLED, NAN)
    if is_certified(best):
        best.ending = ending
    else:
        copy(best.workspace.frame.size, spare, best.workspace.inputs)
        converged = poll_around(best, descent)
    if not converged or best.ending == Ending.DIVERGED:
        return 0
    best.recall()
    if descent.solve(0, -1) == Ending.CONVERGED:  # which is the more accurate where it works
        best.offer(Ending.CONVERGED, descent.stationarity)
    best.ending = Ending.CONVERGED
    return 0


cdef int poll_around(Incumbent best, Descent descent) except -1 nogil:
    """Search from the inputs. False if they are not certified, or the budget or the time runs out."""
    cdef const CompassSettings* rules = &best.workspace.settings.compass
    cdef double* inputs = best.workspace.inputs
    cdef double step = rules.first_step, moved
    cdef int directions = 2 * best.workspace.formulation.leader_count, direction = 0, failures = 0, axis
    best.certify(Ending.STALLED, NAN)
    while is_certified(best) and directions and step > rules.least_step:
        if descent.work() > rules.budget or best.workspace.control.halted():
            return False
        best.recall()
        axis = direction // 2
        moved = inputs[axis] + (step if direction % 2 else -step) * best.workspace.frame.scale[axis]
        inputs[axis] = clip(moved, best.workspace.frame.lower[axis], best.workspace.frame.upper[axis])
        if inputs[axis] != best.point[axis] and best.offer_replies():
            failures, step = 0, min(rules.grow * step, rules.largest_step)
            continue
        direction, failures = (direction + 1) % directions, failures + 1
        if failures == directions:
            failures, step = 0, step / rules.shrink
    return is_certified(best)
