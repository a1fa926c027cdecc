"""Pyomo models, against answers worked out by hand."""

import math
import pickle
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pyomo.mpec import Complementarity, complements

import fbactr as fb


def convert(model):
    return fb.from_pyomo(model, follower=model.lower, leader_variables=[model.x])


@pytest.fixture
def model():
    """y[i] = min(i * x, cap), and the leader wants their sum at the target: x = 2."""
    m = pyo.ConcreteModel()
    m.target = pyo.Param(initialize=6, mutable=True)
    m.cap = pyo.Param(initialize=10, mutable=True)
    m.rate = pyo.Param([1, 2], initialize={1: 1, 2: 2}, mutable=True)
    m.x = pyo.Var(bounds=(0, 9))
    m.lower = pyo.Block()
    m.lower.y = y = pyo.Var([1, 2], within=pyo.NonNegativeReals, bounds=(None, m.cap))
    m.lower.cost = pyo.Objective(expr=sum((y[i] - m.rate[i] * m.x) ** 2 for i in y))
    m.total = pyo.Expression(expr=y[1] + y[2])
    m.cost = pyo.Objective(expr=(m.total - m.target) ** 2)
    return m


def test_result_is_read_by_component_expression_or_name(model):
    result = fb.solve(convert(model))
    assert result.success
    assert result.certificate.follower == "convex"
    assert result[model.lower.y] == pytest.approx({1: 2, 2: 4})
    keys = [model.x, model.lower.y[2], "lower.y[1]", model.total, model.x * model.target + 1, model.cost]
    assert [result[key] for key in keys] == pytest.approx([2, 4, 2, 6, 13, 0], abs=1e-7)
    assert result[model.rate] == {1: 1, 2: 2}


def test_load_writes_the_solution_into_the_model(model):
    problem = convert(model)
    result = fb.solve(problem)
    assert model.x.value is None
    problem.load(result)
    assert (model.x.value, pyo.value(model.total)) == pytest.approx((2, 6))


def test_parameters_are_given_by_component_or_name(model):
    problem = convert(model)
    cases = [
        ComponentMap([(model.target, 9)]),
        {"target": 12},
        {model.rate: 3},
        {model.rate: {2: 5}},
        {model.rate: [2, 2]},
        {"cap": 3.5},
    ]
    assert [result[model.x] for result in fb.sweep(problem, cases)] == pytest.approx([3, 4, 1, 1, 1.5, 2.5])
    assert fb.solve(problem, parameters=cases[0])[model.target] == 9
    assert model.target.value == 6


def test_each_solve_reads_current_parameters_and_fixed_values(model):
    model.shift = pyo.Var(within=pyo.Integers)
    model.shift.fix(3)
    model.cost.set_value((model.total - model.target - model.shift) ** 2)
    problem = convert(model)
    first = fb.solve(problem)
    model.target = 9
    model.shift.fix(6)
    assert (first[model.x], fb.solve(problem)[model.x]) == pytest.approx((3, 5))
    assert first[model.target] == 6


def test_fixing_a_variable_afterwards_is_noticed(model):
    problem = convert(model)
    model.x.fix(1)
    with pytest.raises(fb.ModelError, match="x was fixed after"):
        fb.solve(problem)
    assert fb.solve(convert(model))[model.total] == pytest.approx(3)


def test_start_is_the_models_values_unless_given(model):
    model.cost.set_value((model.x - 1) ** 2 * (model.x - 4) ** 2)
    model.x, model.lower.y[1], model.lower.y[2] = 4.1, 4.1, 8.2
    problem = convert(model)
    assert fb.solve(problem, starts=1)[model.x] == pytest.approx(4)
    start = ComponentMap([(model.x, 0.9), (model.lower.y, [0.9, 1.8])])
    assert fb.solve(problem, start=start, starts=1)[model.x] == pytest.approx(1)


def test_check_and_callback_take_components(model):
    problem, seen = convert(model), []
    assert fb.check(problem, {"x": 1, model.lower.y: [1, 2]}).holds
    assert fb.check(problem, {"x": 1, model.lower.y: [1, 3]}).follower_gap == pytest.approx(1)
    fb.solve(problem, starts=1, callback=lambda iteration: seen.append(iteration[model.x]))
    assert seen[-1] == pytest.approx(2, abs=1e-4)


