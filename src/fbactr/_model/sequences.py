"""Implements sorting, interpolation, convolution, finite differences and linear solves.

What is linear in an expression is a product with a matrix of data.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbactr._model import errors
from fbactr._model.data import TERM_LIMIT, Floats, ModelError, check_size
from fbactr._model.expression import Expression, implements, mismatch
from fbactr._model.functions import checked_axes, diff
from fbactr._model.manipulation import gather, view
from fbactr._model.operands import as_expression, operand, promoted
from fbactr._model.products import matmul, outer
from fbactr._model.ufuncs import maximum, minimum

_Indices = NDArray[np.intp]


def _banded(columns: _Indices, weights: Floats, width: int) -> Any:
    """The sparse matrix with a row of ``weights`` at each row of ``columns``, less those outside it."""
    from scipy.sparse import csr_array  # slow to import

    stored = (columns >= 0) & (columns < width) & (weights != 0)
    starts = np.append(0, np.cumsum(stored.sum(axis=1)))
    entries = np.broadcast_to(weights, columns.shape)[stored]
    return csr_array((entries, columns[stored], starts), shape=(len(columns), width))


def _comparators(count: int) -> Iterator[tuple[_Indices, _Indices]]:
    """The stages of Batcher's odd-even merge sort (1968), each as the lower and upper ends of its pairs."""
    for level in range((count - 1).bit_length() if count else 0):
        run = 1 << level
        for distance in (run >> step for step in range(level + 1)):
            low = np.arange(distance % run, count - distance)
            low = low[(low - distance % run) % (2 * distance) < distance]
            low = low[low // (2 * run) == (low + distance) // (2 * run)]
            yield low, low + distance


def _exchanged(a: Expression, low: _Indices, high: _Indices) -> Expression:
    def place(parts: list[Any]) -> Any:
        positions = parts[0].copy()
        positions[..., low], positions[..., high] = parts[1:]
        return positions

    left, right = a[..., low], a[..., high]
    return gather("sort", [a, minimum(left, right), maximum(left, right)], place)


@implements("sort")
def sort(a: Expression, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Expression:
    if axis is None:
        a, axis = a.ravel(), -1
    if checked_axes(a, axis) != [a.ndim - 1]:
        return view(np.swapaxes, sort(view(np.swapaxes, a, axis, -1)), axis, -1)
    for low, high in _comparators(a._shape[-1]):
        a = _exchanged(a, low, high)
    return a


@implements("interp")
def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Expression:
    x, knots, values = operand(x, fp), operand(xp, "the points of interp"), as_expression(fp, x)
    if isinstance(knots, Expression) or any(option is not None for option in (left, right, period)):
        raise TypeError("interp of expressions needs numbers for xp, and takes no left, right or period")
    knots = np.asarray(knots)
    if knots.ndim != 1 or knots.shape != values._shape or not knots.size:
        raise mismatch(knots, values, "are not the points and the values of interp")
    if np.any(np.diff(knots) <= 0):
        raise ModelError("the points xp of interp must increase")
    if not isinstance(x, Expression):
        at = np.ravel(x)
        below = np.maximum(knots.searchsorted(at, "right") - 1, 0)
        share = np.maximum(at - knots[below], 0) / np.diff(knots, append=np.inf)[below]
        matrix = _banded(below[:, None] + np.arange(2), np.column_stack([1 - share, share]), knots.size)
        return matmul(matrix, values).reshape(np.shape(x))
    # A hinge at each knot changes the slope, which is 0 beyond both ends.
    changes = diff(diff(values) / np.diff(knots), prepend=0, append=0) if knots.size > 1 else promoted(0.0)
    return values[0] + (maximum(x[..., None] - knots, 0.0) * changes).sum(-1)


@implements("convolve")
def convolve(a: Any, v: Any, mode: str = "full") -> Expression:
    a, v = operand(a, v), operand(v, a)
    signal, kernel = (a, v) if isinstance(a, Expression) else (v, a)
    if max(np.ndim(a), np.ndim(v)) > 1 or not np.size(a) or not np.size(v):
        raise mismatch(promoted(a), promoted(v), "cannot be convolved: both must be vectors with entries")
    n, m = np.size(signal), np.size(kernel)
    short, long = sorted((n, m))
    spans = {"full": (0, n + m - 1), "same": ((short - 1) // 2, long), "valid": (short - 1, long - short + 1)}
    if mode not in spans:
        raise ModelError(f"the mode of convolve must be 'full', 'same' or 'valid', not {mode!r}")
    first, count = spans[mode]
    check_size(count * short, f"the convolution of {signal}", TERM_LIMIT)
    outputs = np.arange(first, first + count)[:, None]
    columns = np.maximum(outputs - m + 1, 0) + np.arange(short)
    taps = outputs - columns
    columns[(taps < 0) | (columns >= n)] = -1
    if isinstance(kernel, Expression):
        columns = np.where(columns < 0, -1, columns * m + taps)
        return matmul(_banded(columns, np.ones(1), n * m), outer(signal, kernel).ravel())
    return matmul(_banded(columns, np.ravel(kernel)[np.maximum(taps, 0)], n), signal.ravel())


def _differences(f: Expression, axis: int, spacing: Any, edge_order: Any) -> Expression:
    spacing = operand(spacing, f)
    if isinstance(spacing, Expression):
        if spacing._shape:
            raise TypeError(f"gradient needs numbers for its coordinates, or a scalar step, not {spacing}")
        return _differences(f, axis, 1.0, edge_order) / spacing
    # A stencil spans three entries, so NumPy's answers for three combs hold all the weights.
    count = f._shape[axis]
    try:
        combs = np.gradient(np.eye(3)[np.arange(count) % 3], spacing, axis=0, edge_order=edge_order)
    except ValueError as error:
        raise ModelError(f"gradient of {f}, of shape {f._shape}: {error}") from None
    columns = np.clip(np.arange(count) - 1, 0, max(count - 3, 0))[:, None] + np.arange(3)
    matrix = _banded(columns, np.take_along_axis(combs, columns % 3, axis=1), count)
    if axis == f.ndim - 1:
        return matmul(f, matrix.T)
    return view(np.swapaxes, matmul(view(np.swapaxes, f, axis, -1), matrix.T), axis, -1)


@implements("gradient")
def gradient(f: Any, *varargs: Any, axis: Any = None, edge_order: int = 1) -> Any:
    f = as_expression(f)
    axes = tuple(range(f.ndim) if axis is None else np.ravel(axis).tolist())
    checked_axes(f, axes)
    spacings = varargs or (1.0,)
    if len(spacings) == 1 and np.ndim(spacings[0]) == 0:
        spacings *= len(axes)
    if len(spacings) != len(axes):
        raise TypeError(f"gradient of {f} needs one step, or a spacing for each of its {len(axes)} axes")
    each = [_differences(f, i % f.ndim, step, edge_order) for i, step in zip(axes, spacings, strict=True)]
    return each[0] if len(each) == 1 else tuple(each)


@implements("linalg.solve")
def solve(a: Any, b: Any) -> Expression:
    matrix = operand(a, b)
    if isinstance(matrix, Expression):
        raise errors.unsupported_function("linalg.solve", (matrix,))
    try:
        inverse = np.linalg.inv(np.asarray(matrix))
    except np.linalg.LinAlgError as error:
        raise ModelError(f"linalg.solve cannot invert the matrix used with {b}: {error}") from None
    return matmul(inverse, b)
