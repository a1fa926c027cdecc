"""Each reduction gives a simpler model, and the way back."""

import numpy as np
import pytest

import fbactr as fb
from fbactr._core.tape import Evaluator, Tape
from fbactr._model.lowering import lower
from fbactr._reformulation.conditions import KktConditions
from fbactr._reformulation.integers import IntegerRelaxation
from fbactr._reformulation.kinks import kinks_of
from fbactr._reformulation.model import as_written, layout_of
from fbactr._reformulation.presolve import Presolve


@pytest.fixture
def written():
    """The inputs are x, y[0], y[1], and then a multiplier for each of the five rows."""
    x, y = fb.Variable(), fb.Variable(2)
    rows = [y.sum() <= x, 3 * y.sum() >= 3 * x, y[0] >= 0, y[0] >= -5, x <= 10]
    return as_written(
        lower(fb.Problem(fb.Level(x, minimize=x**2), fb.Level(y, minimize=y @ y, subject_to=rows)))
    )


def values(model, nodes, inputs):
    return Evaluator(Tape(model.graph, nodes, [], 0)).values(inputs, []).tolist()


def test_presolve_joins_drops_and_moves_rows_of_a_copy(written):
    leader, follower = Presolve(written).reduced.players
    assert (follower.multipliers.tolist(), follower.equalities.tolist()) == ([3, 5], [True, False])
    assert leader.multipliers.tolist() == [7]
    assert (len(written.leader.rows), written.followers[0].equalities.tolist()) == (0, [False] * 5)


@pytest.mark.parametrize(("joined", "halves"), [(6, [6, 0]), (-6, [0, 2])])
def test_presolve_restores_a_multiplier_to_the_half_that_its_sign_picks(written, joined, halves):
    solved = np.array([1, 2, 3, joined, 9, 4, 9, 9.0])
    assert Presolve(written).backward(solved).tolist() == [1, 2, 3, *halves, 4, 0, 0]
    assert solved[3] == joined


def test_kkt_conditions_replace_the_follower(written):
    conditions = KktConditions(Presolve(written).reduced, skipped=np.zeros(3, bool))
    model, inputs = conditions.reduced, [1, 2, 3, 10, 0, 100, 0, 0]
    assert (model.followers, model.unknowns.tolist()) == ((), [0, 1, 2, 3, 5])
    assert (conditions.first_condition, conditions.follower_pairs) == (2, 1)
    assert values(model, model.leader.rows, inputs) == [2 + 3 - 1, 1 - 10, 2 * 2 + 10 - 100, 2 * 3 + 10]
    assert model.leader.equalities.tolist() == [True, False, True, True]
    assert values(model, model.pairs.ravel(), inputs) == [-2, -100]


def test_constraints_keep_the_order_in_which_they_were_written():
    x, y = fb.Variable(), fb.Variable()
    follower = fb.Level(y, minimize=y**2, subject_to=[y == 1, x <= 2])
    written = as_written(lower(fb.Problem(fb.Level(x, minimize=x**2, subject_to=x >= -3), follower)))
    model = KktConditions(Presolve(written).reduced, skipped=np.zeros(2, bool)).reduced
    assert values(model, model.leader.rows[:3], [0, 0, 0, 0]) == [-3, -1, -2]


def lifted(leader_cost, follower_cost):
    """The inputs are x, y and a parameter."""
    x, y, weight = fb.Variable(), fb.Variable(), fb.Parameter(2.0)
    levels = fb.Level(x, minimize=leader_cost(x, y)), fb.Level(y, minimize=weight * follower_cost(x, y))
    model = lower(fb.Problem(*levels))
    return kinks_of(as_written(model), layout_of(model))


def test_a_minimised_maximum_becomes_an_epigraph_variable_and_any_other_a_pair():
    model = lifted(lambda x, y: -abs(x), lambda x, y: np.max(np.stack([y, x - y, 3 * y]))).reduced
    (follower,) = model.followers
    assert (model.leader.last, len(model.pairs)) == (2, 1)
    assert (follower.last - follower.first, len(follower.rows)) == (2, 3)


def test_lifting_keeps_the_written_values_there_and_back():
    kinks = lifted(lambda x, y: abs(x) + y, lambda x, y: abs(y - x))
    extended = kinks.forward(np.array([-1, 4, 2.0]))
    objectives = [player.objective for player in kinks.written.players]
    assert values(kinks.written, objectives, extended) == [1 + 4, 2 * 5]
    assert kinks.backward(extended)[:3].tolist() == [-1, 4, 2]


def test_relaxation_gives_the_integers_to_the_leader_within_their_bounds():
    x, n, y, p = fb.Variable(), fb.Variable(integer=True), fb.Variable(), fb.Parameter(7.0)
    follower = fb.Level(y, minimize=y, subject_to=y >= n * p)
    model = lower(fb.Problem(fb.Level([x, n], minimize=x + 10 * n), follower))
    relaxation = IntegerRelaxation(as_written(model), layout_of(model), 1, has_limits=True)
    relaxation.limit(np.array([-np.inf]), np.array([5.0]))
    written = np.array([1, 2, 3, 4, 7.0])  # x, y, the multiplier, n and p
    relaxed, (leader, follower) = relaxation.forward(written), relaxation.reduced.players
    assert relaxed.tolist() == [4, 1, 2, 3, 0, 1, 1, 5, 7]
    assert relaxation.backward(relaxed).tolist() == written.tolist()
    assert (leader.first, leader.last, follower.first, follower.multipliers.tolist()) == (0, 2, 2, [3])
    assert values(relaxation.reduced, [leader.objective, *leader.rows, *follower.rows], relaxed) == [
        41,
        -1,
        -1,
        26,
    ]
