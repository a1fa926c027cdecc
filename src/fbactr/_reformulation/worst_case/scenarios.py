"""The scenarios that a game's master problem has gathered, and who replies in each."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fbactr._core.base import joined
from fbactr._core.convexity import Degrees
from fbactr._core.graph import inputs_reached
from fbactr._model.data import Floats
from fbactr._reformulation.model import Nodes
from fbactr._reformulation.worst_case.game import OBJECTIVE, Game
from fbactr._reformulation.worst_case.projection import ScenarioProjection

NO_RECOURSE = -1  # in place of a payoff, for a scenario in which the operators have no best reply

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
    """Optimistically, except at those values of the integer links for which the worst reply is known."""
    PENALTY = enum.auto()
    """By operators who gain a little from the leader's loss, which is a restriction.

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


class NoGood(NamedTuple):
    """A payoff's worst ``play``, for wherever the leader's integers ``keys`` have its values.

    If it ``is_imposed``, its reply is the only one there. That keeps a quadratic objective out of the rows,
    which must be linear beside an integer follower.
    """

    payoff: int
    play: Floats
    keys: Nodes
    is_imposed: bool


class ScenarioSet:
    """``all`` the scenarios so far. A payoff that has none is bounded in that of the ``first`` play.

    A payoff needs none if it is ``dualised``, or ``maximised`` by a follower of its own.
    """

    def __init__(self, game: Game, first: Floats) -> None:
        self.game, self.first, self.projection = game, first, ScenarioProjection(game)
        self.all: list[Scenario] = []
        self.no_goods: list[NoGood] = []
        self.floor = -np.inf
        """A limit on the objective, which keeps an unbounded relaxation finite."""
        self.conic_set, self.dualised, self.maximised = None, list[int](), list[int]()
        functions = game.functions
        if not (functions.operators or game.has_moving_set):
            affine = np.flatnonzero(
                Degrees(game.graph, game.first_leader).of(functions.payoffs) == 1
            ).tolist()
            if affine:
                from fbactr._reformulation.worst_case.counterpart import ConicSet  # which loads scipy.sparse

                self.conic_set = ConicSet(game.graph, functions.adversary, game.is_integer)
                self.dualised = self.conic_set.dualisable(game.graph, functions.payoffs, affine)

    @property
    def has_ties(self) -> bool:
        """Whether the operators' ties have mattered."""
        return any(each.replies is Replies.PESSIMISTIC for each in self.all)

    @property
    def concave_payoffs(self) -> list[int]:
        """The payoffs with scenarios whose worst case is a convex problem."""
        return list(filter(self.game.is_concave, sorted({each.payoff for each in self.all} - {NO_RECOURSE})))

    def add(self, payoff: int, play: Floats, ties: TieRule) -> bool:
        """Bound a payoff at a play that the master problem has overlooked. False if that changes nothing.

        If the scenario is known, the fault lies with who replies in it.
        """
        game, own = self.game, slice(self.game.first_adversary, self.game.first_leader)
        if payoff in self.dualised or payoff in self.maximised:
            return False
        if game.has_moving_set and payoff != NO_RECOURSE and game.is_concave(payoff):
            self.maximised.append(payoff)
            return True
        known = next(
            (each for each in self.all if each.payoff == payoff and _is_same(each.play[own], play[own])), None
        )
        if known is None:
            self.all.append(known := Scenario(payoff, play, self._first_replies(payoff)))
        elif known.replies is (Replies.LEADER if payoff == NO_RECOURSE else Replies.OPTIMISTIC):
            known.replies = Replies.OPTIMISTIC if payoff == NO_RECOURSE else Replies.PESSIMISTIC
        else:
            return self._add_no_good(payoff, play) and ties is TieRule.NO_GOOD
        if known.replies is Replies.PESSIMISTIC:
            self._add_no_good(payoff, play)
        return True

    def move_replies(self, plays: Mapping[int, list[Floats]]) -> None:
        """Take the latest play for each payoff, if there is no adversary and so plays are only starts."""
        for each in () if self.game.has_adversary else self.all:
            each.play = plays.get(each.payoff, plays.get(OBJECTIVE, [each.play]))[0]

    def _first_replies(self, payoff: int) -> Replies:
        """Who replies in a new scenario. The leader may, for operators who want what it does."""
        game = self.game
        if (
            payoff == NO_RECOURSE
            or not game.uses(game.functions.payoffs[[payoff]], 0, game.first_adversary)[0]
        ):
            return Replies.LEADER
        if not game.has_adversary:
            return Replies.PESSIMISTIC
        shares = game.shares(payoff)
        return Replies.LEADER if shares is not None and (shares >= 0).all() else Replies.OPTIMISTIC

    def _add_no_good(self, payoff: int, play: Floats) -> bool:
        game, keys = self.game, self.game.links
        if not (game.functions.operators and game.is_integer[keys].all()):
            return False
        if is_imposed := payoff == OBJECTIVE and game.has_integer_operator and not game.has_adversary:
            is_seen = inputs_reached(game.graph, game.functions.payoffs[:1]) & game.is_integer
            keys = joined(
                (np.union1d(keys, game.first_leader + np.flatnonzero(is_seen[game.first_leader :])),)
            )
        compared = keys if is_imposed else joined((keys, np.arange(game.first_dual)))
        if any(
            each.payoff == payoff and _is_same(each.play[compared], play[compared]) for each in self.no_goods
        ):
            return False
        self.no_goods.append(NoGood(payoff, play, keys, is_imposed))
        return True


def _is_same(one: Floats, other: Floats) -> bool:
    return bool((abs(one - other) <= _SAME * abs(other).max(initial=0)).all())
