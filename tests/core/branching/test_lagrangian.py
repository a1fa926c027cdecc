"""The bound from duals, beside NumPy."""

import numpy as np
import pytest
from programs import form_of, node_of

from fbactr._core.branching import Relaxation


def relaxation(*form):
    return Relaxation(node_of(form_of(*form)).lagrangian)


def bound_of(form, duals, point=None):
    own = relaxation(*form)
    own.take_duals(duals, np.zeros(len(form[0])) if point is None else point, np.inf, np.inf, 1e-9)
    return own.bound


@pytest.mark.parametrize("seed", range(10))
def test_the_minimum_matches_a_grid(seed):
    random = np.random.default_rng(seed)
    matrix, rhs, duals = random.normal(size=(3, 6)), random.normal(size=3), random.normal(size=3)
    cost, centre, curvature = random.normal(size=6), random.normal(size=6), np.arange(6) % 3.0
    lower, upper = -random.random(6), random.random(6)
    z = np.linspace(lower, upper, 20001)
    least = ((cost - duals @ matrix) * z + curvature * (z - centre) ** 2 / 2).min(axis=0)
    bound = bound_of((cost, matrix, rhs, lower, upper, curvature, centre), duals)
    assert bound == pytest.approx(duals @ rhs + least.sum(), abs=1e-6)


@pytest.mark.parametrize(
    ("cost", "dual", "bound"),
    [(0.3, 0.1 + 0.2, 0.3), (0.3 - 1e-7, 0.3, -np.inf), (1e12 - 1, 1e12, -np.inf), (1e-15, 2e-15, -np.inf)],
)
def test_only_rounding_is_forgiven_on_an_unbounded_column(cost, dual, bound):
    assert bound_of(([cost], [[1]], [1], 0, np.inf), [dual]) == pytest.approx(bound)


@pytest.mark.parametrize(("upper", "loss"), [(5, 5e-11), (np.inf, 21e-11)])
def test_a_small_cost_beside_a_large_one_counts_near_the_point(upper, loss):
    """The reduced cost of -1e-11 is within the solver's tolerance, and far above the rounding of 1."""
    assert bound_of(([1 - 1e-11], [[1]], [0], 0, upper), [1], [1]) == pytest.approx(-loss, rel=1e-4)


def test_a_farkas_ray_shows_infeasibility_only_beyond_rounding():
    assert relaxation([0, 0], [[1, 1]], [3], 0, 1).take_farkas_ray([1])
    assert not relaxation([0, 0], [[1, 1]], [3], 0, 1).take_farkas_ray([-1])
    assert not relaxation([0], [[1]], [0.1 + 0.2], 0, 0.3).take_farkas_ray([1])
    assert not relaxation([0], [[1]], [2], 0, 1).take_farkas_ray([np.nan])


def test_a_ray_must_keep_to_the_rows_and_the_bounds_and_lower_the_cost():
    own = relaxation([-1, 0, 0], [[1, -1, 1]], [0], 0, np.array([np.inf, np.inf, 1]))
    rays = [1, 1, 0], [1, 1 + 1e-9, 0], [1, 2, 1], [0, 0, 0], [-1, -1, 0]
    assert [own.take_ray(ray, np.zeros(3)) for ray in rays] == [True, False, False, False, False]


def test_short_arrays_are_refused():
    with pytest.raises(ValueError, match="expected 2 numbers, got 1"):
        bound_of(([0, 0], [[1, 1]], [3], 0, 1), [1], [0])
