"""Small models on which other bilevel tools have been reported to go wrong."""

import numpy as np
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


def test_leader_variable_that_appears_nowhere():
    x, y = fb.Variable(), fb.Variable(bounds=(0, 1))
    result = fb.solve(fb.Problem(fb.Level(x, minimize=y), fb.Level(y, maximize=y)))
    assert result.success
    assert result[y] == pytest.approx(1)


def local_market(cap):
    price = fb.Variable(bounds=(0, cap))
    grid, bought, sold = (fb.Variable(2, bounds=(0, 10)) for _ in range(3))
    operator = fb.Level(
        price, maximize=np.sum(0.01 * bought + 0.003 * sold), subject_to=[np.sum(sold - bought) == 0]
    )
    households = fb.Level(
        [grid, bought, sold],
        minimize=np.sum(0.1 * grid + (price + 0.01) * bought - (price - 0.003) * sold),
        subject_to=[grid + bought - sold == [3, 6]],
    )
    return fb.solve(fb.Problem(operator, households)), grid, bought, sold


def test_leader_equality_on_follower_variables():
    result, grid, bought, sold = local_market(0.15)
    assert result.success
    assert result[grid] == pytest.approx([3, 6])
    assert result[np.concatenate([bought, sold])] == pytest.approx(0, abs=1e-7)


def test_leader_equality_that_no_price_can_meet():
    assert local_market(0.05)[0].status is fb.Status.INFEASIBLE


def test_two_followers():
    x, z = fb.Variable(2, bounds=(2, [6, 8])), [fb.Variable(bounds=(0, 20)) for _ in range(2)]
    followers = [
        fb.Level(
            z[i], maximize=z[i], subject_to=[x[i] + z[i] <= 8, x[i] + 4 * z[i] >= 8, x[i] + 2 * z[i] <= 13]
        )
        for i in range(2)
    ]
    result = fb.solve(
        fb.Problem(fb.Level(x, minimize=x[0] + 3 * sum(z), subject_to=[x.sum() == 10]), followers)
    )
    assert result.success
    assert result.fun == pytest.approx(18.5)
    assert result[x] == pytest.approx([2, 8])
    assert result.follower_fun == pytest.approx([5.5, 0], abs=1e-7)


def test_leader_earns_a_dual_that_is_not_unique():
    offer, sold, shed = (fb.Variable(bounds=(0, 100)) for _ in range(3))
    rivals = fb.Variable(2, bounds=(0, 40))
    balance = sold + rivals.sum() + shed == 100
    market = fb.Level(
        [sold, rivals, shed], minimize=rivals @ [50, 100] + 1000 * shed, subject_to=[sold <= offer, balance]
    )
    result = fb.solve(fb.Problem(fb.Level(offer, maximize=balance.dual * sold), market))
    assert result.success
    assert (result.fun, result[offer], result[sold], result[balance.dual]) == pytest.approx(
        (20000, 20, 20, 1000)
    )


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


def test_infeasible_problem_is_not_reported_solved():
    x, y = fb.Variable(name="x", bounds=(0, 5)), fb.Variable(name="y")
    result = fb.solve(
        fb.Problem(fb.Level(x, maximize=x, subject_to=[y <= 0]), fb.Level(y, maximize=y, subject_to=[y <= 2]))
    )
    assert result.status is fb.Status.INFEASIBLE
    assert "y <= 0" in result.message


def test_linear_problem_ends():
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
