from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fbactr._core.graph import Graph

class _Level(Protocol):
    @property
    def first(self) -> int: ...
    @property
    def last(self) -> int: ...
    @property
    def rows(self) -> NDArray[np.int32]: ...
    @property
    def equalities(self) -> NDArray[np.bool_]: ...
    @property
    def priced(self) -> NDArray[np.bool_]: ...

class Presolved(NamedTuple):
    owner: NDArray[np.int32]
    equality: NDArray[np.bool_]
    partner: NDArray[np.int32]
    ratio: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    box_lower: NDArray[np.float64]
    box_upper: NDArray[np.float64]
    contradiction: int

def presolve(graph: Graph, variable_count: int, levels: Sequence[_Level]) -> Presolved: ...
def variable_scales(
    graph: Graph,
    functions: ArrayLike,
    inputs: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    objective_count: int = 0,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
def find_domains(graph: Graph, variable_count: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]: ...

class Convexity:
    @property
    def always(self) -> bool: ...
    def __init__(
        self,
        graph: Graph,
        objective: int,
        rows: ArrayLike,
        equalities: ArrayLike,
        first: int,
        last: int,
        lower: ArrayLike,
        upper: ArrayLike,
    ) -> None: ...

class Prover:
    def __init__(self, convexity: Convexity) -> None: ...
    def holds_at(self, inputs: ArrayLike) -> bool: ...
