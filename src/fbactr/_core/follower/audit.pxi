"""The objectives and constraints of the model as the user wrote it, at the inputs."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from fbactr._core.base cimport Arena, Sparse, all_finite
from fbactr._core.nlp cimport Role, ScaledProgram
from fbactr._core.pairs cimport PairedProgram, joint_row, side_row
from fbactr._core.settings cimport CertificateSettings, Settings


@cython.final
cdef class Audit:
    """The program's rows are the leader's objective, each follower's, and then all the constraints."""

    def __init__(self, PairedProgram program not None, inputs, Settings settings not None):
        self.arena, self.program = Arena(), ScaledProgram(program, inputs)
        self.pairs, self.settings = program.pairs, settings
        self.rows = self.arena.doubles(program.row_count)
        self.jacobian = self.arena.doubles(program.tape.jacobian.starts[program.row_count])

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
        find_worst(self, verdict, False)
        if 1 < verdict.excess < INFINITY:
            self.program.evaluator.differentiate(self.jacobian)
            find_worst(self, verdict, True)
        return 0

    cdef double terms(self, int row) noexcept nogil:
        """The size of a row's terms, once the ``jacobian`` is known."""
        cdef Sparse* pattern = &self.program.program.tape.jacobian
        cdef double total = 0
        cdef int k
        for k in range(pattern.starts[row], pattern.starts[row + 1]):
            total += fabs(self.jacobian[k] * self.program.inputs[pattern.indices[k]])
        return total if isfinite(total) else 0


cdef void find_worst(Audit audit, Verdict* verdict, bint with_rounding) noexcept nogil:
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
        if row == joint_row(&audit.pairs, pair):  # one side must be zero
            a, b = side_row(&audit.pairs, pair, 0), side_row(&audit.pairs, pair, 1)
            pair += 1
            amount = min(fabs(rows[a]), fabs(rows[b]))
            excess = min(
                fabs(rows[a]) / allowed_violation(audit, a, with_rounding),
                fabs(rows[b]) / allowed_violation(audit, b, with_rounding),
            )
        elif role == Role.OFF:
            continue
        else:
            amount = fabs(rows[row]) if role == Role.EQUALITY else rows[row]
            excess = amount / allowed_violation(audit, row, with_rounding)
        verdict.violation = max(verdict.violation, amount)
        if excess > verdict.excess:
            verdict.excess, verdict.worst_row, verdict.worst_amount = excess, row, amount


cdef double allowed_violation(Audit audit, int row, bint with_rounding) noexcept nogil:
    cdef const CertificateSettings* rules = &audit.settings.certificate
    cdef double rounding = rules.rounding * audit.terms(row) if with_rounding else 0
    return audit.tolerance * min(1 / audit.program.weights[row], rules.violation_ceiling) + rounding
