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
    def dual_used(self) -> NDArray[np.bool_]: ...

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

def presolve(
    graph: Graph, variable_count: int, levels: Sequence[_Level], literal: bool = False
) -> Presolved: ...

FAR: float
FAR_POINT: float

def has_far_constant(graph: Graph) -> bool: ...
def far_binades(values: ArrayLike, first: int, last: int) -> bytes: ...
def far_offsets(graph: Graph, nodes: ArrayLike) -> NDArray[np.float64]: ...
def implied_origins(
    graph: Graph,
    objectives: ArrayLike,
    rows: ArrayLike,
    equalities: ArrayLike,
    variable_count: int,
    values: ArrayLike,
) -> NDArray[np.float64]: ...
