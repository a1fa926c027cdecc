"""Robust, three-level and pessimistic problems at two sizes, beside reformulations that are derived by hand.

Each function gives the problem as a user would state it, and a rival that returns its value as fbactr does.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

import fbactr as fb
from bench.hand_milp import Milp
from bench.networks import INF, Case, compare, compared, incidence_matrix, lattice

BINARY: dict[str, Any] = {"bounds": (0, 1), "integer": True}


def _assets(count: int, seed: int) -> tuple[Any, Any, fb.Level, fb.Variable]:
    random = np.random.default_rng(seed)
    means = random.uniform(1.02, 1.2, count)
    spreads = (means - 1) * random.uniform(1, 3, count)
    shares, shocks = fb.Variable(count, bounds=(0, None)), fb.Variable(count)
    investor = fb.Level(shares, maximize=(means + spreads * shocks) @ shares, subject_to=shares.sum() == 1)
    return means, spreads, investor, shocks


def ellipsoid(count: int, seed: int) -> Case:
    """A portfolio against shocks in a ball. The rival is IPOPT on Ben-Tal and Nemirovski's counterpart."""
    means, spreads, investor, shocks = _assets(count, seed)

    def rival(seconds: float) -> tuple[float, bool]:
        import casadi

        x, risk = casadi.MX.sym("x", count), casadi.MX.sym("risk")
        rows = casadi.vertcat(casadi.sum1(x) - 1, casadi.sumsqr(spreads * x) / risk - risk)
        program = {"x": casadi.vertcat(x, risk), "f": 3 * risk - casadi.dot(means, x), "g": rows}
        options = {"print_level": 0, "sb": "yes", "max_wall_time": seconds, "tol": 1e-10}
        solver = casadi.nlpsol("portfolio", "ipopt", program, {"ipopt": options, "print_time": False})
        start = np.append(np.full(count, 1 / count), np.linalg.norm(spreads) / count)
        found = solver(x0=start, lbx=0, lbg=[0, -INF], ubg=0)
        return -float(found["f"]), solver.stats()["success"]

    nature = fb.Level(shocks, subject_to=np.linalg.norm(shocks) <= 3)
    return Case(fb.Problem(investor, nature, ties="pessimistic"), rival, -1)


def budget(count: int, seed: int) -> Case:
    """A portfolio against at most ten shocks. The rival is Bertsimas and Sim's LP."""
    means, spreads, investor, shocks = _assets(count, seed)

    def rival(seconds: float) -> tuple[float, bool]:
        milp = Milp()
        x, excess, level = milp.variables(count, 0), milp.variables(count, 0), milp.variables(1, 0)
        milp.require(1, 1, (np.ones((1, count)), x))
        milp.require(-INF, 0, (spreads, x), (-1, excess), (-np.ones((count, 1)), level))
        value, is_closed = milp.minimum(seconds, (-means, x), (1, excess), (10, level))
        return -value, is_closed

    nature = fb.Level(shocks, subject_to=[abs(shocks) <= 1, abs(shocks).sum() <= 10])
    return Case(fb.Problem(investor, nature, ties="pessimistic"), rival, -1)


def _generated(
    seconds: float,
    master: Callable[[list[Any], float], tuple[float, bool, Any]],
    attack: Callable[[Any, float], tuple[float, bool, Any]],
    first: Any,
) -> tuple[float, bool]:
    """Column-and-constraint generation. Each step gives its value, whether it has closed, and its choice."""
    deadline, scenarios, best = time.perf_counter() + seconds, [first], math.inf
    while (left := deadline - time.perf_counter()) > 0:
        bound, is_closed, decision = master(scenarios, left)
        if not is_closed or best <= bound + 1e-6 * abs(bound):
            return best, is_closed
        value, is_closed, scenario = attack(decision, max(deadline - time.perf_counter(), 1e-3))
        best = min(best, value) if is_closed else best
        if best <= bound + 1e-6 * abs(bound):
            return best, True
        scenarios.append(scenario)
    return best, False


