"""Solves the lower-level MILP of a follower with integers, for its best response."""

import copy
import math
import time
from typing import Any

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.branching import residuals
from fbactr._core.multistart import NO_REPLY
from fbactr._lp.checked_milp import CheckedMilp, MilpSearch
from fbactr._lp.highs import MilpResult
from fbactr._lp.integer_follower import IntegerFollower
from fbactr._lp.matrices import MAX_VIOLATION, ROUNDING, TOLERANCE, Floats, rows_of, times
from fbactr._lp.rows import CONTINUOUS_STEP, DATA_ERROR, Limits, data_errors
from fbactr._lp.threads import highs_thread_pool

_GAP = 10  # times tol, beside the resolution of the follower's cost
_ROUNDINGS = 8  # that a continuous variable may have met


class BestResponseMilp:
    """A follower's MILP. ``unit`` is about the least amount that matters in its cost.

    ``lower`` and ``upper`` are the follower's bounds, rounded for integers, and ``sizes`` is its matrix
    without signs.
    """

    def __init__(self, follower: IntegerFollower, budget: Budget) -> None:
        self.follower, self._budget, (self.lower, self.upper) = follower, budget, follower.bounds()
        self.milp = CheckedMilp(follower.cost, follower.matrix, follower.is_integer, budget, small=True)
        rows = self.milp.rows
        self.sizes, self.unit = rows.sizes, min(self.milp.unit, self.milp.resolution)
        self._nearness = rows.nearness(follower.linking)

    def reply(self, limits: Floats) -> MilpResult:
        """Solve with these limits on the rows' terms in y. A bound that cannot be trusted is -inf."""
        return self._solve(Limits.of(limits).raised(self._nearness * (limits != limits.round())))

    def reply_to(self, x: Floats) -> MilpResult:
        """The same for the limits that x sets, which lose no digits at a large offset."""
        return self._solve(self.limits(x))

    def bound_with_integers(self, x: Floats, y: Floats) -> float:
        """A bound on the cost of any reply to x that has the integers of y."""
        box = (np.where(self.follower.is_integer, y.round(), ends) for ends in (self.lower, self.upper))
        return MilpSearch(self.milp, self.limits(x), *box).run().result().bound

    def limits(self, x: Floats) -> Limits:
        linking, limits = self.follower.linking, self.follower.limits
        values = x[linking.indices]
        errors = data_errors(linking.data) * abs(values) + abs(linking.data) * data_errors(values)
        errors = data_errors(limits) + np.bincount(rows_of(linking), errors, len(limits))
        return Limits(*residuals(linking, x, limits), errors).raised(
            self._nearness * (self.fractional(x) > 0)
        )

    def fractional(self, x: Floats) -> Floats:
        """For each row, the sum of its weights on the entries of x that are no integers."""
        linking = self.follower.linking
        weights = abs(linking.data) * (x != x.round())[linking.indices]
        return np.bincount(rows_of(linking), weights, linking.shape[0]).astype(float)

    @np.errstate(all="ignore")
    def _solve(self, limits: Limits) -> MilpResult:
        began, budget = time.time(), self._budget
        result = MilpSearch(self.milp, limits, self.lower, self.upper).run().result()
        if not budget.control.is_halted():
            budget.longest_oracle_call = max(budget.longest_oracle_call, time.time() - began)
        return result


