"""A problem that stays linked to its Pyomo model."""

from collections.abc import Mapping
from typing import Any

from fbactr._model import Level, ModelError, Problem, Variable
from fbactr._pyomo.symbols import Symbols
from fbactr._solve import Result
from fbactr._solve.compiled import Compiled
from fbactr._solve.form import Vector


class PyomoProblem(Problem):
    """What `from_pyomo` returns. It pickles as a plain `Problem`, so workers need no Pyomo."""

    __slots__ = ("_symbols",)

    def __init__(self, leader: Level, followers: list[Level], symbols: Symbols) -> None:
        super().__init__(leader, followers)
        self._symbols = symbols
        self._cache["compiled"] = _Linked(self, symbols)

    def _adapter(self) -> Symbols:
        return self._symbols

    def load(self, result: Result) -> None:
        """Write a result's variables into the Pyomo model, whatever its status."""
        if not isinstance(result, Result):
            raise TypeError(f"expected a fbactr.Result, not {type(result).__name__}")
        if result.error is not None:
            raise ModelError(f"the result has no point to load: its case raised {result.error!r}")
        for data, symbol in self._symbols.natives.items():
            if isinstance(symbol, Variable):
                # A solution may pass a bound by the tolerance, which Pyomo would warn of.
                data.set_value(result[symbol], skip_validation=True)


class _Linked(Compiled):
    """Takes its defaults from the Pyomo model at each solve."""

    def __init__(self, problem: Problem, symbols: Symbols) -> None:
        super().__init__(problem)
        self._symbols = symbols

    def inputs(self, parameters: Mapping[Any, Any] | None) -> Vector:
        inputs = super().inputs(None)
        start, defaults = self._symbols.current()
        self.model.assign(inputs, start, "start")
        self.model.assign(inputs, defaults, "parameters")
        if parameters is not None:
            self.model.assign(inputs, parameters, "parameters")
        return inputs
