"""The benchmark's judge, peers and readers, on which the published figures rest."""

import json
import math
import re
import time
from functools import partial

import casadi
import numpy as np
import pytest

import fbactr as fb
from bench import corpus, large, large_peers, report, tntp
from bench.cases import read_corpus, shipped_cases
from bench.judge import Verdict, judge
from bench.measure import in_new_process
from bench.peers import METHODS

CASES = {case.name: case for case in shipped_cases()}


@pytest.mark.parametrize(
    ("name", "point", "verdict"),
    [
        pytest.param("TP5", [10, 10], Verdict.BEST, id="optimum"),
        pytest.param("TP7", [1, 0], Verdict.FEASIBLE, id="local solution"),
        pytest.param("TP5", [2, 14], Verdict.WRONG, id="leader constraint violated"),
        pytest.param("TP5", [10, 9], Verdict.WRONG, id="follower not stationary"),
        pytest.param("Vogel2012", [-3, -1], Verdict.WRONG, id="follower at a maximum"),
        pytest.param("YeZhu2010Ex43", [0.5, 1], Verdict.WRONG, id="follower at a local minimum"),
        pytest.param("TP16", [0, 0.9, 0, 0.6, 0.4, 0, 0, 0], Verdict.BEST, id="equalities hold"),
        pytest.param("TP16", [0, 0.9, 0, 0.6, 0.4, 1, 0, 0], Verdict.WRONG, id="equality violated"),
        pytest.param("TP5", [math.nan, 10], Verdict.WRONG, id="not a number"),
    ],
)
def test_the_judge_tells_answers_apart(name, point, verdict):
    assert judge(CASES[name], point) is verdict


@pytest.mark.parametrize("method_name", METHODS)
def test_each_peer_solves_tp13(method_name):
    answer = corpus.solve_with_peer(CASES["TP13"], method_name)
    assert answer.success
    assert answer.fun == pytest.approx(-18.6787, abs=1e-4)


@pytest.mark.parametrize(
    ("family", "argument"), [("obstacle", 8), ("ridge", 2), ("tolls", large.square_grid(2))]
)
def test_the_peers_are_given_the_same_large_problems(family, argument):
    example, model = large.FAMILIES[family].state(argument), getattr(large_peers, family)(argument)
    result = fb.solve(example.problem, start=example.start, starts=1)
    point = casadi.vertcat(model.x, model.y)
    inequalities = casadi.vertcat(model.box.lower - point, point - model.box.upper)
    equalities = casadi.vertcat(0, *model.follower[2])
    violation = casadi.mmax(casadi.vertcat(inequalities, casadi.fabs(equalities)))
    restated = casadi.Function(
        "restated", [model.x, model.y], [model.leader[0], model.follower[0], violation]
    )
    values = [float(value) for value in restated(result[example.x], result[example.y].ravel())]
    assert values == pytest.approx([result.fun, result.follower_fun, 0], abs=1e-7)
    np.testing.assert_array_equal(model.start, np.append(example.start[example.x], example.start[example.y]))


def test_the_documented_corpus_format_is_read_and_solved(tmp_path):
    text = re.search(r"```json(.*?)```", report.PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]
    (tmp_path / "corpus.json").write_text(text)
    cases = read_corpus(tmp_path / "corpus.json")
    assert len(cases) == len(json.loads(text)["problems"])
    assert corpus.measure(cases, peers=[], seed=0)["fbactr"][0].verdict is Verdict.BEST


def test_tntp_files_are_read_in_thousands(tmp_path):
    (tmp_path / "SiouxFalls_net.tntp").write_text(
        "<END OF METADATA>\n\n~ init term capacity length time ;\n1 2 2500 9 6 ;\n2 1 500 9 4 ;\n"
    )
    (tmp_path / "SiouxFalls_trips.tntp").write_text(
        "<END OF METADATA>\nOrigin 1\n 1 : 0.0; 2 : 300.0;\nOrigin 2\n 1 : 100.0; 2 : 0.0;\n"
    )
    network = tntp.read_sioux_falls(tmp_path)
    assert (network.capacity.tolist(), network.free_flow_time.tolist()) == ([2.5, 0.5], [6, 4])
    np.testing.assert_array_equal(network.incidence().toarray(), [[1, -1], [-1, 1]])
    np.testing.assert_array_equal(network.supply(), [[0.3, -0.1], [-0.3, 0.1]])


def test_a_run_past_its_cap_is_stopped():
    assert in_new_process(int, partial(time.sleep, 600), cap=0.01).answer is None


def test_rewriting_a_section_leaves_the_rest_of_the_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("a\n<!-- begin x -->\nold\n<!-- end x -->\nb\n")
    report.write_section("x", "new", page)
    assert page.read_text() == "a\n<!-- begin x -->\n\nnew\n\n<!-- end x -->\nb\n"
    with pytest.raises(ValueError, match="begin y"):
        report.write_section("y", "new", page)
