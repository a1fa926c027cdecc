"""The best point of a component, and the cutoff at which its nodes are pruned."""

import math

from fbactr._engines.branch_and_cut.gaps import PruningGap
from fbactr._engines.branch_and_cut.standard_form import StandardForm
from fbactr._lp.matrices import LAST_DIGITS, Floats

_ALMOST_ONE = 0.999  # of the objective's granularity, which leaves room for rounding


class Incumbent:
    """The best ``point`` so far, with its ``value`` and, if the objective is unbounded from it, a ``ray``.

    A node whose bound reaches the ``cutoff`` is pruned, since it has no point a ``gap`` below the value. The
    gap is the ``pruning`` gap, and the rounding of the objective's terms. All values are multiples of the
    ``granularity``, unless that is 0. No point is taken whose integers are among the ``refused``.
    """

    def __init__(
        self, program: StandardForm, pruning: PruningGap, granularity: float, refused: tuple[Floats, ...] = ()
    ) -> None:
        self._program, self._pruning, self._granularity = program, pruning, granularity
        self._refused = refused
        self.point: Floats | None = None
        self.ray: Floats | None = None
        self.value = self.cutoff = math.inf
        self._pruned_bound = math.inf  # on the points of the nodes that reach the cutoff
        self.gap = self.terms = 0.0

    def offer(self, point: Floats, ray: Floats | None = None) -> None:
        if self.refuses(point):
            return
        value = self._program.value(point)
        if ray is not None:
            self.point, self.ray, self.value = point, ray, value
            self.cutoff = self._pruned_bound = -math.inf
        elif self.ray is None and value <= self.value:
            self.point, self.value, self.terms = point, value, self._program.terms(point)
            self._set_gap(self._pruning.at(value, self._pruning.relative) + 2 * LAST_DIGITS * self.terms)

    def refuses(self, point: Floats) -> bool:
        return any((each == point[self._program.integers]).all() for each in self._refused)

    def with_pruning(self, pruning: PruningGap) -> "Incumbent":
        """A new incumbent with the same point, for a search that begins again."""
        assert self.point is not None
        incumbent = Incumbent(self._program, pruning, self._granularity, self._refused)
        incumbent.offer(self.point)
        return incumbent

    def rejected(self) -> "Incumbent":
        """A new incumbent with no point, which refuses this one's integers."""
        assert self.point is not None
        refused = *self._refused, self.point[self._program.integers]
        return Incumbent(self._program, self._pruning, self._granularity, refused)

    def residual(self) -> float:
        assert self.point is not None
        return self._program.residual(self.point)

    def allow(self, error: float) -> None:
        """Widen the gap to a bound's error, if that is well within the user's gap."""
        if self.gap < error <= self._pruning.at(self.value, self._pruning.most / 2):
            self._set_gap(error)

    def _set_gap(self, gap: float) -> None:
        self.gap, self._pruned_bound = gap, min(self._pruned_bound, self.value - gap)
        self.cutoff = min(self.cutoff, self.value - max(gap, _ALMOST_ONE * self._granularity - gap))

    def strengthened(self, bound: float) -> float:
        """The bound on all points that follows from a bound on those below the cutoff."""
        if bound >= self.cutoff:
            return self._pruned_bound
        if self._granularity and math.isfinite(bound):
            multiple = math.ceil(bound / self._granularity - (1 - _ALMOST_ONE))
            return max(bound, min(multiple * self._granularity - self.gap, self._pruned_bound))
        return bound
