"""A problem as nodes of one graph, and the way between its input vector and the user's objects."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, NewType, Protocol

import numpy as np
from numpy.typing import NDArray

from fbactr._core.base import copy_if_finite, walk
from fbactr._core.graph import Graph
from fbactr._model import rules
from fbactr._model.black_box import BlackBoxOutput
from fbactr._model.containers import mapped
from fbactr._model.data import Floats, ModelError, Shape, subscript
from fbactr._model.expression import Constraint, Dual, Expression, Operation
from fbactr._model.interop import aligned, as_floats, check_labels
from fbactr._model.matrices import Product
from fbactr._model.operands import as_expression
from fbactr._model.problem import missing_dual, undefined_dual
from fbactr._model.row_sources import RowSources
from fbactr._model.rules import Calculator
from fbactr._model.symbols import Bound, Parameter, Variable
from fbactr._model.translation import Translated, Translation

Point = NewType("Point", Floats)
"""An input vector of a ``LoweredModel``. Values of lifted variables may follow it, as a warm start."""

ValuesKind = Literal["start", "point", "parameters"]

Presets = Mapping[Any, Any]  # a number or a flat array, by symbol
Multipliers = Callable[[Expression, slice], Floats]  # gives those of the leader's rows that a dual stands for

_NUMBERS = (float, int)
_KEYS: dict[ValuesKind, tuple[type[Expression], ...]] = {
    "start": (Variable, Dual),
    "point": (Variable, Dual),
    "parameters": (Parameter,),
}


class Adapter(Protocol):
    """Lets the objects of another modelling tool stand for a problem's symbols and expressions."""

    def presets(self) -> Presets:
        """The start and the parameters that hold unless others are given."""

    def expression(self, foreign: Any) -> Any:
        """What a foreign object stands for: an expression, or a dict of them."""

    def assignment(self, values: Mapping[Any, Any], kind: ValuesKind) -> dict[Any, Any]:
        """The same values, keyed by the problem's own symbols."""

    def value(self, foreign: Any, evaluate: Callable[[Expression], Any]) -> Any:
        """The value of a foreign object, given a way to evaluate expressions."""


class Derived(NamedTuple):
    """The value of an adapter's own variable in a point: an expression of those that are assigned before."""

    expression: Expression


class Slice(NamedTuple):
    """A symbol's inputs. Its value is ``sign * inputs[first:last]``, plus any flat ``origin``."""

    first: int
    last: int
    sign: float = 1.0
    origin: Bound | None = None


@dataclass(slots=True, eq=False)
class LoweredLevel:
    """Minimise ``objective`` over the inputs ``first <= index < last``, with each row ``<= 0`` or ``== 0``.

    The user's objective is ``sign * objective``. The constraints' rows come first, then the finite bounds.
    A follower's row i has its multiplier at index ``first_multiplier + i``, in the Lagrangian
    ``objective + sum(multiplier * row)``, and is ``dual_used`` if the leader's level uses that multiplier.
    Its integer variables stand apart, at the indices ``integers``. An adversary has no objective but 0.
    """

    objective: int
    sign: float
    first: int
    last: int
    rows: NDArray[np.int32]
    equalities: NDArray[np.bool_]
    first_multiplier: int
    dual_used: NDArray[np.bool_]
    row_sources: RowSources
    integers: range
    is_adversary: bool = False

    def describe(self, row: int) -> str:
        """The row in the user's terms."""
        return self.row_sources.describe(row)


