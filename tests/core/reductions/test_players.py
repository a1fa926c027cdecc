"""The rows that presolve leaves to the players, and the single level that their KKT conditions make."""

import numpy as np
import pytest

from fbactr._core.graph import Graph, Op
from fbactr._core.reductions import Player, reassigned, single_level, singular_variables, uses_duals
from fbactr._core.tape import Evaluator, Tape


def player(objective, first, last, rows=(), equalities=(), multipliers=(), dual_used=None):
    flags = np.array(equalities, bool), np.array(dual_used or [False] * len(rows), bool)
    return Player(objective, first, last, np.int32(rows), flags[0], np.int32(multipliers), flags[1])


def test_a_row_takes_its_multiplier_to_its_new_owner():
    leader = player(9, 0, 1, [10], [False], [-1])
    follower = player(8, 1, 2, [11, 12, 13], [False] * 3, [2, 3, 4], [False, False, True])
    leader, follower = reassigned((leader, follower), [0, 0, -1, 1], [False, False, False, True])
    assert [np.ravel(field).tolist() for field in leader[:6]] == [[9], [0], [1], [10, 11], [0, 0], [-1, 2]]
    assert [np.ravel(field).tolist() for field in follower] == [[8], [1], [2], [13], [1], [4], [1]]
    assert uses_duals([follower])
    assert not uses_duals([leader])


@pytest.mark.parametrize(("owners", "fault"), [([0, 0], "needs an owner"), ([1], "no player 1")])
def test_owners_must_match_the_rows_and_the_players(owners, fault):
    with pytest.raises(ValueError, match=fault):
        reassigned([player(9, 0, 1, [10], [False], [-1])], owners, [False])


def test_only_a_fixed_variable_at_the_edge_of_a_domain_is_singular():
    assert singular_variables([0, 0, 0], [0, 1, 0], [1, 1, 0]).tolist() == [True, False, False]


@pytest.mark.parametrize(("skipped", "stationarity"), [(False, [2 * 3 + 5 - 7]), (True, [])])
def test_the_single_level_has_constraints_as_written_then_stationarity_and_pairs(skipped, stationarity):
    graph = Graph()
    x, y, _unused, of_equality, of_moved, of_inequality = graph.inputs(6).tolist()
    own, moved = graph.add(x, 1, x, 0, -1), graph.add(x, 1, x, 0, -10)
    equality, inequality = graph.add(y, 1, x, 10), graph.add(y, -1, y, 0)
    leader = player(x, 0, 1, [own, moved], [False, False], [-1, of_moved])
    follower = player(
        graph.apply(Op.SQUARE, y), 1, 3, [equality, inequality], [True, False], [of_equality, of_inequality]
    )
    single, first_condition, operands = single_level(graph, leader, [follower], 3, [False, skipped, False])

    def values(nodes):
        return Evaluator(Tape(graph, nodes, [], 0)).values([2, 3, 0, 5, 0, 7], []).tolist()

    assert (single.objective, single.first, single.last, first_condition) == (x, 0, 3, 3)
    assert values(single.rows) == [1, 23, -8, *stationarity]
    assert single.equalities.tolist() == [False, True, False] + [True] * len(stationarity)
    assert set(single.multipliers) == {-1}
    assert values(operands) == [-3, -7]
