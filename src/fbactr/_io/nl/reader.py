"""Builds a problem from a .nl file and the files of names beside it."""

import contextlib
import functools
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fbactr._core.graph import Graph
from fbactr._core.parsing import (
    BinaryTokens,
    Forest,
    ParseError,
    Segments,
    TextTokens,
    UnsupportedFeature,
    shown,
)
from fbactr._io.linear_model import ranged, vector
from fbactr._io.nl.header import LINES, Header, read_header, unsupported
from fbactr._io.source import Source, beside
from fbactr._lp.matrices import Indices, matrix_of
from fbactr._model import Constraint, Expression, Level, ModelError, complements, rules
from fbactr._model.data import ENTRY_LIMIT, NO_BOUND, Floats
from fbactr._model.expression import Operation
from fbactr._model.named import NamedProblem
from fbactr._model.symbols import scalar_variables

MAX_DEPTH = 10**6
_LOWER, _UPPER = 1, 2  # the bits of a pair's kind
_BINARY_HEADER = re.compile(rb"b[^\0](?:[^\n]*\n){%d}" % LINES)


class NlFile(NamedTuple):
    """A parsed file. ``rows`` has its row for each entry of a constraint, apart from complementarities."""

    header: Header
    problem: NamedProblem
    rows: dict[Constraint, Indices]


def read_nl(path: Path, content: bytes, need_names: bool = True) -> NlFile:
    """Parse a .nl file. A faulty .col file is an error only if we ``need_names``."""
    header, segments = _parsed(path, content)
    count = header.variable_count
    names = _names(path, ".col", count, header.defined_count, need_names)
    low, high = _limits(segments.bounds)
    low, high = np.where(header.binary, [np.maximum(low, 0), np.minimum(high, 1)], [low, high])
    variables = scalar_variables(
        names or [f"v{index}" for index in range(count)], low, np.maximum(low, high), header.integer
    )
    z = vector(variables)
    bodies = _bodies(segments, z)
    rows = ranged(bodies.__getitem__, *_limits(segments.row_limits), np.ones(header.row_count, bool))
    pairs = _pairs(segments, z, bodies, low, high)
    # Crossed bounds are valid in a file, and make it infeasible.
    crossed = [variables[index] <= high[index] for index in np.flatnonzero(low > high)]
    sense = {"maximize" if segments.maximizes else "minimize": bodies[-1]}
    level = Level(variables, **sense, subject_to=[list(rows), list(pairs), crossed])
    labels = _names(path, ".row", header.row_count + header.objective_count, 0, False)
    row_names = {
        each: [labels[row] if labels else f"c{row}" for row in own.tolist()]
        for each, own in (rows | pairs).items()
    }
    given, _, values, _ = segments.start.arrays()
    start = np.zeros(count)
    start[given] = values
    presets = dict(zip(variables, start.tolist(), strict=True)) if len(given) else {}
    return NlFile(header, NamedProblem([level], row_names, presets), rows)


def _parsed(path: Path, content: bytes) -> tuple[Header, Segments]:
    opening = _BINARY_HEADER.match(content)
    source = Source(path, opening[0] if opening else content)
    with source.lines() as lines:
        header = read_header(source, lines, len(content))
    binary = BinaryTokens(content, opening.end(), header.is_swapped) if opening else None
    try:
        return header, Segments(binary or TextTokens(source.scanner), header, MAX_DEPTH, ENTRY_LIMIT)
    except ParseError as cause:
        error = ModelError(f"{path}, byte {binary.position}: {cause}") if binary else source.error(str(cause))
        raise unsupported(error, header) if isinstance(cause, UnsupportedFeature) else error from None


def _names(model: Path, extension: str, count: int, spare: int, needed: bool) -> list[str]:
    """Read ``count`` names from the file beside the model, if any. Up to ``spare`` more may follow."""
    if (path := beside(model, extension)) is None:
        return []
    with contextlib.nullcontext() if needed else contextlib.suppress(ModelError, OSError):
        source, names, seen = Source(path), list[str](), set[str]()
        with source.lines() as lines:
            for name in map(str.strip, lines):
                if name in seen and len(names) < count:
                    raise source.error(f"the name {shown(name)} comes twice")
                names.append(name)
                seen.add(name)
        if not count <= len(names) <= count + spare:
            wanted = f"{count} variables" + f" and {spare} defined variables" * bool(spare)
            raise source.error(f"it has {len(names)} names for the {wanted} of {model.name}")
        return names[:count]
    return []


def _limits(given: Floats) -> tuple[Floats, Floats]:
    """Split the lower limits from the upper. A huge one is absent, unless the two are equal."""
    low, high = given.reshape(2, -1)
    no_low, no_high = (low != high) & [low <= -NO_BOUND, high >= NO_BOUND]
    return np.where(no_low, -np.inf, low), np.where(no_high, np.inf, high)


def _bodies(segments: Segments, z: Expression) -> Expression:
    """Build the rows, and then the objective. All their trees are one operation."""
    rows, columns, weights, _ = segments.entries.arrays()
    count = len(segments.forest)
    linear: Any = matrix_of(weights, rows, columns, (count, z.size))
    trees = Operation((count,), functools.partial(_trees, segments.forest), (z,), "trees")
    bodies: Expression = trees + linear @ z
    return bodies


def _trees(forest: Forest, graph: rules.Builder, operation: rules.OperationLike, known: rules.Known) -> Any:
    """The rule of a forest's roots, whose inputs are the argument. The detail only names it in print."""
    inputs = known[operation._arguments[0]]
    return forest.lowered(graph, inputs) if isinstance(graph, Graph) else forest.values(inputs)


def _pairs(
    segments: Segments, z: Expression, bodies: Expression, low: Any, high: Any
) -> dict[Constraint, Indices]:
    """Build one complementarity constraint for each kind of pair, which alone says what bounds count."""
    rows, columns, kinds, _ = segments.pairs.arrays()
    pairs = {}
    for kind in map(int, np.unique(kinds)):
        own, paired = rows[kinds == kind], columns[kinds == kind]
        bounds = (
            low[paired] if kind & _LOWER else None,
            np.maximum(low, high)[paired] if kind & _UPPER else None,
        )
        pairs[complements(z[paired], bodies[own], bounds=bounds)] = own
    return pairs
