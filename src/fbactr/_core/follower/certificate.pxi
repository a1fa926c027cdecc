"""Decides whether a point is bilevel feasible, from the model as the user wrote it.

Each tolerance is relative to the size of its function, so units do not matter. Each also has an
absolute limit, so that a poor estimate of that size cannot excuse a plain error, and a floor at
the rounding error of the function.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memset

from fbactr._core.base cimport (
    Arena, Control, all_finite, clear, clip, copy, row_dot_magnitude, size_of, uniform,
)
from fbactr._core.mpcc cimport Mpcc, operand_row, pair_row
from fbactr._core.nlp cimport Role, ScaledNlp
from fbactr._core.settings cimport CertificateSettings, Settings
# Uses follower: Effort, Follower, Reply, Request, is_proved; kkt: KktCheck; oracles: Followers; rounding:
#   RoundedTerms


cdef enum Rounding:
    NO_ROUNDING
    OWN_TERMS  # a row may be off by the rounding of its terms at the point
    NEARBY_TERMS  # or of those nearby, if they are smaller


@cython.final
cdef class Audit:
    """Evaluates the model as written: the leader's objective, each follower's, and then the constraints."""

    def __init__(self, Mpcc program not None, inputs, Settings settings not None):
        self.arena, self.program = Arena(), ScaledNlp(program, inputs)
        self.pairs, self.settings = program.pairs, settings
        self.rows, self.moved = self.arena.doubles(program.row_count), self.arena.doubles(program.size)
        self.nearby_terms = self.arena.doubles(program.row_count)
        self.jacobian, self.rounded = program.tape.jacobian, RoundedTerms(self.program.evaluator)
        self.jacobian.values = self.arena.doubles(self.jacobian.starts[program.row_count])

    cdef int evaluate(self) except -1 nogil:
        self.program.load()
        return self.program.evaluator.evaluate(self.program.inputs, self.rows)

    cdef int is_defined(self) except -1 nogil:
        self.evaluate()
        return all_finite(self.program.row_count, self.rows)

    cdef int measure(self, Verdict* verdict) except -1 nogil:
        """Set the verdict's objective, and its worst violation."""
        self.evaluate()
        verdict.objective = self.rows[0]
        find_worst(self, verdict, NO_ROUNDING)
        if 1 < verdict.excess < INFINITY:
            self.program.evaluator.differentiate(self.jacobian.values)
            self.rounded.update()
            find_worst(self, verdict, OWN_TERMS)
            if verdict.excess <= 1:
                find_nearby_terms(self)
                find_worst(self, verdict, NEARBY_TERMS)
        return 0

    cdef double terms(self, int row) noexcept nogil:
        """The size of a row's terms, once the ``jacobian`` is known."""
        return row_dot_magnitude(&self.jacobian, row, self.program.inputs)


cdef void move_nearby(Audit audit, double shift) noexcept nogil:
    """Set ``moved``. A guarded variable with no room stays where it is."""
    cdef const double* inputs = audit.program.inputs
    cdef int i, k
    for i in range(audit.program.size):
        audit.moved[i] = inputs[i] * (1 + shift * (1 + uniform(0, 0, i)))
    for k in range(audit.program.guarded_count):
        i = audit.program.guarded[k]
        if not audit.program.limits[2 * k] <= audit.moved[i] <= audit.program.limits[2 * k + 1]:
            audit.moved[i] = inputs[i]


cdef int find_nearby_terms(Audit audit) except -1 nogil:
    """Find each row's larger terms to either side of the point. Beside a pole they are far below its own."""
    cdef double terms
    cdef int i, row, sign
    clear(audit.program.row_count, audit.nearby_terms)
    for sign in range(-1, 2, 2):
        move_nearby(audit, sign * audit.settings.certificate.nearby)
        audit.program.evaluator.evaluate(audit.moved, audit.rows)
        audit.program.evaluator.differentiate(audit.jacobian.values)
        for i in range(audit.program.size):
            if audit.moved[i] == audit.program.inputs[i]:  # it may still be beside a pole
                audit.moved[i] = 0
        for row in range(audit.program.row_count):
            terms = row_dot_magnitude(&audit.jacobian, row, audit.moved)
            audit.nearby_terms[row] = max(audit.nearby_terms[row], terms)
    audit.evaluate()
    return audit.program.evaluator.differentiate(audit.jacobian.values)


