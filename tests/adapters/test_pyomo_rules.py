"""``from_pyomo`` reads a model as Pyomo does: pairs, duals, views, domains and changing data."""

import copy
import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pyomo.repn.beta.matrix import compile_block_linear_constraints

import fbactr as fb


@pytest.fixture
def m():
    """The follower copies x, and the leader wants both at 8."""
    m = pyo.ConcreteModel()
    m.x, m.lower = pyo.Var(bounds=(0, 10)), pyo.Block()
    m.lower.y = pyo.Var()
    m.lower.cost = pyo.Objective(expr=(m.lower.y - m.x) ** 2)
    m.cost = pyo.Objective(expr=(m.lower.y - 8) ** 2 + (m.x - 8) ** 2)
    return m


def convert(m, follower=None):
    return fb.from_pyomo(m, follower=follower or m.lower, leader_variables=[m.x])


@pytest.mark.parametrize("transformation", [None, "mpec.nl", "mpec.standard_form"])
@pytest.mark.parametrize(
    ("operands", "expected"),
    [
        (lambda m: (m.a >= 1, m.b >= -1), (1, 2)),
        (lambda m: (m.a <= 4, m.b >= 0), (4, 2)),
        (lambda m: (m.a >= 2, m.b <= 5), (2, 2)),
        (lambda m: (m.a <= 7, m.b <= 3), (3, 3)),
        (lambda m: (m.a >= m.b, 2 * m.b >= -4), (2.5, 2.5)),
        (lambda m: (pyo.inequality(2, m.a, 9), m.b), (2, 2)),
        (lambda m: (pyo.inequality(-9, m.a, 3), m.b), (3, 0)),
        (lambda m: (m.b, m.a == 1), (1, 2)),
    ],
)
def test_every_form_of_pair_gives_the_nearest_point(operands, expected, transformation):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    m.miss = pyo.Objective(expr=(m.a - 3) ** 2 + (m.b - 2) ** 2)
    m.pair = Complementarity(expr=complements(*operands(m)))
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(m)
    assert fb.solve(fb.from_pyomo(m, follower=[]))[m.a, m.b] == pytest.approx(expected)


def test_an_equilibrium_needs_no_objective_and_a_follower_takes_no_pair(m):
    m.lower.pair = Complementarity(expr=complements(m.x >= 0, m.x - 2 >= 0))
    with pytest.raises(fb.ModelError, match=r"in lower\.pair: only the leader"):
        convert(m)
    del m.cost, m.lower.cost
    assert fb.solve(fb.from_pyomo(m, follower=[]))[m.x] == pytest.approx(2)


def test_duals_and_derivatives_answer_to_components(m):
    m.most = pyo.Param([1, 2], initialize={1: 3, 2: 9}, mutable=True)
    m.lower.caps = pyo.Constraint([1, 2], rule=lambda block, i: (0, block.y, m.most[i]))
    m.own = pyo.Constraint(expr=m.x <= 9)
    result = fb.solve(problem := convert(m))
    assert result[problem.dual(m.lower.caps)] == pytest.approx({1: 10, 2: 0})
    assert result.derivative(problem.dual("lower.caps[1]"), m.most) == pytest.approx({1: -2, 2: 0})
    assert result.derivative(m.cost, "most[1]") == pytest.approx(-10)
    assert fb.reply(problem, {"x": 2})[m.lower.y] == pytest.approx(2)
    assert result[problem.dual(m.own)] == 0
    with pytest.raises(TypeError, match="not a Pyomo Constraint"):
        problem.dual(m.x)


def test_the_dual_of_an_equality_is_by_its_side_without_variables(m):
    m.lower.deactivate()
    m.need = pyo.Param(initialize=9, mutable=True)
    m.balance = pyo.Constraint(expr=m.need == m.x)
    problem = fb.from_pyomo(m, follower=[])
    assert fb.solve(problem)[problem.dual(m.balance)] == pytest.approx(2)


@pytest.mark.parametrize("off", ["case", "case.rival"])
def test_a_deactivated_follower_beside_an_active_one_takes_no_part(m, off):
    m.case = pyo.Block()
    m.case.rival = rival = pyo.Block()
    rival.z = pyo.Var(bounds=(0, 1))
    rival.cost, rival.room = pyo.Objective(expr=rival.z), pyo.Constraint(expr=m.x <= rival.z)
    m.find_component(off).deactivate()
    assert fb.solve(convert(m, [m.lower, rival]))[m.x] == pytest.approx(8)


def test_references_and_slices_are_only_views(m):
    m.cap, m.v = pyo.Constraint(expr=m.lower.y <= 3), pyo.Var([1, 2], [1, 2], bounds=(0, 5))
    m.link = pyo.Constraint(expr=m.x == m.v[1, 1] + 2 * m.v[1, 2])
    m.lower.view, m.goal, m.again = pyo.Reference(m.cap), pyo.Reference(m.cost), pyo.Reference(m.lower)
    result = fb.solve(fb.from_pyomo(m, follower=m.lower, leader_variables=[[m.x], m.v[1, :]]))
    assert result[m.x] == pytest.approx(3)
    assert result[m.v[1, :]] == {1: result[m.v[1, 1]], 2: result[m.v[1, 2]]}


