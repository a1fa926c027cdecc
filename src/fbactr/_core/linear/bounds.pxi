"""Rounds bounds to a lattice, and tightens them by the activities of rows."""

from libc.math cimport fabs, floor, isfinite, isinf

from fbactr._core.base cimport Sparse, clip, doubles_of
# Uses matrices: CsrMatrix, LAST_DIGITS, ROUNDING, compressed, numbers

cdef int PROPAGATION_ROUNDS = 4
cdef double NEAR = 1e-9  # of a spacing, or of 1 if that is less


cdef inline double round_down(double value, double spacing) noexcept:
    """Round down to a multiple of a nonzero spacing, unless only rounding error is short of the next."""
    if not (spacing > 0 and isfinite(value)):
        return value
    value /= spacing
    return floor(value + clip(4 * LAST_DIGITS * fabs(value), NEAR / max(spacing, 1), 0.5)) * spacing


def propagated_box(matrix, limits, equal, lower, upper):
    """The bounds, tightened by what ``matrix @ z <= limits`` implies, or ``==`` where ``equal``."""
    cdef CsrMatrix rows = compressed(matrix)
    cdef int width = rows.view.columns
    limits, equal = numbers(limits, rows.view.rows), numbers(equal, rows.view.rows)
    lower, upper = numbers(lower, width).copy(), numbers(upper, width).copy()
    propagate(&rows.view, doubles_of(limits), 1, doubles_of(equal), doubles_of(lower), doubles_of(upper))
    return lower, upper


cdef int propagate(
    const Sparse* matrix,
    const double* limits,
    double factor,
    const double* equal,
    double* lower,
    double* upper,
) except -1:
    """The same in place, for limits that are to be multiplied by a factor."""
    cdef int i
    for _ in range(PROPAGATION_ROUNDS):
        for i in range(matrix.rows):
            tighten_by_row(matrix, i, 1, factor * limits[i], lower, upper)
            if equal[i]:
                tighten_by_row(matrix, i, -1, -factor * limits[i], lower, upper)
    return 0


cdef void tighten_by_row(
    const Sparse* matrix, int row, double sign, double limit, double* lower, double* upper
) noexcept:
    cdef double weight, least, bound, terms = 0
    cdef int j, k, infinite = 0
    for k in range(matrix.starts[row], matrix.starts[row + 1]):
        j, weight = matrix.indices[k], sign * matrix.values[k]
        least = weight * (lower[j] if weight > 0 else upper[j]) if weight else 0
        if isinf(least):
            infinite += 1
        else:
            limit, terms = limit - least, terms + fabs(least)
    limit += ROUNDING * terms
    for k in range(matrix.starts[row], matrix.starts[row + 1] if infinite < 2 else 0):
        j, weight = matrix.indices[k], sign * matrix.values[k]
        least = weight * (lower[j] if weight > 0 else upper[j])
        if weight == 0 or infinite and not isinf(least):
            continue
        bound = (limit if infinite else limit + least) / weight
        if weight > 0 and bound < upper[j]:
            upper[j] = bound
        elif weight < 0 and bound > lower[j]:
            lower[j] = bound
