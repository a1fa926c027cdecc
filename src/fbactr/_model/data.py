"""Checks of the numbers, shapes and sizes that users hand in."""

from __future__ import annotations

import math
import operator
import reprlib
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import NDArray

Shape = tuple[int, ...]
ShapeLike = SupportsIndex | Iterable[SupportsIndex]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Labels = tuple[Sequence[Any], ...]  # for each of the last axes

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


class Labelled(np.ndarray[Any, Any]):
    """Numbers that came from pandas, on their way into an expression."""

    labels: Labels

    def __array_finalize__(self, source: Any) -> None:
        self.labels = getattr(source, "labels", ()) if self.shape == np.shape(source) else ()

    @property
    def T(self) -> Labelled:
        flipped = self.transpose()
        flipped.labels = self.labels[::-1]
        return flipped


def labels_of(value: Any) -> Labels:
    """Of a pandas object, as plain lists. Any other has none."""
    if isinstance(value, Labelled):
        return value.labels
    return tuple(axis.tolist() for axis in value.axes) if hasattr(value, "iloc") else ()


def check_size(size: int, what: str, limit: int = ENTRY_LIMIT) -> None:
    if size > limit:
        raise ModelError(f"{what} would have {size:,} entries; the limit is {limit:,}")


def as_shape(shape: Any, what: str) -> Shape:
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


def as_array(value: Any, what: str) -> NDArray[Any]:
    """``value`` as a plain array of any type, not yet copied."""
    if type(value) is not np.ndarray:
        if hasattr(value, "toarray"):
            check_size(math.prod(value.shape), f"{what}, as a dense array,")
            value = value.toarray()
        elif hasattr(value, "_mask") and np.any(value._mask):
            raise ModelError(f"{what} has masked entries; fill them first")
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise ModelError(f"{what} is not a rectangular array: {error}") from None
    array: NDArray[Any] = value
    check_size(array.size, what, TERM_LIMIT)
    return array


def as_floats(value: Any, what: str, *, infinite: bool = False) -> Floats:
    """A private copy of real data, which has no NaN, and no infinity unless that is allowed."""
    array = as_array(value, what)
    if array.dtype.kind == "c":
        raise ModelError(f"{what} is complex; only real numbers are supported")
    if array.dtype.kind not in "fiub":
        for item in array.flat:
            if not isinstance(item, Real | Decimal | np.bool_):
                raise TypeError(f"{what} must hold real numbers, not {reprlib.repr(item)}")
    try:
        numbers = array.astype(np.float64, order="C")
    except OverflowError:
        raise ModelError(f"{what} is too large for a float") from None
    good = numbers == numbers if infinite else np.isfinite(numbers)
    if np.count_nonzero(good) < numbers.size:
        first = int(np.argmin(good))
        fault = "NaN" if np.isnan(numbers.flat[first]) else "infinite"
        raise ModelError(f"{what} is {fault}{at_entry(first, numbers.shape)}")
    return numbers


def fitted(numbers: Floats, shape: Shape, what: str) -> Floats:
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
