"""The worst-case oracle: finds and bounds the worst reply to one decision, for the objective and each row."""

import math
from typing import Self

import numpy as np

from fbactr._certify.certificate import WORSE_REPLY
from fbactr._certify.oracles import certify
from fbactr._core.base import Control
from fbactr._core.multistart import Outcome
from fbactr._engines.state import Rigour, State
from fbactr._engines.worst_case.subproblems import CompiledSubproblem, SubproblemResult, plain_options
from fbactr._model.data import Floats
from fbactr._reformulation.worst_case.builder import Subproblem
from fbactr._reformulation.worst_case.game import NO_ROW, OBJECTIVE, Game
from fbactr._reformulation.worst_case.scenarios import NO_RECOURSE
from fbactr._reformulation.worst_case.worst_cases import WorstCaseProblems

_COST = NO_RECOURSE - 1  # in place of a payoff, for the subproblem of the operators' least cost

# These are in multiples of the option ``tol``.
_OBJECTIVE_GAP = 50  # relative, by which the worst case may exceed the value that stands for it
_SPATIAL_GAP = 20
_TIE_PENALTIES = 100, 10  # relative; a far reply that both lead to is a tie

# These are in multiples of a function's own tolerance.
_FAR = 1e4
_NOISE, _MAX_SLACK = 1e-4, 0.75  # of a follower's row

_SIGN_GAP = 0.5  # for a row that is far below 0, of which only the sign matters
_SAME_LOSS = 0.9  # of what the larger of those penalties costs the leader, the share that the smaller must
_JUMP = 100  # times a payoff's change over one step, beyond which its change over the next is a jump


