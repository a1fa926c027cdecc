"""The exact method on nonlinear models: what it takes, how it ends, and what it says."""

import pickle

import numpy as np
import pytest
from scipy import optimize, special

import fbactr as fb
from fbactr._core.settings import overridden


def exact(problem, **options):
    return fb.solve(problem, method="exact", **{"time_limit": 60, **options})


def waves():
    """A follower with two wells under a wavy leader, and its optimum from a grid."""
    x, y = fb.Variable(name="x", bounds=(-2, 2)), fb.Variable(name="y", bounds=(-2, 2))
    problem = fb.Problem(
        fb.Level(x, minimize=np.sin(5 * x) + y / 3), fb.Level(y, minimize=y**4 - 2 * y**2 - x * y)
    )
    responses = np.linspace(1, 1.19, 100_001)
    return problem, (np.sin(-20 * responses * (responses**2 - 1)) - responses / 3).min()


def hard():
    """A model whose proof takes far longer than a test."""
    z, weights = fb.Variable(40, bounds=(-3, 3)), np.random.default_rng(0).normal(size=(60, 40))
    return fb.Problem(fb.Level(z, minimize=np.sin(weights @ z).sum()))


@pytest.mark.parametrize("number", range(1, 17))
def test_the_papers_problems_are_proved(number):
    example = fb.problems.paper(f"TP{number}")
    result = exact(example.problem)
    assert result.optimal
    assert result.fun == pytest.approx(example.best, rel=1e-4, abs=1e-6)


def test_the_default_gap_and_a_given_one():
    problem, optimum = waves()
    for gap, allowed in ((None, 1e-4), (0.1, 0.1), (1e-8, 1e-8)):
        result = exact(problem, gap=gap)
        assert (result.optimal, result.gap <= allowed) == (True, True)
        assert result.bound <= optimum <= result.bound + 2 * allowed * abs(optimum) + 1e-8
    assert "Spatial branch and bound proves" in result.message
    assert pickle.loads(pickle.dumps(result)).bound == result.bound


def test_a_large_constant_does_not_end_the_search():
    z = fb.Variable(bounds=(-3, 3))
    result = exact(fb.Problem(fb.Level(z, maximize=1e7 + np.sin(5 * z) - (z - 1.5) ** 2 / 10)), start={z: -2})
    assert (result.optimal, result[z]) == (True, pytest.approx(np.pi / 2, abs=1e-2))
    assert result.bound >= result.fun


def test_the_default_method_names_the_exact_one_unless_that_would_refuse():
    problem, _ = waves()
    assert "method='exact'" in fb.solve(problem).message
    z = fb.Variable(1, bounds=(0, 1))

    def simulator(values):
        return np.cosh(values[0])

    boxed = fb.Problem(fb.Level(z, minimize=fb.external(simulator)(z)))
    assert "method='exact'" not in fb.solve(boxed).message
    with pytest.raises(fb.ModelError, match=r"external code \(simulator\)"):
        exact(boxed)


def test_a_variable_that_needs_a_bound_is_named():
    level, other = fb.Variable(name="{level}", bounds=(1, None)), fb.Variable(name="other", bounds=(0, 1))
    problem = fb.Problem(fb.Level([other, level], minimize=np.sin(other) + level**-0.05))
    with pytest.raises(fb.ModelError, match=r"needs bounds on \{level\}"):
        exact(problem)


def test_at_the_time_limit_the_point_is_certified_and_the_bound_valid():
    result = exact(hard(), time_limit=1)
    assert (result.status, result.certificate.holds, result.optimal) == (fb.Status.LIMIT, True, False)
    assert -60.001 <= result.bound < result.fun


def test_at_the_memory_limit_likewise():
    with overridden(tree={"max_memory": 1}):
        result = exact(hard())
    assert (result.status, result.certificate.holds) == (fb.Status.LIMIT, True)
    assert "GiB" in result.message


def test_infeasibility_is_proved():
    x, y = fb.Variable(bounds=(-1, 1)), fb.Variable(bounds=(-1, 1))
    # The follower's KKT point y = 0 is its worst response, and the leader allows no other.
    problem = fb.Problem(
        fb.Level(x, minimize=x, subject_to=y**2 <= 0.5), fb.Level(y, minimize=np.cos(y) + x * y / 9)
    )
    result = exact(problem)
    assert (result.status, result.bound) == (fb.Status.INFEASIBLE, np.inf)
    assert "proves that no bilevel-feasible point exists" in result.message


def test_an_unbounded_objective_is_told_from_a_pole():
    z = fb.Variable()
    assert exact(fb.Problem(fb.Level(z, minimize=z**3 - 3 * z))).status is fb.Status.UNBOUNDED
    result = exact(fb.Problem(fb.Level(z, minimize=1 / z, subject_to=abs(z) <= 1)))
    assert (result.success, result.bound) == (False, -np.inf)


