"""Lowering a problem to a graph, and the way between its input vector and the user's values."""

import numpy as np
import pandas as pd
import pytest

from fbactr._core.graph import Graph, Op, compacted, inputs_reached
from fbactr._model import Level, ModelError, Parameter, Problem, Variable, complements
from fbactr._model.lowering import lower

x = Variable(name="x", bounds=(0, 15))
y = Variable(3, name="y", bounds=([0, None, 2], [np.inf, 7, 2]))
z = Variable((2, 2), name="z")
p = Parameter([10, 20, 30], name="p")
capacity, balance = y <= p, z.sum() == x
problem = Problem(
    Level(x, maximize=x * capacity.dual[1], subject_to=[True, x >= y[0], complements(x, y - 1)]),
    [Level(y, minimize=y @ y, subject_to=capacity), Level(z, maximize=z[0, 1], subject_to=[balance, False])],
)
POINT = {x: 5, y: [1, 2, 3], z: [[1, 2], [3, 4]]}


@pytest.fixture
def model():
    return lower(problem)


@pytest.fixture
def inputs(model):
    inputs = model.defaults.copy()
    inputs[8:16] = np.arange(1, 9)
    model.assign(inputs, POINT, "point")
    return inputs


def test_inputs_are_variables_then_multipliers_then_parameters(model):
    assert (model.variable_count, model.multiplier_count, model.first_parameter) == (8, 8, 16)
    assert [(level.first, level.last) for level in (model.leader, *model.followers)] == [
        (0, 1),
        (1, 4),
        (4, 8),
    ]
    assert [level.first_multiplier for level in model.followers] == [8, 14]
    assert model.graph.input_indices(np.arange(19)).tolist() == list(range(model.graph.input_count))
    np.testing.assert_array_equal(model.defaults, [np.nan] * 16 + [10, 20, 30])


def test_rows_are_nonpositive_where_their_constraints_hold(model, inputs, evaluate):
    rows = {
        level.describe(row): (value, equality)
        for level in (model.leader, *model.followers)
        for row, (value, equality) in enumerate(
            zip(evaluate(model.graph, level.rows, inputs), level.equalities, strict=True)
        )
    }
    assert rows == {
        "leader constraint 2 (x >= y[0])": (-4, False),
        "the lower bound of x": (-5, False),
        "the upper bound of x": (-10, False),
        "follower 1 constraint 1, entry [0] (y <= p)": (-9, False),
        "follower 1 constraint 1, entry [1] (y <= p)": (-18, False),
        "follower 1 constraint 1, entry [2] (y <= p)": (-27, False),
        "the fixed value of y[2]": (1, True),
        "the lower bound of y[0]": (-1, False),
        "the upper bound of y[1]": (-5, False),
        "follower 2 constraint 1 (sum(z) == x)": (5, True),
        "follower 2 constraint 2 (1 <= 0)": (1, False),
    }


def test_objectives_are_minimised(model, inputs, evaluate):
    levels = (model.leader, *model.followers)
    assert evaluate(model.graph, [level.objective for level in levels], inputs).tolist() == [-10, 14, -2]
    assert [level.sign for level in levels] == [-1, 1, -1]


def test_pairs_hold_the_negated_operands(model, inputs, evaluate):
    assert evaluate(model.graph, model.pairs, inputs).tolist() == [[-5, 0], [-5, -1], [-5, -2]]
    assert model.describe_pair(2) == "leader constraint 3, entry [2] (complements(x, y - 1))"


def test_only_the_duals_that_the_leader_uses_are_flagged(model):
    assert [np.flatnonzero(level.dual_used).tolist() for level in model.followers] == [[1], []]


@pytest.mark.parametrize(("sense", "rate"), [("minimize", 6), ("maximize", -6)])
@pytest.mark.parametrize(
    "state", [lambda u, t: u == t, lambda u, t: u + 0 == t, lambda u, t: np.float64(3) == u]
)
def test_an_equality_dual_is_the_rate_of_the_objective_in_the_right_side(sense, rate, state, evaluate):
    u, target = Variable(), Parameter(3)
    fixed = state(u, target)
    follower = Level(u, subject_to=fixed, **{sense: u**2 if sense == "minimize" else -(u**2)})
    model = lower(Problem(Level([], minimize=fixed.dual), follower))
    inputs = model.defaults.copy()
    (row,) = model.followers[0].rows
    inputs[0] = 4
    derivative = evaluate(model.graph, row, inputs)
    inputs[:2] = 3, -6 / derivative  # Stationarity of u**2 + multiplier * row.
    assert model.value(fixed.dual, inputs) == evaluate(model.graph, model.leader.objective, inputs) == rate


def test_infinite_sides_leave_rows_that_always_hold(evaluate):
    u = Variable(2)
    model = lower(Problem(Level(u, minimize=0, subject_to=[u <= [np.inf, 3], -np.inf <= u[0]])))
    assert evaluate(model.graph, model.leader.rows, [9, 9]).tolist() == [-1, 6, -1]


