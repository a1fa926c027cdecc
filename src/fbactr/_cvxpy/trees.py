"""Orders the nodes of CVXPY's expression trees, and reassociates products so that matrices stay whole."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.elementwise import Elementwise

from fbactr._model.interop import is_sparse

POWERS = ("power", "Power", "PowerApprox")
PRODUCTS = {"multiply", "MulExpression", "kron", "conv", "convolve"}

_SELECTIONS = {"index", "special_index", "diag_mat", "upper_tri", "trace", "Trace"}
_BROADCASTS = {"Promote", "broadcast_to"}
_ARITHMETIC = {"AddExpression", "multiply", "DivExpression"}
_COMPOSITE = {*_ARITHMETIC, "NegExpression", "MulExpression"}
_WITH_ATTRIBUTE = {"huber": "M", "HuberAtom": "M", "HuberPerspectiveAtom": "M"} | dict.fromkeys(POWERS, "p")
_MAX_PARTS = 256  # of a composite matrix, counted as often as they are used


def kind_of(node: Any) -> str:
    """The name of CVXPY's class for a node. A class from elsewhere gets a name that none of those has."""
    kind = type(node)
    return kind.__name__ if kind.__module__.startswith("cvxpy.") else f"{kind.__module__}.{kind.__name__}"


class Trees:
    """Expression trees that may share nodes. ``nodes`` has each once, after its operands.

    A node is ``constant`` if it holds no variable and no parameter. Nodes are known by their ``id``.
    """

    def __init__(self, roots: Iterable[Any]) -> None:
        self.nodes: list[Any] = []
        self.constant: set[int] = set()
        self._operands: dict[int, list[Any]] = {}
        pending = [(root, False) for root in roots][::-1]
        while pending:
            node, is_ready = pending.pop()
            if is_ready:
                self.nodes.append(node)
                if isinstance(node, cp.Constant) or (
                    isinstance(node, Atom) and all(id(each) in self.constant for each in self.operands(node))
                ):
                    self.constant.add(id(node))
            elif id(node) not in self._operands:
                self._operands[id(node)] = _operands(node)
                pending += [(node, True), *((each, False) for each in self.operands(node)[::-1])]

    def operands(self, node: Any) -> list[Any]:
        return self._operands[id(node)]

    @cached_property
    def leaves(self) -> list[Any]:
        """The variables and the parameters."""
        return [node for node in self.nodes if isinstance(node, cp.Variable | cp.Parameter)]

    @cached_property
    def partly_used(self) -> set[int]:
        """The nodes that an index or a zero factor may keep from the roots, in some of their entries."""
        found: set[int] = set()
        for node in reversed(self.nodes):
            kind, operands = kind_of(node), self.operands(node)
            factors = (each for each in operands if kind in PRODUCTS and id(each) in self.constant)
            if id(node) in found or kind in _SELECTIONS or any(map(_has_zero, factors)):
                found.update(map(id, operands))
        return found


def _has_zero(constant: Any) -> bool:
    value = constant.value
    return bool((value.count_nonzero() if is_sparse(value) else np.count_nonzero(value)) < constant.size)


def _operands(node: Any) -> list[Any]:
    """A node's arguments, without the broadcasts that its own rule makes, and its data that are nodes."""
    kind = kind_of(node)
    if not isinstance(node, Atom):
        return []
    if kind == "MulExpression" and (equal := _reassociated(*node.args)) is not None:
        return [equal]
    arguments = list(node.args)
    if kind in _ARITHMETIC or isinstance(node, Elementwise):
        arguments = list(map(_unbroadcast, arguments))
    return [*arguments, getattr(node, _WITH_ATTRIBUTE[kind])] if kind in _WITH_ATTRIBUTE else arguments


def _unbroadcast(node: Any) -> Any:
    return node.args[0] if kind_of(node) in _BROADCASTS and node.args[0].ndim <= node.ndim else node


def _reassociated(left: Any, right: Any) -> Any:
    """An expression equal to ``left @ right`` that does not form a scaled, summed or diagonal matrix.

    A matrix of data then stays whole and sparse, as A does in (p A + B) x = p (A x) + B x. None if there is
    no such expression.
    """
    if not (0 < left.ndim <= 2 and 0 < right.ndim <= 2):
        return None
    for matrix, other, times in ((left, right, lambda a: a @ right), (right, left, lambda a: left @ a)):
        kind = kind_of(matrix)
        if kind == "diag_vec" and not matrix.k:
            shape = (-1, 1) if matrix is left and right.ndim == 2 else (-1,)
            return cp.multiply(cp.reshape(matrix.args[0], shape, order="F"), other)
        if kind in _COMPOSITE and (matrix.ndim, other.ndim) == (2, 1) and _has_few_parts(matrix):
            return _distributed(matrix, times, matrix is left)
    return None


def _has_few_parts(matrix: Any) -> bool:
    """Whether a product can be distributed. A recurrence that uses its matrix twice doubles the parts."""
    parts = [matrix]
    for part in parts:
        if len(parts) > _MAX_PARTS:
            return False
        parts += part.args if kind_of(part) in _COMPOSITE else []
    return True


def _distributed(matrix: Any, times: Callable[[Any], Any], is_left: bool) -> Any:
    """The product of a composite matrix with a vector, made from the products of its parts, or None."""
    kind, parts = kind_of(matrix), [_unbroadcast(each) for each in matrix.args]
    whole = [each for each in parts if each.shape == matrix.shape]
    scalars = [each for each in parts if not each.shape]
    if kind == "NegExpression":
        return -times(parts[0])
    if kind == "AddExpression" and len(whole) == len(parts):
        return sum(map(times, parts[1:]), times(parts[0]))
    if kind == "multiply" and whole and scalars:
        return cp.multiply(scalars[0], times(whole[0]))
    if kind == "DivExpression" and whole and not parts[1].shape:
        return times(whole[0]) / parts[1]
    if kind == "MulExpression" and all(each.ndim == 2 for each in matrix.args):
        first, second = matrix.args
        return first @ times(second) if is_left else times(first) @ second
    return None
