"""Splits a program into the parts that share nothing, such as the hours of a market."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fbactr._engines.branch_and_cut.program import Program, Sides
from fbactr._model.matrices import Indices, components, grouped, rows_of


def independent_parts(program: Program) -> tuple[Indices, Iterator[tuple[Program, Indices]]]:
    """The rising numbers of their free columns, and then each with its columns in the whole.

    All that needs no branching is one part.
    """
    (height, width), paired = program.matrix.shape, program.sides.columns
    seen = [each.columns for each in program.followers]
    one = (width + rows_of(program.matrix), paired[::2], *(each[1:] for each in seen))
    other = (program.matrix.indices, paired[1::2], *(each[:-1] for each in seen))
    labels = components(width + height, np.concatenate(one), np.concatenate(other))
    # An integer that has only a cost and bounds ends at one of them, which is whole.
    involved = (np.bincount(labels)[labels[:width]] > 1) | (program.curvature > 0)
    integers = program.integers[involved[program.integers]]
    branched = np.isin(labels, labels[np.concatenate((paired, integers))])
    found, labels = np.unique(np.where(branched, labels, -1), return_inverse=True)
    widths = np.bincount(labels[:width][program.lower != program.upper], minlength=len(found))
    labels = widths.argsort(kind="stable").argsort()[labels]
    firsts = np.array([each[0] for each in seen], np.intp)
    members = slice(width), slice(width, None), paired, program.integers, firsts
    groups = (grouped(labels[each], len(found)) for each in members)
    places = np.empty(width, np.intp)

    def part(
        columns: Indices, rows: Indices, sides: Indices, integers: Indices, followers: Indices
    ) -> tuple[Program, Indices]:
        places[columns], whole = np.arange(len(columns)), program.matrix[rows]
        watched = [program.followers[each] for each in followers.tolist()]
        return Program(
            program.cost[columns],
            program.curvature[columns],
            program.centre[columns],
            sparse.csr_array((whole.data, places[whole.indices], whole.indptr), (len(rows), len(columns))),
            program.right[rows],
            program.lower[columns],
            program.upper[columns],
            Sides(places[paired[sides]], program.sides.signs[sides], program.sides.levels[sides]),
            program.steps[columns],
            places[program.integers[integers]],
            tuple(each._replace(columns=places[each.columns]) for each in watched),
        ), columns

    return np.sort(widths), map(part, *groups)
