"""Links CVXPY's variables, parameters and constraints to ours, by the numbers that CVXPY gives them."""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxpy as cp

from fbactr._cvxpy.leaves import Leaf, present_value
from fbactr._model import Constraint, Expression, ModelError, Parameter, Variable
from fbactr._model.operands import as_expression
from fbactr._model.parts import pack, unpack


class Row(NamedTuple):
    """Our constraint for one of CVXPY's, and the sign from our dual to CVXPY's first, or 0 if they differ."""

    constraint: Constraint
    sign: float
    is_followers: bool

    @property
    def dual(self) -> Expression:
        return self.constraint.dual if self.sign == 1 else -self.constraint.dual


class CvxpySymbols:
    """The ``leaves`` and the ``rows`` of a problem, and its ``auxiliaries`` with their values.

    A row is known by the number of its first dual variable. A copy has the parameters' values of that moment,
    and none of CVXPY's own objects, which are the ``sources``.
    """

    def __init__(self) -> None:
        self.leaves: dict[int, Leaf] = {}
        self.rows: dict[int, list[Row]] = {}
        self.auxiliaries: dict[Variable, Expression] = {}
        self.sources: dict[int, Any] = {}
        self._copied_values: dict[int, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        rows = [(number, row) for number, rows in self.rows.items() for row in rows]
        # One by one, each constraint would repeat all that it shares with the others.
        packed = [(number, *row[1:]) for number, row in rows], pack([row.constraint for _, row in rows])
        return vars(self) | {"rows": packed, "sources": {}, "_copied_values": self.parameter_values()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, rows={})
        outlines, constraints = state["rows"]
        for (number, *rest), constraint in zip(outlines, unpack(*constraints), strict=True):
            self.rows.setdefault(number, []).append(Row(constraint, *rest))

    def add(self, source: Any, leaf: Leaf) -> None:
        self.leaves[source.id], self.sources[source.id] = leaf, source

    def add_row(self, source: Any, row: Row) -> None:
        number = source.dual_variables[0].id
        self.rows.setdefault(number, []).append(row)
        self.sources[number] = source

    def parameter_values(self) -> dict[int, Any]:
        """The value that each parameter has now, or None."""
        if not self.sources:
            return self._copied_values
        numbers = (number for number, leaf in self.leaves.items() if isinstance(leaf.symbols[0], Parameter))
        return {number: present_value(self.sources[number]) for number in numbers}

    def leaf(self, source: Any) -> Leaf:
        found = self.leaves.get(source.id)
        if found is None or (found.name, found.expression.shape) != (source.name(), source.shape):
            kind = "parameter" if isinstance(source, cp.Parameter) else "variable"
            raise ModelError(f"{source.name()} is not a {kind} of this problem")
        return found

    def expression(self, source: Any) -> Expression:
        """What a variable or a parameter stands for. A parameter that no level uses is its present value."""
        if source.id in self.rows:
            return self.row(source.id).dual
        if source.id in self.leaves or not isinstance(source, cp.Parameter):
            return self.leaf(source).expression
        if (value := present_value(source)) is None:
            raise ModelError(f"the parameter {source.name()} has no value")
        return as_expression(value, f"the value of {source.name()}")

    def row(self, number: int) -> Row:
        """The row whose dual is meant. If the leader has the constraint too, it is the follower's."""
        rows = [row for row in self.rows[number] if row.is_followers] or self.rows[number]
        if len(rows) > 1:
            raise ModelError("the dual is ambiguous: several followers share the constraint")
        if not rows[0].sign:
            raise ModelError("the duals of a rotated second-order cone are not supported")
        return rows[0]
