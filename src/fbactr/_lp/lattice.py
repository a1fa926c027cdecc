"""The values that a linear form of integers can take: the multiples of its *step*."""

import math
from fractions import Fraction

import numpy as np

from fbactr._model.matrices import Floats, Matrix, rows_of

FINEST = 1e-6  # step beside the terms, below which a form counts as continuous
_DENOMINATOR = 720_720  # which all numbers up to 16 divide
_DIGITS = 6  # decimals after the first of a form's largest weight
_LAST_DIGITS = 4e-15
_NEAR = 1e-9  # of a step, or of 1 if that is less
_LARGEST_MULTIPLE = 10_000


def lattice_spacing(forms: Matrix, steps: Floats) -> Floats:
    """Of each row, given those of the columns. 0 stands for none, as where a weight is no plain fraction."""
    rows, weights = rows_of(forms), abs(forms.data) * steps[forms.indices]
    largest = np.zeros(forms.shape[0])
    np.maximum.at(largest, rows, weights)
    with np.errstate(all="ignore"):
        scales = _DENOMINATOR * 10 ** (_DIGITS - np.floor(np.log10(largest)))
        weights = weights * scales[rows]
        plain = (abs(weights - weights.round()) <= _LAST_DIGITS * weights) & (weights > 0)
        divisors = np.zeros(len(largest), np.int64)
        np.gcd.at(divisors, rows, np.where(plain, weights.round(), 1).astype(np.int64))
        found = divisors / scales
        return np.where(found >= FINEST * largest, found, 0)


def rounded_down(values: Floats, steps: Floats) -> Floats:
    """To a multiple of each step that is not 0. What only rounding keeps from the next multiple gets that."""
    with np.errstate(all="ignore"):
        counts = values / steps
        counts = np.floor(counts + np.clip(_LAST_DIGITS * abs(counts), _NEAR / np.maximum(steps, 1), 0.5))
        return np.where((steps > 0) & np.isfinite(values), counts * steps, values)


def rounded_up(values: Floats, steps: Floats) -> Floats:
    return 0.0 - rounded_down(-values, steps)


def integer_multiplier(numbers: Floats) -> float | None:
    """A factor that makes them all whole and not large, if there is one."""
    largest = abs(numbers).max()
    if not largest:
        return 1.0
    ratios = numbers / largest
    factor = math.lcm(
        *(Fraction(each).limit_denominator(_LARGEST_MULTIPLE).denominator for each in set(ratios.tolist()))
    )
    if factor > _LARGEST_MULTIPLE or (abs(factor * ratios - (factor * ratios).round()) > _NEAR).any():
        return None
    return float(factor / largest)
