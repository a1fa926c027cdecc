"""The subproblems that show whether the operators have a best reply in every scenario, at one decision."""

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import Degrees
from fbactr._core.graph import gradient
from fbactr._model.data import Floats
from fbactr._reformulation.model import Nodes
from fbactr._reformulation.worst_case.builder import (
    GraphLevel,
    Subproblem,
    SubproblemBuilder,
    implied_box,
    merged,
)
from fbactr._reformulation.worst_case.evaluation import differentiate
from fbactr._reformulation.worst_case.game import Game


class RecourseProblems:
    """Tests of relatively complete recourse: that each scenario leaves a feasible reply and a least cost."""

    def __init__(
        self, game: Game, builder: SubproblemBuilder, adversary: GraphLevel, operators: list[GraphLevel]
    ) -> None:
        self._game, self._builder, self._graph, self._adversary = game, builder, builder.graph, adversary
        self._joint = joint = merged(operators, builder.total([each.objective for each in operators]))
        is_moved = self._degrees(joint.rows) > 0
        self._kept, self._moved = joint.restricted(~is_moved), joint.restricted(is_moved)
        self._box = game.box[:, adversary.variables]

    def _degrees(self, nodes: Nodes) -> Nodes:
        """The degrees in the adversary's variables."""
        return Degrees(self._graph, self._game.first_leader, (), self._game.first_adversary).of(nodes)

    def _ranges(self, nodes: Nodes, play: Floats) -> Floats | None:
        """The least and the greatest values in the set's box, if the nodes are affine and bounded there."""
        if (self._degrees(nodes) > 1).any():
            return None
        low, high = np.where(is_finite := np.isfinite(self._box).all(axis=0), self._box, 0)
        own, centre = self._adversary.variables, play.copy()
        centre[own] = (low + high) / 2
        values, derivatives, _ = differentiate(self._graph, nodes, own, centre)
        radii = abs(derivatives) @ ((high - low) / 2)
        return (
            None
            if (abs(derivatives) @ np.where(is_finite, 0.0, 1)).any()
            else np.array((values - radii, values + radii))
        )

    @property
    def has_moving_rows(self) -> bool:
        return len(self._moved.rows) > 0

    def static_reply(self) -> Subproblem | None:
        """Looks for one reply that is feasible at both ends of the set's box, if it has those."""
        if not np.isfinite(self._box).all() or (self._degrees(self._moved.rows) > 1).any():
            return None
        own, rewritten = self._adversary.variables, self._builder.rewritten
        ends = [rewritten([self._moved], own, self._graph.constants(end))[0] for end in self._box]
        joint = merged([self._kept, *ends], self._builder.zero)
        return self._builder.subproblem(joint._replace(variables=self._kept.variables))

    def is_static(self, play: Floats, tolerance: float) -> bool:
        """Whether a play's reply meets the rows that move in every scenario."""
        ranges = self._ranges(self._moved.rows, play)
        return (
            ranges is not None
            and max(ranges[1].max(), (-ranges[0] * self._moved.equalities).max()) <= tolerance
        )

    def violation(self) -> Subproblem:
        """The adversary maximises the least sum of violations that the operators can reach."""
        graph, builder, moved = self._graph, self._builder, self._moved
        rows = joined((moved.rows, graph.add(moved.rows[moved.equalities], -1, 0, 0)))
        slacks = builder.variables(len(rows))
        elastic = self._kept._replace(
            variables=joined((moved.variables, slacks)), objective=builder.total(slacks)
        )
        elastic = elastic.with_rows(joined((graph.add(rows, 1, slacks, -1), graph.add(slacks, -1, 0, 0))))
        return builder.subproblem(
            self._adversary._replace(objective=graph.add(elastic.objective, -1, 0, 0)), [elastic]
        )

    def least_cost(self) -> Subproblem | None:
        """Minimises the operators' costs over the scenarios too, if a scenario might make them unbounded.

        None can if their costs never fall towards an open end of their variables' ranges, or if it only
        shifts their linear rows.
        """
        graph, joint, count = self._graph, self._joint, self._game.first_leader
        both = merged([self._adversary, joint], joint.objective)
        is_shift = Degrees(graph, count).first_above(self._moved.rows, 1) is None
        if is_shift and not self._degrees(joined((joint.objective,)))[0]:
            return None
        is_open = np.isinf(implied_box(graph, count, both)[:, joint.variables])
        derivatives = gradient(
            graph, [joint.objective], [graph.constant(1)], joint.variables[is_open.any(axis=0)]
        )
        if Degrees(graph, self._game.first_adversary).first_above(derivatives, 0) is None:
            ranges = (
                self._ranges(derivatives, np.zeros(len(self._game.order)))
                if len(derivatives)
                else np.zeros((2, 0))
            )
            falls, rises = is_open[:, is_open.any(axis=0)]
            if ranges is not None and (ranges[0, rises] >= 0).all() and (ranges[1, falls] <= 0).all():
                return None
        return self._builder.subproblem(both)
