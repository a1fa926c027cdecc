"""Processes one node: propagates conflicts, solves its LP, and tightens that by cuts and refinement.

A pruned node leaves a conflict, as in the conflict analysis of infeasible LPs (Achterberg, 2007).
"""

import math
from typing import NamedTuple

from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.candidates import BranchingCandidates, NodeResult
from fbactr._engines.branch_and_cut.incumbent import Incumbent
from fbactr._engines.branch_and_cut.literals import BoundLiterals
from fbactr._engines.branch_and_cut.relaxation import LpSolution, Relaxation
from fbactr._lp.highs import TOLERANCE, Basis
from fbactr._lp.matrices import Flags, Indices

_NODE_WORK, _PROPAGATION_WORK = 50, 0.02


class Node(NamedTuple):
    """A node's ``decisions`` (literals), its parent's ``bound`` and ``basis``, and the ``direction``."""

    bound: float
    decisions: Indices
    basis: Basis | None = None
    direction: int = -1


class NodeSolver:
    """Solves the nodes of all trees over one program, which share its conflicts and its ``incumbent``."""

    def __init__(self, relaxation: Relaxation, incumbent: Incumbent) -> None:
        self.relaxation, self.incumbent, self.count, self._fallbacks = relaxation, incumbent, 0, 0
        self.literals, self._settings = BoundLiterals(relaxation.program), preset("auto").tree
        self._operand_count = len(relaxation.program.operands.columns)
        self.candidates = BranchingCandidates(relaxation.program, self.literals, relaxation.budget)
        if len(self.candidates.cut_columns):
            relaxation.reserve_cut_rows(self.candidates.cut_columns)

    def solve(self, node: Node) -> NodeResult:
        relaxation, literals = self.relaxation, self.literals
        conflicts, before = literals.conflicts, literals.conflicts.visits
        assigned = conflicts.propagate(node.decisions)
        self.count += 1
        propagations = len(node.decisions) + conflicts.visits - before
        relaxation.budget.work += _NODE_WORK + _PROPAGATION_WORK * propagations
        if assigned is None:
            return NodeResult(math.inf)
        if node.basis is not None:
            relaxation.simplex.set_basis(node.basis)
        (fixed,), assigned = assigned.nonzero(), assigned[: self._operand_count]
        if self.count == 1:  # the first LP has no warm start, so it may take all that the phase has left
            relaxation.budget.limit = relaxation.budget.end
        solution = relaxation.solve(literals.ends[fixed], literals.floors[fixed], self.incumbent.cutoff)
        if self.count == 1:
            relaxation.budget.note_progress()
        result, cutoff = self._cut_loop(solution, assigned), self.incumbent.cutoff
        if result.bound >= cutoff > -math.inf and self._settings.lp_conflicts:
            conflicts.learn(fixed[relaxation.conflict(cutoff)])
        elif result.bound < cutoff and result.is_feasible:
            if len(result.point) and self.incumbent.refuses(result.point):
                return self.candidates.beside(result.bound, result.point, relaxation.box) or result
            if self._fallbacks == self._settings.max_fallbacks or relaxation.budget.is_over():
                return result
            # Rounding has kept it open. With more literals fixed, its children are easier.
            self._fallbacks += 1
            return self.candidates.fallback(result.bound, assigned, relaxation.box)
        return result

    def _cut_loop(self, solution: LpSolution, assigned: Flags) -> NodeResult:
        """Tighten the relaxation while that pays. A solution with no candidates goes to the incumbent."""
        relaxation, candidates, best = self.relaxation, self.candidates, self.incumbent
        refinements = self._settings.max_refinements
        for left in reversed(range(self._settings.max_cut_rounds)):
            if (point := solution.point) is None:
                return NodeResult(solution.bound)
            if left and (cuts := candidates.separate(point)):
                solution = relaxation.add_cuts(cuts, best.cutoff)
                continue
            if solution.ray is not None:
                if (ray := candidates.integer_ray(solution.ray)) is None:
                    return candidates.violated_pairs(solution, assigned)
                solution = solution._replace(ray=ray)
            precise = bool(left and refinements) and solution.tolerance == TOLERANCE and solution.ray is None
            result = candidates.check(solution, assigned, relaxation.box, precise)
            if result.is_feasible and not result.imprecise:
                best.offer(result.point, solution.ray)
            if not left or solution.bound >= best.cutoff:
                break
            if result.disjuncts is not None and (cuts := candidates.separate(point)):
                solution = relaxation.add_cuts(cuts, best.cutoff)
            elif refinements and (result.imprecise or self._has_loose_bound(solution)):
                refined = relaxation.refine(best.cutoff)
                solution, refinements = refined or solution, refinements - 1 if refined else 0
            elif self._is_coarse(solution, result) and (closer := relaxation.add_tangents(best.cutoff)):
                solution = closer
            else:
                break
        return result

    def _has_loose_bound(self, solution: LpSolution) -> bool:
        """Whether errors in the duals are most of what keeps the node open."""
        return solution.ray is None and 2 * solution.shortfall >= self.incumbent.cutoff - solution.bound

    def _is_coarse(self, solution: LpSolution, result: NodeResult) -> bool:
        """Whether better tangents are likely to close the node."""
        if not self.relaxation.is_quadratic or solution.point is None or solution.ray is not None:
            return False
        return result.is_feasible or self.relaxation.program.value(solution.point) >= self.incumbent.cutoff
