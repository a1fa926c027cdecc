"""Reads the ten lines of text that open a .nl file."""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fbactr._core.parsing import shown
from fbactr._io.source import Source, is_count
from fbactr._model import ModelError
from fbactr._model.data import ENTRY_LIMIT, Flags

LINES = 10
# For each line after the first: what it counts, how many counts it must have, and how many are read.
_COUNTS = (
    ("variables, rows and objectives", 3, 6),
    ("nonlinear rows and objectives", 2, 2),
    ("network rows", 2, 2),
    ("nonlinear variables", 2, 3),
    ("network variables and functions", 2, 3),
    ("integer variables", 2, 5),
    ("nonzeros", 2, 2),
    ("characters in names", 2, 2),
    ("defined variables", 5, 5),
)
_BYTE_ORDERS = (sys.byteorder, "little", "big")  # by the kind of arithmetic


class Header(NamedTuple):
    """The counts of a .nl file. ``options`` and any ``tolerance`` go back in the .sol file as written."""

    options: list[int]
    tolerance: float | None
    variable_count: int
    row_count: int
    objective_count: int
    nonlinear_rows: int
    defined_count: int
    nonzeros: tuple[int, int]
    """In all the segments J, and in all the segments G."""
    is_swapped: bool
    """Whether binary numbers have the opposite byte order to this machine's."""
    integer: Flags
    binary: Flags


class UnsupportedModel(ModelError):
    """A well-formed file whose model is not supported. A .sol file can still be written for it."""

    header: Header


def unsupported(error: ModelError, header: Header) -> UnsupportedModel:
    refusal = UnsupportedModel(*error.args)
    refusal.header = header
    return refusal


def read_header(source: Source, lines: Iterator[str], size: int) -> Header:
    """Read and check the header. ``size``, the bytes of the file, bounds what it can declare."""
    options, tolerance = _options(source, _words(source, lines))
    counts, numbers = [], []
    for what, least, most in _COUNTS:
        words = _words(source, lines)[:most]
        if len(words) < least or not all(map(is_count, words)):
            raise source.error(f"the header needs the numbers of {what} here, not {shown(' '.join(words))}")
        counts.append([*map(int, words), *[0] * (most - len(words))])
        numbers.append(source.scanner.line)
    (n, m, objectives, _, _, logical), (nonlinear, _), _, nonlinear_counts, (_, functions, order) = counts[:5]
    integers, (jacobian, gradients), _, defined = counts[5:]
    for count, what, line in (
        (n, "variables", 0),
        (m, "rows", 0),
        (objectives, "objectives", 0),
        (sum(defined), "defined variables", 8),
    ):
        if count > min(ENTRY_LIMIT, size):
            cause = (
                f"the limit is {ENTRY_LIMIT:,}" if count > ENTRY_LIMIT else "the file is too short for them"
            )
            raise source.error(f"the header declares {count:,} {what}; {cause}", numbers[line])
    if order >= len(_BYTE_ORDERS):
        raise source.error(f"the kind of arithmetic must be 0, 1 or 2, not {order}", numbers[4])
    try:
        flags = _integers(n, nonlinear_counts, integers)
    except ValueError:
        raise source.error("the nonlinear and integer variables do not fit among all", numbers[5]) from None
    sizes = n, m, objectives, min(nonlinear, m), sum(defined), (jacobian, gradients)
    header = Header(options, tolerance, *sizes, _BYTE_ORDERS[order] != sys.byteorder, *flags)
    for count, what, line in ((logical, "logical constraints", 0), (functions, "imported functions", 4)):
        if count:
            raise unsupported(
                source.error(f"the model has {what}, which are not supported", numbers[line]), header
            )
    return header


def _words(source: Source, lines: Iterator[str]) -> list[str]:
    for line in lines:
        if words := line.partition("#")[0].split():
            return words
    raise source.error("the file ends within its header, so it may have been cut short")


def _options(source: Source, words: list[str]) -> tuple[list[int], float | None]:
    letter, count, given = words[0][0], words[0][1:] or "0", words[1:]
    if letter not in "gbGB" or not is_count(count) or int(count) > 9:
        raise source.error(f"a .nl file begins with g or b and a count up to 9, not {shown(words[0])}")
    options = given[: int(count)]
    if len(options) < int(count) or not all(is_count(word.removeprefix("-")) for word in options):
        raise source.error(f"the header needs {count} integer options, not {shown(' '.join(given))}")
    values, rest = list(map(int, options)), given[len(options) :]
    return values, source.number((*rest, "0")[0], "the tolerance on bounds") if values[1:2] == [3] else None


def _integers(count: int, nonlinear_counts: list[int], integers: list[int]) -> tuple[Flags, Flags]:
    """Flag the integer and the binary variables, from AMPL's order of variables.

    Each block of nonlinear variables ends with its integers. The linear ones have the binaries first.
    """
    (in_rows, in_objectives, in_both), (binaries, linear, *nonlinear) = nonlinear_counts, integers
    ends = [in_both, in_rows, max(in_rows, in_objectives), count - linear, count]
    integer, binary = np.zeros((2, count), bool)
    for start, end, last in zip([0, *ends], ends, [*nonlinear, binaries, linear], strict=False):
        if not start <= end - last <= end <= count:
            raise ValueError
        integer[end - last : end] = True
    binary[ends[3] - binaries : ends[3]] = True
    return integer, binary
