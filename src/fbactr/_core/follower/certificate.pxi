"""Decides whether a point is bilevel feasible, from the model as the user wrote it.

Each tolerance is relative to the size of its function, so units do not matter. Each also has an
absolute ceiling, so that a poor estimate of that size cannot excuse a plain error, and a floor at
the rounding error of the function.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memset

from fbactr._core.base cimport Arena, Control, copy, size_of
from fbactr._core.settings cimport CertificateSettings


@cython.final
cdef class Certifier:
    """If the model is ``priced``, the leader uses multipliers, and so they too must be valid."""

    def __init__(
        self, Audit audit not None, KktCheck conditions not None, Followers followers not None, bint priced
    ):
        self.arena, self.audit, self.conditions, self.followers = Arena(), audit, conditions, followers
        self.input_count, self.priced = size_of(audit.program.input_array), priced
        self.given, self.replies = self.arena.doubles(self.input_count), self.arena.doubles(self.input_count)
        self.improved = self.arena.ints(followers.count)

    cdef void configure(self, Control control, double tolerance) noexcept:
        self.audit.tolerance = tolerance
        self.followers.configure(control, tolerance)

    cdef int measure(self, Verdict* verdict) except -1 nogil:
        """The objectives and the constraints at the inputs. The followers are not yet checked."""
        cdef double error
        memset(verdict, 0, sizeof(Verdict))
        verdict.proved = verdict.replied = True
        verdict.ceiling = INFINITY
        self.audit.measure(verdict)
        if self.priced and verdict.excess <= 1:
            error = self.conditions.error() / self.audit.tolerance
            if error > 1:
                verdict.excess, verdict.worst_row = error, INVALID_DUALS
        return 0

    cdef int examine(self, unsigned long long seed, Effort effort, Verdict* verdict) except -1 nogil:
        """After ``measure``: look for each follower's best reply. The inputs are left as they were."""
        cdef double* inputs = self.audit.program.inputs
        cdef Request request = Request(0, Effort.BRIEF if verdict.excess > 1 else effort, seed)
        cdef double value, allowed, gap
        cdef Reply reply
        cdef int k
        copy(self.input_count, inputs, self.replies)
        if verdict.excess <= 1 and (self.followers.count == 0 or meets_conditions(self, verdict)):
            verdict.holds = True
            return 0
        copy(self.input_count, inputs, self.given)
        for k in range(self.followers.count):
            value, allowed = self.audit.rows[1 + k], allowed_gap(self, k)
            request.good_enough = value - allowed
            self.followers.find_reply(k, &request, &reply)
            copy(self.input_count, self.given, inputs)
            gap = INFINITY if reply.unbounded else max(0, value - reply.value)
            if reply.value < INFINITY:
                (<Follower> self.followers.at[k]).write_reply(self.replies)
            self.improved[k] = gap > allowed
            verdict.gap = max(verdict.gap, gap)
            if gap / allowed > verdict.gap_excess:
                verdict.gap_excess, verdict.worst_follower = gap / allowed, k
            verdict.proved &= is_proved(&reply)
            verdict.unbounded |= reply.unbounded
            verdict.halted |= reply.halted
            verdict.replied &= reply.value < INFINITY and not reply.unbounded
        verdict.holds = verdict.excess <= 1 and verdict.gap_excess <= 1 and not verdict.halted
        return 0


cdef double allowed_gap(Certifier certifier, int k) noexcept nogil:
    cdef const CertificateSettings* rules = &certifier.audit.settings.certificate
    cdef void* follower = certifier.followers.at[k]
    cdef double size = max(1, (<Follower> follower).count / rules.gap_variables)
    cdef double value = certifier.audit.rows[1 + k], magnitude = fabs(value) if isfinite(value) else 0
    size /= (<Follower> follower).program.weights[0]
    return certifier.audit.tolerance * min(rules.gap * size, rules.gap_ceiling * max(1, magnitude)) + (
        rules.rounding * (magnitude + min(size, rules.largest_size))
    )


cdef int meets_conditions(Certifier certifier, Verdict* verdict) except -1 nogil:
    """Convex followers whose KKT conditions hold need no solve: their gap is at most Σ|λg|."""
    cdef double gap, allowed = INFINITY, share = certifier.audit.settings.certificate.proof_share
    cdef int k
    for k in range(certifier.followers.count):
        if not (<Follower> certifier.followers.at[k]).prover.holds(certifier.audit.program.inputs):
            return False
        allowed = min(allowed, allowed_gap(certifier, k))
    if not certifier.conditions.residual() <= share * certifier.audit.tolerance:
        return False
    gap = certifier.conditions.duality_gap()
    if gap <= share * allowed:
        verdict.gap, verdict.gap_excess = gap, gap / allowed
    return gap <= share * allowed
