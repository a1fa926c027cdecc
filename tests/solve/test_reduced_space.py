"""The reduced-space method, on small models that the plan is made to give it."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, special

import fbactr as fb
from fbactr._core.settings import overridden, preset
from fbactr._model.matrices import term_count

RANDOM = np.random.default_rng(0)
DATA = RANDOM.normal(size=(160, 16))
TARGETS = DATA[:, :4].sum(axis=1) + 2 * RANDOM.normal(size=160)
WISHES = np.linspace(-2, 3, 12)


@pytest.fixture(autouse=True)
def _always_reduced():
    with overridden(plan={"min_array_work": 0, "max_tree_pairs": -1, "max_leader_share": np.inf}):
        yield


def solved(problem, **options):
    result = fb.solve(problem, **options)
    assert (result.success, result.certificate.proved) == (True, True), result.message
    assert "compiled" not in problem._cache
    return result


def ridge(count=(), scale=1.0):
    """Two folds, and the cross-validated error as a function of the logarithm of the penalty."""
    x, fits, error = fb.Variable(count, bounds=(-6, 3)), [], 0
    halves = [(slice(80), slice(80, None)), (slice(80, None), slice(80))]
    for own, other in halves:
        w = fb.Variable(16)
        misfit = np.mean((DATA[own] @ w - scale * TARGETS[own]) ** 2)
        fits.append(fb.Level(w, minimize=misfit + np.sum(np.exp(x) * w**2)))
        error += np.mean((DATA[other] @ w - scale * TARGETS[other]) ** 2)

    def value(choice):
        total = 0
        for own, other in halves:
            gram = DATA[own].T @ DATA[own] + 80 * np.exp(choice) * np.eye(16)
            total += np.mean(
                (DATA[other] @ np.linalg.solve(gram, TARGETS[own] @ DATA[own]) - TARGETS[other]) ** 2
            )
        return scale**2 * total

    return fb.Problem(fb.Level(x, minimize=error), fits), x, value


@pytest.mark.parametrize("scale", [1e-5, 1, 1e5])
def test_a_penalty_for_each_feature_in_any_units(scale):
    problem, x, value = ridge(16, scale)
    result = solved(problem)
    assert result.fun == pytest.approx(value(result[x]), rel=1e-9)
    polished = optimize.minimize(lambda choice: value(choice) / scale**2, result[x], bounds=[(-6, 3)] * 16)
    assert result.fun / scale**2 == pytest.approx(polished.fun, rel=2e-5)


@pytest.mark.parametrize(("size", "best"), [(30, 1.1831699), (100, 0.9474436)])
def test_a_descent_does_not_stop_on_a_plateau(size, best):
    """Far from its best value, a penalty's logarithm has almost no effect. The values are IPOPT's."""
    example = fb.problems.ridge(size)
    result = solved(example.problem, start=example.start, starts=1)
    assert result.fun <= best * (1 + 1e-6)
    assert result.nfev <= 100


def test_a_quadratic_follower_takes_one_step_for_each_response():
    result = solved(ridge(16)[0], starts=1)
    with result._compiled.lend(preset("auto")) as workspace:
        follower, surveys = workspace.responses.followers[0], 8
        assert max(follower.iterations, follower.factorizations) <= result.nfev + surveys


def test_a_given_start_keeps_its_shallow_basin():
    x, y = fb.Variable(4, bounds=(-9, 9)), fb.Variable(4)
    cost = 100 - np.sum(np.exp(-(y**2)) + np.exp(-((y - 7) ** 2)) / 2)
    problem = fb.Problem(fb.Level(x, minimize=cost), fb.Level(y, minimize=np.sum((y - x) ** 2)))
    assert solved(problem, start={x: 6.5}, starts=1)[x] == pytest.approx(7, abs=1e-2)


# Each follower's best response is known: y = response(x).
FOLLOWERS = {
    "abs": (
        lambda x, y: {"minimize": np.sum((y - WISHES) ** 2) / 2 + x * abs(y).sum()},
        lambda x: np.sign(WISHES) * np.maximum(abs(WISHES) - x, 0),
    ),
    "hinge": (
        lambda x, y: {"maximize": -np.sum((y - WISHES) ** 2) / 2 - x * np.maximum(y - 1, 0).sum()},
        lambda x: np.where(WISHES < 1, WISHES, np.maximum(WISHES - x, 1)),
    ),
    "norm": (
        lambda x, y: {"minimize": np.sum((y - WISHES) ** 2) / 2 + 3 * x * np.linalg.norm(y)},
        lambda x: WISHES * max(1 - 3 * x / np.linalg.norm(WISHES), 0),
    ),
    "limits": (
        lambda x, y: {"minimize": np.sum((y - WISHES) ** 2), "subject_to": [y <= x, 2 * y >= -1]},
        lambda x: WISHES.clip(-0.5, x),
    ),
    "ball": (
        lambda x, y: {"minimize": np.sum((y - WISHES) ** 2), "subject_to": y @ y <= 4 * x**2},
        lambda x: WISHES * min(1, 2 * x / np.linalg.norm(WISHES)),
    ),
    "slack 1-norm": (
        lambda x, y: {"minimize": 1e4 * np.sum((y - x * WISHES) ** 2), "subject_to": abs(y).sum() <= 60},
        lambda x: x * WISHES,
    ),
    "no interior": (
        lambda x, y: {
            "minimize": np.sum((y - x * WISHES) ** 2),
            "subject_to": [y[:3] >= 0, y[:3].sum() == 0, y[3] + y[4] <= 0, y[3] + y[4] >= 0, y[11] == 1],
        },
        lambda x: np.r_[0, 0, 0, x * (WISHES[3:5] - WISHES[3:5].mean()), x * WISHES[5:11], 1],
    ),
    "entropy": (
        lambda x, y: {
            "maximize": x * WISHES @ y + special.entr(y).sum(),
            "subject_to": [y >= 0, y.sum() == 3],
        },
        lambda x: 3 * special.softmax(x * WISHES),
    ),
}


@pytest.mark.parametrize("name", FOLLOWERS)
def test_kinks_and_constraints_of_a_follower(name):
    (level, response), wanted = FOLLOWERS[name], np.abs(np.sin(np.arange(12))) * WISHES
    x, y = fb.Variable(bounds=(0.1, 3)), fb.Variable(12)
    problem = fb.Problem(fb.Level(x, minimize=np.sum((y - wanted) ** 2)), fb.Level(y, **level(x, y)))
    result = solved(problem)
    scanned = min(np.sum((response(each) - wanted) ** 2) for each in np.linspace(0.1, 3, 600))
    assert result[y] == pytest.approx(response(result[x]), abs=1e-4)
    assert result.fun <= scanned * (1 + 1e-5)
    slopes = (response(0.801) - response(0.799)) / 0.002
    assert fb.reply(problem, {x: 0.8}).derivative(y, x) == pytest.approx(slopes, abs=1e-5)
    assert fb.check(problem, {x: 0.8, y: response(0.8)}).proved
    assert not fb.check(problem, {x: 0.8, y: response(0.7)})
    assert fb.check(problem, result).proved


def test_the_gap_of_a_poor_reply_is_measured():
    x, y = fb.Variable(bounds=(0, 1)), fb.Variable(12)
    problem = fb.Problem(fb.Level(x, minimize=y[0]), fb.Level(y, minimize=1e5 + np.sum((y - x) ** 2)))
    certificate = fb.check(problem, {x: 0.5, y: 0.501})
    assert (certificate.holds, certificate.follower_gap) == (False, pytest.approx(12e-6, rel=1e-4))


def test_the_leaders_constraints_may_hold_the_reply():
    """With y = x / 2, the leader projects a point on a ball and a plane."""
    x, y = fb.Variable(12, bounds=(-9, 9)), fb.Variable(12)
    leader = fb.Level(x, minimize=np.sum((y - WISHES) ** 2), subject_to=[y @ y <= 1, x.sum() == 0])
    result = solved(fb.Problem(leader, fb.Level(y, minimize=np.sum((2 * y - x) ** 2))))
    centred = WISHES - WISHES.mean()
    assert result[y] == pytest.approx(centred / np.linalg.norm(centred), abs=1e-3)
    assert result.certificate.violation < 1e-7


def test_a_kink_of_the_leaders_and_a_maximum():
    x, y = fb.Variable(12), fb.Variable(12)
    leader = fb.Level(x, maximize=-np.sum((y - WISHES) ** 2) / 2 - abs(x).sum())
    result = solved(fb.Problem(leader, fb.Level(y, minimize=np.sum(np.cosh(y - x)))))
    assert result[x] == pytest.approx(np.sign(WISHES) * np.maximum(abs(WISHES) - 1, 0), abs=3e-3)


def test_the_duals_of_a_followers_rows_and_bounds():
    x, y = fb.Variable(bounds=(1, 1)), fb.Variable(3, bounds=(0, [9, 9, 0]))
    total, cap = y.sum() == 2 * x, 2 * y[0] <= 1
    follower = fb.Level(y, minimize=np.sum((y - [3, 1, 1]) ** 2), subject_to=[total, cap])
    result = solved(fb.Problem(fb.Level(x, minimize=y[1]), follower))
    assert result[[total.dual, cap.dual]] == pytest.approx([1, 3], abs=1e-6)


def test_a_scan_finds_a_narrow_minimum_beside_a_wide_one():
    x, y = fb.Variable(bounds=(1e-3, 1e3)), fb.Variable(4)
    cost = y[0] ** 2 / 40 - 2 * np.exp(-4 * (y[0] + 5) ** 2)
    result = solved(fb.Problem(fb.Level(x, minimize=cost), fb.Level(y, minimize=np.sum(np.exp(y) - x * y))))
    assert result[y][0] == pytest.approx(-5, abs=0.05)
    assert [each.fun for each in result.alternatives] == pytest.approx([0], abs=1e-6)


@pytest.mark.parametrize("size", [1, 2])
def test_a_grid_too_costly_to_refine_leaves_no_descent_in_a_ripple(size):
    """The ripples have a minimum at each multiple of a half, and so at each point of the first grid."""
    x, y = fb.Variable(size, bounds=(0, 8)), fb.Variable(size)
    cost = np.sum((y - 4.5) ** 2 - np.cos(4 * np.pi * y))
    problem = fb.Problem(fb.Level(x, minimize=cost), fb.Level(y, minimize=np.sum(np.cosh(y - x))))
    with overridden(plan={"scan_work": 0}):
        assert solved(problem).fun == pytest.approx(-size)


@pytest.mark.parametrize("cost", [lambda y: y[0], lambda y: -((y[0] - y[1]) ** 2) - 1e-9])
def test_a_tie_that_matters_goes_to_the_full_space(cost):
    x, y = fb.Variable(bounds=(0.9, 1)), fb.Variable(2, bounds=(0, 1))
    problem = fb.Problem(fb.Level(x, minimize=cost(y)), fb.Level(y, minimize=np.cosh(y.sum() - x)))
    assert fb.solve(problem).fun == pytest.approx(cost(np.array([0, 1.0])), abs=1e-6)
    assert fb.reply(problem, {x: 1}).fun == pytest.approx(cost(np.array([0, 1.0])), abs=1e-6)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_a_tie_at_the_apex_of_a_norm_is_seen_in_any_units(unit):
    """Any y with these two sums is a best response, and the leader takes the nearest to its wish."""
    x, y = fb.Variable(bounds=(0, 1)), fb.Variable(6, bounds=(-9 * unit, 9 * unit))
    rows, wish = DATA[:2, :6], WISHES[::2]
    follower = fb.Level(y, minimize=np.linalg.norm(rows @ y / unit - x))
    result = fb.solve(fb.Problem(fb.Level(x, minimize=np.sum((y / unit - wish) ** 2)), follower))
    least = min(np.sum((np.linalg.pinv(rows) @ (each - rows @ wish)) ** 2) for each in np.linspace(0, 1, 999))
    assert result.fun == pytest.approx(least, rel=1e-4)


def test_unbounded_tolls_do_not_outgrow_the_smoothing():
    example = fb.problems.tolls(4, 4, origins=4, seed=2)
    result = solved(example.problem, start=example.start, starts=1)
    with overridden(plan={"min_array_work": np.inf}):
        optimum = fb.solve(fb.problems.tolls(4, 4, origins=4, seed=2).problem, starts=1).fun
    assert result.fun == pytest.approx(optimum, rel=1e-3)
    assert result[example.x].max() < 100


def test_a_portfolio_that_concentrates_keeps_its_smoothing():
    """The follower's objective grows about as many times as there are assets, which is no escape."""
    returns = np.random.default_rng(1).normal(size=(4, 30))
    x, y = fb.Variable(returns.shape, bounds=(-3, 3)), fb.Variable(returns.shape, bounds=(0, None))
    follower = fb.Level(y, minimize=np.sum(y**2 - x * y), subject_to=y.sum(axis=1) == 1)
    leader = fb.Level(x, minimize=np.sum(y**2 - 2 * returns * y) + 1e-3 * np.sum(x**2))
    result = solved(fb.Problem(leader, follower), starts=1)
    assert result.history[0].smoothing > 1e-3


