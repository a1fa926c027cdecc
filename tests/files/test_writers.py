"""Files as SCIP, HiGHS and Pyomo write them, against the models that they were written from."""

import functools
import math
from typing import NamedTuple

import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt as scip
import pytest

import fbactr as fb
from fbactr._model.lowering import lower

INF = math.inf
BOUNDS = [(0, INF), (-INF, INF), (-INF, -2), (-3, -1), (0, 1), (0, 5), (2, INF), (4, 4)]
SIDES = [(-INF, 3), (-2, INF), (1, 1), (0, 0), (-4, 6), (-7, -5)]
# Each takes a module of functions, and two variables from 0.5 to 3.
TERMS = [
    lambda f, a, b: 2 * a * b,
    lambda f, a, b: a / (b + 1),
    lambda f, a, b: a**1.5 - b**-2,
    lambda f, a, b: (f.sin(a) + b) ** 2,
    lambda f, a, b: a**3 + 2**b,
    lambda f, a, b: f.sqrt(a + b) + 0 * f.exp(a),
    lambda f, a, b: f.exp(a) * f.log(b),
    lambda f, a, b: abs(a - b) - f.cos(b),
]


class Model(NamedTuple):
    """A random model. Row i is ``matrix[i] @ x``, plus ``terms[i]`` of two of the first four variables."""

    bounds: list
    integer: list
    sides: list
    matrix: np.ndarray
    terms: list
    cost: np.ndarray
    constant: float
    sense: str

    def rows(self, functions, x):
        rows = [dot(weights, x) for weights in self.matrix]
        for row, (term, a, b) in enumerate(self.terms):
            rows[row] = rows[row] + term(functions, x[a], x[b])
        return rows

    def objective(self, x):
        return dot(self.cost, x) + self.constant


def dot(weights, x):
    return sum(weight * x[k] for k, weight in enumerate(weights.tolist()) if weight)


def random_model(seed, nonlinear):
    rng, n, m = np.random.default_rng(seed), 9, 6
    bounds = [(0.5, 3)] * 4 + [BOUNDS[k] for k in rng.integers(len(BOUNDS), size=n - 4)]
    integer = (rng.random(n) < 0.4).tolist()
    bounds = [
        (1, 3) if flag and ends == (0.5, 3) else ends for flag, ends in zip(integer, bounds, strict=True)
    ]
    matrix = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.5) / 4
    matrix[np.arange(n) % m, np.arange(n)] = 1  # so that no writer drops a row or a column
    terms = [(TERMS[(seed + k) % len(TERMS)], *rng.choice(4, 2, replace=False)) for k in range(3 * nonlinear)]
    sides = [SIDES[k] for k in rng.integers(len(SIDES), size=m)]
    cost, sense = rng.integers(-3, 4, n) / 2, ("minimize", "maximize")[seed % 2]
    return Model(bounds, integer, sides, matrix, terms, cost, float(rng.integers(-2, 3)), sense)


def finite(ends):
    return [None if math.isinf(end) else end for end in ends]


def write_by_scip(model, path, binary=False):
    writer = scip.Model()
    writer.hideOutput()
    x = [
        writer.addVar(f"x{k}", "I" if flag else "C", *finite(ends))
        for k, (flag, ends) in enumerate(zip(model.integer, model.bounds, strict=True))
    ]
    for body, ends in zip(model.rows(scip, x), model.sides, strict=True):
        writer.addCons(scip.scip.ExprCons(body, *finite(ends)))
    writer.setObjective(scip.Expr() + model.objective(x), model.sense)
    writer.setParam("reading/nlreader/binary", binary)
    writer.writeProblem(str(path), verbose=False)


def write_by_highs(model, path):
    writer = highspy.Highs()
    writer.silent()
    for k, ends in enumerate(model.bounds):
        writer.addCol(model.cost[k], *ends, 0, [], [])
        writer.passColName(k, f"x{k}")
        writer.changeColIntegrality(k, highspy.HighsVarType(int(model.integer[k])))
    for weights, ends in zip(model.matrix, model.sides, strict=True):
        writer.addRow(*ends, np.count_nonzero(weights), np.flatnonzero(weights), weights[weights != 0])
    writer.changeObjectiveOffset(model.constant)
    writer.changeObjectiveSense(highspy.ObjSense(-1 if model.sense == "maximize" else 1))
    writer.writeModel(str(path))


