"""Cuts off the points at which an integer follower has a better reply, by disjunctions of bounds.

A better reply, or a move that improves any reply, is open to the follower while some quantities stay below
their thresholds. So at a bilevel-feasible point one of them is at its threshold or above: an *escape*. These
are the bilevel-free sets of Fischetti, Ljubić, Monaci and Sinnl (2017), here branched on and not cut off.
"""

import math
from typing import NamedTuple

import numpy as np

from fbactr._core.base import Budget
from fbactr._engines.branch_and_cut.integers.interdiction import interdiction_of
from fbactr._engines.branch_and_cut.integers.pool import Pool
from fbactr._engines.branch_and_cut.integers.quantities import Quantities
from fbactr._engines.branch_and_cut.planes import Plane
from fbactr._engines.branch_and_cut.program import Program, Watched
from fbactr._lp.best_response import BestResponseMilp
from fbactr._lp.highs import TOLERANCE
from fbactr._lp.milp import Answer
from fbactr._model.matrices import ROUNDING, Flags, Floats, Indices, column_maxima, times

_FEW = 6  # escapes, up to which they are a better branching than a fractional integer
_REPLY_SHARE = 0.5  # of all work, past which only a whole point is worth a reply
_MOST_KNOWN = 2_000_000  # numbers in the replies that are remembered
_STRIDE = 1e-5  # past a limit, beside its row's largest weight, where continuous variables must pass it
_SOLVER_GAP = 1e-8  # that HiGHS may leave, beside the least cost
_LOOK_WORK = 60, 0.001  # fixed, and for each threshold


class Objection(NamedTuple):
    """One of the columns must be at its level, or further ``upwards`` or downwards.

    A ``lossy`` one also rules out some points that may be bilevel feasible.
    """

    columns: Indices = np.zeros(0, np.intp)
    upwards: Flags = np.zeros(0, bool)
    levels: Floats = np.zeros(0)
    lossy: bool = False


