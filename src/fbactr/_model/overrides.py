"""Lets SciPy's ``logsumexp``, ``softmax`` and ``log_softmax`` take expressions.

They are plain functions that convert their arguments at once, so no protocol of NumPy's reaches them, and
their bodies change with each release. Each therefore gets a new body, which hands expressions to a handler
and anything else to a copy of the original. The function stays the same object, so it does not matter who
imported it, or when. ``scipy.special`` is slow to import, so this waits until something else imports it.
"""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from fbactr._model import dispatch
from fbactr._model.parts import Array

_MODULE = "scipy.special"
_NAMES = ("logsumexp", "softmax", "log_softmax")


def _body(*arguments: Any, _fbactr_route: Any, **options: Any) -> Any:
    return _fbactr_route(arguments, options)  # It runs among SciPy's globals, so it can use none of ours.


def _holds_expression(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_expression, value))
    if getattr(value, "dtype", None) == np.dtype(object):
        return any(isinstance(item, Array) for item in np.asarray(value).flat)
    return isinstance(value, Array)


def _override(function: Any, name: str) -> None:
    if type(function) is not FunctionType or function.__closure__:
        return  # A ufunc needs no help, and anything else is refused by name.
    original = FunctionType(function.__code__, function.__globals__, name, function.__defaults__)
    original.__kwdefaults__, original.__doc__ = function.__kwdefaults__, function.__doc__

    def route(arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        values = (*arguments, *options.values())
        if not any(isinstance(value, Array) for value in values):
            try:  # first, so that a list of numbers is not searched
                return original(*arguments, **options)
            except (TypeError, ValueError):
                if not _holds_expression(values):
                    raise
        return dispatch.apply(name, arguments, options)

    function.__dict__.setdefault("__wrapped__", original)  # for its signature and its source
    function.__kwdefaults__ = {**(function.__kwdefaults__ or {}), "_fbactr_route": route}
    function.__code__ = _body.__code__


def _override_all(module: ModuleType) -> None:
    for name in _NAMES:
        _override(getattr(module, name, None), name)


class _OverridingLoader:
    """Runs a module by its own loader, and then overrides its functions."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _override_all(module)


class _PostImportHook:
    """A finder that only wraps the loader that the other finders give for ``scipy.special``."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != _MODULE:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec: Any = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None:
                spec.loader = _OverridingLoader(spec.loader)
                return spec  # type: ignore[no-any-return]
        return None


if _MODULE in sys.modules:
    _override_all(importlib.import_module(_MODULE))  # which waits, if another thread is still running it
else:
    sys.meta_path.insert(0, _PostImportHook())
