"""The short cuts around NumPy, which must agree with it or decline."""

import numpy as np
import pytest

from fbactr._core.base import copy_if_finite, joined


def test_integers_flags_and_strided_arrays_are_joined():
    parts = 7, np.array([True, False]), np.arange(6, dtype=np.int32)[::2], [[8], [9]], np.int64(3)
    assert joined(parts).tolist() == [7, 1, 0, 0, 2, 4, 8, 9, 3]


@pytest.mark.parametrize("values", [[1, 2.0], np.array([1.0, 2.0])])
def test_plain_numbers_are_copied(values):
    target = np.zeros(3)
    assert copy_if_finite(values, (2,), target, 1)
    assert target.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "values", [[1.0], [1, np.nan], [1, "2"], [1, 10**400], np.ones((2, 1)), np.ones(4)[::2], np.ones(2, int)]
)
def test_anything_else_is_left_to_the_caller(values):
    target = np.zeros(3)
    assert not copy_if_finite(values, (2,), target, 1)
    assert not target.any()
