"""Markets, tolls and other models that the exact method supports, with optima derived by hand."""

import itertools

import numpy as np
import pytest

import fbactr as fb

both_methods = pytest.mark.parametrize("method", ["auto", "exact"])


def proved(*levels, method="exact", **options):
    result = fb.solve(fb.Problem(*levels), method=method, **options)
    assert result.optimal is True, str(result)
    assert result.certificate.proved
    assert result.bound == pytest.approx(result.fun, rel=1e-6, abs=1e-8)
    return result


def shoppers(values):
    price, bought = fb.Variable(bounds=(0, 20)), fb.Variable(len(values), bounds=(0, 1))
    best = max(value * sum(values >= value) for value in values)
    return price, bought, fb.Level(bought, maximize=(values - price) @ bought), best


@both_methods
def test_price_times_quantity(method):
    price, bought, follower, best = shoppers(np.random.default_rng(0).uniform(1, 15, 25))
    result = proved(fb.Level(price, maximize=price * bought.sum()), follower, method=method)
    assert result.fun == pytest.approx(best)
    assert result.bound >= result.fun


def test_price_times_a_total_that_an_equation_defines():
    (price, bought, follower, best), total = shoppers(np.array([3.0, 5, 8])), fb.Variable()
    leader = fb.Level([price, total], maximize=price * total, subject_to=total == bought.sum())
    assert proved(leader, follower).fun == pytest.approx(best)


def test_prices_for_followers_with_quadratic_costs():
    """Each buys (value - price) / 2. Two buyers bring p (13 - 2 p) / 2, and one or three bring less."""
    price, amounts = fb.Variable(bounds=(0, 10)), [fb.Variable(bounds=(0, None)) for _ in range(3)]
    followers = [
        fb.Level(q, maximize=(v - price) * q - q**2) for q, v in zip(amounts, (2, 4, 9), strict=True)
    ]
    result = proved(fb.Level(price, maximize=price * sum(amounts)), followers)
    assert (result.fun, result[price]) == pytest.approx((169 / 16, 13 / 4))


@both_methods
def test_a_capacity_that_moves_the_prices_it_earns(method):
    load = np.random.default_rng(2).integers(40, 200, 30)
    built, output = fb.Variable(bounds=(0, 200)), fb.Variable((30, 3), bounds=(0, [1000, 120, 90]))
    balance = output.sum(axis=1) == load
    market = fb.Level(
        output, minimize=np.sum(output @ [4, 7, 13]), subject_to=[balance, output[:, 0] <= built]
    )
    investor = fb.Level(built, maximize=(balance.dual - 4) @ output[:, 0] - 50 * built)
    best = max(s * (3 * sum(load >= s) + 6 * sum(load >= s + 120) - 50) for s in range(201))
    assert proved(investor, market, method=method).fun == pytest.approx(best)


@both_methods
@pytest.mark.parametrize("hours", [6, 130])
def test_hours_that_share_nothing_are_solved_apart(hours, method):
    demand, offers = np.random.default_rng(0).uniform(10, 130, hours), np.array([30, 50, 90])
    bid, sold = fb.Variable(hours, bounds=(0, 100)), fb.Variable(hours, bounds=(0, 50))
    rivals = fb.Variable((hours, 3), bounds=(0, [40, 40, 100]))
    balance = sold + rivals.sum(axis=1) == demand
    market = fb.Level([sold, rivals], minimize=bid @ sold + np.sum(rivals @ offers), subject_to=balance)
    result = proved(fb.Level(bid, maximize=(balance.dual - 20) @ sold), market, method=method)
    profits = (offers - 20) * np.clip(demand[:, None] - [0, 40, 80], 0, 50)
    assert result.fun == pytest.approx(profits.max(axis=1).sum())
    assert result[balance.dual] == pytest.approx(offers[profits.argmax(axis=1)])
    assert result.starts == 1


@both_methods
def test_tolls_on_parallel_bridges(method):
    """Each group takes one of two bridges or a free detour. With integer data, integer tolls are best."""
    random = np.random.default_rng(3)
    costs, sizes = np.c_[random.integers(1, 8, (6, 2)), random.integers(8, 16, 6)], random.integers(1, 9, 6)
    tolls, shares = fb.Variable(2, bounds=(0, 15)), [fb.Variable(3, bounds=(0, None)) for _ in sizes]
    groups = [
        fb.Level(share, minimize=cost @ share + tolls @ share[:2], subject_to=share.sum() == 1)
        for cost, share in zip(costs, shares, strict=True)
    ]
    owner = fb.Level(tolls, maximize=sum(n * tolls @ each[:2] for n, each in zip(sizes, shares, strict=True)))

    def revenue(charges):
        totals = costs + charges
        return sizes @ np.where(totals == totals.min(axis=1, keepdims=True), charges, 0).max(axis=1)

    best = max(revenue((*pair, 0)) for pair in itertools.product(range(16), repeat=2))
    assert proved(owner, groups, method=method).fun == pytest.approx(best)


