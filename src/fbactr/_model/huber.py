"""Recognises Huber's loss where it is spelt with ``clip``, ``minimum`` or ``abs``, which hide its convexity.

For a residual r and a threshold t, the expression is multiplied out as a quadratic in r / t on each of four
pieces, which meet at −1, 0 and 1. If t is not a number, the expression must also be homogeneous in r and t.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fbactr._core.graph import Op
from fbactr._model import rules
from fbactr._model.data import Floats

_MAX_OPERATIONS = 30  # of a spelling
_ROUNDING = 1e-14  # beside the largest coefficient
_ENDS = np.array([[[0, -1], [1, -1]], [[1, -1], [1, 0]], [[1, 0], [1, 1]], [[1, 1], [0, 1]]])  # as (t, r)
_HUBER = np.array([[-0.5, -1, 0], [0, 0, 0.5], [0, 0, 0.5], [-0.5, 1, 0]])
_ONE, _RATIO = np.tile([1.0, 0, 0], (4, 1)), np.tile([0, 1.0, 0], (4, 1))


class Huber(NamedTuple):
    """``weight * huber(threshold, residual)``, where the threshold is an expression or a number."""

    weight: float
    threshold: Any
    residual: Any


class _Mismatch(Exception):
    pass


def as_huber(expression: Any, degree_of: Callable[[Any], int]) -> Huber | None:
    """The loss that an expression equals, if any. ``degree_of`` is 0 for data, and 1 for what is affine."""
    parts, residuals, thresholds = [expression], list[Any](), list[Any]()
    for part in parts:
        if len(parts) > _MAX_OPERATIONS:
            return None
        if not degree_of(part):
            thresholds.append(_unscaled(part))
        elif degree_of(part) == 1:
            residuals.append(_unscaled(part))
        elif _is_elementwise(part):
            parts += part._arguments
        else:
            return None
        if getattr(part, "_rule", None) is rules.scale:
            thresholds.append(part._detail[1])
        elif degree_of(part) == 1 and getattr(part, "_rule", None) is rules.add:
            thresholds += [_unscaled(each) for each in part._arguments if not degree_of(each)]
    if not any(getattr(part, "_detail", None) is Op.MAXIMUM for part in parts):
        return None
    for residual, threshold in itertools.product(residuals, map(_as_number, thresholds)):
        if residual._shape == expression._shape and not (type(threshold) is float and threshold == 0):
            with contextlib.suppress(_Mismatch):
                return _Pieces(residual, threshold).loss(expression)
    return None


def _is_elementwise(part: Any) -> bool:
    if part._rule is rules.unary or part._rule is rules.binary:
        return part._detail in (Op.ABS, Op.MAXIMUM, Op.MULTIPLY, Op.SQUARE)
    return part._rule in (rules.label, rules.scale, rules.add)


def _unscaled(part: Any) -> Any:
    while getattr(part, "_rule", None) is rules.scale and not part._detail[1]:
        part = part._arguments[0]
    return part


def _as_number(part: Any) -> Any:
    if getattr(part, "_rule", None) is rules.constant and not part._shape:
        part = part._detail
    return abs(float(part)) if isinstance(part, float) else part


class _Pieces:
    """Expands expressions into their coefficients on each piece, and their degree of homogeneity."""

    def __init__(self, residual: Any, threshold: Any) -> None:
        self.residual, self.threshold, self.is_number = residual, threshold, type(threshold) is float
        self.unit, self.visits = threshold if self.is_number else 1.0, 0

    def loss(self, expression: Any) -> Huber:
        found, degree = self._expanded(expression)
        weight = 2 * found[1, 2]
        is_equal = abs(found - weight * _HUBER).max() <= _ROUNDING * abs(weight) < np.inf
        if not (weight and is_equal and (self.is_number or degree == 2)):
            raise _Mismatch
        return Huber(float(weight) / self.unit / self.unit, self.threshold, self.residual)

    def _expanded(self, part: Any) -> tuple[Floats, int]:
        self.visits += 1
        if part is self.residual:
            return self.unit * _RATIO, 1
        if part is self.threshold:
            return _ONE, 1
        rule, detail = getattr(part, "_rule", None), getattr(part, "_detail", None)
        if rule is rules.constant and not part._shape:
            return detail * _ONE, 0
        if rule is None or self.visits > 4 * _MAX_OPERATIONS or not _is_elementwise(part):
            raise _Mismatch
        operands = [self._expanded(each) for each in part._arguments]
        (a, degree), (b, other) = operands[0], operands[-1]
        if rule is rules.label:
            return a, degree
        if rule is rules.scale:
            a, b, other = part._detail[0] * a, part._detail[1] * _ONE, 0
        elif rule is rules.add:
            b = part._detail * b
        elif detail is Op.MULTIPLY or detail is Op.SQUARE:
            return _product(a, b), degree + other
        if not self.is_number and degree != other and a.any() and b.any():
            raise _Mismatch
        is_sum = rule is rules.scale or rule is rules.add
        return a + b if is_sum else _larger(a, -a if detail is Op.ABS else b), degree if a.any() else other


def _product(a: Floats, b: Floats) -> Floats:
    product = np.array([np.convolve(*pair) for pair in zip(a, b, strict=True)])
    if product[:, 3:].any():
        raise _Mismatch
    return product[:, :3]


def _larger(a: Floats, b: Floats) -> Floats:
    """The maximum, if the two differ by an affine function that keeps its sign on each piece."""
    difference = a - b
    ends = np.einsum("pek,pk->pe", _ENDS, difference[:, :2])
    ends[abs(ends) <= _ROUNDING * abs(_ENDS * difference[:, None, :2]).max(axis=2)] = 0
    if difference[:, 2].any() or (np.sign(ends).prod(axis=1) < 0).any():
        raise _Mismatch
    return np.where(ends.sum(axis=1, keepdims=True) > 0, a, b)
