"""Reads the AUX file of MibS and BOBILib, which says which part of an MPS file is the follower's."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._io.linear_model import FollowerSpec, LinearModel
from fbactr._io.mps import maximizes
from fbactr._io.source import Source, is_count, shown
from fbactr._lp.matrices import Floats, Indices, matrix_of, stacked, units

_KEYS = ("N", "M", "LC", "LR", "LO", "OS", "IC", "IB")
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


class _Word(NamedTuple):
    word: str
    line: int


def read_auxiliary(source: Source, model: LinearModel) -> tuple[LinearModel, FollowerSpec]:
    """Return the full model, which an interdiction game extends, and the follower's part of it."""
    return _AuxReader(source).spec(model)


class _AuxReader:
    def __init__(self, source: Source) -> None:
        self._source, self._named = source, False
        self._entries: dict[str, list[_Word]] = defaultdict(list)
        self._awaited = self._listing = ""  # the keyword whose value is next, and the key of the open list
        for line in source.lines("#"):
            self._read(line.split())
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
        elif key in _KEYS:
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
        if key in _SINGLE and self._entries[key]:
            raise self._source.error(f"{self._awaited or key} is given twice")
        self._entries[key].append(_Word(words[0], self._source.line))

    def spec(self, model: LinearModel) -> tuple[LinearModel, FollowerSpec]:
        source, entries = self._source, self._entries
        game = bool(entries["IC"] or entries["IB"])
        self._require_counts("N", "columns (N or @NUMVARS)", ("LC", "LO", "IC")[: 2 + game])
        self._require_counts("M", "rows (M or @NUMCONSTRS)", ("LR",))
        if game:
            if not entries["IB"]:
                raise source.error("the file has costs of interdiction (IC) but no budget (IB)")
            costs = self._numbers("IC", "a cost of interdiction")
            (budget,) = self._numbers("IB", "the budget")
            try:
                model = _interdiction_game(model, np.array(costs), budget)
            except ValueError as cause:
                raise source.error(str(cause), entries["IB"][0].line) from None
        named = self._named or not all(is_count(entry.word) for entry in entries["LC"] + entries["LR"])
        columns, rows = self._positions("LC", model.columns, named), self._positions("LR", model.rows, named)
        size, last = len(columns), len(model.rows) - 1
        if game and (columns.min() < size or set(rows) != set(range(1, last + 1))):
            parts = f"the columns {size} to {2 * size - 1} and the rows 1 to {last}"
            raise source.error(f"the follower of an interdiction game has {parts}", entries["LC"][0].line)
        cost = np.zeros(len(model.columns))
        cost[columns] = self._numbers("LO", "a follower's cost")
        flags = np.isin(np.arange(len(cost)), columns), np.isin(np.arange(len(model.rows)), rows)
        return model, FollowerSpec(*flags, self._maximizes(), cost)

    def _require_counts(self, key: str, what: str, listed: Sequence[str]) -> None:
        if not self._entries[key]:
            raise self._source.error(f"the file does not give the number of the follower's {what}")
        ((word, line),) = self._entries[key]
        if not is_count(word):
            raise self._source.error(
                f"the number of the follower's {what} must be a count, not {shown(word)}", line
            )
        for each in listed:
            if len(self._entries[each]) != int(word):
                raise self._source.error(
                    f"the count is {word}, but the file lists {len(self._entries[each])} {_NOUNS[each]}", line
                )

    def _numbers(self, key: str, what: str) -> list[float]:
        return [self._source.number(word, what, line) for word, line in self._entries[key]]

    def _positions(self, key: str, names: list[str], named: bool) -> Indices:
        noun, known = _NOUNS[key][:-1], {name: position for position, name in enumerate(names)}
        found: dict[int, None] = {}
        for word, line in self._entries[key]:
            position = known.get(word, len(names)) if named else int(word)
            if position >= len(names):
                hint = "" if named else f"; its {len(names)} are numbered from 0"
                raise self._source.error(
                    f"the model has no {noun} {shown(word) if named else word}{hint}", line
                )
            if position in found:
                raise self._source.error(f"the {noun} {shown(word)} is listed twice", line)
            found[position] = None
        return np.array(list(found), np.intp)

    def _maximizes(self) -> bool:
        ((word, line),) = self._entries["OS"] or [_Word("1", 0)]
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
    own = units(size + indices, 2 * size)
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
