"""Solves the nodes of any tree over one program, and keeps what they teach."""

import math
from typing import NamedTuple

from fbactr._engines.branch_and_cut.breaches import Breaches, Visit
from fbactr._engines.branch_and_cut.incumbent import Incumbent
from fbactr._engines.branch_and_cut.relaxation import Relaxation, Solution
from fbactr._engines.branch_and_cut.splits import Splits
from fbactr._lp.highs import Basis
from fbactr._model.matrices import Flags, Indices

_MOST_REFINEMENTS = 100  # of the tangents and the cuts, at one node
_VISIT_WORK, _WATCH_WORK = 50, 0.02
_MOST_BLIND = 1000  # splits of nodes that break no pair


class Node(NamedTuple):
    """It holds the sides in ``choices``. Its parent had this ``bound`` and ``basis``, and went ``way``."""

    bound: float
    choices: Indices
    basis: Basis | None = None
    way: int = -1


class Nodes:
    """A bilevel-feasible point goes to ``best``, and a node that its bound drops leaves a conflict."""

    def __init__(self, relaxation: Relaxation, best: Incumbent) -> None:
        self.relaxation, self.best, self.count, self._blind = relaxation, best, 0, 0
        self.splits, self._side_count = Splits(relaxation.program), len(relaxation.program.sides.columns)
        self.breaches = Breaches(relaxation.program, self.splits, relaxation.budget)
        if len(self.breaches.cut_columns):
            relaxation.make_room(self.breaches.cut_columns)

    def visit(self, node: Node) -> Visit:
        relaxation, splits = self.relaxation, self.splits
        conflicts, before = splits.conflicts, splits.conflicts.visits
        held = conflicts.assume(node.choices)
        self.count += 1
        relaxation.budget.work += _VISIT_WORK + _WATCH_WORK * (len(node.choices) + conflicts.visits - before)
        if held is None:
            return Visit(math.inf)
        if node.basis is not None:
            relaxation.simplex.resume(node.basis)
        (sides,), held = held.nonzero(), held[: self._side_count]
        visit = self._refined(
            relaxation.solve(splits.ends[sides], splits.floors[sides], self.best.cutoff), held
        )
        if visit.bound >= self.best.cutoff > -math.inf:
            conflicts.learn(sides[relaxation.conflict(self.best.cutoff)])
        elif visit.bound < self.best.cutoff and not len(visit.broken) and visit.escapes is None:
            if self._blind == _MOST_BLIND or relaxation.budget.is_over():
                return visit
            # Rounding has kept it open. With more sides held, its children are easier.
            self._blind += 1
            return self.breaches.blind(visit.bound, held, relaxation.box)
        return visit

    def _refined(self, solution: Solution, held: Flags) -> Visit:
        relaxation, breaches, best = self.relaxation, self.breaches, self.best
        for left in reversed(range(_MOST_REFINEMENTS)):
            if (point := solution.point) is None:
                return Visit(solution.bound)
            if left and (planes := breaches.planes(point)):
                solution = relaxation.cut(planes, best.cutoff)
                continue
            visit = breaches.of(solution, held, relaxation.box, best)
            if left and visit.escapes is not None and (planes := breaches.planes(point)):
                solution = relaxation.cut(planes, best.cutoff)
            elif (
                left
                and relaxation.curved
                and self._is_coarse(solution, visit)
                and (refined := relaxation.refine(best.cutoff))
            ):
                solution = refined
            else:
                break
        return visit

    def _is_coarse(self, solution: Solution, visit: Visit) -> bool:
        """Whether better tangents are likely to close the node."""
        cutoff = self.best.cutoff
        if solution.point is None or solution.ray is not None or solution.bound >= cutoff:
            return False
        feasible = not len(visit.broken) and visit.escapes is None
        return feasible or self.relaxation.program.value(solution.point) >= cutoff
