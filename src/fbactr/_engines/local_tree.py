"""Runs the core's tree on integers alone, with an estimate from a local solve in place of each node's LP."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.branching import Incumbent, Node, NodeSolver, Relaxation, Search
from fbactr._engines.box_program import box_program
from fbactr._engines.state import State
from fbactr._model.data import Floats
from fbactr._model.lowered import Point

INTEGRAL = 1e-6  # the distance from an integer that counts as none
_GAIN = 1e-7  # of the best value, which a node must promise


class Estimate(NamedTuple):
    """The ``value`` of a node's relaxation, at a ``point`` with these fractional ``integers``."""

    value: float
    integers: Floats
    point: Point


class RelaxationSolver(Protocol):
    def is_over(self, state: State) -> bool: ...

    def solve_node(self, state: State, lower: Floats, upper: Floats, start: Point) -> Estimate | None:
        """Solve within some bounds on the integers, and offer what is found. None closes the node."""


class _LocalRelaxation(Relaxation):
    """Its columns are the integers and the objective. A node's basis is the point of its parent."""

    def __init__(self, node: Node, state: State, solver: RelaxationSolver) -> None:
        super().__init__(node.lagrangian)
        self._incumbent, self._state, self._solver, self._start = node.incumbent, state, solver, state.start

    def solve_lp(self, cutoff: float) -> None:
        if self._solver.is_over(self._state):
            self.budget.limit = 0
            return
        lower, upper = self.box()
        found = self._solver.solve_node(self._state, lower[:-1], upper[:-1], self._start)
        value, integers, self._start = found or (math.inf, lower[:-1], self._start)
        self.take_estimate(np.append(integers, value), value, INTEGRAL)
        self._incumbent.take(np.append(np.zeros(len(integers)), self._state.value))

    @property
    def basis_bytes(self) -> int:
        return self._start.nbytes

    def get_basis(self) -> Point:
        return self._start

    def set_basis(self, start: Point) -> None:
        self._start = start

    def basis_to_bytes(self) -> bytes:
        return self._start.tobytes()

    def basis_from_bytes(self, data: bytes) -> None:
        self._start = Point(np.frombuffer(data).copy())


def search_locally(state: State, lower: Floats, upper: Floats, solver: RelaxationSolver) -> None:
    """Branch within some bounds on the integers until no node is left, or the solver is over."""
    settings, integers = state.plan.settings, np.arange(len(lower), dtype=np.int32)
    lower, upper = np.append(lower, -math.inf), np.append(upper, math.inf)
    program = box_program(lower, upper, len(integers), integers, integers[:0])
    incumbent = Incumbent(program, (_GAIN, _GAIN, 0, 0), 0)
    node = Node(incumbent, Budget(state.control), vars(settings.tree) | settings.plan.local_tree)
    search = Search(NodeSolver(node, (), None, _LocalRelaxation(node, state, solver)), ())
    search.is_prepared = True
    search.run(math.inf)
