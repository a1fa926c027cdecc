"""Solves the KKT equations of an active set. Singular ones are regularized, which gives their null space."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fbactr._lp.matrices import LAST_DIGITS, Flags, Floats, beside, stacked
from fbactr._sensitivity.program import Expansion, random_weights

_FLAT = 1e-12  # curvature below this is rounding
_REGULARIZATION = 1e-9  # on the diagonal of singular equations
_ROW_WEIGHT = 1e8  # so that pivots come from the rows, whose condition number is then not squared
_RECOVERED = 1e-3  # the error in a known solution of regular equations
_SAMPLES = 3  # of such solutions, since one may happen to be orthogonal to the null space
_SOLVED, _ROUNDING = 1e-7, 1e-14  # the residual, beside the right-hand side and beside its own terms
_REFINEMENTS = 8
_INVERSE_ITERATIONS = 3
_PROJECTIONS = 4  # each of which leaves a little of the null space
_NULL_NOISE = 1e-10  # of a vector's largest entry, below which one of its projection is zero


class KktEquations:
    """The KKT equations in a step and in the changes in the multipliers of the ``active`` rows.

    They are ``regular`` unless the rows are dependent or some direction has no curvature. A vector has an
    entry for each unknown and then one for each row, whether that is active or not.
    """

    def __init__(self, at: Expansion, active: Flags) -> None:
        self.active, self._size = np.flatnonzero(active), len(at.gradient) + len(active)
        self._entries = np.append(np.arange(len(at.gradient)), len(at.gradient) + self.active)
        self._is_step = self._entries < len(at.gradient)
        self.move_to(at)
        try:
            self._factorize(_FLAT, 0, _ROW_WEIGHT)
            self.regular = self._recovers(self._is_step) and self._recovers(~self._is_step)
        except RuntimeError:  # a pivot is exactly zero
            self.regular = False
        if not self.regular:
            self._factorize(_REGULARIZATION, _REGULARIZATION, 1)

    def move_to(self, at: Expansion) -> None:
        """Update the matrix but keep the factors, so that only a solution valid at both points is found."""
        rows = at.jacobian[self.active]
        blocks: Any = [[at.hessian, rows.T], [rows, None]]
        self._matrix: Any = sparse.bmat(blocks, format="csr")

    def _factorize(self, step_shift: float, row_shift: float, row_weight: float) -> None:
        self._weights = np.where(self._is_step, 1.0, row_weight)
        shifted = self._matrix + sparse.diags(np.where(self._is_step, step_shift, row_shift))
        weighted = sparse.csc_matrix(sparse.diags(self._weights) @ shifted)
        weighted.indices, weighted.indptr = weighted.indices.astype(np.intc), weighted.indptr.astype(np.intc)
        self._factors = splu(weighted, options={"Equil": False})

    def _inverse(self, rhs: Floats) -> Floats:
        solution: Floats = self._factors.solve((self._weights * rhs.T).T)
        return solution

    def _recovers(self, part: Flags) -> bool:
        known = np.random.default_rng(0).normal(size=(len(part), _SAMPLES)) * part[:, None]
        return bool((abs(self._inverse(self._matrix @ known) - known)[part] < _RECOVERED).all())

    def _projected(self, vector: Floats) -> Floats:
        """The orthogonal projection on the null space, by inverse iteration."""
        if self.regular:
            return np.zeros_like(vector)
        for _ in range(_INVERSE_ITERATIONS):
            vector = _REGULARIZATION * self._inverse(vector)
        return vector

    def _expanded(self, values: Floats) -> Floats:
        expanded = np.zeros((self._size, *values.shape[1:]))
        expanded[self._entries] = values
        return expanded

    def null_part(self, vector: Floats) -> Floats:
        """The orthogonal projection on the null space, with exact zeros."""
        part = self._projected(vector[self._entries])
        return self._expanded(np.where(abs(part) > _NULL_NOISE * abs(vector).max(initial=0), part, 0))

    def is_well_posed(self) -> bool:
        """Whether they can be solved outside their null space, and so have no curvature that fades."""
        rhs = random_weights(len(self._entries))
        for _ in range(_PROJECTIONS):
            rhs = rhs - self._projected(rhs)
        return self.solve(self._expanded(rhs * (abs(rhs) > _NULL_NOISE))) is not None

    def least_squares(self, rhs: Floats) -> Floats:
        """Apply the pseudo-inverse, with no refinement."""
        rhs = rhs[self._entries]
        solution = self._inverse(rhs - self._projected(rhs))
        return self._expanded(solution - self._projected(solution))

    def correction(self, at: Expansion, multipliers: Floats) -> Floats:
        """Newton's step, and the change in the multipliers."""
        return self.least_squares(-np.concatenate((at.gradient + multipliers @ at.jacobian, at.rows)))

    def solve(self, rhs: Floats) -> Floats | None:
        """Solve by iterative refinement, for a vector or for each column. None if there is no solution."""
        rhs = rhs[self._entries]
        solution, allowed = np.zeros_like(rhs), _SOLVED * abs(rhs).max(axis=0, initial=0)
        roundings = self.regular * _ROUNDING * abs(self._matrix)
        with np.errstate(all="ignore"):
            for _ in range(_REFINEMENTS):
                residual = rhs - self._matrix @ solution
                rounding = roundings @ abs(solution)
                solution = solution + self._inverse(residual)
                if (abs(residual) <= allowed + rounding).all():
                    noise = (not self.regular) * LAST_DIGITS * abs(solution).max(axis=0, initial=0)
                    return self._expanded(np.where(abs(solution) > noise, solution, 0))
        return None


class RectangularEquations:
    """Stationarity and the ``kept`` rows, in a step and the changes in multipliers of rows ``with_duals``.

    They need not be square, so they are posed as the constraints of a program with no objective.
    """

    def __init__(self, at: Expansion, kept: Flags, with_duals: Flags) -> None:
        steps, normals = np.ones(len(at.gradient), bool), at.jacobian[np.flatnonzero(with_duals)].T
        self._rows, self._columns = np.append(steps, kept), np.append(steps, with_duals)
        matrix = stacked(beside(at.hessian, sparse.csr_array(normals)), at.jacobian[np.flatnonzero(kept)])
        height, width = matrix.shape
        blank = Expansion(np.zeros(width), np.zeros(height), matrix, sparse.csr_array((width, width)))
        self._equations = KktEquations(blank, np.ones(height, bool))

    def _expanded(self, solution: Floats) -> Floats:
        expanded = np.zeros((len(self._columns), *solution.shape[1:]))
        expanded[self._columns] = solution[: self._columns.sum()]
        return expanded

    def null_part(self, vector: Floats) -> Floats:
        """The orthogonal projection on the null space."""
        return self._expanded(self._equations.null_part(np.pad(vector[self._columns], (0, self._rows.sum()))))

    def solve(self, rhs: Floats) -> Floats | None:
        """One solution for each column, or None if there is none."""
        solution = self._equations.solve(np.pad(rhs[self._rows], ((self._columns.sum(), 0), (0, 0))))
        return None if solution is None else self._expanded(solution)
