"""The vector operations, on both sides of the length at which they call BLAS."""

import numpy as np
import pytest

from fbactr._core import probe


@pytest.mark.parametrize("size", [0, 1, 2, 7, 15, 16, 31, 32, 33, 500])
def test_vector_operations_agree_with_numpy(size: int) -> None:
    x, y = np.random.default_rng(size).normal(size=(2, size))
    assert probe.dot(x, y) == pytest.approx(x @ y, abs=1e-12)
    assert probe.norm(x) == pytest.approx(np.linalg.norm(x), rel=1e-14)
    assert probe.largest(x) == np.abs(x).max(initial=0)
    assert probe.all_finite(x)
    np.testing.assert_allclose(probe.axpy(-2.5, x, y), y - 2.5 * x, rtol=0, atol=1e-14)


@pytest.mark.parametrize("unit", [0, 1e-300, 1e-170, 1e170, 1e300])
def test_norm_neither_overflows_nor_underflows(unit: float) -> None:
    assert probe.norm([3 * unit, -4 * unit]) == pytest.approx(5 * unit, rel=1e-15, abs=0)


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_an_entry_that_is_not_finite_shows_wherever_it_is(bad: float, place: int) -> None:
    x = np.insert([1.0, -2.0], place, bad)
    assert not probe.all_finite(x)
    np.testing.assert_equal([probe.largest(x), probe.norm(x)], [abs(bad), abs(bad)])
