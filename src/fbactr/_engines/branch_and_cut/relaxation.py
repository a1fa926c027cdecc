"""Solves the LP relaxation of a node, which drops complementarity and integrality.

Each square of the objective is replaced by an outer approximation, a variant of Kelley's cutting-plane method
(1960) that keeps a fixed number of tangents.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.branching import Lagrangian
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.cuts import Cut, CutRows
from fbactr._engines.branch_and_cut.standard_form import StandardForm
from fbactr._lp.highs import TOLERANCE, LpStatus, Simplex
from fbactr._lp.matrices import ROUNDING, Floats, Indices, Matrix, matrix_of, stacked, times, units
from fbactr._lp.refinement import REFINED_TOLERANCE, IterativeRefinement


class OuterApproximation:
    """The greatest of a few tangents to each square of the objective.

    A squared column is the sum of segments, each of which costs its tangent's derivative. So a tangent is
    moved by changing costs and bounds, and the LP never grows. ``points`` has a sorted row for each of the
    squared ``columns``, and ``offset`` completes the cost.
    """

    def __init__(self, program: StandardForm) -> None:
        settings = preset("auto").tree
        self._count, self._range = settings.tangents, settings.tangent_range
        (self.columns,) = (program.curvature > 0).nonzero()
        self._curvature, self._centre = program.curvature[self.columns], program.centre[self.columns]
        lower, upper = program.lower[self.columns], program.upper[self.columns]
        middle = np.clip(self._centre, lower, upper)
        lower, upper = np.maximum(lower, middle - self._range), np.minimum(upper, middle + self._range)
        self.points = np.linspace(lower, np.maximum(lower, upper), self._count, axis=1)
        self._segments = len(program.cost) + np.arange(self.points.size).reshape(-1, self._count)
        self.offset = 0.0

    def added_to(self, program: StandardForm) -> tuple[Floats, Matrix, Floats, Floats, Floats]:
        """The LP, as ``Simplex`` takes it. ``update`` gives the segments their costs and bounds."""
        count, blank, matrix = len(self.columns), np.zeros(self.points.size), program.matrix
        if count:
            shape = (count, len(program.cost) + len(blank))
            sums = matrix_of(1.0, np.arange(count).repeat(self._count), self._segments.ravel(), shape)
            matrix = stacked(matrix, sums - units(self.columns, shape[1]))
        cost, lower, upper = (np.append(each, blank) for each in (program.cost, program.lower, program.upper))
        return cost, matrix, np.append(program.rhs, np.zeros(count)), lower, upper

    def update(self, simplex: Simplex, squares: Indices) -> None:
        """Write these squares' tangents into the LP."""
        points, segments = self.points[squares], self._segments[squares].ravel()
        lower, upper = np.zeros(points.shape), np.full(points.shape, np.inf)
        lower[:, 0], upper[:, 0] = -np.inf, (points[:, 0] + points[:, 1]) / 2
        upper[:, 1:-1] = (points[:, 2:] - points[:, :-2]) / 2
        derivatives = self._curvature[squares, None] * (points - self._centre[squares, None])
        simplex.set_costs(segments, derivatives.ravel())
        simplex.set_bounds(segments, lower.ravel(), upper.ravel())
        self.offset = float(self._curvature @ (self._centre**2 - self.points[:, 0] ** 2) / 2)

    def errors(self, z: Floats) -> Floats:
        """How far each square is above its tangents."""
        distances: Floats = abs(self.points - z[self.columns, None]).min(axis=1)
        return self._curvature * distances**2 / 2

    def add_tangents(self, simplex: Simplex, squares: Indices, at: Floats) -> None:
        """Give these squares a tangent ``at`` a point. One goes, so that the rest thin out geometrically."""
        points = np.sort(np.column_stack((self.points[squares], at)), axis=1)
        distances = abs(points - at[:, None])
        before, after = distances[:, :-2], distances[:, 2:]
        closeness = np.minimum(before, after) / (np.maximum(before, after) + np.finfo(float).tiny)
        dropped = 1 + np.where(distances[:, 1:-1] > 0, closeness, -1).argmax(axis=1)
        self.points[squares] = points[np.arange(self._count + 1) != dropped[:, None]].reshape(-1, self._count)
        self.update(simplex, squares)

    def add_steeper(self, simplex: Simplex, ray: Floats) -> bool:
        """Add steeper tangents to the squares that grow along a ray, if there are any."""
        growth = ray[self.columns]
        (squares,) = (abs(growth) > TOLERANCE * abs(ray).max()).nonzero()
        first, last = self.points[squares, 0], self.points[squares, -1]
        further = self._range * (last - first + 1)
        self.add_tangents(simplex, squares, np.where(growth[squares] > 0, last + further, first - further))
        return len(squares) > 0


