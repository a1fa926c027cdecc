"""A model that branch and cut does not take is still solved part by part."""

import numpy as np
import pytest

import fbactr as fb
from fbactr._compiled import compiled
from fbactr._core.settings import overridden


def hourly_bids(hours, wear):
    """In each hour the best offer matches one of three rivals, and sells what the cheaper ones leave."""
    demand = np.random.default_rng(1).uniform(20, 120, hours)
    offer, sold = fb.Variable(hours, bounds=(0, 100)), fb.Variable(hours, bounds=(0, 45))
    rivals = fb.Variable((hours, 3), bounds=(0, [35, 40, 100]))
    balance = sold + rivals.sum(axis=1) == demand
    market = fb.Level(
        [sold, rivals], minimize=offer @ sold + np.sum(rivals @ [25, 45, 85]), subject_to=balance
    )
    leader = fb.Level(offer, maximize=(balance.dual - 15) @ sold - wear * np.sum(sold**3))
    left = np.clip(demand[:, None] - [0, 35, 75], 0, 45)
    return fb.Problem(leader, market), (left * [10, 30, 70] - 1e-4 * left**3).max(axis=1).sum()


@pytest.mark.parametrize("wear", [1e-4, fb.Parameter(1e-4)], ids=["number", "parameter"])
def test_every_hour_of_a_market_with_a_cubic_cost_reaches_its_optimum(wear, capsys):
    problem, best = hourly_bids(30, wear)
    result = fb.solve(problem, verbose=True)
    assert "each independent part" in capsys.readouterr().out
    assert compiled(problem).structure.parts.count == 30
    assert (result.success, result.certificate.proved, result.fun) == (
        True,
        True,
        pytest.approx(best, rel=1e-6),
    )


def test_the_result_does_not_depend_on_the_workers_and_a_callback_sees_whole_points():
    (problem, _), sizes = hourly_bids(8, 1e-4), set()
    (offer,) = problem.leader.variables
    assert fb.solve(problem, workers=2).fun == fb.solve(problem).fun
    assert fb.solve(problem, callback=lambda step: sizes.add(step[offer].shape)).success
    assert sizes == {(8,)}


def test_tilted_double_wells_with_no_follower():
    tilt, x = np.random.default_rng(0).uniform(-0.3, 0.3, 40), fb.Variable(40, bounds=(-2, 2))
    grid = np.linspace(-2, 2, 40001)[:, None]
    result = fb.solve(fb.Problem(fb.Level(x, minimize=np.sum((x**2 - 1) ** 2 + tilt * x))))
    assert result.fun == pytest.approx(((grid**2 - 1) ** 2 + tilt * grid).min(axis=0).sum(), abs=1e-6)


def test_each_part_has_its_own_integers():
    """A follower takes its target unless the leader's integer limits it."""
    target, cost = np.random.default_rng(0).uniform((0, 0.1), (6, 0.5), (12, 2)).T
    n, y = fb.Variable(12, bounds=(0, 6), integer=True), fb.Variable(12)
    follower = fb.Level(y, minimize=np.sum(np.cosh(y - target)), subject_to=y <= n)
    result = fb.solve(fb.Problem(fb.Level(n, minimize=cost @ n + np.sum(np.sin(3 * y))), follower))
    counts = np.arange(7)[:, None]
    assert result.success
    assert result.fun == pytest.approx(
        (cost * counts + np.sin(3 * np.minimum(counts, target))).min(axis=0).sum()
    )


def test_rows_pairs_and_multipliers_join_parts_and_constants_do_not():
    x, y, weight = fb.Variable(6, bounds=(0, 1)), fb.Variable(6), fb.Parameter(2.0)
    floor = y >= 0
    follower = fb.Level(y, minimize=weight * np.sum(np.exp(y) - x * y), subject_to=[floor, x[5] <= weight])
    rules = [x[0] + x[1] <= 1, fb.complements(x[2], y[3]), weight >= 1]
    leader = fb.Level(x, minimize=np.sum(np.cos(x)) + floor.dual[4] * x[3] + weight, subject_to=rules)
    parts = compiled(fb.Problem(leader, follower)).structure.parts
    sizes = sorted(parts.take(k)[0].variable_count for k in range(parts.count))
    assert sizes == [2, 4, 6]


def test_the_leader_takes_a_followers_row_that_has_none_of_its_variables():
    x, y = fb.Variable(2, bounds=(0, 1), integer=True), fb.Variable(2, bounds=(0, 1))
    z = fb.Variable()
    follower = fb.Level(y, minimize=np.sum(np.cosh(y - x)), subject_to=np.exp(z) <= 2)
    result = fb.solve(fb.Problem(fb.Level([x, z], maximize=y.sum() + z), follower))
    assert (result.success, result.fun) == (True, pytest.approx(2 + np.log(2), abs=1e-3))


def test_very_many_parts_are_joined():
    with overridden(plan={"max_parts": 4}):
        problem, best = hourly_bids(9, 1e-4)
        assert fb.solve(problem).fun == pytest.approx(best, rel=0.05)
        assert compiled(problem).structure.parts.count == 4


def test_a_time_limit_leaves_a_certified_start_at_least():
    problem, _ = hourly_bids(12, 1e-4)
    start = fb.solve(problem, starts=1)
    result = fb.solve(problem, start=start, time_limit=1e-9)
    assert result.certificate.holds
    assert result.fun >= start.fun - 1e-6