@pytest.mark.parametrize("penalty", [1e3, 1e6, 1e9])
def test_a_multiplier_of_any_size_is_supported(penalty):
    """The leader wants a shortage, at which the price is the penalty: no guessed big-M would allow it."""
    load, made, short = (
        fb.Variable(bounds=(0, 12)),
        fb.Variable(bounds=(0, 10)),
        fb.Variable(bounds=(0, None)),
    )
    follower = fb.Level([made, short], minimize=made + penalty * short, subject_to=made + short >= load)
    assert proved(fb.Level(load, maximize=3 * short - load / 4), follower).fun == pytest.approx(3)


def test_piecewise_linear_kinks_at_both_levels():
    x, y = fb.Variable(bounds=(0, 10)), fb.Variable(bounds=(3, 8))
    leader = fb.Level(x, maximize=abs(y - 6) - abs(x - 7) / 2)
    result = proved(leader, fb.Level(y, minimize=abs(y - x)))
    assert (result.fun, result[x]) == pytest.approx((1.5, 8))


def test_pairs_with_no_follower():
    z, targets = fb.Variable((12, 2)), np.random.default_rng(0).uniform(1, 5, (12, 2))
    level = fb.Level(z, minimize=np.sum((z - targets) ** 2), subject_to=fb.complements(z[:, 0], z[:, 1]))
    assert proved(level).fun == pytest.approx(np.sum(targets.min(axis=1) ** 2))


def test_squares_of_free_variables_far_from_their_centres():
    x, y = fb.Variable(), fb.Variable()
    result = proved(fb.Level(x, minimize=(x - 3e4) ** 2 + y**2), fb.Level(y, minimize=(y - x) ** 2))
    assert (result.fun, result[y]) == pytest.approx((4.5e8, 1.5e4))


@pytest.mark.parametrize("target", [1e2, 1e4, 1e6])
def test_a_large_target_does_not_blur_small_differences(target):
    """One of a and b is zero, and the total costs least beside the target."""
    a, b, rest = (
        fb.Variable(bounds=(0, 1)),
        fb.Variable(bounds=(0, 1.001)),
        fb.Variable(bounds=(0, target - 2)),
    )
    level = fb.Level([a, b, rest], minimize=(a + b + rest - target) ** 2, subject_to=fb.complements(a, b))
    result = fb.solve(fb.Problem(level), method="exact")
    assert result.optimal
    assert result.fun == pytest.approx(0.999**2)
    assert 0.999**2 - 1e-8 - 1e-14 * target**2 <= result.bound <= 0.999**2


def test_a_model_that_is_feasible_only_within_the_tolerance_has_no_proof():
    """The follower would set y[1] to 0, but gains too little by it for the certificate to object."""
    x, y = fb.Variable(bounds=(0, 1)), fb.Variable(2, bounds=([1, 0], 2))
    leader = fb.Level(x, minimize=x, subject_to=y[1] >= 1)
    problem = fb.Problem(leader, fb.Level(y, minimize=1e12 * y[0] + y[1]))
    result = fb.solve(problem, start={x: 0, y: 1}, method="exact")
    assert result.certificate.holds
    assert (result.status, result.optimal, result.bound) == (fb.Status.APPROXIMATE, False, -np.inf)


def test_parameters_may_enter_in_any_way_and_a_follower_may_have_any_term_of_the_leaders():
    x, y, p = fb.Variable(bounds=(0, 4)), fb.Variable(bounds=(0, 3)), fb.Parameter(0.0)
    problem = fb.Problem(
        fb.Level(x, minimize=x - np.exp(p) * y), fb.Level(y, minimize=np.exp(p) * (y - x) ** 2 + np.sin(x))
    )
    results = fb.sweep(problem, [{p: -1}, {p: np.log(2)}], method="exact")
    assert [result.optimal for result in results] == [True, True]
    assert [result.bound for result in results] == pytest.approx([0, -3], abs=1e-7)


@both_methods
def test_infeasibility_is_proved_where_only_the_followers_choice_causes_it(method):
    x, y = fb.Variable(bounds=(0, 1)), fb.Variable(bounds=(0, 5))
    problem = fb.Problem(
        fb.Level(x, maximize=x, subject_to=y >= 2), fb.Level(y, minimize=y, subject_to=y >= x)
    )
    result = fb.solve(problem, method=method)
    assert (result.status, result.bound, result.optimal) == (fb.Status.INFEASIBLE, -np.inf, False)
    assert "proves that no bilevel-feasible point exists" in result.message


def test_an_unbounded_relaxation_is_not_an_unbounded_problem():
    x, y = fb.Variable(bounds=(0, 2)), fb.Variable()
    assert proved(fb.Level(x, maximize=y), fb.Level(y, minimize=y, subject_to=y >= x)).fun == pytest.approx(2)
