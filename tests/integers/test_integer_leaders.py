"""Integer leaders, over continuous followers or none."""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize

import fbactr as fb


def integers(low=None, high=None, shape=()):
    return fb.Variable(shape, bounds=(low, high), integer=True)


def alone(variables, loss, *rows):
    return fb.Problem(fb.Level(variables, minimize=loss, subject_to=rows))


def test_an_integer_price_times_a_quantity_is_proved():
    price, bought = integers(0, 10), fb.Variable(4, bounds=(0, 1))
    buyer = fb.Level(bought, maximize=([3.5, 5.2, 8.7, 9.1] - price) @ bought)
    result = fb.solve(fb.Problem(fb.Level(price, maximize=price * bought.sum()), buyer), method="exact")
    assert result.optimal
    assert [result[price], result.fun, result.bound] == pytest.approx([8, 16, 16])


@pytest.mark.parametrize(("fixed_cost", "profit"), [(100, 800), (1000, 0)])
def test_a_plant_is_committed_if_the_markets_price_pays_for_it(fixed_cost, profit):
    """At best it sells 30 at a price of 50, which is 30 above its cost."""
    on, offer, sold = integers(0, 1), fb.Variable(bounds=(0, 100)), fb.Variable(bounds=(0, 50))
    rivals = fb.Variable(3, bounds=(0, [40, 40, 100]))
    balance = sold + rivals.sum() == 70
    market = fb.Level([sold, rivals], minimize=offer * sold + [30, 50, 90] @ rivals, subject_to=balance)
    gain = (balance.dual - 20) * sold - fixed_cost * on
    result = fb.solve(fb.Problem(fb.Level([on, offer], maximize=gain, subject_to=sold <= 50 * on), market))
    assert result.optimal
    assert [result.fun, result[on], result[balance.dual]] == pytest.approx(
        [profit, int(profit > 0), 50], abs=1e-7
    )


def subset_selection(seed, count, masked):
    """The best three features for held-out data, by least squares on each subset."""
    random = np.random.default_rng(seed)
    train, test = random.normal(size=(2, 20, count))
    targets = [each[:, :4] @ [1, -2, 1.5, 0.7] + random.normal(size=20) for each in (train, test)]
    subsets = map(list, itertools.chain(*(itertools.combinations(range(count), k) for k in (1, 2, 3))))
    best = min(
        np.sum((test[:, k] @ np.linalg.lstsq(train[:, k], targets[0], None)[0] - targets[1]) ** 2)
        for k in subsets
    )
    used, weights = integers(0, 1, count), fb.Variable(count)
    fit, rows = (weights * used, ()) if masked else (weights, [weights <= 10 * used, weights >= -10 * used])
    follower = fb.Level(
        weights,
        minimize=np.sum((train @ fit - targets[0]) ** 2) + 1e-8 * masked * weights @ weights,
        subject_to=rows,
    )
    leader = fb.Level(used, minimize=np.sum((test @ fit - targets[1]) ** 2), subject_to=used.sum() <= 3)
    return fb.Problem(leader, follower), best


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("masked", [False, True])
def test_features_are_chosen_as_by_enumeration_and_proved_in_either_spelling(seed, masked):
    problem, best = subset_selection(seed, 7, masked)
    result = fb.solve(problem)
    assert result.optimal
    assert result.fun == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_a_mixed_leader_over_a_nonlinear_follower_matches_enumeration(seed):
    """The follower's reply is the logarithm of its rates, but at least 1."""
    random = np.random.default_rng(seed)
    mixing, prices, target = (
        random.uniform(0.1, 1, (2, 4)),
        random.uniform(-0.1, 0.1, 3),
        random.uniform(1, 3, 2),
    )
    x, t, y = integers(0, 6, 3), fb.Variable(bounds=(0, 1)), fb.Variable(2, bounds=(1, None))

    def loss(x, t, y):
        return ((y - target) ** 2).sum(axis=-1) + x @ prices + (t - 0.5) ** 2

    rates = 1 + mixing[:, :3] @ x + mixing[:, 3] * t
    follower = fb.Level(y, minimize=np.sum(np.exp(y) - rates * y))
    result = fb.solve(
        fb.Problem(fb.Level([x, t], minimize=loss(x, t, y), subject_to=x.sum() <= 11), follower)
    )
    xs = np.array([each for each in itertools.product(range(7), repeat=3) if sum(each) <= 11])[:, None]
    ts = np.linspace(0, 1, 1001)
    table = loss(xs, ts, np.log(1 + xs @ mixing[:, :3].T + ts[:, None] * mixing[:, 3]).clip(1))
    assert (result.success, result.optimal, result.bound) == (True, False, -math.inf)
    assert result.fun == pytest.approx(table.min(), abs=1e-5)
    assert (result[x] % 1 == 0).all()


