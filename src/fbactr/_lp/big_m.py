"""Shrinks a weight on an integer that only switches its row off, since a huge one would swamp the others.

The row stays the same where the integer is at its worse bound. One step from there it still cannot be met
with equality, so a pair that has it keeps its solutions too.
"""

import numpy as np

from fbactr._lp.lattice import rounded_down
from fbactr._model.matrices import ROUNDING, Flags, Floats, Matrix, rows_of, stacked

_ROUNDS = 4  # in which bounds spread over the rows
_WORTHWHILE = 8  # times the weight that it would get


def inequalities(matrix: Matrix, limits: Floats, equal: Flags) -> tuple[Matrix, Floats]:
    """With the opposite of each row that is ``equal`` added."""
    return stacked(matrix, -matrix[np.flatnonzero(equal)]), np.append(limits, -limits[equal])


def stated_box(matrix: Matrix, limits: Floats, whole: Flags) -> tuple[Floats, Floats]:
    """The bounds in those rows of ``matrix @ z <= limits`` that have one entry."""
    (single,) = (np.diff(matrix.indptr) == 1).nonzero()
    rows, unbounded = matrix[single], np.full(matrix.shape[1], np.inf)
    steps = abs(rows.data) * whole[rows.indices]
    return _narrowed(-unbounded, unbounded, rows, rounded_down(limits[single], steps))


@np.errstate(all="ignore")
def tighten_coefficients(matrix: Matrix, limits: Floats, equal: Flags, whole: Flags) -> tuple[Matrix, Floats]:
    """Rows with the same ``whole`` solutions as ``matrix @ z <= limits``, or ``==`` where ``equal``."""
    both, sides = inequalities(matrix, limits, equal)
    stated = stated_box(both, sides, whole)
    implied = _implied_box(both, sides, *stated)
    rows, count = rows_of(matrix), len(limits)
    own, ends = (
        np.where(matrix.data > 0, upper[matrix.indices], lower[matrix.indices])
        for lower, upper in (stated, implied)
    )
    # A bound that is only implied may rest on the very weight that is to change.
    switch = whole[matrix.indices] & ~equal[rows] & (abs(own - ends) < 1)
    ends[switch] = own[switch].round()
    terms, lightest = matrix.data * ends, np.full(count, np.inf)
    np.minimum.at(lightest, rows, abs(matrix.data))
    excess = np.bincount(rows, terms, count) - limits + ROUNDING * np.bincount(rows, abs(terms), count)
    enough = (2 ** np.ceil(np.log2(2 * np.maximum(excess, lightest))))[rows]
    big = switch & (abs(matrix.data) > _WORTHWHILE * enough)
    if not big.any():
        return matrix, limits
    changed = matrix.copy()
    changed.data[big] = (np.sign(matrix.data) * enough)[big]
    limits = limits - np.bincount(rows[big], terms[big], count)
    return changed, limits + np.bincount(rows[big], (changed.data * ends)[big], count)


def _implied_box(matrix: Matrix, limits: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    rows, count = rows_of(matrix), len(limits)
    for _ in range(_ROUNDS):
        least = matrix.data * np.where(matrix.data > 0, lower[matrix.indices], upper[matrix.indices])
        endless = np.isinf(least)
        least[endless] = 0
        room = limits - np.bincount(rows, least, count) + ROUNDING * np.bincount(rows, abs(least), count)
        room = np.where(np.bincount(rows, endless, count)[rows] > endless, np.inf, room[rows] + least)
        lower, upper = _narrowed(lower, upper, matrix, room)
    return lower, upper


def _narrowed(lower: Floats, upper: Floats, matrix: Matrix, room: Floats) -> tuple[Floats, Floats]:
    """So that no entry's term is above its ``room``."""
    lower, upper, levels = lower.copy(), upper.copy(), room / matrix.data
    for ends, extreme, chosen in ((lower, np.maximum, matrix.data < 0), (upper, np.minimum, matrix.data > 0)):
        extreme.at(ends, matrix.indices[chosen], levels[chosen])
    return lower, upper
