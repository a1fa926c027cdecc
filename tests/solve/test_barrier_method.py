"""The barrier (interior-point) method, which takes programs with many inequalities and pairs."""

from functools import partial

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg
import successes

import fbactr as fb
from fbactr.problems import _ridge

solved = partial(successes.solved, starts=1)


@pytest.mark.parametrize("seed", range(4))
def test_linear_program_ends_on_its_vertex(seed):
    random = np.random.default_rng(seed)
    matrix, cost = random.normal(size=(150, 60)), random.normal(size=60)
    limit = matrix @ random.uniform(0, 1, 60) + random.uniform(0, 1, 150)
    x = fb.Variable(60, bounds=(0, 1))
    result = solved(fb.Level(x, minimize=cost @ x, subject_to=matrix @ x <= limit))
    expected = scipy.optimize.linprog(cost, matrix, limit, bounds=(0, 1)).x
    assert result[x] == pytest.approx(expected, abs=1e-8)


def policy_iteration(matrix, income):
    """The solution of min(v, matrix @ v - income) = 0."""
    stopped = np.zeros(len(income), bool)
    while True:
        rows = scipy.sparse.diags(1.0 * ~stopped) @ matrix + scipy.sparse.diags(1.0 * stopped)
        value = scipy.sparse.linalg.spsolve(rows.tocsc(), np.where(stopped, 0, income))
        choice = value < matrix @ value - income
        if (choice == stopped).all():
            return value
        stopped = choice


@pytest.mark.parametrize("n", [600, 1200])
def test_optimal_stopping_on_a_fine_grid(n):
    # The solution lies 1e5 times the static scale from the start.
    price, step = np.linspace(0, 0.3, n, retstep=True)
    spread, income = 0.004 * price**2 / step**2, price - 0.05
    diagonal = 0.03 + 2 * spread
    diagonal[-1] -= spread[-1]
    income[-1] += step * spread[-1] / 0.03
    matrix = scipy.sparse.diags([-spread[1:], diagonal, -spread[:-1]], [-1, 0, 1]).tocsr()
    value = fb.Variable(n)
    result = solved(fb.Level(value, minimize=0, subject_to=fb.complements(value, matrix @ value - income)))
    assert result[value] == pytest.approx(policy_iteration(matrix, income), abs=1e-5)


def test_membrane_pressed_onto_an_obstacle_by_the_least_load():
    # Contact is required on a patch, so those pairs have no strictly feasible point.
    side = 14
    line = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side)) * (side + 1) ** 2
    laplacian = scipy.sparse.kronsum(line, line).tocsr()
    middle = np.abs(np.arange(side) - (side - 1) / 2) < 2
    patch = np.outer(middle, middle).ravel()

    def clearance(load):
        lifted = policy_iteration(laplacian, -load + 0.05 * laplacian @ np.ones(side**2))
        return lifted[patch].max()

    load, gap = fb.Variable(bounds=(0, 100)), fb.Variable(side**2)
    contact = fb.complements(gap, laplacian @ (gap - 0.05) + load)
    result = solved(fb.Level([load, gap], minimize=load, subject_to=[contact, gap[patch] <= 0]))
    least = scipy.optimize.bisect(lambda load: clearance(load) - 1e-12, 0, 100)
    assert result.fun == pytest.approx(least, rel=1e-6)


def test_start_at_a_symmetric_maximum():
    x = fb.Variable(100, bounds=(-1, 1))
    assert solved(fb.Level(x, minimize=-x @ x), start={x: 0}).fun == pytest.approx(-100)


def test_many_biactive_pairs():
    # At the optimum, z = 0, no multipliers have the right signs, so the B-stationarity test must run.
    z = fb.Variable((20, 3), bounds=([0, 0, None], None))
    rows = [z[:, 2] <= 4 * z[:, 0], z[:, 2] <= 4 * z[:, 1], fb.complements(z[:, 0], z[:, 1])]
    result = solved(fb.Level(z, minimize=np.sum(z[:, 0] + z[:, 1] - z[:, 2]), subject_to=rows))
    assert result[z] == pytest.approx(0, abs=1e-7)


def apart(x):
    return fb.Problem(fb.Level(x, minimize=x.sum(), subject_to=[x @ x <= 1, (x - 1) @ (x - 1) <= 1]))


def never_complementary(x):
    y = fb.Variable(x.shape)
    rows = [fb.complements(x, y), x >= 1 + y / 10, y >= 0.5 + x / 10]
    return fb.Problem(fb.Level([x, y], minimize=x.sum(), subject_to=rows))


@pytest.mark.parametrize("build", [apart, never_complementary])
def test_infeasible_only_after_feasibility_restoration(build):
    problem = build(fb.Variable(80, bounds=(-5, 5)))
    assert fb.solve(problem, starts=1).status is fb.Status.INFEASIBLE
    assert fb.solve(problem, starts=1, max_iterations=5).status is fb.Status.LIMIT


