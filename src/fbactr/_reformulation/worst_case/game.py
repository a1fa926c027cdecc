"""A pessimistic problem as a game between the leader, an adversary and the operators who reply to both."""

import itertools
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import Convexity, Degrees, find_domains
from fbactr._core.graph import Graph, Op, Separation, compacted, gradient, inputs_reached, substitute
from fbactr._model.data import Flags, Floats
from fbactr._model.lowered import LoweredLevel, LoweredModel, Point
from fbactr._reformulation.model import Nodes
from fbactr._reformulation.worst_case.builder import (
    NO_NODES,
    GraphLevel,
    SubproblemBuilder,
    implied_box,
    merged,
)
from fbactr._reformulation.worst_case.domains import domain_rows
from fbactr._reformulation.worst_case.evaluation import is_feasible

OBJECTIVE = 0  # the number of the first payoff
NO_ROW = -1  # for a payoff that stands for a pair or a domain

_PROPORTIONAL = 1e-14  # the relative difference between weights that are the same but for rounding

Terms = dict[tuple[int, int], float]


class GameFunctions(NamedTuple):
    """The nodes of a game. Its ``payoffs`` are those functions of the leader's that the followers move.

    The first is their part of the objective, and the others must be at most 0.
    """

    leader: GraphLevel
    pairs: Nodes
    payoffs: Nodes
    adversary: GraphLevel
    operators: list[GraphLevel]

    def copied(self, graph: Graph, old: Nodes, values: Floats, inputs: Nodes) -> tuple[Graph, Self]:
        """The functions in a new graph with just these ``inputs``, where the ``old`` ones have ``values``."""
        levels = self.leader, self.adversary, *self.operators
        groups = [self.pairs, self.payoffs, *(each.functions for each in levels)]
        nodes = joined(groups)
        if len(old):
            graph, nodes = compacted(graph, nodes)
            nodes = substitute(graph, nodes, old, graph.constants(values))
        graph, nodes = compacted(graph, nodes, inputs.tolist())
        pairs, payoffs, *functions = np.split(nodes, np.cumsum([len(each) for each in groups[:-1]]))
        leader, adversary, *operators = map(GraphLevel.with_functions, levels, functions)
        return graph, type(self)(leader, pairs, payoffs, adversary, operators)


