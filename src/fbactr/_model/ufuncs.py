"""Implements the elementwise operations, in forms whose convexity the analysis can recognise."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fbactr._core.graph import Op
from fbactr._model import rules
from fbactr._model.data import ModelError
from fbactr._model.expression import HANDLERS, Expression, Operation, common_shape, implements
from fbactr._model.interop import is_matrix_object
from fbactr._model.manipulation import where
from fbactr._model.operands import PLAIN_NUMBERS, as_expression, operand, promoted
from fbactr._model.symbols import has_unknowns

_ABS, _MULTIPLY, _SQUARE = Op.ABS, Op.MULTIPLY, Op.SQUARE  # Looking up a member of an enum is slow.


def unary(op: Op, a: Any) -> Expression:
    a = as_expression(a)
    return Operation(a._shape, rules.unary, (a,), op)


def binary(op: Op, a: Any, b: Any) -> Expression:
    a, b = as_expression(a, b), as_expression(b, a)
    return Operation(common_shape(a, b), rules.binary, (a, b), op)


def _sum_of_two(a: Any, b: Any, sign: float) -> Expression:
    if not isinstance(a, Expression):
        a = operand(a, b)
        if type(a) is float and isinstance(b, Expression):
            return b if a == 0 and sign == 1 else Operation(b._shape, rules.scale, (b,), (sign, a))
        a = promoted(a)
    if not isinstance(b, Expression):
        b = operand(b, a)
        if type(b) is float:
            return Operation(a._shape, rules.scale, (a,), (1.0, sign * b))
        b = promoted(b)
    return Operation(common_shape(a, b), rules.add, (a, b), sign)


@implements("add")
def add(a: Any, b: Any) -> Expression:
    return _sum_of_two(a, b, 1.0)


@implements("subtract")
def subtract(a: Any, b: Any) -> Expression:
    return _sum_of_two(a, b, -1.0)


@implements("multiply")
def multiply(a: Any, b: Any) -> Expression:
    if a is b:
        return square(a)
    if isinstance(a, Expression) and isinstance(b, Expression):
        return Operation(common_shape(a, b), rules.binary, (a, b), _MULTIPLY)
    expression, factor = (a, b) if isinstance(a, Expression) else (b, a)
    if type(factor) not in PLAIN_NUMBERS and is_matrix_object(factor):
        raise TypeError(
            f"* between a matrix object and {expression} is ambiguous: write A @ x for the matrix product, "
            "or convert A to an array for the elementwise one"
        )
    factor = operand(factor, expression)
    if type(factor) is float:
        return Operation(expression._shape, rules.scale, (expression,), (factor, 0.0))
    return binary(_MULTIPLY, promoted(factor), expression)


@implements("divide", "true_divide")
def divide(a: Any, b: Any) -> Expression:
    b = operand(b, a)
    if isinstance(b, Expression):
        return multiply(a, unary(Op.RECIPROCAL, b))
    if b == 0 if type(b) is float else not b.all():
        raise ModelError(f"{a} is divided by zero")
    return multiply(a, 1 / b)


@implements("square")
def square(a: Expression) -> Expression:
    return power(a, 2.0)


@implements("power", "float_power")
def power(base: Any, exponent: Any) -> Expression:
    base, exponent = operand(base, exponent), operand(exponent, base)
    if not isinstance(base, Expression):
        if np.all(base > 0):
            return unary(Op.EXP, multiply(np.log(base), exponent))
        if np.any(base < 0) and has_unknowns(promoted(exponent)):
            raise ModelError(f"a negative number to the power {exponent} is not real")
    elif type(exponent) is float:
        if type(base) is Operation and base._rule is rules.norm2 and exponent >= 2:
            squares: Expression = base._arguments[0]
            return squares if exponent == 2 else power(squares, exponent / 2)
        if type(base) is Operation and base._detail is _ABS and exponent % 2 == 0:
            return power(base._arguments[0], exponent)
        if exponent == 2:
            return Operation(base._shape, rules.unary, (base,), _SQUARE)
    return binary(Op.POWER, promoted(base), promoted(exponent))


def norm2(squares: Expression) -> Expression:
    """Take the root of a sum of squares, in a form that `power` can undo."""
    return Operation(squares._shape, rules.norm2, (squares,), Op.SQRT)


@implements("hypot")
def hypot(a: Any, b: Any) -> Expression:
    return norm2(square(as_expression(a, b)) + square(as_expression(b, a)))


def log(a: Any) -> Expression:
    """Take the logarithm. It undoes an exponential, or a selection from one, which might underflow."""
    selection = type(a) is Operation and a._rule is rules.index
    inner = a._arguments[0] if selection else a
    if type(inner) is not Operation or inner._rule is not rules.unary or inner._detail != Op.EXP:
        return unary(Op.LOG, a)
    exponent: Expression = inner._arguments[0]
    return Operation(a._shape, rules.index, (exponent,), a._detail) if selection else exponent


@implements("absolute", "fabs")
def absolute(a: Any) -> Expression:
    return unary(Op.ABS, a)


def _larger(a: Any, b: Any) -> Expression:
    return binary(Op.MAXIMUM, a, b)


def _smaller(a: Any, b: Any) -> Expression:
    return -binary(Op.MAXIMUM, -as_expression(a, b), -as_expression(b, a))


def _extremum(choose: Callable[[Any, Any], Expression], absent: float, a: Any, b: Any) -> Expression:
    """Take the elementwise maximum or minimum, ignoring entries of the data that equal ``absent``."""
    a, b = operand(a, b, infinite=True), operand(b, a, infinite=True)
    data, other = (b, a) if isinstance(a, Expression) else (a, b)
    if isinstance(data, Expression) or np.isfinite(data).all():
        return choose(a, b)
    free = np.equal(data, absent)
    if free.all():
        return as_expression(other) + np.zeros(free.shape)
    return where(free, other, choose(other, np.where(free, 0.0, data)))


maximum = implements("maximum", "fmax")(partial(_extremum, _larger, -math.inf))
minimum = implements("minimum", "fmin")(partial(_extremum, _smaller, math.inf))


@implements("clip")
def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Expression:
    for limit, keep in ((a_min, maximum), (min, maximum), (a_max, minimum), (max, minimum)):
        if limit is not None:
            a = keep(a, limit)
    return as_expression(a)


_SMOOTH: dict[str, Callable[..., Expression]] = {
    **{op.name.lower(): partial(unary, op) for op in Op if Op.RECIPROCAL <= op <= Op.EXPIT},
    "log": log,
    "logaddexp": partial(binary, Op.LOGADDEXP),
    "arctan2": partial(binary, Op.ARCTAN2),
    "negative": lambda a: -a,
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "exp2": lambda a: power(2.0, a),
    "log2": lambda a: log(a) / math.log(2),
    "log10": lambda a: log(a) / math.log(10),
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "degrees": lambda a: a * (180 / math.pi),
    "ndtr": lambda a: 0.5 * unary(Op.ERFC, a / -math.sqrt(2)),
    "logit": lambda a: unary(Op.LOG, a) - unary(Op.LOG1P, -a),
    "log_expit": lambda a: -binary(Op.LOGADDEXP, 0.0, -a),
}
HANDLERS.update(_SMOOTH)


def _method(name: str) -> Callable[..., Expression]:
    return lambda *arguments: HANDLERS[name](*arguments)


# On an array of objects, np.exp calls each entry's method `exp`, and so on.
for _name in (*_SMOOTH, "hypot"):
    if hasattr(np, _name):
        setattr(Expression, _name, _method(_name))
