from enum import IntEnum
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

_Vector = NDArray[np.float64]

class _Verdict(TypedDict):
    holds: bool
    objective: float
    violation: float
    excess: float
    worst_row: int
    worst_amount: float
    gap: float
    gap_excess: float
    worst_follower: int
    proved: bool
    unbounded: bool
    halted: bool

class Kind(IntEnum):
    GIVEN = ...
    SAMPLED = ...
    REPLIED = ...
    RELAXED = ...
    NEIGHBOUR = ...
    POLISH = ...
    CHECK = ...

class Task:
    def __init__(
        self, kind: Kind, seed: int, index: int, smoothing: float = 0, point: _Vector | None = None
    ) -> None: ...

class Outcome:
    verdict: _Verdict
    ending: int
    stationarity: float
    iterations: int
    evaluations: int
    inputs: _Vector
    follower_objectives: _Vector
    history: _Vector

def unevaluated(inputs: _Vector, follower_count: int) -> Outcome: ...
