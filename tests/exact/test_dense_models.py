"""Models whose matrices are far larger than their expressions, which branch and cut must pass over."""

import numpy as np
import pytest

import fbactr as fb
from fbactr import _compiled
from fbactr._compiled import compiled
from fbactr._core.graph import Graph, Op
from fbactr._core.tape import Tape, least_hessian_size

SIZE = 3000


def dense_hessian(size):
    x = fb.Variable(size, bounds=(0, 2))
    return fb.Problem(fb.Level(x, minimize=(x.sum() - 3) ** 2 + ((x - 1) ** 2).sum()))


def dense_stationarity(size):
    target, y = fb.Variable(bounds=(1, 2)), fb.Variable(size)
    follower = fb.Level(y, minimize=(y.sum() - target) ** 2 + y @ y)
    return fb.Problem(fb.Level(target, minimize=y.sum()), follower)


@pytest.fixture
def no_matrices(monkeypatch):
    monkeypatch.setattr(_compiled, "LinearBilevelReader", lambda *_: pytest.fail("the matrices were read"))


@pytest.mark.usefixtures("no_matrices")
@pytest.mark.parametrize(
    ("model", "optimum"),
    [(dense_hessian, (SIZE - 3) ** 2 / (SIZE + 1)), (dense_stationarity, SIZE / (SIZE + 1))],
)
def test_a_result_is_printed_without_the_dense_matrices(model, optimum):
    result = fb.solve(model(SIZE), starts=1)
    assert "SOLVED" in str(result)
    assert result.fun == pytest.approx(optimum)
    assert result.bound == -np.inf


@pytest.mark.usefixtures("no_matrices")
def test_the_exact_method_refuses_a_large_block_before_it_is_formed():
    with pytest.raises(fb.ModelError, match="method='exact' cannot prove an optimum"):
        fb.solve(dense_hessian(SIZE), method="exact", starts=1)


def test_a_large_sparse_model_keeps_its_tree():
    x = fb.Variable(SIZE, bounds=(0, 1))
    level = fb.Level(x, minimize=x @ x, subject_to=[x[1:] + x[:-1] >= 1, x.sum() >= 5])
    structure = compiled(fb.Problem(level)).structure
    assert (structure.fill, structure.refusal) == (0, None)


def test_a_tape_keeps_to_its_limit():
    graph = Graph()
    x = graph.inputs(40)
    square = graph.apply(Op.SQUARE, graph.sums([0, 40], np.random.default_rng(0).permutation(x)))
    assert least_hessian_size(graph, square, x) == Tape(graph, square, x, max_entries=820).hessian_size == 820
    with pytest.raises(MemoryError, match="Hessian"):
        Tape(graph, square, x, max_entries=819)


@pytest.mark.parametrize("seed", range(6))
def test_negligible_entries_do_not_set_the_units(seed):
    """A point near 0 puts powers down to 1e-63 in the rows of a minimax fit."""
    points = np.r_[np.random.default_rng(seed).uniform(-1, 1, 12), 1, -1, 1e-9, 7e-10]
    weights, width, powers, values = fb.Variable(8), fb.Variable(), np.vander(points, 8), np.exp(3 * points)
    rows = [powers @ weights - values <= width, values - powers @ weights <= width]
    assert fb.solve(
        fb.Problem(fb.Level([weights, width], minimize=width, subject_to=rows)), method="exact"
    ).optimal
