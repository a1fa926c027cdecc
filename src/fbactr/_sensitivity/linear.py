"""The LPs of the sensitivity analysis, whose rows are all equations."""

import numpy as np

from fbactr._core.base import Budget, Control
from fbactr._lp.highs import HighsLp
from fbactr._lp.matrices import Flags, Floats, Matrix, beside
from fbactr._lp.threads import highs_thread_pool
from fbactr._sensitivity.errors import NoDerivative

_MAX_WORK = 6e7  # of an LP
_LP_REFINEMENTS = 4
_ROUNDING = 1e-14  # of a residual, beside its terms
_FAR_BOUND = 1e6  # times the residual, beyond which a correction ignores a bound
_MAX_WEIGHT = 1e4  # in a combination of columns; beyond that, rounding could pass for zero
_WEIGHT_COST = 1e-7  # which keeps out of a combination the columns that it does not need


def relative_interior(free: Matrix, signed: Matrix) -> tuple[Floats, Floats, Flags]:
    """Solve ``free @ u + signed @ v == 0`` for a ``v >= 0`` with as many positive entries as can be.

    Return u, v and the flags of those entries. This is the LP of Freund, Roundy and Todd (1985).
    """
    counts = free.shape[1], free.shape[1], signed.shape[1], signed.shape[1]
    cost = np.repeat([_WEIGHT_COST, _WEIGHT_COST, -1, _WEIGHT_COST], counts)
    upper = np.repeat([_MAX_WEIGHT, _MAX_WEIGHT, 1, _MAX_WEIGHT], counts)
    solution = _solve_lp(cost, beside(free, -free, signed, signed), np.zeros(free.shape[0]), 0 * cost, upper)
    if solution is None:
        raise NoDerivative("the constraints that bind are too many, or too nearly dependent, to analyse")
    plus, minus, capped, rest = np.split(solution, np.cumsum(counts)[:-1])
    return plus - minus, capped + rest, capped > 1 / _MAX_WEIGHT


def solve_refined_lp(cost: Floats, matrix: Matrix, rhs: Floats, lower: Floats) -> Floats | None:
    """Solve until each equation holds beside its own terms, however small they are beside another's.

    This is iterative refinement (Gleixner, Steffy and Wolter 2016): each LP corrects the magnified residual.
    """
    solution, residual, upper = np.zeros(len(cost)), rhs, np.full(len(cost), np.inf)
    for refinement in range(_LP_REFINEMENTS):
        if not (unit := abs(residual).max(initial=0)):
            break
        room = np.where(solution - lower < _FAR_BOUND * unit, lower - solution, -np.inf)
        if (change := _solve_lp(cost, matrix, residual / unit, room / unit, upper)) is None:
            return solution if refinement else None
        solution = np.maximum(solution + unit * change, lower)
        residual = rhs - matrix @ solution
        residual[abs(residual) <= _ROUNDING * (abs(rhs) + abs(matrix) @ abs(solution))] = 0
    return solution


def simplex_for(cost: Floats, matrix: Matrix, rhs: Floats, lower: Floats, upper: Floats) -> HighsLp:
    """An LP with a limit on its work."""
    budget = Budget(Control())
    budget.limit = _MAX_WORK
    return HighsLp(cost, matrix, rhs, lower, upper, budget)


@highs_thread_pool()
def _solve_lp(cost: Floats, matrix: Matrix, rhs: Floats, lower: Floats, upper: Floats) -> Floats | None:
    simplex = simplex_for(cost, matrix, rhs, lower, upper)
    simplex.presolve()
    return simplex.minimum(len(cost))
