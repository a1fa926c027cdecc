"""The values and shape of a node, from those of its arguments.

Curvature is in the follower's variables, within their bounds. RISING and FALLING refer to the
node's base, and mean nothing between nodes of different bases.
"""

from libc.math cimport INFINITY, M_PI, fmod

from fbactr._core.graph cimport Op, value_of
from fbactr._core.intervals cimport (
    CONCAVE, CONVEX, FALLING, LEVEL, RISING, STRAIGHT, Interval, anything, between, domain_of, exactly,
    image_of, is_point, is_zero, negated, plus, scaled, shape_on, stretch, times,
)

cdef enum:
    # Nonnegative, with a convex square root or a convex logarithm.
    ROOT_CONVEX = 16
    LOG_CONVEX = 32
    EVERY_SHAPE = 63


cdef enum:
    DEEPEST_LINE = 8


cdef struct Line:
    # slope·inner + offset
    int inner
    Interval slope, offset


cdef struct Fact:
    Interval values
    int shape


cdef inline Fact fact_of(Interval values, int shape) noexcept nogil:
    cdef Fact fact
    fact.values, fact.shape = values, shape
    return fact


cdef inline int chained(int outer, int inner) noexcept nogil:
    """The shape of outer(inner)."""
    cdef int kept = (inner if outer & RISING else 0) | (negated(inner) if outer & FALLING else 0)
    return kept & LEVEL | outer & STRAIGHT & (kept | inner & negated(inner))


cdef inline int strengthened(int op, Fact a, double exponent) noexcept nogil:
    """The shapes that make norms and log-sum-exp convex, although their last step is concave."""
    cdef int shape = 0
    if op == Op.EXP:
        return LOG_CONVEX | ROOT_CONVEX if a.shape & CONVEX else 0
    if op == Op.LOG or op == Op.LOG1P:
        return CONVEX if a.shape & LOG_CONVEX else 0
    if op == Op.SQUARE or op == Op.SQRT:
        exponent = 2 if op == Op.SQUARE else 0.5
    elif op != Op.POWER:
        return 0
    if exponent > 0 and a.shape & LOG_CONVEX:
        return CONVEX | LOG_CONVEX | ROOT_CONVEX
    if exponent >= 0.5 and a.shape & ROOT_CONVEX:
        shape = CONVEX
    if fmod(exponent, 2) == 0 < exponent and chained(shape_on(Op.ABS, a.values, 0), a.shape) & CONVEX:
        shape |= ROOT_CONVEX
    return shape


cdef inline Fact applied(int op, Fact a, double exponent) noexcept nogil:
    """A unary operation, or a power with a known exponent."""
    cdef Interval domain = domain_of(op, exponent)
    cdef Interval inside = between(max(a.values.low, domain.low), min(a.values.high, domain.high))
    if inside.low > inside.high:
        return fact_of(anything(), 0)
    cdef int outer = shape_on(op, inside, exponent), shape = chained(outer, a.shape)
    # The edge of the domain must leave a convex set.
    if a.values.low < domain.low and not a.shape & CONCAVE:
        shape &= LEVEL
    if a.values.high > domain.high and not a.shape & CONVEX:
        shape &= LEVEL
    return fact_of(image_of(op, inside, exponent, outer), shape | strengthened(op, a, exponent))


cdef inline Fact fixed_fact(Interval values) noexcept nogil:
    return fact_of(values, EVERY_SHAPE if values.low >= 0 else STRAIGHT | LEVEL)


cdef inline Fact multiple(Interval factor, Fact a) noexcept nogil:
    return fact_of(times(factor, a.values), scaled(a.shape, factor))


cdef inline Fact sum_fact(CurvedPart part, const Fact* facts, int node) noexcept nogil:
    cdef Fact term, total = fixed_fact(exactly(part.graph.nodes[node].number))
    cdef int k
    for k in range(part.graph.nodes[node].count):
        term = multiple(exactly(weight(part, node, k)), facts[argument(part, node, k)])
        total = fact_of(plus(total.values, term.values), total.shape & term.shape)
    return total


cdef inline bint descend(CurvedPart part, const Fact* facts, Line* line) noexcept nogil:
    """Step into a sum that has just one varying term."""
    cdef int k, other, node = line.inner, inner = -1
    cdef Interval slope = exactly(1), offset = exactly(part.graph.nodes[node].number)
    if not is_sum(part, node):
        return False
    if part.graph.nodes[node].op == Op.MULTIPLY:
        slope, inner = facts[argument(part, node, 0)].values, argument(part, node, 1)
    else:
        for k in range(part.graph.nodes[node].count):
            other = argument(part, node, k)
            if degree_of(part, other) == FIXED:
                offset = plus(offset, stretch(weight(part, node, k), facts[other].values))
            elif inner >= 0:
                return False
            else:
                slope, inner = exactly(weight(part, node, k)), other
    line.offset = plus(line.offset, times(line.slope, offset))
    line.inner, line.slope = inner, times(line.slope, slope)
    return True


cdef inline Line line_of(CurvedPart part, const Fact* facts, int node) noexcept nogil:
    cdef Line line
    cdef int _
    line.inner, line.slope, line.offset = node, exactly(1), exactly(0)
    for _ in range(DEEPEST_LINE):
        if not descend(part, facts, &line):
            break
    return line


