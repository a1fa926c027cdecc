"""The benchmark's judge, peers and readers, on which the published figures rest."""

import json
import math
import re
import time
from dataclasses import replace
from functools import partial

import casadi
import numpy as np
import pytest
from matplotlib.figure import Figure

import fbactr as fb
from bench import (
    ablation,
    certificates,
    cleaning,
    corpus,
    headline,
    integers,
    large,
    large_peers,
    linear,
    nl_files,
    plots,
    proofs,
    report,
    small,
    tntp,
)
from bench.__main__ import COMMANDS, parse
from bench.cases import Formulas, read_corpus, shipped_cases
from bench.cutting_scheme import Scheme
from bench.datasets import Instance
from bench.heuristics import HEURISTICS
from bench.judge import Verdict, judge
from bench.measure import Answer, Measurement, in_new_process
from bench.multistart import choose, ten_starts
from bench.peers import METHODS, Peer, small_model
from bench.presolve import Box, presolve
from bench.small import Outcome, Results
from fbactr._core.settings import overridden, preset

CASES = {case.name: case for case in shipped_cases()}


@pytest.mark.parametrize(
    ("name", "point", "verdict"),
    [
        pytest.param("TP5", [10, 10], Verdict.BEST, id="optimum"),
        pytest.param("TP7", [1, 0], Verdict.FEASIBLE, id="local solution"),
        pytest.param("TP5", [2, 14], Verdict.LARGE_VIOLATION, id="leader constraint violated"),
        pytest.param("TP5", [10, 9], Verdict.SUBOPTIMAL_REPLY, id="follower not stationary"),
        pytest.param("Vogel2012", [-3, -1], Verdict.SUBOPTIMAL_REPLY, id="follower at a maximum"),
        pytest.param("YeZhu2010Ex43", [0.5, 1], Verdict.SUBOPTIMAL_REPLY, id="follower at a local minimum"),
        pytest.param("TP16", [0, 0.9, 0, 0.6, 0.4, 0, 0, 0], Verdict.BEST, id="equalities hold"),
        pytest.param("TP16", [0, 0.9, 0, 0.6, 0.4, 1, 0, 0], Verdict.LARGE_VIOLATION, id="equality violated"),
        pytest.param("TP5", [math.nan, 10], Verdict.LARGE_VIOLATION, id="not a number"),
        pytest.param("TP5", [10, 10 + 1e-5], Verdict.SMALL_VIOLATION, id="slightly outside"),
        pytest.param("TP5", [15 + 1e-5, 1], Verdict.SUBOPTIMAL_REPLY, id="slightly outside, and a bad reply"),
    ],
)
def test_the_judge_tells_answers_apart(name, point, verdict):
    assert judge(CASES[name], point) is verdict


@pytest.mark.parametrize("method_name", METHODS)
def test_each_peer_solves_tp13(method_name):
    case = CASES["TP13"]
    (answer,) = small.solve_with_peer(presolve(case), method_name, [case.start])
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
    assert model.leader[1] == model.follower[1] == []
    assert large.solve_with_peer(family, argument).fun == pytest.approx(result.fun, abs=1e-5)


def test_the_peer_is_given_the_same_control_problem():
    own, peer = large.solve_with_fbactr("control", 20), large.solve_with_peer("control", 20)
    assert own.success
    assert own.point == pytest.approx(peer.point, abs=1e-4)


def test_rows_that_bound_one_variable_become_bounds():
    leader = Formulas("x[0]", ("2*x[0] - 6", "y[1] - 7", "x[0]**2 - 16"), ())
    rows = ("1 - y[0]", "-y[0]", "-x[1]", "x[0] + x[1] - 9", "x[0]*y[1] - 1")
    follower = Formulas("y[0]", rows, ())
    problem = presolve(replace(CASES["TP4"], leader=leader, follower=follower))
    assert problem.box.lower.tolist() == [-np.inf, 0, 1, -np.inf]
    assert problem.box.upper.tolist() == [3, np.inf, np.inf, 7]
    assert problem.follower_box.lower.tolist() == [1, -np.inf]
    assert problem.follower_box.upper.tolist() == [np.inf, np.inf]
    assert problem.case.leader.inequalities == ("x[0]**2 - 16", "x[0] + x[1] - 9")
    assert problem.case.follower.inequalities == ("x[0]*y[1] - 1",)


def test_opposite_inequalities_become_one_equality():
    follower = Formulas("y[0]", ("x[0] + y[0] - 6", "6 - x[0] - y[0]", "5 - x[0] - y[0]"), ())
    joined = presolve(replace(CASES["TP5"], follower=follower)).case.follower
    assert (joined.inequalities, joined.equalities) == (("5 - x[0] - y[0]",), ("6 - x[0] - y[0]",))


