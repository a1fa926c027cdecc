"""CVXPY problems as levels: attributes, parameters, duals, keys and refusals."""

import pickle
from concurrent.futures import ProcessPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, sparse

import fbactr as fb
from fbactr._model import rules

IDLE = cp.Problem(cp.Minimize(0))


def minimising(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints))


def nearest(y, target):
    """The reply of a follower that has only the attributes of ``y`` between it and a target."""
    problem = fb.from_cvxpy(IDLE, follower=minimising(cp.sum_squares(y - target)), leader_variables=[])
    return fb.solve(problem)[y]


class Shop:
    """y = min(rate * x, cap), and the leader wants their sum at the target: x = 2."""

    def __init__(self):
        self.target, self.rate = (
            cp.Parameter(value=6.0, name="target"),
            cp.Parameter(2, value=[1, 2], name="rate"),
        )
        self.cap = cp.Parameter(nonneg=True, value=10.0, name="cap")
        self.x, self.y = cp.Variable(bounds=[0, 9], name="x"), cp.Variable(2, nonneg=True, name="y")
        self.room = self.y <= self.cap
        self.lower = minimising(cp.sum_squares(self.y - self.rate * self.x), self.room)
        self.upper = minimising(cp.square(cp.sum(self.y) - self.target))
        self.problem = fb.from_cvxpy(self.upper, follower=self.lower, leader_variables=self.x)


@pytest.fixture
def shop():
    return Shop()


def test_a_result_is_read_by_any_expression(shop):
    result = fb.solve(shop.problem)
    assert result.optimal
    assert result[shop.y] == pytest.approx([2, 4])
    keys = [
        shop.x,
        shop.y[1],
        shop.x * shop.target + cp.Parameter(value=1.0),
        shop.upper.objective,
        cp.Constant(7),
    ]
    assert result[keys] == pytest.approx([2, 4, 13, 0, 7], abs=1e-7)
    with pytest.raises(fb.ModelError, match="other is not a variable of this problem"):
        result[cp.Variable(name="other")]
    with pytest.raises(TypeError, match=r"problem\.dual"):
        result[shop.room]


def test_load_sets_values_and_duals(shop):
    shop.cap.value = 3.5
    result = fb.solve(shop.problem)
    assert shop.x.value is None
    shop.problem.load(result)
    assert (shop.x.value, shop.upper.objective.value) == pytest.approx((2.5, 0), abs=1e-7)
    assert shop.room.dual_value == pytest.approx([0, 3], abs=1e-6)


def test_parameters_are_read_at_each_solve_or_given(shop):
    shop.target.value = 9
    assert fb.solve(shop.problem)[shop.x] == pytest.approx(3)
    given = fb.solve(shop.problem, parameters={shop.rate: [2, 4]}, start={shop.x: 1, shop.y: [0, 0]})
    assert given[shop.x] == pytest.approx(1.5)
    assert (given[shop.rate].tolist(), shop.rate.value.tolist()) == ([2, 4], [1, 2])
    assert given.derivative(shop.x, shop.rate) == pytest.approx([-0.25, -0.25])
    results = fb.sweep(shop.problem, [{shop.target: 3}, {}])
    assert [each[shop.x] for each in results] == pytest.approx([1, 3])


def test_a_parameter_needs_a_value_only_when_it_is_used(shop):
    shop.cap.value = None
    problem = fb.from_cvxpy(shop.upper, follower=shop.lower, leader_variables=[shop.x])
    result = fb.solve(problem, parameters={shop.cap: 3.5})
    assert result[shop.x] == pytest.approx(2.5)
    assert fb.check(problem, result).holds
    assert fb.reply(problem, result).success
    assert fb.sweep(problem, [{shop.cap: 3.5}])[0][shop.x] == pytest.approx(2.5)
    for call in (
        lambda: fb.solve(problem),
        lambda: fb.reply(problem, {shop.x: 1}),
        lambda: fb.reply(problem, result, parameters={shop.target: 1}),
        lambda: fb.check(problem, {shop.x: 1, shop.y: 1}),
        lambda: fb.sweep(problem, [{shop.cap: 1}, {shop.target: 2}]),
    ):
        with pytest.raises(fb.ModelError, match="the parameter cap has no value"):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda s: {"parameters": {s.cap: -1}}, "value of cap is -1, which its sign"),
        (lambda s: {"parameters": {s.rate: [1, 2, 3]}}, r"value of rate has shape \(3,\)"),
        (lambda s: {"parameters": {s.rate: np.nan}}, "value of rate is NaN"),
        (lambda s: {"parameters": {s.x: 1}}, "x is a variable, not a parameter"),
        (lambda s: {"start": {s.cap: 1}}, "cap is a parameter, not a variable"),
        (lambda s: {"start": {s.y[0]: 1}}, "keys of start must be whole"),
        (lambda s: {"parameters": {cp.Parameter(name="p"): 1}}, "p is not a parameter of this problem"),
    ],
)
def test_a_wrong_key_or_value_is_named(shop, options, message):
    with pytest.raises(fb.ModelError, match=message):
        fb.solve(shop.problem, **options(shop))


