"""What a second thread gains on a sweep of many small problems."""

import hashlib
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache, partial

import numpy as np

import fbactr as fb
from bench.measure import best_time
from bench.report import duration, figure, table

TARGETS = np.linspace(10, 40, 1000)
ROUNDS = 30


@cache
def _model() -> tuple[fb.Problem, fb.Parameter]:
    """TP5, with the follower's target as a parameter."""
    x, y = fb.Variable(name="x", bounds=(0, 15)), fb.Variable(name="y", bounds=(0, 20))
    target = fb.Parameter(30.0, name="target")
    problem = fb.Problem(
        leader=fb.Level(x, minimize=x**2 + (y - 10) ** 2, subject_to=[y <= x]),
        follower=fb.Level(y, minimize=(x + 2 * y - target) ** 2, subject_to=[x + y <= 20]),
    )
    return problem, target


def _sweep(targets: np.ndarray, threads: int = 1) -> list[tuple[bool, float]]:
    problem, target = _model()
    results = fb.sweep(problem, [{target: value} for value in targets], workers=threads)
    return [(result.success, result.fun) for result in results]


def _hash(threads: int) -> None:
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(hashlib.sha256, [bytes(5_000_000)] * 32))


def run() -> str:
    """Time the sweep, and two jobs that share no GIL, which show what the machine gives. They take turns."""
    alone = partial(_sweep, TARGETS)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        jobs = {
            "the sweep, on threads": (alone, partial(_sweep, TARGETS, 2)),
            "its halves, in processes": (
                alone,
                lambda: list(pool.map(_sweep, (TARGETS[::2], TARGETS[1::2]))),
            ),
            "SHA-256, on threads": (partial(_hash, 1), partial(_hash, 2)),
        }
        times = [
            [[best_time(task, 0, runs=1) for task in job] for job in jobs.values()] for _ in range(ROUNDS)
        ]
    rows = [
        [name, duration(one), duration(two), figure(one / two)]
        for name, (one, two) in zip(jobs, np.median(times, axis=0), strict=True)
    ]
    answers = alone()
    agreement = "the same" if answers == _sweep(TARGETS, 2) else "not the same"
    headings = ["job", "one worker", "two workers", "speed-up"]
    return (
        f"{table(headings, rows)}\n\n{sum(success for success, _ in answers):,} of "
        f"{len(TARGETS):,} cases are solved, and the values on two threads are {agreement}."
    )
