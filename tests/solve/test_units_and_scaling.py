"""Scaling: extreme units, coefficients and bounds, and boxes that misstate a variable's scale."""

import numpy as np
import pytest
from successes import close, one_start_and_multistart, solved

import fbactr as fb

MAGNITUDES = [1e-6, 1e-3, 1e3, 1e6]


@one_start_and_multistart
@pytest.mark.parametrize("factor", MAGNITUDES)
@pytest.mark.parametrize("component", ["leader", "follower", "leader row", "follower row", "x", "y"])
def test_one_component_in_extreme_units(component, factor, starts):
    def unit(name):
        return factor if name == component else 1.0

    u, v = fb.Variable(bounds=(0, 15 / unit("x"))), fb.Variable(bounds=(0, 20 / unit("y")))
    x, y = unit("x") * u, unit("y") * v
    leader = fb.Level(
        u, minimize=unit("leader") * (x**2 + (y - 10) ** 2), subject_to=[unit("leader row") * (y - x) <= 0]
    )
    follower = fb.Level(
        v,
        minimize=unit("follower") * (x + 2 * y - 30) ** 2,
        subject_to=[unit("follower row") * (x + y - 20) <= 0],
    )
    result = solved(leader, follower, starts=starts)
    assert [result[x], result[y]] == close([10, 10])


@one_start_and_multistart
@pytest.mark.parametrize("y_unit", MAGNITUDES)
@pytest.mark.parametrize("x_unit", MAGNITUDES)
def test_free_variables_in_extreme_units(x_unit, y_unit, starts):
    u, v = fb.Variable(), fb.Variable()
    x, y = x_unit * u, y_unit * v
    leader = fb.Level(u, minimize=(x - 1) ** 2 + (y - 7) ** 2)
    result = solved(leader, fb.Level(v, minimize=(y - 2 * x) ** 2), starts=starts)
    assert [result[x], result[y]] == close([3, 6])


@one_start_and_multistart
def test_follower_weights_span_twelve_orders_of_magnitude(starts):
    x, y, weights = fb.Variable(5), fb.Variable(5, bounds=(0, None)), np.logspace(-6, 6, 5)
    leader = fb.Level(x, minimize=np.sum((x - 1) ** 2 + (y - 3) ** 2))
    result = solved(leader, fb.Level(y, minimize=weights @ (y - x) ** 2), starts=starts)
    assert result[y] == close([2] * 5)
    assert result[x] == close([2] * 5)


@one_start_and_multistart
def test_linear_costs_span_twelve_orders_of_magnitude(starts):
    x, y, costs = fb.Variable(bounds=(1, 2)), fb.Variable(5, bounds=(0, 5)), np.logspace(-6, 6, 5)
    leader = fb.Level(x, maximize=y.sum())
    result = solved(leader, fb.Level(y, minimize=costs @ y, subject_to=[y >= x]), starts=starts)
    assert result[y] == close([2] * 5)


@one_start_and_multistart
def test_large_constant_does_not_hide_the_best_response(starts):
    x, y = fb.Variable(bounds=(0, 1)), fb.Variable(bounds=(-1, 2))
    leader = fb.Level(x, minimize=1e6 + (x - 0.5) ** 2 + y)
    result = solved(leader, fb.Level(y, minimize=1e6 + 1e6 * x - 1e-3 * y**2), starts=starts)
    assert [result[x], result[y]] == close([0.5, 2])


@one_start_and_multistart
@pytest.mark.parametrize("wide", [1e6, 1e12, 1e20, 1e308])
def test_huge_bounds_act_as_no_bounds(wide, starts):
    x, y = fb.Variable(bounds=(-wide, wide)), fb.Variable(bounds=(0, wide))
    leader = fb.Level(x, minimize=(x - 1) ** 2 + (y - 7) ** 2)
    assert solved(leader, fb.Level(y, minimize=(y - 2 * x) ** 2), starts=starts)[x] == close(3)


@pytest.mark.parametrize("seed", range(12))
def test_nonsingular_linear_system_is_feasible_from_any_start(seed):
    random = np.random.default_rng(seed)
    matrix, answer = random.integers(-2, 3, (3, 3)) + 3.5 * np.eye(3), random.uniform(0, 1, 3) * (seed % 2)
    x = fb.Variable(3, bounds=([0, None, None], None))
    level = fb.Level(x, minimize=x[0], subject_to=matrix @ x == matrix @ answer)
    start = random.normal(size=3) * random.choice([0, 1, 300], 3)
    assert solved(level, start={x: start}, starts=1)[x] == pytest.approx(answer, abs=1e-7)


def test_exponentials_in_a_wide_box():
    x = fb.Variable(3, bounds=(0, [150, 120, 20]))
    level = fb.Level(x, maximize=x[0], subject_to=x[1:] >= np.exp(x[:2]))
    assert solved(level, start={x: [0, 1.1, 3.1]}, starts=1).fun == pytest.approx(np.log(np.log(20)))


def test_entropy_in_logarithms_with_loose_bounds():
    energy, x = np.array([-3.0, -1, 0, 2]), fb.Variable(4, bounds=(-100, 100))
    level = fb.Level(x, minimize=np.exp(x) @ (energy + x), subject_to=np.exp(x).sum() == 1)
    assert solved(level, start={x: -2}, starts=1).fun == pytest.approx(-np.log(np.exp(-energy).sum()))


def test_large_gradients_elsewhere_in_the_box_do_not_make_the_start_stationary():
    # Collocation of u' = 1 + u**2, u(0) = 0, by a polynomial whose high powers have tiny coefficients.
    power, time = np.arange(1, 26), np.linspace(0.03, 1, 30)[:, None]
    x = fb.Variable(25)
    misfit = np.sum(((power * time ** (power - 1.0)) @ x - (time**power @ x) ** 2 - 1) ** 2)
    result = solved(fb.Level(x, minimize=misfit), start={x: 0})
    assert result[x].sum() == pytest.approx(np.tan(1), abs=1e-3)