def test_a_copy_keeps_the_values_and_answers_to_the_same_objects(shop):
    shop.target.value = 9
    copy = pickle.loads(pickle.dumps(shop.problem))
    with ProcessPoolExecutor(1) as executor:
        result = executor.submit(fb.solve, shop.problem).result()
    shop.target.value = 3
    assert (result[shop.x], fb.solve(copy)[shop.x]) == pytest.approx((3, 3))
    shop.problem.load(result)
    assert shop.y.value == pytest.approx([3, 6])
    assert result[copy.dual(shop.room)] == pytest.approx([0, 0])
    with pytest.raises(fb.ModelError, match="copy"):
        copy.load(result)


def test_a_parameter_is_tuned_as_cvxpy_and_scipy_would_tune_it():
    random = np.random.default_rng(3)
    X = random.normal(size=(40, 6))
    t = X[:, :2] @ [2, -1] + random.normal(size=40)
    penalty, w = cp.Parameter(nonneg=True), cp.Variable(6)
    fit, error = minimising(cp.sum_squares(X[:20] @ w - t[:20]) + penalty * cp.norm1(w)), X[20:] @ w - t[20:]
    problem = fb.from_cvxpy(
        minimising(cp.sum_squares(error), penalty <= 40), follower=fit, leader_variables=penalty
    )
    result = fb.solve(problem)
    problem.load(result)
    chosen, weights = float(penalty.value), w.value.copy()

    def tried(value):
        penalty.value = value
        fit.solve(solver="CLARABEL")
        return np.sum(error.value**2)

    near = min(range(1, 40, 2), key=tried)
    assert result.certificate.proved
    assert result.fun == pytest.approx(
        optimize.minimize_scalar(tried, bounds=(near - 1, near + 2)).fun, rel=1e-4
    )
    tried(chosen)
    assert weights == pytest.approx(w.value, abs=1e-4)


# Attributes

TARGET = np.array([[1.4, -2.3], [0.6, 3.7]])


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"nonneg": True}, [[1.4, 0], [0.6, 3.7]]),
        ({"pos": True}, [[1.4, 0], [0.6, 3.7]]),
        ({"nonpos": True}, [[0, -2.3], [0, 0]]),
        ({"bounds": [None, 1]}, [[1, -2.3], [0.6, 1]]),
        ({"bounds": [np.array([[2, -np.inf], [1, 0]]), 3]}, [[2, -2.3], [1, 3]]),
        ({"symmetric": True}, [[1.4, -0.85], [-0.85, 3.7]]),
        ({"diag": True}, [[1.4, 0], [0, 3.7]]),
        ({"sparsity": ([0, 1], [1, 0])}, [[0, -2.3], [0.6, 0]]),
    ],
)
def test_a_variables_attributes_bind_its_level(attributes, expected):
    assert nearest(cp.Variable((2, 2), **attributes), TARGET) == pytest.approx(np.array(expected), abs=1e-7)


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"integer": True}, [[1, -2], [1, 4]]),
        ({"boolean": True}, [[1, 0], [1, 1]]),
        ({"integer": ([0, 1], [1, 1])}, [[1.4, -2], [0.6, 4]]),
        ({"boolean": ([1], [1]), "integer": ([0], [0])}, [[1, -2.3], [0.6, 1]]),
    ],
)
def test_integer_entries(attributes, expected):
    x, y = cp.Variable((2, 2), **attributes), cp.Variable((2, 2))
    upper, lower = minimising(cp.sum_squares(y - TARGET)), minimising(cp.sum_squares(y - x))
    problem = fb.from_cvxpy(upper, follower=lower, leader_variables=x)
    result = fb.solve(problem, start={x: 0})
    assert result.optimal
    assert result[x] == pytest.approx(np.array(expected), abs=1e-6)
    assert fb.check(problem, {x: expected, y: expected}).holds


