"""The search of one part: its tree, and moves between the tree's stretches."""

import math

import numpy as np

from fbactr._core.base import Budget
from fbactr._engines.branch_and_cut.choice import Chooser
from fbactr._engines.branch_and_cut.incumbent import Incumbent
from fbactr._engines.branch_and_cut.integers.objections import Objections
from fbactr._engines.branch_and_cut.integers.plain import is_plain, solve_plain
from fbactr._engines.branch_and_cut.moves import Moves, branch_of
from fbactr._engines.branch_and_cut.nodes import Nodes
from fbactr._engines.branch_and_cut.program import Program
from fbactr._engines.branch_and_cut.relaxation import Relaxation
from fbactr._engines.branch_and_cut.tree import Tree
from fbactr._model.matrices import Floats, Indices

_STRETCH = 100  # nodes of the tree in one step
_MOVE_SHARE = 0.3  # of the tree's work, for moves that find nothing
_REPLIES = 3  # that are tried after a step
_DIVE_WORK = 3e5  # with integers, of which a dive may have to fix thousands
_UNKNOWN_SLACK = 1e-7  # so that its partner is held if that is about 0
_HIGHS_GAP = 1e-8  # by which its tolerance may move a value
_SETUP_WORK = 2000


class PartSearch:
    def __init__(self, program: Program, best: Incumbent, seed: int, budget: Budget) -> None:
        self._program, self._best, self._budget = program, best, budget
        self.nodes = Nodes(Relaxation(program, budget), best)
        self._chooser = Chooser(self.nodes)
        self.tree = self._tree()
        self._moves = Moves(self.nodes, self._chooser, seed)
        self._credit = 0.0  # the work that moves may still do
        self._floor, self._begun = -math.inf, False  # a bound from outside the tree
        self._granted = 0.0  # the work that HiGHS was last allowed
        self._dive_work = _DIVE_WORK if len(program.integers) else math.inf
        budget.work += _SETUP_WORK

    @property
    def bound(self) -> float:
        return self._best.raised(max(self.tree.bound, self._floor))

    @property
    def is_open(self) -> bool:
        return self.tree.is_open and self._floor < self._best.cutoff

    def try_branch(self, point: Floats) -> None:
        """Solve on the branch that is nearest to a point, and at its integers. What is NaN stays free."""
        slacks = self._program.slacks(point)
        unknown = np.isnan(slacks)
        sides = branch_of(np.where(unknown, _UNKNOWN_SLACK, slacks))[~(unknown[::2] & unknown[1::2])]
        tree = self._tree(sides, self.nodes.splits.fixing(self._program.integers, point))
        tree.explore(1, not len(self._program.integers), self._dive_work)

    def step(self) -> None:
        before, best = self._budget.work, self._best
        begun, self._begun = self._begun, True
        if not begun:
            # A hasty dive soon gives a point. Its choices are too poor to keep at the top of the tree.
            dive = self._tree()
            dive.explore(1, False, self._dive_work)
            self._floor = dive.bound
            if not dive.is_open:
                self.tree = dive
        if begun and self._wants_highs():
            self._hand_over()
        elif best.point is not None and self._credit > 0:
            value = best.value
            self._moves.make(best.point)
            self._credit += (self._budget.work - before) * (1 if best.value < value - best.gap else -1)
        else:
            self.tree.explore(_STRETCH, True, self._dive_work)
            self._credit += _MOVE_SHARE * (self._budget.work - before)
        for follower in self.nodes.breaches.followers:
            self._try_replies(follower)

    def _tree(self, *choices: Indices) -> Tree:
        return Tree(self.nodes, self._chooser, np.concatenate((np.zeros(0, np.intp), *choices)))

    def _wants_highs(self) -> bool:
        """For a first point, or for a plain program if it can be given much more work than the last time."""
        if is_plain(self._program):
            return self._budget.limit - self._budget.work > 2 * self._granted
        return len(self._program.integers) > 0 and self._best.point is None and not self._granted

    def _hand_over(self) -> None:
        """HiGHS's point is solved for anew, and its bound counts unless a point refutes it."""
        self._granted = self._budget.limit - self._budget.work
        point, bound, _ = solve_plain(self._program, self._budget)
        if point is not None:
            self.nodes.breaches.latest = point
            chosen, integers = np.full(len(point), np.nan), self._program.leader_integers()
            chosen[integers] = point[integers]
            self.try_branch(chosen)
        value, margin = self._best.value, _HIGHS_GAP * max(1, abs(self._best.value))
        if value < math.inf and abs(bound - value) <= margin:
            bound = value
        if bound <= value:
            self._floor = max(self._floor, bound)

    def _try_replies(self, follower: Objections) -> None:
        """The best replies that it has met are likely to be bilevel feasible."""
        points, follower.replied = follower.replied, []
        points.sort(key=lambda point: np.nansum(self._program.cost * point))
        for point in points[:_REPLIES]:
            self.try_branch(point)
