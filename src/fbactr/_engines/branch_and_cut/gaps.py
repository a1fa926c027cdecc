"""Relates the tree's values to the objective as it was written: its constant, rounding and allowed gaps."""

import math
from typing import NamedTuple

from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.form import StandardForm
from fbactr._engines.dual_bound import DEFAULT_GAP, DualBound
from fbactr._engines.state import Options
from fbactr._lp.matrices import LAST_DIGITS, Floats

_ABSOLUTE_GAPS = 10  # for pruning, which make one component's share of the absolute tolerance
_ROUNDINGS = 5 * LAST_DIGITS  # of the objective's terms: for pruning, for the constant, and for a value
_MAX_NOISE = 1e-2  # of a value. One that rounding blurs any more cannot be told to be optimal.
GAP_SHARE = 0.99  # of the user's gap, for pruning


class PruningGap(NamedTuple):
    """The gain that is not worth a component's search: a ``relative`` share, but at least ``absolute``.

    The share is of the component's value, or of its sum with the ``rest`` of the objective if that is
    smaller. A bound that cannot be made so precise may fall short by a share of at ``most`` this.
    """

    relative: float
    most: float
    absolute: float
    rest: float


class Gaps:
    """The objective is a program's plus a ``constant``, which may be off by its ``rounding``."""

    def __init__(self, options: Options, constant: float = 0, rounding: float = 0, unit: float = 0) -> None:
        """The absolute gaps are multiples of the ``unit``, which is a small amount of the objective."""
        precision, gap = preset("auto").tree.gap_share * options.tol, options.gap
        self.max_gap = max(DEFAULT_GAP, options.tol) if gap is None else gap
        self._relative = precision if gap is None else GAP_SHARE * gap
        self.constant, self._rounding, self._unit, self._absolute = constant, rounding, unit, precision * unit
        self._certified = 0.0, 0.0  # the value and the rounding of the last certified point

    def widen(self) -> None:
        """Prune by most of the gap that is allowed, since spatial branching approaches an optimum slowly."""
        self._relative = max(self._relative, self.max_gap / 2)

    def pruning(self, unit: float, others: float = 0.0, sharers: int = 1) -> PruningGap:
        """The gap of one of so many components, in its own unit, given the value of the ``others``."""
        shares = self._relative / sharers, self.max_gap / sharers
        return PruningGap(*shares, self._absolute / unit, (self.constant + others) / unit)

    def calibrate(self, program: StandardForm, point: Floats, objective: float) -> None:
        """Take the tolerance from the rounding at a certified point, which has this value as it was written.

        That value also corrects the constant, of which only rounding is left if squares have cancelled it.
        """
        terms = program.terms(point) + abs(objective)
        self._certified = objective, min(_MAX_NOISE * max(abs(objective), self._unit), _ROUNDINGS * terms)
        constant, rounding = objective - program.value(point), LAST_DIGITS * terms
        if rounding < self._rounding and abs(constant - self.constant) <= self._rounding:
            self.constant, self._rounding = constant, rounding

    def dual_bound(self, bounds: list[float], terms: float | None = None) -> DualBound:
        """The bound that follows from the components'.

        Given the ``terms`` of the tree's own point, the tolerance is for that point and its own constant.
        """
        bound = math.inf if math.inf in bounds else self.constant - self._rounding + sum(bounds)
        tolerance = _ABSOLUTE_GAPS * len(bounds) * self._absolute
        tolerance += 0 if terms is None else self._rounding + _ROUNDINGS * terms
        return DualBound(float(bound), float(tolerance), self.max_gap, float(self.constant), self._certified)
