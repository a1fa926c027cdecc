"""Constraints, their duals, and complementarity."""

from __future__ import annotations

import math
import threading
from functools import partial
from typing import Any, NoReturn

import numpy as np

from fbactr._model import refusals
from fbactr._model.arranging import where
from fbactr._model.data import ModelError, Shape, check_size
from fbactr._model.expression import COMPARISONS, Expression
from fbactr._model.operands import as_expression, common_shape, lifted, operand
from fbactr._model.parts import Part, identify
from fbactr._model.printing import text

COMPLEMENTS = "complements"
_MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}
_dual_lock = threading.Lock()


class Constraint(Part):
    """An elementwise condition, made by ``<=``, ``>=`` or ``==`` on expressions, or by `complements`.

    Examples
    --------
    >>> import fbactr as fb
    >>> supply = fb.Variable(2, name="supply")
    >>> balance = supply.sum() == 100
    >>> balance
    sum(supply) == 100
    >>> revenue = balance.dual * supply[0]
    """

    __slots__ = ("__weakref__", "_dual", "_identity", "_relation", "_shape")
    _fields = ("_shape", "_relation")
    _dual: Dual

    def __init__(self, left: Expression, relation: str, right: Expression) -> None:
        self._arguments = (left, right)
        self._relation = relation
        self._shape = common_shape(left, right)
        if len(self._shape) > 1:
            check_size(math.prod(self._shape), f"the constraint {self}")
        identify(self)

    @property
    def shape(self) -> Shape:
        """The shape of the two sides, broadcast together."""
        return self._shape

    @property
    def dual(self) -> Expression:
        """The multiplier of a follower's constraint, for use in the leader's level or in ``result[...]``.

        It is nonnegative for an inequality, whether the follower minimises or maximises. For
        ``lhs == rhs`` it is the rate at which the follower's optimal objective rises with ``rhs``. Plain
        numbers count as ``rhs`` on whichever side they stand, since Python does not tell ``1 == x`` from
        ``x == 1``.
        """
        if self._relation == COMPLEMENTS:
            raise ModelError(f"{self} has no dual: only a follower's constraints do")
        with _dual_lock:
            if not hasattr(self, "_dual"):
                self._dual = Dual(self)
        return self._dual

    def __repr__(self) -> str:
        left, right = map(text, self._arguments)
        if self._relation == COMPLEMENTS:
            return f"complements({left}, {right})"
        return f"{left} {self._relation} {right}"

    def __bool__(self) -> NoReturn:
        raise refusals.truth_of_constraint(self)

    def __and__(self, other: object) -> NoReturn:
        raise refusals.truth_of_constraint(self)

    __le__ = __ge__ = __and__


class Dual(Expression):
    """The multipliers of a constraint. There is one such object for each constraint."""

    __slots__ = ()

    def __init__(self, constraint: Constraint) -> None:
        self._arguments = (constraint,)
        self._shape = constraint._shape

    @property
    def name(self) -> str:
        constraint = self._arguments[0]
        return f"({constraint}).dual"

    @classmethod
    def _restore(cls, arguments: tuple[Any, ...], state: tuple[Any, ...]) -> Part:
        constraint: Constraint = arguments[0]
        return constraint.dual


def complements(a: Any, b: Any) -> Constraint:
    """The leader's constraint ``0 <= a``, ``0 <= b`` and ``a * b == 0``, elementwise.

    Parameters
    ----------
    a, b : Expression or array_like
        The two sides, which broadcast together.

    Returns
    -------
    Constraint
        For the leader's ``subject_to``.

    Examples
    --------
    >>> import fbactr as fb
    >>> x, y = fb.Variable(name="x"), fb.Variable(name="y")
    >>> level = fb.Level([x, y], minimize=(x - 1) ** 2 + (y - 2) ** 2, subject_to=fb.complements(x, y))
    >>> round(fb.solve(fb.Problem(level)).fun, 6)
    1.0
    """
    if isinstance(a, Constraint) or isinstance(b, Constraint):
        raise TypeError(
            "complements takes the two nonnegative expressions: complements(x, y - 1), without >="
        )
    return Constraint(as_expression(a, b), COMPLEMENTS, as_expression(b, a))


def _compare(relation: str, left: Any, right: Any) -> Constraint:
    if not isinstance(left, Expression):
        left = operand(left, right, infinite=True)
        if not isinstance(left, Expression):
            left, relation, right = right, _MIRRORED[relation], left
    if not isinstance(right, Expression):
        right = operand(right, left, infinite=True)
        if not isinstance(right, Expression):
            if math.isinf(right) if type(right) is float else np.isinf(right).any():
                return _without_infinities(left, relation, right)
            right = lifted(right)
    return Constraint(left, relation, right)


def _without_infinities(left: Expression, relation: str, limit: Any) -> Constraint:
    """Entries with no limit become ``0 <= 1``, which keeps the shape of the constraint and of its dual."""
    slack = 1.0 if relation == "<=" else -1.0
    free = np.isinf(limit)
    if relation == "==" or np.any(limit == -slack * math.inf):
        raise ModelError(f"the constraint {left} {relation} ... has an infinite side that nothing can meet")
    return Constraint(where(free, 0.0, left), relation, as_expression(np.where(free, slack, limit)))


COMPARISONS.update(
    less_equal=partial(_compare, "<="), greater_equal=partial(_compare, ">="), equal=partial(_compare, "==")
)
