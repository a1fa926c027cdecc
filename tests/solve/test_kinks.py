"""Nonsmooth terms (kinks): models with abs, maximum and norms are solved as they are written."""

import pickle

import numpy as np
import pytest
from scipy import optimize
from successes import solved

import fbactr as fb

pytestmark = pytest.mark.filterwarnings("error")

ONE_NORMS = {
    "abs": lambda v: abs(v).sum(),
    "norm": lambda v: np.linalg.norm(v, 1),
    "maximum": lambda v: np.maximum(v, -v).sum(),
    "minimum": lambda v: -np.minimum(v, -v).sum(),
    "clip": lambda v: (2 * np.clip(v, 0, None) - v).sum(),
    "root": lambda v: np.sqrt(v**2).sum(),
}


def shrinkage(penalty=ONE_NORMS["abs"]):
    """The reply is (0, 3 − x, x − 4) for x in [1, 3], so the leader takes 2.5."""
    x, v = fb.Variable(name="x", bounds=(0, 5)), fb.Variable(3, name="v")
    leader = fb.Level(x, minimize=np.sum((v - [0, 1, -1]) ** 2))
    return x, v, leader, fb.Level(v, minimize=np.sum((v - [1, 3, -4]) ** 2) / 2 + x * penalty(v))


@pytest.mark.parametrize("formulation", ONE_NORMS)
def test_every_formulation_of_a_lasso_has_one_answer(formulation):
    x, v, *levels = shrinkage(ONE_NORMS[formulation])
    result = solved(*levels)
    assert (result.certificate.proved, result.certificate.follower) == (True, "convex")
    assert [result[x], *result[v]] == pytest.approx([2.5, 0, 0.5, -1.5], abs=1e-7)


def test_auxiliary_variables_are_hidden():
    x, v, *levels = shrinkage()
    problem, seen = fb.Problem(*levels), []
    result = fb.solve(problem, starts=1, callback=lambda iteration: seen.append(iteration[v]))
    assert seen[-1] == pytest.approx(result[v])
    assert [line.split(":")[0].strip() for line in str(result).splitlines()][5:-2] == ["x", "v"]
    assert result.follower_fun == pytest.approx((1 + 2 * 2.5**2) / 2 + 2.5 * 2)
    assert pickle.loads(pickle.dumps(result)).fun == result.fun
    assert fb.check(problem, {x: 2.5, v: [0, 0.5, -1.5]}).proved
    assert fb.check(problem, {x: 2.5, v: [0.1, 0.5, -1.5]}).follower_gap == pytest.approx(0.155)
    assert fb.solve(problem, start=result, starts=1).nit <= 1


def test_a_weight_just_past_its_bound_does_not_make_a_kink_concave():
    x, v, *levels = shrinkage()
    assert fb.check(fb.Problem(*levels), {x: -1e-9, v: [1, 3, -4]}).holds


def test_a_parameter_may_make_a_kink_concave():
    """The reply to x = 1 is 1 − p/2, or 0 from p = 2 on."""
    x, y, weight = fb.Variable(bounds=(1, 1)), fb.Variable(bounds=(-3, 3)), fb.Parameter(1.0)
    problem = fb.Problem(fb.Level(x, minimize=y), fb.Level(y, minimize=weight * abs(y) + (y - x) ** 2))
    results = fb.sweep(problem, [{weight: value} for value in (1, -1, 0, 5)], start=fb.solve(problem))
    assert [result[y] for result in results] == pytest.approx([0.5, 1.5, 1, 0], abs=1e-8)
    assert all(fb.check(problem, result).proved for result in results)
    assert not fb.check(problem, results[1], parameters={weight: 1}).holds


@pytest.mark.parametrize("order", [1, np.inf])
@pytest.mark.parametrize("level", ["leader", "follower"])
def test_a_fit_in_a_polyhedral_norm_matches_its_lp(order, level):
    random = np.random.default_rng(1)
    A, b, x, w = random.normal(size=(25, 4)), random.normal(size=25), fb.Variable(), fb.Variable(4)
    sizes = np.eye(25) if order == 1 else np.ones((25, 1))
    costs, rows = np.r_[np.zeros(4), np.ones(sizes.shape[1])], np.block([[A, -sizes], [-A, -sizes]])
    best = optimize.linprog(costs, rows, np.r_[b, -b], bounds=(None, None)).fun
    misfit = np.linalg.norm(A @ w - b, order)
    leaders = [fb.Level(x, minimize=x**2 + w.sum())] * (level == "follower")
    assert solved(*leaders, fb.Level(w, minimize=misfit))[misfit] == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize(
    ("leader", "follower", "rows", "best"),
    [
        pytest.param(lambda x, y: 1e9 + abs(y - 0.3), lambda x, y: (y - x) ** 2, None, 1e9, id="leader"),
        pytest.param(lambda x, y: -abs(y - 0.5), lambda x, y: (y - x) ** 2, None, -2.5, id="concave leader"),
        pytest.param(
            lambda x, y: x**2 - 4 * x - y, lambda x, y: abs(y - np.clip(x, 0, 1)), None, -5, id="clip"
        ),
        pytest.param(lambda x, y: (x - 1) ** 2 + y, lambda x, y: -abs(y - x), None, -3, id="concave"),
        pytest.param(
            lambda x, y: (x - 1) ** 2 + y, lambda x, y: -np.minimum(y, 2 * x - y), None, 0.75, id="minimum"
        ),
        pytest.param(
            lambda x, y: x**2 + y, lambda x, y: (y - x) ** 2, lambda x, y: abs(y) >= 1, -1, id="hole"
        ),
        pytest.param(
            lambda x, y: (x + 1) ** 2 + y,
            lambda x, y: y**2,
            lambda x, y: abs(y) == x + 2,
            -1.25,
            id="equation",
        ),
        pytest.param(
            lambda x, y: (x + 1) ** 2 + y, lambda x, y: x * abs(y) + y**2, None, -0.5625, id="either sign"
        ),
    ],
)
def test_kinks_of_any_curvature_at_either_level(leader, follower, rows, best):
    x, y = fb.Variable(bounds=(-2, 2)), fb.Variable(bounds=(-3, 3))
    constraints = [rows(x, y)] if rows else []
    result = solved(
        fb.Level(x, minimize=leader(x, y)), fb.Level(y, minimize=follower(x, y), subject_to=constraints)
    )
    assert result.certificate.proved
    assert result.fun == pytest.approx(best, abs=1e-6)


