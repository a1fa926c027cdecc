"""Analyses a level by the rules of disciplined convex programming (DCP; Grant, Boyd and Ye, 2006).

CVXPY's own analysis does not serve, since it cannot take another level's variables as constants.
"""

from __future__ import annotations

import enum
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom

from fbactr._cvxpy.leaves import bounds_of
from fbactr._cvxpy.trees import POWERS, PRODUCTS, Trees, kind_of
from fbactr._model.data import Flags

NONLINEAR = 2  # the degree of all that is not affine

_ENTRY_BY_ENTRY = {
    "AddExpression", "NegExpression", "multiply", "Hstack", "Vstack", "Concatenate", "index", "special_index",
    "reshape", "transpose",
}  # fmt: skip
_NEVER_NEGATIVE = {
    *POWERS, "abs", "exp", "logistic", "xexp", "huber", "HuberAtom", "norm1", "Pnorm", "PnormApprox",
    "geo_mean", "GeoMean", "GeoMeanApprox", "quad_over_lin",
}  # fmt: skip


class Effect(enum.IntFlag):
    """What a larger value of a node can do to its level's objective and inequalities."""

    WORSENS = 1
    IMPROVES = 2
    EITHER = 3


class DcpAnalysis:
    """The DCP analysis of one level, whose ``roots`` have the given effects and whose variables are ``own``.

    The ``effect`` of a node is single only if every atom is convex where it is minimised, and concave where
    it is maximised. The node may then be replaced by its epigraph or its hypograph.
    """

    def __init__(self, trees: Trees, roots: list[tuple[Any, Effect]], own: set[int]) -> None:
        self._trees, self._roots, self._own = trees, roots, own

    def degree(self, node: Any) -> int:
        """0 if the level cannot move the node, 1 if that is affine in its variables, or ``NONLINEAR``."""
        return self._degrees[id(node)]

    def effect(self, node: Any) -> Effect:
        """The effect of a nonlinear node."""
        return self._effects[id(node)] if self._effects and self.has_true_signs else Effect.EITHER

    @property
    def is_dcp(self) -> bool:
        """Whether the whole level follows the rules."""
        return self._effects is not None

    @cached_property
    def has_true_signs(self) -> bool:
        """Whether it is DCP, and the signs that CVXPY infers all hold.

        CVXPY takes an odd power as nonnegative, which needs a domain, and data have none.
        """
        powers = (node for node in self._trees.nodes if kind_of(node) in POWERS and not self.degree(node))
        return self.is_dcp and all(node.args[0].is_nonneg() or not _may_be_odd(node.p) for node in powers)

    def shows_sign(self, node: Any) -> bool:
        """Whether interval arithmetic sees the sign that CVXPY knows, even after the kinks are lifted."""
        return id(node) in self._signed

    def affine_entries(self, node: Any) -> Flags:
        """The entries of a nonlinear node that are affine all the same, as those of a stack may be."""
        marks: dict[int, Any] = {}
        trees = Trees([node])
        for each in trees.nodes:
            if id(each) not in self._degrees or self.degree(each) < NONLINEAR:
                marks[id(each)] = np.broadcast_to(0.0, each.shape)
            elif kind_of(each) in _ENTRY_BY_ENTRY:
                found = each.numeric([marks[id(operand)] for operand in trees.operands(each)])
                marks[id(each)] = np.broadcast_to(found, each.shape)
            else:
                marks[id(each)] = np.broadcast_to(np.nan, each.shape)
        return ~np.isnan(marks[id(node)])  # type: ignore[no-any-return]

    @cached_property
    def _signed(self) -> set[int]:
        signed = set(self._trees.constant)
        for node in self._trees.nodes:
            kind, operands = kind_of(node), self._trees.operands(node)
            if kind in ("maximum", "minimum"):
                limits = (each for each in operands if id(each) in self._trees.constant)
                is_signed = any(
                    each.is_nonneg() if kind == "maximum" else each.is_nonpos() for each in limits
                )
            elif isinstance(node, AffAtom):
                is_signed = not kind.endswith("_wrap") and all(id(each) in signed for each in operands)
            else:
                is_signed = kind in _NEVER_NEGATIVE or isinstance(node, cp.Variable)
            if is_signed and self.degree(node):
                signed.add(id(node))
        return signed

    @cached_property
    def _degrees(self) -> dict[int, int]:
        degrees: dict[int, int] = {}
        for node in self._trees.nodes:
            kind, below = kind_of(node), [degrees[id(each)] for each in self._trees.operands(node)]
            if not any(below):
                degree = int(isinstance(node, cp.Variable | cp.Parameter) and node.id in self._own)
            elif kind in PRODUCTS:
                degree = sum(below)
            elif kind == "DivExpression":
                degree = NONLINEAR if below[1] else below[0]
            else:
                degree = max(below) if isinstance(node, AffAtom) and kind != "cumprod" else NONLINEAR
            degrees[id(node)] = min(degree, NONLINEAR)
        return degrees

    @cached_property
    def _effects(self) -> dict[int, Effect] | None:
        """The effect of each node, or None if the level is not DCP."""
        effects = dict.fromkeys(self._degrees, Effect(0))
        for root, effect in self._roots:
            effects[id(root)] |= effect
        for node in reversed(self._trees.nodes):
            if self.degree(node) < NONLINEAR:
                continue
            if not self._suits(node, effect := effects[id(node)]):
                return None
            for position, operand in enumerate(self._trees.operands(node)):
                if self.degree(operand) == NONLINEAR:
                    effects[id(operand)] |= self._passed(node, position, effect)
        return effects

    def _moved(self, node: Any) -> list[bool]:
        return [self.degree(each) > 0 for each in self._trees.operands(node)]

    def _suits(self, node: Any, effect: Effect) -> bool:
        """Whether the atom's own curvature is that which its effect needs."""
        kind, moved = kind_of(node), self._moved(node)
        if kind in PRODUCTS:
            return sum(moved) == 1
        if kind == "DivExpression":
            return not moved[1]
        if (kind == "QuadForm" and moved[1]) or any(moved[len(node.args) :]):
            return False
        return (not effect & Effect.WORSENS or node.is_atom_convex()) and (
            not effect & Effect.IMPROVES or node.is_atom_concave()
        )

    def _passed(self, node: Any, position: int, effect: Effect) -> Effect:
        """The effect of an operand, through a node that has the given effect."""
        kind, operands = kind_of(node), self._trees.operands(node)
        if effect == Effect.EITHER or (kind == "MulExpression" and len(operands) == 1):
            return effect
        if kind in PRODUCTS or kind == "DivExpression":
            other = operands[1 - position]
            rises, falls = other.is_nonneg(), other.is_nonpos()
            if isinstance(other, cp.Variable | cp.Parameter):  # CVXPY takes no sign from bounds
                low, high = bounds_of(other)
                rises, falls = np.all(low >= 0), np.all(high <= 0)
        else:
            rises, falls = node.is_incr(position), node.is_decr(position)
        return effect if rises else Effect.EITHER ^ effect if falls else Effect.EITHER


def _may_be_odd(exponent: Any) -> bool:
    return not isinstance(exponent, cp.Constant) or bool(exponent.value % 2 == 1)
