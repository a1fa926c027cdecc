"""Chooses the origin of a variable whose range is narrow and far from zero.

The graph holds such a variable as ``origin + u``, and a point holds u. Its offsets then cancel as the graph
is built, and tolerances, scales and LPs all see the width of the range.
"""

from typing import Any, NamedTuple

import numpy as np

from fbactr._model.data import Floats

Bound = float | Floats

FAR = 1e3  # widths from zero
FAR_POINT = 1e6  # for a range that has no width


class Translated(NamedTuple):
    """The flat values ``origin + offsets``, with the digits that their sum would lose."""

    origin: Bound
    offsets: Floats


def origin_of(low: Bound, high: Bound, integer: bool) -> Bound | None:
    """The origin of each entry with this range, or None if all are zero.

    Every value in the range is then within a factor of two of its origin, so their difference is exact.
    """
    far: Any = (low > 0) | (high < 0)
    if far is False or not (far is True or far.any()):
        return None
    least = high / 2 - low / 2 + (low == high) * (FAR_POINT / FAR / 2)  # halves cannot overflow
    far = (low / (2 * FAR) > least) | (high / (2 * FAR) < -least)
    if far is False or not np.any(far):
        return None
    origin = np.where(far, np.ceil(low) if integer else low, 0.0)
    return origin.ravel() if origin.shape else float(origin)
