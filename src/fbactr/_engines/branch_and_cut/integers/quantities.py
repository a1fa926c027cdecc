"""What decides whether a reply is open to an integer follower, as a vector that a program's point gives."""

import numpy as np
from scipy import sparse

from fbactr._engines.branch_and_cut.program import Program, Watched
from fbactr._lp.highs import TOLERANCE
from fbactr._lp.lattice import rounded_down
from fbactr._model.matrices import Floats, rows_of, times

_STEP_SHARE = 1e-3  # within which a quantity with a step counts as at a multiple
_CLEAR = 1e-6  # the same for one without, in the program's units


class Quantities:
    """They are y, x, both negated, each row, each row's part in x, and last the ``gain``: the cost negated.

    Quantity i is ``factors[i] * z[columns[i]]``, in the user's units. It is clearly below a number only if it
    is its entry of ``margins`` below.
    """

    gain = -1

    def __init__(self, watched: Watched, program: Program) -> None:
        follower, columns, factors = watched
        size, self._width = len(follower.own), len(follower.own) + len(follower.others)
        width, rows = self._width, len(follower.limits)
        self.y, self.x = slice(size), slice(size, width)
        self.minus_y, self.minus_x = slice(width, width + size), slice(width + size, 2 * width)
        self.rows, self.linking = slice(2 * width, 2 * width + rows), slice(2 * width + rows, -1)
        self.columns = np.concatenate((columns[:width], columns))
        self.factors = np.concatenate((factors[:width], -factors[:width], factors[width:-1], -factors[-1:]))
        self._sizes = abs(self.factors)
        self.steps = program.steps[self.columns] * self._sizes
        self.margins = np.where(self.steps > 0, _STEP_SHARE * self.steps, _CLEAR * self._sizes)
        self._ends = self.columns + len(program.cost) * (self.factors > 0)
        self._program_width = len(program.cost)
        self._forms = forms = follower._replace(cost=-follower.cost).forms()[width:]
        # A row with no step shuts a reply out only by passing its limit, whereas a gain need only be met.
        lightest = np.full(len(self.columns), 1.0)
        np.minimum.at(lightest, 2 * width + rows_of(forms), abs(forms.data))
        self._leeway = np.where(self.steps > 0, self.margins, -TOLERANCE * lightest)
        if not self.steps[-1]:
            self._leeway[-1] = self.margins[-1] = 10 * TOLERANCE * self._sizes[-1]
        self._spread = sparse.csr_array(sparse.hstack((forms.maximum(0), (-forms).maximum(0))))
        self._spread.eliminate_zeros()

    def at(self, z: Floats) -> Floats:
        values: Floats = self.factors * z[self.columns]
        return values

    def point_of(self, y: Floats, x: Floats) -> Floats:
        """The program's, with NaN where these do not decide it."""
        point, both = np.full(self._program_width, np.nan), np.concatenate((y, x))
        point[self.columns] = np.concatenate((both, -both, times(self._forms, both))) / self.factors
        return point

    def reach(self, box: Floats) -> Floats:
        """No point in the box has a quantity that meets a higher threshold."""
        highest, simple = -box[self._ends] * self._sizes, 2 * self._width
        np.minimum(highest[simple:], times(self._spread, highest[:simple]), out=highest[simple:])
        return np.minimum(highest + self._leeway, np.finfo(float).max)

    def beyond(self, limits: Floats) -> Floats:
        """The least values above the limits. For a quantity with no step, that is the limit itself."""
        thresholds: Floats = rounded_down(limits, self.steps) + self.steps
        return thresholds
