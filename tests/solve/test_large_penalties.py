"""A large penalty must not hide the ordinary costs beside it, from the solution or from its duals."""

import numpy as np
import pytest

import fbactr as fb

sizes = pytest.mark.parametrize(
    ("count", "unit", "penalty"), [(3, 1e-3, 1e12), (8, 1e3, 1e12), (50, 1e-3, 1e7)]
)


class Market:
    """Plants in random order, of which the cheaper half and a quarter of the next meet the demand."""

    def __init__(self, count, unit):
        random = np.random.default_rng(count)
        rank, self.capacity = random.permutation(count), random.uniform(5, 15, count)
        self.costs, self.price = unit * (1 + rank / count), unit * (1 + count // 2 / count)
        self.best = self.capacity * np.where(rank == count // 2, 0.25, rank < count // 2)
        self.demand, self.output = self.best.sum(), fb.Variable(count, bounds=(0, self.capacity))
        self.cost = self.costs @ self.output

    def solve(self, *levels):
        result = fb.solve(fb.Problem(*levels), starts=1)
        assert result.success
        assert result[self.output] == pytest.approx(self.best, abs=1e-6)
        return result


@sizes
@pytest.mark.parametrize("held_by", ["lower bound", "upper bound", "row"])
def test_an_unused_penalty_leaves_the_merit_order_and_the_price(count, unit, penalty, held_by):
    market = Market(count, unit)
    bounds = {"lower bound": (0, None), "upper bound": (None, 0), "row": (None, None)}[held_by]
    slack, spare = fb.Variable(bounds=bounds), fb.Variable(bounds=(0, None))
    unmet = -slack if held_by == "upper bound" else slack
    balance = market.output.sum() + unmet - spare == market.demand
    rows = [balance, unmet >= 2 * spare] if held_by == "row" else [balance]
    loss = market.cost + penalty * unmet + penalty / 10 * spare
    result = market.solve(fb.Level([market.output, slack, spare], minimize=loss, subject_to=rows))
    assert result.fun == pytest.approx(market.costs @ market.best, rel=1e-8)
    assert abs(result[balance.dual]) == pytest.approx(market.price, rel=1e-8)


@sizes
def test_a_penalty_that_is_paid_elsewhere_hides_nothing(count, unit, penalty):
    market, unmet = Market(count, unit), fb.Variable(2, bounds=(0, None))
    imported = fb.Variable(bounds=(0, 4))
    here, there = market.output.sum() + unmet[0] >= market.demand, imported + unmet[1] >= 7
    loss = market.cost + penalty * unmet.sum()
    result = market.solve(fb.Level([market.output, unmet, imported], minimize=loss, subject_to=[here, there]))
    assert [result[here.dual], result[there.dual]] == pytest.approx([market.price, penalty], rel=1e-8)


@pytest.mark.parametrize("count", [4, 40])
def test_a_penalty_that_cancels_hides_nothing(count):
    market = Market(count, 0.1)
    loss = market.cost + 1e9 * (market.demand - market.output.sum())
    market.solve(fb.Level(market.output, minimize=loss, subject_to=market.output.sum() <= market.demand))


@sizes
def test_a_nonlinear_cost_beside_a_penalty_is_minimised(count, unit, penalty):
    market, unmet = Market(count, unit), fb.Variable(bounds=(0, None))
    balance = market.output.sum() + unmet >= market.demand
    loss = market.cost + unit * np.cosh((market.output - market.best) / 10).sum() + penalty * unmet
    result = market.solve(fb.Level([market.output, unmet], minimize=loss, subject_to=balance))
    assert result[balance.dual] == pytest.approx(market.price, rel=1e-6)


@sizes
def test_a_leaders_penalty_hides_nothing(count, unit, penalty):
    market, unmet, bought = Market(count, unit), fb.Variable(bounds=(0, None)), fb.Variable(bounds=(0, None))
    loss, enough = market.cost + penalty * unmet, bought + unmet >= market.demand
    buyer = fb.Level(bought, minimize=(bought - market.output.sum()) ** 2)
    market.solve(fb.Level([market.output, unmet], minimize=loss, subject_to=enough), buyer)


@sizes
def test_a_followers_price_is_right_beside_its_penalty(count, unit, penalty):
    market, unmet = Market(count, unit), fb.Variable(bounds=(0, None))
    load = fb.Variable(bounds=(market.demand - 1, market.demand))
    balance = market.output.sum() + unmet >= load
    operator = fb.Level([market.output, unmet], minimize=market.cost + penalty * unmet, subject_to=balance)
    result = market.solve(fb.Level(load, maximize=load), operator)
    assert result[balance.dual] == pytest.approx(market.price, rel=1e-6)


def test_a_cheap_ray_beside_a_penalty_is_unbounded():
    x = fb.Variable(2, bounds=(0, None))
    result = fb.solve(fb.Problem(fb.Level(x, minimize=1e12 * x[0] - 1e-3 * x[1], subject_to=x.sum() >= 1)))
    assert not result.success
