from numpy.typing import ArrayLike

from fbactr._core.graph import Graph
from fbactr._core.nlp import Nlp

class ComplementarityRows:
    def __init__(self, graph: Graph, operands: ArrayLike, solvable: bool) -> None: ...

class Mpcc(Nlp):
    def __init__(
        self,
        graph: Graph,
        rows: ArrayLike,
        roles: ArrayLike,
        variables: ArrayLike,
        pairs: ComplementarityRows,
        smoothed: bool = True,
        sparse: bool | None = None,
    ) -> None: ...
    def pair_at(self, row: int) -> int | None: ...
