"""Ctrl-C, time limits and callbacks. The waits here only tell a solve that stops from one that does not."""

import signal
import subprocess
import sys
import threading
import time

import pytest

import fbactr as fb

ENDLESS = 10**9  # starts
PATIENCE = 30  # seconds

INTERRUPTED = f"""
import signal
import fbactr as fb

signal.signal(signal.SIGINT, signal.default_int_handler)
small, large = fb.problems.paper("TP5").problem, fb.problems.obstacle(2000).problem
fb.solve(large, starts=1, max_iterations=1)
for run in (
    lambda: fb.solve(small, starts={ENDLESS}),
    lambda: fb.solve(large, starts={ENDLESS}),
    lambda: fb.solve(large, starts={ENDLESS}, workers=2),
    lambda: fb.sweep(small, [{{}}] * 40, starts={ENDLESS}),
    lambda: fb.sweep(small, [{{}}] * 40, starts={ENDLESS}, workers=2),
):
    try:
        print("running", flush=True)
        run()
    except KeyboardInterrupt:
        print("interrupted", flush=True)
print(round(fb.solve(small).fun))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_solves_and_sweeps_and_leaves_the_problem_usable():
    with subprocess.Popen([sys.executable, "-c", INTERRUPTED], stdout=subprocess.PIPE, text=True) as child:
        watchdog = threading.Timer(4 * PATIENCE, child.kill)
        watchdog.start()
        lines = []
        for line in child.stdout:
            lines.append(line.strip())
            if lines[-1] == "running":
                time.sleep(0.3)
                child.send_signal(signal.SIGINT)
        watchdog.cancel()
    assert lines == ["running", "interrupted"] * 5 + ["100"]
    assert child.returncode == 0


@pytest.mark.parametrize("workers", [None, 2])
def test_time_limit_returns_the_best_certified_point(workers):
    example = fb.problems.paper("TP5")
    fb.solve(example.problem)
    result = fb.solve(example.problem, starts=ENDLESS, time_limit=0.5, workers=workers)
    assert result.status is fb.Status.LIMIT
    assert "time limit of 0.5 s" in result.message
    assert result.certificate.holds
    assert result.fun == pytest.approx(100)
    assert fb.solve(example.problem, workers=workers).success


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_time_that_is_over_at_once_still_gives_an_honest_point(method, workers):
    example = fb.problems.classic("Mirrlees1999")
    result = fb.solve(example.problem, time_limit=1e-9, method=method, workers=workers)
    assert result.status is fb.Status.LIMIT
    assert "time limit" in str(result)
    assert not result.certificate.holds or fb.check(example.problem, result).holds


@pytest.mark.parametrize("workers", [None, 2])
def test_time_limit_interrupts_a_single_start(workers):
    """Unhindered, this start makes thousands of slow calls."""
    x, calls = fb.Variable(2), []

    def valley(v):
        calls.append(time.sleep(0.005))
        return 1e4 * (v[1] - v[0] ** 2) ** 2 + (1 - v[0]) ** 2

    problem = fb.Problem(fb.Level(x, minimize=fb.external(valley)(x)))
    result = fb.solve(problem, start={x: [-30, 900]}, time_limit=0.2, workers=workers)
    assert result.status is fb.Status.LIMIT
    assert len(calls) < 250


def test_callback_stops_with_the_best_point_so_far():
    example, began = fb.problems.paper("TP5"), []
    steps = fb.solve(example.problem, starts=1).nit
    result = fb.solve(
        example.problem, callback=lambda step: began.append(step) or len(began) > steps, workers=2
    )
    assert result.status is fb.Status.STOPPED
    assert len(began) == steps + 1
    assert result.certificate.holds


def test_exception_in_a_callback_reaches_the_caller():
    problem = fb.problems.paper("TP5").problem
    with pytest.raises(ZeroDivisionError):
        fb.solve(problem, callback=lambda _: 1 / 0)
    assert fb.solve(problem).fun == pytest.approx(100)


@pytest.mark.parametrize("workers", [None, 2])
def test_same_problem_can_be_solved_inside_its_callback(workers):
    problem, inner = fb.problems.paper("TP1").problem, []
    outer = fb.solve(
        problem, starts=1, callback=lambda _: inner.append(fb.solve(problem, workers=workers).fun)
    )
    assert outer.history == fb.solve(problem, starts=1).history
    assert inner == pytest.approx([-27 / 13] * outer.nit)


def test_solve_inside_an_external_function():
    """The inner minimum is p² / 2."""
    x, y, p = fb.Variable(), fb.Variable(), fb.Parameter(0.0)
    inner = fb.Problem(fb.Level(y, minimize=y**2 + (y - p) ** 2))
    value = fb.external(lambda v: fb.solve(inner, parameters={p: v[0]}, starts=1).fun)
    result = fb.solve(fb.Problem(fb.Level(x, minimize=value(x) - 3 * x)), starts=1)
    assert result[x] == pytest.approx(3)
