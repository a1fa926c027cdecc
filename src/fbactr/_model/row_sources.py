"""Maps each row of a level back to the constraint or bound that the user wrote."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

from fbactr._model.data import subscript
from fbactr._model.expression import Constraint
from fbactr._model.problem import RowNames
from fbactr._model.symbols import Variable

FIXED_VALUE, LOWER_BOUND, UPPER_BOUND = "fixed value", "lower bound", "upper bound"


class Bounds(NamedTuple):
    """One kind of bound on those flat entries of a variable that have it."""

    kind: str
    variable: Variable
    entries: Any


class RowSources:
    """The source of each of a level's rows. A constraint may have ``names`` for its entries.

    ``spans`` has each source in turn, with its first row.
    """

    def __init__(self, level: str, numbers: Mapping[Constraint, int], names: RowNames) -> None:
        self.level, self.numbers, self.names = level, numbers, names
        self.spans: list[tuple[int, Constraint | Bounds]] = []
        self.count = 0

    def append(self, source: Constraint | Bounds, count: int) -> None:
        self.spans.append((self.count, source))
        self.count += count

    @cached_property
    def firsts(self) -> dict[Constraint, int]:
        """The first row of each constraint."""
        return {source: first for first, source in self.spans if isinstance(source, Constraint)}

    def describe(self, row: int) -> str:
        if not 0 <= row < self.count:
            raise IndexError(f"there is no row {row} among {self.count}")
        first, source = next(item for item in reversed(self.spans) if item[0] <= row)
        if isinstance(source, Bounds):
            variable = source.variable
            return f"the {source.kind} of {variable}{subscript(source.entries[row - first], variable.shape)}"
        if source in self.names:
            return f"{self.level} row {self.names[source][row - first]}"
        entry = f", entry {subscript(row - first, source.shape)}" if source.shape else ""
        return f"{self.level} constraint {self.numbers[source]}{entry} ({source})"


class _Unnamed(RowSources):
    """The rows of a subproblem, of which the user is told nothing."""

    def describe(self, row: int) -> str:
        return "a constraint"


UNNAMED = _Unnamed("", {}, {})