def test_an_integer_follower():
    """The example of Moore and Bard (1990)."""
    x, y = cp.Variable(integer=True, name="x"), cp.Variable(integer=True, name="y")
    rows = [-25 * x + 20 * y <= 30, x + 2 * y <= 10, 2 * x - y <= 15, 2 * x + 10 * y >= 15, y >= 0]
    problem = fb.from_cvxpy(
        minimising(-x - 10 * y, x >= 0), follower=minimising(y, *rows), leader_variables=x
    )
    problem.load(result := fb.solve(problem))
    assert result.optimal
    assert (x.value, y.value, rows[0].dual_value) == (2, 2, None)


@pytest.mark.skipif(not hasattr(cp, "logic"), reason="this CVXPY has no logic")
def test_logic_on_booleans():
    x = [cp.Variable(boolean=True) for _ in range(3)]
    rules = [cp.logic.Xor(x[0], x[1]) == 1, cp.logic.Or(cp.logic.Not(x[1]), cp.logic.And(x[0], x[2])) == 1]
    result = fb.solve(
        fb.from_cvxpy(minimising(3 * x[0] + x[1] + x[2], *rules), follower=[], leader_variables=[])
    )
    assert result[x] == [1, 0, 0]


def test_a_bound_may_be_a_parameter_that_the_leader_chooses():
    cap = cp.Parameter(nonneg=True)
    try:
        y = cp.Variable(2, bounds=[0, cap])
    except ValueError:
        pytest.skip("this CVXPY takes only numbers as bounds")
    lower = minimising(cp.sum_squares(y - [1, 9]))
    assert fb.solve(
        fb.from_cvxpy(minimising(cp.square(cp.sum(y) - 4)), follower=lower, leader_variables=cap)
    )[cap] == pytest.approx(3)


def test_structured_values_are_loaded_and_checked():
    y, scales = cp.Variable((2, 2), symmetric=True, name="y"), cp.Parameter((2, 2), diag=True, name="scales")
    scales.value = np.diag([2.0, 1.0])
    problem = fb.from_cvxpy(
        IDLE, follower=minimising(cp.sum_squares(y - scales @ TARGET)), leader_variables=[]
    )
    problem.load(fb.solve(problem))
    assert y.value == pytest.approx(np.array([[2.8, -2], [-2, 3.7]]))
    with pytest.raises(fb.ModelError, match="start of y lacks the symmetry"):
        fb.solve(problem, start={y: TARGET})


# Duals


@pytest.mark.parametrize("sign", [1, -1])
def test_duals_have_cvxpys_signs(sign):
    y, x = cp.Variable((2, 3)), cp.Parameter(value=1.0)
    rows = [
        cp.sum(y, axis=0) == np.array([1, 2, 3]) * x, cp.Constant(0.2) == y[0, 0], y <= 1.7,
        cp.NonNeg(y[0, 1] - 1.2), cp.Zero(y[1, 1] - y[1, 0] + 0.3), y[0] <= np.array([np.inf, 9, 9]),
    ]  # fmt: skip
    cost = cp.sum_squares(y - np.arange(6).reshape(2, 3))
    lower = cp.Problem(cp.Minimize(cost) if sign > 0 else cp.Maximize(-cost), rows)
    problem = fb.from_cvxpy(IDLE, follower=lower, leader_variables=[])
    result = fb.solve(problem)
    lower.solve(solver="CLARABEL")
    for row in rows:
        assert result[problem.dual(row)] == pytest.approx(row.dual_value, abs=1e-5)


@pytest.mark.parametrize("axis", [0, 1])
def test_second_order_cones(axis):
    y, t = cp.Variable((3, 2)), cp.Variable(3 if axis else 2)
    cones = [cp.SOC(t, y, axis=axis), cp.SOC(t[0] + 0.1, y[0] - 1)]
    lower = minimising(cp.sum_squares(y - np.arange(6).reshape(3, 2)) + cp.sum_squares(t), *cones)
    problem = fb.from_cvxpy(IDLE, follower=lower, leader_variables=[])
    result = fb.solve(problem)
    lower.solve(solver="CLARABEL")
    assert result.certificate.proved
    assert result[y] == pytest.approx(y.value, abs=1e-4)
    for cone in cones:
        assert result[problem.dual(cone)] == pytest.approx(cone.dual_value[0], abs=1e-3)


