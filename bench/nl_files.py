"""Collections of .nl files, such as MacMPEC and CUTE, beside IPOPT under a Scholtes homotopy.

The package's parser reads each file. From its trees on, the peer and the judge use CasADi alone.
"""

import json
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import casadi
import numpy as np

import fbactr as fb
from bench.peers import COMMON_OPTIONS, IPOPT_OPTIONS, SHRINKING
from bench.report import figure, table
from fbactr._core.graph import Op
from fbactr._io.nl.reader import _LOWER, _UPPER, _limits, _parsed
from fbactr._io.source import content_of

TOLERANCE = 1e-6
SECONDS, PEER_SECONDS = 10, 30
SIZES = {"up to 50 variables": range(51), "51 to 250": range(51, 251), "over 250": range(251, 2**31)}
OPERATIONS = {
    Op.MULTIPLY: casadi.times,
    Op.POWER: casadi.power,
    Op.MAXIMUM: casadi.fmax,
    Op.SQUARE: lambda a: a * a,
    Op.RECIPROCAL: lambda a: 1 / a,
    Op.ABS: casadi.fabs,
}


class Run(NamedTuple):
    is_solved: bool
    is_false: bool
    seconds: float


class Mpcc:
    """A file's model on CasADi's symbols: its `rows`, with the objective last, and its pairs."""

    def __init__(self, path: Path) -> None:
        header, segments = _parsed(path, content_of(path))
        self.x, self.start = casadi.SX.sym("x", header.variable_count), np.zeros(header.variable_count)
        given, _, values, _ = segments.start.arrays()
        self.start[given], self.sign = values, -1 if segments.maximizes else 1
        self.bounds, self.limits = _limits(segments.bounds), _limits(segments.row_limits)
        entries = casadi.vertsplit(self.x)
        rows = _roots(segments.forest, entries)
        for row, column, weight in _triples(segments.entries):
            rows[row] += weight * entries[column]
        self.rows = casadi.vertcat(*rows)
        self.pairs = [(row, column, int(kind)) for row, column, kind in _triples(segments.pairs)]
        self.values = casadi.Function("rows", [self.x], [self.rows])

    def judge(self, x: Any, is_claimed: bool, best: float, seconds: float) -> Run:
        """Judge an answer by its violations and its value. A pair needs a small side or product."""
        *rows, objective = self.values(x).full().ravel()
        (low, high), (row_low, row_high) = self.bounds, self.limits
        errors = [*(low - x), *(x - high), *(row_low - rows), *(rows - row_high), 0]
        for row, j, kind in self.pairs:
            bit, bound = (_LOWER, low[j]) if rows[row] > 0 else (_UPPER, high[j])
            sides = abs(rows[row]), abs(x[j] - bound) if kind & bit else 1
            errors.append(min(*sides, sides[0] * sides[1]))
        is_feasible = bool(np.isfinite(objective) and np.max(errors) <= TOLERANCE)
        is_best = self.sign * (objective - best) <= 1e-3 * abs(best) + 1e-4
        return Run(is_claimed and is_feasible and is_best, is_claimed and not is_feasible, seconds)


def _triples(entries: Any) -> Iterator[tuple[int, int, float]]:
    return zip(*(each.tolist() for each in entries.arrays()[:3]), strict=True)


def _roots(forest: Any, inputs: list[Any]) -> list[Any]:
    """Evaluate the parser's trees on symbols. A node comes after its arguments."""
    ops, starts, arguments, roots, weights, numbers = (each.tolist() for each in forest.__reduce__()[2])
    nodes = list(inputs)
    for node in range(len(inputs), len(ops)):
        op, edges = Op(ops[node]), range(starts[node], starts[node + 1])
        if op in (Op.CONSTANT, Op.LINEAR):
            nodes.append(sum((weights[k] * nodes[arguments[k]] for k in edges), casadi.SX(numbers[node])))
        else:
            function = OPERATIONS.get(op) or getattr(casadi, op.name.lower().replace("arc", "a"))
            nodes.append(function(*(nodes[arguments[k]] for k in edges)))
    return [nodes[root] for root in roots]


