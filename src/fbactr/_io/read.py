"""Defines `read`, which tells the format of a file and calls its reader."""

import os
import re
import reprlib
from pathlib import Path

from fbactr._io.source import Source, beside, content_of, plain
from fbactr._model import ModelError, Problem

_Path = str | os.PathLike[str]
_NL_OPENING = re.compile(rb"[gb]\d\s")


def read(path: _Path, aux: _Path | None = None) -> Problem:
    """The problem of an MPS file and its AUX file, as MibS and BOBILib write them, or of an AMPL .nl file.

    Parameters
    ----------
    path : str or os.PathLike
        The MPS file, or a .nl file in text or binary. It may be compressed by gzip, xz or bzip2.
    aux : str or os.PathLike, optional
        For an MPS file. By default the file beside it with the extension ``.aux``, or else ``.txt``.

    Returns
    -------
    Problem
        Each column is a scalar variable. Its name serves as a key of a result, a start or a point. In an
        interdiction game, the leader's are named ``interdict_<column>``. A .nl file has the names of the
        .col file beside it, or else ``v0``, ``v1`` and so on, and its start is used by default.

    Raises
    ------
    ModelError
        For a malformed file, with the line and the cause.
    OSError
        For a file that is missing or cannot be opened.

    Examples
    --------
    >>> import fbactr as fb
    >>> result = fb.solve(fb.read("examples/moore_bard.mps"))
    >>> result.optimal, result.fun, result["x"], result["y"]
    (True, -22.0, 2.0, 2.0)
    """
    file = _checked(path, "path")
    content = content_of(file)
    if plain(file).suffix.lower() != ".nl" and not _NL_OPENING.match(content):
        return _read_pair(Source(file, content), None if aux is None else _checked(aux, "aux"))
    if aux is not None:
        raise ModelError(f"{file} is a .nl file, which has no AUX file")
    from fbactr._io.nl.reader import read_nl

    return read_nl(file, content).problem


def _read_pair(mps: Source, aux: Path | None) -> Problem:
    from fbactr._io.auxiliary import read_auxiliary  # these need SciPy, which is slow to import
    from fbactr._io.linear_model import problem_of
    from fbactr._io.mps import read_mps

    model, aux = read_mps(mps), aux or beside(mps.path, ".aux", ".txt")
    if aux is None:
        name = plain(mps.path).with_suffix(".aux").name
        raise FileNotFoundError(f"{mps.path} has no AUX file {name} beside it; give its path too")
    return problem_of(*read_auxiliary(Source(aux), model))


def _checked(path: object, name: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, not {reprlib.repr(path)}")
    return Path(path)
