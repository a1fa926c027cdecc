"""Finds the best continuous values for fixed integers, exactly, and with them a cut (Benders, 1962)."""

import math
import sys
from fractions import Fraction

import numpy as np

from fbactr._core.base import Budget
from fbactr._lp.matrices import Floats, times
from fbactr._lp.rational import RationalLp, RationalResult
from fbactr._lp.rows import Limits, Rows

_OPERATION_WORK = 2  # on two fractions
_NO_BOUND = 1e20

_Box = tuple[Floats, Floats]


class Recourse:
    """The LP that is left of the mixed rows. ``cost`` is that of its columns, the continuous variables.

    Each weight and limit is moved by its error to the side that admits more, as in ``Rows``. For a weight,
    that side follows from the variable's sign in the ``implied`` box.
    """

    def __init__(
        self, cost: Floats, rows: Rows, limits: Limits, bounds: _Box, implied: _Box, budget: Budget
    ) -> None:
        self._integer_cost, self._budget = cost * rows.is_integer, budget
        mixed, columns = np.flatnonzero(rows.mixed).tolist(), np.flatnonzero(~rows.is_integer).tolist()
        signs = np.where(implied[0] >= 0, 1, np.where(implied[1] <= 0, -1, 0))
        reach = np.where(signs == 0, np.maximum(-implied[0], implied[1]), 0)
        errors = limits.errors + times(rows.errors, np.where(reach < _NO_BOUND, reach, 0))
        self._limits = [
            Fraction(limits.high[i]) + Fraction(limits.low[i]) + Fraction(errors[i]) for i in mixed
        ]
        self._integers: list[dict[int, Fraction]] = []  # their weights in each row
        dense = []
        for row in mixed:
            entries = slice(*rows.matrix.indptr[row : row + 2])
            indices = rows.matrix.indices[entries]
            parts = indices.tolist(), rows.matrix.data[entries], rows.errors.data[entries] * signs[indices]
            weights = {j: Fraction(weight) - Fraction(error) for j, weight, error in zip(*parts, strict=True)}
            dense.append([weights.pop(j, Fraction()) for j in columns])
            self._integers.append(weights)
        self.cost = [Fraction(each) for each in cost[columns]]
        self._lp = RationalLp(self.cost, dense, bounds[0][columns].tolist(), bounds[1][columns].tolist())

    def solve(self, point: Floats, work: float) -> RationalResult | None:
        """Solve for the integers of a point. None if it takes more than this work."""
        values, before = [int(each) for each in point.tolist()], self._lp.operations
        limits = [
            limit - sum(weight * values[j] for j, weight in weights.items() if values[j])
            for limit, weights in zip(self._limits, self._integers, strict=True)
        ]
        found = self._lp.solve(limits, before + work / _OPERATION_WORK)
        entries = sum(map(len, self._integers))
        self._budget.work += _OPERATION_WORK * (self._lp.operations - before + 2 * entries)
        return found

    def cut(self, found: RationalResult) -> tuple[Floats, float]:
        """The weights and the limit of a cut. If the LP had a point, the cost's cutoff adds to that limit."""
        cost = self._integer_cost * (found.point is not None)
        weights, limit = [Fraction(each) for each in cost.tolist()], -found.constant
        for row, dual in found.duals.items():
            limit += dual * self._limits[row]
            for j, weight in self._integers[row].items():
                weights[j] += dual * weight
        if max(map(abs, (limit, *weights))) > sys.float_info.max:
            return 0 * cost, math.inf
        return np.array([float(each) for each in weights]), float(limit)
