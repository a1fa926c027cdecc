"""Tests that the rows of pairs follow a program's own, and that a solve ends exactly on a branch."""

import numpy as np
import pytest

import fbactr as fb
from fbactr._core.graph import Graph
from fbactr._core.mpcc import ComplementarityRows, Mpcc
from fbactr._core.nlp import roles_of


@pytest.mark.parametrize(("solvable", "new_inputs"), [(True, 5), (False, 0)])
def test_every_row_after_the_programs_own_belongs_to_a_pair(solvable, new_inputs):
    graph = Graph()
    variables = graph.inputs(4)
    pairs = ComplementarityRows(graph, variables.reshape(2, 2), solvable)
    program = Mpcc(graph, variables[:2], roles_of([False], 1), variables, pairs)
    assert graph.input_count == 4 + new_inputs  # ε, and a weight for each operand
    assert [program.pair_at(row) for row in range(9)] == [None, None, 0, 0, 0, 1, 1, 1, None]


def nearest_complementary_point(targets):
    a, b = fb.Variable(len(targets), name="a"), fb.Variable(len(targets), name="b")
    distance = np.sum((a - targets[:, 0]) ** 2 + (b - targets[:, 1]) ** 2)
    return fb.Problem(fb.Level([a, b], minimize=distance, subject_to=fb.complements(a, b))), a, b


@pytest.mark.parametrize("count", [3, 40])
def test_each_pair_ends_with_one_operand_at_zero(count):
    targets = np.resize([[2.0, -1], [-1, 3], [-1, -2]], (count, 2))
    problem, a, b = nearest_complementary_point(targets)
    result = fb.solve(problem, starts=1)
    assert result.success
    np.testing.assert_allclose(np.column_stack([result[a], result[b]]), np.maximum(targets, 0), atol=1e-9)


def test_a_violated_pair_is_named_by_its_entry():
    problem, a, b = nearest_complementary_point(np.zeros((3, 2)))
    certificate = fb.check(problem, {a: [1, 0, 2], b: [0, 1, 3]})
    assert certificate.violation == 2
    assert "entry [2] (complements(a, b))" in certificate.message
