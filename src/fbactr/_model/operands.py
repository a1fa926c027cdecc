"""Converts the operands of an operation, whether numbers, arrays or lists, into expressions."""

from __future__ import annotations

from typing import Any

import numpy as np

from fbactr._model import rules
from fbactr._model.data import Floats, ModelError
from fbactr._model.dispatch import DeferToOperand
from fbactr._model.expression import Expression, Operation
from fbactr._model.interop import Labels, as_array, as_floats, labels_of, with_labels
from fbactr._model.parts import Part
from fbactr._model.printing import text

PLAIN_NUMBERS = frozenset({float, int, np.float64, np.int64})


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
    """Convert ``value`` to an expression if it holds any, or else to a checked float or array of floats."""
    if type(value) in PLAIN_NUMBERS and -1e308 < value < 1e308:
        return float(value)
    if isinstance(value, Expression):
        return value
    if isinstance(value, Part):
        raise TypeError(f"{value} is a constraint, not an expression; constraints go in subject_to=[...]")
    if getattr(type(value), "__array_ufunc__", True) is None:
        raise DeferToOperand(f"a {type(value).__name__} cannot be part of an expression")
    what = other if type(other) is str else data_beside(other)
    array = as_array(value, what)
    if array.dtype == object and any(isinstance(item, Part) for item in array.flat):
        entries = tuple(as_expression(item, other) for item in array.flat)
        if not array.shape:
            return entries[0]
        if any(entry._shape for entry in entries):
            raise ModelError("an array of expressions must hold scalars; join arrays with np.concatenate")
        return labelled(Operation(array.shape, rules.collect, entries), labels_of(value))
    numbers = as_floats(array, what, infinite=infinite)
    if labels := labels_of(value):
        return with_labels(numbers, labels)
    return numbers if numbers.shape else float(numbers)


def labelled(expression: Expression, labels: Labels) -> Expression:
    """Attach labels to an expression, which `check_labels` will compare with others."""
    return Operation(expression._shape, rules.label, (expression,), labels) if labels else expression


def promoted(value: Expression | float | Floats) -> Expression:
    """Promote a checked operand to an expression."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, float):
        return Operation((), rules.constant, (), value)
    return labelled(Operation(value.shape, rules.constant, (), np.asarray(value)), labels_of(value))


def as_expression(value: Any, other: object = None) -> Expression:
    """Convert ``value`` to an expression. For errors, ``other`` is the operand beside it, or its name."""
    return value if isinstance(value, Expression) else promoted(operand(value, other))
