"""Proves the followers' responses by spatial branch and bound, where the certificate's oracles could not."""

import math

from fbactr._core.base import Budget, Control
from fbactr._core.branching import Factorable
from fbactr._engines.branch_and_cut.gaps import PruningGap
from fbactr._engines.spatial.tree import SpatialTree
from fbactr._model.data import Floats
from fbactr._model.lowered import LoweredModel, Point
from fbactr._reformulation.factorable import follower_problem


class ResponseProof:
    """The search for a response of one follower that beats a point's by more than the ``allowed_gap``.

    If it finds one, that is the ``better`` one. It has the ``indices`` of the model, and a ``gain``.
    """

    def __init__(
        self, lowered: LoweredModel, point: Point, number: int, allowed_gap: float, control: Control
    ) -> None:
        model = follower_problem(lowered, point, number)
        self.number, self.allowed_gap, self.indices = number, allowed_gap, model.indices
        self._program, self._budget = Factorable(model), Budget(control)
        self._value = self._program.objective_at(point[model.indices])
        self._tree = SpatialTree(model, self._program, PruningGap(0, 0, allowed_gap, 0), self._budget)
        self._tree.take(point[model.indices], self._value)
        self._tree.trials.due = math.inf
        self.better: Floats | None = None
        self.gain = 0.0

    @property
    def is_proved(self) -> bool:
        return self.better is None and self._tree.search.bound >= self._tree.incumbent.cutoff

    @property
    def is_open(self) -> bool:
        return self._tree.is_open

    @property
    def unbounded(self) -> int | None:
        """The index of a variable whose lack of a bound has ended the search."""
        return self._tree.unbounded

    def run(self, payer: Budget, work: float) -> None:
        """Go on for so much work, which is charged to another budget."""
        began = self._budget.work
        self._budget.allow(work, work)
        self._tree.run(self._take_response)
        payer.work += self._budget.work - began

    def _take_response(self) -> None:
        self._tree.trials.due, self.better = math.inf, self._tree.trials.take_promising()
        if self.better is not None:
            self.gain = self._value - self._program.objective_at(self.better)
            self._tree.stop()
