"""Solves the relaxation of a node by HiGHS: in a large program, or where the tableau's precision fails.

Each square of the objective is replaced by an outer approximation, a variant of Kelley's cutting-plane method
(1960) that keeps a fixed number of tangents.
"""

import collections
import itertools
from collections.abc import Iterable

import numpy as np

from fbactr._core.branching import Lagrangian, Relaxation
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.form import StandardForm
from fbactr._lp.highs import Basis, HighsLp, LpStatus
from fbactr._lp.matrices import TOLERANCE, Floats, Indices, Matrix, matrix_of, stacked, unit_rows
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
        """The LP, as ``HighsLp`` takes it. ``update`` gives the segments their costs and bounds."""
        count, blank, matrix = len(self.columns), np.zeros(self.points.size), program.matrix.tocsr()
        if count:
            shape = (count, len(program.cost) + len(blank))
            sums = matrix_of(1.0, np.arange(count).repeat(self._count), self._segments.ravel(), shape)
            matrix = stacked(matrix, sums - unit_rows(self.columns, shape[1]))
        cost, lower, upper = (np.append(each, blank) for each in (program.cost, program.lower, program.upper))
        return cost, matrix, np.append(program.rhs, np.zeros(count)), lower, upper

    def update(self, simplex: HighsLp, squares: Indices) -> None:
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

    def add_tangents(self, simplex: HighsLp, squares: Indices, at: Floats) -> None:
        """Give these squares a tangent ``at`` a point. One goes, so that the rest thin out geometrically."""
        points = np.sort(np.column_stack((self.points[squares], at)), axis=1)
        distances = abs(points - at[:, None])
        before, after = distances[:, :-2], distances[:, 2:]
        closeness = np.minimum(before, after) / (np.maximum(before, after) + np.finfo(float).tiny)
        dropped = 1 + np.where(distances[:, 1:-1] > 0, closeness, -1).argmax(axis=1)
        self.points[squares] = points[np.arange(self._count + 1) != dropped[:, None]].reshape(-1, self._count)
        self.update(simplex, squares)

    def add_steeper(self, simplex: HighsLp, ray: Floats) -> bool:
        """Add steeper tangents to the squares that grow along a ray, if there are any."""
        growth = ray[self.columns]
        (squares,) = (abs(growth) > TOLERANCE * abs(ray).max()).nonzero()
        first, last = self.points[squares, 0], self.points[squares, -1]
        further = self._range * (last - first + 1)
        self.add_tangents(simplex, squares, np.where(growth[squares] > 0, last + further, first - further))
        return len(squares) > 0


