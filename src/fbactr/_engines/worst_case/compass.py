"""A compass search on the leader's decision, for ties that no master problem breaks, such as among duals."""

from collections.abc import Iterator

import numpy as np

from fbactr._engines.state import Rigour, State
from fbactr._engines.worst_case.decisions import Decisions
from fbactr._engines.worst_case.generation import is_done
from fbactr._engines.worst_case.subproblems import CompiledSubproblem
from fbactr._model.data import Floats
from fbactr._reformulation.worst_case.game import Game
from fbactr._reformulation.worst_case.worst_cases import nearest_decision


class CompassSearch:
    """Moves the continuous links of the pool's best decision, all together and then one by one."""

    def __init__(self, game: Game, decisions: Decisions) -> None:
        self._game, self._decisions = game, decisions
        self._moved = game.links[~game.is_integer[game.links]]

    def run(self, state: State) -> bool:
        """Step off the tie that an optimistic solution lies on. Unless that nears the bound, search on.

        True if the best decision is just short of a jump.
        """
        limits = state.plan.settings.plan
        has_moved = self._sweep(state, limits.compass_steps[-1])
        if has_moved and state.bound and state.bound.gap(state.value) <= limits.jump_gap:
            return True
        for step in limits.compass_steps:
            while not is_done(state) and self._sweep(state, step):
                pass
        return False

    def _sweep(self, state: State, step: float) -> bool:
        """Try each direction once, with a step in the variables' ranges. True if the best decision moved."""
        first, play = state.pool.best, self._decisions.best_play(state)
        (low, high), moved = self._game.box[:, self._moved], self._moved
        scales = np.where(np.isfinite(high - low), high - low, np.maximum(abs(play[moved]), 1))
        for direction in self._directions():
            if state.budget.is_over():
                break
            trial = self._decisions.best_play(state)
            values = (trial[moved] + step * scales * direction).clip(low, high)
            if (values != trial[moved]).any():
                trial[moved] = values
                self._try(state, trial)
        return state.pool.best is not first

    def _directions(self) -> Iterator[Floats]:
        count = len(self._moved)
        for entry in range(-(count > 1), count):
            direction = np.ones(count) if entry < 0 else np.eye(1, count, entry)[0]
            yield from (-direction, direction)

    def _try(self, state: State, play: Floats) -> None:
        plays = [play]
        if subproblem := nearest_decision(self._game, play, state.options.tol):
            plays = (
                CompiledSubproblem(subproblem, state, state.unobserved())
                .solve(state, Rigour.SEARCH, play)
                .plays
            )
        if plays:
            self._decisions.search(state, plays[0])
            self._decisions.confirm_pending(state)
