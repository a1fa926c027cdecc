"""A problem's compiled form, made on first use."""

import threading
from collections.abc import Mapping
from typing import Any

from fbactr._model import Problem
from fbactr._model.data import Floats
from fbactr._model.lowering import lower
from fbactr._solve.form import Form
from fbactr._solve.relaxed import Relaxed


class Compiled(Form):
    """With any integers as parameters. ``relaxed`` then has the forms in which they vary."""

    def __init__(self, problem: Problem) -> None:
        model = lower(problem)
        model.adapter = problem._adapter()
        self.relaxed = Relaxed(lower(problem, relaxed=True), model.integers) if model.integers else None
        super().__init__(model)

    def inputs(self, parameters: Mapping[Any, Any] | None) -> Floats:
        """A new input vector with these parameters, any start of the problem's own, and else NaN."""
        inputs = self.model.defaults.copy()
        if self.model.adapter is not None:
            for symbol, number in self.model.adapter.presets().items():
                inputs[self.model.slices[symbol].first] = number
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
