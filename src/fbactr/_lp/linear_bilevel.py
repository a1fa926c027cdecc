"""A model with linear KKT conditions and a quadratic objective, as matrices."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._core.base import Budget
from fbactr._core.linear import CsrMatrix, propagated_box
from fbactr._lp.big_m import explicit_bounds
from fbactr._lp.integer_follower import IntegerFollower
from fbactr._lp.lattice import rounded_down, rounded_up
from fbactr._lp.matrices import (
    ROUNDING,
    Flags,
    Floats,
    Indices,
    Matrix,
    filtered,
    inequalities,
    padded,
    rows_of,
    stacked,
    times,
    unit_rows,
    widened,
)

IMPLIED = -2
"""The owner of a row that only tightens the relaxation."""


class LinearBilevel(NamedTuple):
    """Minimise ``constant + cost @ z + z @ hessian @ z / 2`` with ``matrix @ z + offsets <= 0``.

    The rows that are ``equal`` are 0, as is one of the two rows in each of ``pairs``. A follower's constraint
    has its multiplier for a ``partner``, and its stationarity in a variable has that variable. Other rows
    have -1. The product of a row and its partner is 0 at every feasible point.
    """

    constant: float
    cost: Floats
    curvature: "Matrix | CsrMatrix"
    rows: "Matrix | CsrMatrix"
    """These two are the ``hessian`` and the ``matrix``, of which a small model never needs SciPy's forms."""
    offsets: Floats
    equal: Flags
    pairs: Indices
    partner: Indices
    owner: Indices
    """By column: 0 for the leader, and otherwise the follower's number."""
    row_owner: Indices
    """By row: 0 for the leader's, a follower's number for one that it stated, and otherwise negative."""
    is_integer: Flags
    follower_count: int
    followers: tuple[IntegerFollower, ...]
    """Those with integers, whose rows here are only the KKT conditions in their other variables."""
    products: Indices = np.zeros((0, 3), np.intp)
    """In each row, the first column is the product of the other two."""
    indicators: Indices = np.zeros((0, 4), np.intp)
    """In each row, a binary, its product with a form, the rest of that form, and the form's side."""

    @classmethod
    def single_level(
        cls, constant: float, cost: Floats, matrix: Matrix, offsets: Floats, equal: Flags, is_integer: Flags
    ) -> "LinearBilevel":
        """An LP or a MILP."""
        size, none = len(cost), np.full(len(equal), -1)
        rows = sparse.csr_array((size, size)), matrix, offsets, equal, np.zeros((0, 2), np.intp), none
        return cls(constant, cost, *rows, np.zeros(size, np.intp), none, is_integer, 0, ())

    @property
    def hessian(self) -> Matrix:
        return self.curvature.tocsr()

    @property
    def matrix(self) -> Matrix:
        return self.rows.tocsr()

    def is_multiplier(self) -> Flags:
        flags = np.zeros(len(self.cost), bool)
        flags[self.partner[(self.partner >= 0) & (self.row_owner > 0)]] = True
        return flags

    def sides(self) -> Indices:
        """By column: 0 for the leader's, k for a variable of follower k, and -k for one of its multipliers.

        The columns of an indicator constraint are on the side of its form.
        """
        sides = np.where(self.is_multiplier(), -self.owner, self.owner)
        sides[self.indicators[:, 1]] = sides[self.indicators[:, 2]] = self.indicators[:, 3]
        return sides

    def definitions(self) -> Indices:
        """For each indicator constraint, the row in which its form is its product plus its rest."""
        matrix, numbers = self.matrix, np.full(len(self.cost), -1)
        numbers[self.indicators[:, 2]] = np.arange(len(self.indicators))
        rows, found = rows_of(matrix), np.empty(len(self.indicators), np.intp)
        is_rest = self.equal[rows] & (numbers[matrix.indices] >= 0)
        found[numbers[matrix.indices[is_rest]]] = rows[is_rest]
        return found

    def implied_bounds(self) -> tuple[Floats, Floats]:
        """The bounds that propagation finds, rounded for integers."""
        spacings = self.is_integer.astype(float)
        lower, upper = propagated_box(self.matrix, -self.offsets, self.equal, *self.explicit_bounds())
        return rounded_up(lower, spacings), rounded_down(upper, spacings)

    def explicit_bounds(self) -> tuple[Floats, Floats]:
        """The bounds that rows with one entry state."""
        return explicit_bounds(*inequalities(self.matrix, -self.offsets, self.equal), self.is_integer)

    def is_binary(self) -> Flags:
        lower, upper = self.explicit_bounds()
        return self.is_integer & (lower > -1) & (upper < 2)

    def with_rows(self, matrix: Matrix, offsets: Floats, equal: bool, owner: int = -1) -> "LinearBilevel":
        """With more rows, which hold at every bilevel-feasible point."""
        return self._replace(
            rows=stacked(self.matrix, matrix),
            offsets=np.append(self.offsets, offsets),
            equal=np.append(self.equal, np.full(len(offsets), equal)),
            partner=np.append(self.partner, np.full(len(offsets), -1)),
            row_owner=np.append(self.row_owner, np.full(len(offsets), owner)),
        )

    def within(self, lower: Floats, upper: Floats) -> "LinearBilevel":
        """With rows for these bounds on its first columns, where they are finite."""
        ends, eye = np.append(lower, -upper), unit_rows(np.arange(len(lower)), len(self.cost))
        (finite,) = np.isfinite(ends).nonzero()
        return self.with_rows(stacked(-eye, eye)[finite], ends[finite], equal=False)

    def with_blank_rows(self, rows: Flags) -> "LinearBilevel":
        """With nothing in these rows, which keep their places."""
        return self._replace(
            rows=filtered(self.matrix, ~rows[rows_of(self.matrix)]), offsets=self.offsets * ~rows
        )

    def with_columns(self, is_integer: Flags) -> "LinearBilevel":
        """With more columns of the leader's, which are in nothing yet."""
        count, size = len(is_integer), len(self.cost) + len(is_integer)
        return self._replace(
            cost=np.pad(self.cost, (0, count)),
            curvature=padded(self.hessian, size, size),
            rows=widened(self.matrix, size),
            owner=np.pad(self.owner, (0, count)),
            is_integer=np.append(self.is_integer, is_integer),
        )

    def with_values(self, rows: Flags, is_fixed: Flags, values: Floats) -> "Reduced":
        """With only these rows, and without the columns that are fixed at their values. It has only pairs."""
        (kept,), (free,), values = rows.nonzero(), (~is_fixed).nonzero(), np.where(is_fixed, values, 0)
        matrix, gradient = self.matrix[kept], times(self.hessian, values)
        offsets, terms = self.offsets[kept] + times(matrix, values), times(abs(matrix), abs(values))
        positions = np.append(np.where(is_fixed, -1, (~is_fixed).cumsum() - 1), -1)
        shorter = self._replace(
            constant=self.constant + float(values @ (self.cost + gradient / 2)),
            cost=(self.cost + gradient)[free],
            curvature=self.hessian[free][:, free],
            rows=matrix[:, free],
            offsets=np.where(abs(offsets) > ROUNDING * terms, offsets, 0),
            equal=self.equal[kept],
            pairs=(rows.cumsum() - 1)[self.pairs],
            partner=positions[self.partner[kept]],
            owner=self.owner[free],
            row_owner=self.row_owner[kept],
            is_integer=self.is_integer[free],
        )

        def backward(z: Floats, _: Budget) -> Floats:
            point = values.copy()
            point[free] = z
            return point

        return Reduced(shorter, lambda z: z[free], backward)

    def restricted(self, rows: Flags, columns: Flags) -> "LinearBilevel":
        """With only these rows, and with the other columns fixed at 0."""
        (kept,), (gone,), position = rows.nonzero(), (~columns).nonzero(), rows.cumsum() - 1
        matrix, pairs = self.matrix[kept], self.pairs[rows[self.pairs].all(axis=1)]
        matrix.data[~columns[matrix.indices]] = 0
        matrix.eliminate_zeros()
        shorter = self._replace(
            cost=self.cost * columns,
            rows=matrix,
            offsets=self.offsets[kept],
            equal=self.equal[kept],
            pairs=position[pairs],
            partner=self.partner[kept],
            row_owner=self.row_owner[kept],
        )
        return shorter.with_rows(unit_rows(gone, len(columns)), np.zeros(len(gone)), equal=True)


class Reduced(NamedTuple):
    """A ``system`` with the same optimum as another. Its points may be NaN where they are not known."""

    system: LinearBilevel
    forward: Callable[[Floats], Floats] = lambda z: z
    backward: Callable[[Floats, Budget], Floats] = lambda z, _: z

    def then(self, other: "Reduced") -> "Reduced":
        return Reduced(
            other.system,
            lambda z: other.forward(self.forward(z)),
            lambda z, budget: self.backward(other.backward(z, budget), budget),
        )
