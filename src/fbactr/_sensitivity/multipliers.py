"""The leader's multipliers at a point, which the core does not keep. Linear programmes find them again."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.base import Control
from fbactr._exact.arrays import Flags, Floats, Matrix
from fbactr._exact.effort import Effort
from fbactr._exact.highs import Ending, Simplex, borrowed_highs
from fbactr._sensitivity.program import Expansion, Neighbourhood, typical

_REACH = 1e-4  # of its size, within which a row may have a multiplier
_WRONG_SIGN = 1e-3  # its cost on a pair with both sides zero, beside that of an error in stationarity
_MOST_WEIGHT = 1e4  # in a dependency among rows; beyond that, rounding could pass for one


class Multipliers(NamedTuple):
    """By row, in a neighbourhood's units. Those of the ``held`` rows may have either sign."""

    values: Floats
    held: Flags


def fit_multipliers(around: Neighbourhood) -> Multipliers:
    """Those that leave the least error in stationarity and complementarity; NaN if there are no slopes."""
    gradient, rows, jacobian, _ = around.expansion(around.inputs)
    held, torn = _sides(around, rows)
    values = np.full(len(rows), np.nan)
    near = np.flatnonzero(held | torn | (rows > -_REACH))
    if not all(np.isfinite(each).all() for each in (gradient, rows, jacobian[near].data)):
        return Multipliers(values, held)
    normals, errors = sparse.csr_array(jacobian[near].T), sparse.identity(len(gradient))
    matrix = sparse.hstack((normals, -normals[:, np.flatnonzero(torn[near])], errors, -errors), format="csr")
    slack = np.where(held | torn, 0, np.maximum(-rows, 0))[near] / _REACH
    cost = np.concatenate((slack, np.full(torn.sum(), _WRONG_SIGN), np.ones(2 * len(gradient))))
    lower = np.zeros(len(cost))
    lower[: len(near)][held[near]] = -np.inf
    unit = typical(abs(gradient))
    solution = _least(cost, sparse.csr_array(matrix), -gradient / unit, lower, np.full(len(cost), np.inf))
    if solution is not None:
        values[:] = 0
        values[near] = unit * solution[: len(near)]
        values[torn] -= unit * solution[len(near) : len(near) + torn.sum()]
    return Multipliers(values, held)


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
    with borrowed_highs():
        simplex = Simplex(cost, matrix, sides, lower, upper, Effort(Control()))
        simplex.presolve()
        return simplex.solution(len(cost))[0] if simplex.solve() is Ending.OPTIMAL else None