@dataclass(slots=True, eq=False)
class LoweredModel:
    """A problem as nodes of one graph, with the indices of the user's symbols.

    The graph's inputs are the variables, the followers' multipliers and the parameters; node == index.

    Each row of ``pairs`` holds two nodes that are both ``<= 0`` and whose product is 0. ``defaults`` is an
    input vector with the parameters' own values, and NaN elsewhere.

    The ``integers`` of all levels are the first of the parameters, so the rest of the model is continuous.
    """

    graph: Graph
    variable_count: int
    multiplier_count: int
    first_parameter: int
    leader: LoweredLevel
    followers: tuple[LoweredLevel, ...]
    pairs: NDArray[np.int32]
    defaults: Point
    variables: tuple[Variable, ...]
    slices: dict[Any, Slice]
    """The inputs of each variable and parameter, and the multipliers of each follower's constraint."""
    shared: set[Constraint]
    """Constraints of several followers, whose dual is ambiguous."""
    pair_sources: RowSources
    integers: range
    translation: Translation
    anchors: bytes = b""
    """The ``far_binades`` of the parameters' values, if origins follow from them."""
    adapter: Adapter | None = None
    products: tuple[Product, ...] = ()
    """The products whose matrices stay whole. Their results are further inputs of the graph."""
    is_pessimistic: bool = False
    """Whether it has followers, whose ties go against the leader."""

    @property
    def has_duals(self) -> bool:
        """Whether the leader uses a follower's multiplier."""
        return any(level.dual_used.any() for level in self.followers)

    def stated_bounds(self) -> Floats:
        """The lower and the upper bounds that the variables were given, by index."""
        box = np.repeat([[-np.inf], [np.inf]], self.integers.stop, axis=1)
        for variable in self.variables:
            first, last, _, origin = self.slices[variable]
            for end, bound in zip(box, variable.bounds, strict=True):
                end[first:last] = np.broadcast_to(bound, variable.shape).ravel()
                end[first:last] -= 0 if origin is None else origin
        return box

    def describe_variable(self, index: int) -> str | None:
        """The entry of a variable that is at this index, if one is."""
        for symbol, (first, last, _, _) in self.slices.items():
            if first <= index < last and isinstance(symbol, Variable):
                return f"{symbol}{subscript(index - first, symbol.shape)}"
        return None

    def describe_follower(self, index: int) -> str:
        return "the follower" if len(self.followers) == 1 else f"follower {index + 1}"

    def describe_pair(self, index: int) -> str:
        """A complementarity pair in the user's terms."""
        return self.pair_sources.describe(index)

    def forget_external_values(self) -> None:
        """Clear the caches of external functions, which may depend on state that changed since a solve."""
        for output in self.graph.externals:
            if isinstance(output, BlackBoxOutput):
                output.source._forget()

    def untranslated(self, inputs: Floats) -> Floats:
        """The same input vector, measured from zero."""
        values = inputs.copy()
        for symbol, origin in self.translation.items():
            first, last, _, _ = self.slices[symbol]
            values[first:last] += origin
        return values

    def adopt(self, inputs: Floats, source: LoweredModel) -> None:
        """Measure from this model's origins an input vector of a ``source`` that has the same layout."""
        for symbol in {*self.translation, *source.translation}:
            first, last, _, _ = self.slices[symbol]
            inputs[first:last] += source.translation.get(symbol, 0.0) - self.translation.get(symbol, 0.0)

    def preset(self, inputs: Floats, presets: Presets) -> None:
        """Write an adapter's presets into an input vector."""
        for symbol, number in presets.items():
            first, last, _, origin = self.slices[symbol]
            inputs[first if type(number) is float else slice(first, last)] = number
            if origin is not None:
                inputs[first:last] -= origin

    def assign(self, inputs: Floats, values: Mapping[Any, Any], kind: ValuesKind) -> None:
        """Check a user's dict and write it into an input vector. Only a point must be complete."""
        if type(values) is not dict and not isinstance(values, Mapping):
            example = "{p: 1.0}" if kind == "parameters" else "{x: 1.0}"
            raise TypeError(f"{kind} must be a dict such as {example}, not {reprlib.repr(values)}")
        if self.adapter is not None:
            values = self.adapter.assignment(values, kind)
        keys = _KEYS[kind]
        for key, value in values.items():
            if not isinstance(key, keys):
                raise _wrong_key(key, kind)
            first, last, sign, origin = self.slices.get(key) or self._dual_slice(key)
            if isinstance(value, _NUMBERS) and -1e308 < value < 1e308:
                if last - first == 1:
                    inputs[first] = sign * value
                else:
                    inputs[first:last] = sign * value
            elif type(value) is Translated:
                inputs[first:last] = value.offsets + (value.origin - (0.0 if origin is None else origin))
                continue
            elif type(value) is Derived:
                inputs[first:last] = np.ravel(self.value(value.expression, inputs))
            elif sign != 1 or not copy_if_finite(value, key._shape, inputs, first):
                numbers = _entries(value, key, kind)
                inputs[first:last] = numbers if sign == 1 else -numbers
            if origin is not None:
                inputs[first:last] -= origin
        if kind == "point":
            missing = [
                variable.name for variable in self.variables if variable not in values and variable.size
            ]
            if missing:
                raise ModelError(f"the point has no value for {', '.join(missing[:10])}")

    def value(self, expression: Any, inputs: Floats, multipliers: Multipliers | None = None) -> Any:
        """The value of any expression of the problem's variables and duals, and of any parameters.

        Containers give containers. The duals of the leader's constraints need the ``multipliers``.
        """
        if type(expression) is Variable:
            return self._read(expression, inputs)
        if not isinstance(expression, Expression):
            if isinstance(expression, list | tuple | Mapping):
                return mapped(lambda item: self.value(item, inputs, multipliers), expression)
            if self.adapter is not None:
                return self.adapter.value(expression, lambda native: self.value(native, inputs, multipliers))
        expression = _checked(expression)
        parts = walk(expression, set(), stop=Dual)
        check_labels(parts)
        known = {part: self._leaf(part, inputs, multipliers) for part in parts if type(part) is not Operation}
        with np.errstate(all="ignore"):
            rules.run(Calculator(), (part for part in parts if type(part) is Operation), known)
        return np.array(known[expression]) if expression._shape else float(known[expression])

    def unrounded(self, symbol: Variable | Parameter, inputs: Floats) -> Any:
        """A symbol's value for another model to ``assign``, which keeps every digit if it is translated."""
        where = self.slices.get(symbol)
        if where is None or where.origin is None:
            return self._read(symbol, inputs)
        return Translated(where.origin, inputs[where.first : where.last].copy())

    def native(self, items: Any) -> Any:
        """The same containers, with our own expression for each item."""

        def converted(item: Any) -> Any:
            if self.adapter is None or isinstance(item, Expression):
                return _checked(item)
            return self.adapter.expression(item)

        return mapped(converted, items)

    def own_dual(self, symbol: Expression) -> Slice | None:
        """A symbol's slice of the leader's multipliers, if it is a dual of that level's alone."""
        constraint = symbol._arguments[0] if isinstance(symbol, Dual) else None
        if constraint is None or (first := self.leader.row_sources.firsts.get(constraint)) is None:
            return None
        if constraint in self.slices:  # a follower has it too
            return None
        return Slice(first, first + symbol.size, dual_sign(constraint, self.leader.sign))

    def slice_of(self, symbol: Expression) -> Slice:
        return self.slices.get(symbol) or self._dual_slice(symbol)

    def _leaf(self, symbol: Expression, inputs: Floats, multipliers: Multipliers | None) -> float | Floats:
        if multipliers and (where := self.own_dual(symbol)):
            values = multipliers(symbol, slice(where.first, where.last))
            return _sliced(symbol, Slice(0, len(values), where.sign), values)
        return self._read(symbol, inputs)

    def _read(self, symbol: Expression, inputs: Floats) -> float | Floats:
        where = self.slices.get(symbol)
        if where is None and isinstance(symbol, Parameter):
            return symbol.value
        return _sliced(symbol, where or self._dual_slice(symbol), inputs)

    def _dual_slice(self, symbol: Expression) -> Slice:
        """The slice of a dual; any other symbol that comes here is foreign."""
        if not isinstance(symbol, Dual):
            raise ModelError(f"{symbol} is not a {type(symbol).__name__.lower()} of this problem")
        constraint = symbol._arguments[0]
        if constraint in self.shared or constraint not in self.slices:
            raise undefined_dual(symbol, shared=constraint in self.shared)
        for level in self.followers:
            if (level.integers or level.is_adversary) and constraint in level.row_sources.numbers:
                raise missing_dual(symbol, level.is_adversary)
        return self.slices[constraint]


