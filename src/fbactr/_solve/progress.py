"""Prints the progress of a long search or sweep, and of branch and cut."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator

from fbactr._engines.dual_bound import DualBound

_DELAY = 0.5  # seconds before the bar appears
_INTERVAL = 1.0  # seconds between the lines on a tree


@contextlib.contextmanager
def progress_bar(unit: str, total: int | None, shown: bool) -> Iterator[Callable[[int], object]]:
    """Give the function that advances the bar."""
    if not shown or sys.stderr is None:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=_DELAY) as bar:
        yield bar.update


class TreePrinter:
    """Prints the state of branch and cut when asked. A line ``is_due`` now and then."""

    def __init__(self, sign: float) -> None:
        self._sign = sign
        self.begin()

    def begin(self) -> None:
        """Begin a new table, since other output may have come between."""
        self._due, self._headed = time.monotonic() + _INTERVAL, False

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def show(self, bound: DualBound, value: float) -> None:
        self._write(bound, value)
        self._due, self._headed = time.monotonic() + _INTERVAL, True

    def decline(self, cause: str) -> None:
        print(f"Branch and cut is left out, because {cause}.")

    def _write(self, bound: DualBound, value: float) -> None:
        if not self._headed:
            print(f"{'nodes':>9} {'best value':>16} {'bound':>16} {'gap':>9}")
        shown = f"{gap:.2%}" if math.isfinite(gap := bound.gap(value)) else "-"
        print(f"{bound.nodes:9d} {self._sign * value:16.9g} {self._sign * bound.bound:16.9g} {shown:>9}")