class HighsRelaxation(Relaxation):
    """The LP of a program in HiGHS, whose last rows are the slots for cuts.

    An open node has only a key to its basis, which is slow to convert. The latest ``max_bytes`` are kept.
    """

    basis_bytes = 8

    def __init__(self, form: StandardForm, lagrangian: Lagrangian, max_bytes: float) -> None:
        super().__init__(lagrangian)
        self._form, self._outer, self._settings = form, OuterApproximation(form), preset("auto").tree
        self._simplex = HighsLp(*self._outer.added_to(form), self.budget)
        self._outer.update(self._simplex, np.arange(len(self._outer.columns)))
        self._first_cut, self._cuts = self._simplex.row_count, dict[int, list[int]]()
        self._simplex.add_inequalities(self.program.slot_count)
        self._lower, self._upper, self._point = form.lower, form.upper, form.centre
        self._refinement: IterativeRefinement | None = None  # of the last solve
        self._bases, self._serials = collections.OrderedDict[bytes, Basis](), itertools.count()
        self._max_bases = 1 + int(max_bytes / self._simplex.size)

    def solve_lp(self, cutoff: float) -> None:
        lower, upper = self.box()
        upper = np.maximum(lower, upper)
        (changed,) = ((lower != self._lower) | (upper != self._upper)).nonzero()
        self._simplex.set_bounds(changed, lower[changed], upper[changed])
        self._lower, self._upper = lower, upper
        if (cost := self.changed_costs()) is not None:
            self._simplex.set_costs(np.arange(len(cost)), cost)
        for slot, columns, weights, limit in self.changed_cuts():
            entries = dict.fromkeys(self._cuts.get(slot, ()), 0.0)
            for column, weight in zip(columns, weights, strict=True):
                entries[column] = entries.get(column, 0.0) + weight
            self._simplex.set_inequality(slot, entries, limit)
            self._cuts[slot] = columns
        self._solve_with_retry(cutoff)

    def tighten_lp(self, cutoff: float) -> bool:
        """Solve the last node again with tangents at its point, unless it has them."""
        errors = self._outer.errors(self._point)
        if not errors.any():
            return False
        (squares,) = (errors >= self._settings.tangent_error_share * errors.mean()).nonzero()
        self._outer.add_tangents(self._simplex, squares, self._point[self._outer.columns[squares]])
        self._solve_with_retry(cutoff)
        return True

    def refine_lp(self, cutoff: float) -> bool:
        refinement = self._refinement = self._refinement or IterativeRefinement(self._simplex, self.budget)
        if refinement.step() is not LpStatus.OPTIMAL:
            return self._is_infeasible(refinement.dual_rays())
        self._point, objective = (
            refinement.point[: len(self._lower)],
            refinement.objective + self._outer.offset,
        )
        self.take_duals(self._own(refinement.duals), self._point, objective, cutoff, REFINED_TOLERANCE)
        return True

    def get_basis(self) -> Basis:
        return self._simplex.basis()

    def set_basis(self, basis: Basis) -> None:
        self._simplex.set_basis(basis)

    def basis_to_bytes(self) -> bytes:
        key = next(self._serials).to_bytes(self.basis_bytes)
        self._bases[key] = self._simplex.basis()
        if len(self._bases) > self._max_bases:
            self._bases.popitem(last=False)
        return key

    def basis_from_bytes(self, key: bytes) -> None:
        if (basis := self._bases.pop(key, None)) is not None:
            self._simplex.set_basis(basis)

    def _solve_with_retry(self, cutoff: float) -> None:
        if not (self._solve_once(cutoff, cutoff) or self.budget.is_over()):
            self._simplex.clear_basis()
            self._solve_once(np.inf, cutoff)

    def _solve_once(self, lp_cutoff: float, cutoff: float) -> bool:
        """True if that gives a bound and a point, a ray, or a bound at the cutoff."""
        simplex, width, self._refinement = self._simplex, len(self._lower), None
        self.take_nothing()
        for _ in range(self._settings.max_steepenings):
            status = simplex.solve(lp_cutoff - self._outer.offset + TOLERANCE * (1 + abs(lp_cutoff)))
            if status is not LpStatus.UNBOUNDED or (ray := simplex.primal_ray()) is None:
                break
            if not (len(self._outer.columns) and self._outer.add_steeper(simplex, ray)):
                return self.take_ray(ray, simplex.solution(width)[0])
        if status not in (LpStatus.OPTIMAL, LpStatus.CUT_OFF):
            return self._is_infeasible(simplex.dual_rays(self._lower, self._upper))
        self._point, duals = simplex.solution(width)
        objective = simplex.objective + self._outer.offset if status is LpStatus.OPTIMAL else np.inf
        self.take_duals(self._own(duals), self._point, objective, cutoff, TOLERANCE)
        return self.bound >= cutoff or (self.has_point and self.bound > -np.inf)

    def _own(self, duals: Floats) -> Floats:
        """Without those of the outer approximation's rows."""
        return np.concatenate((duals[: len(self._form.rhs)], duals[self._first_cut :]))

    def _is_infeasible(self, rays: Iterable[Floats]) -> bool:
        """Whether one of these Farkas rays proves it."""
        return not self.budget.is_over() and any(self.take_farkas_ray(self._own(ray)) for ray in rays)
