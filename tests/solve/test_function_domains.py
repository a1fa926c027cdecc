"""Functions that are undefined, overflow or have an infinite derivative at the start or the solution."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import softmax
from successes import close, one_start_and_multistart, solved

import fbactr as fb


@one_start_and_multistart
@pytest.mark.parametrize("start", [-1e3, -1.0, 0.0])
def test_leader_starts_outside_the_domain(start, starts):
    x = fb.Variable()
    assert solved(fb.Level(x, minimize=x - 2 * np.log(x)), start={x: start}, starts=starts)[x] == close(2)


@one_start_and_multistart
@pytest.mark.parametrize("start", [-1e3, -1.0, 0.0])
def test_follower_starts_outside_the_domain(start, starts):
    x, y = fb.Variable(bounds=(0.5, 5)), fb.Variable()
    leader, follower = fb.Level(x, minimize=(y - 3) ** 2), fb.Level(y, minimize=y - x * np.log(y))
    assert solved(leader, follower, start={x: 1, y: start}, starts=starts)[x] == close(3)


@one_start_and_multistart
@pytest.mark.parametrize("edge", [5.0, 1e3, -1e3])
def test_domain_far_from_the_default_start(edge, starts):
    x = fb.Variable()
    assert solved(fb.Level(x, minimize=x - np.log(x - edge)), starts=starts)[x] == close(edge + 1)


@one_start_and_multistart
def test_many_entries_start_outside_the_domain(starts):
    x, signs = fb.Variable(30), np.resize([1.0, -1.0], 30)
    leader = fb.Level(x, minimize=np.sum(signs * x - np.log(signs * x - 2)))
    assert solved(leader, start={x: 0}, starts=starts)[x] == close(3 * signs)


@one_start_and_multistart
def test_narrow_domain(starts):
    x = fb.Variable()
    leader = fb.Level(x, minimize=-np.log(x - 7) - np.log(7.01 - x))
    assert solved(leader, starts=starts)[x] == close(7.005)


@one_start_and_multistart
def test_constraint_starts_outside_its_domain(starts):
    x = fb.Variable(2)
    leader = fb.Level(x, minimize=x.sum(), subject_to=[np.log(x).sum() >= 0])
    assert solved(leader, start={x: [-1, -2]}, starts=starts)[x] == close([1, 1])


@one_start_and_multistart
def test_start_at_a_pole(starts):
    x = fb.Variable(bounds=(0, None))
    assert solved(fb.Level(x, minimize=x + 4 / x), start={x: 0}, starts=starts)[x] == close(2)


@one_start_and_multistart
@pytest.mark.parametrize("start", [50, 700, 1e4, -1e4, 1e300])
def test_leader_overflows_at_the_start(start, starts):
    x = fb.Variable()
    leader = fb.Level(x, minimize=np.exp(x) - 2 * x)
    assert solved(leader, start={x: start}, starts=starts)[x] == close(math.log(2))


@one_start_and_multistart
@pytest.mark.parametrize("start", [50, 700, 1e4])
def test_follower_overflows_at_the_start(start, starts):
    x, y = fb.Variable(bounds=(1, 10)), fb.Variable()
    leader, follower = fb.Level(x, minimize=(y - 1) ** 2), fb.Level(y, minimize=np.exp(y) - x * y)
    assert solved(leader, follower, start={y: start}, starts=starts)[x] == close(math.e)


@one_start_and_multistart
def test_overflow_over_most_of_the_box(starts):
    x = fb.Variable(bounds=(-100, 1000))
    assert solved(fb.Level(x, minimize=np.exp((x - 1) ** 2)), starts=starts)[x] == close(1)


@one_start_and_multistart
def test_square_root_is_least_at_its_bound(starts):
    x = fb.Variable(bounds=(0, 4))
    result = solved(fb.Level(x, minimize=np.sqrt(x) + x), starts=starts)
    assert result[x] == pytest.approx(0, abs=1e-8)
    assert result.fun == pytest.approx(0, abs=1e-4)


@one_start_and_multistart
def test_square_root_starts_at_its_bound(starts):
    x = fb.Variable(bounds=(0, None))
    assert solved(fb.Level(x, minimize=x - 4 * np.sqrt(x)), start={x: 0}, starts=starts)[x] == close(4)


@one_start_and_multistart
def test_follower_with_square_root_utility(starts):
    """The demand is 1 / price², so the profit (price - 1) / price² is greatest at 2."""
    price, demand = fb.Variable(bounds=(0.1, 10)), fb.Variable(bounds=(0, None))
    leader = fb.Level(price, maximize=(price - 1) * demand)
    follower = fb.Level(demand, maximize=2 * np.sqrt(demand) - price * demand)
    assert solved(leader, follower, start={demand: 0}, starts=starts)[price] == close(2)


@one_start_and_multistart
def test_follower_replies_where_its_gradient_is_infinite(starts):
    x, y = fb.Variable(bounds=(1, 3)), fb.Variable(bounds=(0, 4))
    result = solved(
        fb.Level(x, minimize=(x - 2) ** 2 + y), fb.Level(y, minimize=x * np.sqrt(y)), starts=starts
    )
    assert [result[x], result[y]] == close([2, 0])


@one_start_and_multistart
def test_follower_replies_where_its_curvature_is_infinite(starts):
    x, y = fb.Variable(bounds=(1, 3)), fb.Variable(bounds=(0, None))
    result = solved(
        fb.Level(x, minimize=(x - 2) ** 2 + y), fb.Level(y, minimize=y**1.5 + x * y), starts=starts
    )
    assert [result[x], result[y]] == close([2, 0])


@one_start_and_multistart
def test_gradient_is_infinite_at_both_bounds(starts):
    x = fb.Variable(bounds=(-1, 1))
    assert solved(fb.Level(x, minimize=np.arcsin(x)), starts=starts)[x] == close(-1)


@one_start_and_multistart
@pytest.mark.parametrize("utility", [lambda y: np.sqrt(y).prod(), lambda y: np.log(y).sum()])
def test_consumer_starts_at_zero_consumption(utility, starts):
    budget, goods = fb.Variable(bounds=(0, 4)), fb.Variable(2, bounds=(0, None))
    follower = fb.Level(goods, maximize=utility(goods), subject_to=[goods.sum() <= budget])
    result = solved(fb.Level(budget, maximize=goods[0]), follower, start={budget: 0, goods: 0}, starts=starts)
    assert result[goods] == close([2, 2])


@one_start_and_multistart
def test_norm_starts_at_the_origin(starts):
    x = fb.Variable(2)
    leader = fb.Level(x, minimize=np.linalg.norm(x) + np.sum((x - [3, 4]) ** 2) / 2)
    assert solved(leader, start={x: 0}, starts=starts)[x] == close([2.4, 3.2])


@one_start_and_multistart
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


@one_start_and_multistart
def test_maximum_entropy(starts):
    y = fb.Variable(50, bounds=(0, None))
    leader = fb.Level(y, maximize=-np.sum(y * np.log(y)), subject_to=[y.sum() == 1])
    assert solved(leader, start={y: 0}, starts=starts).fun == close(math.log(50))


@one_start_and_multistart
def test_variable_fixed_where_its_gradient_is_infinite(starts):
    x, y = fb.Variable(bounds=(1, 2)), fb.Variable(2, bounds=(0, [0, 9]))
    follower = fb.Level(y, maximize=2 * np.sqrt(y).sum() - x * y.sum())
    assert solved(fb.Level(x, maximize=y.sum()), follower, starts=starts)[y] == close([0, 1])


def solve(x, objective, constraints=(), start=0.0, **options):
    problem = fb.Problem(fb.Level(x, minimize=objective, subject_to=constraints))
    return fb.solve(problem, start={x: start}, starts=1, **options)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_step_out_of_the_domain_is_rejected(method):
    x = fb.Variable()
    assert solve(x, x - np.log(x), start=30.0, method=method)[x] == pytest.approx(1)


@pytest.mark.parametrize(("exponent", "best"), [(2, -16), (3, -1), (0.5, -1)])
def test_a_parameter_as_an_exponent(exponent, best):
    x = fb.Variable(bounds=(-4, 1))
    assert solved(fb.Level(x, minimize=-(x ** fb.Parameter(exponent)))).fun == pytest.approx(best)


def test_model_that_is_nowhere_defined_fails():
    x = fb.Variable()
    result = fb.solve(fb.Problem(fb.Level(x, minimize=np.log(-1 - x**2))))
    assert result.status is fb.Status.FAILED
    assert "the leader's objective is NaN or infinite" in result.message
