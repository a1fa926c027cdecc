"""Decides whether a point meets linear rows: exactly for integers, and within the rounding of other data."""

import copy
import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from fbactr._core.branching import residuals
from fbactr._lp.lattice import lattice_spacing
from fbactr._lp.matrices import ROUNDING, TOLERANCE, Flags, Floats, Matrix, rescaled, rows_of, times

DATA_ERROR = 3e-16  # of a number that is no integer, beside its size
_EXACT_INTEGERS = 2.0**53
_NEGLIGIBLE = 1e-9  # an error beside a row's largest weight
_FINEST_DIGIT = 1e-14  # of a decimal number, beside its size
CONTINUOUS_STEP = 0.1  # of its least weight, to which a row with continuous variables must be known


def data_errors(numbers: Floats) -> Floats:
    """How far rounding may have moved each number from what was meant."""
    sizes = abs(numbers)
    exact = (numbers == numbers.round()) & (sizes < _EXACT_INTEGERS)
    return np.where(exact | np.isinf(sizes), 0, DATA_ERROR * sizes)


def decimal_spacing(numbers: Floats) -> float:
    """The greatest common divisor of numbers that are integers or short decimals, and otherwise 0."""
    sizes = set(abs(numbers).tolist())
    decimals = [size for size in sizes if not size.is_integer()]
    ratios = [Decimal(size if size.is_integer() else f"{size:.15g}").as_integer_ratio() for size in sizes]
    spacing = math.gcd(*(top for top, _ in ratios)) / math.lcm(*(bottom for _, bottom in ratios))
    return spacing if spacing >= _FINEST_DIGIT * max(decimals, default=0) else 0.0


class Limits(NamedTuple):
    """The limits ``high + low``, each of which rounding may have moved by its entry of ``errors``."""

    high: Floats
    low: Floats
    errors: Floats

    @classmethod
    def of(cls, values: Floats) -> "Limits":
        return cls(values, np.zeros(len(values)), data_errors(values))

    def raised(self, amounts: Floats) -> "Limits":
        return self._replace(low=self.low + amounts)

    def shortfalls(self) -> Floats:
        """What lifts each limit that is negative to just above 0."""
        return np.maximum(-(self.high + self.low) * (1 + ROUNDING), 0)


class Rows:
    """The rows of a matrix, with the ``sizes`` and the ``errors`` of its entries.

    A row is ``mixed`` if it has a continuous variable, and otherwise may have one of the lattice
    ``spacings``. Its resolution is the least amount that matters in it. The ``range`` is the largest ratio
    of a weight to its row's resolution.
    """

    def __init__(self, matrix: Matrix, is_integer: Flags) -> None:
        self.matrix, self.is_integer = matrix, is_integer
        self.sizes, self.errors = copy.copy(matrix), copy.copy(matrix)  # far sooner than a new matrix
        self.sizes.data, self.errors.data = abs(matrix.data), data_errors(matrix.data)
        rows, count, ones = rows_of(matrix), matrix.shape[0], np.ones(len(is_integer))
        self.mixed = np.bincount(rows, ~is_integer[matrix.indices], count) > 0
        self.smallest, self.largest = np.full(count, np.inf), np.zeros(count)
        np.minimum.at(self.smallest, rows, self.sizes.data)
        np.maximum.at(self.largest, rows, self.sizes.data)
        divisors = lattice_spacing(matrix, ones)
        self.spacings = np.where(self.mixed, 0, divisors)
        self.resolutions = np.maximum(divisors, np.minimum(self.smallest, 1))
        self.range = float((self.largest / self.resolutions).max(initial=1))
        # A limit may be what is left of larger constants.
        self._leeway: Floats = ~self.mixed * ROUNDING * np.minimum(self.smallest, 1)

    def nearness(self, linking: Matrix) -> Floats:
        """How far short of a reply an LP may leave each limit, if continuous linking variables set it."""
        is_linked = np.diff(linking.indptr) > 0
        return np.asarray((is_linked & ~self.mixed) * TOLERANCE * np.minimum(self.smallest, 1))

    def less(self, limits: Limits, point: Floats, offset: Flags | None = None) -> Limits:
        """What a point leaves of the limits.

        A limit that holds a fraction of some entry's ``offset`` was rounded, even if to an integer.
        """
        (high, low), errors = residuals(self.matrix, point, limits.high), limits.errors
        if self.errors.data.any():
            if offset is not None and offset.any():
                rounded = times(self.errors, offset.astype(float)) > 0
                errors = np.maximum(errors, rounded * DATA_ERROR * abs(limits.high))
            errors = errors + times(self.errors, abs(point))
        return Limits(high, low + limits.low, errors)

    def room(self, limits: Limits) -> Floats:
        """The most that the limits may be."""
        return limits.high + limits.low + (limits.errors + self._leeway)

    def is_ambiguous(self, slacks: Limits) -> bool:
        """Whether a row is met only within an error that could hide a step, as at a very large offset."""
        unclear = (slacks.errors > _NEGLIGIBLE * self.largest) & (slacks.high + slacks.low < slacks.errors)
        return any(2 * slacks.errors[row] >= self._step(row) for row in unclear.nonzero()[0].tolist())

    def _step(self, row: int) -> float:
        if self.mixed[row]:
            return float(CONTINUOUS_STEP * self.smallest[row])
        first, last = self.matrix.indptr[row : row + 2]
        return float(self.spacings[row]) or decimal_spacing(self.matrix.data[first:last])

    def mean_units(self) -> Floats:
        """For each row, the power of 2 nearest to the geometric mean of its weights."""
        lengths = np.diff(self.matrix.indptr)
        logs = np.bincount(rows_of(self.matrix), np.log2(self.sizes.data), len(lengths))
        return 2 ** (logs / np.maximum(lengths, 1)).round()

    def scaled(self, units: Floats) -> Matrix:
        return rescaled(self.matrix, units, np.ones(self.matrix.shape[1]))
