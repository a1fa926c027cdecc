"""Solves the lower-level MILP of a follower with integers, for its best response."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from fbactr._core.base import Budget
from fbactr._lp.highs import TOLERANCE, Milp, MilpResult, highs_thread_pool
from fbactr._lp.integer_follower import IntegerFollower
from fbactr._lp.lattice import lattice_spacing, rounded_down, rounded_up
from fbactr._lp.matrices import ROUNDING, Floats, rescaled, rows_of, times

_COST_RANGE = 2.0**40  # of the costs that HiGHS is given
_GAP = 10  # times tol, beside the terms of the follower's cost


class BestResponseMilp:
    """A follower's MILP, with each row in a unit of its own and the costs in the ``unit`` of the least.

    ``lower`` and ``upper`` are the follower's bounds, rounded for integers, and ``sizes`` is its matrix
    without signs.
    """

    def __init__(self, follower: IntegerFollower, budget: Budget) -> None:
        self.follower, self.sizes, matrix = follower, abs(follower.matrix), follower.matrix
        spacings, costs = follower.is_integer.astype(float), abs(follower.cost[follower.cost != 0])
        self.lower, self.upper = rounded_up(follower.lower, spacings), rounded_down(follower.upper, spacings)
        self._spacings, lengths = lattice_spacing(matrix, spacings), np.diff(matrix.indptr)
        log_sums = np.bincount(rows_of(matrix), np.log2(self.sizes.data), len(lengths))
        self._units = 2 ** (log_sums / lengths).round()
        least = max(costs.min(), costs.max() / _COST_RANGE) if len(costs) else 1.0
        self.unit = float(2 ** np.floor(np.log2(least)))
        scaled = rescaled(matrix, self._units, np.ones(len(spacings)))
        self._milp = Milp(follower.cost / self.unit, scaled, follower.is_integer, budget, small=True)

    def reply(self, limits: Floats) -> MilpResult:
        """Solve with these limits on the rows' terms in y. The point is verified, but not the bound."""
        limits = rounded_down(limits, self._spacings)
        rows = np.full(len(limits), -np.inf), limits / self._units
        point, bound, unbounded = self._milp.solve(rows, (self.lower, self.upper))
        if point is not None:
            point = point.clip(self.lower, self.upper)
            allowed = 2 * TOLERANCE * self._units + ROUNDING * times(self.sizes, abs(point))
            if (times(self.follower.matrix, point) - limits > allowed).any():
                point = None
        return MilpResult(point, bound * self.unit, unbounded)


@np.errstate(all="ignore")
@highs_thread_pool()
def best_response(
    follower: IntegerFollower, point: Floats, feasible: bool, tol: float, budget: Budget
) -> tuple[float, float, dict[str, Any]]:
    """The follower's value at a point, the gap that it is allowed, and the fields of the oracle's ``Reply``.

    If the point counts as ``feasible``, each row is loosened as far as it violates it. A response that
    neither beats nor proves the point is withheld, since an integer follower's certificate needs the proof.
    """
    y, x = point[follower.own], point[follower.others]
    limits, value = follower.limits - times(follower.linking, x), float(follower.cost @ y)
    reply = {"value": math.inf, "bound": -math.inf, "convex": False, "unbounded": False, "halted": False}
    numbers = limits, value, follower.matrix.data, follower.lower.clip(0), follower.upper.clip(None, 0)
    if not all(np.isfinite(each).all() for each in numbers):
        return 0.0, tol, reply
    if feasible:
        limits = np.maximum(limits, times(follower.matrix, y))
        follower = follower._replace(lower=np.minimum(follower.lower, y), upper=np.maximum(follower.upper, y))
    oracle = BestResponseMilp(follower, budget)
    spacing = lattice_spacing(sparse.csr_array(follower.cost[None]), follower.is_integer.astype(float))[0]
    terms = max(float(abs(follower.cost) @ abs(y)), oracle.unit)
    allowed = min(_GAP * max(tol, TOLERANCE) * terms, spacing / 2 or math.inf)
    response, bound, unbounded = oracle.reply(limits)
    best = math.inf if response is None else float(follower.cost @ response)
    if best < value - allowed:
        return value, allowed, reply | {"value": best}
    if response is not None and bound >= value - allowed:
        return value, allowed, reply | {"value": best, "bound": bound}
    return value, allowed, reply | {"unbounded": unbounded and feasible, "halted": not budget.control.running}
