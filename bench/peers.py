"""The peers: CasADi's solvers on the follower's KKT system, with exact derivatives and printing off."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from bench.cases import Case
from bench.measure import Answer

COMMON_OPTIONS = {
    "print_time": False,
    "error_on_fail": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
SQP_OPTIONS = {
    "qpsol": "qrqp",
    "convexify_strategy": "regularize",  # qrqp needs a convex subproblem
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
    """A CasADi solver, run once for each range of the complementarity products, from its last answer."""

    plugin: str
    options: dict[str, Any]
    product_ranges: Sequence[tuple[float, float]]


def _ipopt(**options: str) -> dict[str, Any]:
    return {"ipopt": {"print_level": 0, "sb": "yes", **options}}


# Each has the settings that served it best. IPOPT is faster with the products held at 0 and, except on ridge,
# with the adaptive barrier. The SQP converges more often with the products only bounded above.
METHODS = {
    "IPOPT": Method("ipopt", _ipopt(mu_strategy="adaptive"), [(0, 0)]),
    "IPOPT monotone": Method("ipopt", _ipopt(mu_strategy="monotone"), [(0, 0)]),
    "IPOPT homotopy": Method(
        "ipopt",
        _ipopt(mu_strategy="adaptive", warm_start_init_point="yes"),
        [(-np.inf, 100.0**-stage) for stage in range(5)],
    ),
    "SQP": Method("sqpmethod", SQP_OPTIONS, [(-np.inf, 0)]),
}
SMALL_PROBLEM_METHODS = ("IPOPT", "IPOPT homotopy", "SQP")


@dataclass(frozen=True)
class Model:
    """A bilevel problem on CasADi symbols. Each level is its objective, inequalities and equalities."""

    x: Any
    y: Any
    leader: tuple[Any, Sequence[Any], Sequence[Any]]
    follower: tuple[Any, Sequence[Any], Sequence[Any]]
    start: ArrayLike


def small_model(case: Case) -> Model:
    """State `case` on scalar symbols, CasADi's fastest form for small problems."""
    x, y = casadi.SX.sym("x", case.sizes[0]), casadi.SX.sym("y", case.sizes[1])
    entries = casadi.vertsplit(x), casadi.vertsplit(y)
    return Model(x, y, case.leader(*entries, casadi), case.follower(*entries, casadi), case.start)


class Peer:
    """One of `METHODS`, built for one model."""

    def __init__(self, model: Model, method_name: str) -> None:
        method, symbol = METHODS[method_name], type(model.x)
        leader_inequalities, leader_equalities, inequalities, equalities = (
            casadi.vertcat(symbol(0, 1), *rows) for rows in (*model.leader[1:], *model.follower[1:])
        )
        signed, free = symbol.sym("signed", inequalities.numel()), symbol.sym("free", equalities.numel())
        lagrangian = model.follower[0] + casadi.dot(signed, inequalities) + casadi.dot(free, equalities)
        zero = casadi.vertcat(leader_equalities, equalities, casadi.gradient(lagrangian, model.y))
        nonpositive = casadi.vertcat(leader_inequalities, inequalities)
        program = {
            "x": casadi.vertcat(model.x, model.y, free, signed),
            "f": model.leader[0],
            "g": casadi.densify(casadi.vertcat(zero, nonpositive, -signed * inequalities)),
        }
        self._solver = casadi.nlpsol("peer", method.plugin, program, COMMON_OPTIONS | method.options)

        # Arguments are converted here, so that a timed solve pays for no conversion.
        self._primal_count = model.x.numel() + model.y.numel()
        variables = [self._primal_count + free.numel(), signed.numel()]
        rows = [zero.numel(), nonpositive.numel(), signed.numel()]
        self._start = casadi.DM(
            np.concatenate([model.start, np.zeros(free.numel()), np.ones(signed.numel())])
        )
        self._stages = [
            {
                "lbx": casadi.DM(np.repeat([-np.inf, 0.0], variables)),
                "lbg": casadi.DM(np.repeat([0.0, -np.inf, low], rows)),
                "ubg": casadi.DM(np.repeat([0.0, 0.0, high], rows)),
            }
            for low, high in method.product_ranges
        ]

    def solve(self) -> dict[str, Any]:
        """Solve from the model's start, and return CasADi's own output."""
        output = self._solver(x0=self._start, **self._stages[0])
        for bounds in self._stages[1:]:
            output = self._solver(x0=output["x"], lam_x0=output["lam_x"], lam_g0=output["lam_g"], **bounds)
        return output

    def answer(self, output: dict[str, Any]) -> Answer:
        """Read the latest solve's `output`."""
        try:
            success = bool(self._solver.stats()["success"])
        except RuntimeError:  # The SQP sets no status when it gives up on convexifying.
            success = False
        return Answer(success, float(output["f"]), output["x"].full().ravel()[: self._primal_count])
