"""The form of a model that reductions take and return."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbactr._core.base import joined
from fbactr._core.graph import Graph, compacted
from fbactr._model.data import Flags
from fbactr._model.lowered import LoweredLevel, LoweredModel

Nodes = NDArray[np.int32]


class Player(NamedTuple):
    """Minimises ``objective`` over the places ``first <= place < last``, with each row ``<= 0`` or ``== 0``.

    ``multipliers`` has the place of each row's multiplier, or -1 for a row that the leader stated. A row is
    ``dual_used`` if the leader uses its multiplier.
    """

    objective: int
    first: int
    last: int
    rows: Nodes
    equalities: Flags
    multipliers: Nodes
    dual_used: Flags


class OwnProblem(NamedTuple):
    """A follower as its reply solvers see it. ``flat_rows`` has a plane below each cone, if there is one."""

    follower: Player
    flat_rows: Nodes | None = None


class Model(NamedTuple):
    """Each row of ``pairs`` holds two nodes that are both ``<= 0`` and whose product is 0.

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
        """Those of all the players in turn, as are ``equalities`` and ``multipliers``."""
        return joined([player.rows for player in self.players])

    @property
    def equalities(self) -> Flags:
        return joined_flags([player.equalities for player in self.players])

    @property
    def multipliers(self) -> Nodes:
        return joined([player.multipliers for player in self.players])


def joined_flags(parts: list[Flags]) -> Flags:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def copied(
    graph: Graph, pairs: Nodes, levels: Sequence[Player | LoweredLevel]
) -> tuple[Graph, Nodes, list[Nodes]]:
    """A graph that can be added to, with the pairs in it, and each level's objective and then its rows."""
    groups = [pairs.ravel(), *(joined((level.objective, level.rows)) for level in levels)]
    graph, nodes = compacted(graph, joined(groups))
    sides, *functions = np.split(nodes, np.cumsum(list(map(len, groups)))[:-1])
    return graph, sides.reshape(-1, 2), functions


def no_multipliers(rows: Nodes) -> Nodes:
    """The ``multipliers`` of rows that are the leader's own."""
    places = np.empty(len(rows), np.int32)
    places.fill(-1)
    return places


def as_written(lowered: LoweredModel) -> Model:
    """The user's model, with which the chain begins."""
    leader = _player(lowered.leader, no_multipliers(lowered.leader.rows))
    followers = tuple(
        _player(level, np.arange(len(level.rows), dtype=np.int32) + level.first_multiplier)
        for level in lowered.followers
    )
    variables = np.arange(lowered.variable_count, dtype=np.int32)
    return Model(lowered.graph, variables, leader, followers, lowered.pairs)


def _player(level: LoweredLevel, multipliers: Nodes) -> Player:
    return Player(
        level.objective, level.first, level.last, level.rows, level.equalities, multipliers, level.dual_used
    )
