"""The engine of pessimistic problems: scenario generation (Blankenship and Falk, 1976).

It solves the master problem, asks the worst-case oracle about that decision, and adds what was overlooked.
"""

import contextlib
import math

import numpy as np

from fbactr._core.base import Control
from fbactr._core.multistart import unevaluated
from fbactr._core.nlp import Termination
from fbactr._engines.dual_bound import DEFAULT_GAP, DualBound
from fbactr._engines.state import Engine, Rigour, State
from fbactr._engines.worst_case.compass import compass_search
from fbactr._engines.worst_case.incumbent import Decisions
from fbactr._engines.worst_case.oracle import WorstCase
from fbactr._engines.worst_case.subproblems import Answer, CompiledSubproblem
from fbactr._model import ModelError
from fbactr._model.data import Floats
from fbactr._model.halting import Halted
from fbactr._reformulation.worst_case.game import OBJECTIVE, Game
from fbactr._reformulation.worst_case.master import NO_REPLY, Master, TieRule
from fbactr._reformulation.worst_case.worst_cases import WorstCases

_SHARE = 0.25  # of the gap and of a row's tolerance, that the master problem and the scenarios may each use
_MASTER_TOL = 0.1  # of the option ``tol``
_FLOOR_GROWTH, _UNBOUNDED = 1e4, 1e20


class ScenarioGeneration(Engine):
    """Alternates between the master problem and the worst-case oracle, under each rule for ties in turn."""

    name = "scenario generation"

    def run(self, state: State) -> None:
        generation = _Generation(state, Game(state.compiled.model, state.start))
        with contextlib.suppress(Halted), np.errstate(all="ignore"):
            generation.run(state)
        with np.errstate(all="ignore"):
            generation.conclude(state)