class Game:
    """A model at a point's parameters. All followers with no objective make one adversary.

    The graph's inputs are the operators' variables, their multipliers, the adversary's variables and the
    leader's. Each is its own node, and is the model's input at that entry of ``order``. A vector of their
    values is a *play*. Among the certificate's functions, ``rows`` has each payoff's, and ``follower_rows``
    has the adversary's rows and then the operators'.
    """

    def __init__(self, model: LoweredModel, point: Point, is_semi_infinite: bool = False) -> None:
        """If it ``is_semi_infinite``, the followers' objectives are ignored."""
        self.model, self.is_semi_infinite = model, is_semi_infinite
        self._parameters = Point(point[: len(model.defaults)].copy())
        multipliers = np.nan if is_semi_infinite else 0  # of those followers that a play has none for
        self._parameters[: model.integers.stop] = multipliers
        are_idle = is_semi_infinite or _are_indifferent(model)
        is_idle = [are_idle or each.is_adversary for each in model.followers]
        self.operator_numbers = [k for k in range(len(is_idle)) if not is_idle[k]]
        operators = [_level_of(model.followers[k], True) for k in self.operator_numbers]
        idle = [_level_of(each, False) for each in itertools.compress(model.followers, is_idle)]
        leader, adversary = _level_of(model.leader, False), merged(idle, model.leader.objective)
        groups = [
            joined([getattr(each, name) for each in operators]) for name in ("variables", "multipliers")
        ]
        self.order = joined([*groups, adversary.variables, leader.variables])
        self.first_dual, self.first_adversary = len(groups[0]), len(groups[0]) + len(groups[1])
        self.first_leader = len(self.order) - len(leader.variables)

        positions = np.zeros(len(model.defaults), np.int32)
        positions[self.order] = np.arange(len(self.order))
        leader, adversary, *operators = (
            each._replace(variables=positions[each.variables], multipliers=positions[each.multipliers])
            for each in (leader, adversary, *operators)
        )
        parameters = np.arange(model.integers.stop, len(model.defaults), dtype=np.int32)
        written = GameFunctions(leader, model.pairs.ravel(), NO_NODES, adversary, operators)
        self.graph, written = written.copied(model.graph, parameters, point[parameters], self.order)
        self.functions, self.rows = self._with_payoffs(written)
        self.is_integer: Flags = (self.order >= model.integers.start) & (self.order < model.integers.stop)
        ends = np.cumsum(
            [1 + len(is_idle) + len(model.leader.rows), *(len(each.rows) for each in model.followers)]
        )
        rows = list(map(np.arange, ends, ends[1:]))
        self.follower_rows = joined(
            [*itertools.compress(rows, is_idle), *(rows[k] for k in self.operator_numbers)]
        )

    def _with_payoffs(self, written: GameFunctions) -> tuple[GameFunctions, Nodes]:
        """Take from the leader all that the followers move. An equation or a pair gives several payoffs."""
        graph, leader, degrees = self.graph, written.leader, Degrees(self.graph, self.first_leader)
        is_moved = degrees.of(leader.rows) > 0
        is_paired = (degrees.of(written.pairs) > 0).reshape(-1, 2).any(axis=1)
        (moved,), (equations,) = is_moved.nonzero(), (is_moved & leader.equalities).nonzero()
        a, b = (operands.copy() for operands in written.pairs.reshape(-1, 2)[is_paired].T)
        own, exposed = self._split(leader.objective)
        negated = graph.add(joined((leader.rows[equations], graph.apply(Op.MAXIMUM, a, b))), -1, own, 0)
        payoffs = joined((exposed, leader.rows[moved], negated, a, b))
        if self.model.is_pessimistic:
            everyone = merged([leader.restricted(~is_moved), written.adversary, *written.operators], own)
            payoffs = joined((payoffs, domain_rows(graph, payoffs, self.first_leader, everyone)))
        first = 1 + len(self.model.followers)
        rows = joined((OBJECTIVE, first + moved, first + equations))
        rows = joined((rows, np.full(len(payoffs) - len(rows), NO_ROW)))
        leader = leader.restricted(~is_moved)._replace(objective=own)
        pairs = written.pairs.reshape(-1, 2)[~is_paired].ravel()
        adversary = written.adversary._replace(objective=graph.constant(0))
        return GameFunctions(leader, pairs, payoffs, adversary, written.operators), rows

    def _split(self, objective: int) -> tuple[int, int]:
        """The terms of the objective that the followers do not move, and the others."""
        graph, zero = self.graph, self.graph.constant(0)
        found = Separation(graph, [objective], [], self.first_leader)
        nodes, factors = (found.terms[:, column].copy() for column in (1, 2))
        if any(graph.operation(node)[0] is Op.LINEAR for node in set(nodes.tolist())):
            return zero, objective
        own = substitute(graph, [objective], nodes, np.full(len(nodes), zero))
        nodes[factors >= 0] = graph.apply(Op.MULTIPLY, nodes[factors >= 0], factors[factors >= 0])
        return int(own[0]), int(graph.sums([0, len(nodes)], nodes, found.weights)[0])

    def builder(self, play: Floats | None = None) -> tuple[SubproblemBuilder, GameFunctions]:
        """A copy to build subproblems in. Given a play, the leader's variables have its values."""
        inputs = np.arange(len(self.order), dtype=np.int32)
        fixed = NO_NODES if play is None else inputs[self.first_leader :]
        values = np.zeros(0) if play is None else play[fixed]
        graph, functions = self.functions.copied(self.graph, fixed, values, inputs)
        return SubproblemBuilder(self.model, graph, self.order, self.is_integer), functions

    def point_of(self, play: Floats) -> Point:
        point = self._parameters.copy()
        point[self.order] = play
        return point

    def play_of(self, point: Point) -> Floats:
        return np.asarray(point[self.order])

    @property
    def has_adversary(self) -> bool:
        return self.first_adversary < self.first_leader

    @property
    def has_integer_operator(self) -> bool:
        return bool(self.is_integer[: self.first_dual].any())

    def uses(self, nodes: Nodes, first: int, last: int) -> Flags:
        """Which nodes depend on the inputs ``first <= index < last``."""
        return Degrees(self.graph, last, (), first).of(nodes) > 0

    @cached_property
    def has_moving_set(self) -> bool:
        """Whether the uncertainty set depends on the leader's decisions."""
        return bool(self.is_linking[: len(self.functions.adversary.rows)].any())

    @cached_property
    def is_linking(self) -> Flags:
        """Which of the ``follower_rows`` have a variable of someone's who moves earlier."""
        adversary, count = self.functions.adversary, len(self.order)
        rows = joined([NO_NODES, *(each.rows for each in self.functions.operators)])
        return np.append(
            self.uses(adversary.rows, self.first_leader, count), self.uses(rows, self.first_adversary, count)
        )

    @cached_property
    def links(self) -> Nodes:
        """The leader's variables that any follower's problem has."""
        levels = self.functions.adversary, *self.functions.operators
        reached = inputs_reached(self.graph, joined([each.functions for each in levels]))
        return joined((self.first_leader + np.flatnonzero(reached[self.first_leader :]),))

    @cached_property
    def box(self) -> Floats:
        """The bounds of the adversary's and the leader's variables that their own linear rows imply."""
        both = merged((self.functions.leader, self.functions.adversary), self.graph.constant(0))
        return implied_box(self.graph, len(self.order), both)

    @cached_property
    def nominal(self) -> Floats | None:
        """A play with the point of a fixed set's box that is nearest to 0, if that is in the set."""
        adversary, play = self.functions.adversary, np.clip(0, *self.box)
        if self.has_moving_set or (play != play.round())[self.is_integer].any():
            return None
        return play if is_feasible(self.graph, adversary, play) else None

    @cached_property
    def is_binary(self) -> Flags:
        return self.is_integer & (self.box[0] > -1) & (self.box[1] < 2)  # type: ignore[no-any-return]

    @cached_property
    def are_separate(self) -> bool:
        """Whether no operator's problem has another's variables."""
        operators = self.functions.operators
        if len(operators) < 2:
            return True
        rows = [each.rows for each in operators]
        found = Separation(self.graph, [each.objective for each in operators], joined(rows), self.first_dual)
        groups = [*(each.variables for each in operators), *rows]
        numbers = np.repeat(np.tile(np.arange(len(operators)), 2), list(map(len, groups)))
        numbers = np.append(numbers, found.terms[:, 0])
        labels = found.labels(joined((*groups, found.terms[:, 1].copy())))
        owners = np.zeros(self.graph.size + 1, np.intp)
        owners[labels] = numbers
        return bool((owners[labels] == numbers)[labels >= 0].all())

    @cached_property
    def is_linear(self) -> bool:
        """Whether rows and payoffs are linear and objectives quadratic, but for products with binaries."""
        leader, pairs, payoffs, *_ = self.functions
        levels = leader, self.functions.adversary, *self.functions.operators
        degrees = Degrees(self.graph, len(self.order), self.is_binary)
        rows = joined((pairs, payoffs, *(each.rows for each in levels)))
        objectives = [each.objective for each in levels]
        return degrees.first_above(rows, 1) is None and degrees.first_above(objectives, 2) is None

    @property
    def has_plain_ties(self) -> bool:
        """Whether the operators' values alone decide their ties, as they do not for duals or equilibria."""
        return self.are_separate and not self.model.has_duals

    @cached_property
    def has_continuous_prices(self) -> bool:
        """Whether a continuous variable of the leader's stands in the gradient of an operator's objective."""
        builder, functions = self.builder()
        objectives = [each.objective for each in functions.operators]
        ones = [builder.graph.constant(1)] * len(objectives)
        reached = inputs_reached(
            builder.graph, gradient(builder.graph, objectives, ones, np.arange(self.first_dual))
        )
        return bool((reached & ~self.is_integer)[self.first_leader :].any())

    def uses_duals(self, payoff: int) -> bool:
        nodes = self.functions.payoffs[payoff : payoff + 1]
        return bool(self.uses(nodes, self.first_dual, self.first_adversary)[0])

    def shares(self, payoff: int) -> Floats | None:
        """The weights with which a payoff sums the operators' objectives, if that is all it sees of them."""
        objectives = [each.objective for each in self.functions.operators]
        found = Separation(
            self.graph, [self.functions.payoffs[payoff], *objectives], [], self.first_adversary
        )
        sums: list[Terms] = [defaultdict(float) for _ in range(1 + len(objectives))]
        for (number, node, factor), weight in zip(found.terms.tolist(), found.weights.tolist(), strict=True):
            sums[number][node, factor] += weight
        rest, shares = sums[0], np.zeros(len(objectives))
        for k, terms in enumerate(sums[1:]):
            if first := next((key for key, weight in terms.items() if weight), None):
                shares[k] = rest.get(first, 0.0) / terms[first]
            for key, weight in terms.items():
                if abs(rest.pop(key, 0.0) - shares[k] * weight) > _PROPORTIONAL * abs(shares[k] * weight):
                    return None
        return shares if self.are_separate and not any(rest.values()) else None

    @property
    def has_maximisers(self) -> bool:
        """Whether each operator maximises the payoffs that it moves, over a domain that is fixed."""
        count, edges = len(self.order), find_domains(self.graph, len(self.order), self.functions.payoffs)[1]
        if (self.uses(edges, 0, self.first_leader) & self.uses(edges, self.first_leader, count)).any():
            return False
        shares = list(map(self.shares, range(len(self.rows))))
        if self.model.has_duals or any(each is None or (each > 0).any() for each in shares):
            return False
        return bool(np.any(shares, axis=0).all())  # type: ignore[arg-type]

    def is_concave(self, payoff: int) -> bool:
        """Whether the worst case of a payoff is a convex problem for the adversary, at any decision."""
        own, adversary = slice(self.first_adversary, self.first_leader), self.functions.adversary
        if self.functions.operators or self.is_integer[own].any():
            return False
        cost = self.graph.add(int(self.functions.payoffs[payoff]), -1, 0, 0)
        functions = cost, adversary.rows, adversary.equalities
        return Convexity(self.graph, *functions, own.start, own.stop, *self.box[:, own]).always


def _are_indifferent(model: LoweredModel) -> bool:
    """Whether each follower has an objective, which is constant, so that together they are an adversary."""
    return not model.has_duals and all(
        not each.is_adversary and model.graph.operation(each.objective)[0] is Op.CONSTANT
        for each in model.followers
    )


def _level_of(level: LoweredLevel, with_multipliers: bool) -> GraphLevel:
    variables = joined((np.arange(level.first, level.last), np.array(level.integers)))
    multipliers = joined((level.first_multiplier + np.arange(len(level.rows) * with_multipliers),))
    return GraphLevel(variables, level.objective, level.rows, level.equalities, multipliers)
