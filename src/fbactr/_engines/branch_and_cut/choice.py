"""Which pair or integer to split a node on: the one that has raised the bounds of both children most."""

import math

import numpy as np

from fbactr._engines.branch_and_cut.breaches import Visit
from fbactr._engines.branch_and_cut.nodes import Node, Nodes
from fbactr._model.matrices import Floats, Indices

_TRIALS = 8  # of pairs with no record, at one node
_BREACH_POWER = 0.75  # with which the product of its sides counts towards a pair
_LEAST_GAIN = 0.3  # of the mean, so that a side that gains nothing does not hide its partner's gain


class Chooser:
    """Keeps the mean gain in the bound from going each way."""

    def __init__(self, nodes: Nodes) -> None:
        count = nodes.breaches.way_count
        self._nodes, self._counts, self._gains = nodes, np.zeros(count), np.zeros(count)

    def visit(self, node: Node) -> Visit:
        """The way that led to the node gets the credit."""
        visit, way = self._nodes.visit(node), node.way
        gain = min(visit.bound, self._nodes.best.cutoff) - node.bound
        if way >= 0 and math.isfinite(gain):
            self._counts[way] += 1
            self._gains[way] += (max(gain, 0) - self._gains[way]) / self._counts[way]
        return visit

    def way(self, node: Node, visit: Visit, trying: bool) -> int:
        """The more promising of the best two. ``trying`` solves the children of those with no record."""
        ways, slacks = 2 * visit.broken[:, None] + (0, 1), visit.slacks
        products = slacks[:, 0] * slacks[:, 1]
        if trying and node.bound > -math.inf:
            self._try(node, visit, ways, products)
        gains = self._gains[ways]
        gains += _LEAST_GAIN * gains.sum() / gains.size or 1
        best = (gains[:, 0] * gains[:, 1] * products**_BREACH_POWER).argmax()
        return int(ways[best, int((gains[best, 1], slacks[best, 1]) < (gains[best, 0], slacks[best, 0]))])

    def _try(self, node: Node, visit: Visit, ways: Indices, products: Floats) -> None:
        counts, relaxation = self._counts[ways], self._nodes.relaxation
        (unknown,) = (counts[:, 0] * counts[:, 1] == 0).nonzero()
        if not len(unknown):
            return
        for way in ways[unknown[np.argsort(-products[unknown], kind="stable")[:_TRIALS]]].ravel().tolist():
            if relaxation.budget.is_over():
                break
            self.visit(
                node._replace(choices=np.append(node.choices, self._nodes.breaches.side(way, visit)), way=way)
            )
        if node.basis is not None:
            relaxation.simplex.resume(node.basis)
