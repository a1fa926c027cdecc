"""Reads an MPS file in free format, whose fields are separated by white space.

The core parses the tables, and this module gives them their meaning. HiGHS has a reader too, but it accepts
an entry in an unknown row, and its errors name no line.
"""

import re
from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np

from fbactr._core.parsing import BOUND_TYPES, ROW_TYPES, MpsTables, Records, shown
from fbactr._io.linear_model import LinearModel
from fbactr._io.source import Source
from fbactr._lp.matrices import Flags, Floats, Matrix, matrix_of
from fbactr._model.data import NO_BOUND

_SENSES = dict.fromkeys(("MIN", "MINIMIZE", "MINIMISE"), False)
_SENSES |= dict.fromkeys(("MAX", "MAXIMIZE", "MAXIMISE"), True)
_SENSE_COMMENT = re.compile(r"\*\s*SENSE\s*:\s*((?:MIN|MAX)\w*)\s*", re.IGNORECASE)  # as PuLP writes it
_REFUSED = {
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "QUADOBJ": "quadratic terms",
    "QMATRIX": "quadratic terms",
    "QSECTION": "quadratic terms",
    "QCMATRIX": "quadratic terms",
    "CSECTION": "cones",
    "PWLOBJ": "piecewise-linear objectives",
    "GENCONS": "general constraints",
    "SCENARIOS": "scenarios",
}
_ROW_SECTIONS = ("ROWS", "LAZYCONS", "USERCUTS")
_TABLES = (*_ROW_SECTIONS, "COLUMNS", "RHS", "RANGES", "BOUNDS")
_SETTINGS = ("NAME", "OBJSENSE", "OBJNAME")  # each has one value, on the heading's line or the next
_LAZINESS = (["1"], ["2"], ["3"])  # Gurobi's, which may follow the heading LAZYCONS
_N, _L, _G, _E = map(ROW_TYPES.index, "NLGE")
# The types that set a lower bound, and an upper one, with what they set it to. None stands for their value.
_LOWER = {"LO": None, "LI": None, "FX": None, "FR": -np.inf, "MI": -np.inf, "BV": 0}
_UPPER = {"UP": None, "UI": None, "FX": None, "FR": np.inf, "PL": np.inf, "BV": 1}
_INTEGER_TYPES = [BOUND_TYPES.index(each) for each in ("BV", "LI", "UI")]


def read_mps(source: Source) -> LinearModel:
    return _MpsReader(source).read()


def maximizes(source: Source, word: str, line: int | None = None) -> bool:
    if word.upper() not in _SENSES:
        raise source.error(f"the sense must be MIN or MAX, not {shown(word)}", line)
    return _SENSES[word.upper()]


