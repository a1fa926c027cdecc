import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from fbactr._core.base import Control

class Lagrangian:
    losses: NDArray[np.float64]
    def __init__(
        self,
        columns: csr_array[np.float64],
        right: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        tolerance: float,
    ) -> None: ...
    def minimum(
        self,
        prices: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        cost: ArrayLike | None = None,
        curvature: ArrayLike | None = None,
        centre: ArrayLike | None = None,
    ) -> float: ...

class Conflicts:
    visits: int
    def __init__(self, side_count: int, room: int) -> None: ...
    def widen(self, side_count: int) -> None: ...
    def add(self, sides: ArrayLike) -> None: ...
    def assume(self, choices: ArrayLike) -> NDArray[np.bool_] | None: ...
    def learn(self, sides: ArrayLike) -> None: ...

class Watch:
    error: BaseException | None
    def __init__(self, control: Control) -> None: ...
