"""Pessimistic problems with one or several operators, against values by hand."""

import numpy as np
import pytest
from scipy.optimize import linprog

import fbactr as fb

BINARY = {"bounds": (0, 1), "integer": True}


def pessimistic(leader, follower):
    return fb.Problem(leader, follower, ties="pessimistic")


def road(detour=4.0):
    toll, tolled = fb.Variable(name="toll", bounds=(0, 9)), fb.Variable(name="tolled", bounds=(0, 1))
    driver = fb.Level(tolled, minimize=(toll - detour) * tolled)
    return pessimistic(fb.Level(toll, maximize=toll * tolled), driver), toll, tolled


def test_the_best_choice_may_be_an_isolated_point():
    """The ties are y₀ + y₁ = x. Only at x ≤ 1 and at x = 4 do all of them meet the leader's row."""
    x, y = fb.Variable(bounds=(0, 4)), fb.Variable(2, bounds=(0, 3))
    leader = fb.Level(x, minimize=y[0] / 2 - x, subject_to=y[0] - 2 * y[1] <= 1)
    result = fb.solve(pessimistic(leader, fb.Level(y, minimize=y.sum(), subject_to=y.sum() >= x)))
    assert (result.optimal, result.certificate.proved) == (True, True)
    assert [result.fun, result[x], *result[y], result.follower_fun] == pytest.approx([-2.5, 4, 3, 1, 4])


def test_an_equation_of_the_leaders_must_hold_at_every_tie():
    x, y = fb.Variable(bounds=(0, 3)), fb.Variable(2, bounds=(0, 2))
    follower = fb.Level(y, maximize=y.sum(), subject_to=y.sum() <= 2 * x)
    leader = fb.Level(x, minimize=(x - 1.5) ** 2, subject_to=y[0] == y[1])
    assert fb.solve(fb.Problem(leader, follower)).fun == pytest.approx(0, abs=1e-9)
    result = fb.solve(pessimistic(leader, follower))
    assert (result.optimal, result[x]) == (True, pytest.approx(2))


def test_a_complementarity_of_the_leaders_must_hold_at_every_tie():
    x, y = fb.Variable(bounds=(0, 2)), fb.Variable(bounds=(0, 1))
    leader = fb.Level(x, minimize=(x - 0.4) ** 2, subject_to=fb.complements(x, y))
    follower = fb.Level(y, minimize=np.maximum(y + x - 1.5, 0))  # any y up to 1.5 - x
    assert fb.solve(pessimistic(leader, follower)).fun == pytest.approx(0.16)


def test_infeasibility_is_proved_and_shown_by_a_reply():
    x, y = fb.Variable(bounds=(0, 1)), fb.Variable(2, bounds=(0, 2))
    follower = fb.Level(y, minimize=y.sum(), subject_to=y.sum() >= 1 + x)
    result = fb.solve(pessimistic(fb.Level(x, minimize=x, subject_to=y[0] <= 0.5), follower))
    assert (result.status, result.bound, result[y][0]) == (fb.Status.INFEASIBLE, np.inf, pytest.approx(1))
    assert "leader constraint 1" in result.message


@pytest.mark.parametrize("detour", [4.0, 0.004, 8.9])
def test_an_infimum_that_is_not_attained_is_approached_from_the_safe_side(detour):
    problem, toll, tolled = road(detour)
    result = fb.solve(problem)
    assert (result.success, result.certificate.proved) == (True, True)
    assert detour * (1 - 1e-3) < result[toll] < detour * (1 - 1e-7)
    assert [result[tolled], result.bound] == pytest.approx([1, detour])
    assert "not attained" in result.message
    assert fb.reply(problem, result).fun == pytest.approx(result.fun)


