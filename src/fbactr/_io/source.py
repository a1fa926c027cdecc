"""Reads a file as bytes, decompressed and within limits, or as numbered lines that errors point into.

It also finds the files that go with a model.
"""

import codecs
import importlib
import io
import itertools
import math
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from fbactr._model import ModelError
from fbactr._model.data import NO_BOUND

MAX_BYTES = 2**30  # of a file, before and after it is decompressed
MAX_GROWTH, _ANY_GROWTH = 500, 2**25  # by decompression; the bytes up to which there is no such limit
_CHUNK = 2**20
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma", b"BZh": "bz2"}  # modules, by opening
_PACKED = (".gz", ".xz", ".bz2")
MAX_LINE = 2**20  # characters
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?)", re.ASCII | re.IGNORECASE
)


def content_of(path: Path) -> bytes:
    with path.open("rb") as file:
        if os.fstat(file.fileno()).st_size > MAX_BYTES:
            raise _too_large(path)
        content = b"".join(_chunks(path, file, MAX_BYTES))
    name = next((name for opening, name in _COMPRESSIONS.items() if content.startswith(opening)), None)
    if name is None:
        return content
    module = importlib.import_module(name)
    limit = min(max(MAX_GROWTH * len(content), _ANY_GROWTH), MAX_BYTES)
    try:
        for _ in _chunks(path, module.open(io.BytesIO(content)), limit):  # measured before any of it is kept
            pass
        expanded: bytes = module.open(io.BytesIO(content)).read()
    except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)) as cause:
        kind = {"lzma": "xz", "bz2": "bzip2"}.get(name, name)
        raise ModelError(f"{path}: it is not a whole {kind} file ({cause})") from None
    return expanded


def _chunks(path: Path, stream: BinaryIO, limit: int) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(_CHUNK):
        if (size := size + len(chunk)) > MAX_BYTES:
            raise _too_large(path)
        if size > limit:
            raise ModelError(f"{path}: it expands more than {MAX_GROWTH} times; decompress it first")
        yield chunk


def _too_large(path: Path) -> ModelError:
    return ModelError(f"{path}: it holds more than {MAX_BYTES / 2**30:g} GiB")


def plain(path: Path) -> Path:
    """Drop the extension of a compressed file."""
    return path.with_suffix("") if path.suffix.lower() in _PACKED else path


def beside(path: Path, *extensions: str) -> Path | None:
    """Find the first file with its stem and one of these extensions, in either case, compressed or not."""
    for extension, packed in itertools.product(extensions, ("", *_PACKED)):
        for suffix in (extension + packed, extension.upper() + packed, (extension + packed).upper()):
            found = path.with_name(plain(path).stem + suffix)
            if found != path and os.path.isfile(found):  # noqa: PTH113, which raises for a long name
                return found
    return None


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
