"""``optimal`` and ``gap`` are those of the objective as written, and the message says what is known."""

import itertools
import math

import numpy as np
import pytest
from scipy import sparse

import fbactr as fb
from fbactr._core.base import Budget, Control
from fbactr._core.settings import overridden
from fbactr._engines.dual_bound import DualBound
from fbactr._lp.highs import HighsLp, LpStatus
from fbactr._lp.refinement import IterativeRefinement
from fbactr._lp.threads import highs_thread_pool


def subsets(count):
    return np.array(list(itertools.product((0, 1), repeat=count)))


def knapsack(count, seed=0, constant=0.0, unit=1.0):
    """A hard knapsack, with a square to keep it from HiGHS, and its optimum by dynamic programming."""
    weight = np.random.default_rng(seed).integers(100, 1000, count)
    worth, capacity = weight + 100, weight.sum() // 2
    table = np.zeros(capacity + 1, int)
    for size, gain in zip(weight, worth - 1, strict=True):
        table[size:] = np.maximum(table[size:], table[:-size] + gain)
    x = fb.Variable(count, bounds=(0, 1), integer=True)
    level = fb.Level(x, maximize=unit * (worth @ x - x @ x + constant), subject_to=weight @ x <= capacity)
    return fb.Problem(level), unit * (table[-1] + constant)


def plants(seed):
    """The cost of meeting a demand, less its penalty; the variables; the rows; the shortage; the optimum."""
    random = np.random.default_rng(seed)
    price, capacity = random.integers(10, 99, 4), 500 * random.integers(1, 6, 4)
    demand = capacity.sum() // 2 + 1
    built, output = fb.Variable(4, bounds=(0, 1), integer=True), fb.Variable(4, bounds=(0, None))
    rows = [output <= capacity * built, output.sum() <= demand]
    best = (subsets(4) @ price)[subsets(4) @ capacity >= demand].min()
    return price @ built, [built, output], rows, demand - output.sum(), best


@pytest.mark.parametrize(
    ("value", "bound", "gap"),
    [(10, 8, 0.2), (-8, -10, 0.2), (1, -1, 2), (1e-12, 0, 0), (7, 8, 0), (1, -math.inf, math.inf)],
)
def test_the_gap_is_relative_to_the_larger_of_the_two(value, bound, gap):
    assert DualBound(bound, tolerance=1e-10).gap(value) == pytest.approx(gap)


def test_the_rounding_of_one_point_excuses_no_other():
    bound = DualBound(100, rounding=(100.5, 1))
    assert bound.proves(100.5)
    assert not bound._replace(rounding=(1e15, 5)).proves(100.5)


@pytest.mark.parametrize("ridge", [1e-6, 1e-9, 1e-12])
def test_a_small_ridge_beside_large_gains_does_not_widen_the_gap(ridge):
    gain, size = np.array([3.1e6, 7.2e6, -2e6, 4.4e6]), np.array([5, 11, 4, 7])
    x = fb.Variable(4, bounds=(0, None), integer=True)
    result = fb.solve(fb.Problem(fb.Level(x, maximize=gain @ x - ridge * x @ x, subject_to=size @ x <= 26)))
    points = np.array(list(itertools.product(range(7), repeat=4)))
    assert result.optimal
    assert result.gap < 1e-9
    assert result.fun == pytest.approx((points @ gain)[points @ size <= 26].max(), rel=1e-9)


@pytest.mark.parametrize("sites", [1, 3])
def test_a_penalty_that_cancels_widens_the_gap_only_by_rounding(sites):
    """Several sites are components, none of which knows how far the others cancel the constant."""
    costs, variables, rows, shortages, optima = zip(*map(plants, range(sites)), strict=True)
    loss = sum(costs) + 1e9 * sum(shortages)
    result = fb.solve(fb.Problem(fb.Level(variables, minimize=loss, subject_to=rows)))
    assert result.optimal
    assert result.fun == pytest.approx(sum(optima), abs=0.01)
    assert sum(optima) - 0.1 < result.bound <= sum(optima)


