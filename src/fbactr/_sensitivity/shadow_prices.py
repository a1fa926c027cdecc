"""The shadow prices of the leader's rows in a bilevel problem, as directional derivatives of its optimum.

The multipliers of an MPCC are seldom unique, and one that is valid on one branch need not be a rate of
anything. So the rate is the value of the linearised problem with the row relaxed (Gauvin and Tolle, 1977),
which is an LP with complementarity constraints.
"""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from fbactr._lp.highs import LpStatus
from fbactr._lp.matrices import ROUNDING, TOLERANCE, Flags, Matrix, beside, unit_rows
from fbactr._lp.threads import highs_thread_pool
from fbactr._sensitivity.branch import SolutionBranch
from fbactr._sensitivity.context import PROBE, STRAY, Context
from fbactr._sensitivity.errors import NoDerivative
from fbactr._sensitivity.linear import simplex_for
from fbactr._sensitivity.local import LocalSolution
from fbactr._sensitivity.program import random_weights, typical_size

_MAX_NODES = 1000
_AGREED = 1e-7  # of their size, within which the rates to both sides are the same


class ShadowPrices:
    """A solution's shadow prices. At a kink of the optimum they depend on the ``tied`` solutions too."""

    def __init__(
        self, context: Context, local: LocalSolution, tied: Callable[[], list[LocalSolution]]
    ) -> None:
        self._context, self._local, self._tied = context, local, tied
        self._problems: dict[SolutionBranch, _LinearisedBranch] = {}

    @highs_thread_pool()
    def of(self, row: int) -> float:
        """The rate at which the objective falls as a row's limit rises, or else rises as that falls."""
        up, down = self._rates(row, self._local.branches)
        if np.isfinite(up) and np.isclose(up, down, rtol=_AGREED, atol=0):
            return up
        solutions = self._local, *self._tied()
        if len(solutions) > 1 or not self._local.is_isolated:
            faces = (face for each in solutions for face in each.faces)
            up, down = self._rates(row, [*self._local.branches, *faces])
        if not (np.isfinite(up) or np.isfinite(down)):
            raise NoDerivative("its right side cannot move either way: other constraints say the same")
        side, rate = (1, up) if np.isfinite(up) else (-1, down)
        if self._is_beaten(row, side, rate):
            raise NoDerivative("the optimum leaves this solution for another as the constraint's bound moves")
        return rate

    def _is_beaten(self, row: int, side: int, rate: float) -> bool:
        """Whether a solve with the row's limit moved to one side does better than this rate predicts."""
        context, scaled = self._context, self._local.first_branch.scaled
        limit = side * PROBE * scaled.sizes[1 + row]
        found = context.solver.solve_shifted(context.point_of(scaled.inputs), row, limit)
        allowed = STRAY * (abs(rate * limit) + PROBE * scaled.sizes[0]) + ROUNDING * abs(scaled.objective)
        return found is not None and found[1] < scaled.objective - rate * limit - allowed

    def _rates(self, row: int, branches: Iterable[SolutionBranch]) -> tuple[float, float]:
        up = down = np.inf
        for branch in branches:
            if branch not in self._problems:
                self._problems[branch] = _LinearisedBranch(branch)
            changes = self._problems[branch].changes(row)
            up, down = min(up, changes[0]), min(down, changes[1])
        return -up, down


class _LinearisedBranch:
    """Minimises the change in the objective, which is the multipliers times the slacks of the active rows."""

    def __init__(self, branch: SolutionBranch) -> None:
        self._branch, self._count = branch, len(branch.scaled.scales)
        self._unit = typical_size(abs(branch.multipliers))
        self._columns = self._count + np.cumsum(branch.active) - 1  # of each active row's slack
        self._pairs = branch.scaled.program.pairs_of(self._columns)[branch.biactive]
        self._lower = np.append(np.full(self._count, -np.inf), np.zeros(branch.active.sum()))
        self._upper = np.append(
            np.full(self._count, np.inf), np.where(branch.equalities, 0, np.inf)[branch.active]
        )

    @cached_property
    def _matrix(self) -> Matrix:
        rows = np.flatnonzero(self._branch.active)
        return beside(self._branch.at.jacobian[rows], unit_rows(np.arange(len(rows)), len(rows)))

    def changes(self, row: int) -> tuple[float, float]:
        """The least change in the objective for a unit rise in a row's limit, and for a unit fall."""
        branch, sizes = self._branch, self._branch.scaled.sizes
        if not branch.active[row] or not branch.at.jacobian[[row]].count_nonzero():  # as with integers alone
            return 0.0, 0.0
        if branch.is_regular or (not len(self._pairs) and self._is_unique[row]):
            rate = branch.multipliers[row] * sizes[0] / sizes[1 + row]
            return -rate, rate
        up, down = (
            self._minimum(self._columns[row], shift) * self._unit * sizes[0] / sizes[1 + row]
            for shift in (1, -1)
        )
        return up, down

    @cached_property
    def _is_unique(self) -> Flags:
        """Which rows have the same multiplier in every valid choice."""
        weights = random_weights(self._branch.size)
        return np.asarray(self._branch.tangent_equations.null_part(weights)[self._count :] == 0)

    def _minimum(self, column: int, shift: float) -> float:
        """Solve by branch and bound on the biactive pairs. It is infinite if there is no feasible step."""
        branch, lower, upper = self._branch, self._lower.copy(), self._upper.copy()
        lower[column], upper[column] = lower[column] - shift, upper[column] - shift
        cost = np.append(np.zeros(self._count), branch.multipliers[branch.active] / self._unit)
        simplex = simplex_for(cost, self._matrix, np.zeros(self._matrix.shape[0]), lower, upper)
        changed, best = self._pairs.ravel(), np.inf
        pending: list[list[int]] = [[]]
        for _ in range(_MAX_NODES):
            zeros, limits = pending.pop(), upper.copy()
            limits[zeros] = 0
            simplex.set_bounds(changed, lower[changed], limits[changed])
            simplex.clear_basis()
            if (status := simplex.solve()) is LpStatus.UNBOUNDED:
                raise NoDerivative("the optimum improves at an infinite rate")
            if status is LpStatus.OPTIMAL and simplex.objective < best - TOLERANCE:
                violations = simplex.solution(len(lower))[0][self._pairs].min(axis=1, initial=np.inf)
                if violations.max(initial=0) > TOLERANCE:
                    pending += ([*zeros, each] for each in self._pairs[violations.argmax()])
                else:
                    best = simplex.objective * (abs(simplex.objective) > TOLERANCE)
            if not pending:
                return best
        raise NoDerivative("too many branches meet at the solution to find the best")
