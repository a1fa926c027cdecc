"""Decides whether a point is bilevel feasible, from the model as the user wrote it.

Each tolerance is relative to the size of its function, so units do not matter. Each also has an
absolute ceiling, so that a poor estimate of that size cannot excuse a plain error, and a floor at
the rounding error of the function.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from fbactr._core.blas cimport largest
from fbactr._core.follower cimport Effort, Follower, Reply
from fbactr._core.matrix cimport Sparse
from fbactr._core.memory cimport Arena, copy
from fbactr._core.program cimport Role, ScaledProgram

# As multiples of ``tolerance``.
cdef double VIOLATION_CEILING = 50
cdef double GAP = 100
cdef double GAP_CEILING = 1000
cdef double ROUNDING = 1e-13


@cython.final
cdef class Certifier:
    """The rows of ``audit`` are the leader's objective, each follower's, and then all constraints.

    ``conditions`` is the KKT program. Its rows ``first_condition`` to ``last_condition`` and its
    first ``follower_pairs`` pairs tell whether the multipliers are valid, which matters if ``priced``.
    """

    def __init__(
        self, ScaledProgram audit, tuple followers, int input_count, ScaledProgram conditions,
        int first_condition, int last_condition, int follower_pairs, bint priced,
    ):
        cdef Arena arena = Arena()
        cdef int i
        self.arena, self.audit, self.followers, self.conditions = arena, audit, followers, conditions
        self.follower_count, self.input_count, self.priced = len(followers), input_count, priced
        self.first_condition, self.last_condition = first_condition, last_condition
        self.follower_pairs = follower_pairs
        self.follower_pointers = <void**> arena.take(len(followers), sizeof(void*))
        for i in range(self.follower_count):
            self.follower_pointers[i] = <void*> followers[i]
        self.rows, self.improved = arena.doubles(audit.row_count), arena.ints(len(followers))
        self.jacobian = arena.doubles(audit.program.tape.jacobian.starts[audit.row_count])
        self.unknowns = arena.doubles(conditions.size)
        self.condition_rows = arena.doubles(conditions.row_count)
        self.given, self.replies = arena.doubles(input_count), arena.doubles(input_count)

    cdef int measure(self, Verdict* verdict) except -1 nogil:
        """The objectives and the constraints at the inputs. The followers are not yet checked."""
        verdict[0] = Verdict(False, 0, 0, 0, 0, 0, 0, 0, 0, True, False, False, True)
        self.audit.load()
        self.audit.evaluator.evaluate(self.audit.inputs, self.rows)
        verdict.objective = self.rows[0]
        find_worst(self, verdict, False)
        if 1 < verdict.excess < INFINITY:
            self.audit.evaluator.differentiate(self.jacobian)
            find_worst(self, verdict, True)
        if self.priced and verdict.excess <= 1:
            error = self.conditions_error() / self.tolerance
            if error > 1:
                verdict.excess, verdict.worst_row = error, INVALID_DUALS
        return 0

    cdef int examine(self, unsigned long long seed, Effort effort, Verdict* verdict) except -1 nogil:
        """After ``measure``: look for each follower's best reply. The inputs are left as they were."""
        cdef double* inputs = self.audit.inputs
        cdef double value, allowed, gap
        cdef Reply reply
        cdef int k
        copy(self.input_count, inputs, self.replies)
        if verdict.excess <= 1 and (self.follower_count == 0 or is_proved(self, verdict)):
            verdict.holds = True
            return 0
        if verdict.excess > 1:
            effort = Effort.BRIEF
        copy(self.input_count, inputs, self.given)
        for k in range(self.follower_count):
            value = self.rows[1 + k]
            allowed = self.gap_tolerance(k, value)
            (<Follower> self.follower_pointers[k]).find_reply(value - allowed, effort, seed, &reply)
            copy(self.input_count, self.given, inputs)
            gap = INFINITY if reply.unbounded else max(0, value - reply.value)
            if reply.value < INFINITY:
                (<Follower> self.follower_pointers[k]).write_reply(self.replies)
            self.improved[k] = gap > allowed
            verdict.gap = max(verdict.gap, gap)
            if gap / allowed > verdict.gap_excess:
                verdict.gap_excess, verdict.worst_follower = gap / allowed, k
            verdict.proved &= reply.proved
            verdict.unbounded |= reply.unbounded
            verdict.halted |= reply.halted
            verdict.replied &= reply.value < INFINITY and not reply.unbounded
        verdict.holds = verdict.excess <= 1 and verdict.gap_excess <= 1 and not verdict.halted
        return 0

    cdef double conditions_error(self) except? -1 nogil:
        """The largest scaled error in the followers' KKT conditions, at the inputs and their multipliers."""
        cdef double* rows = self.condition_rows
        cdef double worst = conditions_residual(self)
        cdef int row, first_pair = self.conditions.program.first_pair
        for row in range(first_pair, first_pair + 3 * self.follower_pairs, 3):
            worst = max(worst, min(fabs(rows[row + 1]), fabs(rows[row + 2])))
        return worst

    cdef double gap_tolerance(self, int follower, double value) noexcept nogil:
        cdef void* own = self.follower_pointers[follower]
        cdef double size = max(1, (<Follower> own).count / 10.0) / (<Follower> own).program.weights[0]
        cdef double magnitude = fabs(value) if isfinite(value) else 0
        return self.tolerance * min(GAP * size, GAP_CEILING * max(1, magnitude)) + ROUNDING * (
            magnitude + min(size, 1e8)
        )


