"""Which of our symbols stands for each Pyomo variable and parameter."""

import math
import reprlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import NumericValue, is_constant, value
from pyomo.environ import Param, Var

from fbactr._model import Expression, ModelError, Parameter, Variable
from fbactr._model.lowered import Kind
from fbactr._pyomo.expressions import translate


class Symbols:
    """A free variable is a scalar `Variable`; a fixed one, or a mutable parameter, is a `Parameter`."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.natives = ComponentMap()

    def declare(self, data: Any) -> Any:
        """The symbol for a Pyomo variable or parameter, made when it is first met."""
        if data not in self.natives:
            if data.is_variable_type() and not data.fixed:
                self.natives[data] = _variable(data)
            elif math.isinf(number := _number(data)):
                return number
            else:
                self.natives[data] = Parameter(number, name=data.name)
        return self.natives[data]

    def current(self) -> tuple[dict[Variable, float], dict[Parameter, float]]:
        """The start and the parameters that the Pyomo model holds now."""
        start, parameters = {}, {}
        for data, symbol in self.natives.items():
            varies = isinstance(symbol, Variable)
            if data.is_variable_type() and data.fixed == varies:
                change = "fixed" if varies else "freed"
                raise ModelError(f"{data.name} was {change} after from_pyomo read the model; call it again")
            if not varies:
                parameters[symbol] = _number(data)
            elif data.value is not None and math.isfinite(data.value):
                start[symbol] = data.value
        return start, parameters

    def assignment(self, values: Mapping[Any, Any], kind: Kind) -> dict[Any, Any]:
        natives = {}
        for key, given in values.items():
            if isinstance(key, Expression):
                natives[key] = given
                continue
            for data, number in _entries(self._component(key), given, kind):
                if data in self.natives:
                    natives[self.natives[data]] = number
                else:
                    self._require_own(data)
        return natives

    def value(self, foreign: Any, evaluate: Callable[[Expression], Any]) -> Any:
        component = self._component(foreign)
        if component.is_indexed():
            return {index: self._scalar(data, evaluate) for index, data in component.items()}
        return self._scalar(component, evaluate)

    def _scalar(self, foreign: Any, evaluate: Callable[[Expression], Any]) -> float:
        def leaf(data: Any) -> Any:
            if data in self.natives:
                return evaluate(self.natives[data])
            self._require_own(data)
            number = value(data, exception=False)
            return math.nan if number is None else number

        if not isinstance(foreign, NumericValue | float | int):
            raise TypeError(f"{foreign} is not a variable or an expression, so it has no value")
        with np.errstate(all="ignore"):
            return float(translate(foreign, leaf, {}))

    def _component(self, key: Any) -> Any:
        component = self.model.find_component(key) if isinstance(key, str) else key
        if not hasattr(component, "is_indexed"):
            raise ModelError(f"{reprlib.repr(key)} is not a component of the Pyomo model, or the name of one")
        return component

    def _require_own(self, data: Any) -> None:
        if data.model() is not self.model.model():
            raise ModelError(f"{data.name} belongs to another Pyomo model")


def limits(data: Any) -> Iterator[tuple[Any, bool]]:
    """A variable's bounds and those of its domain, each with whether it is a lower one."""
    for bound, lower, tightest in ((data.lower, True, MaxExpression), (data.upper, False, MinExpression)):
        for limit in bound.args if isinstance(bound, tightest) else (bound,):
            if limit is not None:
                yield limit, lower


def _variable(data: Any) -> Variable:
    if data.ctype is not Var:
        raise ModelError(f"{data.name} is a {data.ctype.__name__}; discretise the model first")
    if not (data.is_continuous() or data.is_integer()):
        raise ModelError(
            f"{data.name} is in {data.domain}, which is neither an interval nor a range of integers; "
            "state it through binary variables"
        )
    constants = [(value(limit), lower) for limit, lower in limits(data) if is_constant(limit)]
    low = max((limit for limit, lower in constants if lower), default=None)
    high = min((limit for limit, lower in constants if not lower), default=None)
    return Variable(name=data.name, bounds=(low, high), integer=data.is_integer())


def _number(data: Any) -> float:
    number = value(data, exception=False)
    if number is None:
        raise ModelError(f"{data.name} is {'fixed' if data.is_variable_type() else 'used'} but has no value")
    return float(number)


def _entries(component: Any, given: Any, kind: Kind) -> list[tuple[Any, Any]]:
    """Each scalar part of a component with its value: from one number, a dict by index, or a sequence."""
    ctype = getattr(component, "ctype", None)
    if ctype not in (Var, Param):
        raise ModelError(f"the keys of {kind} must be variables or parameters, not {component}")
    if ctype is Param and not component.parent_component().mutable:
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