@pytest.mark.skipif(not hasattr(cp, "RSOC"), reason="this CVXPY has no rotated cones")
@pytest.mark.parametrize("shape", [(), (2,)])
def test_rotated_cones(shape):
    t, u, y = cp.Variable(shape), cp.Variable(shape), cp.Variable((3, *shape))
    lower = minimising(cp.sum_squares(y - 2) + cp.sum_squares(t) + cp.sum(u), cone := cp.RSOC(t, u, y))
    problem = fb.from_cvxpy(IDLE, follower=lower, leader_variables=[])
    result = fb.solve(problem)
    assert result.certificate.proved
    assert result.follower_fun == pytest.approx(lower.solve(solver="CLARABEL"), rel=1e-6)
    with pytest.raises(fb.ModelError, match="rotated"):
        problem.dual(cone)


def test_the_leader_is_paid_a_followers_dual():
    """The market of the modelling guide. CVXPY's dual of the balance is minus the price."""
    offer, sold, rivals = (
        cp.Variable(bounds=[0, 100]),
        cp.Variable(bounds=[0, 50]),
        cp.Variable(3, nonneg=True),
    )
    balance = sold + cp.sum(rivals) == 70
    market = minimising(offer * sold + rivals @ [30, 50, 90], balance, rivals <= [40, 40, 100])
    (dual,) = balance.dual_variables
    problem = fb.from_cvxpy(
        cp.Problem(cp.Maximize((-dual - 20) * sold)), follower=market, leader_variables=offer
    )
    result = fb.solve(problem)
    assert result.optimal
    assert result[[dual, sold]] == pytest.approx([-50, 30])
    assert fb.check(problem, {offer: 50, sold: 30, rivals: [40, 0, 0], dual: -50}).holds


def test_the_dual_of_a_leaders_constraint():
    """The reply is y = x, so the leader's cost is (b - 3)² for a right side of b."""
    x, y = cp.Variable(), cp.Variable()
    for row, expected in ((y <= 1, 4), (y == 1, 4), (y == 5, -4), (y <= 5, 0)):
        upper = minimising(cp.square(y - 3), row)
        problem = fb.from_cvxpy(upper, follower=minimising(cp.square(y - x)), leader_variables=x)
        assert fb.solve(problem)[problem.dual(row)] == pytest.approx(expected)


# What the atoms add


def test_a_free_threshold_does_not_hide_a_derivative():
    """y = (0, x - 1/2, 2 rate x - 1/2), and the threshold may lie anywhere between the first two."""
    x, y, rate = cp.Parameter(nonneg=True), cp.Variable(3), cp.Parameter(value=1.0)
    lower = minimising(cp.sum_squares(y - cp.hstack([0, x, 2 * rate * x])) + cp.sum_largest(y, 2))
    result = fb.solve(fb.from_cvxpy(minimising(cp.square(y[2] - 1)), follower=lower, leader_variables=x))
    assert (result[x], result.derivative(x, rate)) == pytest.approx((0.75, -0.75))


def test_a_domain_binds_as_in_cvxpy():
    y = cp.Variable(2)
    for cost, expected in [
        (cp.sum(y**3) + cp.sum_squares(y + 1), [0, 0]),
        (cp.sum(y**4) + 2 * cp.sum_squares(y + 2), [-1, -1]),
        (cp.sum_squares(y + 1) - np.array([4, 0]) @ cp.log(y), [1, 0]),
        (cp.sum(cp.power(cp.abs(y) - 2, 3)) + cp.sum_squares(y + 1), [-1, -1]),
    ]:
        for levels in ((IDLE, minimising(cost)), (minimising(cost), [])):
            result = fb.solve(fb.from_cvxpy(levels[0], follower=levels[1], leader_variables=[]))
            assert result[y] == pytest.approx(expected, abs=1e-6)


def test_a_polynomial_has_no_domain_in_a_level_that_is_not_dcp():
    x, y = cp.Parameter(), cp.Variable(bounds=[-2, 2])
    lower = minimising(y**4 - y**2 + x * y**3)
    answer = fb.reply(fb.from_cvxpy(IDLE, follower=lower, leader_variables=x), {x: 1})
    assert answer[y] == pytest.approx((-3 - np.sqrt(41)) / 8)


def test_an_odd_power_keeps_its_sign_where_it_has_no_domain():
    x, y = cp.Parameter(), cp.Variable(3, bounds=[-2, 2])
    for cost, expected in [
        (cp.sum(cp.abs(y**3)) + 3 * cp.sum(y) - y[0] * y[0] / 1e9, -6),  # at y = -1
        (x**3 * cp.sum_largest(y, 2) + cp.sum_squares(y), -0.5),  # at y = (1/2, 1/2, 0)
    ]:
        problem = fb.from_cvxpy(IDLE, follower=minimising(cost), leader_variables=x)
        assert fb.reply(problem, {x: -1}).follower_fun == pytest.approx(expected)