def test_tolls_on_a_network_come_near_the_optimistic_revenue():
    rng = np.random.default_rng(3)
    costs, direct = rng.integers(1, 6, (6, 4)), rng.integers(6, 15, 6)
    tolls, routes = fb.Variable(4, bounds=(0, 20)), fb.Variable((6, 5), bounds=(0, 1))
    revenue = np.sum(routes[:, :4] * tolls)
    cost = revenue + np.sum(routes[:, :4] * costs) + direct @ routes[:, 4]
    levels = (
        fb.Level(tolls, maximize=revenue),
        fb.Level(routes, minimize=cost, subject_to=routes.sum(axis=1) == 1),
    )
    best, result = fb.solve(fb.Problem(*levels)), fb.solve(pessimistic(*levels))
    prices = np.column_stack((costs + result[tolls], direct))
    paid = np.where(prices <= prices.min(axis=1, keepdims=True) + 1e-9, np.append(result[tolls], 0), np.inf)
    assert result.success
    assert result.fun == pytest.approx(paid.min(axis=1).sum())
    assert best.fun * (1 - 1e-4) < result.fun < best.fun == pytest.approx(result.bound)


def test_a_large_penalty_in_the_follower_hides_no_tie():
    toll, y = fb.Variable(bounds=(0, 9)), fb.Variable(3, bounds=(0, 1))
    driver = fb.Level(y, minimize=toll * y[0] + 4 * y[1] + 1e5 * y[2], subject_to=y.sum() == 1)
    result = fb.solve(pessimistic(fb.Level(toll, maximize=toll * y[0]), driver))
    assert result.success
    assert 3.99 < result.fun < 4 == pytest.approx(result.bound)


def test_a_unique_reply_gives_the_optimistic_solution():
    example = fb.problems.paper("TP5")
    result = fb.solve(pessimistic(example.problem.leader, example.problem.followers))
    assert (result.optimal, result.fun) == (True, pytest.approx(100))


def test_strong_convexity_proves_that_there_are_no_ties():
    target = np.linspace(-1, 1, 60)
    x, y = fb.Variable(bounds=(0, 2)), fb.Variable(60, bounds=(0, None))
    follower = fb.Level(y, minimize=np.sum((y - target) ** 2) + x * np.sum(np.exp(y)) / 10)
    levels = fb.Level(x, minimize=np.sum((y - 0.3) ** 2) + x), follower
    result = fb.solve(pessimistic(*levels))
    assert (result.certificate.proved, result.fun) == (True, pytest.approx(fb.solve(fb.Problem(*levels)).fun))


def test_an_infimum_that_the_first_penalty_reaches_is_still_not_attained():
    x, y = fb.Variable(bounds=(-1, 1)), fb.Variable(bounds=(0, 1))
    result = fb.solve(pessimistic(fb.Level(x, minimize=x**2 + y**2), fb.Level(y, maximize=x * y)))
    assert -1e-3 < result[x] < -1e-6
    assert (result.success, "not attained" in result.message) == (True, True)


def test_a_least_squares_follower_with_a_line_of_fits():
    """Every y with y₀ + y₁ = x is a best reply, and the worst has as much in y₀ as it can."""
    x, y = fb.Variable(bounds=(0, 2)), fb.Variable(2, bounds=(0, 1))
    leader = fb.Level(x, minimize=(x - 1) ** 2 + y[0] - y[1] / 2)
    result = fb.solve(pessimistic(leader, fb.Level(y, minimize=(y.sum() - x) ** 2)))
    assert result.success
    assert [result.fun, result[x]] == pytest.approx([0.75, 0.5], abs=1e-5)


def two_wells():
    x, y = fb.Variable(bounds=(0.25, 4)), fb.Variable(bounds=(-3, 3))
    return pessimistic(fb.Level(x, maximize=x, subject_to=y >= -1), fb.Level(y, minimize=(y**2 - x) ** 2)), 1


def indifference_at_zero():
    """The reply is 1 for x < 0, anything at 0, and 0.5 beyond, so the infimum is approached from above."""
    x, y = fb.Variable(bounds=(-0.2, 1)), fb.Variable(bounds=(-0.8, 1))
    cost = x * (16 * y**4 + 2 * y**3 - 8 * y**2 - 1.5 * y + 0.5)
    return pessimistic(fb.Level(x, minimize=(x - 0.5) ** 2 + y), fb.Level(y, minimize=cost)), 0.5


