"""``result.derivative``, against formulas and against solving again."""

import os

import numpy as np
import pytest

import fbactr as fb

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", 12))


def differenced(problem, result, expression, parameter, step=1e-4):
    """The derivatives on the left and on the right of each entry, by solving again."""
    centre, sides = np.array(result[parameter]), []
    for sign in (-1, 1):
        columns = []
        for unit in np.eye(centre.size):
            moved = {parameter: centre + sign * step * unit.reshape(centre.shape)}
            again = fb.solve(problem, parameters=moved)
            columns.append(sign * (np.array(again[expression]) - result[expression]) / step)
        sides.append(np.stack(columns, axis=-1).reshape(expression.shape + parameter.shape))
    return sides


def one_level(variables, **level):
    return fb.solve(fb.Problem(fb.Level(variables, **level)))


def test_a_supply_chain_passes_on_part_of_its_cost():
    wholesale, retail, cost = fb.Variable(bounds=(0, None)), fb.Variable(bounds=(0, None)), fb.Parameter(20)
    sales = 1000 - 5 * retail
    shop = fb.Level(retail, maximize=(retail - wholesale) * sales, subject_to=sales >= 0)
    problem = fb.Problem(fb.Level(wholesale, maximize=(wholesale - cost) * sales), shop)
    result = fb.solve(problem, parameters={cost: 40})
    asked = {"wholesale": wholesale, "retail": retail, "profit": problem.leader.objective}
    assert result.derivative(asked, cost) == pytest.approx({"wholesale": 0.5, "retail": 0.25, "profit": -200})
    assert type(result.derivative(retail, cost)) is float


def test_the_shape_is_the_expressions_and_then_the_parameters():
    x, target = fb.Variable((2, 3)), fb.Parameter(np.arange(6.0).reshape(2, 3))
    result = one_level(x, minimize=np.sum((x - 2 * target) ** 2))
    assert result.derivative(x.T, target) == pytest.approx(2 * np.eye(6).reshape(2, 3, 2, 3).swapaxes(0, 1))
    assert result.derivative(np.sum(x * target), target) == pytest.approx(4 * target.value)


def test_a_solution_on_a_corner_of_the_followers_reply_follows_the_corner():
    toll, tolled, detour = fb.Variable(bounds=(0, 9)), fb.Variable(bounds=(0, 1)), fb.Parameter(4)
    driver = fb.Level(tolled, minimize=(toll - detour) * tolled)
    result = fb.solve(fb.Problem(fb.Level(toll, maximize=toll * tolled), driver))
    assert result.derivative([toll, tolled], detour) == pytest.approx([1, 0])


def test_branches_with_no_multipliers_in_common_may_agree_or_not():
    x, y, wish, total = fb.Variable(), fb.Variable(), fb.Parameter(10), fb.Parameter(30)
    follower = fb.Level(y, minimize=(x + 2 * y - total) ** 2, subject_to=x + y <= 20)
    result = fb.solve(fb.Problem(fb.Level(x, minimize=x**2 + (y - wish) ** 2, subject_to=y <= x), follower))
    assert result.derivative([x, y, y * wish], wish) == pytest.approx([0, 0, 10])
    with pytest.raises(ValueError, match="not differentiable"):  # x is min(10, total / 3)
        result.derivative(x, total)


@pytest.mark.parametrize("repeats", [1, 2])
def test_duals_move_too_and_repeated_rows_spoil_only_their_own(repeats):
    offered, rivals, demand = fb.Variable(bounds=(0, 10)), fb.Variable(), fb.Parameter(10)
    balances = [offered + rivals == demand for _ in range(repeats)]
    price = sum(balance.dual for balance in balances)
    market = fb.Level(rivals, minimize=rivals**2, subject_to=balances)
    result = fb.solve(fb.Problem(fb.Level(offered, maximize=price * offered), market))
    assert result.derivative([offered, price], demand) == pytest.approx([0.5, 1])
    if repeats == 2:
        with pytest.raises(ValueError, match=r"dual .* is not unique"):
            result.derivative(balances[0].dual, demand)


