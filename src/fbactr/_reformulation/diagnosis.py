"""Says, in the user's terms, what puts a model beyond branch and bound."""

from collections.abc import Iterable, Sequence

import numpy as np

from fbactr._core.convexity import Degrees
from fbactr._core.graph import Op, inputs_reached
from fbactr._model.lowered import LoweredModel
from fbactr._model.matrices import Indices
from fbactr._reformulation import Reformulation
from fbactr._reformulation.model import Model, Nodes

_MOST_NAMED = 3
_TERMS = {
    Op.MULTIPLY: "a product of {}",
    Op.SQUARE: "a square of {}",
    Op.POWER: "a power of {}",
    Op.RECIPROCAL: "a division by {}",
    Op.EXTERNAL: "external code of {}",
}
_KINK = "the value of an abs, a maximum or a norm"


class Unsupported(Exception):
    """Its text is a clause that names the cause."""


def term_of(lowered: LoweredModel, degrees: Degrees, node: int) -> str:
    """One that keeps a node of the model as it was written from being linear."""
    node, op = degrees.term_above(node, 1)
    reached = inputs_reached(lowered.graph, [node])[: lowered.first_parameter]
    return _term(op, _listed(lowered, np.flatnonzero(reached)))


def _term(op: int, names: str) -> str:
    return _TERMS.get(Op(op), f"{Op(op).name.lower()} of {{}}").format(names)


def _listed(lowered: LoweredModel, places: Indices) -> str:
    """A short list of the unknowns at these places of the model as it was written."""
    first = np.sort(places)[: _MOST_NAMED + 1].tolist()
    names = list(dict.fromkeys(_unknown(lowered, place) for place in first))
    if len(names) > _MOST_NAMED:
        names[-1] = "others"
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else names[0]


def _unknown(lowered: LoweredModel, place: int) -> str:
    for level in lowered.followers:
        if 0 <= place - level.first_multiplier < len(level.rows):
            return f"the dual of {level.describe(place - level.first_multiplier)}"
    return lowered.describe_variable(place) or _KINK


class Names:
    """Of the unknowns and rows of a reformulation."""

    def __init__(self, lowered: LoweredModel, reformulation: Reformulation) -> None:
        self._lowered, self._reformulation = lowered, reformulation

    def unknowns(self, places: Iterable[int]) -> str:
        """A short list of those at these places of the core's input vector."""
        return _listed(self._lowered, self._reformulation.indices().argsort()[list(places)])

    def product(self, places: Sequence[int]) -> str:
        return f"the {'square' if len(set(places)) == 1 else 'product'} of {self.unknowns(places)}"

    def require_linear(self, degrees: Degrees, model: Model) -> None:
        """Of every row and pair. The leader's objective may be quadratic."""
        if degrees.first_above([model.leader.objective], 2) is not None:
            term = self._term(degrees, model.leader.objective, 2)
            raise Unsupported(f"the leader's objective is not quadratic: it has {term}")
        nodes = np.concatenate((model.rows, model.pairs.ravel()))
        if (position := degrees.first_above(nodes, 1)) is not None:
            node = int(nodes[position])
            row, term = self._row(node), self._term(degrees, node, 1)
            if row is None and term.endswith(f"of {_KINK}"):
                raise Unsupported("it has a 2-norm, or another kink that is not piecewise linear")
            raise Unsupported(f"{row or 'the argument of a kink'} is not linear: it has {term}")

    def require_linear_slopes(self, degrees: Degrees, slopes: Sequence[Nodes]) -> None:
        """Of each follower's Lagrangian."""
        for index, follower in enumerate(self._reformulation.presolved.followers):
            if (position := degrees.first_above(slopes[index], 1)) is not None:
                variable = self.unknowns([follower.first + position])
                term = self._term(degrees, int(slopes[index][position]), 1)
                raise Unsupported(
                    f"the objective of {self._lowered.describe_follower(index)} is not quadratic: "
                    f"its slope in {variable} has {term}"
                )

    def _term(self, degrees: Degrees, node: int, degree: int) -> str:
        node, op = degrees.term_above(node, degree)
        reached = inputs_reached(self._reformulation.smooth.graph, [node])
        names = self.unknowns(np.flatnonzero(reached[: self._reformulation.first_parameter]).tolist())
        return _term(op, names)

    def _row(self, node: int) -> str | None:
        lowered, smooth = self._lowered, self._reformulation.smooth
        for level, player in zip((lowered.leader, *lowered.followers), smooth.players, strict=True):
            for row in np.flatnonzero(player.rows[: len(level.rows)] == node).tolist():
                return level.describe(row)
        for side in np.flatnonzero(smooth.pairs[: len(lowered.pairs)] == node).tolist():
            return lowered.describe_pair(side // 2)
        return None
