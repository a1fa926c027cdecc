"""Small random linear bilevel problems with integers, and their infima by enumeration.

The columns are the leader's integers x and its one continuous t, then the follower's integers y and its one
continuous s. A level that is to have none of a kind has those columns fixed at 0.
"""

import itertools
from dataclasses import dataclass

import numpy as np

import fbactr as fb

X, T, Y, S = slice(2), 2, slice(3, 5), 5
LEVELS = {"integer": [0, 1], "mixed": [0, 1, 2], "continuous": [2]}
NUMBERS = ("integer", "decimal", "real")
_TIE, _OPEN = 1e-9, 60  # a follower's integer with no upper bound is tried so far


@dataclass
class Linear:
    """The leader minimises c z with G z <= h, and the follower d z with A z <= b. Also 0 <= z <= upper."""

    c: np.ndarray
    G: np.ndarray
    h: np.ndarray
    d: np.ndarray
    A: np.ndarray
    b: np.ndarray
    upper: np.ndarray

    def problem(self, random=None, decades=0):
        """Returns the unit of its objective too. Each row, objective and continuous variable gets its own."""

        def units(count):
            return 10 ** random.uniform(-decades, decades, count) if decades else np.ones(count)

        is_integer = ~np.isin(np.arange(6), (T, S))
        scales, (unit,) = np.where(is_integer, 1, units(6)), units(1)
        variables = {
            k: fb.Variable(bounds=(0, self.upper[k] / scales[k]), integer=is_integer[k])
            for k in np.flatnonzero(self.upper)
        }
        z = np.stack([variables.get(k, 0) for k in range(6)]) * scales
        rows = [
            (limits - matrix @ z) * units(len(limits)) >= 0
            for matrix, limits in ((self.G, self.h), (self.A, self.b))
        ]
        leader = fb.Level(
            [v for k, v in variables.items() if k <= T], minimize=self.c @ z * unit, subject_to=rows[0]
        )
        follower = fb.Level(
            [v for k, v in variables.items() if k > T], minimize=self.d @ z * units(1)[0], subject_to=rows[1]
        )
        return fb.Problem(leader, follower), unit

    def infimum(self):
        """No row of the follower's may have both t and s."""
        choices, replies = (_grid(self.upper[each]) for each in (X, Y))
        values = [np.inf]
        for x in choices:
            slack = self.b - self.A[:, X] @ x - replies @ self.A[:, Y].T
            linked = self.A[:, T] != 0
            breaks = np.unique(
                np.r_[0, self.upper[T], (slack[:, linked] / self.A[linked, T]).ravel()]
                .clip(0, self.upper[T])
                .round(11)
            )
            # The follower has the same replies at a break, and all along the interval between two.
            for low, high in (*zip(breaks, breaks, strict=True), *itertools.pairwise(breaks)):
                costs = self._costs(replies, slack - self.A[:, T] * (low + high) / 2)
                best = replies[(costs <= costs.min() + _TIE) & (costs < np.inf)]
                values += [self._least(np.r_[x, 0, y, 0], costs.min(), low, high) for y in best]
        return min(values)

    def _costs(self, replies, slack):
        """The follower's, with the best s for each y."""
        column = self.A[:, S]
        low = (slack[:, column < 0] / column[column < 0]).max(axis=1, initial=0)
        high = (slack[:, column > 0] / column[column > 0]).min(axis=1, initial=self.upper[S])
        feasible = (slack[:, column == 0] >= -_TIE).all(axis=1) & (low <= high + _TIE)
        return np.where(feasible, replies @ self.d[Y] + np.minimum(self.d[S] * low, self.d[S] * high), np.inf)

    def _least(self, z, cost, low, high):
        """Over the corners of the polygon in t and s, if that has more than an end of the interval."""
        eye = np.eye(6)[[T, S]]
        rows = np.r_[self.G, self.A, [self.d], eye, -eye]
        slack = np.r_[self.h, self.b, cost, high, self.upper[S], -low, 0] - rows @ z
        rows, pairs = rows[:, [T, S]], np.array(list(itertools.combinations(range(len(rows)), 2)))
        pairs = pairs[abs(np.linalg.det(rows[pairs])) > _TIE]
        corners = np.linalg.solve(rows[pairs], slack[pairs][..., None])[..., 0]
        corners = corners[(corners @ rows.T <= slack + _TIE).all(axis=1)]
        if not len(corners) or (low < high and not low + 1e-7 < corners[:, 0].mean() < high - 1e-7):
            return np.inf
        return self.c @ z + (corners @ self.c[[T, S]]).min()


def _grid(upper):
    return np.array(list(itertools.product(*(range(int(min(each, _OPEN)) + 1) for each in upper))), float)


def draw(leader, follower, numbers, random):
    def data(*shape):
        values = random.uniform(-5.5, 5.5, shape)
        return values.round(NUMBERS.index(numbers)) if numbers != "real" else values

    upper = np.zeros(6)
    present = [*LEVELS[leader], *(3 + k for k in LEVELS[follower])]
    upper[present] = random.integers(1, 5, len(present))
    inside = random.integers(0, upper + 1)
    A, G = (data(count, 6) * (random.random((count, 6)) < 0.8) for count in (3, random.integers(0, 3)))
    b, h = A @ inside + abs(data(3)), G @ inside + data(len(G)) + 2
    d = data(6) * (np.arange(6) > T)
    if random.random() < 0.5:
        A[:, T] = 0
    A[A[:, T] != 0, S] = 0
    if numbers == "integer" and random.random() < 0.2:  # an equation
        b[0] = A[0] @ inside
        A, b = np.r_[A, -A[:1]], np.r_[b, -b[0]]
    if numbers == "integer" and upper[3] and random.random() < 0.3:
        upper[3], d[3] = np.inf, abs(d[3]) + 5
    return Linear(data(6), G, h, d, A, b, upper)
