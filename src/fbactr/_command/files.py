"""Solves a file, and prints the result for people or for programs."""

import contextlib
import json
import math
import sys
from collections.abc import Sequence
from typing import Any

import fbactr as fb
from fbactr._command.heartbeat import watched_solve
from fbactr._engines.state import Options


def run(paths: Sequence[str], options: Options, as_json: bool, verbose: bool) -> int:
    problem = fb.read(*paths)
    with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
        result = watched_solve(problem, options, verbose)
    print(json.dumps(_record(problem, result), allow_nan=False) if as_json else result)
    return 0 if result.success else 1


def _record(problem: fb.Problem, result: fb.Result) -> dict[str, Any]:
    return {
        "status": result.status.name,
        "fun": _finite(result.fun),
        "bound": _finite(result.bound),
        "gap": _finite(result.gap),
        "optimal": bool(result.optimal),
        "message": result.message,
        "values": {variable.name: _finite(result[variable]) for variable in problem.variables},
    }


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
