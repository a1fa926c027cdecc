"""Builds constraints from comparisons, and complementarity constraints with or without bounds."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from fbactr._model.data import NO_BOUND, ModelError, Shape
from fbactr._model.expression import COMPARISONS, COMPLEMENTS, Constraint, Expression, common_shape
from fbactr._model.interop import Labels, as_array, labels_of
from fbactr._model.manipulation import view, where
from fbactr._model.operands import as_expression, labelled, operand, promoted
from fbactr._model.printing import text
from fbactr._model.symbols import as_pair, checked_bounds
from fbactr._model.ufuncs import maximum

_NONNEGATIVE = (0, None)
_MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}


def complements(a: Any, b: Any, *, bounds: tuple[Any, Any] = _NONNEGATIVE) -> Constraint:
    """The leader's constraint ``0 <= a``, ``0 <= b`` and ``a * b == 0``, elementwise.

    Parameters
    ----------
    a, b : Expression or array_like
        The two operands, which broadcast together.
    bounds : (low, high), optional
        Other bounds on ``a``: each is a number, an array, an expression or None. Then ``b >= 0`` where
        ``a`` is at the lower, ``b <= 0`` where it is at the upper, and ``b == 0`` in between.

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
    >>> full = fb.Level(x, minimize=0, subject_to=fb.complements(x, x - 5, bounds=(0, 3)))
    >>> round(fb.solve(fb.Problem(full))[x], 6)
    3.0
    """
    if isinstance(a, Constraint) or isinstance(b, Constraint):
        raise TypeError(
            "complements takes the two nonnegative expressions: complements(x, y - 1), without >="
        )
    a, b = as_expression(a, b), as_expression(b, a)
    if bounds is _NONNEGATIVE:
        return Constraint(a, COMPLEMENTS, b)
    shape = common_shape(a, b)
    low, high, labels = _limits(bounds, shape)
    has_low, has_high = (isinstance(limit, Expression) or np.isfinite(limit) for limit in (low, high))
    if not (np.any(has_low) or np.any(has_high)):
        return view(np.broadcast_to, b, shape) == 0
    above, beyond = (labelled(a - _finite(limit), labels) for limit in (low, high))
    moving = isinstance(low, Expression) or isinstance(high, Expression)
    fixed = np.False_ if moving else low == high
    # With both bounds, min(a − low, max(a − high, b)) must be zero. A pair with 1 is an equality.
    first = _either(has_low & ~fixed, above, _either(has_high & ~fixed, -beyond, promoted(1.0)))
    second = _either(fixed, above, _either(has_low, b, -b))
    if np.any(both := has_low & has_high & ~fixed):
        second = _either(both, maximum(beyond, b), second)
    ordered = [_compare("<=", low, high)] if moving and np.any(both) else []
    return _MixedComplementarity(first, COMPLEMENTS, second, a, b, *ordered)


class _MixedComplementarity(Constraint):
    """A mixed complementarity constraint, whose first operand has bounds, rewritten as a plain pair.

    Its further arguments are the operands as they were written, and any constraint that the bounds must meet.
    """

    __slots__ = ()

    def __repr__(self) -> str:
        return f"complements({text(self._arguments[2])}, {text(self._arguments[3])}, bounds=...)"

    def _companions(self) -> tuple[Constraint, ...]:
        return self._arguments[4:]


def _limits(bounds: Any, shape: Shape) -> tuple[Any, Any, Labels]:
    """Check the bounds. Each becomes an expression, or numbers that are infinite where there is none."""
    given = [
        as_expression(each) if _holds_expression(each) else each for each in as_pair(bounds, "complements")
    ]
    numbers = tuple(None if isinstance(limit, Expression) else limit for limit in given)
    low, high, labels = checked_bounds(numbers, shape, "complements")
    return (
        given[0] if isinstance(given[0], Expression) else np.where(low > -NO_BOUND, low, -math.inf),
        given[1] if isinstance(given[1], Expression) else np.where(high < NO_BOUND, high, math.inf),
        labels,
    )


def _holds_expression(limit: Any) -> bool:
    if isinstance(limit, Expression):
        return True
    array = as_array(limit, "a bound of complements")
    return array.dtype == object and any(isinstance(item, Expression) for item in array.flat)


def _finite(limit: Any) -> Any:
    return limit if isinstance(limit, Expression) else np.where(np.isfinite(limit), limit, 0.0)


def _either(condition: Any, chosen: Expression, other: Expression) -> Expression:
    return chosen if np.all(condition) else where(condition, chosen, other) if np.any(condition) else other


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
            right = promoted(right)
    return Constraint(left, relation, right)


def _without_infinities(left: Expression, relation: str, limit: Any) -> Constraint:
    """Turn entries with no limit into ``0 <= 1``, which keeps the constraint's and its dual's shape."""
    slack = 1.0 if relation == "<=" else -1.0
    free = np.isinf(limit)
    if relation == "==" or np.any(limit == -slack * math.inf):
        raise ModelError(f"the constraint {left} {relation} ... has an infinite side that nothing can meet")
    left = labelled(left, labels_of(limit) if np.shape(limit) == left._shape else ())
    return Constraint(where(free, 0.0, left), relation, as_expression(np.where(free, slack, limit)))


COMPARISONS.update(
    less_equal=partial(_compare, "<="), greater_equal=partial(_compare, ">="), equal=partial(_compare, "==")
)
