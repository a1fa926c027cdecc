"""Random followers with badly scaled data, and their best values by enumeration in rational arithmetic."""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbactr._lp.integer_follower import IntegerFollower

KINDS = ("plain", "wide", "close", "cancelling", "unused", "offset", "linked", "decimal")


class Case(NamedTuple):
    """Minimise ``cost @ d`` with ``rows @ d <= limits``, for d = y - offset between 0 and ``tops``.

    The first ``count`` entries are integers. If it is ``linked``, the offset is the leader's x.
    """

    cost: list
    rows: list
    limits: list
    tops: list
    count: int
    offset: int
    linked: bool

    def follower(self):
        size = len(self.cost)
        rows, limits, lower, upper = self.rows, self.limits, np.zeros(size), np.array(self.tops, float)
        if self.linked:
            box = [[sign * (j == k) for k in range(size)] for sign in (1, -1) for j in range(size)]
            rows, limits, upper = rows + box, limits + self.tops + [0] * size, upper + np.inf
        else:
            limits = [limit + sum(row) * self.offset for row, limit in zip(rows, limits, strict=True)]
            lower, upper = lower + self.offset, upper + self.offset
        matrix = np.array(rows, float)
        return IntegerFollower(
            0,
            np.arange(size),
            np.arange(size) < self.count,
            size + np.arange(size),
            np.array(self.cost, float),
            lower,
            upper,
            sparse.csr_array(matrix),
            sparse.csr_array(-matrix * self.linked),
            np.array(limits, float),
        )

    def point(self, steps):
        return np.array([each + self.offset for each in (*steps, *[0] * len(steps))], float)

    def completions(self):
        """For each feasible choice of the integers, the least cost and the steps that have it."""
        count, found = self.count, {}
        scale = math.lcm(*(Fraction(each).denominator for row in (*self.rows, self.limits) for each in row))
        rows = np.array([[int(each * scale) for each in row] for row in self.rows], object)
        grid = np.array(list(itertools.product(*(range(top + 1) for top in self.tops[:count]))), object)
        rooms = np.array([int(each * scale) for each in self.limits], object) - grid @ rows[:, :count].T
        least = (
            np.minimum(rows[:, count:], 0) @ np.array(self.tops[count:], object) if self.tops[count:] else 0
        )
        possible = (rooms >= least).all(axis=1)
        for integers, room in zip(grid[possible].tolist(), rooms[possible].tolist(), strict=True):
            points = [
                (*integers, *rest) for rest in vertices(rows[:, count:].tolist(), room, self.tops[count:])
            ]
            if points:
                found[tuple(integers)] = min((dot(self.cost, point), point) for point in points)
        return found


def dot(weights, values):
    return sum(weight * value for weight, value in zip(weights, values, strict=True))


def vertices(rows, limits, tops):
    """The vertices of a polytope in at most two variables."""
    if not tops:
        return [()]
    size = len(tops)
    rows = rows + [[sign * (j == k) for k in range(size)] for sign in (1, -1) for j in range(size)]
    sides = list(zip(rows, limits + tops + [0] * size, strict=True))
    if size == 1:
        points = {(Fraction(limit, row[0]),) for row, limit in sides if row[0]}
    else:
        points = {
            (Fraction(e * d - b * f, a * d - b * c), Fraction(a * f - e * c, a * d - b * c))
            for ((a, b), e), ((c, d), f) in itertools.combinations(sides, 2)
            if a * d != b * c
        }
    return [point for point in points if all(dot(row, point) <= limit for row, limit in sides)]


def random_case(random, kind, continuous=0):
    """A case of one of the ``KINDS``, from a ``random.Random``."""
    count = random.randint(2, 3 if continuous else 5)
    size, top = count + continuous, random.choice([1, 2, 3] if continuous or count > 4 else [1, 3, 7])

    def small():
        return random.randint(-9, 9)

    def number():
        if kind == "decimal":
            return small() * random.choice([1, Fraction(1, 10), Fraction(1, 10), Fraction(1, 10**7)])
        if kind == "close":
            return random.choice([-1, 0, 1, 1]) * 10**9 + small()
        if kind == "offset":
            return small()
        if kind in ("wide", "linked") and random.random() < 0.5:
            return random.choice(
                [small() * 10**9, random.randint(-(10**9), 10**9), random.randint(-(10**7), 10**7)]
            )
        return small()

    cost, inside = [number() for _ in range(size)], [random.randint(0, top) for _ in range(size)]
    rows, limits = [], []
    for _ in range(random.randint(1, 3)):
        row = [number() for _ in range(size)]
        row[0] = row[0] or 1
        limit = dot(row, inside) + random.choice([0, 0, 0, -1, 1, abs(number())])
        for sign in (1, -1)[: 1 + (random.random() < 0.25)]:
            rows.append([sign * each for each in row])
            limits.append(sign * limit)
    share = random.choice([1, Fraction(1, 10)])
    if kind == "cancelling":  # 1e9 times what the first row leaves of its limit
        cost = [own * share - 10**9 * weight for own, weight in zip(cost, rows[0], strict=True)]
    if kind == "unused":
        cost = [*(own * share for own in cost[:-1]), 10**12]
    offset = random.choice([10**9, 10**12 + 7, 10**13, -(10**13)]) if kind in ("offset", "linked") else 0
    linked = kind == "linked" or (kind == "offset" and random.random() < 0.5)
    return Case(
        cost, rows, limits, [top] * size, count, offset * (1 if offset > 0 or not linked else -1), linked
    )
