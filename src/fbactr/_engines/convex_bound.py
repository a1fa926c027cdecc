"""The engine that bounds a convex program by Lagrangian duality, as the certificate does a follower."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from fbactr._certify.oracles import certify
from fbactr._compiled import CompiledModel
from fbactr._core.base import joined
from fbactr._core.convexity import Convexity
from fbactr._core.graph import compacted
from fbactr._engines.dual_bound import DEFAULT_GAP, DualBound
from fbactr._engines.state import Engine, State
from fbactr._model.halting import Halted
from fbactr._model.lowered import LoweredModel, Point
from fbactr._reformulation.structure import Structure

_TIGHTER = 100  # times, for a second try, since a follower is allowed a gap of so many tolerances
_NEGLIGIBLE = 0.25  # of the tolerance, a gap that needs none


class ConvexBound(Engine):
    """States the model as a follower with no leader, whose oracle then bounds its value."""

    name = "Lagrangian duality"

    @staticmethod
    def refusal(structure: Structure) -> str | None:
        return None if structure.is_nlp else "it has followers, integers or complementarity constraints"

    def run(self, state: State) -> None:
        model, ranges, options = state.compiled.model, state.variant.reformulation.ranges, state.options
        level, count = model.leader, model.variable_count
        box = ranges.lower[:count], ranges.upper[:count]
        functions = level.objective, level.rows, level.equalities
        if state.value == math.inf or not Convexity(model.graph, *functions, 0, count, *box).always:
            return
        assert state.worker is not None
        tolerance = options.tol * min(1.0, state.worker.objective_scale)
        max_gap = DEFAULT_GAP if options.gap is None else options.gap
        point = state.compiled.warm_start(state.pool.best.inputs)
        given = Point(np.append(point[:count], np.full(len(level.rows), np.nan)))
        with contextlib.suppress(Halted):
            follower = CompiledModel.from_lowered(_as_follower(model), state.control)
            for tol in (options.tol, options.tol / _TIGHTER):
                outcome = certify(follower, given, tol, state.control)
                state.budget.work, gap = state.budget.work + outcome.work, outcome.verdict["bound_gap"]
                state.raise_bound(DualBound(state.value - gap, tolerance, max_gap, engine=self.name))
                if not _NEGLIGIBLE * tolerance < gap < math.inf:
                    return


def _as_follower(model: LoweredModel) -> LoweredModel:
    """A model with no parameters, whose leader has become a follower."""
    level, count = model.leader, model.variable_count
    graph, nodes = compacted(model.graph, joined((level.objective, level.rows)), list(range(count)))
    inputs = np.append(np.arange(count), graph.inputs(len(level.rows)))
    graph, nodes = compacted(graph, nodes, inputs.tolist())
    none = np.zeros(0, bool)
    leader = replace(
        level, objective=graph.constant(0), last=0, rows=nodes[:0], equalities=none, dual_used=none
    )
    integers = range(len(inputs), len(inputs))
    return replace(
        model,
        graph=graph,
        multiplier_count=len(level.rows),
        first_parameter=len(inputs),
        leader=replace(leader, integers=integers),
        followers=(replace(level, objective=int(nodes[0]), rows=nodes[1:], integers=integers),),
        defaults=Point(np.full(len(inputs), np.nan)),
        integers=integers,
    )
