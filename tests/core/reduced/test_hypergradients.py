"""Responses and their hypergradients in each form of the Newton system, against CasADi's derivatives."""

from types import SimpleNamespace

import casadi
import numpy as np
import pytest
from scipy import sparse

import fbactr as fb
from fbactr._arrays.model import array_model
from fbactr._core.base import Control
from fbactr._core.settings import overridden, preset

RANDOM = np.random.default_rng(0)
TALL, SQUARE, WIDE = (RANDOM.normal(size=shape) / 4 for shape in ((90, 24), (40, 40), (12, 300)))
SCATTERED = sparse.random(70, 60, density=0.4, random_state=0, format="csr")
OURS = SimpleNamespace(exp=np.exp, log=np.log, sqrt=np.sqrt, sum=np.sum, times=lambda a, v: a @ v)
THEIRS = SimpleNamespace(
    exp=casadi.exp,
    log=casadi.log,
    sqrt=casadi.sqrt,
    sum=casadi.sum1,
    times=lambda a, v: casadi.mtimes(casadi.DM(sparse.csc_matrix(a)), v),
)


def softplus(m, values):
    return m.sum(m.log(1 + m.exp(values)))


def classes(m, x, y):
    """Three vectors times one matrix, coupled row by row."""
    if m is OURS:
        scores = (TALL @ y.reshape(3, 24).T).T
    else:
        scores = [m.times(TALL, y[24 * k : 24 * k + 24]) for k in range(3)]
    return m.sum(m.log(m.exp(scores[0]) + m.exp(scores[1] * x[1]) + m.exp(scores[2])) - scores[0])


# The size, the form that suits it, the objective without its ridge term, and any equations.
FOLLOWERS = {
    "rows": (24, "dense", lambda m, x, y: softplus(m, m.times(TALL, y) + x[1]), None),
    "squares": (
        24,
        "dense",
        lambda m, x, y: x[1] * m.sum((2 * m.times(TALL, y) - TALL[:, 0] - 1) ** 2),
        None,
    ),
    "intercept": (25, "dense", lambda m, x, y: softplus(m, m.times(TALL, y[1:]) + y[0] * x[1]), None),
    "scaled": (24, "dense", lambda m, x, y: softplus(m, m.times(TALL, x[1] * y + y[::-1] + 1)), None),
    "nested": (24, "dense", lambda m, x, y: softplus(m, m.times(SQUARE, m.times(TALL, y)[:40]) - x[1]), None),
    "shifted": (
        24,
        "dense",
        lambda m, x, y: softplus(m, m.times(TALL, y)[1:] - x[1] * m.times(TALL, y)[:-1]),
        None,
    ),
    "wide sum": (24, "dense", lambda m, x, y: m.log(m.sum(m.exp(m.times(TALL, y) * x[1]))), None),
    "norm": (24, "dense", lambda m, x, y: m.sqrt(m.sum((m.times(TALL, y) - x[1]) ** 2) + 1), None),
    "classes": (72, "dense", classes, None),
    "quadratic": (40, "dense", lambda m, x, y: m.sum(y * m.times(SQUARE @ SQUARE.T, x[1] * y)) + y[0], None),
    "sparse data": (60, "dense", lambda m, x, y: softplus(m, m.times(SCATTERED, y) - x[1]), None),
    "equations": (
        24,
        "dense",
        lambda m, x, y: softplus(m, m.times(TALL, y)),
        lambda m, x, y: m.times(TALL, y)[:3] * x[1] - y[:3] - 1,
    ),
    "wide": (300, "sparse", lambda m, x, y: softplus(m, m.times(WIDE, y) - x[1]), None),
    "wide squares, with stiff variables": (
        300,
        "sparse",
        lambda m, x, y: m.sum((m.times(WIDE, y) - x[1]) ** 2) + 1e6 * x[1] * m.sum(y[5:] ** 2),
        None,
    ),
    "squares and equations": (
        24,
        "dense",
        lambda m, x, y: x[1] * m.sum((m.times(TALL, y) - 1) ** 2),
        lambda m, x, y: m.times(TALL, y)[:3] * x[1] - y[:3] - 1,
    ),
    "chain": (
        300,
        "sparse",
        lambda m, x, y: m.sum(m.sqrt((y[1:] - y[:-1]) ** 2 + x[1] ** 2)) - y[7],
        lambda m, x, y: y[:100] - x[1] * y[200:] - 1,
    ),
    "two slacks and an intercept": (
        205,
        "dense",
        lambda m, x, y: softplus(m, m.times(TALL, y[90:114]) + y[114] + x[1] * y[:90] - y[115:]),
        lambda m, x, y: y[90:92] - x[1] * y[114] - 1,
    ),
    "outliers": (114, "dense", lambda m, x, y: softplus(m, m.times(TALL, y[:24]) - x[1] * y[24:] - 1), None),
}


