"""Solves the LPs of some followers, for their best responses and multipliers."""

from typing import NamedTuple

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.linear import objective_unit
from fbactr._lp.highs import HighsLp, LpStatus
from fbactr._lp.linear_bilevel import LinearBilevel
from fbactr._lp.lp_followers import LpFollowers, batched
from fbactr._lp.matrices import Flags, Floats, Indices, Matrix, filtered, grouped, times

_BATCH = 500  # variables of small LPs that are solved as one. The time of a pivot grows with their number.


class _Batch(NamedTuple):
    """Some of the ``variables`` and of the ``rows`` with several entries, and their ``matrix``."""

    variables: Indices
    rows: Indices
    matrix: Matrix


class LpResponses:
    """The ``chosen`` ones of some LP followers, which have no indicator constraints."""

    def __init__(self, system: LinearBilevel, followers: LpFollowers, chosen: Flags) -> None:
        is_chosen, matrix = np.append(chosen, False), followers.matrix
        is_own = followers.is_variable & is_chosen[followers.labels]
        (self._variables,), (rows,) = is_own.nonzero(), is_chosen[followers.row_labels].nonzero()
        stated, conditions = matrix[rows], followers.stationarity[self._variables]
        self._linking, gradients = filtered(stated, ~is_own[stated.indices]), matrix[conditions]
        self._prices = filtered(gradients, followers.labels[gradients.indices] < 0)
        self._cost = system.offsets[conditions]
        self._offsets = system.offsets[rows]
        self._equal = system.equal[rows]
        self._multipliers = system.partner[rows]
        own = stated[:, self._variables]
        is_single = np.diff(own.indptr) == 1
        (long,), (self._singles,) = (~is_single).nonzero(), is_single.nonzero()
        self._columns = own.indices[own.indptr[self._singles]]
        self._weights = own.data[own.indptr[self._singles]]

        labels = np.append(followers.labels[self._variables], followers.row_labels[rows[long]])
        size = len(self._variables)
        batches = batched(labels, 0 * labels, np.arange(len(labels)) < size, _BATCH)
        groups = (grouped(each, batches.max(initial=-1) + 1) for each in (batches[:size], batches[size:]))
        self._batches = [
            _Batch(columns, long[lines], own[long[lines]][:, columns])
            for columns, lines in zip(*groups, strict=True)
        ]

    def at(self, z: Floats, budget: Budget) -> Floats | None:
        """A copy of a point with best responses to the others' values, and multipliers, if they are found."""
        cost, limits = self._cost + times(self._prices, z), -self._offsets - times(self._linking, z)
        if (
            not np.isfinite(np.append(cost, limits)).all()
            or (found := self._solve(cost, limits, budget)) is None
        ):
            return None
        z = z.copy()
        z[self._variables], z[self._multipliers] = found
        return z

    def feasible_within(self, limits: Floats, budget: Budget) -> Floats | None:
        """Values of the variables at which their terms in each row meet a limit, if any are found."""
        found = self._solve(np.zeros(len(self._variables)), limits, budget)
        return None if found is None else found[0]

    def _solve(self, cost: Floats, limits: Floats, budget: Budget) -> tuple[Floats, Floats] | None:
        ends = limits[self._singles] / self._weights
        point, reduced = np.zeros((2, len(cost)))
        multipliers = 0 * limits
        (lower, below), (upper, above) = (self._tightest(sign, ends) for sign in (-1.0, 1.0))
        for columns, rows, matrix in self._batches:
            unit = objective_unit(cost[columns], 0 * cost[columns])
            simplex = HighsLp(
                cost[columns] / unit, matrix, limits[rows], lower[columns], upper[columns], budget
            )
            simplex.set_row_bounds(np.where(self._equal[rows], limits[rows], -np.inf), limits[rows])
            simplex.scale()
            if budget.control.is_halted() or simplex.solve() is not LpStatus.OPTIMAL:
                return None
            point[columns], duals = simplex.solution(len(columns))
            multipliers[rows] = -unit * duals[: len(rows)]
            reduced[columns] = unit * simplex.reduced_costs(len(columns))
        binding = np.where(reduced > 0, below, above)
        (bound,) = (binding >= 0).nonzero()
        multipliers[self._singles[binding[bound]]] = -reduced[bound] / self._weights[binding[bound]]
        return point, np.where(self._equal, multipliers, multipliers.clip(0))

    def _tightest(self, sign: float, ends: Floats) -> tuple[Floats, Indices]:
        """Each variable's lower or upper bound, and which of the rows with one entry sets it, or -1."""
        (rows,) = (self._equal[self._singles] | (sign * self._weights > 0)).nonzero()
        rows = rows[np.argsort(-sign * ends[rows], kind="stable")]
        bounds, setting = np.full(len(self._variables), sign * np.inf), np.full(len(self._variables), -1)
        bounds[self._columns[rows]], setting[self._columns[rows]] = ends[rows], rows
        return bounds, setting
