"""The presolve reduction: drops redundant rows, joins opposite ones, and moves the leader's to it."""

import numpy as np

from fbactr._core.presolve import presolve
from fbactr._core.reductions import reassigned
from fbactr._model.data import Floats
from fbactr._reformulation.model import Model, Reduction


class Presolve(Reduction):
    """The model after presolve. ``findings`` has the implied bounds, and any contradiction.

    If it is ``literal``, it tells limits apart however small they are.
    """

    def __init__(self, model: Model, literal: bool = False) -> None:
        players = model.players
        self.findings = findings = presolve(model.graph, len(model.unknowns), players, literal)
        players = reassigned(players, findings.owner, findings.equality)
        self._model = model
        self.reduced = Model(model.graph, model.unknowns, players[0], players[1:], model.pairs)

    def backward(self, inputs: Floats) -> Floats:
        """Restore the multipliers: 0 for a dropped row, and a joined equality's to one half by its sign."""
        findings, indices, restored = self.findings, self._model.multipliers, inputs.copy()
        restored[indices[(findings.owner <= 0) & (indices >= 0)]] = 0
        merged = np.flatnonzero((findings.partner >= 0) & (findings.owner > 0))
        solved = inputs[indices[merged]]
        restored[indices[findings.partner[merged]]] = np.maximum(-solved, 0) / findings.ratio[merged]
        restored[indices[merged]] = np.maximum(solved, 0)
        return restored
