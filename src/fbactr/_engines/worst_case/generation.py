"""Scenario generation (Blankenship and Falk, 1976), or column-and-constraint generation with operators.

It solves the master problem, asks the worst-case oracle about that decision, and adds what was overlooked.
"""

import math

import numpy as np

from fbactr._core.base import Control
from fbactr._engines.dual_bound import DEFAULT_GAP, DualBound
from fbactr._engines.state import Rigour, State
from fbactr._engines.worst_case.decisions import Decisions
from fbactr._engines.worst_case.oracle import WorstCase
from fbactr._engines.worst_case.subproblems import Answer, CompiledSubproblem
from fbactr._model import ModelError
from fbactr._model.data import Floats
from fbactr._reformulation.worst_case.game import OBJECTIVE
from fbactr._reformulation.worst_case.master import NO_REPLY, Master, Perturbation, TieRule

NAME = "scenario generation"

_SHARE = 0.25  # of the gap and of a row's tolerance, that the master problem and the scenarios may each use
_MASTER_TOL = 0.1  # of the option ``tol``
_COARSER = 10
_FLOOR_GROWTH, _UNBOUNDED = 1e4, 1e20


class Generation:
    """The rounds of one solve. ``play`` has the master problem's latest decision, and ``worst`` its worst cases."""

    def __init__(self, state: State, master: Master, decisions: Decisions, play: Floats) -> None:
        self.master, self._decisions, self.play = master, decisions, play
        self._control = Control(state.control.deadline, None, state.control)  # whose iterations no one sees
        self.worst: WorstCase | None = None
        self.estimate = math.nan
        """The master problem's value when the oracle last confirmed it, if that was at a solution."""
        self.is_paused = False
        """Whether the latest rounds ended only because of their number."""
        self._nodes, self._tolerance = 0, 0.0

    def converge(
        self, state: State, ties: TieRule, rigour: Rigour = Rigour.SEARCH, penalty: float = 0.0, rounds: float = math.inf
    ) -> bool:
        """Add scenarios until the oracle confirms the master problem's value. True if it has."""
        master, decisions, self.is_paused = self.master, self._decisions, False
        while not is_done(state):
            if (rounds := rounds - 1) < 0:
                self.is_paused = True
                break
            margin = 0.0 if master.game.functions.operators else penalty
            found = self._solve_master(state, ties, rigour, self._perturbation(penalty, margin))
            if found and ties is not TieRule.PENALTY:
                self._raise_bound(state, found.bound)
            if found is None or found.play is None:
                break
            if found.is_unbounded:
                if master.floor > -math.inf:
                    break
                master.floor = -_FLOOR_GROWTH
                continue
            self.play, estimate = found.play, found.value if found.value < math.inf else -math.inf
            worst = self.worst = decisions.search(state, found.play)
            if not self._overlooked(state, estimate) or _closes(state, worst.values[OBJECTIVE]):
                decisions.confirm(state, worst)
            self.report(state)
            if overlooked := self._overlooked(state, estimate):
                if not sum(master.add(payoff, play, ties) for payoff, play in overlooked):
                    break
            elif OBJECTIVE not in worst.plays:
                break
            elif estimate <= master.floor / 2:
                state.unbounded = max(master.floor, 2 * state.value) <= -_UNBOUNDED
                master.floor *= _FLOOR_GROWTH
            else:
                if penalty and not master.game.functions.operators:  # whose scenarios may close the bound
                    for payoff, plays in worst.plays.items():
                        master.add(payoff, plays[0], ties)
                self.estimate = estimate if found.is_solved else math.nan
                return True
        return False

    def prove_by_penalty(self, state: State) -> None:
        """Bound the optimum by those of two penalised master problems, which fall to it with the penalty.

        The second, with ten times the penalty, is taken to be at least twice as far from it as the first.
        """
        rule, penalties = TieRule.PENALTY, list(state.plan.settings.plan.tie_penalties)
        while penalties and self.master.game.has_plain_ties and not is_done(state):
            penalty = penalties[0]
            before = state.value, len(self.master.scenarios)
            fine = self._solve_master(state, rule, Rigour.PROOF, self._perturbation(penalty, -_COARSER * penalty))
            if fine is None or fine.is_unbounded:
                return
            bound = fine.bound.bound
            if fine.play is not None:
                self.play, coarser = fine.play, self._perturbation(_COARSER * penalty, -_COARSER * penalty)
                coarse = self._solve_master(state, rule, Rigour.SEARCH, coarser)
                bound -= max(coarse.value - bound, 0) if coarse else math.inf
                self.converge(state, rule, penalty=penalty)
            if bound <= state.value:  # or else the penalty has bought replies that are no ties
                self._raise_bound(state, fine.bound._replace(bound=bound))
            if before == (state.value, len(self.master.scenarios)):
                del penalties[0]
                if not (state.bound and _closes(state, state.bound.bound + (state.value - bound) / _COARSER ** len(penalties))):
                    return  # since even the least penalty would leave the gap open

    def _perturbation(self, penalty: float, margin: float) -> Perturbation | None:
        if not (penalty and self.worst):
            return None
        return Perturbation(penalty, self.worst.penalties, margin * self.worst.sizes)

    def _solve_master(
        self, state: State, ties: TieRule, rigour: Rigour, perturbation: Perturbation | None
    ) -> Answer | None:
        """None if the rule does not apply. Zeng's reduction is degenerate, and of no use unless it is linear."""
        master, options = self.master, state.options
        is_reduced = ties is TieRule.EXACT and master.has_ties
        if is_reduced and not master.game.has_plain_ties:
            return None
        try:
            subproblem = CompiledSubproblem(master.subproblem(self.play, ties, perturbation), state, self._control)
            if is_reduced and not subproblem.is_linear:
                return None
            gap = options.gap
            if gap is None and rigour is Rigour.PROOF and (perturbation or not subproblem.is_linear):
                gap = state.plan.settings.spatial.gap
            found = subproblem.solve(state, rigour, self.play, gap and _SHARE * gap, _MASTER_TOL * options.tol)
        except ModelError:
            if master.has_ties:  # whose rule may make the model of an integer follower nonlinear
                return None
            raise
        if gap is None:
            return found
        return found._replace(bound=found.bound._replace(max_gap=gap, tolerance=found.bound.tolerance / _SHARE))

    def _raise_bound(self, state: State, bound: DualBound) -> None:
        if bound.bound <= self.master.floor / 2 and self.master.floor > -math.inf:
            return
        if not state.bound or bound.bound > state.bound.bound:
            state.budget.note_progress()
        self._nodes += bound.nodes
        gap = bound.max_gap if state.options.gap is not None else max(bound.max_gap, state.options.tol)
        state.raise_bound(bound._replace(max_gap=gap, nodes=self._nodes, finished=False, engine=NAME.capitalize()))
        self._tolerance = bound.tolerance
        self.qualify_bound(state)

    def qualify_bound(self, state: State) -> None:
        """Only a point whose worst cases are bounded can be optimal, and only within their tolerance."""
        if state.bound:
            best, own = state.pool.best, self._absolute_gap(state)
            is_confirmed = bool(best and best.verdict["proved"])
            state.bound = state.bound._replace(is_confirmed=is_confirmed, tolerance=self._tolerance + own)

    def report(self, state: State) -> None:
        self.qualify_bound(state)
        if state.hooks.log:
            state.hooks.log.show(state.bound or DualBound(), state.value)

    def _absolute_gap(self, state: State) -> float:
        return min(float(self.worst.allowed[OBJECTIVE]), state.options.tol) if self.worst else 0.0

    def limit(self, state: State, estimate: float) -> float:
        """The greatest worst case that confirms the master problem's value."""
        gap = DEFAULT_GAP if state.options.gap is None else state.options.gap
        margin = _SHARE * (self._absolute_gap(state) + gap * abs(estimate))
        return estimate + margin if estimate > -math.inf else estimate

    def _overlooked(self, state: State, estimate: float) -> list[tuple[int, Floats]]:
        """The payoffs, each with a play, that are beyond what the master problem took them for."""
        assert self.worst
        if NO_REPLY in self.worst.plays:
            return [(NO_REPLY, self.worst.plays[NO_REPLY][0])]
        return self.worst.beyond(np.append(self.limit(state, estimate), _SHARE * self.worst.allowed[1:]))


def _closes(state: State, value: float) -> bool:
    """Whether a value would end the search, if it were proved."""
    return bool(state.bound and state.bound._replace(is_confirmed=True).closes(value))


def is_done(state: State) -> bool:
    """Whether the budget is over, or no round could improve on the pool or the bound."""
    is_infeasible = state.bound is not None and state.bound.bound == math.inf
    return state.unbounded or is_infeasible or _closes(state, state.value) or state.budget.is_over()