def hypergradient_by_casadi(size, objective, equations, choice):
    """Newton's method on the KKT conditions, and the implicit function theorem."""
    x, y = casadi.MX.sym("x", 2), casadi.MX.sym("y", size)
    rows = equations(THEIRS, x, y) if equations else casadi.MX(0, 1)
    duals = casadi.MX.sym("duals", rows.shape[0])
    lagrangian = objective(THEIRS, x, y) + casadi.exp(x[0]) * casadi.sumsqr(y) + casadi.dot(duals, rows)
    unknowns = casadi.vertcat(y, duals)
    residual = casadi.gradient(lagrangian, unknowns)
    parts = casadi.Function(
        "parts", [unknowns, x], [residual, casadi.jacobian(residual, unknowns), casadi.jacobian(residual, x)]
    )
    point = np.zeros(unknowns.shape[0])
    for _ in range(8):
        error, matrix, mixed = (each.full() for each in parts(point, choice))
        point -= np.linalg.solve(matrix, error.ravel())
    assert abs(error).max() < 1e-11
    return point[:size], -np.cos(point[:size]) @ np.linalg.solve(matrix, mixed)[:size]


def responses_at(size, objective, equations, choice):
    x, y = fb.Variable(2), fb.Variable(size)
    rows = equations(OURS, x, y) == 0 if equations else ()
    follower = fb.Level(y, minimize=objective(OURS, x, y) + np.exp(x[0]) * (y @ y), subject_to=rows)
    loss = np.sum(np.sin(y))
    own = array_model(problem := fb.Problem(fb.Level(x, minimize=loss), follower))
    point = own.point(None)
    point[:2] = choice
    with own.lend(preset("auto")) as workspace:
        workspace.reset(point)
        responses = workspace.responses
        responses.configure(Control(), 1e-8)
        assert responses.are_convex()
        ((reply, allowed_gap),), _ = responses.certify()
        assert abs(reply["value"] - reply["bound"]) <= allowed_gap
        gradient = workspace.derivatives(loss, 0, 2)
    return problem and responses.followers[0].form, responses.inputs[2 : 2 + size], gradient


@pytest.mark.parametrize("name", FOLLOWERS)
def test_the_response_and_its_hypergradient_are_casadis(name):
    (size, form, *functions), choice = FOLLOWERS[name], np.array([0.5, 0.8])
    response, gradient = hypergradient_by_casadi(size, *functions, choice)
    assert responses_at(size, *functions, choice) == (
        form,
        pytest.approx(response, abs=1e-7),
        pytest.approx(gradient, rel=1e-6, abs=1e-8),
    )


@pytest.mark.parametrize("name", ["rows", "nested", "sparse data", "wide"])
def test_a_follower_that_is_only_multiplied_by_agrees(name):
    (size, _, *functions), choice = FOLLOWERS[name], np.array([-1.0, 0.3])
    _, response, gradient = responses_at(size, *functions, choice)
    with overridden(response={"max_factor_ratio": 0}):
        found = responses_at(size, *functions, choice)
    assert found == ("diagonal", pytest.approx(response, abs=1e-7), pytest.approx(gradient, rel=1e-6))
