import numpy as np
from numpy.typing import NDArray

from fbactr._core.graph import Graph

def find_domains(graph: Graph, variable_count: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]: ...