@np.errstate(all="ignore")
@highs_thread_pool()
def best_response(
    follower: IntegerFollower, point: Floats, feasible: bool, tol: float, budget: Budget
) -> tuple[float, float, dict[str, Any]]:
    """The follower's value at a point, the gap that it is allowed, and the fields of the oracle's ``Reply``.

    Values are measured from the point's own, so no constant blurs them. A response that neither beats nor
    proves the point is withheld, since an integer follower's certificate needs the proof.
    """
    y, x, tol = point[follower.own], point[follower.others], max(tol, TOLERANCE)
    # A price that is no integer may be off by the tolerance, which can tip a tie.
    price_errors = _GAP * tol * follower.fractional_prices(x)
    follower = follower.at(x)
    reply = NO_REPLY.copy()
    limits, cost = follower.limits - times(follower.linking, x), follower.cost @ y
    numbers = limits, cost, follower.matrix.data, follower.lower.clip(0), follower.upper.clip(None, 0)
    if not all(np.isfinite(each).all() for each in numbers):
        return 0.0, tol, reply
    oracle = BestResponseMilp(follower, budget)
    feasible = feasible and not (y % 1)[follower.is_integer].any()
    milp, (search, own) = oracle.milp, _searches(oracle, x, y, feasible, tol)
    allowed = min(_GAP * tol * milp.resolution, milp.spacing / 2 or math.inf)
    failure = reply | {"unbounded": search.unbounded and feasible, "halted": not budget.control.running}
    if search.point is None or search.unbounded:
        return 0.0, allowed, failure
    gap = float(search.cost_of(y - search.point))
    if own is None or own.point is None:
        return 0.0, allowed, (reply | {"value": -gap} if gap > allowed or not feasible else failure)
    roundings = _ROUNDINGS * DATA_ERROR * abs(follower.cost) * ~follower.is_integer
    allowed += float(price_errors @ abs(own.point - search.point))
    if not milp.spacing:
        allowed += float(data_errors(follower.cost) @ abs(own.point - search.point))
        allowed += float(roundings @ (abs(own.point - search.origin) + abs(search.point - search.origin)))
    # The integers are judged with their best continuous values, so that an error in those excuses nothing.
    value = own.value + search.cost_of(own.origin - search.origin)
    if (regret := float(value - search.value)) > allowed:
        return 0.0, allowed, reply | {"value": -(gap if gap > allowed else regret)}
    errors = np.minimum(abs(y - own.point), _GAP * tol * np.maximum(abs(y - search.origin), 1))
    if gap > allowed + abs(follower.cost) @ errors + roundings @ abs(y):
        return 0.0, allowed, reply | {"value": -gap}
    if (bound := float(search.bound - value)) >= -allowed:
        return 0.0, allowed, reply | {"value": -regret, "bound": bound}
    return 0.0, allowed, failure


def _searches(
    oracle: BestResponseMilp, x: Floats, y: Floats, feasible: bool, tol: float
) -> tuple[MilpSearch, MilpSearch | None]:
    """The search for a best response, and if the point counts as ``feasible``, one that keeps its integers.

    Only a continuous variable excuses the violation of a row, which is then loosened as far. If it is the
    follower's own, that is a last resort, and stays too slight for any weight to magnify into a step.
    """
    milp, rows, continuous = oracle.milp, oracle.milp.rows, ~oracle.follower.is_integer
    limits, weights = oracle.limits(x), oracle.fractional(x) + times(rows.sizes, continuous.astype(float))
    slacks, steps = rows.less(limits, y), CONTINUOUS_STEP * rows.smallest
    excused = MAX_VIOLATION * tol * np.maximum(weights, weights > 0)
    if continuous.any():
        rounding = np.minimum(ROUNDING * times(rows.sizes, abs(y)), steps)
        excused += rows.mixed * (rounding + _ROUNDINGS * times(rows.sizes, data_errors(y)))
    if not feasible or (rows.room(slacks) < -excused).any():
        return MilpSearch(milp, limits, oracle.lower, oracle.upper).run(), None
    limits = limits.raised(slacks.shortfalls() * (~rows.mixed & (weights > 0)))
    search, own = _search_both(oracle, limits, y)
    if own.point is None and continuous.any():
        shortfalls = rows.less(limits, y.clip(oracle.lower, oracle.upper)).shortfalls()
        return _search_both(oracle, limits.raised(rows.mixed * np.minimum(shortfalls, steps / rows.range)), y)
    return search, own


def _search_both(oracle: BestResponseMilp, limits: Limits, y: Floats) -> tuple[MilpSearch, MilpSearch]:
    milp, lower, upper, is_integer = oracle.milp, oracle.lower, oracle.upper, oracle.follower.is_integer
    search = MilpSearch(milp, limits, lower, upper)
    if is_integer.all():
        search.offer(y)
        own = copy.copy(search)
        return search.run(), own
    search.run()
    if search.point is not None and not (search.point - y)[is_integer].any():
        return search, search
    lower, upper = (
        np.where(is_integer, np.maximum(lower, y), lower),
        np.where(is_integer, np.minimum(upper, y), upper),
    )
    own = MilpSearch(milp, limits, lower, upper).run()
    search.adopt(own)
    return search, own
