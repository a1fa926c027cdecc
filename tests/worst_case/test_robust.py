"""Min-max, robust and semi-infinite problems, against closed forms and LPs over vertices."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog, minimize, minimize_scalar

import fbactr as fb
from fbactr._engines.worst_case.generation import Generation


def robust(leader, variables, subject_to=()):
    return fb.Problem(leader, fb.Level(variables, subject_to=subject_to), ties="pessimistic")


@pytest.fixture
def masters(monkeypatch):
    """The number of master problems that a test has solved."""
    count, solve = [0], Generation.solve_master

    def counted(*arguments):
        count[0] += 1
        return solve(*arguments)

    monkeypatch.setattr(Generation, "solve_master", counted)
    return count


SHAPE = np.array([[2.0, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]])
CENTRE = np.array([0.1, -0.2, 0.3])


def ellipsoid_support(a):
    return a @ CENTRE + np.sqrt(a @ np.linalg.solve(SHAPE, a))


def budget_support(a):
    return np.sort(abs(a))[::-1] @ [1, 0.5, 0]


SETS = {
    "box": (lambda u: [u >= -1, u <= 2], lambda a: np.maximum(2 * a, -a).sum()),
    "simplex": (lambda u: [u >= 0, u.sum() == 1], np.max),
    "1-norm": (lambda u: np.linalg.norm(u, 1) <= 2, lambda a: 2 * abs(a).max()),
    "infinity norm": (lambda u: np.linalg.norm(u, np.inf) <= 2, lambda a: 2 * abs(a).sum()),
    "budget": (lambda u: [abs(u) <= 1, abs(u).sum() <= 1.5], budget_support),
    "2-norm": (lambda u: np.linalg.norm(u - CENTRE) <= 2, lambda a: a @ CENTRE + 2 * np.linalg.norm(a)),
    "squares": (lambda u: np.sum((u / [1, 2, 3]) ** 2) <= 1, lambda a: np.linalg.norm(a * [1, 2, 3])),
    "quadratic form": (lambda u: (u - CENTRE) @ SHAPE @ (u - CENTRE) <= 1, ellipsoid_support),
    "half ball": (lambda u: [u @ u <= 1, u >= 0], lambda a: np.linalg.norm(a.clip(0))),
    "cone": (lambda u: [np.linalg.norm(u[1:]) <= u[0], u[0] <= 1], lambda a: max(0, a[0] + np.hypot(*a[1:]))),
}


@pytest.mark.parametrize("name", SETS)
def test_a_linear_row_over_a_conic_set_takes_one_master_problem(name, masters):
    rows, support = SETS[name]
    x, u, target = fb.Variable(3), fb.Variable(3), np.array([3.0, -2.0, 1.5])
    result = fb.solve(
        robust(fb.Level(x, minimize=np.sum((x - target) ** 2), subject_to=u @ x <= 1), u, rows(u))
    )
    assert (result.optimal, result.certificate.proved, masters) == (True, True, [1])
    assert support(result[x]) == pytest.approx(1, abs=1e-7)
    # At a projection, the residual lies in the subdifferential of the support function, times a multiplier.
    residual, directions = target - result[x], np.random.default_rng(0).normal(size=(200, 3))
    assert all(each @ residual <= residual @ result[x] * support(each) + 1e-5 for each in directions)


def test_a_portfolio_of_a_thousand_assets():
    """Ben-Tal and Nemirovski's, whose robust solution spreads the money evenly."""
    count = 1000
    ranks = np.arange(1, count + 1)
    means, spreads = (
        1.15 + 0.05 * ranks / count,
        0.05 / (3 * count) * np.sqrt(2 * ranks * count * (count + 1)),
    )
    x, u = fb.Variable(count, bounds=(0, None)), fb.Variable(count)
    investor = fb.Level(x, maximize=(means + spreads * u) @ x, subject_to=x.sum() == 1)
    result = fb.solve(robust(investor, u, np.linalg.norm(u) <= 1.5))
    assert (result.optimal, result.fun) == (True, pytest.approx(1.15))
    assert result[x] == pytest.approx(1 / count, rel=1e-3)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_robust_lp_agrees_with_one_over_the_vertices(seed, integer):
    rng = np.random.default_rng(seed)
    nominal, gains = rng.uniform(1, 2, (3, 4)), rng.uniform(1, 2, 4)
    x, u = fb.Variable(4, bounds=(0, 5)), fb.Variable((3, 4), bounds=(0, 1), integer=integer)
    leader = fb.Level(x, maximize=gains @ x, subject_to=(nominal * (1 + u / 2)) @ x <= 10)
    result = fb.solve(robust(leader, u, u.sum(axis=1) <= 2))
    vertices = [each for each in itertools.product((0, 1), repeat=4) if sum(each) == 2]
    rows = np.vstack([nominal * (1 + np.array(each) / 2) for each in vertices])
    assert result.optimal
    assert result.fun == pytest.approx(-linprog(-gains, rows, np.full(len(rows), 10), bounds=(0, 5)).fun)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_minimax_with_no_saddle_point(method):
    x, u = fb.Variable(bounds=(0, 1)), fb.Variable(bounds=(0, 1))
    result = fb.solve(robust(fb.Level(x, minimize=(x - u) ** 2), u), method=method)
    assert (result.optimal, result.fun, result[x]) == (True, pytest.approx(0.25), pytest.approx(0.5))


