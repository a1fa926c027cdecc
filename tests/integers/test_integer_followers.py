"""Followers with integers, on models whose answers are worked out by hand."""

import math

import numpy as np
import pytest

import fbactr as fb

METHODS = pytest.mark.parametrize("method", ["auto", "exact"])


def integers(name, high=None, shape=()):
    return fb.Variable(shape, name=name, bounds=(0, high), integer=True)


def moore_bard(x, y):
    """The follower takes y = 2 for x below 2.5, and y = 1 from there to 8."""
    rows = [-25 * x + 20 * y <= 30, x + 2 * y <= 10, 2 * x - y <= 15, 2 * x + 10 * y >= 15]
    return fb.Problem(fb.Level(x, minimize=-x - 10 * y), fb.Level(y, minimize=y, subject_to=rows))


@METHODS
def test_the_optimum_is_neither_that_of_the_relaxed_follower_nor_near_it(method):
    x, y = integers("x"), integers("y")
    result = fb.solve(moore_bard(x, y), method=method)
    assert (result.optimal, result.fun, result[x], result[y], result.follower_fun) == (True, -22, 2, 2, 2)
    assert (result.certificate.proved, result.certificate.follower) == (True, "searched")


@pytest.mark.parametrize(("method", "status"), [("auto", "SOLVED"), ("exact", "APPROXIMATE")])
def test_an_infimum_that_no_point_reaches_gets_a_near_point_and_an_honest_bound(method, status):
    x, y = fb.Variable(bounds=(0, None)), integers("y")
    result = fb.solve(moore_bard(x, y), method=method)
    assert (result.status.name, result.optimal, result.certificate.holds) == (status, False, True)
    assert 2.499 < result[x] < 2.5 - 1e-6
    assert -22.5 - 1e-6 < result.bound <= -22.5
    assert "optimum may not exist" in result.message


def test_a_continuous_budget_that_is_best_where_it_just_suffices_is_proved():
    budget, bought = fb.Variable(bounds=(0, 10)), integers("bought", 1, 3)
    buyer = fb.Level(bought, maximize=[3, 4, 6] @ bought, subject_to=[1.5, 2.5, 4.5] @ bought <= budget)
    result = fb.solve(
        fb.Problem(fb.Level(budget, maximize=[2, 4, 1] @ bought - budget), buyer), method="exact"
    )
    assert result.optimal
    assert [result.fun, result[budget]] == pytest.approx([2, 4])


@pytest.mark.parametrize("big", [1e3, 1e9, 1e14])
@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("closing", [False, True])
def test_a_big_m_lets_nothing_through(big, integer, closing):
    """The follower fills the first open route, and the second is the leader's best: 7 - 3 y."""
    switch, y = integers("switch", 1, 3), fb.Variable(3, bounds=(0, None), integer=integer)
    opened = 1 - switch if closing else switch
    follower = fb.Level(y, maximize=[3, 2, 1] @ y, subject_to=[y <= big * opened, y.sum() <= 4.5])
    result = fb.solve(fb.Problem(fb.Level(switch, minimize=[5, 7, 9] @ opened - [1, 3, 2] @ y), follower))
    assert result.optimal
    assert result.fun == pytest.approx(-5 if integer else -6.5)


@METHODS
def test_an_unbounded_relaxation_does_not_make_the_problem_unbounded(method):
    x, y = integers("x"), integers("y")
    follower = fb.Level(y, minimize=y, subject_to=2 * y >= 3 * x)

    def solve(*rows, loss):
        return fb.solve(fb.Problem(fb.Level(x, minimize=loss, subject_to=rows), follower), method=method)

    assert [(each.optimal, each.fun) for each in (solve(x <= 7, loss=-y), solve(loss=2 * x - y))] == [
        (True, -11),
        (True, 0),
    ]
    unbounded = solve(loss=-y)
    assert (unbounded.status, unbounded.certificate.holds, unbounded.bound) == (
        fb.Status.UNBOUNDED,
        True,
        -math.inf,
    )
    assert unbounded[y] == math.ceil(1.5 * unbounded[x])


def test_a_ray_is_stretched_until_its_integers_are_integral():
    x, y = integers("x"), integers("y")
    result = fb.solve(fb.Problem(fb.Level([x, y], maximize=x, subject_to=41 * x == 37 * y)))
    assert (result.status, result[x] % 37, result[y] % 41) == (fb.Status.UNBOUNDED, 0, 0)


