"""Tightens big-M coefficients, which would swamp the others, by a variant of Savelsbergh (1994).

It applies to an integer that only switches its row off. The row stays the same where the integer is at its
worse bound. One unit from there it still cannot be met with equality, so a pair that has it keeps its
solutions too.
"""

import numpy as np

from fbactr._core.linear import propagated_box
from fbactr._lp.lattice import rounded_down
from fbactr._lp.matrices import ROUNDING, Flags, Floats, Matrix, inequalities, rows_of

_WORTHWHILE = 8  # times the coefficient that it would get


def explicit_bounds(matrix: Matrix, limits: Floats, is_integer: Flags) -> tuple[Floats, Floats]:
    """The bounds in those rows of ``matrix @ z <= limits`` that have one entry."""
    (single,) = (np.diff(matrix.indptr) == 1).nonzero()
    rows, unbounded = matrix[single], np.full(matrix.shape[1], np.inf)
    spacings = abs(rows.data) * is_integer[rows.indices]
    return _tightened(-unbounded, unbounded, rows, rounded_down(limits[single], spacings))


@np.errstate(all="ignore")
def tighten_coefficients(
    matrix: Matrix, limits: Floats, equal: Flags, is_integer: Flags
) -> tuple[Matrix, Floats]:
    """Rows with the same mixed-integer solutions as ``matrix @ z <= limits``, or ``==`` where ``equal``."""
    stated = explicit_bounds(*inequalities(matrix, limits, equal), is_integer)
    implied = propagated_box(matrix, limits, equal, *stated)
    rows, count = rows_of(matrix), len(limits)
    own, ends = (
        np.where(matrix.data > 0, upper[matrix.indices], lower[matrix.indices])
        for lower, upper in (stated, implied)
    )
    # A bound that is only implied may rest on the very coefficient that is to change.
    indicator = is_integer[matrix.indices] & ~equal[rows] & (abs(own - ends) < 1)
    ends[indicator] = own[indicator].round()
    terms, smallest = matrix.data * ends, np.full(count, np.inf)
    np.minimum.at(smallest, rows, abs(matrix.data))
    excess = np.bincount(rows, terms, count) - limits + ROUNDING * np.bincount(rows, abs(terms), count)
    enough = (2 ** np.ceil(np.log2(2 * np.maximum(excess, smallest))))[rows]
    big = indicator & (abs(matrix.data) > _WORTHWHILE * enough)
    if not big.any():
        return matrix, limits
    changed = matrix.copy()
    changed.data[big] = (np.sign(matrix.data) * enough)[big]
    limits = limits - np.bincount(rows[big], terms[big], count)
    return changed, limits + np.bincount(rows[big], (changed.data * ends)[big], count)


def _tightened(lower: Floats, upper: Floats, matrix: Matrix, residual: Floats) -> tuple[Floats, Floats]:
    """The bounds, tightened so that no entry's term is above its ``residual``."""
    lower, upper, bounds = lower.copy(), upper.copy(), residual / matrix.data
    for ends, extreme, chosen in ((lower, np.maximum, matrix.data < 0), (upper, np.minimum, matrix.data > 0)):
        extreme.at(ends, matrix.indices[chosen], bounds[chosen])
    return lower, upper