class WorstCase:
    """The worst replies that a search finds to a play's decision. Raises ``Halted`` if the ``control`` is.

    By payoff, it has the greatest of the ``values`` found, their typical ``sizes``, and the violation that is
    ``allowed``. ``plays`` has the local maxima, worst first, of the objective and of each row that is not far
    below 0. Under ``NO_RECOURSE`` it has a scenario to which the operators have no best reply.
    """

    _has_replies = True  # as far as a bound can show it
    _responses: Floats | None = None  # in a semi-infinite game, where each follower maximises its payoffs

    def __init__(self, state: State, game: Game, play: Floats, control: Control) -> None:
        self._game, self._control, self._tol = game, control, state.options.tol
        self._decision = self._least_bad = np.where(np.arange(len(play)) < game.first_leader, 0, play)
        self._measure(state)
        self._cases, self._open = self._loosened(0.0), dict[int, CompiledSubproblem]()
        self.values, self._bounds = np.repeat([[-math.inf], [math.inf]], len(game.rows), axis=1)
        self.plays: dict[int, list[Floats]] = {}
        if game.has_adversary and game.functions.operators:
            self._find_scenario_without_reply(state)
        if NO_RECOURSE not in self.plays and self._find_reply(state):
            self._search_rows(state)

    @property
    def is_open(self) -> bool:
        """Whether some bound has yet to close."""
        return bool(self._open)

    def bound(self, state: State, rigour: Rigour) -> None:
        """Go on with the subproblems whose bounds are open. That may find worse replies too."""
        if self._open and OBJECTIVE in self.plays and self._cases.is_unique(self.plays[OBJECTIVE][0]):
            self._open.clear()
        for payoff, subproblem in list(self._open.items()):
            if payoff == NO_RECOURSE:
                self._bound_violation(state, subproblem, rigour)
            elif payoff == _COST:
                self._bound_cost(state, subproblem, rigour)
            else:
                self._maximise(state, payoff, subproblem, rigour)

    def beyond(self, limits: Floats) -> list[tuple[int, Floats]]:
        """Each payoff with each of its local maxima that is above its limit."""
        return [
            (payoff, play)
            for payoff, plays in self.plays.items()
            if payoff != NO_RECOURSE and self.values[payoff] > limits[payoff]
            for play in plays
            if play is plays[0] or self._cases.values(play)[payoff] > limits[payoff]
        ]

    def at(self, state: State, play: Floats) -> Self:
        """The worst cases of another decision."""
        return type(self)(state, self._game, play, self._control)

    def jumps_beyond(self, state: State, earlier: Self) -> bool:
        """Whether a worst case jumps within one more step like that from an earlier decision to this.

        A steep rise differs from a jump in that it goes on over the next steps.
        """
        step = (self._decision - earlier._decision) * ~self._game.is_integer
        near, far = (self.at(state, self._decision + k * step).values for k in (1, 10))
        changes = np.maximum(_JUMP * abs(self.values - earlier.values), 2 * abs(far - near))
        is_jump = near - self.values > changes + _FAR * self.allowed
        return bool(is_jump[OBJECTIVE] or (is_jump & (near > self.allowed)).any())

    # The certificate

    def outcome(self, state: State) -> Outcome:
        """The certificate of a reply that breaks a constraint, or else of the worst one for the objective."""
        rows = [k for k in np.argsort(-self.values).tolist() if k and self.values[k] > self.allowed[k]]
        for payoff in [NO_RECOURSE] if NO_RECOURSE in self.plays else rows:
            outcome = self._checked(state, self.plays[payoff][0])
            if not outcome.verdict["holds"]:
                return outcome
        outcome = self._checked(state, self.plays.get(OBJECTIVE, [self._least_bad])[0])
        verdict = outcome.verdict
        if not verdict["holds"] or self._game.is_semi_infinite:
            return outcome
        for payoff in np.flatnonzero(self.values == math.inf).tolist():
            return _failed(outcome, max(int(self._game.rows[payoff]), WORSE_REPLY), math.inf)
        if OBJECTIVE not in self.plays or (self._open and self._control.is_halted()):
            return outcome.amended({"holds": False, "proved": False, "halted": True})
        proved = verdict["proved"] and self._has_replies and not self._open
        violation = max(verdict["violation"], self.values[1:].max(initial=0))
        return outcome.amended({"proved": proved, "violation": violation, "pessimistic": True})

    def judged(self, state: State, given: Outcome) -> Outcome:
        """The certificate of a certified point with this decision, whose reply must also be the worst."""
        outcome, value = self.outcome(state), given.verdict["objective"]
        if outcome.verdict["holds"] and (worst := outcome.verdict["objective"]) > self._most(value):
            return _failed(given, WORSE_REPLY, worst - value)
        proved = outcome.verdict["proved"] and given.verdict["proved"]
        return outcome.amended({"proved": proved, "pessimistic": True})

    def _checked(self, state: State, play: Floats) -> Outcome:
        play = play if self._responses is None else self._responses
        outcome = certify(state.compiled, self._game.point_of(play), self._tol, self._control)
        state.budget.work += outcome.work
        return outcome

    def _measure(self, state: State) -> None:
        """Take the tolerances from the certificate's sizes of its functions."""
        game, settings = self._game, state.plan.settings
        variant = state.compiled.at(point := game.point_of(self._decision))
        inputs, largest = variant.reformulation.forward(point), settings.certificate["max_violation"]
        with variant.workers.lend(inputs, settings, self._control, self._tol) as worker:
            sizes = worker.function_sizes
        self.sizes: Floats = np.where(game.rows == NO_ROW, 1, sizes[game.rows])
        self.allowed: Floats = self._tol * np.minimum(self.sizes, largest)
        self._slacks = self._tol * np.minimum(sizes[game.follower_rows], largest)
        self._least_slack = self._slacks[len(game.functions.adversary.rows) :].min(initial=math.inf)
        self.penalties: Floats = sizes[1:][game.operator_numbers] / self.sizes[:, None]
        """The weights at which each payoff changes as much as each operator's objective."""

    def _most(self, value: float) -> float:
        """The greatest worst case of the objective that a value may stand for."""
        return value + float(self.allowed[OBJECTIVE]) + _OBJECTIVE_GAP * self._tol * abs(value)

    # The payoffs

    def _find_reply(self, state: State) -> bool:
        """Maximise the objective. Rounding may have emptied a set that the decision leaves with one point."""
        game = self._game
        if not game.functions.operators and self._cases.is_settled(OBJECTIVE) and game.nominal is not None:
            play = np.append(game.nominal[: game.first_leader], self._decision[game.first_leader :])
            self._record(OBJECTIVE, float(self._cases.values(play)[OBJECTIVE]), [play])
            return True
        for share in (0, _NOISE, _MAX_SLACK) if game.is_linking.any() else (0,):
            if share:
                self._cases = self._loosened(share * self._slacks)
            self._maximise(state, OBJECTIVE, self._compiled(state, self._cases.maximum(OBJECTIVE)))
            if OBJECTIVE in self.plays:
                return True
        return False

    def _search_rows(self, state: State) -> None:
        cases, reply = self._cases, self.plays[OBJECTIVE][0]
        for payoff, value in enumerate(cases.values(reply).tolist()[1:], 1):
            self._record(payoff, value, [reply])
            if not cases.is_settled(payoff):
                self._maximise(state, payoff, self._compiled(state, cases.maximum(payoff, reply)))

    def _maximise(
        self, state: State, payoff: int, subproblem: CompiledSubproblem, rigour: Rigour = Rigour.SEARCH
    ) -> None:
        is_slack, is_settled = self._is_slack(payoff), self._cases.is_settled(payoff)
        found = self._answer(state, subproblem, rigour, is_slack)
        if found.value < math.inf:
            plays = found.plays[:1] if self._game.is_integer[: self._game.first_leader].any() else found.plays
            self._record(payoff, math.inf if found.is_unbounded else -found.value, plays)
            bound = found.value if is_settled else found.bound.bound
            self._bounds[payoff] = min(self._bounds[payoff], -bound)
            if rigour is Rigour.SEARCH and not (found.is_unbounded or is_settled):
                self._find_near_tie(state, payoff, plays[0])
        elif found.plays and payoff == OBJECTIVE:
            self._least_bad = found.plays[0]
        value = self.values[payoff]
        limit = self._most(value) if payoff == OBJECTIVE else self.allowed[payoff]
        is_violated = value == math.inf or (payoff != OBJECTIVE and value > _FAR * limit)
        if is_violated or self._bounds[payoff] <= limit + found.bound.rounding[1]:
            self._open.pop(payoff, None)
        elif OBJECTIVE in self.plays:
            self._open[payoff] = subproblem
            if rigour is not Rigour.SEARCH and is_slack and not self._is_slack(payoff):
                self._maximise(state, payoff, subproblem, rigour)

    def _is_slack(self, payoff: int) -> bool:
        return bool(payoff != OBJECTIVE and self.values[payoff] < -_FAR * self.allowed[payoff])

    def _record(self, payoff: int, value: float, plays: list[Floats]) -> None:
        if value < self.values[payoff]:
            return
        self.values[payoff] = math.inf if math.isnan(value) else value
        if not self._is_slack(payoff):
            self.plays[payoff] = plays
        if self._game.is_semi_infinite:
            own = self._cases.components_of(payoff).variables
            self._responses = plays[0].copy() if self._responses is None else self._responses
            self._responses[own] = plays[0][own]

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
            if found.value == math.inf or found.is_unbounded:
                return
            losses.append(float(self._cases.values(found.plays[0])[payoff] - value))
            if not losses[-1] > max(_FAR * self.allowed[payoff], _SAME_LOSS * losses[0]):
                return
        if self._checked(state, found.plays[0]).verdict["gap_excess"] <= 1:
            self._record(payoff, value + losses[-1], found.plays[:1])

    # Whether the operators have a best reply in every scenario

    def _find_scenario_without_reply(self, state: State) -> None:
        recourse = self._cases.recourse
        self._has_replies = self._game.are_separate  # or an equilibrium would have to be shown to exist
        if cheapest := recourse.least_cost():
            self._bound_cost(state, self._compiled(state, cheapest), Rigour.SEARCH)
        if not recourse.has_moving_rows or NO_RECOURSE in self.plays:
            return
        if static := recourse.static_reply():
            found = self._answer(state, self._compiled(state, static), Rigour.SEARCH)
            if found.value < math.inf and recourse.is_static(found.plays[0], _NOISE * self._least_slack):
                return
        self._bound_violation(state, self._compiled(state, recourse.violation()), Rigour.SEARCH)

    def _bound_cost(self, state: State, subproblem: CompiledSubproblem, rigour: Rigour) -> None:
        found, self._open[_COST] = self._answer(state, subproblem, rigour, is_slack=True), subproblem
        if found.is_unbounded and self._checked(state, found.plays[0]).verdict["unbounded"]:
            self.plays[NO_RECOURSE] = found.plays[:1]
        if found.is_unbounded or found.bound.bound > -math.inf:
            self._has_replies &= not found.is_unbounded
            del self._open[_COST]

    def _bound_violation(self, state: State, subproblem: CompiledSubproblem, rigour: Rigour) -> None:
        """Bound the operators' least violation in the worst scenario.

        One within tolerance loosens the rows, or other subproblems would miss its scenario.
        """
        found, self._open[NO_RECOURSE] = self._answer(state, subproblem, rigour), subproblem
        violation = max(-found.value, 0.0)
        if violation > self._least_slack and self._checked(state, found.plays[0]).verdict["excess"] > 1:
            self.plays[NO_RECOURSE] = found.plays[:1]
        elif violation > _NOISE * self._least_slack and rigour is Rigour.SEARCH:
            slacks = np.minimum(2 * violation, _MAX_SLACK * self._slacks)
            slacks[: len(self._game.functions.adversary.rows)] = 0
            self._cases = self._loosened(slacks)
        limit = violation + self._least_slack + found.bound.rounding[1]
        if NO_RECOURSE in self.plays or -found.bound.bound <= limit:
            del self._open[NO_RECOURSE]

    # The subproblems

    def _loosened(self, slacks: Floats | float) -> WorstCaseProblems:
        return WorstCaseProblems(self._game, self._decision, _NOISE * self._slacks, slacks)

    def _compiled(self, state: State, subproblem: Subproblem) -> CompiledSubproblem:
        return CompiledSubproblem(subproblem, state, self._control)

    def _answer(
        self, state: State, subproblem: CompiledSubproblem, rigour: Rigour, is_slack: bool = False
    ) -> SubproblemResult:
        gap = None if rigour is Rigour.SEARCH else _SIGN_GAP if is_slack else _SPATIAL_GAP * self._tol
        base = self.plays.get(OBJECTIVE, [self._decision])[0]
        return subproblem.solve(state, rigour, base, plain_options(state, gap))


def _failed(outcome: Outcome, row: int, amount: float) -> Outcome:
    changes = {"holds": False, "proved": False, "excess": math.inf, "worst_row": row, "worst_amount": amount}
    return outcome.amended(changes)
