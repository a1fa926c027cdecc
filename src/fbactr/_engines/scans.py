"""Chooses starts in the leader's box by the objective's values: on a grid, or along the box's diagonal."""

import math
from collections.abc import Callable

import numpy as np

from fbactr._arrays.levels import BoundedLevel
from fbactr._model.data import Floats

Rank = tuple[float, float]  # a choice's violation and its objective
Evaluate = Callable[[Floats], Rank]  # of a point, given as its shares of the variables' ranges

UNDEFINED = math.inf, math.inf
_DECADES = 2  # that a positive range must span to be geometric
_REACH, _FREE_REACH = 1e3, 5  # from a variable's only bound, and from zero if it has none


def spread(leader: BoundedLevel, shares: Floats) -> Floats:
    """The choice at these shares of the variables' ranges, which are geometric where they span decades."""
    low, high, signed = leader.lower, leader.upper, 2 * shares - 1
    one_sided = np.where(low > -np.inf, low + _REACH**signed, high - _REACH**signed)
    unbounded = np.where(np.isfinite(one_sided), one_sided, _FREE_REACH * signed)
    is_geometric = (low > 0) & (high >= 10**_DECADES * low)
    bounded = np.where(is_geometric, low * (high / low) ** shares, low + shares * (high - low))
    return np.where(np.isfinite(high - low), bounded, unbounded).clip(low, high)


def best_on_diagonal(evaluate: Evaluate, size: int) -> Floats:
    """Go from the centre towards the better end of the diagonal, by halves, for as long as that helps."""
    best, least = 0.5, evaluate(np.full(size, 0.5))
    for shares in ((0.25, 0.125, 0.0), (0.75, 0.875, 1.0)):
        for share in shares:
            if not (rank := evaluate(np.full(size, share))) < least and least != UNDEFINED:
                break
            if rank < least:
                best, least = share, rank
        if best != 0.5:
            break
    return np.full(size, best)


class Grid:
    """The ranks on a grid of ``count`` points an axis. Its step halves, down to the ``finest``, on demand."""

    def __init__(self, evaluate: Evaluate, size: int, count: int, finest: int) -> None:
        self._evaluate, self._size, self._known = evaluate, size, dict[tuple[float, ...], Rank]()
        self._count, self._finest = count, finest

    def minima(self, refines: Callable[[], bool]) -> list[Floats]:
        """The local minima, best first. The whole grid is refined for as long as ``refines`` says."""
        while True:
            for shares in _boustrophedon(np.linspace(0, 1, self._count).tolist(), self._size):
                self._rank(np.array(shares))
            if not (refines() and self._count < self._finest):
                break
            self._count = 2 * self._count - 1
        known = self._known
        ranked = sorted((each for each in known if known[each] != UNDEFINED), key=known.__getitem__)
        points, near = np.array(ranked).reshape(-1, self._size), 1.5 / (self._count - 1)
        return [each for k, each in enumerate(points) if (abs(points[:k] - each).max(axis=1) > near).all()]

    def compass_search(self, point: Floats) -> Floats:
        """Improve a point by the steps that the grid has not reached, trying the lower side first.

        These pass over the shallow minima that a response's kinks make, in which a descent would stop.
        """
        step = 1 / (self._count - 1)
        while step > 1 / (self._finest - 1):
            step /= 2
            for move in step * np.eye(self._size):
                sides = sorted((move, -move), key=lambda m: self._known.get((*point + 2 * m,), UNDEFINED))
                polls = ((point + each).clip(0, 1) for each in sides)
                point = next((each for each in polls if self._rank(each) < self._rank(point)), point)
        return point

    def _rank(self, shares: Floats) -> Rank:
        if (key := (*shares,)) not in self._known:
            self._known[key] = self._evaluate(shares)
        return self._known[key]


def _boustrophedon(shares: list[float], size: int) -> list[tuple[float, ...]]:
    """The points of a grid, in an order in which each is next to the one before."""
    points: list[tuple[float, ...]] = [()]
    for _ in range(size):
        points = [(*head, each) for k, head in enumerate(points) for each in shares[:: -1 if k % 2 else 1]]
    return points
