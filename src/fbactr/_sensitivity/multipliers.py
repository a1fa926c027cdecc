"""Estimates the leader's multipliers at a point. The core keeps none, so an LP or least squares fits them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._lp.highs import solve_lp
from fbactr._lp.matrices import Flags, Floats, Indices, beside, stacked, unit_rows
from fbactr._sensitivity.kkt import KktEquations
from fbactr._sensitivity.linear import solve_refined_lp
from fbactr._sensitivity.program import ACTIVE_TOL, Expansion, ScaledProgram, constraint_terms, typical_size

NEARLY_ACTIVE = 1e-4  # of its size, within which a row may have a multiplier
_MIN_SQUARES_FROM = 1000  # unknowns, from which least squares are tried before the LP
_MIN_SQUARES_ROUNDS = 8
_WRONG_SIGN = 1e-3  # its cost on a biactive pair, beside that of an error in stationarity
_LEAST_DESCENT = 1e-4  # of the typical derivative, which each unknown's move must earn


class MultiplierEstimate(NamedTuple):
    """Multipliers by row, in scaled units. Those of the branch's ``equalities`` may have either sign."""

    values: Floats
    equalities: Flags
    branch_on: int | None
    """An operand of a biactive pair whose multiplier has the wrong sign. Each branch is then fitted apart."""


def fit_multipliers(
    scaled: ScaledProgram, chosen: Sequence[int] = (), loose: Flags | None = None
) -> MultiplierEstimate:
    """Find the multipliers with the least error in stationarity and complementarity, or else NaN.

    The ``chosen`` operands of pairs are fixed at zero, and the ``loose`` ones are taken as biactive.
    """
    at = scaled.expansion(scaled.inputs)
    equalities, biactive = _classify_rows(scaled, at.rows)
    if loose is not None:
        equalities, biactive = equalities & ~loose, biactive | loose
    for operand in chosen:
        equalities[operand], biactive[[operand, scaled.program.partner(operand)]] = True, False
    at.rows[scaled.program.value_rows] = 0  # a rival reply is known only roughly at first
    near, values = equalities | biactive | (at.rows > -NEARLY_ACTIVE), None
    if all(
        np.isfinite(each).all() for each in (at.gradient, at.rows, at.jacobian[np.flatnonzero(near)].data)
    ):
        if len(at.gradient) >= _MIN_SQUARES_FROM:
            values = _by_least_squares(at, equalities, equalities | (at.rows > -scaled.margins))
        if values is None:
            values = _by_lp(at, equalities, biactive, np.flatnonzero(near))
    if values is None:
        return MultiplierEstimate(np.full(len(equalities), np.nan), equalities, None)
    wrong = biactive & (values < -ACTIVE_TOL * typical_size(abs(at.gradient)))
    return MultiplierEstimate(values, equalities, int((values * wrong).argmin()) if wrong.any() else None)


def _by_least_squares(at: Expansion, equalities: Flags, active: Flags) -> Floats | None:
    """Fit by least squares, dropping rows with the wrong sign in turn. That mostly succeeds, but need not."""
    projection = at._replace(
        rows=0 * at.rows, hessian=unit_rows(np.arange(len(at.gradient)), len(at.gradient))
    )
    for _ in range(_MIN_SQUARES_ROUNDS):
        equations, values = KktEquations(projection, active), np.zeros(len(equalities))
        for _ in range(2):
            values = values + equations.correction(projection, values)[len(at.gradient) :]
        if not (wrong := ~equalities & (values < 0)).any():
            terms = abs(at.gradient) + constraint_terms(at.jacobian, values)
            errors = abs(at.gradient + values @ at.jacobian)
            allowed = NEARLY_ACTIVE * np.maximum(terms, typical_size(abs(at.gradient)))
            return values if (errors <= allowed).all() else None
        active = active & ~wrong
    return None


def _by_lp(at: Expansion, equalities: Flags, biactive: Flags, near: Indices) -> Floats | None:
    """Minimise the 1-norm of the KKT error. This LP is the dual of the best linearised step in a box."""
    count = len(at.gradient)
    normals, errors = sparse.csr_array(at.jacobian[near].T), unit_rows(np.arange(count), count)
    matrix = sparse.hstack(
        (normals, -normals[:, np.flatnonzero(biactive[near])], errors, -errors), format="csr"
    )
    slack = np.where(equalities | biactive, 0, np.maximum(-at.rows, 0))[near] / NEARLY_ACTIVE
    cost = np.concatenate((slack, np.full(biactive.sum(), _WRONG_SIGN), np.ones(2 * count)))
    lower = np.zeros(len(cost))
    lower[: len(near)][equalities[near]] = -np.inf
    if (solution := solve_refined_lp(cost, sparse.csr_array(matrix), -at.gradient, lower)) is None:
        return None
    values = np.zeros(len(equalities))
    values[near] = solution[: len(near)]
    values[biactive] -= solution[len(near) : len(near) + biactive.sum()]
    return values


def _classify_rows(scaled: ScaledProgram, rows: Floats) -> tuple[Flags, Flags]:
    """Flag the rows that are equalities on this branch, and the operands of the biactive pairs."""
    equalities, pairs_of = scaled.program.equalities.copy(), scaled.program.pairs_of
    operands, biactive = -pairs_of(rows), np.zeros(len(rows), bool)
    pairs_of(biactive)[:] = (operands <= pairs_of(scaled.margins)).all(axis=1, keepdims=True)
    pairs_of(equalities)[:] = (np.arange(2) == operands.argmin(axis=1)[:, None]) & ~pairs_of(biactive)
    return equalities, biactive


def steepest_descent(scaled: ScaledProgram, equalities: Flags) -> Floats | None:
    """The best linearised step in the unit box, on the branch that has these ``equalities``."""
    at = scaled.expansion(scaled.inputs)
    at.rows[scaled.program.value_rows] = 0
    near = equalities | (at.rows > -NEARLY_ACTIVE)
    normals = stacked(at.jacobian[np.flatnonzero(near)], -at.jacobian[np.flatnonzero(equalities)])
    if not (np.isfinite(at.gradient).all() and np.isfinite(normals.data).all()):
        return None
    gradient, count = at.gradient / typical_size(abs(at.gradient)), len(at.gradient)
    cost = np.append(gradient, -gradient) + _LEAST_DESCENT
    matrix, box = beside(normals, -normals), np.ones(2 * count)
    parts = solve_lp(cost, matrix, np.zeros(normals.shape[0]), 0 * box, box)
    return None if parts is None or not parts.any() else parts[:count] - parts[count:]
