"""Interval branch and bound treats each independent block of a follower on its own."""

import numpy as np
import pytest

import fbactr as fb
from fbactr._core.graph import Graph
from fbactr._core.intervals import Blocks

SIZE = 30  # more variables than one block may branch on
GLOBAL_MINIMUM, _, LOCAL_MINIMUM = np.sort(np.roots([4, 0, -4, 0.3]))


def check_double_wells(point):
    x, y = fb.Variable(), fb.Variable(SIZE, bounds=(-2, 2))
    follower = fb.Level(y, minimize=((y**2 - 1) ** 2 + 0.3 * y).sum())
    return fb.check(fb.Problem(fb.Level(x, minimize=x**2), follower), {x: 0, y: point})


def test_the_global_minimum_of_a_separable_follower_is_proved():
    assert check_double_wells(np.full(SIZE, GLOBAL_MINIMUM)).proved


@pytest.mark.parametrize("index", [0, SIZE - 1])
def test_one_block_at_a_local_minimum_fails_the_certificate(index):
    point = np.full(SIZE, GLOBAL_MINIMUM)
    point[index] = LOCAL_MINIMUM
    assert not check_double_wells(point).holds


def test_each_row_needs_an_equality_flag():
    graph = Graph()
    variables = graph.inputs(2)
    with pytest.raises(ValueError, match="differ in length"):
        Blocks(graph, variables, [], variables)
