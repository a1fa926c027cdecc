"""The engine that solves a model's independent parts one by one, each by the plan of its own class.

A start is best in all of n parts only with the n-th power of its chance in one.
"""

import contextlib
from dataclasses import replace

import numpy as np

from fbactr._compiled import CompiledModel
from fbactr._engines.state import Engine, State, is_solved
from fbactr._model.halting import Halted
from fbactr._model.lowered import Point

_PART_WORK, _NODE_WORK = 2000, 0.005  # to compile a part, and to pass over each node of the whole for that


class Decomposition(Engine):
    """Starts each part from the best point so far, and offers the point that their results make together."""

    name = "each independent part by the plan of its own class"

    def run(self, state: State) -> None:
        model, parts, best = state.compiled.model, state.variant.structure.parts, state.pool.best
        assert parts is not None
        known = state.compiled.postsolve(best.inputs) if best else state.start
        point, options = Point(known[: len(model.defaults)].copy()), replace(state.options, starts=0)
        control = state.unobserved()
        with contextlib.suppress(Halted):
            for number in range(parts.count):
                if state.budget.is_over():
                    break
                lowered, indices = parts.take(number)
                part = CompiledModel.from_lowered(lowered, control)
                solved = state.solve_subproblem(part, Point(point[indices]), options, control)
                point[indices] = part.postsolve(solved.pool.best.inputs)[: len(indices)]
                state.budget.work += _PART_WORK + _NODE_WORK * model.graph.size
        integers = slice(model.integers.start, model.integers.stop)
        point[integers], state.starts = np.nan_to_num(point[integers]), max(state.starts, 1)
        if np.isnan(point[: model.variable_count]).any() or not is_solved(state.offer(point, descend=False)):
            state.offer(point, descend=True)
