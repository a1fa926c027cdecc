"""The worst-case oracle: finds and bounds the worst reply to one decision, for the objective and each row."""

import math

import numpy as np

from fbactr._certify.certificate import WORSE_REPLY
from fbactr._certify.oracles import certify
from fbactr._core.base import Control
from fbactr._core.multistart import Outcome
from fbactr._core.nlp import Termination
from fbactr._engines.state import Rigour, State
from fbactr._engines.worst_case.subproblems import Answer, CompiledSubproblem
from fbactr._model.data import Floats
from fbactr._reformulation.worst_case.builder import Subproblem
from fbactr._reformulation.worst_case.game import NO_ROW, OBJECTIVE, Game
from fbactr._reformulation.worst_case.master import NO_REPLY
from fbactr._reformulation.worst_case.worst_cases import WorstCases

# These are in multiples of the option ``tol``.
_OBJECTIVE_GAP = 50  # relative, by which the worst case may exceed the value that is reported
_SUBPROBLEM_GAP = 20
_TIE_PENALTIES = 100, 10  # relative; a reply that both lead to is a tie

_SIGN_GAP, _CLEARLY = 0.5, 1e4  # the gap for a row that is so many of its tolerances below 0
_SAME_LOSS = 0.9  # of what the larger penalty costs the leader, the share that the smaller must


