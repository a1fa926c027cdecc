"""Problems with integers: beside SCIP where it has a formulation, and from files."""

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fbactr as fb
from bench import linear
from bench.report import duration, table

LEADERS, ITEMS = (20, 30), (25, 35, 45)


class Knapsack(NamedTuple):
    """Knapsack interdiction: the leader removes items within a budget, and the follower packs the rest."""

    profits: NDArray[np.int64]
    weights: NDArray[np.int64]
    costs: NDArray[np.int64]
    capacity: int
    budget: int

    def best_response(self, removed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Pack by dynamic programming. Removed items then fill the room left, which strengthens the cut."""
        table = np.zeros((len(self.profits) + 1, self.capacity + 1))
        for item, (profit, weight) in enumerate(zip(self.profits * ~removed, self.weights, strict=True)):
            table[item + 1] = table[item]
            table[item + 1, weight:] = np.maximum(table[item, weight:], table[item, :-weight] + profit)
        packed, room = np.zeros(len(removed), bool), self.capacity
        for item in reversed(range(len(packed))):
            packed[item] = table[item + 1, room] > table[item, room]
            room -= packed[item] * self.weights[item]
        for item in np.argsort(-self.profits / self.weights):
            if not packed[item] and self.weights[item] <= room:
                packed[item], room = True, room - self.weights[item]
        return packed


def knapsack(size: int, seed: int) -> Knapsack:
    """Draw an instance whose capacity and budget are a tenth, a fifth or three tenths of the totals."""
    profits, weights, costs = np.random.default_rng([size, seed]).integers(1, 101, (3, size))
    return Knapsack(
        profits, weights, costs, *(int(each.sum()) * (seed + 1) // 10 for each in (weights, costs))
    )


def stated(case: Knapsack) -> fb.Problem:
    x, y = (fb.Variable(len(case.profits), bounds=(0, 1), integer=True) for _ in range(2))
    follower = fb.Level(
        y, maximize=case.profits @ y, subject_to=[case.weights @ y <= case.capacity, y <= 1 - x]
    )
    leader = fb.Level(x, minimize=case.profits @ y, subject_to=case.costs @ x <= case.budget)
    return fb.Problem(leader, follower)


def by_fbactr(case: Knapsack, method: str) -> linear.Run:
    began = time.perf_counter()
    return linear.solved(stated(case), method, began)


def by_scip(case: Knapsack) -> linear.Run:
    """Branch and cut in the leader's variables alone, with the interdiction cut of each best response."""
    import pyscipopt

    began, model, results = time.perf_counter(), pyscipopt.Model(), pyscipopt.SCIP_RESULT
    x, value = [model.addVar(vtype="B") for _ in case.profits], model.addVar(vtype="I")

    def better_reply(solution: Any) -> NDArray[np.intp] | None:
        removed = np.array([model.getSolVal(solution, each) > 0.5 for each in x])
        packed = case.best_response(removed)
        return (
            np.flatnonzero(packed)
            if case.profits @ (packed & ~removed) > model.getSolVal(solution, value) + 0.5
            else None
        )

    class InterdictionCuts(pyscipopt.Conshdlr):
        def conscheck(self, _constraints: Any, solution: Any, *_: Any) -> dict[str, int]:
            return {"result": results.FEASIBLE if better_reply(solution) is None else results.INFEASIBLE}

        def consenfolp(self, *_: Any) -> dict[str, int]:
            if (packed := better_reply(None)) is None:
                return {"result": results.FEASIBLE}
            model.addCons(value >= pyscipopt.quicksum(int(case.profits[j]) * (1 - x[j]) for j in packed))
            return {"result": results.CONSADDED}

        def conslock(self, _constraint: Any, kind: Any, positive: int, negative: int) -> None:
            for each in (*x, value):
                model.addVarLocksType(each, kind, positive, negative)

    model.addCons(
        pyscipopt.quicksum(int(cost) * each for cost, each in zip(case.costs, x, strict=True)) <= case.budget
    )
    model.includeConshdlr(
        InterdictionCuts(), "replies", "", enfopriority=-1, chckpriority=-1, needscons=False
    )
    model.setParam("misc/usesymmetry", 0)
    model.setObjective(value)
    return linear.optimized(model, began)


def run(with_peer: bool = True) -> str:
    """Tabulate each family and size."""
    rows = [linear.row_of("integer leader", size) for size in LEADERS]
    for size in ITEMS:
        cases = [knapsack(size, seed) for seed in linear.SEEDS]
        rows.append(linear.Row(f"interdiction, {size} items", cases, by_fbactr, by_scip))
    return linear.compared(rows, with_peer)


def run_files(folder: Path) -> str:
    """Tabulate the exact method on each pair of MPS and AUX files."""
    rows, paths = [], [*folder.rglob("*.mps"), *folder.rglob("*.mps.gz")]
    for path in sorted(paths, key=lambda each: each.name.lower()):
        began, problem = time.perf_counter(), fb.read(path)
        value, bound, proved, seconds = linear.solved(problem, "exact", began)
        sizes = len(problem.leader.variables), sum(len(level.variables) for level in problem.followers)
        status = "proved" if proved else f"dual bound {bound:.7g}"
        rows.append([path.name.partition(".mps")[0], *sizes, f"{value:.7g}", status, duration(seconds)])
    return table(["file", "leader variables", "follower variables", "value", "optimality", "time"], rows)
