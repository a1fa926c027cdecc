"""The reduction that replaces each follower by its KKT conditions: the program of Algorithm 5."""

import numpy as np

from fbactr._core.graph import Graph, gradient
from fbactr._reformulation.model import Flags, Model, Nodes, Player, Vector


class KktConditions:
    """The reduced model has no follower, and the followers' multipliers join its unknowns.

    Its leader's rows are the constraints other than the followers' inequalities, and then, from
    ``first_condition``, the followers' stationarity in every variable that is not ``skipped``. Each of
    those inequalities g becomes a pair (g, −λ), and these ``follower_pairs`` lead the model's own.
    """

    def __init__(self, model: Model, skipped: Flags) -> None:
        graph, leader, followers = model.graph, model.leader, model.followers
        rows, equalities, multipliers = _constraints(model)
        self.first_condition = len(rows)
        conditions = [_stationarity(graph, follower, skipped) for follower in followers]
        rows = np.concatenate((rows, *conditions))
        added = len(rows) - self.first_condition
        equalities = np.concatenate((equalities, np.ones(added, bool)))
        multipliers = np.concatenate((multipliers, np.full(added, -1, np.int32)))
        pairs = np.concatenate((*(_pairs(graph, follower) for follower in followers), model.pairs))
        self.follower_pairs = len(pairs) - len(model.pairs)
        unknowns = np.concatenate((model.unknowns, *(follower.multipliers for follower in followers)))
        unpriced = np.zeros(len(rows), bool)
        single = Player(leader.objective, 0, len(model.unknowns), rows, equalities, multipliers, unpriced)
        self.reduced = Model(graph, unknowns, single, (), pairs)

    def restore(self, inputs: Vector) -> Vector:
        """The multipliers already have their places among the inputs."""
        return inputs


def _constraints(model: Model) -> tuple[Nodes, Flags, Nodes]:
    """The leader's rows and the followers' equalities, in the order in which they were written."""
    players = model.players
    rows = np.concatenate([player.rows for player in players])
    equalities = np.concatenate([player.equalities for player in players])
    multipliers = np.concatenate([player.multipliers for player in players])
    kept = equalities.copy()
    kept[: len(model.leader.rows)] = True
    order = multipliers.argsort(kind="stable")
    order = order[kept[order]]
    return rows[order], equalities[order], multipliers[order]


def _stationarity(graph: Graph, follower: Player, skipped: Flags) -> Nodes:
    """∇f + ∇g λ, less the rows of variables that are ``skipped`` or appear nowhere."""
    functions = np.concatenate(([follower.objective], follower.rows))
    weights = np.concatenate(([graph.constant(1)], follower.multipliers))
    variables = follower.first + (~skipped[follower.first : follower.last]).nonzero()[0]
    rows = gradient(graph, functions, weights, variables)
    return rows.compress(rows != graph.constant(0))


def _pairs(graph: Graph, follower: Player) -> Nodes:
    inequalities = ~follower.equalities
    pairs = np.empty((np.count_nonzero(inequalities), 2), np.int32)
    if len(pairs):
        pairs[:, 0] = follower.rows[inequalities]
        pairs[:, 1] = graph.add(follower.multipliers[inequalities], -1, 0, 0)
    return pairs