def jump_between_wells():
    x, y = fb.Variable(bounds=(-1, 1)), fb.Variable(bounds=(-1, 1))
    return pessimistic(
        fb.Level(x, minimize=(x - 0.25) ** 2 + y**2), fb.Level(y, minimize=y**3 / 3 - x * y)
    ), 0.25


def symmetric_wells():
    """The replies are ±√x for x > 0, and the leader would like the positive one."""
    x, y = fb.Variable(bounds=(-1, 1)), fb.Variable(bounds=(-1, 1))
    return pessimistic(fb.Level(x, minimize=(x - 2) ** 2 - y), fb.Level(y, minimize=y**4 / 2 - x * y**2)), 2


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("make", [two_wells, indifference_at_zero, jump_between_wells, symmetric_wells])
def test_nonconvex_followers(make, method):
    problem, best = make()
    result, sign = fb.solve(problem, method=method), 1 if problem.leader.sense == "minimize" else -1
    assert (result.success, result.certificate.proved) == (True, True)
    assert result.fun == pytest.approx(best, abs=1e-4)
    assert sign * result.bound <= sign * best + 1e-9
    assert result.optimal or method == "auto"
    assert ("not attained" in result.message) == (make is jump_between_wells)


def test_an_infinite_slope_is_no_jump():
    """The worst reply is 0 up to the optimum at x = 0, and -√x from there."""
    x, y = fb.Variable(bounds=(-1, 1)), fb.Variable(bounds=(-1, 1))
    result = fb.solve(
        pessimistic(fb.Level(x, minimize=(x - 0.2) ** 2 - y), fb.Level(y, minimize=y**4 / 2 - x * y**2))
    )
    assert result.fun == pytest.approx(0.04, abs=1e-4)
    assert "not attained" not in result.message


def test_a_bound_is_not_raised_by_the_penalty_that_finds_it():
    """The infimum 0.5 is approached as x falls to 0, where the follower hardly cares."""
    x, y = fb.Variable(bounds=(0, 1)), fb.Variable(bounds=(-0.8, 1))
    follower = fb.Level(y, minimize=x * (16 * y**4 + 2 * y**3 - 8 * y**2 - 1.5 * y + 0.5))
    result = fb.solve(pessimistic(fb.Level(x, minimize=x + y), follower), method="exact")
    assert result.certificate.holds
    assert result.bound <= 0.5 < result.fun < 0.501


def test_a_flat_follower_gets_no_bound_from_a_penalty():
    """The reply is 0 for x < 0, but a penalty of p moves it by the cube root of p / x."""
    x, y = fb.Variable(bounds=(-1, 1)), fb.Variable(bounds=(-1, 1))
    problem = pessimistic(fb.Level(x, minimize=1 + 4 * x**2 - 3 * y), fb.Level(y, maximize=x * y**4))
    result = fb.solve(problem, method="exact")
    assert result.bound <= 1 < result.fun < 1.02


def test_a_price_that_is_not_unique_is_taken_at_its_worst():
    """A rival has 5 at a cost of 2, and 5 more at 7. At an offer of 5 the price is anything between."""
    offered, rivals = fb.Variable(bounds=(0, 8)), fb.Variable(2, bounds=(0, [5, 6]))
    balance = offered + rivals.sum() == 10
    market = fb.Level(rivals, minimize=[2, 7] @ rivals, subject_to=balance)
    result = fb.solve(pessimistic(fb.Level(offered, maximize=balance.dual * offered), market))
    assert result.success
    assert 4.99 < result[offered] < 5
    assert [result[balance.dual], result.bound] == pytest.approx([7, 35])
    assert "not attained" in result.message


