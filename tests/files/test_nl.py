"""AMPL's .nl files, against answers worked out by hand and against what Pyomo wrote them from."""

import bz2
import gzip
import lzma
import math
import os
import pickle
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from writing import SAMPLE, nl, sample

import fbactr as fb
from fbactr._io import source
from fbactr._io.nl import reader

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", "300"))
TEXT = sample().decode()


@pytest.fixture
def read(tmp_path):
    def read(data, name="model.nl"):
        (tmp_path / name).write_bytes(data)
        return fb.read(tmp_path / name)

    return read


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("text.nl", sample()),
        ("little.nl", sample("<")),
        ("big.nl", sample(">")),
        ("crlf.nl", TEXT.replace("\n", " \r\n\r\n").encode()),
        ("tabs.nl", TEXT.replace(" ", "\t").replace("\n", "\t#note\n").rstrip().encode()),
        ("dépôt 1.NL", TEXT.encode("utf-8-sig")),
        ("wide.nl", TEXT.encode("utf-16")),
        ("unmarked.nl", TEXT.encode("utf-16-be")),
        ("no extension", sample()),
        ("a.nl.gz", gzip.compress(sample("<"))),
        ("a.nl.xz", lzma.compress(sample())),
        ("a.nl.bz2", bz2.compress(sample())),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_every_spelling_gives_the_same_answer(read, name, data):
    result = fb.solve(read(data, name))
    assert (result.fun, *result["v0", "v1", "v2"]) == pytest.approx((5, 2, 0, 1.5), abs=1e-7)


def test_names_come_from_the_files_beside_it(read, tmp_path):
    (tmp_path / "model.col").write_text("x['a b']\r\n__import__('os')\r\né\r\n\r\n", "utf-16")
    (tmp_path / "model.row").write_text("room\npair\ngain\ndecoy\n")
    problem = pickle.loads(pickle.dumps(read(sample())))
    assert fb.solve(problem)["x['a b']"] == pytest.approx(2)
    assert "row room" in fb.check(problem, {"x['a b']": 2, "__import__('os')": 1, "é": 1.5}).message
    for names, cause in (
        ("a\nb\n", "line 2: it has 2 names for the 3"),
        ("a\nb\nc\nd\ne\n", "line 5: it has 5 names for the 3 variables and 1 defined"),
        ("a\nb\na\n", "line 3: .* twice"),
    ):
        (tmp_path / "model.col").write_text(names)
        with pytest.raises(fb.ModelError, match=rf"model\.col, {cause}"):
            read(sample())


def test_the_names_of_defined_variables_may_follow(read, tmp_path):
    (tmp_path / "model.col").write_text("a\nb\nc\ndefined\n")
    problem = read(sample())
    assert [each.name for each in problem.variables] == ["a", "b", "c"]
    assert "Level([a, b, c], maximize=" in repr(problem)


def test_a_nonlinear_row_needs_no_segment_j(read):
    """As SCIP writes it. The most v0 + v1 with v0² + v1² <= 2, where the header counts both variables."""
    body = "b; 0 0.1 3; 0 0.1 3; r; 1 2; C0; o0; o77; v0; o2; v1; v1; O0 1; n0; G0 2; 0 1; 1 1"
    text = nl(body, 2, 1, nonlinear="2 2 0").replace(b" 0 0\n", b" 1 0\n", 1)
    assert fb.solve(read(text.replace(b"\n 0 2\n", b"\n 2 2\n"))).fun == pytest.approx(2)
    with pytest.raises(fb.ModelError, match="the segments J have 2 of the header's 3 entries"):
        read(text.replace(b"\n 0 2\n", b"\n 3 2\n"))


def test_a_variable_far_from_zero_keeps_its_digits(read):
    result = fb.solve(
        read(nl("O0 0; o77; o2; n0.1; o1; v0; n1700000000000.25; b; 0 1.7e12 1700000000009", 1))
    )
    assert (result["v0"], result.fun) == (1700000000000.25, pytest.approx(0, abs=1e-12))


@pytest.mark.parametrize("start", [-2, 2])
def test_its_start_is_used_unless_another_is_given(read, start):
    problem = read(nl(f"O0 0; o5; o1; o5; v0; n2; n4; n2; x1; 0 {start}; b; 3", 1))
    assert fb.solve(pickle.loads(pickle.dumps(problem)), starts=1)["v0"] == pytest.approx(start)
    assert fb.solve(problem, starts=1, start={"v0": -start})["v0"] == pytest.approx(-start)


A, B = 0.4, 1.7
UNARY = "tanh tan sqrt sinh sin log10 log exp cosh cos atanh - atan asinh asin - acos".split()  # noqa: SIM905