class WorstCase:
    """The worst replies to a play's decision. Raises ``Halted`` if the ``control`` is.

    By payoff, it has the greatest of the ``values`` found, and an upper bound among the ``bounds``. ``plays``
    has the local maxima, worst first, of the objective and of each row that is nearly violated. It has
    ``NO_REPLY`` for a scenario to which the operators have no reply.
    """

    is_offered = False

    def __init__(self, state: State, game: Game, play: Floats, control: Control) -> None:
        self._game, self._control, self._tol = game, control, state.options.tol
        self.decision = np.where(np.arange(len(play)) < game.first_leader, 0, play)
        self._cases, self._open = WorstCases(game, play), dict[int, CompiledSubproblem]()
        self._sizes = function_sizes(state, game, self.decision)
        self._largest = state.plan.settings.certificate["max_violation"]
        sizes = np.where(game.rows == NO_ROW, 1, self._sizes[game.rows])
        self.allowed: Floats = self._tol * np.minimum(sizes, self._largest)
        self.values, self.bounds = np.full(len(sizes), -math.inf), np.full(len(sizes), math.inf)
        self.plays: dict[int, list[Floats]] = {}
        self._least_bad, self._has_replies = self.decision, True

    def search(self, state: State, start: Floats | None = None) -> None:
        """Find the worst cases, with the bounds that come cheaply. Any reply to ``start`` from is tried."""
        self._solve(state, OBJECTIVE, self._compiled(state, self._cases.maximum(OBJECTIVE, start)))
        if self._cases.can_lack_reply:
            self._find_scenario_without_reply(state)
        if OBJECTIVE not in self.plays or NO_REPLY in self.plays:
            return
        worst = self.plays[OBJECTIVE][0]
        for payoff, value in enumerate(self._cases.values(worst).tolist()[1:], 1):
            if self._cases.is_settled(payoff):
                self._record(payoff, value, [worst], value)
            else:
                self._solve(state, payoff, self._compiled(state, self._cases.maximum(payoff, worst)))

    def bound(self, state: State, rigour: Rigour) -> None:
        """Go on with the subproblems whose bounds are open."""
        for payoff, subproblem in list(self._open.items()):
            if payoff == NO_REPLY:
                self._bound_violation(state, subproblem, rigour)
            else:
                self._solve(state, payoff, subproblem, rigour)

    @property
    def is_open(self) -> bool:
        return bool(self._open)

    def beyond(self, limits: Floats) -> list[tuple[int, Floats]]:
        """Each payoff with each of its local maxima that is above its limit."""
        return [
            (payoff, play)
            for payoff, plays in self.plays.items()
            if payoff != NO_REPLY and self.values[payoff] > limits[payoff]
            for play in plays
            if play is plays[0] or self._cases.values(play)[payoff] > limits[payoff]
        ]

    def _compiled(self, state: State, subproblem: Subproblem) -> CompiledSubproblem:
        return CompiledSubproblem(subproblem, state, self._control)

    def _answer(self, state: State, subproblem: Subproblem) -> Answer:
        return self._compiled(state, subproblem).solve(state, Rigour.SEARCH, self.decision, None, self._tol)

    def _solve(
        self, state: State, payoff: int, subproblem: CompiledSubproblem, rigour: Rigour = Rigour.SEARCH
    ) -> None:
        is_slack = payoff != OBJECTIVE and -math.inf < self.values[payoff] < -_CLEARLY * self.allowed[payoff]
        gap = _SIGN_GAP if is_slack else _SUBPROBLEM_GAP * self._tol
        base = self.plays[OBJECTIVE][0] if OBJECTIVE in self.plays else self.decision
        found = subproblem.solve(state, rigour, base, None if subproblem.is_linear else gap, self._tol)
        if found.play is not None and found.value < math.inf:
            value = math.inf if found.is_unbounded else -found.value
            is_constant = self._cases.is_settled(payoff)
            self._record(payoff, value, [found.play, *found.others], value if is_constant else -found.bound.bound)
            if rigour is Rigour.SEARCH and not (found.is_unbounded or is_constant):
                self._find_near_tie(state, payoff, found.play)
        elif payoff == OBJECTIVE and found.play is not None and OBJECTIVE not in self.plays:
            self._least_bad = found.play
        rounding = found.bound.rounding[1]
        if self.bounds[payoff] <= self._limit(payoff) + rounding or self.values[payoff] == math.inf:
            self._open.pop(payoff, None)
        elif OBJECTIVE in self.plays:
            self._open[payoff] = subproblem

    def _limit(self, payoff: int) -> float:
        """The most that a payoff's bound may be."""
        if payoff != OBJECTIVE:
            return float(self.allowed[payoff])
        value = float(self.values[OBJECTIVE])
        return value + self.slack(value) if math.isfinite(value) else value

    def slack(self, value: float) -> float:
        """By how much the objective's worst case may exceed a value that stands for it."""
        return float(self.allowed[OBJECTIVE]) + _OBJECTIVE_GAP * self._tol * abs(value)

    def _record(self, payoff: int, value: float, plays: list[Floats], bound: float) -> None:
        if not value <= self.values[payoff]:
            self.values[payoff] = math.inf if math.isnan(value) else value
            if payoff == OBJECTIVE or not value < -_CLEARLY * self.allowed[payoff]:
                self.plays[payoff] = plays
        self.bounds[payoff] = min(self.bounds[payoff], bound)

    def penalties(self, payoff: int) -> Floats:
        """For each operator, the weight at which a payoff changes as much as its objective typically does."""
        row = self._game.rows[payoff]
        return self._sizes[np.add(self._game.operator_numbers, 1)] / (1 if row == NO_ROW else self._sizes[row])

    def _find_near_tie(self, state: State, payoff: int, play: Floats) -> None:
        """Count as a tie a far reply that the leader's prices make worse by less than the tolerance.

        A small penalty leads the operators to it. A reply that is unique moves in proportion to the penalty.
        """
        game, value, losses = self._game, self.values[payoff], list[float]()
        if not (game.has_continuous_prices and game.are_separate) or game.uses_duals(payoff):
            return
        for share in _TIE_PENALTIES:
            subproblem = self._cases.penalised(payoff, play, share * self._tol * self.penalties(payoff))
            found = self._compiled(state, subproblem).solve(state, Rigour.SEARCH, play, None, self._tol)
            if found.play is None or found.value == math.inf or found.is_unbounded:
                return
            losses.append(float(self._cases.values(found.play)[payoff] - value))
            if not losses[-1] > max(_CLEARLY * self.allowed[payoff], _SAME_LOSS * losses[0]):
                return
        assert found.play is not None
        if self._checked(state, found.play).verdict["gap_excess"] <= 1:
            self._record(payoff, value + losses[-1], [found.play], math.inf)

    def _find_scenario_without_reply(self, state: State) -> None:
        self._has_replies = self._game.are_separate
        if (static := self._cases.static_reply()) is not None:
            found = self._answer(state, static)
            if found.play is not None and self._cases.static_violation(found.play) <= self._least_allowed:
                return
        self._bound_violation(state, self._compiled(state, self._cases.violation()), Rigour.SEARCH)

    @property
    def _least_allowed(self) -> float:
        return float(self._tol * min(self._sizes[1 + len(self._game.model.followers) :].min(), self._largest))

    def _bound_violation(self, state: State, subproblem: CompiledSubproblem, rigour: Rigour) -> None:
        gap = None if subproblem.is_linear else _SUBPROBLEM_GAP * self._tol
        found = subproblem.solve(state, rigour, self.decision, gap, self._tol)
        self._open[NO_REPLY] = subproblem
        if found.play is not None and -found.value > self._least_allowed:
            self.plays[NO_REPLY] = [found.play]
        if NO_REPLY in self.plays or -found.bound.bound <= self._least_allowed + found.bound.rounding[1]:
            del self._open[NO_REPLY]

    def _checked(self, state: State, play: Floats) -> Outcome:
        outcome = certify(state.compiled, self._game.point_of(play), self._tol, self._control)
        state.budget.work += outcome.work
        return outcome

    def outcome(self, state: State) -> Outcome:
        """The certificate of a reply that breaks a constraint, or else of the worst one for the objective."""
        excesses = np.where(np.arange(len(self.values)) == OBJECTIVE, 0, self.values / self.allowed)
        worst = int(np.argmax(np.where(excesses > 1, self.values, -math.inf)))
        for payoff in (NO_REPLY, worst) if worst != OBJECTIVE else (NO_REPLY,):
            if payoff in self.plays:
                outcome = self._checked(state, self.plays[payoff][0])
                if not outcome.verdict["holds"]:
                    return outcome
        outcome = self._checked(state, self.plays.get(OBJECTIVE, [self._least_bad])[0])
        verdict = outcome.verdict
        if not verdict["holds"]:
            return outcome
        if self.values[worst] == math.inf:
            return _failed(outcome, WORSE_REPLY if worst == OBJECTIVE else int(self._game.rows[worst]), math.inf)
        if self.values[OBJECTIVE] == math.inf:
            return _failed(outcome, WORSE_REPLY, math.inf)
        if self._control.is_halted() and (self._open or (self.values == -math.inf).any()):
            return outcome.amended({"holds": False, "proved": False, "halted": True})
        proved = verdict["proved"] and self._has_replies and not self._open and self.values.min() > -math.inf
        violation = max(verdict["violation"], self.values[1:].max(initial=0))
        return outcome.amended({"proved": proved, "violation": violation, "pessimistic": True})

    def judged(self, state: State, given: Outcome) -> Outcome:
        """The certificate of a certified point with this decision, whose reply must be the worst."""
        outcome, value = self.outcome(state), given.verdict["objective"]
        if outcome.verdict["holds"] and (loss := outcome.verdict["objective"] - value) > self.slack(value):
            return _failed(given, WORSE_REPLY, loss)
        return outcome.amended({"pessimistic": True, "proved": outcome.verdict["proved"] and given.verdict["proved"]})


def _failed(outcome: Outcome, row: int, amount: float) -> Outcome:
    changes = {"holds": False, "proved": False, "excess": math.inf, "worst_row": row, "worst_amount": amount}
    return outcome.amended(changes).ended(Termination.STALLED)


def function_sizes(state: State, game: Game, play: Floats) -> Floats:
    """How much each of the certificate's functions typically changes, at a play's integers."""
    variant = state.compiled.at(point := game.point_of(play))
    inputs = variant.reformulation.forward(point)
    with variant.workers.lend(inputs, state.plan.settings, state.control, state.options.tol) as worker:
        return worker.function_sizes
