"""Samples a move among a follower's tied best responses, from the near null space of its KKT matrix.

At a response, active kinks and constraints have so much curvature that the factor's regularisation would hide
that space, and an inactive constraint's kinks add curvature that the follower does not feel. So the matrix is
factorised again with the first capped, and without the second.
"""

from libc.math cimport sqrt

from fbactr._core.base cimport clear, dot, uniform
# Uses kinks: cap_kink_curvatures; lower_level: LowerLevel, Pair, apply_factor, evaluate_follower,
#   factorise_iterate; sweeps: sweep_back

cdef double LEAST_GAP = 1e-12  # beside a follower's objective, within which its responses count as tied
cdef double CAP_SHARE = 1e-3  # of an operand's variation: the distance that caps its curvature


cdef inline double tied_gap(LowerLevel lower) noexcept nogil:
    return max(lower.mu, LEAST_GAP * lower.magnitude)


cdef void sample_ties(LowerLevel lower, double* move) noexcept nogil:
    """A seeded move that costs the follower only the gap within which its responses are tied."""
    cdef double energy, gap = tied_gap(lower)
    cdef bint caps = lower.system.is_exact and (lower.row_pairs or lower.tape.kink_count)
    cdef int i
    if caps:
        cap_curvatures(lower)
        gap = max(gap, LEAST_GAP * lower.variation / lower.size)
    clear(lower.size, move)
    if not caps or factorise_iterate(lower):
        for i in range(lower.size + lower.equation_count):
            lower.residual[i] = uniform(0, 0, i) - 0.5 if i < lower.size else 0
        apply_factor(lower, lower.residual, lower.direction)
        energy = dot(lower.size, lower.residual, lower.direction)
        for i in range(lower.size if energy > 0 else 0):
            move[i] = lower.direction[i] * sqrt(gap / energy) / 2
    if caps:
        lower.has_factor = lower.is_fresh = False
        evaluate_follower(lower)


cdef void cap_curvatures(LowerLevel lower) noexcept nogil:
    """Cap the curvatures of kinks and of active constraints, and drop those of inactive constraints."""
    cdef double* adjoints = lower.tape.adjoints
    cdef const Pair* pair
    cdef int i
    if lower.kink_weight > 0:
        cap_kink_curvatures(lower.tape, CAP_SHARE * max(lower.variation, lower.magnitude) / lower.kink_weight)
    clear(lower.tape.size, adjoints)
    adjoints[lower.tape.roots[0]] = 1
    for i in range(lower.row_pairs):
        pair = &lower.pairs[i]
        if pair.slack < CAP_SHARE * pair.room:
            adjoints[pair.node] += pair.dual
            lower.curvatures[i] = pair.dual / (CAP_SHARE * pair.room)
    sweep_back(lower.tape, adjoints, lower.tape.first_moved, lower.tape.size, False)
