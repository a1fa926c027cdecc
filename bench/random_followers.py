"""Seeded followers whose optimal value is known without solving them.

The convex ones are built around a point and multipliers that satisfy their optimality conditions. Their data
are small integers times powers of two, so those conditions hold exactly, and values are taken in fractions.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

import fbactr as fb

SPREAD = 20  # powers of two to either side of 1, which make twelve orders of magnitude


class Follower(NamedTuple):
    y: fb.Variable
    cost: fb.Expression
    constraints: list
    best: np.ndarray | None  # None if it is unbounded
    others: list  # feasible points
    value: Callable  # of the cost at a point
    terms: Callable  # at least Σ|y ∂cost/∂y| there, with each kink as one more variable


def exact(numbers):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(numbers, float))


def integers(random, *shape, most=3):
    return random.integers(-most, most + 1, shape).astype(float)


def powers(random, size, spread=SPREAD):
    """Powers of two: either of any size, or mostly equal with a few extremes, like costs and penalties."""
    exponents = random.integers(-spread, spread + 1, size)
    if random.random() < 0.5:
        exponents = np.where(random.random(size) < 0.3, spread, random.integers(-spread, 1))
    return 2.0**exponents


def along(best, direction):
    return [best + 2.0**-halvings * direction for halvings in (0, 4, 12)]


def lp_or_qp(random, is_quadratic):
    """An LP or a QP with rows and bounds of every kind, some degenerate, and a feasible direction."""
    n, m = random.integers(2, 9), random.integers(0, 7)
    best, direction = integers(random, n) * (random.random(n) < 0.7), integers(random, n, most=1)
    direction[0] = 1
    A, equal = integers(random, m, n), random.random(m) < 0.3
    A[:, 0] -= (equal | (random.random(m) < 0.4)) * (A @ direction)
    A *= np.where(A @ direction > 0, -1, 1)[:, None]
    active = equal | (random.random(m) < 0.6)
    duals = active * powers(random, m) * np.where(equal, integers(random, m, most=1), random.random(m) < 0.8)

    at_lower = (direction >= 0) & (random.random(n) < 0.5)
    at_upper = (direction <= 0) & ~at_lower & (random.random(n) < 0.4)
    lower = best - np.where(at_lower, 0, random.choice([2, 64, np.inf], n))
    upper = best + np.where(at_upper, 0, random.choice([2, 64, np.inf], n))
    costs = (1.0 * at_lower - at_upper) * powers(random, n) * (random.random(n) < 0.9) - duals @ A
    R = integers(random, random.integers(1, n + 2) * is_quadratic, n)
    curvature = powers(random, len(R))

    units, sizes = powers(random, n, random.choice([0, 8])), powers(random, m, random.choice([0, 8]))
    limits, A = sizes * (A @ best + ~active * random.integers(1, 4, m)), sizes[:, None] * A / units
    centres, R, costs = R @ best, R / units, costs / units
    y = fb.Variable(n, bounds=(lower * units, upper * units))
    rows = [A[i] @ y == limits[i] if equal[i] else A[i] @ y <= limits[i] for i in range(m) if A[i].any()]
    cost = costs @ y + (curvature @ (R @ y - centres) ** 2 if is_quadratic else 0)

    def value(point):
        squares = exact(curvature) @ (exact(R) @ exact(point) - exact(centres)) ** 2 if is_quadratic else 0
        return exact(costs) @ exact(point) + squares

    def terms(point):
        return abs(point) @ (abs(costs) + abs(2 * curvature * (R @ point - centres)) @ abs(R))

    return Follower(y, cost, rows, best * units, along(best * units, direction * units), value, terms)


def linear(random):
    return lp_or_qp(random, False)


def quadratic(random):
    return lp_or_qp(random, True)


def nonsmooth(random):
    """Absolute values, hinges and norms of residuals, many of which are zero at the optimum."""
    n = random.integers(1, 6)
    best, costs, components = integers(random, n), np.zeros(n), []
    for weight in powers(random, random.integers(1, 4), 10):
        A, kind = integers(random, random.integers(2, 5), n), random.choice(["abs", "hinge", "max", "cone"])
        residuals = integers(random, len(A)) * (random.random(len(A)) < 0.5) * (kind != "cone")
        inside = random.integers(0, 5, len(A)) / 4
        if kind == "max":
            subgradient = (np.arange(len(A)) == abs(residuals).argmax()) * np.sign(residuals)
        elif kind == "hinge":
            subgradient = np.where(residuals == 0, inside, residuals > 0)
        else:
            subgradient = np.where(
                residuals == 0, (2 * inside - 1) / (1 + (kind == "cone")), np.sign(residuals)
            )
        costs -= weight * subgradient @ A
        components.append((weight, kind, A, A @ best - residuals))
    curvature = random.choice([0, 1.0])
    losses = {
        "abs": lambda r: np.sum(abs(r)),
        "hinge": lambda r: np.sum(np.maximum(r, 0)),
        "max": lambda r: np.max(abs(r)),
        "cone": lambda r: np.sum(r**2) ** 0.5,
    }

    def cost(point, number=lambda data: data):
        total = number(costs) @ point + number(curvature) * np.sum((point - number(best)) ** 2)
        for weight, kind, A, offsets in components:
            total = total + number(weight) * losses[kind](number(A) @ point - number(offsets))
        return total

    def terms(point):
        steepest = sum(weight * abs(A).sum(axis=0) for weight, _, A, _ in components)
        kinks = sum(weight * losses[kind](A @ point - offsets) for weight, kind, A, offsets in components)
        return abs(point) @ (abs(costs) + 2 * abs(point - best) + 1e-7 * steepest) + kinks

    y = fb.Variable(n, bounds=(-8, 8) if random.random() < 0.5 else None)
    others = along(best, integers(random, n))
    return Follower(y, cost(y), [], best, others, lambda point: cost(exact(point), exact), terms)


def wells(random):
    """Independent tilted double wells, whose minima are the roots of cubics."""
    n = random.integers(1, 13)
    depths, tilts = powers(random, n, 6), random.choice([-1, 1], n) * 10 ** random.uniform(-5, 0, n)
    roots = np.sort([np.roots([4, 0, -4, tilt]).real for tilt in tilts])
    best, wrong = (np.where(side * tilts > 0, roots[:, 0], roots[:, 2]) for side in (1, -1))
    others = [np.where(np.arange(n) == k, wrong, best) for k in random.integers(0, n, 3)]

    def cost(point):
        return depths @ ((point**2 - 1) ** 2 + tilts * point)

    def terms(point):
        return depths @ abs(point * (4 * point**3 - 4 * point + tilts))

    y = fb.Variable(n, bounds=(-2, 2) if random.random() < 0.7 else None)
    return Follower(y, cost(y), [], best, others, cost, terms)


def unbounded(random):
    """A bounded QP, and beside it a variable along which the cost is unbounded, however slowly."""
    n, rate = random.integers(1, 4), powers(random, 1)[0]
    y = fb.Variable(n + 1, bounds=(1, np.append(np.full(n, 9), np.inf)))
    gain = random.choice([lambda v: v, np.sqrt, np.log])
    rate = max(rate, 2.0**-10) if gain is np.log else rate  # or no double holds a gain beyond the tolerance
    cost = np.sum((y[:n] - 2) ** 2) * powers(random, 1)[0] - rate * gain(y[n])
    others = [np.append(np.full(n, 2), far) for far in (1, 1e4, 1e9)]
    return Follower(y, cost, [y[0] <= y[n] + 1], None, others, None, None)


KINDS = [linear, quadratic, nonsmooth, wells, unbounded]