def test_the_dual_of_a_one_level_problem_moves():
    x, cap = fb.Variable(), fb.Parameter(0.2)
    limit = x <= cap
    assert one_level(x, maximize=x - x**2, subject_to=limit).derivative(limit.dual, cap) == pytest.approx(-2)


def test_an_equilibrium_with_no_objective():
    supply, demand = fb.Variable(2), fb.Parameter(9)
    margins = np.array([1, 2]) + supply - (demand - supply.sum())
    result = one_level(supply, minimize=0, subject_to=fb.complements(supply, margins, bounds=(0, [1, 9])))
    assert result.derivative(supply, demand) == pytest.approx([0, 0.5])


def test_a_plant_with_no_capacity_spoils_nothing():
    made, wish = fb.Variable((1, 2)), fb.Parameter([2.0, 5])
    result = one_level(made, minimize=0, subject_to=fb.complements(made, made - wish, bounds=(0, [9, 0])))
    assert result.derivative(made[0], wish) == pytest.approx(np.diag([1, 0]))


def test_a_lasso_keeps_its_zeros():
    weight, fit, data = fb.Variable(bounds=(0, 5)), fb.Variable(3), fb.Parameter([1.0, 3, -4])
    lasso = fb.Level(fit, minimize=np.sum((fit - data) ** 2) / 2 + weight * np.linalg.norm(fit, 1))
    result = fb.solve(fb.Problem(fb.Level(weight, minimize=np.sum((fit - [0, 1, -1]) ** 2)), lasso))
    assert result.derivative(weight, data) == pytest.approx([0, 0.5, -0.5])
    assert result.derivative(abs(fit[0]), data) == pytest.approx([0, 0, 0])


def test_integers_stay():
    n, x, p = fb.Variable(integer=True, bounds=(0, 9)), fb.Variable(), fb.Parameter(2.2)
    result = one_level([n, x], minimize=(n - p) ** 2 + (x - n * p) ** 2)
    assert result.derivative([n, x], p) == pytest.approx([0, 2])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_units_and_penalties_do_not_matter(unit):
    x, short, p = fb.Variable(bounds=(0, 9 * unit)), fb.Variable(bounds=(0, None)), fb.Parameter(2 * unit)
    cost = ((x - 3 * p) / unit) ** 2 + 1e9 * short
    result = one_level([x, short], minimize=cost, subject_to=x / unit + short >= 1)
    assert result.derivative([x, short], p) == pytest.approx([3, 0])


def test_a_fine_grid_is_not_mistaken_for_a_flat_problem():
    n, height = 2000, fb.Parameter(1.0)
    state, control = fb.Variable(n + 2), fb.Variable(n)
    rows = [-np.diff(state, 2) * n**2 == control, state[[0, -1]] == 0]
    result = one_level(
        [state, control],
        minimize=np.mean((state - height) ** 2) + 1e-3 * np.mean(control**2),
        subject_to=rows,
    )
    assert result.derivative(state, height) == pytest.approx(result[state], abs=1e-5)


x, y, p = fb.Variable(name="x"), fb.Variable(name="y"), fb.Parameter(0.0, name="p")
BOX = [x >= -2, x <= 2]


@pytest.mark.parametrize(
    ("level", "cause"),
    [
        (fb.Level(x, minimize=(x - p) ** 2, subject_to=x >= 0), "not differentiable"),
        (fb.Level(x, minimize=(x - 1) ** 2, subject_to=[x <= p, x <= 0]), "not differentiable"),
        (fb.Level(x, minimize=(x - p - 0.5) ** 2 + abs(x)), "not differentiable"),
        (fb.Level(x, maximize=x, subject_to=x <= np.minimum(p, 0)), "not differentiable in the parameter"),
        (fb.Level(x, minimize=(x - abs(p)) ** 2), "not differentiable in the parameter"),
        (fb.Level(x, minimize=(x - np.sqrt(p)) ** 2), "not differentiable in the parameter"),
        (fb.Level([x, y], minimize=(x + y - p - 1) ** 2), "not unique"),
        (fb.Level([x, y], minimize=(x * y - p - 1) ** 2), "not unique"),
        (fb.Level([x, y], minimize=x + y, subject_to=[x + y >= p + 1, x >= 0, y >= 0]), "not unique"),
        (fb.Level(x, minimize=(x**2 - 1) ** 2 + p * x, subject_to=BOX), "not unique"),
        (fb.Level(x, minimize=(x - 1) ** 4 + p * x), "not unique"),
        (fb.Level(x, minimize=x + p, subject_to=[x >= 1, x <= 0]), "ended INFEASIBLE"),
        (
            fb.Level([x, y], maximize=x + p * y, subject_to=[x**2 + y**2 <= 1, (x + 1) ** 2 + y**2 <= 4]),
            "not differentiable",
        ),
    ],
)
def test_where_there_is_no_derivative_the_error_says_why(level, cause):
    with pytest.raises(ValueError, match=cause):
        fb.solve(fb.Problem(level)).derivative(x, p)


