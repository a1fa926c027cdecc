"""Tests a program's rows and roles."""

from fbactr._core.graph import Graph, Op
from fbactr._core.nlp import Nlp, Role, roles_of


def test_objectives_are_off_and_rows_follow_their_flags():
    assert roles_of([True, False], 2).tolist() == [Role.OFF, Role.OFF, Role.EQUALITY, Role.INEQUALITY]


def test_only_a_solvable_program_lifts_its_wide_sums():
    graph = Graph()
    variables = graph.inputs(300)
    objective = graph.apply(Op.EXP, graph.sums([0, 300], variables))
    solved, checked = (Nlp(graph, objective, [Role.OFF], variables, flag) for flag in (True, False))
    assert (solved.size, solved.row_count) == (301, 2)
    assert (checked.size, checked.row_count) == (300, 1)
