"""Finds the values that a linear form of integers can take: the multiples of its lattice spacing."""

import numpy as np

from fbactr._core.linear import CsrMatrix
from fbactr._lp.matrices import Floats, Matrix, rows_of

FINEST_SPACING = 1e-6  # beside the terms, below which a form counts as continuous
_DENOMINATOR = 720_720  # which all numbers up to 16 divide
_DIGITS = 6  # decimals after the first of a form's largest coefficient
_LAST_DIGITS = 4e-15
_NEAR = 1e-9  # of a spacing, or of 1 if that is less


def lattice_spacing(forms: "Matrix | CsrMatrix", spacings: Floats) -> Floats:
    """Each row's spacing, given the columns'. 0 is none, as where an entry is no simple fraction."""
    rows, weights = rows_of(forms), abs(forms.data) * spacings[forms.indices]
    largest = np.zeros(forms.shape[0])
    np.maximum.at(largest, rows, weights)
    with np.errstate(all="ignore"):
        scales = _DENOMINATOR * 10 ** (_DIGITS - np.floor(np.log10(largest)))
        weights = weights * scales[rows]
        rational = (abs(weights - weights.round()) <= _LAST_DIGITS * weights) & (weights > 0)
        divisors = np.zeros(len(largest), np.int64)
        np.gcd.at(divisors, rows, np.where(rational, weights.round(), 1).astype(np.int64))
        found = divisors / scales
        return np.where(found >= FINEST_SPACING * largest, found, 0)


def rounded_down(values: Floats, spacings: Floats) -> Floats:
    """Round down to a multiple of each nonzero spacing, unless only rounding error is short of the next."""
    with np.errstate(all="ignore"):
        counts = values / spacings
        counts = np.floor(counts + np.clip(_LAST_DIGITS * abs(counts), _NEAR / np.maximum(spacings, 1), 0.5))
        return np.where((spacings > 0) & np.isfinite(values), counts * spacings, values)


def rounded_up(values: Floats, spacings: Floats) -> Floats:
    return 0.0 - rounded_down(-values, spacings)
