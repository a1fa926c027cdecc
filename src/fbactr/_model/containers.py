"""Maps over dicts, lists and tuples of expressions, and gives their values in the same containers."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fbactr._model.data import NESTING_LIMIT, ModelError


def mapped(function: Callable[[Any], Any], items: Any, depth: int = 0) -> Any:
    """Rebuild the containers, with ``function`` of each item that is not one."""
    if not isinstance(items, list | tuple | Mapping):
        return function(items)
    if depth > NESTING_LIMIT:
        raise ModelError(f"expressions cannot be nested more than {NESTING_LIMIT} deep")
    if isinstance(items, Mapping):
        return {key: mapped(function, item, depth + 1) for key, item in items.items()}
    values = [mapped(function, item, depth + 1) for item in items]
    if hasattr(items, "_make"):  # a named tuple
        return items._make(values)
    return _List(values) if isinstance(items, list) else _Tuple(values)


class _AlsoArray:
    """A mixin by which a sequence computes as its array does. Programs written for 0.1.0 rely on it."""

    __slots__ = ()

    def __getattr__(self: Any, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"the sequence has no attribute {name!r}")
        return getattr(np.array(self), name)

    def __getitem__(self: Any, key: Any) -> Any:
        if isinstance(key, slice):
            return type(self)(super().__getitem__(key))  # type: ignore[misc]
        if isinstance(key, int | np.integer):
            return super().__getitem__(key)  # type: ignore[misc]
        return np.array(self)[key]

    def __eq__(self, other: object) -> Any:
        if isinstance(other, list | tuple):
            return np.bool_(super().__eq__(other) is True)
        return np.array(self) == other if np.isscalar(other) else NotImplemented

    def __ne__(self, other: object) -> Any:
        return np.logical_not(self == other)


def _computed(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *others: function(np.array(self), *others)


for _name in "add sub mul truediv floordiv mod pow matmul".split():  # noqa: SIM905
    for _method in (f"__{_name}__", f"__i{_name}__"):
        setattr(_AlsoArray, _method, _computed(getattr(operator, f"__{_name}__")))
    setattr(_AlsoArray, f"__r{_name}__", _computed(getattr(np.ndarray, f"__r{_name}__")))
for _name in ("neg", "pos", "abs", "lt", "le", "gt", "ge"):
    setattr(_AlsoArray, f"__{_name}__", _computed(getattr(operator, _name)))


class _List(_AlsoArray, list[Any]):
    __slots__ = ()


class _Tuple(_AlsoArray, tuple[Any, ...]):
    __slots__ = ()
    __hash__ = tuple.__hash__
