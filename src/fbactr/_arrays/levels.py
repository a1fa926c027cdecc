"""Splits a level's rows into the bounds of its variables, and its other constraints."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbactr._core.graph import Graph
from fbactr._core.reduced import single_inputs
from fbactr._model.data import Floats
from fbactr._model.lowered import LoweredLevel

Indices = NDArray[np.intp]


class Side(NamedTuple):
    """The tightest bound on one side of each variable, the row that states it or -1, and its weight."""

    limits: Floats
    rows: Indices
    weights: Floats


class BoundedLevel:
    """A level whose ``free`` variables lie between ``lower`` and ``upper``, and whose others are fixed.

    ``general`` lists the rows that are not bounds.
    """

    def __init__(self, graph: Graph, level: LoweredLevel) -> None:
        self.level = level
        indices, weights, offsets = single_inputs(graph, level.rows)
        is_bound = (level.first <= indices) & (indices < level.last)
        self.general, bounds = np.flatnonzero(~is_bound), np.flatnonzero(is_bound)
        self.sides: list[Side] = []
        for sign in (-1, 1):
            rows = bounds[(sign * weights[bounds] > 0) | level.equalities[bounds]]
            limits = -offsets[rows] / weights[rows] + 0.0
            order = np.argsort(-sign * limits, kind="stable")  # so the tightest is written last
            count, variables = level.last - level.first, indices[rows[order]] - level.first
            side = Side(np.full(count, sign * np.inf), np.full(count, -1), np.ones(count))
            side.limits[variables], side.rows[variables] = limits[order], rows[order]
            side.weights[variables] = weights[rows[order]]
            self.sides.append(side)
        low, high = (side.limits for side in self.sides)
        self.is_crossed, is_free = bool((low > high).any()), low < high
        self.free, self.lower, self.upper = level.first + np.flatnonzero(is_free), low[is_free], high[is_free]
        self._fixed, self._fixed_values = level.first + np.flatnonzero(~is_free), low[~is_free]

    def fix(self, inputs: Floats) -> None:
        """Write the fixed variables' values."""
        inputs[self._fixed] = self._fixed_values

    def complete_multipliers(self, inputs: Floats, gradient: Floats) -> None:
        """Write a follower's bounds' multipliers, given its Lagrangian's gradient without them."""
        level = self.level
        multipliers, own = inputs[level.first_multiplier :], gradient[level.first : level.last]
        for sign, side in zip((-1, 1), self.sides, strict=True):
            held = (side.rows >= 0) & (sign * own < 0)
            multipliers[side.rows[held]] = -own[held] / side.weights[held]
