"""Defines a problem that stays linked to its CVXPY problems, whose objects serve as keys."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from fbactr._cvxpy.expressions import TreeTranslator
from fbactr._cvxpy.scope import Scope
from fbactr._cvxpy.symbols import CvxpySymbols
from fbactr._cvxpy.trees import Trees
from fbactr._model import Expression, Level, ModelError, Parameter, Problem, Variable
from fbactr._model.interop import as_floats
from fbactr._model.level import pack_levels, unpack_levels
from fbactr._model.lowered import Derived, Presets, ValuesKind
from fbactr._model.operands import as_expression
from fbactr._model.problem import Ties
from fbactr._solve.result import Result, require_loadable


class CvxpyProblem(Problem):
    """The problem of `from_cvxpy`."""

    __slots__ = ("_spare", "_table")

    def __init__(self, levels: Sequence[Level], table: CvxpySymbols, ties: Ties) -> None:
        super().__init__(levels[0], levels[1:], ties=ties)
        self._table, used = table, set(self._parameters)
        symbols = (leaf.symbols[0] for leaf in table.leaves.values())
        self._spare = [each for each in symbols if isinstance(each, Parameter) and each not in used]

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (pack_levels(self._levels), self._table, self._ties)

    def _adapter(self) -> CvxpyAdapter:
        return CvxpyAdapter(self._table)

    def _require_parameters(self, *given: Mapping[Any, Any] | None) -> None:
        keys = [key for values in given for key in values or ()]
        numbers, own = {key.id for key in keys if isinstance(key, cp.Parameter)}, set(map(id, keys))
        for number, value in self._table.parameter_values().items():
            leaf = self._table.leaves[number]
            if value is None and number not in numbers and id(leaf.symbols[0]) not in own:
                raise ModelError(
                    f"the parameter {leaf.name} has no value; set its .value, give it in parameters=, or "
                    "list it in leader_variables"
                )

    def dual(self, constraint: Any) -> Expression:
        """The dual of a CVXPY constraint, as an expression for ``result[...]``.

        It has the sign of CVXPY's ``dual_value``, which for an equality of a level that minimises is the
        opposite of `Constraint.dual`'s. For a second-order cone ‖x‖ ≤ t it is the part that goes with t.
        """
        if not isinstance(constraint, cp.Constraint):
            raise TypeError(f"{reprlib.repr(constraint)} is not a CVXPY constraint, so it has no dual")
        if (number := constraint.dual_variables[0].id) not in self._table.rows:
            raise ModelError("the constraint is in none of the problems that from_cvxpy read")
        return self._table.row(number).dual

    def load(self, result: Result) -> None:
        """Set the values of the CVXPY variables, and of the parameters that the leader chose.

        The followers' equalities and inequalities get their ``dual_value``. Other constraints lose theirs.
        """
        require_loadable(result)
        table = self._table
        if table.leaves and not table.sources:
            raise ModelError("this is a copy, with no CVXPY objects; load the result into the original")
        chosen = (number for number, leaf in table.leaves.items() if isinstance(leaf.symbols[0], Variable))
        for number, value in [(number, result[table.leaves[number].expression]) for number in chosen]:
            table.sources[number].save_value(np.asarray(value))  # unchecked, since it may just pass a bound
        for number, rows in table.rows.items():
            duals = table.sources[number].dual_variables
            for each in duals:
                each.save_value(None)
            if len(duals) == 1 and rows[0].is_followers:
                try:
                    duals[0].save_value(np.asarray(result[table.row(number).dual]))
                except ModelError:  # the follower has integers, or shares the constraint
                    continue


def _unpack(packed: tuple[Any, ...], table: CvxpySymbols, ties: Ties) -> CvxpyProblem:
    return CvxpyProblem(unpack_levels(*packed), table, ties)


class CvxpyAdapter:
    """The ``Adapter`` that lets CVXPY's objects key starts, parameters and results."""

    def __init__(self, table: CvxpySymbols) -> None:
        self._table = table

    def presets(self) -> Presets:
        presets: dict[Any, Any] = {}
        for number, value in self._table.parameter_values().items():
            if value is not None:
                found = self._table.leaves[number].assignment(value, "value")
                presets |= {symbol: numbers.ravel() for symbol, numbers in found.items()}
        return presets

    def assignment(self, values: Mapping[Any, Any], kind: ValuesKind) -> dict[Any, Any]:
        natives: dict[Any, Any] = {}
        for key, given in values.items():
            if not isinstance(key, cp.Variable | cp.Parameter):
                natives[key] = given
            elif key.id in self._table.rows:
                constraint, sign, _ = self._table.row(key.id)
                natives[constraint.dual] = sign * as_floats(given, "the value of a dual")
            else:
                natives |= self._table.leaf(key).assignment(given, "start" if kind == "start" else "value")
        for variable, value in self._table.auxiliaries.items() if kind == "point" else ():
            natives.setdefault(variable, Derived(value))
        return natives

    def expression(self, foreign: Any) -> Expression:
        if isinstance(foreign, cp.Minimize | cp.Maximize):
            foreign = foreign.args[0]
        if isinstance(foreign, cp.Constraint):
            raise TypeError("a constraint has no value; ask for its .expr, or for problem.dual(constraint)")
        if not isinstance(foreign, cp.Expression):
            return as_expression(foreign, "the expression")
        return TreeTranslator(Scope(Trees([foreign])), self._table.expression).expression(foreign)

    def value(self, foreign: Any, evaluate: Callable[[Expression], Any]) -> Any:
        return evaluate(self.expression(foreign))
