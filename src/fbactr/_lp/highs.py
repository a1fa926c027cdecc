"""One linear programme in HiGHS: minimise ``cost @ z`` with ``matrix @ z == sides``, within bounds."""

import contextlib
import enum
from collections.abc import Iterator
from typing import Any

import highspy
import numpy as np

from fbactr._core.base import Budget, Control
from fbactr._core.branching import Watch
from fbactr._model.matrices import Floats, Indices, Matrix, stacked, units

Basis = highspy.HighsBasis

TOLERANCE = 1e-9  # of HiGHS, on rows, bounds and reduced costs

_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "presolve": "off",  # which would lose the basis and the rays
    "solver": "simplex",
    "simplex_strategy": 0,  # primal after a change of costs, and dual after one of bounds
    "simplex_dual_edge_weight_strategy": 1,  # Devex, whose weights cost nothing at a new basis
    "simplex_scale_strategy": 0,
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": 1e-12,
}
# The work of a call and of a pivot: a fixed part, and a part for each row, column and entry.
_CALL_WORK, _PIVOT_WORK = (250, 0.13), (10, 0.003)
_UNWATCHED = 2e6  # pivots times entries, after which each pivot looks at the clock and at Ctrl-C
_MOST_PIVOTS = 50  # for each row and column; more is a cycle
_MOST_RAYS = 8


class SimplexEnding(enum.Enum):
    OPTIMAL = enum.auto()
    CUT_OFF = enum.auto()
    UNBOUNDED = enum.auto()
    NO_POINT = enum.auto()
    """There is none, or HiGHS failed or was halted. Only a ray tells them apart."""


_ENDINGS = {
    highspy.HighsModelStatus.kOptimal: SimplexEnding.OPTIMAL,
    highspy.HighsModelStatus.kObjectiveBound: SimplexEnding.CUT_OFF,
    highspy.HighsModelStatus.kUnbounded: SimplexEnding.UNBOUNDED,
}


@contextlib.contextmanager
def borrowed_highs() -> Iterator[None]:
    """HiGHS fixes a thread's pool at its first run, and then refuses other sizes. So leave none behind."""
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    fresh = not highs.getThreadSchedulerNumThreads()
    if fresh:
        highs.silent()
        highs.setOptionValue("threads", 1)
        highs.run()
    try:
        yield
    finally:
        if fresh:
            highs.resetThreadScheduler(True)


@contextlib.contextmanager
def watched(highs: Any, callback: highspy.cb.HighsCallbackType, control: Control) -> Iterator[None]:
    """Meanwhile HiGHS looks at the clock and at Ctrl-C, as often as it makes this callback."""
    watch = Watch(control)
    highs.setCallback(watch, None)
    highs.startCallback(callback)
    yield
    highs.stopCallback(callback)
    if watch.error:
        raise watch.error