def test_a_value_that_rounding_blurs_is_not_optimal():
    cost, variables, rows, shortage, best = plants(0)
    result = fb.solve(fb.Problem(fb.Level(variables, minimize=cost + 1e14 * shortage, subject_to=rows)))
    assert result.success
    assert not result.optimal
    assert result.bound <= best
    assert "Rounding" in result.message


def test_squares_that_cancel_their_constant_leave_no_gap():
    target, x = np.array([1e7 + 0.25, 2e7 + 0.375]), fb.Variable(2, integer=True)
    level = fb.Level(x, minimize=np.sum((x - target) ** 2), subject_to=x.sum() == 3e7 + 1)
    result = fb.solve(fb.Problem(level))
    assert result.optimal
    assert result.bound == pytest.approx(0.25**2 + 0.625**2, rel=1e-6)


@pytest.mark.parametrize(("constant", "unit"), [(0, 1e-15), (0, 1e12), (1e12, 1), (-1e12, 1e-9)])
def test_neither_units_nor_a_constant_cut_the_search_short(constant, unit):
    problem, best = knapsack(9, 1, constant, unit)
    result = fb.solve(problem)
    assert result.optimal
    assert abs(result.fun - best) < 0.01 * unit


@pytest.mark.parametrize("digits", [9, 12, 14])
def test_a_budget_that_is_short_by_one_is_short(digits):
    """With 14 digits the LP cannot tell, so the certificate must refuse the point and the search go on."""
    random = np.random.default_rng(3)
    price, worth = random.integers(10 ** (digits - 2), 10 ** (digits - 1), 6), np.array([9, 14, 5, 11, 7, 3])
    budget, x = price[[0, 1, 3]].sum() - 1, fb.Variable(6, bounds=(0, 1), integer=True)
    result = fb.solve(fb.Problem(fb.Level(x, maximize=worth @ x, subject_to=price @ x <= budget)))
    assert result.success
    assert result.fun == (subsets(6) @ worth)[subsets(6) @ price <= budget].max()
    assert result.bound >= result.fun
    assert result.optimal or digits == 14


def test_the_search_goes_on_after_the_certificate_refuses_a_point():
    x, price = fb.Variable(3, bounds=(0, 1), integer=True), np.array([7e10 + 1, 6e10 + 3, 5e10 + 7])
    problem = fb.Problem(fb.Level(x, maximize=[5, 4, 3] @ x, subject_to=price @ x <= 13e10 + 3))
    with overridden(tree={"max_refinements": 0}):
        result = fb.solve(problem, method="exact")
    assert result.certificate.holds
    assert result.fun == 8
    assert result.bound == pytest.approx(9)
    assert result.status is fb.Status.APPROXIMATE
    assert "as good as 9, a gap of 11.1%" in result.message


@highs_thread_pool()
def test_refinement_finds_the_costs_that_a_penalty_hides():
    """Three goods and a shortage meet a demand of 15. The cheapest two differ by 1e-15 of the penalty."""
    cost, upper = np.array([3e-15, 2e-15, 1e-15, 1]), np.array([10, 10, 10, np.inf])
    budget = Budget(Control())
    budget.allow(math.inf, math.inf)
    simplex = HighsLp(cost, sparse.csr_array(np.ones((1, 4))), np.array([15.0]), np.zeros(4), upper, budget)
    simplex.add_inequalities(1)
    simplex.set_inequality(0, {2: 1.0}, 8)
    assert simplex.solve() is LpStatus.OPTIMAL
    refinement = IterativeRefinement(simplex, budget)
    assert refinement.step() is LpStatus.OPTIMAL
    assert refinement.point[:4] == pytest.approx([0, 7, 8, 0])
    assert 1e15 * refinement.duals == pytest.approx([2, -1])