def test_a_small_derivative_survives_beside_a_large_one():
    result = one_level([x, y], minimize=0, subject_to=[x == 1e12 * p, y == p])
    assert result.derivative([x, y], p) == pytest.approx([1e12, 1])


def test_a_kink_elsewhere_in_the_model_does_no_harm():
    result = one_level([x, y], minimize=(x - p) ** 2 + y**2, subject_to=y >= 0)
    assert result.derivative([x, y], p) == pytest.approx([1, 0])


def test_a_kink_in_the_expression_itself_is_noticed():
    result = one_level(x, minimize=(x - p) ** 2)
    assert result.derivative([x**2, x**4, abs(x - 1)], p) == pytest.approx([0, 0, -1])
    with pytest.raises(ValueError, match=r"abs\(x\) is not differentiable"):
        result.derivative(abs(x), p)


def test_a_follower_that_is_about_to_jump_is_noticed():
    follower = fb.Level(y, minimize=(y**2 - 1) ** 2 + p * y, subject_to=[y >= -2, y <= 2])
    problem = fb.Problem(fb.Level(x, minimize=(x - y) ** 2 + y), follower)
    with pytest.raises(ValueError, match="jumps"):
        fb.solve(problem).derivative(x, p)
    result = fb.solve(problem, parameters={p: 0.5})
    assert result.derivative(x, p) == pytest.approx(-1 / (12 * result[y] ** 2 - 4))


def test_wrong_arguments_are_named():
    result, other = one_level(x, minimize=(x - p - 1) ** 2), fb.Parameter(3.0, name="other")
    assert result.derivative(other * x, other) == pytest.approx(1)
    with pytest.raises(fb.ModelError, match="other is not a parameter of this problem"):
        result.derivative(x, other)
    with pytest.raises(TypeError, match="whole Parameter"):
        result.derivative(x, x)
    with pytest.raises(fb.ModelError, match="y is not a variable of this problem"):
        result.derivative(y, p)


@pytest.mark.parametrize("seed", range(EXAMPLES))
@pytest.mark.parametrize("curved", [True, False])
def test_random_problems_agree_with_solving_again(seed, curved):
    rng = np.random.default_rng(seed)
    x, y, data = (
        fb.Variable(2, bounds=(-2, 2)),
        fb.Variable(4, bounds=(-2, 2)),
        fb.Parameter(rng.normal(size=3)),
    )
    rows = rng.normal(size=(3, 4)) @ y + rng.normal(size=(3, 2)) @ x <= 2 + data
    cost = (rng.normal(size=(4, 2)) @ x + rng.normal(size=(4, 3)) @ data) @ y + curved * np.sum(np.cosh(y))
    miss = np.sum((y - rng.normal(size=4)) ** 2) + np.sum((x - data[:2]) ** 2)
    problem = fb.Problem(fb.Level(x, minimize=miss), fb.Level(y, minimize=cost, subject_to=rows))
    result, shown = fb.solve(problem), np.concatenate((x, y, rows.dual, [miss]))
    left, right = differenced(problem, result, shown, data)
    assert result.derivative(shown, data) == pytest.approx((left + right) / 2, rel=1e-3, abs=1e-3)
