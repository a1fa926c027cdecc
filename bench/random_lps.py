"""Small random models with LP followers, and their optima by enumeration with SciPy's LP solver.

The data are small integers, so ties, degenerate vertices and followers with no best response are common.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

import fbactr as fb

Floats = NDArray[np.float64]
Random = np.random.Generator
_UNBOUNDED = 3  # a status of SciPy's


class Case(NamedTuple):
    """A problem whose leader minimises, its optimum, and the optimistic value of any choice."""

    problem: fb.Problem
    choice: fb.Variable
    optimum: float
    value_at: Callable[[Floats], float]


class Lp(NamedTuple):
    """Minimises ``cost @ y``, with ``matrix @ y`` at most or ``equal`` to ``limits``.

    The leader pays ``paid @ y``, and ``prices`` times the derivatives of the follower's value by the limits.
    The first four are affine in the choice x: their first axis is multiplied by (1, x).
    """

    cost: Floats
    matrix: Floats
    limits: Floats
    paid: Floats
    equal: NDArray[np.bool_]
    prices: Floats


def minimum(cost: Floats, matrix: Floats, limits: Floats, equal: Any, bounds: Any = (None, None)) -> float:
    """An LP's value, which is infinite if it is infeasible or unbounded."""
    rows = matrix[~equal], limits[~equal], matrix[equal], limits[equal]
    if optimize.linprog(0 * cost, *rows, bounds, options={"presolve": False}).status:
        return math.inf
    found = optimize.linprog(cost, *rows, bounds, options={"presolve": False})
    if found.status not in (0, _UNBOUNDED):
        found = optimize.linprog(cost, *rows, bounds)
    return -math.inf if found.status else found.fun


def optimistic_value(followers: list[Lp], coupling: Floats, x: Floats) -> float:
    """The least that the leader pays, over best responses y with ``(1, x) @ coupling @ (1, y) <= 0``."""
    x, costs, blocks, limits, equal, is_primal = np.append(1, x), [], [], [], [], []
    for each in followers:
        cost, matrix, right, paid = (np.tensordot(x, part, 1) for part in each[:4])
        if math.isinf(best := minimum(cost, matrix, right, each.equal)):
            return math.inf
        signs, slack = np.eye(len(right))[~each.equal], 1e-9 * (1 + abs(best))
        blocks += [np.vstack((matrix, cost)), np.vstack((matrix.T, signs, -right))]
        limits += [right, [best + slack], cost, np.zeros(len(signs)), [slack - best]]
        equal += [*each.equal, False, *[True] * len(cost), *[False] * (len(signs) + 1)]
        costs += [paid, each.prices]
        is_primal += [True] * len(cost) + [False] * len(right)
    rows, coupled = np.tensordot(x, coupling, 1), np.zeros((coupling.shape[1], len(is_primal)))
    coupled[:, is_primal] = rows[:, 1:]
    matrix, flags = np.vstack((linalg.block_diag(*blocks), coupled)), np.array(equal + [False] * len(rows))
    return minimum(np.concatenate(costs), matrix, np.concatenate([*limits, -rows[:, 0]]), flags)


def _affine(parts: Floats, x: Any, factor: Any = None) -> Any:
    """``parts[0] + x @ parts[1:]``, with each part first multiplied by any ``factor``."""
    terms = [part if factor is None else part @ factor for part in parts]
    return sum((x[k] * each for k, each in enumerate(terms[1:]) if parts[1 + k].any()), terms[0])


def integer_case(random: Random, followers: list[Lp], most: int, coupling: Floats | None = None) -> Case:
    """A leader of integers from 0 to ``most``, within a budget. Rows and variables get random units."""
    count, width = len(followers[0].cost) - 1, sum(each.cost.shape[1] for each in followers)
    coupling = np.zeros((1 + count, 0, 1 + width)) if coupling is None else coupling
    own, weights = random.integers(-1, 3, count) / 2, random.integers(-1, 4, count)
    x, budget = fb.Variable(count, bounds=(0, most), integer=True), random.integers(1, 2 + count)
    levels, replies, total = [], [], own @ x
    for each in followers:
        scaled = fb.Variable(each.cost.shape[1])
        y = scaled * 10.0 ** random.integers(-1, 2, scaled.shape)
        units = 10.0 ** random.integers(-1, 2, len(each.equal))
        excess = units * (_affine(each.matrix, x, y) - _affine(each.limits, x))
        rows = [
            (flags, excess[flags] == 0 if k else excess[flags] <= 0)
            for k, flags in enumerate((~each.equal, each.equal))
        ]
        rows = [(flags, row) for flags, row in rows if flags.any()]
        levels.append(
            fb.Level(scaled, minimize=_affine(each.cost, x, y), subject_to=[row for _, row in rows])
        )
        total = total + _affine(each.paid, x, y)
        total = total + sum(
            (each.prices * units * np.where(each.equal, 1, -1))[flags] @ row.dual
            for flags, row in rows
            if each.prices[flags].any()
        )
        replies.append(y)
    rules = [weights @ x <= budget]
    if coupling.size:
        rules.append(_affine(coupling, x, np.concatenate([np.ones(1), *replies])) <= 0)

    def value_at(choice: Floats) -> float:
        return (
            own @ choice + optimistic_value(followers, coupling, choice)
            if weights @ choice <= budget
            else math.inf
        )

    optimum = min(value_at(np.array(each)) for each in itertools.product(range(most + 1), repeat=count))
    return Case(fb.Problem(fb.Level(x, minimize=total, subject_to=rules), levels), x, optimum, value_at)


