"""Repair, presolve and scaling: the answer does not depend on how the model is written."""

import numpy as np
import pytest

import fbactr as fb


@pytest.mark.parametrize("name", fb.problems.CLASSIC_NAMES)
@pytest.mark.parametrize("seed", range(3))
def test_nonconvex_followers_are_solved(name, seed):
    example = fb.problems.classic(name)
    result = fb.solve(example.problem, start=example.start, seed=seed)
    assert result.success
    assert result.fun == pytest.approx(example.best, abs=1e-3)


def test_one_start_is_repaired_when_it_ends_at_a_false_point():
    # The KKT points have y = ±1, and the leader prefers −1, which is the follower's local maximum.
    x, y = fb.Variable(bounds=(-1, 1)), fb.Variable(bounds=(-1.5, 3))
    problem = fb.Problem(fb.Level(x, minimize=x**2 + (y + 1) ** 2), fb.Level(y, minimize=y**3 - 3 * y))
    result = fb.solve(problem, start={x: 0, y: -1}, starts=1)
    assert result.success
    assert (result[x], result[y]) == pytest.approx((0, 1), abs=1e-6)


def test_follower_without_multipliers_is_solved():
    x, y = fb.Variable(), fb.Variable()
    problem = fb.Problem(
        fb.Level(x, minimize=(x - 1) ** 2 + y**2), fb.Level(y, minimize=x**2 * y, subject_to=[y**2 <= 0])
    )
    result = fb.solve(problem)
    assert result.success
    assert result.fun == pytest.approx(0, abs=1e-6)


def test_kinks_at_both_levels_are_solved():
    x, y = fb.Variable(), fb.Variable()
    problem = fb.Problem(
        fb.Level(x, minimize=abs(x - 1) + (y - 3) ** 2), fb.Level(y, minimize=abs(y - x) + 0.1 * y**2)
    )
    result = fb.solve(problem)
    assert result.success
    assert (result[x], result[y]) == pytest.approx((2.5, 2.5), abs=1e-4)


def test_better_reply_in_a_sliver_beside_a_constraint_is_found():
    # y = x - 3 beats the local minimum y = 1 only for x < 1, and at x = 0.99 only within 0.01 of it.
    x, y = fb.Variable(), fb.Variable()
    problem = fb.Problem(fb.Level(x, minimize=x), fb.Level(y, minimize=y**3 - 3 * y, subject_to=[y >= x - 3]))
    assert [fb.check(problem, {x: value, y: 1}).holds for value in (0.99, 1.01)] == [False, True]


def test_untidy_constraints_are_tidied():
    x, y, unused = fb.Variable(), fb.Variable(2), fb.Variable()
    at_most, at_least = y.sum() <= x, 3 * y.sum() >= 3 * x
    rows = [at_most, at_least, y[0] >= 0, 2 * y[0] >= 0, y[0] >= -5, 0 * x <= 1, True, x <= 10]
    follower = fb.Level([y, unused], minimize=y @ y, subject_to=rows)
    result = fb.solve(
        fb.Problem(fb.Level(x, minimize=(y[0] - 2) ** 2, subject_to=[y[0] >= 0]), follower), starts=1
    )
    assert result.success
    assert result[y] == pytest.approx([2, 2])
    assert (result[at_most.dual], result[at_least.dual]) == pytest.approx((0, 4 / 3))


def shimizu(x, y):
    return x**2 + (y - 10) ** 2, [y - x, -x, x - 15], (x + 2 * y - 30) ** 2, [x + y - 20, -y, y - 20]


def bard(x, y):
    rows = [-3 * x + y + 3, x - y / 2 - 4, x + y - 7, -y]
    return (x - 5) ** 2 + (2 * y + 1) ** 2, [-x], (y - 1) ** 2 - 1.5 * x * y, rows


def liu_hart(x, y):
    return -x - 3 * y, [-x], y, [y - x - 3, x + 2 * y - 12, 4 * x - y - 12, -y]


def vogel(x, y):
    return (y + 1) ** 2, [-x - 3, x - 2], y**3 - 3 * y, [x - y]


@pytest.mark.parametrize(("model", "value"), [(shimizu, 100), (bard, 17), (liu_hart, -16), (vogel, 1)])
@pytest.mark.parametrize("seed", range(8))
def test_rescaling_shifting_and_reordering_keep_the_answer(model, value, seed):
    rng = np.random.default_rng(seed)
    u, v = fb.Variable(), fb.Variable()

    def rescaled(expression):
        return 10 ** rng.uniform(-2, 2) * expression

    def level(variable, objective, rows):
        shuffled = [rescaled(rows[i]) <= 0 for i in rng.permutation(len(rows))]
        return fb.Level(variable, minimize=rescaled(objective), subject_to=shuffled)

    leader, leader_rows, follower, follower_rows = model(
        *(rescaled(z) + rng.uniform(-10, 10) for z in (u, v))
    )
    result = fb.solve(fb.Problem(level(u, leader, leader_rows), level(v, follower, follower_rows)))
    assert result.success
    assert result[leader] == pytest.approx(value, abs=1e-4)
