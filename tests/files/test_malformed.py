"""A malformed file gets an error with the file, the line and the cause."""

import gzip
import os
import re
from pathlib import Path

import numpy as np
import pytest

import fbactr as fb
from fbactr._io import source

HERE = Path(__file__).parent
EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", "300"))
NAMED = "@NUMVARS\n2\n@NUMCONSTRS\n1\n@VARSBEGIN\na 2\nb 5\n@VARSEND\n@CONSTRSBEGIN\nfleet\n@CONSTRSEND\n"


def read_with(folder, name, text):
    """The pair of that name, with one of its files replaced."""
    for suffix in (".mps", ".aux"):
        path = (folder / name).with_suffix(suffix)
        path.write_text(text if path.name == name else (HERE / path.name).read_text())
    return fb.read((folder / name).with_suffix(".mps"))


@pytest.mark.parametrize(
    ("name", "old", "new", "line", "cause"),
    [
        ("depot.mps", "ENDATA\n", "", 21, "ends without ENDATA"),
        ("depot.mps", "NAME depot", "Minimize", 1, "'Minimize' is not a section"),
        ("depot.mps", "BOUNDS", "BOUND", 18, "'BOUND' is not a section"),
        ("depot.mps", "BOUNDS", "QUADOBJ", 18, "quadratic terms, which are not supported"),
        ("depot.mps", "BOUNDS", "SOS", 18, "special ordered sets"),
        ("depot.mps", "ROWS", "OBJSENSE UP\nROWS", 2, "MIN or MAX, not 'UP'"),
        ("depot.mps", "ROWS", "OBJNAME\n costs\nROWS", 3, "OBJNAME must name a row of type N, not 'costs'"),
        ("depot.mps", "ROWS", "OBJNAME fleet\nROWS", 2, "OBJNAME must name a row of type N, not 'fleet'"),
        ("depot.mps", "ROWS", "OBJNAME cost\n other\nROWS", 3, "OBJNAME has a second name"),
        ("depot.mps", "BOUNDS", "GENCONS", 18, "general constraints, which are not supported"),
        ("depot.mps", "L  fleet", "N  second  2  1  1e-6  0", 5, "objectives with priorities"),
        ("depot.mps", "RHS", "RANGES\n fleet  1\nRHS\n fleet  1e30", 18, "both a range and an infinite side"),
        ("depot.mps", "L  fleet", "X  fleet", 5, "a row needs a type"),
        ("depot.mps", "L  fleet", "L  garage", 5, "'garage' is declared twice"),
        ("depot.mps", "'INTEND'", "'SOSEND'", 14, "a marker must be"),
        ("depot.mps", "a  demand  1", "a  demand", 12, "one or two pairs"),
        ("depot.mps", "a  demand  1", "a  demnad  1", 12, "'demnad' is not in ROWS"),
        ("depot.mps", "a  demand  1", "a  demand  1,5", 12, "must be a number, not '1,5'"),
        ("depot.mps", "a  demand  1", "a  demand  nan", 12, "must be a number"),
        ("depot.mps", "a  demand  1", "a  demand  1e999", 12, "must be finite"),
        ("depot.mps", "a  demand  1", "a  fleet  1", 12, "two values in the row 'fleet'"),
        ("depot.mps", "demand  7", "demand  1e30", 16, "infinite side that nothing can meet"),
        ("depot.mps", "rhs  cost", "rhs  garage", 17, "two values in RHS"),
        ("depot.mps", "rhs  cost", "other  cost", 17, "a second set, 'other'"),
        ("depot.mps", "UP bnd  a  9", "SC bnd  a  9", 20, "semi-continuous"),
        ("depot.mps", "UP bnd  a  9", "UP bnd  c  9", 20, "'c' is not in COLUMNS"),
        ("depot.mps", "UP bnd  a  9", "UP bnd  a", 20, "must be a number, not 'a'"),
        ("depot.mps", "UP bnd  a  9", "UP bnd  a  -9", 20, "negative upper bound and no lower one"),
        ("depot.mps", "UP bnd  a  9", "LO bnd  b  10", 21, "'b' leave it no value: 10 to 9"),
        ("depot.aux", "N 2", "N 3", 1, "the count is 3, but the file lists 2 columns"),
        ("depot.aux", "N 2", "N -2", 1, "must be a count"),
        ("depot.aux", "LO 5\n", "", 1, "lists 1 costs"),
        ("depot.aux", "M 2\n", "", 8, "does not give the number of the follower's rows"),
        ("depot.aux", "LC 2", "LC 3", 4, "no column 3; its 3 are numbered from 0"),
        ("depot.aux", "LC 2", "LC 1", 4, "listed twice"),
        ("depot.aux", "LR 2", "LR 2 3", 6, "LR needs one value"),
        ("depot.aux", "LO 5", "LO five", 8, "must be a number"),
        ("depot.aux", "OS 1", "OS 0", 9, "must be 1 or -1"),
        ("depot.aux", "OS 1", "OS 1\nOS -1", 10, "OS is given twice"),
        ("depot.aux", "OS 1", "SO 1", 9, "'SO' is not a key"),
        ("depot.aux", None, NAMED + "@OBJESENSE MAX\n", 12, "'@OBJESENSE' is not a key"),
        ("depot.aux", None, NAMED + "@OBJSENSE\n", 12, "@OBJSENSE has no value"),
        ("depot.aux", None, NAMED.replace("b 5", "b"), 7, "needs its name and its cost"),
        ("depot.aux", None, NAMED.replace("fleet", "cost"), 10, "no row 'cost'"),
        ("depot.aux", None, "", 1, "does not give the number"),
        ("smuggler.aux", "IB 4\n", "", 16, "no budget"),
        ("smuggler.aux", "IC 3\n", "", 1, "lists 2 costs of interdiction"),
        ("smuggler.aux", "LC 3", "LC 2", 3, "the follower of an interdiction game has"),
    ],
)
def test_the_error_points_at_the_fault(name, old, new, line, cause, tmp_path):
    text = new if old is None else (HERE / name).read_text().replace(old, new)
    with pytest.raises(fb.ModelError, match=rf"{name}, line {line}: .*{re.escape(cause)}"):
        read_with(tmp_path, name, text)


