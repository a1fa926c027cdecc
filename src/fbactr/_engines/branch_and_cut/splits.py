"""The pairs that a tree may branch on, which grow by *splits*: a column is at most a level, or above it."""

import bisect

import numpy as np

from fbactr._core.branching import Conflicts
from fbactr._engines.branch_and_cut.program import Program
from fbactr._model.matrices import Floats, Indices

_CONFLICT_ROOM = 500_000  # integers


class Splits:
    """Holding side k raises entry ``ends[k]`` of a box to ``floors[k]``. The program's own sides come first.

    A box is the lower bounds of the columns and then their negated upper bounds.
    """

    def __init__(self, program: Program) -> None:
        self._steps, self._width = program.steps.tolist(), len(program.cost)
        self._lower, self._upper = program.lower.tolist(), program.upper.tolist()
        columns, signs, levels = program.sides
        self.ends, self.floors, self.count = (
            columns + self._width * (signs > 0),
            -signs * levels,
            len(columns),
        )
        self.conflicts = _evident_conflicts(program)
        self._known: dict[
            int, tuple[list[float], list[int]]
        ] = {}  # by column: rising levels, and their sides

    def at_most(self, column: int, level: float) -> int:
        """The side that says so. Its partner is at least the next multiple of the column's step."""
        step = self._steps[column]
        level, above = (
            (round(level / step) * step, (round(level / step) + 1) * step) if step else (level, level)
        )
        levels, sides = self._known.setdefault(column, ([], []))
        position = bisect.bisect_left(levels, level)
        if levels[position : position + 1] == [level]:
            return sides[position]
        side = self._added(column, level, above)
        if step:
            self.conflicts.add([side, side + 1])
        if position:
            self.conflicts.add([sides[position - 1], side + 1])
        if position < len(levels):
            self.conflicts.add([side, sides[position] + 1])
        levels.insert(position, level)
        sides.insert(position, side)
        return side

    def beyond(self, column: int, upwards: bool, level: float) -> int:
        """The side that holds a column at a level or further that way."""
        return (
            self.at_most(column, level - self._steps[column]) + 1 if upwards else self.at_most(column, level)
        )

    def fixing(self, columns: Indices, point: Floats) -> Indices:
        """The sides that hold these integers at a point's values, rounded. NaN leaves one free."""
        sides = []
        for column, value in zip(columns.tolist(), point[columns].tolist(), strict=True):
            half = self._steps[column] / 2
            sides += [self.beyond(column, True, value)] if value > self._lower[column] + half else []
            sides += [self.beyond(column, False, value)] if value < self._upper[column] - half else []
        return np.array(sides, np.intp)

    def _added(self, column: int, level: float, above: float) -> int:
        side, self.count = self.count, self.count + 2
        if self.count > len(self.ends):
            self.ends, self.floors = (np.resize(each, 2 * self.count) for each in (self.ends, self.floors))
        self.ends[side : side + 2] = self._width + column, column
        self.floors[side : side + 2] = -level, above
        self.conflicts.widen(self.count)
        return side


def _evident_conflicts(program: Program) -> Conflicts:
    """A side that its column's bounds keep from 0, and the two bounds of one column."""
    columns, signs, levels = (each.tolist() for each in program.sides)
    conflicts = Conflicts(len(columns), _CONFLICT_ROOM)
    least = np.minimum(program.slacks(program.lower), program.slacks(program.upper))
    seen: dict[tuple[int, float], int] = {}
    for side, positive in enumerate((least > 0).tolist()):
        if positive:
            conflicts.add([side])
            continue
        opposite = seen.get((columns[side], -signs[side]))
        if opposite is not None and levels[opposite] != levels[side]:
            conflicts.add([side, opposite])
        seen.setdefault((columns[side], signs[side]), side)
    return conflicts
