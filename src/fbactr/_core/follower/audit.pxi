"""The objectives and constraints of the model as the user wrote it, at the inputs."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from fbactr._core.base cimport Arena, all_finite, clear, row_dot_magnitude, uniform
from fbactr._core.nlp cimport Role, ScaledNlp
from fbactr._core.mpcc cimport Mpcc, operand_row, pair_row
from fbactr._core.settings cimport CertificateSettings, Settings

cdef enum Rounding:
    NO_ROUNDING
    OWN_TERMS  # a row may be off by the rounding of its terms at the point
    STEADY_TERMS  # or of those nearby, if they are smaller


@cython.final
cdef class Audit:
    """The program's rows are the leader's objective, each follower's, and then all the constraints."""

    def __init__(self, Mpcc program not None, inputs, Settings settings not None):
        self.arena, self.program = Arena(), ScaledNlp(program, inputs)
        self.pairs, self.settings = program.pairs, settings
        self.rows, self.moved = self.arena.doubles(program.row_count), self.arena.doubles(program.size)
        self.nearby_terms = self.arena.doubles(program.row_count)
        self.jacobian = program.tape.jacobian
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
            find_worst(self, verdict, OWN_TERMS)
            if verdict.excess <= 1:
                find_nearby_terms(self)
                find_worst(self, verdict, STEADY_TERMS)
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
    """Each row's larger terms to either side of the point. Beside a pole they are far below its own."""
    cdef double terms
    cdef int i, row, side
    clear(audit.program.row_count, audit.nearby_terms)
    for side in range(-1, 2, 2):
        move_nearby(audit, side * audit.settings.certificate.nearby)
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
        if row == pair_row(&audit.pairs, pair):  # one side must be zero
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
    cdef double size = min(1 / audit.program.weights[row], rules.violation_ceiling)
    cdef double terms = 0 if rounding == NO_ROUNDING else audit.terms(row)
    if rounding == STEADY_TERMS:
        terms = min(terms, audit.nearby_terms[row])
    return audit.tolerance * size + rules.rounding * terms
