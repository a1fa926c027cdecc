"""The redundant equations that tighten a relaxation hold at every point."""

import numpy as np
import pytest

from fbactr._core.graph import Graph, Op, blocks_of, gradient, identities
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


def test_blocks_share_no_row_and_no_term_and_drop_the_terms_of_others():
    graph = Graph()
    x, a, b, c = graph.inputs(4).tolist()
    terms = [graph.apply(Op.EXP, x), graph.apply(Op.MULTIPLY, x, a), graph.apply(Op.SQUARE, b), c]
    total = int(graph.sums([0, 4], terms, [1, 3, 1, 2])[0])
    blocks = blocks_of(graph, total, [graph.add(a, 1, c, 1), x, graph.add(b, 1, x, 1)], [a, b, c])
    assert [each[1:] for each in blocks] == [([a, c], [0]), ([b], [2])]
    assert values(graph, [each[0] for each in blocks], [2, 7, 5, 1]).tolist() == [44, 25]
    for row in (total, graph.apply(Op.EXP, total)):
        assert [each[1] for each in blocks_of(graph, total, [row], [a, b, c])] == [[a, b, c]]


def test_an_exact_derivative_of_an_entropy_has_no_shift():
    graph = Graph()
    (x,) = graph.inputs(1).tolist()
    one = graph.constant(1)
    derivative = gradient(graph, [graph.apply(Op.REL_ENTR, x, one)], [one], [x], True)
    assert values(graph, derivative, [np.exp(-60)]) == pytest.approx(-59)
