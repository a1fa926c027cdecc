"""The sparse linear algebra gives the dense one's answers, and the known optima of larger instances."""

import functools

import numpy as np
import pytest

import fbactr as fb
from fbactr._core.follower import KktSystem
from fbactr._core.settings import overridden


def solve(example, monkeypatch, sparse):
    forced = functools.partial(KktSystem, sparse=sparse)
    monkeypatch.setattr("fbactr._reformulation.programs.KktSystem", forced)
    result = fb.solve(example.problem, start=example.start, starts=1)
    assert result.success
    assert result.certificate.follower == "convex"
    return result


@pytest.mark.parametrize("name", ["TP1", "TP2", "TP3", "TP4", "TP5", "TP8", "TP12", "TP13"])
def test_sparse_and_dense_paths_agree(name, monkeypatch):
    dense, sparse = (solve(fb.problems.paper(name), monkeypatch, choice) for choice in (False, True))
    assert sparse.fun == pytest.approx(dense.fun, abs=1e-7)


@pytest.mark.parametrize(("n", "sparse"), [(30, False), (30, True), (2000, None)])
def test_obstacle_reaches_its_known_optimum(n, sparse, monkeypatch):
    with overridden(plan={"min_array_work": np.inf}):
        assert solve(fb.problems.obstacle(n), monkeypatch, sparse).fun < 1e-12


def test_redundant_equalities_and_replies_that_are_not_unique(monkeypatch):
    # Only the sum of each row matters to the follower, and the last equality repeats the others.
    x, y = fb.Variable(40), fb.Variable((40, 3), bounds=(0, None))
    totals = y.sum(axis=1)
    rows = [y[:, 0] + y[:, 1] == 1, np.sum(y[:, :2]) == 40]
    problem = fb.Problem(
        fb.Level(x, minimize=np.sum((x - 3) ** 2) + np.sum((y[:, 0] - 0.25) ** 2) + np.sum(y[:, 2] ** 2)),
        fb.Level(y, minimize=np.sum((totals - x) ** 2), subject_to=rows),
    )
    result = solve(fb.problems.Example("", problem, x, y, {}), monkeypatch, True)
    assert result[y] == pytest.approx(np.tile([0.25, 0.75, 1], (40, 1)), abs=1e-6)