def test_a_follower_with_a_constant_objective_is_an_adversary():
    x, u = fb.Variable(bounds=(0, 1)), fb.Variable(bounds=(0, 1))
    problem = fb.Problem(fb.Level(x, minimize=(x - u) ** 2), fb.Level(u, minimize=0), ties="pessimistic")
    assert fb.solve(problem).fun == pytest.approx(0.25)


def test_chebyshevs_theorem():
    """The best approximation of 8 t⁴ by a cubic has the error T₄."""
    weights, t = fb.Variable(4), fb.Variable(bounds=(-1, 1))
    result = fb.solve(robust(fb.Level(weights, minimize=abs(8 * t**4 - np.polyval(weights, t))), t))
    assert (result.optimal, result.fun) == (True, pytest.approx(1))
    assert result[weights] == pytest.approx([0, 8, 0, -1], abs=1e-3)


def test_a_narrow_spike_is_found_by_the_bound():
    x, t = fb.Variable(bounds=(0, 3)), fb.Variable(bounds=(0, 1))

    def height(t):
        return t + 2 * np.exp(-4e6 * (t - 0.3) ** 2)

    problem = robust(fb.Level(x, minimize=x, subject_to=height(t) <= x), t)
    result, best = (
        fb.solve(problem),
        minimize_scalar(lambda t: -height(t), bracket=(0.2995, 0.3, 0.3005), tol=1e-12),
    )
    assert (result.optimal, result.certificate.proved, result.fun) == (True, True, pytest.approx(-best.fun))
    assert "violated by 0.3 in the worst case" in fb.check(problem, {x: 2, t: 1}).message


def test_a_continuum_of_local_optima():
    """Each scenario cuts off only its own neighbourhood."""
    x, t = fb.Variable(2, bounds=([0, -10], [1, 10])), fb.Variable(bounds=(0, 1))
    result = fb.solve(robust(fb.Level(x, minimize=x[1], subject_to=-((x[0] - t) ** 2) <= x[1]), t))
    assert (result.success, result.fun) == (True, pytest.approx(0, abs=1e-7))


def test_a_concave_worst_case_in_many_variables(masters):
    """The worst u is x / 2, which leaves a plain quadratic."""
    target = np.linspace(-1, 1, 40)
    x, u = fb.Variable(40), fb.Variable(40, bounds=(-1, 1))
    result = fb.solve(robust(fb.Level(x, minimize=np.sum((x - target) ** 2) / 100 + u @ x - u @ u), u))
    assert (result.success, result.certificate.proved) == (True, True)
    assert result[x] == pytest.approx(target / 26, abs=1e-5)
    assert masters[0] < 20


def test_robust_least_squares():
    """Over a ball of errors in the right side, the worst residual is the nominal one plus the radius."""
    rng = np.random.default_rng(0)
    matrix, data = rng.normal(size=(3, 2)), rng.normal(size=3)
    x, u = fb.Variable(2), fb.Variable(3)
    result = fb.solve(robust(fb.Level(x, minimize=np.sum((matrix @ x - data - u) ** 2)), u, u @ u <= 0.01))
    assert result.success
    assert result.fun == pytest.approx((np.sqrt(np.linalg.lstsq(matrix, data, rcond=None)[1][0]) + 0.1) ** 2)


def test_the_worst_weights_on_convex_losses_leave_a_convex_counterpart():
    """Weights of at most a half give the mean of the two largest losses, which are at 0 and 4."""
    x, weights = fb.Variable(), fb.Variable(4, bounds=(0, 0.5))
    leader = fb.Level(x, minimize=weights @ np.cosh(x - np.array([0, 2, 2, 4])))
    result = fb.solve(robust(leader, weights, weights.sum() == 1))
    assert (result.optimal, result.fun) == (True, pytest.approx(np.cosh(2)))


