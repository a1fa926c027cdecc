"""Black-box functions, given with ``external``, at either level and with any order of derivatives."""

import math

import pytest

import fbactr as fb


def black_box(order):
    """exp(v[1]) - v[0] * v[1], which is least in v[1] at log(v[0])."""
    derivatives = {
        "jacobian": lambda v: [-v[1], math.exp(v[1]) - v[0]],
        "hessian": lambda v: [[0, -1], [-1, math.exp(v[1])]],
    }
    return fb.external(lambda v: math.exp(v[1]) - v[0] * v[1], **dict(list(derivatives.items())[:order]))


@pytest.mark.parametrize("order", [0, 1, 2])
def test_external_as_the_followers_objective(order):
    x, y = fb.Variable(bounds=(0.5, 5)), fb.Variable(bounds=(-3, 3))
    problem = fb.Problem(fb.Level(x, minimize=x - 2 * y), fb.Level(y, minimize=black_box(order)([x, y])))
    result = fb.solve(problem, starts=1)
    assert (result.success, result.certificate.follower) == (True, "searched")
    assert (result[x], result[y]) == pytest.approx((2, math.log(2)), rel=1e-5)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_external_as_the_leaders_objective(order):
    x, y = fb.Variable(bounds=(-3, 3)), fb.Variable()
    problem = fb.Problem(
        fb.Level(x, minimize=black_box(order)([2, y])), fb.Level(y, minimize=(y - 2 * x) ** 2)
    )
    result = fb.solve(problem)
    assert (result.success, result.certificate.follower) == (True, "convex")
    assert result[x] == pytest.approx(math.log(2) / 2, rel=1e-6)


def test_vector_external_in_the_followers_constraints():
    x, y = fb.Variable(bounds=(1, 3)), fb.Variable(2, bounds=(-4, 4))
    sizes = fb.external(lambda v: [v @ v, v[0]], shape=2)
    follower = fb.Level(y, maximize=y.sum(), subject_to=sizes(y) <= [x, 0.6])
    result = fb.solve(fb.Problem(fb.Level(x, minimize=(y[1] - 1.2) ** 2), follower), starts=1)
    assert result.success
    assert (result[x], *result[y]) == pytest.approx((1.8, 0.6, 1.2), rel=1e-6)


def test_solve_inside_an_external_function():
    """The inner minimum is p² / 2."""
    x, y, p = fb.Variable(), fb.Variable(), fb.Parameter(0.0)
    inner = fb.Problem(fb.Level(y, minimize=y**2 + (y - p) ** 2))
    value = fb.external(lambda v: fb.solve(inner, parameters={p: v[0]}, starts=1).fun)
    result = fb.solve(fb.Problem(fb.Level(x, minimize=value(x) - 3 * x)), starts=1)
    assert result[x] == pytest.approx(3)
