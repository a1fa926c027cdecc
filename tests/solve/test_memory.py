"""Models that are too large, failed allocations and leaks.

``FBACTR_REPEATS=100000 pytest tests/solve/test_memory.py -k grow`` is the long test for leaks.
"""

import os
import subprocess
import sys

import pytest

REPEATS = int(os.environ.get("FBACTR_REPEATS", "500"))

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or "asan" in os.environ.get("LD_PRELOAD", ""),
    reason="needs Linux's memory accounting, which a sanitizer distorts",
)

PRELUDE = """
import contextlib, gc, resource
import numpy as np
import fbactr as fb

def used(field):
    with open("/proc/self/statm") as pages:
        return int(pages.read().split()[field]) * resource.getpagesize()

@contextlib.contextmanager
def memory_limit(megabytes):
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used(0) + int(megabytes * 2**20), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)

# BLAS takes its buffers on first use, and ends the process if it cannot.
np.ones((300, 300)) @ np.ones((300, 300))
fb.solve(fb.problems.ridge(20).problem, starts=1)
"""


def run(script, seconds=120):
    """The lines that a script prints in a process of its own."""
    child = subprocess.run(
        [sys.executable, "-c", PRELUDE + script], capture_output=True, text=True, timeout=seconds
    )
    assert child.returncode == 0, child.stderr
    return child.stdout.splitlines()


OVERSIZED = {
    "fb.Variable(10**10)": "ModelError",
    "fb.Variable((10**10, 10**10))": "ModelError",
    "x[:, None] * x": "ModelError",
    "fb.Parameter(np.broadcast_to(1.0, 10**10))": "ModelError",
    "np.broadcast_to(1.0, (10**5, 10**5)) @ x": "ModelError",
    "fb.solve(fb.Problem(fb.Level(x, minimize=fb.external(np.sum)(x))))": "Error",
    "fb.solve(fb.Problem(fb.Level(x, minimize=fb.external(np.sum, jacobian=np.ones_like)(x))))": "Error",
}


def test_oversized_models_are_refused_with_a_message():
    lines = run(f"""
x = fb.Variable(10**5)
for statement in {list(OVERSIZED)}:
    try:
        with memory_limit(500):
            eval(statement)
        print("accepted")
    except (fb.ModelError, MemoryError) as error:
        print(type(error).__name__, error)
""")
    for (statement, kind), line in zip(OVERSIZED.items(), lines, strict=True):
        assert kind in line, statement
        assert "limit" in line or "too large" in line, statement


def test_hessian_that_cannot_fit_is_avoided_or_refused():
    (line,) = run("""
x = fb.Variable(10**5)
problem = fb.Problem(fb.Level(x, minimize=(x.sum() - 1) ** 4 + x @ x))
try:
    with memory_limit(1000):
        print(fb.solve(problem, starts=1, max_iterations=2).status.name)
except MemoryError as error:
    print(error)
""")
    assert line in ("SOLVED", "LIMIT") or "too large" in line


def test_failed_allocation_is_a_memory_error_and_does_no_harm():
    lines = run("""
for megabytes in [0, *np.geomspace(0.25, 64, 14), 1000]:
    example = fb.problems.obstacle(3000)
    try:
        with memory_limit(megabytes):
            result = fb.solve(example.problem, starts=1)
        print(result.status.name)
        break
    except MemoryError:
        print("MemoryError")
        interrupted = example.problem
print(fb.solve(interrupted, starts=1).status.name)
""")
    assert set(lines[:-2]) == {"MemoryError"}
    assert lines[-2:] == ["SOLVED", "SOLVED"]


def test_repeated_builds_and_solves_do_not_grow_the_process():
    script = f"""
import sys

def repeat(count):
    for i in range(count):
        example = fb.problems.classic("Mirrlees1999") if i % 10 == 0 else fb.problems.paper("TP5")
        str(fb.solve(example.problem, starts=2 if i % 10 < 2 else 1, seed=i))
        with contextlib.suppress(ZeroDivisionError):
            fb.solve(example.problem, callback=lambda _: 1 / 0)
    gc.collect()
    print(used(1), sys.getallocatedblocks())

repeat(200)
repeat({REPEATS})
"""
    before, after = ([int(word) for word in line.split()] for line in run(script, seconds=120 + REPEATS))
    assert after[0] - before[0] < 2**20
    assert after[1] - before[1] < 250
