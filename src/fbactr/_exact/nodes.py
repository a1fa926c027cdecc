"""Solves the nodes of any tree over one program, and keeps what they teach."""

import math
from typing import NamedTuple

import numpy as np

from fbactr._core.branching import Conflicts
from fbactr._exact.arrays import Flags, Floats, Indices
from fbactr._exact.highs import TOLERANCE, Basis
from fbactr._exact.incumbent import Incumbent
from fbactr._exact.program import Program
from fbactr._exact.relaxation import Relaxation, Solution

_CONFLICT_ROOM = 500_000  # integers
_MOST_REFINEMENTS = 100  # of the tangents, at one node
_VISIT_WORK, _WATCH_WORK = 50, 0.02
_MOST_BLIND = 1000  # splits of nodes that break no pair
_FAR = 1e3  # along a ray


class Node(NamedTuple):
    """The sides in ``choices`` are 0. The parent had this ``bound`` and ``basis``."""

    bound: float
    choices: Indices
    basis: Basis | None = None


class Visit(NamedTuple):
    """A node's bound. If it is to be split, also the value of each side, and the ``broken`` pairs."""

    bound: float
    slacks: Floats = np.zeros(0)
    broken: Indices = np.zeros(0, np.intp)


class Nodes:
    """A point that meets every pair goes to ``best``, and a node that is dropped leaves a conflict."""

    def __init__(self, relaxation: Relaxation, best: Incumbent) -> None:
        self.relaxation, self.best, self.count, self._blind = relaxation, best, 0, 0
        self._conflicts = _evident_conflicts(relaxation.program)

    def visit(self, node: Node) -> Visit:
        relaxation, conflicts, before = self.relaxation, self._conflicts, self._conflicts.visits
        held = conflicts.assume(node.choices)
        self.count += 1
        relaxation.effort.work += _VISIT_WORK + _WATCH_WORK * (len(node.choices) + conflicts.visits - before)
        if held is None:
            return Visit(math.inf)
        if node.basis is not None:
            relaxation.simplex.resume(node.basis)
        solution: Solution | None = relaxation.solve(held, self.best.cutoff)
        for _ in range(_MOST_REFINEMENTS):
            assert solution is not None
            visit = self._examined(solution, held)
            if not (relaxation.curved and self._is_coarse(solution, visit)):
                break
            if (solution := relaxation.refine(self.best.cutoff)) is None:
                break
        if visit.bound >= self.best.cutoff > -math.inf:
            conflicts.learn(relaxation.conflict(self.best.cutoff))
        elif visit.bound < self.best.cutoff and not len(visit.broken):
            if self._blind == _MOST_BLIND or relaxation.effort.is_over():
                return visit
            # Rounding has kept it open. With more sides held, its children are easier.
            self._blind += 1
            return Visit(visit.bound, np.ones(len(held)), np.flatnonzero(~(held[::2] | held[1::2])))
        return visit

    def _examined(self, solution: Solution, held: Flags) -> Visit:
        if solution.point is None:
            return Visit(solution.bound)
        program = self.relaxation.program
        slacks = program.slacks(solution.point)
        if solution.ray is not None:
            growth = program.sides.signs * solution.ray[program.sides.columns]
            slacks += np.where(growth > 0, 1 + _FAR * growth, 0)
        slacks[held] = 0
        (broken,) = (np.minimum(slacks[::2], slacks[1::2]) > TOLERANCE).nonzero()
        if not len(broken):
            self.best.offer(solution.point, solution.ray)
        return Visit(solution.bound, slacks, broken)

    def _is_coarse(self, solution: Solution, visit: Visit) -> bool:
        """Whether better tangents are likely to close the node."""
        cutoff = self.best.cutoff
        if solution.point is None or solution.ray is not None or solution.bound >= cutoff:
            return False
        return not len(visit.broken) or self.relaxation.program.value(solution.point) >= cutoff


def _evident_conflicts(program: Program) -> Conflicts:
    """A side that its column's bounds keep from 0, and the two bounds of one column."""
    columns, signs, levels = (each.tolist() for each in program.sides)
    conflicts = Conflicts(len(columns), _CONFLICT_ROOM)
    least = np.minimum(program.slacks(program.lower), program.slacks(program.upper))
    seen: dict[tuple[int, float], int] = {}
    for side, positive in enumerate((least > 0).tolist()):
        if positive:
            conflicts.add([side])
            continue
        opposite = seen.get((columns[side], -signs[side]))
        if opposite is not None and levels[opposite] != levels[side]:
            conflicts.add([side, opposite])
        seen.setdefault((columns[side], signs[side]), side)
    return conflicts