def test_a_convex_set_that_is_not_conic():
    """The worst mean over a ball of the relative entropy is a log-sum-exp, at its best temperature."""
    losses = np.array([[1.0, 3], [2, 1], [4, 0.5]])
    x, p = fb.Variable(2, bounds=(0, 1)), fb.Variable(3, bounds=(1e-9, 1))
    ball = [p.sum() == 1, p @ np.log(3 * p) <= 0.1]
    result = fb.solve(robust(fb.Level(x, minimize=p @ losses @ x, subject_to=x.sum() == 1), p, ball))

    def dual(z):
        return z[1] * (0.1 + np.log(np.mean(np.exp(losses @ [z[0], 1 - z[0]] / z[1]))))

    assert result.success
    assert result.fun == pytest.approx(
        minimize(dual, [0.5, 1], bounds=[(0, 1), (0.05, 9)], tol=1e-14).fun, rel=1e-5
    )


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_the_largest_disc_in_a_triangle(method):
    centre, radius, point = fb.Variable(2, bounds=(0, 4)), fb.Variable(bounds=(0.1, 3)), fb.Variable(2)
    inside = [point >= 0, 3 * point[0] + 4 * point[1] <= 12]
    disc = np.sum((point - centre) ** 2) <= radius**2
    result = fb.solve(
        robust(fb.Level([centre, radius], maximize=radius, subject_to=inside), point, disc),
        method=method,
        gap=1e-2,
    )
    assert (result.success, result.certificate.proved) == (True, True)
    assert result.fun == pytest.approx(1, rel=1e-2 if method == "exact" else 1e-6)


def test_a_moving_set_with_a_worst_case_that_is_not_concave():
    """The widest interval on which |t| stays below 1 + t / 2 is [-2 / 3, 2]."""
    middle, half, t = fb.Variable(bounds=(-3, 3)), fb.Variable(bounds=(0, 3)), fb.Variable()
    leader = fb.Level([middle, half], maximize=half, subject_to=abs(t) <= 1 + t / 2)
    result = fb.solve(robust(leader, t, [t >= middle - half, t <= middle + half]))
    assert result.success
    assert result[[middle, half]] == pytest.approx([2 / 3, 4 / 3])


def test_a_decision_that_empties_the_set_is_infeasible():
    x, t = fb.Variable(bounds=(-1, 1)), fb.Variable(bounds=(0, 1))
    problem = robust(fb.Level(x, minimize=x + t), t, t <= x)
    result = fb.solve(problem)
    assert (result.optimal, result[x]) == (True, pytest.approx(0, abs=1e-9))
    assert fb.reply(problem, {x: -0.5}).status is fb.Status.INFEASIBLE
    empty = fb.solve(robust(fb.Level(x, minimize=x + t), t, t >= 2))
    assert (empty.status, empty.bound) == (fb.Status.INFEASIBLE, np.inf)


def test_the_objective_must_be_defined_in_every_scenario():
    x, t = fb.Variable(bounds=(0, 3)), fb.Variable(bounds=(0, 1))
    problem = robust(fb.Level(x, minimize=(x - 1.5) ** 2 + 4 * np.log(x - t + 0.5) + np.sqrt(x - 2 * t)), t)
    assert "NaN" in fb.check(problem, {x: 1.5, t: 0}).message
    assert fb.solve(problem)[x] == pytest.approx(2)


@pytest.mark.parametrize("rows", [False, "undefined"])
def test_a_set_with_a_constant_fault_has_no_scenario(rows):
    x, t, zero = fb.Variable(bounds=(0, 3)), fb.Variable(bounds=(0, 1)), fb.Parameter(0.0)
    result = fb.solve(robust(fb.Level(x, minimize=x + t), t, rows and t / zero <= 1))
    assert (result.status, result.certificate.holds) == (fb.Status.INFEASIBLE, False)


def test_integers_for_nature_in_a_nonlinear_model():
    x, n = fb.Variable(bounds=(-5, 5)), fb.Variable(2, bounds=(-3, 3), integer=True)
    result = fb.solve(robust(fb.Level(x, minimize=np.cosh(x - n @ [1, 0.5]) + x / 2), n, n @ n <= 5))
    assert (result.optimal, result.fun) == (True, pytest.approx(np.cosh(2.5)))