class _Generation:
    def __init__(self, state: State, game: Game) -> None:
        self._game, self._decisions = game, Decisions(game)
        self._control = Control(state.control.deadline, None, state.control)  # whose iterations no one sees
        self._play, self._nodes = game.play_of(state.start), 0
        self._latest: WorstCase | None = None
        self._is_stationary = self._is_near_jump = False

    def run(self, state: State) -> None:
        game, decisions = self._game, self._decisions
        if not np.isnan(self._play[game.first_leader :]).any():
            decisions.judge(state, self._play, is_final=True)
        if (first := self._first_scenario(state)) is None:
            return
        self._master = Master(game, first)
        self._converge(state, TieRule.EXACT, Rigour.SEARCH)
        if self._master.has_ties and not self._is_stationary:
            self._penalise(state)
            if game.is_integer[game.links].all() and not self._is_done(state):
                self._converge(state, TieRule.NO_GOOD, Rigour.SEARCH)
            if not (self._is_stationary or self._is_done(state)):
                self._is_stationary = compass_search(state, game, decisions)
        if state.plan.needs_proof and not self._is_done(state):
            is_exact = game.are_separate and not game.model.has_duals and self._can_break_ties(state)
            self._converge(state, TieRule.EXACT if is_exact else TieRule.NO_GOOD, Rigour.PROOF)

    def _can_break_ties(self, state: State) -> bool:
        try:
            self._compiled(state, TieRule.EXACT)
        except ModelError:
            return False
        return True

    def _is_done(self, state: State) -> bool:
        bound, value = state.bound, state.value
        if state.unbounded or state.budget.is_over():
            return True
        return bool(bound and (bound.bound == value == math.inf or bound.closes(value)))

    def _first_scenario(self, state: State) -> Floats | None:
        """A play with a point of the uncertainty set, if that is fixed. None if it has none."""
        game, blank = self._game, np.zeros(len(self._game.order))
        if game.has_moving_set or not game.has_adversary:
            return blank
        subproblem = CompiledSubproblem(WorstCases(game, blank).any_scenario(), state, self._control)
        found = subproblem.solve(state, Rigour.BOUND, blank, None, _MASTER_TOL * state.options.tol)
        if found.bound.bound == math.inf:
            state.raise_bound(found.bound)
        return found.play if found.value < math.inf else None

    def _compiled(self, state: State, ties: TieRule, penalties: Floats | None = None) -> CompiledSubproblem:
        return CompiledSubproblem(self._master.subproblem(self._play, ties, penalties), state, self._control)

    def _converge(self, state: State, ties: TieRule, rigour: Rigour, penalty: float = 0.0) -> bool:
        """Add scenarios until the oracle confirms the master problem's value. True if it has."""
        while not self._is_done(state):
            if (found := self._solve_master(state, ties, rigour, penalty)) is None or found.play is None:
                return False
            if found.is_unbounded:
                self._master.floor = -_FLOOR_GROWTH * max(1, abs(found.value))
                if self._master.floor < -_UNBOUNDED:
                    return False
                continue
            self._play = found.play
            estimate = found.value if found.value < math.inf else -math.inf
            worst = self._latest = self._decisions.judge(state, found.play, is_final=False)
            if not self._overlooked(state, worst, estimate) or self._would_close(state, worst):
                self._decisions.confirm(state, worst)
            self._update_bound(state)
            overlooked = self._overlooked(state, worst, estimate)
            if not overlooked and estimate <= self._master.floor / 2:
                state.unbounded = self._master.floor * _FLOOR_GROWTH < -_UNBOUNDED and state.value <= estimate / 2
                self._master.floor *= _FLOOR_GROWTH
                continue
            if not overlooked:
                is_confirmed = OBJECTIVE in worst.plays and found.is_solved
                self._is_stationary |= is_confirmed and state.value <= estimate + self._margin(state, worst, estimate)
                return is_confirmed
            if not sum(self._master.add(payoff, play, ties) for payoff, play in overlooked):
                return False
        return False

    def _solve_master(self, state: State, ties: TieRule, rigour: Rigour, penalty: float) -> Answer | None:
        """None if Zeng's reduction does not apply, or would leave a problem that the search does poorly on."""
        game, options, penalties = self._game, state.options, None
        is_reduced = ties is TieRule.EXACT and self._master.has_ties
        if is_reduced and (game.model.has_duals or not game.are_separate):
            return None
        if ties is TieRule.PENALTY:
            assert self._latest
            penalties = penalty * np.array(list(map(self._latest.penalties, range(len(game.rows)))))
        try:
            subproblem = self._compiled(state, ties, penalties)
            if is_reduced and rigour is Rigour.SEARCH and not subproblem.is_linear:
                return None
            gap = options.gap
            if gap is None and rigour is Rigour.PROOF and not subproblem.is_linear:
                gap = max(state.plan.settings.spatial.gap, options.tol)
            tol = _MASTER_TOL * options.tol
            found = subproblem.solve(state, rigour, self._play, gap and _SHARE * gap, tol)
        except ModelError:
            if rigour is Rigour.PROOF or not self._master.has_ties:
                raise
            return None
        if ties is not TieRule.PENALTY and found.bound.bound > self._master.floor / 2:
            self._raise_bound(state, found.bound, DEFAULT_GAP if gap is None else gap)
        return found

    def _raise_bound(self, state: State, bound: DualBound, gap: float) -> None:
        self._nodes += bound.nodes
        if not state.bound or bound.bound > state.bound.bound:
            state.budget.note_progress()
        tolerance, engine = bound.tolerance / _SHARE, ScenarioGeneration.name.capitalize()
        state.raise_bound(
            DualBound(bound.bound, tolerance, gap, bound.constant, bound.rounding, self._nodes, engine=engine, strict=bound.strict, full=bound.full, obstacle=bound.obstacle)
        )
        self._update_bound(state)

    def _update_bound(self, state: State) -> None:
        """Only a point whose worst cases are bounded can be optimal, and only to their tolerance."""
        if state.bound:
            best, tolerance = state.pool.best, state.bound.tolerance
            if self._latest:
                tolerance = max(tolerance, min(self._latest.allowed[OBJECTIVE], state.options.tol))
            state.bound = state.bound._replace(is_confirmed=bool(best and best.verdict["proved"]), tolerance=tolerance)
            if state.hooks.log:
                state.hooks.log.show(state.bound, state.value)

    def _margin(self, state: State, worst: WorstCase, value: float) -> float:
        gap = DEFAULT_GAP if state.options.gap is None else state.options.gap
        return _SHARE * (min(worst.allowed[OBJECTIVE], state.options.tol) + gap * abs(value))

    def _would_close(self, state: State, worst: WorstCase) -> bool:
        value = float(worst.values[OBJECTIVE])
        return bool(state.bound and state.bound._replace(is_confirmed=True).closes(value))

    def _overlooked(self, state: State, worst: WorstCase, estimate: float) -> list[tuple[int, Floats]]:
        """The payoffs, each with a play, that are beyond what the master problem took them for."""
        if NO_REPLY in worst.plays:
            return [(NO_REPLY, worst.plays[NO_REPLY][0])]
        limits = _SHARE * worst.allowed
        limits[OBJECTIVE] = estimate + self._margin(state, worst, estimate) if estimate > -math.inf else estimate
        return worst.beyond(limits)

    def _penalise(self, state: State) -> None:
        """Approach the optimum from the safe side, under ever smaller penalties."""
        decisions, plays = self._decisions, list[Floats]()
        for penalty in state.plan.settings.plan.penalties:
            before = state.value
            if self._converge(state, TieRule.PENALTY, Rigour.SEARCH, penalty) or state.value < before:
                plays.append(self._play)
            if self._is_done(state) or (len(plays) > 1 and not state.value < before):
                break
        if len(plays) > 1:
            self._is_near_jump = decisions.jumps_towards(state, plays[0])

    def conclude(self, state: State) -> None:
        self._decisions.finish(state)
        if state.pool.best is None:
            self._decisions.offer_any(state, self._play)
        self._update_bound(state)
        best, bound = state.pool.best, state.bound or DualBound()
        is_optimal = bound.proves(state.value)
        if state.unbounded:
            state.pool.add(best.ended(Termination.DIVERGED), True)
        elif best.verdict["holds"] and (is_optimal or self._is_stationary or self._game.is_integer[self._game.first_leader:].all()):
            state.pool.add(best.ended(Termination.CONVERGED), is_optimal)
        state.bound = bound._replace(jump=self._is_near_jump)
        state.starts, state.barrier_finished = max(state.starts, 1), True
