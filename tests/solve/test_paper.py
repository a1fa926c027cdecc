"""The paper's sixteen problems, by its own method and by the default."""

import numpy as np
import pytest

import fbactr as fb

EVERY_PROBLEM = pytest.mark.parametrize("name", fb.problems.PAPER_NAMES)


def solve(name, **options):
    example = fb.problems.paper(name)
    return example, fb.solve(example.problem, start=example.start, **options)


@pytest.mark.parametrize(
    ("name", "value"), [("TP1", -2.0772), ("TP3", -8.9168), ("TP8", -2.2480), ("TP12", 9.0003)]
)
def test_paper_method_shows_the_bias_of_its_fixed_smoothing(name, value):
    _, result = solve(name, method="paper")
    assert result.fun == pytest.approx(value, abs=1e-4)
    assert {step.smoothing for step in result.history} == {1e-3}


@pytest.mark.parametrize("name", ["TP1", "TP2", "TP3", "TP13"])
def test_paper_method_is_approximate_where_the_smoothing_moves_the_reply(name):
    assert solve(name, method="paper")[1].status is fb.Status.APPROXIMATE


def test_paper_method_ends_where_each_product_is_half_the_smoothing():
    x, y = fb.Variable(), fb.Variable()
    floor = y >= 0
    problem = fb.Problem(
        fb.Level(x, minimize=(x + 1) ** 2), fb.Level(y, minimize=(y - x) ** 2, subject_to=[floor])
    )
    result = fb.solve(problem, method="paper")
    assert result[y] * result[floor.dual] == pytest.approx(5e-4, rel=1e-6)


@EVERY_PROBLEM
def test_paper_method_only_ever_doubles_the_penalty(name):
    _, result = solve(name, method="paper")
    penalties = np.array([1, *(step.penalty for step in result.history)])
    assert set(penalties[1:] / penalties[:-1]) <= {1, 2}


@EVERY_PROBLEM
def test_one_start_ends_at_a_certified_stationary_point(name):
    example, result = solve(name, starts=1)
    assert result.status is fb.Status.SOLVED
    assert result.certificate.violation < 1e-8
    assert result.certificate.stationarity < 1e-7
    assert result.fun >= example.best - 1e-4
    assert result.certificate.follower_gap < 1e-8  # for a convex follower, the sum of |multiplier * slack|


@pytest.mark.parametrize(("name", "value"), [("TP1", -27 / 13), ("TP2", 23 / 36)])
def test_default_has_no_smoothing_bias(name, value):
    assert solve(name, starts=1)[1].fun == pytest.approx(value, abs=1e-8)


@EVERY_PROBLEM
@pytest.mark.parametrize("seed", range(3))
def test_multistart_finds_the_best_known_value(name, seed):
    example, result = solve(name, seed=seed)
    assert result.success
    assert result.fun == pytest.approx(example.best, abs=1e-4)


def test_alternatives_are_the_other_local_solutions_best_first():
    example, result = solve("TP7", starts=40)
    values = [other.fun for other in result.alternatives]
    assert values == sorted(values)
    assert values[0] == pytest.approx(17)  # the local solution of Table 1
    assert all(other.success and fb.check(example.problem, other).holds for other in result.alternatives)
