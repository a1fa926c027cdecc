"""The dual bound of a solve."""

import math
from typing import NamedTuple


class DualBound(NamedTuple):
    """No bilevel-feasible point has an objective below ``bound``, when it is minimised.

    A point that is within ``tolerance`` of it is optimal. If ``full``, the tree has run out of memory.
    """

    bound: float = -math.inf
    tolerance: float = 0.0
    nodes: int = 0
    full: bool = False
    strict: bool = False
    """Some node has an integer follower's strict inequality in continuous variables."""

    def beside(self, certified: bool) -> "DualBound":
        """The bound to report. A proof of infeasibility is void if a point passes within tolerance."""
        return DualBound(nodes=self.nodes) if certified and self.bound == math.inf else self

    def covers(self, objective: float) -> bool:
        return bool(objective <= self.bound + self.tolerance)
