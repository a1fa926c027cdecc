"""Rewrites one player's kinks with new variables, in epigraph or complementarity form.

| kink | becomes |
| --- | --- |
| a maximum that its player minimises | its own epigraph variable t, with a row for each piece below t |
| any other, of a and b | t, with the pair t − a ⟂ t − b |
| a cone ‖u‖ | n, with u = n s and the pair n ⟂ 1 − ‖s‖² |

A follower's conditions differentiate its kinks. So a paired kink in its own variables is written as
θ a + (1 − θ) b or sᵀu. That has the kink's value, and as gradient any subgradient that they need.
"""

import math
from typing import NamedTuple

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import KinkFinder, Pieces
from fbactr._core.graph import Graph, Op, substitute
from fbactr._core.reductions import Player
from fbactr._model.data import Flags
from fbactr._reformulation.model import Nodes

_MIN_LENGTH = 1e-300  # that a direction is divided by, so that it is zero at the apex


class Added(NamedTuple):
    """New inputs, with the nodes that compute them from the model's own, and the range that they lie in."""

    inputs: Nodes
    definitions: Nodes
    lower: float = -math.inf
    upper: float = math.inf


class LiftedPlayer:
    """One player with its kinks rewritten.

    ``functions`` are the objective, the rows, the operands of the model's ``pairs``, and then the new rows.
    The player owns the ``epigraphs``. The leader owns all else that is ``added``, and must meet the
    ``equations`` and the new ``pairs``. ``own_functions`` is what a follower solves by itself: it has no
    new variables but the ``epigraphs``. Its last rows are those of cones, and ``flat_rows`` are planes below
    those. Each row of ``apexes`` has one of the equations u = n s, its entry of s, n and −n, for the cones
    whose s nothing else determines.
    """

    def __init__(
        self, graph: Graph, finder: KinkFinder, player: Player, pairs: Nodes, variables: Nodes, leads: bool
    ) -> None:
        self._graph, self._finder = graph, finder
        self.epigraphs: list[Added] = []
        self.added: list[Added] = []
        self._pairs: list[Nodes] = []
        self._old: list[Nodes] = []
        self._new: list[Nodes] = []
        written = joined((player.objective, player.rows, pairs))
        two_sided = np.concatenate(([False], player.equalities, np.ones(pairs.size, bool)))
        nodes, owned, convex, cones = finder.uses(written, two_sided, variables)
        differentiated, bounded = owned & (not leads), convex & ~(cones & leads)

        epigraphs = self._add_epigraphs(nodes[bounded])
        rows = self._rows_below(nodes[bounded & ~cones], epigraphs[~cones[bounded]])
        self._pair_values(nodes[~bounded & ~cones & ~differentiated])
        self._pair_subgradients(nodes[~bounded & ~cones & differentiated])
        equations, cone_rows, own_cone_rows, flat_rows = self._pair_cones(
            nodes[cones], differentiated[cones], bounded[cones], epigraphs[cones[bounded]]
        )

        old, new = joined(self._old), joined(self._new)
        self.functions = substitute(graph, joined((written, rows, cone_rows)), old, new)
        self.equations = substitute(graph, equations, old, new)
        self.apexes[:, 0] = substitute(graph, self.apexes[:, 0], old, new)
        self.pairs = substitute(graph, joined(self._pairs), old, new)
        self.own_functions = substitute(
            graph, joined((written, rows, own_cone_rows)), nodes[bounded], epigraphs
        )
        self.flat_rows = substitute(graph, flat_rows, nodes[bounded], epigraphs)

    def _replace(self, kinks: Nodes, replacements: Nodes) -> None:
        self._old.append(kinks)
        self._new.append(replacements)

    def _add(self, definitions: Nodes, lower: float = -math.inf, upper: float = math.inf) -> Nodes:
        self.added.append(Added(self._graph.inputs(len(definitions)), definitions, lower, upper))
        return self.added[-1].inputs

    def _pair(self, a: Nodes, b: Nodes) -> None:
        self._pairs.append(np.column_stack((a, b)))

    def _minus(self, a: Nodes, b: Nodes) -> Nodes:
        return self._graph.add(a, 1, b, -1)

    def _weighted(self, pieces: Pieces) -> Nodes:
        return self._graph.apply(Op.MULTIPLY, self._graph.constants(pieces.weights), pieces.nodes)

    def _add_epigraphs(self, kinks: Nodes) -> Nodes:
        epigraphs, unsigned = self._graph.inputs(len(kinks)), self._finder.are_nonnegative(kinks)
        self.epigraphs += [
            Added(epigraphs[unsigned], kinks[unsigned], 0),
            Added(epigraphs[~unsigned], kinks[~unsigned]),
        ]
        self._replace(kinks, epigraphs)
        return epigraphs

    def _rows_below(self, kinks: Nodes, epigraphs: Nodes) -> Nodes:
        pieces = self._finder.pieces(kinks, merging=True)
        return self._minus(self._weighted(pieces), epigraphs.repeat(np.diff(pieces.starts)))

    def _two_pieces(self, kinks: Nodes) -> tuple[Nodes, Nodes]:
        both = self._weighted(self._finder.pieces(kinks, merging=False))
        return both[::2], both[1::2]

    def _pair_values(self, kinks: Nodes) -> None:
        (a, b), values = self._two_pieces(kinks), self._add(kinks)
        self._pair(self._minus(a, values), self._minus(b, values))
        self._replace(kinks, values)

    def _pair_subgradients(self, kinks: Nodes) -> None:
        graph, (a, b), values = self._graph, self._two_pieces(kinks), self._add(kinks)
        lead = self._minus(a, b)
        shares = self._add(graph.add(graph.apply(Op.SIGN, lead), 0.5, 0, 0, 0.5), 0, 1)
        self._pair(self._minus(a, values), graph.add(shares, -1, 0, 0))
        self._pair(self._minus(b, values), graph.add(shares, 1, 0, 0, -1))
        self._replace(kinks, graph.add(b, 1, graph.apply(Op.MULTIPLY, shares, lead), 1))

    def _pair_cones(
        self, kinks: Nodes, differentiated: Flags, bounded: Flags, epigraphs: Nodes
    ) -> tuple[Nodes, Nodes, Nodes, Nodes]:
        """The equations u = n s, and the rows below ``epigraphs``: for KKT, the follower, and a bound."""
        graph, pieces = self._graph, self._finder.pieces(kinks, merging=False)
        entries, starts, counts = self._weighted(pieces), pieces.starts, np.diff(pieces.starts)
        inverses = graph.apply(Op.RECIPROCAL, graph.apply(Op.MAXIMUM, kinks, graph.constant(_MIN_LENGTH)))
        lengths = self._add(kinks, 0)
        directions = self._add(graph.apply(Op.MULTIPLY, entries, inverses.repeat(counts)), -1, 1)
        equations = self._minus(entries, graph.apply(Op.MULTIPLY, lengths.repeat(counts), directions))
        beyond_ball = graph.add(graph.sums(starts, graph.apply(Op.SQUARE, directions)), 1, 0, 0, -1)
        negatives = graph.add(lengths, -1, 0, 0)
        self._pair(negatives, beyond_ball)
        tangents = graph.sums(starts, graph.apply(Op.MULTIPLY, directions, entries))
        self._replace(kinks[~bounded], np.where(differentiated, tangents, lengths)[~bounded])
        (free,) = (~differentiated).repeat(counts).nonzero()
        self.apexes = np.column_stack(
            (equations, directions, lengths.repeat(counts), negatives.repeat(counts))
        )[free]

        # ‖u‖ ≤ t is ‖(u, t)‖ ≤ √2 t, which is smooth on the axis of the cone, and so all through its inside.
        squares = graph.sums(starts, graph.apply(Op.SQUARE, entries))[bounded]
        widened = graph.apply(Op.SQRT, graph.add(squares, 2, graph.apply(Op.SQUARE, epigraphs), 2))
        shrinking = graph.apply(Op.MAXIMUM, graph.add(beyond_ball[bounded], 1, 0, 0, 1), graph.constant(1))
        planes = graph.apply(Op.MULTIPLY, graph.apply(Op.RECIPROCAL, shrinking), tangents[bounded])
        own_rows, flat_rows = graph.add(widened, 1, epigraphs, -2), self._minus(planes, epigraphs)
        return equations, self._minus(tangents[bounded], epigraphs), own_rows, flat_rows
