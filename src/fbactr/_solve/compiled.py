"""A problem's compiled form, made on first use, and its idle workers."""

import os
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbactr._core.control import Control
from fbactr._core.worker import Worker
from fbactr._core.workspace import Workspace
from fbactr._model import Problem
from fbactr._model.lowering import lower
from fbactr._reformulation import Reformulation
from fbactr._solve.options import Options

Vector = NDArray[np.float64]

_MOST_IDLE = os.cpu_count() or 1


class Compiled:
    """Safe to share: a worker belongs to one thread from ``acquire`` until ``release``."""

    def __init__(self, problem: Problem) -> None:
        self.model = lower(problem)
        self.reformulation = Reformulation(self.model)
        self.first_parameter = self.model.variable_count + self.model.multiplier_count
        # By whether the method is the published one, each with the parameters that it is scaled for.
        self._idle: dict[bool, list[tuple[bytes | None, Worker]]] = {False: [], True: []}

    def inputs(self, parameters: Mapping[Any, Any] | None) -> Vector:
        """A new input vector with these parameters, and NaN for all else."""
        inputs = self.model.defaults.copy()
        if parameters is not None:
            self.model.assign(inputs, parameters, "parameters")
        return inputs

    def acquire(self, inputs: Vector, options: Options, control: Control) -> Worker:
        """A worker that is ready for the parameters in ``inputs``."""
        try:
            parameters, worker = self._idle[options.published].pop()
        except IndexError:
            parameters, worker = None, Worker(Workspace(self.reformulation, options.published))
        if self.model.graph.externals:  # opaque code may have changed its answers since the last solve
            self.model.forget_external_values()
            parameters = None
        if parameters != inputs[self.first_parameter :].tobytes():
            blank = inputs.copy()
            blank[: self.first_parameter] = np.nan
            self.reformulation.rescale(worker.workspace, blank)
        worker.workspace.configure(control, options.tol, options.max_iterations)
        return worker

    def release(self, worker: Worker, inputs: Vector) -> None:
        idle = self._idle[worker.workspace.published]
        if len(idle) < _MOST_IDLE:
            idle.append((inputs[self.first_parameter :].tobytes(), worker))


def compiled(problem: Problem) -> Compiled:
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a fbactr.Problem, not {type(problem).__name__}")
    cache = problem._cache
    if "compiled" not in cache:
        with cache.setdefault("lock", threading.Lock()):
            if "compiled" not in cache:
                cache["compiled"] = Compiled(problem)
    found: Compiled = cache["compiled"]
    return found
