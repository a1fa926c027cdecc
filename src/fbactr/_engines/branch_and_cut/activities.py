"""Evaluates the linear forms that decide whether a reply is feasible and better for an integer follower."""

import numpy as np
from scipy import sparse

from fbactr._engines.branch_and_cut.standard_form import FollowerColumns, StandardForm
from fbactr._lp.highs import TOLERANCE
from fbactr._lp.lattice import rounded_down
from fbactr._lp.matrices import Floats, rows_of, times

_SPACING_SHARE = 1e-3  # within which an activity counts as at a lattice point
_CONTINUOUS_MARGIN = 1e-6  # the same for a continuous one, in the program's units


class Activities:
    """The values of y, x, both negated, each row, each row's terms in x, and last the ``profit``.

    The profit is the follower's cost negated. Activity i is ``factors[i] * z[columns[i]]``, in the user's
    units. It is clearly below a number only if it is its entry of ``margins`` below.
    """

    profit = -1

    def __init__(self, mapped: FollowerColumns, program: StandardForm) -> None:
        follower, columns, factors = mapped
        size, self._width = len(follower.own), len(follower.own) + len(follower.others)
        width, rows = self._width, len(follower.limits)
        self.y, self.x = slice(size), slice(size, width)
        self.minus_y, self.minus_x = slice(width, width + size), slice(width + size, 2 * width)
        self.rows, self.linking = slice(2 * width, 2 * width + rows), slice(2 * width + rows, -1)
        self.columns = np.concatenate((columns[:width], columns))
        self.factors = np.concatenate((factors[:width], -factors[:width], factors[width:-1], -factors[-1:]))
        self._sizes = abs(self.factors)
        self.spacings = program.spacings[self.columns] * self._sizes
        discrete = self.spacings > 0
        self.margins = np.where(discrete, _SPACING_SHARE * self.spacings, _CONTINUOUS_MARGIN * self._sizes)
        self._ends = self.columns + len(program.cost) * (self.factors > 0)
        self._program_width = len(program.cost)
        self._forms = forms = follower._replace(cost=-follower.cost).forms()[width:]
        # A continuous row excludes a reply only by passing its limit, whereas a profit need only be met.
        smallest = np.full(len(self.columns), 1.0)
        np.minimum.at(smallest, 2 * width + rows_of(forms), abs(forms.data))
        self._tolerances = np.where(discrete, self.margins, -TOLERANCE * smallest)
        if not self.spacings[-1]:
            self._tolerances[-1] = self.margins[-1] = 10 * TOLERANCE * self._sizes[-1]
        self._signed_parts = sparse.csr_array(sparse.hstack((forms.maximum(0), (-forms).maximum(0))))
        self._signed_parts.eliminate_zeros()

    def at(self, z: Floats) -> Floats:
        values: Floats = self.factors * z[self.columns]
        return values

    def point_of(self, y: Floats, x: Floats) -> Floats:
        """The program's point, with NaN where y and x do not decide it."""
        point, both = np.full(self._program_width, np.nan), np.concatenate((y, x))
        point[self.columns] = np.concatenate((both, -both, times(self._forms, both))) / self.factors
        return point

    def maxima(self, box: Floats) -> Floats:
        """The maximal activities: no point in the box meets a higher threshold."""
        highest, simple = -box[self._ends] * self._sizes, 2 * self._width
        np.minimum(highest[simple:], times(self._signed_parts, highest[:simple]), out=highest[simple:])
        return np.minimum(highest + self._tolerances, np.finfo(float).max)

    def next_above(self, limits: Floats) -> Floats:
        """The least values above the limits. For a continuous activity, that is the limit itself."""
        thresholds: Floats = rounded_down(limits, self.spacings) + self.spacings
        return thresholds
