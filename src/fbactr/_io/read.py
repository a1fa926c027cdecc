"""``read``."""

import os
import reprlib
from pathlib import Path

from fbactr._model import Problem

_Path = str | os.PathLike[str]


def read(path: _Path, aux: _Path | None = None) -> Problem:
    """The linear bilevel problem of an MPS file and its AUX file, in the formats of MibS and BOBILib.

    Parameters
    ----------
    path : str or os.PathLike
        The MPS file, which may be compressed by gzip.
    aux : str or os.PathLike, optional
        By default the file beside it with the extension ``.aux``, or else ``.txt``.

    Returns
    -------
    Problem
        Each column is a scalar variable. Its name serves as a key of a result, a start or a point. In an
        interdiction game, the leader's are named ``interdict_<column>``.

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
    from fbactr._io.auxiliary import read_auxiliary
    from fbactr._io.mps import read_mps
    from fbactr._io.problem import problem_of
    from fbactr._io.source import Source

    mps = _checked(path, "path")
    model = read_mps(Source(mps))
    return problem_of(*read_auxiliary(Source(_beside(mps) if aux is None else _checked(aux, "aux")), model))


def _checked(path: object, name: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, not {reprlib.repr(path)}")
    return Path(path)


def _beside(mps: Path) -> Path:
    plain = mps.with_suffix("") if mps.suffix.lower() == ".gz" else mps
    for suffix in (".aux", ".AUX", ".txt", ".TXT"):
        if (found := plain.with_suffix(suffix)) != mps and found.is_file():
            return found
    raise FileNotFoundError(
        f"{mps} has no AUX file {plain.with_suffix('.aux').name} beside it; give its path as aux"
    )
