"""Composition rules, which give the range and shape of a node from those of its arguments.

They extend those of disciplined convex programming (Grant, Boyd and Ye, 2006), with interval ranges after
Fourer, Maheshwari, Neumaier, Orban and Schichl (2010). Curvature is in the follower's variables, within
their bounds. Monotonicity is in the node's base, and means nothing between nodes of different bases.
"""

from libc.math cimport INFINITY, fmod

from fbactr._core.graph cimport AFFINE, CONCAVE, CONVEX, DECREASING, INCREASING, Op, value_of
from fbactr._core.intervals cimport (
    CONSTANT, PI, Interval, domain_of, entire, image_of, intersect, is_empty, is_point, is_zero,
    make_interval, negated, plus, range_of, scalar_times, scaled, shape_on, singleton, times,
)
# Uses structure: FIRST_DEGREE, FIXED, NonlinearPart, argument, degree_of, is_sum, weight

cdef int MAX_AFFINE_DEPTH = 8

cdef enum:
    # More shapes: nonnegative, with a convex square root or a convex logarithm.
    ROOT_CONVEX = 16
    LOG_CONVEX = 32
    ALL_SHAPES = 63


cdef struct AffineMap:
    # factor·inner + offset
    int inner
    Interval factor, offset


cdef struct NodeInfo:
    Interval values
    int shape


cdef inline int composed_shape(int outer, int inner) noexcept nogil:
    """The shape of outer(inner)."""
    cdef int kept = (inner if outer & INCREASING else 0) | (negated(inner) if outer & DECREASING else 0)
    return kept & CONSTANT | outer & AFFINE & (kept | inner & negated(inner))


cdef inline int root_or_log_shape(int op, NodeInfo a, double exponent) noexcept nogil:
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
    if fmod(exponent, 2) == 0 < exponent and composed_shape(shape_on(Op.ABS, a.values, 0), a.shape) & CONVEX:
        shape |= ROOT_CONVEX
    return shape


cdef inline NodeInfo unary_rule(int op, NodeInfo a, double exponent) noexcept nogil:
    """The rule for a unary operation, or for a power with a known exponent."""
    cdef Interval domain = domain_of(op, exponent)
    cdef Interval inside = intersect(a.values, domain)
    if is_empty(inside):
        return NodeInfo(entire(), 0)
    cdef int outer = shape_on(op, inside, exponent), shape = composed_shape(outer, a.shape)
    # The edge of the domain must leave a convex set.
    if a.values.low < domain.low and not a.shape & CONCAVE:
        shape &= CONSTANT
    if a.values.high > domain.high and not a.shape & CONVEX:
        shape &= CONSTANT
    return NodeInfo(image_of(op, inside, exponent, outer), shape | root_or_log_shape(op, a, exponent))


cdef inline NodeInfo fixed_rule(Interval values) noexcept nogil:
    return NodeInfo(values, ALL_SHAPES if values.low >= 0 else AFFINE | CONSTANT)


cdef inline NodeInfo multiple_rule(Interval factor, NodeInfo a) noexcept nogil:
    return NodeInfo(times(factor, a.values), scaled(a.shape, factor))


cdef inline NodeInfo sum_rule(NonlinearPart part, const NodeInfo* info, int node) noexcept nogil:
    cdef NodeInfo term, total = fixed_rule(singleton(part.graph.nodes[node].number))
    cdef int k
    for k in range(part.graph.nodes[node].count):
        term = multiple_rule(singleton(weight(part, node, k)), info[argument(part, node, k)])
        total = NodeInfo(plus(total.values, term.values), total.shape & term.shape)
    return total