cdef void find_worst(Certifier certifier, Verdict* verdict, bint with_rounding) noexcept nogil:
    cdef double* rows = certifier.rows
    cdef int row, role, first_pair = certifier.audit.program.first_pair
    cdef double amount, excess
    verdict.violation = verdict.excess = 0
    for row in range(certifier.audit.row_count):
        role = certifier.audit.program.roles[row]
        if not isfinite(rows[row]):
            verdict.violation = verdict.excess = INFINITY
            verdict.worst_row = row
            return
        if role == Role.OFF and row < first_pair:
            continue
        if role == Role.OFF:  # a pair, one side of which must be zero
            amount = min(fabs(rows[row + 1]), fabs(rows[row + 2]))
            excess = min(
                fabs(rows[row + 1]) / allowance(certifier, row + 1, with_rounding),
                fabs(rows[row + 2]) / allowance(certifier, row + 2, with_rounding),
            )
        else:
            amount = fabs(rows[row]) if role == Role.EQUALITY else rows[row]
            excess = amount / allowance(certifier, row, with_rounding)
        verdict.violation = max(verdict.violation, amount)
        if excess > verdict.excess:
            verdict.excess, verdict.worst_row, verdict.worst_amount = excess, row, amount


cdef double allowance(Certifier certifier, int row, bint with_rounding) noexcept nogil:
    cdef Sparse* jacobian = &certifier.audit.program.tape.jacobian
    cdef double terms = 0
    cdef int k
    for k in range(jacobian.starts[row], jacobian.starts[row + 1] if with_rounding else 0):
        terms += fabs(certifier.jacobian[k] * certifier.audit.inputs[jacobian.indices[k]])
    return certifier.tolerance * min(1 / certifier.audit.weights[row], VIOLATION_CEILING) + (
        ROUNDING * terms if isfinite(terms) else 0
    )


cdef int is_proved(Certifier certifier, Verdict* verdict) except -1 nogil:
    """Convex followers whose KKT conditions hold need no solve: their gap is at most Σ|λg|."""
    cdef double* rows = certifier.condition_rows
    cdef double* weights = certifier.conditions.weights
    cdef double gap = 0, allowed = INFINITY
    cdef int k, row, first_pair = certifier.conditions.program.first_pair
    for k in range(certifier.follower_count):
        if not (<Follower> certifier.follower_pointers[k]).prover.holds(certifier.audit.inputs):
            return False
        allowed = min(allowed, certifier.gap_tolerance(k, certifier.rows[1 + k]))
    if not conditions_residual(certifier) <= 0.1 * certifier.tolerance:
        return False
    for row in range(first_pair, first_pair + 3 * certifier.follower_pairs, 3):
        gap += fabs(rows[row + 1] / weights[row + 1] * rows[row + 2] / weights[row + 2])
    if gap <= 0.1 * allowed:
        verdict.gap, verdict.gap_excess = gap, gap / allowed
    return gap <= 0.1 * allowed


cdef double conditions_residual(Certifier certifier) except? -1 nogil:
    """The largest scaled error in the followers' stationarity and in λ ≥ 0, beyond rounding."""
    cdef double* rows = certifier.condition_rows
    cdef int row, first_pair = certifier.conditions.program.first_pair
    certifier.conditions.read(certifier.unknowns)
    certifier.conditions.evaluate(certifier.unknowns, rows)
    cdef int count = certifier.last_condition - certifier.first_condition
    cdef double worst = largest(count, rows + certifier.first_condition)
    if not isfinite(worst):
        return INFINITY
    for row in range(first_pair, first_pair + 3 * certifier.follower_pairs, 3):
        worst = max(worst, rows[row + 2])
    return max(0, worst - 0.1 * ROUNDING * largest(certifier.conditions.size, certifier.unknowns))