cdef void find_worst(Audit audit, Verdict* verdict, Rounding rounding) noexcept nogil:
    cdef const double* rows = audit.rows
    cdef double amount, excess
    cdef int row, role, a, b, pair = 0
    verdict.violation = verdict.excess = 0
    for row in range(audit.program.row_count):
        role = audit.program.program.roles[row]
        if not isfinite(rows[row]):
            verdict.violation = verdict.excess = INFINITY
            verdict.worst_row = row
            return
        if row == pair_row(&audit.pairs, pair):  # one operand must be zero
            a, b = operand_row(&audit.pairs, pair, 0), operand_row(&audit.pairs, pair, 1)
            pair += 1
            amount = min(fabs(rows[a]), fabs(rows[b]))
            excess = min(
                fabs(rows[a]) / allowed_violation(audit, a, rounding),
                fabs(rows[b]) / allowed_violation(audit, b, rounding),
            )
        elif role == Role.OFF:
            continue
        else:
            amount = fabs(rows[row]) if role == Role.EQUALITY else rows[row]
            excess = amount / allowed_violation(audit, row, rounding)
        verdict.violation = max(verdict.violation, amount)
        if excess > verdict.excess:
            verdict.excess, verdict.worst_row, verdict.worst_amount = excess, row, amount


cdef double allowed_violation(Audit audit, int row, Rounding rounding) noexcept nogil:
    cdef const CertificateSettings* rules = &audit.settings.certificate
    cdef double size = min(1 / audit.program.weights[row], rules.max_violation)
    if rounding == NO_ROUNDING:
        return audit.tolerance * size
    cdef double terms = audit.terms(row)
    if rounding == NEARBY_TERMS:
        terms = min(terms, audit.nearby_terms[row])
    return audit.tolerance * size + rules.rounding * (terms + audit.rounded.of(row))


@cython.final
cdef class Certifier:
    """Checks feasibility and each follower's gap. If the leader uses multipliers, they too must be valid."""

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
        """Evaluate the objectives and the constraints at the inputs. The followers are not yet checked."""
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

    cdef int examine(self, unsigned long long seed, Effort effort, Verdict* verdict) except -1 nogil:
        """Look for each follower's best reply, after ``measure``. The inputs are left as they were."""
        cdef double* inputs = self.audit.program.inputs
        cdef bint feasible = verdict.excess <= 1
        cdef bint kinked = self.followers.definitions.count > 0 and self.followers.count > 0
        cdef Request request = Request(effort if feasible else Effort.LOW, feasible, seed)
        cdef int k
        verdict.holds = verdict.proved = feasible
        copy(self.input_count, inputs, self.replies)
        if kinked:
            evaluate_kinks(self, feasible)
        for k in range(self.followers.count):
            judge_follower(self, <Follower> self.followers.at[k], k, &request, verdict)
        if kinked:
            copy(self.input_count, self.given, inputs)
            self.followers.definitions.apply(self.replies)
        return 0


cdef int evaluate_kinks(Certifier certifier, bint feasible) except -1 nogil:
    """Save the inputs as ``given``, and put the followers' epigraph variables at their kinks' values.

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
    follower.load_point(request.feasible, certifier.audit.terms(1 + k) if lifted else 0)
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
    verdict.gap, verdict.bound_gap = max(verdict.gap, gap), max(verdict.bound_gap, value - reply.bound)
    if gap / allowed_gap > max(verdict.gap_excess, 0 if verdict.replied else 1):
        verdict.gap_excess, verdict.worst_follower = gap / allowed_gap, k
    verdict.convex &= reply.convex
    verdict.unbounded |= reply.unbounded
    verdict.halted |= reply.halted
    verdict.holds = verdict.holds and verdict.gap_excess <= 1 and verdict.replied and not verdict.halted
    verdict.proved = verdict.proved and proved and verdict.holds
    return gap > allowed_gap
