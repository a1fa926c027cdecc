"""Reads the bytes of a file, decompressed and within limits, and finds the files that go with it."""

import importlib
import io
import itertools
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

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
