"""Global optima of nonlinear problems by the exact method, beside ``cutting_scheme`` over SCIP."""

import math
import time
from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from statistics import geometric_mean

import numpy as np

import fbactr as fb
from bench.cases import Case, Formulas, stated
from bench.cutting_scheme import Scheme
from bench.judge import ABSOLUTE_SHORTFALL, RELATIVE_SHORTFALL, judge
from bench.linear import Run
from bench.report import duration, figure, table

LIMIT = 5.0  # seconds
SEEDS = range(3)
AGREEMENT = 5e-3  # of a value or of 1. The peer allows its follower a gap of 1e-5, which can buy its root.


def _names(letter: str, count: int) -> list[str]:
    return [f"{letter}[{k}]" for k in range(count)]


def _box(names: list[str], radius: float) -> tuple[str, ...]:
    return tuple(f"{sign}{name} - {radius}" for name in names for sign in "+-")


def _linear(random: np.random.Generator, names: list[str]) -> str:
    return f"({' + '.join(f'{random.normal():.2f} * {name}' for name in names)})"


def _quadratic(random: np.random.Generator, names: list[str], density: float) -> str:
    products = [f"{a} * {b}" for k, a in enumerate(names) for b in names[k:] if random.random() < density]
    return _linear(random, names + products)


def indefinite(random: np.random.Generator, x: list[str], y: list[str]) -> Formulas:
    """An indefinite quadratic on a box, with two rows that the leader moves."""
    coupling = " + ".join(f"{_linear(random, x)} * {name}" for name in y)
    rows = tuple(f"{_linear(random, x + y)} - 1" for _ in range(2))
    return Formulas(f"{_quadratic(random, y, 1)} + {coupling}", _box(y, 1) + rows, ())


def ball(random: np.random.Generator, x: list[str], y: list[str]) -> Formulas:
    """A convex quadratic on a ball whose radius the leader sets."""
    objective = " + ".join(
        f"({_linear(random, x)} + {random.normal():.2f} + 0.3 * {name}) * {name}" for name in y
    )
    return Formulas(objective, (f"{' + '.join(f'{name}**2' for name in y)} - 1 - 0.5 * x[0]",), ())


def exponential(random: np.random.Generator, x: list[str], y: list[str]) -> Formulas:
    """A sum of exponentials and a square, on a box with one row that the leader moves."""
    objective = " + ".join(f"exp({name}) - ({_linear(random, x)} + 1) * {name}" for name in y)
    return Formulas(
        f"{objective} + {_linear(random, y)}**2", (*_box(y, 3), f"{_linear(random, x + y)} - 1"), ()
    )


ROWS = [
    *[("indefinite quadratic", indefinite, sizes) for sizes in ((2, 2), (3, 4), (4, 6), (5, 8))],
    *[("quadratic on a ball", ball, sizes) for sizes in ((2, 2), (3, 4), (4, 6), (5, 8))],
    *[("convex, with exponentials", exponential, sizes) for sizes in ((2, 4), (4, 8), (6, 12), (8, 16))],
    *[("none", None, (size, 0)) for size in (10, 20, 30, 40)],
]


def instance(follower: object, sizes: tuple[int, int], seed: int) -> Case:
    """The leader minimises an indefinite quadratic of all the variables, with its own from −1 to 1."""
    random, x, y = np.random.default_rng([*sizes, seed]), _names("x", sizes[0]), _names("y", sizes[1])
    leader = Formulas(_quadratic(random, x + y, 0.4), _box(x, 1), ())
    own = follower(random, x, y) if follower else Formulas("0.0", (), ())
    start = [0.0] * sum(sizes)
    return Case(
        f"{sizes}, {seed}", sizes, leader, own, start, None, partial(stated, "", sizes, start, leader, own)
    )


