"""A solve that says on the standard error how far it has come, once it has taken a while."""

import math
import sys
import threading
import time
from functools import partial

from fbactr._compiled import outlined
from fbactr._core.base import Control
from fbactr._engines.dual_bound import DualBound
from fbactr._engines.state import GRACE, Hooks, Options
from fbactr._model import Problem
from fbactr._model.halting import Halted
from fbactr._solve import Result
from fbactr._solve.plan import model_for, planned
from fbactr._solve.progress import TreePrinter
from fbactr._solve.solve import attended_solve, solve_quietly
from fbactr._solve.status import report_of, uncompiled
from fbactr._solve.unrounding import retried_without_origins

_FIRST, _LONGEST = 2.0, 30.0  # seconds between lines, which grow with the time spent


def watched_solve(problem: Problem, options: Options, verbose: bool) -> Result:
    """Solve a problem from a file as ``solve`` does, with a heartbeat unless it is ``verbose``."""
    control = Control(time.time() + options.time_limit)
    try:
        own = model_for(problem, options, control.extended(GRACE))
    except Halted:
        layout = outlined(problem)
        return Result(problem, uncompiled(layout, layout.point(None), options))
    state = planned(own, own.point(None), options, control)
    if verbose:
        result = attended_solve(problem, state, 1, None, True)
    else:
        with _Heartbeat(own.model.leader.sign) as heartbeat:
            state.hooks = Hooks(start_ended=heartbeat.count, log=heartbeat)
            result = Result(problem, report_of(state.run()))
    return retried_without_origins(result, partial(solve_quietly, None, None, options, control.deadline))


class _Heartbeat(TreePrinter):
    """Prints from a thread of its own, since a single start can be long."""

    def __init__(self, sign: float) -> None:
        super().__init__(sign)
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

    def decline(self, cause: str) -> None:
        pass

    def _write(self, bound: DualBound, value: float) -> None:
        numbers = {"best value": self._sign * value, "bound": self._sign * bound.bound}
        known = "".join(f", {name} {each:.9g}" for name, each in numbers.items() if math.isfinite(each))
        self._tree = f", nodes {bound.nodes}{known}"

    def _beat(self) -> None:
        began, spent = time.monotonic(), 0.0
        while sys.stderr and not self._done.wait(min(max(_FIRST, spent / 4), _LONGEST)):
            spent = time.monotonic() - began
            print(f"{spent:.0f} s: local solves {self._starts}{self._tree}", file=sys.stderr, flush=True)
