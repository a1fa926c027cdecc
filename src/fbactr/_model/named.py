"""Defines a problem whose scalar symbols can be looked up by name, and whose messages name its rows."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fbactr._model.data import ModelError
from fbactr._model.expression import Expression
from fbactr._model.level import Level, pack_levels, unpack_levels
from fbactr._model.lowered import Presets, ValuesKind
from fbactr._model.operands import as_expression
from fbactr._model.problem import Problem, RowNames
from fbactr._model.symbols import Parameter, Symbol

HUGE = 1e30  # stands for infinity in a parameter that is a limit


def unbounded(number: float) -> float:
    """Turn a parameter's value of ±HUGE back into the infinity that it stands for."""
    return math.copysign(math.inf, number) if abs(number) == HUGE else number


class NamedProblem(Problem):
    """A problem with named symbols and rows. `read` returns one, and a problem from Pyomo is copied as one.

    ``presets`` are a start and values of parameters, or else the error that a solve must raise.
    """

    __slots__ = ("_presets", "_row_names", "_spare")

    def __init__(
        self,
        levels: Sequence[Level],
        row_names: RowNames,
        presets: Presets | ModelError,
        spare: Sequence[Parameter] = (),
    ) -> None:
        super().__init__(levels[0], levels[1:])
        self._row_names, self._presets, self._spare = row_names, presets, spare

    def __reduce__(self) -> tuple[Any, ...]:
        return packed(self, self._presets)

    def _adapter(self) -> _NameAdapter:
        return _NameAdapter(_symbols(self), self._presets)


def _symbols(problem: Problem) -> list[Symbol]:
    return [*problem._variables, *problem._parameters, *problem._spare]


def packed(problem: Problem, presets: Presets | ModelError) -> tuple[Any, ...]:
    """The ``__reduce__`` value by which a problem is unpickled as a `NamedProblem`."""
    names = [problem._row_names.get(each) for level in problem._levels for each in level._numbers]
    numbers = presets if isinstance(presets, ModelError) else list(map(presets.get, _symbols(problem)))
    return _unpack, (names, numbers, problem._spare, *pack_levels(problem._levels))


def _unpack(names: list[Any], numbers: Any, spare: Sequence[Parameter], *parts: Any) -> NamedProblem:
    levels = unpack_levels(*parts)
    rows = zip((each for level in levels for each in level._numbers), names, strict=True)
    problem = NamedProblem(levels, {each: own for each, own in rows if own is not None}, numbers, spare)
    if isinstance(numbers, list):
        pairs = zip(_symbols(problem), numbers, strict=True)
        problem._presets = {symbol: number for symbol, number in pairs if number is not None}
    return problem


class _NameAdapter:
    """The ``Adapter`` that lets names stand for symbols."""

    def __init__(self, symbols: list[Symbol], presets: Presets | ModelError) -> None:
        self._symbols, self._presets = {symbol.name: symbol for symbol in symbols}, presets

    def presets(self) -> Presets:
        if isinstance(self._presets, ModelError):
            raise self._presets
        return self._presets

    def assignment(self, values: Mapping[Any, Any], kind: ValuesKind) -> dict[Any, Any]:
        return {self.expression(key) if isinstance(key, str) else key: value for key, value in values.items()}

    def expression(self, foreign: Any) -> Expression:
        if not isinstance(foreign, str):
            return as_expression(foreign, "the expression")
        if foreign not in self._symbols:
            raise ModelError(f"the problem has no variable named {reprlib.repr(foreign)}")
        return self._symbols[foreign]

    def value(self, foreign: Any, evaluate: Callable[[Expression], Any]) -> Any:
        expression = self.expression(foreign)
        return unbounded(evaluate(expression)) if type(expression) is Parameter else evaluate(expression)
