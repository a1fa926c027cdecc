"""The vector operations, on both sides of the length at which they call BLAS."""

import numpy as np
import pytest

import fbactr_probes as probes


@pytest.mark.parametrize("size", [0, 1, 2, 7, 15, 16, 31, 32, 33, 500])
def test_vector_operations_agree_with_numpy(size: int) -> None:
    x, y = np.random.default_rng(size).normal(size=(2, size))
    assert probes.vector_dot(x, y) == pytest.approx(x @ y, abs=1e-12)
    assert probes.vector_norm(x) == pytest.approx(np.linalg.norm(x), rel=1e-14)
    assert probes.vector_largest(x) == np.abs(x).max(initial=0)
    assert probes.vector_is_finite(x)
    np.testing.assert_allclose(probes.vector_axpy(-2.5, x, y), y - 2.5 * x, rtol=0, atol=1e-14)


@pytest.mark.parametrize("unit", [0, 1e-300, 1e-170, 1e170, 1e300])
def test_norm_neither_overflows_nor_underflows(unit: float) -> None:
    assert probes.vector_norm([3 * unit, -4 * unit]) == pytest.approx(5 * unit, rel=1e-15, abs=0)


@pytest.mark.parametrize("index", range(3))
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_an_entry_that_is_not_finite_shows_wherever_it_is(bad: float, index: int) -> None:
    x = np.insert([1.0, -2.0], index, bad)
    assert not probes.vector_is_finite(x)
    np.testing.assert_equal([probes.vector_largest(x), probes.vector_norm(x)], [abs(bad), abs(bad)])