def _sparse(random: Random, density: float, *shape: int) -> Floats:
    return random.integers(-3, 4, shape) * (random.random(shape) < density) * 1.0


def _random_lp(random: Random, count: int, products: float, has_prices: bool) -> Lp:
    """Most variables have bounds, and a point within them meets the rows if the choice is 0."""
    size, height, in_costs = random.integers(2, 5), random.integers(2, 5), random.choice([0, 0, 0.3])
    box = np.vstack((np.eye(size), -np.eye(size)))[random.random(2 * size) < 0.85]
    matrix, limits = np.zeros((1 + count, height + len(box), size)), np.zeros((1 + count, height + len(box)))
    matrix[0], equal = np.vstack((_sparse(random, 0.8, height, size), box)), np.zeros(height + len(box), bool)
    matrix[0, np.arange(height), random.integers(size, size=height)] = random.choice([-2, -1, 1, 2], height)
    equal[0] = random.random() < 0.3
    limits[0] = matrix[0] @ random.integers(-1, 3, size) + ~equal * random.integers(0, 4, len(equal))
    matrix[1:, :height] = _sparse(random, products, count, height, size)
    limits[1:] = _sparse(random, 0.15, count, len(equal))
    cost = np.vstack((_sparse(random, 0.9, 1, size), _sparse(random, in_costs, count, size)))
    paid = np.vstack((_sparse(random, 0.9, 1, size), _sparse(random, products, count, size)))
    prices = _sparse(random, 0.4 * has_prices, len(equal))
    return Lp(
        cost,
        matrix,
        limits,
        -cost if random.random() < 0.25 else paid,
        equal,
        np.where(equal, 0, -abs(prices)),
    )


def _lp_followers(random: Random, count: int, most: int, products: float) -> Case:
    has_prices = random.random() < 0.3
    followers = [_random_lp(random, count, products, has_prices) for _ in range(random.integers(1, 4))]
    if most > 1:  # only a binary may multiply a variable in the leader's objective
        followers = [each._replace(paid=each.paid * np.eye(1 + count, 1)) for each in followers]
    coupling = _sparse(
        random, 0.5, 1 + count, random.choice([0, 0, 1]), 1 + sum(each.cost.shape[1] for each in followers)
    )
    coupling[1:, :, 1:] *= random.random(coupling[1:, :, 1:].shape) < 2 * products
    coupling[0, :, 0] -= 3
    return integer_case(random, followers, most, coupling)


def integer_links(random: Random) -> Case:
    """Integers in the followers' limits and costs. The leader may pay for duals, and have a coupling row."""
    return _lp_followers(random, *((4, 1), (2, 3))[random.integers(2)], products=0)


def binary_products(random: Random) -> Case:
    """The same with binaries times variables, bounded or not, in every row and objective."""
    return _lp_followers(random, 3, 1, products=0.12)


def _graph(random: Random, nodes: int, arcs: int) -> tuple[NDArray[np.int_], NDArray[np.int_], Floats]:
    """The tails, the heads and the incidence matrix of a ring with more arcs."""
    tails = np.append(np.arange(nodes), random.integers(nodes, size=arcs - nodes))
    heads = (tails + np.append(np.ones(nodes, int), random.integers(1, nodes, arcs - nodes))) % nodes
    return tails, heads, (np.eye(nodes)[tails] - np.eye(nodes)[heads]).T


def network_interdiction(random: Random) -> Case:
    """The leader gains what a flow costs, and changes the capacities and the costs of its arcs."""
    count, nodes, arcs = 4, random.integers(3, 6), random.integers(6, 10)
    incidence = _graph(random, nodes, arcs)[2][: nodes - random.integers(2)]
    incidence *= random.choice([-1, 1], (len(incidence), 1))
    capacity, is_two_way = random.integers(1, 6, arcs), random.random(arcs) < 0.2
    limits = np.zeros((1 + count, len(incidence) + 2 * arcs))
    supplies = incidence @ (random.integers(0, 3, arcs) * (random.random() < 0.5))
    limits[0] = np.concatenate((supplies, capacity, is_two_way * capacity))
    for k, arc in enumerate(random.choice(arcs, count), 1):
        change = random.choice([-1, -1, -0.5, 1]) * capacity[arc]
        limits[k, len(incidence) + arc + np.array([0, arcs])] = change, change * is_two_way[arc]
    equal = np.append(random.random(len(incidence)) < 0.8, np.zeros(2 * arcs, bool))
    matrix = np.zeros((1 + count, len(equal), arcs))
    matrix[0] = np.vstack((incidence, np.eye(arcs), -np.eye(arcs)))
    cost = np.vstack((_sparse(random, 0.7, 1, arcs), _sparse(random, random.choice([0, 0.2]), count, arcs)))
    return integer_case(random, [Lp(cost, matrix, limits, -2 * cost, equal, np.zeros(len(equal)))], 1)


