"""``check`` accepts exactly the points that the follower would choose."""

import numpy as np
import pytest

import fbactr as fb


def check(objective, x_value, y_value, constraints=lambda x, y: [], bounds=None):
    x, y = fb.Variable(name="x"), fb.Variable(np.shape(y_value), name="y", bounds=bounds)
    follower = fb.Level(y, minimize=objective(x, y), subject_to=constraints(x, y))
    return fb.check(fb.Problem(fb.Level(x, minimize=x**2), follower), {x: x_value, y: y_value})


def test_convex_follower_is_proved_optimal():
    certificate = check(lambda x, y: (y - x) ** 2, -1, 0, bounds=(0, None))
    assert (certificate.holds, certificate.follower, certificate.violation) == (True, "convex", 0)


def test_gap_is_to_the_best_reply():
    certificate = check(lambda x, y: (y - x) ** 2, -1, 2, bounds=(0, None))
    assert not certificate.holds
    assert certificate.follower_gap == pytest.approx(8)


@pytest.mark.parametrize(("x", "y", "assurance"), [(1, 0, "convex"), (-1, 2, "searched")])
def test_convexity_is_judged_at_the_leaders_choice(x, y, assurance):
    certificate = check(lambda x, y: x * y**2, x, y, bounds=(-1, 2))
    assert (certificate.holds, certificate.follower) == (True, assurance)


@pytest.mark.parametrize(
    ("objective", "point", "bounds", "gap"),
    [
        pytest.param(lambda x, y: (y**2 - 1) ** 2, 0, None, 1, id="maximum"),
        pytest.param(lambda x, y: y[0] * y[1], [0, 0], (-1, 1), 1, id="saddle"),
        pytest.param(lambda x, y: y**3, 0, (-1, 1), 1, id="inflection"),
        pytest.param(lambda x, y: y**3 - 3 * y, 1, (-3, None), 16, id="local minimum"),
        pytest.param(lambda x, y: -np.sum((y - 0.4) ** 2), [0] * 6, (0, 1), 1.2, id="another corner"),
        pytest.param(lambda x, y: -np.exp(-(y**2)) - 2 * np.exp(-((y - 9) ** 2)), 0, None, 1, id="far well"),
    ],
)
def test_spurious_kkt_points_are_exposed(objective, point, bounds, gap):
    certificate = check(objective, 0, point, bounds=bounds)
    assert not certificate.holds
    assert certificate.follower_gap == pytest.approx(gap)


@pytest.mark.parametrize(("objective", "point"), [(lambda x, y: x * y, 0), (lambda x, y: y**3 - 3 * y, 1)])
def test_unbounded_follower_is_noticed(objective, point):
    certificate = check(objective, 1, point)
    assert certificate.follower_gap == np.inf
    assert "unbounded" in certificate.message


def test_violation_is_in_the_units_written_and_names_its_constraint():
    certificate = check(lambda x, y: -y, 1, 1.5, lambda x, y: [10 * y <= 10 * x, y <= 5])
    assert not certificate.holds
    assert certificate.violation == pytest.approx(5)
    assert "10 * y <= 10 * x" in certificate.message


@pytest.mark.parametrize("unit", [1e-9, 1e-4, 1, 1e4, 1e9])
def test_verdict_does_not_depend_on_units(unit):
    def holds(y):
        return check(lambda x, y: unit * (y - 2) ** 2, 1, y, lambda x, y: [unit * (y - x) <= 0]).holds

    assert [holds(0.999), holds(1), holds(1.001)] == [False, True, False]


def test_duals_that_the_leader_uses_must_be_valid():
    x, y = fb.Variable(), fb.Variable()
    floor = y >= x
    problem = fb.Problem(
        fb.Level(x, maximize=floor.dual - x**2), fb.Level(y, minimize=y**2, subject_to=[floor])
    )
    assert fb.check(problem, {x: 1, y: 1}).holds
    assert fb.check(problem, {x: 1, y: 1, floor.dual: 2}).holds
    assert "duals" in fb.check(problem, {x: 1, y: 1, floor.dual: 3}).message


def test_each_follower_is_checked_on_its_own():
    x, a, b = fb.Variable(), fb.Variable(), fb.Variable()
    followers = [fb.Level(a, minimize=(a - x) ** 2), fb.Level(b, minimize=(b - 2 * a) ** 2)]
    problem = fb.Problem(fb.Level(x, minimize=x**2), followers)
    assert fb.check(problem, {x: 1, a: 1, b: 2}).holds
    assert "follower 2" in fb.check(problem, {x: 1, a: 1, b: 3}).message


@pytest.mark.parametrize("error", [0, 1e-15])
def test_rounded_minimiser_of_a_diagonally_dominant_follower_is_proved(error):
    matrix, load = 3 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1), np.linspace(1, 2, 5)
    point = np.linalg.solve(matrix, load) * (1 + error)
    certificate = check(lambda x, y: y @ matrix @ y / 2 - x * (load @ y), 1, point)
    assert (certificate.holds, certificate.follower) == (True, "convex")


def test_a_stiff_direction_does_not_excuse_the_derivative_along_a_soft_one():
    def objective(x, y):
        return (y[0] - y[1] - 1e6) ** 2 + 1e-11 * (y[1] - 1e3) ** 2

    assert not check(objective, 0, [1e6, 0]).holds