class Simplex:
    """Each solve starts from the basis of the last. Its work is charged to ``budget``."""

    def __init__(
        self, cost: Floats, matrix: Matrix, sides: Floats, lower: Floats, upper: Floats, budget: Budget
    ) -> None:
        highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]  # its stubs lack the rays
        self._highs = highs
        if not matrix.nnz:  # HiGHS would have neither a basis nor rays, so a spare column gets a row
            matrix = stacked(matrix, units(np.array([len(cost)]), len(cost) + 1))
            cost, sides, lower, upper = (np.append(each, 0) for each in (cost, sides, lower, upper))
        self._budget, self._cutoff, self._sides = budget, np.inf, sides
        self._first_inequality = len(sides)
        self.size = sum(matrix.shape)  # and so the bytes of a basis
        entries = matrix.nnz + self.size + 1
        self._call_work, self._pivot_work = (a + b * entries for a, b in (_CALL_WORK, _PIVOT_WORK))
        self._unwatched = 1 + int(min(_UNWATCHED / entries, _MOST_PIVOTS * self.size))
        for name, value in (*_OPTIONS.items(), ("simplex_iteration_limit", self._unwatched)):
            highs.setOptionValue(name, value)
        rows = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._refused = False
        self._note(highs.addVars(len(cost), lower, upper))
        self._note(highs.addRows(len(sides), sides, sides, *rows))
        self.set_costs(np.arange(len(cost)), cost)

    def _note(self, status: highspy.HighsStatus) -> None:
        """Once HiGHS has refused a number as too large, it holds another programme."""
        self._refused |= status == highspy.HighsStatus.kError

    @property
    def height(self) -> int:
        return len(self._sides)

    def set_costs(self, columns: Indices, costs: Floats) -> None:
        if len(columns):
            self._note(self._highs.changeColsCost(len(columns), columns, costs))

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        if len(columns):
            self._note(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def add_inequalities(self, count: int) -> None:
        """Empty ones, which come after all other rows."""
        nothing = np.zeros(count)
        self._highs.addRows(count, nothing - np.inf, nothing, 0, nothing.astype(np.int32), [], [])
        self._sides, self.size = np.append(self._sides, nothing), self.size + count

    def set_inequality(self, row: int, columns: Indices, weights: Floats, limit: float) -> None:
        """Counted among the inequalities."""
        row += self._first_inequality
        for column, weight in zip(columns.tolist(), weights.tolist(), strict=True):
            self._note(self._highs.changeCoeff(row, column, weight))
        self._note(self._highs.changeRowBounds(row, -np.inf, limit))
        self._sides[row] = limit

    def presolve(self) -> None:
        """For a programme that is solved once, and needs no rays."""
        self._highs.setOptionValue("presolve", "on")

    def forget(self) -> None:
        """Start the next solve afresh."""
        self._highs.clearSolver()

    def solve(self, cutoff: float = np.inf) -> SimplexEnding:
        """It may stop once the minimum is known to exceed ``cutoff``, and does if the solve is halted."""
        highs = self._highs
        if self._refused:
            return SimplexEnding.NO_POINT
        if cutoff != self._cutoff:
            self._cutoff = cutoff
            highs.setOptionValue("objective_bound", cutoff)
        status = self._run()
        if status == highspy.HighsModelStatus.kIterationLimit and not self._budget.is_over():
            status = self._run_watched()
        return _ENDINGS.get(status, SimplexEnding.NO_POINT)

    def _run(self) -> highspy.HighsModelStatus:
        self._highs.run()
        valid, pivots = self._highs.getInfoValue("simplex_iteration_count")
        pivots = pivots if valid == highspy.HighsStatus.kOk else 0
        self._budget.work += self._call_work + pivots * self._pivot_work
        status: highspy.HighsModelStatus = self._highs.getModelStatus()
        return status

    def _run_watched(self) -> highspy.HighsModelStatus:
        highs, budget = self._highs, self._budget
        affordable = (budget.limit - budget.work) / self._pivot_work
        highs.setOptionValue(
            "simplex_iteration_limit", 1 + int(min(affordable, _MOST_PIVOTS * self.size, 2e9))
        )
        with watched(highs, highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt, budget.control):
            status = self._run()
        highs.setOptionValue("simplex_iteration_limit", self._unwatched)
        return status

    def solution(self, count: int) -> tuple[Floats, Floats]:
        """The first ``count`` columns, and the prices of the rows."""
        solution = self._highs.getSolution()
        return np.array(solution.col_value[:count]), np.array(solution.row_dual)

    def dual_rays(self, lower: Floats, upper: Floats) -> Iterator[Floats]:
        """Weights of the rows that may show why they cannot be met, given the bounds on the first columns."""
        if self._refused:
            return
        yield from self._rays_at_hand(lower, upper)
        # The primal method leaves none, and HiGHS takes it if the costs suit no prices. No costs suit all.
        cost = np.array(self._highs.getLp().col_cost_)
        self.set_costs(np.arange(len(cost)), 0 * cost)
        self.forget()
        self.solve()
        rays = list(self._rays_at_hand(lower, upper))
        self.set_costs(np.arange(len(cost)), cost)
        yield from rays

    def _rays_at_hand(self, lower: Floats, upper: Floats) -> Iterator[Floats]:
        """HiGHS withholds its own if rounding touches an unbounded column, so rows of the basis follow it."""
        highs = self._highs
        if highs.getDualRayExist()[1]:
            yield highs.getDualRay()[2]
        solution = highs.getSolution()
        if not solution.value_valid:
            return
        status, basic = highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return
        z, errors = np.array(solution.col_value), np.zeros(len(solution.col_value) + len(basic))
        errors[: len(lower)] = z[: len(lower)] - np.clip(z[: len(lower)], lower, upper)
        room = self._sides - solution.row_value
        room[self._first_inequality :].clip(None, 0, room[self._first_inequality :])
        errors[len(z) :] = room[::-1]  # row i is basic as -1 - i
        errors = errors[basic]
        for row in np.argsort(-abs(errors))[: min(_MOST_RAYS, np.count_nonzero(errors))].tolist():
            ray = highs.getBasisInverseRow(row)[1]
            yield from (ray, -ray)

    def primal_ray(self) -> Floats | None:
        """A direction in which the cost falls without limit."""
        _, found, ray = self._highs.getPrimalRay()
        return ray if found else None

    def basis(self) -> Basis:
        basis: Basis = self._highs.getBasis()
        return basis

    def resume(self, basis: Basis) -> None:
        self._highs.setBasis(basis)