def test_a_point_needs_no_values_for_auxiliary_variables():
    x, y, shift = cp.Parameter(4), cp.Variable(4), cp.Parameter(value=0.0)
    terms = cp.sum_largest(y + shift, 2) + cp.inv_pos(y[0] + y[1]) - cp.geo_mean(y) - cp.harmonic_mean(y)
    problem = fb.from_cvxpy(IDLE, follower=minimising(cp.sum_squares(y - x) + terms), leader_variables=x)
    best = fb.reply(problem, choice := {x: [1, 2, 3, 4]})[y]
    assert fb.check(problem, choice | {y: best}, parameters={shift: 5}).proved
    assert not fb.check(problem, choice | {y: best + 0.01}).holds


def test_a_mean_is_not_proved_at_zero_where_it_has_no_gradient():
    y = cp.Variable(2, nonneg=True)
    for mean in (cp.geo_mean(y), cp.harmonic_mean(y), cp.pnorm(y, 0.5)):
        lower = minimising(cp.sum_squares(y + 0.1) - 3 * mean)
        problem = fb.from_cvxpy(IDLE, follower=lower, leader_variables=[])
        assert fb.solve(problem).follower_fun == pytest.approx(lower.solve(solver="CLARABEL"), rel=1e-6)
        assert not fb.check(problem, {y: 0}).holds


def test_the_leader_may_gain_or_lose_by_the_largest_entries():
    x, y = cp.Variable(5, bounds=[0, 1]), cp.Variable(5)
    lower, budget = minimising(cp.sum_squares(y - x)), [cp.sum(x) == 1.5]
    for sense, expected in ((cp.Minimize, 0.6), (cp.Maximize, 1.5)):
        upper = cp.Problem(sense(cp.sum_largest(y, 2)), budget)
        assert fb.solve(fb.from_cvxpy(upper, follower=lower, leader_variables=x)).fun == pytest.approx(
            expected
        )


# Structure


def test_several_followers_and_a_variable_that_only_the_leader_uses():
    x, slack, ys = cp.Variable(), cp.Variable(), [cp.Variable(), cp.Variable()]
    lowers = (minimising(cp.square(y - k * x)) for k, y in enumerate(ys, 1))
    upper = minimising(slack, cp.abs(ys[0] + ys[1] - 6) <= slack)
    result = fb.solve(fb.from_cvxpy(upper, follower=lowers, leader_variables={"price": x}))
    assert result[[x, slack, *ys]] == pytest.approx([2, 0, 2, 4], abs=1e-7)


def test_pessimistic_ties():
    x, y = cp.Variable(bounds=[0, 9]), cp.Variable(bounds=[0, 20])
    problem = fb.from_cvxpy(
        minimising(cp.abs(x - y)), follower=minimising(0, y <= 8), leader_variables=x, ties="pessimistic"
    )
    assert fb.solve(pickle.loads(pickle.dumps(problem)))[x] == pytest.approx(4)


def test_matrices_stay_whole_and_sparse():
    size = 100_000
    D = sparse.diags([1.0, -1.0], [0, 1], shape=(size - 1, size), format="csr")
    p, y = cp.Parameter(nonneg=True), cp.Variable(size)
    terms = [
        cp.sum_squares(each) for each in (p * cp.Constant(D) @ y, (D - D / p) @ y, cp.diag(y) @ np.ones(size))
    ]
    problem = fb.from_cvxpy(
        IDLE, follower=minimising(sum(terms) + cp.quad_form(y, D.T @ D)), leader_variables=p
    )
    matrices = [each._detail for each in problem._operations if each._rule is rules.matvec]
    assert len(matrices) == 4
    assert all(each.values.size < 3 * size for each in matrices)


def test_a_recurrence_of_matrices_is_not_multiplied_out():
    step, y, matrix = cp.Parameter(value=0.01), cp.Variable(2), cp.Constant(np.eye(2))
    for _ in range(14):
        matrix = matrix @ np.eye(2) + step * matrix
    problem = fb.from_cvxpy(IDLE, follower=minimising(cp.sum_squares(matrix @ y - 1)), leader_variables=[])
    assert len(problem._operations) < 200
    assert fb.solve(problem)[y] == pytest.approx(np.full(2, 1.01**-14))


