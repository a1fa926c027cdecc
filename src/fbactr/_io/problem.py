"""A problem whose variables answer to their names."""

import operator
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fbactr._exact.arrays import Flags
from fbactr._io.linear_model import LinearModel, Roles
from fbactr._model import Constraint, Expression, Level, ModelError, Problem, Variable
from fbactr._model.level import pack_levels, unpack_levels
from fbactr._model.lowered import Kind
from fbactr._model.operands import as_expression


class NamedProblem(Problem):
    """What `read` returns."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, pack_levels(self._levels)

    def _adapter(self) -> "_Names":
        return _Names(self.variables)


def _unpack(*packed: Any) -> NamedProblem:
    leader, *followers = unpack_levels(*packed)
    return NamedProblem(leader, followers)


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
    z: Any = np.stack(variables)  # type: ignore[call-overload]

    def level(columns: Flags, rows: Flags, maximizes: bool, objective: Expression) -> Level:
        sense = {"maximize" if maximizes else "minimize": objective}
        return Level(
            [variables[column] for column in np.flatnonzero(columns)],
            **sense,
            subject_to=_constraints(model, rows, z),
        )

    leader = level(~roles.columns, ~roles.rows, model.maximizes, model.cost @ z + model.constant)
    return NamedProblem(leader, level(roles.columns, roles.rows, roles.maximizes, roles.cost @ z))


def _constraints(model: LinearModel, rows: Flags, z: Expression) -> list[Constraint]:
    equal = model.floors == model.ceilings
    kinds = (
        (equal, operator.eq, model.floors),
        (~equal & (model.floors > -np.inf), operator.ge, model.floors),
        (~equal & (model.ceilings < np.inf), operator.le, model.ceilings),
    )
    chosen = ((np.flatnonzero(rows & flags), compare, sides) for flags, compare, sides in kinds)
    return [compare(model.matrix[each] @ z, sides[each]) for each, compare, sides in chosen if len(each)]
