from enum import IntEnum

from numpy.typing import ArrayLike

from fbactr._core.graph import Graph

class Role(IntEnum):
    OFF = ...
    EQUALITY = ...
    INEQUALITY = ...

class Program:
    size: int
    def __init__(
        self,
        graph: Graph,
        rows: ArrayLike,
        roles: ArrayLike,
        variables: ArrayLike,
        first_pair: int = 0,
        pair_count: int = 0,
        smoothing_place: int = -1,
        solvable: bool = True,
        sparse: bool | None = None,
    ) -> None: ...
