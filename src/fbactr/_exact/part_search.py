"""The search of one part: its tree, and moves between the tree's stretches."""

import math

import numpy as np

from fbactr._exact.arrays import Floats
from fbactr._exact.choice import Chooser
from fbactr._exact.effort import Effort
from fbactr._exact.incumbent import Incumbent
from fbactr._exact.moves import Moves, branch_of
from fbactr._exact.nodes import Nodes
from fbactr._exact.program import Program
from fbactr._exact.relaxation import Relaxation
from fbactr._exact.tree import Tree

_STRETCH = 100  # nodes of the tree in one step
_MOVE_SHARE = 0.3  # of the tree's work, for moves that find nothing
_SETUP_WORK = 2000


class PartSearch:
    def __init__(self, program: Program, best: Incumbent, seed: int, effort: Effort) -> None:
        self._program, self._best, self._effort = program, best, effort
        self.nodes = Nodes(Relaxation(program, effort), best)
        self._chooser = Chooser(self.nodes)
        self.tree = Tree(self.nodes, self._chooser, np.zeros(0, np.intp))
        self._moves = Moves(self.nodes, self._chooser, seed)
        self._credit = 0.0  # the work that moves may still do
        self._first_bound: float | None = None
        effort.work += _SETUP_WORK

    @property
    def bound(self) -> float:
        first = -math.inf if self._first_bound is None else self._first_bound
        return min(max(self.tree.bound, first), self._best.cutoff)

    def try_branch(self, point: Floats) -> None:
        """Solve on the branch that is nearest to a point."""
        Tree(self.nodes, self._chooser, branch_of(self._program.slacks(point))).explore(1)

    def step(self) -> None:
        before, best = self._effort.work, self._best
        if self._first_bound is None:
            # A hasty dive soon gives a point. Its choices are too poor to keep at the top of the tree.
            dive = Tree(self.nodes, self._chooser, np.zeros(0, np.intp))
            dive.explore(1, trying=False)
            self._first_bound = dive.bound
            if not dive.is_open:
                self.tree = dive
        if best.point is not None and self._credit > 0:
            value = best.value
            self._moves.make(best.point)
            self._credit += (self._effort.work - before) * (1 if best.value < value - best.gap else -1)
        else:
            self.tree.explore(_STRETCH)
            self._credit += _MOVE_SHARE * (self._effort.work - before)
