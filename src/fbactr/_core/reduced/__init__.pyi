from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fbactr._core.base import Control
from fbactr._core.graph import Graph
from fbactr._core.settings import Settings

_Vector = NDArray[np.float64]

class MatrixProducts:
    def __init__(self, graph: Graph, items: Iterable[tuple[Any, ArrayLike, ArrayLike]]) -> None: ...

class ArrayTape:
    kink_count: int
    def __init__(
        self, products: MatrixProducts, roots: ArrayLike, variables: ArrayLike, smooths_all: bool = False
    ) -> None: ...
    def root_degrees(self) -> NDArray[np.int32]: ...
    def has_curvature(self) -> bool: ...
    def other_inputs(self) -> NDArray[np.int32]: ...

def single_inputs(graph: Graph, nodes: ArrayLike) -> tuple[NDArray[np.int32], _Vector, _Vector]: ...
def values_at(tape: ArrayTape, inputs: ArrayLike) -> _Vector: ...
def variations(tape: ArrayTape, moves: ArrayLike) -> _Vector: ...

class LowerLevel:
    work: float
    iterations: int
    factorizations: int
    def __init__(
        self,
        tape: ArrayTape,
        equalities: ArrayLike,
        multipliers: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        settings: Settings,
    ) -> None: ...
    @property
    def form(self) -> str: ...

class Responses:
    inputs: _Vector
    followers: tuple[LowerLevel, ...]
    def __init__(self, followers: Iterable[LowerLevel], size: int, settings: Settings) -> None: ...
    def configure(
        self,
        control: Control,
        tolerance: float,
        share: Callable[[Callable[[int], object], int], None] | None = None,
    ) -> None: ...
    def reset(self, inputs: ArrayLike) -> None: ...
    def are_convex(self) -> bool: ...
    def certify(self) -> tuple[list[tuple[dict[str, Any], float]], _Vector] | None: ...
    def derivatives(self, tape: ArrayTape, first: int, last: int) -> _Vector | None: ...

class Smoothing(IntEnum):
    NONE = ...
    SLIGHT = ...
    GRADUATED = ...
    CENTRED = ...

class UpperLevel:
    stationarity: float
    iterations: int
    evaluations: int
    def __init__(
        self,
        responses: Responses,
        tape: ArrayTape,
        equalities: ArrayLike,
        indices: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        settings: Settings,
    ) -> None: ...
    @property
    def work(self) -> float: ...
    @property
    def value(self) -> float: ...
    @property
    def history(self) -> _Vector: ...
    def evaluate(self, variables: ArrayLike) -> tuple[float, float] | None: ...
    def descend(self, variables: ArrayLike, max_iterations: int, smoothing: Smoothing) -> int: ...