def test_a_follower_bound_has_a_multiplier_and_a_product_but_no_row():
    output = Peer(small_model(presolve(CASES["TP4"])), "IPOPT").solve()
    assert (output["x"].numel(), output["g"].numel()) == (4 + 4, 2 + 4)
    assert float(output["f"]) == pytest.approx(CASES["TP4"].best, abs=1e-4)


def test_an_sqp_that_gives_up_claims_nothing():
    infeasible = Formulas("x[0]", ("x[0] + y[0] - 1", "2 - x[0] - y[0]"), ())
    case = replace(CASES["TP5"], leader=infeasible)
    assert not small.solve_with_peer(presolve(case), "SQP", [case.start])[0].success


def test_ten_starts_are_the_given_one_and_nine_seeded_within_the_bounds():
    box = Box(np.array([2.0, -np.inf]), np.array([3.0, np.inf]))
    starts = ten_starts([1, 1], box, seed=0)
    assert starts[0].tolist() == [1, 1]
    assert len(np.unique(starts, axis=0)) == 10
    assert ((starts[1:] >= box.lower) & (starts[1:] <= box.upper)).all()
    np.testing.assert_array_equal(starts, ten_starts([1, 1], box, seed=0))
    assert not np.array_equal(starts, ten_starts([1, 1], box, seed=1))


def test_the_judge_picks_the_best_of_ten_and_a_user_the_lowest():
    case = CASES["Vogel2012"]
    maximum, optimum = Answer(True, 0, np.array([-3, -1])), Answer(True, 1, np.array([-2, -2]))
    feasible, unclaimed = Answer(True, 4, np.array([0, 1])), replace(optimum, success=False)
    assert choose(case, [feasible, optimum, maximum]) == (Verdict.BEST, Verdict.SUBOPTIMAL_REPLY)
    assert choose(case, [unclaimed, feasible]) == (Verdict.FEASIBLE, Verdict.FEASIBLE)
    assert choose(case, [maximum]) == (Verdict.SUBOPTIMAL_REPLY, Verdict.SUBOPTIMAL_REPLY)
    assert choose(case, [unclaimed]) == (None, None)


def test_a_peer_gets_one_start_beside_one_and_ten_beside_multistart(monkeypatch):
    case, given = CASES["TP7"], set()

    def record(problem, method_name, starts):
        given.add((len(starts), tuple(starts[0])))
        return []

    monkeypatch.setattr(small, "solve_with_peer", record)
    results = small.measure([case], ["SQP"], seed=0)
    assert given == {(1, tuple(case.start)), (10, tuple(case.start))}
    assert list(results.one_start) == list(results.multistart) == ["fbactr", "SQP"]


def cells(text):
    """Return each row of the tables in `text`, by its first cell."""
    rows = ([cell.strip(" *") for cell in line.split("|")[1:-1]] for line in text.splitlines())
    return {row[0]: row[1:] for row in rows if row}


def made_up_results():
    """Three problems. The last has no reference, and the peer is slow where it is wrong."""
    cases = CASES["TP1"], CASES["TP2"], replace(CASES["TP3"], best=None)

    def runs(verdicts, times):
        rows = zip(cases, verdicts, times, strict=True)
        return [Outcome(case, verdict, verdict, seconds, seconds / 2) for case, verdict, seconds in rows]

    own = runs([Verdict.BEST, Verdict.BEST, Verdict.FEASIBLE], [2, 8, 1])
    peer = runs([Verdict.BEST, Verdict.SUBOPTIMAL_REPLY, Verdict.SMALL_VIOLATION], [6, 900, 900])
    ten = [
        replace(run, lowest=Verdict.SUBOPTIMAL_REPLY)
        for run in runs([Verdict.BEST] * 2 + [None], [20, 80, 90])
    ]
    return Results({"fbactr": own, "SQP": peer}, {"fbactr": own, "SQP": ten})


def test_false_claims_are_counted_by_kind():
    rows = cells(corpus.counts(made_up_results()))
    assert rows["solver"][:3] == ["solved, of 2", "suboptimal reply", "small violations"]
    assert rows["SQP, one start"][:4] == ["1", "1", "1", "0"]
    assert rows["SQP, best of ten"][:4] == ["2", "0", "0", "0"]
    assert rows["SQP, lowest of ten"][:4] == ["0", "3", "0", "0"]


def test_mean_times_are_of_the_problems_that_both_solve():
    rows = cells(corpus.times(made_up_results()))
    assert rows["one start, re-solve"] == ["SQP", "1", "1 s", "3 s", "3"]
    assert rows["one start, build and solve"] == ["SQP", "1", "2 s", "6 s", "3"]
    assert rows["multistart or one start, build and solve"] == ["SQP", "1", "2 s", "6 s", "3"]
    assert rows["multistart or ten starts, build and solve"] == ["SQP", "2", "4 s", "40 s", "10"]