@pytest.mark.parametrize("integer", [False, True])
def test_integers_for_nature_in_a_moving_set_of_a_nonlinear_model(integer):
    """The worst n is the integer part of x, so a continuous x stops just short of 3."""
    x, n = fb.Variable(bounds=(0, 5), integer=integer), fb.Variable(bounds=(0, 5), integer=True)
    result = fb.solve(robust(fb.Level(x, minimize=(x - 3.4) ** 2 + n**2 / 4), n, n <= x))
    assert result.success
    assert result.fun == pytest.approx(2.41 if integer else 1.16, abs=1e-3)
    assert result.bound <= (2.41 if integer else 1.16) + 1e-9
    assert ("not attained" in result.message) != integer


def test_a_relaxation_without_a_bound_is_not_taken_for_the_problem():
    x, t = fb.Variable(2), fb.Variable(bounds=(0, 2 * np.pi))
    leader = fb.Level(x, maximize=x @ [3, 4], subject_to=x[0] * np.cos(t) + x[1] * np.sin(t) <= 1)
    result = fb.solve(robust(leader, t))
    assert (result.optimal, result.fun) == (True, pytest.approx(5))


def test_external_code_is_searched_and_not_proved():
    x, t = fb.Variable(bounds=(0, 1)), fb.Variable(bounds=(0, 1))
    problem = robust(fb.Level(x, minimize=fb.external(lambda v: np.cosh(v[0]))(x - t)), t)
    result = fb.solve(problem)
    assert (result.success, result.certificate.proved, result.optimal) == (True, False, False)
    assert result.fun == pytest.approx(np.cosh(0.5))
    with pytest.raises(fb.ModelError, match="external code"):
        fb.solve(problem, method="exact")


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("followers", [1, 2])
def test_a_semi_infinite_constraint_with_a_follower_who_maximises_the_violation(followers, method):
    weights, width = fb.Variable(4, bounds=(-20, 20)), fb.Variable(bounds=(0, 10))
    high, low = fb.Variable(bounds=(0, 1)), fb.Variable(bounds=(0, 1))

    def error(t):
        return np.polyval(weights, t) - np.sqrt(t + 0.1)

    limits = [error(high) <= width, -error(low) <= width] if followers == 2 else abs(error(high)) <= width
    worst = [fb.Level(high, maximize=error(high)), fb.Level(low, minimize=error(low))]
    problem = fb.Problem(
        fb.Level([weights, width], minimize=width, subject_to=limits),
        worst if followers == 2 else fb.Level(high, maximize=abs(error(high))),
    )
    result, grid = fb.solve(problem, method=method), np.linspace(0, 1, 2001)
    rows = np.column_stack((np.vstack((np.vander(grid, 4), -np.vander(grid, 4))), -np.ones(4002)))
    best = linprog([0, 0, 0, 0, 1], rows, np.outer([1, -1], np.sqrt(grid + 0.1)).ravel(), bounds=(None, None))
    assert (result.success, fb.check(problem, result).holds) == (True, True)
    assert result.fun == pytest.approx(best.fun, rel=1e-4)


def test_a_follower_who_minimises_the_leaders_objective_is_no_adversary():
    x, y = fb.Variable(bounds=(0, 1)), fb.Variable(bounds=(0, 1))
    cost = -((x - y) ** 2)
    assert fb.solve(fb.Problem(fb.Level(x, minimize=cost), fb.Level(y, minimize=cost))).fun == pytest.approx(
        -1
    )
    result = fb.solve(fb.Problem(fb.Level(x, minimize=-cost), fb.Level(y, minimize=cost)))
    assert (result.optimal, result.fun) == (True, pytest.approx(0.25))


def test_a_maximising_follower_under_an_integer_leader():
    n, t = fb.Variable(bounds=(0, 6), integer=True), fb.Variable(bounds=(0, 1))
    error = (n - 5 * t) ** 2
    result = fb.solve(fb.Problem(fb.Level(n, minimize=error + n / 10), fb.Level(t, maximize=error)))
    assert (result.success, result[n], result.fun) == (True, 2, pytest.approx(9.2))


def test_a_maximising_follower_keeps_to_a_domain_that_moves():
    """Its best t is the greatest at which the power is defined, so no scenario holds for a smaller x."""
    x, t = fb.Variable(bounds=(0.2, 1)), fb.Variable(bounds=(0, 1))
    gain = 4 * t**2 + (x - t) ** 1.5
    result = fb.solve(fb.Problem(fb.Level(x, minimize=gain - 3 * x), fb.Level(t, maximize=gain)))
    assert result.bound <= -9 / 16
