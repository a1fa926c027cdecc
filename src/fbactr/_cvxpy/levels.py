"""Decides which level owns each CVXPY variable, and translates each problem into a `Level`."""

from __future__ import annotations

import math
import reprlib
from typing import Any

import cvxpy as cp
import numpy as np

from fbactr._cvxpy.curvature import DcpAnalysis, Effect
from fbactr._cvxpy.expressions import TreeTranslator, unsupported
from fbactr._cvxpy.leaves import parameter_for, variable_for, varying_bounds
from fbactr._cvxpy.scope import LevelScope
from fbactr._cvxpy.symbols import CvxpySymbols, Row
from fbactr._cvxpy.trees import Trees, kind_of
from fbactr._model import Constraint, Expression, Level, ModelError
from fbactr._model.containers import mapped
from fbactr._model.expression import COMPARISONS
from fbactr._model.operands import as_expression

_EFFECTS = {"<=": (Effect.WORSENS, Effect.IMPROVES), "==": (Effect.EITHER, Effect.EITHER)}


def read_levels(leader: Any, follower: Any, leader_variables: Any) -> tuple[list[Level], CvxpySymbols]:
    """The leader's level and then the followers', with the table that links them to CVXPY's objects."""
    upper = _Statement(leader, "the leader")
    lower = [_Statement(each, "a follower") for each in _listed(follower)]
    upper.variables += _chosen(leader_variables)
    duals = {row.dual_variables[0].id for statement in lower for row in statement.rows}
    _assign_variables(upper, lower, duals)
    table = CvxpySymbols()
    for statement in (upper, *lower):
        statement.declare(table)
    moved = duals.union(table.leaves)
    levels = [each.level(table, {leaf.id for leaf in each.variables}, is_follower=True) for each in lower]
    return [upper.level(table, moved, is_follower=False), *levels], table


def _listed(items: Any) -> list[Any]:
    return (
        list(items) if np.iterable(items) and not isinstance(items, cp.Expression | str | dict) else [items]
    )


def _assign_variables(upper: _Statement, lower: list[_Statement], duals: set[int]) -> None:
    """Give each other variable to the follower that uses it, or else to the leader, who may use ``duals``."""
    all_duals = {dual.id for each in (upper, *lower) for row in each.rows for dual in row.dual_variables}
    owners = {leaf.id: upper for leaf in upper.variables}
    for statement in (*lower, upper):
        for leaf in statement.trees.leaves:
            if leaf.id in all_duals and not (leaf.id in duals and statement is upper):
                raise ModelError(
                    f"{leaf.name()} is a dual variable, and only the leader may use one: the first of a "
                    "follower's constraint"
                )
            if not isinstance(leaf, cp.Variable) or leaf.id in duals:
                continue
            if leaf.id not in owners:
                owners[leaf.id] = statement
                statement.variables.append(leaf)
            elif statement is not upper and owners[leaf.id] not in (statement, upper):
                raise ModelError(
                    f"{leaf.name()} is in the problems of two followers, so it is not clear who chooses it; "
                    "list it in leader_variables, or state a game among followers with fbactr.Level"
                )


def _chosen(leader_variables: Any) -> list[Any]:
    """The variables and the parameters that the leader chooses, each once."""
    found: dict[int, Any] = {}

    def note(item: Any) -> None:
        if not isinstance(item, cp.Variable | cp.Parameter):
            is_expression = isinstance(item, cp.Expression)
            shown = f"the {kind_of(item)} expression" if is_expression else reprlib.repr(item)
            raise TypeError(f"leader_variables must be whole CVXPY variables or parameters, not {shown}")
        found[item.id] = item

    mapped(note, _listed(leader_variables))
    return list(found.values())


