"""The further solves and certificates that a sensitivity analysis asks for."""

import math
from dataclasses import replace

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

_GAP = 1e-9  # well below what a probe changes in the objective


class Probes:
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
        if (found := self._best(variant, variant.point(fixed.parameters(model, point)))) is None:
            return None
        return with_reply(model, point, variant.model, found[0])

    def solve(self, start: Point, tilt: Floats | None = None) -> tuple[Point, float] | None:
        if tilt is None:
            return self._best(self._own, start)
        model, start = self._own.model, Point(start[: len(tilt)])
        found = self._best(CompiledModel.from_lowered(_tilted(model, tilt, start), Control()), start)
        return found and (found[0], found[1] - float(tilt @ np.nan_to_num(found[0][: len(tilt)] - start)))

    def _best(self, own: CompiledModel, start: Point) -> tuple[Point, float] | None:
        best = planned(own, start, self._options, Control()).run().pool.best
        if not best.verdict["holds"] or best.termination == Termination.DIVERGED:
            return None
        return own.postsolve(best.inputs), best.verdict["objective"]


def _tilted(model: LoweredModel, tilt: Floats, centre: Point) -> LoweredModel:
    """The model in a graph of its own, with ``tilt @ (point - centre)`` added to the leader's objective."""
    levels, (used,) = (model.leader, *model.followers), tilt.nonzero()
    functions = [joined((level.objective, level.rows)) for level in levels]
    graph, nodes = compacted(model.graph, joined([*functions, model.pairs]), np.arange(len(tilt)))
    *functions, pairs = np.split(nodes, np.cumsum(list(map(len, functions))))
    terms = joined((functions[0][:1], graph.constant(1), used))
    functions[0][:1] = graph.sums([0, len(terms)], terms, [1, -tilt[used] @ centre[used], *tilt[used]])
    leader, *followers = (
        replace(level, objective=int(own[0]), rows=own[1:])
        for level, own in zip(levels, functions, strict=True)
    )
    for level in followers:
        level.dual_used = level.dual_used | (tilt[level.first_multiplier :][: len(level.rows)] != 0)
    return replace(model, graph=graph, leader=leader, followers=tuple(followers), pairs=pairs.reshape(-1, 2))
