"""Reads a text file as numbered lines, and builds the errors that point into it."""

import codecs
import math
import re
from collections.abc import Iterator
from pathlib import Path

from fbactr._io.content import content_of
from fbactr._model import ModelError
from fbactr._model.data import NO_BOUND

MAX_LINE = 2**20  # characters
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?)", re.ASCII | re.IGNORECASE
)


class Source:
    """A decoded text file. ``line`` is the number of the line that is being read, from 1."""

    def __init__(self, path: Path, content: bytes | None = None) -> None:
        self.path, self.line = path, 0
        content = content_of(path) if content is None else content
        self._text = _decoded(content).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")

    def lines(self, comment: str | None = None) -> Iterator[str]:
        """Yield the lines that are not blank and do not begin with the ``comment`` sign."""
        text, start, number = self._text, 0, 1
        while start < len(text):
            end = (
                len(text) if len(text) - start <= MAX_LINE else text.rfind("\n", start, start + MAX_LINE + 1)
            )
            if end < 0:
                raise self.error(f"the line has more than {MAX_LINE:,} characters", number)
            piece = text[start:end]
            for own, line in enumerate(() if piece.isspace() else piece.split("\n"), number):
                if line and line[0] != comment and not line.isspace():
                    self.line = own
                    yield line
            start, number = end + 1, number + piece.count("\n") + 1

    def error(self, cause: str, line: int | None = None) -> ModelError:
        """Build an error at the line that is being read, unless another is given."""
        return ModelError(f"{self.path}, line {line or max(self.line, 1)}: {cause}")

    def number(self, word: str, what: str, line: int | None = None) -> float:
        """Parse a finite number."""
        value = self.parsed(word, what, line)
        if math.isinf(value):
            raise self.error(f"{what} must be finite, not {shown(word)}", line)
        return value

    def limit(self, word: str, what: str) -> float:
        """Parse a bound, which is infinite if it is huge."""
        value = self.parsed(word, what)
        return value if abs(value) < NO_BOUND else math.copysign(math.inf, value)

    def parsed(self, word: str, what: str, line: int | None = None) -> float:
        if not _NUMBER.fullmatch(word):
            raise self.error(f"{what} must be a number, not {shown(word)}", line)
        return float(word.lower().replace("d", "e"))


def shown(word: str) -> str:
    """Quote and shorten a word for a message."""
    return repr(word if len(word) <= 60 else word[:57] + "...")


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:  # with no mark, the zero half of a plain letter shows UTF-16
        encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(content.find(0, 0, 2), "utf-8-sig")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if encoding == "utf-8-sig":
            return content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
        return content.decode(encoding, "replace")


def is_count(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 19
