"""Cuts off the points at which an integer follower has a better reply, by disjunctions of bounds.

A better reply, or a direction that improves any reply, is feasible for the follower while some activities
stay below their thresholds. So at a bilevel-feasible point one of them is at its threshold or above: a
*disjunct*. These are the bilevel-free sets of Fischetti, Ljubić, Monaci and Sinnl (2017), here branched on
and not turned into intersection cuts.
"""

import math
from typing import NamedTuple

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.activities import Activities
from fbactr._engines.branch_and_cut.cuts import Cut, CutPool
from fbactr._engines.branch_and_cut.interdiction import detect_interdiction
from fbactr._engines.branch_and_cut.standard_form import FollowerColumns, StandardForm
from fbactr._lp.best_response import BestResponseMilp
from fbactr._lp.highs import TOLERANCE, MilpResult
from fbactr._lp.matrices import LAST_DIGITS, ROUNDING, Flags, Floats, Indices, column_maxima, times

_EPSILON = 1e-5  # past a limit, beside its row's largest entry, where continuous variables must pass it
_SOLVER_GAP = 1e-8  # that HiGHS may leave, beside the least cost
_POOL_WORK = 60, 0.001  # fixed, and for each threshold


class Disjunction(NamedTuple):
    """Bounds of which one must hold: a column is at its threshold, or further ``upwards`` or downwards.

    An ``inexact`` one also rules out some points that may be bilevel feasible.
    """

    columns: Indices = np.zeros(0, np.intp)
    upwards: Flags = np.zeros(0, bool)
    thresholds: Floats = np.zeros(0)
    inexact: bool = False


