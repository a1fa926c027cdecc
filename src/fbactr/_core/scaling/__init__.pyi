import numpy as np
from numpy.typing import ArrayLike, NDArray

from fbactr._core.graph import Graph

def variable_scales(
    graph: Graph,
    functions: ArrayLike,
    inputs: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    objective_count: int = 0,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
