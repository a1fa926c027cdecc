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
_SMALL_PENALTY = 1e-5  # under which the master problem's solution stands for the problem's
_OPEN_TIES = "No bound accounts for all the followers' ties."


class ScenarioGeneration(Engine):
    """Begins with optimistic ties, and breaks those that turn out to matter.

    Zeng's reduction does that exactly. Where it does not leave a linear problem, ever smaller penalties
    approach the optimum from the safe side. No-good cuts, or a compass search, treat the remaining ties.
    """

    name = NAME
    _generation: Generation | None = None
    _stationary_value = -math.inf  # the most that the pool's best value may be, to count as that of a solution
    _is_near_jump = False

    def __init__(self, state: State) -> None:
        model = state.compiled.model
        self._game = Game(model, state.start, is_semi_infinite=not model.is_pessimistic)
        self._decisions, self._start = Decisions(self._game), self._game.play_of(state.start)

    def run(self, state: State) -> None:
        with np.errstate(all="ignore"):
            for step in (self._search, self._decisions.confirm_pending):
                with contextlib.suppress(Halted):
                    step(state)
            state.control.is_halted()  # which notes a deadline that only a subproblem has met
            self._conclude(state)

    def _search(self, state: State) -> None:
        game, decisions = self._game, self._decisions
        if len(self._start) > game.first_leader and not np.isnan(self._start[game.first_leader :]).any():
            decisions.confirm(state, decisions.search(state, self._start))
        if (first := self._first_scenario(state)) is None:
            return
        generation = self._generation = Generation(state, Master(game, first), decisions, self._start)
        if not self._relax(state, generation, TieRule.EXACT, limited=not game.functions.operators):
            self._restrict(state, generation)
        if state.budget.end == math.inf:
            self._prove(state, generation)

    def _relax(
        self, state: State, generation: Generation, ties: TieRule, rigour: Rigour = Rigour.SEARCH, limited: bool = False
    ) -> bool:
        """Run rounds on a relaxation. True if they end at its solution."""
        few, many = state.plan.settings.plan.first_rounds if limited else (math.inf, math.inf)
        is_confirmed = generation.converge(state, ties, rigour, rounds=few)
        if generation.is_paused and not generation.master.concave_payoffs:
            is_confirmed = generation.converge(state, ties, rigour, rounds=many - few)
        if is_confirmed:
            self._note_stationary(state, generation)
        return is_confirmed

    def _note_stationary(self, state: State, generation: Generation) -> None:
        self._stationary_value = max(self._stationary_value, generation.limit(state, generation.estimate))

    def _restrict(self, state: State, generation: Generation) -> None:
        """Go on where the relaxation is slow to converge, or cannot break the ties."""
        game, master, was_paused = self._game, generation.master, generation.is_paused
        if is_done(state) or not (master.has_ties or was_paused or master.rule.is_disjunctive):
            return
        is_solved = self._penalise(state, generation)
        if was_paused:
            if not is_solved or (state.bound and state.bound.bound > -math.inf):
                self._relax(state, generation, TieRule.EXACT)
        elif master.has_ties and game.is_integer[game.links].all():
            self._relax(state, generation, TieRule.NO_GOOD)
        elif not is_solved:
            self._move_from_tie(state)

    def _prove(self, state: State, generation: Generation) -> None:
        for ties in (TieRule.EXACT, TieRule.NO_GOOD):
            if self._relax(state, generation, ties, Rigour.PROOF) or not generation.master.has_ties:
                return
        generation.prove_by_penalty(state)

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
        """Lower the penalty until that gains nothing, and it distorts no reply. True if that gives a solution."""
        found: list[WorstCase] = []
        is_solved, least = False, _SMALL_PENALTY
        for penalty in state.plan.settings.plan.penalties:
            if not generation.converge(state, TieRule.PENALTY, penalty=penalty):
                if found or penalty <= least:
                    break
                continue
            assert generation.worst
            limit = generation.limit(state, generation.worst.values[OBJECTIVE])
            is_gain = not found or limit < found[-1].values[OBJECTIVE]
            if is_gain:
                found.append(generation.worst)
            is_settled = not is_gain and generation.estimate <= limit
            if is_settled or penalty <= least:
                self._note_stationary(state, generation)
                is_solved = not math.isnan(generation.estimate)
            if is_settled:
                break
        if len(found) > 1 and not state.budget.is_over():
            self._is_near_jump = found[-1].jumps_beyond(state, found[-2])
        return is_solved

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
        if not state.budget.is_over():
            self._stationary_value = state.value

    def _conclude(self, state: State) -> None:
        """Say what is known of the pool's best point, and of the bound."""
        game, generation = self._game, self._generation
        if state.pool.best is None:
            self._decisions.offer_any(state, generation.play if generation else self._start)
        if generation:
            generation.qualify_bound(state)
        best, bound = state.pool.best, state.bound or DualBound()
        is_optimal = bound.proves(state.value)
        is_stationary = state.value <= self._stationary_value < math.inf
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
