"""Projects a scenario on an uncertainty set that moves, so that it is feasible at every decision."""

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import Degrees
from fbactr._core.graph import Op, substitute
from fbactr._model.data import Floats
from fbactr._reformulation.model import Nodes
from fbactr._reformulation.worst_case.builder import GraphLevel, SubproblemBuilder
from fbactr._reformulation.worst_case.evaluation import differentiate
from fbactr._reformulation.worst_case.game import Game

_ROUNDING = 1e-9  # of a limit on an integer
_STRICT = 1e-6  # of a row's coefficients on the leader's integers, by which it counts as violated


class ScenarioProjection:
    """States a scenario in a master problem: as a constant, or as its projection on a set that moves.

    The projection is explicit if binaries only lower the adversary's bounds, as in fortification. Otherwise
    a follower finds it. One with integers needs a linear model, and a disjunction takes its place elsewhere.
    """

    def __init__(self, game: Game) -> None:
        self._game, self._own = game, np.arange(game.first_adversary, game.first_leader, dtype=np.int32)
        self._switches = _switches(game) if game.has_moving_set else None
        self.is_disjunctive = (
            game.has_moving_set
            and self._switches is None
            and bool(game.is_integer[self._own].any())
            and not game.is_linear
        )

    def scenario(
        self, builder: SubproblemBuilder, adversary: GraphLevel, play: Floats, margin: float
    ) -> tuple[Nodes, list[GraphLevel], list[GraphLevel]]:
        """The nodes for the adversary's variables, and any new levels of leader and follower."""
        graph, values = builder.graph, play[self._own]
        nodes = graph.constants(values)
        if not self._game.has_moving_set:
            return nodes, [], []
        if self._switches is not None:
            entries, binaries, limits = self._switches
            off, on = np.minimum(values[entries], limits)
            moves = graph.sums(np.arange(len(entries) + 1), binaries, on - off)
            nodes[entries] = graph.add(moves, 1, graph.constants(off), 1)
            return nodes, [], []
        copies = builder.copies(self._own, play)
        (follower,) = builder.rewritten([adversary], self._own, copies)
        moves = graph.add(copies, 1, nodes, -1)
        if self.is_disjunctive:
            return copies, [self._disjunction(builder, follower, moves, play, margin)], []
        return copies, [], [self._projection(builder, follower, moves, values)]

    def _disjunction(
        self, builder: SubproblemBuilder, copy: GraphLevel, moves: Nodes, play: Floats, margin: float
    ) -> GraphLevel:
        """A copy of the adversary that stays put, unless the scenario violates a row by a relative margin."""
        game, graph, adversary = self._game, builder.graph, self._game.functions.adversary
        is_moving = game.uses(adversary.rows, game.first_leader, len(game.order))
        _, jacobian, _ = differentiate(game.graph, adversary.rows[is_moving], game.links, play)
        widths = np.diff(game.box[:, game.links], axis=0)[0]
        margins = np.where(
            game.is_integer[game.links], _STRICT, margin * np.where(np.isfinite(widths), widths, 1)
        )
        is_continuous = abs(jacobian) @ (~game.is_integer[game.links] * 1.0) > 0
        margins = np.where(is_continuous & (margin == 0), 0, np.maximum(abs(jacobian) @ margins, _STRICT))
        rows = substitute(graph, copy.rows[is_moving], copy.variables, graph.constants(play[self._own]))
        is_equation = adversary.equalities[is_moving]
        rows = joined((rows, graph.add(rows[is_equation], -1, 0, 0)))
        shortfalls = graph.add(graph.constants(np.append(margins, margins[is_equation])), 1, rows, -1)
        is_violated = builder.variables(len(rows), integer=True)
        is_feasible = graph.add(builder.total(is_violated), -1, 0, 0, 1)
        limits = graph.add(joined((is_violated, is_feasible)), -1, 0, 0), graph.add(is_violated, 1, 0, 0, -1)
        level = copy._replace(variables=joined((copy.variables, is_violated)))
        level = level.with_rows(joined((*limits, graph.apply(Op.MULTIPLY, is_violated, shortfalls))))
        return level.with_rows(graph.apply(Op.MULTIPLY, is_feasible, moves), equal=True)

    def _projection(
        self, builder: SubproblemBuilder, follower: GraphLevel, moves: Nodes, values: Floats
    ) -> GraphLevel:
        """A copy of the adversary that minimises its moves: in the 2-norm, or with integers in the 1-norm."""
        graph, copies = builder.graph, follower.variables
        widths = np.diff(self._game.box[:, self._own], axis=0)[0]
        weights = 1 / np.where(np.isfinite(widths) & (widths > 0), widths, 1)
        if not self._game.is_integer[self._own].any():
            return follower._replace(objective=builder.total(graph.apply(Op.SQUARE, moves), weights**2))
        is_binary = self._game.is_binary[self._own]
        distances = builder.variables(int(np.count_nonzero(~is_binary)))
        rows = joined([graph.add(moves[~is_binary], sign, distances, -1) for sign in (1, -1)])
        weights = np.append(1 - 2 * values[is_binary], weights[~is_binary])
        cost = builder.total(joined((copies[is_binary], distances)), weights)
        return follower._replace(variables=joined((copies, distances)), objective=cost).with_rows(rows)


def _switches(game: Game) -> tuple[Nodes, Nodes, Floats] | None:
    """The adversary's entries that a binary limits, those binaries, and the limits where each is 0 and 1.

    None unless that is all that moves the set, and no other row minds if those entries are lowered.
    """
    adversary, first, count = game.functions.adversary, game.first_adversary, len(game.order)
    if Degrees(game.graph, count).first_above(adversary.rows, 1) is not None:
        return None
    offsets, matrix, _ = differentiate(game.graph, adversary.rows, np.arange(first, count, dtype=np.int32))
    matrix.eliminate_zeros()
    own, linking = matrix[:, : game.first_leader - first], matrix[:, game.first_leader - first :]
    own_counts, link_counts = np.diff(own.indptr), np.diff(linking.indptr)
    (rows,) = ((link_counts > 0) & (own_counts > 0)).nonzero()
    if (own_counts[rows] > 1).any() or (link_counts[rows] > 1).any() or adversary.equalities[rows].any():
        return None
    entries, weights = own.indices[own.indptr[rows]], own.data[own.indptr[rows]]
    binaries = game.first_leader + linking.indices[linking.indptr[rows]]
    owners = np.arange(len(own_counts)).repeat(own_counts)
    minds = adversary.equalities[owners] | ((own.data < 0) & (own_counts[owners] > 1))
    if (
        (weights < 0).any()
        or len(np.unique(entries)) < len(entries)
        or np.isin(own.indices[minds], entries).any()
        or not game.is_binary[binaries].all()
    ):
        return None
    limits = -(offsets[rows] + np.outer([0, 1], linking.data[linking.indptr[rows]])) / weights
    limits = np.where(game.is_integer[first + entries], np.floor(limits + _ROUNDING), limits)
    return entries, joined((binaries,)), limits
