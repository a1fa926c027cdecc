"""The bytes of a file, decompressed and within limits, and the files that go with it."""

import importlib
import io
import itertools
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from fbactr._model import ModelError

MOST_BYTES = 2**30  # of a file, before and after it is decompressed
MOST_GROWTH, _ANY_GROWTH = 500, 2**25  # by decompression; the bytes up to which there is no such limit
_CHUNK = 2**20
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma", b"BZh": "bz2"}  # modules, by opening
_PACKED = (".gz", ".xz", ".bz2")


def content_of(path: Path) -> bytes:
    with path.open("rb") as file:
        if os.fstat(file.fileno()).st_size > MOST_BYTES:
            raise _too_large(path)
        content = b"".join(_chunks(path, file, MOST_BYTES))
    name = next((name for opening, name in _COMPRESSIONS.items() if content.startswith(opening)), None)
    if name is None:
        return content
    module = importlib.import_module(name)
    most = min(max(MOST_GROWTH * len(content), _ANY_GROWTH), MOST_BYTES)
    try:
        for _ in _chunks(path, module.open(io.BytesIO(content)), most):  # measured before any of it is kept
            pass
        whole: bytes = module.open(io.BytesIO(content)).read()
    except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)) as cause:
        kind = {"lzma": "xz", "bz2": "bzip2"}.get(name, name)
        raise ModelError(f"{path}: it is not a whole {kind} file ({cause})") from None
    return whole


def _chunks(path: Path, stream: BinaryIO, most: int) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(_CHUNK):
        if (size := size + len(chunk)) > MOST_BYTES:
            raise _too_large(path)
        if size > most:
            raise ModelError(f"{path}: it expands more than {MOST_GROWTH} times; decompress it first")
        yield chunk


def _too_large(path: Path) -> ModelError:
    return ModelError(f"{path}: it holds more than {MOST_BYTES / 2**30:g} GiB")


def plain(path: Path) -> Path:
    """Without the extension of a compressed file."""
    return path.with_suffix("") if path.suffix.lower() in _PACKED else path


def beside(path: Path, *extensions: str) -> Path | None:
    """The first file with its name and one of these extensions, in either case, compressed or not."""
    for extension, packed in itertools.product(extensions, ("", *_PACKED)):
        for suffix in (extension + packed, extension.upper() + packed, (extension + packed).upper()):
            found = path.with_name(plain(path).stem + suffix)
            if found != path and os.path.isfile(found):  # noqa: PTH113, which raises for a long name
                return found
    return None
