"""A solve that says on the standard error how far it has come, once it has taken a while."""

import math
import sys
import threading
import time

from fbactr._core.base import Control
from fbactr._engines.dual_bound import DualBound
from fbactr._model import Problem
from fbactr._solve import Result
from fbactr._solve.compiled import compiled
from fbactr._solve.form import Form
from fbactr._solve.options import Options
from fbactr._solve.progress import TreeLog
from fbactr._solve.searches import search_any
from fbactr._solve.solve import attended_search

_FIRST, _LONGEST = 2.0, 30.0  # seconds between lines, which grow with the time spent


def watched_solve(problem: Problem, options: Options, verbose: bool) -> Result:
    control, form = Control(time.time() + options.time_limit), compiled(problem)
    inputs = form.extend(form.inputs(None))
    if verbose:
        return Result(problem, attended_search(problem, inputs, options, control, 1, None, True))
    with _Heartbeat(form) as heartbeat:
        return Result(problem, search_any(form, inputs, options, control, None, heartbeat.count, heartbeat))


class _Heartbeat(TreeLog):
    """It has a thread of its own, since a single start can be long."""

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        self._starts, self._tree, self._done = 0, "", threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> "_Heartbeat":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def count(self) -> None:
        self._starts += 1

    def _write(self, proof: DualBound, value: float) -> None:
        numbers = {"best value": self._sign * value, "bound": self._sign * proof.bound}
        known = "".join(f", {name} {each:.9g}" for name, each in numbers.items() if math.isfinite(each))
        self._tree = f", nodes {proof.nodes}{known}"

    def _beat(self) -> None:
        began, spent = time.monotonic(), 0.0
        while sys.stderr and not self._done.wait(min(max(_FIRST, spent / 4), _LONGEST)):
            spent = time.monotonic() - began
            print(f"{spent:.0f} s: local solves {self._starts}{self._tree}", file=sys.stderr, flush=True)
