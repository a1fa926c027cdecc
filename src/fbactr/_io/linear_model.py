"""Holds the MILP of an MPS file as matrices, and turns it into a bilevel problem."""

import operator
from collections.abc import Callable
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from fbactr._lp.matrices import Flags, Floats, Indices, Matrix
from fbactr._model import Constraint, Expression, Level, Variable, rules
from fbactr._model.expression import Operation
from fbactr._model.named import NamedProblem
from fbactr._model.problem import RowNames
from fbactr._model.symbols import scalar_variables


class LinearModel(NamedTuple):
    """The MILP that optimises ``cost @ z + constant`` with ``row_lower <= matrix @ z <= row_upper``.

    ``has_moved_rows`` tells that its file lists some rows apart, so that their original order is unknown.
    """

    columns: list[str]
    rows: list[str]
    maximizes: bool
    cost: Floats
    constant: float
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    has_moved_rows: bool = False


class FollowerSpec(NamedTuple):
    """The ``columns`` and ``rows`` of a model that are the follower's, and its ``cost`` on every column."""

    columns: Flags
    rows: Flags
    maximizes: bool
    cost: Floats


def problem_of(model: LinearModel, spec: FollowerSpec) -> NamedProblem:
    """Build the bilevel problem, with a scalar variable for each column."""
    variables = scalar_variables(model.columns, model.lower, model.upper, model.integer)
    z: Any = vector(variables)
    ours, theirs = (_constraints(model, rows, z) for rows in (~spec.rows, spec.rows))

    def level(columns: Flags, maximizes: bool, objective: Expression, rows: RowNames) -> Level:
        sense = {"maximize" if maximizes else "minimize": objective}
        return Level(list(compress(variables, columns.tolist())), **sense, subject_to=list(rows))

    leader = level(~spec.columns, model.maximizes, model.cost @ z + model.constant, ours)
    follower = level(spec.columns, spec.maximizes, spec.cost @ z, theirs)
    return NamedProblem([leader, follower], ours | theirs, {})


def vector(variables: list[Variable]) -> Expression:
    """Stack scalar variables."""
    return Operation((len(variables),), rules.collect, tuple(variables))


def _constraints(model: LinearModel, rows: Flags, z: Expression) -> dict[Constraint, list[str]]:
    """Build the constraints of these rows, each with the names of its entries."""
    groups = ranged(lambda chosen: model.matrix[chosen] @ z, model.row_lower, model.row_upper, rows)
    return {constraint: [model.rows[row] for row in chosen.tolist()] for constraint, chosen in groups.items()}


def ranged(
    bodies: Callable[[Indices], Any], row_lower: Floats, row_upper: Floats, rows: Flags
) -> dict[Constraint, Indices]:
    """Build a constraint for each of ==, >= and <= among the ``rows``, with the rows that make it up."""
    equal, constraints = row_lower == row_upper, {}
    for flags, compare, sides in (
        (equal, operator.eq, row_lower),
        (~equal & (row_lower > -np.inf), operator.ge, row_lower),
        (~equal & (row_upper < np.inf), operator.le, row_upper),
    ):
        if len(chosen := np.flatnonzero(rows & flags)):
            constraints[compare(bodies(chosen), sides[chosen])] = chosen
    return constraints
