"""Solves the KKT equations of an active set, and estimates the leader's multipliers at a point.

The core keeps no multipliers, so an LP or least squares fits them. Singular equations are regularized.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fbactr._core.base import Budget, Control
from fbactr._lp.highs import LpStatus, Simplex
from fbactr._lp.matrices import Flags, Floats, Indices, Matrix, units
from fbactr._lp.threads import highs_thread_pool
from fbactr._sensitivity.program import ACTIVE_TOL, Expansion, ScaledProgram, constraint_terms, typical_size

_FLAT = 1e-12  # curvature below this is rounding
_REGULARIZATION = 1e-9  # on the diagonal of singular equations
_ROW_WEIGHT = 1e8  # so that pivots come from the rows, whose condition number is then not squared
_RECOVERED = 1e-3  # the error in a known solution of regular equations
_SOLVED, _ROUNDING = 1e-7, 1e-14  # the residual, beside the right-hand side and beside its own terms
_REFINEMENTS = 8

_NEARLY_ACTIVE = 1e-4  # of its size, within which a row may have a multiplier
_MIN_SQUARES_FROM = 1000  # unknowns, from which least squares are tried before the LP
_MIN_SQUARES_ROUNDS = 8
_MAX_WORK = 6e7  # of an LP
_WRONG_SIGN = 1e-3  # its cost on a biactive pair, beside that of an error in stationarity
_LP_REFINEMENTS = 4
_FAR_BOUND = 1e6  # times the residual, beyond which a correction ignores a bound
_MAX_WEIGHT = 1e4  # in a dependency among rows; beyond that, rounding could pass for one


class KktEquations:
    """The KKT equations in a step, and then the changes in the multipliers of the ``active`` rows.

    They are ``regular`` unless the rows are dependent or some direction has no curvature.
    """

    def __init__(self, at: Expansion, active: Flags) -> None:
        self.active = np.flatnonzero(active)
        self._is_step = np.arange(len(at.gradient) + len(self.active)) < len(at.gradient)
        self.move_to(at)
        try:
            self._factorize(_FLAT, 0, _ROW_WEIGHT)
            self.regular = self._recovers(self._is_step) and self._recovers(~self._is_step)
        except RuntimeError:  # a pivot is exactly zero
            self.regular = False
        if not self.regular:
            self._factorize(_REGULARIZATION, -_REGULARIZATION, 1)

    def move_to(self, at: Expansion) -> None:
        """Update the matrix but keep the factors, so that only a solution valid at both points is found."""
        rows = at.jacobian[self.active]
        blocks: Any = [[at.hessian, rows.T], [rows, None]]
        self._matrix: Any = sparse.bmat(blocks, format="csr")

    def _factorize(self, step_shift: float, row_shift: float, row_weight: float) -> None:
        self._weights = sparse.diags(np.where(self._is_step, 1.0, row_weight))
        shifted = self._matrix + sparse.diags(np.where(self._is_step, step_shift, row_shift))
        weighted = sparse.csc_matrix(self._weights @ shifted)
        weighted.indices, weighted.indptr = weighted.indices.astype(np.intc), weighted.indptr.astype(np.intc)
        self._factors = splu(weighted, options={"Equil": False})

    def _inverse(self, rhs: Floats) -> Floats:
        solution: Floats = self._factors.solve(np.asarray(self._weights @ rhs))
        return solution

    def _recovers(self, part: Flags) -> bool:
        known = np.random.default_rng(0).normal(size=len(part)) * part
        return bool((abs(self._inverse(self._matrix @ known) - known)[part] < _RECOVERED).all())

    def correction(self, at: Expansion, multipliers: Floats) -> tuple[Floats, Floats]:
        """Newton's step, and the change in every multiplier."""
        errors = np.concatenate((at.gradient + multipliers @ at.jacobian, at.rows[self.active]))
        return self.split(self._inverse(-errors), len(multipliers))

    def split(self, solution: Floats, row_count: int) -> tuple[Floats, Floats]:
        changes = np.zeros((row_count, *solution.shape[1:]))
        changes[self.active] = solution[~self._is_step]
        return solution[self._is_step], changes

    def solve(self, rhs: Floats) -> Floats | None:
        """Solve by iterative refinement, for a vector or for each column. None if there is no solution."""
        solution, allowed = np.zeros_like(rhs), _SOLVED * abs(rhs).max(axis=0, initial=0)
        roundings = self.regular * _ROUNDING * abs(self._matrix)
        with np.errstate(all="ignore"):
            for _ in range(_REFINEMENTS):
                residual = rhs - self._matrix @ solution
                rounding = roundings @ abs(solution)
                solution = solution + self._inverse(residual)
                if (abs(residual) <= allowed + rounding).all():
                    return solution
        return None


class MultiplierEstimate(NamedTuple):
    """Multipliers by row, in scaled units. Those of the branch's ``equalities`` may have either sign."""

    values: Floats
    equalities: Flags
    branch_on: int | None
    """An operand of a biactive pair whose multiplier has the wrong sign. Each branch is then fitted apart."""


