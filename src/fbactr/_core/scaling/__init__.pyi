import numpy as np
from numpy.typing import ArrayLike, NDArray

from fbactr._core.graph import Graph

class Scaler:
    def __init__(
        self,
        graph: Graph,
        functions: ArrayLike,
        objective_count: int,
        lower: ArrayLike,
        upper: ArrayLike,
        first_parameter: int,
        input_count: int,
    ) -> None: ...
    def scales(self, inputs: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
