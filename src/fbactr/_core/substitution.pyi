import numpy as np
from numpy.typing import ArrayLike, NDArray

from fbactr._core.graph import Graph

def substitute(graph: Graph, nodes: ArrayLike, old: ArrayLike, new: ArrayLike) -> NDArray[np.int32]: ...
