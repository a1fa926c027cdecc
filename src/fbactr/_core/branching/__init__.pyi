import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from fbactr._core.base import Control

class Lagrangian:
    losses: NDArray[np.float64]
    def __init__(
        self,
        columns: csr_array[np.float64],
        rhs: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        tolerance: float,
    ) -> None: ...
    def minimum(
        self,
        duals: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        cost: ArrayLike | None = None,
        curvature: ArrayLike | None = None,
        centre: ArrayLike | None = None,
        point: ArrayLike | None = None,
    ) -> float: ...

class ConflictStore:
    visits: int
    def __init__(self, literal_count: int, max_entries: int) -> None: ...
    def resize(self, literal_count: int) -> None: ...
    def add(self, literals: ArrayLike) -> None: ...
    def propagate(self, decisions: ArrayLike) -> NDArray[np.bool_] | None: ...
    def learn(self, literals: ArrayLike) -> None: ...

class InterruptCallback:
    error: BaseException | None
    def __init__(self, control: Control) -> None: ...

class Enumeration:
    cutoff: float
    visits: float
    finished: bool
    def __init__(
        self,
        matrix: csr_array[np.float64],
        limits: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        is_integer: ArrayLike,
    ) -> None: ...
    def add_row(self, weights: ArrayLike, limit: float, cuts_off: bool) -> None: ...
    def box(self) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None: ...
    def next_point(self, guide: ArrayLike, max_visits: float) -> NDArray[np.float64] | None: ...

def residuals(
    matrix: csr_array[np.float64], vector: ArrayLike, limits: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
