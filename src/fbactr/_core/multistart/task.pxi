"""One start of a multistart, and what came of it. Both can be sent to another process."""

cimport cython
from libc.math cimport INFINITY, NAN
from libc.stdlib cimport free
from libc.string cimport memset

from fbactr._core.base cimport as_doubles, doubles_of, new_doubles
from fbactr._core.follower cimport Reply, Verdict, judge_reply, no_reply
from fbactr._core.nlp cimport Termination

NO_REPLY = no_reply()  # as a dict, for an oracle in Python to build its answer from


cpdef enum Kind:
    GIVEN  # the user's start, completed
    SAMPLED  # a seeded point
    REPLIED  # a seeded point of the leader's, and the followers' replies to it
    NEIGHBOUR  # a solution with one complementarity pair flipped
    SCAN  # the best point of a scan: on a grid if it has iterations, and else along the coordinates
    COMPASS  # a compass search from a certified point at which no local solve has converged, or at a tie
    CHECK  # no solve: only the certificate


@cython.final
@cython.no_gc
cdef class Outcome:
    """The best point of a task. ``inputs`` is None if the task only met a known solution again."""

    cdef Verdict judged
    cdef dict fields  # of ``judged``, once Python has asked for them
    cdef readonly int termination
    cdef readonly double stationarity, work
    cdef readonly long long iterations, evaluations
    cdef readonly bint barrier_finished  # a barrier solve ran to its end, and so worked on any violation
    cdef readonly bint tied  # a follower has another best reply, which may let the leader go on descending
    cdef readonly object inputs
    cdef object objectives, records  # ``follower_objectives`` and ``history``, once they are read
    cdef double* packed  # their numbers, from a worker
    cdef int follower_count, logged  # how many each has

    def __dealloc__(self):
        free(self.packed)

    def __init__(
        self, verdict, termination, stationarity, iterations, evaluations, inputs, follower_objectives,
        history, work=0, barrier_finished=False, tied=False,
    ):
        self.judged, self.termination, self.stationarity, self.work = verdict, termination, stationarity, work
        self.barrier_finished, self.tied = barrier_finished, tied
        self.iterations, self.evaluations, self.records = iterations, evaluations, history
        self.inputs, self.objectives = as_point(inputs), follower_objectives

    @property
    def solved(self):
        """Whether the point is certified and stationary."""
        return self.judged.holds != 0 and self.termination == Termination.CONVERGED

    @property
    def holds(self):
        return self.judged.holds != 0

    @property
    def objective(self):
        return self.judged.objective

    @property
    def is_pessimistic(self):
        return self.judged.pessimistic != 0

    @property
    def lacks_reply(self):
        """Whether the oracles had their time, and found no reply to compare some follower's with."""
        return not (self.judged.replied or self.judged.gap_excess > 1 or self.judged.halted)

    def findings(self):
        """The fields of a ``Certificate``, all but its message."""
        cdef bint known = self.judged.holds or not (self.judged.halted or self.lacks_reply)
        return {
            "holds": self.judged.holds != 0,
            "violation": self.judged.violation,
            "follower_gap": self.judged.gap if known else NAN,
            "follower": "convex" if self.judged.convex else "searched",
            "stationarity": self.stationarity,
            "proved": self.judged.proved != 0,
        }

    @property
    def follower_objectives(self):
        if self.objectives is None and self.packed != NULL:
            self.objectives = new_doubles(self.packed, self.follower_count)
        return self.objectives

    @property
    def history(self):
        if self.records is None and self.packed != NULL:
            self.records = new_doubles(self.packed + self.follower_count, self.logged)
        return self.records

    @property
    def verdict(self):
        if self.fields is None:
            self.fields = self.judged
        return self.fields

    def ended(self, int termination):
        """A copy with another termination, as for a point on a ray along which the objective has no limit."""
        cdef Outcome outcome = Outcome(*self.__reduce__()[1])
        outcome.termination = termination
        return outcome

    def amended(self, dict changes):
        """A copy with these fields of the verdict changed."""
        return Outcome(self.verdict | changes, *self.__reduce__()[1][1:])

    def with_reply(self, int follower, double value, double allowed_gap, Reply reply):
        """A copy with the answer of an oracle outside the core added to the verdict."""
        cdef Outcome outcome = Outcome(*self.__reduce__()[1])
        judge_reply(&outcome.judged, follower, value, allowed_gap, &reply)
        if not outcome.judged.holds:
            outcome.judged.ceiling = INFINITY
        return outcome

    def __reduce__(self):
        return Outcome, (
            self.verdict, self.termination, self.stationarity, self.iterations, self.evaluations, self.inputs,
            self.follower_objectives, self.history, self.work, self.barrier_finished, self.tied,
        )


def unevaluated(inputs, int follower_count):
    """The outcome of a solve that never returned."""
    cdef Verdict verdict
    memset(&verdict, 0, sizeof(Verdict))
    verdict.objective = verdict.violation = verdict.gap = NAN
    verdict.halted = True
    objectives = as_doubles([NAN] * follower_count)
    return Outcome(verdict, Termination.UNDEFINED, NAN, 0, 0, inputs, objectives, new_doubles(NULL, 0))


@cython.final
@cython.no_gc
cdef class Task:
    """A start to solve from, or a point to check. ``point`` has NaN where it is free.

    ``known`` has the variables of the solutions already certified, and ``primal_bound`` their best objective.
    A task that ``extends`` an outcome reports that one's history and counts. Only a scan on a grid has its
    own limit on ``iterations``.
    """

    cdef Kind kind
    cdef unsigned long long seed
    cdef int index, flipped, iterations
    cdef double smoothing, primal_bound
    cdef object point, known
    cdef Outcome extends
    cdef const double* start  # the data of ``point`` and ``known``, or NULL
    cdef const double* known_points
    cdef int known_count

    def __cinit__(
        self, Kind kind, unsigned long long seed, int index, double smoothing=0, point=None, known=None,
        double primal_bound=INFINITY, int flipped=-1, Outcome extends=None, int iterations=0,
    ):
        self.kind, self.seed, self.index, self.smoothing = kind, seed, index, smoothing
        self.point, self.known, self.primal_bound = as_point(point), as_point(known), primal_bound
        self.flipped, self.extends, self.iterations = flipped, extends, iterations
        if point is not None:
            self.start = doubles_of(self.point)
        if known is not None:
            self.known_points, self.known_count = doubles_of(self.known), len(known)

    def __reduce__(self):
        return Task, (
            <int> self.kind, self.seed, self.index, self.smoothing, self.point, self.known, self.primal_bound,
            self.flipped, self.extends, self.iterations,
        )


cdef inline object as_point(values):
    return None if values is None else as_doubles(values)
