"""The matrices that an MPS file holds."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fbactr._model import Constraint, Expression, Level, Variable
from fbactr._model.matrices import Flags, Floats, Indices, Matrix
from fbactr._model.named import NamedProblem
from fbactr._model.problem import RowNames


class LinearModel(NamedTuple):
    """Optimises ``cost @ z + constant`` with ``floors <= matrix @ z <= ceilings``, within bounds."""

    columns: list[str]
    rows: list[str]
    maximizes: bool
    cost: Floats
    constant: float
    matrix: Matrix
    floors: Floats
    ceilings: Floats
    lower: Floats
    upper: Floats
    integer: Flags


class Roles(NamedTuple):
    """Which ``columns`` and ``rows`` of a model are the follower's, and its ``cost`` on every column."""

    columns: Flags
    rows: Flags
    maximizes: bool
    cost: Floats


def problem_of(model: LinearModel, roles: Roles) -> NamedProblem:
    """With a scalar variable for each column."""
    bounds = zip(model.lower.tolist(), model.upper.tolist(), strict=True)
    variables = [
        Variable(name=name, bounds=ends, integer=integer)
        for name, ends, integer in zip(model.columns, bounds, model.integer.tolist(), strict=True)
    ]
    z: Any = np.stack(variables)

    ours, theirs = (_constraints(model, rows, z) for rows in (~roles.rows, roles.rows))

    def level(columns: Flags, maximizes: bool, objective: Expression, rows: RowNames) -> Level:
        sense = {"maximize" if maximizes else "minimize": objective}
        return Level(
            [variables[column] for column in np.flatnonzero(columns)], **sense, subject_to=list(rows)
        )

    leader = level(~roles.columns, model.maximizes, model.cost @ z + model.constant, ours)
    follower = level(roles.columns, roles.maximizes, roles.cost @ z, theirs)
    return NamedProblem([leader, follower], ours | theirs, {})


def _constraints(model: LinearModel, rows: Flags, z: Expression) -> dict[Constraint, list[str]]:
    """With the names of their entries."""
    groups = ranged(lambda chosen: model.matrix[chosen] @ z, model.floors, model.ceilings, rows)
    return {constraint: [model.rows[row] for row in chosen] for constraint, chosen in groups.items()}


def ranged(
    bodies: Callable[[Indices], Any], floors: Floats, ceilings: Floats, rows: Flags
) -> dict[Constraint, Indices]:
    """One for each kind of limit among the ``rows``, with the rows that are its entries."""
    equal, constraints = floors == ceilings, {}
    for flags, compare, sides in (
        (equal, operator.eq, floors),
        (~equal & (floors > -np.inf), operator.ge, floors),
        (~equal & (ceilings < np.inf), operator.le, ceilings),
    ):
        if len(chosen := np.flatnonzero(rows & flags)):
            constraints[compare(bodies(chosen), sides[chosen])] = chosen
    return constraints
