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
    """The leader removes items within its budget, and the follower packs the most worth of the rest."""

    worth: NDArray[np.int64]
    weights: NDArray[np.int64]
    prices: NDArray[np.int64]
    capacity: int
    budget: int

    def best_load(self, removed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """By dynamic programming. Removed items then fill what room is left, which strengthens the cut."""
        table = np.zeros((len(self.worth) + 1, self.capacity + 1))
        for item, (worth, weight) in enumerate(zip(self.worth * ~removed, self.weights, strict=True)):
            table[item + 1] = table[item]
            table[item + 1, weight:] = np.maximum(table[item, weight:], table[item, :-weight] + worth)
        load, room = np.zeros(len(removed), bool), self.capacity
        for item in reversed(range(len(load))):
            load[item] = table[item + 1, room] > table[item, room]
            room -= load[item] * self.weights[item]
        for item in np.argsort(-self.worth / self.weights):
            if not load[item] and self.weights[item] <= room:
                load[item], room = True, room - self.weights[item]
        return load


def knapsack(size: int, seed: int) -> Knapsack:
    """Both budgets are a tenth, a fifth or three tenths of the whole."""
    worth, weights, prices = np.random.default_rng([size, seed]).integers(1, 101, (3, size))
    return Knapsack(
        worth, weights, prices, *(int(each.sum()) * (seed + 1) // 10 for each in (weights, prices))
    )


def by_fbactr(case: Knapsack, method: str) -> linear.Run:
    began = time.perf_counter()
    x, y = (fb.Variable(len(case.worth), bounds=(0, 1), integer=True) for _ in range(2))
    follower = fb.Level(
        y, maximize=case.worth @ y, subject_to=[case.weights @ y <= case.capacity, y <= 1 - x]
    )
    leader = fb.Level(x, minimize=case.worth @ y, subject_to=case.prices @ x <= case.budget)
    return linear.solved(fb.Problem(leader, follower), method, began)


def by_scip(case: Knapsack) -> linear.Run:
    """Branch and cut in the leader's variables alone, with the interdiction cut of each best load."""
    import pyscipopt

    began, model, results = time.perf_counter(), pyscipopt.Model(), pyscipopt.SCIP_RESULT
    x, value = [model.addVar(vtype="B") for _ in case.worth], model.addVar(vtype="I")

    def better_load(solution: Any) -> NDArray[np.intp] | None:
        removed = np.array([model.getSolVal(solution, each) > 0.5 for each in x])
        load = case.best_load(removed)
        return (
            np.flatnonzero(load)
            if case.worth @ (load & ~removed) > model.getSolVal(solution, value) + 0.5
            else None
        )

    class Replies(pyscipopt.Conshdlr):
        def conscheck(self, _constraints: Any, solution: Any, *_: Any) -> dict[str, int]:
            return {"result": results.FEASIBLE if better_load(solution) is None else results.INFEASIBLE}

        def consenfolp(self, *_: Any) -> dict[str, int]:
            if (load := better_load(None)) is None:
                return {"result": results.FEASIBLE}
            model.addCons(value >= pyscipopt.quicksum(int(case.worth[j]) * (1 - x[j]) for j in load))
            return {"result": results.CONSADDED}

        def conslock(self, _constraint: Any, kind: Any, positive: int, negative: int) -> None:
            for each in (*x, value):
                model.addVarLocksType(each, kind, positive, negative)

    model.addCons(
        pyscipopt.quicksum(int(price) * each for price, each in zip(case.prices, x, strict=True))
        <= case.budget
    )
    model.includeConshdlr(Replies(), "replies", "", enfopriority=-1, chckpriority=-1, needscons=False)
    model.setParam("misc/usesymmetry", 0)
    model.setObjective(value)
    return linear.optimized(model, began)


def run(with_peer: bool = True) -> str:
    """A row for each family and size."""
    rows = [linear.row_of("integer leader", size) for size in LEADERS]
    for size in ITEMS:
        cases = [knapsack(size, seed) for seed in linear.SEEDS]
        rows.append(linear.Row(f"interdiction, {size} items", cases, by_fbactr, by_scip))
    return linear.compared(rows, with_peer)


def run_files(folder: Path) -> str:
    """A row for each pair of files."""
    rows = []
    for path in sorted(
        [*folder.rglob("*.mps"), *folder.rglob("*.mps.gz")], key=lambda each: each.name.lower()
    ):
        began, problem = time.perf_counter(), fb.read(path)
        value, bound, proved, seconds = linear.solved(problem, "exact", began)
        sizes = " + ".join(str(len(level.variables)) for level in (problem.leader, *problem.followers))
        rows.append(
            [
                path.name.partition(".mps")[0],
                sizes,
                f"{value:.7g}",
                "proved" if proved else f"{bound:.7g}",
                duration(seconds),
            ]
        )
    return table(["file", "variables", "value", "bound", "time"], rows)