def test_a_loose_gap_ends_the_search_sooner():
    problem, best = knapsack(20)
    loose, tight = (fb.solve(problem, method="exact", gap=gap) for gap in (0.05, None))
    assert tight.optimal
    assert tight.fun == pytest.approx(best)
    assert tight.gap < 1e-9
    assert loose.optimal
    assert 1e-6 < loose.gap <= 0.05
    assert loose.fun <= best <= loose.bound
    assert loose.gap == pytest.approx((loose.bound - loose.fun) / loose.bound)
    assert loose._report.bound.nodes < tight._report.bound.nodes / 2
    assert "within a gap of" in loose.message
    assert "%, optimal)" in str(loose)
    assert fb.sweep(problem, [{}], gap=0.05)[0].gap == pytest.approx(loose.gap, abs=0.01)


@pytest.mark.parametrize(("gap", "error"), [(-0.1, ValueError), (math.nan, ValueError), ("1%", TypeError)])
def test_a_wrong_gap_is_named(gap, error):
    with pytest.raises(error, match="gap must be"):
        fb.solve(knapsack(3)[0], gap=gap)


def test_an_open_gap_is_stated_with_its_bound_and_a_remedy():
    problem, best = knapsack(30)
    little = (2e4, 2e4)
    with overridden(plan={"first_tree": little, "integer_tree": little}):
        result = fb.solve(problem)
    assert result.success
    assert not result.optimal
    assert result.fun <= best < result.bound
    assert f"not proved optimal: the optimum may be as good as {result.bound:.8g}" in result.message
    assert "method='exact'" in result.message
    assert "%, not proved optimal)" in str(result)


def test_a_local_optimum_is_called_one():
    x = fb.Variable(bounds=(0, 10))
    result = fb.solve(fb.Problem(fb.Level(x, minimize=np.sin(x) + x / 10)))
    assert result.success
    assert not result.optimal
    assert result.gap == math.inf
    assert "only known to be locally optimal" in result.message
    assert "more starts" in result.message
    assert "bound: none (only locally optimal)" in str(result)


def test_a_proved_integer_reply_is_printed_as_proved():
    x, y = fb.Variable(bounds=(0, 4), integer=True), fb.Variable(bounds=(0, 9), integer=True)
    result = fb.solve(fb.Problem(fb.Level(x, minimize=x - 2 * y), fb.Level(y, maximize=y, subject_to=y <= x)))
    assert "(proved)" in str(result)
    assert "this is the global optimum" in result.message
    assert "locally" not in fb.reply(result._problem, {x: 1}).message


@pytest.mark.parametrize("third", [0.3333333333, 0.333333333333, 0.333333333334])
def test_data_that_are_printed_to_few_digits_stay_feasible(third):
    """The tree must be no stricter than the certificate."""
    x, fixed = fb.Variable(2, bounds=(0, 9), integer=True), fb.Variable(2, bounds=(1, 1))
    rows = [third * x[0] + np.sqrt(2) * x[1] == 1, third * fixed[0] + fixed[1] * 2 / 3 == 1]
    result = fb.solve(fb.Problem(fb.Level([x, fixed], minimize=x @ x, subject_to=rows)), method="exact")
    assert result.optimal
    assert result.fun == 9


@pytest.mark.parametrize("integer", [True, False])
def test_a_point_that_owes_its_lead_to_the_tolerances_is_not_optimal(integer):
    """The follower prefers the first good, by too little of its penalty for the certificate to insist."""
    x, y = fb.Variable(bounds=(0, 2), integer=integer), fb.Variable(3, bounds=(0, [4, 11, 12]))
    cost = 1e-9 * (6.09375 * y[0] + 6.125 * y[1] + 1e7 * (2 + 2 * x - y[0] - y[1]))
    follower = fb.Level(y, minimize=cost, subject_to=y.sum() == 2 + 2 * x)
    problem = fb.Problem(fb.Level(x, minimize=x + 1e-5 * x**2 + 8 * y[0] + 4 * y[1]), follower)
    result = fb.solve(problem)
    assert result.optimal == (result.fun == pytest.approx(16))
    assert result.optimal or not integer
    assert fb.solve(problem, method="exact").fun == pytest.approx(16)
