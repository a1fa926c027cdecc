"""A narrow range far from zero keeps its width, in everything that reads or writes a point."""

import pickle

import numpy as np
import pytest

import fbactr as fb
from fbactr._compiled import compiled
from fbactr._solve.solve import point_for

NOW = 1.7e12


def schedule(now):
    """A dispatcher announces a time, a driver leaves a third of the way from it to 70, and 40 is wanted."""
    x, y = (fb.Variable(name=name, bounds=(now, now + 100)) for name in "xy")
    driver = fb.Level(y, minimize=2 * (y - x) ** 2 + (y - now - 70) ** 2)
    return fb.Problem(fb.Level(x, minimize=(y - now - 40) ** 2 + (x - now) / 7), driver), x, y


BEST_X = 25 - 9 / 56
BEST_Y = (2 * BEST_X + 70) / 3


@pytest.mark.parametrize("bounds", [(5, 10), (1000, 2000), (7, 7), (1, 1e13), (-1e13, 1e13), (-1e308, 1e308)])
def test_an_ordinary_range_is_not_translated(bounds):
    x = fb.Variable(2, bounds=bounds)
    assert compiled(fb.Problem(fb.Level(x, minimize=x.sum()))).model.slices[x].origin is None


@pytest.mark.parametrize("now", [1e6, NOW, -3e13])
def test_the_optimum_moves_with_the_range(now):
    problem, x, y = schedule(now)
    result, near = fb.solve(problem), np.spacing(abs(now)) + 1e-6
    assert result.optimal
    assert result.fun == pytest.approx((BEST_Y - 40) ** 2 + BEST_X / 7, abs=1e-6)
    assert result[[x - now, y - now]] == pytest.approx([BEST_X, BEST_Y], abs=near)
    assert fb.reply(problem, result).success


def test_each_entry_has_an_origin_and_that_of_an_integer_is_an_integer():
    low = np.array([[0, 1e13 + 0.5], [-1e13, 4]])
    z = fb.Variable((2, 2), bounds=(low, low + 3), integer=True)
    result = fb.solve(fb.Problem(fb.Level(z, maximize=(z - low).sum(), subject_to=[z[1, 0] <= 1.5 - 1e13])))
    assert result.optimal
    assert result[z].tolist() == [[3, 1e13 + 3], [1 - 1e13, 7]]


def origins_of(problem):
    return compiled(problem).model.translation


def test_large_numbers_alone_translate_nothing():
    x, y, z = fb.Variable(bounds=(None, 1e12)), fb.Variable(bounds=(2e9, None)), fb.Variable()
    cost = (x - 1) ** 2 + 1e-12 * (z - 1e12) ** 2 + abs(z) + y
    assert not origins_of(
        fb.Problem(fb.Level([x, y, z], minimize=cost, subject_to=[z <= 1e13, x + y <= 7e9]))
    )


@pytest.mark.parametrize("bounds", [(-1e13, 1e13), (0.3, 1e13), (0, None)])
def test_an_optimum_near_zero_keeps_its_digits_beside_a_clock_time(bounds):
    t, x = fb.Variable(bounds=(NOW, NOW + 1)), fb.Variable(bounds=bounds)
    result = fb.solve(fb.Problem(fb.Level([t, x], minimize=(x - 1 / 3) ** 2 + (t - NOW))), start={x: 0.4})
    assert result[x] == pytest.approx(1 / 3, abs=1e-8)


@pytest.mark.parametrize("bounds", [None, (0, None), (NOW, None), (None, 2 * NOW)])
@pytest.mark.parametrize("form", ["square", "kink", "equation", "inequality"])
def test_a_follower_that_tracks_a_clock_time_has_its_width(form, bounds):
    x, y = fb.Variable(), fb.Variable(bounds=bounds)
    cost, rows = {
        "square": ((y - x - 2) ** 2, []),
        "kink": (abs(y - x - 2), []),
        "equation": (0 * y, [y == x + 2]),
        "inequality": (y, [y >= x + 2]),
    }[form]
    leader = fb.Level(x, minimize=(y - NOW - 35.3) ** 2 + (x - NOW), subject_to=[x >= NOW, x <= NOW + 100])
    result = fb.solve(fb.Problem(leader, fb.Level(y, minimize=cost, subject_to=rows)))
    assert result.success
    assert result.certificate.proved
    assert result.fun == pytest.approx(NOW + 35.3 - NOW - 2.25, abs=2e-4)


