"""A follower with integer variables, as the matrices of its own MILP."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._lp.big_m import explicit_bounds, tighten_coefficients
from fbactr._lp.lattice import rounded_down, rounded_up
from fbactr._lp.matrices import TOLERANCE, Flags, Floats, Indices, Matrix, beside, stacked, times, unit_rows


class IntegerFollower(NamedTuple):
    """Minimises ``cost @ y`` between ``lower`` and ``upper``, with ``matrix @ y + linking @ x <= limits``.

    It is follower ``number``, from 0. ``own`` has the indices of y in a point, and ``others`` those of x.
    The linking constraints, which are the rows that have any of x, come first.
    """

    number: int
    own: Indices
    is_integer: Flags
    others: Indices
    cost: Floats
    lower: Floats
    upper: Floats
    matrix: Matrix
    linking: Matrix
    limits: Floats
    prices: "Matrix | None" = None
    """If its costs vary, they are ``cost + prices @ x``."""
    products: Indices = np.zeros(0, np.intp)
    """In a linear bilevel problem, the column of y times x for each entry of the prices."""
    is_parametric: bool = False
    """Its costs vary, or a row has continuous variables of both y and x."""
    is_interdicted: bool = False
    profit: tuple[int, float] | None = None
    """If it is projected: the column that stands for its variables, and the profit from a unit of that."""

    @property
    def linking_row_count(self) -> int:
        return int(np.count_nonzero(np.diff(self.linking.indptr)))

    @property
    def spacings(self) -> Floats:
        return self.is_integer.astype(float)

    def bounds(self) -> tuple[Floats, Floats]:
        """Its bounds, rounded for integers."""
        return rounded_up(self.lower, self.spacings), rounded_down(self.upper, self.spacings)

    def within(self, lower: Floats, upper: Floats, is_integer: Flags) -> "IntegerFollower":
        """The same with tightened big-M coefficients, for an x that has these bounds and integer entries."""
        size, count = len(self.own), len(self.limits)
        box = unit_rows(np.arange(size + len(lower)), size + len(lower))
        rows = stacked(self.rows(), box, -box)
        limits = np.concatenate((self.limits, self.upper, upper, -self.lower, -lower))
        rows, limits = tighten_coefficients(
            rows, limits, np.zeros(len(limits), bool), np.append(self.is_integer, is_integer)
        )
        rows.sort_indices()
        return self._replace(matrix=rows[:count, :size], linking=rows[:count, size:], limits=limits[:count])

    def at(self, x: Floats) -> "IntegerFollower":
        """The same with the constant costs that x sets. One that all but cancels is 0."""
        if self.prices is None:
            return self
        cost, terms = self.cost + times(self.prices, x), abs(self.cost) + times(abs(self.prices), abs(x))
        return self._replace(cost=np.where(abs(cost) <= TOLERANCE * terms, 0, cost), prices=None)

    def fractional_prices(self, x: Floats) -> Floats:
        """For each cost, the size of its terms in the entries of x that are no integers."""
        if self.prices is None:
            return np.zeros(len(self.cost))
        return times(abs(self.prices), abs(x) * (x % 1 != 0))

    def has_mixed_row(self, is_integer: Flags) -> bool:
        """Whether a continuous y shares a row with a continuous x, given the integer entries of x."""
        x, y = self.linking[:, ~is_integer], self.matrix[:, ~self.is_integer]
        return bool((np.diff(x.indptr) * np.diff(y.indptr)).any())

    def rows(self) -> Matrix:
        """The rows in (y, x)."""
        return beside(self.matrix, self.linking)

    def forms(self, width: int) -> Matrix:
        """The linear forms that its handlers read, in a point with so many entries.

        They are y, x, the rows, their parts in x, and the cost. If it is parametric they are y, x and the
        products, and if it is projected x and the cost.
        """
        y, x = unit_rows(self.own, width), unit_rows(self.others, width)
        if self.profit:
            return stacked(x, -self.profit[1] * unit_rows(np.array(self.profit[:1]), width))
        if self.is_parametric:
            return stacked(y, x, unit_rows(self.products, width))
        linking = self.linking @ x
        cost = sparse.csr_array(self.cost[None]) @ y
        forms = stacked(y, x, self.matrix @ y + linking, linking[: self.linking_row_count], cost)
        forms.sort_indices()  # as the system's rows are, with which they then share columns
        return forms


def linear_follower(
    number: int,
    own: Indices,
    cost: Floats,
    rows: Matrix,
    limits: Floats,
    is_integer: Flags,
    prices: "Matrix | None" = None,
) -> IntegerFollower:
    """The follower that chooses these columns of ``rows @ z <= limits``, at ``cost + prices @ z``."""
    lower, upper = explicit_bounds(rows, limits, is_integer)
    matrix = rows[:, own]
    lengths, own_lengths = np.diff(rows.indptr), np.diff(matrix.indptr)
    (kept,) = ((own_lengths > 0) & (lengths > 1)).nonzero()
    kept = kept[np.argsort((lengths == own_lengths)[kept], kind="stable")]
    used = rows[kept].indices if prices is None else np.append(rows[kept].indices, prices.indices)
    others = np.setdiff1d(used, own).astype(np.intp)
    blocks = matrix[kept], rows[kept][:, others], limits[kept], None if prices is None else prices[:, others]
    for each in (*blocks[:2], blocks[3]):
        if each is not None:
            each.sort_indices()  # or SciPy would do so in place, when threads share it
    return IntegerFollower(number, own, is_integer[own], others, cost, lower[own], upper[own], *blocks)
