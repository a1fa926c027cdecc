"""Translates Pyomo's expressions into ours, without recursion."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from pyomo.core import expr

from fbactr._model import ModelError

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
