"""Where no local solve converges, polls along the axes must not pass for a test of stationarity."""

import numpy as np
import pytest

import fbactr as fb
from fbactr._core.settings import overridden


def minimise(function, start, constraints=lambda x: ()):
    """Minimise external code from a feasible start, sparing the iterations that a kink would waste."""
    x = fb.Variable(len(start), bounds=(-3, 3))
    problem = fb.Problem(fb.Level(x, minimize=fb.external(function)(x), subject_to=constraints(x)))
    with overridden(solve={"start_iterations": 2}):
        return fb.solve(problem, start={x: start}, starts=1)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_ridge_is_followed_to_its_lowest_point(unit):
    result = minimise(lambda z: unit * (50 * abs(z[0] - 2 * z[1]) + abs(z[0] + z[1] - 3) + 1), [-2, -1])
    assert result.success
    assert result.fun == pytest.approx(unit, rel=1e-5)


def test_a_kink_is_followed_along_a_constraint():
    result = minimise(max, [3, 0, 0], lambda x: x @ [1, 2, 3] == 3)
    assert result.success
    assert result.fun == pytest.approx(0.5, abs=1e-7)


def test_a_minimum_beside_a_jump_across_an_axis_is_solved():
    result = minimise(lambda z: z[0] + 9 * (z[0] < 0.3) + abs(z[1] - 1), [2, 2])
    assert result.success
    assert result.fun == pytest.approx(0.3, abs=1e-6)


def test_a_stop_at_an_oblique_jump_is_not_solved():
    result = minimise(lambda z: z @ z + 9 * (z[0] + 2 * z[1] < 1), [2.5, 0])
    assert result.certificate.holds
    assert not result.success or result.fun == pytest.approx(0.2, abs=1e-6)


def test_a_tie_between_a_followers_replies_is_crossed():
    # The best parabola for sin(3t) on [0, 1]. An LP on 4,001 points gives its error.
    weights, width = fb.Variable(3, bounds=(-20, 20)), fb.Variable(bounds=(0, 10))
    over, under = fb.Variable(bounds=(0, 1)), fb.Variable(bounds=(0, 1))
    most, least = (np.polyval(weights, t) - np.sin(3 * t) for t in (over, under))
    leader = fb.Level([weights, width], minimize=width, subject_to=[most <= width, -least <= width])
    followers = [fb.Level(over, maximize=most), fb.Level(under, minimize=least)]
    result = fb.solve(fb.Problem(leader, followers), starts=1)
    assert result.success
    assert result.fun == pytest.approx(0.02800479, rel=1e-5)
