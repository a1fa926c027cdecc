"""From a system to a program: each row becomes a bound on a column, which parallel rows share."""

from typing import NamedTuple

import numpy as np

from fbactr._engines.branch_and_cut.program import Program, Sides, Watched
from fbactr._lp.lattice import lattice_spacing, rounded_down, rounded_up
from fbactr._lp.linear_bilevel import LinearBilevel
from fbactr._lp.squares import Root
from fbactr._model.matrices import (
    ROUNDING,
    Flags,
    Floats,
    Indices,
    Matrix,
    rows_of,
    stacked,
    times,
    units,
    widened,
)

_SAME = 1e-10  # two numbers that differ by so little of their size are one
_LAST_DIGITS = 2e-15


class Standard(NamedTuple):
    """The program's columns are ``forms`` in the system's, which come first.

    Its objective lacks the ``constant``, which may be off by so much ``rounding``.
    """

    program: Program
    forms: Matrix
    constant: float
    rounding: float


def standard_form(system: LinearBilevel, root: Root) -> Standard:
    """``root`` is that of the Hessian."""
    size, count = len(system.cost), len(system.offsets)
    followers = [each for each in system.followers if each.cost.any()]
    watched = [each.forms() @ units(np.concatenate((each.own, each.others)), size) for each in followers]
    rows = stacked(system.matrix, root.matrix, *watched)
    whole = np.arange(size) < system.integer_count
    row_steps = (
        lattice_spacing(rows, whole.astype(float)) if system.integer_count else np.zeros(rows.shape[0])
    )
    forms, columns, factors = _distinct_forms(rows)
    width = forms.shape[0]
    steps = np.zeros(width)
    steps[columns], steps[:size] = row_steps / abs(factors), whole
    ends = np.cumsum([count, root.matrix.shape[0], *(each.shape[0] for each in watched)])[:-1]
    (bounded, squared, *seen), (weights, roots, *scales) = np.split(columns, ends), np.split(factors, ends)
    lower, upper, sides = _bounds(system, bounded, weights, steps)

    curvature = np.bincount(squared, roots**2, width).astype(float)
    shifts, rest = _shifted(system, root)
    cost = np.pad(rest, (0, width - size)) + np.bincount(squared, roots * shifts, width)
    centre = -np.divide(cost, curvature, out=np.zeros(width), where=curvature > 0)
    # A square is completed unless its centre is out of bounds, where a great constant would cancel it.
    centre = np.where((lower <= centre) & (centre <= upper), centre, 0)
    cost = np.where(centre == 0, cost, 0)

    matrix = widened(forms[size:], width) - units(np.arange(size, width), width)
    fixed = np.where(lower == upper, lower, 0)
    right = -(matrix @ fixed)
    right[abs(right) < _SAME * (abs(matrix) @ abs(fixed))] = 0
    matrix.data[(lower == upper)[matrix.indices]] = 0
    matrix.eliminate_zeros()
    integers, watching = whole.nonzero()[0], tuple(map(Watched, followers, seen, scales))
    program = Program(cost, curvature, centre, matrix, right, lower, upper, sides, steps, integers, watching)
    completed = float(curvature @ centre**2) / 2
    rounding = _LAST_DIGITS * (abs(system.constant) + completed)
    return Standard(program, forms, system.constant - completed, rounding)


def _shifted(system: LinearBilevel, root: Root) -> tuple[Floats, Floats]:
    """The cost on the squared forms, and on the variables. The constant must pay for the squares."""
    shifts = root.shifts(system.cost)
    if not 0 < shifts @ shifts <= 4 * abs(system.constant):
        return np.zeros(len(shifts)), system.cost
    transposed = root.matrix.T.tocsr()
    rest = system.cost - times(transposed, shifts)
    return shifts, np.where(abs(rest) > ROUNDING * times(abs(transposed), abs(shifts)), rest, 0)


def _bounds(
    system: LinearBilevel, columns: Indices, factors: Floats, steps: Floats
) -> tuple[Floats, Floats, Sides]:
    """Each row is its factor times its column, plus its offset."""
    rounding = (np.diff(system.matrix.indptr) == 0) & (abs(system.offsets) < _SAME)
    levels, from_below = np.where(rounding, 0, -system.offsets / factors), factors < 0
    # A side is rounded in its row's own units, where a large weight cannot make it look like noise.
    row_steps, (stepped,) = steps[columns] * abs(factors), steps.nonzero()
    own, opposite = (each(-system.offsets, row_steps) / factors for each in (rounded_down, rounded_up))
    lower, upper = np.full(len(steps), -np.inf), np.full(len(steps), np.inf)
    for ends, extreme, chosen in ((lower, np.maximum, from_below), (upper, np.minimum, ~from_below)):
        bounds, binding = np.where(rounding, 0, np.where(chosen, own, opposite)), chosen | system.equal
        extreme.at(ends, columns[binding], bounds[binding])
        ends[stepped] = (ends[stepped] / steps[stepped]).round() * steps[stepped]
    upper = np.where(_is_same(upper, lower), lower, upper)

    paired = system.pairs.ravel()
    columns, levels = columns[paired], levels[paired]
    for ends in (upper, lower):
        levels = np.where(_is_same(levels, ends[columns]), ends[columns], levels)
    return lower, upper, Sides(columns, np.where(from_below[paired], 1.0, -1.0), levels)


def _is_same(numbers: Floats, others: Floats) -> Flags:
    return abs(numbers - others) < _SAME * np.minimum(abs(numbers), abs(others))


def _distinct_forms(rows: Matrix) -> tuple[Matrix, Indices, Floats]:
    """The variables themselves and then longer forms, and which multiple of which of them each row is."""
    rows.sort_indices()
    size, starts = rows.shape[1], rows.indptr
    lengths = np.diff(starts)
    factors = np.where(lengths > 0, np.append(rows.data, 1)[starts[:-1]], 1)
    columns = np.append(rows.indices, 0)[starts[:-1]].astype(np.intp)
    rows.data /= factors[rows_of(rows)]
    known: dict[bytes, int] = {}
    kept: list[int] = []
    for row in np.flatnonzero(lengths != 1).tolist():
        entries = slice(starts[row], starts[row + 1])
        key = rows.indices[entries].tobytes() + rows.data[entries].tobytes()
        columns[row] = known.setdefault(key, size + len(kept)) if key else size + len(kept)
        if columns[row] == size + len(kept):
            kept.append(row)
    return stacked(units(np.arange(size), size), rows[np.array(kept, np.intp)]), columns, factors
