"""Problems with linear and quadratic followers, solved to global optimality by fbactr and by SCIP.

leader      min  c z + q z² / 2 - r (P x) y     where z = (x, y), 0 <= x <= 10 and G z <= h
follower    min  (e + P x) y + y H y / 2        where A z <= b
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fbactr as fb
from bench.report import duration, figure, table

Floats = NDArray[np.float64]

LIMIT = 20.0  # seconds
SEEDS = range(3)
ROWS = [("LP", 20), ("LP", 30), ("LP", 40), ("QP", 20), ("QP", 30), ("pricing", 40), ("pricing", 80)]
AGREEMENT = 1e-5  # relative, between two values


@dataclass(frozen=True)
class Instance:
    c: Floats
    q: Floats
    r: float
    G: Floats
    h: Floats
    e: Floats
    P: Floats
    H: Floats
    A: Floats
    b: Floats
    integer_leader: bool


class Run(NamedTuple):
    value: float
    bound: float
    proved: bool
    seconds: float


def instance(family: str, size: int, seed: int) -> Instance:
    """Draw an instance whose follower has `size` variables between 0 and 10, and as many rows."""
    random, leaders = np.random.default_rng([size, seed]), size // 2

    def sparse(rows: int, columns: int, each: int) -> Floats:
        chosen = random.random((rows, columns)).argsort(axis=1) < each
        return chosen * random.uniform(1, 9, (rows, columns)) * random.choice([-1, 1], (rows, columns))

    A, G = np.c_[sparse(size, leaders, 2), sparse(size, size, 4)], sparse(size // 10, leaders, 3)
    c, e = random.uniform(-20, 20, leaders + size), random.uniform(-20, 20, size)
    q, r, P, H = np.zeros(len(c)), 0.0, np.zeros((size, leaders)), np.zeros((size, size))
    if family == "QP":
        root = sparse(leaders, size, 2) / 5
        q, P, H = random.uniform(1, 3, len(c)), sparse(size, leaders, 1) / 3, root.T @ root + np.eye(size)
    if family == "pricing":  # the follower buys, and pays the leader's prices for half of the goods
        A[:, :leaders], c, e, r, P = 0, 0 * c, -abs(e), 1.0, np.eye(size, leaders)
    feasible, box = random.uniform(2, 8, len(c)), np.eye(size, len(c), leaders)
    b = np.r_[A @ feasible + random.uniform(0, 30, size), np.zeros(size), np.full(size, 10)]
    G = np.c_[G, np.zeros((len(G), size))]
    return Instance(c, q, r, G, G @ feasible + 5, e, P, H, np.r_[A, -box, box], b, family == "integer leader")


def stated(case: Instance) -> fb.Problem:
    x, y = fb.Variable(case.P.shape[1], bounds=(0, 10), integer=case.integer_leader), fb.Variable(len(case.e))
    z, paid = np.concatenate([x, y]), (case.P @ x) @ y
    leader = fb.Level(
        x, minimize=case.c @ z + case.q @ z**2 / 2 - case.r * paid, subject_to=case.G @ z <= case.h
    )
    follower = fb.Level(y, minimize=case.e @ y + paid + y @ case.H @ y / 2, subject_to=case.A @ z <= case.b)
    return fb.Problem(leader, follower)


def by_fbactr(case: Instance, method: str = "exact") -> Run:
    began = time.perf_counter()
    return solved(stated(case), method, began)


def solved(problem: fb.Problem, method: str, began: float) -> Run:
    result = fb.solve(problem, method=method, time_limit=LIMIT)
    value = result.fun if result.certificate.holds else math.inf
    return Run(value, result.bound, result.optimal, time.perf_counter() - began)


def by_scip(case: Instance) -> Run:
    """Solve the KKT reformulation: SOS1 pairs, epigraph variables for squares, revenue by strong duality."""
    import pyscipopt

    began, model, leaders = time.perf_counter(), pyscipopt.Model(), case.P.shape[1]

    def times(matrix: Floats, variables: list) -> list:
        return [pyscipopt.quicksum(row[j] * variables[j] for j in np.flatnonzero(row)) for row in matrix]

    z = [
        model.addVar(lb=0, ub=10, vtype="CI"[case.integer_leader and j < leaders]) for j in range(len(case.c))
    ]
    duals, slacks = ([model.addVar(lb=0) for _ in case.b] for _ in range(2))
    for row, rhs, dual, slack in zip(times(case.A, z), case.b, duals, slacks, strict=True):
        model.addCons(row + slack == rhs)
        model.addConsSOS1([dual, slack])
    for row, rhs in zip(times(case.G, z), case.h, strict=True):
        model.addCons(row <= rhs)
    for row, cost in zip(times(np.c_[case.P, case.H, case.A[:, leaders:].T], z + duals), case.e, strict=True):
        model.addCons(row == -cost)
    costs = np.r_[case.c + case.r * np.r_[np.zeros(leaders), case.e], case.r * case.b]
    (objective,) = times(costs[None], z + duals)
    for j in np.flatnonzero(case.q):
        square = model.addVar(lb=0)
        model.addCons(z[j] * z[j] <= square)
        objective += case.q[j] / 2 * square
    model.setObjective(objective)
    return optimized(model, began)


def optimized(model: Any, began: float) -> Run:
    """Solve a SCIP model within the time limit."""
    model.hideOutput()
    model.setParams({"limits/time": LIMIT, "limits/gap": 1e-6})
    model.optimize()
    value = model.getObjVal() if model.getNSols() else math.inf
    proved = model.getStatus() in ("optimal", "gaplimit")
    return Run(value, model.getDualbound(), proved, time.perf_counter() - began)


def _reaches(run: Run, best: float) -> bool:
    return run.value <= best + AGREEMENT * abs(best)


class Row(NamedTuple):
    """Some cases, with the way to solve one by a method of fbactr's, and by SCIP."""

    name: str
    cases: list[Any]
    ours: Callable[[Any, str], Run]
    peer: Callable[[Any], Run]


