"""A feasible point is reported as solved only if it is also stationary."""

import numpy as np
import pytest

import fbactr as fb


def test_a_compass_search_stalled_on_a_curved_constraint_is_not_converged():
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


def solve(x, objective, constraints=(), start=0.0, **options):
    problem = fb.Problem(fb.Level(x, minimize=objective, subject_to=constraints))
    return fb.solve(problem, start={x: start}, starts=1, **options)


def test_a_start_at_a_saddle_point_is_left():
    x = fb.Variable(2)
    assert solve(x, x[0] ** 2 + (x[1] ** 2 - 1) ** 2).fun == pytest.approx(0, abs=1e-12)
