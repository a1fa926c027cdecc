"""Separates interdiction cuts (Fischetti, Ljubić, Monaci and Sinnl, 2019).

They are for a follower whose variables, the *items*, the other players can only switch off. If it may lower
any item without violating a row, then what is left of a reply is feasible again. So its profit is at least
that of any reply, less what each interdiction takes from that.
"""

import numpy as np

from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.activities import Activities
from fbactr._engines.branch_and_cut.cuts import Cut, CutPool
from fbactr._engines.branch_and_cut.standard_form import StandardForm
from fbactr._lp.best_response import BestResponseMilp
from fbactr._lp.lattice import rounded_down
from fbactr._lp.matrices import ROUNDING, Floats, times

_TIE = 1e-4  # of an interdicted item's profit still counts, since a maximal reply gives the stronger cut


class InterdictionCuts:
    """The cuts of one follower. Each linking row interdicts an item, whose limit is otherwise in ``caps``.

    A cut is stored as the loss from each interdiction, and then the profit with none.
    """

    def __init__(self, oracle: BestResponseMilp, activities: Activities, caps: Floats) -> None:
        follower, count = oracle.follower, len(caps)
        self._oracle, self._activities, self._pool = oracle, activities, CutPool(count + 1)
        self._items, self._settings = follower.matrix.indices[:count], preset("auto").tree
        self._interdictors = activities.x.start + follower.linking.indices
        self._interdicting = 1.0 * (follower.linking.data > 0)  # the value of x that interdicts
        self.columns = activities.columns[np.append(self._interdictors, activities.profit)]
        self._upper = oracle.upper.copy()
        np.minimum.at(self._upper, self._items, caps)

        self._rest, self._limits = follower.matrix[count:], follower.limits[count:]
        idle = np.isfinite(oracle.lower).all() and (times(self._rest, oracle.lower) <= self._limits).all()
        self._empty_reply = oracle.lower if idle else None  # a reply with no items
        weights = self._rest.T.tocsr()
        rows, sizes = (np.split(each, weights.indptr[1:-1]) for each in (weights.indices, weights.data))
        self._uses = [
            list(zip(a.tolist(), b.tolist(), strict=True)) for a, b in zip(rows, sizes, strict=True)
        ]
        totals = times(abs(self._rest), np.ones(len(self._upper))) + ROUNDING
        self._relative_weights = times(abs(weights), 1 / totals) + ROUNDING
        profitable = (follower.cost < 0) & follower.is_integer
        self._profitable = np.unique(self._items[profitable[self._items]])

    def learn(self, reply: Floats) -> None:
        """Add the cut from a reply to any x."""
        self._empty_reply = reply.copy()
        self._empty_reply[self._items] = self._oracle.lower[self._items]
        self._pool.add(self._coefficients(self._greedy_reply(reply, np.zeros(len(self._items)))))

    def separate(self, values: Floats) -> list[Cut]:
        """The pool's most violated cuts at these activities. If it has none, a greedy reply may give one."""
        activities, pool = self._activities, self._pool
        # A cut times these is the profit that it demands.
        factors = np.append(abs(values[self._interdictors] - self._interdicting) - 1, 1)
        least = values[activities.profit] + activities.margins[activities.profit]
        demands = pool.rows @ factors
        (violated,) = (demands > least).nonzero()
        if not len(violated) and self._empty_reply is not None and self._settings.greedy_cuts:
            cut = self._coefficients(self._greedy_reply(self._empty_reply, -factors[:-1]))
            if cut @ factors > least:
                pool.add(cut)
                return [self._scaled_cut(cut)]
        violated = violated[np.argsort(-demands[violated], kind="stable")[: self._settings.cuts_per_round]]
        for position in violated.tolist():
            pool.use(position)
        return [self._scaled_cut(cut) for cut in pool.rows[violated]]

    def _greedy_reply(self, reply: Floats, off: Floats) -> Floats:
        """Fill a reply up, first with the items that are worth most when they are interdicted by ``off``."""
        share = (1 + _TIE - np.bincount(self._items, off, len(reply))).clip(_TIE)
        ratios = self._oracle.follower.cost * share / self._relative_weights
        order = self._profitable[ratios[self._profitable].argsort(kind="stable")]
        slack, spare = (self._limits - times(self._rest, reply)).tolist(), (self._upper - reply).tolist()
        reply = reply.copy()
        for item in order.tolist():
            amount = min([spare[item], *(slack[row] // weight for row, weight in self._uses[item])])
            if 0 < amount < np.inf:
                reply[item] += amount
                for row, weight in self._uses[item]:
                    slack[row] -= amount * weight
        return reply

    def _coefficients(self, reply: Floats) -> Floats:
        cost, items = self._oracle.follower.cost, self._items
        losses = np.maximum(-cost[items] * (reply[items] - self._oracle.lower[items]), 0)
        return np.append(losses, -cost @ reply - ROUNDING * abs(cost) @ abs(reply))

    def _scaled_cut(self, cut: Floats) -> Cut:
        losses, factors, profit = cut[:-1], self._activities.factors, self._activities.profit
        weights = losses * (1 - 2 * self._interdicting) * factors[self._interdictors]
        weights, unit = np.append(weights, -factors[profit]), abs(factors[profit])
        return Cut(self.columns, weights / unit, (losses @ (1 - self._interdicting) - cut[-1]) / unit)


def detect_interdiction(
    oracle: BestResponseMilp, activities: Activities, program: StandardForm
) -> InterdictionCuts | None:
    """The cuts, if each linking row has one item and one binary of x that can fix it at its lower bound."""
    follower, count = oracle.follower, oracle.follower.linking_row_count
    own, links = follower.matrix[:count], follower.linking
    maxima = activities.maxima(np.concatenate((program.lower, -program.upper)))
    x, minus_x = activities.x, activities.minus_x
    binary = (activities.spacings[x] > 0) & (maxima[x] < 2) & (maxima[minus_x] < 1)
    if not (0 < count == own.nnz == links.nnz and binary.all() and (own.data > 0).all()):
        return None
    limits, spacings = follower.limits[:count], follower.is_integer[own.indices].astype(float)
    off = rounded_down((limits - np.maximum(links.data, 0)) / own.data, spacings)
    on = rounded_down((limits - np.minimum(links.data, 0)) / own.data, spacings)
    if (off != oracle.lower[own.indices]).any() or (follower.matrix[count:][:, own.indices].data < 0).any():
        return None
    return InterdictionCuts(oracle, activities, on)