def test_a_dual_passes_through_kinks():
    """The price is (load + 3) / 2 once both plants are above 1."""
    load, output = fb.Variable(bounds=(0, 10)), fb.Variable(2, bounds=(0, 5))
    balance = output.sum() == load
    cost = output[0] + 2 * abs(output[1] - 1) + output @ output / 2
    leader = fb.Level(load, minimize=abs(balance.dual - 3) + (load - 4) ** 2)
    result = solved(leader, fb.Level(output, minimize=cost, subject_to=balance))
    assert [result[load], result[balance.dual]] == pytest.approx([3.75, 3.375])


@pytest.mark.parametrize(("pull", "expected"), [([0.3, 0.4], [0, 0]), ([3, 4], [2.4, 3.2])])
@pytest.mark.parametrize("start", [[0, 0], [-1, 2]])
def test_the_leader_stays_at_an_apex_only_if_it_is_optimal(pull, expected, start):
    v = fb.Variable(2)
    leader = fb.Level(v, minimize=np.linalg.norm(v) + np.sum((v - pull) ** 2) / 2)
    assert solved(leader, start={v: start}, starts=1)[v] == pytest.approx(expected, abs=1e-8)


def test_a_group_lasso_has_groups_at_their_apexes():
    """Each group shrinks by x, so the last two vanish at the leader's 2."""
    data = np.array([[3.0, 4], [6, -8], [0.6, 0.8], [0, -1.5]])
    wanted = np.array([[1.8, 2.4], [4.8, -6.4], [0, 0], [0, 0]])
    x, w = fb.Variable(bounds=(0, 4)), fb.Variable((4, 2))
    leader = fb.Level(x, minimize=np.sum((w - wanted) ** 2))
    follower = fb.Level(w, minimize=np.sum((w - data) ** 2) / 2 + x * np.linalg.norm(w, axis=1).sum())
    result = solved(leader, follower)
    assert result.certificate.proved
    assert result[w] == pytest.approx(wanted, abs=1e-7)
    assert fb.check(fb.Problem(leader, follower), {x: 2, w: wanted}).proved


def test_a_point_on_a_cone_near_its_apex_has_a_gap():
    x, v, t = fb.Variable(), fb.Variable(3), fb.Variable()
    follower = fb.Level([v, t], minimize=t, subject_to=np.linalg.norm(v - x) <= t)
    problem = fb.Problem(fb.Level(x, minimize=x**2), follower)
    assert fb.check(problem, {x: 1, v: 1, t: 0}).proved
    beside = fb.check(problem, {x: 1, v: 1 + 1e-4 * np.array([0.6, 0, -0.8]), t: 1e-4})
    assert beside.follower_gap == pytest.approx(1e-4, rel=1e-2)


def test_the_maximum_of_a_long_vector():
    """The entries above the level are cut down to it, and by 1 in all."""
    targets, v = np.arange(3000) / 3000, fb.Variable(3000)
    level = optimize.brentq(lambda level: 2 * np.maximum(targets - level, 0).sum() - 1, 0, 1)
    result = solved(fb.Level(v, minimize=v.max() + np.sum((v - targets) ** 2)), starts=1)
    assert result[v] == pytest.approx(np.minimum(targets, level), abs=1e-7)


def test_kinks_at_both_levels_are_solved():
    x, y = fb.Variable(), fb.Variable()
    problem = fb.Problem(
        fb.Level(x, minimize=abs(x - 1) + (y - 3) ** 2), fb.Level(y, minimize=abs(y - x) + 0.1 * y**2)
    )
    result = fb.solve(problem)
    assert result.success
    assert (result[x], result[y]) == pytest.approx((2.5, 2.5), abs=1e-4)