class _Statement:
    """One CVXPY problem. Its ``rows`` have each constraint as a left side, a relation and a right side."""

    def __init__(self, problem: Any, role: str) -> None:
        if not isinstance(problem, cp.Problem):
            raise TypeError(f"{role} must be a cvxpy.Problem, not {type(problem).__name__}")
        self._objective = problem.objective.args[0]
        self._maximises = isinstance(problem.objective, cp.Maximize)
        self.variables: list[Any] = []
        self.rows = {each: _comparison(each) for each in problem.constraints}
        self._read()

    def _read(self) -> None:
        self._roots = [(self._objective, Effect.IMPROVES if self._maximises else Effect.WORSENS)]
        for left, relation, right in self.rows.values():
            self._roots += zip((left, right), _EFFECTS[relation], strict=True)
        self.trees = Trees(root for root, _ in self._roots)

    def declare(self, table: CvxpySymbols) -> None:
        """Make the symbols for the level's own variables, and add their bounds that are expressions."""
        for leaf in self.variables:
            table.add(leaf, variable_for(leaf))
        if bounds := [each for leaf in self.variables for each in varying_bounds(leaf)]:
            self.rows |= {each: _comparison(each) for each in bounds}
            self._read()

    def level(self, table: CvxpySymbols, moved: set[int], is_follower: bool) -> Level:
        """The level, given the numbers of the leaves that its choice moves."""
        for leaf in self.trees.leaves:
            if isinstance(leaf, cp.Parameter) and leaf.id not in table.leaves:
                table.add(leaf, parameter_for(leaf))
        scope = LevelScope(self.trees, DcpAnalysis(self.trees, self._roots, moved), is_follower)
        translator, constraints = TreeTranslator(scope, table.expression), []
        for source, (left, relation, right) in self.rows.items():
            if relation == "==":  # a comparison would put numbers on the right, and turn the dual's sign
                constraint = Constraint(translator.expression(left), relation, translator.expression(right))
            else:
                constraint = _at_most(translator.dense(left), translator.dense(right))
            constraints.append(constraint)
            sign = -1.0 if relation == "==" and not self._maximises else float(kind_of(source) != "RSOC")
            table.add_row(source, Row(constraint, sign, is_follower))
        table.auxiliaries |= scope.auxiliaries
        variables: list[Any] = [each for leaf in self.variables for each in table.leaves[leaf.id].symbols]
        return Level(
            [*variables, *scope.auxiliaries],
            **{"maximize" if self._maximises else "minimize": translator.expression(self._objective)},
            subject_to=[constraints, scope.constraints],
        )


def _at_most(left: Any, right: Any) -> Constraint:
    """The constraint ``left <= right``, either side of which may be data with infinite entries."""
    if not any(isinstance(side, Expression) for side in (left, right)):
        left, right = as_expression(np.where(left <= right, -1.0, 1.0)), 0.0
    return COMPARISONS["less_equal"](left, right)


def _comparison(constraint: Any) -> tuple[Any, str, Any]:
    """A constraint as ``left <= right`` or ``left == right``."""
    kind, zero = kind_of(constraint), cp.Constant(0.0)
    match kind, constraint.args:
        case "Inequality" | "Equality", [left, right]:
            return left, "<=" if kind == "Inequality" else "==", right
        case "NonPos" | "Zero", [left]:
            return left, "<=" if kind == "NonPos" else "==", zero
        case "NonNeg", [right]:
            return zero, "<=", right
        case "SOC", [t, x]:
            return cp.pnorm(_columns(x, constraint.axis), 2, axis=0), "<=", t
        case "RSOC", [t, u, x]:
            t, u = (cp.reshape(each, (1, -1), order="F") for each in (t, u))
            x = cp.reshape(x, (-1, 1), order="F") if t.size == 1 else _columns(x, constraint.axis)
            return cp.pnorm(cp.vstack([math.sqrt(2) * x, t - u]), 2, axis=0), "<=", (t + u)[0]
    raise unsupported(constraint, "constraint")


def _columns(x: Any, axis: int) -> Any:
    """The vectors of some cones, as the columns of a matrix."""
    return cp.reshape(x, (-1, 1), order="F") if x.ndim < 2 else x.T if axis else x
