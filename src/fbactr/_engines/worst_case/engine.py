"""The engine of pessimistic problems: scenario generation, under each rule for ties that may help."""

import contextlib
import math

import numpy as np

from fbactr._core.base import Control
from fbactr._core.nlp import Termination
from fbactr._engines.dual_bound import DualBound
from fbactr._engines.state import Engine, Rigour, State
from fbactr._engines.worst_case.compass import CompassSearch
from fbactr._engines.worst_case.decisions import Decisions
from fbactr._engines.worst_case.generation import NAME, Generation, is_done
from fbactr._engines.worst_case.oracle import WorstCase
from fbactr._engines.worst_case.subproblems import CompiledSubproblem
from fbactr._model.data import Floats
from fbactr._model.halting import Halted
from fbactr._reformulation.worst_case.game import OBJECTIVE, Game
from fbactr._reformulation.worst_case.master import Master, TieRule
from fbactr._reformulation.worst_case.worst_cases import WorstCases

_UNBOUNDED_WORST_CASE = "No bound on a worst case has closed; bound the followers' variables, or allow a larger tol."
_OPEN_TIES = "No bound accounts for all the followers' ties."


class ScenarioGeneration(Engine):
    """Begins with optimistic ties, and breaks those that turn out to matter.

    Zeng's reduction does that exactly. Where it does not leave a linear problem, ever smaller penalties
    approach the optimum from the safe side. No-good cuts, or a compass search, treat the remaining ties.
    """

    name = NAME
    _generation: Generation | None = None
    _is_stationary = _is_near_jump = False

    def __init__(self, state: State) -> None:
        model = state.compiled.model
        self._game = Game(model, state.start, is_semi_infinite=not model.is_pessimistic)
        self._decisions, self._start = Decisions(self._game), self._game.play_of(state.start)

    def run(self, state: State) -> None:
        with np.errstate(all="ignore"):
            for step in (self._search, self._decisions.confirm_pending):
                with contextlib.suppress(Halted):
                    step(state)
            self._conclude(state)

    def _search(self, state: State) -> None:
        game, decisions = self._game, self._decisions
        if len(self._start) > game.first_leader and not np.isnan(self._start[game.first_leader :]).any():
            decisions.confirm(state, decisions.search(state, self._start))
        if (first := self._first_scenario(state)) is None:
            return
        generation = self._generation = Generation(state, Master(game, first), decisions, self._start)
        if not generation.converge(state, TieRule.EXACT, Rigour.SEARCH) and generation.master.has_ties:
            is_confirmed = self._penalise(state, generation)
            if game.is_integer[game.links].all():
                generation.converge(state, TieRule.NO_GOOD, Rigour.SEARCH)
            elif not is_confirmed:
                self._move_from_tie(state)
        if state.budget.end == math.inf:
            for ties in (TieRule.NO_GOOD, TieRule.EXACT):
                generation.converge(state, ties, Rigour.PROOF)

    def _first_scenario(self, state: State) -> Floats | None:
        """A play with a point of the uncertainty set, if that is fixed. None if none is found."""
        game, blank = self._game, np.zeros(len(self._start))
        if game.has_moving_set or not game.has_adversary:
            return blank
        control = Control(state.control.deadline, None, state.control)
        subproblem = CompiledSubproblem(WorstCases(game, blank).any_scenario(), state, control)
        found = subproblem.solve(state, Rigour.BOUND, blank)
        if found.bound.bound == math.inf:
            state.raise_bound(found.bound)
        return found.play if found.value < math.inf else None

    def _penalise(self, state: State, generation: Generation) -> bool:
        """Lower the penalty for as long as that gains. True if the oracle confirmed some solution."""
        found: list[WorstCase] = []
        for penalty in state.plan.settings.plan.penalties:
            is_confirmed = generation.converge(state, TieRule.PENALTY, Rigour.SEARCH, penalty)
            worst = generation.worst
            if is_confirmed and worst and (not found or worst.values[OBJECTIVE] < found[-1].values[OBJECTIVE]):
                found.append(worst)
            elif found:
                break
        if len(found) > 1 and not state.budget.is_over():
            self._is_near_jump = found[-1].jumps_beyond(state, found[-2])
        return bool(found)

    def _move_from_tie(self, state: State) -> None:
        """Step off the tie on which the optimistic solution lies. Unless that nears the bound, search on."""
        search, limits = CompassSearch(self._game, self._decisions), state.plan.settings.plan
        self._decisions.confirm_pending(state)
        if state.pool.best is None or is_done(state):
            return
        self._is_near_jump = search.sweep(state, limits.compass_steps[-1]) and _is_near_bound(state)
        for step in () if self._is_near_jump else limits.compass_steps:
            while not is_done(state) and search.sweep(state, step):
                pass
        self._is_stationary = not state.budget.is_over()

    def _conclude(self, state: State) -> None:
        """Say what is known of the pool's best point, and of the bound."""
        game, generation = self._game, self._generation
        if state.pool.best is None:
            self._decisions.offer_any(state, generation.play if generation else self._start)
        if generation:
            generation.qualify_bound(state)
        best, bound = state.pool.best, state.bound or DualBound()
        is_optimal = bound.proves(state.value)
        is_stationary = self._is_stationary or (generation and state.value <= generation.stationary_value)
        if state.unbounded:
            state.pool.add(best.ended(Termination.DIVERGED), True)
        elif is_optimal or is_stationary or game.is_integer[game.first_leader :].all():
            state.pool.add(best.ended(Termination.CONVERGED), is_optimal)
        obstacle = ""
        if best.verdict["holds"] and not best.verdict["proved"]:
            obstacle = _UNBOUNDED_WORST_CASE
        elif generation and generation.master.has_ties and not state.budget.is_over() and not bound.strict:
            obstacle = _OPEN_TIES
        state.bound = bound._replace(jump=self._is_near_jump, obstacle=obstacle or bound.obstacle)
        state.starts, state.barrier_finished = max(state.starts, 1), True


class SemiInfinite(ScenarioGeneration):
    """Treats followers who maximise the leader's objective or constraints as an adversary.

    Their KKT conditions cannot describe a solution at which several of their local maxima tie.
    """

    name = f"{NAME}, if the followers maximise the leader's functions"

    def run(self, state: State) -> None:
        if Game(state.compiled.model, state.start).has_maximisers:
            super().run(state)


def _is_near_bound(state: State) -> bool:
    return bool(state.bound and state.bound.gap(state.value) <= state.plan.settings.plan.jump_gap)