def test_an_origin_passes_along_a_chain_of_any_length():
    t, order = fb.Variable(60, bounds=(0, None), integer=True), np.random.default_rng(0).permutation(59)
    rows = [t[order + 1] >= t[order] + 3, t[0] >= NOW]
    problem = fb.Problem(fb.Level(t, minimize=t[-1] - NOW, subject_to=rows))
    assert origins_of(problem)[t].tolist() == (NOW + 3 * np.arange(60)).tolist()


def test_the_offset_of_a_shared_sum_cancels():
    start, length = fb.Variable(bounds=(NOW, NOW + 100)), fb.Variable(bounds=(1 / 3, 9))
    end = start + length
    level = fb.Level([start, length], minimize=(end - NOW) / 7 + length, subject_to=[end >= NOW + 7])
    assert fb.solve(fb.Problem(level)).fun == pytest.approx(1 + 1 / 3, abs=1e-9)


@pytest.mark.parametrize("size", [2e6, NOW])
def test_fixed_values_that_agree_to_rounding_are_feasible(size):
    a, b = (fb.Variable(bounds=(value, value)) for value in (size + 0.1, 2 * size + 0.2))
    rows = [a + b == 3 * size + 0.3, a / 10 == size / 10 + 0.01]
    assert fb.solve(fb.Problem(fb.Level([a, b], minimize=a - b, subject_to=rows))).success


@pytest.mark.parametrize("default", [0.0, NOW])
def test_a_window_follows_a_parameter_near_and_far(default):
    now, x, y = fb.Parameter(default), fb.Variable(), fb.Variable(integer=True)
    rows = [x >= now, x <= now + 100, y <= x - 0.5]
    problem = fb.Problem(fb.Level([x, y], minimize=(x - now - 30.3) ** 2 + (now - y) / 8, subject_to=rows))
    times = [NOW, 7.0, NOW + 864e5, -3e9]
    results = fb.sweep(problem, [{now: time} for time in times])
    assert [result[y] - time for result, time in zip(results, times, strict=True)] == [30] * 4
    assert all(result.optimal and result.fun == pytest.approx(0.04 - 3.75, abs=2e-4) for result in results)
    assert results[1][x] == pytest.approx(37.5, abs=1e-9)
    assert len(problem._cache["anchored"]) <= 3
    for result in pickle.loads(pickle.dumps(results[:2])):
        assert result[y - now] == 30
        assert fb.check(problem, result).holds
        assert fb.solve(problem, start=result, parameters={now: NOW})[y] == NOW + 30


def test_starts_callbacks_and_results_of_other_problems_are_in_the_users_terms():
    x = fb.Variable(bounds=(NOW, NOW + 100))
    problem, seen = fb.Problem(fb.Level(x, minimize=np.cos((x - NOW) * np.pi / 10))), []
    result = fb.solve(problem, start={x: NOW + 68}, starts=1, callback=lambda step: seen.append(step[x]))
    assert result[x] == NOW + 70
    assert seen[-1] == pytest.approx(NOW + 70, abs=0.1)
    t = fb.Variable()
    other = fb.Problem(fb.Level([t, x], minimize=problem.leader.objective + t**2))
    assert fb.solve(other, start=pickle.loads(pickle.dumps(result)), starts=1)[x] == NOW + 70


def test_a_result_starts_a_problem_that_has_its_symbols_and_other_origins():
    x = fb.Variable()
    first, second = (fb.Problem(fb.Level(x, minimize=(x - time) ** 2)) for time in (NOW, NOW + 9))
    assert origins_of(first)[x] != origins_of(second)[x]
    assert point_for(second, compiled(second), fb.solve(first), None).tolist() == [-9]