cdef inline bint unwrap_sum(NonlinearPart part, const NodeInfo* info, AffineMap* affine) noexcept nogil:
    """Step into a sum that has just one varying term."""
    cdef int k, other, node = affine.inner, inner = -1
    cdef Interval factor = singleton(1), offset = singleton(part.graph.nodes[node].number)
    if not is_sum(part, node):
        return False
    if part.graph.nodes[node].op == Op.MULTIPLY:
        factor, inner = info[argument(part, node, 0)].values, argument(part, node, 1)
    else:
        for k in range(part.graph.nodes[node].count):
            other = argument(part, node, k)
            if degree_of(part, other) == FIXED:
                offset = plus(offset, scalar_times(weight(part, node, k), info[other].values))
            elif inner >= 0:
                return False
            else:
                factor, inner = singleton(weight(part, node, k)), other
    affine.offset = plus(affine.offset, times(affine.factor, offset))
    affine.inner, affine.factor = inner, times(affine.factor, factor)
    return True


cdef inline AffineMap affine_map(NonlinearPart part, const NodeInfo* info, int node) noexcept nogil:
    cdef AffineMap affine
    cdef int _
    affine.inner, affine.factor, affine.offset = node, singleton(1), singleton(0)
    for _ in range(MAX_AFFINE_DEPTH):
        if not unwrap_sum(part, info, &affine):
            break
    return affine


cdef inline bint express_in(
    NonlinearPart part, const NodeInfo* info, int a, int b, AffineMap* affine
) noexcept nogil:
    """Write the node a as an affine function of the node b, if both are affine and that is possible."""
    if degree_of(part, a) != FIRST_DEGREE or degree_of(part, b) != FIRST_DEGREE:
        return False
    affine.inner, affine.factor, affine.offset = b, singleton(1), singleton(0)
    if a == b:
        return True
    cdef AffineMap left = affine_map(part, info, a), right = affine_map(part, info, b)
    affine.factor = times(left.factor, unary_rule(Op.RECIPROCAL, fixed_rule(right.factor), 0).values)
    affine.offset = plus(left.offset, scalar_times(-1, times(affine.factor, right.offset)))
    return left.inner == right.inner


cdef inline int entropy_or_ratio(NonlinearPart part, const NodeInfo* info, int a, int b) noexcept nogil:
    """The curvature of a·b where b is affine in log(u) or 1/u: entropies and ratios."""
    cdef AffineMap in_u, outer = affine_map(part, info, b)
    cdef int u, shape = 0, op = part.graph.nodes[outer.inner].op
    if op != Op.RECIPROCAL and op != Op.LOG and op != Op.LOG1P:
        return 0
    u = argument(part, outer.inner, 0)
    if express_in(part, info, a, u, &in_u):
        # (k·u + m)/u = k + m/u, and (k·u + m)·log(u) = k·u·log(u) + m·log(u).
        if op == Op.LOG1P:
            in_u.offset = plus(in_u.offset, scalar_times(-1, in_u.factor))
        shape = scaled(info[outer.inner].shape, in_u.offset)
        if op != Op.RECIPROCAL:
            shape &= scaled(CONVEX, in_u.factor)
    elif op == Op.RECIPROCAL and is_zero(outer.offset) and info[a].shape & ROOT_CONVEX:
        if info[u].shape & CONCAVE and info[u].values.low >= 0 < info[u].values.high:
            shape = CONVEX
    return scaled(shape, outer.factor) & AFFINE


cdef inline NodeInfo product_rule(NonlinearPart part, const NodeInfo* info, int node) noexcept nogil:
    cdef int a = argument(part, node, 0), b = argument(part, node, 1)
    cdef int shape = 0, cross, left = info[a].shape, right = info[b].shape
    cdef int base = part.bases.data[node]
    if degree_of(part, a) == FIXED:
        return multiple_rule(info[a].values, info[b])
    if base != node and degree_of(part, base) == FIRST_DEGREE:
        # (ab)′ = a′b + ab′ and (ab)″ = a″b + ab″ + 2a′b′, term by term.
        cross = CONVEX if left & right & CONSTANT else 0
        cross |= CONCAVE if left & negated(right) & CONSTANT else 0
        shape = scaled(left, info[b].values) & scaled(right, info[a].values) & (CONSTANT | cross)
    if left & right & LOG_CONVEX:
        shape |= CONVEX | LOG_CONVEX | ROOT_CONVEX
    shape |= entropy_or_ratio(part, info, a, b) | entropy_or_ratio(part, info, b, a)
    return NodeInfo(times(info[a].values, info[b].values), shape)


