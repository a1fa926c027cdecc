"""Builds an optimistic subproblem from copies of a model's levels, as nodes of one graph."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fbactr._core.base import joined
from fbactr._core.graph import Graph, compacted, inputs_reached, substitute
from fbactr._core.presolve import presolve
from fbactr._core.reductions import Player
from fbactr._model.data import Flags, Floats
from fbactr._model.lowered import LoweredLevel, LoweredModel, Point
from fbactr._model.row_sources import UNNAMED
from fbactr._reformulation.model import Nodes, no_multipliers

NO_NODES = np.zeros(0, np.int32)
_NO_FLAGS = np.zeros(0, bool)


class GraphLevel(NamedTuple):
    """Minimises ``objective`` over the input nodes ``variables``, with each row ``<= 0`` or ``== 0``.

    Its ``multipliers`` are an input for each row, or none: a subproblem then adds those of a follower.
    """

    variables: Nodes
    objective: int
    rows: Nodes = NO_NODES
    equalities: Flags = _NO_FLAGS
    multipliers: Nodes = NO_NODES

    @property
    def functions(self) -> Nodes:
        return joined((self.objective, self.rows))

    def with_functions(self, functions: Nodes) -> "GraphLevel":
        return self._replace(objective=int(functions[0]), rows=functions[1:])

    def with_rows(self, rows: ArrayLike, equal: bool = False) -> "GraphLevel":
        rows = joined((rows,))
        equalities = np.append(self.equalities, np.full(len(rows), equal))
        return self._replace(rows=joined((self.rows, rows)), equalities=equalities)

    def restricted(self, kept: Flags) -> "GraphLevel":
        """The level with only some of its rows."""
        multipliers = self.multipliers[kept] if len(self.multipliers) else NO_NODES
        return self._replace(rows=self.rows[kept], equalities=self.equalities[kept], multipliers=multipliers)


def merged(levels: Sequence[GraphLevel], objective: int) -> GraphLevel:
    """One level with the variables and the rows of several."""
    return GraphLevel(
        joined([each.variables for each in levels]),
        objective,
        joined([each.rows for each in levels]),
        np.concatenate([_NO_FLAGS, *(each.equalities for each in levels)]),
    )


def implied_box(graph: Graph, count: int, level: GraphLevel) -> Floats:
    """The lower and the upper bounds that a level's linear rows imply for a graph's first inputs."""
    rows, unused = level.rows, np.zeros(len(level.rows), bool)
    player = Player(level.objective, 0, count, rows, level.equalities, no_multipliers(rows), unused)
    found = presolve(graph, count, [player])
    return np.array((found.box_lower, found.box_upper))


@dataclass(slots=True, eq=False)
class _DerivedModel(LoweredModel):
    """A model each of whose inputs is a copy of the one at its index in ``sources``, or new if that is -1."""

    source: LoweredModel | None = None
    sources: Nodes = field(default_factory=NO_NODES.copy)

    def stated_bounds(self) -> Floats:
        assert self.source is not None
        return np.column_stack((self.source.stated_bounds(), [-np.inf, np.inf]))[:, self.sources]

    def describe_variable(self, index: int) -> str | None:
        assert self.source is not None
        if index >= len(self.sources):
            return None
        return self.source.describe_variable(self.sources[index]) or "a worst case"


class Subproblem(NamedTuple):
    """A ``model`` without parameters, its ``start``, and the builder's index of each of its inputs."""

    model: LoweredModel
    start: Point
    indices: Nodes


