"""The bound from duals, beside NumPy."""

import numpy as np
import pytest
from scipy import sparse

from fbactr._core.branching import Lagrangian


def lagrangian(matrix, rhs, lower, upper):
    return Lagrangian(sparse.csr_array(np.transpose(matrix).astype(float)), rhs, lower, upper, 1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_minimum_and_losses_match_a_grid(seed):
    random = np.random.default_rng(seed)
    matrix, rhs, duals = random.normal(size=(3, 6)), random.normal(size=3), random.normal(size=3)
    cost, centre, curvature = random.normal(size=6), random.normal(size=6), np.arange(6) % 3.0
    lower, upper = -random.random(6), random.random(6)

    def least(low, high):
        z = np.linspace(low, high, 20001)
        return ((cost - duals @ matrix) * z + curvature * (z - centre) ** 2 / 2).min(axis=0)

    kernel = lagrangian(matrix, rhs, lower - 1, upper + 1)
    bound = kernel.minimum(duals, lower, upper, cost, curvature, centre)
    assert bound == pytest.approx(duals @ rhs + least(lower, upper).sum(), abs=1e-6)
    widened = np.r_[least(lower - 1, upper), least(lower, upper + 1)]
    assert kernel.losses == pytest.approx(np.tile(least(lower, upper), 2) - widened, abs=1e-6)


@pytest.mark.parametrize(
    ("cost", "dual", "bound"),
    [(0.3, 0.1 + 0.2, 0.3), (0.3 - 1e-7, 0.3, -np.inf), (1e12 - 1, 1e12, -np.inf), (1e-15, 2e-15, -np.inf)],
)
def test_only_rounding_is_forgiven_on_an_unbounded_column(cost, dual, bound):
    kernel = lagrangian([[1]], [1], [0], [np.inf])
    assert kernel.minimum([dual], [0], [np.inf], [cost]) == pytest.approx(bound)


@pytest.mark.parametrize(("upper", "loss"), [(5, 0.05), (np.inf, 0.21)])
def test_a_small_cost_beside_a_large_one_counts_near_the_point(upper, loss):
    """The reduced cost of -0.01 is within the solver's tolerance, and far above the rounding of 1e9."""
    kernel = Lagrangian(sparse.csr_array([[1.0]]), [0], [0], [upper], 1)
    bound = kernel.minimum([1e9], [0], [upper], [1e9 - 0.01], point=[1])
    assert bound == pytest.approx(-loss, rel=1e-4)


def test_a_farkas_ray_shows_infeasibility_only_beyond_rounding():
    assert lagrangian([[1, 1]], [3], [0, 0], [1, 1]).minimum([1], [0, 0], [1, 1]) == pytest.approx(1)
    assert lagrangian([[1]], [0.1 + 0.2], [0], [0.3]).minimum([1], [0], [0.3]) <= 0
    assert lagrangian([[1]], [1], [0], [1]).minimum([np.nan], [0], [1]) == -np.inf


def test_short_arrays_are_refused():
    with pytest.raises(ValueError, match="expected 2 numbers, got 1"):
        lagrangian([[1, 1]], [3], [0, 0], [1, 1]).minimum([1], [0], [1, 1])
