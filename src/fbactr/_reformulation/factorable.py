"""States the nonlinear programs that spatial branch and bound works on, for given values of the parameters.

The leader's has both levels' constraints and the Fritz John conditions of each follower, which hold at a best
response with no constraint qualification. It is the master problem of Mitsos, Lemonidis and Barton (2008).
"""

from typing import NamedTuple

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import Degrees, find_domains, find_edges
from fbactr._core.graph import Graph, blocks_of, gradient, identities, substitute
from fbactr._core.reductions import Player
from fbactr._model.data import Flags
from fbactr._model.lowered import LoweredModel, Point
from fbactr._reformulation.model import Model, Nodes, as_written, copied, copied_graph, moved
from fbactr._reformulation.presolve import Presolve

_NONE: Nodes = np.empty(0, np.int32)


class FollowerBlock(NamedTuple):
    """Some of a follower's ``variables``, with the objective's terms and the rows that only they are in."""

    objective: int
    variables: list[int]
    rows: Nodes
    equalities: Flags


class FactorableModel(NamedTuple):
    """Minimise the ``objective`` over the inputs of a graph that has no other parameter or dead node.

    Its inputs are at the ``indices`` of the model as it was written, or beyond those if they are new. After
    the first ``primal_count`` they are multipliers that only ``stationarity`` has. Each of those nodes is 0,
    unless its ``stationary`` variable lies below one of the ``edges``, where that has no derivative.
    """

    graph: Graph
    primal_count: int
    indices: Nodes
    integers: Nodes
    objective: int
    rows: Nodes
    equalities: Flags
    leader_row_count: int
    pairs: Nodes
    """Each has two nodes of which one is 0. The leader's own come first."""
    leader_pair_count: int
    nonpositive: Nodes
    zero: Nodes
    """Further constraints."""
    functions: Nodes
    """All that must be defined at a feasible point."""
    stationarity: Nodes = _NONE
    stationary: Nodes = _NONE
    edges: Nodes = _NONE
    followers: tuple[list[FollowerBlock], ...] = ()

    @property
    def primal_indices(self) -> Nodes:
        return self.indices[: self.primal_count]


class _FritzJohn:
    """The conditions of one follower. Its objective's weight is 1 less its curved rows' multipliers.

    Rows that are affine in its variables need no such normalisation. If the leader uses its duals, those
    must exist, so these are the KKT conditions.
    """

    def __init__(self, graph: Graph, follower: Player) -> None:
        self.variables = variables = np.arange(follower.first, follower.last, dtype=np.int32)
        self.blocks = _blocks(graph, follower)
        self.objectives = np.array([block.objective for block in self.blocks], np.int32)
        self.has_duals = bool(follower.dual_used.any())
        degrees = Degrees(graph, follower.last, (), follower.first).of(follower.rows)
        kept = (degrees > 0) | follower.dual_used
        rows, equalities = follower.rows[kept], follower.equalities[kept]
        self.multipliers = weights = follower.multipliers[kept]
        negatives = graph.add(weights, -1, 0, 0)
        self.pairs = np.column_stack((rows, negatives))[~equalities]
        self.nonpositive, objective_weight = _NONE, graph.constant(1)
        if not self.has_duals and (curved := degrees[kept] > 1).any():
            weights, shares = weights.copy(), weights[curved]
            if (signed := curved & equalities).any():  # whose multiplier is a difference of two
                opposites = graph.inputs(int(signed.sum()))
                weights[signed] = graph.add(weights[signed], 1, opposites, -1)
                halves = np.column_stack((negatives[signed], graph.add(opposites, -1, 0, 0)))
                self.pairs, shares = np.vstack((self.pairs, halves)), joined((shares, opposites))
                self.multipliers = joined((self.multipliers, opposites))
            self.nonpositive = graph.add(graph.sums([0, len(shares)], shares), 1, 0, 0, -1)
            objective_weight = graph.add(int(self.nonpositive[0]), -1, 0, 0)
        functions = joined((self.objectives, rows))
        self.edges = find_edges(graph, functions, variables)
        weights = joined(([objective_weight] * len(self.blocks), weights))
        self.stationarity = gradient(graph, functions, weights, variables, exact=True)


