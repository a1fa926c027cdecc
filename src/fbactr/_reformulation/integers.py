"""The reduction that relaxes integer variables to continuous ones, all of which the leader chooses.

With a follower's integers this is the high-point relaxation in those variables (Moore and Bard, 1990).
"""

import numpy as np

from fbactr._core.base import joined
from fbactr._core.graph import compacted
from fbactr._model.data import Floats
from fbactr._reformulation.model import Layout, Model, Reduction, extended, moved, no_multipliers


class IntegerRelaxation(Reduction):
    """Moves the ``count`` integers from the front of the parameters to the front of the leader's variables.

    Given ``bounds`` on them, the result is a continuous problem to solve. Otherwise it is the LP or QP
    relaxation of branch and cut, which must keep the first ``integer_count`` variables integer.
    """

    def __init__(
        self, model: Model, layout: Layout, count: int, bounds: tuple[Floats, Floats] | None
    ) -> None:
        self.integer_count, end = count if bounds is None else 0, layout.first_parameter + count
        self._order = np.arange(len(layout.defaults), dtype=np.int32)
        self._order[:end] = np.roll(self._order[:end], count)
        self._indices = self._order.argsort()
        self.layout = Layout(end, self.forward(layout.defaults))

        roots = model.roots
        graph, nodes = compacted(model.graph, roots, self._order)
        copies = np.empty(model.graph.size, np.int32)
        copies[roots], copies[self._order] = nodes, np.arange(len(self._order))
        leader, *followers = (moved(player, copies, player.first + count) for player in model.players)
        leader = leader._replace(first=0)
        for sign, limits in zip((-1, 1), bounds or (), strict=False):
            finite = np.flatnonzero(np.isfinite(limits)).astype(np.int32)
            rows = graph.add(finite, sign, graph.constants(limits[finite]), -sign)
            functions = joined((leader.objective, leader.rows, rows))
            leader = extended(leader, functions, leader.last, no_multipliers(rows))
        unknowns = np.arange(len(model.unknowns) + count, dtype=np.int32)
        self.reduced = Model(graph, unknowns, leader, tuple(followers), copies[model.pairs])

    def forward(self, inputs: Floats) -> Floats:
        return inputs[self._order]

    def backward(self, inputs: Floats) -> Floats:
        return inputs[self._indices]
