"""Small bilevel problems with known optima, on which other tools have been reported to go wrong."""

import pytest

import fbactr as fb


def test_both_levels_maximise():
    output, rivals = fb.Variable(bounds=(0, None)), fb.Variable(2, bounds=(0, None))
    margin = 12 - rivals.sum() - output
    result = fb.solve(
        fb.Problem(
            fb.Level(output, maximize=margin * output),
            fb.Level(rivals, maximize=margin * rivals.sum() + rivals[0] * rivals[1]),
        )
    )
    assert result.success
    assert (result.fun, result.follower_fun, result[output]) == pytest.approx((12, 12, 6))
    assert result[rivals] == pytest.approx([2, 2])


def test_inactive_bound_does_not_change_the_answer():
    x, y = fb.Variable(bounds=(2, None)), fb.Variable(bounds=(0, 10))
    result = fb.solve(
        fb.Problem(fb.Level(x, minimize=x + y), fb.Level(y, maximize=x + y, subject_to=[y <= x + 3]))
    )
    assert result.success
    assert (result[x], result[y]) == pytest.approx((2, 5))


def test_bilinear_follower():
    x, y = fb.Variable(bounds=(0, None)), fb.Variable(bounds=(0, None))
    rows = [x + y >= 3, y <= 2 * x, 2 * x + y <= 12, 3 * x - 2 * y >= 4]
    result = fb.solve(
        fb.Problem(fb.Level(x, minimize=x - 4 * y), fb.Level(y, minimize=x * y, subject_to=rows))
    )
    assert result.success
    assert (result[x], result[y]) == pytest.approx((2, 1))


def test_linear_problem_terminates():
    u, v, y = fb.Variable(bounds=(0, 8)), fb.Variable(bounds=(0, None)), fb.Variable()
    rows = [u + y <= 8, u + 4 * y >= 8, u + 2 * y <= 13, 2 * y <= 7 * u]
    result = fb.solve(
        fb.Problem(
            fb.Level([u, v], minimize=3 * y + u + v, subject_to=[y <= 5]),
            fb.Level(y, maximize=y, subject_to=rows),
        )
    )
    assert result.success
    assert (result[u], result[v], result[y]) == pytest.approx((8 / 15, 0, 28 / 15), abs=1e-7)
