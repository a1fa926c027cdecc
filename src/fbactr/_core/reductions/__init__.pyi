from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fbactr._core.graph import Graph

_Nodes = NDArray[np.int32]
_Flags = NDArray[np.bool_]

class Player(NamedTuple):
    objective: int
    first: int
    last: int
    rows: _Nodes
    equalities: _Flags
    multipliers: _Nodes
    dual_used: _Flags

class _Level(Protocol):
    objective: int
    first: int
    last: int
    rows: _Nodes
    equalities: _Flags
    first_multiplier: int
    dual_used: _Flags

def written_players(levels: Iterable[_Level]) -> tuple[Player, ...]: ...
def reassigned(players: Sequence[Player], owners: ArrayLike, equalities: ArrayLike) -> tuple[Player, ...]: ...
def uses_duals(followers: Iterable[Player]) -> bool: ...
def singular_variables(lower: ArrayLike, upper: ArrayLike, guarded: ArrayLike) -> _Flags: ...
def lagrangian_gradient(graph: Graph, follower: Player, variables: ArrayLike) -> _Nodes: ...
def single_level(
    graph: Graph, leader: Player, followers: Sequence[Player], variable_count: int, skipped: ArrayLike
) -> tuple[Player, int, _Nodes]: ...
