"""Decides whether a point is bilevel feasible, from the model as the user wrote it.

Each tolerance is relative to the size of its function, so units do not matter. Each also has an
absolute ceiling, so that a poor estimate of that size cannot excuse a plain error, and a floor at
the rounding error of the function.
"""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memset

from fbactr._core.base cimport Arena, Control, clip, copy, size_of


@cython.final
cdef class Certifier:
    """If the model is ``dual_used``, the leader uses multipliers, and so they too must be valid."""

    def __init__(
        self, Audit audit not None, KktCheck conditions not None, Followers followers not None, bint dual_used
    ):
        self.arena, self.audit, self.conditions, self.followers = Arena(), audit, conditions, followers
        self.input_count, self.dual_used = size_of(audit.program.input_array), dual_used
        self.given, self.replies = self.arena.doubles(self.input_count), self.arena.doubles(self.input_count)
        self.improved = self.arena.ints(followers.count)

    cdef void configure(self, Control control, double tolerance) noexcept:
        self.audit.tolerance = self.conditions.tolerance = tolerance
        self.followers.configure(control, tolerance)

    cdef int measure(self, Verdict* verdict) except -1 nogil:
        """The objectives and the constraints at the inputs. The followers are not yet checked."""
        cdef double error
        memset(verdict, 0, sizeof(Verdict))
        verdict.convex = verdict.replied = True
        verdict.ceiling = INFINITY
        self.audit.measure(verdict)
        if self.dual_used and verdict.excess <= 1:
            error = self.conditions.error() / self.audit.tolerance
            if error > 1:
                verdict.excess, verdict.worst_row = error, INVALID_DUALS
        return 0

    cdef int examine(self, unsigned long long seed, Rigour rigour, Verdict* verdict) except -1 nogil:
        """After ``measure``: look for each follower's best reply. The inputs are left as they were."""
        cdef double* inputs = self.audit.program.inputs
        cdef bint feasible = verdict.excess <= 1
        cdef bint kinked = self.followers.definitions.count > 0 and self.followers.count > 0
        cdef Request request = Request(rigour if feasible else Rigour.BRIEF, feasible, seed)
        cdef int k
        verdict.holds = verdict.proved = feasible
        copy(self.input_count, inputs, self.replies)
        if kinked:
            settle_kinks(self, feasible)
        for k in range(self.followers.count):
            judge_follower(self, <Follower> self.followers.at[k], k, &request, verdict)
        if kinked:
            copy(self.input_count, self.given, inputs)
            self.followers.definitions.apply(self.replies)
        return 0


cdef int settle_kinks(Certifier certifier, bint feasible) except -1 nogil:
    """Save the inputs as ``given``, and put the followers' heights at their kinks' true values.

    The leader's variables keep theirs, but within their box: kinks were lifted for the signs that it allows.
    """
    cdef double* inputs = certifier.audit.program.inputs
    cdef const double* lower = certifier.followers.scaling.box_lower
    cdef const double* upper = certifier.followers.scaling.box_upper
    cdef int i
    copy(certifier.input_count, inputs, certifier.given)
    certifier.followers.definitions.apply(inputs)
    for i in range((<Follower> certifier.followers.at[0]).first):
        inputs[i] = clip(certifier.given[i], lower[i], upper[i]) if feasible else certifier.given[i]
    return certifier.audit.program.evaluator.differentiate(certifier.audit.jacobian.values)


cdef int judge_follower(
    Certifier certifier, Follower follower, int k, const Request* request, Verdict* verdict
) except -1 nogil:
    cdef Reply reply
    cdef bint lifted = follower.count > follower.structure.written_count  # which hides a kink's rounding
    follower.take_point(request.feasible, certifier.audit.terms(1 + k) if lifted else 0)
    certifier.followers.find_reply(k, request, &reply)
    follower.write(follower.given, follower.program.inputs)
    cdef bint proved = is_proved(follower, &reply)
    if not proved and reply.value < INFINITY:
        follower.write(follower.best, certifier.replies)
    certifier.improved[k] = judge_reply(verdict, k, follower.value, follower.allowed_gap, &reply)
    return 0


cdef bint judge_reply(
    Verdict* verdict, int k, double value, double allowed_gap, const Reply* reply
) noexcept nogil:
    """Add an oracle's answer for follower k, whose objective is ``value``. True if its reply is better."""
    cdef bint proved = reply.bound >= value - allowed_gap
    cdef double gap = 0
    if not proved:
        gap = INFINITY if reply.unbounded else max(0, value - reply.value)
        if not reply.value < INFINITY and verdict.gap_excess <= 1:
            verdict.worst_follower = k
        verdict.replied &= reply.value < INFINITY and not reply.unbounded
    verdict.gap = max(verdict.gap, gap)
    if gap / allowed_gap > max(verdict.gap_excess, 0 if verdict.replied else 1):
        verdict.gap_excess, verdict.worst_follower = gap / allowed_gap, k
    verdict.convex &= reply.convex
    verdict.unbounded |= reply.unbounded
    verdict.halted |= reply.halted
    verdict.holds = verdict.holds and verdict.gap_excess <= 1 and verdict.replied and not verdict.halted
    verdict.proved = verdict.proved and proved and verdict.holds
    return gap > allowed_gap
