"""Reads the AUX file of MibS and BOBILib, which says which part of an MPS file is the follower's."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fbactr._core.parsing import parse_number, shown
from fbactr._io.linear_model import FollowerSpec, LinearModel
from fbactr._io.mps import maximizes, repeated
from fbactr._io.source import Source, is_count
from fbactr._lp.matrices import Floats, Indices, matrix_of, stacked, unit_rows

_MULTIPLE = frozenset(("LC", "LR", "LO", "IC"))
_SINGLE = ("N", "M", "OS", "IB")
# What the form with names calls the keys that are followed by one value, and those that open a list.
_VALUES = {
    "@NUMVARS": "N",
    "@NUMCONSTRS": "M",
    "@NUMCONSTR": "M",
    "@OBJSENSE": "OS",
    "@NAME": "",
    "@MPS": "",
    "@LP": "",
}
_LISTS = {"@VARSBEGIN": "LC", "@CONSTRSBEGIN": "LR", "@CONSTRBEGIN": "LR", "@CONSTSBEGIN": "LR"}
_ENDS = ("@VARSEND", "@CONSTRSEND", "@CONSTREND", "@CONSTSEND")
_NOUNS = {"LC": "columns", "LR": "rows", "LO": "costs", "IC": "costs of interdiction"}


def read_auxiliary(source: Source, model: LinearModel) -> tuple[LinearModel, FollowerSpec]:
    """Return the full model, which an interdiction game extends, and the follower's part of it."""
    return _AuxReader(source).spec(model)


class _AuxReader:
    """Collects the values of each key, in either dialect. ``spec`` then checks them against the model."""

    def __init__(self, source: Source) -> None:
        self._source, self._named = source, False
        self._words: dict[str, list[str]] = defaultdict(list)  # the values of each key
        self._lines: dict[str, list[int]] = defaultdict(list)  # and their lines
        self._awaited = self._listing = ""  # the keyword whose value is next, and the key of the open list
        with source.lines() as lines:
            for line in lines:
                words = line.split()
                if words[0] in _MULTIPLE and len(words) == 2 and not (self._awaited or self._listing):
                    self._words[words[0]].append(words[1])  # as _read would, but this is most of a file
                    self._lines[words[0]].append(lines.line)
                elif line[0] != "#":
                    self._read(words)
        if _VALUES.get(self._awaited):
            raise source.error(f"{self._awaited} has no value")

    def _read(self, words: list[str]) -> None:
        key = words[0].upper()
        if key.startswith("@"):
            self._keyword(key, words)
        elif self._awaited:
            self._add(_VALUES[self._awaited], words)
            self._awaited = ""
        elif self._listing == "LC":
            if len(words) != 2:
                raise self._source.error("a follower's column needs its name and its cost")
            self._add("LC", words[:1])
            self._add("LO", words[1:])
        elif self._listing:
            self._add("LR", words)
        elif key in _MULTIPLE or key in _SINGLE:
            self._add(key, words[1:])
        else:
            raise self._source.error(f"{shown(words[0])} is not a key of an AUX file")

    def _keyword(self, key: str, words: list[str]) -> None:
        if _VALUES.get(self._awaited):
            raise self._source.error(f"{self._awaited} has no value")
        if not (key in _VALUES or key in _LISTS or key in _ENDS):
            raise self._source.error(f"{shown(words[0])} is not a key of an AUX file")
        self._awaited, self._listing = key if key in _VALUES else "", _LISTS.get(key, "")
        self._named |= key in _LISTS
        if len(words) > 1:
            self._read(words[1:])

    def _add(self, key: str, words: list[str]) -> None:
        if not key:
            return
        if len(words) != 1:
            raise self._source.error(f"{self._awaited or key} needs one value, not {len(words)}")
        if key in _SINGLE and self._words[key]:
            raise self._source.error(f"{self._awaited or key} is given twice")
        self._words[key].append(words[0])
        self._lines[key].append(self._source.scanner.line)

    def spec(self, model: LinearModel) -> tuple[LinearModel, FollowerSpec]:
        source, words, lines = self._source, self._words, self._lines
        game = bool(words["IC"] or words["IB"])
        self._require_counts("N", "columns (N or @NUMVARS)", ("LC", "LO", "IC")[: 2 + game])
        self._require_counts("M", "rows (M or @NUMCONSTRS)", ("LR",))
        if game:
            if not words["IB"]:
                raise source.error("the file has costs of interdiction (IC) but no budget (IB)")
            costs = self._numbers("IC", "a cost of interdiction")
            (budget,) = self._numbers("IB", "the budget")
            try:
                model = _interdiction_game(model, costs, budget)
            except ValueError as cause:
                raise source.error(str(cause), lines["IB"][0]) from None
        named = self._named or not all(map(is_count, words["LC"] + words["LR"]))
        if model.has_moved_rows and not named and len(words["LR"]) not in (0, len(model.rows)):
            raise source.error(
                "the indices of rows are ambiguous, since the MPS file lists some rows apart, in LAZYCONS or "
                "USERCUTS; give the names of the follower's columns and rows instead",
                lines["LR"][0],
            )
        columns, rows = self._positions("LC", model.columns, named), self._positions("LR", model.rows, named)
        size, last = len(columns), len(model.rows) - 1
        if game and (columns.min() < size or set(rows) != set(range(1, last + 1))):
            parts = f"the columns {size} to {2 * size - 1} and the rows 1 to {last}"
            raise source.error(f"the follower of an interdiction game has {parts}", lines["LC"][0])
        cost = np.zeros(len(model.columns))
        cost[columns] = self._numbers("LO", "a follower's cost")
        flags = np.isin(np.arange(len(cost)), columns), np.isin(np.arange(len(model.rows)), rows)
        return model, FollowerSpec(*flags, self._maximizes(), cost)

    def _require_counts(self, key: str, what: str, listed: Sequence[str]) -> None:
        if not self._words[key]:
            raise self._source.error(f"the file does not give the number of the follower's {what}")
        (word,), (line,) = self._words[key], self._lines[key]
        if not is_count(word):
            raise self._source.error(
                f"the number of the follower's {what} must be a count, not {shown(word)}", line
            )
        for each in listed:
            if len(self._words[each]) != int(word):
                raise self._source.error(
                    f"the count is {word}, but the file lists {len(self._words[each])} {_NOUNS[each]}", line
                )

    def _numbers(self, key: str, what: str) -> Floats:
        numbers = np.fromiter(map(parse_number, self._words[key]), float)
        for index in np.flatnonzero(~np.isfinite(numbers))[:1]:
            self._source.number(self._words[key][index], what, self._lines[key][index])  # which raises
        return numbers

    def _positions(self, key: str, names: list[str], named: bool) -> Indices:
        noun, words, lines = _NOUNS[key][:-1], self._words[key], self._lines[key]
        known = {name: position for position, name in enumerate(names)} if named else {}
        found = (known.get(word, len(names)) for word in words) if named else map(int, words)
        positions = np.fromiter(found, np.int64)
        for index in np.flatnonzero(positions >= len(names))[:1]:
            missing = shown(words[index]) if named else words[index]
            hint = "" if named else f"; its {len(names)} are numbered from 0"
            raise self._source.error(f"the model has no {noun} {missing}{hint}", lines[index])
        for index in np.flatnonzero(repeated(positions))[:1]:
            raise self._source.error(f"the {noun} {shown(words[index])} is listed twice", lines[index])
        return positions

    def _maximizes(self) -> bool:
        (word,), (line,) = self._words["OS"] or ["1"], self._lines["OS"] or [0]
        if word[0].isalpha():
            return maximizes(self._source, word, line)
        if abs(sense := self._source.number(word, "the follower's sense", line)) != 1:
            raise self._source.error(f"the follower's sense must be 1 or -1, not {shown(word)}", line)
        return sense < 0


