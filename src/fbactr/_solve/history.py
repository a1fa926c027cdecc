"""The record of an iteration, for ``Result.history``, callbacks and the log."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fbactr._compiled import CompiledModel
from fbactr._core import CorePoint
from fbactr._model import Expression
from fbactr._model.data import Floats
from fbactr._model.lowered import LoweredModel, Point

_HEADER = (
    f"{'nit':>5} {'objective':>16} {'infeasibility':>14} {'stationarity':>13} {'radius':>9} {'smoothing':>10}"
)


@dataclass(frozen=True)
class Iteration:
    """One accepted step. In a callback, ``iteration[expression]`` is the expression's current value.

    A callback also gets each better point of branch and cut. Those are numbered on their own, have no
    infeasibility, and have NaN for the last four attributes.

    Attributes
    ----------
    nit : int
        The step's number within its start, from 1.
    fun : float
        The leader's objective.
    infeasibility, stationarity : float
        The two errors that the solver drives to zero, in its scaled units.
    radius, smoothing, penalty : float
        The paper's δ, ε and r. Under the barrier, the first two are the step's length and twice the
        limit on each pair's product.

    Examples
    --------
    >>> import fbactr as fb
    >>> example = fb.problems.paper("TP1")
    >>> fb.solve(example.problem, callback=lambda iteration: iteration.nit == 2).status
    <Status.STOPPED: 'stopped'>
    """

    nit: int
    fun: float
    infeasibility: float
    stationarity: float
    radius: float
    smoothing: float
    penalty: float
    _point: tuple[LoweredModel, Floats] | None = field(default=None, repr=False, compare=False)

    __iter__ = None  # or Python would index it by 0, 1, 2 and on for ever

    def __getitem__(self, expression: Expression) -> Any:
        if self._point is None:
            raise LookupError("the history keeps no points; read them in a callback")
        model, inputs = self._point
        return model.value(expression, inputs)


def iteration_of(
    nit: int, record: Sequence[float], sign: float, point: tuple[LoweredModel, Floats] | None = None
) -> Iteration:
    objective, infeasibility, stationarity, radius, smoothing, penalty = record
    return Iteration(nit, sign * objective, infeasibility, stationarity, radius, smoothing, penalty, point)


class Observer:
    """What the core calls at each iteration: it prints while ``logging``, and runs the callback."""

    def __init__(
        self, compiled: CompiledModel, callback: Callable[[Iteration], Any] | None, logging: bool
    ) -> None:
        self.compiled, self.callback, self.logging, self.count = compiled, callback, logging, 0
        self.points = 0

    def __call__(self, record: Floats, inputs: CorePoint) -> bool:
        self.count += 1
        model = self.compiled.model
        step = iteration_of(
            self.count, record.tolist(), model.leader.sign, (model, self.compiled.warm_start(inputs))
        )
        if self.logging and self.count == 1:
            print(_HEADER)
        if self.logging:
            print(
                f"{step.nit:5d} {step.fun:16.9g} {step.infeasibility:14.2e} {step.stationarity:13.2e} "
                f"{step.radius:9.2e} {step.smoothing:10.0e}"
            )
        return self._stops_at(step)

    def better_point(self, point: Point, objective: float) -> bool:
        """Run the callback on a point of branch and cut, which meets the constraints and has no step."""
        self.points += 1
        model, record = self.compiled.model, (objective, 0.0, *[math.nan] * 4)
        return self._stops_at(iteration_of(self.points, record, model.leader.sign, (model, point)))

    def _stops_at(self, step: Iteration) -> bool:
        try:
            answer = self.callback(step) if self.callback else False
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)
