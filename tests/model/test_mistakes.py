"""Each mistake raises at once, names its subject, and says what to write instead."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from fbactr._model import Level, ModelError, Parameter, Problem, Variable, complements

x, y, v = Variable(name="x"), Variable(name="y"), Variable(3, name="v")
p = Parameter(1.0, name="p")
limit = y <= 1
big = Variable(10**6, name="big")


def bilevel(leader=x, follower=y, above=(), below=()):
    return Problem(Level(x, minimize=leader, subject_to=above), Level(y, minimize=follower, subject_to=below))


def add_in_place(total):
    total += v


def assign_entry():
    v[0] = 1


TYPE_ERRORS = [
    (lambda: 0 <= x <= 1, r"x >= 0 is neither.*\[0 <= x, x <= 1\]"),
    (lambda: (0 <= x) <= 1, "list them apart"),
    (lambda: x == y == 1, "list them apart"),
    (lambda: (x >= 0) & (x <= 1), "list them apart"),
    (lambda: np.array([x, y]) <= 1, r"np\.stack"),
    (lambda: 1 if x > 0 else 2, r"x cannot be compared.*<=.*np\.maximum"),
    (lambda: max(x, 0), r"np\.maximum"),
    (lambda: np.ones(3) < v, "v cannot be compared"),
    (lambda: x != 1, "x cannot be compared"),
    (lambda: not x, "x is neither true nor false"),
    (lambda: np.where(v >= 0, v, 0), "cannot branch"),
    (lambda: math.exp(x), r"x is an expression.*np\.exp"),
    (lambda: np.asarray(v, dtype=float), "v is an expression"),
    (lambda: np.argsort(v), "argsort is not supported on v.*external"),
    (lambda: np.linalg.solve(np.diag(v), v), "A @ z == b"),
    (lambda: np.linalg.norm(np.outer(v, v), "nuc"), "Frobenius"),
    (lambda: np.sum(v, where=[True, False, True]), "sum does not take.*where"),
    (lambda: np.floor(x), "continuous"),
    (lambda: x % 2, "continuous"),
    (lambda: np.isnan(x), "needs numbers"),
    (lambda: x ^ 2, r"write \*\*"),
    (lambda: add_in_place(np.zeros(3)), r"a = a \+ x"),
    (assign_entry, "v is immutable"),
    (lambda: list(x), "x is a scalar"),
    (lambda: v[x], "v cannot be indexed by x"),
    (lambda: x + "1", "data used with x must hold real numbers"),
    (lambda: x <= None, "not None"),
    (lambda: x + limit, "y <= 1 is a constraint"),
    (lambda: sp.csr_matrix(np.eye(3)) * v, "A @ x"),
    (lambda: Variable("z"), "name='z'"),
    (lambda: Variable(2.5), "must be an integer"),
    (lambda: Variable(name=3), "name must be a string"),
    (lambda: Variable(name="z", bounds=(0, x)), "upper bound of z.*subject_to"),
    (lambda: Variable(3, name="z", bounds=(0, v)), "upper bound of z.*subject_to"),
    (lambda: Parameter(x, name="q"), "value of q must hold real numbers"),
    (lambda: Level(v[0], minimize=0), r"whole Variable objects, not v\[0\]"),
    (lambda: Level([x, p], minimize=0), "not Parameter"),
    (lambda: Level(x, minimize=lambda z: z), "call it"),
    (lambda: Level(x, minimize=limit), "is a constraint"),
    (lambda: Level(x, minimize=x, subject_to=[limit, x - 1]), "constraint 2 is x - 1"),
    (lambda: Level(x, minimize=x, subject_to=[None]), "constraint 1 is None"),
    (lambda: Level(x, minimize=x, subject_to="x <= 1"), "not a constraint"),
    (lambda: complements(x >= 0, y >= 0), "without >="),
    (lambda: Problem(x), "leader must be a Level"),
    (lambda: Problem(Level(x, minimize=x), [y]), "follower must be a Level"),
]
MODEL_ERRORS = [
    (lambda: v + np.ones(4), r"v, of shape \(3,\), and .* of shape \(4,\)"),
    (lambda: v <= [1, 2], r"v, of shape \(3,\)"),
    (lambda: np.ones((2, 4)) @ v, r"\(2, 4\), and v, of shape \(3,\), do not match"),
    (lambda: v @ sp.eye(4), "do not match"),
    (lambda: x @ v, r"use \*"),
    (lambda: v.reshape(2, 2), "reshape of v"),
    (lambda: v.sum(1), "axis=1 does not fit v"),
    (lambda: np.stack([v, x]), "stack of v"),
    (lambda: v + [[1, 2], [3]], "rectangular"),  # noqa: RUF005
    (lambda: x + math.nan, "data used with x is NaN"),
    (lambda: v * [1, math.inf, 2], r"v is infinite at entry \[1\]"),
    (lambda: sp.diags([1, math.nan, 1]) @ v, "v is NaN"),
    (lambda: v - pd.Series([1, None, 2]), "NaN"),
    (lambda: v * np.ma.masked_equal([1, 2, 3], 2), "masked"),
    (lambda: x * 1j, "complex"),
    (lambda: x * 10**400, "too large"),
    (lambda: x / 0, "x is divided by zero"),
    (lambda: v / [1, 0, 1], "v is divided by zero"),
    (lambda: (-2) ** x, "not real"),
    (lambda: x <= math.nan, "NaN"),
    (lambda: x >= math.inf, "nothing can meet"),
    (lambda: x == math.inf, "nothing can meet"),
    (lambda: Variable(-1, name="z"), "z has a negative length"),
    (lambda: Variable(name="z", bounds=(2, 1)), "z are crossed: 2 is above 1"),
    (lambda: Variable(3, name="z", bounds=([0, 5, 0], 1)), r"z are crossed at entry \[1\]"),
    (lambda: Variable(name="z", bounds=(math.inf, None)), "both are inf"),
    (lambda: Variable(name="z", bounds=(math.nan, 1)), "lower bound of z is NaN"),
    (lambda: Variable(3, name="z", bounds=(0, [1, 2])), r"upper bound of z has shape \(2,\)"),
    (lambda: Variable(name="z", bounds=5), "one pair"),
    (lambda: Variable(2, name="z", bounds=[(0, 1), (0, 1)]), "one pair"),
    (lambda: Parameter([1, math.nan], name="q"), "value of q is NaN"),
    (lambda: Problem(Level(x)), "the leader, who chooses x, needs minimize="),
    (lambda: Level(x, minimize=x, maximize=x), "exactly one"),
    (lambda: Level(v, minimize=v**2), r"v\*\*2 has shape \(3,\).*sum"),
    (lambda: Level(x, minimize=math.nan), "objective is NaN"),
    (lambda: Level([x, x], minimize=x), "x is listed twice"),
    (lambda: Problem(Level(x, minimize=x + y)), "y appears in the leader objective but belongs to no level"),
    (lambda: bilevel(below=[True, v[0] <= y]), r"v appears in follower constraint 2 \(v\[0\] <= y\)"),
    (lambda: Problem(Level([x, y], minimize=x), Level(y, minimize=y)), "y belongs to two levels"),
    (lambda: bilevel(limit.dual, limit.dual * y, below=limit), "follower objective.*only in the leader"),
    (lambda: bilevel(limit.dual, above=limit), r"\(y <= 1\).dual is not the dual of a follower"),
    (lambda: bilevel((y <= 1).dual, below=y <= 1), "same object"),
    (lambda: bilevel(below=complements(x, y)), "follower constraint 1.*only the leader"),
    (lambda: complements(x, y).dual, "no dual"),
    (
        lambda: Problem(
            Level(x, minimize=limit.dual), [Level(z, minimize=0, subject_to=limit) for z in (y, v)]
        ),
        "ambiguous",
    ),
]
TOO_LARGE = [
    lambda: Variable(10**10),
    lambda: Variable((10**6, 10**6), bounds=(0, 1)),
    lambda: Parameter(np.broadcast_to(1.0, 10**10)),
    lambda: big[:, None] * big,
    lambda: big[:, None] <= big,
    lambda: np.outer(big, big),
    lambda: np.diag(big),
    lambda: np.tile(big, 10**6),
    lambda: np.repeat(big, 10**6),
    lambda: np.pad(big, 10**10),
    lambda: np.concatenate([big] * 1000),
    lambda: np.broadcast_to(x, 10**12),
    lambda: np.broadcast_to(1.0, (10**6, 10**6)) @ big,
    lambda: np.ones((1000, 1000)) @ big.reshape(1000, 1000),
    lambda: big.reshape(1000, 1000) @ big.reshape(1000, 1000),
    lambda: big.reshape(1000, 1000)[np.zeros((10**6, 1), int), np.zeros(10**6, int)],
    lambda: big.reshape(1, -1)[np.zeros(10**6, int)],
    lambda: big + sp.eye(10**6),
]


@pytest.mark.parametrize(("mistake", "message"), TYPE_ERRORS)
def test_misuse_is_a_type_error_with_advice(mistake, message):
    with pytest.raises(TypeError, match=message):
        mistake()


@pytest.mark.parametrize(("mistake", "message"), MODEL_ERRORS)
def test_a_malformed_model_is_a_model_error(mistake, message):
    with pytest.raises(ModelError, match=message):
        mistake()


@pytest.mark.parametrize("build", TOO_LARGE)
def test_what_is_too_large_is_refused_before_it_is_built(build):
    with pytest.raises(ModelError, match="the limit is"):
        build()


def test_an_index_out_of_range_names_the_expression():
    with pytest.raises(IndexError, match=r"v, of shape \(3,\)"):
        v[3]


def test_a_list_that_holds_itself_is_refused():
    constraints = [limit]
    constraints.append(constraints)
    with pytest.raises(ModelError, match="nested"):
        Level(y, minimize=y, subject_to=constraints)


@pytest.mark.parametrize(
    ("owner", "name"), [(x, "shape"), (x, "name"), (x, "bounds"), (p, "value"), (bilevel(), "leader")]
)
def test_models_are_immutable(owner, name):
    with pytest.raises(AttributeError):
        setattr(owner, name, 1)
