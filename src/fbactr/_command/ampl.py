"""Implements AMPL's solver protocol (Gay, "Hooking Your Solver to AMPL", 1997), which Pyomo and JuMP use."""

import math
import os
import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import fbactr as fb
from fbactr._command.heartbeat import watched_solve
from fbactr._io.nl.header import Header, UnsupportedModel
from fbactr._io.nl.reader import NlFile, read_nl
from fbactr._io.nl.sol import FAILURE, LIMIT, SolContents, sol_contents, sol_text
from fbactr._io.source import content_of
from fbactr._solve.options import validate

_WORD = re.compile(r"""=|"[^"]*"|'[^']*'|[^\s=]+""")
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def _integer(text: str) -> int:
    if not float(text).is_integer():
        raise ValueError
    return int(text) if text.isdigit() else int(float(text))


_KEYS: dict[str, Callable[[str], Any]] = {
    "method": str.lower,
    "time_limit": float,
    "tol": float,
    "gap": float,
    "seed": _integer,
    "starts": _integer,
    "max_iterations": _integer,
    "verbose": lambda text: _FLAGS[text.lower()],
}


def run(stub: str, words: Sequence[str]) -> int:
    """Solve a .nl file and write a .sol file, even for a refused model or option. A malformed file raises."""
    path = Path(f"{stub}.nl")
    if stub.lower().endswith(".nl") and not path.exists():
        path = Path(stub)
    try:
        file = read_nl(path, content_of(path), need_names=False)
    except UnsupportedModel as refusal:
        return _write(path, refusal.header, str(refusal), SolContents(FAILURE))
    try:
        message, answer = _solved(file, [os.environ.get("fbactr_options", ""), " ".join(words)])  # noqa: SIM112
    except (ValueError, MemoryError) as error:
        message, answer = str(error), SolContents(FAILURE)
    return _write(path, file.header, message, answer)


def _solved(file: NlFile, sources: Sequence[str]) -> tuple[str, SolContents]:
    given = {key: text for source in sources for key, text in _parsed_options(source).items()}
    known = {key: _converted(key, text) for key, text in given.items() if key in _KEYS}
    verbose = known.pop("verbose", False)
    options, began = validate(**known), time.time()
    result = watched_solve(file.problem, options, verbose)
    late, answer = time.time() >= began + options.time_limit, sol_contents(file, result)
    bound = f", and none can beat {result.bound:.12g}" if math.isfinite(result.bound) else ""
    lines = [result.message, f"The objective is {result.fun:.12g}{bound}."]
    if late and result.success and not result.optimal:  # clients would take code 0 for a finished search
        lines.append("The time limit ran out before branch and cut had ended.")
        answer = answer._replace(code=LIMIT)
    if unknown := [key for key in given if key not in _KEYS]:
        lines.append(
            f"Unknown options were ignored: {', '.join(unknown)}. The options are {', '.join(_KEYS)}."
        )
    return "\n".join(lines), answer


def _parsed_options(source: str) -> dict[str, str]:
    """Parse ``key=value``, ``key = value`` and ``key value``. A flag or an unknown key may stand alone."""
    words, parsed = _WORD.findall(source)[::-1], {}
    while words:
        key = words.pop().lower()
        if words[-1:] == ["="]:
            words.pop()
        elif key not in _KEYS or (key == "verbose" and not (words and words[-1].lower() in _FLAGS)):
            words.append("true")
        parsed[key] = words.pop().strip("\"'") if words else ""
    return parsed


def _converted(key: str, text: str) -> Any:
    try:
        return _KEYS[key](text)
    except (ValueError, KeyError):
        raise ValueError(f"the option {key} cannot be {text!r}") from None


def _write(model: Path, header: Header, message: str, answer: SolContents) -> int:
    message = f"fbactr {fb.__version__}: {message}"
    # Clients read it in their locale's encoding.
    model.with_suffix(".sol").write_text(sol_text(header, message, answer), "ascii", "backslashreplace")
    print(message)
    return 0