def test_unbounded_is_told_from_a_large_optimum():
    x = fb.Variable(80, bounds=(0, None))
    free = fb.solve(fb.Problem(fb.Level(x, maximize=x.sum(), subject_to=np.diff(x) <= 1)), starts=1)
    assert free.status is fb.Status.UNBOUNDED
    assert solved(fb.Level(x, maximize=x.sum(), subject_to=x.sum() <= 1e13)).fun == pytest.approx(1e13)


def test_callback_stops_the_barrier_and_sees_the_users_units():
    example = fb.problems.obstacle(200)
    seen = []

    def watch(step):
        seen.append((step.fun, step[example.problem.leader.objective]))
        return step.nit == 6

    result = fb.solve(example.problem, start=example.start, callback=watch)
    assert result.status is fb.Status.STOPPED
    assert len(seen) == 6
    assert [fun for fun, _ in seen] == pytest.approx([value for _, value in seen])


def test_a_solve_does_not_depend_on_those_before_it():
    example = fb.problems.tolls(3, 3)
    first = fb.solve(example.problem, starts=1)
    fb.solve(example.problem, start={example.x: 1e5}, starts=3)
    again = fb.solve(example.problem, starts=1)
    assert (again.nit, again[example.y].tobytes()) == (first.nit, first[example.y].tobytes())


@pytest.mark.parametrize("seed", range(3))
def test_negative_curvature_along_curved_equations_is_left_to_the_trust_region(seed):
    example = fb.problems.ridge(20, seed)
    result = fb.solve(example.problem, start=example.start, starts=1)
    assert result.success
    assert result.nit < 60  # the barrier alone takes twice that

    (features, targets), (held_out, wanted) = _ridge.samples(20, seed)

    def error(x):
        weights = np.linalg.solve(features.T @ features + np.diag(np.exp(x)), features.T @ targets)
        return np.mean((held_out @ weights - wanted) ** 2)

    nearby = scipy.optimize.minimize(error, result[example.x], bounds=[_ridge.LOG_PENALTY_BOUNDS] * 20)
    assert result.fun == pytest.approx(nearby.fun, abs=1e-9)


def test_the_papers_method_smooths_a_program_that_was_compiled_for_the_barrier():
    example = fb.problems.obstacle(40)
    assert fb.solve(example.problem, start=example.start, starts=1).fun < 1e-12
    smoothed = fb.solve(example.problem, start=example.start, method="paper")
    assert smoothed.history[-1].smoothing == 1e-3
    assert smoothed.history[-1].infeasibility < 1e-8
    assert 0 < smoothed.fun < 0.01
    assert smoothed[example.y].min() > 0  # ε keeps the membrane off the obstacle


def test_the_corrector_saves_iterations_on_nearly_degenerate_pairs():
    example = fb.problems.obstacle(300)
    result = fb.solve(example.problem, start=example.start, starts=1)
    assert result.success
    assert result.fun < 1e-20
    assert result.nit <= 15


def test_the_crossover_is_given_bounds_whose_multipliers_are_tiny():
    # A multiplier below √μ is smaller than its slack, although its row is active.
    x, weights = fb.Variable(200, bounds=(0, None)), np.logspace(-6, 0, 200)
    result = solved(fb.Level(x, minimize=weights @ (x + 1) ** 2 + (np.diff(x) ** 2).sum() * 1e-6))
    assert result[x] == pytest.approx(0, abs=1e-12)
    assert result.nit <= 12


def test_minimum_time_control_is_not_left_to_the_crossover():
    # Each bound's multiplier is of the order of the step, so at the usual μ many rows are undecided.
    n = 1000
    time, force = fb.Variable(bounds=(0.1, 20)), fb.Variable(n, bounds=(-1, 1))
    q, v, step = fb.Variable(n + 1), fb.Variable(n + 1), time / n
    rows = [np.diff(q) == step * v[:-1], np.diff(v) == step * (force - 0.2 * v[:-1] ** 2)]
    rows += [q[0] == 0, v[0] == 0, q[n] == 1, v[n] == 0]
    result = solved(fb.Level([time, q, v, force], minimize=time + 0.1 * np.mean(force**2), subject_to=rows))
    assert result.fun == pytest.approx(2.0993, abs=1e-3)
    assert result.nit <= 30


def test_a_steep_objective_that_falls_by_many_decades_along_the_path():
    x, y = fb.Variable(60, bounds=(0, 100)), fb.Variable(60, bounds=(0, None))
    offsets = x - np.linspace(1, 3, 60)
    result = solved(
        fb.Level(x, minimize=(offsets**8 + offsets**2 + (y - 1) ** 2).sum()),
        fb.Level(y, minimize=((y - x + 2) ** 2).sum()),
        start={x: np.full(60, 20), y: np.ones(60)},
    )
    assert result.fun < 32
    assert result.nit < 100


def test_cusps_where_the_multipliers_are_unbounded():
    x, y = fb.Variable(25, bounds=(-2, 2)), fb.Variable(25, bounds=(0, None))
    level = fb.Level([x, y], minimize=((x - 2) ** 2 + y).sum(), subject_to=y <= (1 - x) ** 3)
    result = solved(level, start={x: np.ones(25), y: np.ones(25)})
    assert result[x] == pytest.approx(1, abs=1e-4)
