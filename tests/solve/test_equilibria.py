"""Complementarity between bounds, and results read in containers."""

import collections
import os
import pickle

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import fbactr as fb

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", 10))


def equilibrium(variables, conditions, **options):
    return fb.solve(fb.Problem(fb.Level(variables, minimize=0, subject_to=conditions)), **options)


@pytest.mark.parametrize("bounds", [(1, 3), (1, None), (None, 3), (None, None), (2, 2), (-1e30, 3), (1, 1e9)])
@pytest.mark.parametrize("wish", [0, 2, 5])
def test_it_clips_a_wish_to_the_bounds(bounds, wish):
    x = fb.Variable()
    result = equilibrium(x, fb.complements(x, x - wish, bounds=bounds))
    assert result.success
    assert result[x] == pytest.approx(min(max(wish, bounds[0] or -9), bounds[1] or 9), abs=1e-7)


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


def test_bounds_that_move_cannot_cross():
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


x, y = fb.Variable(bounds=(1, 1)), fb.Variable(2, bounds=([2, 3], [2, 3]))


def test_containers_come_back_as_they_went_in():
    point = collections.namedtuple("point", "x y")
    values = equilibrium([x, y], [])[{"a": [x, (y, 7)], "b": point(x, y[1]), "c": {}}]
    assert (isinstance(values["a"], list), isinstance(values["a"][1], tuple), values["c"]) == (True, True, {})
    assert values["a"][1][0] == pytest.approx([2, 3])
    assert (type(values["b"]), values["b"]) == (point, pytest.approx((1, 3)))


def test_a_list_of_values_still_computes_as_an_array():
    values = equilibrium([x, y], [])[[x, y[0]]]
    assert values == [1, 2]
    assert pickle.loads(pickle.dumps(values)) == values
    assert (values.shape, values.sum(), values @ values, (values > 1).tolist()) == ((2,), 3, 5, [False, True])
    for computed, expected in ((2 * values, [2, 4]), (values + values, [2, 4]), (1 - values[::-1], [-1, 0])):
        assert computed.tolist() == expected
    assert values[[1, 0]].tolist() == [2, 1]


def test_a_result_and_an_iteration_are_not_endless_sequences():
    result = fb.solve(fb.problems.paper("TP1").problem)
    for each in (result, result.history[0]):
        with pytest.raises(TypeError, match="not iterable"):
            list(each)
