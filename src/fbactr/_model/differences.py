"""Derivatives of any order by finite differences, with one step of Richardson extrapolation."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from fbactr._model.data import Floats

_Stencil = tuple[tuple[int, float], ...]
"""Pairs of an offset, in steps, and its weight. Each has an error of second order."""

_CENTRAL: _Stencil = ((1, 0.5), (-1, -0.5))
_FORWARD: _Stencil = ((0, -1.5), (1, 2.0), (2, -0.5))
_BACKWARD: _Stencil = ((0, 1.5), (-1, -2.0), (-2, 0.5))
_EPSILON = float(np.finfo(np.float64).eps)
_HALVINGS = 24


def finite_differences(
    function: Callable[[Floats], Floats], point: Floats, order: int, origins: Floats | float
) -> Floats:
    """The derivatives of an array-valued function, with ``order`` more axes of the point's length."""
    with np.errstate(all="ignore"):
        differences = _Differences(function, point, order, origins)
        result: Floats = np.full(differences.centre.shape + (len(point),) * order, np.nan)
        if np.isfinite(differences.centre).any():
            for axes in itertools.combinations_with_replacement(range(len(point)), order):
                derivative = differences.extrapolate(axes)
                for permuted in set(itertools.permutations(axes)):
                    result.T[permuted] = derivative.T
    return result


class _Differences:
    """The samples and difference quotients of a function around one point."""

    def __init__(
        self, function: Callable[[Floats], Floats], point: Floats, order: int, origins: Floats | float
    ) -> None:
        self.function, self.point, self.order = function, point, order
        self.centre = function(point)
        self.samples: dict[tuple[tuple[int, float], ...], Floats] = {(): self.centre}
        self.stencils: dict[int, _Stencil] = {}
        # This balances rounding against a fourth-order error. Powers of two keep the offsets exact.
        sizes = np.maximum(np.minimum(np.abs(point), np.abs(point - origins)), 1)
        balanced = (_EPSILON * np.maximum(np.abs(point) / sizes, 1)) ** (1 / (order + 4)) * sizes
        self.steps: list[float] = np.exp2(np.round(np.log2(balanced))).tolist()

    def sample(self, offsets: dict[int, float]) -> Floats:
        key = tuple(item for item in offsets.items() if item[1])
        if key in self.samples:
            return self.samples[key]
        moved = self.point.copy()
        for axis, offset in key:
            moved[axis] += offset * self.steps[axis]
        values = self.function(moved)
        if len(key) < max(self.order, 2):  # The others are needed once, and are too many to keep.
            self.samples[key] = values
        return values

    def stencil(self, axis: int) -> _Stencil:
        """Choose the central stencil, unless only one side of the point is in the function's domain."""
        if axis not in self.stencils:
            ahead, behind = (np.isfinite(self.sample({axis: side * self.order})).sum() for side in (1, -1))
            self.stencils[axis] = _CENTRAL if ahead == behind else _FORWARD if ahead > behind else _BACKWARD
        return self.stencils[axis]

    def difference(self, axes: tuple[int, ...], fraction: float) -> tuple[Floats, Floats]:
        """The undivided difference at a fraction of the steps, and how far the values strayed."""
        total, spread = np.zeros_like(self.centre), np.zeros_like(self.centre)
        for terms in itertools.product(*map(self.stencil, axes)):
            offsets = dict.fromkeys(axes, 0.0)
            for axis, (offset, _) in zip(axes, terms, strict=True):
                offsets[axis] += offset * fraction
            change = self.sample(offsets) - self.centre
            total += math.prod(weight for _, weight in terms) * change
            spread = np.maximum(spread, np.abs(change))
        return total, spread

    def extrapolate(self, axes: tuple[int, ...]) -> Floats:
        """Halve the steps until two estimates agree, or until the function's own noise keeps them apart."""
        volume = math.prod(self.steps[axis] for axis in axes)
        coarse, _ = self.difference(axes, 1.0)
        best = np.full_like(self.centre, np.nan)
        last_error = np.full_like(self.centre, np.inf)
        settled = ~np.isfinite(self.centre)
        for halvings in range(1, _HALVINGS):
            if halvings > 1 and any(self.steps[a] / 2**halvings < math.ulp(self.point[a]) for a in axes):
                break
            fine, spread = self.difference(axes, 0.5**halvings)
            correction = fine - coarse / 2**self.order
            error, size = np.abs(correction), np.abs(self.centre) + spread
            settled |= (error > last_error / 2) & (error < 1e-4 * size)
            best = np.where(settled, best, (fine + correction / 3) * 2.0 ** (halvings * self.order) / volume)
            settled |= error <= 1e-6 * spread + 10 * _EPSILON * size
            if settled.all():
                break
            coarse, last_error = fine, error
        return best