cdef inline bint relate(CurvedPart part, const Fact* facts, int a, int b, Line* line) noexcept nogil:
    """Write the node a as a line in the node b, if both are affine and it is one."""
    if degree_of(part, a) != AFFINE or degree_of(part, b) != AFFINE:
        return False
    line.inner, line.slope, line.offset = b, exactly(1), exactly(0)
    if a == b:
        return True
    cdef Line left = line_of(part, facts, a), right = line_of(part, facts, b)
    line.slope = times(left.slope, applied(Op.RECIPROCAL, fixed_fact(right.slope), 0).values)
    line.offset = plus(left.offset, stretch(-1, times(line.slope, right.offset)))
    return left.inner == right.inner


cdef inline int known_product(CurvedPart part, const Fact* facts, int a, int b) noexcept nogil:
    """The curvature of a·b where b is a line in log(u) or 1/u: entropies and ratios."""
    cdef Line in_u, outer = line_of(part, facts, b)
    cdef int u, shape = 0, op = part.graph.nodes[outer.inner].op
    if op != Op.RECIPROCAL and op != Op.LOG and op != Op.LOG1P:
        return 0
    u = argument(part, outer.inner, 0)
    if relate(part, facts, a, u, &in_u):
        # (k·u + m)/u = k + m/u, and (k·u + m)·log(u) = k·u·log(u) + m·log(u).
        if op == Op.LOG1P:
            in_u.offset = plus(in_u.offset, stretch(-1, in_u.slope))
        shape = scaled(facts[outer.inner].shape, in_u.offset)
        if op != Op.RECIPROCAL:
            shape &= scaled(CONVEX, in_u.slope)
    elif op == Op.RECIPROCAL and is_zero(outer.offset) and facts[a].shape & ROOT_CONVEX:
        if facts[u].shape & CONCAVE and facts[u].values.low >= 0 < facts[u].values.high:
            shape = CONVEX
    return scaled(shape, outer.slope) & STRAIGHT


cdef inline Fact product_fact(CurvedPart part, const Fact* facts, int node) noexcept nogil:
    cdef int a = argument(part, node, 0), b = argument(part, node, 1)
    cdef int shape = 0, cross, left = facts[a].shape, right = facts[b].shape
    cdef int base = part.bases.data[node]
    if degree_of(part, a) == FIXED:
        return multiple(facts[a].values, facts[b])
    if base != node and degree_of(part, base) == AFFINE:
        # (ab)′ = a′b + ab′ and (ab)″ = a″b + ab″ + 2a′b′, term by term.
        cross = (CONVEX if left & right & LEVEL else 0) | (CONCAVE if left & negated(right) & LEVEL else 0)
        shape = scaled(left, facts[b].values) & scaled(right, facts[a].values) & (LEVEL | cross)
    if left & right & LOG_CONVEX:
        shape |= CONVEX | LOG_CONVEX | ROOT_CONVEX
    shape |= known_product(part, facts, a, b) | known_product(part, facts, b, a)
    return fact_of(times(facts[a].values, facts[b].values), shape)


cdef inline Fact power_fact(CurvedPart part, const Fact* facts, int a, int b) noexcept nogil:
    if degree_of(part, b) == FIXED and is_point(facts[b].values):
        return applied(Op.POWER, facts[a], facts[b].values.low)
    if degree_of(part, a) == FIXED and facts[a].values.low > 0:
        return applied(Op.EXP, multiple(applied(Op.LOG, facts[a], 0).values, facts[b]), 0)
    return fact_of(between(0, INFINITY) if facts[a].values.low >= 0 else anything(), 0)


cdef inline Fact maximum_fact(int op, Fact a, Fact b) noexcept nogil:
    """MAXIMUM and its smooth form LOGADDEXP: convex, and rising in both arguments."""
    cdef double low = max(a.values.low, b.values.low), high = value_of(op, a.values.high, b.values.high)
    return fact_of(between(low, high), a.shape & b.shape & (CONVEX | LEVEL))


cdef inline Fact composed(CurvedPart part, const Fact* facts, int node) noexcept nogil:
    """Any node but an input."""
    cdef int op = part.graph.nodes[node].op
    if op == Op.CONSTANT or op == Op.LINEAR:
        return sum_fact(part, facts, node)
    if op == Op.EXTERNAL or op == Op.FISCHER_BURMEISTER:
        return fact_of(anything(), 0)
    cdef int a = argument(part, node, 0), b = argument(part, node, 1) if op < Op.SQUARE else a
    if degree_of(part, node) == FIXED and is_point(facts[a].values) and is_point(facts[b].values):
        return fixed_fact(exactly(value_of(op, facts[a].values.low, facts[b].values.low)))
    if op == Op.MULTIPLY:
        return product_fact(part, facts, node)
    if op == Op.POWER:
        return power_fact(part, facts, a, b)
    if op == Op.MAXIMUM or op == Op.LOGADDEXP:
        return maximum_fact(op, facts[a], facts[b])
    if op == Op.ARCTAN2:
        return fact_of(between(-M_PI, M_PI), 0)
    return applied(op, facts[a], 0)
