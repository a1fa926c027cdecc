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
from fbactr._reformulation.worst_case.master import NO_REPLY, Master, TieRule

NAME = "scenario generation"

_SHARE = 0.25  # of the gap and of a row's tolerance, that the master problem and the scenarios may each use
_MASTER_TOL = 0.1  # of the option ``tol``
_FLOOR_GROWTH, _UNBOUNDED = 1e4, 1e20


class Generation:
    """The rounds of one solve. ``play`` has the master problem's latest decision, and ``worst`` its worst cases."""

    def __init__(self, state: State, master: Master, decisions: Decisions, play: Floats) -> None:
        self.master, self._decisions, self.play = master, decisions, play
        self._control = Control(state.control.deadline, None, state.control)  # whose iterations no one sees
        self.worst: WorstCase | None = None
        self.stationary_value = math.inf
        """The least value of a master problem's solution that the oracle has confirmed, with its margin."""
        self._nodes = 0

    def converge(self, state: State, ties: TieRule, rigour: Rigour, penalty: float = 0.0) -> bool:
        """Add scenarios until the oracle confirms the master problem's value. True if it has."""
        master, decisions = self.master, self._decisions
        while not is_done(state):
            if (found := self._solve_master(state, ties, rigour, penalty)) is None or found.play is None:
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
                if found.is_solved:
                    self.stationary_value = min(self.stationary_value, self._limit(state, estimate))
                return True
        return False

    def _solve_master(self, state: State, ties: TieRule, rigour: Rigour, penalty: float) -> Answer | None:
        """None if the rule does not apply. A search is no use on Zeng's reduction unless that is linear."""
        master, options, penalties = self.master, state.options, None
        is_reduced = ties is TieRule.EXACT and master.has_ties
        if is_reduced and not master.game.has_plain_ties:
            return None
        if ties is TieRule.PENALTY:
            assert self.worst
            penalties = penalty * self.worst.penalties
        try:
            subproblem = CompiledSubproblem(master.subproblem(self.play, ties, penalties), state, self._control)
            if is_reduced and rigour is Rigour.SEARCH and not subproblem.is_linear:
                return None
            gap = options.gap and _SHARE * options.gap
            found = subproblem.solve(state, rigour, self.play, gap, _MASTER_TOL * options.tol)
        except ModelError:
            if master.has_ties:  # whose rule may make the model of an integer follower nonlinear
                return None
            raise
        if ties is not TieRule.PENALTY and found.bound.bound > master.floor / 2:
            self._raise_bound(state, found.bound)
        return found

    def _raise_bound(self, state: State, bound: DualBound) -> None:
        if not state.bound or bound.bound > state.bound.bound:
            state.budget.note_progress()
        options, self._nodes = state.options, self._nodes + bound.nodes
        gap = max(bound.max_gap, options.tol) if options.gap is None else options.gap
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

    def _limit(self, state: State, estimate: float) -> float:
        """The greatest worst case that confirms the master problem's value."""
        gap = DEFAULT_GAP if state.options.gap is None else state.options.gap
        margin = _SHARE * (self._absolute_gap(state) + gap * abs(estimate))
        return estimate + margin if estimate > -math.inf else estimate

    def _overlooked(self, state: State, estimate: float) -> list[tuple[int, Floats]]:
        """The payoffs, each with a play, that are beyond what the master problem took them for."""
        assert self.worst
        if NO_REPLY in self.worst.plays:
            return [(NO_REPLY, self.worst.plays[NO_REPLY][0])]
        return self.worst.beyond(np.append(self._limit(state, estimate), _SHARE * self.worst.allowed[1:]))


def _closes(state: State, value: float) -> bool:
    """Whether a value would end the search, if it were proved."""
    return bool(state.bound and state.bound._replace(is_confirmed=True).closes(value))


def is_done(state: State) -> bool:
    """Whether the budget is over, or no round could improve on the pool or the bound."""
    is_infeasible = state.bound is not None and state.bound.bound == math.inf
    return state.unbounded or is_infeasible or _closes(state, state.value) or state.budget.is_over()
