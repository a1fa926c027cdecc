from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fbactr._core.graph import Graph

class Degrees:
    def __init__(self, graph: Graph, last: int, binary: ArrayLike = (), first: int = 0) -> None: ...
    def binary_products(self, roots: ArrayLike) -> NDArray[np.int32]: ...
    def of(self, nodes: ArrayLike) -> NDArray[np.int32]: ...
    def first_above(self, nodes: ArrayLike, degree: int) -> int | None: ...
    def term_above(self, node: int, degree: int) -> tuple[int, int]: ...

class KinkUses(NamedTuple):
    nodes: NDArray[np.int32]
    owned: NDArray[np.bool_]
    convex: NDArray[np.bool_]
    cones: NDArray[np.bool_]

class Pieces(NamedTuple):
    starts: NDArray[np.int32]
    nodes: NDArray[np.int32]
    weights: NDArray[np.float64]

class KinkFinder:
    weights: NDArray[np.int32]
    def enclose(self, lower: ArrayLike, upper: ArrayLike, signs: ArrayLike) -> None: ...
    def uses(self, functions: ArrayLike, two_sided: ArrayLike, variables: ArrayLike) -> KinkUses: ...
    def are_nonnegative(self, kinks: ArrayLike) -> NDArray[np.bool_]: ...
    def pieces(self, kinks: ArrayLike, merging: bool) -> Pieces: ...

def find_domains(
    graph: Graph, variable_count: int, roots: ArrayLike | None = None
) -> tuple[NDArray[np.int32], NDArray[np.int32]]: ...
def find_edges(graph: Graph, roots: ArrayLike, variables: ArrayLike) -> NDArray[np.int32]: ...
def find_kinks(graph: Graph, unknown_count: int) -> KinkFinder | None: ...

class Convexity:
    @property
    def always(self) -> bool: ...
    def __init__(
        self,
        graph: Graph,
        objective: int,
        rows: ArrayLike,
        equalities: ArrayLike,
        first: int,
        last: int,
        lower: ArrayLike,
        upper: ArrayLike,
    ) -> None: ...

class ConvexityProver:
    def __init__(self, convexity: Convexity) -> None: ...
    def holds_at(self, inputs: ArrayLike) -> bool: ...
