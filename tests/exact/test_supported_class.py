"""A model beyond the exact method gets an error that names the term. The default method solves it."""

import re

import numpy as np
import pytest

import fbactr as fb

x, y = fb.Variable(name="x", bounds=(1, 3)), fb.Variable(2, name="y", bounds=(1, 4))
PLAIN = {"minimize": (y[0] - x) ** 2 + y[1]}

CASES = {
    "the leader's objective is not quadratic: it has exp of x": ({"minimize": np.exp(x) + y[0]}, PLAIN),
    "it has a product of x, y[0] and y[1]": ({"minimize": x * y[0] * y[1]}, PLAIN),
    "even after strong duality: it has the product of x and y[1]": ({"minimize": x * y[1]}, PLAIN),
    "it has the square of x": ({"maximize": x**2}, PLAIN),
    "leader constraint 1, entry [0] (x * y <= 3) is not linear: it has a product of x and y[0]": (
        {"minimize": x, "subject_to": x * y <= 3},
        PLAIN,
    ),
    "is not linear: it has a division by y[0]": (
        {"minimize": x, "subject_to": fb.complements(x - 1, 2 - 1 / y[0])},
        PLAIN,
    ),
    "it has a 2-norm": ({"minimize": np.linalg.norm(y - 2)}, PLAIN),
    "follower constraint 1 (x * y[0] >= 2) is not linear": (
        {"minimize": x},
        PLAIN | {"subject_to": x * y[0] >= 2},
    ),
    "the follower is not quadratic: its derivative in y[1] has exp of y[1]": (
        {"minimize": x},
        {"minimize": x * y[0] + np.exp(y[1])},
    ),
    "the follower is not convex: it has the product of y[0] and y[1]": (
        {"minimize": x},
        {"minimize": y[0] * y[1]},
    ),
    "the follower is not convex: it has an abs": ({"minimize": x}, {"maximize": abs(y - x).sum()}),
}


@pytest.mark.parametrize("words", CASES)
def test_the_error_names_the_term(words):
    leader, follower = CASES[words]
    problem = fb.Problem(fb.Level(x, **leader), fb.Level(y, **follower))
    with pytest.raises(fb.ModelError, match=re.escape(words)):
        fb.solve(problem, method="exact")
    result = fb.solve(problem)
    assert result.success
    assert (abs(result.bound), result.optimal) == (np.inf, False)
    assert (result.bound > 0) == ("maximize" in leader)


def test_a_sweep_is_refused_at_once_unless_the_parameters_decide():
    p, follower = fb.Parameter(1.0), fb.Level(y, **PLAIN)
    with pytest.raises(fb.ModelError, match="log of x"):
        fb.sweep(fb.Problem(fb.Level(x, minimize=p * np.log(x)), follower), [{p: 1}], method="exact")
    problem = fb.Problem(fb.Level(x, minimize=x**2 / p), follower)
    convex, concave, undefined = fb.sweep(problem, [{p: 1}, {p: -1}, {p: 0}], method="exact")
    assert convex.optimal
    assert "the square of x" in str(concave.error)
    assert "NaN or infinite" in str(undefined.error)
    assert (concave.bound, concave.optimal) == (-np.inf, False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e-300, 1e-30, 1e30, 1e300])
def test_extreme_numbers_give_no_false_bound(size):
    z = fb.Variable(3, bounds=(0, None))
    rows = [z[0] <= 2, size * z[1] <= z[0], size * z[2] + z[0] / size <= 3 / size]
    try:
        bound = fb.solve(fb.Problem(fb.Level(z, maximize=z[0], subject_to=rows)), method="exact").bound
    except fb.ModelError:
        bound = np.inf
    assert bound >= 2
