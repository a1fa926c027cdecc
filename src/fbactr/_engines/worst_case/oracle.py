"""The worst-case oracle: finds and bounds the worst reply to one decision, for the objective and each row."""

import math
from typing import Self

import numpy as np

from fbactr._certify.certificate import WORSE_REPLY
from fbactr._certify.oracles import certify
from fbactr._core.base import Control
from fbactr._core.multistart import Outcome
from fbactr._engines.state import Rigour, State
from fbactr._engines.worst_case.subproblems import Answer, CompiledSubproblem
from fbactr._model.data import Floats
from fbactr._reformulation.worst_case.builder import Subproblem
from fbactr._reformulation.worst_case.game import NO_ROW, OBJECTIVE, Game
from fbactr._reformulation.worst_case.master import NO_REPLY
from fbactr._reformulation.worst_case.worst_cases import WorstCases

_COST = NO_REPLY - 1  # in place of a payoff, for the subproblem of the operators' least cost

# These are in multiples of the option ``tol``.
_OBJECTIVE_GAP = 50  # relative, by which the worst case may exceed the value that stands for it
_SPATIAL_GAP = 20
_TIE_PENALTIES = 100, 10  # relative; a far reply that both lead to is a tie

_FAR = 1e4  # times a payoff's tolerance
_LOOSENINGS = 1e-4, 0.75  # of the followers' tolerances
_SIGN_GAP = 0.5  # for a row that is far below 0, of which only the sign matters
_SAME_LOSS = 0.9  # of what the larger of those penalties costs the leader, the share that the smaller must
_JUMP = 100  # times a payoff's change over one step, beyond which its change over the next is a jump


