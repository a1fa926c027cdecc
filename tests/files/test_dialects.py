"""MPS and AUX files in each dialect, against models and answers worked out by hand."""

import gc
import gzip
import pickle
from pathlib import Path

import highspy
import numpy as np
import pytest

import fbactr as fb
from fbactr._io.mps import read_mps
from fbactr._io.source import Source

HERE = Path(__file__).parent
DEPOT = (HERE / "depot.mps").read_text()

# With t trucks, the carrier meets a demand of 7 by the least 2 a + 5 b, where a <= t and a + 3 b >= 7.
# Its replies are (0, 3) to t = 0 and (1, 2) to any other t, so t + 4 b - a + 10 is least at t = 1.
BY_INDEX = "N 2\nM 2\nLC 1\nLC 2\nLR 1\nLR 2\nLO 2\nLO 5\nOS 1\n"
BY_NAME = (
    "@NUMVARS\n2\n@NUMCONSTRS\n2\n@VARSBEGIN\na 2\nb 5\n@VARSEND\n@CONSTRSBEGIN\nfleet\ndemand\n@CONSTRSEND\n"
)
DIALECTS = {
    "by index": BY_INDEX,
    "with no sense": BY_INDEX.removesuffix("OS 1\n"),
    "maximising, in another order": "M 2\nN 2\nLC 2\nLC 1\nLO -5.\nLO -2e0\nLR 2\nLR 1\nOS -1\n",
    "with names for indices": "N 2\nM 2\nLC a\nLC b\nLR fleet\nLR demand\nLO 2\nLO 5\n",
    "by name": BY_NAME + "@NAME\nthe old depot\n@MPS\ndepot.mps\n",
    "with a sense and a comment": "# written by hand\n@OBJSENSE\nMAX\n"
    + BY_NAME.replace("a 2\nb 5", "a -2\nb -5"),
    "as the manual spells it": BY_NAME.replace("CONSTRS", "CONSTR") + "@LP\ndepot.lp\n",
    "mixed, with no ends": "N 2\nM 2\nOS 1\n@VARSBEGIN\na 2\nb 5\n@CONSTSBEGIN\nfleet\ndemand\n",
    "with an empty name": "@NAME\n" + BY_NAME,
}


def assert_is_depot(problem):
    result = fb.solve(problem)
    assert result.optimal
    assert (result.fun, result["trucks"], result["a"], result["b"]) == (18, 1, 1, 2)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_of_aux_gives_the_same_answer(dialect, tmp_path):
    (tmp_path / "other.aux").write_text(DIALECTS[dialect])
    assert_is_depot(fb.read(HERE / "depot.mps", tmp_path / "other.aux"))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", " \r\n\r\n").encode(),
        lambda text: text.replace("\n", "\r").replace("  ", "\t").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.lower().rstrip().encode(),
    ],
    ids=["crlf", "tabs", "bom", "utf-16", "gzip", "lower case"],
)
def test_how_the_files_were_saved_does_not_matter(save, tmp_path):
    (tmp_path / "depot.mps").write_bytes(save(DEPOT))
    (tmp_path / "depot.aux").write_bytes(save(BY_NAME))
    assert_is_depot(fb.read(str(tmp_path / "depot.mps")))


@pytest.mark.parametrize(
    ("mps", "aux"), [("a-0.5.KNP.mps.gz", "a-0.5.KNP.aux"), ("é b.MPS", "é b.AUX"), ("c.mps", "c.txt")]
)
def test_the_aux_file_is_found_beside_the_other(mps, aux, tmp_path):
    (tmp_path / mps).write_bytes(gzip.compress(b"* d\xe9p\xf4t\n" + DEPOT.encode()))
    (tmp_path / aux).write_text(BY_INDEX)
    assert_is_depot(fb.read(tmp_path / mps))


def test_names_serve_as_keys_even_in_a_copy():
    problem = pickle.loads(pickle.dumps(fb.read(HERE / "depot.mps")))
    assert [each.name for each in problem.variables] == ["trucks", "a", "b"]
    assert fb.solve(problem, start={"trucks": 4})[problem.variables[2] * 2] == 4
    assert fb.check(problem, {"trucks": 0, "a": 0, "b": 3}).holds
    assert fb.check(problem, {"trucks": 0, "a": 1, "b": 2}).message == "follower row fleet is violated by 1"
    with pytest.raises(fb.ModelError, match="no variable named 'c'"):
        fb.solve(problem)["c"]