def _paths(tails: Any, heads: Any, at: int, end: int, seen: tuple[int, ...] = ()) -> Iterator[Floats]:
    """The simple paths, as flows."""
    if at == end:
        yield np.zeros(len(tails))
    for arc in np.flatnonzero((tails == at) & ~np.isin(heads, seen) & (at != end)):
        yield from (
            rest + np.eye(len(tails))[arc] for rest in _paths(tails, heads, heads[arc], end, (*seen, at))
        )


def _tolls(random: Random, must_pay: bool) -> Case:
    nodes, arcs, count = random.integers(3, 6), random.integers(7, 11), random.integers(2, 5)
    tails, heads, incidence = _graph(random, nodes, arcs)
    length = random.integers(1, 7, arcs)
    harm = random.integers(0, 3, arcs) * (must_pay or random.random() < 0.5)
    tolled = (
        np.eye(count)[:, random.integers(count, size=count)] @ np.eye(arcs)[random.choice(arcs, count, False)]
    )
    least, most = random.integers(0, 2, count), random.choice([3, 8, 20], count)
    total, needed = random.choice([6, 100]), random.integers(1, 12) if must_pay else -math.inf
    toll, levels, revenue, damage, routes = fb.Variable(count, bounds=(least, most)), [], 0, 0, []
    for _ in range(random.integers(1, 4)):
        start, end = random.choice(nodes, 2, False)
        demand = random.integers(1, 4)
        flow = fb.Variable(arcs, bounds=(0, None))
        trip = demand * (np.eye(nodes)[start] - np.eye(nodes)[end])
        levels.append(
            fb.Level(flow, minimize=(length + toll @ tolled) @ flow, subject_to=incidence @ flow == trip)
        )
        revenue, damage = revenue + toll @ (tolled @ flow), damage + harm @ flow
        routes.append(demand * np.array(list(_paths(tails, heads, start, end))))
    rules = [toll.sum() <= total, *([revenue >= needed] if must_pay else [])]

    def best_within(bounds: Any, slack: float) -> float:
        """An LP for each way to give every follower a path. Mixing paths would lower no toll."""
        best = math.inf
        for taken in itertools.product(*routes):
            excess = np.vstack([one - each for one, each in zip(taken, routes, strict=True)])
            flows = sum(taken)
            matrix = np.vstack((excess @ tolled.T, np.ones(count), -tolled @ flows))
            limits = np.append(-excess @ length, [total, -max(needed, -1)]) + slack
            cost = np.ones(count) if must_pay else -tolled @ flows
            found = minimum(cost, matrix, limits, np.zeros(len(limits), bool), bounds)
            best = min(best, found + (0 if must_pay else harm @ flows))
        return best

    leader = fb.Level(toll, minimize=toll.sum() if must_pay else damage - revenue, subject_to=rules)
    optimum = best_within(np.column_stack((least, most)), 0)
    return Case(
        fb.Problem(leader, levels), toll, optimum, lambda x: best_within(np.column_stack((x, x)), 1e-7)
    )


def network_pricing(random: Random) -> Case:
    """Tolls on the arcs of shortest paths, for the most revenue less damage."""
    return _tolls(random, must_pay=False)


def revenue_adequacy(random: Random) -> Case:
    """The least tolls that raise a given revenue."""
    return _tolls(random, must_pay=True)


FAMILIES = {
    "integer links": integer_links,
    "binary products": binary_products,
    "network interdiction": network_interdiction,
    "network pricing": network_pricing,
    "revenue adequacy": revenue_adequacy,
}


def examine(family: str, seed: int, **options: Any) -> set[str]:
    """The faults of the solve of one model, in the words of ``claims.COLUMNS``."""
    case = FAMILIES[family](np.random.default_rng([seed, list(FAMILIES).index(family)]))
    result, best, found = fb.solve(case.problem, time_limit=20, **options), case.optimum, set()

    def exceeds(one: float, other: float) -> bool:
        return one > other + 1e-6 * (1 + min(abs(one), abs(other), 1e9))

    if result.certificate.holds and exceeds(case.value_at(result[case.choice]), result.fun):
        found |= {"false success"} | ({"false proved"} if result.certificate.proved else set())
    if (result.optimal and exceeds(result.fun, best)) or (
        result.status is fb.Status.UNBOUNDED and best > -math.inf
    ):
        found.add("false optimal")
    if exceeds(result.bound, best):
        found.add("false bound")
    if result.optimal or result.bound == best == math.inf or result.status is fb.Status.UNBOUNDED:
        return found
    return found | {"unproved" if result.success else "unsolved"}
