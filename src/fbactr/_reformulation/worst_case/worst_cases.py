"""The optimistic subproblems that find the worst cases of one decision of the leader's."""

from functools import cached_property

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import Convexity, Degrees
from fbactr._core.graph import Op, Separation, inputs_reached
from fbactr._core.tape import Evaluator, Tape
from fbactr._model.data import Floats
from fbactr._reformulation.model import Nodes
from fbactr._reformulation.worst_case.builder import GraphLevel, Subproblem, implied_box, merged
from fbactr._reformulation.worst_case.evaluation import evaluate, is_feasible
from fbactr._reformulation.worst_case.game import OBJECTIVE, Game
from fbactr._reformulation.worst_case.recourse import RecourseProblems

_MODULUS = 1e-7  # of strong convexity, relative to the Hessian's diagonal
_MAX_HESSIAN = 1e7  # entries


class WorstCaseProblems:
    """The subproblems of a game at a play's decision. The adversary leads in each."""

    def __init__(
        self, game: Game, play: Floats, noise: Floats | float = 0.0, slacks: Floats | float = 0.0
    ) -> None:
        """The followers' linking rows lose any constant within their ``noise``, and gain ``slacks``."""
        self._game, (self._builder, functions) = game, game.builder(play)
        self._graph, self.payoffs = self._builder.graph, functions.payoffs.copy()
        self.payoffs[OBJECTIVE] = self._graph.add(
            int(self.payoffs[OBJECTIVE]), 1, functions.leader.objective, 1
        )
        levels, self._whole_set = [functions.adversary, *functions.operators], functions.adversary
        if game.is_linking.any():
            levels = self._loosened(levels, noise, slacks)
        self._degrees = Degrees(self._graph, game.first_leader)
        self._adversary, *self._operators = map(self._varying, levels)

    def _loosened(
        self, levels: list[GraphLevel], noise: Floats | float, slacks: Floats | float
    ) -> list[GraphLevel]:
        """Shift the linking rows. None keeps a tiny constant, which would pass for its variables' scale."""
        graph, joint, is_linking = self._graph, merged(levels, self._builder.zero), self._game.is_linking
        constants = evaluate(graph, joint.rows)
        shifts = np.where(abs(constants) <= np.maximum(noise, slacks), constants, slacks * ~joint.equalities)
        rows = graph.add(joint.rows, 1, graph.constants(shifts * is_linking), -1)
        parts = np.split(rows, np.cumsum([len(each.rows) for each in levels[:-1]]))
        return [each._replace(rows=own) for each, own in zip(levels, parts, strict=True)]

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
        return self._subproblem(
            adversary._replace(objective=self._graph.add(node, -1, 0, 0)), self._operators, start
        )

    def components_of(self, payoff: int) -> GraphLevel:
        """The adversary, with only those connected components of its set that a payoff depends on."""
        adversary, (of_variables, of_rows) = self._adversary, self._components
        used = of_variables[inputs_reached(self._graph, self.payoffs[[payoff]])[adversary.variables]]
        variables = adversary.variables[np.isin(of_variables, used)]
        return adversary.restricted(np.isin(of_rows, used))._replace(variables=variables)

    @cached_property
    def _components(self) -> tuple[Nodes, Nodes]:
        adversary = self._adversary
        found = Separation(self._graph, [], adversary.rows, self._game.first_leader)
        return found.labels(adversary.variables), found.labels(adversary.rows)

    def _subproblem(
        self, leader: GraphLevel, followers: list[GraphLevel], start: Floats | None
    ) -> Subproblem:
        own = slice(self._game.first_leader)
        self._builder.starts[own] = np.nan if start is None else start[own]
        return self._builder.subproblem(leader, followers)

    def is_unique(self, play: Floats) -> bool:
        """Whether there are only operators, strongly convex by a share of their curvature at a play."""
        game, graph, joint = self._game, self._graph, merged(self._operators, self._builder.zero)
        if game.has_adversary or game.model.has_duals or game.has_integer_operator or not game.are_separate:
            return False
        cost, own = self._builder.total([each.objective for each in self._operators]), joint.variables
        try:
            evaluator = Evaluator(Tape(graph, [cost], own, 2, False, _MAX_HESSIAN))
        except MemoryError:
            return False
        curvatures = evaluator.derivatives(play, play[own], [1.0])[2].diagonal()
        if not (np.isfinite(curvatures) & (curvatures > 0)).all():
            return False
        rest = self._builder.total(
            joined((cost, graph.apply(Op.SQUARE, own))), np.append(1, -_MODULUS * curvatures)
        )
        box = implied_box(graph, len(own), joint)
        return Convexity(graph, rest, joint.rows, joint.equalities, 0, len(own), *box).always

    def any_scenario(self) -> Subproblem:
        return self._subproblem(self._whole_set, [], None)

    def penalised(self, payoff: int, play: Floats, penalties: Floats) -> Subproblem:
        """The operators' problem in a play's scenario, if each gains so much from a unit of a payoff."""
        costs = joined([*(each.objective for each in self._operators), self.payoffs[payoff]])
        joint = merged(
            self._operators, self._builder.total(costs, np.append(1 / penalties, -1) * penalties.max())
        )
        return self._subproblem(self._in_scenario(joint, play), [], None)

    def _in_scenario(self, level: GraphLevel, play: Floats) -> GraphLevel:
        own = self._adversary.variables
        (level,) = self._builder.rewritten([level], own, self._graph.constants(play[own]))
        return level.restricted(Degrees(self._graph, self._game.first_leader).of(level.rows) > 0)

    @cached_property
    def recourse(self) -> RecourseProblems:
        self._builder.starts[:] = np.nan
        return RecourseProblems(self._game, self._builder, self._adversary, self._operators)


def nearest_decision(game: Game, play: Floats, tol: float) -> Subproblem | None:
    """Projects a play's decision on the leader's own constraints. None if it meets them."""
    builder, (leader, pairs, *_) = game.builder()
    graph, own = builder.graph, leader.variables
    if not len(pairs) and is_feasible(graph, leader, play, tol):
        return None
    moves = graph.add(own, 1, graph.constants(play[own]), -1)
    builder.starts[own] = play[own]
    return builder.subproblem(
        leader._replace(objective=builder.total(graph.apply(Op.SQUARE, moves))), (), pairs
    )