class LpSolution(NamedTuple):
    """A node's dual ``bound``, which is infinite if the node is infeasible, and its LP's ``point``.

    If there is a ``ray``, the objective is unbounded along it from the point. The point meets its
    bounds within the ``tolerance``, and the LP's own value is the ``shortfall`` above the bound.
    """

    bound: float
    point: Floats | None = None
    ray: Floats | None = None
    shortfall: float = 0.0
    tolerance: float = TOLERANCE


class Relaxation:
    """The LP of a program. Each bound is recomputed from HiGHS's duals, so its errors can only weaken one."""

    def __init__(self, program: StandardForm, budget: Budget) -> None:
        self.program, self.budget, self._outer = program, budget, OuterApproximation(program)
        self.is_quadratic, self._settings = len(self._outer.columns) > 0, preset("auto").tree
        self.simplex = Simplex(*self._outer.added_to(program), budget)
        if self.is_quadratic:
            self._outer.update(self.simplex, np.arange(len(self._outer.columns)))
        self._lower, self._upper = lower, upper = program.lower, program.upper
        self.box = self._global_box = np.concatenate((lower, -upper))
        self._lagrangian = Lagrangian(program.matrix.T.tocsr(), program.rhs, lower, upper, TOLERANCE)
        self._cut_rows: CutRows | None = None
        self._ends, self._floors, self._point = np.zeros(0, np.intp), np.zeros(0), program.centre
        # The Lagrangian's last minimum, and whether that was of a Farkas ray.
        self._dual_bound, self._infeasible = -np.inf, False
        self._refinement: IterativeRefinement | None = None  # of the last solve

    def reserve_cut_rows(self, columns: Indices) -> None:
        """Add rows for cuts in these columns, before the first solve."""
        self._cut_rows = CutRows(self.program, self.simplex, columns)
        self._lagrangian = self._cut_rows.lagrangian()

    def solve(self, ends: Indices, floors: Floats, cutoff: float) -> LpSolution:
        """Solve with these ends of the ``box`` raised. A failure or a bound at ``cutoff`` has no point."""
        self._ends, self._floors, self.box = ends, floors, self._global_box.copy()
        np.maximum.at(self.box, ends, floors)
        lower, upper = self.box[: len(self._lower)], -self.box[len(self._lower) :]
        if np.count_nonzero(lower > upper):
            self._dual_bound = -np.inf
            if (lower - upper > ROUNDING * abs(lower)).any():
                return LpSolution(np.inf)
            upper = np.maximum(lower, upper)
        (changed,) = ((lower != self._lower) | (upper != self._upper)).nonzero()
        self.simplex.set_bounds(changed, lower[changed], upper[changed])
        self._lower, self._upper = lower, upper
        return self._solve_with_retry(cutoff)

    def add_cuts(self, cuts: Sequence[Cut], cutoff: float) -> LpSolution:
        """Solve the last node again with these cuts."""
        assert self._cut_rows is not None
        for cut in cuts:
            self._cut_rows.add(cut)
        self._lagrangian = self._cut_rows.lagrangian()
        return self._solve_with_retry(cutoff)

    def add_tangents(self, cutoff: float) -> LpSolution | None:
        """Solve the last node again with tangents at its point, unless it has them."""
        point = self._point
        errors = self._outer.errors(point)
        if not errors.any():
            return None
        (squares,) = (errors >= self._settings.tangent_error_share * errors.mean()).nonzero()
        self._outer.add_tangents(self.simplex, squares, point[self._outer.columns[squares]])
        return self._solve_with_retry(cutoff)

    def refine(self, cutoff: float) -> LpSolution | None:
        """Solve the last node's LP more precisely, unless that fails."""
        refinement = self._refinement = self._refinement or IterativeRefinement(self.simplex, self.budget)
        if refinement.step() is not LpStatus.OPTIMAL:
            return LpSolution(np.inf) if self._is_infeasible(refinement.dual_rays()) else None
        self._point = refinement.point[: len(self._lower)]
        bound = self._bound(refinement.duals)
        shortfall = refinement.objective + self._outer.offset - bound
        return LpSolution(bound, self._point if bound < cutoff else None, None, shortfall, REFINED_TOLERANCE)

    def conflict(self, cutoff: float) -> Indices:
        """The positions of a few raised ends that suffice for the last bound to reach the cutoff."""
        margin = self._dual_bound - (0 if self._infeasible else cutoff)
        if not margin >= 0:
            return np.arange(len(self._ends))
        losses = np.where(self.box[self._ends] == self._floors, self._lagrangian.losses[self._ends], 0)
        order = losses.argsort(kind="stable")
        return order[~(losses[order].cumsum() <= margin * (1 - TOLERANCE))]

    def _solve_with_retry(self, cutoff: float) -> LpSolution:
        solution = self._solve_once(cutoff, cutoff)
        failed = solution.bound < cutoff if solution.point is None else solution.bound == -np.inf
        if failed and solution.ray is None and not self.budget.is_over():
            self.simplex.clear_basis()
            return self._solve_once(np.inf, cutoff)
        return solution

    def _solve_once(self, lp_cutoff: float, cutoff: float) -> LpSolution:
        simplex, lower, upper, self._refinement = self.simplex, self._lower, self._upper, None
        for _ in range(self._settings.max_steepenings):
            status = simplex.solve(lp_cutoff - self._outer.offset + TOLERANCE * (1 + abs(lp_cutoff)))
            if status is not LpStatus.UNBOUNDED or (ray := simplex.primal_ray()) is None:
                break
            if not (self.is_quadratic and self._outer.add_steeper(simplex, ray)):
                return self._checked_ray(ray[: len(lower)])
        if status in (LpStatus.OPTIMAL, LpStatus.CUT_OFF):
            self._point, duals = simplex.solution(len(lower))
            bound = self._bound(duals)
            if status is LpStatus.CUT_OFF or bound >= cutoff:
                return LpSolution(bound)
            return LpSolution(bound, self._point, None, simplex.objective + self._outer.offset - bound)
        return LpSolution(np.inf if self._is_infeasible(simplex.dual_rays(lower, upper)) else -np.inf)

    def _bound(self, duals: Floats) -> float:
        """The bound that these duals prove, by weak duality."""
        duals, self._infeasible = self._cut_rows.signed(duals) if self._cut_rows else duals, False
        objective = self.program[:3]
        self._dual_bound = self._lagrangian.minimum(duals, self._lower, self._upper, *objective, self._point)
        return self._dual_bound

    def _is_infeasible(self, rays: Iterable[Floats]) -> bool:
        """Whether one of these Farkas rays proves it."""
        for ray in () if self.budget.is_over() else rays:
            ray = self._cut_rows.signed(ray) if self._cut_rows else ray
            self._dual_bound = self._lagrangian.minimum(ray / (abs(ray).max() or 1), self._lower, self._upper)
            self._infeasible = self._dual_bound > 0
            if self._infeasible:
                return True
        self._dual_bound = -np.inf
        return False

    def _checked_ray(self, ray: Floats) -> LpSolution:
        """Verify a primal ray, less its entries that are rounding errors or that point towards a bound."""
        program, ends = self.program, np.where(ray > 0, self._upper, self._lower)
        kept = np.isinf(ends) & (abs(ray) > ROUNDING * abs(ray).max()) & (program.curvature == 0)
        ray = np.where(kept, ray, 0)
        falls = program.cost @ ray < -TOLERANCE * (abs(program.cost) @ abs(ray))
        residuals, terms = abs(times(program.matrix, ray)), times(abs(program.matrix), abs(ray))
        if not falls or (residuals > 10 * ROUNDING * terms).any():
            return LpSolution(-np.inf)
        return LpSolution(-np.inf, self.simplex.solution(len(ray))[0], ray / abs(ray).max())
