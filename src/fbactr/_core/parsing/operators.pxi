"""States AMPL's operators (Gay, "Writing .nl Files", 2005) in the graph's operations, and folds constants.

The forms are those that the same functions have in a model, whose convexity the analysis can recognise.
"""

from libc.math cimport fmod, log, log10, pow

from fbactr._core.base cimport IntList
from fbactr._core.graph cimport Op, value_of
# Uses forest: Forest, UnsupportedFeature

cdef enum Opcode:
    ADD = 0
    SUBTRACT = 1
    MULTIPLY = 2
    DIVIDE = 3
    POWER = 5
    EXCESS = 6
    MINIMUM = 11
    MAXIMUM = 12
    ABS = 15
    NEGATE = 16
    LOG10 = 42
    ARCTAN2 = 48
    SUM = 54
    PIECEWISE_LINEAR = 64
    POWER_OF_CONSTANT_EXPONENT = 76
    SQUARE = 77
    POWER_OF_CONSTANT_BASE = 78
    SIGNED_POWER = 80

cdef int COUNTED = 0  # stands for the number of operands, if the file gives it

cdef dict FUNCTIONS = {
    37: Op.TANH, 38: Op.TAN, 39: Op.SQRT, 40: Op.SINH, 41: Op.SIN, 43: Op.LOG, 44: Op.EXP, 45: Op.COSH,
    46: Op.COS, 47: Op.ARCTANH, 49: Op.ARCTAN, 50: Op.ARCSINH, 51: Op.ARCSIN, 52: Op.ARCCOSH, 53: Op.ARCCOS,
    79: Op.EXPIT,
}
cdef dict DISCONTINUOUS = {
    4: "a remainder",
    13: "floor",
    14: "ceil",
    35: "if-then-else",
    **dict.fromkeys((20, 21, 22, 23, 24, 28, 29, 30, 34), "a logical test"),
    **dict.fromkeys((55, 56, 57, 58), "a rounding"),
}


cdef int operand_count(long long code) except -1:
    """How many operands an operator has, or ``COUNTED``. One that is not supported is refused."""
    if code in (ADD, SUBTRACT, MULTIPLY, DIVIDE, EXCESS, ARCTAN2):
        return 2
    if code in (POWER, POWER_OF_CONSTANT_EXPONENT, POWER_OF_CONSTANT_BASE, SIGNED_POWER):
        return 2
    if code in (MINIMUM, MAXIMUM, SUM, PIECEWISE_LINEAR):
        return COUNTED
    if code in (ABS, NEGATE, LOG10, SQUARE) or code in FUNCTIONS:
        return 1
    name = f"o{code} ({DISCONTINUOUS[code]})" if code in DISCONTINUOUS else f"o{code}"
    raise UnsupportedFeature(f"the operation {name} is not supported; a model must be continuous")


cdef int applied(Forest forest, int code, const int* operands, int count) except -1:
    """The node of an operator that ``operand_count`` accepts."""
    if code == SUM:
        return total(forest, operands, count)
    cdef int k, a = operands[0], b = operands[count - 1]
    if code == ADD or code == SUBTRACT:
        return signed_sum(forest, a, b, 1 if code == ADD else -1)
    if code == MULTIPLY:
        return product(forest, a, b)
    if code == DIVIDE:
        return quotient(forest, a, b)
    if code in (POWER, POWER_OF_CONSTANT_EXPONENT, POWER_OF_CONSTANT_BASE):
        return raised(forest, a, b)
    if code == SQUARE:
        return raised(forest, a, forest.constant(2))
    if code == SIGNED_POWER:
        return signed_power(forest, a, b)
    if code == NEGATE:
        return negated(forest, a)
    if code == ABS:
        return a if forest.ops.data[a] == Op.ABS else operation(forest, Op.ABS, a, a)
    if code == EXCESS:
        return positive_part(forest, signed_sum(forest, a, b, -1))
    if code == MINIMUM or code == MAXIMUM:
        for k in range(1, count):
            b = operands[k]
            a = smaller(forest, a, b) if code == MINIMUM else operation(forest, Op.MAXIMUM, a, b)
        return a
    if code == PIECEWISE_LINEAR:
        return piecewise_linear(forest, operands, count - 1, b)
    if code == LOG10 and forest.is_constant(a):
        return forest.constant(log10(forest.number(a)))
    if code == LOG10:
        return scaled(forest, 1 / log(10), operation(forest, Op.LOG, a, a), 0)
    return operation(forest, Op.ARCTAN2 if code == ARCTAN2 else <int> FUNCTIONS[code], a, b)


cdef int operation(Forest forest, int op, int a, int b) except -1:
    """A binary operation of the graph, or a unary one with ``b`` equal to ``a``."""
    if forest.is_constant(a) and forest.is_constant(b):
        return forest.constant(value_of(op, forest.number(a), forest.number(b)))
    forest.push_argument(a, 1)
    if b != a:
        forest.push_argument(b, 1)
    return forest.finish(op, 0)


