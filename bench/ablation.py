"""What each heuristic earns: the test sets are solved with it and without it, instance by instance.

Each set is solved as it is stated, with another seed, and with its continuous variables in other units.
"""

import sys
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import groupby, product
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np

import fbactr as fb
from bench.datasets import SETS, Instance, Stated
from bench.heuristics import HEURISTICS
from bench.report import table
from fbactr._core.base import walk
from fbactr._core.settings import overridden

DECADES = 2  # by which a unit may change, either way
SLOWER = 2  # the factor in time that counts
# A heuristic clearly pays once its loss costs so many more instances than it gains, or slows so many more.
CLEAR_LOSS, CLEAR_SLOWDOWN = 3, 6
BRIEF = 0.01  # seconds, under which a solve is timed twice

Solver = Callable[..., "Run"]


class Variant(NamedTuple):
    name: str
    seed: int
    is_rescaled: bool


VARIANTS = Variant("", 0, False), Variant("seed 1", 1, False), Variant("rescaled", 2, True)


class Run(NamedTuple):
    """`level` is 0 for a miss, 1 for a success at the best known value, and 2 for a proof of that.

    Two solves that take the same path have the same `trace`.
    """

    level: int
    seconds: float
    trace: str


@dataclass
class Tally:
    """What the loss of one heuristic has cost so far, in the solves that it has changed."""

    solves: int = 0
    time_ratios: dict[str, float] = field(default_factory=dict)
    lost: list[str] = field(default_factory=list)
    gained: list[str] = field(default_factory=list)

    def add(self, label: str, default: Run, run: Run) -> None:
        self.time_ratios[label] = run.seconds / default.seconds
        if run.level != default.level:
            (self.lost if run.level < default.level else self.gained).append(label)

    @property
    def slower(self) -> int:
        return sum(ratio >= SLOWER for ratio in self.time_ratios.values())

    @property
    def faster(self) -> int:
        return sum(ratio <= 1 / SLOWER for ratio in self.time_ratios.values())

    @property
    def is_settled(self) -> bool:
        return len(self.lost) - len(self.gained) >= CLEAR_LOSS or self.slower - self.faster >= CLEAR_SLOWDOWN


def rescaled(problem: fb.Problem, start: dict[Any, Any] | None, seed: int) -> Stated:
    """Return the same problem and start, with a random unit for each entry of a continuous variable."""
    random, levels = np.random.default_rng(seed), (problem.leader, *problem.followers)
    units, twins, images = {}, {}, {}
    for each in problem.variables:
        units[each] = 1.0 if each.integer else 10 ** random.uniform(-DECADES, DECADES, each.shape or None)
        bounds = tuple(bound / units[each] for bound in each.bounds)
        twins[each] = fb.Variable(each.shape, name=each.name, bounds=bounds, integer=each.integer)
        images[each] = twins[each] if each.integer else units[each] * twins[each]
    seen = set(images)
    for root in (root for level in levels for root in (level.objective, *level.constraints)):
        for part in walk(root, seen):
            arguments = tuple(images[argument] for argument in part._arguments)
            fields = tuple(getattr(part, name) for name in part._fields)
            images[part] = part._restore(arguments, fields) if arguments else part
    leader, *followers = (
        fb.Level(
            [twins[each] for each in level.variables],
            subject_to=[images[each] for each in level.constraints],
            **({level.sense: images[level.objective]} if level.sense else {}),
        )
        for level in levels
    )
    moved = start and {twins[each]: value / units[each] for each, value in start.items()}
    return fb.Problem(leader, followers, ties=problem.ties), moved


def solver(instance: Instance, variant: Variant, limit: float) -> Solver:
    """Return a function that compiles and solves the instance without the heuristics that it is given."""
    problem, start = instance.state()
    if variant.is_rescaled:
        problem, start = rescaled(problem, start, variant.seed)

    def once() -> Run:
        began = time.process_time()
        fresh = fb.Problem(problem.leader, problem.followers, ties=problem.ties)
        try:
            result = fb.solve(fresh, start=start, seed=variant.seed, time_limit=limit, **instance.options)
        except fb.ModelError:
            return Run(0, time.process_time() - began, "refused")
        seconds, report = time.process_time() - began, result._report
        is_solved = result.success and instance.is_reached(result.fun, problem.leader.sense)
        is_proved = report.bound is not None and result.optimal
        return Run(int(is_solved) and 1 + is_proved, seconds, repr((result.fun, result.nfev, report.work)))

    def without(*names: str) -> Run:
        with ExitStack() as stack:
            for name in names:
                stack.enter_context(overridden(**HEURISTICS[name].off))
            return min(run, once()) if (run := once()).seconds < BRIEF else run

    return without


def compare(label: str, solve: Solver, tallies: dict[str, Tally]) -> None:
    """Add one instance to the tallies.

    The heuristics of a group of settings are first switched off together, since often none of them runs.
    """
    first, default = solve(), solve()
    if first.trace != default.trace and not default.level:  # it ran out of time, and has nothing to lose
        return
    default = min(first, default)
    for _, group in groupby(tallies, lambda name: tuple(HEURISTICS[name].off)):
        names = list(group)
        for name in names if len(names) < 3 or solve(*names).trace != default.trace else ():
            if (run := solve(name)).trace != default.trace:
                tallies[name].add(label, default, run)
    for tally in tallies.values():
        tally.solves += 1


def summary(tallies: dict[str, Tally]) -> str:
    """Tabulate what the loss of each heuristic costs, and list the instances of those still in doubt."""
    rows, notes = [], []
    for name, tally in tallies.items():
        counts = len(tally.time_ratios), len(tally.lost), len(tally.gained), tally.slower, tally.faster
        mean = geometric_mean(tally.time_ratios.values() or [1])
        rows.append([name, tally.solves, *counts, f"{mean:.2f}"])
        if tally.lost + tally.gained and not tally.is_settled:
            notes.append(f"- {name}: lost [{', '.join(tally.lost)}], gained [{', '.join(tally.gained)}]")
    headings = ["switched off", "solves", "changed", "lost", "gained", "slower", "faster", "time if changed"]
    return "\n\n".join([table(headings, rows), "\n".join(notes)]).strip()


def run(root: Path, names: Sequence[str], sets: Sequence[str], limit: float, exhaustive: bool) -> str:
    """Switch each of these heuristics off in turn. Unless `exhaustive`, one that clearly pays drops out."""
    tallies = {name: Tally() for name in names}
    with warnings.catch_warnings(action="ignore"):
        for each, variant in product(sets, VARIANTS):
            print(each, variant.name, file=sys.stderr, flush=True)
            for instance in SETS[each](root):
                due = {
                    name: tally
                    for name, tally in tallies.items()
                    if each in HEURISTICS[name].sets and (exhaustive or not tally.is_settled)
                }
                if due:
                    label = f"{instance.name} ({each} {variant.name}".strip() + ")"
                    compare(label, solver(instance, variant, limit), due)
    return summary(tallies)
