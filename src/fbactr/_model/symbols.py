"""Defines variables and parameters, and checks their bounds."""

from __future__ import annotations

import contextlib
import gc
import math
import reprlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fbactr._core.base import walk
from fbactr._model.data import (
    Flags,
    Floats,
    ModelError,
    Shape,
    ShapeLike,
    as_shape,
    at_entry,
    broadcast_checked,
    check_size,
)
from fbactr._model.expression import Dual, Expression
from fbactr._model.interop import Labels, aligned, as_array, as_floats, labels_of
from fbactr._model.parts import Part, identify
from fbactr._model.printing import data_text

Bound = float | Floats


class Symbol(Expression):
    """A named input of a model."""

    __slots__ = ("__weakref__", "_identity", "_labels", "_name")
    _name: str
    _labels: Labels

    def __init__(self, name: str | None, prefix: str) -> None:
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be a string, not {reprlib.repr(name)}")
        self._arguments = self._labels = ()
        number = identify(self)
        self._name = name or f"{prefix}{number}"

    @property
    def name(self) -> str:
        """The name shown in messages."""
        return self._name

    def __str__(self) -> str:
        return self._name


class Variable(Symbol):
    """A decision, or an array of them, that one level chooses.

    A variable is hashable, so it can be the key of a start or a point.

    Parameters
    ----------
    shape : int or tuple of int, optional
        A scalar by default. There may be up to 10^7 entries.
    name : str, optional
        Shown in messages and summaries.
    bounds : (low, high), optional
        Each is a number, an array that broadcasts to `shape`, or None. They are constraints of the level
        that owns the variable. Equal bounds fix it, and an infinite bound is no bound.
    integer : bool, optional
        Whether every entry takes integer values. With ``bounds=(0, 1)`` it is then binary.

    Examples
    --------
    >>> import fbactr as fb
    >>> flow = fb.Variable(3, name="flow", bounds=(0, [4, 5, 6]))
    >>> flow.sum() <= 10
    sum(flow) <= 10
    """

    __slots__ = ("_high", "_integer", "_low")
    _fields = ("_shape", "_name", "_labels", "_low", "_high", "_integer")

    def __init__(
        self,
        shape: ShapeLike = (),
        *,
        name: str | None = None,
        bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        integer: bool = False,
    ) -> None:
        super().__init__(name, "variable")
        self._shape = () if type(shape) is tuple and not shape else as_shape(shape, self._name)
        self._low, self._high, self._labels = checked_bounds(bounds, self._shape, self._name)
        self._integer = integer if integer is False else _checked_flag(integer, self._name)

    @property
    def integer(self) -> bool:
        """Whether it takes integer values."""
        return self._integer

    @property
    def bounds(self) -> tuple[Bound, Bound]:
        """``(low, high)``: floats, or read-only arrays of the variable's shape; infinite where absent."""
        if self._shape:
            return np.broadcast_to(self._low, self._shape), np.broadcast_to(self._high, self._shape)
        return self._low, self._high

    def __repr__(self) -> str:
        shape = f"{self._shape}, " if self._shape else ""
        bounded = np.isfinite(self._low).any() or np.isfinite(self._high).any()
        bounds = f", bounds=({data_text(self._low)}, {data_text(self._high)})" if bounded else ""
        return f"Variable({shape}name={self._name!r}{bounds}{', integer=True' * self._integer})"


class Parameter(Symbol):
    """Data that can change between solves without compiling the problem again.

    A parameter is hashable: pass ``parameters={parameter: value}`` to `solve`.

    Parameters
    ----------
    value : array_like
        The value used where no other is given. It fixes the shape, and is copied.
    name : str, optional
        Shown in messages and summaries.

    Examples
    --------
    >>> import fbactr as fb
    >>> target = fb.Parameter(2.0, name="target")
    >>> x = fb.Variable(name="x")
    >>> problem = fb.Problem(fb.Level(x, minimize=(x - target) ** 2))
    >>> round(fb.solve(problem, parameters={target: 3})[x], 6)
    3.0
    """

    __slots__ = ("_value",)
    _fields = ("_shape", "_name", "_labels", "_value")

    def __init__(self, value: ArrayLike, *, name: str | None = None) -> None:
        super().__init__(name, "parameter")
        what = f"the value of {self._name}"
        array = as_array(value, what)
        check_size(array.size, self._name)
        self._value = as_floats(array, what)
        self._shape, self._labels = array.shape, labels_of(value)

    @property
    def value(self) -> float | Floats:
        """The default value: a float or a read-only array."""
        return np.broadcast_to(self._value, self._shape) if self._shape else float(self._value)

    def __repr__(self) -> str:
        return f"Parameter({data_text(self._value)}, name={self._name!r})"


