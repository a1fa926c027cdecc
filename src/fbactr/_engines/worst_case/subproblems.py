"""Solves a subproblem of a game by the plan of its own class, and reads its points as plays."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fbactr._compiled import CompiledModel
from fbactr._core.base import Control
from fbactr._core.multistart import Outcome
from fbactr._core.nlp import Termination
from fbactr._engines.dual_bound import DualBound
from fbactr._engines.state import Options, Rigour, State
from fbactr._model import ModelError
from fbactr._model.data import Floats
from fbactr._reformulation.worst_case.builder import Subproblem

_FAR = 1e4  # times the certificate's tolerances


class SubproblemResult(NamedTuple):
    """What a subproblem has found. Its ``value`` is infinite unless the first play is certified."""

    plays: list[Floats]
    """The best or least bad one, and then any other local optima. There is none if it is infeasible."""
    value: float
    bound: DualBound
    is_solved: bool
    is_unbounded: bool
    is_far: bool = False
    """Its least bad play is nowhere near feasible."""


class CompiledSubproblem:
    """A subproblem that can be solved again with more rigour. Raises ``Halted`` if the ``control`` is."""

    def __init__(self, subproblem: Subproblem, state: State, control: Control) -> None:
        self._start, self._indices, self._control = subproblem.start, subproblem.indices, control
        fixed, per_node = state.plan.settings.plan.subproblem_work
        state.budget.work += fixed + per_node * subproblem.model.graph.size
        self._compiled = CompiledModel.from_lowered(subproblem.model, control)

    @property
    def is_linear(self) -> bool:
        """Whether it is linear-quadratic."""
        return not self._compiled.for_solve(self._start).structure.nonlinearity

    def solve(
        self, state: State, rigour: Rigour, play: Floats, options: Options | None = None
    ) -> SubproblemResult:
        """The answer's plays are copies of this one, with the values that the subproblem has found."""
        options = replace(options or plain_options(state), time_limit=math.inf)
        try:
            solved = state.solve_subproblem(self._compiled, self._start, options, self._control, rigour)
        except ModelError:
            if rigour is not Rigour.BOUND:
                raise
            return self.solve(state, Rigour.SEARCH, play, options)  # since no proof was asked for
        best, bound = solved.pool.best, (solved.bound or DualBound()).beside(solved.value < math.inf)
        if best is None or bound.bound == math.inf:
            return SubproblemResult([], math.inf, bound, False, False)
        if solved.value < math.inf:
            self._start = self._compiled.warm_start(best.inputs)
        plays = [self._play_of(each, play) for each in (best, *solved.pool.alternatives())]
        is_unbounded = solved.value < math.inf and best.termination == Termination.DIVERGED
        return SubproblemResult(
            plays, solved.value, bound, best.solved, is_unbounded, best.verdict["excess"] > _FAR
        )

    def _play_of(self, outcome: Outcome, play: Floats) -> Floats:
        point, is_played = self._compiled.postsolve(outcome.inputs), self._indices < len(play)
        play = play.copy()
        play[self._indices[is_played]] = np.nan_to_num(point[: len(is_played)][is_played])
        return play


def plain_options(state: State, gap: float | None = None) -> Options:
    """The options of a subproblem that serves a certificate, which the user's limits must not weaken."""
    return replace(state.options, starts=0, max_iterations=0, gap=gap)
