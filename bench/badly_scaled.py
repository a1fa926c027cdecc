"""Seeded small models with badly scaled data, and their optima by enumeration in exact arithmetic.

At either level they mix ridges down to 1e-12, penalties that are unused or that cancel, offsets up to 1e13,
and weights of 1 beside 1e9. Each is stated in u, the variables less their offsets, of which the leader's come
first.
"""

import itertools
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

import fbactr as fb
from bench.random_followers import exact


class Objective(NamedTuple):
    """``unit * (cost @ u + ridge @ (u - centre)**2 + penalty * (demand - served @ u) + constant)``."""

    cost: np.ndarray
    ridge: np.ndarray
    served: np.ndarray
    penalty: float = 0.0
    demand: float = 0.0
    constant: float = 0.0
    unit: float = 1.0
    centre: np.ndarray | float = 0.0

    def of(self, u, number=lambda values: values):
        """Its expression, or with ``number=exact`` its values at rows of fractions."""
        cost, ridge, served, penalty, demand, constant, unit, centre = map(number, self)
        total = u @ cost + constant
        if self.ridge.any():
            total = total + (u - centre) ** 2 @ ridge
        return unit * (total + penalty * (demand - u @ served) if self.penalty else total)

    def terms(self, sizes):
        """The sum of the sizes of its terms, given those of u."""
        linear = (abs(self.cost) + 2 * self.ridge * self.centre + self.penalty * abs(self.served)) @ sizes
        return self.unit * (linear + self.penalty * abs(self.demand) + abs(self.constant))


class Rows(NamedTuple):
    """``matrix @ u <= limits``, or ``==`` where ``equal``. The data are integers."""

    matrix: np.ndarray
    limits: np.ndarray
    equal: np.ndarray

    def excess(self, u):
        residuals = u @ self.matrix.T.astype(u.dtype) - self.limits.astype(u.dtype)
        return np.where(self.equal, abs(residuals), residuals)

    def hold(self, u):
        return (self.excess(u) <= 0).all(axis=-1)


class Model(NamedTuple):
    """Each entry of u lies between 0 and its ``tops``. A level minimises its objective under its rows.

    ``candidates`` are bilevel-feasible points, in fractions, among which is an optimum if there is one.
    ``replies`` completes the leader's part of u with each best response, or each vertex of their set.
    """

    tops: np.ndarray
    is_integer: np.ndarray
    leader_count: int
    leader: tuple[Objective, Rows]
    candidates: list
    follower: tuple[Objective, Rows] | None = None
    replies: Callable | None = None
    needs_tops: bool = True
    """If not, the optimum is the same with no upper bounds."""

    @property
    def box(self):
        """The bounds that are stated. A variable with a target needs none."""
        size, has_targets = len(self.tops), np.any(self.leader[0].centre)
        return np.full(size, -np.inf if has_targets else 0), self.tops if self.needs_tops else np.full(
            size, np.inf
        )


def grid(tops):
    return np.array(list(itertools.product(*(range(int(top) + 1) for top in tops))), np.int64)


def fractions(integers):
    return np.asarray(integers).astype(object) * Fraction(1)


def weights(random, size, signed=False):
    """Integers that are all small, all in the millions, or about 1 beside up to 1e9."""
    small, large = random.integers(1, 20, size), random.integers(1, 10 ** random.integers(6, 10), size)
    values = [small, small, large, np.where(random.random(size) < 0.4, large, small)][random.integers(4)]
    return values * (random.choice([-1, 1], size) if signed else 1)


def decade(random, least, most):
    return 10.0 ** random.integers(least, most + 1)


def objective(random, cost, ridged, slack=None):
    """An objective that may get a ridge on the ``ridged`` entries, and a penalty on a row's ``slack``."""
    ridge = ridged * decade(random, -12, -3) * (random.random() < 0.45)
    drawn = Objective(cost.astype(float), ridge, 0.0 * cost)
    if slack is not None and random.random() < 0.4:
        drawn = drawn._replace(served=1.0 * slack[0], penalty=decade(random, 5, 9), demand=float(slack[1]))
    if random.random() < 0.15:
        drawn = drawn._replace(constant=random.choice([-1, 1]) * decade(random, 3, 13))
    return drawn._replace(unit=decade(random, -9, 6)) if random.random() < 0.2 else drawn


