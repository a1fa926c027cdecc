"""Attacks, investment and tolls on generated networks, beside MILPs that are derived by hand.

Each function gives the problem as a user would state it, and a rival that returns its value as fbactr does.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, spatial
from scipy.sparse import csgraph

import fbactr as fb
from bench.hand_milp import Milp
from bench.report import duration, figure, table

SECONDS = 20.0
INF = np.inf


class Case(NamedTuple):
    problem: fb.Problem
    rival: Callable[[float], tuple[float, bool]]
    sign: int  # 1 if the leader minimises


def incidence_matrix(tails: Any, heads: Any, count: int) -> Any:
    """By node and arc: 1 at the tail, and -1 at the head."""
    arcs = np.tile(np.arange(len(tails)), 2)
    return sparse.csr_array(
        (np.repeat([1.0, -1], len(tails)), (np.append(tails, heads), arcs)), (count, len(tails))
    )


class Grid:
    """Buses at random places, joined by the shortest lines of a triangulation, with plants at every third.

    A line's limit is its flow when all plants run alike, with a margin.
    """

    def __init__(self, buses: int, random: np.random.Generator) -> None:
        places = random.random((buses, 2))
        sides = np.sort(spatial.Delaunay(places).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
        sides = np.unique(sides, axis=0)
        lengths = np.hypot(*(places[sides[:, 0]] - places[sides[:, 1]]).T)
        tree = csgraph.minimum_spanning_tree(sparse.csr_matrix((lengths, tuple(sides.T)), (buses, buses)))
        kept = np.argsort(np.where(tree.toarray()[tuple(sides.T)] > 0, 0, lengths))[: 8 * buses // 5]
        self.incidence, self.susceptance = (
            incidence_matrix(*sides[kept].T, buses),
            100 / (0.1 + lengths[kept]),
        )
        self.load, self.cost = random.uniform(20, 120, buses), random.uniform(10, 50, buses)
        self.capacity = (np.arange(buses) % 3 == 0) * random.uniform(200, 400, buses)
        self.law = sparse.csr_array(sparse.diags(self.susceptance) @ self.incidence.T)  # from angles to flows
        injected = self.capacity * self.load.sum() / self.capacity.sum() - self.load
        angles = np.linalg.lstsq((self.incidence @ self.law).toarray(), injected, rcond=None)[0]
        self.limit, self.buses, self.lines = 1.2 * abs(self.law @ angles) + 30, buses, len(kept)


def attack(buses: int, cuts: int, seed: int) -> Case:
    """N−k: cut lines so that most load must be shed. The rival's dual has a guessed bound of 2."""
    grid = Grid(buses, np.random.default_rng(seed))
    cut, angle = fb.Variable(grid.lines, bounds=(0, 1), integer=True), fb.Variable(buses)
    output, shed = fb.Variable(buses, bounds=(0, grid.capacity)), fb.Variable(buses, bounds=(0, grid.load))
    flow = fb.Variable(grid.lines, bounds=(-grid.limit, grid.limit))
    rules = [output + shed - grid.incidence @ flow == grid.load, flow == (1 - cut) * (grid.law @ angle)]
    operator = fb.Level([output, shed, flow, angle], minimize=shed.sum(), subject_to=rules)

    def rival(seconds: float) -> tuple[float, bool]:
        milp = Milp()
        x, price = milp.variables(grid.lines, 0, 1, True), milp.variables(buses)
        rent, excess = milp.variables(buses, 0), milp.variables(buses, 0)
        law, congestion = milp.variables(grid.lines), milp.variables(grid.lines, 0)
        milp.require(0, cuts, (np.ones((1, grid.lines)), x))
        milp.require(-INF, 0, (1, price), (-1, rent))
        milp.require(-INF, 1, (1, price), (-1, excess))
        milp.require(0, 0, (grid.law.T, law))
        for sign in (1, -1):
            milp.require(-INF, 2, (sign, law), (2, x))
            milp.require(-INF, 0, (sign * grid.incidence.T, price), (sign, law), (-1, congestion), (-2, x))
        terms = (-grid.load, price), (grid.capacity, rent), (grid.load, excess), (grid.limit, congestion)
        value, is_closed = milp.minimum(seconds, *terms)
        return -value, is_closed

    return Case(
        fb.Problem(fb.Level(cut, maximize=shed.sum(), subject_to=cut.sum() <= cuts), operator), rival, -1
    )


