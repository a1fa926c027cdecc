"""Lines and numbers, beside Python's own."""

import math

import numpy as np
import pytest

from fbactr._core.parsing import ParseError, Scanner, parse_number


@pytest.mark.parametrize("letters", ["ab#", "aé\xa0", "a∑\u2003", "a😀\x1c"])
def test_lines_are_numbered_and_blank_ones_skipped(letters):
    rng = np.random.default_rng(0)
    for _ in range(100):
        text = "".join(rng.choice([*letters, " ", "\t", "\n", "\n"], rng.integers(40)))
        scanner = Scanner(text)
        expected = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
        assert [(scanner.line, line) for line in scanner] == expected


def test_a_line_has_a_greatest_length():
    scanner = Scanner("a" * 2**20 + "\n\n" + "b" * (2**20 + 1))
    assert len(next(scanner)) == 2**20
    with pytest.raises(ParseError, match="more than 1,048,576 characters"):
        next(scanner)
    assert scanner.line == 3


def test_every_double_is_read_back_exactly():
    numbers = np.frombuffer(np.random.default_rng(0).bytes(8000), float)
    for number in numbers[np.isfinite(numbers)].tolist():
        assert parse_number(repr(number)) == parse_number(f"{number:+.70E}".replace("E", "D")) == number


@pytest.mark.parametrize(
    ("word", "value"),
    [("-4.", -4), (".5d1", 5), ("-Infinity", -math.inf), ("1e999", math.inf), ("0" * 63 + "7", 7)],
)
def test_the_spellings_of_a_number(word, value):
    assert parse_number(word) == value


@pytest.mark.parametrize("word", ["", ".", "1,5", "1_0", "0x1p3", "1e", "--1", "1\0", " 1", "١", "ı", "nan"])
def test_what_is_no_number(word):
    assert math.isnan(parse_number(word))