cdef int scaled(Forest forest, double weight, int a, double offset) except -1:
    if forest.is_constant(a):
        return forest.constant(weight * forest.number(a) + offset)
    if weight == 1 and offset == 0:
        return a
    forest.push_argument(a, weight)
    return forest.finish(Op.LINEAR, offset)


cdef int negated(Forest forest, int a) except -1:
    return scaled(forest, -1, a, -0.0)  # which keeps the sign of a zero, as arctan2 needs


cdef int signed_sum(Forest forest, int a, int b, double sign) except -1:
    if forest.is_constant(a):
        return scaled(forest, sign, b, forest.number(a))
    if forest.is_constant(b):
        return scaled(forest, 1, a, sign * forest.number(b))
    forest.push_argument(a, 1)
    forest.push_argument(b, sign)
    return forest.finish(Op.LINEAR, 0)


cdef int total(Forest forest, const int* terms, int count) except -1:
    cdef int term, node = -1, varying = 0
    cdef double offset = 0
    for term in terms[:count]:
        if forest.is_constant(term):
            offset += forest.number(term)
        else:
            varying += 1
    if varying <= 2:
        node = forest.constant(offset)
        for term in terms[:count]:
            if not forest.is_constant(term):
                node = signed_sum(forest, node, term, 1)
        return node
    for term in terms[:count]:
        if not forest.is_constant(term):
            forest.push_argument(term, 1)
    return scaled(forest, 1, forest.finish(Op.LINEAR, 0), offset)


cdef int product(Forest forest, int a, int b) except -1:
    if forest.is_constant(a):
        return scaled(forest, forest.number(a), b, -0.0)
    if forest.is_constant(b):
        return scaled(forest, forest.number(b), a, -0.0)
    return raised(forest, a, forest.constant(2)) if a == b else operation(forest, Op.MULTIPLY, a, b)


cdef int quotient(Forest forest, int a, int b) except -1:
    if not forest.is_constant(b):
        return product(forest, a, operation(forest, Op.RECIPROCAL, b, b))
    if forest.is_constant(a):
        return forest.constant(forest.number(a) / forest.number(b))
    if forest.number(b) == 0:
        raise UnsupportedFeature("an expression is divided by zero")
    return scaled(forest, 1 / forest.number(b), a, 0)


cdef int raised(Forest forest, int base, int exponent) except -1:
    cdef double b = forest.number(base), e = forest.number(exponent)
    if forest.is_constant(exponent):
        if forest.is_constant(base):
            return forest.constant(pow(b, e))
        if forest.ops.data[base] == Op.ABS and fmod(e, 2) == 0:
            base = forest.first_argument(base)
        if e == 2:
            return operation(forest, Op.SQUARE, base, base)
    elif forest.is_constant(base) and b > 0:
        exponent = scaled(forest, log(b), exponent, 0)
        return operation(forest, Op.EXP, exponent, exponent)
    elif forest.is_constant(base) and b < 0:
        raise UnsupportedFeature("a negative number to a power that varies is not real")
    return operation(forest, Op.POWER, base, exponent)


cdef int positive_part(Forest forest, int a) except -1:
    return operation(forest, Op.MAXIMUM, a, forest.constant(0))


cdef int smaller(Forest forest, int a, int b) except -1:
    a = negated(forest, a)
    return negated(forest, operation(forest, Op.MAXIMUM, a, negated(forest, b)))


cdef int signed_power(Forest forest, int a, int b) except -1:
    """sign(a) |a|^b."""
    cdef int above, size
    if forest.is_constant(a):
        if forest.number(a) == 0:
            return a
    elif forest.is_constant(b) and forest.number(b) <= 0:
        raise UnsupportedFeature("a signed power needs a positive exponent to be continuous")
    elif not forest.is_constant(b) or forest.number(b) < 2:  # where |a|^(b - 1) is too steep
        above = raised(forest, positive_part(forest, a), b)
        return signed_sum(forest, above, raised(forest, positive_part(forest, negated(forest, a)), b), -1)
    size = applied(forest, ABS, &a, 1)
    return product(forest, a, raised(forest, size, scaled(forest, 1, b, -1)))


cdef int piecewise_linear(Forest forest, const int* points, int count, int a) except -1:
    """A term that is zero at zero. Its ``points`` are constants: slopes and breakpoints in turn."""
    cdef IntList terms = IntList()
    cdef int k, hinge
    cdef double knot, jump
    terms.push(scaled(forest, forest.number(points[0]), a, 0))
    for k in range(1, count, 2):
        knot, jump = forest.number(points[k]), forest.number(points[k + 1]) - forest.number(points[k - 1])
        hinge = positive_part(forest, scaled(forest, 1, a, -knot))
        terms.push(scaled(forest, jump, hinge, -jump * max(-knot, 0)))
    return total(forest, terms.data, terms.size)
