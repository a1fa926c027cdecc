"""The form of a model that reductions take and return, and what every reduction offers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbactr._core.base import joined
from fbactr._core.graph import Graph, compacted
from fbactr._core.reductions import Player, written_players
from fbactr._model.data import Flags, Floats
from fbactr._model.lowered import LoweredModel

Nodes = NDArray[np.int32]


class OwnProblem(NamedTuple):
    """A follower as its oracles see it. ``flat_rows`` has a plane below each cone, if there is one."""

    follower: Player
    flat_rows: Nodes | None = None


class Model(NamedTuple):
    """A leader and its followers, as nodes of a graph.

    Each row of ``pairs`` holds two nodes that are both ``<= 0`` and whose product is 0.
    ``unknowns`` are the inputs to solve for. The variables lead them, and an input is its own node.
    """

    graph: Graph
    unknowns: Nodes
    leader: Player
    followers: tuple[Player, ...]
    pairs: Nodes

    @property
    def players(self) -> tuple[Player, ...]:
        return (self.leader, *self.followers)

    @property
    def rows(self) -> Nodes:
        """The rows of all the players in turn, as are ``equalities`` and ``multipliers``."""
        return joined([player.rows for player in self.players])

    @property
    def equalities(self) -> Flags:
        return np.concatenate([player.equalities for player in self.players])

    @property
    def multipliers(self) -> Nodes:
        return joined([player.multipliers for player in self.players])

    @property
    def roots(self) -> Nodes:
        """The nodes of all its functions."""
        return joined([self.pairs, *[joined((player.objective, player.rows)) for player in self.players]])


class Layout(NamedTuple):
    """A model's input vector: ``defaults`` is NaN up to ``first_parameter``, then the parameters' values."""

    first_parameter: int
    defaults: Floats


class Reduction:
    """A step from a model to a simpler equivalent, with the maps between their input vectors.

    It may add nodes to the graph, but leaves its model as it was: the certificate judges the first one.
    """

    reduced: Model

    def forward(self, inputs: Floats) -> Floats:
        """The input vector of the reduced model, from one of the original, which is not changed."""
        return inputs

    def backward(self, inputs: Floats) -> Floats:
        """The input vector of the original model, from one of the reduced, which is not changed."""
        return inputs


def copied_graph(source: Graph, roots: Nodes, inputs: Nodes | None = None) -> tuple[Graph, Nodes]:
    """A new graph with only what the roots need, and by old node the new one of each root and input.

    Given ``inputs``, it has just those, in that order.
    """
    graph, nodes = compacted(source, roots, inputs)
    copies = np.arange(source.size, dtype=np.int32)
    copies[roots] = nodes
    if inputs is not None:
        copies[inputs] = np.arange(len(inputs))
    return graph, copies


def copied(model: Model, inputs: Nodes | None = None) -> Model:
    """The same model in a graph of its own, which can be added to. Any ``inputs`` must begin with its own."""
    graph, copies = copied_graph(model.graph, model.roots, inputs)
    leader, *followers = (moved(player, copies, player.first) for player in model.players)
    return Model(graph, model.unknowns, leader, tuple(followers), copies[model.pairs])


def moved(player: Player, copies: Nodes, first: int) -> Player:
    """The player in a graph that has these ``copies`` of its nodes, and its variables from ``first``."""
    return player._replace(
        objective=int(copies[player.objective]),
        first=first,
        last=first + player.last - player.first,
        rows=copies[player.rows],
        multipliers=np.where(player.multipliers < 0, -1, copies[player.multipliers]),
    )


def extended(player: Player, functions: Nodes, last: int, multipliers: Nodes) -> Player:
    """The player with these functions, of which the last are new inequalities with these multipliers."""
    unset = np.zeros(len(multipliers), bool)
    equalities, dual_used = (
        np.concatenate((flags, unset)) for flags in (player.equalities, player.dual_used)
    )
    multipliers = joined((player.multipliers, multipliers))
    return Player(int(functions[0]), player.first, last, functions[1:], equalities, multipliers, dual_used)


def no_multipliers(rows: Nodes) -> Nodes:
    """The ``multipliers`` of rows that are the leader's own."""
    indices = np.empty(len(rows), np.int32)
    indices.fill(-1)
    return indices


def layout_of(lowered: LoweredModel) -> Layout:
    return Layout(lowered.first_parameter, lowered.defaults)


def as_written(lowered: LoweredModel) -> Model:
    """The user's model, with which the chain begins."""
    players = written_players((lowered.leader, *lowered.followers))
    variables = np.arange(lowered.variable_count, dtype=np.int32)
    return Model(lowered.graph, variables, players[0], players[1:], lowered.pairs)
