"""The leader's multipliers at a point. The core does not keep them, so they are fitted to the slopes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.base import Budget, Control
from fbactr._lp.highs import Simplex, SimplexEnding, borrowed_highs
from fbactr._model.matrices import Flags, Floats, Indices, Matrix, units
from fbactr._sensitivity.equations import Equations
from fbactr._sensitivity.program import ACTIVE, Expansion, Neighbourhood, pulls, typical

_REACH = 1e-4  # of its size, within which a row may have a multiplier
_LARGE, _DROPS = 1000, 8  # unknowns, from which least squares come first; their rounds
_MOST_WORK = 6e7  # of a programme
_WRONG_SIGN = 1e-3  # its cost on a pair with both sides zero, beside that of an error in stationarity
_MOST_WEIGHT = 1e4  # in a dependency among rows; beyond that, rounding could pass for one


class Multipliers(NamedTuple):
    """By row, in a neighbourhood's units. Those of the ``held`` rows may have either sign."""

    values: Floats
    held: Flags
    doubtful: int | None
    """A side with the wrong sign, of a pair that has both at zero. Each branch must be fitted apart."""


def fit_multipliers(around: Neighbourhood, chosen: Sequence[int] = ()) -> Multipliers:
    """Those that leave the least error in stationarity and complementarity; NaN if none could be found.

    The ``chosen`` sides of pairs are held at zero.
    """
    at = around.expansion(around.inputs)
    held, torn = _sides(around, at.rows)
    for side in chosen:
        held[side], torn[[side, around.program.partner(side)]] = True, False
    near, values = held | torn | (at.rows > -_REACH), None
    if all(
        np.isfinite(each).all() for each in (at.gradient, at.rows, at.jacobian[np.flatnonzero(near)].data)
    ):
        if len(at.gradient) >= _LARGE:
            values = _by_least_squares(at, held, held | (at.rows > -around.margins))
        if values is None:
            values = _by_programme(at, held, torn, np.flatnonzero(near))
    if values is None:
        return Multipliers(np.full(len(held), np.nan), held, None)
    wrong = torn & (values < -ACTIVE * typical(abs(at.gradient)))
    return Multipliers(values, held, int((values * wrong).argmin()) if wrong.any() else None)


def _by_least_squares(at: Expansion, held: Flags, active: Flags) -> Floats | None:
    """Rows with the wrong sign are dropped in turn. That need not end in multipliers, but mostly does."""
    plane = at._replace(rows=0 * at.rows, hessian=units(np.arange(len(at.gradient)), len(at.gradient)))
    for _ in range(_DROPS):
        equations, values = Equations(plane, active), np.zeros(len(held))
        for _ in range(2):
            values = values + equations.correction(plane, values)[1]
        if not (wrong := ~held & (values < 0)).any():
            terms = abs(at.gradient) + pulls(at.jacobian, values)
            errors = abs(at.gradient + values @ at.jacobian)
            return values if (errors <= _REACH * np.maximum(terms, typical(abs(at.gradient)))).all() else None
        active = active & ~wrong
    return None


def _by_programme(at: Expansion, held: Flags, torn: Flags, near: Indices) -> Floats | None:
    """The dual of the best step of limited length, by the slopes."""
    count, unit = len(at.gradient), typical(abs(at.gradient))
    normals, errors = sparse.csr_array(at.jacobian[near].T), units(np.arange(count), count)
    matrix = sparse.hstack((normals, -normals[:, np.flatnonzero(torn[near])], errors, -errors), format="csr")
    slack = np.where(held | torn, 0, np.maximum(-at.rows, 0))[near] / _REACH
    cost = np.concatenate((slack, np.full(torn.sum(), _WRONG_SIGN), np.ones(2 * count)))
    lower, upper = np.zeros(len(cost)), np.full(len(cost), np.inf)
    lower[: len(near)][held[near]] = -np.inf
    if (solution := _least(cost, sparse.csr_array(matrix), -at.gradient / unit, lower, upper)) is None:
        return None
    values = np.zeros(len(held))
    values[near] = solution[: len(near)]
    values[torn] -= solution[len(near) : len(near) + torn.sum()]
    return unit * values


def _sides(around: Neighbourhood, rows: Floats) -> tuple[Flags, Flags]:
    """The rows that are equalities on this branch, and the sides of the pairs that have both at zero."""
    held, first = around.program.equalities.copy(), around.program.first_side
    sides, torn = -rows[first:].reshape(-1, 2), np.zeros(len(rows), bool)
    torn[first:] = (sides <= around.margins[first:].reshape(-1, 2)).all(axis=1).repeat(2)
    held[first:] = (np.arange(2) == sides.argmin(axis=1)[:, None]).ravel() & ~torn[first:]
    return held, torn


def could_bind(at: Expansion, binding: Flags, touching: Flags) -> Flags:
    """Those of the ``touching`` rows whose multiplier, though zero, is positive in another valid choice.

    That is so if a weighting of all these rows cancels, with a positive weight on it and none negative.
    """
    free, signed = (sparse.csr_array(at.jacobian[np.flatnonzero(flags)].T) for flags in (binding, touching))
    counts = free.shape[1], signed.shape[1], signed.shape[1]
    cost, lower, upper = (
        np.repeat(each, counts)
        for each in ([0, -1, 0], [-_MOST_WEIGHT, 0, 0], [_MOST_WEIGHT, 1, _MOST_WEIGHT])
    )
    matrix = sparse.csr_array(sparse.hstack((free, signed, signed), format="csr"))
    solution, found = (
        _least(cost * 1.0, matrix, np.zeros(matrix.shape[0]), lower, upper),
        np.zeros_like(binding),
    )
    if solution is not None:
        found[touching] = solution[counts[0] : counts[0] + counts[1]] > 1 / _MOST_WEIGHT
    return found


def _least(cost: Floats, matrix: Matrix, sides: Floats, lower: Floats, upper: Floats) -> Floats | None:
    effort = Budget(Control())
    effort.limit = _MOST_WORK
    with borrowed_highs():
        simplex = Simplex(cost, matrix, sides, lower, upper, effort)
        simplex.presolve()
        return simplex.solution(len(cost))[0] if simplex.solve() is SimplexEnding.OPTIMAL else None
