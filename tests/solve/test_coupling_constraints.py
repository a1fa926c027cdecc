"""Coupling constraints: the leader's constraints on the follower's variables.

Other bilevel tools have been reported to go wrong on these models.
"""

import numpy as np
import pytest

import fbactr as fb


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


def test_coupling_constraint_that_excludes_every_reply_is_infeasible():
    x, y = fb.Variable(name="x", bounds=(0, 5)), fb.Variable(name="y")
    result = fb.solve(
        fb.Problem(fb.Level(x, maximize=x, subject_to=[y <= 0]), fb.Level(y, maximize=y, subject_to=[y <= 2]))
    )
    assert result.status is fb.Status.INFEASIBLE
    assert "y <= 0" in result.message
