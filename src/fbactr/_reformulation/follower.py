"""A follower after presolve: its own program, its KKT conditions and its cuts."""

import numpy as np
from numpy.typing import NDArray

from fbactr._core.convexity import Convexity
from fbactr._core.derivatives import gradient
from fbactr._core.graph import Graph, Op
from fbactr._core.presolve import Presolved
from fbactr._core.program import Program, Role
from fbactr._core.substitution import substitute
from fbactr._model.lowered import LoweredLevel

Nodes = NDArray[np.int32]

_ROLES = np.array([Role.INEQUALITY, Role.EQUALITY])


def roles_of(equalities: NDArray[np.bool_], objectives: int = 0) -> NDArray[np.int32]:
    """The roles of some objectives, and then of rows."""
    roles = np.zeros(objectives + len(equalities), np.int32)
    roles[objectives:] = _ROLES.take(equalities)
    return roles


class Follower:
    """The rows ``kept`` of ``level``. An input of the model is its own node, so places serve as nodes."""

    def __init__(
        self,
        graph: Graph,
        level: LoweredLevel,
        kept: NDArray[np.intp],
        equalities: NDArray[np.bool_],
        presolved: Presolved,
    ) -> None:
        self.graph, self.first, self.objective = graph, level.first, level.objective
        self.variables = np.arange(level.first, level.last, dtype=np.int32)
        self.rows, self.equalities = level.rows[kept], equalities
        self.multipliers = (level.first_multiplier + kept).astype(np.int32)
        self.functions = np.concatenate(([self.objective], self.rows))
        self.program = Program(graph, self.functions, roles_of(equalities, 1), self.variables)
        own = slice(level.first, level.last)
        self.convexity = Convexity(
            graph,
            self.objective,
            self.rows,
            equalities,
            level.first,
            level.last,
            presolved.lower[own],
            presolved.upper[own],
        )

    def stationarity(self, skipped: NDArray[np.bool_]) -> Nodes:
        """∇f + ∇g λ, less the rows of variables that are ``skipped`` or appear nowhere."""
        weights = np.concatenate(([self.graph.constant(1)], self.multipliers))
        rows = gradient(self.graph, self.functions, weights, self.variables[~skipped[self.variables]])
        return rows.compress(rows != self.graph.constant(0))

    def pairs(self) -> Nodes:
        """The rows (g, −λ) of the inequalities."""
        inequalities = ~self.equalities
        pairs = np.empty((np.count_nonzero(inequalities), 2), np.int32)
        if len(pairs):
            pairs[:, 0] = self.rows[inequalities]
            pairs[:, 1] = self.graph.add(self.multipliers[inequalities], -1, 0, 0)
        return pairs

    @property
    def slot_size(self) -> int:
        return len(self.variables) + len(self.rows)

    def cut(self, slot: Nodes) -> int:
        """f(x, y) − f(x, y′) − λ′ᵀg(x, y′), where the inputs ``slot`` hold y′ and then λ′."""
        reply, multipliers = np.split(slot, [len(self.variables)])
        at_reply = substitute(self.graph, self.functions, self.variables, reply)
        factors = np.concatenate(([self.graph.constant(1)], multipliers))
        terms = self.graph.apply(Op.MULTIPLY, at_reply, factors)
        return self.graph.add(self.objective, 1, int(self.graph.sums([0, len(terms)], terms)[0]), -1)
