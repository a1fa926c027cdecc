"""Describes a follower's own program to the core's ``ResponseOracle``, and recognises interdiction."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.branching import ResponseOracle
from fbactr._core.linear import CsrMatrix
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.form import StandardForm
from fbactr._lp.integer_follower import IntegerFollower
from fbactr._lp.lattice import FINEST_SPACING
from fbactr._lp.matrices import Floats, Indices, beside, rows_of, times, unit_rows
from fbactr._lp.rows import Rows

if TYPE_CHECKING:
    from fbactr._lp.best_response import BestResponseMilp

_LONGEST_CHAIN = 1000  # of variables, each of which must be lowered because the one before it is


class OwnProgram(NamedTuple):
    """A follower's MILP with no limits yet, in which its row i is ``factors[i] * z[columns[i]]``."""

    form: StandardForm
    columns: Indices
    factors: Floats


class FollowerProgram:
    """A follower with constant costs. ``unit`` is about the least amount that matters in its cost.

    ``lower`` and ``upper`` are its bounds, rounded for integers. If it is small, and its numbers are so
    near in size that it ``is_well_scaled``, it has a ``program``.
    """

    def __init__(self, follower: IntegerFollower) -> None:
        self.follower = follower
        self.lower, self.upper = follower.bounds()
        self._rows = rows = Rows(follower.matrix, follower.is_integer)
        self.nearness = rows.nearness(follower.linking)
        sizes = abs(follower.cost[follower.cost != 0])
        self.unit = float(2 ** np.floor(np.log2(sizes.min(initial=1))))
        spreads = (
            rows.range,
            sizes.max(initial=0) / self.unit,
            abs(np.clip(0, self.lower, self.upper)).max(initial=0),
        )
        self.is_well_scaled = bool(max(spreads) <= preset("auto").tree.trusted_range)
        self._checked: tuple[Budget, BestResponseMilp] | None = None

    @cached_property
    def program(self) -> OwnProgram | None:
        """It has a slack for each row with several entries."""
        follower, matrix, size = self.follower, self.follower.matrix, len(self.follower.cost)
        is_long = np.diff(matrix.indptr) > 1
        (long,) = is_long.nonzero()
        if not self.is_well_scaled or len(long) * size > preset("auto").tree.max_tableau_entries:
            return None
        first, units = matrix.indptr[:-1], self._rows.mean_units()
        columns = np.where(is_long, size + is_long.cumsum() - 1, matrix.indices[first])
        factors = np.where(is_long, units, matrix.data[first])
        rows, free = self._rows.scaled(units)[long], np.full(len(long), np.inf)
        rows = beside(rows, -unit_rows(np.arange(len(long)), len(long)))
        rows.sort_indices()
        spacings = self._rows.spacings[long] / units[long]
        zeros = np.zeros(size + len(long))
        form = StandardForm(
            np.append(follower.cost / self.unit, zeros[size:]),
            zeros,
            zeros,
            CsrMatrix(rows.data, rows.indices, rows.indptr, rows.shape),
            zeros[size:],
            np.append(self.lower, -free),
            np.append(self.upper, free),
            np.append(follower.is_integer, np.where(spacings < FINEST_SPACING, 0, spacings)),
            zeros[size:],
            np.flatnonzero(follower.is_integer),
        )
        return OwnProgram(form, columns, factors)

    def checked(self, budget: Budget) -> "BestResponseMilp":
        """The MILP for HiGHS and for exact enumeration, which charges its work to the budget."""
        from fbactr._lp.best_response import BestResponseMilp  # which loads HiGHS

        if self._checked is None or self._checked[0] is not budget:
            self._checked = budget, BestResponseMilp(self.follower, budget)
        return self._checked[1]

    def best_response(self, x: Floats, budget: Budget) -> Floats | None:
        """The best reply that is found for x within the budget."""
        return ResponseOracle(self, budget, vars(preset("auto").tree)).best_response(x)


def has_monotone_links(follower: IntegerFollower) -> bool:
    """Whether each entry of x only tightens rows as it rises, or only relaxes them."""
    linking = follower.linking
    return not np.intersect1d(linking.indices[linking.data > 0], linking.indices[linking.data < 0]).size


def is_interdicted(follower: IntegerFollower) -> bool:
    """Whether binary entries of x only tighten rows, which the follower can restore by lowering variables.

    That is what ``InterdictionCuts`` need. No row that a switch can lead to violate may have two terms that
    do so, and each must hold with all switches on and all variables at their lower bounds.
    """
    matrix, linking, count = follower.matrix, follower.linking, len(follower.limits)
    if follower.prices is not None or not linking.nnz or not has_monotone_links(follower):
        return False
    rows, switches = rows_of(matrix), np.diff(linking.indptr)
    lowered, causes = np.zeros(len(follower.cost), bool), switches
    for _ in range(_LONGEST_CHAIN):
        if causes.max() > 1:
            return False
        more = np.bincount(matrix.indices, (matrix.data > 0) & (causes[rows] > 0), len(lowered)) > 0
        if (more == lowered).all():
            break
        lowered = more
        causes = switches + np.bincount(rows, (matrix.data < 0) & lowered[matrix.indices], count)
    else:
        return False
    lower = follower.bounds()[0]
    worst = times(matrix, lower) + times(linking.maximum(0), np.ones(linking.shape[1]))
    can_yield = np.isfinite(lower[lowered]).all() and (worst <= follower.limits)[causes > 0].all()
    return bool(can_yield) and FollowerProgram(follower).is_well_scaled
