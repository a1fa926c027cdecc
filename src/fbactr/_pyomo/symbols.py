"""Which of our symbols stands for each Pyomo variable and parameter."""

import math
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import NumericValue, is_constant, value
from pyomo.environ import Param, Reference, Var

from fbactr._model import Expression, ModelError, Parameter, Variable
from fbactr._model.lowered import Kind
from fbactr._model.operands import as_expression
from fbactr._pyomo.expressions import translate

_MOST_DEFAULTS = 10**5  # entries of a Param, beyond which those that it has not stored are left alone
_SLACK = 1e-6  # by which a fixed variable may pass a bound, as one that was loaded from a solution can


class Symbols:
    """A free variable is a scalar `Variable`; a fixed one, or a mutable parameter, is a `Parameter`."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.natives = ComponentMap()
        self._spare = ComponentMap()  # the same for the data that no level uses
        self._frozen = ComponentMap()  # infinite numbers that were built into an expression
        self._switches = ComponentMap()  # for an infinite limit: whether it is finite now, and its infinity
        self._lost = ComponentSet()  # given in parameters=, with no symbol to take the value

    def declare(self, data: Any) -> Any:
        """The symbol for a Pyomo variable or parameter, made when it is first met."""
        if data in self.natives and data not in self._switches:
            return self.natives[data]
        if data.is_variable_type() and not data.fixed:
            return self.natives.setdefault(data, _variable(data))
        if math.isinf(number := _number(data)):
            return self._frozen.setdefault(data, number)
        return self.natives.setdefault(data, Parameter(number, name=data.name))

    def switch(self, data: Any) -> Any:
        """For a parameter that is infinite now: 1 while it is finite, and else 0."""
        if data not in self._switches:
            self.natives[data] = Parameter(0.0, name=data.name)
            self._switches[data] = Parameter(0.0, name=f"isfinite({data.name})"), _number(data)
        return self._switches[data][0]

    def finite_part(self, data: Any) -> Any:
        return self.natives[data] if data in self._switches else self.declare(data)

    def spare(self, used: Iterable[Parameter]) -> list[Parameter]:
        """Symbols for all other data, since a report may use them. Call once the levels are read."""
        fixed = (data for data in self.model.component_data_objects(Var) if data.fixed)
        mutable = (
            data
            for component in self.model.component_objects(Param)
            if component.mutable
            for data in (component.values() if _is_small(component) else component.sparse_values())
        )
        for data in (*fixed, *mutable):
            if data not in self.natives and data not in self._frozen and data not in self._spare:
                self._spare[data] = Parameter(0.0, name=data.name)
        declared = [*self.natives.values(), *(switch for switch, _ in self._switches.values())]
        known = set(used)
        return [each for each in declared if type(each) is Parameter and each not in known] + [
            *self._spare.values()
        ]

    def presets(self) -> dict[Any, float]:
        """The start and the parameters that the Pyomo model holds now."""
        presets: dict[Any, float] = {}
        for data, symbol in self.natives.items():
            varies = isinstance(symbol, Variable)
            if data.is_variable_type() and data.fixed == varies:
                change = "fixed" if varies else "freed"
                raise ModelError(f"{data.name} was {change} after from_pyomo read the model; call it again")
            if not varies:
                presets |= self._settings(data, _number(data))
            elif data.value is not None and math.isfinite(data.value):
                presets[symbol] = data.value
        for data in self._frozen:
            self._settings(data, _number(data))
        for data, symbol in self._spare.items():
            number = value(data, exception=False)
            presets[symbol] = float(number) if isinstance(number, Real) else math.nan
        return presets

    def _settings(self, data: Any, number: Any) -> dict[Parameter, Any]:
        """The values of the symbols that stand for a parameter or a fixed variable."""
        if data in self._frozen and number != self._frozen[data]:
            raise ModelError(
                f"{data.name} was infinite when from_pyomo read the model, and is more than a limit; "
                "give it a finite value and call from_pyomo again"
            )
        if data in self._switches:
            switch, infinity = self._switches[data]
            if number == infinity:
                return {self.natives[data]: 0.0, switch: 0.0}
        if data not in self.natives:
            return {self._spare[data]: number} if data in self._spare else {}
        if isinstance(number, Real) and not math.isfinite(number):
            raise ModelError(
                f"{data.name} is {number}; a limit can be infinite only if from_pyomo found it so"
            )
        if data.is_variable_type() and isinstance(number, Real):
            _require_fit(data, float(number))
        return {self.natives[data]: number} | ({switch: 1.0} if data in self._switches else {})

    def assignment(self, values: Mapping[Any, Any], kind: Kind) -> dict[Any, Any]:
        natives: dict[Any, Any] = {}
        for key, given in values.items():
            if isinstance(key, Expression):
                natives[key] = given
                continue
            component = self.component(key)
            for data, number in _entries(component, given, kind):
                self._require_own(data)
                is_datum = data.is_parameter_type() or data.fixed
                if kind == "parameters" and is_datum:
                    natives |= self._override(data, number)
                elif data in self.natives and not (
                    data.is_variable_type() and is_datum and component.is_indexed()
                ):
                    natives[self.natives[data]] = number
        return natives

    def _override(self, data: Any, number: Any) -> dict[Parameter, Any]:
        if data.is_parameter_type() and isinstance(number, Real):
            _require_valid(data, number)
        if not any(data in known for known in (self.natives, self._spare, self._frozen)):
            self._lost.add(data)
        return self._settings(data, number)

    def expression(self, foreign: Any) -> Any:
        def leaf(data: Any) -> Any:
            return self._present(data) if (symbol := self._symbol(data)) is None else symbol

        return self._each(foreign, lambda scalar: as_expression(translate(scalar, leaf, {})))

    def value(self, foreign: Any, evaluate: Callable[[Expression], Any]) -> Any:
        def leaf(data: Any) -> Any:
            if data in self._switches and not evaluate(self._switches[data][0]):
                return self._switches[data][1]
            return self._present(data) if (symbol := self._symbol(data)) is None else evaluate(symbol)

        with np.errstate(all="ignore"):
            return self._each(foreign, lambda scalar: float(translate(scalar, leaf, {})))

    def _each(self, foreign: Any, function: Callable[[Any], Any]) -> Any:
        """Of a scalar, or as a dict of each entry of an indexed component."""

        def checked(scalar: Any) -> Any:
            if not isinstance(scalar, NumericValue | float | int):
                raise TypeError(f"{scalar} is not a variable or an expression, so it has no value")
            return function(scalar)

        component = self.component(foreign)
        if component.is_indexed():
            return {index: checked(data) for index, data in component.items()}
        return checked(component)

    def _symbol(self, data: Any) -> Any:
        return self.natives[data] if data in self.natives else self._spare.get(data)

    def _present(self, data: Any) -> float:
        """The value of what has no symbol."""
        self._require_own(data)
        if data in self._lost:
            raise ModelError(
                f"{data.name} was given in parameters, but from_pyomo had not read it; call it again"
            )
        number = self._frozen[data] if data in self._frozen else value(data, exception=False)
        return math.nan if number is None else float(number)

    def component(self, key: Any) -> Any:
        if isinstance(key, IndexedComponent_slice):
            return Reference(key)
        component = self.model.find_component(key) if isinstance(key, str) else key
        if isinstance(component, IndexedComponent_slice) or not hasattr(component, "is_indexed"):
            raise ModelError(f"{reprlib.repr(key)} is not a component of the Pyomo model, or the name of one")
        return component

    def _require_own(self, data: Any) -> None:
        if data not in self.natives and data.model() is not self.model.model():
            raise ModelError(f"{data.name} belongs to another Pyomo model")


def _is_small(component: Any) -> bool:
    return bool(component.index_set().isfinite() and len(component) <= _MOST_DEFAULTS)


def _require_fit(data: Any, number: float) -> None:
    """A fixed variable keeps its bounds and its domain."""
    low, high = (number if end is None else end for end in data.bounds)
    outside = max(low - number, number - high, abs(number - round(number)) if data.is_integer() else 0)
    if outside > _SLACK * max(1, abs(number)):
        raise ModelError(f"{data.name} is fixed at {number:g}, outside its bounds or its domain")


def _require_valid(data: Any, number: Any) -> None:
    component = data.parent_component()
    try:
        component._validate_value(data.index(), number, data=data)
    except ValueError:
        raise ModelError(f"{data.name} cannot be {number}: its domain or its rule forbids that") from None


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