def dual_sign(constraint: Constraint, sign: float) -> float:
    """The sign from a multiplier to the user's dual. Raising an equality's right side lowers its row."""
    return -sign if constraint._relation == "==" else 1.0


def _checked(expression: Any) -> Expression:
    if isinstance(expression, str | Constraint):
        hint = "its sides or its .dual" if isinstance(expression, Constraint) else "the variable itself"
        raise TypeError(f"{expression!r} is not an expression, so it has no value; ask for {hint}")
    return as_expression(expression, "the expression")


def _sliced(symbol: Expression, where: Slice, inputs: Floats) -> float | Floats:
    first, last, sign, origin = where
    if origin is not None:
        return rules.shaped(inputs[first:last] + origin, symbol._shape)  # type: ignore[no-any-return]
    if not symbol._shape:
        return sign * float(inputs[first]) + 0.0
    values = inputs[first:last].reshape(symbol._shape)
    return values.copy() if sign == 1 else 0.0 - values


def _entries(value: Any, key: Expression, kind: ValuesKind) -> Floats:
    shape: Shape = key._shape
    what = f"the {'start' if kind == 'start' else 'value'} of {key}"
    numbers = as_floats(aligned(value, getattr(key, "_labels", ()), what), what)
    if not numbers.shape or numbers.shape == shape or numbers.size == math.prod(shape) == 1:
        return numbers.ravel()
    raise ModelError(f"{what} has shape {numbers.shape}, but must be a scalar or have shape {shape}")


def _wrong_key(key: object, kind: ValuesKind) -> Exception:
    if isinstance(key, Variable):
        return ModelError(f"{key} is a variable, not a parameter; give it in start=, or fix it with bounds")
    if isinstance(key, Parameter):
        return ModelError(f"{key} is a parameter, not a variable; give it in parameters=")
    wanted = "Parameter" if kind == "parameters" else "Variable"
    return ModelError(f"the keys of {kind} must be whole {wanted} objects, not {reprlib.repr(key)}")
