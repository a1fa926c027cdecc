"""A problem's compiled form, made on first use."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbactr._model import Problem
from fbactr._model.lowering import lower
from fbactr._reformulation import Reformulation, kinks_of
from fbactr._solve.workers import Workers

Vector = NDArray[np.float64]


class Compiled:
    """Safe to share among threads."""

    def __init__(self, problem: Problem) -> None:
        self.model = lower(problem)
        self._kinks = kinks = kinks_of(self.model)
        self.workers = Workers(self.model, Reformulation(self.model, kinks.lifted(True) if kinks else None))
        self._unsigned: Workers | None = None
        self._lock = threading.Lock()

    def workers_for(self, inputs: Vector) -> Workers:
        """For the parameters that end ``inputs``. One that turns a kink over needs another reformulation."""
        if self._kinks is None or self._kinks.keeps_signs(inputs):
            return self.workers
        with self._lock:
            if self._unsigned is None:
                self._unsigned = Workers(self.model, Reformulation(self.model, self._kinks.lifted(False)))
            return self._unsigned

    def extend(self, inputs: Vector) -> Vector:
        """The core's input vector, from one for the model as it was written."""
        if self._kinks is None:
            return inputs
        return self.workers_for(inputs[: len(self.model.defaults)]).reformulation.extend(inputs)

    def unlift(self, inputs: Vector) -> Vector:
        """The way back. What the core has besides goes to the end, and serves only as a start."""
        return inputs if self._kinks is None else self.workers_for(inputs).reformulation.unlift(inputs)

    def inputs(self, parameters: Mapping[Any, Any] | None) -> Vector:
        """A new input vector with these parameters, and NaN for all else."""
        inputs = self.model.defaults.copy()
        if parameters is not None:
            self.model.assign(inputs, parameters, "parameters")
        return inputs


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