@pytest.mark.parametrize("as_bound", [False, True])
def test_a_limit_that_is_infinite_at_first_can_change(m, as_bound):
    m.cap = pyo.Param(initialize=math.inf, mutable=True)
    if as_bound:
        m.lower.y.setub(2 * m.cap)
    else:
        m.lower.limit = pyo.Constraint(expr=-m.lower.y >= -2 * m.cap)
    problem = convert(m)
    results = fb.sweep(problem, [{}, {"cap": 1}, {"cap": math.inf}])
    m.cap = 2
    results.append(fb.solve(problem))
    assert [each[m.lower.y] for each in results] == pytest.approx([8, 2, 8, 4])
    assert [each[m.cap] for each in results] == [math.inf, 1, math.inf, 2]


def test_an_infinite_limit_may_be_any_rising_expression_and_survives_a_copy(m):
    m.cap, m.rate = (pyo.Param(initialize=value, mutable=True) for value in (math.inf, 1))
    m.room = pyo.Expression(expr=m.rate * pyo.log(m.cap))
    m.limit = pyo.Constraint(expr=m.x <= m.room)
    for problem in (convert(m), copy.deepcopy(convert(m))):
        free, tight, none = fb.sweep(problem, [{}, {"cap": math.e}, {"rate": -1}])
        assert (free["x"], free["cap"], tight["x"]) == pytest.approx((8, math.inf, 1))
        assert none.status is fb.Status.INFEASIBLE


def test_a_fixed_variable_keeps_to_a_bound_that_changes(m):
    m.most = pyo.Param(initialize=5, mutable=True)
    m.x.setub(m.most)
    m.x.fix(3)
    results = fb.sweep(convert(m), [{"most": 1}, {"most": 10, "x": 8}])
    assert [each.success for each in results] == [False, True]


def test_rows_that_were_compiled_to_a_matrix_still_count(m):
    m.budget = pyo.Constraint(expr=m.x + m.lower.y <= 6)
    compile_block_linear_constraints(m, "rows")
    assert fb.solve(convert(m))[m.x] == pytest.approx(3)


def test_any_other_infinite_parameter_cannot_change_unnoticed(m):
    m.far = pyo.Param(initialize=math.inf, mutable=True)
    m.cap = pyo.Constraint(expr=m.x <= 5 + 1 / m.far)
    problem = convert(m)
    assert fb.solve(problem)[m.x] == pytest.approx(5)
    with pytest.raises(fb.ModelError, match="far was infinite"):
        fb.solve(problem, parameters={"far": 1})
    m.far = 1
    with pytest.raises(fb.ModelError, match="far was infinite"):
        fb.solve(problem)


def test_a_report_has_the_data_of_its_own_solve(m):
    m.rate, m.unset = pyo.Param(initialize=1, mutable=True), pyo.Param(mutable=True)
    m.report = pyo.Expression(expr=m.rate * m.lower.y)
    problem = convert(m)
    results = [fb.solve(problem), fb.solve(problem, parameters={"rate": 2})]
    m.rate = 5
    assert [each[m.report] for each in results] == pytest.approx([8, 16])
    assert results[0].derivative(m.report, m.rate) == pytest.approx(8)
    assert (problem.parameters, math.isnan(results[0][m.unset])) == ((), True)


def test_data_keep_their_domains(m):
    m.spare = pyo.Param(initialize=1, mutable=True, within=pyo.PositiveReals, validate=lambda _, v: v < 7)
    m.open = pyo.Var(within=pyo.Binary)
    m.open.fix(1)
    m.cap = pyo.Constraint(expr=m.x <= m.open + m.spare)
    problem = convert(m)
    for name, value in (("spare", -2), ("spare", 8), ("open", 2), ("open", 0.5)):
        with pytest.raises(fb.ModelError, match=name):
            fb.solve(problem, parameters={name: value})
    m.open.fix(3, skip_validation=True)
    with pytest.raises(fb.ModelError, match="open is fixed at 3, outside"):
        fb.solve(problem)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_copy_has_the_present_data_and_start_and_keeps_them(m, duplicate):
    m.tilt = pyo.Param(initialize=0, mutable=True)
    m.cost.expr = ((m.x - 5) ** 2 - 4) ** 2 + m.tilt
    problem = convert(m)
    for start in (3, 7):
        m.tilt, m.x.value = start, start
        twin, m.tilt = duplicate(duplicate(problem)), 0
        result = fb.solve(twin, starts=1)
        assert (result["x"], result.fun) == pytest.approx((start, start))
    m.x.fix(1)
    with pytest.raises(fb.ModelError, match="x was fixed after"):
        fb.solve(duplicate(problem))


def test_a_start_skips_the_fixed_entries_of_a_variable(m):
    m.stock = pyo.Var([0, 1])
    m.stock[0].fix(1)
    m.balance = pyo.Constraint(expr=m.stock[1] == m.stock[0] + m.x)
    assert fb.solve(convert(m), start={m.stock: [5, 5]})[m.stock] == pytest.approx({0: 1, 1: 9})