class Objections:
    """Those of one follower. ``replied`` gathers its best replies, as points that are NaN elsewhere.

    It ``strode`` if it has made continuous variables pass a limit.
    """

    def __init__(self, watched: Watched, program: Program, budget: Budget) -> None:
        self._follower, self._budget = watched.follower, budget
        self._quantities = quantities = Quantities(watched, program)
        self._replier, self._pool = BestResponseMilp(self._follower, budget), Pool(len(quantities.columns))
        self._whole_x = quantities.steps[quantities.x] > 0
        # By row: how far to pass a limit that continuous entries of x set, and otherwise 0.
        continuous = times(abs(self._follower.linking), 1.0 * ~self._whole_x) > 0
        self._strides = _STRIDE * continuous * column_maxima(self._follower.matrix.T.tocsr())
        self._known: dict[bytes, Answer] = {}
        self._spent, self._endless, self.strode = 0.0, False, False
        self.replied: list[Floats] = []
        self.interdiction = interdiction_of(self._replier, quantities, program)
        # Moves of one step need no programme. But they would delay the replies that give an interdictor cuts.
        cost, count = self._follower.cost, 0 if self.interdiction else self._pool.capacity
        for entry in np.flatnonzero(self._follower.is_integer & (cost != 0))[:count]:
            self._pool.add(self._against_move(-np.sign(cost) * (np.arange(len(cost)) == entry)))

    def planes(self, z: Floats) -> list[Plane]:
        """Cuts that the point breaks."""
        self._budget.work += _LOOK_WORK[0]
        return self.interdiction.planes(self._quantities.at(z)) if self.interdiction else []

    def against(self, z: Floats, box: Floats, whole: bool) -> Objection | None:
        """Within the box. If the point's integers are ``whole``, None means that its reply is a best one."""
        if self._endless:
            return Objection()
        quantities, most = self._quantities, math.inf if whole else _FEW
        values, reach = quantities.at(z), quantities.reach(box)
        if objection := self._stored(values, reach, most):
            return objection
        x = np.where(self._whole_x, values[quantities.x].round(), values[quantities.x])
        affordable = self._spent <= _REPLY_SHARE * self._budget.work
        if not (whole or (affordable and (abs(x - values[quantities.x]) <= TOLERANCE).all())):
            return None
        fresh, (reply, bound, endless) = x.tobytes() not in self._known, self._reply(x)
        y, cost = values[quantities.y], self._follower.cost
        # The programme cannot tell gains apart more finely, but for whole integers alone it need not.
        vague = not whole or cost[~self._follower.is_integer].any()
        enough = cost @ y - ROUNDING * abs(cost) @ abs(y) - 2 * vague * quantities.margins[quantities.gain]
        if reply is None or cost @ reply >= enough:
            self._endless = whole and endless
            proved = bound >= enough - _SOLVER_GAP * self._replier.unit
            return None if proved or not whole else Objection(lossy=not endless)
        if whole:
            return self._against_better(reply, values, reach)
        if not fresh:
            return None
        self._pool.add(self._against_reply(reply, values))
        return self._stored(values, reach, most)

    def _reply(self, x: Floats) -> Answer:
        if (answer := self._known.get(x.tobytes())) is not None:
            return answer
        follower, quantities, before = self._follower, self._quantities, self._budget.work
        answer = self._replier.reply(follower.limits - times(follower.linking, x))
        self._spent += self._budget.work - before
        if len(self._known) * len(quantities.columns) > _MOST_KNOWN:
            self._known.clear()
        self._known[x.tobytes()] = answer
        if answer.point is not None:
            self.replied.append(quantities.point_of(answer.point, x))
            if self.interdiction:
                self.interdiction.learn(answer.point)
        return answer

    def _against_better(self, reply: Floats, values: Floats, reach: Floats) -> Objection:
        """At a whole point."""
        follower, quantities = self._follower, self._quantities
        if objection := self._learnt(reply, values, reach):
            return objection
        thresholds = self._against_reply(reply, values)
        if thresholds[quantities.gain] > (values + quantities.margins)[quantities.gain]:
            return self._with_room(values, reach) or self._past_limits(thresholds, values, reach)
        if not (follower.is_integer.all() and self._whole_x.all()):
            return Objection(lossy=True)
        # The gain is too slight for the programme to see, so only this very point is ruled out.
        thresholds = np.where(np.arange(len(values)) < quantities.minus_x.stop, values.round() + 1, np.inf)
        return self._objection(thresholds, thresholds <= reach, values)

    def _learnt(self, reply: Floats, values: Floats, reach: Floats) -> Objection | None:
        """The move to a better reply rules out more than the reply itself, if it is one of integers alone."""
        whole, y = self._follower.is_integer, values[self._quantities.y]
        move = np.where(whole, (reply - y).round(), 0)
        if (abs(reply - y)[~whole] <= TOLERANCE).all() and self._follower.cost @ move < 0:
            self._pool.add(self._against_move(move))
            if objection := self._stored(values, reach, math.inf):
                return objection
        self._pool.add(self._against_reply(reply, values))
        return self._stored(values, reach, math.inf)

    def _with_room(self, values: Floats, reach: Floats) -> Objection | None:
        """The best reply is at a limit that continuous variables set. One that is not may be better too."""
        follower, y, x = self._follower, values[self._quantities.y], values[self._quantities.x]
        limits = follower.limits - times(follower.linking, x) - self._strides
        reply = self._replier.reply(np.maximum(limits, times(follower.matrix, y))).point
        return (
            None if reply is None or follower.cost @ (reply - y) >= 0 else self._learnt(reply, values, reach)
        )

    def _against_move(self, move: Floats) -> Floats:
        """The thresholds that keep the follower from adding it to y."""
        follower, quantities, replier = self._follower, self._quantities, self._replier
        limits, change = np.full(len(quantities.columns), np.inf), times(follower.matrix, move)
        limits[quantities.y] = np.where(move > 0, replier.upper - move, np.inf)
        limits[quantities.minus_y] = np.where(move < 0, move - replier.lower, np.inf)
        rising = change > ROUNDING * times(replier.sizes, abs(move))
        limits[quantities.rows] = np.where(rising, follower.limits - change, np.inf)
        return quantities.beyond(limits)

    def _against_reply(self, reply: Floats, values: Floats) -> Floats:
        """The thresholds that shut out a reply that is open at these values, or match its gain."""
        follower, quantities = self._follower, self._quantities
        limits = np.full(len(values), np.inf)
        limits[quantities.linking] = (follower.limits - times(follower.matrix, reply))[
            : follower.linked_count
        ]
        thresholds = quantities.beyond(limits)
        rounding = 0 if quantities.steps[quantities.gain] else ROUNDING * abs(follower.cost) @ abs(reply)
        thresholds[quantities.gain] = -follower.cost @ reply - rounding
        # A link with no step that is at its limit can pass it only if one of its integers moves.
        tight = (thresholds <= values + quantities.margins)[quantities.linking]
        if tight.any():
            tight &= self._strides[: len(tight)] == 0
            thresholds[quantities.linking][tight] = np.inf
            links = follower.linking[np.flatnonzero(tight)]
            for side, chosen in ((quantities.x, links.data > 0), (quantities.minus_x, links.data < 0)):
                thresholds[side][links.indices[chosen]] = values[side][links.indices[chosen]].round() + 1
        return thresholds

    def _past_limits(self, thresholds: Floats, values: Floats, reach: Floats) -> Objection:
        """Continuous variables must pass a limit that they are at. No nearest point does, so they stride."""
        links, escapes = self._quantities.linking, thresholds <= reach
        tight = escapes & (thresholds <= values + self._quantities.margins)
        self.strode |= bool(tight.any())
        strides = 2 * self._quantities.margins
        strides[links] = np.maximum(strides[links], self._strides[: self._follower.linked_count])
        objection = self._objection(thresholds + tight * strides, escapes, values)
        return objection._replace(lossy=bool(tight.any()))

    def _stored(self, values: Floats, reach: Floats, most: float) -> Objection | None:
        """The one with the fewest escapes, and of those the highest gain."""
        pool = self._pool
        self._budget.work += _LOOK_WORK[0] + _LOOK_WORK[1] * pool.rows.size
        broken = np.flatnonzero((pool.rows > values + self._quantities.margins).all(axis=1))
        if not len(broken):
            return None
        thresholds = pool.rows[broken]
        escapes, gains = thresholds <= reach, thresholds[:, self._quantities.gain]
        counts = escapes.sum(axis=1)
        best = np.lexsort((np.where(gains < np.inf, -gains, np.inf), counts))[0]
        pool.use(broken[best])
        return self._objection(thresholds[best], escapes[best], values) if counts[best] <= most else None

    def _objection(self, thresholds: Floats, escapes: Flags, values: Floats) -> Objection:
        """With the nearest escape first."""
        (chosen,), factors = escapes.nonzero(), self._quantities.factors
        chosen = chosen[np.argsort((thresholds - values)[chosen] / abs(factors[chosen]), kind="stable")]
        return Objection(
            self._quantities.columns[chosen], factors[chosen] > 0, thresholds[chosen] / factors[chosen]
        )
