"""Translates Pyomo's expressions, constraints and complementarity conditions into ours, without recursion."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import expr
from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
    identify_mutable_parameters,
    identify_variables,
)
from pyomo.core.expr.numvalue import is_fixed, is_potentially_variable, value

from fbactr._model import ModelError, complements
from fbactr._model.named import HUGE
from fbactr._pyomo.symbols import INFINITE, PyomoSymbols, real_value

_OPERATORS: tuple[tuple[type, Callable[..., Any]], ...] = (
    (expr.ProductExpression, operator.mul),
    (expr.SumExpression, lambda *terms: sum(terms, 0.0)),
    (expr.PowExpression, np.power),
    (expr.NegationExpression, operator.neg),
    (expr.DivisionExpression, np.divide),
    (expr.numeric_expr.MaxExpression, lambda *terms: reduce(np.maximum, terms)),
    (expr.numeric_expr.MinExpression, lambda *terms: reduce(np.minimum, terms)),
)
_FUNCTIONS = {
    **{name: getattr(np, name) for name in ("abs", "exp", "log", "log10", "sqrt")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}


def translate(root: Any, leaf: Callable[[Any], Any], known: dict[int, tuple[Any, Any]]) -> Any:
    """Translate ``root`` to an expression or a number, with ``leaf`` for each variable and parameter.

    ``known`` holds the nodes already met, by id. It keeps each alive, so that no id is used twice.
    """
    values: list[Any] = []
    stack = [root]
    while stack:
        node = stack.pop()
        if type(node) is partial:
            node(values)
        elif type(node) in expr.native_numeric_types or type(node) is bool:
            values.append(float(node))
        elif id(node) in known:
            values.append(known[id(node)][1])
        elif node.is_expression_type():
            arguments = node.args
            if any(argument is None for argument in arguments):
                raise ModelError(f"{node.name} has no expression")
            stack += (partial(_combine, node, _operation(node), known), *reversed(arguments))
        elif node.is_variable_type() or node.is_parameter_type():
            values.append(leaf(node))
        else:
            values.append(float(node()))
    return values[0]


def _combine(node: Any, operation: Callable[..., Any], known: dict[int, Any], values: list[Any]) -> None:
    """Replace the node's arguments, at the end of ``values``, by its value."""
    first = len(values) - node.nargs()
    values[first:] = [operation(*values[first:])]
    known[id(node)] = (node, values[-1])


def _operation(node: Any) -> Callable[..., Any]:
    if node.is_named_expression_type():
        return operator.pos
    for kind, operation in _OPERATORS:
        if isinstance(node, kind):
            return operation
    if isinstance(node, expr.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
        function: Callable[..., Any] = _FUNCTIONS[node.getname()]
        return function
    raise ModelError(f"{node.getname()} is not supported: only arithmetic and smooth functions are")


class ConstraintTranslator:
    """The translator of one level's constraints. ``native`` translates an expression for that level."""

    def __init__(self, symbols: PyomoSymbols, native: Callable[[Any], Any]) -> None:
        self._symbols, self._native = symbols, native

    def constraint(self, data: Any) -> list[Any]:
        if hasattr(data, "expr"):
            return self._rows(data.expr)
        if data.equality:  # a row of a matrix has only its parts
            return self._rows(EqualityExpression((data.body, data.upper)))
        return self._rows(RangedExpression((data.lower, data.body, data.upper), False))

    def _rows(self, relation: Any) -> list[Any]:
        sides = [side for side in relation.args if side is not None]
        if not isinstance(relation, EqualityExpression):
            return [self.at_most(left, right) for left, right in pairwise(sides)]
        # The dual is by the right side, which for Pyomo is the one without variables.
        left, right = sides if is_potentially_variable(sides[0]) else sides[::-1]
        return [self._native(left) == self._native(right)]

    def at_most(self, left: Any, right: Any) -> Any:
        """Translate ``left <= right``. A limit is switched off while a parameter makes it infinite."""
        for limit, body, sign in ((right, left, 1), (left, right, -1)) if self._symbols.has_infinite else ():
            if infinite := _infinite_parameters(limit, sign * math.inf):
                end = np.minimum(sign * translate(limit, self._symbols.declare_in_limit, {}), HUGE)
                largest = np.max(np.abs(np.stack(list(map(self._symbols.declare_in_limit, infinite)))))
                off = np.clip(largest - HUGE / 2, 0, 1) * np.clip(end, 0, 1)
                return (1 - off) * sign * self._native(body) <= (1 - off) * end + off
        return self._native(left) <= self._native(right)

    def pair(self, data: Any) -> list[Any]:
        """Translate a complementarity condition.

        As Pyomo reads it, an equality stands alone, and otherwise the operands have two bounds in all.
        """
        if not hasattr(data, "_args"):
            raise ModelError("the complementarity condition has no expression")
        for operand in data._args:
            if isinstance(operand, EqualityExpression):
                return self._rows(operand)
        (low, a, high), (b_low, b, b_high) = sorted(map(_bounded, data._args), key=_missing)
        if _missing((low, high, b_low, b_high)) != 2:
            raise ModelError("a complementarity condition needs exactly two bounds")
        low, a, high, b_low, b, b_high = (self._optional(part) for part in (low, a, high, b_low, b, b_high))
        if b_low is not None or b_high is not None:
            b = b - b_low if b_high is None else b_high - b
            b = b if high is None else -b
        return [complements(a, b, bounds=(low, high))]

    def _optional(self, part: Any) -> Any:
        return None if part is None else self._native(part)


def _bounded(operand: Any) -> tuple[Any, Any, Any]:
    """Split an operand into a lower bound or None, a body, and an upper bound or None."""
    if isinstance(operand, RangedExpression):
        low, body, high = operand.args
        return low, body, high
    if not isinstance(operand, InequalityExpression):
        return None, operand, None
    left, right = operand.args
    if is_fixed(right):
        return None, left, right
    return (left, right, None) if is_fixed(left) else (0, right - left, None)


def _missing(parts: tuple[Any, ...]) -> int:
    return sum(part is None for part in parts)


def _infinite_parameters(limit: Any, absent: float) -> list[Any]:
    """The infinite parameters of a limit, if any one of them is enough to make it ``absent``."""
    if next(identify_variables(limit), None) is not None:
        return []
    infinite = [data for data in identify_mutable_parameters(limit) if real_value(data) in INFINITE]

    def alone(chosen: Any) -> Any:
        finite = {id(data) for data in infinite if data is not chosen}
        with np.errstate(all="ignore"):
            return translate(limit, lambda data: 1.0 if id(data) in finite else value(data), {})

    return infinite if all(alone(data) == absent for data in infinite) else []
