"""The progress of a long search or sweep, and of branch and bound."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator

from fbactr._engines.dual_bound import DualBound
from fbactr._solve.form import Form

_DELAY = 0.5  # seconds before the bar appears
_INTERVAL = 1.0  # seconds between the lines on a tree


@contextlib.contextmanager
def progress_bar(unit: str, total: int | None, shown: bool) -> Iterator[Callable[[int], object]]:
    """Gives the function that advances the bar."""
    if not shown or sys.stderr is None:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=_DELAY) as bar:
        yield bar.update


class TreeLog:
    """Prints the state of branch and bound when asked. A line ``is_due`` now and then."""

    def __init__(self, form: Form) -> None:
        self._sign = form.model.leader.sign
        self.begin()

    def begin(self) -> None:
        """A new table, since other output may have come between."""
        self._due, self._headed = time.monotonic() + _INTERVAL, False

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def show(self, proof: DualBound, value: float) -> None:
        self._write(proof, value)
        self._due, self._headed = time.monotonic() + _INTERVAL, True

    def _write(self, proof: DualBound, value: float) -> None:
        if not self._headed:
            print(f"{'nodes':>9} {'best value':>16} {'bound':>16} {'gap':>9}")
        gap = 0 if proof.covers(value) else (value - proof.bound) / max(abs(value), abs(proof.bound))
        shown = f"{gap:.2%}" if math.isfinite(value - proof.bound) else "-"
        print(f"{proof.nodes:9d} {self._sign * value:16.9g} {self._sign * proof.bound:16.9g} {shown:>9}")
