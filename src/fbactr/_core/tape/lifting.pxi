"""Chooses the sums that are better held as variables of their own.

A sum of k variables puts k entries in every Jacobian row that it reaches, and k²/2 in the Hessian if
it feeds a nonlinear operation; lifted, it costs k entries once. But sums over the same variables, such
as the residuals of a dense regression, fill the same entries, and lifting them would save nothing.
The exact patterns may be too large to form, so all counts here are estimates made in linear time.
"""

from libc.limits cimport INT_MAX

from fbactr._core.base cimport Arena, IntList
from fbactr._core.graph cimport Op

cdef enum:
    FEWEST_VARIABLES = 200  # below this, dense algebra is as quick
    NARROWEST_SUM = 12
    LEAST_SAVING = 4  # entries saved for each one added


cdef struct Spread:
    # A set of indices: they lie in low <= index <= high, and with repeats there are ``count``.
    int low, high
    double count


cdef struct Usage:
    Spread columns  # the variables that it depends on
    Spread rows  # the outputs that depend on it
    Spread neighbours  # the variables of all the candidates that it is a term of
    bint squared  # its gradient meets itself in the Hessian
    double crossed  # the number of variables that it is multiplied by
    double width  # its number of variables, after the sums beneath it are lifted
    double filled  # the widest block of entries that overlapping sums beneath it fill in any case


cdef inline void extend(Spread* kronecker_point, int low, int high, double count) noexcept:
    kronecker_point.low, kronecker_point.high = min(kronecker_point.low, low), max(kronecker_point.high, high)
    kronecker_point.count += count


cdef inline double distinct(const Spread* kronecker_point) noexcept:
    return min(kronecker_point.count, kronecker_point.high - <double> kronecker_point.low + 1) if kronecker_point.count else 0


cdef inline void merge(Spread* kronecker_point, const Spread* other) noexcept:
    extend(kronecker_point, other.low, other.high, distinct(other))


cdef inline double partners(const Usage* usage, double width) noexcept:
    """The entries of the Jacobian and Hessian that each variable of a sum owes to it."""
    return distinct(&usage.rows) - 1 + usage.crossed + (width / 2 if usage.squared else 0)


cdef inline bint is_candidate(int op, const Usage* usage, double width) noexcept:
    return op == Op.LINEAR and width >= NARROWEST_SUM and partners(usage, width) >= LEAST_SAVING


cdef void trace_variables(InstructionList instructions, Usage* usages) noexcept:
    cdef int k, slot
    for slot in range(instructions.size):
        usages[slot].columns = usages[slot].rows = usages[slot].neighbours = Spread(INT_MAX, -1, 0)
        if slot < instructions.variable_count:
            extend(&usages[slot].columns, slot, slot, 1)
            usages[slot].width = 1
        for k in range(sloped_count(&instructions.code[slot])):
            merge(&usages[slot].columns, &usages[operands(instructions, slot)[k]].columns)


cdef void trace_readers(InstructionList instructions, Usage* usages) noexcept:
    cdef int k, slot, op
    cdef Usage* usage
    cdef Usage* term
    cdef bint candidate
    for k in range(instructions.output_count):
        extend(&usages[instructions.outputs[k]].rows, k, k, 1)
    for slot in range(instructions.size - 1, instructions.first_varying - 1, -1):
        usage, op = &usages[slot], instructions.code[slot].op
        candidate = is_candidate(op, usage, distinct(&usage.columns))
        for k in range(sloped_count(&instructions.code[slot])):
            term = &usages[operands(instructions, slot)[k]]
            merge(&term.rows, &usage.rows)
            term.squared |= usage.squared or (bends(op) and op != Op.MULTIPLY)
            term.crossed = max(term.crossed, usage.crossed)
            if op == Op.MULTIPLY:
                term.crossed += distinct(&usages[operands(instructions, slot)[1 - k]].columns)
            if candidate:
                merge(&term.neighbours, &usage.columns)


cdef bint reads_wide_sum(InstructionList instructions) except -1:
    """A quick test, which most large sparse models fail."""
    cdef Arena arena = Arena()
    cdef char* widths = <char*> arena.take(instructions.size, 1)  # at most NARROWEST_SUM
    cdef int k, slot, term
    for slot in range(instructions.size):
        widths[slot] = slot < instructions.variable_count
        for k in range(sloped_count(&instructions.code[slot])):
            term = operands(instructions, slot)[k]
            if widths[term] == NARROWEST_SUM and instructions.code[term].op == Op.LINEAR:
                return True
            widths[slot] = min(widths[slot] + widths[term], <int> NARROWEST_SUM)
    return False


cdef IntList sums_worth_lifting(InstructionList instructions):
    """Their slots, rising."""
    cdef IntList sums = IntList()
    if instructions.variable_count <= FEWEST_VARIABLES or not reads_wide_sum(instructions):
        return sums
    cdef Arena arena = Arena()
    cdef Usage* usages = <Usage*> arena.take(instructions.size, sizeof(Usage))
    cdef Usage* usage
    cdef Usage* term
    cdef int k, slot
    cdef double total, unshared, block
    trace_variables(instructions, usages)
    trace_readers(instructions, usages)
    for slot in range(instructions.first_varying, instructions.size):
        usage, total, unshared, block = &usages[slot], 0, 0, 0
        for k in range(sloped_count(&instructions.code[slot])):
            term = &usages[operands(instructions, slot)[k]]
            total += term.width
            usage.filled = max(usage.filled, term.filled)
            if term.neighbours.count:
                unshared += term.width * distinct(&term.neighbours) / term.neighbours.count
                block = max(block, distinct(&term.neighbours))
        usage.width = min(total, distinct(&usage.columns))
        if not is_candidate(instructions.code[slot].op, usage, usage.width) or usage.width <= 2 * usage.filled:
            continue
        if partners(usage, usage.width) * unshared >= LEAST_SAVING * total:
            sums.push(slot)
            usage.width, usage.filled = 1, 0
        elif 2 * unshared < total:
            usage.filled = block
    return sums
