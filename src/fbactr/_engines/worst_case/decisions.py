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


class Decisions:
    """Judges decisions. One is offered as certified only after all that may bound its worst cases has run.

    That can be costly, so a decision that a search has passed stays pending until it is confirmed.
    """

    def __init__(self, game: Game) -> None:
        self._game, self._errors = game, np.geterr()  # which the user's callback gets back
        self._pending: WorstCase | None = None
        self._offered: WorstCase | None = None

    def search(self, state: State, play: Floats) -> WorstCase:
        """The worst cases that a search finds at a play's decision."""
        worst = WorstCase(state, self._game, play, state.grace())
        if not worst.is_open:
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
        if worst is not self._offered:
            worst.bound(state, Rigour.PROOF if state.budget.end == math.inf else Rigour.BOUND)
            self._offer(state, worst.outcome(state))
            self._offered = worst

    def confirm_pending(self, state: State) -> None:
        if self._pending and self._pending.values[OBJECTIVE] < state.value:
            self.confirm(state, self._pending)

    def offer_any(self, state: State, play: Floats) -> None:
        """Give an empty pool a point to report, from a play that may be incomplete."""
        game = self._game
        play = np.where(np.isnan(play), np.clip(0, *game.box), play)
        play = np.where(game.is_integer, play.round(), play)
        with contextlib.suppress(Halted):
            self.confirm(state, self.search(state, play))
        if state.pool.best is None:
            outcome = certify(state.compiled, game.point_of(play), state.options.tol, state.grace())
            self._offer(state, outcome.amended({"holds": False, "proved": False, "halted": True}))

    def best_play(self, state: State) -> Floats:
        return self._game.play_of(state.compiled.warm_start(state.pool.best.inputs))

    def _offer(self, state: State, outcome: Outcome) -> None:
        """Add an outcome to the pool, as one that is not known to be stationary."""
        before = state.value
        state.pool.add(outcome.ended(Termination.STALLED))
        if state.value < before:
            state.budget.note_progress()
            if state.hooks.better_point and state.control.running:
                with np.errstate(**self._errors):
                    state.hooks.better_point(state.compiled.warm_start(outcome.inputs), state.value)
