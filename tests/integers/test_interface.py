"""Problems with integers under each option of a solve."""

import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from matplotlib import pyplot

import fbactr as fb
from fbactr._core.settings import overridden


def screening():
    """With budgets from 0 to 5, the best load is worth 15, 14, 12, 7, 3 and 0."""
    x, y = (fb.Variable(5, bounds=(0, 1), integer=True) for _ in range(2))
    budget, worth = fb.Parameter(3), np.array([9, 7, 6, 4, 3]) @ y
    follower = fb.Level(y, maximize=worth, subject_to=[[5, 4, 3, 2, 2] @ y <= 8, y <= 1 - x])
    return fb.Problem(fb.Level(x, minimize=worth, subject_to=x.sum() <= budget), follower), x, budget


def curved():
    n, t = fb.Variable(bounds=(0, 9), integer=True), fb.Variable()
    return fb.Problem(fb.Level([n, t], minimize=np.exp(n / 3) - 2 * n + np.cosh(t - n))), n


def hard(level):
    """Splits a market evenly, which takes any tree far longer than a test."""
    shares = np.random.default_rng(0).integers(0, 100, (6, 50))
    x, y = fb.Variable(bounds=(0, 1), integer=True), fb.Variable(50, bounds=(0, 1), integer=True)
    over, under = fb.Variable(6, bounds=(0, None)), fb.Variable(6, bounds=(0, None))
    split = fb.Level(
        [y, over, under],
        minimize=np.sum(over + under),
        subject_to=shares @ y + under - over == shares.sum(axis=1) // 2,
    )
    if level == "follower":
        return fb.Problem(fb.Level(x, minimize=x + y.sum()), split)
    return fb.Problem(
        split,
        fb.Level(t := fb.Variable(bounds=(0, 1)), minimize=t * (over[0] - 1)) if level == "leader" else None,
    )


def test_a_variable_says_that_it_is_whole():
    n = fb.Variable(2, name="n", bounds=(0, 1), integer=np.True_)
    assert (n.integer, fb.Variable().integer) == (True, False)
    assert repr(n) == "Variable((2,), name='n', bounds=(0, 1), integer=True)"
    with pytest.raises(TypeError, match="integer must be True or False for all of m, not"):
        fb.Variable(2, name="m", integer=[True, False])


def test_the_papers_method_refuses_integers():
    for call in (fb.solve, lambda problem, **options: fb.sweep(problem, [{}], **options)):
        with pytest.raises(fb.ModelError, match="method='paper' cannot treat integer variables"):
            call(screening()[0], method="paper")


def test_the_exact_method_proves_a_nonlinear_model():
    problem, n = curved()
    result = fb.solve(problem, method="exact")
    assert (result.optimal, result[n], result.fun) == (True, 5, pytest.approx(np.exp(5 / 3) - 9))


def test_a_sweep_gives_the_same_on_threads_and_in_processes():
    problem, _, budget = screening()
    with ProcessPoolExecutor(2) as processes:
        for workers in (None, 2, processes):
            results = fb.sweep(problem, [{budget: value} for value in range(6)], workers=workers)
            assert [(each.fun, each.optimal) for each in results] == [
                (k, True) for k in (15, 14, 12, 7, 3, 0)
            ]


def test_an_earlier_result_is_a_start_and_a_point():
    problem, x, budget = screening()
    first = pickle.loads(pickle.dumps(fb.solve(problem, parameters={budget: 1})))
    assert (first[x].sum(), first.fun) == (1, 14)
    assert fb.check(problem, first).proved
    assert not fb.check(problem, first, parameters={budget: 0}).holds
    assert fb.solve(problem, start=first).fun == 7


@pytest.mark.parametrize("options", [{"starts": 1}, {"max_iterations": 50}, {"workers": 2}, {"seed": 5}])
def test_options_for_the_starts_do_not_stop_the_branching(options):
    problem, n = curved()
    assert fb.solve(problem, start={n: 0.4}, **options)[n] == 5
    assert fb.solve(screening()[0], **options).optimal


def test_alternatives_have_other_integers_and_come_in_order():
    problem, n = curved()
    others = fb.solve(problem).alternatives
    assert [each[n] for each in others[:2]] == [6, 4]
    assert all(each.success and not each.optimal for each in others)


def test_a_callback_sees_only_whole_points_and_can_stop_the_search():
    (problem, n), seen = curved(), []
    result = fb.solve(problem, callback=lambda step: seen.append(step[n]) or len(seen) == 30)
    assert (result.status, len(seen)) == (fb.Status.STOPPED, 30)
    assert all(value % 1 == 0 for value in seen)


def test_verbose_shows_the_tree(capsys):
    fb.solve(screening()[0], verbose=True)
    assert "best value" in capsys.readouterr().out


@pytest.mark.parametrize("level", ["alone", "leader", "follower"])
def test_a_deadline_ends_any_tree_with_an_honest_bound(level):
    result = fb.solve(hard(level), method="exact", time_limit=0.5)
    assert (result.status, result.optimal) == (fb.Status.LIMIT, False)
    assert result.certificate.holds == (level != "follower")
    assert result.bound <= (result.fun if result.certificate.holds else 50)


@pytest.mark.parametrize("level", ["alone", "leader"])
def test_the_default_method_stops_by_its_work_and_so_repeats_itself(level):
    with overridden(plan=dict.fromkeys(["first_tree", "integer_tree"], (4e5, 3e7))):
        first, second = (fb.solve(hard(level)) for _ in range(2))
    assert (first.success, first.optimal, first.fun) == (True, False, second.fun)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("level", ["alone", "follower"])
def test_ctrl_c_gets_through_highs(level):
    script = (
        f"import runpy, fbactr; problem = runpy.run_path({__file__!r})['hard']({level!r})\n"
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"  # it may be ignored
        "import highspy; print(flush=True); fbactr.solve(problem, method='exact')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        try:
            child.stdout.readline()
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


def test_the_reply_is_plotted_at_whole_values():
    pyplot.switch_backend("agg")
    x, y = fb.Variable(bounds=(0, 4), integer=True), fb.Variable(integer=True)
    result = fb.solve(
        fb.Problem(fb.Level(x, minimize=x - 3 * y), fb.Level(y, minimize=y, subject_to=2 * y >= x))
    )
    line = fb.plot.reply(result).axes[0].lines[1]
    pyplot.close("all")
    assert (line.get_linestyle(), line.get_xydata().tolist()) == (
        "None",
        [[0, 0], [1, 1], [2, 1], [3, 2], [4, 2]],
    )