def expansion(buses: int, candidates: int, seed: int) -> Case:
    """Double lines, for the least outlay and payments in four scenarios. The rival guesses a bound of 500."""
    grid = Grid(buses, random := np.random.default_rng(seed))
    loads = np.outer([0.7, 0.8, 0.9, 1], grid.load)
    doubled = random.choice(grid.lines, candidates, replace=False)
    incidence, law, limit = grid.incidence[:, doubled], grid.law[doubled], grid.limit[doubled]
    outlay = limit * random.uniform(1, 4, candidates)
    built = fb.Variable(candidates, bounds=(0, 1), integer=True)
    markets, paid = [], 0
    for load in loads:
        output = fb.Variable(buses, bounds=(0, grid.capacity))
        angle = fb.Variable(buses)
        added = fb.Variable(candidates)
        flow = grid.law @ angle
        balance = output - grid.incidence @ flow - incidence @ added == load
        rules = [balance, added == built * (law @ angle), flow <= grid.limit, flow >= -grid.limit]
        markets.append(fb.Level([output, angle, added], minimize=grid.cost @ output, subject_to=rules))
        paid = paid + balance.dual @ load / len(loads)

    def rival(seconds: float) -> tuple[float, bool]:
        milp, laplacian = Milp(), grid.incidence @ grid.law
        x = milp.variables(candidates, 0, 1, True)
        terms = [(outlay, x)]
        for load in loads:
            output = milp.variables(buses, 0, grid.capacity)
            angle = milp.variables(buses)
            added = milp.variables(candidates)
            price, rent, twin = milp.variables(buses), milp.variables(buses, 0), milp.variables(candidates)
            up, down = milp.variables(grid.lines, 0), milp.variables(grid.lines, 0)
            milp.require(load, load, (1, output), (-laplacian, angle), (-incidence, added))
            milp.require(-grid.limit, grid.limit, (grid.law, angle))
            milp.require(-INF, grid.cost, (1, price), (-1, rent))
            milp.require(0, 0, (laplacian, price), (law.T, twin), (grid.law.T, up), (-grid.law.T, down))
            for sign in (1, -1):
                milp.require(-INF, 0, (sign, added), (-limit, x))
                milp.require(-INF, limit, (sign, added), (-sign * law, angle), (limit, x))
                milp.require(-INF, 0, (sign, twin), (-500, x))
                milp.require(-INF, 500, (sign, twin), (-sign * incidence.T, price), (500, x))
            gap = (
                (grid.cost, output),
                (-load, price),
                (grid.capacity, rent),
                (grid.limit, up),
                (grid.limit, down),
            )
            milp.require(-INF, 0, *((weights[None], columns) for weights, columns in gap))
            terms.append((load / len(loads), price))
        return milp.minimum(seconds, *terms)

    return Case(fb.Problem(fb.Level(built, minimize=outlay @ built + paid), markets), rival, 1)


def lattice(side: int) -> tuple[Any, Any]:
    """The tails and heads of arcs both ways between neighbours."""
    rows = np.arange(side * side).reshape(side, side)
    one, other = np.append(rows[:, :-1], rows[:-1]), np.append(rows[:, 1:], rows[1:])
    return np.append(one, other), np.append(other, one)


def interdiction(side: int, budget: int, seed: int) -> Case:
    """Remove arcs so that least flows from a lattice's first row to its last. The rival is Wood's (1993)."""
    random, (tails, heads) = np.random.default_rng(seed), lattice(side)
    incidence, count = incidence_matrix(tails, heads, side * side), len(tails)
    capacity, effort = random.integers(5, 60, count), random.integers(1, 5, count)
    removed, flow = fb.Variable(count, bounds=(0, 1), integer=True), fb.Variable(count, bounds=(0, None))
    total = fb.Variable()
    rules = [
        incidence[side:-side] @ flow == 0,
        incidence[:side].sum(axis=0) @ flow == total,
        flow <= capacity * (1 - removed),
    ]

    def rival(seconds: float) -> tuple[float, bool]:
        milp, nodes = Milp(), np.arange(side * side)
        x, counted = milp.variables(count, 0, 1, True), milp.variables(count, 0, 1)
        is_before = milp.variables(len(nodes), nodes < side, nodes < len(nodes) - side)
        milp.require(0, budget, (effort[None], x))
        milp.require(-INF, 0, (incidence.T, is_before), (-1, counted), (-1, x))
        return milp.minimum(seconds, (capacity, counted))

    leader = fb.Level(removed, minimize=total, subject_to=effort @ removed <= budget)
    return Case(fb.Problem(leader, fb.Level([flow, total], maximize=total, subject_to=rules)), rival, 1)


