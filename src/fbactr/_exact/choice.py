"""Which pair to split a node on: the one that has raised the bounds of both children most."""

import math

import numpy as np

from fbactr._exact.arrays import Floats, Indices
from fbactr._exact.nodes import Node, Nodes, Visit

_TRIALS = 8  # of pairs with no record, at one node
_BREACH_POWER = 0.75  # with which the product of its sides counts towards a pair
_LEAST_GAIN = 0.3  # of the mean, so that a side that gains nothing does not hide its partner's gain


class Chooser:
    """Keeps the mean gain in the bound from holding each side at 0."""

    def __init__(self, nodes: Nodes) -> None:
        count = len(nodes.relaxation.program.sides.columns)
        self._nodes, self._counts, self._gains = nodes, np.zeros(count), np.zeros(count)

    def visit(self, node: Node) -> Visit:
        """Of a child, whose last choice gets the credit."""
        visit = self._nodes.visit(node)
        gain = min(visit.bound, self._nodes.best.cutoff) - node.bound
        if math.isfinite(gain):
            side = node.choices[-1]
            self._counts[side] += 1
            self._gains[side] += (max(gain, 0) - self._gains[side]) / self._counts[side]
        return visit

    def side(self, node: Node, visit: Visit, trying: bool) -> int:
        """The more promising one of the best pair. ``trying`` solves the children of pairs with no record."""
        sides = 2 * visit.broken[:, None] + (0, 1)
        slacks = visit.slacks[sides]
        products = slacks[:, 0] * slacks[:, 1]
        if trying and node.bound > -math.inf:
            self._try(node, sides, products)
        gains = self._gains[sides]
        gains += _LEAST_GAIN * gains.sum() / gains.size or 1
        best = (gains[:, 0] * gains[:, 1] * products**_BREACH_POWER).argmax()
        return int(sides[best, int((gains[best, 1], slacks[best, 1]) < (gains[best, 0], slacks[best, 0]))])

    def _try(self, node: Node, sides: Indices, products: Floats) -> None:
        counts, relaxation = self._counts[sides], self._nodes.relaxation
        (unknown,) = (counts[:, 0] * counts[:, 1] == 0).nonzero()
        for side in sides[unknown[np.argsort(-products[unknown], kind="stable")[:_TRIALS]]].ravel().tolist():
            if relaxation.effort.is_over():
                break
            self.visit(node._replace(choices=np.append(node.choices, side)))
        if len(unknown) and node.basis is not None:
            relaxation.simplex.resume(node.basis)