def test_the_garbage_collector_is_left_as_it_was():
    for switch, state in ((gc.disable, False), (gc.enable, True)):
        switch()
        fb.read(HERE / "depot.mps")
        assert gc.isenabled() is state


def test_an_interdiction_file_holds_only_the_follower():
    """The best load is worth 15 with or without tea, 12 without silk, 11 without gold, 8 without both."""
    result = fb.solve(fb.read(HERE / "smuggler.mps"), method="exact")
    assert (result.fun, result.follower_fun, result.optimal) == (8, -8, True)
    assert [result[f"interdict_{name}"] for name in ("gold", "silk", "tea")] == [1, 1, 0]
    assert result["tea"] == 2


def test_every_kind_of_range_and_bound():
    model, inf = read_mps(Source(HERE / "quirks.mps")), np.inf
    assert (model.maximizes, model.constant, model.rows) == (
        True,
        7,
        ["less", "more", "up", "down", "1", "empty"],
    )
    assert list(zip(model.row_lower, model.row_upper, strict=True)) == [
        (1, 4),
        (2, 5),
        (3, 5),
        (1, 3),
        (-inf, inf),
        (0, 0),
    ]
    assert dict(
        zip(model.columns, zip(model.lower, model.upper, model.integer, strict=True), strict=True)
    ) == {
        "bare": (0, 1, True),
        "u[0]": (2, inf, True),
        "1": (0, 1, True),
        "flag": (0, 1, True),
        "count": (-3, 9, True),
        "free": (-inf, inf, False),
        "debt": (-inf, -4, False),
        "fixed": (2.5, 2.5, False),
        "plain": (0, inf, False),
    }


@pytest.mark.parametrize("name", ["depot", "smuggler", "quirks"])
def test_highs_reads_the_same_matrix(name):
    highs, model = highspy.Highs(), read_mps(Source(HERE / f"{name}.mps"))
    highs.silent()
    highs.readModel(str(HERE / f"{name}.mps"))
    theirs, matrix = highs.getLp(), model.matrix.tocsc()
    assert (theirs.col_names_, theirs.offset_) == (model.columns, model.constant)
    assert (theirs.a_matrix_.start_, theirs.a_matrix_.index_) == (
        matrix.indptr.tolist(),
        matrix.indices.tolist(),
    )
    np.testing.assert_array_equal(theirs.a_matrix_.value_, matrix.data)
    np.testing.assert_array_equal(
        [theirs.col_cost_, theirs.col_lower_, theirs.col_upper_], [model.cost, model.lower, model.upper]
    )
    np.testing.assert_array_equal([theirs.row_lower_, theirs.row_upper_], [model.row_lower, model.row_upper])


def test_the_sense_is_the_leaders_alone_and_a_range_binds_on_both_sides(tmp_path):
    """The follower takes the least y with 1 <= y - x <= 3, and the leader gets 7 + y - x / 2 at x = 4."""
    (tmp_path / "lp.mps").write_text(
        "OBJSENSE MAX\nROWS\n N gain\n E gap\nCOLUMNS\n x gain -.5 gap -1\n y gain 1 gap 1\n"
        "RHS\n gain -7 gap 3\nRANGES\n gap -2\nBOUNDS\n UP x 4\n FR y\nENDATA\n"
    )
    (tmp_path / "lp.aux").write_text("N 1\nM 1\nLC 1\nLR 0\nLO 1\n")
    result = fb.solve(fb.read(tmp_path / "lp.mps"))
    assert result.optimal
    assert [result.fun, result["x"], result["y"]] == pytest.approx([10, 4, 5])


@pytest.mark.parametrize(
    ("aux", "best"), [("N 0\nM 0\n", 14), ("N 3\nM 0\nLC 0\nLC 1\nLC 2\nLO -1\nLO -1\nLO -1\n", None)]
)
def test_either_level_may_have_no_columns(aux, best, tmp_path):
    """Alone, the leader takes t = a = 4 and b = 1. A follower that takes all it can breaks a row."""
    (tmp_path / "depot.aux").write_text(aux)
    result = fb.solve(fb.read(HERE / "depot.mps", tmp_path / "depot.aux"))
    assert result.fun == best if best else result.status is fb.Status.INFEASIBLE
