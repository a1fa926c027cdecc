from numpy.typing import ArrayLike

from fbactr._core.graph import Graph

class Tape:
    output_count: int
    variable_count: int
    lifted_count: int
    order: int
    def __init__(
        self, graph: Graph, outputs: ArrayLike, variables: ArrayLike, order: int = 2, lift: bool = False
    ) -> None: ...
    @property
    def jacobian_size(self) -> int: ...
    @property
    def hessian_size(self) -> int: ...
    @property
    def curved_outputs(self) -> list[bool]: ...
