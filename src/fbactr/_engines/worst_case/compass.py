"""A compass search on the leader's decision, for ties that no master problem breaks, such as among duals."""

from collections.abc import Iterator

import numpy as np

from fbactr._engines.state import Rigour, State
from fbactr._engines.worst_case.decisions import Decisions
from fbactr._engines.worst_case.subproblems import CompiledSubproblem
from fbactr._model.data import Floats
from fbactr._reformulation.worst_case.game import Game
from fbactr._reformulation.worst_case.worst_cases import nearest_decision


class CompassSearch:
    """Moves the continuous links of the pool's best decision, all together and then one by one."""

    def __init__(self, game: Game, decisions: Decisions) -> None:
        self._game, self._decisions = game, decisions
        self._moved = game.links[~game.is_integer[game.links]]

    def sweep(self, state: State, step: float) -> bool:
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

    def _try(self, state: State, play: Floats | None) -> None:
        assert play is not None
        if subproblem := nearest_decision(self._game, play, state.options.tol):
            projection = CompiledSubproblem(subproblem, state, state.budget.control.extended(0))
            play = projection.solve(state, Rigour.SEARCH, play).play
        if play is not None:
            self._decisions.search(state, play)
            self._decisions.confirm_pending(state)
