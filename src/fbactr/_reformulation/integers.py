"""The reduction that relaxes integer variables to continuous ones, all of which the leader chooses.

With a follower's integers this is the high-point relaxation in those variables (Moore and Bard, 1990).
"""

import numpy as np

from fbactr._core.base import joined
from fbactr._core.graph import Op
from fbactr._model.data import Floats
from fbactr._reformulation.model import (
    Layout,
    Model,
    Reduction,
    copied,
    copied_graph,
    extended,
    moved,
    no_multipliers,
)


class IntegerRelaxation(Reduction):
    """Moves the ``count`` integers from the front of the parameters to the front of the leader's variables.

    The result is the LP or QP relaxation of branch and cut, which must keep the first ``integer_count``
    variables integer. But if it ``has_limits``, it is a continuous problem to solve. Each integer z then has
    two more rows a z ≤ b, whose a and b are new parameters, so that ``limit`` compiles nothing.
    """

    def __init__(self, model: Model, layout: Layout, count: int, has_limits: bool = False) -> None:
        self.integer_count, end = 0 if has_limits else count, layout.first_parameter + count
        self._size, self._limits = len(layout.defaults), np.repeat([0.0, 1.0], 2 * count * has_limits)
        own = np.arange(self._size, dtype=np.int32)
        added = np.arange(len(self._limits), dtype=np.int32) + self._size
        self._order = joined((np.roll(own[:end], count), added, own[end:]))
        self._indices = self._order.argsort()[: self._size]
        self.layout = Layout(end, self.forward(layout.defaults))

        inputs = self._order.copy()
        if has_limits:
            model = copied(model)
            inputs[end : end + len(added)] = model.graph.inputs(len(added))
        graph, copies = copied_graph(model.graph, model.roots, inputs)
        leader, *followers = (moved(player, copies, player.first + count) for player in model.players)
        leader = leader._replace(first=0)
        if has_limits:
            weights, limits = np.split(np.arange(end, end + len(added), dtype=np.int32), 2)
            products = graph.apply(Op.MULTIPLY, weights, np.tile(own[:count], 2))
            rows = graph.add(products, 1, limits, -1)
            functions = joined((leader.objective, leader.rows, rows))
            leader = extended(leader, functions, leader.last, no_multipliers(rows))
        unknowns = np.arange(len(model.unknowns) + count, dtype=np.int32)
        self.reduced = Model(graph, unknowns, leader, tuple(followers), copies[model.pairs])

    def limit(self, lower: Floats, upper: Floats) -> None:
        """Set the bounds that ``forward`` puts into a point, so one thread must have it to itself."""
        limits = np.concatenate((-lower, upper))
        signs, is_finite = np.repeat([-1.0, 1.0], len(lower)), np.isfinite(limits)
        self._limits = np.concatenate((np.where(is_finite, signs, 0), np.where(is_finite, limits, 1)))

    def forward(self, inputs: Floats) -> Floats:
        return np.concatenate((inputs[: self._size], self._limits))[self._order]

    def backward(self, inputs: Floats) -> Floats:
        return inputs[self._indices]