def test_a_nonconvex_follower_still_gets_its_global_reply():
    """Its deeper well is at y > 0 only for x > 2.5, though a well is there for every x."""
    x, y = integers(0, 200), fb.Variable(bounds=(-2, 2))
    follower = fb.Level(y, minimize=(y**2 - 1) ** 2 - np.tanh(x - 2.5) * y / 10)
    result = fb.solve(fb.Problem(fb.Level(x, minimize=x / 10 - y), follower))
    assert (result.success, result[x]) == (True, 3)


@pytest.mark.parametrize(
    "loss", [lambda n: np.sin(n) + n / 1000, lambda n: n / 4.4 - np.log(n), lambda n: abs(n**0.5 - 7.7)]
)
def test_a_function_of_one_integer_is_least_where_its_table_is(loss):
    n, values = integers(1, 300), np.arange(1, 301)
    assert fb.solve(alone(n, loss(n)))[n] == values[loss(values).argmin()]


def test_external_code_may_take_an_integer():
    n, t = integers(0), fb.Variable()
    loss = fb.external(lambda v: (v[0] - 17.3) ** 2 + (v[1] - v[0] / 7) ** 2)
    result = fb.solve(alone([n, t], loss(np.stack([n, t]))))
    assert [result[n], result[t]] == pytest.approx([17, 17 / 7])


def test_a_curve_with_few_integer_points_is_searched_along():
    n = integers(-300, 300, 2)
    assert fb.solve(alone(n, n.sum(), n @ n == 325)).fun == -25
    assert fb.solve(alone(n, n.sum(), n @ n == 3)).status is fb.Status.INFEASIBLE


def test_a_milp_that_outlasts_the_tree_agrees_with_scipy():
    random = np.random.default_rng(0)
    weights, n = random.integers(10, 100, (3, 30)), integers(0, 1, 30)
    worth, capacity = weights.sum(axis=0) + random.integers(0, 20, 30), weights.sum(axis=1) / 3
    best = optimize.milp(
        -worth,
        integrality=1,
        bounds=(0, 1),
        constraints=(weights, -np.inf, capacity),
        options={"mip_rel_gap": 0},
    )
    result = fb.solve(alone(n, -worth @ n, weights @ n <= capacity), method="exact")
    assert (result.optimal, result.fun) == (True, round(best.fun))


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_ray_is_followed_in_integer_steps(method):
    n = integers(0, None, 2)
    result = fb.solve(alone(n, -n[0], 3 * n[0] == 7 * n[1] + 1), method=method)
    assert (result.status, result.certificate.holds) == (fb.Status.UNBOUNDED, True)
    assert (result[n] % 1 == 0).all()


def test_a_nonlinear_objective_that_falls_for_ever_is_unbounded():
    n = integers()
    assert fb.solve(alone(n, -np.sqrt(1 + n**2))).status is fb.Status.UNBOUNDED


def test_bounds_and_rows_with_no_integer_point_are_proved_infeasible():
    thin, n = integers(0.2, 0.8), integers(shape=2)
    for problem in (alone(thin, thin), alone(n, n[0], 2 * n[0] - 4 * n[1] == 1)):
        result = fb.solve(problem)
        assert (result.status, result.bound) == (fb.Status.INFEASIBLE, math.inf)


def test_a_tree_that_could_grow_for_ever_ends_and_claims_nothing():
    n = integers(shape=3)
    result = fb.solve(alone(n, n[0] ** 2, n[0] == 2 * n[1] + 1, n[0] == 2 * n[2]), method="exact")
    assert (result.success, result.certificate.holds) == (False, False)


def test_large_values_stay_integers():
    n = integers(shape=2)
    result = fb.solve(alone(n, -n[0], 3 * n[0] + 7 * n[1] == 1e9 + 1, n[1] >= 5))
    assert (result.optimal, result[n].tolist()) == (True, [333_333_322, 5])
