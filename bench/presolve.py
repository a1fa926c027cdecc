"""Presolve a small problem for the peers: singleton rows become bounds, and opposite rows an equality."""

from dataclasses import dataclass, replace

import casadi
import numpy as np
from numpy.typing import NDArray

from bench.cases import Case, Formulas


@dataclass(frozen=True)
class Box:
    """Bounds on a vector, infinite where there is none."""

    lower: NDArray[np.float64]
    upper: NDArray[np.float64]

    @classmethod
    def of(cls, size: int, lower: float = -np.inf, upper: float = np.inf) -> "Box":
        """Return the same bounds for each of `size` entries."""
        return cls(np.full(size, float(lower)), np.full(size, float(upper)))

    def tighten(self, index: int, coefficient: float, offset: float) -> None:
        """Add the bound `coefficient * vector[index] + offset <= 0`."""
        if coefficient > 0:
            self.upper[index] = min(self.upper[index], -offset / coefficient)
        else:
            self.lower[index] = max(self.lower[index], -offset / coefficient)


@dataclass(frozen=True)
class Presolved:
    """A case whose bounds are held apart from its rows.

    `box` holds every bound on x and then y. `follower_box` holds those on y that are the follower's own,
    and so need multipliers.
    """

    case: Case
    box: Box
    follower_box: Box


def _coefficients(row: casadi.SX, variables: casadi.SX) -> NDArray[np.float64] | None:
    """Return the coefficients and then the offset of a linear row."""
    gradient = casadi.jacobian(row, variables)
    if not gradient.is_constant():
        return None
    return np.append(casadi.DM(gradient).full(), casadi.Function("row", [variables], [row])(0).full())


def _with_rows(level: Formulas, rows: dict[str, NDArray[np.float64] | None]) -> Formulas:
    """Give `level` these inequalities, joining two linear ones that are opposite into an equality."""
    linear = {tuple(row): text for text, row in rows.items() if row is not None and row[:-1].any()}
    negated = {text: tuple(np.negative(row)) for row, text in linear.items()}
    opposite = {text: linear[row] for text, row in negated.items() if row in linear}
    inequalities = tuple(text for text in rows if text not in opposite)
    equalities = tuple(text for text, other in opposite.items() if text < other)
    return Formulas(level.objective, inequalities, level.equalities + equalities)


def presolve(case: Case) -> Presolved:
    """Turn each linear inequality in one variable into a bound, and give the leader the rows without y."""
    x, y = casadi.SX.sym("x", case.sizes[0]), casadi.SX.sym("y", case.sizes[1])
    variables, entries = casadi.vertcat(x, y), (casadi.vertsplit(x), casadi.vertsplit(y))
    box, follower_box = Box.of(variables.numel()), Box.of(y.numel())
    leader_rows, follower_rows = {}, {}
    for level, is_follower in ((case.leader, False), (case.follower, True)):
        for text, row in zip(level.inequalities, map(casadi.SX, level(*entries, casadi)[1]), strict=True):
            involves_y = is_follower and casadi.depends_on(row, y)
            linear = _coefficients(row, variables)
            if linear is None or np.count_nonzero(linear[:-1]) != 1:
                (follower_rows if involves_y else leader_rows)[text] = linear
                continue
            index = np.flatnonzero(linear)[0]
            box.tighten(index, linear[index], linear[-1])
            if involves_y:
                follower_box.tighten(index - x.numel(), linear[index], linear[-1])
    leader, follower = _with_rows(case.leader, leader_rows), _with_rows(case.follower, follower_rows)
    return Presolved(replace(case, leader=leader, follower=follower), box, follower_box)