def fortification(side: int, seed: int) -> Case:
    """Protect three arcs of a lattice, before three others are slowed and a shortest path is taken."""
    random, (tails, heads) = np.random.default_rng(seed), lattice(side)
    incidence, count = incidence_matrix(tails, heads, side * side), len(tails)
    length, delay, ones = random.integers(1, 11, count), random.integers(5, 21, count), np.ones((1, count))
    trip = np.eye(side * side)[0] - np.eye(side * side)[-1]
    guarded, hit = fb.Variable(count, **BINARY), fb.Variable(count, **BINARY)
    total = (length + delay * hit) @ (flow := fb.Variable(count, bounds=(0, None)))

    def master(attacks: list[Any], seconds: float) -> tuple[float, bool, Any]:
        milp = Milp()
        x, worst = milp.variables(count, 0, 1, True), milp.variables(1)
        milp.require(0, 3, (ones, x))
        for arcs in attacks:
            path, slowed = milp.variables(count, 0), milp.variables(len(arcs), 0)
            milp.require(trip, trip, (incidence, path))
            if len(arcs):
                milp.require(-INF, 0, (1, path[arcs]), (-1, x[arcs]), (-1, slowed))
            milp.require(
                -INF, 0, (length[None], path), (delay[None, arcs], slowed), (-np.ones((1, 1)), worst)
            )
        return *milp.minimum(seconds, (1, worst)), milp.point[x].round()

    def attack(protected: Any, seconds: float) -> tuple[float, bool, Any]:
        milp = Milp()
        u, label = milp.variables(count, 0, 1 - protected, True), milp.variables(len(trip))
        milp.require(0, 3, (ones, u))
        milp.require(-INF, length, (incidence.T, label), (-delay, u))
        value, is_closed = milp.minimum(seconds, (-trip, label))
        return -value, is_closed, np.flatnonzero(milp.point[u] > 0.5)

    followers = [
        fb.Level(hit, subject_to=[hit.sum() <= 3, hit <= 1 - guarded]),
        fb.Level(flow, minimize=total, subject_to=incidence @ flow == trip),
    ]
    problem = fb.Problem(
        fb.Level(guarded, minimize=total, subject_to=guarded.sum() <= 3), followers, ties="pessimistic"
    )
    return Case(problem, lambda seconds: _generated(seconds, master, attack, np.zeros(0, int)), 1)


def depots(sites: int, towns: int, seed: int) -> Case:
    """Build depots before a fifth of the demands surge. The rival bounds a price by the dearest route's."""
    random, surges = np.random.default_rng(seed), towns // 5
    demand, freight = random.uniform(10, 500, towns), random.uniform(1, 100, (sites, towns))
    rise, largest = (
        demand * random.uniform(0.1, 0.5, towns),
        random.uniform(2, 4, sites) * demand.sum() / sites,
    )
    outlay, rent = random.uniform(1e3, 1e4, sites), random.uniform(10, 100, sites)
    leaving = sparse.csr_array(np.kron(np.eye(sites), np.ones(towns)))
    arriving = sparse.csr_array(np.tile(np.eye(towns), sites))
    built, size = fb.Variable(sites, **BINARY), fb.Variable(sites, bounds=(0, None))
    surge, shipped = fb.Variable(towns, **BINARY), fb.Variable((sites, towns), bounds=(0, None))
    cost, most = np.sum(freight * shipped), demand.sum() + np.sort(rise)[-surges:].sum()

    def master(demands: list[Any], seconds: float) -> tuple[float, bool, Any]:
        milp = Milp()
        x, z, worst = milp.variables(sites, 0, 1, True), milp.variables(sites, 0), milp.variables(1)
        milp.require(-INF, 0, (1, z), (-largest, x))
        milp.require(most, INF, (np.ones((1, sites)), z))
        for each in demands:
            y = milp.variables(sites * towns, 0)
            milp.require(-INF, 0, (leaving, y), (-1, z))
            milp.require(each, INF, (arriving, y))
            milp.require(-INF, 0, (freight.reshape(1, -1), y), (-np.ones((1, 1)), worst))
        value, is_closed = milp.minimum(seconds, (outlay, x), (rent, z), (1, worst))
        return value, is_closed, (outlay @ milp.point[x] + rent @ milp.point[z], milp.point[z])

    def attack(decision: Any, seconds: float) -> tuple[float, bool, Any]:
        milp, (spent, sizes), top = Milp(), decision, 2 * freight.max()
        u, price = milp.variables(towns, 0, 1, True), milp.variables(towns, 0, top)
        scarcity, product = milp.variables(sites, 0), milp.variables(towns, 0)
        milp.require(0, surges, (np.ones((1, towns)), u))
        milp.require(-INF, freight.ravel(), (arriving.T, price), (-leaving.T, scarcity))
        milp.require(-INF, 0, (1, product), (-1, price))
        milp.require(-INF, 0, (1, product), (-top, u))
        value, is_closed = milp.minimum(seconds, (-demand, price), (-rise, product), (sizes, scarcity))
        return spent - value, is_closed, demand + rise * milp.point[u].round()

    served = [shipped.sum(axis=1) <= size, shipped.sum(axis=0) >= demand + rise * surge]
    problem = fb.Problem(
        fb.Level(
            [built, size], minimize=outlay @ built + rent @ size + cost, subject_to=size <= largest * built
        ),
        [
            fb.Level(surge, subject_to=surge.sum() <= surges),
            fb.Level(shipped, minimize=cost, subject_to=served),
        ],
        ties="pessimistic",
    )
    return Case(problem, lambda seconds: _generated(seconds, master, attack, demand), 1)


