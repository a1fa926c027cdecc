"""Stores cutting planes: in a fixed block of the LP's rows, and in pools outside it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.branching import Lagrangian
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.standard_form import StandardForm
from fbactr._lp.highs import TOLERANCE, Simplex
from fbactr._lp.matrices import Floats, Indices, matrix_of, stacked


class Cut(NamedTuple):
    """The inequality ``weights @ z[columns] <= limit``, which holds at every bilevel-feasible point."""

    columns: Indices
    weights: Floats
    limit: float


class CutRows:
    """A fixed number of LP rows for cuts in the sorted ``columns``, so that any earlier basis still fits.

    A new cut replaces the one whose dual has been zero for longest.
    """

    def __init__(self, program: StandardForm, simplex: Simplex, columns: Indices) -> None:
        self._program, self._simplex, self._columns = program, simplex, columns
        self._first, (height, width), settings = simplex.row_count, program.matrix.shape, preset("auto").tree
        count = min(len(columns) + settings.spare_cut_rows, settings.max_cut_rows)
        simplex.add_inequalities(count)
        dense = matrix_of(1.0, np.arange(count).repeat(len(columns)), np.tile(columns, count), (count, width))
        outer_rows = sparse.csr_array((self._first - height, width))
        self._transposed = stacked(program.matrix, outer_rows, dense).T.tocsr()
        self._transposed.sort_indices()
        self._entries = np.flatnonzero(self._transposed.indices >= self._first).reshape(-1, count).T
        self._transposed.data[self._entries] = 0
        self._rhs = np.pad(program.rhs, (0, simplex.row_count - height))
        self._last_use, self._clock = np.zeros(count), 0

    def add(self, cut: Cut) -> None:
        row, weights = int(self._last_use.argmin()), np.zeros(len(self._columns))
        np.add.at(weights, self._columns.searchsorted(cut.columns), cut.weights)
        (changed,) = (weights != self._transposed.data[self._entries[row]]).nonzero()
        self._simplex.set_inequality(row, self._columns[changed], weights[changed], cut.limit)
        self._transposed.data[self._entries[row]], self._rhs[self._first + row] = weights, cut.limit
        self._last_use[row] = self._clock + 1

    def lagrangian(self) -> Lagrangian:
        """The Lagrangian of all the rows as they are now. It takes the duals that ``signed`` returns."""
        return Lagrangian(self._transposed, self._rhs, self._program.lower, self._program.upper, TOLERANCE)

    def signed(self, duals: Floats) -> Floats:
        """Zero the duals that have the wrong sign for an inequality, and note which cuts are active."""
        own = np.minimum(duals[self._first :], 0)
        self._clock += 1
        self._last_use[own < 0] = self._clock
        return np.concatenate((duals[: self._first], own))


class CutPool:
    """Rows of coefficients. A full pool evicts the least recently used."""

    def __init__(self, width: int) -> None:
        settings = preset("auto").tree
        capacity = max(settings.pool_entries // width, settings.min_pool_rows)
        self.capacity = capacity = min(capacity, settings.max_pool_rows)
        self._rows, self._last_use, self._clock = np.empty((capacity, width)), np.zeros(capacity), 0
        self.rows = self._rows[:0]

    def add(self, row: Floats) -> None:
        position = int(self._last_use.argmin())
        self._rows[position] = row
        self.rows = self._rows[: max(len(self.rows), position + 1)]
        self.use(position)

    def use(self, position: int) -> None:
        self._clock += 1
        self._last_use[position] = self._clock