def test_an_item_with_no_upper_bound_cannot_be_interdicted(tmp_path):
    with pytest.raises(fb.ModelError, match=r"smuggler\.aux, line 17: the column 'tea' needs an upper bound"):
        read_with(tmp_path, "smuggler.mps", (HERE / "smuggler.mps").read_text().replace("UI bnd", "LI bnd"))


def test_a_cut_or_oversized_archive_is_refused(tmp_path, monkeypatch):
    path, packed = tmp_path / "depot.mps.gz", gzip.compress((HERE / "depot.mps").read_bytes())
    path.write_bytes(packed[:-20])
    with pytest.raises(fb.ModelError, match=r"depot\.mps\.gz: it is not a whole gzip file"):
        fb.read(path, HERE / "depot.aux")
    path.write_bytes(packed)
    monkeypatch.setattr(source, "MAX_BYTES", 300)
    with pytest.raises(fb.ModelError, match="holds more than"):
        fb.read(path, HERE / "depot.aux")


def test_missing_files_and_wrong_arguments_are_named():
    with pytest.raises(FileNotFoundError, match=r"nowhere\.mps"):
        fb.read("nowhere.mps")
    with pytest.raises(FileNotFoundError, match=r"no AUX file quirks\.aux beside it"):
        fb.read(HERE / "quirks.mps")
    with pytest.raises(TypeError, match="aux must be the path of a file, not 3"):
        fb.read(HERE / "depot.mps", 3)


@pytest.mark.parametrize("name", ["depot.mps", "depot.aux", "smuggler.mps", "smuggler.aux"])
def test_a_damaged_file_is_read_or_refused_at_a_line(name, tmp_path):
    random, pieces = np.random.default_rng(0), re.split(r"(\s+)", (HERE / name).read_text())
    words = pieces + re.split(
        r"(\s+)", (HERE / "quirks.mps").read_text() + NAMED + "-1e30 1e-320 9" + "9" * 5000
    )
    refusals = []
    for _ in range(EXAMPLES):
        damaged = list(pieces)
        for index in random.integers(len(pieces), size=random.integers(1, 4)):
            damaged[index] = words[random.integers(len(words))] if random.random() < 0.8 else ""
        try:
            read_with(tmp_path, name, "".join(damaged))
        except fb.ModelError as error:
            refusals.append(str(error))
    assert 0 < len(refusals) < EXAMPLES
    assert [each for each in refusals if not re.search(r"\.(mps|aux), line \d+: .{1,300}$", each)] == []
