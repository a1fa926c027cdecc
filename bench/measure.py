"""Clocks, and the form in which every solver's answer is recorded."""

import multiprocessing
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fbactr as fb
from fbactr.problems import Example


@dataclass(frozen=True)
class Answer:
    """Whether a solver claims success, its leader value, and its x followed by its y."""

    success: bool
    fun: float
    point: NDArray[np.float64]


@dataclass(frozen=True)
class Measurement:
    """One run. With no answer, it was stopped at `seconds`."""

    seconds: float
    answer: Answer | None = None
    peak_bytes: int | None = None

    @property
    def value(self) -> float | None:
        """The leader value, if the run converged."""
        return self.answer.fun if self.answer and self.answer.success else None


def solve_example(example: Example, **options: Any) -> Answer:
    """Solve `example` with fbactr, from its customary start."""
    result = fb.solve(example.problem, start=example.start, **options)
    return Answer(result.success, result.fun, np.append(result[example.x], result[example.y]))


def best_time(task: Callable[[], object], budget: float = 0.1, runs: int = 3) -> float:
    """Return the least wall time of at least `runs` runs, and as many more as fit in `budget` seconds."""
    times: list[float] = []
    deadline = time.perf_counter() + budget
    while len(times) < runs or time.perf_counter() < deadline:
        began = time.perf_counter()
        task()
        times.append(time.perf_counter() - began)
    return min(times)


def _peak_bytes() -> int | None:
    # getrusage would do on more systems, but a child inherits its parent's peak.
    status = Path("/proc/self/status")
    return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0]) if status.exists() else None


def _run_and_report(warm_up: Callable[[], object], task: Callable[[], Answer], parent: Connection) -> None:
    warm_up()
    parent.send("ready")
    began = time.perf_counter()
    answer = task()
    parent.send(Measurement(time.perf_counter() - began, answer, _peak_bytes()))


def in_new_process(warm_up: Callable[[], object], task: Callable[[], Answer], cap: float) -> Measurement:
    """Time one run of `task` in a process of its own, stopped after `cap` seconds.

    `warm_up` runs first, so that loading libraries is not timed.
    """
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_run_and_report, args=(warm_up, task, sender))
    process.start()
    sender.close()
    try:
        receiver.recv()
        return receiver.recv() if receiver.poll(cap) else Measurement(cap)
    except EOFError:
        raise RuntimeError("the measured process ended without an answer") from None
    finally:
        process.kill()
        process.join()
