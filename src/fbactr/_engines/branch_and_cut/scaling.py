"""Units in which the numbers of a linear system are near 1, so that HiGHS's tolerances are relative."""

import numpy as np

from fbactr._model.matrices import Floats, Indices, Matrix, rows_of

_STEPS = 200  # of conjugate gradients, at most
_SETTLED = 1e-3  # the squared residual at which they stop
_OUTLYING, _REWEIGHTINGS = 6, 5  # doublings by which a number may miss, before the fit is weighted
_PULL = 1e-6  # towards a unit of 1, which decides what nothing else does


def equilibrated(matrix: Matrix, sides: Floats, sizes: Floats | None = None) -> tuple[Floats, Floats]:
    """A power of two for each row and column, which brings the entries and the right ``sides`` nearest to 1.

    It fits their logarithms by least squares, as Curtis and Reid do, so the user's units do not matter.
    A column's unit is also drawn to its entry of ``sizes``, unless that is 0. Numbers that stay far from 1,
    such as a penalty or a bound that stands for none, get less weight.
    """
    height, width = matrix.shape
    sizes = np.zeros(width) if sizes is None else sizes
    (sided,), (sized,) = sides.nonzero(), sizes.nonzero()
    ground = height + width  # whose logarithm is 0
    # Each number asks that the logarithm at ``above``, less that at ``below``, be its own.
    above = np.concatenate((rows_of(matrix), sided, height + sized))
    below = np.concatenate((height + matrix.indices, np.full(len(sided) + len(sized), ground)))
    logarithms = np.log2(abs(np.concatenate((matrix.data, sides[sided], sizes[sized]))))
    weights = np.ones(len(logarithms))
    for _ in range(_REWEIGHTINGS):
        found = _fitted(above, below, logarithms, weights, ground)
        errors = abs(found[above] - found[below] - logarithms)
        if errors.max(initial=0) <= _OUTLYING:
            break
        weights = 1 / np.maximum(errors, 1)
    found = 2 ** np.round(found)
    return found[:height], found[height:ground]


def _fitted(above: Indices, below: Indices, differences: Floats, weights: Floats, ground: int) -> Floats:
    def gathered(values: Floats, sign: float) -> Floats:
        values = values * weights
        sums = np.bincount(above, values, ground + 1) + sign * np.bincount(below, values, ground + 1)
        sums[ground] = 0
        return sums

    degrees = gathered(np.ones(len(weights)), 1.0) + _PULL
    found, residual = np.zeros(ground + 1), gathered(differences, -1.0)
    direction = residual / degrees
    error = residual @ direction
    for _ in range(_STEPS):
        if error <= _SETTLED:
            break
        image = gathered(direction[above] - direction[below], -1.0) + _PULL * direction
        step = error / (direction @ image)
        found, residual = found + step * direction, residual - step * image
        error, earlier = residual @ (residual / degrees), error
        direction = residual / degrees + error / earlier * direction
    return found