def _interdiction_game(follower: LinearModel, costs: Floats, budget: float) -> LinearModel:
    """Build the game that an AUX file describes around an MPS file that holds only the follower.

    The leader's binaries come first, and so does its budget. A row for each column's limit comes last. Raises
    ``ValueError`` with the cause if there is no such game.
    """
    size, upper = len(follower.columns), follower.upper
    names, indices = [f"interdict_{name}" for name in follower.columns], np.arange(size)
    if len(costs) != size:
        raise ValueError(f"an interdiction game has all {size} columns of the MPS file, not {len(costs)}")
    for column in np.flatnonzero(np.isinf(upper))[:1]:
        raise ValueError(
            f"the column {shown(follower.columns[column])} needs an upper bound to be interdicted"
        )
    for name in sorted(set(names).intersection(follower.columns))[:1]:
        raise ValueError(f"the column {shown(name)} has a name that the leader's variable needs")
    own = unit_rows(size + indices, 2 * size)
    links = own + matrix_of(upper, indices, indices, own.shape)
    return LinearModel(
        names + follower.columns,
        ["budget", *follower.rows, *names],
        follower.maximizes,
        np.append(np.zeros(size), -follower.cost),
        follower.constant,
        stacked(sparse.csr_array(costs[None]), follower.matrix @ own, links),
        np.concatenate(([-np.inf], follower.row_lower, np.full(size, -np.inf))),
        np.concatenate(([budget], follower.row_upper, upper)),
        np.append(np.zeros(size), follower.lower),
        np.append(np.ones(size), upper),
        np.append(np.ones(size, bool), follower.integer),
    )
