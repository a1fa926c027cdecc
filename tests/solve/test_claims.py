"""Each status is earned: a poor estimate of the units, or giving up early, is no evidence."""

import numpy as np
import pytest
from successes import solved

import fbactr as fb


@pytest.mark.parametrize("seed", range(12))
def test_regular_linear_system_is_feasible_from_any_start(seed):
    random = np.random.default_rng(seed)
    matrix, answer = random.integers(-2, 3, (3, 3)) + 3.5 * np.eye(3), random.uniform(0, 1, 3) * (seed % 2)
    x = fb.Variable(3, bounds=([0, None, None], None))
    level = fb.Level(x, minimize=x[0], subject_to=matrix @ x == matrix @ answer)
    start = random.normal(size=3) * random.choice([0, 1, 300], 3)
    assert solved(level, start={x: start}, starts=1)[x] == pytest.approx(answer, abs=1e-7)


def test_exponentials_in_a_wide_box():
    x = fb.Variable(3, bounds=(0, [150, 120, 20]))
    level = fb.Level(x, maximize=x[0], subject_to=x[1:] >= np.exp(x[:2]))
    assert solved(level, start={x: [0, 1.1, 3.1]}, starts=1).fun == pytest.approx(np.log(np.log(20)))


def test_entropy_in_logarithms_with_loose_bounds():
    energy, x = np.array([-3.0, -1, 0, 2]), fb.Variable(4, bounds=(-100, 100))
    level = fb.Level(x, minimize=np.exp(x) @ (energy + x), subject_to=np.exp(x).sum() == 1)
    assert solved(level, start={x: -2}, starts=1).fun == pytest.approx(-np.log(np.exp(-energy).sum()))


def test_a_steep_start_is_not_stationary_beside_a_steeper_box():
    # Collocation of u' = 1 + u**2, u(0) = 0, by a polynomial whose high powers have tiny coefficients.
    power, time = np.arange(1, 26), np.linspace(0.03, 1, 30)[:, None]
    x = fb.Variable(25)
    misfit = np.sum(((power * time ** (power - 1.0)) @ x - (time**power @ x) ** 2 - 1) ** 2)
    result = solved(fb.Level(x, minimize=misfit), start={x: 0})
    assert result[x].sum() == pytest.approx(np.tan(1), abs=1e-3)


@pytest.mark.parametrize(("exponent", "best"), [(2, -16), (3, -1), (0.5, -1)])
def test_a_parameter_as_an_exponent(exponent, best):
    x = fb.Variable(bounds=(-4, 1))
    assert solved(fb.Level(x, minimize=-(x ** fb.Parameter(exponent)))).fun == pytest.approx(best)


def test_polls_that_fail_on_a_curved_constraint_do_not_converge():
    # No move along an axis improves this start and stays in the disc. One iteration cannot solve it.
    x = fb.Variable(2)
    problem = fb.Problem(fb.Level(x, maximize=x.sum(), subject_to=x @ x <= 1))
    result = fb.solve(problem, start={x: [0.96, 0.28]}, starts=1, max_iterations=1)
    assert result.certificate.holds
    assert not result.success


def test_a_narrow_smooth_valley_is_solved_only_at_its_bottom():
    x = fb.Variable(2)
    valley = 1e12 * (x[1] - np.sin(5 * x[0])) ** 2 + (x[0] - 30) ** 2
    result = fb.solve(fb.Problem(fb.Level(x, minimize=valley)), start={x: 0}, starts=1)
    assert result.certificate.holds
    assert result.success == (result.fun < 1e-6)


def test_a_large_value_is_not_unbounded():
    x, y = fb.Variable(bounds=(0, 200)), fb.Variable()
    follower = fb.Level(y, minimize=(y - x) ** 2)
    assert solved(fb.Level(x, maximize=np.exp(y)), follower)[x] == pytest.approx(200)
    x = fb.Variable(2, bounds=(0, None))
    assert solved(fb.Level(x, maximize=x.sum(), subject_to=x.sum() <= 1e14)).fun == pytest.approx(1e14)


def test_a_pole_is_unbounded():
    x = fb.Variable(bounds=(0, 1))
    assert fb.solve(fb.Problem(fb.Level(x, maximize=1 / x))).status is fb.Status.UNBOUNDED


def test_descent_that_only_a_mixed_branch_offers():
    # At the origin, neither the first branch nor its opposite descends. Raising a[0] and b[1] together does.
    a, b, gain = fb.Variable(2, bounds=(None, 1)), fb.Variable(2, bounds=(None, 1)), fb.Variable()
    rows = [fb.complements(a, b), gain <= a[0], gain <= b[1]]
    level = fb.Level([a, b, gain], minimize=np.sum(a + b) / 10 - gain, subject_to=rows)
    assert solved(level, start={a: 0, b: 0, gain: 0}, starts=1).fun == pytest.approx(-0.8)


def wells(n):
    """The best of many wells is narrow, and at the edge of the box. The follower copies the leader."""
    x, y = fb.Variable(n, bounds=(0, 10)), fb.Variable(n, bounds=(0, None))
    cost = np.sum((y - 3) ** 2 / 50 - 2 * np.exp(-1e4 * (y - 9.99) ** 2))
    return fb.Problem(fb.Level(x, minimize=cost), fb.Level(y, minimize=np.sum((y - x) ** 2))), x, y


@pytest.mark.parametrize("n", [1, 40])
@pytest.mark.parametrize("options", [{}, {"max_iterations": 1}, {"time_limit": 60}])
def test_a_certified_start_is_never_made_worse(n, options):
    problem, x, y = wells(n)
    start = {x: 9.991, y: 9.991}
    assert fb.check(problem, start)
    result = fb.solve(problem, start=start, starts=1, **options)
    assert result.certificate.holds
    assert result.fun <= n * (6.991**2 / 50 - 2 * np.exp(-0.01)) + 1e-9
    assert result.success or "max_iterations" in options


@pytest.mark.parametrize("n", [1, 40])
def test_a_stopped_solve_keeps_a_certified_start(n):
    problem, x, y = wells(n)
    result = fb.solve(problem, start={x: 9.99, y: 9.99}, callback=lambda step: True)
    assert result.status is fb.Status.STOPPED
    assert result.certificate.holds
    assert result.fun <= n * (6.99**2 / 50 - 2) + 1e-9


@pytest.mark.parametrize("change", [0.001, 0.01, 0.02])
def test_a_start_that_leads_only_by_an_inexact_reply_is_not_kept(change):
    w, y, fee = fb.Variable(bounds=(0, None)), fb.Variable(bounds=(0, None)), fb.Parameter(20.0)
    sales = 1000 - 5 * y
    problem = fb.Problem(fb.Level(w, maximize=(w - 20) * sales), fb.Level(y, maximize=(y - w - fee) * sales))
    result = fb.solve(problem, parameters={fee: 20 + change}, start=fb.solve(problem))
    assert result[w] == pytest.approx(100 - change / 2, abs=1e-6)