def tolls(side: int, trips: int, seed: int) -> Case:
    """Tolls on a sixth of a lattice's arcs. The rival drops arcs and bounds payments by shortest paths."""
    random, (tails, heads), most = np.random.default_rng(seed), lattice(side), 40
    incidence, count, nodes = incidence_matrix(tails, heads, side * side), len(tails), np.eye(side * side)
    place = sparse.csr_array(np.eye(count)[:, np.sort(random.choice(count, count // 6, replace=False))])
    is_tolled = place.sum(axis=1) > 0
    length, volumes = random.uniform(4, 30, count) / (1 + is_tolled), random.uniform(1, 50, trips)
    ends = [random.choice(len(nodes), 2, replace=False) for _ in range(trips)]
    toll = fb.Variable(place.shape[1], bounds=(0, most))
    flows = [fb.Variable(count, bounds=(0, None)) for _ in ends]
    drivers = [
        fb.Level(
            flow, minimize=(length + place @ toll) @ flow, subject_to=incidence @ flow == nodes[a] - nodes[b]
        )
        for flow, (a, b) in zip(flows, ends, strict=True)
    ]
    revenue = (place @ toll) @ sum(volume * flow for volume, flow in zip(volumes, flows, strict=True))

    def rival(seconds: float) -> tuple[float, bool]:
        milp, terms = Milp(), []
        x = milp.variables(place.shape[1], 0, most)
        low, high = (
            csgraph.dijkstra(sparse.csr_matrix((length + each * is_tolled, (tails, heads))))
            for each in (0, most)
        )
        for volume, (a, b) in zip(volumes, ends, strict=True):
            before, after = low[a, tails], low[heads, b]
            detours = (
                high[a, b] - before - after,
                high[a, heads] - before,
                high[tails, b] - after,
                high[tails, heads],
            )
            room = np.min(detours, axis=0) - length
            (arcs,) = (room > -1e-9).nonzero()
            if not (priced := is_tolled[arcs]).any():
                continue
            flow, label = milp.variables(len(arcs), 0, 1, priced), milp.variables(len(nodes))
            paid, own, trip = milp.variables(priced.sum(), 0), place[arcs[priced]], nodes[a] - nodes[b]
            milp.require(trip, trip, (incidence[:, arcs], flow))
            milp.require(-INF, length[arcs], (incidence[:, arcs].T, label), (-place[arcs], x))
            milp.require(
                0, 0, (length[None, arcs], flow), (np.ones((1, len(paid))), paid), (-trip[None], label)
            )
            milp.require(-INF, 0, (1, paid), (-room[arcs[priced]].clip(0, most), flow[priced]))
            milp.require(-INF, 0, (1, paid), (-own, x))
            milp.require(-INF, most, (own, x), (-1, paid), (most, flow[priced]))
            terms.append((-volume, paid))
        value, is_closed = milp.minimum(seconds, *terms)
        return -value, is_closed

    return Case(fb.Problem(fb.Level(toll, maximize=revenue), drivers), rival, -1)


ROWS = {
    "N−3 attack, 24 buses": (attack, 24, 3),
    "N−3 attack, 57 buses": (attack, 57, 3),
    "N−6 attack, 30 buses": (attack, 30, 6),
    "expansion, 30 buses, 10 lines": (expansion, 30, 10),
    "expansion, 30 buses, 16 lines": (expansion, 30, 16),
    "flow interdiction, 12 × 12": (interdiction, 12, 8),
    "flow interdiction, 36 × 36": (interdiction, 36, 15),
    "tolls, 6 × 6, 20 trips": (tolls, 6, 20),
    "tolls, 8 × 8, 50 trips": (tolls, 8, 50),
}


def compare(case: Case, seconds: float = SECONDS) -> list[tuple[bool, bool, float]]:
    """For fbactr and for the rival: whether it has the best value, whether its gap closed, and its time."""
    began = time.perf_counter()
    result = fb.solve(case.problem, time_limit=seconds)
    middle = time.perf_counter()
    value, is_closed = case.rival(seconds)
    values = case.sign * np.array([result.fun if result.success else np.nan, value])
    is_best = values <= np.nanmin(values) + 1e-5 * abs(np.nanmin(values))
    times = (
        middle - began if result.optimal else seconds,
        time.perf_counter() - middle if is_closed else seconds,
    )
    return list(zip(is_best.tolist(), (result.optimal, is_closed), times, strict=True))


def compared(families: dict[str, tuple[Any, ...]], rival: str, seeds: int) -> str:
    """A row for each function and size, over some seeds."""
    rows = []
    for name, (make, *size) in families.items():
        runs = np.array([compare(make(*size, seed)) for seed in range(seeds)])
        counts, times = runs[..., :2].sum(axis=0).astype(int), np.exp(np.log(runs[..., 2]).mean(axis=0))
        ratio = figure(times[1] / times[0])
        rows.append([name, *counts[0], duration(times[0]), *counts[1], duration(times[1]), ratio])
    ours = [f"fbactr: {each}" for each in ("best", "proved", "time")]
    return table(
        ["problem", *ours, *(f"{rival}: {each}" for each in ("best", "closed", "time")), "ratio"], rows
    )


def run(seeds: int = 3) -> str:
    compare(attack(9, 1, 0))  # which loads both solvers
    return compared(ROWS, "MILP", seeds)
