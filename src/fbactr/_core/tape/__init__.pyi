from collections.abc import Callable
from typing import TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from fbactr._core.graph import Graph

_Matrix = TypeVar("_Matrix")

class Tape:
    output_count: int
    variable_count: int
    lifted_count: int
    order: int
    def __init__(
        self,
        graph: Graph,
        outputs: ArrayLike,
        variables: ArrayLike,
        order: int = 2,
        lift: bool = False,
        max_entries: float = ...,
    ) -> None: ...
    @property
    def jacobian_size(self) -> int: ...
    @property
    def hessian_size(self) -> int: ...
    @property
    def nonlinear_outputs(self) -> list[bool]: ...

class Evaluator:
    tape: Tape
    def __init__(self, tape: Tape) -> None: ...
    def completed(self, inputs: ArrayLike, point: ArrayLike) -> NDArray[np.float64]: ...
    def values(self, inputs: ArrayLike, point: ArrayLike) -> NDArray[np.float64]: ...
    @overload
    def derivatives(
        self, inputs: ArrayLike, point: ArrayLike, weights: ArrayLike, matrix: Callable[..., _Matrix]
    ) -> tuple[NDArray[np.float64], _Matrix, _Matrix]: ...
    @overload
    def derivatives(
        self, inputs: ArrayLike, point: ArrayLike, weights: ArrayLike
    ) -> tuple[NDArray[np.float64], csr_array[np.float64], csr_array[np.float64]]: ...

def least_hessian_size(graph: Graph, outputs: ArrayLike, variables: ArrayLike) -> float: ...
