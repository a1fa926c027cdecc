"""Finds the function of SciPy or NumPy that a user called, when its own code is what met an expression."""

from __future__ import annotations

import itertools
import sys
from types import FrameType

_LIBRARIES = ("scipy", "numpy")
# These only move entries and do arithmetic, so they work on an array of scalar expressions.
_ARITHMETIC = {
    "scipy.constants": "convert_temperature lambda2nu nu2lambda",
    "scipy.integrate": "cumulative_simpson cumulative_trapezoid simpson trapezoid",
    "scipy.linalg": "block_diag circulant fiedler hankel khatri_rao kron norm toeplitz",
    "scipy.signal": "convolve correlate",
    "scipy.spatial.distance": "braycurtis cityblock euclidean minkowski sqeuclidean squareform",
}


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", ""))


def _package(frame: FrameType) -> str:
    return _module(frame).partition(".")[0]


def library_function() -> str | None:
    """The public name of the library function that led here, unless fbactr or pandas called it."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and _package(frame) == "fbactr":
        frame = frame.f_back
    entry = None
    while frame is not None and _package(frame) in _LIBRARIES:
        entry, frame = frame, frame.f_back
    if entry is None or _module(entry).startswith("scipy.sparse._"):
        return None
    return None if frame is not None and _package(frame) in ("fbactr", "pandas") else _public_name(entry)


def _public_name(frame: FrameType) -> str | None:
    module, name, variables = _module(frame), frame.f_code.co_name, frame.f_locals
    if name == "__ua_function__":  # how scipy.fft dispatches
        name = variables["method"].__name__
    elif "self" in variables:
        owner = variables["self"]
        label = getattr(owner, "name", None)  # of a distribution
        label = label if isinstance(label, str) else type(owner).__name__
        name = label if name.startswith("__") else f"{label}.{name}"
    else:
        for key in frame.f_code.co_freevars:  # a decorator's wrapper holds the function that it stands for
            inner = variables.get(key)
            if inner is not None and _is_public(
                getattr(inner, "__module__", ""), getattr(inner, "__name__", "")
            ):
                module, name = inner.__module__, inner.__name__
                break
    return None if name.startswith("_") else f"{_home(module, name.partition('.')[0])}.{name}"


def _exports(module: str, name: str) -> bool:
    return callable(getattr(sys.modules.get(module), "__dict__", {}).get(name))


def _home(module: str, name: str) -> str:
    """The shortest public part of a module's path that has the name, or else the longest."""
    parts = list(itertools.takewhile(lambda part: not part.startswith("_"), module.split(".")))
    paths = [".".join(parts[: end + 1]) for end in range(len(parts))]
    return next((path for path in paths if _exports(path, name)), paths[-1])


def _is_public(module: str, name: str) -> bool:
    is_library = str(module).partition(".")[0] in _LIBRARIES
    return is_library and _exports(_home(module, name), name)


def with_aliases(name: str) -> str:
    """A function's name with any others that it goes by, since it does not know by which it was called."""
    for module in ("numpy", "scipy.special"):
        if _exports(module, name):
            members = vars(sys.modules[module])
            others = [key for key, member in members.items() if member is members[name] and key != name]
            return " or ".join([*(key for key in others if not key.startswith("_")), name])
    return name


def refusing_function(caller: FrameType) -> str | None:
    """The name of the SciPy function for which the ``caller`` converts an expression, if it needs numbers.

    Left to go on, it would fail without its name, or hand the objects to compiled code.
    """
    name = library_function() if _package(caller) in _LIBRARIES else None
    if name is None or not name.startswith("scipy.") or "LinearOperator" in name:
        return None
    module, _, function = name.rpartition(".")
    return None if function in _ARITHMETIC.get(module, "").split() else name