def test_followers_that_answer_each_other():
    x, a, b = fb.Variable(bounds=(0, 4)), fb.Variable(bounds=(0, 5)), fb.Variable(bounds=(0, 5))
    price = 10 - (x + a + b) ** 1.3
    problem = fb.Problem(fb.Level(x, maximize=x * price), [fb.Level(z, maximize=z * price) for z in (a, b)])

    def loss(own):
        each = optimize.brentq(lambda q: 10 - (own + 2 * q) ** 1.3 - 1.3 * q * (own + 2 * q) ** 0.3, 0, 5)
        return -own * (10 - (own + 2 * each) ** 1.3)

    result = exact(problem)
    assert (result.optimal, result.fun) == (
        True,
        pytest.approx(-optimize.fminbound(loss, 0, 4, full_output=True)[1]),
    )


def test_a_leader_that_earns_a_dual():
    x, y = fb.Variable(bounds=(0, 4)), fb.Variable()
    limit = y <= x
    result = exact(
        fb.Problem(
            fb.Level(x, maximize=limit.dual * x**2),
            fb.Level(y, minimize=np.exp(y) - 20 * y, subject_to=limit),
        )
    )
    grid = np.linspace(0, 3, 100_001)
    assert (result.optimal, result.fun) == (True, pytest.approx(((20 - np.exp(grid)) * grid**2).max()))


def test_complementarity_constraints():
    a, b = fb.Variable(bounds=(0, 3)), fb.Variable(bounds=(0, 3))
    result = exact(
        fb.Problem(
            fb.Level([a, b], minimize=(a - 1) ** 4 + 2 * np.sin(3 * b), subject_to=fb.complements(a, b))
        )
    )
    assert (result.optimal, result.fun) == (True, pytest.approx(-1))


def test_an_integer_without_bounds():
    n, y = fb.Variable(integer=True), fb.Variable()
    result = exact(
        fb.Problem(fb.Level(n, minimize=(n - 2.6) ** 2 + y), fb.Level(y, minimize=np.cosh(y) - n * y))
    )
    assert (result.optimal, result[n], result.fun) == (True, 2, pytest.approx(0.36 + np.arcsinh(2)))


def test_a_convex_model_closes_at_the_root():
    z, weights = fb.Variable(15, bounds=(-5, 5)), np.random.default_rng(0).normal(size=(10, 15))
    result = exact(
        fb.Problem(
            fb.Level(z, minimize=special.logsumexp(weights @ z) + z @ (weights.T @ weights + np.eye(15)) @ z)
        )
    )
    assert result.optimal
    assert "nodes 1" in str(result)


def test_a_model_too_large_for_its_lp_has_interval_bounds():
    problem, optimum = waves()
    with overridden(spatial={"max_lp_columns": 0}):
        result = exact(problem)
    assert (result.optimal, result.fun) == (True, pytest.approx(optimum, rel=1e-4))


def test_a_sweep_proves_each_case():
    z, p = fb.Variable(2, bounds=(-2, 2)), fb.Parameter(2.0)
    problem = fb.Problem(fb.Level(z, minimize=np.sin(p * z[0]) + p * z[1] ** 3))
    results = fb.sweep(problem, [{p: 1}, {p: 0}, {p: -3}], method="exact", workers=2)
    assert [(each.optimal, each.fun) for each in results] == [(True, pytest.approx(v)) for v in (-9, 0, -25)]


def test_a_variable_far_from_zero():
    t, y = fb.Variable(bounds=(1.7e9, 1.7e9 + 10)), fb.Variable()
    follower = fb.Level(y, minimize=np.cosh(y - (t - 1.7e9) / 10))
    result = exact(fb.Problem(fb.Level(t, minimize=np.sin(t - 1.7e9) + y), follower))
    assert (result.optimal, result[t] - 1.7e9) == (True, pytest.approx(2 * np.pi - np.arccos(-0.1), abs=1e-4))


def test_a_callback_sees_the_trees_points_and_can_stop_it():
    (problem, optimum), seen = waves(), []
    assert exact(problem, callback=lambda step: seen.append(step.fun)).optimal
    assert np.isclose(seen, optimum).any()
    assert exact(hard(), callback=lambda step: step.fun < -20).status is fb.Status.STOPPED


def test_the_result_does_not_depend_on_the_workers(capsys):
    problem, _ = waves()
    alone = exact(problem, verbose=True)
    assert "spatial branch and bound, until the gap is closed" in capsys.readouterr().out
    assert str(exact(problem, workers=2)) == str(alone)
