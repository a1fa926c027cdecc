"""Larger problems of integers alone agree with a table of all their points."""

import itertools
import os

import numpy as np
import pytest

import fbactr as fb

EXAMPLES = int(os.environ.get("FBACTR_EXAMPLES", "12"))


class Game:
    """The functions take the variables, or a table with a column for each point. Rows are ``<= 0``."""

    def __init__(self, sizes, tops, loss, rows, followers):
        self.sizes, self.tops, self.loss, self.rows, self.followers = sizes, tops, loss, rows, followers

    def problem(self):
        parts = [
            fb.Variable(size, bounds=(0, top), integer=True)
            for size, top in zip(self.sizes, self.tops, strict=True)
        ]
        z = np.concatenate(parts)[:, None]
        levels = [(self.loss, self.rows), *self.followers]
        leader, *followers = (
            fb.Level(part, minimize=cost(z), subject_to=rows(z) <= 0)
            for part, (cost, rows) in zip(parts, levels, strict=True)
        )
        return fb.Problem(leader, followers)

    def optimum(self):
        counts = np.repeat(self.tops, self.sizes) + 1
        z = np.indices(counts).reshape(len(counts), -1).astype(float)
        allowed, ends = (self.rows(z) <= 1e-9).all(axis=0), np.cumsum(self.sizes)
        for (cost, rows), (first, last) in zip(self.followers, itertools.pairwise(ends), strict=True):
            costs = np.where((rows(z) <= 1e-9).all(axis=0), cost(z), np.inf).reshape(counts)
            least = costs.min(axis=tuple(range(first, last)), keepdims=True)
            allowed &= ((costs <= least + 1e-9) & (costs < np.inf)).ravel()
        return self.loss(z)[allowed].min(initial=np.inf)


def linear(random, size, count, low=-9):
    """A cost, and rows that a point near the middle meets."""
    cost, matrix = random.integers(-9, 10, size), random.integers(low, 10, (count, size))
    limits = (matrix @ random.integers(0, 2, size) + random.integers(0, 12, count))[:, None]
    return lambda z: cost @ z, lambda z: matrix @ z - limits


def general(random):
    return Game((3, 4), (4, 4), *linear(random, 7, 1), [linear(random, 7, 4, -3)])


def binary(random):
    return Game((7, 8), (1, 1), *linear(random, 15, 1), [linear(random, 15, 4)])


def irrational(random):
    matrix, cost = random.normal(size=(3, 7)), random.normal(size=7)
    limits = matrix @ random.integers(0, 3, (7, 1))  # which some points meet exactly
    return Game((3, 4), (3, 3), *linear(random, 7, 1), [(lambda z: cost @ z, lambda z: matrix @ z - limits)])


def big_penalties(random):
    """Capacities that binaries open through a large factor, and one cost that dwarfs the others."""
    cost, rows = linear(random, 7, 2)
    big, penalty = 10.0 ** random.integers(3, (13, 10))

    def gated(z):
        return np.concatenate((rows(z), z[3:6] - big * z[:3]))

    return Game((3, 4), (1, 5), *linear(random, 7, 1), [(lambda z: cost(z) + penalty * z[6], gated)])


def interdiction(random):
    """Some switches turn on, two share a key, and the leader may have aims of its own."""
    worth, weights = random.integers(-3, 30, 6), random.integers(0, 9, (2, 6))
    prices, own = random.integers(1, 6, 5), random.integers(-9, 10, 11) * random.integers(2)
    top, keys, inverse = random.integers(1, 4), [0, 1, 2, 3, 4, 4], random.random((6, 1)) < 0.25
    if random.random() < 0.2:
        weights[0, 0] = -5  # so that a reply no longer survives the loss of an item

    def rows(z):
        x, y = z[keys], z[5:]
        return np.concatenate((y - top * (inverse * x + ~inverse * (1 - x)), weights @ y - 12 * top))

    def loss(z):
        return worth @ z[5:] + own @ z

    return Game(
        (5, 6), (1, top), loss, lambda z: prices[None] @ z[:5] - 6, [(lambda z: -worth @ z[5:], rows)]
    )


def quadratic_leader(random):
    target, (_, rows) = random.uniform(0, 4, (6, 1)), linear(random, 6, 1)
    return Game((3, 3), (4, 4), lambda z: ((z - target) ** 2).sum(axis=0), rows, [linear(random, 6, 3, -3)])


def kinked_leader(random):
    (cost, rows), (_, errors) = linear(random, 6, 1), linear(random, 6, 2)
    signs = np.array([1, -1])
    return Game((3, 3), (4, 4), lambda z: cost(z) + signs @ abs(errors(z)), rows, [linear(random, 6, 3, -3)])


def two_followers(random):
    return Game((2, 3, 2), (3, 3, 3), *linear(random, 7, 1), [linear(random, 7, 2, -3) for _ in range(2)])


def no_follower(random):
    return Game((9,), (2,), *linear(random, 9, 4), [])


KINDS = (
    general,
    binary,
    irrational,
    big_penalties,
    interdiction,
    quadratic_leader,
    kinked_leader,
    two_followers,
    no_follower,
)


def compare(kind, seed):
    game = kind(np.random.default_rng([seed, KINDS.index(kind)]))
    best, result = game.optimum(), fb.solve(game.problem(), method="exact")
    assert result.status.name == ("SOLVED" if best < np.inf else "INFEASIBLE"), (seed, result.status.name)
    assert result.bound == pytest.approx(best, rel=1e-6, abs=1e-6), seed
    assert not result.success or result.fun == pytest.approx(best, rel=1e-6, abs=1e-6), seed
    return result.optimal


@pytest.mark.parametrize("kind", KINDS)
def test_exact_method_proves_the_best_entry_of_the_table(kind):
    assert sum(compare(kind, seed) for seed in range(EXAMPLES)) > EXAMPLES / 2
