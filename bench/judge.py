"""Decide with NumPy and SciPy alone whether a claimed answer is bilevel feasible, and as good as the best."""

import warnings
from enum import Enum

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import minimize
from scipy.stats import qmc

from bench.cases import Case, Formulas

Array = NDArray[np.float64]

VIOLATION = 1e-6
# Up to IPOPT's default tolerance on constraints, a violation is a matter of accuracy.
SMALL_VIOLATION = 1e-4
FOLLOWER_GAP = 1e-4
# A candidate reply must be far more feasible than the answer, or it could win by spending the tolerance.
CANDIDATE_VIOLATION = 1e-10
# Published values are often rounded to two decimals.
ABSOLUTE_SHORTFALL, RELATIVE_SHORTFALL = 5.1e-3, 1e-3
HALF_WIDTHS = (0.1, 1.0, 10.0, 100.0)
SAMPLES_PER_BOX = 128


class Verdict(Enum):
    """What a point turned out to be, from the best case to the worst."""

    BEST = "bilevel feasible, and as good as the best known"
    FEASIBLE = "bilevel feasible"
    SMALL_VIOLATION = "violates a constraint slightly, and the follower has no better reply"
    SUBOPTIMAL_REPLY = "the follower has a better reply"
    LARGE_VIOLATION = "violates a constraint by more, or is undefined"

    @property
    def is_false(self) -> bool:
        """Whether it is wrong to claim such a point as a solution."""
        return self not in (Verdict.BEST, Verdict.FEASIBLE)


def evaluate(level: Formulas, x: Array, y: Array) -> tuple[Array, Array]:
    """Return the objective and the worst violation for each column of y, infinite where undefined."""
    objective, inequalities, equalities = level(x, y)
    zero = np.zeros(y.shape[1:])
    worst = np.max(np.broadcast_arrays(zero, *inequalities, *map(np.abs, equalities)), axis=0)
    undefined = np.isnan(objective + worst)
    return np.where(undefined, np.inf, objective), np.where(undefined, np.inf, worst)


def local_solve(follower: Formulas, x: Array, start: Array) -> Array:
    """Return the follower's local solution by SLSQP from `start`."""
    constraints = []
    if follower.inequalities:
        constraints.append({"type": "ineq", "fun": lambda y: np.negative(follower(x, y)[1])})
    if follower.equalities:
        constraints.append({"type": "eq", "fun": lambda y: follower(x, y)[2]})
    options = {"ftol": 1e-12, "maxiter": 50}
    return minimize(
        lambda y: follower(x, y)[0], start, method="SLSQP", constraints=constraints, options=options
    ).x


def best_reply_value(follower: Formulas, x: Array, y: Array) -> float:
    """Estimate the value function: sample nested boxes around y and 0, and solve from the best of each."""
    unit = 2 * qmc.Sobol(len(y), seed=0).random(SAMPLES_PER_BOX).T - 1
    candidates = [y, local_solve(follower, x, y)]
    for centre in (y, np.zeros_like(y)):
        for half_width in HALF_WIDTHS:
            points = centre[:, None] + half_width * unit
            promising = points[:, np.lexsort(evaluate(follower, x, points))[0]]
            candidates += [promising, local_solve(follower, x, promising)]
    values, violations = evaluate(follower, x, np.column_stack(candidates))
    return float(values.min(where=violations <= CANDIDATE_VIOLATION, initial=np.inf))


def judge(case: Case, point: ArrayLike) -> Verdict:
    """Judge `point`, which holds x and then y."""
    x, y = np.split(np.asarray(point, dtype=float), [case.sizes[0]])
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        leader_value, leader_violation = evaluate(case.leader, x, y)
        value, violation = evaluate(case.follower, x, y)
        worst = max(leader_violation, violation)
        if worst > SMALL_VIOLATION or not np.isfinite(leader_value + value):
            return Verdict.LARGE_VIOLATION
        if value - best_reply_value(case.follower, x, y) > FOLLOWER_GAP * max(1, abs(value)):
            return Verdict.SUBOPTIMAL_REPLY
    if worst > VIOLATION:
        return Verdict.SMALL_VIOLATION
    if case.best is None or leader_value - case.best > ABSOLUTE_SHORTFALL + RELATIVE_SHORTFALL * abs(
        case.best
    ):
        return Verdict.FEASIBLE
    return Verdict.BEST
