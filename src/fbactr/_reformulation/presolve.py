"""The presolve reduction: drops redundant rows, joins opposite ones, and moves the leader's to it."""

import numpy as np

from fbactr._core.presolve import presolve
from fbactr._model.data import Floats
from fbactr._reformulation.model import Model, Player, Reduction, joined_flags


class Presolve(Reduction):
    """The model after presolve. ``findings`` has the implied bounds, and any contradiction.

    If it is ``literal``, it tells limits apart however small they are.
    """

    def __init__(self, model: Model, literal: bool = False) -> None:
        players = model.players
        self.findings = findings = presolve(model.graph, len(model.unknowns), players, literal)
        rows, self._multipliers = model.rows, model.multipliers
        dual_used = joined_flags([player.dual_used for player in players])
        reduced = []
        for number, player in enumerate(players):
            (kept,) = (findings.owner == number).nonzero()
            columns = rows[kept], findings.equality[kept], self._multipliers[kept], dual_used[kept]
            reduced.append(Player(player.objective, player.first, player.last, *columns))
        self.reduced = Model(model.graph, model.unknowns, reduced[0], tuple(reduced[1:]), model.pairs)

    def backward(self, inputs: Floats) -> Floats:
        """A dropped row's multiplier is 0, and a joined equality's goes to the half that its sign picks."""
        findings, indices, restored = self.findings, self._multipliers, inputs.copy()
        restored[indices[(findings.owner <= 0) & (indices >= 0)]] = 0
        merged = np.flatnonzero((findings.partner >= 0) & (findings.owner > 0))
        solved = inputs[indices[merged]]
        restored[indices[findings.partner[merged]]] = np.maximum(-solved, 0) / findings.ratio[merged]
        restored[indices[merged]] = np.maximum(solved, 0)
        return restored