def test_the_readme_quotes_the_figures_of_the_page():
    text = headline.summary(report.PAGE.read_text(encoding="utf-8"))
    assert text in report.README.read_text(encoding="utf-8")
    for own, _, peer, _ in list(cells(text).values())[2:]:
        assert own.endswith("s")
        assert peer.endswith("s")


def test_the_profile_is_of_the_problems_that_the_table_can_count_as_solved():
    assert plots.time_ratios(made_up_results().one_start).tolist() == [[1, 1], [3, np.inf]]


def ended(seconds, value, success=True):
    return Measurement(seconds, Answer(success, value, np.zeros(0)))


@pytest.mark.parametrize(
    ("own", "peer", "ratio"),
    [
        (ended(1, 1e-20), ended(3, 1e-10), "3"),
        (ended(4, 150), ended(1, 150 - 1e-5), "0.25"),
        (ended(1, 151), ended(3, 148), "worse value"),
        (ended(1, 148), ended(3, 151), "3, better value"),
        (ended(1, 151), ended(3, 148, success=False), "peer failed"),
        (ended(1, 151), Measurement(7), "peer stopped"),
        (ended(1, 140, success=False), ended(3, 148), "fbactr failed"),
    ],
)
def test_a_large_ratio_needs_two_answers_and_no_worse_a_value(own, peer, ratio):
    instance = large.GENERATED[0]
    text = large.summary([large.Comparison(instance, own, peer)], peer_cap=7)
    assert cells(text)[instance.label][-1] == ratio
    assert text.endswith("stopped after 7 s.")


def test_growth_is_stated_for_the_last_tenfold_step_that_was_solved():
    runs = [ended(1, 0), ended(8, 0), ended(96, 0), Measurement(600)]
    comparisons = [
        large.Comparison(each, run, None) for each, run in zip(large.GENERATED, runs, strict=False)
    ]
    assert large.summary(comparisons, None).endswith("12 times as long (1,000 to 10,000).")


def test_cleaning_by_hand_solves_the_same_problem():
    data = cleaning.draw(30, 4)
    assert cleaning.with_fbactr(data) == pytest.approx(cleaning.by_hand(data), abs=1e-6)


def test_only_converged_runs_are_plotted_and_a_worse_value_is_hollow():
    axes = Figure().subplots()
    runs = [ended(1, 5), ended(2, 6), ended(3, 5, success=False), Measurement(60)]
    plots.draw_runs(axes, "IPOPT", [10, 20, 30, 40], runs, [ended(1, 5)] * 4)
    curve, *markers = axes.lines
    np.testing.assert_array_equal(curve.get_ydata(), [1, 2, np.nan, np.nan])
    assert [marker.get_markerfacecolor() == "white" for marker in markers] == [False, True]


def test_the_documented_corpus_format_is_read_and_solved(tmp_path):
    text = re.search(r"```json(.*?)```", report.PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]
    (tmp_path / "corpus.json").write_text(text)
    cases = read_corpus(tmp_path / "corpus.json")
    assert len(cases) == len(json.loads(text)["problems"])
    assert small.measure(cases, peers=[], seed=0).multistart["fbactr"][0].solved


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


def test_hardware_is_stated_once_and_again_only_where_it_differs(tmp_path):
    page = tmp_path / "page.md"
    sections = (f"<!-- begin {name} -->\nCommand: `{name}`.\n<!-- end {name} -->\n" for name in "abc")
    page.write_text("Hardware: old 1.0.\n" + "".join(sections))

    def lines_after(name, hardware):
        report.write_measurement(name, "", name, hardware, page)
        return [line.partition(": ")[2] for line in page.read_text().splitlines() if ": " in line]

    assert lines_after("a", "old 1.0") == ["old 1.0.", "`a`.", "`b`.", "`c`."]
    assert lines_after("a", "new") == ["old 1.0.", "`a`, on new.", "`b`.", "`c`."]
    assert lines_after("b", "new") == ["new.", "`a`.", "`b`.", "`c`, on old 1.0."]
    assert lines_after("c", "new") == ["new.", "`a`.", "`b`.", "`c`."]


def test_the_page_has_its_hardware_and_a_valid_command_for_each_benchmark(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "FOLDER").mkdir()
    (tmp_path / "FOLDER" / "bolib.json").touch()
    text = report.PAGE.read_text(encoding="utf-8")
    runs = {parse([*command.split()[3:], "--write"]).run for command, _ in report.COMMAND.findall(text)}
    assert runs == {run for name, run in COMMANDS.items() if name not in ("all", "ablation")}
    assert len(report.HARDWARE.findall(text)) == 1


