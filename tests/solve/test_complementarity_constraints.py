"""Complementarity constraints, plain and mixed (between bounds), as written with ``complements``."""

import os
import pickle

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import lsq_linear
from successes import solved

import fbactr as fb

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", 10))


def test_complements_solves_a_linear_complementarity_problem():
    random = np.random.default_rng(0)
    factor, data = random.normal(size=(9, 6)), random.normal(size=9)
    z = fb.Variable(6)
    condition = fb.complements(z, factor.T @ (factor @ z - data))
    result = fb.solve(fb.Problem(fb.Level(z, minimize=0, subject_to=condition)))
    assert result.success
    assert result[z] == pytest.approx(optimize.nnls(factor, data)[0], abs=1e-7)


def test_biactive_pair_at_the_solution():
    a, b = fb.Variable(), fb.Variable()
    result = fb.solve(fb.Problem(fb.Level([a, b], minimize=a + b, subject_to=fb.complements(a, b))))
    assert result.success
    assert (result[a], result[b]) == pytest.approx((0, 0), abs=1e-7)


def test_complements_beside_a_follower():
    x, y = fb.Variable(2), fb.Variable()
    leader = fb.Level(x, minimize=(x[0] - 1) ** 2 + (y - 2) ** 2, subject_to=fb.complements(x[0], y))
    problem = fb.Problem(leader, fb.Level(y, minimize=(y - x[1]) ** 2))
    assert fb.solve(problem)[x] == pytest.approx([0, 2], abs=1e-7)
    assert not fb.check(problem, {x: [1, 2], y: 2}).holds


def test_descent_from_a_biactive_point_along_a_mixed_branch():
    # At the origin, neither the first branch nor its opposite descends. Raising a[0] and b[1] together does.
    a, b, gain = fb.Variable(2, bounds=(None, 1)), fb.Variable(2, bounds=(None, 1)), fb.Variable()
    rows = [fb.complements(a, b), gain <= a[0], gain <= b[1]]
    level = fb.Level([a, b, gain], minimize=np.sum(a + b) / 10 - gain, subject_to=rows)
    assert solved(level, start={a: 0, b: 0, gain: 0}, starts=1).fun == pytest.approx(-0.8)


def equilibrium(variables, conditions, **options):
    return fb.solve(fb.Problem(fb.Level(variables, minimize=0, subject_to=conditions)), **options)


@pytest.mark.parametrize("bounds", [(1, 3), (1, None), (None, 3), (None, None), (2, 2), (-1e30, 3), (1, 1e9)])
@pytest.mark.parametrize("target", [0, 2, 5])
def test_mixed_complementarity_projects_a_target_onto_the_bounds(bounds, target):
    x = fb.Variable()
    result = equilibrium(x, fb.complements(x, x - target, bounds=bounds))
    assert result.success
    assert result[x] == pytest.approx(min(max(target, bounds[0] or -9), bounds[1] or 9), abs=1e-7)


@pytest.mark.parametrize("seed", range(EXAMPLES))
def test_mixed_bounds_agree_with_bounded_least_squares(seed):
    rng, n = np.random.default_rng(seed), 20
    matrix, target = rng.normal(size=(2 * n, n)), 5 * rng.normal(size=2 * n)
    bounds = rng.choice([-np.inf, -0.5, 0], n), rng.choice([0.2, 1, np.inf], n)
    x = fb.Variable(n)
    result = equilibrium(
        x, fb.complements(x, matrix.T @ matrix @ x - matrix.T @ target, bounds=bounds), starts=1
    )
    assert result.success
    assert result[x] == pytest.approx(lsq_linear(matrix, target, bounds, method="bvls").x, abs=1e-6)


def test_a_leader_can_move_the_bounds_and_prove_its_optimum():
    capacity, made = fb.Variable(name="capacity", bounds=(0, 9)), fb.Variable(name="made")
    pair = fb.complements(made, made - 5, bounds=(0, capacity))
    problem = fb.Problem(fb.Level([capacity, made], maximize=2 * made - capacity, subject_to=pair))
    result = fb.solve(pickle.loads(pickle.dumps(problem)), method="exact")
    assert result.optimal
    assert result[[capacity, made]] == pytest.approx([5, 5])
    for point, holds in (((3, 3), True), ((3, 2), False), ((3, 4), False), ((7, 5), True), ((7, 7), False)):
        assert fb.check(problem, dict(zip((capacity, made), point, strict=True))).holds is holds
    assert "complements(made, made - 5, bounds=" in fb.check(problem, {capacity: 3, made: 2}).message


def test_variable_bounds_cannot_cross():
    made, capacity, most = fb.Variable(2), fb.Variable(bounds=(-4, 4)), fb.Parameter(2.0)
    pair = fb.complements(made, made + 5, bounds=(0, [capacity, 2 * capacity]))
    problem = fb.Problem(fb.Level([made, capacity], minimize=capacity, subject_to=pair))
    assert fb.solve(problem).fun == pytest.approx(0, abs=1e-7)
    assert equilibrium(made, fb.complements(made, made, bounds=(3, most))).status is fb.Status.INFEASIBLE


@pytest.mark.parametrize(
    ("bounds", "cause"), [((2, 1), "crossed"), (3, "one pair"), (([0] * 3, 1), "does not fit")]
)
def test_wrong_bounds_are_named(bounds, cause):
    with pytest.raises(fb.ModelError, match=cause):
        fb.complements(fb.Variable(2), 1, bounds=bounds)
