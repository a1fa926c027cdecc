"""The pool of a reformulation's workers, each of which holds all the memory of one thread's solves."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fbactr._core import CorePoint
from fbactr._core.base import Control
from fbactr._core.multistart import Worker
from fbactr._core.settings import Settings
from fbactr._lp import solve_lp
from fbactr._model.lowered import LoweredModel
from fbactr._parallel.blas import one_blas_thread
from fbactr._reformulation import Reformulation

Loan = tuple[bytes, Worker]  # with the parameters that it is scaled for

_MAX_IDLE = os.cpu_count() or 1


class WorkerPool:
    """Threads borrow its workers. One that an exception has interrupted is not given back."""

    def __init__(self, model: LoweredModel, reformulation: Reformulation) -> None:
        self._model, self._reformulation = model, reformulation
        self._idle: dict[Settings, list[Loan]] = defaultdict(list)

    def borrow(self, point: CorePoint, settings: Settings) -> Loan:
        """A worker that is scaled for the parameters of the point, and has yet to be configured."""
        first_parameter = self._reformulation.first_parameter
        parameters = point[first_parameter:].tobytes() if len(point) > first_parameter else b""
        scaled_for: bytes | None
        try:
            scaled_for, worker = self._idle[settings].pop()
        except IndexError:
            scaled_for, worker = None, Worker(self._reformulation.formulation, settings, solve_lp)
        if self._model.graph.externals:  # a black box may have changed its answers since the last solve
            self._model.forget_external_values()
            scaled_for = None
        if scaled_for != parameters:
            blank = point.copy()
            blank[:first_parameter] = np.nan
            worker.rescale(blank)
        return parameters, worker

    def release(self, loan: Loan, settings: Settings, together: int = 1) -> None:
        """Take a worker back from a thread that uses so many ``together``."""
        if len(idle := self._idle[settings]) < _MAX_IDLE * together:
            idle.append(loan)

    @contextlib.contextmanager
    def lend(
        self, point: CorePoint, settings: Settings, control: Control, tol: float, max_iterations: int = 0
    ) -> Iterator[Worker]:
        """A configured worker for the time being."""
        with one_blas_thread(self._reformulation.formulation.size):
            loan = self.borrow(point, settings)
            loan[1].configure(control, tol, max_iterations)
            yield loan[1]
        self.release(loan, settings)