def _blocks(graph: Graph, follower: Player) -> list[FollowerBlock]:
    found = blocks_of(graph, follower.objective, follower.rows, np.arange(follower.first, follower.last))
    return [
        FollowerBlock(terms, own, follower.rows[kept], follower.equalities[kept])
        for terms, own, kept in found
    ]


def master_problem(lowered: LoweredModel, point: Point) -> FactorableModel:
    """The leader's program at a point's parameters."""
    first_datum = lowered.first_parameter + len(lowered.integers)
    data = np.arange(first_datum, len(lowered.defaults), dtype=np.int32)
    presolve = Presolve(_with_values(lowered, point, data), literal=True)
    model = presolve.reduced
    graph, leader = model.graph, model.leader
    conditions = [_FritzJohn(graph, follower) for follower in model.followers]
    integers = np.arange(lowered.first_parameter, first_datum)
    indices = joined([model.unknowns, integers, *[each.multipliers for each in conditions if each.has_duals]])
    pairs = joined([model.pairs, *[each.pairs for each in conditions]])
    stationarity = joined([each.stationarity for each in conditions])
    objectives = joined([each.objectives for each in conditions])
    if len(find_domains(graph, first_datum)[1]):  # which the other terms may restrict
        objectives = joined([objectives, *[follower.objective for follower in model.followers]])
    functions = joined((leader.objective, objectives, model.rows, model.pairs))
    nonpositive = joined([pairs, *[each.nonpositive for each in conditions]])
    edges = joined([each.edges for each in conditions])
    zero = identities(graph, joined((functions, stationarity)), _unbounded(presolve))
    inputs = joined([indices, *[each.multipliers for each in conditions if not each.has_duals]])
    graph, copies = copied_graph(graph, joined((functions, nonpositive, stationarity, edges, zero)), inputs)
    return FactorableModel(
        graph,
        len(indices),
        inputs,
        copies[integers],
        int(copies[leader.objective]),
        copies[model.rows],
        model.equalities,
        len(leader.rows),
        copies[pairs],
        len(model.pairs),
        copies[nonpositive],
        copies[zero],
        copies[functions],
        copies[stationarity],
        joined([each.variables for each in conditions]),
        copies[edges],
        tuple(
            [
                block._replace(objective=int(copies[block.objective]), rows=copies[block.rows])
                for block in each.blocks
            ]
            for each in conditions
        ),
    )


def follower_problem(lowered: LoweredModel, point: Point, number: int) -> FactorableModel:
    """A follower's own program, with all else as it is at a point."""
    level = lowered.followers[number]
    own = np.arange(level.first, level.last, dtype=np.int32)
    model = _with_values(lowered, point, np.delete(np.arange(len(lowered.defaults)), own))
    graph, follower = model.graph, model.followers[number]
    kept = Degrees(graph, level.last, (), level.first).of(follower.rows) > 0
    terms, rows = [block.objective for block in _blocks(graph, follower)], follower.rows[kept]
    objective = int(graph.sums([0, len(terms)], terms)[0])
    functions = joined((objective, rows))
    zero = identities(graph, functions, _unbounded(Presolve(model)))
    graph, copies = copied_graph(graph, joined((functions, zero)), own)
    constraints = copies[rows], follower.equalities[kept], len(rows), _NONE, 0, _NONE, copies[zero]
    return FactorableModel(
        graph, len(own), own, _NONE, int(copies[objective]), *constraints, copies[functions]
    )


def _unbounded(presolve: Presolve) -> list[int]:
    return list(np.flatnonzero(np.isinf(presolve.findings.box_upper - presolve.findings.box_lower)).tolist())


def _with_values(lowered: LoweredModel, point: Point, fixed: Nodes) -> Model:
    """The model in a graph of its own, with some inputs as constants."""
    model = copied(as_written(lowered))
    if not len(fixed):
        return model
    graph, roots = model.graph, model.roots
    copies = np.arange(graph.size, dtype=np.int32)
    copies[roots] = substitute(graph, roots, fixed, graph.constants(point[fixed]))
    leader, *followers = (
        moved(each, copies, each.first)._replace(multipliers=each.multipliers) for each in model.players
    )
    return copied(Model(graph, model.unknowns, leader, tuple(followers), copies[model.pairs]))