class _MpsReader:
    """Reads the headings and the settings, hands each table to the core, and checks the whole."""

    def __init__(self, source: Source) -> None:
        self._source, self._tables = source, MpsTables(source.scanner)
        self._objsense: bool | None = None  # whether it maximises, if that section is given
        self._objname: tuple[str, int] | None = None  # with its line
        self._commented: dict[str, int] = {}  # the senses in comments, each with its first line
        self._cuts: list[int] = []
        self._has_moved_rows = False

    def read(self) -> LinearModel:
        source, section = self._source, ""
        with source.lines() as lines:
            for line in lines:
                if line[0] == "*":
                    if comment := _SENSE_COMMENT.fullmatch(line):
                        self._commented.setdefault(comment[1], lines.line)
                    continue
                first, *rest = line.split()
                heading = "" if line[0].isspace() else first.upper()
                if heading == "ENDATA":
                    return self._model()
                if heading in _REFUSED:
                    raise source.error(
                        f"the section {heading} is for {_REFUSED[heading]}, which are not supported"
                    )
                if heading in _SETTINGS:
                    section = heading
                    self._set(section, rest)
                elif heading in _TABLES and (not rest or (heading == "LAZYCONS" and rest in _LAZINESS)):
                    section = heading
                elif section in ("", "NAME") or (heading and not rest and section in _TABLES):
                    raise source.error(f"{shown(first)} is not a section of an MPS file")
                elif section in _SETTINGS:
                    self._set(section, [first, *rest])
                else:
                    self._read_table(section)
        raise source.error("the file ends without ENDATA, so it may have been cut short")

    def _set(self, section: str, words: list[str]) -> None:
        if words and section == "OBJSENSE":
            self._objsense = maximizes(self._source, " ".join(words))
        elif words and section == "OBJNAME":
            if self._objname:
                raise self._source.error(f"OBJNAME has a second name, {shown(' '.join(words))}")
            self._objname = " ".join(words), self._source.scanner.line

    def _read_table(self, section: str) -> None:
        first = len(self._tables.rows)
        self._tables.read("ROWS" if section in _ROW_SECTIONS else section)
        self._has_moved_rows |= section in ("LAZYCONS", "USERCUTS")
        if section == "USERCUTS":
            self._cuts += range(first, len(self._tables.rows))

    def _maximizes(self) -> bool:
        """Whether the objective is maximised: by OBJSENSE, or else by a comment ``*SENSE:Maximize``."""
        if self._objsense is not None:
            return self._objsense
        senses = {maximizes(self._source, word, line): line for word, line in self._commented.items()}
        if len(senses) > 1:
            cause = f"this *SENSE comment contradicts that of line {min(senses.values())}; keep one of them"
            raise self._source.error(cause, max(senses.values()))
        return True in senses

    def _model(self) -> LinearModel:
        tables = self._tables
        if not tables.columns:
            raise self._source.error("the file has no columns")
        _, types, _, _ = tables.row_types.arrays()
        is_constraint, is_objective = types != _N, self._objective(types)
        is_constraint[self._cuts] = False
        matrix = self._matrix(is_constraint | is_objective)
        sides, row_lower, row_upper = self._row_limits(types, is_constraint, is_objective)
        return LinearModel(
            list(tables.columns),
            list(compress(tables.rows, is_constraint.tolist())),
            self._maximizes(),
            matrix.T @ is_objective.astype(float),
            0.0 - float(sides[is_objective].sum()),
            matrix[np.flatnonzero(is_constraint)],
            row_lower[is_constraint],
            row_upper[is_constraint],
            *self._columns(),
            self._has_moved_rows,
        )

    def _objective(self, types: Any) -> Flags:
        """Flag the row that OBJNAME names, or else the first of type N, if there is one."""
        chosen = np.flatnonzero(types == _N)[:1].tolist()
        if self._objname:
            name, line = self._objname
            if (row := self._tables.rows.get(name)) is None or types[row] != _N:
                raise self._source.error(f"OBJNAME must name a row of type N, not {shown(name)}", line)
            chosen = [row]
        return np.isin(np.arange(len(types)), chosen)

    def _matrix(self, is_used: Flags) -> Matrix:
        """The coefficients of all the rows, in which those that are not used are empty."""
        rows, columns, values, lines = _of_rows(self._tables.entries, is_used)
        matrix = matrix_of(values, rows, columns, (len(is_used), len(self._tables.columns)))
        if matrix.nnz < len(values):
            self._refuse(
                repeated(rows.astype(np.int64) * matrix.shape[1] + columns),
                lines,
                lambda k: (
                    f"the column {self._column(columns[k])} has two values in the row {self._row(rows[k])}"
                ),
            )
        return matrix

    def _row_limits(
        self, types: Any, is_constraint: Flags, is_objective: Flags
    ) -> tuple[Floats, Floats, Floats]:
        """The right-hand sides, and the lower and upper limits that they give with the ranges."""
        sides, side_lines = self._by_row("RHS", self._tables.rhs, is_constraint | is_objective)
        widths, width_lines = self._by_row("RANGES", self._tables.ranges, is_constraint)
        sides = np.where(is_constraint, _limits(sides), sides)
        widths = np.where(width_lines > 0, _limits(widths), np.where(types == _E, 0, np.inf))
        self._refuse(
            np.isinf(sides) & is_objective, side_lines, lambda _: "the objective's constant must be finite"
        )
        self._refuse(
            np.isinf(sides) & (types != np.where(sides > 0, _L, _G)),
            side_lines,
            lambda row: f"the row {self._row(row)} has an infinite side that nothing can meet",
        )
        self._refuse(
            np.isinf(sides) & (width_lines > 0),
            np.maximum(side_lines, width_lines),
            lambda row: f"the row {self._row(row)} has both a range and an infinite side",
        )
        downwards = (types == _L) | ((types == _E) & (widths < 0))
        ends = np.where(np.isinf(widths), 0, sides) + np.where(downwards, -1, 1) * abs(widths)
        return sides, np.where(downwards, ends, sides), np.where(downwards, sides, ends)

    def _by_row(self, section: str, records: Records, is_used: Flags) -> tuple[Floats, Any]:
        """Each row's value in a section, and its line. Both are 0 if it has none."""
        rows, _, values, lines = _of_rows(records, is_used)
        self._refuse(
            repeated(rows), lines, lambda k: f"the row {self._row(rows[k])} has two values in {section}"
        )
        row_values, row_lines = np.zeros(len(is_used)), np.zeros(len(is_used), int)
        row_values[rows], row_lines[rows] = values, lines
        return row_values, row_lines

    def _columns(self) -> tuple[Floats, Floats, Flags]:
        """The bounds of the columns, and which are integer. One that is marked and has no bound is binary."""
        integer = self._tables.markers.arrays()[1].astype(bool)
        columns, types, values, lines = self._tables.bounds.arrays()
        integer[columns[np.isin(types, _INTEGER_TYPES)]] = True
        last_lines, given = np.zeros(len(integer), int), np.full((2, len(integer)), np.nan)
        last_lines[columns] = lines
        for bounds, settings in zip(given, (_LOWER, _UPPER), strict=True):
            fixed = np.array([settings.get(each) for each in BOUND_TYPES], float)[types]
            chosen = np.array([each in settings for each in BOUND_TYPES])[types]
            bounds[columns[chosen]] = np.where(np.isnan(fixed), _limits(values), fixed)[chosen]
        lower = np.where(np.isnan(given[0]), 0, given[0])
        upper = np.where(np.isnan(given[1]), np.where(integer & (last_lines == 0), 1, np.inf), given[1])

        def cause(column: int) -> str:
            name, ends = self._column(column), f"{lower[column]:g} to {upper[column]:g}"
            if np.isnan(given[0, column]):
                return f"{name} has a negative upper bound and no lower one, which is ambiguous; add MI"
            return f"the bounds of the column {name} leave it no value: {ends}"

        self._refuse((lower > upper) | (lower == np.inf) | (upper == -np.inf), last_lines, cause)
        return lower, upper, integer

    def _refuse(self, faulty: Flags, lines: Any, cause: Callable[[int], str]) -> None:
        """Raise an error for the first of the faulty items, at its line."""
        for index in np.flatnonzero(faulty)[:1].tolist():
            raise self._source.error(cause(index), int(lines[index]))

    def _row(self, index: int) -> str:
        return shown(list(self._tables.rows)[index])

    def _column(self, index: int) -> str:
        return shown(list(self._tables.columns)[index])


def _of_rows(records: Records, is_used: Flags) -> list[Any]:
    """The arrays of those records whose rows are used."""
    arrays = records.arrays()
    kept = is_used[arrays[0]]
    return [each[kept] for each in arrays]


def repeated(keys: Any) -> Flags:
    """Flag the keys that have come before."""
    flags = np.ones(len(keys), bool)
    flags[np.unique(keys, return_index=True)[1]] = False
    return flags


def _limits(values: Floats) -> Floats:
    """Make huge values infinite."""
    return np.where(abs(values) >= NO_BOUND, np.copysign(np.inf, values), values)
