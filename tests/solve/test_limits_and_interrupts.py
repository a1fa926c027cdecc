"""Iteration limits, time limits and Ctrl-C.

The waits here only tell a solve that stops from one that does not.
"""

import signal
import subprocess
import sys
import threading
import time

import pytest

import fbactr as fb

TOO_MANY = 10**9  # starts
TIMEOUT = 30  # seconds

INTERRUPTED = f"""
import signal
import fbactr as fb

signal.signal(signal.SIGINT, signal.default_int_handler)
small, large = fb.problems.paper("TP5").problem, fb.problems.obstacle(2000).problem
fb.solve(large, starts=1, max_iterations=1)
for run in (
    lambda: fb.solve(small, starts={TOO_MANY}),
    lambda: fb.solve(large, starts={TOO_MANY}),
    lambda: fb.solve(large, starts={TOO_MANY}, workers=2),
    lambda: fb.sweep(small, [{{}}] * 40, starts={TOO_MANY}),
    lambda: fb.sweep(small, [{{}}] * 40, starts={TOO_MANY}, workers=2),
):
    try:
        print("running", flush=True)
        run()
    except KeyboardInterrupt:
        print("interrupted", flush=True)
print(round(fb.solve(small).fun))
"""


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_iteration_limit(method):
    example = fb.problems.paper("TP2")
    result = fb.solve(example.problem, start=example.start, starts=1, max_iterations=2, method=method)
    assert result.status is fb.Status.LIMIT
    assert result.nit == len(result.history) == 2
    assert "max_iterations" in result.message


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_solves_and_sweeps_and_leaves_the_problem_usable():
    with subprocess.Popen([sys.executable, "-c", INTERRUPTED], stdout=subprocess.PIPE, text=True) as child:
        watchdog = threading.Timer(4 * TIMEOUT, child.kill)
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
    result = fb.solve(example.problem, starts=TOO_MANY, time_limit=0.5, workers=workers)
    assert result.status is fb.Status.LIMIT
    assert "time limit of 0.5 s" in result.message
    assert result.certificate.holds
    assert result.fun == pytest.approx(100)
    assert fb.solve(example.problem, workers=workers).success


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_time_limit_that_expires_at_once_gives_no_false_certificate(method, workers):
    example = fb.problems.classic("Mirrlees1999")
    result = fb.solve(example.problem, time_limit=1e-9, method=method, workers=workers)
    assert result.status is fb.Status.LIMIT
    assert "time limit" in str(result)
    assert not result.certificate.holds or fb.check(example.problem, result).holds


@pytest.mark.parametrize("workers", [None, 2])
def test_time_limit_interrupts_a_single_start(workers):
    """Without the limit, this start makes thousands of slow calls."""
    x, calls = fb.Variable(2), []

    def valley(v):
        calls.append(time.sleep(0.005))
        return 1e4 * (v[1] - v[0] ** 2) ** 2 + (1 - v[0]) ** 2

    problem = fb.Problem(fb.Level(x, minimize=fb.external(valley)(x)))
    result = fb.solve(problem, start={x: [-30, 900]}, time_limit=0.2, workers=workers)
    assert result.status is fb.Status.LIMIT
    assert len(calls) < 250
