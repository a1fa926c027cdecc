"""The reduction that replaces each follower by its KKT conditions: the program of Algorithm 5."""

import numpy as np
from numpy.typing import ArrayLike

from fbactr._core.base import joined
from fbactr._core.graph import Graph, gradient
from fbactr._model.data import Flags
from fbactr._reformulation.model import Model, Nodes, Player, Reduction, no_multipliers


class KktConditions(Reduction):
    """Gives an MPCC: the reduced model has no follower, and the followers' multipliers join its unknowns.

    Its leader's rows are the constraints other than the followers' inequalities, and then, from
    ``first_condition``, the followers' stationarity in every variable that is not ``skipped``. Each of
    those inequalities g becomes a pair (g, −λ), and these ``follower_pairs`` lead the model's own.
    """

    def __init__(self, model: Model, skipped: Flags) -> None:
        graph, leader, followers = model.graph, model.leader, model.followers
        if not followers:
            self.first_condition, self.follower_pairs, self.reduced = len(leader.rows), 0, model
            return
        constraints, equalities = _constraints(model)
        rows = joined([constraints, *[_stationarity(graph, follower, skipped) for follower in followers]])
        pairs = joined([*[_pairs(graph, follower) for follower in followers], model.pairs]).reshape(-1, 2)
        self.first_condition, self.follower_pairs = len(constraints), len(pairs) - len(model.pairs)
        equal, unused = np.ones(len(rows), bool), np.zeros(len(rows), bool)
        equal[: len(constraints)] = equalities
        single = Player(leader.objective, 0, len(model.unknowns), rows, equal, no_multipliers(rows), unused)
        unknowns = joined([model.unknowns, *[follower.multipliers for follower in followers]])
        self.reduced = Model(graph, unknowns, single, (), pairs)


def _constraints(model: Model) -> tuple[Nodes, Flags]:
    """The leader's rows and the followers' equalities, in the order in which they were written."""
    leader, equalities = model.leader, model.equalities
    (equations,) = equalities[len(leader.rows) :].nonzero()
    if not len(equations):
        return leader.rows, leader.equalities
    kept = joined([np.arange(len(leader.rows)), len(leader.rows) + equations])
    kept = kept[model.multipliers[kept].argsort(kind="stable")]
    return model.rows[kept], equalities[kept]


def lagrangian_gradient(graph: Graph, follower: Player, variables: ArrayLike) -> Nodes:
    """∇f + ∇g λ in these of its variables."""
    functions = joined((follower.objective, follower.rows))
    return gradient(graph, functions, joined((graph.constant(1), follower.multipliers)), variables)


def _stationarity(graph: Graph, follower: Player, skipped: Flags) -> Nodes:
    """The stationarity rows, less those of variables that are ``skipped`` or appear nowhere."""
    variables = follower.first + (~skipped[follower.first : follower.last]).nonzero()[0]
    rows = lagrangian_gradient(graph, follower, variables)
    return rows.compress(rows != graph.constant(0))


def _pairs(graph: Graph, follower: Player) -> Nodes:
    inequalities = ~follower.equalities
    pairs = np.empty((np.count_nonzero(inequalities), 2), np.int32)
    if len(pairs):
        pairs[:, 0] = follower.rows[inequalities]
        pairs[:, 1] = graph.add(follower.multipliers[inequalities], -1, 0, 0)
    return pairs