def write_by_pyomo(model, path):
    writer, x = pyo.ConcreteModel(), []
    for k, ends in enumerate(model.bounds):
        x.append(pyo.Var(bounds=tuple(finite(ends)), within=pyo.Integers if model.integer[k] else pyo.Reals))
        writer.add_component(f"x{k}", x[k])
    writer.rows = pyo.ConstraintList()
    for body, (low, high) in zip(model.rows(pyo, x), map(finite, model.sides), strict=True):
        writer.rows.add(body == low if low == high else (low, body, high))
    writer.cost = pyo.Objective(expr=model.objective(x), sense=getattr(pyo, model.sense))
    writer.write(str(path), io_options={"symbolic_solver_labels": True})


def margins(problem, values):
    """The objective at a point, and by how much it meets each inequality, of which an equality is two."""
    point = {each: values.get(each.name, 1.0) for each in problem.variables}
    model = lower(problem)
    model.assign(inputs := model.defaults.copy(), point, "point")
    found = []
    for constraint in problem.leader.constraints:
        left, right = (model.value(side, inputs) for side in constraint._arguments)
        found += [*(right - left)] * (constraint._relation != ">=")
        found += [*(left - right)] * (constraint._relation != "<=")
    return model.value(problem.leader.objective, inputs), found


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize(
    ("write", "suffix"),
    [
        (write_by_scip, ".nl"),
        (functools.partial(write_by_scip, binary=True), ".nl"),
        (write_by_pyomo, ".nl"),
        (write_by_scip, ".mps"),
        (write_by_highs, ".mps"),
        (write_by_pyomo, ".mps"),
    ],
    ids=["scip-nl", "scip-binary", "pyomo-nl", "scip-mps", "highs-mps", "pyomo-mps"],
)
def test_the_file_holds_the_model_that_was_written(write, suffix, seed, tmp_path):
    model, x = random_model(seed, suffix == ".nl"), np.random.default_rng(seed).uniform(0.5, 3, 9).tolist()
    write(model, tmp_path / f"model{suffix}")
    (tmp_path / "model.aux").write_text("N 0\nM 0\n")
    problem, names = fb.read(tmp_path / f"model{suffix}"), [f"x{k}" for k in range(9)]
    read = {each.name: (each.bounds, each.integer) for each in problem.variables}
    assert [read[name] for name in names] == list(zip(model.bounds, model.integer, strict=True))
    objective, found = margins(problem, dict(zip(names, x, strict=True)))
    assert (problem.leader.sense, objective) == (model.sense, pytest.approx(model.objective(x)))
    rows = zip(model.rows(math, x), model.sides, strict=True)
    expected = [margin for row, (low, high) in rows for margin in (row - low, high - row) if margin < INF]
    if "ONE_VAR_CONSTANT" in read:  # Pyomo's MPS holds it at 1 by an equality
        expected += [0, 0]
    assert sorted(found) == pytest.approx(sorted(expected))


@pytest.mark.parametrize("write", [write_by_scip, write_by_pyomo])
@pytest.mark.parametrize("has_cost", [True, False])
@pytest.mark.parametrize("row_count", [3, 6])
def test_a_file_that_is_cut_at_any_line_is_refused(write, has_cost, row_count, tmp_path):
    """Three rows are all nonlinear. With no cost either, no segment J or G of SCIP's follows the trees."""
    model, path = random_model(0, True), tmp_path / "model.nl"
    matrix = model.matrix[:row_count] if row_count > 3 else np.zeros((3, 9))
    write(model._replace(matrix=matrix, sides=model.sides[:row_count], cost=model.cost * has_cost), path)
    fb.read(path)
    lines = path.read_text().splitlines(keepends=True)
    for end in range(len(lines)):
        path.write_text("".join(lines[:end]))
        with pytest.raises(fb.ModelError, match=r"model\.nl, line \d+"):
            fb.read(path)
