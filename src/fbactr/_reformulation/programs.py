"""Compiles the models along the chain into what the core takes: its programs, and the variables' ranges."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import find_domains
from fbactr._core.follower import FollowerNlp, KktSystem
from fbactr._core.mpcc import ComplementarityRows, Mpcc
from fbactr._core.nlp import roles_of
from fbactr._core.presolve import Presolved, presolve
from fbactr._model.data import Floats
from fbactr._reformulation.conditions import KktConditions
from fbactr._reformulation.model import Model, Nodes, OwnProblem


class Ranges(NamedTuple):
    """Where the variables lie, in the order in which the core's ``StaticScaling`` takes them."""

    lower: Floats
    upper: Floats
    """The bounds that the variable's own level states."""
    box_lower: Floats
    box_upper: Floats
    """Where starts belong: within the bounds that all the constraints and the functions' domains imply."""
    guarded: Nodes
    """Nonzero if the model may be undefined beyond the variable's bounds."""


def ranges_of(model: Model, presolved: Presolved) -> Ranges:
    """Narrow the box that presolve found for the model by the domains of its functions."""
    count, boxed = len(model.unknowns), presolved
    guarded, domain_rows = find_domains(model.graph, count)
    if len(domain_rows):
        rows = joined((domain_rows, model.rows))
        equalities = np.concatenate((np.zeros(len(domain_rows), bool), model.equalities))
        merged = model.leader._replace(last=count, rows=rows, equalities=equalities)
        boxed = presolve(model.graph, count, [merged])
    return Ranges(presolved.lower, presolved.upper, boxed.box_lower, boxed.box_upper, guarded)


def follower_programs(written: Model, own: Iterable[OwnProblem], ranges: Ranges) -> list[FollowerNlp]:
    """Each follower's own problem, which its oracles work on."""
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
    rows = joined([player.objective for player in players] + [player.rows for player in players])
    roles = roles_of(joined([player.equalities for player in players]), len(players))
    pairs = ComplementarityRows(model.graph, model.pairs, solvable=False)
    return Mpcc(model.graph, rows, roles, np.arange(input_count, dtype=np.int32), pairs)