def scalar_variables(names: list[str], low: Floats, high: Floats, integer: Flags) -> list[Variable]:
    """Make a scalar variable for each name, without the checks: each pair of bounds must allow a value."""
    variables = []
    fields = zip(names, low.tolist(), high.tolist(), integer.tolist(), strict=True)
    with _collector_paused():
        for name, lower, upper, flag in fields:
            variable = object.__new__(Variable)
            variable._shape = variable._arguments = variable._labels = ()
            variable._name, variable._integer = name, flag
            variable._low, variable._high = lower, upper
            identify(variable)
            variables.append(variable)
    return variables


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would search the whole heap again and again as it grows."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def has_unknowns(part: Part) -> bool:
    """Whether a part holds a variable or a dual, and not only data."""
    return any(isinstance(each, Variable | Dual) for each in walk(part, set(), stop=Dual))


def _checked_flag(integer: Any, name: str) -> bool:
    if not isinstance(integer, bool | np.bool_):
        raise TypeError(
            f"integer must be True or False for all of {name}, not {reprlib.repr(integer)}; "
            "make one Variable for the integer entries and one for the others"
        )
    return bool(integer)


def checked_bounds(bounds: Any, shape: Shape, name: str) -> tuple[Bound, Bound, Labels]:
    if bounds is None:
        return -math.inf, math.inf, ()
    low, high = as_pair(bounds, name)
    labels = max(labels_of(low), labels_of(high), key=len) if shape else ()
    if labels:
        low, high = (aligned(bound, labels, f"the bounds of {name}") for bound in (low, high))
    low = _checked_bound(low, -math.inf, shape, f"the lower bound of {name}")
    high = _checked_bound(high, math.inf, shape, f"the upper bound of {name}")
    crossed: Any = (low > high) | (low == math.inf) | (high == -math.inf)
    if crossed is not False and np.any(crossed):
        entry = int(np.argmax(crossed))
        low, high = (np.broadcast_to(bound, np.shape(crossed)).flat[entry] for bound in (low, high))
        fault = f"{data_text(low)} is above {data_text(high)}" if low > high else f"both are {low:g}"
        raise ModelError(f"the bounds of {name} are crossed{at_entry(entry, np.shape(crossed))}: {fault}")
    return low, high, labels


def as_pair(bounds: Any, name: str) -> tuple[Any, Any]:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise _not_a_pair(bounds, name) from None
    if isinstance(bounds, list) and isinstance(low, tuple) and isinstance(high, tuple):
        # SciPy's list of one pair per entry would be misread as (lows, highs).
        raise _not_a_pair(bounds, name)
    return low, high


def _not_a_pair(bounds: Any, name: str) -> ModelError:
    return ModelError(
        f"the bounds of {name} must be one pair (low, high), each a number, an array or None, "
        f"not {reprlib.repr(bounds)}"
    )


def _checked_bound(bound: Any, absent: float, shape: Shape, what: str) -> Bound:
    if bound is None:
        return absent
    if type(bound) in (int, float) and abs(bound) < 1e308:
        return float(bound)
    array = as_array([bound] if isinstance(bound, Part) else bound, what)
    if array.dtype == object:
        if any(isinstance(item, Part) for item in array.flat):
            raise TypeError(f"{what} must be numbers; state a bound that is an expression in subject_to")
        array = np.array([absent if item is None else item for item in array.flat]).reshape(array.shape)
    numbers = as_floats(array, what, infinite=True)
    return broadcast_checked(numbers, shape, what) if numbers.shape else float(numbers)
