"""The command on files, and as a solver that Pyomo calls."""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from writing import nl, sample

from fbactr.__main__ import main
from fbactr._command import heartbeat

HERE = Path(__file__).parent
COMMAND = str(Path(sysconfig.get_path("scripts"), "fbactr"))
INFEASIBLE = nl("O0 0; v0; C0; o5; v0; n2; r; 1 -1; b; 3", 1, 1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("fbactr_options", raising=False)
    Path("model.nl").write_bytes(sample("<"))


def test_a_file_is_solved_and_printed(capsys):
    assert main(["--seed", "3", str(HERE / "depot.mps"), "--method=exact", str(HERE / "depot.aux")]) == 0
    printed = capsys.readouterr()
    assert ("bound: 18 (optimal)" in printed.out, printed.err) == (True, "")


def test_a_file_after_two_dashes_may_look_like_an_option(capsys):
    Path("model.nl").rename("-x.nl")
    assert main(["--json", "--gap", "0.1", "--", "-x.nl"]) == 0
    assert json.loads(capsys.readouterr().out)["status"] == "SOLVED"


def test_compiling_heeds_the_time_limit(capsys, monkeypatch):
    monkeypatch.setattr(heartbeat, "GRACE", 0)
    assert main(["model.nl", "--json", "--time-limit", "1e-9"]) == 1
    record = json.loads(capsys.readouterr().out)
    assert record["status"] == "LIMIT"
    assert "being compiled" in record["message"]
    assert main(["model", "-AMPL", "time_limit=1e-9"]) == 0
    assert "objno 0 470" in Path("model.sol").read_text()


def test_json_is_alone_on_the_output_and_has_no_infinities(capsys):
    Path("none.nl").write_bytes(INFEASIBLE)
    Path("none.col").write_text('a "é" \\\n', "utf-8")
    assert main(["none.nl", "--json", "--verbose"]) == 1
    printed = capsys.readouterr()
    record = json.loads(printed.out, parse_constant=pytest.fail)
    assert list(record) == ["status", "fun", "bound", "gap", "optimal", "message", "values"]
    assert [record[key] for key in ("status", "bound", "gap", "optimal")] == ["INFEASIBLE", None, None, False]
    assert (list(record["values"]), "infeasibility" in printed.err) == (['a "é" \\'], True)


def test_a_long_solve_reports_progress(capsys, monkeypatch):
    monkeypatch.setattr(heartbeat, "_FIRST", 0.05)
    assert main(["model.nl", "--starts", "100000000", "--time-limit", "0.4"]) == 1
    assert " s: local solves " in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["missing.nl"], "missing.nl: No such file"),
        (["missing", "-AMPL"], "missing.nl: No such file"),
        (["."], "fbactr: ."),
        (["cut.nl"], "cut.nl, line 12: the file ends"),
        (["cut", "-AMPL"], "cut.nl, line 12: the file ends"),
        (["endless.nl", "--method", "exact"], "cannot prove"),
        (["model.nl", "--time-limit", "-1"], "must be a positive number"),
        (["model.nl", "a.aux", "b.aux"], "at most one AUX"),
        (["--json"], "--json needs a FILE"),
        (["-AMPL"], "must follow the stub"),
    ],
)
def test_a_wrong_call_or_file_gets_a_message_and_status_2(words, cause, capsys):
    Path("endless.nl").write_bytes(nl("O0 0; o5; v0; n-0.05; b; 2 1", 1))
    Path("cut.nl").write_bytes(nl("O0 0; o16", 1))
    with pytest.raises(SystemExit, match="2"):
        sys.exit(main(words))
    printed = capsys.readouterr()
    assert (printed.out, cause in printed.err, list(Path().glob("*.sol"))) == ("", True, [])


