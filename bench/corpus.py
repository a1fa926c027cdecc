"""Tables for small problems: how many each solver solves, its false claims, and its times."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import geometric_mean

import fbactr as fb
from bench.cases import Case
from bench.judge import Verdict
from bench.report import duration, figure, table
from bench.small import Outcome, Results

FALSE_CLAIMS = {
    Verdict.SUBOPTIMAL_REPLY: "suboptimal reply",
    Verdict.SMALL_VIOLATION: "small violations",
    Verdict.LARGE_VIOLATION: "large violations",
}


@dataclass(frozen=True)
class MeanTimes:
    """The geometric mean times of fbactr and a peer, over the `count` problems that both solve."""

    count: int
    own: float
    peer: float


def mean_times(own: Sequence[Outcome], peer: Sequence[Outcome], resolve: bool = False) -> MeanTimes | None:
    """Compare the times to build and solve, or to `resolve`; None if no problem is solved by both."""
    pairs = [
        (ours.resolve_seconds, theirs.resolve_seconds) if resolve else (ours.seconds, theirs.seconds)
        for ours, theirs in zip(own, peer, strict=True)
        if ours.solved and theirs.solved
    ]
    return MeanTimes(len(pairs), *map(geometric_mean, zip(*pairs, strict=True))) if pairs else None


def with_reference(runs: Sequence[Outcome]) -> list[Outcome]:
    """Return the runs on problems that can count as solved."""
    return [run for run in runs if run.case.best is not None]


def _count_row(label: str, runs: Sequence[Outcome], lowest: bool = False) -> list[object]:
    verdicts = [run.lowest if lowest else run.verdict for run in runs]
    tallies = [verdicts.count(verdict) for verdict in (Verdict.BEST, *FALSE_CLAIMS)]
    return [label, *tallies, duration(max(run.seconds for run in runs))]


def counts(results: Results) -> str:
    """Tabulate solved problems and false claims, and name those on which fbactr's multistart fell short."""
    own, *_ = results.multistart.values()
    known, peers = with_reference(own), list(results.multistart.items())[1:]
    rows = [
        *(_count_row(f"{name}, one start", runs) for name, runs in results.one_start.items()),
        _count_row("fbactr, multistart", own),
        *(_count_row(f"{name}, best of ten", runs) for name, runs in peers),
        *(_count_row(f"{name}, lowest of ten", runs, lowest=True) for name, runs in peers),
    ]
    headings = ["solver", f"solved, of {len(known)}", *FALSE_CLAIMS.values(), "longest"]
    missed = ", ".join(run.case.name for run in known if not run.solved)
    false = ", ".join(run.case.name for run in own if run.verdict and run.verdict.is_false)
    return (
        f"{table(headings, rows)}\n\nFalse claims are counted on all {len(own)} problems. "
        f"Missed by fbactr's multistart: {missed or 'none'}. Its false claims: {false or 'none'}."
    )


def proofs(cases: Sequence[Case], seed: int) -> str:
    """Count the solutions of fbactr's multistart whose follower is proved optimal, and name the others."""
    examples = {case.name: case.state() for case in cases}
    results = {name: fb.solve(each.problem, start=each.start, seed=seed) for name, each in examples.items()}
    solved = {name: result.certificate for name, result in results.items() if result.success}
    unproved = [name for name, certificate in solved.items() if not certificate.proved]
    convex = sum(certificate.follower == "convex" for certificate in solved.values())
    return (
        f"Multistart ends `SOLVED` on {len(solved)}, and proves the follower optimal on "
        f"{len(solved) - len(unproved)} of those, {convex} by convexity. "
        f"Unproved: {', '.join(unproved) or 'none'}."
    )


def times(results: Results) -> str:
    """Tabulate each peer's times beside fbactr's on the problems that both solve; empty without peers."""
    rows = []
    for task, own, outcomes, resolve in (
        ("one start, re-solve", results.one_start, results.one_start, True),
        ("one start, build and solve", results.one_start, results.one_start, False),
        ("multistart or one start, build and solve", results.multistart, results.one_start, False),
        ("multistart or ten starts, build and solve", results.multistart, results.multistart, False),
    ):
        for name in list(outcomes)[1:]:
            if both := mean_times(own["fbactr"], outcomes[name], resolve):
                cells = [both.count, duration(both.own), duration(both.peer), figure(both.peer / both.own)]
            else:
                cells = [0, "-", "-", "-"]
            rows.append([task, name, *cells])
    return table(["task", "peer", "both solve", "fbactr's time", "its time", "ratio"], rows) if rows else ""
