"""Defender, attacker and operator, and two-stage robust models, against enumeration and values by hand."""

import itertools

import numpy as np
import pytest

import fbactr as fb

BINARY = {"bounds": (0, 1), "integer": True}


def three_levels(defender, attacker, operator):
    return fb.Problem(defender, [attacker, operator], ties="pessimistic")


def test_a_scenario_with_no_feasible_reply_is_a_violation():
    """Zeng and Zhao's depots. Capacity for the nominal demand alone would cost 30,536."""
    built, size = fb.Variable(3, **BINARY), fb.Variable(3, bounds=(0, None))
    surge, shipped = fb.Variable(3, bounds=(0, 1)), fb.Variable((3, 3), bounds=(0, None))
    freight = np.sum(shipped * [[22, 33, 24], [33, 23, 30], [20, 25, 27]])
    cost = built @ [400, 414, 326] + size @ [18, 25, 20] + freight
    served = [shipped.sum(axis=1) <= size, shipped.sum(axis=0) >= [206, 274, 220] + 40 * surge]
    problem = three_levels(
        fb.Level([built, size], minimize=cost, subject_to=size <= 800 * built),
        fb.Level(surge, subject_to=[surge.sum() <= 1.8, surge[:2].sum() <= 1.2]),
        fb.Level(shipped, minimize=freight, subject_to=served),
    )
    result = fb.solve(problem)
    assert (result.optimal, result.certificate.proved, result.fun) == (True, True, pytest.approx(33680))
    assert result.follower_fun == pytest.approx([0, result[freight]])
    short = fb.reply(problem, {built: [1, 0, 0], size: [750, 0, 0]})
    assert short.status is fb.Status.INFEASIBLE
    assert "follower 2 constraint" in short.message


@pytest.mark.parametrize("spelling", ["product", "limit", "quadratic"])
def test_fortifying_parallel_roads(spelling):
    """A traveller takes the two quickest of five roads. One is protected, and then two are blocked."""
    times, delays = np.array([2, 3, 4, 5, 7]), np.array([9, 2, 6, 3, 4])
    guarded, hit, used = fb.Variable(5, **BINARY), fb.Variable(5, **BINARY), fb.Variable(5, bounds=(0, 1))
    total = (times + delays * (hit * (1 - guarded) if spelling == "product" else hit)) @ used
    allowed = {"product": True, "limit": hit <= 1 - guarded, "quadratic": hit @ guarded <= 0}[spelling]
    problem = three_levels(
        fb.Level(guarded, minimize=total, subject_to=guarded.sum() <= 1),
        fb.Level(hit, subject_to=[hit.sum() <= 2, allowed]),
        fb.Level(used, minimize=total, subject_to=used.sum() == 2),
    )

    def worst(safe):
        attacks = itertools.combinations(set(range(5)) - {safe}, 2)
        return max(np.sort(times + delays * np.isin(range(5), each))[:2].sum() for each in attacks)

    result = fb.solve(problem)
    assert (result.optimal, result.fun) == (True, pytest.approx(min(map(worst, range(5)))))


def test_a_quadratic_operator():
    """Stock s meets a demand between 1 and 3, and the rest is made at a quadratic cost."""
    stock, demand, made = (
        fb.Variable(bounds=(0, 5)),
        fb.Variable(bounds=(1, 3)),
        fb.Variable(bounds=(0, None)),
    )
    operator = fb.Level(made, minimize=made**2, subject_to=stock + made >= demand)
    result = fb.solve(three_levels(fb.Level(stock, minimize=stock + made**2), fb.Level(demand), operator))
    assert (result.success, result.certificate.proved) == (True, True)
    assert result[[stock, demand, made]] == pytest.approx([2.5, 3, 0.5], abs=1e-5)


def test_an_operator_whose_aim_is_not_the_leaders():
    """The operator follows the noise, and the leader centres that range on its target."""
    x, noise, y = fb.Variable(bounds=(-5, 5)), fb.Variable(bounds=(-1, 2)), fb.Variable()
    operator = fb.Level(y, minimize=(y - x - noise) ** 2)
    result = fb.solve(three_levels(fb.Level(x, minimize=(y - 3) ** 2), fb.Level(noise), operator))
    assert (result.success, result.certificate.proved) == (True, True)
    assert [result.fun, result[x]] == pytest.approx([2.25, 2.5])


def test_a_set_that_a_continuous_decision_shrinks():
    """Insulation x leaves a demand of at most 4 - x, of which the first 2 are cheap."""
    x, demand, bought = (
        fb.Variable(bounds=(0, 4)),
        fb.Variable(bounds=(0, None)),
        fb.Variable(2, bounds=(0, [2, 9])),
    )
    operator = fb.Level(bought, minimize=bought @ [1, 5], subject_to=bought.sum() >= demand)
    leader = fb.Level(x, minimize=3 * x + bought @ [1, 5])
    result = fb.solve(three_levels(leader, fb.Level(demand, subject_to=demand <= 4 - x), operator))
    assert result.optimal
    assert [result.fun, result[x]] == pytest.approx([8, 2])


def test_a_scenario_in_which_the_operator_is_unbounded_is_a_violation():
    fee, rebate, y = (
        fb.Variable(bounds=(0, 3), integer=True),
        fb.Variable(**BINARY),
        fb.Variable(bounds=(0, None)),
    )
    operator = fb.Level(y, minimize=(fee - 1.5 * rebate) * y)
    result = fb.solve(three_levels(fb.Level(fee, minimize=fee), fb.Level(rebate), operator))
    assert (result.success, result.fun) == (True, 2)


def test_the_operators_prices_in_the_worst_scenario():
    """The price is 7 if the demand passes the cheap capacity, which must therefore exceed 9."""
    built, surge, output = (
        fb.Variable(bounds=(0, 4), integer=True),
        fb.Variable(**BINARY),
        fb.Variable(2, bounds=(0, None)),
    )
    balance = output.sum() == 6 + 3 * surge
    market = fb.Level(output, minimize=output @ [2, 7], subject_to=[balance, output[0] <= 3 * built])
    result = fb.solve(three_levels(fb.Level(built, minimize=built + balance.dual), fb.Level(surge), market))
    assert (result.optimal, result.fun, result[built]) == (True, pytest.approx(6), 4)
