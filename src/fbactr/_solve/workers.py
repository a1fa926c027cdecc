"""The workers of one compiled problem, which threads borrow one at a time."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from fbactr._core.base import Control
from fbactr._core.multistart import Worker
from fbactr._lp.integer_follower import IntegerFollowerReader
from fbactr._lp.linear_bilevel import LinearBilevelReader
from fbactr._model.data import Floats
from fbactr._model.lowered import LoweredModel
from fbactr._parallel.blas import one_blas_thread
from fbactr._reformulation import Reformulation
from fbactr._reformulation.diagnosis import Unsupported
from fbactr._solve.options import Options

_T = TypeVar("_T")
_MOST_IDLE = os.cpu_count() or 1


class Workers:
    def __init__(
        self,
        model: LoweredModel,
        reformulation: Reformulation,
        integer_followers: Sequence[IntegerFollowerReader],
    ) -> None:
        self.integer_followers = integer_followers
        self._model, self.reformulation = model, reformulation
        # By preset, each with the parameters that it is scaled for.
        self._idle: dict[str, list[tuple[bytes, Worker]]] = defaultdict(list)
        self._reader: LinearBilevelReader | str | None = None

    def reader(self) -> LinearBilevelReader:
        """Of the model's matrices. Raises ``Unsupported`` if it has none."""
        if self._reader is None:
            try:
                self._reader = LinearBilevelReader(self._model, self.reformulation, self.integer_followers)
            except Unsupported as cause:
                self._reader = str(cause)
        if isinstance(self._reader, str):
            raise Unsupported(self._reader)
        return self._reader

    def lend(self, inputs: Floats, options: Options, control: Control, job: Callable[[Worker], _T]) -> _T:
        """Run ``job`` on a worker that is ready for the parameters in ``inputs``. An exception drops it."""
        with one_blas_thread(self.reformulation.formulation.size):
            loan = self._borrow(inputs, options, control)
            answer = job(loan[1])
        if len(idle := self._idle[options.preset]) < _MOST_IDLE:
            idle.append(loan)
        return answer

    def lend_each(
        self, cases: Sequence[Floats], options: Options, control: Control, job: Callable[[list[Worker]], _T]
    ) -> _T:
        """The same with a worker for each input vector."""
        with one_blas_thread(self.reformulation.formulation.size):
            loans = [self._borrow(inputs, options, control) for inputs in cases]
            answer = job([worker for _, worker in loans])
        if len(idle := self._idle[options.preset]) < _MOST_IDLE * len(loans):
            idle += loans
        return answer

    def _borrow(self, inputs: Floats, options: Options, control: Control) -> tuple[bytes, Worker]:
        first_parameter = self.reformulation.first_parameter
        parameters = inputs[first_parameter:].tobytes() if len(inputs) > first_parameter else b""
        scaled_for: bytes | None
        try:
            scaled_for, worker = self._idle[options.preset].pop()
        except IndexError:
            scaled_for, worker = None, Worker(self.reformulation.formulation, options.preset)
        if self._model.graph.externals:  # opaque code may have changed its answers since the last solve
            self._model.forget_external_values()
            scaled_for = None
        if scaled_for != parameters:
            blank = inputs.copy()
            blank[:first_parameter] = np.nan
            worker.rescale(blank)
        worker.configure(control, options.tol, options.max_iterations)
        return parameters, worker
