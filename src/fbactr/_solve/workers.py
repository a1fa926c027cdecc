"""The workers of one compiled problem, which threads borrow one at a time."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from fbactr._core.base import Control
from fbactr._core.search import Worker
from fbactr._exact.integers.linear_follower import FollowerReader
from fbactr._exact.reach import OutOfReach
from fbactr._exact.system import Reader
from fbactr._model.data import Floats
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation import Reformulation
from fbactr._solve.blas import one_blas_thread
from fbactr._solve.options import Options

_T = TypeVar("_T")
_MOST_IDLE = os.cpu_count() or 1


class Workers:
    def __init__(
        self, model: LoweredModel, reformulation: Reformulation, integer_followers: Sequence[FollowerReader]
    ) -> None:
        self.integer_followers = integer_followers
        self._model, self.reformulation = model, reformulation
        # By preset, each with the parameters that it is scaled for.
        self._idle: dict[str, list[tuple[bytes | None, Worker]]] = defaultdict(list)
        self._reader: Reader | str | None = None

    def reader(self) -> Reader:
        """Of the model's matrices. Raises ``OutOfReach`` if it has none."""
        if self._reader is None:
            try:
                self._reader = Reader(self._model, self.reformulation, self.integer_followers)
            except OutOfReach as cause:
                self._reader = str(cause)
        if isinstance(self._reader, str):
            raise OutOfReach(self._reader)
        return self._reader

    def lend(self, inputs: Floats, options: Options, control: Control, job: Callable[[Worker], _T]) -> _T:
        """Run ``job`` on a worker that is ready for the parameters in ``inputs``. An exception drops it."""
        model, idle = self._model, self._idle[options.preset]
        formulation, first_parameter = self.reformulation.formulation, self.reformulation.first_parameter
        parameters = inputs[first_parameter:].tobytes()
        try:
            scaled_for, worker = idle.pop()
        except IndexError:
            scaled_for, worker = None, Worker(formulation, options.preset)
        if model.graph.externals:  # opaque code may have changed its answers since the last solve
            model.forget_external_values()
            scaled_for = None
        with one_blas_thread(formulation.size):
            if scaled_for != parameters:
                blank = inputs.copy()
                blank[:first_parameter] = np.nan
                worker.rescale(blank)
            worker.configure(control, options.tol, options.max_iterations)
            answer = job(worker)
        if len(idle) < _MOST_IDLE:
            idle.append((parameters, worker))
        return answer
