"""The convexity of p-norms, by Minkowski's inequality, which no rule for one step can show.

The means of order p < 1 are concave, but are left out: where an entry is 0 their computed gradient is not a
supergradient, so a dual bound would be wrong. That of a norm at its apex is 0, which is a subgradient.
"""

from libc.float cimport DBL_EPSILON

from fbactr._core.graph cimport CONVEX, Op
from fbactr._core.intervals cimport is_point, shape_on
# Uses composition: NodeInfo, composed_shape; structure: FIXED, NonlinearPart, argument, degree_of, weight

cdef double LEAST_DEGREE = 1 - 4 * DBL_EPSILON  # since 1 / p is rounded
cdef int MAX_SUMS = 64  # within the sum under one root


cdef inline double exponent_of(NonlinearPart part, const NodeInfo* info, int node) noexcept nogil:
    """The exponent of a node that is a known power of its first argument. Otherwise 0."""
    cdef int op = part.graph.nodes[node].op
    if op != Op.POWER:
        return 2 if op == Op.SQUARE else 0.5 if op == Op.SQRT else 0
    cdef int exponent = argument(part, node, 1)
    if degree_of(part, exponent) != FIXED or not is_point(info[exponent].values):
        return 0
    return info[exponent].values.low


cdef inline bint is_power_of_magnitude(NodeInfo power, NodeInfo a) noexcept nogil:
    """Whether a power aᵖ that is never negative is convex, and |a| is too."""
    return power.shape & composed_shape(shape_on(Op.ABS, a.values, 0), a.shape) & CONVEX


cdef bint is_sum_of_powers(
    NonlinearPart part, const NodeInfo* info, int node, double* p, int* sums_left
) noexcept nogil:
    """Whether the node is c + Σ w |a|ᵖ with c, w ≥ 0. The first power sets ``p``, which is 0 until then."""
    cdef int k
    if info[node].values.low < 0:
        return False
    if degree_of(part, node) == FIXED:
        return True
    if part.graph.nodes[node].op != Op.LINEAR:
        p[0] = p[0] or exponent_of(part, info, node)
        if p[0] < 1 or exponent_of(part, info, node) != p[0]:
            return False
        return is_power_of_magnitude(info[node], info[argument(part, node, 0)])
    sums_left[0] -= 1
    if sums_left[0] < 0 or part.graph.nodes[node].number < 0:
        return False
    for k in range(part.graph.nodes[node].count):
        if weight(part, node, k) < 0:
            return False
        if not is_sum_of_powers(part, info, argument(part, node, k), p, sums_left):
            return False
    return True


cdef inline bint is_power_of_norm(NonlinearPart part, const NodeInfo* info, int node) noexcept nogil:
    """Whether the node is a root of a sum of powers that is a p-norm, or a power of one above the first."""
    cdef double p = 0, q = exponent_of(part, info, node)
    cdef int sums_left = MAX_SUMS
    if not (0 < q < 1 and is_sum_of_powers(part, info, argument(part, node, 0), &p, &sums_left)):
        return False
    return p * q >= LEAST_DEGREE
