"""Bounds the rounding error of a tape's outputs, by running error analysis (Wilkinson, 1963)."""

cimport cython
from libc.math cimport fabs, floor

from fbactr._core.base cimport Arena
from fbactr._core.graph cimport Op, Partials, partials_of
from fbactr._core.tape cimport Evaluator, Instruction, InstructionList

cdef double MAX_EXACT = 2.0**53  # up to here, integers add and multiply exactly
# An error that is amplified beyond this, beside the value, shows a pole, where a derivative says nothing.
cdef double MAX_AMPLIFICATION = 1e10


@cython.final
cdef class RoundedTerms:
    """For each output, the size of all that is rounded in computing it. The inputs count as exact."""

    def __init__(self, Evaluator evaluator not None):
        self.arena, self.evaluator = Arena(), evaluator
        self.sizes = self.arena.doubles(evaluator.tape.instructions.size)

    cdef void update(self) noexcept nogil:
        """Compute them at the point last differentiated."""
        cdef int slot
        for slot in range(self.evaluator.tape.variable_count, self.evaluator.tape.instructions.size):
            if self.evaluator.tape.instructions.code[slot].op == Op.LINEAR:
                self.sizes[slot] = rounded_in_sum(self, self.evaluator.tape.instructions, slot)
            elif self.evaluator.tape.instructions.code[slot].count:
                self.sizes[slot] = rounded_in_operation(self, self.evaluator.tape.instructions, slot)

    cdef double of(self, int output) noexcept nogil:
        return self.sizes[self.evaluator.tape.instructions.outputs[output]]


cdef inline double rounded_in_sum(RoundedTerms terms, InstructionList instructions, int slot) noexcept nogil:
    cdef const Instruction* code = &instructions.code[slot]
    cdef double weight, value, inherited = 0, own = fabs(code.number)
    cdef bint integral = own == floor(own)
    cdef int k
    for k in range(code.start, code.start + code.count):
        weight, value = instructions.weights.data[k], terms.evaluator.work[instructions.arguments.data[k]]
        inherited += fabs(weight) * terms.sizes[instructions.arguments.data[k]]
        own += fabs(weight * value)
        integral = integral and weight == floor(weight) and value == floor(value)
    return inherited if integral and own < MAX_EXACT else inherited + own


cdef inline double rounded_in_operation(
    RoundedTerms terms, InstructionList instructions, int slot
) noexcept nogil:
    cdef const Instruction* code = &instructions.code[slot]
    cdef const int* arguments = instructions.arguments.data + code.start
    cdef const double* work = terms.evaluator.work
    cdef double inherited = 0, own = fabs(work[slot])
    cdef int k, a = arguments[0], b = arguments[code.count - 1]
    cdef Partials d
    if code.op == Op.EXTERNAL:
        for k in range(code.count if slot >= instructions.first_varying else 0):
            inherited += passed_on(work[code.partials + k], terms.sizes[arguments[k]])
    elif code.op >= Op.MULTIPLY and (terms.sizes[a] or terms.sizes[b]):
        partials_of(code.op, work[a], work[b], work[slot], terms.sizes[b] > 0, &d)
        inherited = passed_on(d.a, terms.sizes[a]) + passed_on(d.b, terms.sizes[b])
    if not inherited <= MAX_AMPLIFICATION * own:
        inherited = MAX_AMPLIFICATION * own
    if code.op in (Op.MAXIMUM, Op.ABS, Op.SIGN) or code.op in (Op.MULTIPLY, Op.SQUARE) and (
        own < MAX_EXACT and work[a] == floor(work[a]) and work[b] == floor(work[b])
    ):
        return inherited
    return inherited + own


cdef inline double passed_on(double derivative, double size) noexcept nogil:
    return fabs(derivative) * size if size else 0
