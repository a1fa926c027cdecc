"""The peers: CasADi's solvers on the KKT reformulation, with exact derivatives and printing off."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from bench.measure import Answer
from bench.presolve import Box, Presolved

COMMON_OPTIONS = {
    "print_time": False,
    "error_on_fail": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
IPOPT_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "mu_strategy": "adaptive",
    # By default IPOPT may stop at a violation that the judge refuses.
    "constr_viol_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-6,
}
TIGHT_WARM_START = {
    f"warm_start_{name}": 1e-8
    for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
}
# On BOLIB, IPOPT's own limit of 3,000 solves no more from the given starts, and only makes failures slow.
MAX_ITERATIONS = 300
SQP_OPTIONS = {
    "qpsol": "qrqp",
    "convexify_strategy": "eigen-clip",  # qrqp needs a convex subproblem
    "elastic_mode": True,  # linearised products are often inconsistent
    "qpsol_options": {
        "print_header": False,
        "print_iter": False,
        "print_info": False,
        "error_on_fail": False,
    },
    "print_header": False,
    "print_iteration": False,
    "print_status": False,
}


@dataclass(frozen=True)
class Method:
    """A CasADi solver, warm started for each limit on the complementarity products (Scholtes, 2001)."""

    plugin: str
    options: dict[str, Any]
    product_limits: Sequence[float]


def _ipopt(**options: object) -> dict[str, Any]:
    return {"ipopt": IPOPT_OPTIONS | options}


# Each has the settings that served it best of those tried. Every method solves more with the products only
# bounded above than held at 0. A tight warm start loses a few small problems, but is far faster on tolls.
AT_MOST_ZERO, SHRINKING = [0.0], [100.0**-stage for stage in range(5)]
METHODS = {
    "IPOPT": Method("ipopt", _ipopt(max_iter=MAX_ITERATIONS), AT_MOST_ZERO),
    "IPOPT monotone": Method("ipopt", _ipopt(mu_strategy="monotone"), AT_MOST_ZERO),
    "IPOPT homotopy": Method(
        "ipopt", _ipopt(max_iter=MAX_ITERATIONS, warm_start_init_point="yes"), SHRINKING
    ),
    "IPOPT tight homotopy": Method(
        "ipopt", _ipopt(warm_start_init_point="yes", **TIGHT_WARM_START), SHRINKING
    ),
    "SQP": Method("sqpmethod", SQP_OPTIONS, AT_MOST_ZERO),
}
SMALL_PROBLEM_METHODS = ("IPOPT", "IPOPT homotopy", "SQP")


@dataclass(frozen=True)
class Model:
    """A bilevel problem on CasADi symbols. Each level is its objective, inequalities and equalities.

    `box` bounds x and then y; `follower_box` holds the bounds on y that are the follower's own.
    """

    x: Any
    y: Any
    leader: tuple[Any, Sequence[Any], Sequence[Any]]
    follower: tuple[Any, Sequence[Any], Sequence[Any]]
    box: Box
    follower_box: Box
    start: ArrayLike


def small_model(problem: Presolved) -> Model:
    """State `problem` on scalar symbols, CasADi's fastest form for small problems."""
    case = problem.case
    x, y = casadi.SX.sym("x", case.sizes[0]), casadi.SX.sym("y", case.sizes[1])
    entries = casadi.vertsplit(x), casadi.vertsplit(y)
    leader, follower = case.leader(*entries, casadi), case.follower(*entries, casadi)
    return Model(x, y, leader, follower, problem.box, problem.follower_box, case.start)


def _bound_residuals(y: Any, box: Box) -> list[Any]:
    below, above = (np.flatnonzero(np.isfinite(bound)).tolist() for bound in (box.lower, box.upper))
    return [
        *([box.lower[below] - y[below]] if below else []),
        *([y[above] - box.upper[above]] if above else []),
    ]


class Peer:
    """One of `METHODS`, built for one model."""

    def __init__(self, model: Model, method_name: str) -> None:
        method, symbol = METHODS[method_name], type(model.x)
        leader_inequalities, leader_equalities, inequalities, equalities = (
            casadi.vertcat(symbol(0, 1), *rows) for rows in (*model.leader[1:], *model.follower[1:])
        )
        # A follower's bound has a multiplier and a product, but no row of its own.
        paired = casadi.vertcat(inequalities, *_bound_residuals(model.y, model.follower_box))
        signed, free = symbol.sym("signed", paired.numel()), symbol.sym("free", equalities.numel())
        lagrangian = model.follower[0] + casadi.dot(signed, paired) + casadi.dot(free, equalities)
        zero = casadi.vertcat(leader_equalities, equalities, casadi.gradient(lagrangian, model.y))
        nonpositive = casadi.vertcat(leader_inequalities, inequalities)
        program = {
            "x": casadi.vertcat(model.x, model.y, free, signed),
            "f": model.leader[0],
            "g": casadi.densify(casadi.vertcat(zero, nonpositive, -signed * paired)),
        }
        self._solver = casadi.nlpsol("peer", method.plugin, program, COMMON_OPTIONS | method.options)

        # Arguments are converted here, so that a timed solve pays for no conversion.
        multipliers = [free.numel(), signed.numel()]
        rows = [zero.numel(), nonpositive.numel(), signed.numel()]
        self._primal_count, self._first_product = len(model.box.lower), sum(rows[:2])
        self._multipliers = np.repeat([0.0, 1.0], multipliers)
        self._start = self._completed(model.start)
        bounds = {
            "lbx": casadi.DM(np.append(model.box.lower, np.repeat([-np.inf, 0.0], multipliers))),
            "ubx": casadi.DM(np.append(model.box.upper, np.full(sum(multipliers), np.inf))),
            "lbg": casadi.DM(np.repeat([0.0, -np.inf, -np.inf], rows)),
        }
        self._last_limit = method.product_limits[-1]
        self._stages = [
            bounds | {"ubg": casadi.DM(np.repeat([0.0, 0.0, limit], rows))} for limit in method.product_limits
        ]

    def _completed(self, start: ArrayLike) -> casadi.DM:
        return casadi.DM(np.append(start, self._multipliers))

    def _is_complementary(self, output: dict[str, Any]) -> bool:
        products = output["g"].nonzeros()[self._first_product :]
        return max(products, default=0) <= self._last_limit and self._solver.stats()["success"]

    def solve(self, start: ArrayLike | None = None) -> dict[str, Any] | None:
        """Solve from `start` or else the model's. Return CasADi's own output, or None if it gives none."""
        point = self._start if start is None else self._completed(start)
        try:
            output = self._solver(x0=point, **self._stages[0])
        except RuntimeError as error:
            if "elastic mode" not in str(error):  # The SQP raises when its penalty reaches the limit.
                raise
            return None
        for bounds in self._stages[1:]:
            if self._is_complementary(output):
                break
            output = self._solver(x0=output["x"], lam_x0=output["lam_x"], lam_g0=output["lam_g"], **bounds)
        return output

    def answer(self, output: dict[str, Any] | None) -> Answer:
        """Read the latest solve's `output`."""
        if output is None:
            return Answer(False, np.nan, np.full(self._primal_count, np.nan))
        try:
            success = bool(self._solver.stats()["success"])
        except RuntimeError:  # The SQP sets no status when it gives up on convexifying.
            success = False
        return Answer(success, float(output["f"]), output["x"].full().ravel()[: self._primal_count])