def fit_multipliers(scaled: ScaledProgram, chosen: Sequence[int] = ()) -> MultiplierEstimate:
    """Find the multipliers with the least error in stationarity and complementarity, or else NaN.

    The ``chosen`` operands of pairs are fixed at zero.
    """
    at = scaled.expansion(scaled.inputs)
    equalities, biactive = _classify_rows(scaled, at.rows)
    for operand in chosen:
        equalities[operand], biactive[[operand, scaled.program.partner(operand)]] = True, False
    near, values = equalities | biactive | (at.rows > -_NEARLY_ACTIVE), None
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
    projection = at._replace(rows=0 * at.rows, hessian=units(np.arange(len(at.gradient)), len(at.gradient)))
    for _ in range(_MIN_SQUARES_ROUNDS):
        equations, values = KktEquations(projection, active), np.zeros(len(equalities))
        for _ in range(2):
            values = values + equations.correction(projection, values)[1]
        if not (wrong := ~equalities & (values < 0)).any():
            terms = abs(at.gradient) + constraint_terms(at.jacobian, values)
            errors = abs(at.gradient + values @ at.jacobian)
            allowed = _NEARLY_ACTIVE * np.maximum(terms, typical_size(abs(at.gradient)))
            return values if (errors <= allowed).all() else None
        active = active & ~wrong
    return None


def _by_lp(at: Expansion, equalities: Flags, biactive: Flags, near: Indices) -> Floats | None:
    """Minimise the 1-norm of the KKT error. This LP is the dual of the best linearised step in a box."""
    count = len(at.gradient)
    normals, errors = sparse.csr_array(at.jacobian[near].T), units(np.arange(count), count)
    matrix = sparse.hstack(
        (normals, -normals[:, np.flatnonzero(biactive[near])], errors, -errors), format="csr"
    )
    slack = np.where(equalities | biactive, 0, np.maximum(-at.rows, 0))[near] / _NEARLY_ACTIVE
    cost = np.concatenate((slack, np.full(biactive.sum(), _WRONG_SIGN), np.ones(2 * count)))
    lower = np.zeros(len(cost))
    lower[: len(near)][equalities[near]] = -np.inf
    if (solution := _solve_refined_lp(cost, sparse.csr_array(matrix), -at.gradient, lower)) is None:
        return None
    values = np.zeros(len(equalities))
    values[near] = solution[: len(near)]
    values[biactive] -= solution[len(near) : len(near) + biactive.sum()]
    return values


def _classify_rows(scaled: ScaledProgram, rows: Floats) -> tuple[Flags, Flags]:
    """Flag the rows that are equalities on this branch, and the operands of the biactive pairs."""
    equalities, first = scaled.program.equalities.copy(), scaled.program.first_operand
    operands, biactive = -rows[first:].reshape(-1, 2), np.zeros(len(rows), bool)
    biactive[first:] = (operands <= scaled.margins[first:].reshape(-1, 2)).all(axis=1).repeat(2)
    equalities[first:] = (np.arange(2) == operands.argmin(axis=1)[:, None]).ravel() & ~biactive[first:]
    return equalities, biactive


def admits_positive_multiplier(at: Expansion, strongly_active: Flags, weakly_active: Flags) -> Flags:
    """Flag the ``weakly_active`` rows whose multiplier, though zero, is positive in another valid choice.

    That is so if a combination of all the active rows' gradients cancels, with a positive weight on that row
    and a negative weight on no weakly active one.
    """
    free, signed = (
        sparse.csr_array(at.jacobian[np.flatnonzero(flags)].T) for flags in (strongly_active, weakly_active)
    )
    counts = free.shape[1], signed.shape[1], signed.shape[1]
    cost, lower, upper = (
        np.repeat(each, counts) for each in ([0, -1, 0], [-_MAX_WEIGHT, 0, 0], [_MAX_WEIGHT, 1, _MAX_WEIGHT])
    )
    matrix = sparse.csr_array(sparse.hstack((free, signed, signed), format="csr"))
    solution = _solve_lp(cost * 1.0, matrix, np.zeros(matrix.shape[0]), lower, upper)
    found = np.zeros_like(strongly_active)
    if solution is not None:
        found[weakly_active] = solution[counts[0] : counts[0] + counts[1]] > 1 / _MAX_WEIGHT
    return found


def _solve_refined_lp(cost: Floats, matrix: Matrix, rhs: Floats, lower: Floats) -> Floats | None:
    """Solve until each equation holds beside its own terms, however small they are beside another's.

    This is iterative refinement (Gleixner, Steffy and Wolter 2016): each LP corrects the magnified residual.
    """
    solution, residual, upper = np.zeros(len(cost)), rhs, np.full(len(cost), np.inf)
    for refinement in range(_LP_REFINEMENTS):
        if not (unit := abs(residual).max(initial=0)):
            break
        room = np.where(solution - lower < _FAR_BOUND * unit, lower - solution, -np.inf)
        if (change := _solve_lp(cost, matrix, residual / unit, room / unit, upper)) is None:
            return solution if refinement else None
        solution = np.maximum(solution + unit * change, lower)
        residual = rhs - matrix @ solution
        residual[abs(residual) <= _ROUNDING * (abs(rhs) + abs(matrix) @ abs(solution))] = 0
    return solution


def _solve_lp(cost: Floats, matrix: Matrix, rhs: Floats, lower: Floats, upper: Floats) -> Floats | None:
    budget = Budget(Control())
    budget.limit = _MAX_WORK
    with highs_thread_pool():
        simplex = Simplex(cost, matrix, rhs, lower, upper, budget)
        simplex.presolve()
        return simplex.solution(len(cost))[0] if simplex.solve() is LpStatus.OPTIMAL else None
