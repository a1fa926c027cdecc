"""Making constraints: comparisons and complementarity."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from fbactr._model.arranging import where
from fbactr._model.data import ModelError
from fbactr._model.expression import COMPARISONS, COMPLEMENTS, Constraint, Expression
from fbactr._model.operands import as_expression, lifted, operand

_MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}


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
