"""Branch and bound on the pairs, the integers and the objections of followers."""

import heapq
import itertools
import math

import numpy as np

from fbactr._engines.branch_and_cut.choice import Chooser
from fbactr._engines.branch_and_cut.nodes import Node, Nodes
from fbactr._model.matrices import Indices

_NODE_BYTES = 600  # of Python's objects, beside a node's choices and basis
# Unbounded integers allow any number of choices. A node gets so many, and so many for each row and column.
_DEEPEST = 1000, 4
_LONGEST_DIVE = 100  # nodes, and one for each way


class Tree:
    """Covers the points at which the ``choices`` hold. ``memory`` is the bytes of its open nodes.

    It goes depth first for a stretch, which keeps the conflicts relevant and the pivots few, and begins each
    stretch at the node with the least bound.
    """

    def __init__(self, nodes: Nodes, chooser: Chooser, choices: Indices) -> None:
        self._nodes, self._chooser = nodes, chooser
        self._open: list[tuple[float, int, Node]] = []
        self._order = itertools.count()
        self._unresolved = math.inf  # the least bound of a node that could be neither dropped nor split
        self._deepest = _DEEPEST[0] + _DEEPEST[1] * nodes.relaxation.simplex.size
        self.memory = 0
        self._keep(Node(-math.inf, choices))

    @property
    def is_open(self) -> bool:
        return bool(self._open) and self._open[0][0] < self._nodes.best.cutoff

    @property
    def bound(self) -> float:
        return min(self._open[0][0] if self._open else math.inf, self._unresolved, self._nodes.best.cutoff)

    def explore(self, count: int, trying: bool = True, work: float = math.inf) -> None:
        """Visit so many nodes, and then those down to the end of a dive, but within the ``work``."""
        nodes, stack, budget = self._nodes, list[Node](), self._nodes.relaxation.budget
        longest, end = _LONGEST_DIVE + nodes.breaches.way_count, budget.work + work
        while (stack or self.is_open) and budget.work < end and not budget.is_over():
            if count <= 0 and not (stack and stack[-1].basis is None and -count < longest):
                break
            node = stack.pop() if stack else self._take()
            if node.bound < nodes.best.cutoff:
                stack += self._children(node, trying)
                count -= 1
        for node in stack:
            self._keep(node)

    def _children(self, node: Node, trying: bool) -> list[Node]:
        """The last is the more promising, and goes on from the basis that HiGHS has."""
        nodes = self._nodes
        visit = self._chooser.visit(node)
        bound = max(node.bound, visit.bound)
        if bound >= nodes.best.cutoff:
            return []
        too_deep = len(node.choices) > self._deepest
        if too_deep or visit.lossy or (visit.escapes is None and not len(visit.broken)):
            if nodes.relaxation.budget.is_over():
                return [node]
            self._unresolved = min(self._unresolved, bound)
            if too_deep or not visit.lossy:
                return []
        if (sides := visit.escapes) is not None:  # each child takes one, and none of those before it
            basis = nodes.relaxation.simplex.basis() if len(sides) > 1 else None
            choices = [np.concatenate((node.choices, sides[:k] ^ 1, [side])) for k, side in enumerate(sides)]
            return [Node(bound, each, basis if k else None) for k, each in enumerate(choices)][::-1]
        basis = nodes.relaxation.simplex.basis()
        way = self._chooser.way(Node(bound, node.choices, basis), visit, trying)
        side = nodes.breaches.side(way, visit)
        return [
            Node(bound, np.append(node.choices, side ^ 1), basis, way ^ 1),
            Node(bound, np.append(node.choices, side), None, way),
        ]

    def _keep(self, node: Node) -> None:
        heapq.heappush(self._open, (node.bound, -next(self._order), node))
        self.memory += self._bytes(node)

    def _take(self) -> Node:
        node = heapq.heappop(self._open)[2]
        self.memory -= self._bytes(node)
        return node

    def _bytes(self, node: Node) -> int:
        return _NODE_BYTES + node.choices.nbytes + self._nodes.relaxation.simplex.size
