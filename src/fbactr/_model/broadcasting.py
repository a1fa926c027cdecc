"""Matching the shapes of two operands."""

import math
from typing import Any

from fbactr._model.data import ModelError, Shape
from fbactr._model.parts import Array
from fbactr._model.printing import text


def common_shape(a: Array, b: Array) -> Shape:
    if a._shape == b._shape or not b._shape:
        return a._shape
    if not a._shape:
        return b._shape
    rank = max(len(a._shape), len(b._shape))
    pairs = list(zip(*((1,) * (rank - len(side._shape)) + side._shape for side in (a, b)), strict=True))
    if any(left != right and 1 not in (left, right) for left, right in pairs):
        raise mismatch(a, b, "do not broadcast together")
    return tuple(math.prod({left, right}) for left, right in pairs)


def mismatch(a: Any, b: Any, fault: str) -> ModelError:
    left, right = (text(side) if isinstance(side, Array) else "the data" for side in (a, b))
    return ModelError(f"{left}, of shape {a.shape}, and {right}, of shape {b.shape}, {fault}")
