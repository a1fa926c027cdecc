"""Objectives fall into terms, and terms and rows into connected components."""

import pytest

from fbactr._core.graph import Graph, Op, Separation


def test_a_factor_without_unknowns_is_multiplied_out_and_joins_nothing():
    graph = Graph()
    x, y, z, data = graph.inputs(4).tolist()
    sine = graph.apply(Op.SIN, graph.apply(Op.MULTIPLY, data, x))
    objective = graph.add(graph.apply(Op.MULTIPLY, data, graph.add(sine, 2, y, 3, 1)), 5, z, 1)
    found = Separation(graph, [objective], [graph.add(y, 1, z, 1)], 3)
    terms = dict(zip(map(tuple, found.terms.tolist()), found.weights, strict=True))
    assert terms == {(0, sine, data): 10, (0, y, data): 15, (0, z, -1): 1}
    first, same, second, joined, none = found.labels([x, sine, y, z, data]).tolist()
    assert first == same != second == joined != none == -1
    with pytest.raises(IndexError, match="not in the graph"):
        found.labels([graph.size])


def test_sums_that_share_sums_are_not_expanded_for_ever():
    graph = Graph()
    one, other = graph.inputs(2).tolist()
    for _ in range(200):
        one, other = graph.add(one, 1, other, 0.5), graph.add(one, 0.25, other, -1)
    assert len(Separation(graph, [one], [], 2).terms) <= 4 * graph.edge_count
