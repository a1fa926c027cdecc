"""A program without its pairs and steps, solved in any part of its box."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.branching import Lagrangian
from fbactr._engines.branch_and_cut.planes import Plane, Planes
from fbactr._engines.branch_and_cut.program import Program
from fbactr._engines.branch_and_cut.tangents import Tangents
from fbactr._lp.highs import TOLERANCE, Simplex, SimplexEnding
from fbactr._model.matrices import ROUNDING, Floats, Indices, times

_MOST_SPREADS = 30


class Solution(NamedTuple):
    """No point of the node is below ``bound``, which is infinite if it has none.

    If there is a ``ray``, the objective falls without limit along it from the ``point``.
    """

    bound: float
    point: Floats | None = None
    ray: Floats | None = None


class Relaxation:
    """Each bound is worked out anew from HiGHS's prices, so an error of HiGHS's can only weaken it."""

    def __init__(self, program: Program, budget: Budget) -> None:
        self.program, self.budget, self._tangents = program, budget, Tangents(program)
        self.curved = len(self._tangents.columns) > 0
        self.simplex = Simplex(*self._tangents.added_to(program), budget)
        if self.curved:
            self._tangents.place(self.simplex, np.arange(len(self._tangents.columns)))
        self._lower, self._upper = lower, upper = program.lower, program.upper
        self.box = self._widest = np.concatenate((lower, -upper))
        self._lagrangian = Lagrangian(program.matrix.T.tocsr(), program.right, lower, upper, TOLERANCE)
        self._planes: Planes | None = None
        self._ends, self._floors, self._point = np.zeros(0, np.intp), np.zeros(0), program.centre
        self._proved, self._infeasible = -np.inf, False  # the Lagrangian's last minimum, and what it was of

    def make_room(self, columns: Indices) -> None:
        """For cuts in these columns, before the first solve."""
        self._planes = Planes(self.program, self.simplex, columns)
        self._lagrangian = self._planes.lagrangian()

    def solve(self, ends: Indices, floors: Floats, cutoff: float) -> Solution:
        """With these ends of the ``box`` raised. No point comes with a failure or a bound at ``cutoff``."""
        self._ends, self._floors, self.box = ends, floors, self._widest.copy()
        np.maximum.at(self.box, ends, floors)
        lower, upper = self.box[: len(self._lower)], -self.box[len(self._lower) :]
        if np.count_nonzero(lower > upper):
            self._proved = -np.inf
            if (lower - upper > ROUNDING * abs(lower)).any():
                return Solution(np.inf)
            upper = np.maximum(lower, upper)
        (changed,) = ((lower != self._lower) | (upper != self._upper)).nonzero()
        self.simplex.set_bounds(changed, lower[changed], upper[changed])
        self._lower, self._upper = lower, upper
        return self._solved(cutoff)

    def cut(self, planes: Sequence[Plane], cutoff: float) -> Solution:
        """Solve the last node again with these."""
        assert self._planes is not None
        for plane in planes:
            self._planes.place(plane)
        self._lagrangian = self._planes.lagrangian()
        return self._solved(cutoff)

    def refine(self, cutoff: float) -> Solution | None:
        """Solve the last node again with tangents at its point, unless it has them."""
        point = self._point
        errors = self._tangents.errors(point)
        if not errors.any():
            return None
        (squares,) = (errors >= errors.mean() / 4).nonzero()
        self._tangents.touch(self.simplex, squares, point[self._tangents.columns[squares]])
        return self._solved(cutoff)

    def conflict(self, cutoff: float) -> Indices:
        """After a bound that reached the cutoff: the positions of a few raised ends that make it do so."""
        margin = self._proved - (0 if self._infeasible else cutoff)
        if not margin >= 0:
            return np.arange(len(self._ends))
        losses = np.where(self.box[self._ends] == self._floors, self._lagrangian.losses[self._ends], 0)
        order = losses.argsort(kind="stable")
        return order[~(losses[order].cumsum() <= margin * (1 - TOLERANCE))]

    def _solved(self, cutoff: float) -> Solution:
        solution = self._attempt(cutoff, cutoff)
        failed = solution.bound < cutoff if solution.point is None else solution.bound == -np.inf
        if failed and solution.ray is None and not self.budget.is_over():
            self.simplex.forget()
            return self._attempt(np.inf, cutoff)
        return solution

    def _attempt(self, early: float, cutoff: float) -> Solution:
        program, simplex, lower, upper = self.program, self.simplex, self._lower, self._upper
        for _ in range(_MOST_SPREADS):
            termination = simplex.solve(early - self._tangents.offset + TOLERANCE * (1 + abs(early)))
            if termination is not SimplexEnding.UNBOUNDED or (ray := simplex.primal_ray()) is None:
                break
            if not (self.curved and self._tangents.spread(simplex, ray)):
                return self._unbounded(ray[: len(lower)])
        if termination in (SimplexEnding.OPTIMAL, SimplexEnding.CUT_OFF):
            self._point, prices = simplex.solution(len(lower))
            prices = self._planes.signed(prices) if self._planes else prices
            self._proved = bound = self._lagrangian.minimum(prices, lower, upper, *program[:3])
            self._infeasible = False
            return Solution(
                bound, self._point if termination is SimplexEnding.OPTIMAL and bound < cutoff else None
            )
        for ray in () if self.budget.is_over() else simplex.dual_rays(lower, upper):
            ray = self._planes.signed(ray) if self._planes else ray
            self._proved = self._lagrangian.minimum(ray / (abs(ray).max() or 1), lower, upper)
            self._infeasible = True
            if self._proved > 0:
                return Solution(np.inf)
        return Solution(-np.inf)

    def _unbounded(self, ray: Floats) -> Solution:
        """The ray is checked too, without what it has of rounding or towards a bound."""
        program, ends = self.program, np.where(ray > 0, self._upper, self._lower)
        ray = np.where(
            np.isinf(ends) & (abs(ray) > ROUNDING * abs(ray).max()) & (program.curvature == 0), ray, 0
        )
        falls = program.cost @ ray < -TOLERANCE * (abs(program.cost) @ abs(ray))
        if (
            not falls
            or (abs(times(program.matrix, ray)) > 10 * ROUNDING * times(abs(program.matrix), abs(ray))).any()
        ):
            return Solution(-np.inf)
        return Solution(-np.inf, self.simplex.solution(len(ray))[0], ray / abs(ray).max())
