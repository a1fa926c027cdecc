"""Time on the paper's sixteen problems: a repeated local solve, and a first solve from nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, geometric_mean

import fbactr as fb
from bench.bounds import sort_rows
from bench.cases import Case, paper_cases
from bench.iteration import floor
from bench.measure import best_time
from bench.peers import Peer, small_model
from bench.report import duration, figure, table


@dataclass(frozen=True)
class Timing:
    """One solver on one problem: solving again, building and solving, and whether it claims success."""

    repeated: float
    first: float
    success: bool


def read(result: fb.Result) -> tuple[bool, float, fb.Certificate]:
    """A result works out its parts on first use, so a fair time includes reading them."""
    return result.success, result.fun, result.certificate


def time_fbactr(case: Case) -> Timing:
    """Time one start on a compiled problem, and then the whole default search on a new one."""

    def state_and_solve() -> None:
        fresh = case.state()
        read(fb.solve(fresh.problem, start=fresh.start))

    example = case.state()
    success = fb.solve(example.problem, start=example.start, starts=1).success
    repeated = best_time(lambda: read(fb.solve(example.problem, start=example.start, starts=1)))
    return Timing(repeated, best_time(state_and_solve), success)


def time_peer(case: Case, method_name: str) -> Timing:
    """Time a built peer, and then a new one."""
    peer = Peer(small_model(sort_rows(case)), method_name)
    success = peer.answer(peer.solve()).success
    return Timing(
        best_time(peer.solve),
        best_time(lambda: Peer(small_model(sort_rows(case)), method_name).solve()),
        success,
    )


def summary(timings: dict[str, list[Timing]]) -> str:
    """Tabulate each solver's geometric means, and their ratios to fbactr's."""
    repeated = {name: geometric_mean(run.repeated for run in runs) for name, runs in timings.items()}
    first = {name: geometric_mean(run.first for run in runs) for name, runs in timings.items()}
    rows = [
        [
            name,
            duration(repeated[name]),
            figure(repeated[name] / repeated["fbactr"]),
            duration(first[name]),
            figure(first[name] / first["fbactr"]),
            f"{sum(run.success for run in runs)} of {len(runs)}",
        ]
        for name, runs in timings.items()
    ]
    return table(["solver", "repeated solve", "ratio", "build and solve", "ratio", "converged"], rows)


def iteration_counts(case: Case) -> tuple[int, int, int]:
    """Return the iterations of Table 2, of paper mode, and of the default method from one start."""
    example = case.state()
    as_published = fb.solve(example.problem, start=example.start, method="paper")
    default = fb.solve(example.problem, start=example.start, starts=1)
    return example.published.iterations, as_published.nit, default.nit


def details(cases: Sequence[Case], timings: Sequence[Timing]) -> str:
    """Tabulate fbactr's times and iterations by problem."""
    counts = [iteration_counts(case) for case in cases]
    rows = [
        [case.name, duration(timing.repeated), duration(timing.first), *count]
        for case, timing, count in zip(cases, timings, counts, strict=True)
    ]
    rows.append(["mean", "", "", *(f"{fmean(column):.1f}" for column in zip(*counts, strict=True))])
    headings = [
        "problem",
        "repeated solve",
        "build and solve",
        "iterations: Table 2",
        "paper mode",
        "starts=1",
    ]
    return table(headings, rows)


def run(peers: Sequence[str]) -> str:
    """Measure, taking the solvers in turn on each problem so that drift touches them alike."""
    cases = paper_cases()
    timings: dict[str, list[Timing]] = {name: [] for name in ("fbactr", *peers)}
    for case in cases:
        timings["fbactr"].append(time_fbactr(case))
        for name in peers:
            timings[name].append(time_peer(case, name))
    return f"{summary(timings)}\n\n{details(cases, timings['fbactr'])}\n\n{floor(cases)}"
