"""The comment in which PuLP records the sense of an MPS file."""

import gzip
from pathlib import Path

import pytest

import fbactr as fb

HERE = Path(__file__).parent
DEPOT = (HERE / "depot.mps").read_text()
LEAST, MOST = 18, 22  # of t + 4 b - a + 10, at the replies (1, 2) to t = 1 and (0, 3) to t = 0


def value(path, content):
    path.write_bytes(content)
    return fb.solve(fb.read(path, HERE / "depot.aux")).fun


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ("*SENSE:Maximize\n", "", MOST),
        ("*SENSE:Minimize\n", "", LEAST),
        ("* by hand\n\n* sense : MAXIMISE \n", "", MOST),
        ("* *SENSE:Maximize\n*SENSE:Maximize was wrong\n", "", LEAST),
        ("*SENSE:Maximize\nOBJSENSE\n MIN\n", "", LEAST),
        ("*SENSE:Maximize\n", "OBJSENSE MIN\n", LEAST),
        ("OBJSENSE\n*SENSE:Minimize\n MAX\n", "*SENSE:Minimize\n*SENSE:Maximize\n", MOST),
    ],
)
def test_the_comment_gives_the_leaders_sense_unless_objsense_does(tmp_path, before, after, expected):
    text = before + DEPOT.replace("ENDATA", after + "ENDATA")
    assert value(tmp_path / "depot.mps", text.encode()) == expected


def test_the_comment_is_read_in_a_compressed_file_from_windows(tmp_path):
    text = ("*SENSE:Maximize\n" + DEPOT).replace("\n", "\r\n")
    assert value(tmp_path / "depot.mps.gz", gzip.compress(text.encode("utf-8-sig"))) == MOST


def test_comments_that_disagree_are_an_error(tmp_path):
    with pytest.raises(fb.ModelError, match=r"line 2: .* contradicts that of line 1"):
        value(tmp_path / "depot.mps", ("*SENSE:Maximize\n*SENSE:Minimize\n" + DEPOT).encode())
