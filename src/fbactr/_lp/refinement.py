"""Solves an LP beyond HiGHS's tolerances, by iterative refinement (Gleixner, Steffy and Wolter, 2016).

Each step solves the same LP about the last solution, with its errors magnified: the residuals become the
right side, and the reduced costs become the costs. Both are taken in twice the working precision.
"""

from collections.abc import Iterator

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.branching import residuals
from fbactr._lp.highs import HighsLp, LpStatus
from fbactr._lp.matrices import LAST_DIGITS, TOLERANCE, Floats, times

_PRIMAL_SCALE = 2.0**14  # any more, and the rounding of the data would make degenerate LPs infeasible
_MAX_DUAL_SCALE = 2.0**80
_MAX_COST = 1e6  # beside the largest dual infeasibility. A column that costs more stays at its bound anyway.

REFINED_TOLERANCE = TOLERANCE / _PRIMAL_SCALE


class IterativeRefinement:
    """Improves the ``point`` and the ``duals`` of a simplex at an optimum, which it leaves as it is."""

    def __init__(self, simplex: HighsLp, budget: Budget) -> None:
        self._lp, self._budget, self._simplex = simplex.equality_form(), budget, simplex
        self.point, self.duals, self._basis = self._lp.point, self._lp.duals, self._lp.basis
        self._box = self._lp.lower, self._lp.upper

    @property
    def objective(self) -> float:
        return float(self._lp.cost @ self.point)

    def step(self) -> LpStatus:
        cost, matrix, rhs, lower, upper = self._lp[:5]
        point, columns = self.point.clip(lower, upper), matrix.T.tocsr()
        errors = residuals(matrix, point, rhs)[0]
        errors[abs(errors) <= LAST_DIGITS * times(abs(matrix), abs(point))] = 0
        reduced = residuals(columns, self.duals, cost)[0]
        reduced[abs(reduced) <= LAST_DIGITS * times(abs(columns), abs(self.duals))] = 0
        infeasibility = abs(reduced[np.where(reduced > 0, point > lower, point < upper)]).max(initial=0)
        scale = min(1 / (infeasibility or abs(reduced[reduced != 0]).min(initial=1)), _MAX_DUAL_SCALE)

        self._box = _PRIMAL_SCALE * (lower - point), _PRIMAL_SCALE * (upper - point)
        costs = (scale * reduced).clip(-_MAX_COST, _MAX_COST)
        self._simplex = HighsLp(costs, matrix, _PRIMAL_SCALE * errors, *self._box, self._budget)
        self._simplex.set_basis(self._basis)
        if (status := self._simplex.solve()) is LpStatus.OPTIMAL:
            step, duals = self._simplex.solution(len(point))
            at_bound = step == self._box[0], step == self._box[1]
            self.point = np.select(at_bound, (lower, upper), point + step / _PRIMAL_SCALE)
            self.duals, self._basis = self.duals + duals / scale, self._simplex.basis()
        return status

    def dual_rays(self) -> Iterator[Floats]:
        """Yield Farkas rays that may prove infeasibility, after a step that found no point."""
        return self._simplex.dual_rays(*self._box)
