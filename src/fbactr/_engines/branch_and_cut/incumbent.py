"""The best point of a program so far."""

import math

from fbactr._engines.branch_and_cut.program import Program
from fbactr._model.matrices import ROUNDING, Floats

_SHARE = 1e-3  # of the user's tolerance, since the values of parts may cancel each other or a constant
_WHOLE = 0.999  # of a grain, which leaves room for rounding


class Incumbent:
    """A node whose bound reaches the ``cutoff`` is dropped. It has no point a ``gap`` below ``value``.

    ``ray`` is a direction from the ``point`` in which the objective falls without limit, if there is one.
    """

    def __init__(self, program: Program, tol: float, unit: float, grain: float) -> None:
        """Objectives that are nearer to 0 than ``unit`` are told apart as if they had that size.

        All are multiples of the ``grain``, unless that is 0.
        """
        self._program, self._tol, self._unit, self._grain = program, _SHARE * tol, unit, grain
        self.point: Floats | None = None
        self.ray: Floats | None = None
        self.value = self.cutoff = math.inf
        self.gap = 0.0

    def offer(self, point: Floats, ray: Floats | None = None) -> None:
        value = self._program.value(point)
        if ray is not None:
            self.point, self.ray, self.value, self.cutoff = point, ray, value, -math.inf
        elif self.ray is None:
            terms = float(abs(self._program.cost) @ abs(point))
            gap = max(self._tol, ROUNDING) * max(abs(value), self._unit) + ROUNDING * terms
            if value < self.value:
                self.point, self.value, self.gap = point, value, gap
            elif value < self.value + ROUNDING * terms:  # a tie is only as sharp as its terms allow
                self.gap = max(self.gap, gap)
            self.cutoff = min(self.cutoff, self.value - max(self.gap, _WHOLE * self._grain - self.gap))

    def raised(self, bound: float) -> float:
        """What follows for all points from a bound on those below the cutoff."""
        if bound >= self.cutoff:
            return self.value - self.gap if self.ray is None else -math.inf
        if self._grain and math.isfinite(bound):
            return max(bound, math.ceil(bound / self._grain - (1 - _WHOLE)) * self._grain - self.gap)
        return bound
