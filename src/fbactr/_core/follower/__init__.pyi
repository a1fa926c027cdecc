from typing import Protocol

from numpy.typing import ArrayLike

from fbactr._core.convexity import Convexity
from fbactr._core.graph import Graph
from fbactr._core.nlp import Nlp

INVALID_DUALS: int

class _Written(Protocol):
    @property
    def objective(self) -> int: ...
    @property
    def rows(self) -> ArrayLike: ...
    @property
    def equalities(self) -> ArrayLike: ...
    @property
    def last(self) -> int: ...

class FollowerNlp(Nlp):
    convexity: Convexity
    def __init__(
        self,
        graph: Graph,
        objective: int,
        rows: ArrayLike,
        equalities: ArrayLike,
        multipliers: ArrayLike,
        first: int,
        last: int,
        lower: ArrayLike,
        upper: ArrayLike,
        written: _Written | None = None,
        flat_rows: ArrayLike | None = None,
    ) -> None: ...

class KktSystem:
    def __init__(
        self,
        graph: Graph,
        rows: ArrayLike,
        roles: ArrayLike,
        unknowns: ArrayLike,
        first_condition: int,
        operands: ArrayLike,
        follower_pairs: int,
        sparse: bool | None = None,
    ) -> None: ...
