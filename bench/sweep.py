"""What a second thread gains on a sweep of many small problems."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import fbactr as fb
from bench.measure import best_time
from bench.report import duration, figure, table

CASES = 1000
ROUNDS = 20


def _hash(blocks: list[bytes], threads: int) -> None:
    """Work that needs no GIL and next to no memory traffic, so it shows what the machine can give."""
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(hashlib.sha256, blocks))


def run() -> str:
    """Sweep TP5, with the follower's target as a parameter, on one thread and on two."""
    x, y = fb.Variable(name="x", bounds=(0, 15)), fb.Variable(name="y", bounds=(0, 20))
    target = fb.Parameter(30.0, name="target")
    problem = fb.Problem(
        leader=fb.Level(x, minimize=x**2 + (y - 10) ** 2, subject_to=[y <= x]),
        follower=fb.Level(y, minimize=(x + 2 * y - target) ** 2, subject_to=[x + y <= 20]),
    )
    parameter_sets = [{target: value} for value in np.linspace(10, 40, CASES)]

    sweeps = {threads: partial(fb.sweep, problem, parameter_sets, workers=threads) for threads in (1, 2)}
    answers = {
        threads: [(result.success, result[x], result[y]) for result in sweep()]
        for threads, sweep in sweeps.items()
    }
    tasks = [*sweeps.values(), *(partial(_hash, [bytes(5_000_000)] * 32, threads) for threads in sweeps)]
    times = np.min([[best_time(task, 0, runs=1) for task in tasks] for _ in range(ROUNDS)], axis=0)
    seconds, hashing = dict(zip(sweeps, times[:2], strict=True)), dict(zip(sweeps, times[2:], strict=True))
    rows = [
        [
            threads,
            duration(seconds[threads]),
            figure(seconds[1] / seconds[threads]),
            figure(hashing[1] / hashing[threads]),
            f"{sum(success for success, *_ in answers[threads])} of {CASES}",
            "yes" if answers[threads] == answers[1] else "no",
        ]
        for threads in seconds
    ]
    return table(["threads", "time", "speed-up", "of hashing", "certified", "same answers"], rows)
