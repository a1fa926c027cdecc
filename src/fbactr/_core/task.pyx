"""One start of the search, and what came of it. Both can be sent to another process."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs

from fbactr._core.certificate cimport Verdict
from fbactr._core.memory cimport doubles_of
from fbactr._core.region cimport Ending

import numpy as np

cdef double WORST_GAP = 1e7  # so that an unbounded follower is reported, and not a stray violation


@cython.final
cdef class Task:
    """``point`` has NaN where it is free.

    ``known`` has the variables of the solutions already certified, and ``record`` their best objective.
    """

    def __cinit__(
        self, Kind kind, unsigned long long seed, int index, double smoothing=0, point=None, known=None,
        double record=INFINITY, int flipped=-1,
    ):
        self.kind, self.seed, self.index, self.smoothing = kind, seed, index, smoothing
        self.point, self.known, self.record, self.flipped = point, known, record, flipped
        if point is not None:
            self.start = doubles_of(point)
        if known is not None:
            self.known_points, self.known_count = doubles_of(known), len(known)

    def __reduce__(self):
        return Task, (
            self.kind, self.seed, self.index, self.smoothing, self.point, self.known, self.record,
            self.flipped,
        )


@cython.final
cdef class Outcome:
    """The best point of a task. ``inputs`` is None if the task only met a known solution again."""

    def __init__(
        self, verdict, ending, stationarity, iterations, evaluations, inputs, follower_objectives, history,
        work=0,
    ):
        self.verdict, self.ending, self.stationarity, self.work = verdict, ending, stationarity, work
        self.iterations, self.evaluations, self.history = iterations, evaluations, history
        self.inputs, self.follower_objectives = inputs, follower_objectives

    def __reduce__(self):
        return Outcome, (
            self.verdict, self.ending, self.stationarity, self.iterations, self.evaluations, self.inputs,
            self.follower_objectives, self.history, self.work,
        )


def unevaluated(inputs, int follower_count):
    """The outcome of a solve that never returned."""
    cdef Verdict verdict = Verdict(False, NAN, NAN, 0, 0, 0, NAN, 0, 0, False, False, True, False)
    return Outcome(verdict, Ending.UNDEFINED, NAN, 0, 0, inputs, np.full(follower_count, NAN), np.empty(0))


cdef bint outranks(
    const Verdict* a, int a_ending, const Verdict* b, int b_ending, double scale
) noexcept nogil:
    """Whether a is clearly better than b; ``scale`` is the size of the leader's objective.

    An unconverged point needs a wider margin, since it may owe its lead to the tolerances.
    """
    if a.holds != b.holds:
        return a.holds
    if not a.holds:
        return max(a.excess, min(a.gap_excess, WORST_GAP)) < max(b.excess, min(b.gap_excess, WORST_GAP))
    cdef double size = min(scale, max(1, fabs(b.objective))), margin = 1e-9
    if a_ending != Ending.CONVERGED:  # a compass search must see the smallest gains
        margin = 1e-14
    if (a_ending == Ending.CONVERGED) != (b_ending == Ending.CONVERGED):
        margin = -1e-4 if a_ending == Ending.CONVERGED else 1e-4
    return a.objective < b.objective - margin * size
