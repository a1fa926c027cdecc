"""Scenario generation (Blankenship and Falk, 1976), or column-and-constraint generation with operators.

It solves the master problem, asks the worst-case oracle about that decision, and adds what was overlooked.
"""

import math
from dataclasses import replace

import numpy as np

from fbactr._engines.dual_bound import DEFAULT_GAP, DualBound
from fbactr._engines.state import Rigour, State
from fbactr._engines.worst_case.decisions import Decisions
from fbactr._engines.worst_case.oracle import WorstCase
from fbactr._engines.worst_case.subproblems import CompiledSubproblem, SubproblemResult
from fbactr._model import ModelError
from fbactr._model.data import Floats
from fbactr._reformulation.worst_case.game import OBJECTIVE
from fbactr._reformulation.worst_case.master import master_problem
from fbactr._reformulation.worst_case.scenarios import NO_RECOURSE, Perturbation, ScenarioSet, TieRule

NAME = "scenario generation"

_SHARE = 0.25  # of the gap and of a row's tolerance, that the master problem and the scenarios may each use
_MASTER_TOL = 0.1  # of the option ``tol``
_SAME_VALUE = 40  # times the margin within which the oracle confirms one
_FLOOR_GROWTH, _UNBOUNDED = 1e4, 1e20


class Generation:
    """The rounds of one solve. ``play`` has the master problem's latest decision."""

    worst: WorstCase | None = None
    """The worst cases of that decision."""
    estimate = math.nan
    """The master problem's value when the oracle last confirmed it, if that was at a solution."""
    is_paused = False
    """Whether the latest rounds ended only because of their number."""
    deadline = math.inf
    """The deadline of the master problems, if it is before the state's."""
    _nodes, _tolerance = 0, 0.0

    def __init__(self, scenarios: ScenarioSet, decisions: Decisions, play: Floats) -> None:
        self.scenarios, self._decisions, self.play = scenarios, decisions, play
        self._local_optima: list[float] = []

    def converge(
        self,
        state: State,
        ties: TieRule,
        rigour: Rigour = Rigour.SEARCH,
        penalty: float = 0.0,
        rounds: float = math.inf,
    ) -> bool:
        """Add scenarios until the oracle confirms the master problem's value. True if it has."""
        scenarios, self.is_paused = self.scenarios, False
        margin = 0.0 if scenarios.game.functions.operators else penalty
        while not is_done(state):
            if (rounds := rounds - 1) < 0:
                self.is_paused = True
                break
            found = self.solve_master(state, ties, rigour, penalty, margin)
            if found and not penalty:
                self.raise_bound(state, found.bound)
                self.note_solution(found.value if found.is_solved else math.nan)
            if not (found and found.plays) or (found.is_unbounded and scenarios.floor > -math.inf):
                break
            if found.is_unbounded:
                scenarios.floor = -_FLOOR_GROWTH
                continue
            worst, overlooked = self._judge(state, found)
            if overlooked or OBJECTIVE not in worst.plays:
                if found.is_far or not sum(scenarios.add(payoff, play, ties) for payoff, play in overlooked):
                    break
            elif found.value <= scenarios.floor / 2:
                state.unbounded = max(scenarios.floor, 2 * state.value) <= -_UNBOUNDED
                scenarios.floor *= _FLOOR_GROWTH
            else:
                for payoff, plays in worst.plays.items() if margin else ():  # which may close the bound
                    scenarios.add(payoff, plays[0], ties)
                self.estimate = found.value if found.is_solved else math.nan
                return True
        return False

    def _judge(self, state: State, found: SubproblemResult) -> tuple[WorstCase, list[tuple[int, Floats]]]:
        """The worst cases of a master problem's decision, and each payoff and play that it has overlooked."""
        self.play = found.plays[0]
        worst = self.worst = self._decisions.search(state, self.play)
        most = self.limit(state, found.value) if found.value < math.inf else -math.inf
        limits = np.append(most, _SHARE * worst.allowed[1:])
        if not worst.beyond(limits) or closes(state, worst.values[OBJECTIVE]):
            self._decisions.confirm(state, worst)
        self.scenarios.move_replies(worst.plays)
        self.qualify_bound(state)
        if state.hooks.log:
            state.hooks.log.show(state.bound or DualBound(), state.value)
        if NO_RECOURSE in worst.plays:
            return worst, [(NO_RECOURSE, worst.plays[NO_RECOURSE][0])]
        return worst, worst.beyond(limits)

    def solve_master(
        self, state: State, ties: TieRule, rigour: Rigour, penalty: float, margin: float
    ) -> SubproblemResult | None:
        """Solve the master problem under a rule for ties, or return None if the rule does not apply.

        Zeng's reduction is degenerate, so it must be linear to help.
        """
        scenarios, gap, perturbation = self.scenarios, state.options.gap, None
        is_reduced = ties is TieRule.EXACT and scenarios.has_ties
        if is_reduced and not scenarios.game.has_plain_ties:
            return None
        if penalty and self.worst:
            perturbation = Perturbation(penalty, self.worst.penalties, margin * self.worst.sizes)
        try:
            problem = master_problem(scenarios, self.play, ties, perturbation)
            subproblem = CompiledSubproblem(problem, state, state.unobserved(self.deadline))
            if is_reduced and not subproblem.is_linear:
                return None
            if gap is None and rigour is Rigour.PROOF and (penalty or not subproblem.is_linear):
                gap = state.plan.settings.spatial.gap
            options = replace(state.options, gap=gap and _SHARE * gap, tol=_MASTER_TOL * state.options.tol)
            found = subproblem.solve(state, rigour, self.play, options)
            if found.is_far and rigour is Rigour.SEARCH:  # a tree may find a point, or show that none exists
                found = subproblem.solve(state, Rigour.BOUND, self.play, options)
            elif found.plays and not (found.is_solved or found.is_unbounded or subproblem.is_linear):
                found = subproblem.solve(state, rigour, self.play, replace(options, tol=state.options.tol))
        except ModelError:
            if scenarios.has_ties and scenarios.game.has_integer_operator:  # whose model must stay linear
                return None
            raise
        bound = found.bound
        if gap is not None:
            bound = bound._replace(max_gap=gap, tolerance=bound.tolerance / _SHARE)
        return found._replace(bound=bound)

    def raise_bound(self, state: State, bound: DualBound) -> None:
        """Give the state a master problem's bound, unless that owes itself to the floor."""
        if bound.bound <= self.scenarios.floor / 2 and self.scenarios.floor > -math.inf:
            return
        if not state.bound or bound.bound > state.bound.bound:
            state.budget.note_progress()
        self._nodes, self._tolerance = self._nodes + bound.nodes, bound.tolerance
        gap = max(bound.max_gap, state.options.tol) if state.options.gap is None else bound.max_gap
        engine = NAME.capitalize()
        state.raise_bound(bound._replace(max_gap=gap, nodes=self._nodes, finished=False, engine=engine))
        self.qualify_bound(state)

    def qualify_bound(self, state: State) -> None:
        """Let the bound prove only a point whose worst cases are bounded, within their tolerance."""
        if state.bound:
            best, tolerance = state.pool.best, self._tolerance + self._absolute_gap(state)
            is_confirmed = bool(best and best.verdict["proved"])
            state.bound = state.bound._replace(is_confirmed=is_confirmed, tolerance=tolerance)

    def _absolute_gap(self, state: State) -> float:
        return min(float(self.worst.allowed[OBJECTIVE]), state.options.tol) if self.worst else 0.0

    def limit(self, state: State, value: float) -> float:
        """The greatest worst case that confirms a value."""
        gap = DEFAULT_GAP if state.options.gap is None else state.options.gap
        return value + _SHARE * (self._absolute_gap(state) + gap * abs(value))

    def note_solution(self, value: float) -> None:
        """Record the value of a local optimum, unless it is NaN or infinite."""
        if math.isfinite(value):
            self._local_optima.append(value)

    def has_solution(self, state: State) -> bool:
        """Whether the pool's best point has the value of a local optimum."""
        return any(
            abs(state.value - each)
            <= _SAME_VALUE * (self.limit(state, each) - each + self._absolute_gap(state))
            for each in self._local_optima
        )

    def return_to_best(self, state: State) -> None:
        """Start the next master problem at the pool's decision, if that is certified."""
        if state.value < math.inf:
            self.play = self._decisions.best_play(state)
            self.scenarios.move_replies({each.payoff: [self.play] for each in self.scenarios.all})


def closes(state: State, value: float) -> bool:
    """Whether a value would end the search, if it were proved."""
    return bool(state.bound and state.bound._replace(is_confirmed=True).closes(value))


def is_done(state: State) -> bool:
    """Whether the budget is over, or no round could improve on the pool or the bound."""
    is_infeasible = state.bound is not None and state.bound.bound == math.inf
    return state.unbounded or is_infeasible or closes(state, state.value) or state.budget.is_over()
