"""Solves test problems by the paper's algorithm and the default, and prints them beside the known values."""

import time
from collections.abc import Sequence

import fbactr as fb
from fbactr.problems import CLASSIC_NAMES, PAPER_NAMES, Example, classic, paper

NAMES = PAPER_NAMES + CLASSIC_NAMES
ROW = "{:<{width}}  {:>10}  {:>10}  {:>11}  {:>11}  {:>10}  {:>8}  {}"
HEADINGS = ("problem", "published", "paper mode", "default", "best known", "iterations", "ms", "status")
LEGEND = """\
The four values are the leader's objective. "published" is Table 1 of the paper, and "paper mode" is its
algorithm from one start. Iterations, time and status belong to the default method."""


def spelling(text: str) -> str | None:
    """Return the collection's spelling of a problem's name, if it is one."""
    return next((name for name in NAMES if name.lower() == text.lower()), None)


def rounded(value: float | None, decimals: int) -> str:
    """Format a value, without a minus sign on one that rounds to zero."""
    return "-" if value is None else f"{value:z.{decimals}f}"


def report(example: Example, width: int) -> bool:
    """Solve `example` both ways, print its row, and return whether the default method succeeded."""
    began = time.perf_counter()
    result = fb.solve(example.problem, start=example.start)
    seconds = time.perf_counter() - began
    as_published = fb.solve(example.problem, start=example.start, method="paper")
    cells = (
        example.name,
        rounded(example.published.fun if example.published else None, 4),
        rounded(as_published.fun, 4),
        rounded(result.fun, 4),
        rounded(example.best, 4),
        result.nit,
        rounded(1e3 * seconds, 1),
        result.status.name,
    )
    print(ROW.format(*cells, width=width), flush=True)
    return result.success


def run(words: Sequence[str]) -> int:
    """Print the table, and return 0 if the default method succeeded on every problem."""
    names = [spelling(word) or word for word in words] or PAPER_NAMES
    width = max(len(name) for name in (HEADINGS[0], *names))
    print(ROW.format(*HEADINGS, width=width))
    solved = [report(paper(name) if name in PAPER_NAMES else classic(name), width) for name in names]
    print(f"\n{sum(solved)} of {len(solved)} solved and certified.\n{LEGEND}")
    return 0 if all(solved) else 1