def test_constraints_may_come_in_any_container():
    a, b, c, d = (x <= limit for limit in range(4))
    nested = [(item for item in [a, [np.True_, (b,)]]), {"key": c}, np.array([d, a]), np.ones(2) >= 0]
    assert list(map(id, Level(x, minimize=0, subject_to=nested).constraints)) == list(map(id, (a, b, c, d)))
    assert len(Level(y, minimize=0, subject_to=pd.Series([1, 2, 3]) >= y).constraints) == 1


def test_a_long_sum_becomes_one_node(evaluate):
    u = Variable(100_000)
    model = lower(Problem(Level(u, minimize=sum(u) + 1)))
    assert model.graph.size == u.size + 1
    assert evaluate(model.graph, model.leader.objective, np.arange(u.size)) == 4_999_950_001


def test_a_squared_norm_is_a_sum_of_squares():
    model = lower(Problem(Level(y, minimize=np.linalg.norm(y) ** 2, subject_to=np.sum(y**2) <= 0)))
    assert model.leader.objective == model.leader.rows[0]


def test_compacting_keeps_shared_sums_and_drops_unused_nodes(evaluate):
    graph = Graph()
    a, b, c = graph.inputs(3).tolist()
    graph.apply(Op.SIN, a)
    shared = graph.add(a, 1, b, 2)
    private = graph.add(shared, 3, c, 1, 1)
    roots = [graph.add(private, 2, c, -2), graph.apply(Op.SQUARE, shared)]
    compact, nodes = compacted(graph, roots)
    assert compact.size == 6
    assert evaluate(compact, nodes, [1, 2, 3]).tolist() == [32, 25]
    assert inputs_reached(compact, nodes).tolist() == [True, True, False]


def test_a_start_may_be_partial_and_scalars_broadcast(model):
    inputs = model.defaults.copy()
    model.assign(inputs, {y: np.float32(2)}, "start")
    model.assign(inputs, {p: 1}, "parameters")
    np.testing.assert_array_equal(inputs, [np.nan, 2, 2, 2] + [np.nan] * 12 + [1, 1, 1])


def test_a_point_may_give_duals(model, inputs):
    model.assign(inputs, POINT | {capacity.dual: [7, 8, 9], balance.dual: 4}, "point")
    assert inputs[[8, 9, 10, 14]].tolist() == [7, 8, 9, 4]


@pytest.mark.parametrize(
    ("values", "kind", "message"),
    [
        ({x: np.nan}, "start", "start of x is NaN"),
        ({y: np.array([1, np.inf, 2])}, "start", r"y is infinite at entry \[1\]"),
        ({x: 1j}, "start", "x is complex"),
        ({y: [1, 2]}, "start", r"y has shape \(2,\)"),
        ({z: [1, 2]}, "start", r"z has shape \(2,\)"),
        ({Variable(name="other"): 1}, "start", "other is not a variable of this problem"),
        ({Parameter(1, name="other"): 1}, "parameters", "other is not a parameter of this problem"),
        ({"x": 1}, "start", "Variable objects, not 'x'"),
        ({y[0]: 1}, "start", r"not y\[0\]"),
        ({p: 1}, "start", "p is a parameter"),
        ({x: 1}, "parameters", "x is a variable"),
        ({x: 1}, "point", "no value for y, z"),
    ],
)
def test_wrong_values_are_refused_by_name(model, inputs, values, kind, message):
    with pytest.raises(ModelError, match=message):
        model.assign(inputs, values, kind)


def test_values_must_come_in_a_dict(model, inputs):
    with pytest.raises(TypeError, match="start must be a dict"):
        model.assign(inputs, [1, 2], "start")


def test_new_expressions_have_values_and_leave_the_graph_alone(model, inputs):
    size = model.graph.size
    assert model.value(capacity.dual @ p + x * Parameter(2), inputs) == 150
    assert model.value([x, 1], inputs).tolist() == [5, 1]
    assert np.isnan(model.value(np.log(-x), inputs))
    assert model.graph.size == size


@pytest.mark.parametrize("expression", [y, p, y[:2], capacity.dual, Parameter([1, 2])])
def test_a_value_is_a_fresh_array(model, inputs, expression):
    model.value(expression, inputs)[:] = -1
    assert (model.value(expression, inputs) > 0).all()


def test_foreign_symbols_have_no_value(model, inputs):
    with pytest.raises(ModelError, match="other is not a variable of this problem"):
        model.value(x + Variable(name="other"), inputs)
    with pytest.raises(ModelError, match="not the dual of a follower's constraint"):
        model.value((x <= 1).dual, inputs)
    with pytest.raises(TypeError, match="dual"):
        model.value(capacity, inputs)


def test_a_problem_lists_its_parts():
    assert list(map(str, (*problem.variables, *problem.parameters))) == ["x", "y", "z", "p"]
    assert "follower 1: Level(y, minimize=sum(y**2), subject_to=[y <= p])" in repr(problem)
