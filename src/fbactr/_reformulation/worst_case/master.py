"""The master problem of a game: an optimistic problem with a bound on each payoff for each scenario.

| the followers | a payoff is bounded by |
| --- | --- |
| an adversary alone | its robust counterpart, a follower that maximises it, or its value in each scenario |
| operators alone | a follower that maximises it over replies as good as theirs (Zeng, 2020) |
| both | a copy of the operators for each scenario (Zeng and Zhao, 2013) |
"""

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import Degrees
from fbactr._core.graph import Op, inputs_reached, substitute
from fbactr._model.data import Floats
from fbactr._reformulation.model import Nodes
from fbactr._reformulation.worst_case.builder import NO_NODES, GraphLevel, Subproblem, merged
from fbactr._reformulation.worst_case.game import OBJECTIVE, Game
from fbactr._reformulation.worst_case.scenarios import ScenarioRule

NO_REPLY = -1  # in place of a payoff, for a scenario in which the operators have none

_SAME = 1e-9  # the relative distance within which two scenarios are one


class Replies(enum.Enum):
    """Who chooses the operators' variables in a scenario."""

    LEADER = enum.auto()
    OPTIMISTIC = enum.auto()
    PESSIMISTIC = enum.auto()


class TieRule(enum.Enum):
    """How a master problem treats the ties that matter."""

    EXACT = enum.auto()
    """By Zeng's reduction."""
    NO_GOOD = enum.auto()
    """Optimistically, but at the integer links where the worst reply is known."""
    PENALTY = enum.auto()
    """By followers who gain a little from the leader's loss (Molodtsov, 1976), which is a restriction.

    An adversary who is alone then maximises each concave payoff, and the other rows get a margin.
    """


class Perturbation(NamedTuple):
    """What the rule ``PENALTY`` changes in a master problem."""

    penalty: float
    """Its relative size."""
    weights: Floats
    """By payoff and operator, the penalty that has the size of that operator's objective."""
    margins: Floats
    """By payoff, how far below 0 a row must be in its scenarios."""


@dataclass(slots=True)
class Scenario:
    """The adversary's part of a ``play``, in which one ``payoff`` is bounded."""

    payoff: int
    play: Floats
    replies: Replies


