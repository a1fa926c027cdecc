"""Searches a branch-and-bound tree over pairs, integers and the disjunctions of bilevel-free sets.

Branching on the follower's complementarity is after Bard and Moore (1990). Candidates are chosen by
pseudo-costs initialised by strong branching (Linderoth and Savelsbergh, 1999), with a variant of the product
score (Achterberg, 2007).
"""

import heapq
import itertools
import math

import numpy as np

from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.candidates import NodeResult
from fbactr._engines.branch_and_cut.nodes import Node, NodeSolver
from fbactr._lp.matrices import Floats, Indices

_NODE_BYTES = 600  # of Python's objects, beside a node's decisions and basis


class PseudoCostBranching:
    """Chooses the candidate to branch on by the mean gain in the bound from each direction."""

    def __init__(self, nodes: NodeSolver) -> None:
        count, self._settings = nodes.candidates.direction_count, preset("auto").tree
        self._nodes, self._counts, self._pseudo_costs = nodes, np.zeros(count), np.zeros(count)

    def solve_node(self, node: Node) -> NodeResult:
        """Solve a node, and update the pseudo-cost of the direction that led to it."""
        result, direction = self._nodes.solve(node), node.direction
        gain = min(result.bound, self._nodes.incumbent.cutoff) - node.bound
        if direction >= 0 and math.isfinite(gain):
            self._counts[direction] += 1
            change = max(gain, 0) - self._pseudo_costs[direction]
            self._pseudo_costs[direction] += change / self._counts[direction]
        return result

    def select(self, node: Node, result: NodeResult, strong: bool) -> int:
        """The best candidate's more promising direction. ``strong`` first tries those with no history."""
        directions, slacks = 2 * result.violated[:, None] + (0, 1), result.slacks
        products = slacks[:, 0] * slacks[:, 1]
        if strong and node.bound > -math.inf:
            self._strong_branch(node, result, directions, products)
        gains = self._pseudo_costs[directions]
        gains += self._settings.min_gain * gains.sum() / gains.size or 1
        best = (gains[:, 0] * gains[:, 1] * products**self._settings.violation_exponent).argmax()
        second = (gains[best, 1], slacks[best, 1]) < (gains[best, 0], slacks[best, 0])
        return int(directions[best, int(second)])

    def _strong_branch(self, node: Node, result: NodeResult, directions: Indices, products: Floats) -> None:
        counts, relaxation = self._counts[directions], self._nodes.relaxation
        (untried,) = (counts[:, 0] * counts[:, 1] == 0).nonzero()
        if not len(untried):
            return
        chosen = untried[np.argsort(-products[untried], kind="stable")[: self._settings.strong_candidates]]
        for direction in directions[chosen].ravel().tolist():
            if relaxation.budget.is_over():
                break
            decisions = np.append(node.decisions, self._nodes.candidates.literal(direction, result))
            self.solve_node(node._replace(decisions=decisions, direction=direction))
        if node.basis is not None:
            relaxation.simplex.set_basis(node.basis)


class Tree:
    """The tree below the literals in ``decisions``. ``memory`` is the bytes of its open nodes.

    Node selection is best-bound with plunging, which keeps the conflicts relevant and the pivots few.
    """

    def __init__(self, nodes: NodeSolver, branching: PseudoCostBranching, decisions: Indices) -> None:
        self._nodes, self._branching, settings = nodes, branching, preset("auto").tree
        self._open: list[tuple[float, int, Node]] = []
        self._order = itertools.count()
        self._unresolved = math.inf  # the least bound of a node that could be neither pruned nor branched on
        self._deepest = settings.base_depth + settings.depth_per_size * nodes.relaxation.simplex.size
        self._longest_dive = settings.dive_nodes + nodes.candidates.direction_count
        self.memory = 0
        self._push(Node(-math.inf, decisions))

    @property
    def is_open(self) -> bool:
        return bool(self._open) and self._open[0][0] < self._nodes.incumbent.cutoff

    @property
    def bound(self) -> float:
        least = self._open[0][0] if self._open else math.inf
        return min(least, self._unresolved, self._nodes.incumbent.cutoff)

    def explore(self, count: int, strong: bool = True, work: float = math.inf) -> None:
        """Plunge for ``count`` nodes, and then to the end of the current dive, but within the ``work``."""
        nodes, stack, budget = self._nodes, list[Node](), self._nodes.relaxation.budget
        end = budget.work + work
        while (stack or self.is_open) and budget.work < end and not budget.is_over():
            if count <= 0 and not (stack and stack[-1].basis is None and -count < self._longest_dive):
                break
            node = stack.pop() if stack else self._pop()
            if node.bound < nodes.incumbent.cutoff:
                stack += self._branch(node, strong)
                count -= 1
        for node in stack:
            self._push(node)

    def _branch(self, node: Node, strong: bool) -> list[Node]:
        """Solve a node and return its children. The last is the most promising, and keeps HiGHS's basis."""
        nodes = self._nodes
        result = self._branching.solve_node(node)
        bound = max(node.bound, result.bound)
        if bound >= nodes.incumbent.cutoff:
            return []
        too_deep = len(node.decisions) > self._deepest
        if too_deep or result.inexact or result.is_feasible:
            if nodes.relaxation.budget.is_over():
                return [node]
            self._unresolved = min(self._unresolved, bound)
            if too_deep or not result.inexact:
                return []
        if (literals := result.disjuncts) is not None:  # each child takes one, and none of those before it
            basis = nodes.relaxation.simplex.basis() if len(literals) > 1 else None
            decisions = [
                np.concatenate((node.decisions, literals[:k] ^ 1, [literal]))
                for k, literal in enumerate(literals)
            ]
            return [Node(bound, each, basis if k else None) for k, each in enumerate(decisions)][::-1]
        basis = nodes.relaxation.simplex.basis()
        direction = self._branching.select(Node(bound, node.decisions, basis), result, strong)
        literal = nodes.candidates.literal(direction, result)
        return [
            Node(bound, np.append(node.decisions, literal ^ 1), basis, direction ^ 1),
            Node(bound, np.append(node.decisions, literal), None, direction),
        ]

    def _push(self, node: Node) -> None:
        heapq.heappush(self._open, (node.bound, -next(self._order), node))
        self.memory += self._bytes(node)

    def _pop(self) -> Node:
        node = heapq.heappop(self._open)[2]
        self.memory -= self._bytes(node)
        return node

    def _bytes(self, node: Node) -> int:
        return _NODE_BYTES + node.decisions.nbytes + self._nodes.relaxation.simplex.size
