"""Offers decisions to the solution pool, each with the certificate of its worst cases."""

import contextlib
import math

import numpy as np

from fbactr._certify.oracles import certify
from fbactr._core.multistart import Outcome
from fbactr._core.nlp import Termination
from fbactr._engines.state import Rigour, State
from fbactr._engines.worst_case.oracle import WorstCase
from fbactr._model.data import Floats
from fbactr._model.halting import Halted
from fbactr._reformulation.worst_case.game import OBJECTIVE, Game

_JUMP = 100  # times the change over a step, beyond which the change over the next is a jump


class Decisions:
    """Judges decisions. One enters the pool as certified only once all that can bound its worst cases has run.

    Until then the best of those that a search has passed is pending.
    """

    def __init__(self, game: Game) -> None:
        self._game = game
        self._pending: WorstCase | None = None
        self._reply: Floats | None = None

    def judge(self, state: State, play: Floats, is_final: bool) -> WorstCase:
        worst = WorstCase(state, self._game, play, state.grace())
        worst.search(state)
        if is_final or not worst.is_open:
            self.confirm(state, worst)
        elif not (outcome := worst.outcome(state)).verdict["holds"]:
            self._offer(state, outcome)
        elif not self._pending or worst.values[OBJECTIVE] < self._pending.values[OBJECTIVE]:
            self._pending = worst
        return worst

    def confirm(self, state: State, worst: WorstCase) -> None:
        """Bound what is open, and offer the outcome."""
        if worst is self._pending:
            self._pending = None
        if not worst.is_offered:
            worst.bound(state, Rigour.PROOF if state.plan.needs_proof else Rigour.BOUND)
            self._offer(state, worst.outcome(state))
            worst.is_offered = True

    def finish(self, state: State) -> None:
        if self._pending and self._pending.values[OBJECTIVE] < state.value:
            with contextlib.suppress(Halted):
                self.confirm(state, self._pending)

    def _offer(self, state: State, outcome: Outcome) -> None:
        before = state.value
        state.pool.add(outcome.ended(Termination.STALLED))
        if state.value < before:
            state.budget.note_progress()
            if state.hooks.better_point and state.control.running:
                state.hooks.better_point(state.compiled.warm_start(outcome.inputs), state.value)

    def offer_any(self, state: State, play: Floats) -> None:
        """Give the empty pool a point to report, which is not certified."""
        game = self._game
        play = np.where(np.isnan(play), np.clip(0, *game.box), play)
        play = np.where(game.is_integer, play.round(), play)
        outcome = certify(state.compiled, game.point_of(play), state.options.tol, state.grace())
        if outcome.verdict["holds"]:
            outcome = outcome.amended({"holds": False, "proved": False, "halted": True})
            with contextlib.suppress(Halted):
                return self.confirm(state, self.judge(state, play, is_final=True))
        state.pool.add(outcome.ended(Termination.STALLED))

    def best_play(self, state: State) -> Floats:
        return self._game.play_of(state.compiled.warm_start(state.pool.best.inputs))

    def jumps_towards(self, state: State, origin: Floats) -> bool:
        """Whether the objective's worst case jumps just beyond the best decision, coming from another."""
        if state.value == math.inf:
            return False
        best = self.best_play(state)
        beyond = WorstCase(state, self._game, np.where(self._game.is_integer, best, best + (best - origin) / 10), state.grace())
        beyond.search(state)
        return bool(beyond.values[OBJECTIVE] > state.value + 1e5 * beyond.allowed[OBJECTIVE])