class WorstCase:
    """The worst replies that a search finds to a play's decision. Raises ``Halted`` if the ``control`` is.

    By payoff, it has the greatest of the ``values`` found, and the violation that is ``allowed``. ``plays``
    has the local maxima, worst first, of the objective and of each row that is not far below 0. Under
    ``NO_REPLY`` it has a scenario to which the operators have no reply.
    """

    _responses: Floats | None = None  # the play in which each follower maximises its own payoff

    def __init__(self, state: State, game: Game, play: Floats, control: Control) -> None:
        self._game, self._control, self._tol = game, control, state.options.tol
        self._decision = self._least_bad = np.where(np.arange(len(play)) < game.first_leader, 0, play)
        self._measure(state)
        self._cases, self._open = self._loosened(0.0), dict[int, CompiledSubproblem]()
        self.values, self._bounds = np.repeat([[-math.inf], [math.inf]], len(game.rows), axis=1)
        self.plays: dict[int, list[Floats]] = {}
        self._has_replies = True  # as far as a bound can show it
        self._search(state)

    def _measure(self, state: State) -> None:
        """Take the tolerances from the certificate's sizes of its functions."""
        game, settings = self._game, state.plan.settings
        variant = state.compiled.at(point := game.point_of(self._decision))
        inputs = variant.reformulation.forward(point)
        with variant.workers.lend(inputs, settings, self._control, self._tol) as worker:
            sizes = worker.function_sizes
        own = self.sizes = np.where(game.rows == NO_ROW, 1, sizes[game.rows])
        largest = settings.certificate["max_violation"]
        self.allowed: Floats = self._tol * np.minimum(own, largest)
        self._slacks = self._tol * np.minimum(sizes[game.follower_rows], largest)
        self._least_allowed = self._slacks[len(game.functions.adversary.rows) :].min(initial=math.inf)
        self.penalties: Floats = sizes[1:][game.operator_numbers] / own[:, None]
        """The weights at which each payoff changes as much as each operator's objective."""

    def _loosened(self, slacks: Floats | float) -> WorstCases:
        return WorstCases(self._game, self._decision, _LOOSENINGS[0] * self._slacks, slacks)

    def _search(self, state: State) -> None:
        if self._game.has_adversary and self._game.functions.operators:
            self._find_scenario_without_reply(state)
        if NO_REPLY in self.plays:
            return
        for share in (0, *_LOOSENINGS):
            if share:  # Rounding may have emptied a set that the decision leaves with one point.
                self._cases = self._loosened(share * self._slacks)
            self._solve(state, OBJECTIVE, self._compiled(state, self._cases.maximum(OBJECTIVE)))
            if OBJECTIVE in self.plays:
                break
        else:
            return
        cases, worst = self._cases, self.plays[OBJECTIVE][0]
        for payoff, value in enumerate(cases.values(worst).tolist()[1:], 1):
            if cases.is_settled(payoff):
                self._record(payoff, value, [worst])
            else:
                self._solve(state, payoff, self._compiled(state, cases.maximum(payoff, worst)))

    @property
    def is_open(self) -> bool:
        """Whether some bound has yet to close."""
        return bool(self._open)

    def bound(self, state: State, rigour: Rigour) -> None:
        """Go on with the subproblems whose bounds are open. That may find worse replies too."""
        for payoff, subproblem in list(self._open.items()):
            if payoff == NO_REPLY:
                self._bound_violation(state, subproblem, rigour)
            elif payoff == _COST:
                self._bound_cost(state, subproblem, rigour)
            else:
                self._solve(state, payoff, subproblem, rigour)

    def beyond(self, limits: Floats) -> list[tuple[int, Floats]]:
        """Each payoff with each of its local maxima that is above its limit."""
        return [
            (payoff, play)
            for payoff, plays in self.plays.items()
            if payoff != NO_REPLY and self.values[payoff] > limits[payoff]
            for play in plays
            if play is plays[0] or self._cases.values(play)[payoff] > limits[payoff]
        ]

    def jumps_beyond(self, state: State, earlier: Self) -> bool:
        """Whether a worst case jumps within one more step like that from an earlier decision to this."""
        step = (self._decision - earlier._decision) * ~self._game.is_integer
        near, far = (WorstCase(state, self._game, self._decision + k * step, self._control).values for k in (1, 10))
        changes = np.maximum(_JUMP * abs(self.values - earlier.values), 2 * abs(far - near))
        is_jump = near - self.values > changes + _FAR * self.allowed
        return bool(is_jump[OBJECTIVE] or (is_jump & (near > self.allowed)).any())

    def _compiled(self, state: State, subproblem: Subproblem) -> CompiledSubproblem:
        return CompiledSubproblem(subproblem, state, self._control)

    def _answer(
        self, state: State, subproblem: CompiledSubproblem, rigour: Rigour, is_slack: bool = False
    ) -> Answer:
        gap = _SIGN_GAP if is_slack else _SPATIAL_GAP * self._tol
        base = self.plays.get(OBJECTIVE, [self._decision])[0]
        return subproblem.solve(state, rigour, base, None if rigour is Rigour.SEARCH else gap)

    def _solve(
        self, state: State, payoff: int, subproblem: CompiledSubproblem, rigour: Rigour = Rigour.SEARCH
    ) -> None:
        is_slack = self._is_slack(payoff)
        found, is_settled = self._answer(state, subproblem, rigour, is_slack), self._cases.is_settled(payoff)
        if found.play is not None and found.value < math.inf:
            others = [] if self._game.is_integer[: self._game.first_leader].any() else found.others
            self._record(payoff, math.inf if found.is_unbounded else -found.value, [found.play, *others])
            self._bounds[payoff] = min(self._bounds[payoff], -(found.value if is_settled else found.bound.bound))
            if rigour is Rigour.SEARCH and not (found.is_unbounded or is_settled):
                self._find_near_tie(state, payoff, found.play)
        elif found.play is not None and payoff == OBJECTIVE:
            self._least_bad = found.play
        value, limit = self.values[payoff], self.allowed[payoff]
        if payoff == OBJECTIVE:
            limit = value + self._slack(value)
        is_violated = value == math.inf or (payoff != OBJECTIVE and value > _FAR * limit)
        if is_violated or self._bounds[payoff] <= limit + found.bound.rounding[1]:
            self._open.pop(payoff, None)
        elif OBJECTIVE in self.plays:
            self._open[payoff] = subproblem
            if is_slack and not self._is_slack(payoff):
                self._solve(state, payoff, subproblem, rigour)

    def _is_slack(self, payoff: int) -> bool:
        return bool(payoff != OBJECTIVE and -math.inf < self.values[payoff] < -_FAR * self.allowed[payoff])

    def _slack(self, value: float) -> float:
        """By how much the objective's worst case may exceed a value that stands for it."""
        return float(self.allowed[OBJECTIVE]) + _OBJECTIVE_GAP * self._tol * abs(value)

    def _record(self, payoff: int, value: float, plays: list[Floats]) -> None:
        if not value <= self.values[payoff]:
            self.values[payoff] = math.inf if math.isnan(value) else value
            if payoff == OBJECTIVE or not value < -_FAR * self.allowed[payoff]:
                self.plays[payoff] = plays
            if self._game.is_semi_infinite:
                own, self._responses = self._cases.components_of(payoff).variables, self._responses_or(plays[0]).copy()
                self._responses[own] = plays[0][own]

    def _responses_or(self, play: Floats) -> Floats:
        return play if self._responses is None else self._responses

    def _find_near_tie(self, state: State, payoff: int, play: Floats) -> None:
        """Count as a tie a far reply that the leader's prices make worse by less than the tolerance.

        A small penalty leads the operators to it. A reply that is unique moves in proportion to the penalty.
        """
        game, value, losses = self._game, self.values[payoff], list[float]()
        if not (game.has_continuous_prices and game.are_separate) or game.uses_duals(payoff):
            return
        for share in _TIE_PENALTIES:
            subproblem = self._cases.penalised(payoff, play, share * self._tol * self.penalties[payoff])
            found = self._compiled(state, subproblem).solve(state, Rigour.SEARCH, play)
            if found.play is None or found.value == math.inf or found.is_unbounded:
                return
            losses.append(float(self._cases.values(far := found.play)[payoff] - value))
            if not losses[-1] > max(_FAR * self.allowed[payoff], _SAME_LOSS * losses[0]):
                return
        if self._checked(state, far).verdict["gap_excess"] <= 1:
            self._record(payoff, value + losses[-1], [far])

    def _find_scenario_without_reply(self, state: State) -> None:
        recourse = self._cases.recourse
        self._has_replies = self._game.are_separate  # or an equilibrium would have to be shown to exist
        if cheapest := recourse.least_cost():
            self._bound_cost(state, self._compiled(state, cheapest), Rigour.SEARCH)
        if not recourse.has_moving_rows or NO_REPLY in self.plays:
            return
        if static := recourse.static_reply():
            found = self._answer(state, self._compiled(state, static), Rigour.SEARCH)
            if found.value < math.inf and recourse.is_static(found.play, _LOOSENINGS[0] * self._least_allowed):
                return
        self._bound_violation(state, self._compiled(state, recourse.violation()), Rigour.SEARCH)

    def _bound_cost(self, state: State, subproblem: CompiledSubproblem, rigour: Rigour) -> None:
        found, self._open[_COST] = self._answer(state, subproblem, rigour, is_slack=True), subproblem
        if found.is_unbounded and self._checked(state, found.play).verdict["unbounded"]:
            self.plays[NO_REPLY] = [found.play]
        if found.is_unbounded or found.bound.bound > -math.inf:
            self._has_replies &= not found.is_unbounded
            del self._open[_COST]

    def _bound_violation(self, state: State, subproblem: CompiledSubproblem, rigour: Rigour) -> None:
        found, self._open[NO_REPLY] = self._answer(state, subproblem, rigour), subproblem
        violation = max(-found.value, 0.0)
        if violation > self._least_allowed and self._checked(state, found.play).verdict["excess"] > 1:
            self.plays[NO_REPLY] = [found.play]
        elif violation > _LOOSENINGS[0] * self._least_allowed and rigour is Rigour.SEARCH:  # so that the subproblems still see that scenario
            slacks = np.minimum(2 * violation, _LOOSENINGS[-1] * self._slacks)
            slacks[: len(self._game.functions.adversary.rows)] = 0
            self._cases = self._loosened(slacks)
        limit = violation + self._least_allowed + found.bound.rounding[1]
        if NO_REPLY in self.plays or -found.bound.bound <= limit:
            del self._open[NO_REPLY]

    def _checked(self, state: State, play: Floats) -> Outcome:
        outcome = certify(state.compiled, self._game.point_of(play), self._tol, self._control)
        state.budget.work += outcome.work
        return outcome

    def outcome(self, state: State) -> Outcome:
        """The certificate of a reply that breaks a constraint, or else of the worst one for the objective."""
        violations = np.where(self.values > self.allowed, self.values, -math.inf)
        violations[OBJECTIVE] = -math.inf
        worst = int(violations.argmax())
        for payoff in (NO_REPLY,) if worst == OBJECTIVE else (NO_REPLY, worst):
            outcome = self._checked(state, self._responses_or(self.plays[payoff][0])) if payoff in self.plays else None
            if outcome and not outcome.verdict["holds"]:
                return outcome
        outcome = self._checked(state, self._responses_or(self.plays.get(OBJECTIVE, [self._least_bad])[0]))
        verdict, is_complete = outcome.verdict, not self._open and self.values.min() > -math.inf
        if not verdict["holds"] or self._game.is_semi_infinite:
            return outcome
        for payoff in (worst, OBJECTIVE):
            if self.values[payoff] == math.inf:
                return _failed(outcome, max(int(self._game.rows[payoff]), WORSE_REPLY), math.inf)
        if not is_complete and self._control.is_halted():
            return outcome.amended({"holds": False, "proved": False, "halted": True})
        proved = verdict["proved"] and is_complete and self._has_replies
        violation = max(verdict["violation"], self.values[1:].max(initial=0))
        return outcome.amended({"proved": proved, "violation": violation, "pessimistic": True})

    def judged(self, state: State, given: Outcome) -> Outcome:
        """The certificate of a certified point with this decision, whose reply must also be the worst."""
        outcome, value = self.outcome(state), given.verdict["objective"]
        if outcome.verdict["holds"] and (loss := outcome.verdict["objective"] - value) > self._slack(value):
            return _failed(given, WORSE_REPLY, loss)
        proved = outcome.verdict["proved"] and given.verdict["proved"]
        return outcome.amended({"proved": proved, "pessimistic": True})


def _failed(outcome: Outcome, row: int, amount: float) -> Outcome:
    changes = {"holds": False, "proved": False, "excess": math.inf, "worst_row": row, "worst_amount": amount}
    return outcome.amended(changes)
