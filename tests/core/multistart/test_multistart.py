"""Multistart, and the repair of spurious KKT points by value-function cuts."""

import pytest

import fbactr as fb


@pytest.mark.parametrize("name", fb.problems.CLASSIC_NAMES)
@pytest.mark.parametrize("seed", range(3))
def test_nonconvex_followers_are_solved(name, seed):
    example = fb.problems.classic(name)
    result = fb.solve(example.problem, start=example.start, seed=seed)
    assert result.success
    assert result.fun == pytest.approx(example.best, abs=1e-3)


def test_one_start_is_repaired_when_it_ends_at_a_spurious_kkt_point():
    # The KKT points have y = ±1, and the leader prefers −1, which is the follower's local maximum.
    x, y = fb.Variable(bounds=(-1, 1)), fb.Variable(bounds=(-1.5, 3))
    problem = fb.Problem(fb.Level(x, minimize=x**2 + (y + 1) ** 2), fb.Level(y, minimize=y**3 - 3 * y))
    result = fb.solve(problem, start={x: 0, y: -1}, starts=1)
    assert result.success
    assert (result[x], result[y]) == pytest.approx((0, 1), abs=1e-6)


def test_default_multistart_makes_fewer_starts_on_a_larger_problem():
    small, large = (fb.solve(fb.problems.obstacle(n).problem).starts for n in (5, 3000))
    assert large <= 2 < small
