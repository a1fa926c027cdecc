from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Any, Protocol, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fbactr._core.base import Control
from fbactr._core.follower import FollowerNlp, KktSystem
from fbactr._core.mpcc import Mpcc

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
    convex: bool
    replied: bool
    unbounded: bool
    halted: bool

class _Lifting(Protocol):
    @property
    def functions(self) -> ArrayLike: ...
    @property
    def added(self) -> ArrayLike: ...
    @property
    def definitions(self) -> ArrayLike: ...
    @property
    def tips(self) -> ArrayLike: ...

class Kind(IntEnum):
    GIVEN = ...
    SAMPLED = ...
    REPLIED = ...
    RELAXED = ...
    NEIGHBOUR = ...
    SURVEY = ...
    COMPASS = ...
    CHECK = ...

class Task:
    def __init__(
        self, kind: Kind, seed: int, index: int, smoothing: float = 0, point: _Vector | None = None
    ) -> None: ...

class Outcome:
    verdict: _Verdict
    termination: int
    stationarity: float
    iterations: int
    evaluations: int
    inputs: _Vector
    follower_objectives: _Vector
    history: _Vector
    def diverging(self) -> Outcome: ...
    def amended(self, changes: dict[str, Any]) -> Outcome: ...

def unevaluated(inputs: _Vector, follower_count: int) -> Outcome: ...

class Formulation:
    audit: Mpcc
    size: int
    def __init__(
        self,
        system: KktSystem,
        audit: Mpcc,
        followers: Iterable[FollowerNlp],
        ranges: Iterable[ArrayLike],
        *,
        leader_count: int,
        multiplier_count: int,
        model_inputs: int,
        dual_used: bool,
        lifting: _Lifting | None = None,
    ) -> None: ...
    def scales(self, inputs: ArrayLike) -> tuple[_Vector, _Vector]: ...

class Worker:
    def __init__(self, formulation: Formulation, method: str) -> None: ...
    def rescale(self, inputs: ArrayLike) -> None: ...
    def configure(self, control: Control, tolerance: float, max_iterations: int) -> None: ...
    def attempt(self, tasks: Sequence[Task]) -> list[Outcome]: ...

class Search:
    restored: bool
    work: float
    best: Outcome
    def __init__(self, worker: Worker, start: ArrayLike, starts: int, seed: int) -> None: ...
    @property
    def finished(self) -> int: ...
    def plan(self) -> list[Task]: ...
    def absorb(self, outcome: Outcome) -> None: ...
    def impose(self, outcome: Outcome) -> None: ...
    def alternatives(self) -> list[Outcome]: ...

def run_searches(searches: Iterable[Search]) -> None: ...
