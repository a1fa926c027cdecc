"""A problem whose variables answer to their names, and whose messages name its rows."""

import itertools
import operator
import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fbactr._exact.arrays import Flags
from fbactr._io.linear_model import LinearModel, Roles
from fbactr._model import Constraint, Expression, Level, ModelError, Problem, Variable
from fbactr._model.level import pack_levels, unpack_levels
from fbactr._model.lowered import Kind
from fbactr._model.operands import as_expression
from fbactr._model.problem import RowNames


class NamedProblem(Problem):
    """What `read` returns."""

    __slots__ = ("_row_names",)

    def __init__(self, leader: Level, followers: list[Level], row_names: RowNames) -> None:
        super().__init__(leader, followers)
        self._row_names = row_names

    def __reduce__(self) -> tuple[Any, ...]:
        names = [[self._row_names[each] for each in level.constraints] for level in self._levels]
        return _unpack, (names, *pack_levels(self._levels))

    def _adapter(self) -> "_Names":
        return _Names(self.variables)


def _unpack(names: list[list[Sequence[str]]], *packed: Any) -> NamedProblem:
    levels = unpack_levels(*packed)
    pairs = (zip(level.constraints, own, strict=True) for level, own in zip(levels, names, strict=True))
    return NamedProblem(levels[0], levels[1:], dict(itertools.chain(*pairs)))


class _Names:
    def __init__(self, variables: tuple[Variable, ...]) -> None:
        self._variables = {variable.name: variable for variable in variables}

    def assignment(self, values: Mapping[Any, Any], kind: Kind) -> dict[Any, Any]:
        return {self._variable(key) if isinstance(key, str) else key: value for key, value in values.items()}

    def value(self, foreign: Any, evaluate: Callable[[Expression], Any]) -> Any:
        return evaluate(
            self._variable(foreign) if isinstance(foreign, str) else as_expression(foreign, "the expression")
        )

    def _variable(self, name: str) -> Variable:
        if name not in self._variables:
            raise ModelError(f"the file has no variable named {reprlib.repr(name)}")
        return self._variables[name]


def problem_of(model: LinearModel, roles: Roles) -> NamedProblem:
    """With a scalar variable for each column."""
    bounds = zip(model.lower.tolist(), model.upper.tolist(), strict=True)
    variables = [
        Variable(name=name, bounds=ends, integer=integer)
        for name, ends, integer in zip(model.columns, bounds, model.integer.tolist(), strict=True)
    ]
    z: Any = np.stack(variables)

    ours, theirs = _constraints(model, ~roles.rows, z), _constraints(model, roles.rows, z)

    def level(columns: Flags, maximizes: bool, objective: Expression, rows: RowNames) -> Level:
        sense = {"maximize" if maximizes else "minimize": objective}
        return Level(
            [variables[column] for column in np.flatnonzero(columns)], **sense, subject_to=list(rows)
        )

    leader = level(~roles.columns, model.maximizes, model.cost @ z + model.constant, ours)
    return NamedProblem(
        leader, [level(roles.columns, roles.maximizes, roles.cost @ z, theirs)], ours | theirs
    )


def _constraints(model: LinearModel, rows: Flags, z: Expression) -> dict[Constraint, list[str]]:
    """One for each kind of row, with the names of its entries."""
    equal, constraints = model.floors == model.ceilings, {}
    for flags, compare, sides in (
        (equal, operator.eq, model.floors),
        (~equal & (model.floors > -np.inf), operator.ge, model.floors),
        (~equal & (model.ceilings < np.inf), operator.le, model.ceilings),
    ):
        if len(chosen := np.flatnonzero(rows & flags)):
            constraints[compare(model.matrix[chosen] @ z, sides[chosen])] = [
                model.rows[row] for row in chosen
            ]
    return constraints
