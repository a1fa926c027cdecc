import numpy as np
from numpy.typing import ArrayLike, NDArray

from fbactr._core.graph import Graph

def gradient(
    graph: Graph, terms: ArrayLike, weights: ArrayLike, variables: ArrayLike
) -> NDArray[np.int32]: ...