def test_a_lasso_takes_the_path_of_the_one_stated_directly():
    random = np.random.default_rng(0)
    X = random.normal(size=(600, 40))
    t = X[:, :4].sum(axis=1) + random.normal(size=600)

    def levels(penalty, w, squares, norm):
        return squares(X[300:] @ w - t[300:]), squares(X[:300] @ w - t[:300]) + penalty * norm(w, 1)

    penalty, w = fb.Variable(bounds=(0.1, 100)), fb.Variable(40)
    error, fit = levels(penalty, w, lambda r: (r**2).sum(), np.linalg.norm)
    direct = fb.solve(fb.Problem(fb.Level(penalty, minimize=error), fb.Level(w, minimize=fit)))
    penalty = cp.Variable(bounds=[0.1, 100])
    error, fit = levels(penalty, cp.Variable(40), cp.sum_squares, cp.norm)
    read = fb.solve(fb.from_cvxpy(minimising(error), follower=minimising(fit), leader_variables=penalty))
    assert (read.fun, read.nit, read._report.form) == (direct.fun, direct.nit, "arrays")


def test_a_deep_tree_needs_no_recursion():
    y = cp.Variable()
    term = y
    for _ in range(3000):
        term = -(term + 0.001)
    problem = fb.from_cvxpy(IDLE, follower=minimising(cp.square(y - 2)), leader_variables=[])
    assert fb.solve(problem)[term] == pytest.approx(2)


# Refusals

X = cp.Variable((2, 2), name="X")


@pytest.mark.parametrize(
    ("lower", "message"),
    [
        (lambda: minimising(0, X >> 0), "constraint PSD is not supported: there are no semidefinite"),
        (lambda: minimising(cp.lambda_max(X)), "atom lambda_max is"),
        (lambda: minimising(-cp.log_det(X)), "atom log_det is"),
        (lambda: minimising(cp.norm(X, "nuc")), r"normNuc \(norm_nuc\)"),
        (lambda: minimising(cp.norm(X, 2)), "sigma_max"),
        (lambda: minimising(cp.ceil(X[0, 0])), "ceil"),
        (lambda: minimising(cp.transforms.indicator([X >= 0])), "indicator"),
        (lambda: minimising(cp.dotsort(X, cp.Parameter(2))), "dotsort"),
        (lambda: minimising(0, cp.ExpCone(X[0], X[1], X[0])), "ExpCone"),
        (lambda: minimising(0, cp.FiniteSet(X[0], [1, 2])), "FiniteSet"),
        (lambda: minimising(cp.trace(cp.Variable((2, 2), PSD=True, name="S"))), "S has the attribute PSD"),
        (lambda: minimising(cp.abs(cp.Variable(complex=True, name="z"))), "z has the attribute complex"),
        (lambda: minimising(cp.abs(X[0, 0] - 1j)), "complex"),
        (lambda: minimising(cp.sum(X) * cp.CallbackParam(lambda: 1)), "CallbackParam"),
        (lambda: minimising(cp.sum(X + np.inf)), "infinite"),
        (lambda: [minimising(cp.sum(X)), minimising(X[0, 0])], "X is in the problems of two followers"),
        (lambda: minimising((row := X[0, 0] >= 0).dual_variables[0], row), "is a dual variable"),
    ],
)
def test_what_has_no_counterpart_is_refused_by_name(lower, message):
    with pytest.raises(fb.ModelError, match=message):
        fb.from_cvxpy(IDLE, follower=lower(), leader_variables=[])


def test_a_subclass_of_an_atom_is_not_taken_for_it():
    class exp(cp.exp):
        pass

    with pytest.raises(fb.ModelError, match="test_cvxpy"):
        fb.from_cvxpy(IDLE, follower=minimising(exp(X[0, 0])), leader_variables=[])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((cp.Minimize(0), IDLE, []), "the leader must be a cvxpy.Problem, not Minimize"),
        ((IDLE, None, []), "a follower must be a cvxpy.Problem, not NoneType"),
        ((IDLE, IDLE, [X[0]]), "whole CVXPY variables or parameters, not the index expression"),
        ((IDLE, IDLE, "X"), "whole CVXPY variables or parameters, not 'X'"),
    ],
)
def test_a_wrong_argument_is_a_type_error(arguments, message):
    with pytest.raises(TypeError, match=message):
        fb.from_cvxpy(arguments[0], follower=arguments[1], leader_variables=arguments[2])