def test_certificates_are_counted_by_kind_of_follower():
    rows = cells(certificates.run(followers=1))
    assert rows["separable double wells"] == ["0", "1", "0", "1"]
    assert rows["unbounded"] == ["0", "-", "-", "0"]


def test_best_values_and_proofs_have_a_column_each():
    optimal, unproved, worse = (
        linear.Run(*run) for run in ((1, 1, True, 2), (1, 0, False, 1), (3, 0, False, 8))
    )
    group = linear.Row(
        "LP", [0], lambda _, method: optimal if method == "exact" else unproved, lambda _: worse
    )
    rows = cells(linear.compared([group], with_peer=True))
    assert rows["problem"][:3] == ["default: best", "default: proved", "default: time"]
    assert rows["LP"] == ["1", "0", "1 s", "1", "1", "2 s", "0", "0", "8 s", "4"]


@pytest.mark.parametrize("family", ["LP", "QP", "pricing", "integer leader"])
def test_scip_is_given_the_same_linear_problems(family):
    case = linear.instance(family, 10, 0)
    own, peer = linear.by_fbactr(case), linear.by_scip(case)
    assert (own.proved, peer.proved) == (True, True)
    assert own.value == pytest.approx(peer.value, rel=linear.AGREEMENT)


def test_scip_plays_the_same_interdiction_game():
    case = integers.knapsack(12, 2)
    own, peer = integers.by_fbactr(case, "exact"), integers.by_scip(case)
    assert (own.proved, peer.proved, own.value) == (True, True, round(peer.value))


@pytest.mark.parametrize("follower", [proofs.indefinite, proofs.ball, proofs.exponential, None])
def test_the_cutting_scheme_proves_the_same_nonlinear_optima(follower):
    case = proofs.instance(follower, (2, 2 if follower else 0), 0)
    (own, is_false), peer = proofs.by_fbactr(case), Scheme(case).solve(60)
    assert (own.proved, peer.proved, is_false) == (True, True, False)
    assert own.value == pytest.approx(peer.value, abs=proofs.AGREEMENT)


def test_each_pair_of_files_gets_a_row():
    row = integers.run_files(report.README.parent / "examples").splitlines()[-1]
    assert [cell.strip() for cell in row.split("|")[1:6]] == ["moore_bard", "1", "1", "-22", "proved"]


# Minimise (v0 - 2)² + v1, where v1 ≥ 0 is complementary to v1 - v0 + 1. The optimum is 0.75, at (1.5, 0.5).
PAIRED = (
    "g3 1 1 0|2 1 1 0 0|0 1 1 0 0 0|0 0|0 1 0|0 0 0 1|0 0 0 0 0|2 2|0 0|0 0 0 0 0|C0|n1|O0 0|o5|o0|v0|n-2|n2|"
    "r|5 1 2|b|3|2 0|k1|1|J0 2|0 -1|1 1|G0 2|0 0|1 1|"
)


def test_both_solvers_and_the_judge_agree_on_a_file_with_a_pair(tmp_path):
    (tmp_path / "paired.nl").write_text(PAIRED.replace("|", "\n"))
    (tmp_path / "references.json").write_text('{"paired": {"best": 0.75}}')
    row = cells(nl_files.run(tmp_path, with_peer=True))[f"{tmp_path.name}, up to 50 variables"]
    assert row[:5] == ["1", "1", "1", "1", "0"]
    model = nl_files.Mpcc(tmp_path / "paired.nl")
    assert model.judge(np.array([2.0, 0]), True, 0.75, 1) == (False, True, 1)
    assert model.judge(np.array([1.0, 0]), True, 0.75, 1) == (False, False, 1)


@pytest.mark.parametrize("name", HEURISTICS)
def test_each_heuristic_is_switched_off_by_settings_that_exist(name):
    def values():
        return [repr(getattr(preset("auto"), group)) for group in HEURISTICS[name].off]

    before = values()
    with overridden(**HEURISTICS[name].off):
        assert values() != before


@pytest.mark.parametrize("variant", ablation.VARIANTS)
def test_the_ablation_tells_a_heuristic_that_pays_from_one_that_never_runs(variant):
    case = CASES["Vogel2012"]
    example = case.state()
    instance = Instance(case.name, lambda: (example.problem, example.start), case.best)
    tallies = {"value-function cuts": ablation.Tally(), "strong branching": ablation.Tally()}
    ablation.compare("it", ablation.solver(instance, variant, limit=60), tallies)
    rows = cells(ablation.summary(tallies))
    assert (rows["value-function cuts"][:2], rows["strong branching"][:2]) == (["1", "1"], ["1", "0"])
