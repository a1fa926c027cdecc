"""Defines `Level`, the optimisation problem of one decision maker, and checks and pickles it."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from fbactr._model.data import NESTING_LIMIT, ModelError
from fbactr._model.expression import Constraint, Expression
from fbactr._model.operands import as_expression, promoted
from fbactr._model.parts import Part, pack, unpack
from fbactr._model.printing import text
from fbactr._model.symbols import Variable

_SEQUENCES = list, tuple


class Level:
    """The variables that one decision maker chooses, with its objective and its constraints.

    Parameters
    ----------
    variables : Variable or iterable of Variable
        What this level chooses. Their bounds are among its constraints.
    minimize, maximize : Expression or float
        The scalar objective. Give one, or none for a follower to whom every feasible point is a best reply,
        such as nature or an attacker. That needs a `Problem` with pessimistic ties.
    subject_to : Constraint or iterable, optional
        Constraints, in lists, generators or dicts nested in any way. ``True`` is skipped, and ``False``
        makes the problem infeasible. Messages number them from 1 in this order.

    Examples
    --------
    >>> import fbactr as fb
    >>> x, y = fb.Variable(name="x"), fb.Variable(name="y")
    >>> fb.Level(y, minimize=(y - x) ** 2, subject_to=[y >= 0])
    Level(y, minimize=(y - x)**2, subject_to=[y >= 0])
    """

    __slots__ = ("_numbers", "_objective", "_sense", "_variables")

    def __init__(
        self,
        variables: Variable | Iterable[Variable],
        *,
        minimize: Any = None,
        maximize: Any = None,
        subject_to: Any = (),
    ) -> None:
        self._variables = _checked_variables(variables)
        self._sense: str | None
        if maximize is None:
            self._sense, objective = (None, 0.0) if minimize is None else ("minimize", minimize)
        elif minimize is None:
            self._sense, objective = "maximize", maximize
        else:
            raise ModelError(f"the level of {self._names()} needs exactly one of minimize= and maximize=")
        self._objective = _checked_objective(objective)
        self._numbers = _numbered_constraints(subject_to)

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The variables that this level chooses."""
        return self._variables

    @property
    def objective(self) -> Expression:
        """The objective, as it was written, or 0 if there is none."""
        return self._objective

    @property
    def sense(self) -> str | None:
        """``"minimize"`` or ``"maximize"``, or None if there is no objective."""
        return self._sense

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """The constraints, each once, without the bounds."""
        return tuple(self._numbers)

    def _names(self) -> str:
        names = _listed(self._variables)
        return names if len(self._variables) == 1 else f"[{names}]"

    def __repr__(self) -> str:
        constraints = f", subject_to=[{_listed(self.constraints)}]" if self._numbers else ""
        objective = f", {self._sense}={text(self._objective)}" if self._sense else ""
        return f"Level({self._names()}{objective}{constraints})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack_level, pack_levels([self])


def pack_levels(levels: Iterable[Level]) -> tuple[Any, ...]:
    """Flatten levels into the arguments of `unpack_levels`. What they share is recorded once."""
    roots: list[Part] = []
    outlines = []
    for level in levels:
        roots += (level._objective, *level._variables, *level._numbers)
        outlines.append((level._sense, len(level._variables), list(level._numbers.values())))
    return outlines, *pack(roots)


def unpack_levels(outlines: list[tuple[str | None, int, list[int]]], *packed: Any) -> list[Level]:
    parts = iter(unpack(*packed))
    levels = []
    for sense, variable_count, numbers in outlines:
        level = object.__new__(Level)
        level._sense, level._objective = sense, next(parts)
        level._variables = tuple(next(parts) for _ in range(variable_count))
        level._numbers = {next(parts): number for number in numbers}
        levels.append(level)
    return levels


def _unpack_level(*packed: Any) -> Level:
    return unpack_levels(*packed)[0]


def _listed(items: tuple[object, ...]) -> str:
    more = f", ... {len(items) - 4} more" if len(items) > 4 else ""
    return ", ".join(map(str, items[:4])) + more


def _flattened(items: Any, depth: int = 0) -> Iterator[Any]:
    is_sequence = isinstance(items, _SEQUENCES)
    if not is_sequence and (isinstance(items, Part | str) or not np.iterable(items)):
        yield items
        return
    if depth > NESTING_LIMIT:
        raise ModelError(f"variables and constraints cannot be nested more than {NESTING_LIMIT} deep")
    if not is_sequence:
        if isinstance(items, Mapping):
            items = items.values()
        elif hasattr(items, "__array__"):
            items = np.asarray(items).flat
    for item in items:
        if isinstance(item, Part):
            yield item
        else:
            yield from _flattened(item, depth + 1)


def _checked_variables(variables: Any) -> tuple[Variable, ...]:
    if isinstance(variables, Variable):
        return (variables,)
    found: dict[Variable, None] = {}
    for variable in _flattened(variables):
        if not isinstance(variable, Variable):
            raise TypeError(
                f"a level's variables must be whole Variable objects, not {_shown(variable)}; "
                "to split an array between levels, make a Variable for each part"
            )
        if variable in found:
            raise ModelError(f"{variable} is listed twice among a level's variables")
        found[variable] = None
    return tuple(found)


def _checked_objective(objective: Any) -> Expression:
    if callable(objective):
        raise TypeError("the objective must be an expression, not a function: call it on the variables")
    expression = as_expression(objective, "the objective")
    if not expression._shape:
        return expression
    if expression.size != 1:
        raise ModelError(
            f"the objective {expression} has shape {expression._shape}, but must be a scalar; "
            "use .sum() to add up its entries"
        )
    return expression.reshape(())


def _numbered_constraints(subject_to: Any) -> dict[Constraint, int]:
    numbers: dict[Constraint, int] = {}
    for number, item in enumerate(_flattened(() if subject_to is None else subject_to), 1):
        if isinstance(item, np.ndarray):
            item = item.item()
        if isinstance(item, Constraint):
            for each in (item, *item._companions()):
                numbers.setdefault(each, number)
        elif not isinstance(item, bool | np.bool_):
            raise TypeError(
                f"constraint {number} is {_shown(item)}, which is not a constraint; "
                "make one from expressions with <=, >= or =="
            )
        elif not item:
            numbers[Constraint(promoted(1.0), "<=", promoted(0.0))] = number
    return numbers


def _shown(item: object) -> str:
    return repr(item) if isinstance(item, Part) else reprlib.repr(item)