def test_ranged_equality_nested_and_deactivated_constraints(model):
    y = model.lower.y
    model.lower.inner = pyo.Block()
    model.lower.inner.range = pyo.Constraint(expr=pyo.inequality(3, y[1], 8))
    model.lower.off = pyo.Block()
    model.lower.off.rule = pyo.Constraint(expr=y[1] <= 0)
    model.lower.off.deactivate()
    model.rules = pyo.ConstraintList()
    model.rules.add(model.x >= 7).deactivate()
    model.rules.add((None, model.x, math.inf))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert fb.solve(convert(model))[y] == pytest.approx({1: 3, 2: 3})
    model.rules.add(2 * model.x == 17)
    assert fb.solve(convert(model))[y] == pytest.approx({1: 8, 2: 10})


def test_a_named_follower_counts_even_if_deactivated(model):
    model.lower.deactivate()
    assert fb.solve(convert(model))[model.x] == pytest.approx(2)


def test_unlisted_variables_go_to_the_level_that_uses_them():
    m = pyo.ConcreteModel()
    m.v = pyo.Var(["x", "y", "slack", "unused"], within=pyo.NonNegativeReals)
    m.lower = pyo.Block()
    m.lower.profit = pyo.Objective(expr=(12 - m.v["x"] - m.v["y"]) * m.v["y"], sense=pyo.maximize)
    m.profit = pyo.Objective(expr=m.v["slack"], sense=pyo.maximize)
    m.define = pyo.Constraint(expr=m.v["slack"] <= (12 - m.v["x"] - m.v["y"]) * m.v["x"])
    result = fb.solve(fb.from_pyomo(m, follower=m.lower, leader_variables=m.v["x"]), start={m.v: 1})
    assert (result.fun, result.follower_fun) == pytest.approx((18, 9))
    assert result[m.v] == pytest.approx({"x": 6, "y": 3, "slack": 18, "unused": math.nan}, nan_ok=True)


@pytest.mark.parametrize("listed", [False, True])
def test_several_blocks_play_a_nash_game(listed):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.NonNegativeReals)
    m.firm = pyo.Block([1, 2])
    for firm in m.firm.values():
        firm.q = pyo.Var(within=pyo.NonNegativeReals)
    m.margin = pyo.Expression(expr=12 - m.x - m.firm[1].q - m.firm[2].q)
    for firm in m.firm.values():
        firm.profit = pyo.Objective(expr=m.margin * firm.q, sense=pyo.maximize)
    m.profit = pyo.Objective(expr=m.margin * m.x, sense=pyo.maximize)
    follower = [m.firm[1], m.firm[2]] if listed else m.firm
    result = fb.solve(fb.from_pyomo(m, follower=follower, leader_variables=[m.x]))
    assert (result[m.x], result[m.firm[1].q], result[m.firm[2].q]) == pytest.approx((6, 2, 2))
    with pytest.raises(fb.ModelError, match=r"x is used by both firm\[1\] and firm\[2\]"):
        fb.from_pyomo(m, follower=follower, leader_variables=[])


def test_functions_agree_with_pyomo(model):
    names = [
        "exp",
        "log",
        "log10",
        "sqrt",
        "sin",
        "cos",
        "tan",
        "sinh",
        "cosh",
        "tanh",
        "asin",
        "acos",
        "atan",
    ]
    x = model.x
    terms = [getattr(pyo, name)(x / 4) for name in (*names, "asinh", "atanh")]
    terms += [pyo.acosh(4 * x), 2**x, x**x, 1 / x, -x, x / model.cap]
    x.bounds = (1.3, 1.3)
    model.cost.set_value(sum(weight * term for weight, term in enumerate(terms, 1)))
    result = fb.solve(convert(model))
    x.value = 1.3
    assert result.fun == pytest.approx(pyo.value(model.cost), rel=1e-9)


def test_deep_expressions_need_no_recursion(model):
    deep = model.x
    for _ in range(2 * sys.getrecursionlimit()):
        deep = 0.5 * (deep + model.x)
    model.cost.set_value((deep - 3) ** 2)
    assert fb.solve(convert(model), starts=1)[model.x] == pytest.approx(3)


def test_result_travels_without_the_model(model):
    problem = convert(model)
    data = pickle.dumps(fb.solve(problem, parameters={"target": 9}))
    assert b"pyomo" not in data
    problem.load(pickle.loads(data))
    assert model.x.value == pytest.approx(3)


