"""How much branch and cut does, what stops it, and what it reports meanwhile."""

import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import highspy
import numpy as np
import pytest

import fbactr as fb
from fbactr._core.settings import overridden


def partition(count):
    """Returns the least error too. Each y is 0 or 1, and a sum of even weights is to meet an odd target."""
    weights = 2 * np.random.default_rng(0).integers(100, 1000, count)
    target, y = weights[::2].sum() + 1, fb.Variable(count)
    return fb.Problem(fb.Level(y, minimize=abs(weights @ y - target), subject_to=fb.complements(y, 1 - y))), 1


def test_time_limit_returns_a_certified_point_and_an_honest_bound():
    problem, least = partition(40)
    result = fb.solve(problem, method="exact", time_limit=1.5)
    assert (result.status, result.optimal) == (fb.Status.LIMIT, False)
    assert result.certificate.holds
    assert -1e-6 <= result.bound <= least <= result.fun + 1e-6


def test_time_that_is_over_at_once_claims_nothing():
    result = fb.solve(partition(40)[0], method="exact", time_limit=1e-9)
    assert (result.status, result.bound) == (fb.Status.LIMIT, -np.inf)


def test_a_deadline_that_cuts_only_the_proof_short_costs_the_default_method_no_success():
    with overridden(
        plan={"first_tree": (0, 0)} | dict.fromkeys(["short_tree", "long_tree"], (np.inf, np.inf))
    ):
        result = fb.solve(partition(40)[0], starts=2, time_limit=2)
    assert (result.success, result.optimal) == (True, False)


def test_a_full_tree_ends_with_limit():
    problem, least = partition(40)
    with overridden(tree={"max_memory": 20_000}):
        result = fb.solve(problem, method="exact")
    assert (result.status, result.optimal) == (fb.Status.LIMIT, False)
    assert "tree reached its limit" in result.message
    assert result.certificate.holds
    assert result.bound <= least


def test_the_default_method_stops_by_its_work_and_so_repeats_itself():
    problem, _ = partition(30)
    with overridden(plan=dict.fromkeys(["first_tree", "short_tree", "long_tree"], (2e5, 3e7))):
        results = [fb.solve(problem, workers=workers) for workers in (None, 2)]
    assert str(results[0]) == str(results[1])
    assert (results[0].success, results[0].optimal) == (True, False)


@pytest.mark.parametrize("options", [{"starts": 1}, {"method": "paper"}])
def test_local_work_can_be_asked_for(options):
    assert fb.solve(partition(12)[0], **options).bound == -np.inf


def test_verbose_shows_nodes_value_bound_and_gap(capsys):
    result = fb.solve(partition(6)[0], method="exact", verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert ["nodes", "best", "value", "bound", "gap"] in [line.split() for line in lines]
    nodes, value, bound, gap = lines[-1 - len(str(result).splitlines())].split()
    assert f"nodes {nodes}" in str(result)
    assert (float(value), float(bound), gap) == (pytest.approx(1), pytest.approx(1), "0.00%")


def test_bounds_survive_pickling_and_alternatives_share_them():
    result = pickle.loads(pickle.dumps(fb.solve(partition(9)[0], method="exact", starts=20)))
    assert (result.optimal, result.starts) == (True, 20)
    worse = [other for other in result.alternatives if other.fun > 2]
    assert worse
    assert {(other.success, other.optimal, round(other.bound, 6)) for other in worse} == {(True, False, 1)}


def test_a_local_optimum_of_a_tiny_problem_is_not_called_optimal():
    x, y = fb.Variable(bounds=(0, 10)), fb.Variable()
    follower = fb.Level(y, minimize=y, subject_to=[y >= 3 - x, y >= x - 3])
    result = fb.solve(fb.Problem(fb.Level(x, maximize=y), follower), start={x: 0, y: 3}, starts=1)
    assert (result.success, result.optimal) == (True, False)
    assert (result.fun, result.bound) == pytest.approx((3, 7))


def test_a_tiny_problem_is_solved_and_proved_without_loading_highs():
    script = (
        "import sys, fbactr as fb; result = fb.solve(fb.problems.paper('TP5').problem);"
        "print(result.success, 'highspy' in sys.modules, result.optimal, 'highspy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == [
        "True", "False", "True", "False",
    ]  # fmt: skip


@overridden(tree={"max_tableau_entries": 0})
def test_a_user_may_still_choose_the_threads_of_highs():
    def solve_both():
        assert fb.solve(partition(4)[0], method="exact").optimal
        own = highspy.Highs()
        own.silent()
        own.setOptionValue("threads", 3)
        status = own.maximize(own.addVariable(0, 1))
        assert fb.solve(partition(4)[0], method="exact").optimal
        threads = own.getThreadSchedulerNumThreads()
        own.resetThreadScheduler(True)
        return status, threads

    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(solve_both).result() == (highspy.HighsStatus.kOk, 3)


INTERRUPTED = """
import signal, numpy as np, fbactr as fb
from test_budget import partition

signal.signal(signal.SIGINT, signal.default_int_handler)
random, z = np.random.default_rng(0), fb.Variable(1500, bounds=(-1, 1))
rows = random.normal(size=(1500, 1500)) * (random.random((1500, 1500)) < 0.02)
slow_relaxation = fb.Problem(fb.Level(z, minimize=random.normal(size=1500) @ z, subject_to=rows @ z <= 1))
for problem in (partition(40)[0], slow_relaxation):
    fb.solve(problem, method="exact", time_limit=1e-9)
    try:
        print("running", flush=True)
        fb.solve(problem, method="exact")
    except KeyboardInterrupt:
        print("interrupted", flush=True)
print(fb.solve(partition(4)[0], method="exact").optimal)
"""


def interrupted(script, seconds):
    """The lines that a script prints, if it gets Ctrl-C so long after each "running"."""
    command, lines = [sys.executable, "-c", f"import signal; signal.alarm(120)\n{script}"], []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=Path(__file__).parent) as child:
        for line in child.stdout:
            lines.append(line.strip())
            if lines[-1] == "running":
                time.sleep(seconds)
                child.send_signal(signal.SIGINT)
    return lines


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_the_tree_and_a_long_relaxation():
    assert interrupted(INTERRUPTED, 1) == ["running", "interrupted"] * 2 + ["True"]
