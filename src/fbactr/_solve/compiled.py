"""A problem's compiled form, made on first use."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbactr._model import Problem
from fbactr._model.lowering import lower
from fbactr._reformulation import Reformulation
from fbactr._solve.workers import Workers

Vector = NDArray[np.float64]


class Compiled:
    """Safe to share among threads."""

    def __init__(self, problem: Problem) -> None:
        self.model = lower(problem)
        self.reformulation = Reformulation(self.model)
        self.workers = Workers(self.model, self.reformulation.formulation)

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
