"""The further solves and certificates that a sensitivity analysis asks for."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fbactr._certify.oracles import certify
from fbactr._compiled import CompiledModel, cached, compiled
from fbactr._core.base import Control, joined
from fbactr._core.graph import compacted
from fbactr._core.nlp import Termination
from fbactr._engines.state import Options
from fbactr._model import Level, Problem
from fbactr._model.data import Floats
from fbactr._model.lowered import LoweredModel, Point
from fbactr._solve.fixed_leader import FixedLeader, with_reply
from fbactr._solve.plan import planned

if TYPE_CHECKING:
    from fbactr._sensitivity.context import Found

_GAP = 1e-9  # well below what a probe changes in the objective


class PerturbedSolves:
    """The ``Solver`` of ``_sensitivity``. It solves by the default method, whose work is limited."""

    def __init__(self, problem: Problem, own: CompiledModel, options: Options) -> None:
        self._problem, self._own = problem, own
        self._options = replace(
            options, method="auto", starts=0, max_iterations=0, time_limit=math.inf, gap=_GAP
        )

    def holds(self, point: Point) -> bool:
        return certify(self._own, point, self._options.tol, Control()).verdict["holds"]

    def reply(self, point: Point) -> Point | None:
        def make() -> tuple[FixedLeader, Problem]:
            fixed = FixedLeader(self._problem)
            return fixed, fixed.led_by(Level([], minimize=0))

        (fixed, problem), model = cached(self._problem, "any reply", make), self._own.model
        variant = compiled(problem)
        found = self._best(variant, variant.point(fixed.parameters(model, point)))
        if found is None:
            return None
        # The variant has only the followers' lifted variables and multipliers, which come last.
        lifted = found[0][len(variant.model.defaults) :]
        others = self._own.at(point).reformulation.input_count - len(point) - len(lifted)
        point = with_reply(model, point, variant.model, found[0])
        return Point(np.concatenate((point, np.full(others, np.nan), lifted))) if others >= 0 else point

    def solve(self, start: Point) -> "Found":
        return self._best(self._own, start)

    def solve_tilted(self, start: Point, tilt: Floats) -> "Found":
        model, (used,) = _copied(self._own.model), tilt.nonzero()
        graph, weights = model.graph, tilt[used]
        terms = joined((model.leader.objective, graph.constant(1), used))
        factors = np.append([1, -weights @ start[used]], weights)
        model.leader.objective = int(graph.sums([0, len(terms)], terms, factors)[0])
        for level in model.followers:
            level.dual_used = level.dual_used | (tilt[level.first_multiplier :][: len(level.rows)] != 0)
        found = self._best(CompiledModel.from_lowered(model, Control()), Point(start[: len(tilt)]))
        return found and (found[0], found[1] - float(weights @ (found[0][used] - start[used])))

    def solve_shifted(self, start: Point, row: int, limit: float) -> "Found":
        model = _copied(self._own.model)
        model.leader.rows[row] = model.graph.add(int(model.leader.rows[row]), 1, 0, 0, -limit)
        return self._best(CompiledModel.from_lowered(model, Control()), start)

    def _best(self, own: CompiledModel, start: Point) -> "Found":
        best = planned(own, start, self._options, Control()).run().pool.best
        if not best.verdict["holds"] or best.termination == Termination.DIVERGED:
            return None
        return own.postsolve(best.inputs), best.verdict["objective"]


def _copied(model: LoweredModel) -> LoweredModel:
    """The same model with a graph and levels of its own, which can be changed."""
    levels = model.leader, *model.followers
    roots = [joined((level.objective, level.rows)) for level in levels]
    graph, nodes = compacted(model.graph, joined([*roots, model.pairs]), np.arange(len(model.defaults)))
    *functions, pairs = np.split(nodes, np.cumsum(list(map(len, roots))))
    leader, *followers = (
        replace(level, objective=int(own[0]), rows=own[1:])
        for level, own in zip(levels, functions, strict=True)
    )
    return replace(model, graph=graph, leader=leader, followers=tuple(followers), pairs=pairs.reshape(-1, 2))
