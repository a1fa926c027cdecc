from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Any, Protocol, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fbactr._core import CorePoint
from fbactr._core.base import Budget, Control
from fbactr._core.follower import FollowerNlp, KktSystem
from fbactr._core.mpcc import Mpcc
from fbactr._core.scaling import Scaler
from fbactr._core.settings import Settings

_Vector = NDArray[np.float64]

NO_REPLY: dict[str, Any]

class _Verdict(TypedDict):
    holds: bool
    objective: float
    violation: float
    excess: float
    worst_row: int
    worst_amount: float
    gap: float
    gap_excess: float
    bound_gap: float
    worst_follower: int
    proved: bool
    convex: bool
    replied: bool
    pessimistic: bool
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
    def apexes(self) -> ArrayLike: ...

class Kind(IntEnum):
    GIVEN = ...
    SAMPLED = ...
    REPLIED = ...
    NEIGHBOUR = ...
    SCAN = ...
    COMPASS = ...
    CHECK = ...

class Task:
    def __init__(
        self, kind: Kind, seed: int, index: int, smoothing: float = 0, point: CorePoint | None = None
    ) -> None: ...

class Outcome:
    solved: bool
    holds: bool
    objective: float
    is_pessimistic: bool
    lacks_reply: bool
    verdict: _Verdict
    termination: int
    stationarity: float
    work: float
    iterations: int
    evaluations: int
    inputs: CorePoint
    follower_objectives: _Vector
    history: _Vector
    def __init__(
        self,
        verdict: Mapping[str, Any],
        termination: int,
        stationarity: float,
        iterations: int,
        evaluations: int,
        inputs: CorePoint,
        follower_objectives: _Vector,
        history: _Vector,
    ) -> None: ...
    def findings(self) -> dict[str, Any]: ...
    def ended(self, termination: int) -> Outcome: ...
    def amended(self, changes: dict[str, Any]) -> Outcome: ...
    def with_reply(
        self, follower: int, value: float, allowed_gap: float, reply: dict[str, Any]
    ) -> Outcome: ...

def unevaluated(inputs: CorePoint, follower_count: int) -> Outcome: ...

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
    def scaler(self) -> Scaler: ...

class Worker:
    def __init__(
        self, formulation: Formulation, settings: Settings, solve_lp: Callable[..., Any]
    ) -> None: ...
    @property
    def followers(self) -> object: ...
    @property
    def objective_scale(self) -> float: ...
    @property
    def scales(self) -> _Vector: ...
    @property
    def function_sizes(self) -> _Vector: ...
    def rescale(self, point: CorePoint) -> None: ...
    def configure(self, control: Control, tolerance: float, max_iterations: int) -> None: ...
    def attempt(self, tasks: Sequence[Task]) -> list[Outcome]: ...

def rescale_workers(workers: Sequence[Worker], points: Sequence[CorePoint]) -> None: ...

class SolutionPool:
    best: Outcome  # None while the pool is empty
    solutions: list[Outcome]
    def __init__(
        self, settings: Settings, worker: Worker | None, integer_count: int = 0, parameter_count: int = 0
    ) -> None: ...
    def add(self, outcome: Outcome, proved: bool = False) -> None: ...
    def revise(self, old: Outcome, new: Outcome) -> None: ...
    def alternatives(self) -> list[Outcome]: ...

class Multistart:
    barrier_finished: bool
    def __init__(
        self, worker: Worker, pool: SolutionPool, budget: Budget, start: CorePoint, starts: int, seed: int
    ) -> None: ...
    @property
    def finished(self) -> int: ...
    def next_round(self) -> list[Task]: ...
    def record(self, outcome: Outcome) -> None: ...

def run_multistarts(searches: Iterable[Multistart]) -> None: ...
