"""The master problem of a game: an optimistic problem that bounds each payoff in each of its scenarios.

| the followers | a payoff is bounded by |
| --- | --- |
| an adversary alone | its robust counterpart, a follower that maximises it, or its value in each scenario |
| operators alone | a follower that maximises it over replies as good as theirs (Zeng, 2020) |
| both | a copy of the operators for each scenario (Zeng and Zhao, 2013) |
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fbactr._core.base import joined
from fbactr._core.graph import Op, inputs_reached, substitute
from fbactr._model.data import Floats
from fbactr._reformulation.model import Nodes
from fbactr._reformulation.worst_case.builder import NO_NODES, GraphLevel, Subproblem, merged
from fbactr._reformulation.worst_case.game import OBJECTIVE
from fbactr._reformulation.worst_case.scenarios import (
    NO_RECOURSE,
    NoGood,
    Perturbation,
    Replies,
    Scenario,
    ScenarioSet,
    TieRule,
)


class _Copy(NamedTuple):
    """The payoffs and the operators in one scenario, with variables of their own."""

    payoffs: Nodes
    operators: list[GraphLevel]


def master_problem(
    scenarios: ScenarioSet, start: Floats, ties: TieRule, perturbation: Perturbation | None
) -> Subproblem:
    """The master problem, which starts at a play's decision. The rule ``PENALTY`` needs a perturbation."""
    return _Master(scenarios, ties, perturbation).subproblem(start)


