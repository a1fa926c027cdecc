"""The graph's building methods, applied to numbers instead of nodes."""

from __future__ import annotations

import functools
import importlib
from typing import TYPE_CHECKING, Any

import numpy as np

from fbactr._core.graph import Op
from fbactr._model.data import Floats

if TYPE_CHECKING:
    from fbactr._core.graph import ExternalFunction


@functools.cache
def _ufunc_of(op: int) -> Any:
    name = "add" if op == Op.LINEAR else Op(op).name.lower()
    # scipy.special is slow to import, and only its own functions need it.
    return getattr(np if hasattr(np, name) else importlib.import_module("scipy.special"), name)


class Calculator:
    """Stands in for a ``Graph`` to compute the value of an expression."""

    def constant(self, value: float) -> float:
        return value

    def constants(self, values: Floats) -> Floats:
        return values

    def apply(self, op: int, *arguments: Any) -> Any:
        return _ufunc_of(op)(*arguments)

    def add(self, a: Any, weight_a: float, b: Any, weight_b: float, offset: float = 0.0) -> Any:
        return weight_a * a + (weight_b * b if weight_b else 0.0) + offset

    def sums(self, starts: Any, terms: Floats, weights: Floats | None = None) -> Floats:
        totals = np.zeros(len(starts) - 1)
        filled = starts[1:] > starts[:-1]
        totals[filled] = np.add.reduceat(terms if weights is None else weights * terms, starts[:-1][filled])
        return totals

    def accumulate(self, op: int, terms: Floats, length: int) -> Any:
        return _ufunc_of(op).accumulate(terms.reshape(-1, length), axis=1)

    def external(self, function: ExternalFunction, arguments: Floats) -> float:
        return function.value(arguments)
