"""The optimistic subproblems that find the worst cases of one decision of the leader's."""

from functools import cached_property

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import Degrees
from fbactr._core.graph import Op, Separation, inputs_reached
from fbactr._core.tape import Evaluator, Tape
from fbactr._model.data import Floats
from fbactr._reformulation.model import Nodes
from fbactr._reformulation.worst_case.builder import GraphLevel, Subproblem, merged
from fbactr._reformulation.worst_case.game import OBJECTIVE, Game


class WorstCases:
    """A game at a play's decision. In each subproblem the adversary leads, and the game's inputs come first."""

    def __init__(self, game: Game, play: Floats) -> None:
        self._game, (self._builder, functions) = game, game.builder(play)
        self._graph, self.payoffs = self._builder.graph, functions.payoffs.copy()
        self.payoffs[OBJECTIVE] = self._graph.add(int(self.payoffs[OBJECTIVE]), 1, functions.leader.objective, 1)
        self._degrees = Degrees(self._graph, game.first_leader)
        self._adversary, *self._operators = map(self._varying, (functions.adversary, *functions.operators))

    def _varying(self, level: GraphLevel) -> GraphLevel:
        """A level without the rows that the decision has settled, which the certificate judges."""
        is_kept = self._degrees.of(level.rows) > 0
        if len(level.multipliers):
            is_kept |= inputs_reached(self._graph, self.payoffs)[level.multipliers]
        return level.restricted(is_kept)

    def is_settled(self, payoff: int) -> bool:
        """Whether the followers cannot move a payoff."""
        return not self._degrees.of(self.payoffs[payoff : payoff + 1])[0]

    def values(self, play: Floats) -> Floats:
        """The payoffs at a play, with the whole objective."""
        return Evaluator(self._tape).values(play, [])

    @cached_property
    def _tape(self) -> Tape:
        return Tape(self._graph, self.payoffs, [], 0)

    def maximum(self, payoff: int, start: Floats | None = None) -> Subproblem:
        """Minimises a payoff's negative. A row sees only its own components of an adversary who is alone."""
        adversary, node = self._adversary, int(self.payoffs[payoff])
        if payoff != OBJECTIVE and not self._operators:
            adversary = self.components_of(payoff)
        return self._subproblem(adversary._replace(objective=self._graph.add(node, -1, 0, 0)), self._operators, start)

    def components_of(self, payoff: int) -> GraphLevel:
        """The adversary, with only those connected components of its set that a payoff depends on."""
        adversary, (of_variables, of_rows) = self._adversary, self._components
        used = of_variables[inputs_reached(self._graph, self.payoffs[payoff : payoff + 1])[adversary.variables]]
        variables = adversary.variables[np.isin(of_variables, used)]
        return adversary.restricted(np.isin(of_rows, used))._replace(variables=variables)

    @cached_property
    def _components(self) -> tuple[Nodes, Nodes]:
        adversary = self._adversary
        found = Separation(self._graph, [], adversary.rows, self._game.first_leader)
        return found.labels(adversary.variables), found.labels(adversary.rows)

    def _subproblem(self, leader: GraphLevel, followers: list[GraphLevel], start: Floats | None) -> Subproblem:
        self._builder.starts[: self._game.first_leader] = np.nan if start is None else start[: self._game.first_leader]
        return self._builder.subproblem(leader, followers)

    def any_scenario(self) -> Subproblem:
        return self._subproblem(self._adversary, [], None)

    def penalised(self, payoff: int, play: Floats, penalties: Floats) -> Subproblem:
        """The operators' joint problem in a play's scenario, if each gains so much from a unit of a payoff."""
        costs = joined([*(each.objective for each in self._operators), self.payoffs[payoff]])
        joint = merged(self._operators, self._builder.total(costs, np.append(1 / penalties, -1) * penalties.max()))
        return self._subproblem(self._in_scenario(joint, play), [], None)

    def _in_scenario(self, level: GraphLevel, play: Floats) -> GraphLevel:
        own = self._adversary.variables
        (level,) = self._builder.rewritten([level], own, self._graph.constants(play[own]))
        return level.restricted(Degrees(self._graph, self._game.first_leader).of(level.rows) > 0)

    # Whether the operators have a reply to every scenario

    @cached_property
    def _recourse(self) -> tuple[GraphLevel, GraphLevel]:
        """The operators' rows that no scenario moves, and the others."""
        joint, game = merged(self._operators, self._builder.zero), self._game
        is_moved = Degrees(self._graph, game.first_leader, (), game.first_adversary).of(joint.rows) > 0
        return joint.restricted(~is_moved), joint.restricted(is_moved)

    @property
    def can_lack_reply(self) -> bool:
        """Whether the scenario moves an operator's constraints."""
        return bool(self._game.has_adversary and len(self._recourse[1].rows))

    def violation(self) -> Subproblem:
        """Minimises the negative of the least sum of violations that the operators can reach."""
        graph, (kept, moved) = self._graph, self._recourse
        rows = joined((moved.rows, graph.add(moved.rows[moved.equalities], -1, 0, 0)))
        slacks = self._builder.variables(len(rows))
        total = self._builder.total(slacks)
        elastic = kept._replace(variables=joined((kept.variables, slacks)), objective=total)
        elastic = elastic.with_rows(joined((graph.add(rows, 1, slacks, -1), graph.add(slacks, -1, 0, 0))))
        return self._subproblem(self._adversary._replace(objective=graph.add(total, -1, 0, 0)), [elastic], None)

    def static_reply(self) -> Subproblem | None:
        """Looks for one reply that is feasible at both ends of the set's box, if the rows are affine in it."""
        game, (kept, moved) = self._game, self._recourse
        degrees = Degrees(self._graph, game.first_leader, (), game.first_adversary)
        if degrees.first_above(moved.rows, 1) is not None or not np.isfinite(game.box[:, self._adversary.variables]).all():
            return None
        own, ends = self._adversary.variables, []
        for end in game.box:
            ends += self._builder.rewritten([moved], own, self._graph.constants(end[own]))
        joint = merged([kept, *ends], kept.objective)._replace(variables=kept.variables)
        return self._subproblem(joint, [], None)

    def static_violation(self, play: Floats) -> float:
        """The most that any scenario in the set's box makes a play's reply violate a row."""
        own, (_, moved) = self._adversary.variables, self._recourse
        low, high = self._game.box[:, own]
        evaluator = Evaluator(Tape(self._graph, moved.rows, own, 1))
        values, slopes, _ = evaluator.derivatives(play, (low + high) / 2, np.zeros(len(moved.rows)))
        return float((np.where(moved.equalities, abs(values), values) + abs(slopes) @ ((high - low) / 2)).max())


def nearest_decision(game: Game, play: Floats, tol: float) -> Subproblem | None:
    """Projects a play's decision on the leader's own constraints. None if it meets them."""
    builder, (leader, pairs, *_) = game.builder()
    graph, own = builder.graph, leader.variables
    values = Evaluator(Tape(graph, leader.rows, [], 0)).values(play, [])
    if not len(pairs) and (np.where(leader.equalities, abs(values), values) <= tol).all():
        return None
    moves = graph.add(own, 1, graph.constants(play[own]), -1)
    builder.starts[own] = play[own]
    return builder.subproblem(leader._replace(objective=builder.total(graph.apply(Op.SQUARE, moves))), (), pairs)
