"""What a second thread gains on a sweep of many small problems."""

from functools import partial

import numpy as np

import fbactr as fb
from bench.measure import best_time
from bench.report import duration, figure, table

CASES = 1000


def run() -> str:
    """Sweep TP5, with the follower's target as a parameter, on one thread and on two."""
    x, y = fb.Variable(name="x", bounds=(0, 15)), fb.Variable(name="y", bounds=(0, 20))
    target = fb.Parameter(30.0, name="target")
    problem = fb.Problem(
        leader=fb.Level(x, minimize=x**2 + (y - 10) ** 2, subject_to=[y <= x]),
        follower=fb.Level(y, minimize=(x + 2 * y - target) ** 2, subject_to=[x + y <= 20]),
    )
    parameter_sets = [{target: value} for value in np.linspace(10, 40, CASES)]

    seconds, answers = {}, {}
    for threads in (1, 2):
        sweep = partial(fb.sweep, problem, parameter_sets, workers=threads)
        answers[threads] = [(result.success, result[x], result[y]) for result in sweep()]
        seconds[threads] = best_time(sweep)
    rows = [
        [
            threads,
            duration(seconds[threads]),
            figure(seconds[1] / seconds[threads]),
            f"{sum(success for success, *_ in answers[threads])} of {CASES}",
            "yes" if answers[threads] == answers[1] else "no",
        ]
        for threads in seconds
    ]
    return table(["threads", "time", "speed-up", "certified", "same answers"], rows)
