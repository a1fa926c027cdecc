"""No bound from intervals is above a value on a fine grid, whatever the operations."""

import os

import numpy as np
import pytest
from scipy import optimize, special

import fbactr as fb

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", "150"))
UNARY = [
    np.sin, np.cos, np.tanh, np.arctan, np.arcsinh, np.square, np.abs, special.erf, special.erfc,
    special.expit,
    lambda u: u**3, lambda u: np.exp(-(u**2)), lambda u: np.expm1(np.sin(u)), lambda u: np.log1p(u**2),
    lambda u: np.log(2 + np.cos(u)), lambda u: np.sqrt(1 + u**2), lambda u: 1 / (1.5 + np.sin(u)),
    lambda u: np.tan(np.sin(u)), lambda u: np.arcsin(np.cos(u) * 0.9), lambda u: np.arccos(np.tanh(u) / 2),
    lambda u: np.sinh(np.cos(u)), lambda u: np.cosh(np.sin(u)), lambda u: np.arccosh(2 + u**2),
    lambda u: np.arctanh(np.sin(u) / 2), lambda u: (1.1 + np.sin(u)) ** 1.5, lambda u: (2 + np.cos(u)) ** -3,
]  # fmt: skip
BINARY = [
    np.add, np.subtract, np.multiply, np.maximum, np.minimum, np.logaddexp,
    lambda a, b: np.arctan2(a, 0.5 + b**2), lambda a, b: (2 + np.sin(a)) ** np.cos(b),
    lambda a, b: special.huber(1 + np.sin(a), b), lambda a, b: special.xlogy(a, 1.5 + np.sin(b)),
    lambda a, b: special.rel_entr(a**2, 1.1 + np.cos(b)),
]  # fmt: skip
GRID = np.array(np.meshgrid(*[np.linspace(-2, 2, 201)] * 2)).reshape(2, -1)


def function(random, depth):
    if depth == 0:
        (a, b), offset = random.normal(size=2) * (random.random(2) < 0.8), random.normal()
        return lambda y: a * y[0] + b * y[1] + offset
    left, right = function(random, depth - 1), function(random, depth - 1)
    unary, binary = random.choice(UNARY), random.choice(BINARY)
    return lambda y: unary(binary(left(y), right(y)))


@pytest.mark.parametrize("constrained", [False, True])
def test_a_local_minimum_is_proved_only_if_it_is_global(constrained):
    verdicts = []
    for seed in range(EXAMPLES):
        random = np.random.default_rng(seed)
        cost, row = function(random, random.integers(1, 4)), function(random, 1)
        limit = np.median(row(GRID)) if constrained else 1e9
        feasible = GRID[:, row(GRID) <= limit]
        x, y = fb.Variable(), fb.Variable(2, bounds=(-2, 2))
        follower = fb.Level(y, minimize=cost(y), subject_to=[row(y) <= limit] * constrained)
        problem, lowest = fb.Problem(fb.Level(x, minimize=x**2), follower), cost(feasible).min()
        rows = [optimize.NonlinearConstraint(row, -np.inf, limit)] * constrained
        for start in feasible.T[random.integers(0, feasible.shape[1], 3)]:
            point = optimize.minimize(
                cost, start, method="SLSQP", bounds=[(-2, 2)] * 2, constraints=rows, tol=1e-13
            ).x
            certificate = fb.check(problem, {x: 0, y: point})
            assert not certificate.proved or cost(point) <= lowest + 1e-5 * max(1, abs(lowest)), seed
            verdicts.append((certificate.holds, certificate.proved))
    print({verdict: verdicts.count(verdict) for verdict in set(verdicts)})
    assert verdicts.count((True, True)) > verdicts.count((True, False))
    assert (False, False) in verdicts
