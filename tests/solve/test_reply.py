"""``reply``, the follower's best response to a fixed choice, against values by hand or from ``linprog``."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import fbactr as fb

TIES = ("optimistic", "pessimistic")
toll, tolled = fb.Variable(name="toll", bounds=(0, 9)), fb.Variable(name="tolled", bounds=(0, 1))
detour = fb.Parameter(4.0)
driver = fb.Level(tolled, minimize=(toll - detour) * tolled)
ROAD = fb.Problem(fb.Level(toll, maximize=toll * tolled), driver)


@pytest.mark.parametrize(("charged", "revenues"), [(3, [3, 3]), (4, [4, 0]), (5, [0, 0])])
def test_optimistic_and_pessimistic_replies_differ_only_at_a_tie(charged, revenues):
    results = [fb.reply(ROAD, {toll: charged}, ties=ties) for ties in TIES]
    assert [result.fun for result in results] == pytest.approx(revenues, abs=1e-7)
    assert all(each.success and each.certificate.proved and each[toll] == charged for each in results)
    assert not any(each.optimal or each.bound < np.inf for each in results)


def test_a_result_is_a_choice_with_its_parameters_and_a_reply_is_a_result():
    best = fb.solve(ROAD, parameters={detour: 6})
    worst = pickle.loads(pickle.dumps(fb.reply(ROAD, best, ties="pessimistic")))
    assert worst[[toll, tolled, detour]] == pytest.approx([6, 0, 6], abs=1e-7)
    assert "worst" in str(worst)
    assert fb.check(ROAD, worst).holds
    assert fb.solve(ROAD, start=worst).fun == pytest.approx(4)
    with pytest.raises(ValueError, match="no derivative"):
        worst.derivative(tolled, detour)


def test_the_leaders_constraints_break_ties_but_never_bind_the_follower():
    problem = fb.Problem(fb.Level(toll, maximize=toll * tolled, subject_to=tolled <= 0.5), driver)
    assert fb.reply(problem, {toll: 4}).fun == pytest.approx(2)
    for result in (fb.reply(problem, {toll: 3}), fb.reply(problem, {toll: 4}, ties="pessimistic")):
        assert (result.status, result[tolled]) == (fb.Status.INFEASIBLE, pytest.approx(1))
        assert "leader constraint 1" in result.message
    assert "upper bound of toll" in fb.reply(problem, {toll: 10}).message


def test_a_nonconvex_follower_replies_only_with_global_minima():
    x, y = fb.Variable(), fb.Variable(bounds=(-2, 2))
    problem = fb.Problem(fb.Level(x, minimize=y), fb.Level(y, minimize=(y**2 - 1) ** 2 + x * y))
    assert [fb.reply(problem, {x: 0}, ties=ties)[y] for ties in TIES] == pytest.approx([-1, 1])
    assert all(fb.reply(problem, {x: -0.1}, ties=ties)[y] > 1 for ties in TIES)


def test_a_dual_that_is_not_unique_is_a_tie():
    offered, rivals = fb.Variable(), fb.Variable(2, bounds=(0, 5))
    balance = offered + rivals.sum() == 10
    market = fb.Level(rivals, minimize=[2, 7] @ rivals, subject_to=balance)
    problem = fb.Problem(fb.Level(offered, maximize=balance.dual * offered), market)
    results = [fb.reply(problem, {offered: 5}, ties=ties) for ties in TIES]
    assert np.array([each[[balance.dual, problem.leader.objective]] for each in results]) == pytest.approx(
        np.array([[7, 35], [2, 10]])
    )
    assert [each.fun for each in results] == pytest.approx([35, 10])


def test_integers_and_names():
    problem = fb.read(Path(__file__).parents[2] / "examples" / "moore_bard.mps")
    assert [fb.reply(problem, {"x": x})["y"] for x in (1, 2, 3)] == [2, 2, 1]
    assert "from a whole number" in fb.reply(problem, {"x": 2.5}).message
    n, picked = fb.Variable(integer=True), fb.Variable(2, integer=True, bounds=(0, 5))
    packer = fb.Level(picked, maximize=picked.sum(), subject_to=picked.sum() <= n)
    problem = fb.Problem(fb.Level(n, maximize=picked[0]), packer)
    assert [fb.reply(problem, {n: 7}, ties=ties).fun for ties in TIES] == [5, 2]


def test_a_nonsmooth_follower_beside_another():
    weight, fit, echo = fb.Variable(bounds=(0, 5)), fb.Variable(2), fb.Variable()
    lasso = fb.Level(fit, minimize=np.sum((fit - [1, -4]) ** 2) / 2 + weight * np.sum(abs(fit)))
    problem = fb.Problem(
        fb.Level(weight, minimize=echo), [lasso, fb.Level(echo, minimize=(echo - fit[1]) ** 2)]
    )
    result = fb.reply(problem, {weight: 2})
    assert result.success
    assert np.append(result[fit], result.fun) == pytest.approx([0, -2, -2], abs=1e-7)


def test_a_choice_with_no_reply_or_no_worst_one_says_so():
    x, y = fb.Variable(), fb.Variable(bounds=(0, None))
    problem = fb.Problem(fb.Level(x, minimize=y), fb.Level(y, minimize=x * y, subject_to=x <= 5 - 0 * y))
    assert fb.reply(problem, {x: 0}, ties="pessimistic").status is fb.Status.UNBOUNDED
    assert "is unbounded" in fb.reply(problem, {x: -1}).message
    assert [fb.reply(problem, {x: value}).status for value in (-1, 6)] == [fb.Status.INFEASIBLE] * 2


def test_wrong_arguments_are_named():
    with pytest.raises(fb.ModelError, match="no value for toll"):
        fb.reply(ROAD, {})
    with pytest.raises(fb.ModelError, match="tolled is a follower's variable"):
        fb.reply(ROAD, {toll: 1, tolled: 1})
    with pytest.raises(ValueError, match="ties must be"):
        fb.reply(ROAD, {toll: 1}, ties="worst")
    with pytest.raises(TypeError, match="choice must be a dict"):
        fb.reply(ROAD, 3)


@pytest.mark.parametrize("seed", range(12))
def test_degenerate_linear_followers_agree_with_two_lps(seed):
    rng = np.random.default_rng(seed)
    rows, cost, gain = rng.integers(-1, 3, (6, 12)), rng.integers(-1, 1, 12), rng.normal(size=12)
    x, y, limits = fb.Variable(6), fb.Variable(12, bounds=(0, 3)), rng.integers(1, 9, 6)
    problem = fb.Problem(
        fb.Level(x, minimize=gain @ y), fb.Level(y, minimize=cost @ y, subject_to=rows @ y <= x)
    )
    face = np.vstack((rows, cost)), np.append(limits, linprog(cost, rows, limits, bounds=(0, 3)).fun + 1e-9)
    for ties, sign in zip(TIES, (1, -1), strict=True):
        expected = sign * linprog(sign * gain, *face, bounds=(0, 3)).fun
        assert fb.reply(problem, {x: limits}, ties=ties).fun == pytest.approx(expected, abs=1e-6)


def test_the_hypergradient_by_a_variable_and_by_a_parameter():
    """The reply is y = max(wish - x, 0)."""
    x, y, wish = fb.Variable(3), fb.Variable(3, bounds=(0, None)), fb.Parameter([1.0, 2.0, 3.0])
    problem = fb.Problem(fb.Level(x, minimize=y.sum()), fb.Level(y, minimize=np.sum((y - wish + x) ** 2)))
    found = fb.reply(problem, {x: 1.5})
    assert found.derivative(y, x) == pytest.approx(-np.diag([0, 1, 1]), abs=1e-7)
    by_x, by_wish = pickle.loads(pickle.dumps(found)).derivative(x @ y, [x, wish])
    assert (by_x, by_wish) == (pytest.approx([0, -1, 0], abs=1e-7), pytest.approx([0, 1.5, 1.5], abs=1e-7))
    with pytest.raises(fb.ModelError, match="not a variable of the leader's"):
        found.derivative(x, y)
    with pytest.raises(TypeError, match="whole Variable or Parameter"):
        found.derivative(y, x[0])


def test_the_hypergradient_through_a_game_a_dual_and_a_nonconvex_follower():
    x, unused, a, b = fb.Variable(), fb.Variable(), fb.Variable(), fb.Variable()
    rivals = [fb.Level(own, maximize=own * (x - a - b)) for own in (a, b)]  # each makes x / 3
    game = fb.reply(fb.Problem(fb.Level([x, unused], minimize=a), rivals), {x: 6, unused: 5})
    assert game.derivative(unused * a, [x, unused]) == pytest.approx([5 / 3, 2])
    cap = a <= x
    capped = fb.Problem(fb.Level(x, minimize=a), fb.Level(a, minimize=(a - 9) ** 2, subject_to=cap))
    assert fb.reply(capped, {x: 1}).derivative(cap.dual, x) == pytest.approx(-2)
    wells = fb.Problem(fb.Level(x, minimize=a), fb.Level(a, minimize=a**4 / 4 - a**2 / 2 - x * a))
    assert fb.reply(wells, {x: 6}).derivative(a, x) == pytest.approx(1 / 11)  # at a = 2


def test_a_unique_reply_with_many_inequalities_takes_one_start_and_is_exact():
    x, y, choice = fb.Variable(20), fb.Variable(20, bounds=(0, None)), np.linspace(-1, 1, 20)
    problem = fb.Problem(fb.Level(x, minimize=y.sum()), fb.Level(y, minimize=np.sum((y - x) ** 2)))
    answer = fb.reply(problem, {x: choice})
    assert (answer.success, answer.starts) == (True, 1)
    assert answer[y] == pytest.approx(choice.clip(0), abs=1e-12)