def ties(count: int, seed: int) -> Case:
    """An LP follower who cares for a third of its variables. The rival is SCIP on Zeng's reduction."""
    random, choices, rows = np.random.default_rng(seed), count // 2, count // 2

    def matrix(width: int, low: int) -> Any:
        return random.integers(low, 6, (rows, width)) * (random.random((rows, width)) < 4 / width + 0.1)

    linking, own, limits = matrix(choices, -4), matrix(count, -2), random.integers(10, 40, rows)
    cost = random.integers(-5, 3, count) * (random.random(count) < 1 / 3)
    price, loss = random.integers(-5, 6, choices), random.integers(-5, 6, count)
    x, y = fb.Variable(choices, bounds=(0, 10)), fb.Variable(count, bounds=(0, 10))

    def rival(seconds: float) -> tuple[float, bool]:
        import pyscipopt

        model = pyscipopt.Model()
        x, reference, y = (
            np.array([model.addVar(ub=10) for _ in range(each)]) for each in (choices, count, count)
        )
        for row in linking @ x + own @ reference - limits:
            model.addCons(row <= 0)
        slacks = [*(limits - linking @ x - own @ y), cost @ (reference - y), *y, *(10 - y)]
        multipliers = np.array([model.addVar() for _ in slacks])
        for slack, multiplier in zip(slacks, multipliers, strict=True):
            model.addCons((variable := model.addVar()) == slack)
            model.addConsSOS1([variable, multiplier])
        for row in multipliers @ np.vstack((own, cost, -np.eye(count), np.eye(count))) - loss:
            model.addCons(row == 0)
        model.setObjective(price @ x + loss @ y)
        model.hideOutput()
        model.setParams({"limits/time": seconds, "limits/gap": 1e-6})
        model.optimize()
        return model.getObjVal() if model.getNSols() else math.nan, model.getStatus() in (
            "optimal",
            "gaplimit",
        )

    follower = fb.Level(y, minimize=cost @ y, subject_to=linking @ x + own @ y <= limits)
    return Case(
        fb.Problem(fb.Level(x, minimize=price @ x + loss @ y), follower, ties="pessimistic"), rival, 1
    )


ROWS = {
    "portfolio in a ball, 1,000 assets": (ellipsoid, 1000),
    "portfolio in a ball, 10,000 assets": (ellipsoid, 10_000),
    "portfolio with a budget, 100 assets": (budget, 100),
    "portfolio with a budget, 1,000 assets": (budget, 1000),
    "fortification, 48 arcs": (fortification, 4),
    "fortification, 528 arcs": (fortification, 12),
    "depots, 20 routes": (depots, 2, 10),
    "depots, 200 routes": (depots, 10, 20),
    "ties of an LP, 8 variables": (ties, 8),
    "ties of an LP, 80 variables": (ties, 80),
}


def run(seeds: int = 3) -> str:
    for make in (ellipsoid, budget, ties):  # which loads all the solvers
        compare(make(20, 0))
    return compared(ROWS, "rival", seeds)