def row_of(family: str, size: int) -> Row:
    return Row(
        f"{family}, {3 * size} pairs", [instance(family, size, seed) for seed in SEEDS], by_fbactr, by_scip
    )


def run(with_peer: bool = True) -> str:
    """Tabulate each family and size."""
    return compared([row_of(*each) for each in ROWS], with_peer)


def compared(groups: list[Row], with_peer: bool) -> str:
    """Tabulate, for each group and solver, the best values reached, the proofs and the mean time."""
    solvers = ["default", "exact", "SCIP"] if with_peer else ["default", "exact"]
    rows, invalid = [], 0
    for name, cases, ours, theirs in groups:
        columns = [[ours(case, method) for case in cases] for method in ("auto", "exact")]
        columns += [[theirs(case) for case in cases]] if with_peer else []
        bests = np.min([[each.value for each in runs] for runs in columns], axis=0)
        means = [geometric_mean(each.seconds for each in runs) for runs in columns]
        row = [name]
        for runs, mean in zip(columns, means, strict=True):
            invalid += sum(each.bound > b + AGREEMENT * abs(b) for each, b in zip(runs, bests, strict=True))
            row += [sum(map(_reaches, runs, bests)), sum(each.proved for each in runs), duration(mean)]
        rows.append([*row, figure(means[2] / means[1])] if with_peer else row)
    headings = [
        "problem",
        *(f"{solver}: {item}" for solver in solvers for item in ("best", "proved", "time")),
    ]
    text = table([*headings, "ratio"] if with_peer else headings, rows)
    peer = f" The peer is PySCIPOpt {version('pyscipopt')}." if with_peer else ""
    return f"{text}\n\nDual bounds that another run's solution contradicts: {invalid}.{peer}"
