from numpy.typing import ArrayLike

from fbactr._core.graph import Graph

class Convexity:
    @property
    def always(self) -> bool: ...
    @property
    def linear(self) -> bool: ...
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

class Prover:
    def __init__(self, convexity: Convexity) -> None: ...
    def holds_at(self, inputs: ArrayLike) -> bool: ...
