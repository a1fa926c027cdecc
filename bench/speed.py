"""Times and iterations on the paper's sixteen problems."""

from collections.abc import Sequence
from statistics import fmean, geometric_mean

import fbactr as fb
from bench import corpus, small
from bench.cases import Case, paper_cases
from bench.iteration import floor
from bench.report import duration, table

SECONDS_PER_TIMING = 0.1


def iteration_counts(case: Case) -> tuple[int, int, int]:
    """Return the iterations of Table 2, of the paper's method, and of the default method from one start."""
    example = case.state()
    as_published = fb.solve(example.problem, start=example.start, method="paper")
    default = fb.solve(example.problem, start=example.start, starts=1)
    return example.published.iterations, as_published.nit, default.nit


def details(results: small.Results) -> str:
    """Tabulate fbactr's times and iterations by problem."""
    one_start, multistart = results.one_start["fbactr"], results.multistart["fbactr"]
    times = [
        (one.resolve_seconds, one.seconds, many.seconds)
        for one, many in zip(one_start, multistart, strict=True)
    ]
    counts = [iteration_counts(run.case) for run in one_start]
    rows = [
        [run.case.name, *map(duration, seconds), *count]
        for run, seconds, count in zip(one_start, times, counts, strict=True)
    ]
    mean_times = (duration(geometric_mean(column)) for column in zip(*times, strict=True))
    rows.append(["mean", *mean_times, *(f"{fmean(column):.1f}" for column in zip(*counts, strict=True))])
    timed = ["re-solve", "build and solve", "with multistart"]
    return table(
        ["problem", *timed, "iterations: Table 2", "iterations: paper", "iterations: starts=1"], rows
    )


def run(peers: Sequence[str]) -> str:
    """Measure, and return the comparison with `peers`, fbactr's own figures and the cost of an iteration."""
    cases = paper_cases()
    results = small.measure(cases, peers, seed=0, budget=SECONDS_PER_TIMING)
    return f"{corpus.times(results)}\n\n{details(results)}\n\n{floor(cases)}".strip()
