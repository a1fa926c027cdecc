"""Random problems, against an enumeration of the follower's active sets or a grid of its replies.

``FBACTR_EXAMPLES=5000 pytest tests/solve/test_random_problems.py -s`` runs a long campaign, and prints how
often the optimum is reached.
"""

import itertools
import math
import os
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, milp, nnls

import fbactr as fb

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", "10"))
BOX = 10.0
seeded = settings(
    max_examples=EXAMPLES, derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck
)
seeds = st.integers(0, 2**32 - 1)


@dataclass(frozen=True)
class Data:
    """Both levels minimise over z = (x, y) in [0, BOX], subject to ``rows @ z <= limits``.

    The leader's objective has either ``squares`` or a linear ``cost``.
    """

    leaders: int
    squares: np.ndarray
    target: np.ndarray
    cost: np.ndarray
    rows: np.ndarray
    limits: np.ndarray
    follower_squares: np.ndarray
    follower_cost: np.ndarray
    follower_rows: np.ndarray
    follower_limits: np.ndarray

    def objective(self, z):
        return np.sum((self.squares @ z - self.target) ** 2) + self.cost @ z

    def follower_objective(self, z):
        return 0.5 * np.sum((self.follower_squares @ z) ** 2) + self.follower_cost @ z


def random_data(seed, quadratic):
    """Small integers make ties, degenerate vertices, zero rows and singular Hessians common."""
    rng = np.random.default_rng(seed)
    leaders, followers = rng.integers(1, 3), rng.choice([1, 2, 3], p=[0.3, 0.5, 0.2])
    size = leaders + followers
    inside = rng.integers(0, 6, size)

    def level(most_rows):
        squares = rng.integers(-2, 3, (rng.integers(1, size + 1) if quadratic else 0, size))
        rows = rng.integers(-4, 5, (rng.integers(0, most_rows + 1), size))
        return squares, rng.integers(-9, 10, size), rows, rows @ inside + rng.integers(0, 8, len(rows))

    squares, cost, rows, limits = level(1)
    target = rng.integers(-15, 16, len(squares))
    return Data(leaders, squares, target, cost * (not quadratic), rows, limits, *level(4))


def pieces(data):
    """For each active set, the polyhedron of (z, multipliers) on which the follower's KKT conditions hold.

    Only independent rows need multipliers, by Carathéodory's theorem.
    """
    size = len(data.cost)
    own = np.eye(size)[data.leaders :]
    rows = np.vstack([data.follower_rows, own, -own])
    limits = np.concatenate([data.follower_limits, np.full(len(own), BOX), np.zeros(len(own))])
    hessian, cost = own @ data.follower_squares.T @ data.follower_squares, own @ data.follower_cost
    for count in range(len(own) + 1):
        for active in map(list, itertools.combinations(range(len(rows)), count)):
            normals = own @ rows[active].T
            if count and np.linalg.matrix_rank(normals) < count:
                continue
            floors = np.where(np.isin(range(len(rows)), active), limits, -np.inf)
            yield {
                "bounds": (0, [BOX] * size + [np.inf] * count),
                "constraints": (
                    np.block(
                        [[hessian, normals], [np.pad(np.vstack([rows, data.rows]), ((0, 0), (0, count)))]]
                    ),
                    np.concatenate([-cost, floors, np.full(len(data.rows), -np.inf)]),
                    np.concatenate([-cost, limits, data.limits]),
                ),
            }


def minimum_on(data, piece):
    """The leader's minimum. For squares, that is the nearest point of a growing hull of vertices."""

    def vertex(cost):
        found = milp(np.pad(cost, (0, len(piece["bounds"][1]) - len(cost))), **piece)
        assert found.status in (0, 2), found.message
        return None if found.status else found.x[: len(cost)]

    z = vertex(data.cost)
    if z is None:
        return math.inf
    vertices = [z]
    while data.squares.any():
        gradient = data.squares.T @ (data.squares @ z - data.target)
        vertices.append(vertex(gradient))
        if gradient @ (z - vertices[-1]) <= 1e-7:
            break
        assert len(vertices) < 100
        residuals = (vertices @ data.squares.T - data.target).T
        weights, _ = nnls(np.vstack([residuals, np.ones(len(vertices))]), np.eye(len(residuals) + 1)[-1])
        z = weights @ vertices / weights.sum()
    return data.objective(z)


def optimum(data):
    return min(minimum_on(data, piece) for piece in pieces(data))


def follower_gap(data, z):
    """An upper bound, from the tangent plane of the follower's convex objective."""
    x, y = np.split(z, [data.leaders])
    gradient = (data.follower_squares.T @ data.follower_squares @ z + data.follower_cost)[data.leaders :]
    by_x, by_y = np.split(data.follower_rows, [data.leaders], axis=1)
    room = np.maximum(data.follower_limits - by_x @ x, by_y @ y.clip(0, BOX))
    return gradient @ y - linprog(gradient, by_y, room, bounds=(0, BOX)).fun


def build(data, *, unit=1.0, shift=0.0, weight=1.0, maximize=False, bounds_as_rows=False):
    """The problem, and z as an expression of its variables."""
    bounds = None if bounds_as_rows else (-shift / unit, (BOX - shift) / unit)
    u = fb.Variable(data.leaders, bounds=bounds)
    v = fb.Variable(len(data.cost) - data.leaders, bounds=bounds)
    z = unit * np.concatenate([u, v]) + shift

    def level(variable, objective, constraint):
        box = [unit * variable + shift >= 0, unit * variable + shift <= BOX] if bounds_as_rows else []
        sense = {"maximize": -weight * objective} if maximize else {"minimize": weight * objective}
        return fb.Level(variable, subject_to=[constraint, *box], **sense)

    leader = level(u, data.objective(z), data.rows @ z <= data.limits)
    follower = level(v, data.follower_objective(z), data.follower_rows @ z <= data.follower_limits)
    return fb.Problem(leader, follower), z


