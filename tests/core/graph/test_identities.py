"""The redundant equations that tighten a relaxation hold at every point."""

import numpy as np
import pytest

from fbactr._core.graph import Graph, Op, gradient, identities, varying_part
from fbactr._core.tape import Evaluator, Tape


def values(graph, nodes, point):
    return Evaluator(Tape(graph, nodes, [], 0)).values(np.array(point, float), [])


@pytest.mark.parametrize(("unbounded", "count"), [((), 3), ((0,), 6)])
def test_identities_are_zero_everywhere(unbounded, count):
    graph = Graph()
    x, y = graph.inputs(2).tolist()
    powers = [graph.apply(Op.POWER, x, graph.constant(degree)) for degree in (3, 4, 7, 2.5)]
    roots = [
        *powers,
        graph.apply(Op.SQUARE, y),
        graph.apply(Op.MULTIPLY, x, y),
        graph.apply(Op.MAXIMUM, x, y),
    ]
    rows = identities(graph, roots, unbounded)
    assert len(rows) == count
    for point in np.random.default_rng(0).normal(size=(20, 2)):
        assert values(graph, rows, point) == pytest.approx(0, abs=1e-12)


def test_the_varying_part_drops_the_terms_of_others():
    graph = Graph()
    x, y = graph.inputs(2).tolist()
    total = graph.add(graph.apply(Op.EXP, x), 1, graph.apply(Op.MULTIPLY, x, y), 3, 5)
    assert values(graph, [varying_part(graph, total, [y])], [2, 7]).tolist() == [42]


def test_an_exact_derivative_of_an_entropy_has_no_shift():
    graph = Graph()
    (x,) = graph.inputs(1).tolist()
    one = graph.constant(1)
    derivative = gradient(graph, [graph.apply(Op.REL_ENTR, x, one)], [one], [x], True)
    assert values(graph, derivative, [np.exp(-60)]) == pytest.approx(-59)
