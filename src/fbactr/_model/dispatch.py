"""Dispatches operators and NumPy functions to handlers, by NumPy's override protocols (NEP 13 and 18)."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from fbactr._model import errors
from fbactr._model.interop import is_pandas_type
from fbactr._model.parts import Array

_Made = TypeVar("_Made")

HANDLERS: dict[str, Callable[..., Any]] = {}
"""What stands in for each NumPy function, by name."""
COMPARISONS: dict[str, Callable[..., Any]] = {}


class DeferToOperand(TypeError):
    """Raised for an operand that handles the operators itself, having set ``__array_ufunc__`` to None."""


def operator_for(table: dict[str, Callable[..., _Made]], name: str) -> Callable[[Any, Any], _Made]:
    def method(self: Any, other: Any) -> Any:
        try:
            return table[name](self, other)
        except DeferToOperand:
            return NotImplemented

    return method


def _is_default(option: str, value: Any) -> bool:
    if option == "dtype":
        return value in (None, float, np.float64, object)
    return option == "out" and value is None


@functools.lru_cache(1024)
def name_of(function: Any) -> str:
    """The key of a function among the handlers. One that merely shares a name with NumPy's has no handler."""
    name: str = function.__name__
    for module in (np, np.linalg, np.emath, sys.modules.get("scipy.special", np)):
        if getattr(module, name, None) is function:
            return f"linalg.{name}" if module is np.linalg else name
    return f"{getattr(function, '__module__', None) or 'another library'}'s {name}"


def apply_among(
    types: Iterable[type], protocol: str, name: str, arguments: tuple[Any, ...], options: dict[str, Any]
) -> Any:
    """Apply a handler, or failing that defer to any other of the ``types`` that has this ``protocol``."""
    try:
        return apply(name, arguments, options)
    except TypeError:
        ours = Array, np.ndarray, np.generic
        others = (kind for kind in types if not (issubclass(kind, ours) or is_pandas_type(kind)))
        if any(hasattr(kind, protocol) for kind in others):
            return NotImplemented
        raise


def apply(name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    handler = HANDLERS.get(name) or COMPARISONS.get(name)
    if handler is None:
        raise errors.unsupported_function(name, arguments)
    if options:
        options = {key: value for key, value in options.items() if not _is_default(key, value)}
    try:
        return handler(*arguments, **options)
    except TypeError as error:
        if error.__traceback__ is not None and error.__traceback__.tb_next is None:
            raise errors.unsupported_options(name, error) from None
        raise
