"""Products with binaries are exact anywhere in a model, with or without bounds on the other factor."""

import itertools

import numpy as np
import pytest

import fbactr as fb


def binaries(shape=()):
    return fb.Variable(shape, bounds=(0, 1), integer=True)


def test_a_followers_product_needs_no_bound():
    """Only with the switch on can the follower reach 5, and it then takes all 7 that are left."""
    switch, amount = binaries(), fb.Variable(bounds=(None, 10))
    follower = fb.Level(
        amount, maximize=amount * switch, subject_to=[amount + switch <= 8, amount * switch >= 5]
    )
    result = fb.solve(fb.Problem(fb.Level(switch, minimize=3 * amount + switch), follower), method="exact")
    assert (result.optimal, result.fun) == (True, pytest.approx(22))


def test_products_nest_and_may_have_parameters():
    """A line carries flow if it is built and not cut. The cut costs 1, and the flow 3 or 0.2."""
    built, cut, flow, loss = binaries(), binaries(), fb.Variable(), fb.Parameter(3.0)
    follower = fb.Level(flow, minimize=-flow, subject_to=flow <= 1)
    leader = fb.Level([built, cut], minimize=cut - 2 * built + (loss * built) * (1 - cut) * flow)
    problem = fb.Problem(leader, follower)
    results = [fb.solve(problem, method="exact", parameters={loss: value}) for value in (3, 0.2)]
    assert [(each.optimal, each.fun, each[cut]) for each in results] == [
        (True, -1, 1),
        (True, pytest.approx(-1.8), 0),
    ]


def test_a_binary_times_a_multiplier_needs_no_bound():
    """The plant that is built sets the price. The leader gets twice that, less the plant's outlay."""
    built, output = binaries(3), fb.Variable(3, bounds=(0, None))
    balance = output.sum() == 1
    market = fb.Level(output, minimize=[10, 20, 30] @ output, subject_to=[balance, output <= 5 * built])
    leader = fb.Level(
        built, maximize=(2 * balance.dual - np.array([1, 5, 40])) @ built, subject_to=built.sum() == 1
    )
    result = fb.solve(fb.Problem(leader, market), method="exact")
    assert (result.optimal, result.fun) == (True, pytest.approx(35))


@pytest.mark.parametrize("seed", range(6))
def test_a_price_times_the_output_of_a_plant_that_may_be_built(seed):
    """By the merit order, since the demand is at no end of a plant's range."""
    random = np.random.default_rng(seed)
    cost, size, outlay = random.uniform((5, 10, 20), (60, 40, 200), (7, 3)).T
    size[-1], cost[-1], demand = 200, 80, random.uniform(60, 100)

    def profit(built):
        order, sizes = np.argsort(cost), np.append(built, np.ones(4)) * size
        sold = np.diff(np.minimum(sizes[order].cumsum(), demand), prepend=0)[order.argsort()]
        return (cost[sold > 0].max() - cost[:3]) @ sold[:3] - outlay[:3] @ built

    built, output = binaries(3), fb.Variable(7, bounds=(0, size))
    sold = np.concatenate([built * output[:3], output[3:]])
    balance = sold.sum() == demand
    firm = fb.Level(built, maximize=(balance.dual - cost[:3]) @ sold[:3] - outlay[:3] @ built)
    result = fb.solve(
        fb.Problem(firm, fb.Level(output, minimize=cost @ sold, subject_to=balance)), method="exact"
    )
    assert result.optimal
    assert result.fun == pytest.approx(max(map(profit, itertools.product((0, 1), repeat=3))), abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [5, 9], ids=["linearised", "made convex"])
def test_a_quadratic_problem_in_binaries_is_proved(seed, size):
    random = np.random.default_rng(seed)
    x, (cost, rule) = binaries(size), random.integers(-5, 6, (2, size, size))
    points = np.array(list(itertools.product((0, 1), repeat=size)))
    values, sizes = (((points @ each) * points).sum(axis=1) for each in (cost, rule))
    result = fb.solve(
        fb.Problem(fb.Level(x, minimize=x @ cost @ x, subject_to=x @ rule @ x <= 2)), method="exact"
    )
    assert (result.optimal, result.fun) == (True, values[sizes <= 2].min())


@pytest.mark.parametrize("seed", [*range(10), 38, 94])  # these have a bound but for its products
def test_an_integer_follower_may_have_products_with_binaries(seed):
    """The leader has two binaries, and the follower two binaries and two small integers."""
    random = np.random.default_rng(seed)
    rule, own, paid = random.integers(-3, 4, (3, 7))

    def terms(x, on, y):
        return [x[0] * y[0], on[0] * y[1], on[0] * on[1], (1 - x[1]) * on[1] * y[0], x[0] * x[1], y[0], y[1]]

    def weighted(weights, *values):
        return sum(int(weight) * term for weight, term in zip(weights, terms(*values), strict=True))

    best, pairs = np.inf, list(itertools.product((0, 1), repeat=2))
    for x in pairs:
        allowed = [
            (on, y)
            for on in pairs
            for y in itertools.product(range(4), repeat=2)
            if weighted(rule, x, on, y) <= 2
        ]
        ranked = [(weighted(own, x, *each), weighted(paid, x, *each)) for each in allowed]
        best = min(best, min(ranked, default=(0, np.inf))[1])
    x, on, y = binaries(2), binaries(2), fb.Variable(2, bounds=(0, 3), integer=True)
    follower = fb.Level([on, y], minimize=weighted(own, x, on, y), subject_to=weighted(rule, x, on, y) <= 2)
    problem = fb.Problem(fb.Level(x, minimize=weighted(paid, x, on, y)), follower)
    result = fb.solve(problem)
    assert (result.optimal, result.fun) == (True, best)
    assert fb.check(problem, {each: result[each] for each in (x, on, y)}).proved


def test_a_market_that_commits_units_by_products_is_the_one_with_big_ms():
    bid, on, output = fb.Variable(bounds=(0, 60)), binaries(3), fb.Variable(3, bounds=(10, [50, 60, 80]))
    sold = on * output
    cost = bid * sold[0] + [20, 30] @ sold[1:] + [0, 200, 300] @ on
    market = fb.Level([on, output], minimize=cost, subject_to=sold.sum() == 100)
    problem = fb.Problem(fb.Level(bid, maximize=(bid - 15) * sold[0]), market)
    result = fb.solve(problem)
    assert result.optimal
    assert [result[bid], result.fun] == pytest.approx([37.5, 900], rel=1e-5)
    assert not fb.check(problem, {bid: 50, on: [1, 1, 0], output: [40, 60, 10]}).holds


def test_an_integer_followers_product_needs_a_bound():
    x, on, y = binaries(), binaries(), fb.Variable()
    follower = fb.Level([on, y], minimize=on, subject_to=on * y >= x)
    with pytest.raises(fb.ModelError, match="if the other factor had moderate bounds"):
        fb.solve(fb.Problem(fb.Level(x, minimize=x + on), follower))


def test_a_binary_that_may_make_a_follower_concave_is_left_to_spatial_branching():
    x, y = binaries(), fb.Variable(bounds=(-1, 2))
    problem = fb.Problem(fb.Level(x, minimize=y), fb.Level(y, minimize=(1 - 2 * x) * y**2))
    result = fb.solve(problem, method="exact")
    assert (result.optimal, result.fun) == (True, pytest.approx(0, abs=1e-6))
    assert fb.solve(problem).fun == pytest.approx(0, abs=1e-6)