def by_fbactr(case: Case) -> tuple[Run, bool]:
    """Its proof, and whether the judge or the reference value refutes anything that it claims."""
    began, example = time.perf_counter(), case.state()
    try:
        result = fb.solve(example.problem, start=example.start, method="exact", time_limit=LIMIT)
    except fb.ModelError:
        return Run(math.inf, -math.inf, False, time.perf_counter() - began), False
    seconds, value = time.perf_counter() - began, result.fun if result.certificate.holds else math.inf
    is_false = (
        case.best is not None
        and result.bound > case.best + ABSOLUTE_SHORTFALL + RELATIVE_SHORTFALL * abs(case.best)
    )
    if result.success and case.sizes[1]:
        is_false |= judge(case, np.append(result[example.x], result[example.y])).is_false
    return Run(value, result.bound, result.optimal or result.bound == math.inf, seconds), is_false


def _measured(cases: Sequence[Case], with_peer: bool) -> tuple[list[Run], list[Run], int]:
    """Both solvers' proofs, and how many of fbactr's claims are false or are contradicted by the peer."""
    ours, false = zip(*map(by_fbactr, cases), strict=True)
    theirs = [Scheme(case).solve(LIMIT) for case in cases] if with_peer else []
    beaten = [
        peer.value < own.bound - AGREEMENT * max(1, abs(peer.value))
        for own, peer in zip(ours, theirs, strict=False)
    ]
    return list(ours), theirs, sum(false) + sum(beaten)


def _cells(proofs: Sequence[Run]) -> list[object]:
    return [sum(each.proved for each in proofs), duration(_mean_time(proofs))]


def _mean_time(proofs: Sequence[Run]) -> float:
    return geometric_mean(each.seconds if each.proved else LIMIT for each in proofs)


def _footer(doubts: int, with_peer: bool) -> str:
    peer = f" The peer is PySCIPOpt {version('pyscipopt')}." if with_peer else ""
    return f"Claims that the judge, a reference value or a point of the peer's contradicts: {doubts}.{peer}"


def run_sizes(with_peer: bool = True, rows: Sequence[tuple] = tuple(ROWS)) -> str:
    """Tabulate each kind of follower and each size."""
    lines, doubts = [], 0
    for name, follower, sizes in rows:
        ours, theirs, count = _measured([instance(follower, sizes, seed) for seed in SEEDS], with_peer)
        beside = [*_cells(theirs), figure(_mean_time(theirs) / _mean_time(ours))] if theirs else []
        lines.append([name, *sizes, *_cells(ours), *beside])
        doubts += count
    headings = ["follower", "leader's variables", "follower's", "proved", "time"]
    headings += ["SCIP: proved", "SCIP: time", "ratio"] * with_peer
    return f"{table(headings, lines)}\n\n{_footer(doubts, with_peer)}"


def run_corpus(cases: Sequence[Case], with_peer: bool = True) -> str:
    """Count each solver's proofs, and compare their times where both prove."""
    ours, theirs, doubts = _measured(cases, with_peer)
    both = [(own, peer) for own, peer in zip(ours, theirs, strict=False) if own.proved and peer.proved]
    rows = [["fbactr", sum(each.proved for each in ours)], ["SCIP", sum(each.proved for each in theirs)]][
        : 1 + with_peer
    ]
    for row, proofs in zip(rows, zip(*both, strict=True), strict=False):
        row += [duration(_mean_time(proofs)), duration(max(each.seconds for each in proofs))]
    text = table(
        ["solver", f"proved, of {len(cases)}", *["time where both prove", "longest"] * bool(both)], rows
    )
    if both:
        ratio = geometric_mean(peer.seconds / own.seconds for own, peer in both)
        slower = sum(peer.seconds < own.seconds for own, peer in both)
        text += f"\n\nOn the {len(both)} that both prove, the ratio is {figure(ratio)}"
        text += f", and fbactr is slower on {slower}."
    unproved = ", ".join(case.name for case, own in zip(cases, ours, strict=True) if not own.proved)
    return f"{text}\n\nUnproved by fbactr: {unproved or 'none'}. {_footer(doubts, with_peer)}"