def with_ipopt(model: Mpcc, best: float) -> Run:
    """Solve with a slack for each side of a paired row, whose product with the bound's slack is relaxed."""
    (low, high), kept = model.bounds, np.flatnonzero(np.isfinite(model.limits).any(axis=0)).tolist()
    at_start, slacks, guesses, links, products = model.values(model.start).full().ravel(), [], [], [], []
    for row, j, kind in model.pairs:
        links.append(model.rows[row])
        for bit, sign, bound in ((_LOWER, 1, low[j]), (_UPPER, -1, high[j])):
            if kind & bit:
                slacks.append(casadi.SX.sym("slack"))
                guesses.append(np.fmax(0, sign * at_start[row]))
                links[-1] -= sign * slacks[-1]
                products.append(sign * slacks[-1] * (model.x[j] - bound))
    rows = casadi.vertcat(casadi.SX(0, 1), *(model.rows[row] for row in kept), *links, *products)
    program = {"x": casadi.vertcat(model.x, *slacks), "f": model.sign * model.rows[-1], "g": rows}
    zeros, infinities = np.zeros(len(slacks)), np.full(len(slacks), np.inf)
    row_low, row_high = (np.append(limit[kept], np.zeros(len(links))) for limit in model.limits)
    limits = {
        "lbx": np.append(low, zeros),
        "ubx": np.append(high, infinities),
        "lbg": np.append(row_low, -infinities),
    }
    options = IPOPT_OPTIONS | {"max_cpu_time": PEER_SECONDS, "bound_relax_factor": 1e-10}
    options["mu_strategy"] = "adaptive" if slacks else "monotone"

    began, point = time.process_time(), np.append(model.start, guesses)
    solver = casadi.nlpsol("peer", "ipopt", program, COMMON_OPTIONS | {"ipopt": options})
    for relaxation in SHRINKING:
        output = solver(x0=point, ubg=np.append(row_high, zeros + relaxation), **limits)
        point, largest = output["x"].full().ravel(), max(output["g"].nonzeros()[len(row_low) :], default=0)
        is_claimed = solver.stats()["success"] and (largest <= SHRINKING[-1] or relaxation == SHRINKING[-1])
        if is_claimed or not slacks or time.process_time() - began > PEER_SECONDS:
            break
    return model.judge(point[: len(low)], is_claimed, best, time.process_time() - began)


def with_fbactr(path: Path, model: Mpcc, best: float, starts: int | None) -> Run:
    problem = fb.read(path)
    start, began = dict(zip(problem.variables, model.start, strict=True)), time.process_time()
    result = fb.solve(problem, start=start, starts=starts, time_limit=SECONDS)
    seconds = time.process_time() - began
    return model.judge(np.array([result[each] for each in problem.variables]), result.success, best, seconds)


def listed(folder: Path) -> Iterator[tuple[str, Path, float]]:
    """Yield the name, the file and the best known value of each entry in the folder's references.json."""
    for name, known in json.loads((folder / "references.json").read_text(encoding="utf-8")).items():
        (path,) = folder.glob(f"{name}.nl*")
        yield name, path, known["best"]


def run(root: Path, with_peer: bool) -> str:
    """Tabulate each collection under `root`, which is a folder with a references.json, by size."""
    rows = []
    for folder in sorted(path.parent for path in root.rglob("references.json")):
        runs: dict[str, list[tuple[Run, ...]]] = {label: [] for label in SIZES}
        for _, path, best in listed(folder):
            model = Mpcc(path)
            with warnings.catch_warnings(action="ignore"):
                own = [with_fbactr(path, model, best, starts) for starts in (None, 1)]
                peer = with_ipopt(model, best) if with_peer else Run(False, False, np.nan)
            runs[next(label for label in SIZES if len(model.start) in SIZES[label])].append((*own, peer))
        for label, own in filter(lambda item: item[1], runs.items()):
            solved = [sum(each.is_solved for each in column) for column in zip(*own, strict=True)]
            false = sum(default.is_false or one.is_false for default, one, _ in own)
            ratios = [peer.seconds / one.seconds for _, one, peer in own if one.is_solved and peer.is_solved]
            ratio = figure(geometric_mean(ratios)) if ratios else "-"
            rows.append([f"{folder.name}, {label}", len(own), *solved, false, ratio])
    solvers = ["solved: default", "one start", "IPOPT"]
    return table(["collection", "problems", *solvers, "fbactr's false claims", "ratio"], rows)
