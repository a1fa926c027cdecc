"""The primal-dual Newton method for smoothed kinks (Chan, Golub and Mulet, 1999; Andersen et al., 2000).

A kink sqrt(Σ w a² + c + ε²) has a dual p for its gradient g = w a / root. Linearising root·p = w a, instead
of g itself, replaces g gᵀ in the Hessian by the symmetric part of p gᵀ, and converges for small ε from afar.
A maximum is half of a + b + |a − b|. The duals stay in the ball Σ p² / w ≤ 1, where each gives a minorant.
"""

from libc.math cimport sqrt

from fbactr._core.base cimport clip
# Uses tape: ArrayTape, Curvature, Kink, SMOOTH_ABS, SMOOTH_MAXIMUM, SMOOTH_NORM, first_argument, is_operand,
#   last_argument


cdef inline double operand_of(ArrayTape tape, const double* nodes, int node) noexcept nogil:
    """The number under the absolute value in a scalar kink."""
    cdef double a = nodes[first_argument(tape, node)]
    return a if tape.ops[node] == SMOOTH_ABS else a - nodes[last_argument(tape, node)]


cdef void set_kink_curvatures(ArrayTape tape) noexcept nogil:
    cdef const Kink* kink
    cdef double a, root, curvature
    cdef int i, k
    for i in range(tape.kink_count):
        kink = &tape.kinks[i]
        if tape.ops[kink.node] == SMOOTH_NORM:
            root = tape.values[kink.node]
            tape.curvatures[kink.node] = Curvature(0, -0.25 / (root * root), 0)
            for k in range(kink.count):
                tape.partials[tape.starts[kink.node - 1] + k] = tape.duals[kink.first + k]
            continue
        a = operand_of(tape, tape.values, kink.node)
        root = sqrt(a * a + tape.smoothing * tape.smoothing)
        curvature = max(1 - tape.duals[kink.first] * a / root, 0) / root
        if tape.ops[kink.node] == SMOOTH_ABS:
            tape.curvatures[kink.node] = Curvature(curvature, 0, 0)
        else:
            tape.curvatures[kink.node] = Curvature(curvature / 2, -curvature / 2, curvature / 2)


cdef void cap_kink_curvatures(ArrayTape tape, double distance) noexcept nogil:
    """Leave no kink more curvature than it would have if it were smoothed by this distance."""
    cdef Curvature* curvature
    cdef double a, root, share
    cdef int i, node
    set_kink_curvatures(tape)
    for i in range(tape.kink_count):
        node = tape.kinks[i].node
        curvature = &tape.curvatures[node]
        if tape.ops[node] == SMOOTH_NORM:
            root = tape.values[node]
        else:
            a = operand_of(tape, tape.values, node)
            root = sqrt(a * a + tape.smoothing * tape.smoothing)
        share = min(root / distance, 1)
        curvature[0] = Curvature(share * curvature.aa, share * curvature.ab, share * curvature.bb)
        if tape.ops[node] == SMOOTH_NORM and share < 1:  # its squares' own curvature is then all that is kept
            tape.partials[tape.starts[node]], curvature.ab = 0.5 / distance, 0


cdef void step_duals(ArrayTape tape) noexcept nogil:
    """Take the duals' Newton step that goes with the tangents, and project them on their ball."""
    cdef const Kink* kink
    cdef double a, root, change
    cdef int i
    for i in range(tape.kink_count):
        kink = &tape.kinks[i]
        if tape.ops[kink.node] == SMOOTH_NORM:
            step_norm_duals(tape, kink)
            continue
        a = operand_of(tape, tape.values, kink.node)
        root = sqrt(a * a + tape.smoothing * tape.smoothing)
        change = tape.curvatures[kink.node].aa * operand_of(tape, tape.tangents, kink.node)
        change *= 2 if tape.ops[kink.node] == SMOOTH_MAXIMUM else 1
        tape.duals[kink.first] = clip(a / root + change, -1, 1)


cdef inline void step_norm_duals(ArrayTape tape, const Kink* kink) noexcept nogil:
    cdef double* duals = tape.duals + kink.first
    cdef double along_g = tape.tangents[kink.node], along_p = tape.tangents[kink.node - 1]
    cdef double g, weight, length = 0, inverse = 1 / tape.values[kink.node]
    cdef int k, a, edge = tape.starts[first_argument(tape, kink.node)]
    for k in range(kink.count):
        if is_operand(tape, edge + k):
            a, weight = tape.arguments[tape.starts[kink.node - 1] + k], tape.partials[edge + k]
            g = weight * tape.values[a] * inverse
            duals[k] = g + (weight * tape.tangents[a] - (duals[k] * along_g + g * along_p) / 2) * inverse
            length += duals[k] * duals[k] / weight
    for k in range(kink.count if length > 1 else 0):
        duals[k] /= sqrt(length)


cdef void linearise_kinks(ArrayTape tape, double* shortfalls) noexcept nogil:
    """Give each exact kink the gradient of its duals' minorant, which falls short of it by so much."""
    cdef const Kink* kink
    cdef double* partials
    cdef double a, dual
    cdef int i
    for i in range(tape.kink_count):
        kink = &tape.kinks[i]
        partials, dual = tape.partials + tape.starts[kink.node], tape.duals[kink.first]
        tape.curvatures[kink.node] = Curvature(0, 0, 0)
        if tape.ops[kink.node] == SMOOTH_NORM:
            partials[0], partials[1] = 0, 1
            shortfalls[i] = tape.values[kink.node] - norm_minorant(tape, kink)
            continue
        a = operand_of(tape, tape.values, kink.node)
        shortfalls[i] = a * ((1 if a > 0 else -1) - dual)
        if tape.ops[kink.node] == SMOOTH_ABS:
            partials[0] = dual
        else:
            partials[0], partials[1], shortfalls[i] = (1 + dual) / 2, (1 - dual) / 2, shortfalls[i] / 2


cdef inline double norm_minorant(ArrayTape tape, const Kink* kink) noexcept nogil:
    """p·a + sqrt(c (1 − Σ p² / w)), by the Cauchy–Schwarz inequality."""
    cdef int k, radicand = first_argument(tape, kink.node), edge = tape.starts[radicand]
    cdef int own = tape.starts[kink.node - 1]
    cdef double dual, total = 0, room = 1, rest = tape.numbers[radicand]
    for k in range(kink.count):
        dual = tape.partials[own + k] = tape.duals[kink.first + k]
        if is_operand(tape, edge + k):
            total += dual * tape.values[tape.arguments[own + k]]
            room -= dual * dual / tape.partials[edge + k]
        else:
            rest += tape.partials[edge + k] * tape.values[tape.arguments[edge + k]]
    return total + sqrt(rest) * sqrt(max(room, 0))
