"""The engine of pessimistic problems: scenario generation, under each rule for ties that may help."""

import contextlib
import math
import time

import numpy as np

from fbactr._core.nlp import Termination
from fbactr._engines.dual_bound import DualBound
from fbactr._engines.state import Engine, Rigour, State
from fbactr._engines.worst_case import penalty
from fbactr._engines.worst_case.compass import CompassSearch
from fbactr._engines.worst_case.decisions import Decisions
from fbactr._engines.worst_case.generation import NAME, Generation, is_done
from fbactr._engines.worst_case.subproblems import CompiledSubproblem
from fbactr._model.data import Floats
from fbactr._model.halting import Halted
from fbactr._reformulation.worst_case.game import Game
from fbactr._reformulation.worst_case.scenarios import ScenarioSet, TieRule
from fbactr._reformulation.worst_case.worst_cases import WorstCaseProblems

_OPEN_WORST_CASE = (
    "The bound on some worst case is open; tighter bounds on the followers' variables may help."
)
_NO_DECISION = "No decision has passed its worst cases, and no bound shows that none can."
_OPEN_TIES = "No bound accounts for all the followers' ties."


class ScenarioGeneration(Engine):
    """Solves a pessimistic problem with optimistic ties first, and breaks those that turn out to matter.

    Zeng's reduction does that exactly. Where it does not leave a linear problem, ever smaller penalties
    approach the optimum from the safe side. No-good cuts, or a compass search, treat the remaining ties.
    A phase with no limit on its work goes on to a proof.
    """

    name = NAME
    _generation: Generation | None = None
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
        game, decisions, given = self._game, self._decisions, self._start[self._game.first_leader :]
        if len(given) and not np.isnan(given).any():
            decisions.confirm(state, decisions.search(state, self._start))
        if (first := self._first_scenario(state)) is None:
            return
        generation = self._generation = Generation(ScenarioSet(game, first), decisions, self._start)
        is_confirmed = self._relax(state, generation)
        decisions.confirm_pending(state)
        if not is_confirmed:
            self._restrict(state, generation)
        elif not generation.has_solution(state):  # since an earlier round had a better decision
            generation.return_to_best(state)
            generation.converge(state, TieRule.EXACT)
        if state.budget.end == math.inf:
            self._prove(state, generation)

    def _first_scenario(self, state: State) -> Floats | None:
        """A play with a point of the uncertainty set, if that is fixed. None if none is found."""
        game, blank = self._game, np.zeros(len(self._start))
        if game.has_moving_set or not game.has_adversary:
            return blank
        if game.nominal is not None:
            return game.nominal
        subproblem = CompiledSubproblem(
            WorstCaseProblems(game, blank).any_scenario(), state, state.unobserved()
        )
        found = subproblem.solve(state, Rigour.BOUND, blank)
        if found.bound.bound == math.inf:
            state.raise_bound(found.bound)
        return found.plays[0] if found.value < math.inf else None

    def _relax(self, state: State, generation: Generation) -> bool:
        """Run the first rounds. With an adversary alone they may converge slowly, so they pause."""
        few, many = state.plan.settings.plan.first_rounds
        if self._game.functions.operators:
            return self._try_optimism(state, generation) or generation.converge(state, TieRule.EXACT)
        if generation.converge(state, TieRule.EXACT, rounds=few):
            return True
        goes_on = generation.is_paused and not generation.scenarios.concave_payoffs
        return goes_on and generation.converge(state, TieRule.EXACT, rounds=many - few)

    def _try_optimism(self, state: State, generation: Generation) -> bool:
        """Run the first round, which leaves time for the ties. True if it has needed no more."""
        spared = state.plan.settings.plan.ties_share * state.options.time_limit
        if self._game.has_adversary or spared == math.inf:
            return False
        deadline = generation.deadline = state.control.deadline - spared
        is_confirmed = False
        with contextlib.suppress(Halted):
            is_confirmed = generation.converge(state, TieRule.EXACT, rounds=1)
        generation.deadline = math.inf
        return is_confirmed and time.time() < deadline

    def _restrict(self, state: State, generation: Generation) -> None:
        """Go on where the relaxation is slow to converge, or cannot break the ties."""
        game, scenarios, was_paused = self._game, generation.scenarios, generation.is_paused
        if is_done(state) or not (scenarios.has_ties or was_paused or scenarios.projection.is_disjunctive):
            return
        self._is_near_jump = penalty.descend(state, generation)
        self._decisions.confirm_pending(state)
        if was_paused:
            if not generation.has_solution(state) or (state.bound and state.bound.bound > -math.inf):
                generation.converge(state, TieRule.EXACT)
        elif game.is_integer[game.links].all():
            generation.converge(state, TieRule.NO_GOOD)
        elif state.pool.best and not (generation.has_solution(state) or is_done(state)):
            self._is_near_jump = CompassSearch(game, self._decisions).run(state)
            if not state.budget.is_over():
                generation.note_solution(state.value)

    def _prove(self, state: State, generation: Generation) -> None:
        for ties in (TieRule.EXACT, TieRule.NO_GOOD):
            if generation.converge(state, ties, Rigour.PROOF) or not generation.scenarios.has_ties:
                return
        if self._game.has_plain_ties:
            penalty.prove(state, generation)

    def _conclude(self, state: State) -> None:
        """Say what is known of the pool's best point, and of the bound."""
        game, generation = self._game, self._generation
        if state.pool.best is None:
            self._decisions.offer_any(state, generation.play if generation else self._start)
        if generation:
            generation.qualify_bound(state)
        best, bound = state.pool.best, state.bound or DualBound()
        is_optimal, is_discrete = bound.proves(state.value), game.is_integer[game.first_leader :].all()
        if state.unbounded:
            state.pool.add(best.ended(Termination.DIVERGED), True)
        elif is_optimal or is_discrete or (generation and generation.has_solution(state)):
            state.pool.add(best.ended(Termination.CONVERGED), is_optimal)
        obstacle = bound.obstacle
        if state.value == math.inf and game.model.is_pessimistic:
            obstacle = obstacle or _NO_DECISION
        elif best.verdict["pessimistic"] and not best.verdict["proved"]:
            obstacle = _OPEN_WORST_CASE
        elif generation and generation.scenarios.has_ties and not (state.budget.is_over() or bound.strict):
            obstacle = _OPEN_TIES
        state.bound = bound._replace(jump=self._is_near_jump, obstacle=obstacle)
        state.starts, state.barrier_finished = max(state.starts, 1), True


class SemiInfinite(ScenarioGeneration):
    """Treats followers who maximise the leader's objective or constraints as an adversary.

    Their KKT conditions cannot describe a solution at which several of their local maxima tie.
    """

    name = f"{NAME} against followers who maximise the leader's functions"

    def run(self, state: State) -> None:
        if Game(state.compiled.model, state.start).has_maximisers:
            super().run(state)