class SubproblemBuilder:
    """A graph to which copies of levels are added, and from which subproblems are taken.

    Its first inputs are those of a ``source`` model at the indices ``order``.

    By index, each input ``is_integer`` or not, and has a start, which may be NaN.
    """

    def __init__(self, source: LoweredModel, graph: Graph, order: Nodes, is_integer: Flags) -> None:
        self._source, self.graph, self._sources = source, graph, order
        self.is_integer, self.starts = is_integer, np.full(len(order), np.nan)
        self.zero = graph.constant(0.0)

    def variables(self, count: int, integer: bool = False) -> Nodes:
        """New inputs."""
        return self._added(np.full(count, -1), np.full(count, integer), np.full(count, np.nan))

    def copies(self, inputs: Nodes, values: Floats | None = None) -> Nodes:
        """New inputs like some of the first ones, which start at their entries of ``values``."""
        starts = np.full(len(inputs), np.nan) if values is None else values[inputs]
        return self._added(self._sources[inputs], self.is_integer[inputs], starts)

    def _added(self, sources: Nodes, is_integer: Flags, starts: Floats) -> Nodes:
        self._sources = joined((self._sources, sources))
        self.is_integer, self.starts = np.append(self.is_integer, is_integer), np.append(self.starts, starts)
        return self.graph.inputs(len(sources))

    def rewritten(self, levels: Sequence[GraphLevel], old: Nodes, new: Nodes) -> list[GraphLevel]:
        """Levels with new nodes in place of old ones, both in their functions and as their inputs."""
        groups = [group for each in levels for group in (each.variables, each.functions, each.multipliers)]
        images = substitute(self.graph, joined(groups), old, new)
        parts = np.split(images, np.cumsum([len(group) for group in groups[:-1]]))
        return [
            GraphLevel(variables, int(functions[0]), functions[1:], each.equalities, multipliers)
            for each, variables, functions, multipliers in zip(
                levels, parts[::3], parts[1::3], parts[2::3], strict=True
            )
        ]

    def total(self, terms: ArrayLike, weights: ArrayLike | None = None) -> int:
        """The node of a weighted sum."""
        nodes = joined((terms,))
        return int(self.graph.sums([0, len(nodes)], nodes, weights)[0])

    def subproblem(
        self, leader: GraphLevel, followers: Sequence[GraphLevel] = (), pairs: Nodes = NO_NODES
    ) -> Subproblem:
        """The optimistic problem of these levels, which must have all the inputs that they use."""
        graph, levels = self.graph, (leader, *followers)
        multipliers = [each.multipliers for each in followers]
        missing = [k for k, each in enumerate(followers) if len(each.multipliers) < len(each.rows)]
        for k in missing:
            multipliers[k] = self.variables(len(followers[k].rows))
        flags = [self.is_integer[graph.input_indices(each.variables)] for each in levels]
        groups = [each.variables[~is_integer] for each, is_integer in zip(levels, flags, strict=True)]
        groups += multipliers
        groups += [each.variables[is_integer] for each, is_integer in zip(levels, flags, strict=True)]
        inputs, roots = joined(groups), [pairs.ravel(), *(each.functions for each in levels)]
        own, nodes = compacted(graph, joined(roots), inputs.tolist())
        operands, *functions = np.split(nodes, np.cumsum([len(each) for each in roots[:-1]]))
        is_used = inputs_reached(own, joined((operands, functions[0])))
        ends, count = np.cumsum([0, *map(len, groups)]).tolist(), len(levels)

        def lowered(k: int) -> LoweredLevel:
            rows, first_multiplier = functions[k][1:], ends[count + max(k - 1, 0)]
            used = is_used[first_multiplier:][: len(rows)] if k else np.zeros(len(rows), bool)
            integers, equalities = range(*ends[2 * count - 1 + k :][:2]), levels[k].equalities
            limits = int(functions[k][0]), 1.0, ends[k], ends[k + 1]
            return LoweredLevel(*limits, rows, equalities, first_multiplier, used, UNNAMED, integers)

        indices, first_integer = graph.input_indices(inputs), ends[2 * count - 1]
        model = _DerivedModel(
            graph=own,
            variable_count=ends[count],
            multiplier_count=first_integer - ends[count],
            first_parameter=first_integer,
            leader=lowered(0),
            followers=tuple(map(lowered, range(1, count))),
            pairs=operands.reshape(-1, 2),
            defaults=Point(np.full(len(inputs), np.nan)),
            variables=(),
            slices={},
            shared=set(),
            pair_sources=UNNAMED,
            integers=range(first_integer, len(inputs)),
            translation=self._source.translation,
            source=self._source,
            sources=self._sources[indices],
        )
        return Subproblem(model, Point(self.starts[indices]), indices)
