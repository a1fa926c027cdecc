"""The problem of a linear model."""

from typing import Any

import numpy as np

from fbactr._io.linear_model import LinearModel, Roles
from fbactr._io.ranges import ranged
from fbactr._model import Constraint, Expression, Level, Variable
from fbactr._model.data import Flags
from fbactr._model.named import NamedProblem
from fbactr._model.problem import RowNames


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