def test_slack_variables_cost_no_sparse_factor():
    """A support-vector machine, with slacks and with hinges."""
    signs, values = np.sign(TARGETS), []
    for has_slacks in (False, True):
        x, w, bias = fb.Variable(bounds=(-4, 1)), fb.Variable(16), fb.Variable()
        margins, slacks = signs * (DATA @ w + bias), fb.Variable(120, bounds=(0, None))
        if has_slacks:
            cost, rows = slacks.mean() + np.exp(x) * w @ w, margins[:120] >= 1 - slacks
            fit = fb.Level([slacks, w, bias], minimize=cost, subject_to=rows)
        else:
            fit = fb.Level([w, bias], minimize=np.maximum(1 - margins[:120], 0).mean() + np.exp(x) * w @ w)
        result = solved(fb.Problem(fb.Level(x, minimize=np.logaddexp(0, -margins[120:]).mean()), fit))
        with result._compiled.lend(preset("auto")) as workspace:
            assert workspace.responses.followers[0].form == "dense"
        values.append(result.fun)
    assert values[0] == pytest.approx(values[1], rel=1e-5)


@pytest.mark.parametrize("cost", [lambda y: -(y**2), lambda y: y**2 / 9 - abs(y)])
def test_a_nonconvex_follower_goes_to_the_full_space(cost):
    x, y = fb.Variable(bounds=(0.1, 0.2)), fb.Variable(bounds=(-1, 1))
    problem = fb.Problem(fb.Level(x, minimize=x + y**2), fb.Level(y, minimize=cost(y) + x * y))
    result = fb.solve(problem)
    assert (result.success, result.fun, result[y]) == (True, pytest.approx(1.1), pytest.approx(-1))
    assert not fb.check(problem, {x: 0.1, y: 1})


