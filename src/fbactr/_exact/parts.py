"""Splits a program into the parts that share nothing, such as the hours of a market."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fbactr._exact.arrays import Indices, components, grouped, rows_of
from fbactr._exact.program import Program, Sides


def independent_parts(program: Program) -> tuple[Indices, Iterator[tuple[Program, Indices]]]:
    """The rising numbers of their free columns, and then each with its columns in the whole.

    All that has no pair is one part.
    """
    (height, width), paired = program.matrix.shape, program.sides.columns
    one = np.concatenate((width + rows_of(program.matrix), paired[::2]))
    labels = components(width + height, one, np.concatenate((program.matrix.indices, paired[1::2])))
    found, labels = np.unique(np.where(np.isin(labels, labels[paired]), labels, -1), return_inverse=True)
    widths = np.bincount(labels[:width][program.lower != program.upper], minlength=len(found))
    labels = widths.argsort(kind="stable").argsort()[labels]
    groups = (grouped(each, len(found)) for each in (labels[:width], labels[width:], labels[paired]))
    places = np.empty(width, np.intp)

    def part(columns: Indices, rows: Indices, sides: Indices) -> tuple[Program, Indices]:
        places[columns], whole = np.arange(len(columns)), program.matrix[rows]
        return Program(
            program.cost[columns],
            program.curvature[columns],
            program.centre[columns],
            sparse.csr_array((whole.data, places[whole.indices], whole.indptr), (len(rows), len(columns))),
            program.right[rows],
            program.lower[columns],
            program.upper[columns],
            Sides(places[paired[sides]], program.sides.signs[sides], program.sides.levels[sides]),
        ), columns

    return np.sort(widths), map(part, *groups)
