"""A peer for global optima: the bounding scheme of Mitsos, Lemonidis and Barton (2008) over SCIP.

The master problem has both levels' constraints, the follower's Fritz John conditions with SOS1 pairs, and a
disjunctive cut for each better response so far. CasADi differentiates the formulas, before the clock starts.
"""

import math
import operator
import time
from typing import Any

import casadi as ca
import numpy as np

from bench.cases import Case
from bench.linear import Run

GAP = 1e-4  # of the leader's value or of 1, whichever is more
RESPONSE_GAP, RESPONSE_SHARE = 1e-5, 1e-6  # absolute and relative, of the follower's value
FEASIBILITY = 1e-7
# SCIP's multistart heuristic and its timers would take most of a small problem's time.
PARAMETERS = {
    "numerics/feastol": FEASIBILITY,
    "heuristics/multistart/freq": -1,
    "timing/statistictiming": False,
    "timing/rareclockcheck": True,
}
ARITHMETIC = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_NEG: operator.neg,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_FABS: abs,
}
NAMED = {ca.OP_EXP: "exp", ca.OP_LOG: "log", ca.OP_SIN: "sin", ca.OP_COS: "cos"}
POWERS = {ca.OP_SQ: 2, ca.OP_SQRT: 0.5, ca.OP_INV: -1}


def _power(base: Any, exponent: float) -> Any:
    """Only the square of a linear form is multiplied out, so that SCIP sees the convexity of the rest."""
    from pyscipopt.scip import Expr, buildGenExprObj

    if isinstance(base, float):
        return math.pow(base, exponent)
    is_linear = isinstance(base, Expr) and base.degree() <= 1
    return base * base if is_linear and exponent == 2 else buildGenExprObj(base) ** exponent


class Formula:
    """Expressions of x and y as CasADi's instructions, which numbers or SCIP's variables can run."""

    def __init__(self, x: ca.SX, y: ca.SX, outputs: list[Any]) -> None:
        code = ca.Function("formula", [x, y], [ca.densify(ca.vertcat(ca.SX(0, 1), *outputs))])
        self._count, self._steps = len(outputs), []
        for k in range(code.n_instructions()):
            constant = code.instruction_constant(k) if code.instruction_id(k) == ca.OP_CONST else None
            self._steps.append(
                (code.instruction_id(k), code.instruction_input(k), code.instruction_output(k), constant)
            )

    def __call__(self, x: list[Any], y: list[Any]) -> list[Any]:
        import pyscipopt

        work, results = {}, [0.0] * self._count
        for op, sources, targets, constant in self._steps:
            if op == ca.OP_OUTPUT:
                results[targets[1]] = work[sources[0]]
                continue
            if op in (ca.OP_CONST, ca.OP_INPUT):
                work[targets[0]] = constant if op == ca.OP_CONST else (x, y)[sources[0]][sources[1]]
                continue
            a, b = work[sources[0]], work[sources[-1]]
            if op in ARITHMETIC:
                value = ARITHMETIC[op](*(work[each] for each in sources))
            elif op in NAMED:
                value = getattr(math if isinstance(a, float) else pyscipopt, NAMED[op])(a)
            elif op == ca.OP_DIV:
                value = a * _power(b, -1)
            else:
                value = _power(a, POWERS.get(op, b))
            work[targets[0]] = value
        return results