def test_an_infeasible_follower_is_reported():
    x, y = fb.Variable(bounds=(0, 1)), fb.Variable(2, bounds=(0, 1))
    follower = fb.Level(y, minimize=np.sum(np.exp(y)), subject_to=y.sum() == 3 + x)
    assert fb.solve(fb.Problem(fb.Level(x, minimize=x), follower)).status is fb.Status.INFEASIBLE


def test_threads_repeats_and_pickles_change_nothing():
    problem, x, _ = ridge(16)
    first = solved(problem)
    with ThreadPoolExecutor(2) as pool:
        others = [fb.solve(problem), fb.solve(problem, workers=2), fb.solve(problem, workers=pool)]
    for other in (*others, pickle.loads(pickle.dumps(first))):
        assert (other.fun, other[x].tolist()) == (first.fun, first[x].tolist())
    assert solved(problem, start=first, starts=1).fun <= first.fun * (1 + 1e-12)


def test_a_stop_or_a_limit_leaves_a_certified_point():
    problem, x, value = ridge(16)
    seen = []
    stopped = fb.solve(problem, callback=lambda step: seen.append(step[x]) or step.nit == 3)
    limited, late = fb.solve(problem, max_iterations=2, starts=1), fb.solve(problem, time_limit=1e-9)
    assert [each.status.name for each in (stopped, limited, late)] == ["STOPPED", "LIMIT", "LIMIT"]
    assert (stopped[x].tolist(), len(stopped.history)) == (seen[2].tolist(), 3)
    for each in (stopped, limited, late):
        assert (each.certificate.proved, each.fun) == (True, pytest.approx(value(each[x])))


