"""Factorizes and solves the KKT equations of an active set, with regularization if they are singular."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fbactr._model.matrices import Flags, Floats
from fbactr._sensitivity.program import Expansion

_FLAT = 1e-12  # curvature below this is rounding
_REGULARIZATION = 1e-9  # on the diagonal of singular equations
_ROW_WEIGHT = 1e8  # so that pivots come from the rows, whose condition number is then not squared
_RECOVERED = 1e-3  # the error in a known solution of regular equations
_SOLVED, _ROUNDING = 1e-7, 1e-14  # the residual, beside the right-hand side and beside its own terms
_REFINEMENTS = 8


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