class Scheme:
    """A case with its derivatives."""

    def __init__(self, case: Case) -> None:
        self.sizes, x, y = case.sizes, ca.SX.sym("x", case.sizes[0]), ca.SX.sym("y", case.sizes[1])
        leader, follower = (level(x, y, ca) for level in (case.leader, case.follower))
        self.leader, self.leader_rows, self.leader_equations = (
            Formula(x, y, each) for each in ([leader[0]], *leader[1:])
        )
        self.follower, self.rows, self.equations = (
            Formula(x, y, each) for each in ([follower[0]], *follower[1:])
        )
        functions = [ca.SX(each) for each in (follower[0], *follower[1], *follower[2])]
        self.gradients = Formula(
            x, y, [entry for each in functions for entry in ca.vertsplit(ca.gradient(each, y))]
        )
        self.is_own = [bool(ca.depends_on(each, y)) for each in functions[1:]]
        self.is_curved = [not ca.is_linear(each, y) for each in functions[1:]]
        self.is_moved = [
            own and bool(ca.depends_on(each, x)) for own, each in zip(self.is_own, functions[1:], strict=True)
        ]
        self.row_count = len(follower[1])

    def solve(self, limit: float) -> Run:
        began = time.perf_counter()
        self._deadline, responses, value, bound = began + limit, [], math.inf, -math.inf
        while time.perf_counter() < self._deadline:
            lower, point = self._master(responses)
            bound = max(bound, lower)
            if point is None or _closes(value, bound):
                break
            x, y = point
            least, best = self._respond(x) if y else (0.0, point)
            if best is None:
                break
            ceiling, own = least + RESPONSE_GAP + RESPONSE_SHARE * abs(least), self.follower(x, y)[0]
            if feasible := (point if own <= ceiling else self._master([], x, ceiling)[1]):
                value = min(value, self.leader(*feasible)[0])
            if own <= ceiling or _closes(value, bound) or any(self.is_moved[self.row_count :]):
                break
            if (response := self._interior(x, best[1], least, own)) is None:
                break
            responses.append(response)
        return Run(value, bound, _closes(value, bound), time.perf_counter() - began)

    def _model(self, x: list[float] | None) -> tuple[Any, list[Any], list[Any]]:
        """A model with the follower's constraints, at a choice of the leader's or at any."""
        import pyscipopt

        model = pyscipopt.Model()
        model.hideOutput()
        x = [model.addVar(lb=None) for _ in range(self.sizes[0])] if x is None else x
        y = [model.addVar(lb=None) for _ in range(self.sizes[1])]
        _require(model, self.rows(x, y), self.equations(x, y))
        return model, x, y

    def _master(
        self, responses: list[list[float]], choice: list[float] | None = None, ceiling: float = math.inf
    ) -> Any:
        model, x, y = self._model(choice)
        _require(model, self.leader_rows(x, y), self.leader_equations(x, y))
        self._add_conditions(model, x, y)
        (own,) = self.follower(x, y)
        _require(model, [own - ceiling] if ceiling < math.inf else [])
        for response in responses:
            rows = [
                -row for row, is_moved in zip(self.rows(x, response), self.is_moved, strict=False) if is_moved
            ]
            _require_any(model, [own - self.follower(x, response)[0], *rows])
        return self._minimum(model, self.leader(x, y)[0], GAP / 4, x, y)

    def _add_conditions(self, model: Any, x: list[Any], y: list[Any]) -> None:
        weights, shares = [], []
        for k, row in enumerate([*self.rows(x, y), *self.equations(x, y)]):
            most, is_inequality = 1 if self.is_curved[k] else None, k < self.row_count
            weights.append(
                model.addVar(lb=0 if is_inequality else most and -1, ub=most) if self.is_own[k] else 0.0
            )
            shares += [weights[-1] if is_inequality else abs(weights[-1])] * self.is_curved[k]
            if is_inequality and self.is_own[k]:
                slack = model.addVar()
                model.addCons(row + slack == 0)
                model.addConsSOS1([weights[-1], slack])
        weights.insert(0, model.addVar(ub=1) if shares else 1.0)
        gradients = np.array(self.gradients(x, y), object).reshape(len(weights), len(y))
        stationarity = [
            sum(w * g for w, g in zip(weights, column, strict=True) if not (isinstance(g, float) and g == 0))
            for column in gradients.T
        ]
        _require(model, [], [*stationarity, sum(shares) + weights[0] - 1])

    def _respond(self, x: list[float]) -> Any:
        model, _, y = self._model(x)
        return self._minimum(model, self.follower(x, y)[0], FEASIBILITY, x, y)

    def _interior(self, x: list[float], best: list[float], least: float, own: float) -> list[float] | None:
        """A better response that is strictly inside the rows that x moves, and inside curved ones."""
        delicate = [k for k in range(self.row_count) if self.is_moved[k] or self.is_curved[k]]
        for share in (0.1, 0.9) if delicate else ():
            model, _, y = self._model(x)
            depth, rows = model.addVar(lb=-1), self.rows(x, y)
            ceiling = least + share * (own - least)
            _require(model, [self.follower(x, y)[0] - ceiling, *[rows[k] - depth for k in delicate]])
            _, point = self._minimum(model, depth, FEASIBILITY, x, y)
            if point and max(self.rows(*point)[k] for k in delicate) < -10 * FEASIBILITY:
                return point[1]
        return None if delicate else best

    def _minimum(self, model: Any, objective: Any, gap: float, x: list[Any], y: list[Any]) -> Any:
        """A bound, and the best x and y or None."""
        from pyscipopt import Expr

        if not (isinstance(objective, Expr) and objective.degree() <= 1):
            epigraph = model.addVar(lb=None)
            model.addCons(objective - epigraph <= 0)
            objective = epigraph
        model.setObjective(objective)
        seconds = max(self._deadline - time.perf_counter(), 0.1)
        model.setParams(PARAMETERS | {"limits/time": seconds, "limits/gap": gap, "limits/absgap": gap})
        try:
            model.optimize()
        except Exception:  # as which PySCIPOpt reports a failure of the LP solver
            return -math.inf, None
        if model.getStatus() in ("unbounded", "inforunbd"):
            return -math.inf, None
        bound = model.getDualbound()
        bound = math.copysign(math.inf, bound) if model.isInfinity(abs(bound)) else bound
        if not model.getNSols():
            return bound, None
        return bound, [[z if isinstance(z, float) else model.getVal(z) for z in each] for each in (x, y)]


def _closes(value: float, bound: float) -> bool:
    return bound == math.inf or value - bound <= GAP * max(1, abs(value)) < math.inf


def _require(model: Any, inequalities: list[Any], equations: list[Any] = ()) -> None:
    for row in inequalities:
        if not isinstance(row, int | float):
            model.addCons(row <= 0)
    for row in equations:
        if not isinstance(row, int | float):
            model.addCons(row == 0)


def _require_any(model: Any, rows: list[Any]) -> None:
    """At least one of the rows is at most 0."""
    if len(rows) == 1:
        return _require(model, rows)
    switches = [model.addVar(vtype="B") for _ in rows]
    model.addCons(sum(switches) >= 1)
    for row, switch in zip(rows, switches, strict=True):
        excess = model.addVar()
        model.addCons(row - excess <= 0)
        model.addConsSOS1([switch, excess])
    return None
