"""Translates CVXPY's expression trees, node by node, into expressions with the same shapes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from fbactr._cvxpy.atoms import KEEP_SPARSE, RULES
from fbactr._cvxpy.scope import Scope
from fbactr._cvxpy.trees import kind_of
from fbactr._model import Expression, ModelError
from fbactr._model.data import TERM_LIMIT, Shape, check_size
from fbactr._model.interop import is_sparse
from fbactr._model.operands import as_expression


class TreeTranslator:
    """The values of the nodes of a ``scope``'s trees: expressions, or the data of constant subtrees.

    ``leaf`` gives that of a variable or a parameter.
    """

    def __init__(self, scope: Scope, leaf: Callable[[Any], Expression]) -> None:
        self._values: dict[int, Any] = {}
        trees = scope.trees
        for node in trees.nodes:
            if id(node) in trees.constant:
                continue
            if isinstance(node, cp.Variable | cp.Parameter):
                self._values[id(node)] = leaf(node)
                continue
            if (kind := kind_of(node)) not in RULES:
                raise unsupported(node, "atom")
            check_size(node.size, f"CVXPY's {kind}, of shape {node.shape},")
            operands = map(self._value if kind in KEEP_SPARSE else self.dense, trees.operands(node))
            self._values[id(node)] = _shaped(RULES[kind](node, scope, *operands), node.shape)

    def expression(self, node: Any) -> Expression:
        return as_expression(self.dense(node), "a constant")

    def dense(self, node: Any) -> Any:
        """A node's value, which is not a sparse matrix."""
        if is_sparse(value := self._value(node)):
            check_size(node.size, "a sparse constant outside a matrix product", TERM_LIMIT)
            return value.toarray()
        return value

    def _value(self, node: Any) -> Any:
        if id(node) not in self._values:
            self._values[id(node)] = _constant(node)
        return self._values[id(node)]


def _constant(node: Any) -> Any:
    value = node.value
    if np.iscomplexobj(value):
        raise ModelError("a constant is complex; only real numbers are supported")
    if is_sparse(value):
        return value
    return np.asarray(value, float).reshape(node.shape) if node.shape else float(np.ravel(value)[0])


def _shaped(value: Any, shape: Shape) -> Expression:
    expression = as_expression(value, "a constant")
    if expression.shape == shape:
        return expression
    if expression.size == np.prod(shape):
        return expression.reshape(shape)
    return np.broadcast_to(expression, shape)  # type: ignore[return-value]


def unsupported(node: Any, what: str) -> ModelError:
    """The error for an atom or a constraint, by the names of its class and of the module that defines it."""
    name, module = type(node).__name__, type(node).__module__.rpartition(".")[2]
    name = name if name.lower() == module else f"{name} ({module})"
    cause = ": there are no semidefinite cones" if module == "psd" else ""
    return ModelError(f"CVXPY's {what} {name} is not supported{cause}")