class Master:
    """The scenarios of a game. A payoff that has none is bounded in the ``first`` play's."""

    def __init__(self, game: Game, first: Floats) -> None:
        self.game, self.first, self.rule = game, first, ScenarioRule(game)
        self.scenarios: list[Scenario] = []
        self.no_goods: list[tuple[int, Floats]] = []
        self.floor = -np.inf
        """A limit on the objective, which keeps an unbounded relaxation finite."""
        self.maximised: list[int] = []
        """The payoffs whose worst case a follower of their own finds."""
        self.conic_set, self.dualised = None, set[int]()
        functions = game.functions
        if not (functions.operators or game.has_moving_set):
            (affine,) = (Degrees(game.graph, game.first_leader).of(functions.payoffs) == 1).nonzero()
            if len(affine):
                from fbactr._reformulation.worst_case.counterpart import ConicSet  # which loads scipy.sparse

                self.conic_set = ConicSet(game.graph, functions.adversary, game.is_integer)
                self.dualised = set(self.conic_set.dualisable(game.graph, functions.payoffs, affine))

    @property
    def has_ties(self) -> bool:
        """Whether the operators' ties have mattered."""
        return any(each.replies is Replies.PESSIMISTIC for each in self.scenarios)

    @property
    def concave_payoffs(self) -> list[int]:
        """Those with scenarios, whose worst case is a convex problem."""
        return list(filter(self.game.is_concave, sorted({each.payoff for each in self.scenarios} - {NO_REPLY})))

    @property
    def imposes_replies(self) -> bool:
        """Whether a no-good cut fixes the worst reply for the objective, in place of bounding an epigraph.

        Beside an integer follower, only the objective itself may be quadratic.
        """
        return not self.game.has_adversary and bool(self.game.is_integer[: self.game.first_dual].any())

    def keys(self, payoff: int) -> Nodes:
        """The leader's integers at whose values a no-good cut for a payoff holds."""
        game = self.game
        if not (payoff == OBJECTIVE and self.imposes_replies):
            return game.links
        is_key = inputs_reached(game.graph, game.functions.payoffs[:1]) & game.is_integer
        return joined((np.union1d(game.links, game.first_leader + np.flatnonzero(is_key[game.first_leader :])),))

    def add(self, payoff: int, play: Floats, ties: TieRule) -> bool:
        """Bound a payoff at a play that the last solution has overlooked. False if that changes nothing."""
        game, own = self.game, slice(self.game.first_adversary, self.game.first_leader)
        if payoff in self.dualised or payoff in self.maximised:
            return False
        if game.has_moving_set and payoff != NO_REPLY and game.is_concave(payoff):
            self.maximised.append(payoff)
            return True
        known = next((each for each in self.scenarios if _is_same(each, payoff, play, own)), None)
        if known is None:
            self.scenarios.append(known := Scenario(payoff, play, self._replies_for(payoff)))
        elif payoff == NO_REPLY and known.replies is Replies.LEADER:  # so a reply is feasible, but none is best
            known.replies = Replies.OPTIMISTIC
        elif payoff != NO_REPLY and known.replies is Replies.OPTIMISTIC:
            known.replies = Replies.PESSIMISTIC
        else:
            return self._add_no_good(payoff, play) and ties is TieRule.NO_GOOD
        if known.replies is Replies.PESSIMISTIC:
            self._add_no_good(payoff, play)
        return True

    def _replies_for(self, payoff: int) -> Replies:
        if payoff == NO_REPLY or not self.game.functions.operators:
            return Replies.LEADER
        if not self.game.has_adversary:
            return Replies.PESSIMISTIC
        shares = self.game.shares(payoff)
        return Replies.LEADER if shares is not None and (shares >= 0).all() else Replies.OPTIMISTIC

    def _add_no_good(self, payoff: int, play: Floats) -> bool:
        game, compared = self.game, self.keys(payoff)
        if not (payoff == OBJECTIVE and self.imposes_replies):
            compared = joined((compared, np.arange(game.first_dual)))
        if not (game.functions.operators and game.is_integer[game.links].all()) or any(
            number == payoff and np.allclose(known[compared], play[compared], _SAME, _SAME)
            for number, known in self.no_goods
        ):
            return False
        self.no_goods.append((payoff, play))
        return True

    def subproblem(self, start: Floats, ties: TieRule, perturbation: Perturbation | None = None) -> Subproblem:
        """The optimistic problem, which starts at a play's decision."""
        return _Assembly(self, ties, perturbation).subproblem(start)


def _is_same(scenario: Scenario, payoff: int, play: Floats, own: slice) -> bool:
    if scenario.payoff != payoff:
        return False
    return bool((abs(scenario.play[own] - play[own]) <= _SAME * abs(play[own]).max(initial=0)).all())