class BilevelFreeSets:
    """The sets of one follower. ``replies`` gathers its best responses, as points that are NaN elsewhere.

    ``strict`` says that a disjunct has been a strict inequality in continuous variables.
    """

    def __init__(self, mapped: FollowerColumns, program: StandardForm, budget: Budget) -> None:
        self._follower, self._budget, self._settings = mapped.follower, budget, preset("auto").tree
        self._activities = activities = Activities(mapped, program)
        self._oracle, self._pool = BestResponseMilp(self._follower, budget), CutPool(len(activities.columns))
        self._integer_x = activities.spacings[activities.x] > 0
        # By row: how far to pass a limit that continuous entries of x set, and otherwise 0.
        continuous = times(abs(self._follower.linking), 1.0 * ~self._integer_x) > 0
        self._epsilons = _EPSILON * continuous * column_maxima(self._follower.matrix.T.tocsr())
        self._cache: dict[bytes, MilpResult] = {}
        self._spent, self._unbounded, self.strict = 0.0, False, False
        self.replies: list[Floats] = []
        wanted = self._settings.interdiction_cuts
        self.interdiction = detect_interdiction(self._oracle, activities, program) if wanted else None
        # Unit directions need no MILP. But they would delay the replies that give interdiction cuts.
        count = self._pool.capacity if self._settings.direction_sets and not self.interdiction else 0
        cost = self._follower.cost
        for entry in np.flatnonzero(self._follower.is_integer & (cost != 0))[:count]:
            self._pool.add(self._direction_set(-np.sign(cost) * (np.arange(len(cost)) == entry)))

    def separate(self, z: Floats) -> list[Cut]:
        """The interdiction cuts that the point violates."""
        self._budget.work += _POOL_WORK[0]
        return self.interdiction.separate(self._activities.at(z)) if self.interdiction else []

    def disjunction(self, z: Floats, box: Floats, integral: bool) -> Disjunction | None:
        """Cut the point off within the box. At an ``integral`` one, None means a best response."""
        if self._unbounded:
            return Disjunction()
        if not (integral or self._settings.fractional_sets):
            return None
        activities, most = self._activities, math.inf if integral else self._settings.max_disjuncts
        values, maxima = activities.at(z), activities.maxima(box)
        if disjunction := self._from_pool(values, maxima, most):
            return disjunction
        x = np.where(self._integer_x, values[activities.x].round(), values[activities.x])
        affordable = self._spent <= self._settings.oracle_share * self._budget.work
        if not (integral or (affordable and (abs(x - values[activities.x]) <= TOLERANCE).all())):
            return None
        fresh, (reply, bound, unbounded) = x.tobytes() not in self._cache, self._reply(x)
        y, cost = values[activities.y], self._follower.cost
        # The LP cannot tell profits apart more finely, but at an integral point of integers it need not.
        imprecise = not integral or cost[~self._follower.is_integer].any()
        margin = 2 * imprecise * activities.margins[activities.profit]
        enough = cost @ y - ROUNDING * abs(cost) @ abs(y) - margin
        if reply is None or cost @ (y - reply) <= margin + _rounding(cost, y - reply):
            if integral and imprecise and reply is not None and self._has_worse_integers(values, reply):
                return self._no_good(values, maxima)
            self._unbounded = integral and unbounded
            proved = bound >= enough - _SOLVER_GAP * self._oracle.unit
            return None if proved or not integral else Disjunction(inexact=not unbounded)
        if integral:
            return self._separate_integral(reply, values, maxima)
        if not fresh:
            return None
        self._pool.add(self._reply_set(reply, values))
        return self._from_pool(values, maxima, most)

    def _reply(self, x: Floats) -> MilpResult:
        if (result := self._cache.get(x.tobytes())) is not None:
            return result
        activities, before = self._activities, self._budget.work
        result = self._oracle.reply_to(x)
        self._spent += self._budget.work - before
        if len(self._cache) * len(activities.columns) > self._settings.oracle_cache_entries:
            self._cache.clear()
        self._cache[x.tobytes()] = result
        if result.point is not None:
            self.replies.append(activities.point_of(result.point, x))
            if self.interdiction:
                self.interdiction.learn(result.point)
        return result

    def _separate_integral(self, reply: Floats, values: Floats, maxima: Floats) -> Disjunction:
        """Cut off an integral point, given a better reply."""
        activities = self._activities
        if disjunction := self._add_sets(reply, values, maxima):
            return disjunction
        thresholds = self._reply_set(reply, values)
        if thresholds[activities.profit] > (values + activities.margins)[activities.profit]:
            interior = self._from_interior_reply(values, maxima)
            return interior or self._strict_disjunction(thresholds, values, maxima)
        if self._has_worse_integers(values, reply):
            return self._no_good(values, maxima)
        return Disjunction(inexact=True)

    def _has_worse_integers(self, values: Floats, reply: Floats) -> bool:
        """Whether x is all integers, and the reply beats every one to it that has the point's integers."""
        cost, is_integer = self._follower.cost, self._follower.is_integer
        y, x = values[self._activities.y].round(), values[self._activities.x].round()
        if not self._integer_x.all() or (y == reply)[is_integer].all():
            return False
        if is_integer.all():
            return bool(cost @ (y - reply) > _rounding(cost, y - reply))
        margin = _rounding(cost, reply) + _SOLVER_GAP * self._oracle.unit
        return bool(self._oracle.bound_with_integers(x, y) > cost @ reply + margin)

    def _no_good(self, values: Floats, maxima: Floats) -> Disjunction:
        """Rule out only the point's integers, for an improvement that is too slight for the LP to see."""
        (chosen,) = np.tile(np.append(self._follower.is_integer, self._integer_x), 2).nonzero()
        thresholds = np.full(len(values), np.inf)
        thresholds[chosen] = values[chosen].round() + 1
        return self._disjunction(thresholds, thresholds <= maxima, values)

    def _add_sets(self, reply: Floats, values: Floats, maxima: Floats) -> Disjunction | None:
        """Add a better reply's set, or the larger one of the direction to it if only integers move."""
        is_integer, y = self._follower.is_integer, values[self._activities.y]
        direction = np.where(is_integer, (reply - y).round(), 0)
        usable = self._settings.direction_sets and (abs(reply - y)[~is_integer] <= TOLERANCE).all()
        if usable and self._follower.cost @ direction < 0:
            self._pool.add(self._direction_set(direction))
            if disjunction := self._from_pool(values, maxima, math.inf):
                return disjunction
        self._pool.add(self._reply_set(reply, values))
        return self._from_pool(values, maxima, math.inf)

    def _from_interior_reply(self, values: Floats, maxima: Floats) -> Disjunction | None:
        """Try a reply that keeps off the limits that continuous variables set, unlike the best one."""
        follower, y, x = self._follower, values[self._activities.y], values[self._activities.x]
        limits = follower.limits - times(follower.linking, x) - self._epsilons
        reply = self._oracle.reply(np.maximum(limits, times(follower.matrix, y))).point
        if reply is None or follower.cost @ (reply - y) >= 0:
            return None
        return self._add_sets(reply, values, maxima)

    def _direction_set(self, direction: Floats) -> Floats:
        """The thresholds that keep the follower from adding a direction to y."""
        follower, activities, oracle = self._follower, self._activities, self._oracle
        limits, change = np.full(len(activities.columns), np.inf), times(follower.matrix, direction)
        limits[activities.y] = np.where(direction > 0, oracle.upper - direction, np.inf)
        limits[activities.minus_y] = np.where(direction < 0, direction - oracle.lower, np.inf)
        rising = change > ROUNDING * times(oracle.sizes, abs(direction))
        limits[activities.rows] = np.where(rising, follower.limits - change, np.inf)
        return activities.next_above(limits)

    def _reply_set(self, reply: Floats, values: Floats) -> Floats:
        """The thresholds that exclude a reply that is feasible at these values, or match its profit."""
        follower, activities = self._follower, self._activities
        limits = np.full(len(values), np.inf)
        slacks = follower.limits - times(follower.matrix, reply)
        limits[activities.linking] = slacks[: follower.linking_row_count]
        thresholds = activities.next_above(limits)
        rounding = 0 if activities.spacings[activities.profit] else ROUNDING * abs(follower.cost) @ abs(reply)
        thresholds[activities.profit] = -follower.cost @ reply - rounding
        # A linking row with no lattice that is at its limit can pass it only if one of its integers moves.
        tight = (thresholds <= values + activities.margins)[activities.linking]
        if tight.any():
            tight &= self._epsilons[: len(tight)] == 0
            thresholds[activities.linking][tight] = np.inf
            links = follower.linking[np.flatnonzero(tight)]
            for block, chosen in ((activities.x, links.data > 0), (activities.minus_x, links.data < 0)):
                thresholds[block][links.indices[chosen]] = values[block][links.indices[chosen]].round() + 1
        return thresholds

    def _strict_disjunction(self, thresholds: Floats, values: Floats, maxima: Floats) -> Disjunction:
        """Make continuous variables pass a limit that they are at by ε, since no nearest point passes it."""
        links, disjuncts = self._activities.linking, thresholds <= maxima
        tight = disjuncts & (thresholds <= values + self._activities.margins)
        self.strict |= bool(tight.any())
        epsilons = 2 * self._activities.margins
        epsilons[links] = np.maximum(epsilons[links], self._epsilons[: self._follower.linking_row_count])
        disjunction = self._disjunction(thresholds + tight * epsilons, disjuncts, values)
        return disjunction._replace(inexact=bool(tight.any()))

    def _from_pool(self, values: Floats, maxima: Floats, most: float) -> Disjunction | None:
        """The pool's violated set with the fewest disjuncts, up to ``most``, and then the highest profit."""
        pool = self._pool
        self._budget.work += _POOL_WORK[0] + _POOL_WORK[1] * pool.rows.size
        violated = np.flatnonzero((pool.rows > values + self._activities.margins).all(axis=1))
        if not len(violated):
            return None
        thresholds = pool.rows[violated]
        disjuncts, profits = thresholds <= maxima, thresholds[:, self._activities.profit]
        counts = disjuncts.sum(axis=1)
        best = np.lexsort((np.where(profits < np.inf, -profits, np.inf), counts))[0]
        pool.use(violated[best])
        return self._disjunction(thresholds[best], disjuncts[best], values) if counts[best] <= most else None

    def _disjunction(self, thresholds: Floats, disjuncts: Flags, values: Floats) -> Disjunction:
        """The disjunction of these thresholds, with the nearest first."""
        (chosen,), factors = disjuncts.nonzero(), self._activities.factors
        chosen = chosen[np.argsort((thresholds - values)[chosen] / abs(factors[chosen]), kind="stable")]
        columns, factors = self._activities.columns[chosen], factors[chosen]
        return Disjunction(columns, factors > 0, thresholds[chosen] / factors)


def _rounding(cost: Floats, y: Floats) -> float:
    return float(4 * LAST_DIGITS * abs(cost) @ abs(y))
