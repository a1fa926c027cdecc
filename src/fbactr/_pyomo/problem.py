"""Defines a problem that stays linked to its Pyomo model, whose components serve as keys."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.numvalue import NumericValue
from pyomo.environ import Constraint, Param, Reference, Var

from fbactr._model import Expression, Level, ModelError, Problem, Variable
from fbactr._model.lowered import Presets, ValuesKind
from fbactr._model.named import packed
from fbactr._model.operands import as_expression
from fbactr._pyomo.expressions import translate
from fbactr._pyomo.symbols import PyomoSymbols
from fbactr._solve.result import Result, require_loadable


class PyomoProblem(Problem):
    """The problem of `from_pyomo`. A copy has the model's present values and no model, so needs no Pyomo."""

    __slots__ = ("_rows", "_spare", "_symbols")

    def __init__(self, levels: Sequence[Level], symbols: PyomoSymbols, rows: ComponentMap) -> None:
        """Link the levels to the model. ``rows`` maps each of Pyomo's constraints to ours."""
        super().__init__(levels[0], levels[1:])
        self._symbols, self._rows, self._spare = symbols, rows, symbols.spare(self._parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return packed(self, self._symbols.presets())
        except ModelError as error:  # an earlier result must still be able to travel
            return packed(self, error)

    def _adapter(self) -> PyomoAdapter:
        return PyomoAdapter(self._symbols)

    def dual(self, constraint: Any) -> Any:
        """The dual of a Pyomo constraint, as an expression for ``result[...]``; a dict for an indexed one.

        It exists for a constraint of either level, and has the sign of `Constraint.dual`. A range has
        the dual of whichever side is active.
        """
        component = self._adapter().component(constraint)
        if getattr(component, "ctype", None) is not Constraint:
            raise TypeError(f"{component} is not a Pyomo Constraint, so it has no dual")
        if component.is_indexed():
            return {index: self.dual(data) for index, data in component.items() if data in self._rows}
        if component not in self._rows:
            raise ModelError(f"{component.name} was not an active constraint when from_pyomo read the model")
        return as_expression(sum(row.dual for row in self._rows[component] if hasattr(row, "dual")))

    def load(self, result: Result) -> None:
        """Write a result's variables into the Pyomo model, whatever its status."""
        require_loadable(result)
        for data, symbol in self._symbols.natives.items():
            if isinstance(symbol, Variable):
                # A solution may pass a bound by the tolerance, which Pyomo would warn of.
                data.set_value(result[symbol], skip_validation=True)


class PyomoAdapter:
    """The ``Adapter`` that lets Pyomo's components and their names key starts, parameters and results."""

    def __init__(self, symbols: PyomoSymbols) -> None:
        self._symbols = symbols

    def presets(self) -> Presets:
        return self._symbols.presets()

    def assignment(self, values: Mapping[Any, Any], kind: ValuesKind) -> dict[Any, Any]:
        symbols, natives = self._symbols, dict[Any, Any]()
        for key, given in values.items():
            if isinstance(key, Expression):
                natives[key] = given
                continue
            component = self.component(key)
            for data, number in _entries(component, given, kind):
                symbols.require_own(data)
                fixed = data.is_variable_type() and data.fixed
                if kind == "parameters" and (fixed or data.is_parameter_type()):
                    natives |= symbols.override(data, number)
                elif data in symbols.natives and not (fixed and component.is_indexed()):
                    natives[symbols.natives[data]] = number
        return natives

    def expression(self, foreign: Any) -> Any:
        return self._each(foreign, self._symbols.stand_in, as_expression)

    def value(self, foreign: Any, evaluate: Callable[[Expression], Any]) -> Any:
        with np.errstate(all="ignore"):
            return self._each(foreign, lambda data: self._symbols.value(data, evaluate), float)

    def _each(self, foreign: Any, leaf: Callable[[Any], Any], convert: Callable[[Any], Any]) -> Any:
        """Translate a component, or an indexed one into a dict."""

        def translated(scalar: Any) -> Any:
            if not isinstance(scalar, NumericValue | float | int):
                raise TypeError(f"{scalar} is not a variable or an expression, so it has no value")
            return convert(translate(scalar, leaf, {}))

        component = self.component(foreign)
        if component.is_indexed():
            return {index: translated(data) for index, data in component.items()}
        return translated(component)

    def component(self, key: Any) -> Any:
        component = self._symbols.model.find_component(key) if isinstance(key, str) else key
        if isinstance(component, IndexedComponent_slice):
            return Reference(component)
        if not hasattr(component, "is_indexed"):
            raise ModelError(f"{reprlib.repr(key)} is not a component of the Pyomo model, or the name of one")
        return component


def _entries(component: Any, given: Any, kind: ValuesKind) -> list[tuple[Any, Any]]:
    """Pair each scalar of a component with its value, from one number, a dict by index, or a sequence."""
    ctype = getattr(component, "ctype", None)
    if ctype not in (Var, Param):
        raise ModelError(f"the keys of {kind} must be variables or parameters, not {component}")
    if ctype is Param and not (component.is_reference() or component.parent_component().mutable):
        raise ModelError(f"{component.name} cannot change; declare it with mutable=True")
    if not component.is_indexed():
        return [(component, given)]
    if hasattr(given, "items"):
        for index in dict(given):
            if index not in component.index_set():
                raise ModelError(f"{component.name} has no index {index!r}")
        return [(component[index], number) for index, number in given.items()]
    numbers = np.ravel(given) if np.ndim(given) else [given] * len(component)
    if len(numbers) != len(component):
        raise ModelError(f"{component.name} has {len(component)} entries, but {kind} gives {len(numbers)}")
    return list(zip(component.values(), numbers, strict=True))
