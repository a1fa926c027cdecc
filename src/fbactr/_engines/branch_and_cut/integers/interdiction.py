"""The cut for a follower whose variables the others can only switch off.

If it may lower any of those *items* without breaking a row, then what is left of a reply is a reply again.
So its gain is at least that of any reply, less what each switch takes from that.
"""

import numpy as np

from fbactr._engines.branch_and_cut.integers.pool import Pool
from fbactr._engines.branch_and_cut.integers.quantities import Quantities
from fbactr._engines.branch_and_cut.planes import Plane
from fbactr._engines.branch_and_cut.program import Program
from fbactr._lp.best_response import BestResponseMilp
from fbactr._lp.lattice import rounded_down
from fbactr._model.matrices import ROUNDING, Floats, times

_AT_ONCE = 5  # cuts
_TIE = 1e-4  # the worth of an item that is off, beside its own: a full reply gives the stronger cut


class Interdiction:
    """Each linked row is a switch. A cut is stored as the loss at each, and then the gain with all on."""

    def __init__(self, replier: BestResponseMilp, quantities: Quantities, caps: Floats) -> None:
        """``caps`` are the items' limits when they are on."""
        follower, count = replier.follower, len(caps)
        self._replier, self._quantities, self._pool = replier, quantities, Pool(count + 1)
        self._items, self._keys = (
            follower.matrix.indices[:count],
            quantities.x.start + follower.linking.indices,
        )
        self._offs = 1.0 * (follower.linking.data > 0)  # the value of x that switches off
        self.columns = quantities.columns[np.append(self._keys, quantities.gain)]
        self._upper = replier.upper.copy()
        np.minimum.at(self._upper, self._items, caps)

        self._rest, self._limits = follower.matrix[count:], follower.limits[count:]
        idle = np.isfinite(replier.lower).all() and (times(self._rest, replier.lower) <= self._limits).all()
        self._emptied = replier.lower if idle else None  # a reply with no items
        weights = self._rest.T.tocsr()
        rows, sizes = (np.split(each, weights.indptr[1:-1]) for each in (weights.indices, weights.data))
        self._uses = [
            list(zip(a.tolist(), b.tolist(), strict=True)) for a, b in zip(rows, sizes, strict=True)
        ]
        self._bulk = (
            times(abs(weights), 1 / (times(abs(self._rest), np.ones(len(self._upper))) + ROUNDING)) + ROUNDING
        )
        self._wanted = np.unique(
            self._items[(follower.cost[self._items] < 0) & follower.is_integer[self._items]]
        )

    def learn(self, reply: Floats) -> None:
        """From a reply to any x."""
        self._emptied = reply.copy()
        self._emptied[self._items] = self._replier.lower[self._items]
        self._pool.add(self._cut(self._filled(reply, np.zeros(len(self._items)))))

    def planes(self, values: Floats) -> list[Plane]:
        """The cuts that these quantities break most. If none is stored, a greedy reply may give one."""
        quantities, pool = self._quantities, self._pool
        # A cut times these is the gain that it demands.
        factors = np.append(abs(values[self._keys] - self._offs) - 1, 1)
        least = values[quantities.gain] + quantities.margins[quantities.gain]
        demands = pool.rows @ factors
        (broken,) = (demands > least).nonzero()
        if not len(broken) and self._emptied is not None:
            cut = self._cut(self._filled(self._emptied, -factors[:-1]))
            if cut @ factors > least:
                pool.add(cut)
                return [self._plane(cut)]
        broken = broken[np.argsort(-demands[broken], kind="stable")[:_AT_ONCE]]
        for position in broken.tolist():
            pool.use(position)
        return [self._plane(cut) for cut in pool.rows[broken]]

    def _filled(self, reply: Floats, off: Floats) -> Floats:
        """With as much added as fits, first of the items that are worth most when switches are so far off."""
        share = (1 + _TIE - np.bincount(self._items, off, len(reply))).clip(_TIE)
        order = self._wanted[
            (self._replier.follower.cost * share / self._bulk)[self._wanted].argsort(kind="stable")
        ]
        room, spare = (self._limits - times(self._rest, reply)).tolist(), (self._upper - reply).tolist()
        reply = reply.copy()
        for item in order.tolist():
            amount = min([spare[item], *(room[row] // weight for row, weight in self._uses[item])])
            if 0 < amount < np.inf:
                reply[item] += amount
                for row, weight in self._uses[item]:
                    room[row] -= amount * weight
        return reply

    def _cut(self, reply: Floats) -> Floats:
        cost, items = self._replier.follower.cost, self._items
        losses = np.maximum(-cost[items] * (reply[items] - self._replier.lower[items]), 0)
        return np.append(losses, -cost @ reply - ROUNDING * abs(cost) @ abs(reply))

    def _plane(self, cut: Floats) -> Plane:
        losses, factors = cut[:-1], self._quantities.factors
        unit = abs(factors[self._quantities.gain])
        weights = np.append(
            losses * (1 - 2 * self._offs) * factors[self._keys], -factors[self._quantities.gain]
        )
        return Plane(self.columns, weights / unit, (losses @ (1 - self._offs) - cut[-1]) / unit)


def interdiction_of(
    replier: BestResponseMilp, quantities: Quantities, program: Program
) -> Interdiction | None:
    """If each linked row has one item and one binary of x, which can hold the item at its lower bound."""
    follower, count = replier.follower, replier.follower.linked_count
    own, links = follower.matrix[:count], follower.linking
    reach = quantities.reach(np.concatenate((program.lower, -program.upper)))
    binary = (
        (quantities.steps[quantities.x] > 0) & (reach[quantities.x] < 2) & (reach[quantities.minus_x] < 1)
    )
    if not (0 < count == own.nnz == links.nnz and binary.all() and (own.data > 0).all()):
        return None
    off, on = (
        rounded_down(
            (follower.limits[:count] - extreme(links.data, 0)) / own.data,
            follower.is_integer[own.indices].astype(float),
        )
        for extreme in (np.maximum, np.minimum)
    )
    if (off != replier.lower[own.indices]).any() or (follower.matrix[count:][:, own.indices].data < 0).any():
        return None
    return Interdiction(replier, quantities, on)
