"""A text file as numbered lines, and the errors that point into it."""

import codecs
import gzip
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from fbactr._model import ModelError
from fbactr._model.data import NO_BOUND

MOST_BYTES = 2**30  # of a file, once it is decompressed
_CHUNK = 2**20
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?)", re.ASCII | re.IGNORECASE
)


class Source:
    """``line`` is the number of the one that is being read, from 1."""

    def __init__(self, path: Path) -> None:
        self.path, self.line = path, 0
        self._text = _decoded(self._content())

    def _content(self) -> bytearray:
        content = bytearray()
        with self.path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            try:
                while len(content) <= MOST_BYTES and (chunk := stream.read(_CHUNK)):
                    content += chunk
            except (gzip.BadGzipFile, EOFError, zlib.error) as cause:
                raise ModelError(f"{self.path}: it is not a whole gzip file ({cause})") from None
        if len(content) > MOST_BYTES:
            raise ModelError(f"{self.path}: it holds more than {MOST_BYTES / 2**30:g} GiB")
        return content

    def lines(self, comment: str) -> Iterator[str]:
        """Those that are not blank and do not begin with the ``comment`` sign."""
        for number, match in enumerate(re.finditer(r"([^\r\n]*)(?:\r\n?|\n|$)", self._text), 1):
            if match[1].strip() and not match[1].startswith(comment):
                self.line = number
                yield match[1]

    def error(self, cause: str, line: int | None = None) -> ModelError:
        """At the line that is being read, unless another is given."""
        return ModelError(f"{self.path}, line {line or max(self.line, 1)}: {cause}")

    def number(self, word: str, what: str, line: int | None = None) -> float:
        """A finite one."""
        value = self._parsed(word, what, line)
        if math.isinf(value):
            raise self.error(f"{what} must be finite, not {shown(word)}", line)
        return value

    def limit(self, word: str, what: str) -> float:
        """A number, which is infinite if it is huge."""
        value = self._parsed(word, what, None)
        return value if abs(value) < NO_BOUND else math.copysign(math.inf, value)

    def _parsed(self, word: str, what: str, line: int | None) -> float:
        if not _NUMBER.fullmatch(word):
            raise self.error(f"{what} must be a number, not {shown(word)}", line)
        return float(word.lower().replace("d", "e"))


def shown(word: str) -> str:
    """Quoted, and short."""
    return repr(word if len(word) <= 60 else word[:57] + "...")


def _decoded(content: bytearray) -> str:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("latin-1")
