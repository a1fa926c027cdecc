"""Solves the LPs of some followers together, for their best responses and multipliers."""

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.linear import objective_unit
from fbactr._lp.highs import LpStatus, Simplex
from fbactr._lp.linear_bilevel import LinearBilevel
from fbactr._lp.lp_followers import LpFollowers
from fbactr._lp.matrices import Flags, Floats, Indices, any_in_rows, filtered, rows_of, times


class LpResponses:
    """The ``chosen`` ones of some LP followers with no indicator constraints, warm-started from call to call.

    ``variables`` and ``multipliers`` are their columns in the system, and ``links`` those that they read.
    """

    def __init__(self, system: LinearBilevel, followers: LpFollowers, chosen: Flags) -> None:
        is_chosen, matrix = np.append(chosen, False), followers.matrix
        is_own, (rows,) = followers.is_variable & is_chosen[followers.labels], is_chosen[followers.row_labels].nonzero()
        (self.variables,), self.multipliers = is_own.nonzero(), system.partner[rows]
        stated, gradients = matrix[rows], matrix[followers.stationarity[self.variables]]
        self._linking = filtered(stated, ~is_own[stated.indices])
        self._prices = filtered(gradients, followers.labels[gradients.indices] < 0)
        self.links = np.union1d(self._linking.indices, self._prices.indices)
        self._offsets, self._equal = system.offsets[rows], system.equal[rows]
        self._cost = system.offsets[followers.stationarity[self.variables]]
        own = stated[:, self.variables]
        is_single = np.diff(own.indptr) == 1
        (self._long,), (self._singles,) = (~is_single).nonzero(), is_single.nonzero()
        firsts = own.indptr[self._singles]
        self._matrix, self._columns, self._weights = own[self._long], own.indices[firsts], own.data[firsts]
        self._simplex: tuple[Simplex, Budget] | None = None

    def at(self, z: Floats, budget: Budget) -> Floats | None:
        """A copy of a point with responses to its links, and their multipliers. None if none are found."""
        if not np.isfinite(z[self.links]).all():
            return None
        found = self._solve(self._cost + times(self._prices, z), -self._offsets - times(self._linking, z), budget)
        if found is None:
            return None
        z = z.copy()
        z[self.variables], z[self.multipliers] = found
        return z

    def feasible_within(self, limits: Floats, budget: Budget) -> Floats | None:
        """Values of the variables at which their terms in each row meet a limit, if any are found."""
        found = self._solve(np.zeros(len(self.variables)), limits, budget)
        return None if found is None else found[0]

    def _solve(self, cost: Floats, limits: Floats, budget: Budget) -> tuple[Floats, Floats] | None:
        size, ends = len(self.variables), limits[self._singles] / self._weights
        (lower, below), (upper, above) = (self._tightest(sign, ends) for sign in (-1.0, 1.0))
        high, unit = limits[self._long], objective_unit(cost, np.zeros(size))
        cost = cost / unit
        if self._simplex is None or self._simplex[1] is not budget:
            self._simplex = Simplex(cost, self._matrix, high, lower, upper, budget), budget
            self._simplex[0].scale()
        simplex = self._simplex[0]
        simplex.set_costs(np.arange(size), cost)
        simplex.set_bounds(np.arange(size), lower, upper)
        simplex.set_row_bounds(np.where(self._equal[self._long], high, -np.inf), high)
        if simplex.solve() is not LpStatus.OPTIMAL:
            return None
        point, duals = simplex.solution(size)
        multipliers, reduced = np.zeros(len(limits)), simplex.reduced_costs(size)
        multipliers[self._long] = -duals[: len(high)]
        binding = np.where(reduced > 0, below, above)
        (bound,) = (binding >= 0).nonzero()
        multipliers[self._singles[binding[bound]]] = -reduced[bound] / self._weights[binding[bound]]
        return point, unit * np.where(self._equal, multipliers, multipliers.clip(0))

    def _tightest(self, sign: float, ends: Floats) -> tuple[Floats, Indices]:
        """Each variable's lower or upper bound, and which of the rows with one entry sets it, or -1."""
        (rows,) = (self._equal[self._singles] | (sign * self._weights > 0)).nonzero()
        rows = rows[np.argsort(-sign * ends[rows], kind="stable")]
        bounds, setting = np.full(len(self.variables), sign * np.inf), np.full(len(self.variables), -1)
        bounds[self._columns[rows]], setting[self._columns[rows]] = ends[rows], rows
        return bounds, setting
