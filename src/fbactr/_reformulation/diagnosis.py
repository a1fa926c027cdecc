"""Says, in the user's terms, what puts a model beyond branch and cut."""

from collections.abc import Iterable, Sequence

import numpy as np

from fbactr._core.convexity import Degrees
from fbactr._core.graph import Op, inputs_reached
from fbactr._model.black_box import BlackBoxOutput
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation.chain import Reformulation
from fbactr._reformulation.model import Nodes

NO_PROOF = "method='exact' cannot prove an optimum, because {}. The default method can still search."
NOT_FINITE = "it has a coefficient that is NaN or infinite"

_MAX_NAMED = 3
_TERMS = {
    Op.MULTIPLY: "a product of {}",
    Op.SQUARE: "a square of {}",
    Op.POWER: "a power of {}",
    Op.RECIPROCAL: "a division by {}",
    Op.EXTERNAL: "external code of {}",
}
_KINK = "the value of an abs, a maximum or a norm"


class Unsupported(Exception):
    """The error for a model outside the class that branch and cut supports. Its text is a clause."""


class Nonconvex(Unsupported):
    """The cause is a term that spatial branch and bound can treat."""


def term_of(lowered: LoweredModel, degrees: Degrees, node: int) -> str:
    """The term that keeps a node of the model as it was written from being linear."""
    node, op = degrees.term_above(node, 1)
    reached = inputs_reached(lowered.graph, [node])[: lowered.integers.stop]
    return _term(op, listed(lowered, np.flatnonzero(reached).tolist()))


def external_code(lowered: LoweredModel) -> str | None:
    """A clause that names the model's first external function, if it has one."""
    for function in lowered.graph.externals:
        name = f" ({function.source.name})" if isinstance(function, BlackBoxOutput) else ""
        return f"it calls external code{name}, whose values cannot be bounded"
    return None


def _term(op: int, names: str) -> str:
    return _TERMS.get(Op(op), f"{Op(op).name.lower()} of {{}}").format(names)


def listed(lowered: LoweredModel, indices: Iterable[int]) -> str:
    """A short list of the unknowns at these indices of the model as it was written."""
    first = sorted(indices)[: _MAX_NAMED + 1]
    names = list(dict.fromkeys(_unknown(lowered, index) for index in first))
    if len(names) > _MAX_NAMED:
        names[-1] = "others"
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else names[0]


def _unknown(lowered: LoweredModel, index: int) -> str:
    for level in lowered.followers:
        if 0 <= index - level.first_multiplier < len(level.rows):
            return f"the dual of {level.describe(index - level.first_multiplier)}"
    return lowered.describe_variable(index) or _KINK


class Names:
    """Names the unknowns, rows and terms of a reformulation."""

    def __init__(self, lowered: LoweredModel, reformulation: Reformulation) -> None:
        self._lowered, self._reformulation = lowered, reformulation

    def unknowns(self, indices: Iterable[int]) -> str:
        """A short list of those at these indices of the core's input vector."""
        core = self._reformulation.indices().tolist()
        written = {index: position for position, index in enumerate(core)}  # a lifted variable may have none
        return listed(self._lowered, [written.get(index, len(core)) for index in indices])

    def product(self, indices: Sequence[int]) -> str:
        return f"the {'square' if len(set(indices)) == 1 else 'product'} of {self.unknowns(indices)}"

    def nonlinear_function(self, degrees: Degrees, allowed: Sequence[int] = ()) -> str | None:
        """A clause on a leader's objective that is not quadratic, or on a row or pair that is not linear.

        The rows at the ``allowed`` positions are passed over.
        """
        model = self._reformulation.presolved
        if degrees.first_above([model.leader.objective], 2) is not None:
            term = self._term(degrees, model.leader.objective, 2)
            return f"the leader's objective is not quadratic: it has {term}"
        nodes = np.concatenate((model.rows, model.pairs.ravel()))
        nodes = np.delete(nodes, allowed) if allowed else nodes
        if (position := degrees.first_above(nodes, 1)) is not None:
            node = int(nodes[position])
            row, term = self._row(node), self._term(degrees, node, 1)
            if row is None and term.endswith(f"of {_KINK}"):
                return "it has a 2-norm, or another kink that is not piecewise linear"
            return f"{row or 'the argument of a kink'} is not linear: it has {term}"
        return None

    def bilinear_row(self, position: int, indices: Sequence[int]) -> str:
        """A clause on a row of the leader's, in which the product of these unknowns is left."""
        row = self._row(int(self._reformulation.presolved.rows[position])) or "the argument of a kink"
        return f"{row} is not linear: it has a product of {self.unknowns(indices)}, even after strong duality"

    def nonlinear_gradient(self, degrees: Degrees, gradients: Sequence[Nodes]) -> str | None:
        """A clause on a follower whose Lagrangian has a gradient that is not linear."""
        for index, follower in enumerate(self._reformulation.presolved.followers):
            if (position := degrees.first_above(gradients[index], 1)) is not None:
                variable = self.unknowns([follower.first + position])
                term = self._term(degrees, int(gradients[index][position]), 1)
                return (
                    f"the objective of {self._lowered.describe_follower(index)} is not quadratic: "
                    f"its derivative in {variable} has {term}"
                )
        return None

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
        for operand in np.flatnonzero(smooth.pairs[: len(lowered.pairs)] == node).tolist():
            return lowered.describe_pair(operand // 2)
        return None
