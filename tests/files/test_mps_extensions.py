"""What GLPK, Gurobi and CPLEX add to MPS: comments after a $, rows that are listed apart, and OBJNAME."""

from pathlib import Path

import numpy as np
import pytest

import fbactr as fb
from fbactr._io.mps import read_mps
from fbactr._io.source import Source

HERE = Path(__file__).parent
DEPOT, BY_INDEX = ((HERE / f"depot.{suffix}").read_text() for suffix in ("mps", "aux"))
BY_NAME = "N 2\nM 2\nLC a\nLC b\nLR fleet\nLR demand\nLO 2\nLO 5\n"

# The follower takes the least y with y >= x, and the leader wants x + y large. The row "cap" stops x at 3.
APART = """\
NAME
ROWS
 N  gain
 G  follow
{}
 L  cap
COLUMNS
    x  gain  -1  follow  -1
    x  cap  1
    y  gain  -1  follow  1
RHS
    rhs  cap  3
BOUNDS
 UP bnd  x  9
ENDATA
"""


def contents(text):
    model = read_mps(Source(Path("model.mps"), text.encode()))
    return [np.asarray(each).tolist() for each in model._replace(matrix=model.matrix.toarray())]


@pytest.fixture
def solve(tmp_path):
    def solve(mps, aux):
        (tmp_path / "model.mps").write_text(mps)
        (tmp_path / "model.aux").write_text(aux)
        return fb.solve(fb.read(tmp_path / "model.mps"))

    return solve


@pytest.mark.parametrize("comment", ["$", "$ empty column", "$ 5", "$note", "$it was 5", "$ a b c d e f g h"])
@pytest.mark.parametrize("named_sets", [True, False])
def test_a_dollar_opens_a_comment_after_the_fields_of_any_table(comment, named_sets):
    text = (HERE / "quirks.mps").read_text()
    text = text if named_sets else text.replace("rhs", "").replace("rng", "").replace("bnd", "")
    head, tables = text.split("ROWS")
    lines = [f"{line}  {comment}" if line.startswith(" ") else line for line in tables.split("\n")]
    assert contents(head + "ROWS" + "\n".join(lines)) == contents(text)


def test_a_name_may_begin_with_a_dollar(solve):
    mps, aux = DEPOT, BY_NAME
    for name in ("fleet", "demand", "garage", "cost", "trucks", "rhs", "bnd"):
        mps, aux = mps.replace(name, f"${name}"), aux.replace(name, f"${name}")
    assert solve(mps, aux)["$trucks"] == 1


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("$feet  2", r"the row '\$feet' is not in ROWS"),
        ("$feet  2  $ a note", r"the row '\$feet' is not in ROWS"),
        ("garage  1  $third  2", "an entry of COLUMNS needs"),
    ],
)
def test_a_faulty_entry_with_a_dollar_is_no_comment(more, cause):
    with pytest.raises(fb.ModelError, match=f"line 12: {cause}"):
        contents(DEPOT.replace("a  demand  1", f"a  demand  1  {more}"))


@pytest.mark.parametrize(
    ("heading", "expected"),
    [("LAZYCONS", -6), ("lazycons 3", -6), ("USERCUTS", -18), ("USERCUTS\nLAZYCONS", -6)],
)
def test_a_lazy_row_counts_and_a_user_cut_does_not(solve, heading, expected):
    assert solve(APART.format(heading), "N 1\nM 1\nLC y\nLR follow\nLO 1\n").fun == pytest.approx(expected)


def test_a_lazy_row_may_be_the_followers(solve):
    assert solve(DEPOT.replace(" L  fleet", "LAZYCONS\n L  fleet"), BY_NAME).fun == 18
    with pytest.raises(fb.ModelError, match="line 5: the model has no row 'fleet'"):
        solve(
            DEPOT.replace(" L  fleet", "USERCUTS\n L  fleet"),
            BY_NAME.replace("M 2", "M 1").replace("LR demand\n", ""),
        )


@pytest.mark.parametrize("heading", ["LAZYCONS", "USERCUTS"])
def test_indices_of_rows_are_refused_once_a_row_has_been_moved(solve, heading):
    with pytest.raises(fb.ModelError, match=r"model\.aux, line 5: the indices of rows are ambiguous"):
        solve(DEPOT.replace("COLUMNS", f"{heading}\n L  spare\nCOLUMNS"), BY_INDEX)
    assert solve(DEPOT.replace("COLUMNS", f"{heading}\nCOLUMNS"), BY_INDEX).fun == 18


def test_indices_are_accepted_if_the_follower_has_every_row(solve):
    assert solve(APART.format("LAZYCONS"), "N 1\nM 2\nLC 1\nLR 0\nLR 1\nLO 1\n").fun == pytest.approx(-6)


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ("", "", ([1, 0], -5)),
        ("OBJNAME\n    second\n", "", ([2, 3], -4)),
        ("OBJNAME second\nOBJSENSE MAX\n", "", ([2, 3], -4)),
        ("", "objname\nsecond\n", ([2, 3], -4)),
    ],
)
def test_objname_picks_the_objective_and_its_constant(before, after, expected):
    tables = "ROWS\n N first\n N second\nCOLUMNS\n x first 1 second 2\n y second 3\nRHS\n first 5 second 4\n"
    model = read_mps(Source(Path("model.mps"), f"{before}{tables}{after}ENDATA".encode()))
    assert (model.cost.tolist(), model.constant, model.rows) == (*expected, [])
