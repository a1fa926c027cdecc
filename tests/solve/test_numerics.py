"""Domains, overflow, infinite slopes, extreme coefficients and degenerate models."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import softmax
from successes import solved

import fbactr as fb

searches = pytest.mark.parametrize("starts", [1, None])
MAGNITUDES = [1e-6, 1e-3, 1e3, 1e6]


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-6)


@searches
@pytest.mark.parametrize("start", [-1e3, -1.0, 0.0])
def test_leader_starts_outside_the_domain(start, starts):
    x = fb.Variable()
    assert solved(fb.Level(x, minimize=x - 2 * np.log(x)), start={x: start}, starts=starts)[x] == close(2)


@searches
@pytest.mark.parametrize("start", [-1e3, -1.0, 0.0])
def test_follower_starts_outside_the_domain(start, starts):
    x, y = fb.Variable(bounds=(0.5, 5)), fb.Variable()
    leader, follower = fb.Level(x, minimize=(y - 3) ** 2), fb.Level(y, minimize=y - x * np.log(y))
    assert solved(leader, follower, start={x: 1, y: start}, starts=starts)[x] == close(3)


@searches
@pytest.mark.parametrize("edge", [5.0, 1e3, -1e3])
def test_domain_far_from_the_default_start(edge, starts):
    x = fb.Variable()
    assert solved(fb.Level(x, minimize=x - np.log(x - edge)), starts=starts)[x] == close(edge + 1)


@searches
def test_many_entries_start_outside_the_domain(starts):
    x, signs = fb.Variable(30), np.resize([1.0, -1.0], 30)
    leader = fb.Level(x, minimize=np.sum(signs * x - np.log(signs * x - 2)))
    assert solved(leader, start={x: 0}, starts=starts)[x] == close(3 * signs)


@searches
def test_narrow_domain(starts):
    x = fb.Variable()
    leader = fb.Level(x, minimize=-np.log(x - 7) - np.log(7.01 - x))
    assert solved(leader, starts=starts)[x] == close(7.005)


@searches
def test_constraint_starts_outside_its_domain(starts):
    x = fb.Variable(2)
    leader = fb.Level(x, minimize=x.sum(), subject_to=[np.log(x).sum() >= 0])
    assert solved(leader, start={x: [-1, -2]}, starts=starts)[x] == close([1, 1])


@searches
def test_start_at_a_pole(starts):
    x = fb.Variable(bounds=(0, None))
    assert solved(fb.Level(x, minimize=x + 4 / x), start={x: 0}, starts=starts)[x] == close(2)


@searches
@pytest.mark.parametrize("start", [50, 700, 1e4, -1e4, 1e300])
def test_leader_overflows_at_the_start(start, starts):
    x = fb.Variable()
    leader = fb.Level(x, minimize=np.exp(x) - 2 * x)
    assert solved(leader, start={x: start}, starts=starts)[x] == close(math.log(2))


@searches
@pytest.mark.parametrize("start", [50, 700, 1e4])
def test_follower_overflows_at_the_start(start, starts):
    x, y = fb.Variable(bounds=(1, 10)), fb.Variable()
    leader, follower = fb.Level(x, minimize=(y - 1) ** 2), fb.Level(y, minimize=np.exp(y) - x * y)
    assert solved(leader, follower, start={y: start}, starts=starts)[x] == close(math.e)


@searches
def test_overflow_over_most_of_the_box(starts):
    x = fb.Variable(bounds=(-100, 1000))
    assert solved(fb.Level(x, minimize=np.exp((x - 1) ** 2)), starts=starts)[x] == close(1)


@searches
def test_square_root_is_least_at_its_bound(starts):
    x = fb.Variable(bounds=(0, 4))
    result = solved(fb.Level(x, minimize=np.sqrt(x) + x), starts=starts)
    assert result[x] == pytest.approx(0, abs=1e-8)
    assert result.fun == pytest.approx(0, abs=1e-4)


@searches
def test_square_root_starts_at_its_bound(starts):
    x = fb.Variable(bounds=(0, None))
    assert solved(fb.Level(x, minimize=x - 4 * np.sqrt(x)), start={x: 0}, starts=starts)[x] == close(4)


@searches
def test_follower_with_square_root_utility(starts):
    """The demand is 1 / price², so the profit (price - 1) / price² is greatest at 2."""
    price, demand = fb.Variable(bounds=(0.1, 10)), fb.Variable(bounds=(0, None))
    leader = fb.Level(price, maximize=(price - 1) * demand)
    follower = fb.Level(demand, maximize=2 * np.sqrt(demand) - price * demand)
    assert solved(leader, follower, start={demand: 0}, starts=starts)[price] == close(2)


@searches
def test_follower_replies_where_its_slope_is_infinite(starts):
    x, y = fb.Variable(bounds=(1, 3)), fb.Variable(bounds=(0, 4))
    result = solved(
        fb.Level(x, minimize=(x - 2) ** 2 + y), fb.Level(y, minimize=x * np.sqrt(y)), starts=starts
    )
    assert [result[x], result[y]] == close([2, 0])


@searches
def test_follower_replies_where_its_curvature_is_infinite(starts):
    x, y = fb.Variable(bounds=(1, 3)), fb.Variable(bounds=(0, None))
    result = solved(
        fb.Level(x, minimize=(x - 2) ** 2 + y), fb.Level(y, minimize=y**1.5 + x * y), starts=starts
    )
    assert [result[x], result[y]] == close([2, 0])


@searches
def test_slope_is_infinite_at_both_bounds(starts):
    x = fb.Variable(bounds=(-1, 1))
    assert solved(fb.Level(x, minimize=np.arcsin(x)), starts=starts)[x] == close(-1)


@searches
def test_logarithm_falling_to_its_bound_is_not_solved(starts):
    x = fb.Variable(bounds=(0, 1))
    assert not fb.solve(fb.Problem(fb.Level(x, minimize=np.log(x))), starts=starts).success


@pytest.mark.parametrize("objective", [lambda x, y: np.log(y) + x * y, lambda x, y: x / y])
def test_follower_falling_into_a_pole_has_no_reply(objective):
    x, y = fb.Variable(bounds=(1, 2)), fb.Variable(bounds=(-2, 2))
    problem = fb.Problem(fb.Level(x, minimize=x + y**2), fb.Level(y, minimize=objective(x, y)))
    assert not fb.solve(problem).success


@searches
@pytest.mark.parametrize("utility", [lambda y: np.sqrt(y).prod(), lambda y: np.log(y).sum()])
def test_consumer_starts_with_nothing(utility, starts):
    budget, goods = fb.Variable(bounds=(0, 4)), fb.Variable(2, bounds=(0, None))
    follower = fb.Level(goods, maximize=utility(goods), subject_to=[goods.sum() <= budget])
    result = solved(fb.Level(budget, maximize=goods[0]), follower, start={budget: 0, goods: 0}, starts=starts)
    assert result[goods] == close([2, 2])


@searches
def test_norm_starts_at_the_origin(starts):
    x = fb.Variable(2)
    leader = fb.Level(x, minimize=np.linalg.norm(x) + np.sum((x - [3, 4]) ** 2) / 2)
    assert solved(leader, start={x: 0}, starts=starts)[x] == close([2.4, 3.2])


@searches
@pytest.mark.parametrize("spread", [1, 10, 40])
@pytest.mark.parametrize("start", [None, [1, 0, 0]])
def test_logit_choice_from_entropy(start, spread, starts):
    price, shares = fb.Variable(bounds=(0, 10)), fb.Variable(3, bounds=(0, None))
    costs, first = np.array([0.0, 2, spread]), np.array([1.0, 0, 0])
    leader = fb.Level(price, maximize=price * shares[0])
    cost = (costs + price * first) @ shares + shares @ np.log(shares)
    follower = fb.Level(shares, minimize=cost, subject_to=[shares.sum() == 1])
    best = minimize_scalar(lambda p: -p * softmax(-costs - p * first)[0], bounds=(0, 10))
    result = solved(leader, follower, start=start and {shares: start}, starts=starts)
    assert result.fun == close(-best.fun)
    assert result[shares] == close(softmax(-costs - result[price] * first))


@searches
def test_greatest_entropy(starts):
    y = fb.Variable(50, bounds=(0, None))
    leader = fb.Level(y, maximize=-np.sum(y * np.log(y)), subject_to=[y.sum() == 1])
    assert solved(leader, start={y: 0}, starts=starts).fun == close(math.log(50))


@searches
@pytest.mark.parametrize("factor", MAGNITUDES)
@pytest.mark.parametrize("part", ["leader", "follower", "leader row", "follower row", "x", "y"])
def test_one_part_in_extreme_units(part, factor, starts):
    def unit(name):
        return factor if name == part else 1.0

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


@searches
@pytest.mark.parametrize("y_unit", MAGNITUDES)
@pytest.mark.parametrize("x_unit", MAGNITUDES)
def test_free_variables_in_extreme_units(x_unit, y_unit, starts):
    u, v = fb.Variable(), fb.Variable()
    x, y = x_unit * u, y_unit * v
    leader = fb.Level(u, minimize=(x - 1) ** 2 + (y - 7) ** 2)
    result = solved(leader, fb.Level(v, minimize=(y - 2 * x) ** 2), starts=starts)
    assert [result[x], result[y]] == close([3, 6])


@searches
def test_follower_weights_span_twelve_decades(starts):
    x, y, weights = fb.Variable(5), fb.Variable(5, bounds=(0, None)), np.logspace(-6, 6, 5)
    leader = fb.Level(x, minimize=np.sum((x - 1) ** 2 + (y - 3) ** 2))
    result = solved(leader, fb.Level(y, minimize=weights @ (y - x) ** 2), starts=starts)
    assert result[y] == close([2] * 5)
    assert result[x] == close([2] * 5)


@searches
def test_linear_costs_span_twelve_decades(starts):
    x, y, costs = fb.Variable(bounds=(1, 2)), fb.Variable(5, bounds=(0, 5)), np.logspace(-6, 6, 5)
    leader = fb.Level(x, maximize=y.sum())
    result = solved(leader, fb.Level(y, minimize=costs @ y, subject_to=[y >= x]), starts=starts)
    assert result[y] == close([2] * 5)


@searches
def test_large_constant_does_not_hide_the_followers_choice(starts):
    x, y = fb.Variable(bounds=(0, 1)), fb.Variable(bounds=(-1, 2))
    leader = fb.Level(x, minimize=1e6 + (x - 0.5) ** 2 + y)
    result = solved(leader, fb.Level(y, minimize=1e6 + 1e6 * x - 1e-3 * y**2), starts=starts)
    assert [result[x], result[y]] == close([0.5, 2])


@searches
@pytest.mark.parametrize("wide", [1e6, 1e12, 1e20, 1e308])
def test_huge_bounds_stand_in_for_none(wide, starts):
    x, y = fb.Variable(bounds=(-wide, wide)), fb.Variable(bounds=(0, wide))
    leader = fb.Level(x, minimize=(x - 1) ** 2 + (y - 7) ** 2)
    assert solved(leader, fb.Level(y, minimize=(y - 2 * x) ** 2), starts=starts)[x] == close(3)


@searches
def test_empty_variables_beside_others(starts):
    x, y, none, nothing = fb.Variable(), fb.Variable(), fb.Variable(0), fb.Variable((2, 0), bounds=(0, 1))
    leader = fb.Level([x, none], minimize=(y - 2) ** 2 + none.sum(), subject_to=[none <= 1])
    result = solved(leader, fb.Level([nothing, y], minimize=(y - x) ** 2), starts=starts)
    assert result[x] == close(2)
    assert result[nothing].shape == (2, 0)


@searches
def test_leader_without_variables(starts):
    y = fb.Variable(bounds=(-1, 1))
    result = solved(fb.Level(fb.Variable(0), minimize=y), fb.Level(y, maximize=y**2), starts=starts)
    assert result[y] == close(-1)


@searches
def test_follower_without_variables(starts):
    x = fb.Variable()
    follower = fb.Level(fb.Variable(0), minimize=x, subject_to=[x <= 1])
    assert solved(fb.Level(x, minimize=(x - 2) ** 2), follower, starts=starts)[x] == close(1)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_no_variables_at_all(method):
    leader, follower = fb.Level(fb.Variable(0), minimize=3), fb.Level(fb.Variable(0), maximize=4)
    result = solved(leader, follower, method=method)
    assert (result.fun, result.follower_fun) == (3, 4)


@searches
@pytest.mark.parametrize("y_bounds", [None, (2, 2)])
@pytest.mark.parametrize("x_bounds", [None, (2, 2)])
def test_equal_bounds(x_bounds, y_bounds, starts):
    x, y = fb.Variable(bounds=x_bounds), fb.Variable(bounds=y_bounds)
    leader = fb.Level(x, minimize=(x - 2) ** 2 + (y - 2) ** 2)
    result = solved(leader, fb.Level(y, minimize=(y - x) ** 2), start={x: 9, y: -9}, starts=starts)
    assert [result[x], result[y]] == close([2, 2])


@searches
def test_variable_fixed_where_its_slope_is_infinite(starts):
    x, y = fb.Variable(bounds=(1, 2)), fb.Variable(2, bounds=(0, [0, 9]))
    follower = fb.Level(y, maximize=2 * np.sqrt(y).sum() - x * y.sum())
    assert solved(fb.Level(x, maximize=y.sum()), follower, starts=starts)[y] == close([0, 1])


@searches
def test_constant_leader_finds_a_reply(starts):
    x, y = fb.Variable(bounds=(0, 5)), fb.Variable(bounds=(0, None))
    leader = fb.Level(x, minimize=0, subject_to=[y >= 3])
    result = solved(leader, fb.Level(y, minimize=(y - x) ** 2), starts=starts)
    assert result[y] == close(result[x])
    assert result[y] >= 3 - 1e-7


@searches
def test_indifferent_follower_lets_the_leader_pick(starts):
    x, y = fb.Variable(bounds=(0, 5)), fb.Variable(bounds=(0, None))
    follower = fb.Level(y, minimize=7, subject_to=[y <= x])
    assert solved(fb.Level(x, minimize=x**2 - 4 * y), follower, starts=starts).fun == close(-4)


@searches
def test_both_objectives_constant(starts):
    x, y = fb.Variable(), fb.Variable()
    assert solved(fb.Level(x, maximize=1), fb.Level(y, minimize=0), starts=starts).fun == 1
