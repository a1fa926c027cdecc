"""A problem that is not solved says why."""

import numpy as np
import pytest

import fbactr as fb


@pytest.mark.parametrize("leader", [lambda x, y: -y, lambda x, y: -(y**2), lambda x, y: -np.log(1 + y)])
def test_unbounded_leader(leader):
    x, y = fb.Variable(bounds=(0, None)), fb.Variable(bounds=(0, None))
    result = fb.solve(fb.Problem(fb.Level(x, minimize=leader(x, y)), fb.Level(y, minimize=(y - x) ** 2)))
    assert result.status is fb.Status.UNBOUNDED
    assert not result.success


def test_infeasible_problem_gives_the_least_bad_point():
    x = fb.Variable(2, name="x")
    result = fb.solve(fb.Problem(fb.Level(x, minimize=x[1], subject_to=[x @ x <= 1, x[0] >= 2])))
    assert result.status is fb.Status.INFEASIBLE
    assert result.certificate.violation < 3
    assert "is violated by" in result.message


def test_false_constraint_is_infeasible():
    x = fb.Variable()
    assert fb.solve(fb.Problem(fb.Level(x, minimize=x**2, subject_to=[False]))).status is fb.Status.INFEASIBLE


def test_follower_that_is_always_unbounded_has_no_reply():
    x, y = fb.Variable(bounds=(1, 2)), fb.Variable()
    result = fb.solve(fb.Problem(fb.Level(x, minimize=y**2), fb.Level(y, minimize=-x * y**2)))
    assert result.status is fb.Status.INFEASIBLE
    assert "follower is unbounded" in result.message


def test_model_that_is_nowhere_defined_fails():
    x = fb.Variable()
    result = fb.solve(fb.Problem(fb.Level(x, minimize=np.log(-1 - x**2))))
    assert result.status is fb.Status.FAILED
    assert "the leader's objective is NaN or infinite" in result.message


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_iteration_limit(method):
    example = fb.problems.paper("TP2")
    result = fb.solve(example.problem, start=example.start, starts=1, max_iterations=2, method=method)
    assert result.status is fb.Status.LIMIT
    assert result.nit == len(result.history) == 2
    assert "max_iterations" in result.message


def test_log_and_summary(capsys):
    example = fb.problems.paper("TP5")
    result = fb.solve(example.problem, starts=1, verbose=True)
    lines = capsys.readouterr().out.splitlines()
    summary = str(result).splitlines()
    assert lines[0].split()[:2] == ["nit", "objective"]
    assert lines[1 + result.nit :] == summary
    assert summary[0].split() == ["status:", "SOLVED"]
