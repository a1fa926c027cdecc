"""Samples a move among a follower's tied best responses, from the near null space of its KKT matrix.

At a response, active kinks and constraints are so stiff that the factor's regularisation would hide that
space, and an inactive constraint's kinks add curvature that the follower does not feel. So the matrix is
factorised again with the first softened, and without the second.
"""

from libc.math cimport sqrt

from fbactr._core.base cimport clear, dot, uniform
# Uses kinks: soften_kinks; lower_level: LowerLevel, Pair, apply_factor, evaluate_follower, factorise_iterate;
#   sweeps: sweep_back

cdef double LEAST_GAP = 1e-12  # beside a follower's objective, within which its responses count as tied
cdef double SOFTENING = 1e-3  # of an operand's variation: the distance that then sets its stiffness


cdef inline double tied_gap(LowerLevel lower) noexcept nogil:
    return max(lower.mu, LEAST_GAP * lower.magnitude)


cdef void sample_ties(LowerLevel lower, double* move) noexcept nogil:
    """A seeded move that costs the follower only the gap within which its responses are tied."""
    cdef double energy, gap = tied_gap(lower)
    cdef bint softens = lower.system.is_exact and (lower.row_pairs or lower.tape.kink_count)
    cdef int i
    if softens:
        soften(lower)
        gap = max(gap, LEAST_GAP * lower.variation / lower.size)
    clear(lower.size, move)
    if not softens or factorise_iterate(lower):
        for i in range(lower.size + lower.equation_count):
            lower.residual[i] = uniform(0, 0, i) - 0.5 if i < lower.size else 0
        apply_factor(lower, lower.residual, lower.direction)
        energy = dot(lower.size, lower.residual, lower.direction)
        for i in range(lower.size if energy > 0 else 0):
            move[i] = lower.direction[i] * sqrt(gap / energy) / 2
    if softens:
        lower.has_factor = lower.is_fresh = False
        evaluate_follower(lower)


cdef void soften(LowerLevel lower) noexcept nogil:
    """Change the derivatives on the tape, and the pairs' stiffness."""
    cdef double* adjoints = lower.tape.adjoints
    cdef const Pair* pair
    cdef int i
    if lower.kink_weight > 0:
        soften_kinks(lower.tape, SOFTENING * max(lower.variation, lower.magnitude) / lower.kink_weight)
    clear(lower.tape.size, adjoints)
    adjoints[lower.tape.roots[0]] = 1
    for i in range(lower.row_pairs):
        pair = &lower.pairs[i]
        if pair.slack < SOFTENING * pair.room:
            adjoints[pair.node] += pair.dual
            lower.stiffness[i] = pair.dual / (SOFTENING * pair.room)
    sweep_back(lower.tape, adjoints, lower.tape.first_moved, lower.tape.size, False)