def test_duals_and_derivatives_do_not_depend_on_the_origin():
    now, x = fb.Parameter(NOW), fb.Variable()
    late = x >= now + 10
    result = fb.solve(fb.Problem(fb.Level(x, minimize=(x - NOW - 7) ** 2, subject_to=[late])))
    assert result[late.dual] == pytest.approx(6)
    assert result[now] == NOW
    assert result.derivative([x, (x - NOW) ** 2], now) == pytest.approx([1, 20])


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, y: (y - x) ** 2 + 1e-24 * y**2,
        lambda x, y: abs(y - x) - np.log(y),
        lambda x, y: y * y - 2 * x * y,
        lambda x, y: (y - NOW) - (x - NOW) * np.log(y - NOW),
    ],
)
def test_a_convex_follower_is_still_proved_convex(cost):
    x, y = fb.Variable(bounds=(NOW + 1, NOW + 100)), fb.Variable(bounds=(NOW, NOW + 100))
    result = fb.solve(fb.Problem(fb.Level(x, minimize=(y - NOW - 30) ** 2), fb.Level(y, minimize=cost(x, y))))
    assert result.certificate.proved
    assert result.certificate.follower == "convex"
    assert result[x] == NOW + 30


def test_an_external_function_gets_the_users_values_and_steps_within_the_range():
    x, calls = fb.Variable(bounds=(NOW, NOW + 100)), []
    bump = fb.external(lambda t: calls.append(t[0]) or -np.exp(-(((t[0] - NOW - 30) / 20) ** 2)))
    result = fb.solve(fb.Problem(fb.Level(x, minimize=bump(x))), starts=1)
    assert result.success
    assert result[x] == pytest.approx(NOW + 30, abs=0.01)
    assert max(abs(np.array(calls) - NOW - 50)) < 100


def test_a_rounded_point_passes_the_check_and_a_wrong_one_does_not():
    x, y = (fb.Variable(bounds=(NOW, NOW + 100)) for _ in range(2))
    wait = fb.Variable(bounds=(0, None))
    follower = fb.Level(
        [y, wait], minimize=y + 1e6 * wait, subject_to=[wait == 1e3 * (y - x), 3 * (y - NOW) >= 100]
    )
    problem = fb.Problem(fb.Level(x, minimize=(wait - 10) ** 2, subject_to=[wait >= 1]), follower)
    result = fb.solve(problem)
    point = {each: result[each] for each in problem.variables}
    assert result.success
    assert abs(result[1e3 * (y - x) - wait]) > 1e-3
    assert fb.check(problem, point).proved
    assert not fb.check(problem, point | {x: point[x] + 0.05}).holds
    later = fb.check(problem, point | {x: point[x] + 0.05, y: point[y] + 0.05})
    assert not later.holds


def test_a_row_is_allowed_only_its_rounding():
    x, y = fb.Variable(bounds=(0, 2e13)), fb.Variable(bounds=(0, 2e13))
    problem = fb.Problem(fb.Level([x, y], minimize=x, subject_to=[x + 3 * y <= 2e13]))
    assert [fb.check(problem, {x: 5e12 + d, y: 5e12}).holds for d in (0.004, 0.25)] == [True, False]
    n, m = (fb.Variable(bounds=(0, 1e6), integer=True) for _ in range(2))
    problem = fb.Problem(fb.Level([n, m], minimize=n, subject_to=[4e9 * n + m <= 4e15]))
    assert [fb.check(problem, {n: 1e6, m: each}).holds for each in (0, 1)] == [True, False]


def test_a_row_that_rounds_inside_is_allowed_that():
    x = fb.Variable(bounds=(1e9, 1e9 + 100))
    level = fb.Level(x, minimize=x - 1e9, subject_to=[x**3 / 7 == (1e9 + 100 / 3) ** 3 / 7])
    result = fb.solve(fb.Problem(level))
    assert result.success
    assert result.fun == pytest.approx(100 / 3, abs=1e-5)