@pytest.mark.parametrize(("domain", "best"), [(pyo.Binary, 1), (pyo.Integers, 2), (pyo.RangeSet(4, 7), 4)])
def test_an_integer_leader_keeps_to_its_domain(model, domain, best):
    model.x.domain, model.target = domain, 7
    problem = convert(model)
    problem.load(result := fb.solve(problem))
    assert result.optimal
    assert model.x.value == best


def test_an_integer_follower_rounds_up_where_a_continuous_one_would_not(model):
    model.x.domain, y = pyo.NonNegativeIntegers, model.lower.y
    y.domain = pyo.NonNegativeIntegers
    model.lower.cost.expr = 2 * y[1] + 7 * y[2]
    model.lower.need = pyo.Constraint(expr=y[1] + 4 * y[2] >= model.x)
    model.cost.expr = model.x / 10 - y[1]
    result = fb.solve(convert(model), start={"x": 1})
    assert result.optimal
    assert (result[model.x], result[y]) == (3, {1: 3, 2: 0})


def test_a_domain_with_gaps_is_refused_by_name(model):
    model.sizes = pyo.Set(initialize=[1, 2, 5])
    model.lower.y[2].domain = model.sizes
    with pytest.raises(fb.ModelError, match=r"lower\.y\[2\] is in sizes, which is neither an interval nor"):
        convert(model)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda m: pyo.Objective(expr=m.x),
            "the leader needs exactly one active objective, but has cost, extra",
        ),
        (lambda m: pyo.Constraint(expr=pyo.floor(m.x) <= 1), "in extra: floor is not supported"),
        (lambda m: pyo.Constraint(expr=pyo.Expr_if(m.x >= 1, 1, m.x) <= 1), "in extra: Expr_if"),
        (lambda m: pyo.SOSConstraint(var=m.lower.y, sos=1), "extra is a SOSConstraint"),
        (lambda m: Complementarity(expr=complements(m.x >= 0, m.total)), "in extra: .* exactly two bounds"),
    ],
)
def test_what_cannot_be_translated_is_refused(model, make, message):
    model.extra = make(model)
    with pytest.raises(fb.ModelError, match=message):
        convert(model)


def test_wrong_arguments_are_named(model):
    other = model.clone()
    with pytest.raises(TypeError, match="a follower must be a Pyomo Block"):
        fb.from_pyomo(model, follower=model.x, leader_variables=[])
    with pytest.raises(TypeError, match="leader_variables must be Pyomo variables"):
        fb.from_pyomo(model, follower=model.lower, leader_variables=[model.cap])
    with pytest.raises(fb.ModelError, match="lower is not inside the model"):
        fb.from_pyomo(model, follower=other.lower, leader_variables=[])
    with pytest.raises(fb.ModelError, match="abstract"):
        fb.from_pyomo(pyo.AbstractModel(), follower=[], leader_variables=[])
    model.constant = pyo.Param(initialize=1)
    problem = convert(model)
    for parameters, message in [
        ({"nothing": 1}, "not a component"),
        ({"constant": 1}, "mutable=True"),
        ({"x": 1}, "x is a variable"),
        ({"cost": 1}, "must be variables or parameters"),
        ({model.rate: {3: 1}}, "no index 3"),
        ({model.rate: [1, 2, 3]}, "has 2 entries"),
        ({other.rate: 1}, "another Pyomo model"),
    ]:
        with pytest.raises(fb.ModelError, match=message):
            fb.solve(problem, parameters=parameters)


@pytest.mark.parametrize(
    "held", [np.array([1.0, math.inf]), pd.DataFrame({"a": [1, 2]}), pd.Series([1, 2]), [3]]
)
def test_a_parameter_may_hold_anything_unless_it_is_used(model, held):
    model.cap = math.inf
    model.history = pyo.Param(mutable=True, within=pyo.Any, initialize=5.0)
    model.limit = pyo.Constraint(expr=model.x <= model.history)
    model.history.value = held
    with pytest.raises(fb.ModelError, match=f"history is used but .* {type(held).__name__}"):
        convert(model)
    model.limit.deactivate()
    result = pickle.loads(pickle.dumps(fb.solve(convert(model))))
    assert result["x"] == pytest.approx(2)
