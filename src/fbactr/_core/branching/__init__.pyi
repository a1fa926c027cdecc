from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from fbactr._core.base import Budget, Control

_Floats = NDArray[np.float64]
_Row = tuple[list[int], list[float], float]
_Pruning = tuple[float, float, float, float]
_Fallback = Callable[[Lagrangian], Relaxation] | None

class Program:
    width: int
    size: int
    height: int
    slot_count: int
    def __init__(self, form: Any, slot_count: int = 0) -> None: ...

class Lagrangian: ...

class Relaxation:
    program: Program
    budget: Budget
    bound: float
    has_point: bool
    has_ray: bool
    def __init__(self, lagrangian: Lagrangian) -> None: ...
    def box(self) -> tuple[_Floats, _Floats]: ...
    def changed_cuts(self) -> list[tuple[int, list[int], list[float], float]]: ...
    def changed_costs(self) -> _Floats | None: ...
    def take_nothing(self) -> None: ...
    def take_duals(
        self, duals: ArrayLike, point: ArrayLike, objective: float, cutoff: float, tolerance: float
    ) -> None: ...
    def take_farkas_ray(self, duals: ArrayLike) -> bool: ...
    def take_ray(self, ray: ArrayLike, point: ArrayLike) -> bool: ...

class Tableau(Relaxation): ...

class Incumbent:
    value: float
    cutoff: float
    gap: float
    terms: float
    observer: Callable[[], object] | None
    @property
    def point(self) -> _Floats | None: ...
    @property
    def ray(self) -> _Floats | None: ...
    def __init__(
        self, program: Program, pruning: _Pruning, granularity: float, refused: Sequence[ArrayLike] = ()
    ) -> None: ...
    def take(self, point: ArrayLike, ray: ArrayLike | None = None) -> None: ...
    def residual(self) -> float: ...
    def gap_with(self, pruning: _Pruning) -> float: ...
    def allow(self, error: float) -> None: ...

class Node:
    program: Program
    incumbent: Incumbent
    budget: Budget
    lagrangian: Lagrangian
    may_cut: bool
    is_strict: bool
    @property
    def solution(self) -> _Floats: ...
    def __init__(self, incumbent: Incumbent, budget: Budget, settings: dict[str, Any]) -> None: ...
    def box(self, at_root: bool = False) -> tuple[_Floats, _Floats]: ...
    def decisions(self) -> list[_Row]: ...
    def suggest(self, columns: Iterable[int], values: Iterable[float]) -> None: ...
    def cut(self, columns: ArrayLike, weights: ArrayLike, limit: float, is_global: bool) -> bool: ...
    def reject(self, is_exact: bool) -> None: ...
    def branch_on_row(
        self, columns: ArrayLike, weights: ArrayLike, low: float, high: float, is_exact: bool
    ) -> None: ...
    def branch_on_column(self, column: int) -> bool: ...

class Handler: ...

class Indicators(Handler):
    def __init__(self, program: Program, columns: NDArray[np.integer[Any]]) -> None: ...

class FollowerLp:
    def __init__(
        self, tree: Program, follower: Any, budget: Budget, settings: dict[str, Any], make_fallback: _Fallback
    ) -> None: ...

class IntegerLinks(Handler):
    def __init__(self, node: Node, followers: Iterable[FollowerLp], has_precedence: bool) -> None: ...

class ChoiceBounds:
    def __init__(
        self,
        node: Node,
        choices: Any,
        followers: Iterable[FollowerLp],
        make_fallback: Callable[[Any], _Fallback],
    ) -> None: ...

class Products(Handler):
    def __init__(
        self, program: Program, results: ArrayLike, left: ArrayLike, right: ArrayLike, weights: ArrayLike
    ) -> None: ...

class ResponseOracle:
    def __init__(self, level: Any, budget: Budget, settings: dict[str, Any]) -> None: ...
    def best_response(self, x: ArrayLike) -> _Floats | None: ...

class BilevelFreeSets(Handler):
    def __init__(
        self,
        node: Node,
        oracle: ResponseOracle,
        columns: ArrayLike,
        factors: ArrayLike,
        is_alone: bool,
        interdiction: bool,
        on_links: bool,
    ) -> None: ...

class InterdictionCuts(Handler):
    def __init__(
        self,
        node: Node,
        oracle: ResponseOracle,
        columns: ArrayLike,
        factors: ArrayLike,
        is_projected: bool,
        is_alone: bool,
    ) -> None: ...

class NodeSolver:
    node: Node
    primary: Relaxation
    is_tableau: bool
    count: int
    handed: int
    def __init__(
        self,
        node: Node,
        handlers: Iterable[Handler],
        make_fallback: _Fallback,
    ) -> None: ...

class Heuristic:
    due: float
    is_central: bool

class RootDive(Heuristic): ...
class SuggestedDives(Heuristic): ...

class NeighbourhoodSearch(Heuristic):
    def __init__(self, node: Node, seed: int) -> None: ...

class FlipSearch(Heuristic):
    def __init__(self, bounds: ChoiceBounds, choices: Any, seed: int) -> None: ...

class ChoiceEnumeration(Heuristic):
    def __init__(self, bounds: ChoiceBounds, choices: Any) -> None: ...

class Search:
    solver: NodeSolver
    incumbent: Incumbent
    budget: Budget
    node: Node
    work: float
    root_work: float
    is_prepared: bool
    is_patient: bool
    latest: _Floats | None
    @property
    def bound(self) -> float: ...
    @property
    def is_open(self) -> bool: ...
    @property
    def open_count(self) -> int: ...
    @property
    def memory(self) -> int: ...
    def __init__(self, solver: NodeSolver, heuristics: Iterable[Heuristic]) -> None: ...
    def raise_bound(self, bound: float) -> None: ...
    def run(self, work: float, memory: float = ...) -> None: ...
    def run_central_heuristics(self) -> None: ...
    def offer(self, point: ArrayLike) -> bool: ...
    def dive(self, point: ArrayLike, pinned: Iterable[int] = ()) -> None: ...
    def knowledge(self) -> Any: ...
    def take_nodes(self, count: int) -> list[bytes]: ...
    def put_nodes(self, nodes: Iterable[bytes]) -> None: ...
    def adopt(self, knowledge: Any, nodes: Iterable[bytes]) -> None: ...
    def findings(self) -> Any: ...
    def merge(self, findings: Iterable[Any]) -> None: ...

class InterruptCallback:
    error: BaseException | None
    def __init__(self, control: Control) -> None: ...

class Enumeration:
    cutoff: float
    visits: float
    finished: bool
    def __init__(
        self,
        matrix: csr_array[np.float64],
        limits: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        is_integer: ArrayLike,
    ) -> None: ...
    def add_row(self, weights: ArrayLike, limit: float, cuts_off: bool) -> None: ...
    def box(self) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None: ...
    def next_point(self, guide: ArrayLike, max_visits: float) -> NDArray[np.float64] | None: ...

def residuals(
    matrix: csr_array[np.float64], vector: ArrayLike, limits: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