def test_a_limit_before_the_full_space_is_no_stop():
    x, y = fb.Variable(bounds=(0.1, 0.2)), fb.Variable(bounds=(-1, 1))
    problem = fb.Problem(fb.Level(x, minimize=x + y**2), fb.Level(y, minimize=x * y - y**2))
    assert fb.solve(problem, time_limit=1e-9).status is fb.Status.LIMIT


def test_a_loose_tolerance_makes_no_tie():
    x, y = fb.Variable(bounds=(0.1, 3)), fb.Variable(12)
    follower = fb.Level(y, minimize=np.sum((y - WISHES) ** 2) / 50 + x * np.maximum(y - 1, 0).sum())
    solved(fb.Problem(fb.Level(x, minimize=np.sum((y - 0.9 * WISHES) ** 2)), follower), tol=1e-3)


def test_parameters_sweep_and_have_derivatives():
    x, y, wish = fb.Variable(bounds=(-5, 5)), fb.Variable(3), fb.Parameter(2.0)
    follower = fb.Level(y, minimize=np.sum(np.exp(y) - np.exp(2 * x) * y))
    problem = fb.Problem(fb.Level(x, minimize=np.sum((y - wish) ** 2) + 12 * x**2), follower)
    results = fb.sweep(problem, [{wish: 1}, {wish: 3}])
    assert [each[x] for each in results] == pytest.approx([0.25, 0.75], abs=1e-5)
    assert results[1].derivative(x, wish) == pytest.approx(0.25)


