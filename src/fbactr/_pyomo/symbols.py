"""Maps each Pyomo variable and parameter to one of our symbols, and reads their present values."""

import math
from collections.abc import Callable, Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import is_constant, value
from pyomo.environ import Param, Var

from fbactr._core.presolve import FAR
from fbactr._model import Expression, ModelError, Parameter, Variable
from fbactr._model.interop import as_floats
from fbactr._model.named import HUGE, unbounded
from fbactr._model.printing import number_text

INFINITE = (-math.inf, math.inf)
_MAX_DEFAULTS = 10**5  # entries of a Param, beyond which those that it has not stored are left alone
# A fixed variable may pass a bound by this much, as one that was loaded from a solution can.
_BOUND_TOLERANCE, _BOUND_ROUNDING = 1e-6, 1e-14


class PyomoSymbols:
    """A model's symbols: a `Variable` for a free variable, a `Parameter` for a fixed one or mutable data."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.natives = ComponentMap()
        self._spare = ComponentMap()  # the same for the data that no level uses
        self._inlined = ComponentMap()  # infinite numbers that were built into an expression
        self._limits = ComponentMap()  # parameters of limits that may be infinite, with that infinity
        self.has_infinite = any(real_value(data) in INFINITE for data in _mutable(model))
        self._unread = ComponentSet()  # given in parameters=, with no symbol to take the value

    def declare(self, data: Any) -> Any:
        """The symbol for a Pyomo variable or parameter, made when it is first met."""
        if data in self.natives and data not in self._limits:
            return self.natives[data]
        if data.is_variable_type() and not data.fixed:
            return self.natives.setdefault(data, _variable(data))
        if math.isinf(number := _number(data)):
            return self._inlined.setdefault(data, number)
        return self.natives.setdefault(data, Parameter(number, name=data.name))

    def declare_in_limit(self, data: Any) -> Any:
        """Declare data in a limit, where a parameter that is infinite now gets a symbol too."""
        if math.isinf(number := _number(data)):
            self._limits[data] = number
            return self.natives.setdefault(data, Parameter(math.copysign(HUGE, number), name=data.name))
        return self.declare(data)

    def spare(self, used: Iterable[Parameter]) -> list[Parameter]:
        """Make symbols for all other data, since a report may use them. Call once the levels are read."""
        fixed = (data for data in self.model.component_data_objects(Var) if data.fixed)
        for data in (*fixed, *_mutable(self.model)):
            if data not in self.natives and data not in self._inlined and data not in self._spare:
                self._spare[data] = Parameter(0.0, name=data.name)
        known = set(used)
        unused = [each for each in self.natives.values() if type(each) is Parameter and each not in known]
        return [*unused, *self._spare.values()]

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
        for data in self._inlined:
            self._settings(data, _number(data))
        for data, symbol in self._spare.items():
            presets[symbol] = real_value(data)
        return presets

    def _settings(self, data: Any, number: float) -> dict[Parameter, Any]:
        """The values of the symbols that stand for a parameter or a fixed variable."""
        if data in self._inlined and number != self._inlined[data]:
            raise ModelError(
                f"{data.name} was infinite when from_pyomo read the model, and is more than a limit; "
                "give it a finite value and call from_pyomo again"
            )
        if number == self._limits.get(data):
            return {self.natives[data]: math.copysign(HUGE, number)}
        if data not in self.natives:
            return {self._spare[data]: number} if data in self._spare else {}
        if not math.isfinite(number):
            raise ModelError(
                f"{data.name} is {number}; a limit can be infinite only if from_pyomo found it so"
            )
        if data.is_variable_type():
            _require_in_domain(data, number)
        return {self.natives[data]: number}

    def override(self, data: Any, given: Any) -> dict[Parameter, Any]:
        """Check a value that was given in ``parameters``, and return it by symbol."""
        number: Any = (
            given if isinstance(given, Real) else as_floats(given, f"the value of {data.name}", infinite=True)
        )
        if np.size(number) != 1:
            raise ModelError(f"the value of {data.name} has shape {np.shape(number)}, but must be a scalar")
        number = number if isinstance(number, Real) else number.item()
        if data.is_parameter_type():
            _require_valid(data, number)
        if not any(data in known for known in (self.natives, self._spare, self._inlined)):
            self._unread.add(data)
        unchanged = data in self._spare and math.isinf(number) and number == real_value(data)
        return {} if unchanged else self._settings(data, float(number))

    def stand_in(self, data: Any) -> Any:
        """The symbol of a variable or parameter, or else its present value."""
        if (symbol := self.natives.get(data, self._spare.get(data))) is not None:
            return symbol
        self.require_own(data)
        if data in self._unread:
            raise ModelError(
                f"{data.name} was given in parameters, but from_pyomo had not read it; call it again"
            )
        return self._inlined[data] if data in self._inlined else real_value(data)

    def value(self, data: Any, evaluate: Callable[[Expression], Any]) -> Any:
        symbol = self.stand_in(data)
        number = evaluate(symbol) if isinstance(symbol, Expression) else symbol
        return unbounded(number) if data in self._limits else number

    def require_own(self, data: Any) -> None:
        if data not in self.natives and data.model() is not self.model.model():
            raise ModelError(f"{data.name} belongs to another Pyomo model")


def _mutable(model: Any) -> Iterator[Any]:
    for component in model.component_objects(Param):
        if component.mutable:
            small = component.index_set().isfinite() and len(component) <= _MAX_DEFAULTS
            yield from component.values() if small else component.sparse_values()


def _require_in_domain(data: Any, number: float) -> None:
    """Check a fixed variable against its domain and constant bounds. Other bounds are constraints instead."""
    excesses = [
        (value(limit) - number) * (1 if lower else -1) for limit, lower in limits(data) if is_constant(limit)
    ]
    allowed = _BOUND_TOLERANCE * min(max(1, abs(number)), FAR) + _BOUND_ROUNDING * abs(number)
    if max([abs(number - round(number)) * data.is_integer(), *excesses]) > allowed:
        raise ModelError(f"{data.name} is fixed at {number_text(number)}, outside its bounds or its domain")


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


def real_value(data: Any) -> float:
    """The value of a variable or a parameter, or NaN if it holds something else, such as an array."""
    held = value(data, exception=False)
    try:
        return float(held.item() if hasattr(held, "item") else held)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _number(data: Any) -> float:
    if not math.isnan(number := real_value(data)):
        return number
    held, role = value(data, exception=False), "fixed" if data.is_variable_type() else "used"
    fault = "has no value" if held is None else f"holds no real number: its type is {type(held).__name__}"
    raise ModelError(f"{data.name} is {role} but {fault}")
