"""How many problems each solver solves, how many answers it claims falsely, and how long it takes."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import median

from bench.bounds import sort_rows
from bench.cases import Case
from bench.judge import Verdict, judge
from bench.measure import Answer, solve_example
from bench.peers import Peer, small_model
from bench.report import duration, table


@dataclass(frozen=True)
class Outcome:
    """One solver on one problem, building included. There is no verdict unless it claimed success."""

    case: Case
    seconds: float
    verdict: Verdict | None


def solve_with_fbactr(case: Case, starts: int | None, seed: int) -> Answer:
    """State `case` and solve it."""
    with warnings.catch_warnings(action="ignore"):
        return solve_example(case.state(), starts=starts, seed=seed)


def solve_with_peer(case: Case, method_name: str) -> Answer:
    """Build a peer for `case` and solve it."""
    peer = Peer(small_model(sort_rows(case)), method_name)
    return peer.answer(peer.solve())


def attempt(solve: Callable[[Case], Answer], case: Case) -> Outcome:
    """Time one run, and judge what it claims."""
    began = time.perf_counter()
    answer = solve(case)
    seconds = time.perf_counter() - began
    return Outcome(case, seconds, judge(case, answer.point) if answer.success else None)


def measure(cases: Sequence[Case], peers: Sequence[str], seed: int) -> dict[str, list[Outcome]]:
    """Run fbactr, with its search and without, and each peer on every case."""
    solvers = {
        "fbactr": partial(solve_with_fbactr, starts=None, seed=seed),
        "fbactr, starts=1": partial(solve_with_fbactr, starts=1, seed=seed),
        **{name: partial(solve_with_peer, method_name=name) for name in peers},
    }
    outcomes = {}
    for name, solve in solvers.items():
        solve(cases[0])  # Loading a solver's libraries is not timed.
        outcomes[name] = [attempt(solve, case) for case in cases]
    return outcomes


def summary(outcomes: dict[str, list[Outcome]]) -> str:
    """Tabulate the counts and times, and name the problems on which fbactr's default fell short."""
    known = [run for run in outcomes["fbactr"] if run.case.best is not None]
    rows = [
        [
            name,
            f"{sum(run.verdict is Verdict.BEST for run in runs)} of {len(known)}",
            f"{sum(run.verdict is Verdict.WRONG for run in runs)} of {len(runs)}",
            duration(median(run.seconds for run in runs)),
            duration(max(run.seconds for run in runs)),
        ]
        for name, runs in outcomes.items()
    ]
    missed = ", ".join(run.case.name for run in known if run.verdict is not Verdict.BEST)
    wrong = ", ".join(run.case.name for run in outcomes["fbactr"] if run.verdict is Verdict.WRONG)
    counts = table(["solver", "solved", "false successes", "median time", "longest"], rows)
    return f"{counts}\n\nMissed by fbactr: {missed or 'none'}. Its false successes: {wrong or 'none'}."
