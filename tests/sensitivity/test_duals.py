"""The duals of a problem with no follower."""

import numpy as np
import pytest

import fbactr as fb


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
@pytest.mark.parametrize("method", ["auto", "exact"])
def test_they_have_the_signs_and_sizes_that_a_followers_have(sense, method):
    x, idle = fb.Variable(4), fb.Variable(bounds=(0, 0))
    rows = [x[0] <= 1, x[1] >= 5, x[2] == 7, x[3] <= 9]
    objective = {sense: np.sum((x - 3) ** 2) * (1 if sense == "minimize" else -1)}
    level, duals = fb.Level(x, **objective, subject_to=rows), [row.dual for row in rows]
    expected = pytest.approx([4, 4, 8 if sense == "minimize" else -8, 0], abs=1e-4)
    assert fb.solve(fb.Problem(level), method=method)[duals] == expected
    assert fb.solve(fb.Problem(fb.Level(idle, minimize=0), level))[duals] == expected


def test_a_dual_is_right_beside_a_huge_penalty():
    made, short = fb.Variable(3, bounds=(0, 4)), fb.Variable(bounds=(0, None))
    balance = made.sum() + short == 6
    level = fb.Level([made, short], minimize=[1, 2, 3] @ made + 1e9 * short, subject_to=balance)
    assert fb.solve(fb.Problem(level))[6 * balance.dual] == pytest.approx(12)


def test_they_keep_their_shape_through_kinks_and_absent_limits():
    x = fb.Variable((2, 2))
    caps = abs(x) <= np.array([[1, np.inf], [2, 9]])
    result = fb.solve(fb.Problem(fb.Level(x, minimize=np.sum((x + 3) ** 2) + abs(x[0, 0]), subject_to=caps)))
    assert result[caps.dual] == pytest.approx(np.array([[3, 0], [2, 0]]), abs=1e-6)


def test_they_hold_on_the_branch_of_a_pair_and_at_fixed_integers():
    a, b, n = fb.Variable(), fb.Variable(), fb.Variable(integer=True, bounds=(0, 3))
    cap = a <= n
    cost = (a - 5) ** 2 + (b - 1) ** 2
    result = fb.solve(fb.Problem(fb.Level([a, b, n], minimize=cost, subject_to=[cap, fb.complements(a, b)])))
    assert result[[a, b, cap.dual]] == pytest.approx([3, 0, 4], abs=1e-6)
