import numpy as np
import pytest

from fbactr._core.tape import Evaluator, Tape
from fbactr._model import Level, Problem
from fbactr._model.lowering import lower


@pytest.fixture
def evaluate():
    """The values of a graph's nodes, from the compiled tape."""

    def values(graph, nodes, inputs):
        tape = Tape(graph, np.ravel(nodes).astype(np.int32), np.zeros(0, np.int32), order=0)
        return Evaluator(tape).values(np.asarray(inputs, float), np.zeros(0)).reshape(np.shape(nodes))

    return values


@pytest.fixture
def assert_computes(evaluate):
    """Assert that an expression has the expected value at a point, both in the graph and by ``value``."""

    def check(expression, point, expected):
        expected = np.asarray(expected, float)
        assert expression.shape == expected.shape
        assert 0 < len(repr(expression)) <= 120
        model = lower(Problem(Level(list(point), minimize=0, subject_to=expression <= 0)))
        inputs = model.defaults.copy()
        model.assign(inputs, point, "point")
        rows = evaluate(model.graph, model.leader.rows, inputs)
        np.testing.assert_allclose(rows, expected.ravel(), rtol=1e-12, atol=1e-13)
        value = model.value(expression, inputs)
        assert np.shape(value) == expected.shape
        assert type(value) is (np.ndarray if expected.shape else float)
        np.testing.assert_allclose(value, expected, rtol=1e-12, atol=1e-13)

    return check
