"""Turning whatever stands beside an expression into an expression, and matching shapes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fbactr._model import rules
from fbactr._model.data import Floats, ModelError, Shape, as_array, as_floats
from fbactr._model.expression import Expression, Operation
from fbactr._model.parts import Part
from fbactr._model.printing import text

_PLAIN_NUMBERS = frozenset({float, int, np.float64, np.int64})


class _DataBeside(str):
    """Names data in an error. The other operand is printed only if there is an error."""

    __slots__ = ("other",)
    other: object

    def __format__(self, specification: str) -> str:
        return f"the data used with {text(self.other)}" if isinstance(self.other, Expression) else "the data"


def data_beside(other: object) -> str:
    name = _DataBeside()
    name.other = other
    return name


def operand(value: Any, other: object = None, *, infinite: bool = False) -> Expression | float | Floats:
    """An expression if ``value`` holds any; otherwise a checked copy of its numbers, a float if scalar."""
    if type(value) in _PLAIN_NUMBERS and -1e308 < value < 1e308:
        return float(value)
    if isinstance(value, Expression):
        return value
    if isinstance(value, Part):
        raise TypeError(f"{value} is a constraint, not an expression; constraints go in subject_to=[...]")
    what = other if type(other) is str else data_beside(other)
    array = as_array(value, what)
    if array.dtype == object and any(isinstance(item, Part) for item in array.flat):
        entries = tuple(as_expression(item, other) for item in array.flat)
        if not array.shape:
            return entries[0]
        if any(entry._shape for entry in entries):
            raise ModelError("an array of expressions must hold scalars; join arrays with np.concatenate")
        return Operation(array.shape, rules.collect, entries)
    numbers = as_floats(array, what, infinite=infinite)
    return numbers if numbers.shape else float(numbers)


def lifted(value: Expression | float | Floats) -> Expression:
    """A checked operand as an expression."""
    if isinstance(value, Expression):
        return value
    return Operation(() if isinstance(value, float) else value.shape, rules.constant, (), value)


def as_expression(value: Any, other: object = None) -> Expression:
    """``value`` as an expression. For errors, ``other`` is the operand beside it, or a name for it."""
    return value if isinstance(value, Expression) else lifted(operand(value, other))


def common_shape(a: Expression, b: Expression) -> Shape:
    if a._shape == b._shape or not b._shape:
        return a._shape
    if not a._shape:
        return b._shape
    rank = max(a.ndim, b.ndim)
    pairs = list(zip(*((1,) * (rank - side.ndim) + side._shape for side in (a, b)), strict=True))
    if any(left != right and 1 not in (left, right) for left, right in pairs):
        raise mismatch(a, b, "do not broadcast together")
    return tuple(math.prod({left, right}) for left, right in pairs)


def mismatch(a: Any, b: Any, fault: str) -> ModelError:
    left, right = (text(side) if isinstance(side, Expression) else "the data" for side in (a, b))
    return ModelError(f"{left}, of shape {a.shape}, and {right}, of shape {b.shape}, {fault}")
