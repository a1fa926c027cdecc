"""Time and memory on large problems, from one start and with building included.

The measured processes import this module, so CasADi is loaded only by those that run a peer.
"""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from bench import control, tntp
from bench.measure import Answer, Measurement, in_new_process, solve_example
from bench.report import duration, figure, table
from fbactr import problems
from fbactr.problems import Example, _tolls

OWN_CAP_SECONDS = 600
MAX_RUNS, REPEAT_SECONDS = 3, 40  # a solver runs again unless its runs have taken so long
# Leader values that differ by less than this, relative to the larger of 1 and their size, are the same.
SAME_VALUE = 1e-6


@dataclass(frozen=True)
class Family:
    """How fbactr builds a family, the peer that suits it, and the arguments of members to warm up on.

    Those are small, but large enough that fbactr loads each method that it uses on the family.
    """

    state: Callable[[Any], Example]
    peer: str
    warm_up: tuple[Any, ...]


@dataclass(frozen=True)
class Instance:
    """The member of `FAMILIES[family]` that `argument` picks."""

    family: str
    label: str
    argument: Any


@dataclass(frozen=True)
class Comparison:
    """fbactr on an instance, and its peer unless that was skipped."""

    instance: Instance
    own: Measurement
    peer: Measurement | None


def square_grid(side: int) -> _tolls.RoadNetwork:
    """Return the network of ``tolls(side, side, origins=side)``."""
    return _tolls.grid(side, side, origins=side, seed=0)


# One IPOPT solve seldom converges on tolls, whose flows are not unique.
FAMILIES = {
    "obstacle": Family(problems.obstacle, "IPOPT", (20,)),
    "control": Family(control.fishery, "IPOPT monotone", (20,)),
    "ridge": Family(problems.ridge, "IPOPT monotone", (16, 24)),
    "tolls": Family(partial(_tolls.toll_example, "tolls"), "IPOPT tight homotopy", (square_grid(2),)),
}
GENERATED = (
    *(Instance("obstacle", f"obstacle, n = {n:,}", n) for n in (100, 1_000, 10_000, 100_000)),
    *(Instance("control", f"control, {steps:,} steps", steps) for steps in (10_000, 100_000)),
    *(Instance("ridge", f"ridge, d = {d}", d) for d in (10, 30, 100)),
    *(Instance("tolls", f"tolls, {side} × {side} grid", square_grid(side)) for side in (3, 5, 7)),
)


def sioux_falls(folder: Path) -> Instance:
    """Return the toll problem on the Sioux Falls network in `folder`."""
    return Instance("tolls", "Sioux Falls", tntp.read_sioux_falls(folder))


def solve_with_fbactr(family: str, argument: Any) -> Answer:
    """Build a family's member and solve it."""
    return solve_example(FAMILIES[family].state(argument), starts=1)


def solve_with_peer(family: str, argument: Any) -> Answer:
    """State a family's member for CasADi, build the peer and solve."""
    from bench import large_peers, peers

    peer = peers.Peer(getattr(large_peers, family)(argument), FAMILIES[family].peer)
    return peer.answer(peer.solve())


def _warm_up(solve: Callable[[str, Any], Answer], family: str) -> None:
    for argument in FAMILIES[family].warm_up:
        solve(family, argument)


def _measure(solve: Callable[[str, Any], Answer], instance: Instance, cap: float) -> Measurement:
    warm_up = partial(_warm_up, solve, instance.family)
    run = partial(in_new_process, warm_up, partial(solve, instance.family, instance.argument), cap)
    runs = [run()]
    while len(runs) < MAX_RUNS and sum(each.seconds for each in runs) < REPEAT_SECONDS:
        runs.append(run())
    return min(runs, key=lambda each: each.seconds)


def compare(instance: Instance, peer_cap: float | None) -> Comparison:
    """Measure fbactr, and then the peer for at most `peer_cap` seconds; None skips the peer."""
    print(f"measuring {instance.label}", file=sys.stderr)
    own = _measure(solve_with_fbactr, instance, OWN_CAP_SECONDS)
    return Comparison(
        instance, own, None if peer_cap is None else _measure(solve_with_peer, instance, peer_cap)
    )


def cells(run: Measurement) -> list[str]:
    """Format the value, the time and the peak memory."""
    if run.answer is None:
        return ["stopped", f"> {duration(run.seconds)}", "-"]
    value = f"{run.answer.fun:.7g}" + ("" if run.answer.success else " (failed)")
    return [value, duration(run.seconds), f"{math.ceil(run.peak_bytes / 1e6)} MB" if run.peak_bytes else "-"]


def ends_worse(run: Measurement, other: Measurement | None) -> bool:
    """Whether both runs converged, and `run` to the higher leader value."""
    if other is None or run.value is None or other.value is None:
        return False
    return run.value - other.value > SAME_VALUE * max(1, abs(other.value))


def ratio(own: Measurement, peer: Measurement) -> str:
    """Format the peer's time over fbactr's, or say why they cannot be compared."""
    if own.value is None:
        return "fbactr stopped" if own.answer is None else "fbactr failed"
    if peer.value is None:
        return "peer stopped" if peer.answer is None else "peer failed"
    if ends_worse(own, peer):
        return "worse value"
    return figure(peer.seconds / own.seconds) + (", better value" if ends_worse(peer, own) else "")


def growth(comparisons: Sequence[Comparison]) -> str:
    """State how fbactr's time grows over the last tenfold step of each family that has one."""
    sentences = {}
    for small, big in pairwise(comparisons):
        first, second = small.instance, big.instance
        tenfold = isinstance(first.argument, int) and second.argument == 10 * first.argument
        if first.family == second.family and tenfold and None not in (small.own.value, big.own.value):
            sentences[first.family] = (
                f"On {first.family}, ten times the size takes fbactr "
                f"{figure(big.own.seconds / small.own.seconds)} times as long "
                f"({first.argument:,} to {second.argument:,})."
            )
    return "\n".join(sentences.values())


def summary(comparisons: Sequence[Comparison], peer_cap: float | None) -> str:
    """Tabulate values, times and peak memory, and state the growth and the peers' cap."""
    headings = ["problem", "fbactr's value", "time", "memory"]
    if comparisons[0].peer:
        headings += ["peer", "its value", "time", "memory", "ratio"]
    rows = []
    for comparison in comparisons:
        instance, own, peer = comparison.instance, comparison.own, comparison.peer
        beside = [FAMILIES[instance.family].peer, *cells(peer), ratio(own, peer)] if peer else []
        rows.append([instance.label, *cells(own), *beside])
    cap = "" if peer_cap is None else f"A peer is stopped after {duration(peer_cap)}."
    return "\n\n".join(filter(None, [table(headings, rows), growth(comparisons), cap]))