def test_the_installed_command_shows_names_in_any_terminal():
    Path("model.col").write_text("α\nb\nc\n", "utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    run = subprocess.run([COMMAND, "model.nl"], capture_output=True, text=True, env=environment, check=True)
    assert r"\u03b1: 2" in run.stdout


def answered(*words, stub="model"):
    """The message of the .sol file, and the lines after it."""
    assert main([stub, "-AMPL", *words]) == 0
    message, rest = Path("model.sol").read_text().split("\n\nOptions\n")
    return message, rest.splitlines()


@pytest.mark.parametrize("stub", ["model", "model.nl"])
def test_the_answer_has_the_options_the_duals_and_the_values(stub):
    Path("model.col").write_text("a stale name\n")
    _, lines = answered(stub=stub)
    assert list(map(float, lines[:13])) == pytest.approx([3, 1, 1, 0, 2, 2, 3, 3, 2, 0, 2, 0, 1.5], abs=1e-7)
    assert lines[13:] == ["objno 0 0"]


def test_a_tolerance_in_the_header_is_echoed():
    Path("model.nl").write_bytes(INFEASIBLE.replace(b"g3 1 1 0", b"g3 1 3 0 0.25"))
    _, lines = answered()
    assert (lines[:9], lines[-1]) == (["5", "1", "3", "0", "1", "0", "1", "1", "0.25"], "objno 0 200")


@pytest.mark.parametrize(
    ("variable", "words", "code", "said"),
    [
        ("method=nonsense", ['Method="auto"', "seed", "=", "2", "starts", "3", "verbose"], 0, "Solved"),
        ("note='a b' tol 1e-7", ["note=a b", "verbose=False"], 0, "ignored: note, b."),
        ("MAX_ITERATIONS = 1", [], 470, "iterations"),
        ("gap=-1", [], 500, "gap must be"),
        ("", ["seed=x"], 500, "seed cannot be 'x'"),
        ("", ["time_limit=0"], 500, "time_limit must be"),
    ],
)
def test_options_come_from_the_environment_and_then_the_words(variable, words, code, said, monkeypatch):
    monkeypatch.setenv("fbactr_options", variable)
    Path("model.nl").write_bytes(nl("O0 0; v0; C0; o44; v0; r; 4 99; b; 3", 1, 1))
    message, lines = answered(*words)
    assert (lines[-1], said in message) == (f"objno 0 {code}", True)


@pytest.mark.parametrize(("tree", "code"), [("o13; v0", 500), ("v0", 300)])
def test_a_refused_or_unbounded_model_is_answered_too(tree, code):
    Path("model.nl").write_bytes(nl(f"O0 0; {tree}; b; 3", 1))
    assert answered()[1][-1] == f"objno 0 {code}"


def test_a_tree_that_the_time_limit_cut_short_is_not_called_optimal(solver):
    weights, m = np.random.default_rng(0).integers(100, size=(6, 60)), pyo.ConcreteModel()
    m.x, m.miss = pyo.Var(range(60), within=pyo.Binary), pyo.Var(range(6), bounds=(0, None))
    sums = [sum(int(weight) * m.x[j] for j, weight in enumerate(row)) for row in weights]
    m.rows = pyo.Constraint(range(6), rule=lambda m, i: sums[i] + m.miss[i] == int(weights[i].sum() // 2))
    m.cost = pyo.Objective(expr=sum(m.miss.values()))
    ending = solver.solve(m, options={"time_limit": 0.5}).solver
    assert (ending.termination_condition, "time limit" in ending.message) == ("maxIterations", True)


@pytest.fixture
def solver(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(COMMAND).parent), prepend=os.pathsep)
    return pyo.SolverFactory("fbactr")


@pytest.mark.parametrize("sign", [1, -1])
def test_pyomo_solves_a_programme_with_duals_as_rates_of_its_objective(solver, sign):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(7))
    m.x[5].setlb(4), m.x[6].setub(1)
    m.goal = pyo.Objective(expr=sign * sum((m.x[i] - 3) ** 2 for i in m.x), sense=sign)
    limits = [(None, 1), (5, None), (7, 7), (-1, 0), (6, 9)]
    m.rows = pyo.Constraint(range(5), rule=lambda m, i: (limits[i][0], m.x[i], limits[i][1]))
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    assert solver.available()
    pyo.assert_optimal_termination(solver.solve(m, options={"time_limit": 60, "verbose": True}))
    assert [m.x[i].value for i in m.x] == pytest.approx([1, 5, 7, 0, 6, 4, 1], abs=1e-7)
    rates = [*(m.dual[row] for row in m.rows.values()), m.ipopt_zL_out[m.x[5]], m.ipopt_zU_out[m.x[6]]]
    assert rates == pytest.approx([2 * sign * (m.x[i].value - 3) for i in m.x])


def test_pyomo_solves_a_programme_with_pairs(solver):
    m = pyo.ConcreteModel()
    m.price, m.supply, m.dual = pyo.Var(), pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.entry = Complementarity(expr=complements(m.supply >= 0, 3 + m.supply - m.price >= 0))
    m.cap = pyo.Constraint(expr=m.price <= 5)
    m.gain = pyo.Objective(expr=(9 - m.price) * m.supply, sense=pyo.maximize)
    pyo.assert_optimal_termination(solver.solve(m))
    assert [m.price.value, m.supply.value, m.dual[m.cap]] == pytest.approx([5, 2, 2])
