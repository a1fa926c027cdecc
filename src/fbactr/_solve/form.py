"""A lowered model, compiled for the core."""

import threading
from collections.abc import Sequence

from fbactr._lp.integer_follower import IntegerFollowerReader
from fbactr._model.data import Floats
from fbactr._model.lowered import LoweredModel
from fbactr._reformulation import Reformulation, kinks_of
from fbactr._solve.workers import Workers


class Form:
    """Safe to share among threads. One that is only for branch and bound gets ``integer_followers``."""

    def __init__(
        self, model: LoweredModel, integer_followers: Sequence[IntegerFollowerReader] | None = None
    ) -> None:
        self.model, self._kinks, self._integer_followers = model, kinks_of(model), integer_followers
        self.has_kinks = self._kinks is not None
        self.workers = self._new_workers(signed=True)
        self._unsigned: Workers | None = None
        self._lock = threading.Lock()

    def _new_workers(self, signed: bool) -> Workers:
        kinks, followers = self._kinks.lifted(signed) if self._kinks else None, self._integer_followers
        return Workers(self.model, Reformulation(self.model, kinks, followers is None), followers or ())

    def workers_for(self, inputs: Floats) -> Workers:
        """For the parameters that end ``inputs``. One that turns a kink over needs another reformulation."""
        if self._kinks is None or self._kinks.keeps_signs(inputs):
            return self.workers
        with self._lock:
            if self._unsigned is None:
                self._unsigned = self._new_workers(signed=False)
            return self._unsigned

    def extend(self, inputs: Floats) -> Floats:
        """The core's input vector, from one for the model as it was written."""
        if self._kinks is None:
            return inputs
        return self.workers_for(inputs[: len(self.model.defaults)]).reformulation.extend(inputs)

    def warm_start(self, inputs: Floats) -> Floats:
        """The way back. What the core has besides goes to the end, and serves only as a start."""
        return inputs if self._kinks is None else self.workers_for(inputs).reformulation.warm_start(inputs)

    def written(self, inputs: Floats) -> Floats:
        """The same without that."""
        return self.warm_start(inputs)[: len(self.model.defaults)]
