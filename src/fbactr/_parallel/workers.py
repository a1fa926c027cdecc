"""The pool of a reformulation's workers, each of which holds all the memory of one thread's solves."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence

from fbactr._core import CorePoint
from fbactr._core.base import Control
from fbactr._core.multistart import Worker, rescale_workers
from fbactr._core.settings import Settings
from fbactr._lp import solve_lp
from fbactr._model.lowered import LoweredModel
from fbactr._parallel.blas import one_blas_thread
from fbactr._reformulation import Reformulation

_MAX_IDLE = os.cpu_count() or 1


class WorkerPool:
    """The idle workers, which threads borrow. One that an exception has interrupted is not given back."""

    def __init__(self, model: LoweredModel, reformulation: Reformulation) -> None:
        self._model, self._reformulation = model, reformulation
        self._idle: dict[Settings, list[Worker]] = defaultdict(list)

    def borrow(self, point: CorePoint, settings: Settings) -> Worker:
        """A worker that is scaled for the parameters of the point, and has yet to be configured."""
        worker = self._take(settings)
        worker.rescale(point)
        return worker

    def borrow_many(self, points: Sequence[CorePoint], settings: Settings) -> list[Worker]:
        """A worker for each point, as from ``borrow``."""
        workers = [self._take(settings) for _ in points]
        rescale_workers(workers, points)
        return workers

    def _take(self, settings: Settings) -> Worker:
        if self._model.graph.externals:  # a black box may have changed its answers since the last solve
            self._model.forget_external_values()
        try:
            return self._idle[settings].pop()
        except IndexError:
            return Worker(self._reformulation.formulation, settings, solve_lp)

    def release(self, worker: Worker, settings: Settings, together: int = 1) -> None:
        """Take a worker back from a thread that uses so many ``together``."""
        if len(idle := self._idle[settings]) < _MAX_IDLE * together:
            idle.append(worker)

    @contextlib.contextmanager
    def lend(
        self, point: CorePoint, settings: Settings, control: Control, tol: float, max_iterations: int = 0
    ) -> Iterator[Worker]:
        """Lend a configured worker to a ``with`` block."""
        with one_blas_thread(self._reformulation.formulation.size):
            worker = self.borrow(point, settings)
            worker.configure(control, tol, max_iterations)
            yield worker
        self.release(worker, settings)