cdef inline NodeInfo power_rule(NonlinearPart part, const NodeInfo* info, int a, int b) noexcept nogil:
    if degree_of(part, b) == FIXED and is_point(info[b].values):
        return unary_rule(Op.POWER, info[a], info[b].values.low)
    if degree_of(part, a) == FIXED and info[a].values.low > 0:
        return unary_rule(Op.EXP, multiple_rule(unary_rule(Op.LOG, info[a], 0).values, info[b]), 0)
    return NodeInfo(make_interval(0, INFINITY) if info[a].values.low >= 0 else entire(), 0)


cdef inline NodeInfo maximum_rule(int op, NodeInfo a, NodeInfo b) noexcept nogil:
    """The rule for MAXIMUM and its smooth form LOGADDEXP: convex, and increasing in both arguments."""
    cdef double low = max(a.values.low, b.values.low), high = value_of(op, a.values.high, b.values.high)
    return NodeInfo(make_interval(low, high), a.shape & b.shape & (CONVEX | CONSTANT))


cdef inline NodeInfo loss_rule(NonlinearPart part, const NodeInfo* info, int op, int a, int b) noexcept nogil:
    """The rule for HUBER, REL_ENTR and XLOGY."""
    cdef Interval values = range_of(op, info[a].values, info[b].values)
    cdef NodeInfo logarithm
    cdef AffineMap in_b
    cdef int shape = 0
    if is_empty(values):
        return NodeInfo(entire(), 0)
    if op == Op.HUBER:
        if degree_of(part, a) == FIXED:
            shape = composed_shape(shape_on(Op.ABS, info[b].values, 0), info[b].shape)
    elif op == Op.REL_ENTR:  # jointly convex, and decreasing in b
        if info[a].shape & AFFINE == AFFINE and info[b].shape & CONCAVE:
            shape = CONVEX
    else:
        logarithm = unary_rule(Op.LOG, info[b], 0)
        if degree_of(part, a) == FIXED:
            shape = scaled(logarithm.shape, info[a].values)
        elif degree_of(part, b) == FIXED and info[b].values.low > 0:
            shape = scaled(info[a].shape, logarithm.values)
        elif info[b].values.low >= 0 and express_in(part, info, a, b, &in_b):
            shape = scaled(CONCAVE, in_b.offset) & scaled(CONVEX, in_b.factor)
    return NodeInfo(values, shape)


cdef inline NodeInfo apply_rules(NonlinearPart part, const NodeInfo* info, int node) noexcept nogil:
    """The properties of any node but an input."""
    cdef int op = part.graph.nodes[node].op
    if op == Op.CONSTANT or op == Op.LINEAR:
        return sum_rule(part, info, node)
    if op == Op.EXTERNAL or op == Op.FISCHER_BURMEISTER:
        return NodeInfo(entire(), 0)
    cdef int a = argument(part, node, 0), b = argument(part, node, 1) if op < Op.SQUARE else a
    if degree_of(part, node) == FIXED and is_point(info[a].values) and is_point(info[b].values):
        return fixed_rule(singleton(value_of(op, info[a].values.low, info[b].values.low)))
    if op == Op.MULTIPLY:
        return product_rule(part, info, node)
    if op == Op.POWER:
        return power_rule(part, info, a, b)
    if op == Op.MAXIMUM or op == Op.LOGADDEXP:
        return maximum_rule(op, info[a], info[b])
    if op == Op.HUBER or op == Op.REL_ENTR or op == Op.XLOGY:
        return loss_rule(part, info, op, a, b)
    if op == Op.ARCTAN2:
        return NodeInfo(make_interval(-PI, PI), 0)
    return unary_rule(op, info[a], 0)