def test_a_follower_that_always_wants_more_leaves_no_point():
    x, y = integers("x"), integers("y")
    result = fb.solve(
        fb.Problem(fb.Level(x, minimize=x + y), fb.Level(y, maximize=y, subject_to=2 * y >= 3 * x))
    )
    assert (result.status, result.bound) == (fb.Status.INFEASIBLE, math.inf)
    assert "the follower is unbounded" in result.message


def test_it_may_play_beside_a_continuous_follower_whose_price_the_leader_pays():
    """The plant runs ceil(x / 2) units of 3, and the market's price is twice the rest of a demand of 10."""
    x, units, rest = integers("x", 6), integers("units"), fb.Variable()
    balance = rest + 3 * units == 10
    plant = fb.Level(units, minimize=units, subject_to=2 * units >= x)
    market = fb.Level(rest, minimize=rest**2, subject_to=balance)
    result = fb.solve(fb.Problem(fb.Level(x, minimize=balance.dual + 4 * x), [plant, market]))
    assert result.optimal
    assert [result.fun, result[x], result[balance.dual]] == pytest.approx([18, 1, 14])


@pytest.mark.parametrize(
    ("point", "message", "gap"),
    [
        ((2, 2), "a bound proves the follower's reply optimal", 0),
        ((2 + 1e-9, 2), "a bound proves", 0),
        ((2, 4), "the follower has a reply that is better by 2", 2),
        ((2, 1.25), "y is 0.25 from a whole number", 0),
        ((2, 1), "follower constraint 4 (2 * x + 10 * y >= 15) is violated by 1", 0),
    ],
)
def test_anyones_point_is_judged_by_the_lower_level_milp(point, message, gap):
    x, y = integers("x"), integers("y")
    certificate = fb.check(moore_bard(x, y), dict(zip((x, y), point, strict=True)))
    assert message in certificate.message
    assert certificate.holds == certificate.proved == ("proves" in message)
    assert certificate.follower_gap == gap


def test_a_gap_of_one_lattice_spacing_counts_beside_any_cost():
    x, y = integers("x", 1), integers("y", 1, 2)
    follower = fb.Level(y, minimize=[2e5, 1] @ y, subject_to=y[0] >= x)
    assert not fb.check(fb.Problem(fb.Level(x, minimize=x), follower), {x: 1, y: [1, 1]}, tol=1e-4).holds


def test_a_certified_start_survives_a_deadline():
    x, y = integers("x"), integers("y")
    result = fb.solve(moore_bard(x, y), start={x: 8, y: 1}, time_limit=1e-9)
    assert result.certificate.holds
    assert result.fun <= -18


@pytest.mark.parametrize(
    ("cost", "row", "loss", "message"),
    [
        (
            lambda x, y, s: (y - x) ** 2,
            None,
            None,
            "must be linear, but its objective is nonlinear: the cost of y",
        ),
        (lambda x, y, s: x * x * y, None, None, "must be linear, but its objective is nonlinear"),
        (lambda x, y, s: s * y, None, None, "the cost of y depends on its own variables"),
        (lambda x, y, s: abs(y - x), None, None, "must be linear"),
        (None, lambda x, y, s: x * y >= 1, None, r"constraint 1 \(x \* y >= 1\) has a product of x and y"),
        (None, None, lambda x, y, s: np.exp(y), "a follower has integer variables.* it has exp of y"),
    ],
)
def test_what_is_unsupported_is_refused_with_its_cause(cost, row, loss, message):
    x, y, s = symbols = (
        fb.Variable(name="x", bounds=(0, 5)),
        integers("y", 5),
        fb.Variable(name="s", bounds=(0, 1)),
    )
    follower = fb.Level(
        [y, s], minimize=cost(*symbols) if cost else -y, subject_to=row(*symbols) if row else ()
    )
    with pytest.raises(fb.ModelError, match=message):
        fb.solve(fb.Problem(fb.Level(x, minimize=loss(*symbols) if loss else x), follower))


def test_it_has_no_duals():
    x, y = integers("x", 3), integers("y")
    follower = fb.Level(y, minimize=y, subject_to=(need := y >= x))
    with pytest.raises(fb.ModelError, match="its follower has integer variables"):
        fb.Problem(fb.Level(x, minimize=need.dual), follower)
    with pytest.raises(fb.ModelError, match="its follower has integer variables"):
        fb.solve(fb.Problem(fb.Level(x, minimize=y), follower))[need.dual]