def rows_around(random, point, count, signed):
    """Rows that hold at a point: exactly, with little to spare, or by a fair share of their weights."""
    matrix = np.array([weights(random, len(point), signed) for _ in range(count)], np.int64)
    matrix = matrix.reshape(count, len(point))
    equal, spare = random.random(count) < 0.15, abs(matrix).mean(axis=1) * random.random(count)
    spare = np.where(random.random(count) < 0.3, random.integers(0, 3, count), spare.astype(np.int64))
    return Rows(matrix, matrix @ point + ~equal * spare, equal)


def with_row(rows, entries, limit, equal=False):
    return Rows(
        np.vstack((rows.matrix, entries)), np.append(rows.limits, limit), np.append(rows.equal, equal)
    )


def small_row(random, point, used):
    """A row of small weights on the ``used`` entries, which holds with equality at a point."""
    entries = random.integers(1, 6, len(point)) * used
    return entries, entries @ point


def knapsack(random):
    """Integers under one or two rows, with no follower."""
    size = random.integers(3, 8)
    tops = random.integers(1, 2 + 18 // size**2 * 3 + (size < 7), size)
    point, points = random.integers(0, tops + 1), grid(tops)
    rows, slack = rows_around(random, point, random.integers(1, 3), False), small_row(random, point, 1)
    goal = objective(random, -weights(random, size), np.ones(size), slack)
    rows = with_row(rows, *slack) if goal.penalty else rows
    return Model(tops, np.ones(size, bool), size, (goal, rows), list(fractions(points[rows.hold(points)])))


def unbounded_knapsack(random):
    """Integers that only one row bounds, and that may gain millions beside a small ridge."""
    size, capacity = random.integers(3, 6), random.integers(12, 33)
    entries = random.integers(3, 20, size)
    rows, tops = Rows(entries[None], np.array([capacity]), np.zeros(1, bool)), capacity // entries
    goal = objective(
        random, -weights(random, size, random.random() < 0.3), np.ones(size), (entries, capacity)
    )
    points = fractions(grid(tops)[rows.hold(grid(tops))])
    return Model(tops, np.ones(size, bool), size, (goal, rows), list(points), needs_tops=False)


def tracking(random):
    """Integers with a fixed sum, each near a target of its own, so that squares cancel a large constant."""
    size = random.integers(2, 5)
    tops, centre = np.full(size, 6), 3 + random.integers(-4, 5, size) / 8
    rows = Rows(np.ones((1, size), int), np.array([3 * size + random.integers(-2, 3)]), np.ones(1, bool))
    goal = objective(random, np.zeros(size), np.zeros(size))
    goal = goal._replace(ridge=random.integers(1, 4, size) * decade(random, -6, 6), centre=centre)
    points = fractions(grid(tops)[rows.hold(grid(tops))])
    return Model(tops, np.ones(size, bool), size, (goal, rows), list(points), needs_tops=False)


def dispatched(cost, ridge, tops, demand):
    """The vertices of the cheapest ways to share a demand, in fractions. There is one if there is a ridge."""
    if not ridge:
        orders = (order for order in itertools.permutations(range(len(cost))))
        found = []
        for order in (list(each) for each in orders if list(cost[list(each)]) == sorted(cost)):
            found.append(fractions(np.zeros(len(cost), int)))
            found[-1][order] = np.diff(np.minimum(np.cumsum([0, *tops[order]]), demand))
        return found

    def supply(price):
        return np.clip((price - cost) / (2 * ridge), 0, tops)

    for low, high in itertools.pairwise(sorted({*cost, *(cost + 2 * ridge * tops)})):
        below, above = supply(low).sum(), supply(high).sum()
        if below <= demand <= above and below < above:
            return [supply(low + (high - low) * (demand - below) / (above - below))]
    return []


def plants(random):
    """Binaries that build plants, or none, and continuous outputs. Unserved demand has a penalty."""
    count, is_chosen = random.integers(2, 5), random.random() < 0.75
    sizes, built = random.integers(1, 6, count) * 10 ** random.integers(0, 4), count * is_chosen
    demand = int(random.integers(1, sizes.sum() + 1))
    cost = np.concatenate((weights(random, built), weights(random, count), [0]))
    made = np.concatenate((np.zeros(built, int), np.ones(count, int), [0]))
    goal = objective(random, cost, np.ones(len(cost)), (made, demand))
    goal = goal._replace(penalty=goal.penalty and max(goal.penalty, 2.0 * cost[built:].max()))
    short = 0 if goal.penalty else demand
    goal.cost[-1] = decade(random, 9, 12) * bool(short)
    matrix = np.hstack((-np.diag(sizes), np.eye(count, count + 1, dtype=int)))[:built, count - built :]
    rows = Rows(matrix, np.zeros(built, int), np.zeros(built, bool))
    rows = with_row(rows, made + (np.arange(len(cost)) == len(cost) - 1), demand, bool(short))
    prices = (exact(goal.cost) - exact(goal.penalty * goal.served))[built:]
    candidates = []
    for x in grid([1] * built):
        room = fractions(np.append(sizes * (x if built else 1), short))
        y = (
            dispatched(prices, Fraction(goal.ridge[0]), room, min(demand, room.sum()))[0]
            if room.any()
            else room
        )
        candidates.append(np.concatenate((fractions(x), y)))
    tops = np.concatenate((np.ones(built), sizes, [short]))
    return Model(tops, np.arange(len(cost)) < built, len(cost), (goal, rows), candidates)


def bilevel(tops, is_integer, count, leader, follower, replies, choices=None):
    """The model whose candidates are the replies to these ``choices``, or else to all integer ones."""
    choices = fractions(grid(tops[:count])) if choices is None else choices
    candidates = [u for x in choices for u in replies(x) if leader[1].hold(u)]
    return Model(tops, is_integer, count, leader, candidates, follower, replies)


def integer_follower(random):
    """Integers at both levels, which share the follower's rows."""
    count, size = random.integers(1, 3), random.integers(2, 5)
    tops = np.concatenate((random.integers(1, 4, count), random.integers(1, 3 + 36 // size**2, size)))
    point, own = random.integers(0, tops + 1), np.arange(count + size) >= count
    rows, slack = rows_around(random, point, random.integers(1, 4), True), small_row(random, point, own)
    cost = weights(random, count + size, True) * own
    cost[-1] = 10**12 if random.random() < 0.15 else cost[-1]
    goal = objective(random, cost, 0.0 * own, slack)
    rows = with_row(rows, *slack) if goal.penalty else rows
    opposed = np.where(own, -cost, 1) if random.random() < 0.4 else weights(random, count + size, True)
    leader = objective(random, opposed, np.ones(count + size)), rows_around(random, point, 0, True)
    choices = grid(tops[count:])

    def replies(x):
        points = np.hstack((np.tile(x.astype(np.int64), (len(choices), 1)), choices))
        points = points[rows.hold(points)]
        values = points @ (cost - int(goal.penalty) * slack[0])
        return list(fractions(points[values == values.min(initial=2**62)]))

    return bilevel(tops, np.ones(count + size, bool), count, leader, (goal, rows), replies)


def dispatch_follower(random):
    """Integers that set a demand, which a continuous follower shares out or leaves unserved."""
    count, size = random.integers(1, 4), random.integers(2, 5)
    own, last = np.arange(count + size) >= count, np.arange(count + size) == count + size - 1
    moves, base = random.integers(1, 5, count), int(random.integers(1, 6))
    tops = np.concatenate((random.integers(1, 4, count), random.integers(1, 12, size)))
    tops[-1] = base + moves @ tops[:count]
    balance = np.concatenate((-moves, np.ones(size, int)))
    cost = (weights(random, count + size) + np.arange(count + size) / 32) * (own & ~last)
    goal = objective(random, cost, 1.0 * own, (balance * ~last, base))
    goal.cost[-1] = 0 if goal.penalty else decade(random, 3, 12)
    rows = Rows(balance[None], np.array([base]), np.ones(1, bool))
    leader = objective(random, weights(random, count + size, True), 1.0 * ~own)
    prices = (exact(goal.cost) - exact(goal.penalty * goal.served))[count:]

    def replies(x):
        found = dispatched(prices, Fraction(goal.ridge[-1]), fractions(tops[count:]), base + moves @ x)
        return [np.concatenate((x, y)) for y in found]

    no_rows = rows_around(random, tops, 0, True)
    return bilevel(tops, ~own, count, (leader, no_rows), (goal, rows), replies)


def continuous_leader(random):
    """One continuous demand, in which the dispatch, and so the leader's cost, is piecewise linear."""
    size = random.integers(2, 6)
    own, tops = np.arange(size + 1) > 0, random.integers(1, 12, size + 1)
    tops[0] = tops[1:].sum()
    goal = objective(random, (weights(random, size + 1) + np.arange(size + 1) / 32) * own, 1.0 * own)
    rows = Rows(np.where(own, 1, -1)[None], np.zeros(1, int), np.ones(1, bool))
    leader = objective(random, weights(random, size + 1, True), 1.0 * ~own)
    prices, ridge, room = exact(goal.cost[1:]), Fraction(goal.ridge[-1]), fractions(tops[1:])

    def replies(x):
        return [np.concatenate((x, y)) for y in dispatched(prices, ridge, room, min(max(x[0], 0), tops[0]))]

    if ridge:
        ends = [
            np.clip((each - prices) / (2 * ridge), 0, room).sum()
            for each in (*prices, *(prices + 2 * ridge * room))
        ]
    else:
        ends = [0, *np.cumsum(room[np.argsort(prices)])]
    ends = [replies(np.array([Fraction(each)]))[0] for each in sorted(set(ends))]
    choices = [u[:1] for u in ends]
    for a, b in itertools.pairwise(ends) if leader.ridge.any() else ():
        vertex = -(exact(leader.cost) @ (b - a)) / (b[0] - a[0]) / (2 * Fraction(leader.ridge[0]))
        choices.append(np.array([min(max(vertex, a[0]), b[0])]))
    no_rows = rows_around(random, tops, 0, True)
    return bilevel(tops, np.zeros(size + 1, bool), 1, (leader, no_rows), (goal, rows), replies, choices)


FAMILIES = {
    "integer knapsack": knapsack,
    "knapsack with no upper bounds": unbounded_knapsack,
    "integers near targets": tracking,
    "plants and outputs": plants,
    "integer follower": integer_follower,
    "integer leader, LP or QP follower": dispatch_follower,
    "continuous leader, LP or QP follower": continuous_leader,
}


class Statement(NamedTuple):
    """How a model is written: its variables' ``offsets``, its sense, and where their ranges are given."""

    offsets: np.ndarray
    maximises: bool
    ranges: str
    """As "bounds" or as "rows"."""


def statement_for(random, model):
    """Offsets up to 1e13 for some integers, and up to 1e9 for continuous variables, which keep 7 decimals."""
    sizes = np.where(model.is_integer, decade(random, 5, 12), decade(random, 3, 8))
    chosen = (random.random(len(sizes)) < 0.7) & (random.random() < (0.35 if model.needs_tops else 0.6))
    offsets = chosen * sizes * random.choice([-3, 1, 1.7, 10])
    return Statement(offsets, bool(random.random() < 0.5), random.choice(["bounds", "bounds", "rows"]))


def stated(model, statement):
    """The problem, and its variables."""
    offsets, maximises, ranges = statement
    boxes = zip(*((offsets + ends).tolist() for ends in model.box), model.is_integer.tolist(), strict=True)
    variables, ranges_of = [], {}
    for low, high, integer in boxes:
        variables.append(
            v := fb.Variable(bounds=(low, high) if ranges == "bounds" else None, integer=integer)
        )
        rows = ([v >= low] if low > -np.inf else []) + ([v <= high] if high < np.inf else [])
        ranges_of[v] = rows if ranges == "rows" else []
    z = np.stack(variables)
    u = z - offsets if offsets.any() else z

    def level(own, goal, rows):
        limits = [
            entries @ u == limit if equal else entries @ u <= limit
            for entries, limit, equal in zip(1.0 * rows.matrix, 1.0 * rows.limits, rows.equal, strict=True)
        ]
        sense = {"maximize": -goal.of(u)} if maximises else {"minimize": goal.of(u)}
        return fb.Level(own, subject_to=limits + [row for v in own for row in ranges_of[v]], **sense)

    count = model.leader_count
    followers = [level(variables[count:], *model.follower)] if model.follower else []
    return fb.Problem(level(variables[:count], *model.leader), *followers), variables
