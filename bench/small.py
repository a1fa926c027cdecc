"""Run every solver on small problems, from one start and with multistart."""

import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from numpy.typing import ArrayLike

import fbactr as fb
from bench.cases import Case
from bench.judge import Verdict
from bench.measure import Answer, best_time, solve_example
from bench.multistart import choose, ten_starts
from bench.peers import Peer, small_model
from bench.presolve import Presolved, presolve
from fbactr.problems import Example


@dataclass(frozen=True)
class Outcome:
    """One solver on one problem. There is no verdict unless it claimed success.

    `verdict` is on its best answer and `lowest` on the one of lowest value. `seconds` includes building the
    problem; `resolve_seconds` is for one start on a problem that is already built.
    """

    case: Case
    verdict: Verdict | None
    lowest: Verdict | None
    seconds: float
    resolve_seconds: float | None = None

    @property
    def solved(self) -> bool:
        """Whether the best answer is as good as the reference."""
        return self.verdict is Verdict.BEST


@dataclass(frozen=True)
class Results:
    """Each solver's outcomes, fbactr's first and all in the same order of problems."""

    one_start: dict[str, list[Outcome]]
    multistart: dict[str, list[Outcome]]


def solve_with_fbactr(case: Case, starts: int | None, seed: int) -> Answer:
    """Build `case` and solve it."""
    return solve_example(case.state(), starts=starts, seed=seed)


def solve_with_peer(problem: Presolved, method_name: str, starts: Iterable[ArrayLike]) -> list[Answer]:
    """Build a peer for `problem` once, and solve from each start."""
    peer = Peer(small_model(problem), method_name)
    return [peer.answer(peer.solve(start)) for start in starts]


def _resolve(example: Example, seed: int) -> tuple[bool, float, fb.Certificate]:
    # A result works out its fields on first use, so a fair time includes reading them.
    result = fb.solve(example.problem, start=example.start, starts=1, seed=seed)
    return result.success, result.fun, result.certificate


def _outcome(
    case: Case, budget: float, solve: Callable[[], list[Answer]], resolve: Callable[[], object] | None = None
) -> Outcome:
    began = time.perf_counter()
    answers = solve()
    seconds = time.perf_counter() - began
    verdict, lowest = choose(case, answers)
    if not budget and verdict is not Verdict.BEST:  # Failures are slow, and measure_solver no mean.
        return Outcome(case, verdict, lowest, seconds)
    seconds = min(seconds, best_time(solve, budget, runs=2))
    return Outcome(case, verdict, lowest, seconds, best_time(resolve, budget) if resolve else None)


def _measure_fbactr(case: Case, seed: int, budget: float) -> tuple[Outcome, Outcome]:
    with warnings.catch_warnings(action="ignore"):
        resolve = partial(_resolve, case.state(), seed)
        resolve()  # Compiles, so that every timed run is a repeat.
        return (
            _outcome(case, budget, lambda: [solve_with_fbactr(case, 1, seed)], resolve),
            _outcome(case, budget, lambda: [solve_with_fbactr(case, None, seed)]),
        )


def _measure_peer(case: Case, method_name: str, seed: int, budget: float) -> tuple[Outcome, Outcome]:
    # A user would write bounds as bounds in the first place, so finding them is not timed.
    problem = presolve(case)
    solve, starts = partial(solve_with_peer, problem, method_name), ten_starts(case.start, problem.box, seed)
    return (
        _outcome(case, budget, partial(solve, starts[:1]), Peer(small_model(problem), method_name).solve),
        _outcome(case, budget, partial(solve, starts)),
    )


def measure(cases: Sequence[Case], peers: Sequence[str], seed: int, budget: float = 0.0) -> Results:
    """Take the solvers in turn on each problem, so that drift affects them alike.

    Each time is the best of three runs, and of as many more as fit in `budget` seconds. With no budget, a
    solver that does not solve a problem runs only once.
    """
    solvers = {"fbactr": _measure_fbactr} | {name: partial(_measure_peer, method_name=name) for name in peers}
    results = Results({name: [] for name in solvers}, {name: [] for name in solvers})
    for case in cases:
        for name, measure_solver in solvers.items():
            one_start, multistart = measure_solver(case, seed=seed, budget=budget)
            results.one_start[name].append(one_start)
            results.multistart[name].append(multistart)
    return results
