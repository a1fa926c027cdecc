"""Which nodes are linear or quadratic in the unknowns."""

import pytest

from fbactr._core.convexity import Degrees
from fbactr._core.graph import Graph, Op


def test_functions_of_data_are_constants_and_the_innermost_excess_is_found():
    graph = Graph()
    x, y, data = graph.inputs(3).tolist()
    linear = graph.add(graph.apply(Op.MULTIPLY, graph.apply(Op.EXP, data), x), 2, y, 1)
    square = graph.apply(Op.SQUARE, linear)
    cube = graph.apply(Op.MULTIPLY, square, y)
    root = graph.add(graph.apply(Op.SIN, cube), 1, x, 1)
    degrees, nodes = Degrees(graph, 2), [data, linear, square, root]
    assert [degrees.first_above(nodes, degree) for degree in range(4)] == [1, 2, 3, None]
    assert degrees.term_above(root, 2) == (cube, Op.MULTIPLY)
    assert degrees.term_above(root, 1) == (square, Op.SQUARE)
    with pytest.raises(IndexError, match="not in the graph"):
        degrees.first_above([graph.size], 1)


def test_a_binary_times_a_linear_form_counts_as_linear():
    graph = Graph()
    a, b, y = graph.inputs(3).tolist()
    off = graph.add(a, -1, b, 0, 1)
    both, square = graph.apply(Op.MULTIPLY, off, b), graph.apply(Op.SQUARE, y)
    nested, cubic = graph.apply(Op.MULTIPLY, y, both), graph.apply(Op.MULTIPLY, a, square)
    nodes = [both, nested, square, cubic]
    assert Degrees(graph, 3).of(nodes).tolist() == [2, 3, 2, 3]
    assert Degrees(graph, 3, first=2).of(nodes).tolist() == [0, 1, 2, 2]
    degrees = Degrees(graph, 3, [True, True])
    assert degrees.of(nodes).tolist() == [1, 1, 2, 3]
    assert degrees.binary_products([nested, cubic]).tolist() == [[both, b, off], [nested, both, y]]
