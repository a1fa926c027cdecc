"""Writes the .sol file, in which a solver answers AMPL, Pyomo or JuMP."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fbactr._compiled import compiled
from fbactr._io.nl.header import Header
from fbactr._io.nl.reader import NlFile
from fbactr._model.data import Floats
from fbactr._model.row_sources import LOWER_BOUND, Bounds
from fbactr._solve import Result, Status

LIMIT, _LIMIT_WITH_NO_POINT, FAILURE = 400, 470, 500
_CODES = {
    Status.SOLVED: 0,
    Status.APPROXIMATE: 100,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.FAILED: FAILURE,
}
_REAL_BY_VARIABLE = 4  # the kind of a suffix


class SolContents(NamedTuple):
    """The contents of a .sol file.

    Each dual is the rate at which the objective, as it was written, rises with the active limit.
    """

    code: int
    values: Any = ()
    duals: Any = ()
    suffixes: Mapping[str, Floats] = {}


def sol_contents(file: NlFile, result: Result) -> SolContents:
    """Translate a result into AMPL's terms. There are duals only at a feasible point."""
    holds = result.certificate.holds
    code = _CODES.get(result.status, LIMIT if holds else _LIMIT_WITH_NO_POINT)
    values = np.array([result[variable] for variable in file.problem.variables])
    if not np.isfinite(values).all():
        return SolContents(code)
    if code >= _CODES[Status.INFEASIBLE] or not (holds and np.isfinite(result._multipliers()).all()):
        return SolContents(code, values)
    model, duals = compiled(file.problem).model, np.zeros(file.header.row_count)
    # The model's rows are "<= 0" or "== 0", and it minimises.
    rates, (lower, upper) = -model.leader.sign * result._multipliers(), np.zeros((2, len(values)))
    columns = {variable: column for column, variable in enumerate(file.problem.variables)}
    for first, source in model.leader.row_sources.spans:
        if isinstance(source, Bounds):
            rate = -rates[first] if source.kind == LOWER_BOUND else rates[first]
            (lower if model.leader.sign * rate > 0 else upper)[columns[source.variable]] += rate
        elif (rows := file.rows.get(source)) is not None:
            duals[rows] += rates[first : first + len(rows)] * (-1 if source._relation == ">=" else 1)
    return SolContents(
        code, values, duals, {"ipopt_zL_out": lower, "ipopt_zU_out": upper}
    )  # the names JuMP reads


def sol_text(header: Header, message: str, answer: SolContents) -> str:
    extra = [] if header.tolerance is None else [header.tolerance]
    lines: list[object] = [*filter(str.strip, message.splitlines()), "", "Options"]
    lines += (len(header.options) + 2 * len(extra), *header.options)
    lines += (header.row_count, len(answer.duals), header.variable_count, len(answer.values), *extra)
    lines += (float(number) + 0.0 for number in (*answer.duals, *answer.values))
    lines.append(f"objno 0 {answer.code}")
    for name, numbers in answer.suffixes.items():
        if len(given := np.flatnonzero(numbers)):
            lines += (f"suffix {_REAL_BY_VARIABLE} {len(given)} {len(name) + 1} 0 0", name)
            lines += (f"{index} {float(numbers[index])}" for index in given)
    return "".join(f"{line}\n" for line in lines)
