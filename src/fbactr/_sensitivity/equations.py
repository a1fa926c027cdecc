"""The KKT equations of the rows that are held, factorized so that singular ones can be solved too."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fbactr._exact.arrays import Flags, Floats, Matrix
from fbactr._sensitivity.program import Expansion

_FLAT = 1e-12  # curvature below this is rounding
_SHIFT = 1e-9  # on the diagonal of singular equations
_SOLVED = 1e-7  # the residual, beside the right side
_REFINEMENTS = 8


class Equations:
    """The unknowns are a step, and then the changes in the multipliers of the ``held`` rows.

    They are ``regular`` unless the rows are dependent or some direction is flat.
    """

    def __init__(self, at: Expansion, held: Flags) -> None:
        self.held, self._counts = np.flatnonzero(held), (len(at.gradient), np.count_nonzero(held))
        self.move_to(at)
        try:
            self._factorize(_FLAT, 0)
            self.regular = self.solve(np.random.default_rng(0).normal(size=sum(self._counts))) is not None
        except RuntimeError:  # a pivot is exactly zero
            self.regular = False
        if not self.regular:
            self._factorize(_SHIFT, -_SHIFT)

    def move_to(self, at: Expansion) -> None:
        """The factors stay. So a solution is now found only if the two points agree on it."""
        rows = at.jacobian[self.held]
        self.matrix: Matrix = sparse.csr_array(
            sparse.bmat([[at.hessian, rows.T], [rows, None]], format="csr")
        )

    def _factorize(self, *shifts: float) -> None:
        shifted = sparse.csc_matrix(self.matrix + sparse.diags(np.repeat(shifts, self._counts)))
        self._factors = splu(shifted)

    def correction(self, at: Expansion, multipliers: Floats) -> tuple[Floats, Floats]:
        """Newton's step, and the change in every multiplier."""
        errors = np.concatenate((at.gradient + at.jacobian.T @ multipliers, at.rows[self.held]))
        return self.split(self._factors.solve(-errors), len(multipliers))

    def split(self, solution: Floats, row_count: int) -> tuple[Floats, Floats]:
        step, changes = solution[: self._counts[0]], np.zeros((row_count, *solution.shape[1:]))
        changes[self.held] = solution[len(step) :]
        return step, changes

    def solve(self, sides: Floats) -> Floats | None:
        """For a vector, or for each column. None if there is no solution."""
        solution, residual, allowed = np.zeros_like(sides), sides, _SOLVED * abs(sides).max(axis=0, initial=0)
        with np.errstate(all="ignore"):
            for _ in range(_REFINEMENTS):
                solved = (abs(residual) <= allowed).all()
                solution = solution + self._factors.solve(residual)
                if solved:
                    return solution
                residual = sides - self.matrix @ solution
        return None