class _Master:
    """One master problem, while it is being built."""

    _first: _Copy | None = None

    def __init__(self, scenarios: ScenarioSet, ties: TieRule, perturbation: Perturbation | None) -> None:
        self._scenarios, self._game = scenarios, scenarios.game
        self._ties, self._perturbation = ties, perturbation
        self._builder, self._functions = scenarios.game.builder()
        self._graph = self._builder.graph
        self._leaders, self._followers = [self._functions.leader], list[GraphLevel]()
        self._costs, self._rows = list[Nodes](), list[ArrayLike]()
        self._switched: list[tuple[int, int]] = []  # a binary, and the cost that counts where it is 1

    def subproblem(self, start: Floats) -> Subproblem:
        scenarios, game, payoffs = self._scenarios, self._game, self._functions.payoffs
        self._builder.starts[game.first_leader : len(game.order)] = start[game.first_leader :]
        for payoff in scenarios.dualised:
            assert scenarios.conic_set
            self._leaders.append(dual := scenarios.conic_set.counterpart(self._builder, int(payoffs[payoff])))
            self._bound(payoff, dual.objective)
        maximised = scenarios.maximised + (scenarios.concave_payoffs if self._perturbation else [])
        for payoff in maximised:
            self._maximise(payoff)
        self._add_first([*scenarios.dualised, *maximised, *(each.payoff for each in scenarios.all)])
        for scenario in scenarios.all:
            if scenario.payoff not in maximised:
                self._add_scenario(scenario)
        for no_good in scenarios.no_goods if self._ties is TieRule.NO_GOOD else ():
            self._add_no_good(no_good)
        return self._builder.subproblem(self._leader(), self._followers, self._functions.pairs)

    def _add_first(self, bounded: list[int]) -> None:
        """Bound the other payoffs in the first scenario, and see to it that some reply exists."""
        game, payoffs = self._game, self._functions.payoffs
        others = np.setdiff1d(np.arange(len(payoffs)), bounded)
        is_reference = not (game.has_adversary or self._perturbation)
        is_seen = game.uses(game.functions.payoffs[others], 0, game.first_leader).any()
        if is_reference or is_seen or game.has_moving_set or not bounded:
            is_optimistic = not game.has_adversary or game.model.has_duals
            first = self._replied(self._first_scenario(), is_optimistic)
            payoffs, self._first = first.payoffs, None if game.has_adversary else first
        self._bound(others, payoffs[others])

    def _first_scenario(self) -> Nodes:
        """The nodes of the first scenario: constants, or the leader's variables if the set moves."""
        adversary, builder = self._functions.adversary, self._builder
        if not self._game.has_moving_set:
            return self._graph.constants(self._scenarios.first[adversary.variables])
        copies = builder.copies(adversary.variables)
        self._leaders += builder.rewritten([adversary], adversary.variables, copies)
        return copies

    def _copy(self, scenario: Nodes, play: Floats | None) -> _Copy:
        game, functions = self._game, self._functions
        inputs = np.arange(game.first_leader, dtype=np.int32)
        copies = joined((self._builder.copies(inputs[: game.first_adversary], play), scenario))
        payoffs = GraphLevel(NO_NODES, self._builder.zero, functions.payoffs)
        payoffs, *operators = self._builder.rewritten([payoffs, *functions.operators], inputs, copies)
        return _Copy(payoffs.rows, operators)

    def _replied(self, scenario: Nodes, is_optimistic: bool, play: Floats | None = None) -> _Copy:
        """A copy whose operators have joined the followers, or else the leader."""
        copy = self._copy(scenario, play)
        (self._followers if is_optimistic else self._leaders).extend(copy.operators)
        return copy

    def _add_scenario(self, scenario: Scenario) -> None:
        payoff, play, perturbation = scenario.payoff, scenario.play, self._perturbation
        nodes, leaders, followers = self._scenarios.projection.scenario(
            self._builder, self._functions.adversary, play, perturbation.penalty if perturbation else 0.0
        )
        self._leaders += leaders
        self._followers += followers
        if scenario.replies is not Replies.PESSIMISTIC or self._ties is TieRule.NO_GOOD:
            copy = self._first or self._replied(nodes, scenario.replies is not Replies.LEADER, play)
        elif perturbation:
            copy, penalties = self._copy(nodes, play), perturbation.penalty * perturbation.weights[payoff]
            for each, penalty in zip(copy.operators, penalties.tolist(), strict=True):
                cost = self._graph.add(each.objective, 1, int(copy.payoffs[payoff]), -penalty)
                self._followers.append(each._replace(objective=cost))
        else:
            reference, copy = self._first or self._replied(nodes, True, play), self._copy(nodes, play)
            self._followers.append(
                self._tie_breaker(int(copy.payoffs[payoff]), copy.operators, reference.operators)
            )
        if payoff == NO_RECOURSE and not self._game.uses_duals(OBJECTIVE):
            payoff = OBJECTIVE  # which this scenario bounds too, at no cost
        if payoff != NO_RECOURSE:
            margin = perturbation.margins[payoff] if perturbation and payoff != OBJECTIVE else 0
            self._bound(payoff, self._graph.add(int(copy.payoffs[payoff]), 1, 0, 0, margin))

    def _tie_breaker(
        self, payoff: int, operators: Sequence[GraphLevel], references: Sequence[GraphLevel]
    ) -> GraphLevel:
        """The follower who maximises a payoff over the replies that are as good as the references."""
        graph, is_used = self._graph, inputs_reached(self._graph, [payoff])
        seen = [k for k, each in enumerate(operators) if is_used[graph.input_indices(each.variables)].any()]
        losses = [graph.add(operators[k].objective, 1, references[k].objective, -1) for k in seen]
        return merged([operators[k] for k in seen], graph.add(payoff, -1, 0, 0)).with_rows(losses)

    def _maximise(self, payoff: int) -> None:
        own, graph = self._functions.adversary.variables, self._graph
        worst = self._functions.adversary._replace(
            objective=graph.add(int(self._functions.payoffs[payoff]), -1, 0, 0)
        )
        self._followers += self._builder.rewritten([worst], own, self._builder.copies(own))
        self._bound(payoff, graph.add(self._followers[-1].objective, -1, 0, 0))

    def _add_no_good(self, no_good: NoGood) -> None:
        game, graph, (payoff, play, keys, is_imposed) = self._game, self._graph, no_good
        moves, is_binary = graph.add(keys, 1, graph.constants(play[keys]), -1), game.is_binary[keys]
        moves[~is_binary] = graph.apply(Op.ABS, moves[~is_binary])
        distance = self._builder.total(moves, np.where(is_binary, 1 - 2 * play[keys], 1))
        if payoff == NO_RECOURSE:
            self._rows.append(graph.add(distance, -1, 0, 0, 1))
            return
        (is_met,) = (binary := self._builder.variables(1, integer=True)).tolist()
        limits = graph.add(is_met, -1, 0, 0), graph.add(is_met, 1, 0, 0, -1)
        level = GraphLevel(binary, self._builder.zero).with_rows(
            [*limits, graph.add(is_met, -1, distance, -1, 1)]
        )
        replies = graph.constants(play[: game.first_leader])
        (value,) = substitute(
            graph, self._functions.payoffs[[payoff]], np.arange(len(replies)), replies
        ).tolist()
        if is_imposed:
            assert self._first
            copies = joined([each.variables for each in self._first.operators])
            moves = graph.add(copies, 1, replies[: game.first_dual], -1)
            level = level.with_rows(graph.apply(Op.MULTIPLY, is_met, moves), equal=True)
        elif payoff == OBJECTIVE:
            self._switched.append((is_met, value))
        else:
            self._rows.append(graph.apply(Op.MULTIPLY, is_met, value))
        self._leaders.append(level)

    def _bound(self, payoffs: ArrayLike, nodes: ArrayLike) -> None:
        is_cost, nodes = np.ravel(payoffs) == OBJECTIVE, joined((nodes,))
        self._costs.append(nodes[is_cost])
        self._rows.append(nodes[~is_cost])

    def _leader(self) -> GraphLevel:
        """The leader's level. The greatest of several costs takes an epigraph variable."""
        graph, own, floor = self._graph, self._functions.leader.objective, self._scenarios.floor
        costs, rows = np.unique(joined(self._costs)), self._rows
        cost = int(costs[0])
        if len(costs) > 1 or self._switched or floor > -np.inf:
            (cost,) = (epigraph := self._builder.variables(1)).tolist()
            self._leaders.append(GraphLevel(epigraph, cost))
            rows.append(graph.add(costs, 1, cost, -1))
            for is_met, value in self._switched:
                rows.append(graph.apply(Op.MULTIPLY, is_met, graph.add(value, 1, cost, -1)))
            if floor > -np.inf:
                rows.append(graph.add(own, -1, cost, -1, floor))
        return merged(self._leaders, graph.add(own, 1, cost, 1)).with_rows(joined(rows))