def test_data_are_stored_once_and_never_become_scalars():
    rows = RANDOM.normal(size=(2000, 40))
    x, fits = fb.Variable(bounds=(-3, 3)), [fb.Variable(40) for _ in range(2)]
    scores = [rows.copy() @ w for w in fits]
    followers = [
        fb.Level(w, minimize=np.logaddexp(0, each - k).mean() + np.exp(x) * w @ w)
        for k, (w, each) in enumerate(zip(fits, scores, strict=True))
    ]
    problem = fb.Problem(fb.Level(x, minimize=np.sum((fits[0] - fits[1] - 0.1) ** 2)), followers)
    model = solved(problem, starts=1)._compiled.model
    assert scores[0]._detail.values is scores[1]._detail.values
    assert model.graph.edge_count < term_count(problem._operations) / 5


def test_dependent_columns_are_compressed_without_loss():
    rows = np.c_[DATA, DATA[:, 0] + 1e-7 * DATA[:, 1] ** 2]
    x, w = fb.Variable(bounds=(0, 0)), fb.Variable(17)
    misfit = np.sum((rows @ w - TARGETS) ** 2)
    problem = fb.Problem(fb.Level(x, minimize=misfit), fb.Level(w, minimize=misfit + x))
    fit, (least,), *_ = np.linalg.lstsq(rows, TARGETS, rcond=None)
    without = np.append(np.linalg.lstsq(DATA, TARGETS, rcond=None)[0], 0)
    assert np.sum((rows @ without - TARGETS) ** 2) > least + 1e-2
    assert not fb.check(problem, {x: 0, w: without}).proved
    assert fb.check(problem, {x: 0, w: fit}).holds


def test_compiling_heeds_the_time_limit(monkeypatch):
    monkeypatch.setattr(sys.modules[fb.solve.__module__], "GRACE", 0)
    problem, x, _ = ridge()
    for method in ("auto", "paper"):
        result = fb.solve(problem, time_limit=1e-9, method=method)
        assert (result.status, result.certificate.holds) == (fb.Status.LIMIT, False)
        assert "being compiled" in str(pickle.loads(pickle.dumps(result)))
        assert np.isnan(result[x])
    assert solved(problem).success
