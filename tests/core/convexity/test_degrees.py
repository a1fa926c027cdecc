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