@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize(
    ("tree", "expected"),
    [
        *((f"o{code}; v0", getattr(math, name)(A)) for code, name in enumerate(UNARY, 37) if name != "-"),
        ("o52; v1", math.acosh(B)),
        ("o48; v0; v1", math.atan2(A, B)),
        ("o3; o1; v0; v1; o15; o16; v1", (A - B) / B),
        ("o0; o5; v0; v1; o5; n2; v0", A**B + 2**A),
        ("o0; o6; v0; v1; o6; v1; v0", B - A),
        ("o2; o11; 3; v0; n1; v1; o12; 2; v0; v1", A * B),
        ("o54; 4; v0; v1; v0; o54; 0", 2 * A + B),
        ("o0; o76; v0; n1.5; o1; o77; v1; o78; n3; v0", A**1.5 + B**2 - 3**A),
        ("o79; v0", 1 / (1 + math.exp(-A))),
        ("o0; o80; o16; v1; n2.5; o80; o16; v0; n1.5", -(B**2.5) - A**1.5),
        ("o64; 3; n5; n-1; n2; n1; n-3; v1", 2 - 3 * (B - 1)),
    ],
)
def test_every_operation_has_its_value(read, tree, expected, folded):
    tree = tree.replace("v0", f"n{A}").replace("v1", f"n{B}") if folded else tree
    problem = read(nl(f"O0 0; {tree}; b; 4 {A}; 4 {B}", 2))
    result = fb.solve(problem)
    assert [result.fun, result[problem.leader.objective]] == pytest.approx([expected] * 2)


@pytest.mark.parametrize(("kind", "expected"), [(0, [2, None]), (1, [2, None]), (2, [2, 3]), (3, [2, 3])])
def test_the_kind_of_a_pair_says_which_bounds_count(read, kind, expected):
    for wish, value in zip((2, 9), expected, strict=True):
        result = fb.solve(read(nl(f"C0; n{-wish}; r; 5 {kind} 1; b; 0 1 3; J0 1; 0 1", 1, 1, objectives=0)))
        assert (result["v0"] if result.success else None) == pytest.approx(value)


def test_the_header_says_which_variables_are_integer(read):
    problem = read(nl("O0 0; n0; b" + "; 3" * 10, 10, nonlinear="4 6 2", integer="1 2 1 1 1"))
    assert [each.integer for each in problem.variables] == [0, 1, 0, 1, 0, 1, 0, 1, 1, 1]
    assert problem.variables[7].bounds == (0, 1)


def test_crossed_bounds_are_infeasible_rather_than_malformed(read):
    assert fb.solve(read(nl("O0 0; v0; b; 0 2 1", 1))).status is fb.Status.INFEASIBLE


def test_what_pyomo_writes_has_pyomos_values(tmp_path):
    m, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    m.x, m.n = pyo.Var(range(4), bounds=(0.5, 2)), pyo.Var(range(2), within=pyo.Integers, bounds=(0, 3))
    m.shared = pyo.Expression(expr=3 * m.x[0] + pyo.log(m.x[1]) * m.x[2])
    m.rows = pyo.Constraint(range(3), rule=lambda m, i: (-i, m.shared**i + m.x[i] / m.x[3] - m.n[0], 4 + i))
    m.gain = pyo.Objective(expr=pyo.sin(m.shared) + m.n[1] ** 2 - 2 * m.x[3] + 5, sense=pyo.maximize)
    m.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    problem = fb.read(tmp_path / "m.nl")
    assert {each.name for each in problem.variables if each.integer} == {"n[0]", "n[1]"}
    result = fb.solve(problem, seed=int(rng.integers(9)))
    for variable in problem.variables:
        m.find_component(variable.name).set_value(result[variable], skip_validation=True)
    assert (result.success, problem.leader.sense) == (True, "maximize")
    assert result.fun == pytest.approx(m.gain())
    assert min(row.slack() for row in m.rows.values()) > -1e-6


