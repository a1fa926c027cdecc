"""Implements NumPy's reductions, running sums and norms, and the functions that are built on them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fbactr._core.graph import Op
from fbactr._model import rules, ufuncs
from fbactr._model.data import ModelError
from fbactr._model.expression import HANDLERS, Axes, Expression, Operation, implements, mismatch
from fbactr._model.manipulation import gather, view
from fbactr._model.operands import as_expression, promoted


def checked_axes(a: Expression, axis: Axes) -> list[int]:
    if axis is None:
        return list(range(a.ndim))
    given = axis if isinstance(axis, tuple) else (axis,)
    axes = sorted({index % a.ndim for index in given if -a.ndim <= index < a.ndim})
    if len(axes) < len(given):
        raise ModelError(f"axis={axis} does not fit {a}, of shape {a._shape}")
    return axes


def _count(a: Expression, axis: Axes) -> int:
    return math.prod(a._shape[index] for index in checked_axes(a, axis))


def reduce(op: Op, a: Expression, axis: Axes = None, *, keepdims: bool = False) -> Expression:
    if op is Op.LINEAR and axis is None and not keepdims:
        return Operation((), rules.reduce_sum, (a,))
    axes = checked_axes(a, axis)
    kept = [index for index in range(a.ndim) if index not in axes]
    shape = tuple(a._shape[index] for index in kept)
    moved = a if kept + axes == sorted(kept + axes) else a.transpose(kept + axes)
    result: Expression
    if op == Op.LINEAR:
        result = Operation(shape, rules.reduce_sum, (moved,))
    elif count := _count(a, axis):
        result = _accumulate(op, moved if len(axes) == 1 else moved.reshape(*shape, count), -1)[..., -1]
    elif op == Op.MULTIPLY:
        result = as_expression(np.ones(shape))
    else:
        raise ModelError(f"{a} has no entries to take the {op.name.lower()} of")
    if keepdims:
        return result.reshape([1 if index in axes else length for index, length in enumerate(a._shape)])
    return result


def _accumulate(op: Op, a: Expression, axis: int | None = None) -> Expression:
    if axis is None:
        a, axis = a.ravel(), 0
    if checked_axes(a, axis) == [a.ndim - 1]:
        return Operation(a._shape, rules.accumulate, (a,), op)
    return view(np.swapaxes, _accumulate(op, view(np.swapaxes, a, axis, -1), -1), axis, -1)


@implements("max", "amax")
def largest(a: Expression, axis: Axes = None, *, keepdims: bool = False) -> Expression:
    return reduce(Op.MAXIMUM, a, axis, keepdims=keepdims)


@implements("min", "amin")
def smallest(a: Expression, axis: Axes = None, *, keepdims: bool = False) -> Expression:
    return -reduce(Op.MAXIMUM, -a, axis, keepdims=keepdims)


@implements("mean")
def mean(a: Expression, axis: Axes = None, *, keepdims: bool = False) -> Expression:
    if _count(a, axis) == 0:
        raise ModelError(f"{a} has no entries to take the mean of")
    return a.sum(axis, keepdims=keepdims) / _count(a, axis)


@implements("average")
def average(a: Any, axis: Axes = None, weights: Any = None, *, keepdims: bool = False) -> Expression:
    values = as_expression(a, weights)
    if weights is None:
        return mean(values, axis, keepdims=keepdims)
    shares = as_expression(weights, values)
    if axis is not None and shares._shape != values._shape:
        axes = checked_axes(values, axis)
        given = [index % values.ndim for index in (axis if isinstance(axis, tuple) else (axis,))]
        if shares._shape == tuple(values._shape[index] for index in given):
            shape = [length if index in axes else 1 for index, length in enumerate(values._shape)]
            shares = shares.transpose([given.index(index) for index in axes]).reshape(shape)
        elif shares.ndim != values.ndim:
            raise mismatch(values, shares, f"are not values and weights along axis={axis}")
    total = view(np.broadcast_to, shares, values._shape).sum(axis, keepdims=keepdims)
    return (shares * values).sum(axis, keepdims=keepdims) / total


@implements("var")
def variance(a: Expression, axis: Axes = None, *, ddof: float = 0, keepdims: bool = False) -> Expression:
    deviations = a - mean(a, axis, keepdims=True)
    return (deviations**2).sum(axis, keepdims=keepdims) / (_count(a, axis) - ddof)


@implements("std")
def deviation(a: Expression, axis: Axes = None, *, ddof: float = 0, keepdims: bool = False) -> Expression:
    return ufuncs.norm2(variance(a, axis, ddof=ddof, keepdims=keepdims))


@implements("linalg.norm")
def norm(x: Expression, ord: Any = None, axis: Axes = None, keepdims: bool = False) -> Expression:
    if ord is None or ord == "fro" or (ord == 2 and len(checked_axes(x, axis)) == 1):
        return ufuncs.norm2((x**2).sum(axis, keepdims=keepdims))
    if len(checked_axes(x, axis)) != 1 or isinstance(ord, str) or ord < 1:
        raise TypeError(
            f"norm(ord={ord!r}) is not supported on {x}, of shape {x._shape}; use a vector norm of order 1 "
            "or more, or the Frobenius norm"
        )
    if ord == math.inf:
        return reduce(Op.MAXIMUM, abs(x), axis, keepdims=keepdims)
    powers = (x if ord % 2 == 0 else abs(x)) ** ord
    return ufuncs.power(powers.sum(axis, keepdims=keepdims), 1 / ord)


def _along(a: Expression, axis: int, part: slice) -> Expression:
    return a[(slice(None),) * checked_axes(a, axis)[0] + (part,)]


@implements("diff")
def diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Expression:
    if n < 0:
        raise ModelError(f"the order of a difference cannot be negative, but is {n}")
    result = as_expression(a)
    if n and (prepend is not None or append is not None):
        edge = _along(result, axis, slice(1))._shape
        parts = [as_expression(part, result) for part in (prepend, result, append) if part is not None]
        parts = [part if part._shape else view(np.broadcast_to, part, edge) for part in parts]
        result = gather("concatenate", parts, lambda positions: np.concatenate(positions, axis))
    for _ in range(n):
        result = _along(result, axis, slice(1, None)) - _along(result, axis, slice(-1))
    return result


@implements("trapezoid", "trapz")
def trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Expression:
    values = as_expression(y, x)
    if x is not None:
        points = as_expression(x, y)
        if points.ndim == 1:
            points = points[(..., *(None,) * (values.ndim - 1 - checked_axes(values, axis)[0]))]
            dx = diff(points, axis=0)
        else:
            dx = diff(points, axis=axis)
    sums = _along(values, axis, slice(1, None)) + _along(values, axis, slice(-1))
    return ufuncs.multiply(sums, dx).sum(axis) / 2


@implements("trace")
def trace(a: Expression, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Expression:
    return view(np.diagonal, a, offset, axis1, axis2).sum(-1)


@implements("polyval")
def polyval(p: Any, x: Any) -> Expression:
    x = as_expression(x, p)
    coefficients = p if isinstance(p, Expression) else list(p)
    terms = (x**degree * coefficient for degree, coefficient in enumerate(coefficients[::-1]))
    return sum(terms, start=promoted(0.0))


def _outer(name: str, a: Any, b: Any) -> Expression:
    a, b = as_expression(a, b), as_expression(b, a)
    return HANDLERS[name](a[(..., *(None,) * b.ndim)], b)


_OTHERS: dict[str, Callable[..., Expression]] = {
    "sum": partial(reduce, Op.LINEAR),
    "prod": partial(reduce, Op.MULTIPLY),
    "cumsum": partial(_accumulate, Op.LINEAR),
    "cumprod": partial(_accumulate, Op.MULTIPLY),
    "linalg.trace": lambda x, *, offset=0: trace(x, offset, -2, -1),
    "linalg.diagonal": lambda x, *, offset=0: view(np.diagonal, x, offset, -2, -1),
    "maximum.reduce": partial(largest, axis=0),
    "minimum.reduce": partial(smallest, axis=0),
    "maximum.accumulate": lambda a, axis=0: _accumulate(Op.MAXIMUM, a, axis),
    "minimum.accumulate": lambda a, axis=0: -_accumulate(Op.MAXIMUM, -a, axis),
    **{f"{name}.outer": partial(_outer, name) for name in ("add", "subtract", "multiply")},
}
for _name, _op in (("add", Op.LINEAR), ("multiply", Op.MULTIPLY), ("logaddexp", Op.LOGADDEXP)):
    _OTHERS[f"{_name}.reduce"] = partial(reduce, _op, axis=0)
    _OTHERS[f"{_name}.accumulate"] = partial(_accumulate, _op, axis=0)
HANDLERS.update(_OTHERS)
