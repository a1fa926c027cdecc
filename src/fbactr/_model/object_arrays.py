"""Implements ``zeros_like`` and its relatives, whose arrays a user's code then fills with expressions."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from fbactr._model.expression import HANDLERS, Expression


class ObjectArray(np.ndarray[Any, Any]):
    """The array of objects from ``zeros_like`` and its relatives, which code can fill with expressions.

    It has its own ufuncs because NumPy would call a method such as ``exp`` on each entry, which numbers lack.
    """

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        targets = options.get("out", ())
        plain = [each.view(np.ndarray) if isinstance(each, ObjectArray) else each for each in inputs]
        if targets:
            options["out"] = tuple(np.asarray(target) for target in targets)
        result = _apply(ufunc, method, plain, options)
        if targets:
            return targets[0]
        return (
            result.view(ObjectArray) if isinstance(result, np.ndarray) and result.dtype == object else result
        )


def _apply(ufunc: np.ufunc, method: str, inputs: list[Any], options: dict[str, Any]) -> Any:
    try:
        return getattr(ufunc, method)(*inputs, **options)
    except (TypeError, AttributeError):
        if ufunc.signature or any(isinstance(each, Expression) for each in inputs):
            raise
    return getattr(np.frompyfunc(ufunc, ufunc.nin, 1), method)(*inputs, **options)


def _filled_like(value: float, a: Expression, shape: Any = None) -> ObjectArray:
    return np.full(a._shape if shape is None else shape, value, dtype=object).view(ObjectArray)


_FILLS: dict[str, Any] = {
    f"{name}_like": partial(_filled_like, value)
    for name, value in (("empty", 0.0), ("zeros", 0.0), ("ones", 1.0))
}
HANDLERS.update(_FILLS)
