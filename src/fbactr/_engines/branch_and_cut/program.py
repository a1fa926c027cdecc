"""The form that is branched on: equations, bounds, and pairs of bounds."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._engines.branch_and_cut.scaling import equilibrated
from fbactr._lp.integer_follower import IntegerFollower
from fbactr._lp.lattice import FINEST, lattice_spacing
from fbactr._model.matrices import Floats, Indices, Matrix, rescaled

_LARGEST_UNIT = 2.0**13  # of an integer, so that 1 stays far above HiGHS's tolerances


class Sides(NamedTuple):
    """Side k is ``signs[k] * (z[columns[k]] - levels[k])``. Sides 2p and 2p + 1 are a pair."""

    columns: Indices
    signs: Floats
    levels: Floats


class Watched(NamedTuple):
    """A follower with integers, whose ``forms`` have the values ``factors * z[columns]``."""

    follower: IntegerFollower
    columns: Indices
    factors: Floats


class Program(NamedTuple):
    """Minimise ``cost @ z + curvature @ (z - centre) ** 2 / 2``, with ``matrix @ z == right`` and bounds.

    The bounds keep all ``sides`` from being negative, and one of each pair must be 0. Each column is a
    multiple of its entry of ``steps``, unless that is 0. That follows from the ``integers`` being so.
    """

    cost: Floats
    curvature: Floats
    centre: Floats
    matrix: Matrix
    right: Floats
    lower: Floats
    upper: Floats
    sides: Sides
    steps: Floats
    integers: Indices
    followers: tuple[Watched, ...]

    def value(self, z: Floats) -> float:
        return float(self.cost @ z + self.curvature @ (z - self.centre) ** 2 / 2)

    def slacks(self, z: Floats) -> Floats:
        """The value of each side."""
        columns, signs, levels = self.sides
        return signs * (z[columns] - levels)

    def scaled(self) -> tuple["Program", Floats]:
        """The same with rows and columns in units of their own, and those of the columns."""
        ends = abs(np.stack((self.lower, self.upper)))
        sizes = np.where(ends < np.inf, ends, 0).max(axis=0)
        sizes[self.integers] = 0  # a binary with a large weight needs a small unit
        rows, columns = equilibrated(self.matrix, self.right, sizes)
        columns[self.integers] = np.minimum(columns[self.integers], _LARGEST_UNIT)
        matrix = rescaled(self.matrix, rows, columns)
        objective = self.cost * columns, self.curvature * columns**2, self.centre / columns
        sides = self.sides._replace(levels=self.sides.levels / columns[self.sides.columns])
        lower, upper = self.lower / columns, self.upper / columns
        steps = self.steps / columns
        steps[steps < FINEST] = 0
        seen = tuple(each._replace(factors=each.factors * columns[each.columns]) for each in self.followers)
        right, integers = self.right / rows, self.integers
        return Program(*objective, matrix, right, lower, upper, sides, steps, integers, seen), columns

    def leader_integers(self) -> Indices:
        """The others follow from them."""
        replied = [each.columns[: len(each.follower.own)] for each in self.followers]
        return np.setdiff1d(self.integers, np.concatenate(replied)) if replied else self.integers

    def grain(self) -> float:
        """The step of the objective."""
        if self.curvature.any() or not len(self.integers):
            return 0.0
        return float(lattice_spacing(sparse.csr_array(self.cost[None]), self.steps)[0])

    def normalised(self) -> tuple["Program", float]:
        """The same with the objective in a unit of its own, and that unit."""
        sizes = abs(np.concatenate((self.cost, self.curvature)))
        unit = float(2 ** np.round(np.median(np.log2(sizes[sizes > 0])))) if sizes.any() else 1.0
        return self._replace(cost=self.cost / unit, curvature=self.curvature / unit), unit
