"""The form that is branched on: equations, bounds, and pairs of bounds."""

from typing import NamedTuple

import numpy as np

from fbactr._exact.arrays import Floats, Indices, Matrix, rescaled
from fbactr._exact.scaling import equilibrated


class Sides(NamedTuple):
    """Side k is ``signs[k] * (z[columns[k]] - levels[k])``. Sides 2p and 2p + 1 are a pair."""

    columns: Indices
    signs: Floats
    levels: Floats


class Program(NamedTuple):
    """Minimise ``cost @ z + curvature @ (z - centre) ** 2 / 2``, with ``matrix @ z == right`` and bounds.

    The bounds keep all ``sides`` from being negative, and one of each pair must be 0.
    """

    cost: Floats
    curvature: Floats
    centre: Floats
    matrix: Matrix
    right: Floats
    lower: Floats
    upper: Floats
    sides: Sides

    def value(self, z: Floats) -> float:
        return float(self.cost @ z + self.curvature @ (z - self.centre) ** 2 / 2)

    def slacks(self, z: Floats) -> Floats:
        """The value of each side."""
        columns, signs, levels = self.sides
        return signs * (z[columns] - levels)

    def scaled(self) -> tuple["Program", Floats]:
        """The same with rows and columns in units of their own, and those of the columns."""
        ends = abs(np.stack((self.lower, self.upper)))
        rows, columns = equilibrated(self.matrix, self.right, np.where(ends < np.inf, ends, 0).max(axis=0))
        matrix = rescaled(self.matrix, rows, columns)
        objective = self.cost * columns, self.curvature * columns**2, self.centre / columns
        sides = self.sides._replace(levels=self.sides.levels / columns[self.sides.columns])
        lower, upper = self.lower / columns, self.upper / columns
        return Program(*objective, matrix, self.right / rows, lower, upper, sides), columns

    def normalised(self) -> tuple["Program", float]:
        """The same with the objective in a unit of its own, and that unit."""
        sizes = abs(np.concatenate((self.cost, self.curvature)))
        unit = float(2 ** np.round(np.median(np.log2(sizes[sizes > 0])))) if sizes.any() else 1.0
        return self._replace(cost=self.cost / unit, curvature=self.curvature / unit), unit
