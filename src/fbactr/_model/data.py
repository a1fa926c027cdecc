"""Checks the shapes and sizes that users hand in, and defines `ModelError` and the array types."""

from __future__ import annotations

import math
import operator
import reprlib
from collections.abc import Iterable
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import NDArray

Shape = tuple[int, ...]
ShapeLike = SupportsIndex | Iterable[SupportsIndex]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

ENTRY_LIMIT = 10**7
"""The most entries in one variable or expression."""
TERM_LIMIT = 10**8
"""The most entries in one array of data, and the most terms in one product with a matrix of data."""
NESTING_LIMIT = 64  # of lists and dicts
NO_BOUND = 1e20  # and beyond: the customary stand-in for infinity


class ModelError(ValueError):
    """A malformed model. The message names the variable or constraint at fault.

    Examples
    --------
    >>> import fbactr as fb
    >>> try:
    ...     fb.Variable(name="x", bounds=(1, 0))
    ... except fb.ModelError as error:
    ...     print(error)
    the bounds of x are crossed: 1 is above 0
    """


def check_size(size: int, what: str, limit: int = ENTRY_LIMIT) -> None:
    if size > limit:
        raise ModelError(f"{what} would have {size:,} entries; the limit is {limit:,}")


def as_shape(shape: Any, what: str) -> Shape:
    if type(shape) is int and 0 <= shape <= ENTRY_LIMIT:
        return (shape,)
    try:
        lengths = tuple(map(operator.index, shape if np.iterable(shape) else (shape,)))
    except TypeError:
        hint = f"; for a name, write name={shape!r}" if isinstance(shape, str) else ""
        raise TypeError(
            f"the shape of {what} must be an integer or a tuple of them, not {reprlib.repr(shape)}{hint}"
        ) from None
    if any(length < 0 for length in lengths):
        raise ModelError(f"the shape of {what} has a negative length: {lengths}")
    check_size(math.prod(lengths), what)
    return lengths


def broadcast_checked(numbers: Floats, shape: Shape, what: str) -> Floats:
    """A read-only view of ``numbers``, broadcast to ``shape``."""
    try:
        return np.broadcast_to(numbers, shape)
    except ValueError:
        raise ModelError(f"{what} has shape {numbers.shape}, which does not fit shape {shape}") from None


def subscript(entry: int, shape: Shape) -> str:
    """The index of a flat entry, as in ``[1, 2]``; empty for a scalar."""
    return str([int(index) for index in np.unravel_index(entry, shape)]) if shape else ""


def at_entry(entry: int, shape: Shape) -> str:
    return f" at entry {subscript(entry, shape)}" if shape else ""
