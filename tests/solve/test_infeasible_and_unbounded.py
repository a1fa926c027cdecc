"""Infeasible and unbounded problems are reported as such, and large finite optima are not."""

import numpy as np
import pytest
from successes import one_start_and_multistart, solved

import fbactr as fb


def test_infeasible_problem_gives_the_least_infeasible_point():
    x = fb.Variable(2, name="x")
    result = fb.solve(fb.Problem(fb.Level(x, minimize=x[1], subject_to=[x @ x <= 1, x[0] >= 2])))
    assert result.status is fb.Status.INFEASIBLE
    assert result.certificate.violation < 3
    assert "is violated by" in result.message


def test_false_constraint_is_infeasible():
    x = fb.Variable()
    assert fb.solve(fb.Problem(fb.Level(x, minimize=x**2, subject_to=[False]))).status is fb.Status.INFEASIBLE


@pytest.mark.parametrize("leader", [lambda x, y: -y, lambda x, y: -(y**2), lambda x, y: -np.log(1 + y)])
def test_unbounded_leader(leader):
    x, y = fb.Variable(bounds=(0, None)), fb.Variable(bounds=(0, None))
    result = fb.solve(fb.Problem(fb.Level(x, minimize=leader(x, y)), fb.Level(y, minimize=(y - x) ** 2)))
    assert result.status is fb.Status.UNBOUNDED
    assert not result.success


def test_follower_that_is_always_unbounded_has_no_reply():
    x, y = fb.Variable(bounds=(1, 2)), fb.Variable()
    result = fb.solve(fb.Problem(fb.Level(x, minimize=y**2), fb.Level(y, minimize=-x * y**2)))
    assert result.status is fb.Status.INFEASIBLE
    assert "follower is unbounded" in result.message


def test_a_large_value_is_not_unbounded():
    x, y = fb.Variable(bounds=(0, 200)), fb.Variable()
    follower = fb.Level(y, minimize=(y - x) ** 2)
    assert solved(fb.Level(x, maximize=np.exp(y)), follower)[x] == pytest.approx(200)
    x = fb.Variable(2, bounds=(0, None))
    assert solved(fb.Level(x, maximize=x.sum(), subject_to=x.sum() <= 1e14)).fun == pytest.approx(1e14)


def test_a_pole_is_unbounded():
    x = fb.Variable(bounds=(0, 1))
    assert fb.solve(fb.Problem(fb.Level(x, maximize=1 / x))).status is fb.Status.UNBOUNDED


@one_start_and_multistart
def test_logarithm_unbounded_at_its_bound_is_not_solved(starts):
    x = fb.Variable(bounds=(0, 1))
    assert not fb.solve(fb.Problem(fb.Level(x, minimize=np.log(x))), starts=starts).success


@pytest.mark.parametrize("objective", [lambda x, y: np.log(y) + x * y, lambda x, y: x / y])
def test_follower_unbounded_at_a_pole_has_no_reply(objective):
    x, y = fb.Variable(bounds=(1, 2)), fb.Variable(bounds=(-2, 2))
    problem = fb.Problem(fb.Level(x, minimize=x + y**2), fb.Level(y, minimize=objective(x, y)))
    assert not fb.solve(problem).success
