"""Warm starts from a result or a certified point save iterations, and never lead to a worse point."""

import pickle

import numpy as np
import pytest

import fbactr as fb


@pytest.mark.parametrize("name", fb.problems.PAPER_NAMES)
def test_warm_start_stays_at_the_solution(name):
    problem = fb.problems.paper(name).problem
    cold = fb.solve(problem)
    warm = fb.solve(problem, start=cold, starts=1)
    assert warm.success
    assert warm.fun == pytest.approx(cold.fun, rel=1e-7, abs=1e-7)
    assert warm.nit <= 1


def test_warm_start_saves_iterations_with_new_parameters(taxed):
    problem, _, revenue, _ = taxed
    earlier = fb.solve(problem, starts=1)
    cold = fb.solve(problem, parameters={revenue: 4.1}, starts=1)
    warm = fb.solve(problem, parameters={revenue: 4.1}, start=earlier, starts=1)
    assert warm.success
    assert (warm.fun, warm[revenue]) == pytest.approx((cold.fun, 4.1))
    assert warm.nit < cold.nit


def test_result_starts_another_problem_with_the_same_variables():
    x = fb.Variable()
    wells = fb.Problem(fb.Level(x, minimize=(x**2 - 4) ** 2))
    for side in (-2, 2):
        near = fb.solve(fb.Problem(fb.Level(x, minimize=(x - 1.1 * side) ** 2)))
        assert fb.solve(wells, start=near, starts=1)[x] == pytest.approx(side)


def test_pickled_result_warm_starts_as_the_original_does(taxed):
    problem = taxed[0]
    copy = pickle.loads(pickle.dumps(fb.solve(problem)))
    assert fb.solve(problem, start=copy, starts=1).nit <= 1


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
def test_a_start_that_is_better_only_by_an_inexact_reply_is_not_kept(change):
    w, y, fee = fb.Variable(bounds=(0, None)), fb.Variable(bounds=(0, None)), fb.Parameter(20.0)
    sales = 1000 - 5 * y
    problem = fb.Problem(fb.Level(w, maximize=(w - 20) * sales), fb.Level(y, maximize=(y - w - fee) * sales))
    result = fb.solve(problem, parameters={fee: 20 + change}, start=fb.solve(problem))
    assert result[w] == pytest.approx(100 - change / 2, abs=1e-6)
