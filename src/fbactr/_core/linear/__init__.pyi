from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int32]

LARGEST_BLOCK: int

class _Compressed(Protocol):
    @property
    def data(self) -> Any: ...
    @property
    def indices(self) -> Any: ...
    @property
    def indptr(self) -> Any: ...
    @property
    def shape(self) -> Any: ...

class CsrMatrix:
    data: _Floats
    indices: _Ints
    indptr: _Ints
    shape: tuple[int, int]
    nnz: int
    def __init__(
        self, data: ArrayLike, indices: ArrayLike, indptr: ArrayLike, shape: tuple[int, int]
    ) -> None: ...
    def tocsr(self) -> csr_array[np.float64]: ...
    def __matmul__(self, vector: ArrayLike) -> _Floats: ...

class NotConvex(Exception):
    columns: tuple[int, int]
    def __init__(self, one: int, other: int) -> None: ...

class TooLarge(Exception): ...

class Standardisation:
    cost: _Floats
    curvature: _Floats
    centre: _Floats
    rhs: _Floats
    lower: _Floats
    upper: _Floats
    spacings: _Floats
    leeway: _Floats
    units: _Floats
    paired: _Ints
    signs: _Floats
    thresholds: _Floats
    columns: _Ints
    factors: _Floats
    matrix: CsrMatrix
    forms: CsrMatrix
    constant: float
    rounding: float
    def __init__(
        self,
        system: Any,
        root: _Compressed,
        pivots: ArrayLike,
        further: Sequence[_Compressed],
        row_spacings: ArrayLike | None,
        violation: float,
    ) -> None: ...
    def is_finite(self) -> bool: ...
    def least_unit(self) -> float: ...

class Components:
    count: int
    positions: _Ints
    def __init__(self, form: Any, groups: Sequence[ArrayLike]) -> None: ...
    def take(self, number: int) -> tuple[CsrMatrix, _Ints, _Ints, _Ints, _Ints, _Ints]: ...

def split_derivatives(jacobian: _Compressed, lower: _Compressed) -> tuple[_Floats, CsrMatrix, CsrMatrix]: ...
def components(count: int, one: ArrayLike, other: ArrayLike) -> _Ints: ...
def cholesky_factor(hessian: _Compressed) -> tuple[CsrMatrix, _Ints]: ...
def propagated_box(
    matrix: _Compressed, limits: ArrayLike, equal: ArrayLike, lower: ArrayLike, upper: ArrayLike
) -> tuple[_Floats, _Floats]: ...
def equilibrated(
    matrix: _Compressed, rhs: ArrayLike, sizes: ArrayLike | None = None
) -> tuple[_Floats, _Floats]: ...
def objective_unit(cost: ArrayLike, curvature: ArrayLike) -> float: ...
