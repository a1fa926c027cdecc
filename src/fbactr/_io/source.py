"""Reads a file as bytes, decompressed and within limits, or as numbered lines that errors point into.

It also finds the files that go with a model.
"""

import codecs
import contextlib
import importlib
import io
import itertools
import math
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from fbactr._core.parsing import ParseError, Scanner, parse_number, shown
from fbactr._model import ModelError

MAX_BYTES = 2**30  # of a file, before and after it is decompressed
MAX_GROWTH, _ANY_GROWTH = 500, 2**25  # by decompression; the bytes up to which there is no such limit
_CHUNK = 2**20
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma", b"BZh": "bz2"}  # modules, by opening
_PACKED = (".gz", ".xz", ".bz2")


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
    """A decoded text file, and the ``scanner`` that goes through its lines."""

    def __init__(self, path: Path, content: bytes | None = None) -> None:
        text = _decoded(content_of(path) if content is None else content)
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        self.path, self.scanner = path, Scanner(text.rstrip("\x1a"))

    @contextlib.contextmanager
    def lines(self) -> Iterator[Scanner]:
        """Give the lines that are not blank. What the core cannot parse becomes an error at its line."""
        try:
            yield self.scanner
        except ParseError as cause:
            raise self.error(str(cause)) from None

    def error(self, cause: str, line: int | None = None) -> ModelError:
        """Build an error at the line that is being read, unless another is given."""
        return ModelError(f"{self.path}, line {line or max(self.scanner.line, 1)}: {cause}")

    def number(self, word: str, what: str, line: int | None = None) -> float:
        """Parse a finite number."""
        if not math.isfinite(value := parse_number(word)):
            wanted = "a number" if math.isnan(value) else "finite"
            raise self.error(f"{what} must be {wanted}, not {shown(word)}", line)
        return value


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
