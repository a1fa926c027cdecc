"""Keeps cuts in a fixed number of rows of a linear programme, so that a basis fits it at any later time."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.branching import Lagrangian
from fbactr._engines.branch_and_cut.program import Program
from fbactr._lp.highs import TOLERANCE, Simplex
from fbactr._model.matrices import Floats, Indices, matrix_of, stacked

_SPARE_ROWS, _MOST_ROWS = 10, 100  # beyond one for each column


class Plane(NamedTuple):
    """``weights @ z[columns] <= limit`` at every bilevel-feasible point."""

    columns: Indices
    weights: Floats
    limit: float


class Planes:
    """Their weights are in the rising ``columns``. A new one replaces the one longest without a price."""

    def __init__(self, program: Program, simplex: Simplex, columns: Indices) -> None:
        self._program, self._simplex, self._columns, self._first = program, simplex, columns, simplex.height
        count, (height, width) = min(len(columns) + _SPARE_ROWS, _MOST_ROWS), program.matrix.shape
        simplex.add_inequalities(count)
        dense = matrix_of(1.0, np.arange(count).repeat(len(columns)), np.tile(columns, count), (count, width))
        self._transposed = stacked(
            program.matrix, sparse.csr_array((self._first - height, width)), dense
        ).T.tocsr()
        self._transposed.sort_indices()
        self._entries = np.flatnonzero(self._transposed.indices >= self._first).reshape(-1, count).T
        self._transposed.data[self._entries] = 0
        self._right = np.pad(program.right, (0, simplex.height - height))
        self._last_use, self._clock = np.zeros(count), 0

    def place(self, plane: Plane) -> None:
        row, weights = int(self._last_use.argmin()), np.zeros(len(self._columns))
        np.add.at(weights, self._columns.searchsorted(plane.columns), plane.weights)
        (changed,) = (weights != self._transposed.data[self._entries[row]]).nonzero()
        self._simplex.set_inequality(row, self._columns[changed], weights[changed], plane.limit)
        self._transposed.data[self._entries[row]], self._right[self._first + row] = weights, plane.limit
        self._last_use[row] = self._clock + 1

    def lagrangian(self) -> Lagrangian:
        """Of all the rows, as they are now. It takes the prices that ``signed`` returns."""
        return Lagrangian(self._transposed, self._right, self._program.lower, self._program.upper, TOLERANCE)

    def signed(self, prices: Floats) -> Floats:
        """With none of the wrong sign for an inequality. It notes which are in use."""
        own = np.minimum(prices[self._first :], 0)
        self._clock += 1
        self._last_use[own < 0] = self._clock
        return np.concatenate((prices[: self._first], own))
