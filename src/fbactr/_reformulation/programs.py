"""Compiles the models along the chain into the core's programs."""

from collections.abc import Iterable

import numpy as np

from fbactr._core.base import joined
from fbactr._core.follower import FollowerNlp, KktSystem
from fbactr._core.mpcc import ComplementarityRows, Mpcc
from fbactr._core.nlp import roles_of
from fbactr._reformulation.conditions import KktConditions
from fbactr._reformulation.model import Model, OwnProblem
from fbactr._reformulation.ranges import Ranges


def follower_programs(written: Model, own: Iterable[OwnProblem], ranges: Ranges) -> list[FollowerNlp]:
    """Each follower's own problem, which its reply solvers work on."""
    return [
        FollowerNlp(
            written.graph,
            follower.objective,
            follower.rows,
            follower.equalities,
            follower.multipliers,
            follower.first,
            follower.last,
            ranges.lower[follower.first : follower.last],
            ranges.upper[follower.first : follower.last],
            original,
            flat_rows,
        )
        for (follower, flat_rows), original in zip(own, written.followers, strict=True)
    ]


def kkt_system(conditions: KktConditions) -> KktSystem:
    """The program that the trust-region method solves."""
    graph, unknowns, leader, _, pairs = conditions.reduced
    rows, roles = joined((leader.objective, leader.rows)), roles_of(leader.equalities, 1)
    first_condition = 1 + conditions.first_condition
    return KktSystem(graph, rows, roles, unknowns, first_condition, pairs, conditions.follower_pairs)


def audit_program(model: Model, input_count: int) -> Mpcc:
    """Every objective and then every constraint, as functions of the first ``input_count`` inputs."""
    players = model.players
    rows = joined([*[player.objective for player in players], model.rows])
    roles = roles_of(model.equalities, len(players))
    pairs = ComplementarityRows(model.graph, model.pairs, solvable=False)
    return Mpcc(model.graph, rows, roles, np.arange(input_count), pairs)