class _Assembly:
    """One master problem, while it is being built."""

    def __init__(self, master: Master, ties: TieRule, perturbation: Perturbation | None) -> None:
        self._master, self._game, self._ties, self._perturbation = master, master.game, ties, perturbation
        self._builder, self._functions = master.game.builder()
        self._graph = self._builder.graph
        self._leaders, self._followers = [self._functions.leader], list[GraphLevel]()
        self._costs: list[Nodes] = []
        self._rows: list[Nodes] = []
        self._switched: list[tuple[int, int]] = []  # a binary, and the cost that counts where it is 1

    def subproblem(self, start: Floats) -> Subproblem:
        master, game, payoffs = self._master, self._game, self._functions.payoffs
        self._builder.starts[game.first_leader : len(game.order)] = start[game.first_leader :]
        for payoff in sorted(master.dualised):
            assert master.conic_set
            dual = master.conic_set.counterpart(self._builder, int(payoffs[payoff]))
            self._leaders.append(dual)
            self._bound([payoff], joined((dual.objective,)))
        maximised = master.maximised + (master.concave_payoffs if self._perturbation else [])
        for payoff in maximised:
            self._maximise(payoff)
        self._scenarios = [each for each in master.scenarios if each.payoff not in maximised]
        bounded = [*master.dualised, *master.maximised, *(each.payoff for each in master.scenarios)]
        (others,) = (~np.isin(np.arange(len(payoffs)), bounded)).nonzero()
        self._add_scenarios(others)
        if self._ties is TieRule.NO_GOOD:
            for payoff, play in master.no_goods:
                self._add_no_good(payoff, play)
        return self._builder.subproblem(self._leader(), self._followers, self._functions.pairs)

    def _add_scenarios(self, others: Nodes) -> None:
        """Add them all, and a first one for the ``others`` among the payoffs if that is needed."""
        master, game, first = self._master, self._game, None
        is_moved = game.uses(game.functions.payoffs[others], 0, game.first_leader)
        has_reply = master.maximised or master.scenarios or master.dualised
        lacks_optimum = not game.has_adversary and self._ties is TieRule.EXACT
        if is_moved.any() or not has_reply or game.has_moving_set or lacks_optimum:
            is_optimistic = not game.has_adversary or game.model.has_duals
            first = self._replied(self._any_scenario(), is_optimistic)
            self._bound(others, first[0][others])
        else:
            self._bound(others, self._functions.payoffs[others])
        margin = self._perturbation.penalty if self._perturbation else 0.0
        for scenario in self._scenarios:
            nodes, leaders, followers = master.rule.scenario(self._builder, self._functions.adversary, scenario.play, margin)
            self._leaders += leaders
            self._followers += followers
            self._add_scenario(scenario, nodes, None if game.has_adversary else first)

    def _any_scenario(self) -> Nodes:
        """The first play's scenario. In a set that moves, the leader chooses one."""
        adversary, builder = self._functions.adversary, self._builder
        if not self._game.has_moving_set:
            return self._graph.constants(self._master.first[adversary.variables])
        copies = builder.copies(adversary.variables)
        self._leaders += builder.rewritten([adversary], adversary.variables, copies)
        return copies

    def _copies(self, scenario: Nodes, play: Floats | None) -> tuple[Nodes, list[GraphLevel]]:
        """The payoffs and the operators in a scenario, with variables of their own."""
        game, functions = self._game, self._functions
        inputs = np.arange(game.first_leader, dtype=np.int32)
        copies = joined((self._builder.copies(inputs[: game.first_adversary], play), scenario))
        payoffs = GraphLevel(NO_NODES, self._builder.zero, functions.payoffs)
        payoffs, *operators = self._builder.rewritten([payoffs, *functions.operators], inputs, copies)
        return payoffs.rows, operators

    def _replied(
        self, scenario: Nodes, is_optimistic: bool, play: Floats | None = None
    ) -> tuple[Nodes, list[GraphLevel]]:
        """Copies that have joined the followers, or else the leader."""
        payoffs, operators = self._copies(scenario, play)
        (self._followers if is_optimistic else self._leaders).extend(operators)
        return payoffs, operators

    def _add_scenario(
        self, scenario: Scenario, nodes: Nodes, first: tuple[Nodes, list[GraphLevel]] | None
    ) -> None:
        payoff, play = scenario.payoff, scenario.play
        if scenario.replies is not Replies.PESSIMISTIC or self._ties is TieRule.NO_GOOD:
            payoffs, _ = first or self._replied(nodes, scenario.replies is not Replies.LEADER, play)
            if payoff == NO_REPLY and not self._game.uses_duals(OBJECTIVE):
                payoff = OBJECTIVE  # which this scenario bounds too, at no cost
        elif self._perturbation:
            payoffs, operators = self._copies(nodes, play)
            penalties = self._perturbation.penalty * self._perturbation.weights[payoff]
            for each, penalty in zip(operators, penalties.tolist(), strict=True):
                cost = self._graph.add(each.objective, 1, int(payoffs[payoff]), -penalty)
                self._followers.append(each._replace(objective=cost))
        else:
            _, references = first or self._replied(nodes, True, play)
            payoffs, operators = self._copies(nodes, play)
            self._followers.append(self._tie_breaker(int(payoffs[payoff]), operators, references))
        if payoff != NO_REPLY:
            margin = self._perturbation.margins[payoff] if self._perturbation and payoff != OBJECTIVE else 0
            self._bound([payoff], self._graph.add(payoffs[payoff : payoff + 1], 1, 0, 0, margin))

    def _tie_breaker(
        self, payoff: int, operators: Sequence[GraphLevel], references: Sequence[GraphLevel]
    ) -> GraphLevel:
        """The follower who maximises a payoff over the replies that are as good as the references."""
        graph, is_used = self._graph, inputs_reached(self._graph, [payoff])
        seen = [k for k, each in enumerate(operators) if is_used[graph.input_indices(each.variables)].any()]
        losses = [graph.add(operators[k].objective, 1, references[k].objective, -1) for k in seen]
        return merged([operators[k] for k in seen], graph.add(payoff, -1, 0, 0)).with_rows(losses)

    def _maximise(self, payoff: int) -> None:
        adversary, builder = self._functions.adversary, self._builder
        worst = adversary._replace(objective=self._graph.add(int(self._functions.payoffs[payoff]), -1, 0, 0))
        self._followers += builder.rewritten([worst], adversary.variables, builder.copies(adversary.variables))
        self._bound([payoff], self._graph.add(joined((self._followers[-1].objective,)), -1, 0, 0))

    def _add_no_good(self, payoff: int, play: Floats) -> None:
        """Bound a payoff at a play's replies, wherever the links have its values."""
        game, graph, links = self._game, self._graph, self._master.keys(payoff)
        moves, is_binary = graph.add(links, 1, graph.constants(play[links]), -1), game.is_binary[links]
        moves[~is_binary] = graph.apply(Op.ABS, moves[~is_binary])
        distance = self._builder.total(moves, np.where(is_binary, 1 - 2 * play[links], 1))
        if payoff == NO_REPLY:
            self._rows.append(joined((graph.add(distance, -1, 0, 0, 1),)))
            return
        (is_met,) = (binary := self._builder.variables(1, integer=True)).tolist()
        self._leaders.append(GraphLevel(binary, 0))
        limits = graph.add(is_met, -1, 0, 0), graph.add(is_met, 1, 0, 0, -1), graph.add(is_met, -1, distance, -1, 1)
        self._rows.append(joined(limits))
        if payoff == OBJECTIVE and self._master.imposes_replies:
            copies = joined([each.variables for each in self._followers])
            moves = graph.add(copies, 1, graph.constants(play[: game.first_dual]), -1)
            imposed = GraphLevel(NO_NODES, 0).with_rows(graph.apply(Op.MULTIPLY, is_met, moves), equal=True)
            self._leaders.append(imposed)
            return
        replies = np.arange(game.first_leader)
        constants = graph.constants(play[replies])
        (value,) = substitute(graph, [self._functions.payoffs[payoff]], replies, constants).tolist()
        if payoff == OBJECTIVE:
            self._switched.append((is_met, value))
        else:
            self._rows.append(joined((graph.apply(Op.MULTIPLY, is_met, value),)))

    def _bound(self, payoffs: Sequence[int] | Nodes, nodes: Nodes) -> None:
        is_cost = np.equal(payoffs, OBJECTIVE)
        self._costs.append(nodes[is_cost])
        self._rows.append(nodes[~is_cost])

    def _leader(self) -> GraphLevel:
        """The leader's level. The greatest of several costs takes an epigraph variable."""
        graph, own, floor = self._graph, self._functions.leader.objective, self._master.floor
        costs, rows = np.unique(joined(self._costs)), list(self._rows)
        cost = int(costs[0])
        if len(costs) > 1 or self._switched or floor > -np.inf:
            (cost,) = variables = self._builder.variables(1)
            self._leaders.append(GraphLevel(variables, cost := int(cost)))
            rows.append(graph.add(costs, 1, cost, -1))
            for is_met, value in self._switched:
                rows.append(joined((graph.apply(Op.MULTIPLY, is_met, graph.add(value, 1, cost, -1)),)))
            if floor > -np.inf:
                rows.append(joined((graph.add(own, -1, cost, -1, floor),)))
        return merged(self._leaders, graph.add(own, 1, cost, 1)).with_rows(joined(rows))