def solved_value(data, **formulation):
    """The leader's objective, or infinity without a success. A success is checked here."""
    problem, expression = build(data, **formulation)
    result = fb.solve(problem)
    if not result.success:
        return math.inf
    z = result[expression]
    assert np.all(np.abs(z - BOX / 2) <= BOX / 2 + 1e-6)
    assert np.all(data.rows @ z <= data.limits + 1e-6)
    assert np.all(data.follower_rows @ z <= data.follower_limits + 1e-6)
    assert follower_gap(data, z) <= 1e-5
    return data.objective(z)


@pytest.mark.parametrize("quadratic", [False, True], ids=["linear", "quadratic"])
def test_success_is_bilevel_feasible_and_never_beats_the_optimum(quadratic, record_property):
    reached = []

    @seeded
    @given(seeds)
    def compare(seed):
        data = random_data(seed, quadratic)
        found, least = solved_value(data), optimum(data)
        if math.isinf(least):
            assert math.isinf(found)
        else:
            assert found >= least - 1e-6 * (1 + abs(least))
            reached.append(found <= least + 1e-4 * (1 + abs(least)))

    compare()
    print(f"\nthe optimum was reached on {sum(reached)} of {len(reached)} feasible problems")
    record_property("reached", np.mean(reached))
    assert np.mean(reached) >= 0.9


def with_rows(data, order, factors):
    rows, limits = data.follower_rows[order], data.follower_limits[order]
    return replace(data, follower_rows=factors[:, None] * rows, follower_limits=factors * limits)


def restated(data, change, rng):
    count = len(data.follower_limits)
    match change:
        case "reordered rows":
            return solved_value(with_rows(data, rng.permutation(count), np.ones(count)))
        case "repeated rows":
            return solved_value(with_rows(data, np.tile(np.arange(count), 2), np.ones(2 * count)))
        case "scaled rows":
            return solved_value(with_rows(data, np.arange(count), 10 ** rng.uniform(-2, 2, count)))
        case "scaled objectives":
            return solved_value(data, weight=10 ** rng.uniform(-2, 2))
        case "other units":
            return solved_value(data, unit=10 ** rng.uniform(-2, 2), shift=rng.uniform(-50, 50))
    return solved_value(data, **{change: True})


CHANGES = ["reordered rows", "repeated rows", "scaled rows", "scaled objectives", "other units"]


@pytest.mark.parametrize("change", [*CHANGES, "maximize", "bounds_as_rows"])
def test_equivalent_formulations_agree(change):
    @seeded
    @given(seeds, st.booleans())
    def compare(seed, quadratic):
        data = random_data(seed, quadratic)
        found = restated(data, change, np.random.default_rng(seed))
        assert found == pytest.approx(solved_value(data), rel=1e-6, abs=1e-6)

    compare()


UNARY = [np.exp, np.log, np.sqrt, np.sin, np.cos, np.tanh, np.square, np.reciprocal, lambda a: a**3]
BINARY = [np.add, np.add, np.subtract, np.multiply, np.multiply, np.divide]


def random_function(rng, depth):
    """A function of x and y, which may have poles and be undefined in places."""
    if depth == 0:
        a, b, c = rng.uniform(-2, 2, 3) * (rng.random(3) < 0.8)
        return lambda x, y: a * x + b * y + c + 1e-3 * y
    operation = rng.choice(UNARY if rng.random() < 0.5 else BINARY)
    arguments = [random_function(rng, rng.integers(depth)) for _ in range(1 + (operation in BINARY))]
    return lambda x, y: operation(*(argument(x, y) for argument in arguments))


def is_defined(function, x, y):
    """NumPy makes exp(-1 / 0) a number, but a division by zero is outside a function's domain."""
    try:
        with np.errstate(all="ignore", divide="raise"):
            function(x, y)
    except FloatingPointError:
        return False
    return True


def check_nonlinear_model(seed, starts):
    rng = np.random.default_rng(seed)
    objective, follower_objective, row = (random_function(rng, depth) for depth in (3, 3, 2))
    x, y = fb.Variable(bounds=(-2, 2)), fb.Variable(bounds=(-2, 2))
    follower = fb.Level(y, minimize=follower_objective(x, y), subject_to=[row(x, y) <= 1])
    result = fb.solve(fb.Problem(fb.Level(x, minimize=objective(x, y)), follower), starts=starts)
    assert result.message
    if result.success:
        point, grid = np.array([result[x], result[y]]), np.linspace(-2, 2, 401)
        with np.errstate(all="ignore"):
            feasible = grid[row(point[0], grid) <= 1]
            # At the edge of a domain, rounding decides whether the row is defined.
            nearby = point + 1e-12 * np.array(list(itertools.product((-1, 0, 1), repeat=2)))
            assert np.any(row(*nearby.T) <= 1 + 1e-6)
            assert np.all(np.abs(point) <= 2 + 1e-6)
            assert math.isfinite(result.fun)
            goal = result.follower_fun - 1e-4 * (1 + abs(result.follower_fun))
            better = feasible[follower_objective(point[0], feasible) < goal]
            assert not any(is_defined(follower_objective, point[0], reply) for reply in better)
    return result


@seeded
@given(seeds)
@example(61352)  # the follower's constraint ends where its objective divides by zero
def test_nonlinear_success_has_no_better_reply_on_a_grid(seed):
    check_nonlinear_model(seed, starts=4)
