"""Indexes, reshapes and joins expressions. These only move entries, and NumPy works out where each goes."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbactr._model import errors, rules
from fbactr._model.data import ModelError, Shape, check_size
from fbactr._model.expression import HANDLERS, Expression, Operation, implements
from fbactr._model.interop import labels_of
from fbactr._model.operands import as_expression, labelled
from fbactr._model.parts import Part

_Positions = NDArray[np.int32]


def _placeholder(shape: Shape) -> NDArray[np.bool_]:
    """Make an array of the shape that takes no memory."""
    return np.ndarray(shape, np.bool_, b"\0", 0, (0,) * len(shape))


def _own_key(key: Any, indexed: Expression) -> Any:
    """Copy one axis of an index, so that it is safe from later changes by the caller."""
    if key is None or key is Ellipsis or isinstance(key, int | slice | np.integer):
        return key
    if isinstance(key, Part):
        raise TypeError(f"{indexed} cannot be indexed by {key}: an index must be known before solving")
    array = np.array(key)
    return array.astype(np.intp) if array.size == 0 and array.dtype != bool else array


def _selection_size(shape: Shape, key: tuple[Any, ...]) -> int:
    """How many entries a key with arrays selects, found without selecting them."""
    arrays: list[Any] = []
    plain: list[Any] = []
    for part in key:
        if isinstance(part, np.ndarray) and part.ndim:
            indices = part.nonzero() if part.dtype == bool else (part,)
            arrays += indices
            plain += [0] * len(indices)
        else:
            plain.append(part)
    if not arrays or 0 in shape:
        return 0
    return int(np.broadcast(*arrays).size * _placeholder(shape)[tuple(plain)].size)


@implements("getitem")
def index(a: Expression, key: Any) -> Expression:
    if (
        (labels := labels_of(key))
        and np.shape(key) == a._shape[: len(labels)]
        and np.asarray(key).dtype == bool
    ):
        a = labelled(a.T, labels[::-1]).T  # pandas would align a mask
    key = tuple(_own_key(part, a) for part in (key if isinstance(key, tuple) else (key,)))
    try:
        check_size(_selection_size(a._shape, key), "the selection")
        shape = _placeholder(a._shape)[key].shape
    except (IndexError, ValueError) as error:
        kind = ModelError if isinstance(error, ValueError) else IndexError
        raise kind(f"cannot index {a}, of shape {a._shape}: {error}") from None
    return Operation(shape, rules.index, (a,), key)


def view(function: Callable[..., Any], a: Expression, /, *arguments: Any, **options: Any) -> Expression:
    """Apply a NumPy function that returns a view of its first argument."""
    if options.get("order", "C") not in ("C", "F"):
        raise ModelError(f"{a} has no layout in memory, so order must be 'C' or 'F'")
    try:
        shape = function(_placeholder(a._shape), *arguments, **options).shape
    except ValueError as error:
        raise ModelError(f"{function.__name__} of {a}, of shape {a._shape}: {error}") from None
    return Operation(shape, rules.view, (a,), (function, *copy.deepcopy((arguments, options))))


def gather(name: str, values: Iterable[Any], arrange: Callable[[list[_Positions]], Any]) -> Expression:
    """Move entries as ``arrange`` moves arrays of their positions; a position of 0 stands for zero."""
    parts = tuple(as_expression(value, f"an argument of {name}") for value in values)
    check_size(sum(part.size for part in parts), f"the result of {name}")
    positions, first = [], 1
    for part in parts:
        positions.append(np.arange(first, first + part.size, dtype=np.int32).reshape(part._shape))
        first += part.size
    try:
        chosen = np.asarray(arrange(positions))
    except ValueError as error:
        listed = "; ".join(f"{part}, of shape {part._shape}" for part in parts[:4])
        raise ModelError(f"{name} of {listed}: {error}") from None
    return Operation(chosen.shape, rules.gather, parts, (name, chosen))


def _join(
    function: Callable[..., Any], arrays: Iterable[Any], /, *arguments: Any, **options: Any
) -> Expression:
    return gather(function.__name__, arrays, lambda parts: function(parts, *arguments, **options))


def _move(function: Callable[..., Any], a: Any, /, *arguments: Any, **options: Any) -> Expression:
    return gather(function.__name__, [a], lambda parts: function(parts[0], *arguments, **options))


def _split(function: Callable[..., Any], a: Expression, sections: Any, axis: int = 0) -> list[Expression]:
    pieces = function(np.arange(a._shape[axis]), sections)
    return [a[(slice(None),) * (axis % a.ndim) + (piece,)] for piece in pieces]


@implements("append")
def append(arr: Any, values: Any, axis: int | None = None) -> Expression:
    return _join(np.concatenate, [arr, values], axis=axis)


@implements("insert")
def insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Expression:
    return gather("insert", [arr, values], lambda parts: np.insert(parts[0], obj, parts[1], axis))


@implements("block")
def block(arrays: Any) -> Expression:
    if not isinstance(arrays, list):
        return as_expression(arrays, "an argument of block")
    inner, nesting = arrays, 0
    while isinstance(inner, list) and inner:
        inner, nesting = inner[0], nesting + 1
    parts = [block(part) for part in arrays]
    rank = max(nesting, *(part.ndim for part in parts))
    return _join(np.concatenate, [part[(None,) * (rank - part.ndim)] for part in parts], axis=-nesting)


@implements("where")
def where(condition: Any, x: Any = None, y: Any = None) -> Expression:
    if isinstance(condition, Part):
        raise errors.truth_of_expression(condition)
    x, y = as_expression(x, y), as_expression(y, x)

    def choose(parts: list[_Positions]) -> Any:
        check_size(np.broadcast(condition, *parts).size, "the result")
        return np.where(condition, *parts)

    return gather("where", [x, y], choose)


@implements("tile")
def tile(A: Expression, reps: Any) -> Expression:
    check_size(A.size * math.prod(np.ravel(reps).tolist()), f"the tiling of {A}")
    return _move(np.tile, A, reps)


@implements("repeat")
def repeat(a: Expression, repeats: Any, axis: int | None = None) -> Expression:
    check_size(round(a.size * np.mean(repeats)) if a.size else 0, f"the repetition of {a}")
    return _move(np.repeat, a, repeats, axis)


@implements("diag")
def diag(v: Expression, k: int = 0) -> Expression:
    if v.ndim == 1:
        check_size((v.size + abs(k)) ** 2, f"the diagonal matrix of {v}")
    return _move(np.diag, v, k)


@implements("pad")
def pad(array: Expression, pad_width: Any, mode: str = "constant") -> Expression:
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap"):
        raise TypeError(f"pad of {array} does not support mode={mode!r}; use np.concatenate")
    lengths = np.broadcast_to(pad_width, (array.ndim, 2)).sum(axis=1) + array._shape
    check_size(math.prod(lengths.tolist()), f"the padding of {array}")
    return _move(np.pad, array, pad_width, mode)


def _at_least(function: Callable[..., Any], *arrays: Any) -> Any:
    each = [view(function, a) if isinstance(a, Expression) else function(a) for a in arrays]
    return each[0] if len(each) == 1 else tuple(each)


_VIEWS = "reshape transpose squeeze expand_dims swapaxes moveaxis broadcast_to flip fliplr flipud diagonal"
_OTHERS: dict[str, Callable[..., Any]] = {
    **{name: partial(view, getattr(np, name)) for name in _VIEWS.split()},
    **{
        f.__name__: partial(_join, f)
        for f in (np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack)
    },
    **{f.__name__: partial(_move, f) for f in (np.roll, np.take, np.delete, np.tril, np.triu)},
    **{f.__name__: partial(_split, f) for f in (np.split, np.array_split)},
    **{f.__name__: partial(_at_least, f) for f in (np.atleast_1d, np.atleast_2d)},
    "ravel": Expression.ravel,
    "copy": Expression.copy,
    "real": Expression.copy,
    "shape": lambda a: a.shape,
    "ndim": lambda a: a.ndim,
    "size": lambda a, axis=None: a.size if axis is None else a.shape[axis],
}
HANDLERS.update(_OTHERS)
