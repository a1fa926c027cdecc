"""Numbers the bound changes that the tree branches on, as literals for conflict analysis.

Literals come in pairs, of which one must hold: either operand of a complementarity is zero, or a column is at
most a threshold or above it. The second kind is made on demand, after lazy clause generation (Ohrimenko,
Stuckey and Codish, 2009).
"""

import bisect

import numpy as np

from fbactr._core.branching import ConflictStore
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.standard_form import StandardForm
from fbactr._lp.matrices import Floats, Indices


class BoundLiterals:
    """The literals of a program, of which its operands come first, and their ``conflicts``.

    Literal k raises entry ``ends[k]`` of a *box* to ``floors[k]``. A box is the lower bounds of the columns
    and then their negated upper bounds.
    """

    def __init__(self, program: StandardForm) -> None:
        self._spacings, self._width = program.spacings.tolist(), len(program.cost)
        self._lower, self._upper = program.lower.tolist(), program.upper.tolist()
        columns, signs, thresholds = program.operands
        self.ends, self.floors = columns + self._width * (signs > 0), -signs * thresholds
        self.count, self.conflicts = len(columns), _initial_conflicts(program)
        # By column: the sorted thresholds, and their literals.
        self._known: dict[int, tuple[list[float], list[int]]] = {}

    def at_most(self, column: int, threshold: float) -> int:
        """The literal for column <= threshold. Its partner starts at the column's next lattice point."""
        above = threshold
        if spacing := self._spacings[column]:
            multiple = round(threshold / spacing)
            threshold, above = multiple * spacing, (multiple + 1) * spacing
        thresholds, literals = self._known.setdefault(column, ([], []))
        position = bisect.bisect_left(thresholds, threshold)
        if thresholds[position : position + 1] == [threshold]:
            return literals[position]
        literal = self._add_pair(column, threshold, above)
        if spacing:
            self.conflicts.add([literal, literal + 1])
        if position:
            self.conflicts.add([literals[position - 1], literal + 1])
        if position < len(thresholds):
            self.conflicts.add([literal, literals[position] + 1])
        thresholds.insert(position, threshold)
        literals.insert(position, literal)
        return literal

    def literal(self, column: int, upwards: bool, threshold: float) -> int:
        """The literal for column >= threshold if ``upwards``, and otherwise for column <= threshold."""
        if upwards:
            return self.at_most(column, threshold - self._spacings[column]) + 1
        return self.at_most(column, threshold)

    def fixing(self, columns: Indices, point: Floats) -> Indices:
        """The literals that fix these integers at a point's values, rounded. NaN leaves one free."""
        literals = []
        for column, value in zip(columns.tolist(), point[columns].tolist(), strict=True):
            half = self._spacings[column] / 2
            literals += [self.literal(column, True, value)] if value > self._lower[column] + half else []
            literals += [self.literal(column, False, value)] if value < self._upper[column] - half else []
        return np.array(literals, np.intp)

    def _add_pair(self, column: int, threshold: float, above: float) -> int:
        literal, self.count = self.count, self.count + 2
        if self.count > len(self.ends):
            self.ends, self.floors = (np.resize(each, 2 * self.count) for each in (self.ends, self.floors))
        self.ends[literal : literal + 2] = self._width + column, column
        self.floors[literal : literal + 2] = -threshold, above
        self.conflicts.resize(self.count)
        return literal


def _initial_conflicts(program: StandardForm) -> ConflictStore:
    """The conflicts of an operand that its column's bounds keep from 0, and of one column's two bounds."""
    columns, signs, thresholds = (each.tolist() for each in program.operands)
    conflicts = ConflictStore(len(columns), preset("auto").tree.conflict_entries)
    least = np.minimum(program.slacks(program.lower), program.slacks(program.upper))
    seen: dict[tuple[int, float], int] = {}
    for literal, positive in enumerate((least > 0).tolist()):
        if positive:
            conflicts.add([literal])
            continue
        opposite = seen.get((columns[literal], -signs[literal]))
        if opposite is not None and thresholds[opposite] != thresholds[literal]:
            conflicts.add([literal, opposite])
        seen.setdefault((columns[literal], signs[literal]), literal)
    return conflicts