def test_a_deep_tree_needs_no_recursion_and_has_a_limit(read, monkeypatch):
    deep = nl("O0 0;" + "o0; n1; o16;" * 20_000 + "o5; v0; n2; b; 2 3", 1)
    assert fb.solve(read(deep)).fun == pytest.approx(9)
    monkeypatch.setattr(reader, "MAX_DEPTH", 100)
    with pytest.raises(fb.ModelError, match="nested more than 100 deep"):
        read(deep)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("g3", "z3", "line 1: a .nl file begins with g or b"),
        (" 3 2 2 0 0", " 99999999999 2 2 0 0", "line 2: .* variables; the limit is 10,000,000"),
        (" 3 2 2 0 0", " 3 9000000 2 0 0", "line 2: .* rows; the file is too short"),
        (" 3 2 2 0 0", " 3 2 2 0 0 1", "line 2: the model has logical constraints"),
        (" 0 0 0 1\n", " 0 1 0 1\n", "line 6: the model has imported functions"),
        ("\n 0 0 0 0 0\n", "\n 4 0 0 0 0\n", "line 7: .* do not fit"),
        ("rank", "sosno", "line 13: special ordered sets"),
        ("o2\n", "o35\n", r"line 33: the operation o35 \(if-then-else\) is not supported"),
        ("v3\nv3", "v3\nv4", "line 35: the variable v4 is not defined"),
        ("n0.5", "nan", "line 21: a constant must be a number"),
        ("n0.5", "n1e999", "line 21: a constant must be finite"),
        ("n0.5", "o43\nn0", "line 22: an operation on constants has no finite value"),
        ("n0.5", "o3\nv0\nn0", "line 23: an expression is divided by zero"),
        ("n0.5", "o78\nn-2\nv0", "line 23: a negative number to a power that varies"),
        ("n0.5", "o80\nv0\nn0", "line 23: a signed power needs a positive exponent"),
        ("n0.5", "o64\n1\nv0", "line 23: the slopes and breakpoints .* must be constants"),
        ("n0.5", "o11\n0", "line 22: the operation o11 needs an operand"),
        ("n0.5", "v" + "9" * 19, "line 21: a variable must be an integer"),
        ("n0.5", "n0.5 7", "line 21: '7' is one item too many"),
        ("C1", "C0", "line 20: the segment C0 comes twice"),
        ("5 1 3", "5 1 0", "line 44: a pair's variable must be from 1 to 3"),
        ("x1\n", "x999999999\n", "line 42: a variable must be an integer, not 'r'"),
    ],
)
def test_a_malformed_file_is_refused_with_the_line_and_the_cause(read, old, new, cause):
    assert TEXT.count(old) == 1
    with pytest.raises(fb.ModelError, match=rf"model\.nl, {cause}"):
        read(TEXT.replace(old, new).encode())


def test_a_file_that_is_cut_anywhere_is_refused(read):
    text, binary = sample(), sample("<")
    for data in [text[:end] for end in range(len(text) - 2)] + [binary[:end] for end in range(len(binary))]:
        with pytest.raises(fb.ModelError, match=r"model\.nl, (line|byte) \d+"):
            read(data)


def test_what_is_too_large_is_refused_before_it_is_kept(read, tmp_path):
    with pytest.raises(fb.ModelError, match="expands more than 500 times"):
        read(gzip.compress(b"\n" * 2**22) * 300, "bomb.nl.gz")
    with pytest.raises(fb.ModelError, match="line 11: the line has more than"):
        read(TEXT.replace("S4", " " * 2**21 + "S4").encode())
    with (tmp_path / "hollow.nl").open("wb") as file:
        file.truncate(source.MAX_BYTES + 1)
    with pytest.raises(fb.ModelError, match="more than 1 GiB"):
        fb.read(tmp_path / "hollow.nl")


def test_an_aux_file_is_out_of_place(read, tmp_path):
    read(sample())
    with pytest.raises(fb.ModelError, match="has no AUX file"):
        fb.read(tmp_path / "model.nl", tmp_path / "model.nl")


@pytest.mark.parametrize("order", [None, "<"])
def test_a_damaged_file_is_solved_or_refused_at_a_position(read, order):
    rng, data = np.random.default_rng(0), sample(order)
    pieces = re.split(rb"(\s+)", data) if order is None else [bytes([each]) for each in data]
    extra = "o3 o5 o11 o43 o64 o80 n0 n-2 n1e308 n1e-320 -1 1e308 -Infinity 4 f0 h \0 \xff \x7f".encode(
        "latin-1"
    )
    words, refusals = pieces + extra.split() + re.findall(rb"\S+", SAMPLE.encode()), []
    for _ in range(EXAMPLES):
        damaged = list(pieces)
        for index in rng.integers(len(pieces), size=rng.integers(1, 3)):
            word = words[rng.integers(len(words))]
            damaged[index] = word if order is None else word[:1]
        try:
            problem = read(b"".join(damaged))
        except fb.ModelError as error:
            refusals.append(str(error))
        else:
            fb.solve(problem, starts=1, time_limit=1)
    assert 0 < len(refusals) < EXAMPLES
    assert [each for each in refusals if not re.search(r"\.nl, (line|byte) \d+: .{1,300}$", each)] == []
