"""Reads an MPS file in free format, whose fields are separated by white space.

HiGHS has a reader too, but it accepts an entry in an unknown row, and its errors name no line.
"""

import math
import re
from collections.abc import Callable

import numpy as np

from fbactr._io.linear_model import LinearModel
from fbactr._io.source import Source, shown
from fbactr._lp.matrices import matrix_of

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
}
_OBJECTIVE, _FREE = -1, -2  # for the number of a row of type N: the first, and any other
_VALUED, _BARE = ("UP", "LO", "FX", "UI", "LI"), ("FR", "MI", "PL", "BV")  # the types of bound


def read_mps(source: Source) -> LinearModel:
    return _MpsReader(source).read()


def maximizes(source: Source, word: str, line: int | None = None) -> bool:
    if word.upper() not in _SENSES:
        raise source.error(f"the sense must be MIN or MAX, not {shown(word)}", line)
    return _SENSES[word.upper()]


class _MpsReader:
    def __init__(self, source: Source) -> None:
        self._source, self._marked, self._has_objective = source, False, False
        self._objsense: bool | None = None  # whether it maximises, if that section is given
        self._commented: dict[str, int] = {}  # the senses in comments, each with its first line
        self._rows: dict[str, int] = {}
        self._kinds: list[str] = []
        self._columns: dict[str, int] = {}
        self._integer: list[bool] = []
        self._entries: dict[tuple[int, int], float] = {}
        self._rhs: dict[int, float] = {}
        self._ranges: dict[int, float] = {}
        self._lower: dict[int, float] = {}
        self._upper: dict[int, float] = {}
        self._bound_lines: dict[int, int] = {}  # by column, the last one
        self._sets: dict[str, str] = {}  # by section, the name of its one set

    def read(self) -> LinearModel:
        source = self._source
        sections: dict[str, Callable[[list[str]], None]] = {
            "NAME": lambda _: None,
            "OBJSENSE": self._sense,
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": lambda words: self._limits(words, "RHS", self._rhs),
            "RANGES": lambda words: self._limits(words, "RANGES", self._ranges),
            "BOUNDS": self._bound,
        }
        section = ""
        for line in source.lines():
            if line[0] == "*":
                if comment := _SENSE_COMMENT.fullmatch(line):
                    self._commented.setdefault(comment[1], source.line)
                continue
            words = line.split()
            heading = "" if line[0].isspace() else words[0].upper()
            if heading == "ENDATA":
                return self._model()
            if heading in _REFUSED:
                raise source.error(
                    f"the section {heading} is for {_REFUSED[heading]}, which are not supported"
                )
            if heading in sections and (len(words) == 1 or heading in ("NAME", "OBJSENSE")):
                section = heading
                if len(words) > 1:
                    sections[section](words[1:])
            elif section in ("", "NAME") or (heading and len(words) == 1 and section != "OBJSENSE"):
                raise source.error(f"{shown(words[0])} is not a section of an MPS file")
            else:
                sections[section](words)
        raise source.error("the file ends without ENDATA, so it may have been cut short")

    def _sense(self, words: list[str]) -> None:
        self._objsense = maximizes(self._source, " ".join(words))

    def _maximizes(self) -> bool:
        """Whether the objective is maximised: by OBJSENSE, or else by a comment ``*SENSE:Maximize``."""
        if self._objsense is not None:
            return self._objsense
        senses = {maximizes(self._source, word, line): line for word, line in self._commented.items()}
        if len(senses) > 1:
            cause = f"this *SENSE comment contradicts that of line {min(senses.values())}; keep one of them"
            raise self._source.error(cause, max(senses.values()))
        return True in senses

    def _row(self, words: list[str]) -> None:
        kind, name = words[0].upper(), words[-1]
        if len(words) != 2 or kind not in ("N", "L", "G", "E"):
            raise self._source.error(
                f"a row needs a type (N, L, G or E) and a name, not {shown(' '.join(words))}"
            )
        if name in self._rows:
            raise self._source.error(f"the row {shown(name)} is declared twice")
        if kind == "N":
            self._rows[name], self._has_objective = _FREE if self._has_objective else _OBJECTIVE, True
        else:
            self._rows[name] = len(self._kinds)
            self._kinds.append(kind)

    def _column(self, words: list[str]) -> None:
        source, name = self._source, words[0]
        if len(words) == 3 and words[1].upper() == "'MARKER'":
            if words[2].upper() not in ("'INTORG'", "'INTEND'"):
                raise source.error(f"a marker must be 'INTORG' or 'INTEND', not {shown(words[2])}")
            self._marked = words[2].upper() == "'INTORG'"
            return
        if len(words) not in (3, 5):
            raise source.error(
                "an entry of COLUMNS needs a column, and one or two pairs of a row and a value"
            )
        column = self._columns.setdefault(name, len(self._columns))
        if column == len(self._integer):
            self._integer.append(self._marked)
        for row_name, word in zip(words[1::2], words[2::2], strict=True):
            row = self._row_named(row_name)
            if row != _FREE and (row, column) in self._entries:
                raise source.error(f"the column {shown(name)} has two values in the row {shown(row_name)}")
            self._entries[row, column] = source.number(word, "a coefficient")

    def _limits(self, words: list[str], section: str, limits: dict[int, float]) -> None:
        source = self._source
        if not 2 <= len(words) <= 5:
            raise source.error(f"an entry of {section} needs one or two pairs of a row and a value")
        if len(words) % 2:
            self._require_one_set(section, words[0])
        for name, word in zip(words[len(words) % 2 :: 2], words[len(words) % 2 + 1 :: 2], strict=True):
            row = self._row_named(name)
            if row != _FREE and row in limits:
                raise source.error(f"the row {shown(name)} has two values in {section}")
            limits[row] = value = (source.limit if row >= 0 else source.number)(word, f"a value of {section}")
            if section == "RHS" and math.isinf(value) and self._kinds[row] != ("L" if value > 0 else "G"):
                raise source.error(f"the row {shown(name)} has an infinite side that nothing can meet")
            if row in self._ranges and math.isinf(self._rhs.get(row, 0)):
                raise source.error(f"the row {shown(name)} has both a range and an infinite side")

    def _bound(self, words: list[str]) -> None:
        source, kind, value = self._source, words[0].upper(), math.nan
        if kind == "SC":
            raise source.error("semi-continuous bounds (SC) are not supported")
        if kind not in _VALUED + _BARE:
            raise source.error(f"{shown(words[0])} is not a type of bound")
        # The name of the set may be missing, and a bare type may have a value, which means nothing.
        unnamed = len(words) == (3 if kind in _VALUED else 2) or (
            len(words) == 3 and words[2] not in self._columns and words[1] in self._columns
        )
        if not 2 + (kind in _VALUED) <= len(words) <= 4:
            raise source.error(
                f"a bound of type {kind} needs a set, a column{' and a value' * (kind in _VALUED)}"
            )
        if not unnamed:
            self._require_one_set("BOUNDS", words[1])
        if kind in _VALUED:
            value = source.limit(words[-1], "a bound")
        name = words[1 if unnamed else 2]
        if name not in self._columns:
            raise source.error(f"the column {shown(name)} is not in COLUMNS")
        column = self._columns[name]
        self._bound_lines[column] = source.line
        self._integer[column] |= kind in ("BV", "LI", "UI")
        lowers = {"LO": value, "LI": value, "FX": value, "FR": -math.inf, "MI": -math.inf, "BV": 0}
        uppers = {"UP": value, "UI": value, "FX": value, "FR": math.inf, "PL": math.inf, "BV": 1}
        for bounds, ends in ((self._lower, lowers), (self._upper, uppers)):
            if kind in ends:
                bounds[column] = ends[kind]

    def _row_named(self, name: str) -> int:
        if name not in self._rows:
            raise self._source.error(f"the row {shown(name)} is not in ROWS")
        return self._rows[name]

    def _require_one_set(self, section: str, name: str) -> None:
        if self._sets.setdefault(section, name) != name:
            raise self._source.error(f"{section} has a second set, {shown(name)}; keep the one that is meant")

    def _model(self) -> LinearModel:
        if not self._columns:
            raise self._source.error("the file has no columns")
        row_count, column_count = len(self._kinds), len(self._columns)
        rows, columns = np.array(list(self._entries)).T
        values = np.array(list(self._entries.values()))
        cost = np.bincount(columns[rows == _OBJECTIVE], values[rows == _OBJECTIVE], column_count).astype(
            float
        )
        matrix = matrix_of(values[rows >= 0], rows[rows >= 0], columns[rows >= 0], (row_count, column_count))
        row_lower, row_upper = np.array([self._row_limits(row) for row in range(row_count)]).reshape(-1, 2).T
        lower, upper = np.array([self._column_limits(*each) for each in self._columns.items()]).T
        names = list(self._columns), [name for name, row in self._rows.items() if row >= 0]
        constant = 0.0 - self._rhs.get(_OBJECTIVE, 0.0)
        limits, integer = (row_lower, row_upper, lower, upper), np.array(self._integer)
        return LinearModel(*names, self._maximizes(), cost, constant, matrix, *limits, integer)

    def _row_limits(self, row: int) -> tuple[float, float]:
        kind, side = self._kinds[row], self._rhs.get(row, 0.0)
        width = self._ranges.get(row, 0.0 if kind == "E" else math.inf)
        if kind == "L" or (kind == "E" and width < 0):
            return -math.inf if math.isinf(width) else side - abs(width), side
        return side, math.inf if math.isinf(width) else side + abs(width)

    def _column_limits(self, name: str, column: int) -> tuple[float, float]:
        """The bounds of a column. One that is marked as integer and has no bound is binary."""
        binary = self._integer[column] and column not in self._bound_lines
        lower, upper = self._lower.get(column, 0.0), self._upper.get(column, 1.0 if binary else math.inf)
        if lower <= upper and lower < math.inf and upper > -math.inf:
            return lower, upper
        cause = f"the bounds of the column {shown(name)} leave it no value: {lower:g} to {upper:g}"
        if column not in self._lower:
            cause = f"{shown(name)} has a negative upper bound and no lower one, which is ambiguous; add MI"
        raise self._source.error(cause, self._bound_lines[column])
