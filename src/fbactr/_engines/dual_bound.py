"""The dual bound of a solve, and the gap between it and a point's value. Only here is ``optimal`` decided."""

import math
from typing import NamedTuple

DEFAULT_GAP = 1e-6
# The error of a local solve stays within this share of its value, plus so many absolute tolerances.
_LEAD, _TOLERANCES = 1e-4, 1e6


class DualBound(NamedTuple):
    """A lower ``bound`` on the objective of every bilevel-feasible point, when it is minimised.

    A value that is within the absolute ``tolerance`` of it has no gap. Both are in the user's own terms.
    """

    bound: float = -math.inf
    tolerance: float = 0.0
    max_gap: float = DEFAULT_GAP
    """The relative gap at which a value counts as optimal."""
    constant: float = 0.0
    """The objective's constant term."""
    rounding: tuple[float, float] = 0.0, 0.0
    """The value of a certified point and its rounding, which adds to the tolerance of values so near it."""
    nodes: int = 0
    finished: bool = False
    """The tree has nothing left to search."""
    full: bool = False
    """The tree has run out of memory."""
    strict: bool = False
    """Some node has an integer follower's strict inequality in continuous variables."""
    jump: bool = False
    """The best point is just short of a jump in the worst case."""
    engine: str = "Branch and cut"
    """The method that has proved it, as the subject of a sentence."""
    is_confirmed: bool = True
    """False if the tree has no exact point within the gap, so that one that seems to be is not optimal."""
    obstacle: str = ""
    """A sentence on what keeps spatial branch and bound from a proof."""

    def beside(self, certified: bool) -> "DualBound":
        """The bound to report. A proof of infeasibility is void if a point passes within tolerance."""
        return self._replace(bound=-math.inf) if certified and self.bound == math.inf else self

    def gap(self, value: float) -> float:
        """The relative gap of a value, which is 0 at or below the bound, and infinite if either is."""
        if not (math.isfinite(value) and math.isfinite(self.bound)):
            return math.inf
        if value <= self.bound + self._tolerance_at(value):
            return 0.0
        return float((value - self.bound) / max(abs(value), abs(self.bound)))

    def proves(self, value: float) -> bool:
        """Whether a value is optimal."""
        return self.is_confirmed and math.isfinite(gap := self.gap(value)) and gap <= self.max_gap

    def closes(self, value: float) -> bool:
        """Whether a value is optimal even without the constant, which must not cut a search short."""
        return self.proves(value) and bool(value <= self.bound + self.margin(value))

    def refutes(self, value: float) -> bool:
        """Whether a certified value is so far below the bound that it owes its lead to the tolerances."""
        lead = _LEAD * abs(value) + _TOLERANCES * self.tolerance + self._tolerance_at(value)
        return bool(value + lead < self.bound < math.inf)

    def margin(self, value: float) -> float:
        """The greatest distance from a value that the gap allows, both with and without the constant."""
        return max(self._tolerance_at(value), self.max_gap * min(abs(value), abs(value - self.constant)))

    def _tolerance_at(self, value: float) -> float:
        certified, rounding = self.rounding
        return self.tolerance + (rounding if abs(value - certified) <= rounding else 0.0)
