"""Solves the lower-level MILP of a follower with integers, for its best response."""

import math

import numpy as np
from scipy import sparse

from fbactr._core.base import Budget
from fbactr._lp.highs import TOLERANCE, Milp, MilpResult, borrowed_highs
from fbactr._lp.integer_follower import IntegerFollower
from fbactr._lp.lattice import lattice_spacing, rounded_down, rounded_up
from fbactr._model.matrices import ROUNDING, Floats, rescaled, rows_of, times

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
@borrowed_highs()
def shortfall(
    follower: IntegerFollower, inputs: Floats, feasible: bool, tol: float, budget: Budget
) -> tuple[float, float, float]:
    """How much better than at a point the follower can do: at least, at most, and what is allowed.

    If the point counts as ``feasible``, each row is loosened as far as it breaks it.
    """
    y, x = inputs[follower.own], inputs[follower.others]
    limits, value = follower.limits - times(follower.linking, x), float(follower.cost @ y)
    numbers = limits, value, follower.matrix.data, follower.lower.clip(0), follower.upper.clip(None, 0)
    if not all(np.isfinite(each).all() for each in numbers):
        return 0.0, math.inf, tol
    if feasible:
        limits = np.maximum(limits, times(follower.matrix, y))
        follower = follower._replace(lower=np.minimum(follower.lower, y), upper=np.maximum(follower.upper, y))
    replier = BestResponseMilp(follower, budget)
    step = lattice_spacing(sparse.csr_array(follower.cost[None]), follower.is_integer.astype(float))[0]
    terms = max(float(abs(follower.cost) @ abs(y)), replier.unit)
    allowed = min(_GAP * max(tol, TOLERANCE) * terms, step / 2 or math.inf)
    reply, bound, endless = replier.reply(limits)
    if reply is None:
        return math.inf if endless and feasible else 0.0, math.inf, allowed
    gap = max(value - float(follower.cost @ reply), 0.0)
    return gap, max(value - bound, gap), allowed