def test_integer_choices_against_prices_are_proved():
    built, rivals = fb.Variable(3, **BINARY), fb.Variable(2, bounds=(0, [5, 6]))
    offered = built @ [2, 3, 4]
    balance = offered + rivals.sum() == 10
    market = fb.Level(rivals, minimize=[2, 7] @ rivals, subject_to=balance)
    result = fb.solve(pessimistic(fb.Level(built, maximize=balance.dual * offered), market))
    assert (result.optimal, result.fun, result[offered]) == (True, pytest.approx(28), 4)


def test_the_worst_of_several_equilibria():
    """Two players coordinate on any a = b, which the leader's x keeps within 1 - x of 0."""
    x, a, b = fb.Variable(bounds=(0, 1)), fb.Variable(), fb.Variable()
    players = [fb.Level(own, minimize=(a - b) ** 2, subject_to=[own <= 1 - x, own >= 0]) for own in (a, b)]
    result = fb.solve(pessimistic(fb.Level(x, minimize=x**2 + a), players))
    assert result.success
    assert [result.fun, result[x], result[a]] == pytest.approx([0.75, 0.5, 0.5], abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_several_lp_followers_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    gains, fees = rng.integers(-4, 5, (3, 3)), rng.integers(0, 3, 3)
    opened, flows = fb.Variable(3, **BINARY), [fb.Variable(3, bounds=(0, 2)) for _ in range(3)]
    followers = [fb.Level(y, maximize=y.sum(), subject_to=[y.sum() <= 3, y <= 2 * opened]) for y in flows]
    leader = fb.Level(opened, maximize=np.sum(gains * np.stack(flows)) - fees @ opened)

    def value(choice):
        bounds, total = [(0, 2 * each) for each in choice], min(3, 2 * sum(choice))
        return (
            sum(linprog(each, A_eq=[[1, 1, 1]], b_eq=[total], bounds=bounds).fun for each in gains)
            - fees @ choice
        )

    result = fb.solve(pessimistic(leader, followers))
    assert (result.optimal, result.fun) == (True, pytest.approx(max(map(value, np.ndindex(2, 2, 2)))))


def test_a_worst_case_without_limit_rules_a_choice_out():
    x, y = fb.Variable(**BINARY), fb.Variable(bounds=(0, None))
    problem = pessimistic(fb.Level(x, minimize=y + 5 * x), fb.Level(y, minimize=x * y))
    result = fb.solve(problem)
    assert (result.optimal, result.fun) == (True, pytest.approx(5))
    assert "worse for the leader by inf" in fb.check(problem, {x: 0, y: 0}).message


def test_an_objective_without_limit_is_unbounded_only_if_every_tie_allows_it():
    x, y = fb.Variable(bounds=(0, None)), fb.Variable(2, bounds=(0, None))
    follower = fb.Level(y, maximize=y.sum(), subject_to=y.sum() <= x)
    assert fb.solve(pessimistic(fb.Level(x, maximize=y @ [1, 2]), follower)).status is fb.Status.UNBOUNDED
    result = fb.solve(pessimistic(fb.Level(x, maximize=x, subject_to=y[0] <= 3e6), follower))
    assert (result.optimal, result.fun) == (True, pytest.approx(3e6))


def test_a_follower_whose_set_is_one_point_at_the_optimum():
    """Rounding in the decision leaves that set empty."""
    rng = np.random.default_rng(0)

    def sparse(*shape, low=-2, high=5):
        return rng.integers(low, high + 1, shape) * (rng.random(shape) < 0.6)

    x, y = fb.Variable(15, bounds=(0, 10)), fb.Variable(25, bounds=(0, 10))
    own, linking = sparse(13, 25), sparse(13, 15, low=-4, high=4)
    cost = -own[0] * (rng.random(25) < 0.9)
    leader = fb.Level(x, minimize=rng.integers(-5, 6, 15) @ x + rng.integers(-5, 6, 25) @ y)
    follower = fb.Level(y, minimize=cost @ y, subject_to=linking @ x + own @ y <= rng.integers(10, 40, 13))
    result = fb.solve(pessimistic(leader, follower))
    assert result.optimal
    assert result.fun >= fb.solve(fb.Problem(leader, follower)).bound
