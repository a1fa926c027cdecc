"""Builds a problem from a .nl file and the files of names beside it."""

import contextlib
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fbactr._io.linear_model import ranged
from fbactr._io.nl.header import LINES, Header, read_header
from fbactr._io.nl.segments import LOWER, UPPER, Segments, vector
from fbactr._io.nl.tokens import BinaryTokens, TextTokens, Tokens
from fbactr._io.source import Source, beside, shown
from fbactr._lp.matrices import Indices, matrix_of
from fbactr._model import Constraint, Expression, Level, ModelError, Variable, complements
from fbactr._model.named import NamedProblem

_BINARY_HEADER = re.compile(rb"b[^\0](?:[^\n]*\n){%d}" % LINES)


class NlFile(NamedTuple):
    """A parsed file. ``rows`` has its row for each entry of a constraint, apart from complementarities."""

    header: Header
    problem: NamedProblem
    rows: dict[Constraint, Indices]


def read_nl(path: Path, content: bytes, need_names: bool = True) -> NlFile:
    """Parse a .nl file. A faulty .col file is an error only if we ``need_names``."""
    header, tokens = _opened(path, content)
    names = _names(path, ".col", header.variable_count, need_names)
    names = names or [f"v{index}" for index in range(header.variable_count)]
    variables = [
        Variable(name=name, integer=flag) for name, flag in zip(names, header.integer.tolist(), strict=True)
    ]
    segments = Segments(tokens, header, variables)
    low, high = segments.bounds
    low, high = np.where(header.binary, [np.maximum(low, 0), np.minimum(high, 1)], [low, high])
    for variable, lower, upper in zip(variables, low.tolist(), np.maximum(low, high).tolist(), strict=True):
        variable._low, variable._high = lower, upper
    z = vector(variables)
    bodies = _bodies(segments, z)
    row_lower, row_upper = segments.row_limits
    rows = ranged(bodies.__getitem__, row_lower, row_upper, np.ones(header.row_count, bool))
    pairs = _pairs(segments, z, bodies, low, high)
    # Crossed bounds are valid in a file, and make it infeasible.
    crossed = [variables[index] <= high[index] for index in np.flatnonzero(low > high)]
    sense = {"maximize" if segments.maximizes else "minimize": bodies[-1]}
    level = Level(variables, **sense, subject_to=[list(rows), list(pairs), crossed])
    labels = _names(path, ".row", header.row_count + header.objective_count, False)
    row_names = {
        each: [labels[row] if labels else f"c{row}" for row in own.tolist()]
        for each, own in (rows | pairs).items()
    }
    start = {
        variable: segments.start.get(index, 0.0) for index, variable in enumerate(variables) if segments.start
    }
    return NlFile(header, NamedProblem([level], row_names, start), rows)


def _opened(path: Path, content: bytes) -> tuple[Header, Tokens]:
    binary = _BINARY_HEADER.match(content)
    source = Source(path, binary[0] if binary else content)
    lines = source.lines()
    header = read_header(source, lines, len(content))
    if binary:
        return header, BinaryTokens(path, content, binary.end(), header.byte_order)
    return header, TextTokens(source, lines)


def _names(model: Path, extension: str, count: int, needed: bool) -> list[str]:
    """Read the names in the file beside the model, if there is one."""
    if (path := beside(model, extension)) is None:
        return []
    with contextlib.nullcontext() if needed else contextlib.suppress(ModelError, OSError):
        source, names = Source(path), dict[str, None]()
        for line in source.lines():
            if line.strip() in names:
                raise source.error(f"the name {shown(line.strip())} comes twice")
            names[line.strip()] = None
        if len(names) != count:
            raise source.error(f"it has {len(names)} names for the {count} variables of {model.name}")
        return list(names)
    return []


def _bodies(segments: Segments, z: Expression) -> Expression:
    rows, columns, weights = map(np.asarray, segments.entries)
    linear: Any = matrix_of(weights, rows, columns, (len(segments.trees), z.size))
    bodies: Expression = vector(segments.trees) + linear @ z
    return bodies


def _pairs(
    segments: Segments, z: Expression, bodies: Expression, low: Any, high: Any
) -> dict[Constraint, Indices]:
    """Build one complementarity constraint for each kind of pair, which alone says what bounds count."""
    rows, columns, kinds = np.array(segments.pairs, np.intp).reshape(-1, 3).T
    pairs = {}
    for kind in np.unique(kinds).tolist():
        own, paired = rows[kinds == kind], columns[kinds == kind]
        bounds = (
            low[paired] if kind & LOWER else None,
            np.maximum(low, high)[paired] if kind & UPPER else None,
        )
        pairs[complements(z[paired], bodies[own], bounds=bounds)] = own
    return pairs
