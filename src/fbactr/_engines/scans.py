"""Chooses starts in the leader's box by the objective's values: on a grid, or along the box's diagonal."""

import math
from collections.abc import Callable

import numpy as np

from fbactr._arrays.levels import BoundedLevel
from fbactr._model.data import Floats

Rank = tuple[float, float]  # a choice's violation and its objective
Survey = Callable[[Floats], Rank]  # of a point, given as its shares of the variables' ranges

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


def best_on_diagonal(survey: Survey, size: int) -> Floats:
    """Go from the centre towards the better end of the diagonal, by halves, for as long as that helps."""
    best, least = 0.5, survey(np.full(size, 0.5))
    for shares in ((0.25, 0.125, 0.0), (0.75, 0.875, 1.0)):
        for share in shares:
            if not (rank := survey(np.full(size, share))) < least and least != UNDEFINED:
                break
            if rank < least:
                best, least = share, rank
        if best != 0.5:
            break
    return np.full(size, best)


def grid_minima(survey: Survey, size: int, count: int, refines: Callable[[int], bool]) -> list[Floats]:
    """The local minima, best first, on a grid of ``count`` points an axis, or more while it ``refines``."""
    known: dict[tuple[float, ...], Rank] = {}
    while True:
        for shares in _boustrophedon(np.linspace(0, 1, count).tolist(), size):
            if shares not in known:
                known[shares] = survey(np.array(shares))
        if not refines(2 * count - 1):
            break
        count = 2 * count - 1
    ranked = sorted((each for each in known if known[each] != UNDEFINED), key=known.__getitem__)
    points, near = np.array(ranked).reshape(-1, size), 1.5 / (count - 1)
    return [each for k, each in enumerate(points) if (abs(points[:k] - each).max(axis=1) > near).all()]


def _boustrophedon(shares: list[float], size: int) -> list[tuple[float, ...]]:
    """The points of a grid, in an order in which each is next to the one before."""
    points: list[tuple[float, ...]] = [()]
    for _ in range(size):
        points = [(*head, each) for k, head in enumerate(points) for each in shares[:: -1 if k % 2 else 1]]
    return points
