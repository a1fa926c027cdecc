"""A model beyond branch and cut is left to spatial branching, or with an integer follower gets an error."""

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
BOUNDED_PRODUCTS = list(CASES)[2:4]


@pytest.mark.parametrize("words", CASES)
def test_the_error_names_the_term(words):
    leader, follower = CASES[words]
    count = fb.Variable(name="count", bounds=(0, 2), integer=True)
    problem = fb.Problem(fb.Level(x, **leader), [fb.Level(y, **follower), fb.Level(count, minimize=count)])
    if words in BOUNDED_PRODUCTS:
        assert fb.solve(problem).optimal
    else:
        with pytest.raises(fb.ModelError, match=re.escape(re.sub("(the )?follower", "follower 1", words))):
            fb.solve(problem)


@pytest.mark.parametrize("words", BOUNDED_PRODUCTS)
def test_beside_external_code_a_nonconvex_objective_is_named(words):
    fee = fb.external(np.sum)(np.stack([x]))
    problem = fb.Problem(fb.Level(x, **CASES[words][0]), fb.Level(y, minimize=PLAIN["minimize"] + fee))
    with pytest.raises(fb.ModelError, match=re.escape(words)):
        fb.solve(problem, method="exact")


@pytest.mark.parametrize("words", CASES)
def test_without_an_integer_follower_only_the_exact_method_has_a_bound(words):
    leader, follower = CASES[words]
    problem = fb.Problem(fb.Level(x, **leader), fb.Level(y, **follower))
    result, proof = fb.solve(problem), fb.solve(problem, method="exact")
    assert result.success
    assert (abs(result.bound), result.optimal) == (np.inf, False)
    assert (result.bound > 0) == ("maximize" in leader)
    assert (proof.optimal, proof.fun) == (True, pytest.approx(result.fun, rel=1e-4, abs=1e-5))


def test_a_sweep_is_refused_at_once_unless_the_parameters_decide():
    p, follower = fb.Parameter(1.0), fb.Level(y, **PLAIN)
    boxed = fb.Problem(fb.Level(x, minimize=p * fb.external(np.sum)(y)), follower)
    with pytest.raises(fb.ModelError, match="external code"):
        fb.sweep(boxed, [{p: 1}], method="exact")
    problem = fb.Problem(fb.Level(x, minimize=x**2 / p), follower)
    convex, concave, undefined = fb.sweep(problem, [{p: 1}, {p: -1}, {p: 0}], method="exact")
    assert (convex.optimal, convex.fun) == (True, pytest.approx(1))
    assert (concave.optimal, concave.fun) == (True, pytest.approx(-9))
    assert "NaN or infinite" in str(undefined.error)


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