@pytest.mark.parametrize("constant", [1e13, -1e16])
def test_a_constant_does_not_widen_the_followers_gap(constant):
    x, y = fb.Variable(bounds=(0, 1)), fb.Variable(2, bounds=(0, 1))
    follower = fb.Level(y, minimize=1e9 * y[0] + (y[1] - x) ** 2 + constant)
    problem = fb.Problem(fb.Level(x, minimize=x), follower)
    assert [fb.check(problem, {x: 0.5, y: [0, each]}).holds for each in (0.5, 0.55)] == [True, False]


def test_a_message_tells_the_ends_of_a_range_apart():
    t = fb.Variable(name="t")
    problem = fb.Problem(fb.Level(t, minimize=t, subject_to=[t >= NOW, t <= NOW + 100]))
    assert "(t <= 1700000000100) is violated by 1" in fb.check(problem, {t: NOW + 101}).message


def test_a_pyomo_model_starts_from_its_values_and_takes_the_solution():
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.now = pyo.Param(initialize=NOW, mutable=True)
    model.t = pyo.Var(bounds=(model.now, model.now + 100), initialize=NOW + 68)
    model.s = pyo.Var(bounds=(NOW, NOW + 100), initialize=NOW + 28)
    model.cost = pyo.Objective(expr=sum(pyo.cos((each - NOW) * np.pi / 10) for each in (model.t, model.s)))
    problem = fb.from_pyomo(model, follower=[])
    problem.load(fb.solve(problem, starts=1))
    assert (model.t.value, model.s.value) == (NOW + 70, NOW + 30)
    assert not fb.check(problem, {"t": NOW + 100.05, "s": NOW}).holds
    model.s.fix(NOW + 101)
    with pytest.raises(fb.ModelError, match="fixed at 1700000000101"):
        fb.solve(fb.from_pyomo(model, follower=[]))


def test_a_file_keeps_the_width_of_its_bounds(tmp_path):
    lines = [
        "NAME",
        "ROWS",
        " N cost",
        " L late",
        "COLUMNS",
        " t cost -1 late 2",
        "RHS",
        " r late 3400000000061",
    ]
    (path := tmp_path / "window.mps").write_text(
        "\n".join([*lines, "BOUNDS", " LI b t 1700000000000", " UI b t 1700000000100", "ENDATA", ""])
    )
    path.with_suffix(".aux").write_text("N 1\nM 1\nLC 0\nLO -1\nLR 0\n")
    result = fb.solve(fb.read(path))
    assert (result["t"], result.fun) == (NOW + 30, -NOW - 30)


def test_a_plot_of_replies_spans_the_range_and_shows_a_jump():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    x, y = fb.Variable(bounds=(NOW, NOW + 100)), fb.Variable(bounds=(NOW, NOW + 100))
    follower = fb.Level(y, minimize=(x - NOW - 45) * (y - NOW))
    figure = fb.plot.reply(fb.solve(fb.Problem(fb.Level(x, minimize=x - NOW), follower)), points=6)
    drawn = figure.axes[0].lines[0].get_ydata() - NOW
    pyplot.close(figure)
    np.testing.assert_array_equal(drawn, [100, 100, 100, np.nan, 0, 0, 0])


@pytest.mark.parametrize("slack", [0, -0.01])
def test_limits_that_meet_are_feasible_whatever_their_data_round_to(slack):
    now, more = 1.7e9, fb.Parameter(0.0)
    for first, second in np.random.default_rng(0).random((6, 2)):
        a, b = fb.Variable(bounds=(now, now + first)), fb.Variable(bounds=(2 * now, 2 * now + second))
        late = a + b >= (now + first) + (2 * now + second) - slack + more
        problem = fb.Problem(fb.Level([a, b], minimize=a - now, subject_to=late))
        for result in (fb.solve(problem), *fb.sweep(problem, [{more: 0}])):
            assert result.success == (slack == 0)
            assert slack or result.fun == pytest.approx(first, abs=1e-5)


def test_a_clock_time_is_printed_to_its_last_unit():
    sent = fb.Variable(2, name="sent", bounds=(1.7e12, 1.7e12 + 100), integer=True)
    assert "[1700000000100 1700000000000]" in str(
        fb.solve(fb.Problem(fb.Level(sent, maximize=[1, -1] @ sent)))
    )
