"""Reads the tokens after a .nl file's header, which are the same in the text and the binary format."""

import abc
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fbactr._io.source import Source, is_count, shown
from fbactr._model import ModelError

_CACHED = 10**5  # lines
_CUT = "the file ends within a segment, so it may have been cut short"


class Tokens(abc.ABC):
    """A stream of tokens in records, which are the lines of a text file. ``what`` names one in an error."""

    @abc.abstractmethod
    def error(self, cause: str) -> ModelError:
        """Build an error at the token that is being read."""

    @abc.abstractmethod
    def opening(self) -> str:
        """Begin a record, and take its key letter. At the end of the file there is none."""

    @abc.abstractmethod
    def begin(self) -> None:
        """Begin a record that has no key."""

    @abc.abstractmethod
    def integer(self, what: str, short: bool = False) -> int: ...

    @abc.abstractmethod
    def name(self) -> str: ...

    @abc.abstractmethod
    def _real(self, what: str) -> float: ...

    def key(self) -> str:
        """Begin a record and take its key letter, where the file must not end."""
        if not (key := self.opening()):
            raise self.error(_CUT)
        return key

    def node(self) -> tuple[str, Any]:
        """Read a tree's node: its key, and the variable of "v", the operation of "o" or the value of "n"."""
        key = self.key()
        if key in ("v", "o"):
            return key, self.integer("a variable" if key == "v" else "an operation")
        if key in ("s", "l"):
            return "n", float(self.integer("a constant", short=key == "s"))
        return key, self.real("a constant") if key == "n" else None

    def index(self, what: str, count: int) -> int:
        """Read an index from 0 to ``count - 1``."""
        if not 0 <= (index := self.integer(what)) < count:
            raise self.error(
                f"{what} must be from 0 to {count - 1}, not {index}"
                if count
                else f"the header allows no {what}"
            )
        return index

    def real(self, what: str, infinite: bool = False) -> float:
        value = self._real(what)
        if not (math.isfinite(value) or (infinite and value == value)):
            raise self.error(f"{what} must be finite, not {value}")
        return value


class TextTokens(Tokens):
    def __init__(self, source: Source, lines: Iterator[str]) -> None:
        self._source, self._lines = source, lines
        self._words: list[str] = []  # what is left of the record, backwards
        self._next = ""  # a line that was taken, but not yet read
        self._nodes: dict[str, tuple[str, Any]] = {}

    def error(self, cause: str) -> ModelError:
        return self._source.error(cause)

    def node(self) -> tuple[str, Any]:
        """Read a tree's node through a cache of lines, since most have come before."""
        if self._words or (line := next(self._lines, None)) is None:
            return super().node()
        if (node := self._nodes.get(line)) is None:
            self._next = line
            node = super().node()
            if line.partition("#")[0].strip() and not self._words and len(self._nodes) < _CACHED:
                self._nodes[line] = node
        return node

    def _advance(self) -> bool:
        if self._words:
            raise self.error(f"{shown(self._words[-1])} is one item too many")
        line, self._next = self._next or next(self._lines, ""), ""
        while line and not (words := line.partition("#")[0].split()):
            line = next(self._lines, "")
        self._words = words[::-1] if line else []
        return bool(line)

    def opening(self) -> str:
        if not self._advance():
            return ""
        word = self._words.pop()
        if len(word) == 1 or word[0].isdigit():
            return word
        self._words.append(word[1:])
        return word[0]

    def begin(self) -> None:
        if not self._advance():
            raise self.error(_CUT)

    def _word(self, what: str) -> str:
        if not self._words:
            raise self.error(f"the line lacks {what}")
        return self._words.pop()

    def integer(self, what: str, short: bool = False) -> int:
        word = self._word(what)
        if not is_count(word.removeprefix("-")):
            raise self.error(f"{what} must be an integer, not {shown(word)}")
        return int(word)

    def name(self) -> str:
        return self._word("a name")

    def _real(self, what: str) -> float:
        return self._source.parsed(self._word(what), what)


class BinaryTokens(Tokens):
    def __init__(self, path: Path, content: bytes, offset: int, byte_order: str) -> None:
        self._path, self._content = path, content
        self._start = self._end = offset  # of the last token
        self._short, self._long, self._double = (struct.Struct(byte_order + code) for code in "hid")

    def error(self, cause: str) -> ModelError:
        return ModelError(f"{self._path}, byte {self._start}: {cause}")

    def _take(self, size: int) -> bytes:
        self._start, self._end = self._end, self._end + size
        if not self._start <= self._end <= len(self._content):
            raise self.error(_CUT)
        return self._content[self._start : self._end]

    def _unpack(self, form: struct.Struct) -> Any:
        return form.unpack(self._take(form.size))[0]

    def opening(self) -> str:
        return self._take(1).decode("latin-1") if self._end < len(self._content) else ""

    def begin(self) -> None:
        """Do nothing, since binary records have no separator."""

    def integer(self, what: str, short: bool = False) -> int:
        return int(self._unpack(self._short if short else self._long))

    def name(self) -> str:
        return self._take(self.integer("a length")).decode("latin-1")

    def _real(self, what: str) -> float:
        return float(self._unpack(self._double))
