"""Wraps HiGHS (Huangfu and Hall, 2018) for LPs and MILPs. Only this module may import highspy."""

import contextlib
import enum
import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from fbactr._core.base import Budget, Control
from fbactr._core.branching import InterruptCallback
from fbactr._lp.matrices import TOLERANCE, Flags, Floats, Indices, Matrix, stacked, unit_rows
from fbactr._lp.threads import THREAD_POOLS, highs_thread_pool

Basis = highspy.HighsBasis

_Options = dict[str, bool | int | float | str]
_Bounds = tuple[Floats, Floats]  # lower and upper

_OPTIONS: _Options = {"output_flag": False, "small_matrix_value": 1e-12}
_LP_OPTIONS: _Options = _OPTIONS | {
    "presolve": "off",  # which would lose the basis and the rays
    "solver": "simplex",
    "simplex_strategy": 0,  # primal after a change of costs, and dual after one of bounds
    "simplex_dual_edge_weight_strategy": 1,  # Devex, whose weights cost nothing at a new basis
    "simplex_scale_strategy": 0,
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
}
# The work of an LP's call and pivot: a fixed part, and a part for each row, column and entry.
_CALL_WORK, _PIVOT_WORK = (250, 0.13), (10, 0.003)
_HYPERSPARSE = 2e4, 0.25  # past so many entries, those that a pivot touches grow only with this power
_UNINTERRUPTED = 2e6  # pivots times entries, after which each pivot looks at the clock and at Ctrl-C
_MAX_PIVOTS = 50  # for each row and column; more is a cycle
_MAX_RAYS = 8
# A warm solve whose dual objective grows this much is given up as infeasible, for a ray to confirm. Left to
# itself, HiGHS can follow the ray until one ratio test takes a minute, which nothing interrupts.
_DIVERGENCE = 1e4

_MILP_OPTIONS = _OPTIONS | {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": TOLERANCE}
# With these left on, a small MILP takes three to five times as long.
_SMALL_MILP_OPTIONS = _MILP_OPTIONS | {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
}
# A second opinion takes another path through HiGHS.
_SECOND_MILP_OPTIONS: _Options = {"presolve": "off", "mip_feasibility_tolerance": 1e-8, "random_seed": 1}
# The work of a MILP's call, node and pivot: fixed, and for each entry.
_MILP_WORK = np.array([(800, 3), (60, 0.1), (10, 0.003)])
_NODE_PIVOTS, _MAX_NODES = 50, 2**31 - 1
_UNBOUNDED = highspy.HighsModelStatus.kUnbounded, highspy.HighsModelStatus.kUnboundedOrInfeasible
_LIMITS = (
    highspy.HighsModelStatus.kTimeLimit,
    highspy.HighsModelStatus.kSolutionLimit,
    highspy.HighsModelStatus.kInterrupt,
)


class LpStatus(enum.Enum):
    OPTIMAL = enum.auto()
    CUT_OFF = enum.auto()
    UNBOUNDED = enum.auto()
    NO_POINT = enum.auto()
    """The LP is infeasible, or HiGHS failed or was halted. Only a Farkas ray tells them apart."""


_STATUSES = {
    highspy.HighsModelStatus.kOptimal: LpStatus.OPTIMAL,
    highspy.HighsModelStatus.kObjectiveBound: LpStatus.CUT_OFF,
    highspy.HighsModelStatus.kUnbounded: LpStatus.UNBOUNDED,
}


def _claim_thread_pool() -> None:
    """Give HiGHS one thread until ``highs_thread_pool`` ends, unless this thread's pool has been set up."""
    if THREAD_POOLS.is_managed and not THREAD_POOLS.release:
        highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        THREAD_POOLS.release = lambda: None
        if not highs.getThreadSchedulerNumThreads():
            highs.silent()
            highs.setOptionValue("threads", 1)
            highs.run()
            THREAD_POOLS.release = lambda: highs.resetThreadScheduler(True)


class _Model:
    """A model in HiGHS: minimise ``cost @ z``, with bounds on the ``rows`` of ``matrix @ z`` and on z."""

    def __init__(self, options: _Options, cost: Floats, matrix: Matrix, rows: _Bounds, box: _Bounds) -> None:
        highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]  # its stubs lack the rays
        self._highs, self._refused = highs, False
        for name, value in options.items():
            highs.setOptionValue(name, value)
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._check(highs.addVars(len(cost), *box))
        self._check(highs.addRows(matrix.shape[0], *rows, *entries))
        self.set_costs(np.arange(len(cost)), cost)

    def _check(self, status: highspy.HighsStatus) -> None:
        """Note if HiGHS has refused a number as too large, since it then holds another model."""
        self._refused |= status == highspy.HighsStatus.kError

    def _start(self) -> None:
        _claim_thread_pool()
        self._highs.run()

    def set_costs(self, columns: Indices, costs: Floats) -> None:
        if len(columns):
            self._check(self._highs.changeColsCost(len(columns), columns, costs))

    @contextlib.contextmanager
    def _interruptible(self, callback: highspy.cb.HighsCallbackType, control: Control) -> Iterator[None]:
        """Let HiGHS look at the clock and at Ctrl-C meanwhile, as often as it makes this callback."""
        interrupt = InterruptCallback(control)
        self._highs.setCallback(interrupt, None)
        self._highs.startCallback(callback)
        yield
        self._highs.stopCallback(callback)
        if interrupt.error:
            raise interrupt.error


@highs_thread_pool()
def solve_lp(
    cost: Floats, matrix: Matrix, limits: Floats, lower: Floats, upper: Floats, seconds: float = math.inf
) -> Floats | None:
    """Minimise ``cost @ z`` with ``matrix @ z <= limits``, once, by HiGHS's defaults. None unless optimal."""
    rows = np.full(len(limits), -np.inf), limits
    model = _Model({"output_flag": False, "time_limit": seconds}, cost, matrix, rows, (lower, upper))
    if model._refused:
        return None
    model._start()
    optimal = model._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(model._highs.getSolution().col_value) if optimal else None


class SolvedLp(NamedTuple):
    """An LP as ``HighsLp`` takes it, and a basic solution."""

    cost: Floats
    matrix: Matrix
    rhs: Floats
    lower: Floats
    upper: Floats
    point: Floats
    duals: Floats
    basis: Basis


class HighsLp(_Model):
    """An LP with ``matrix @ z == rhs``, warm-started from its last basis. It charges work to ``budget``."""

    def __init__(
        self, cost: Floats, matrix: Matrix, rhs: Floats, lower: Floats, upper: Floats, budget: Budget
    ) -> None:
        if not matrix.nnz:  # HiGHS would have neither a basis nor rays, so a spare column gets a row
            matrix = stacked(matrix, unit_rows(np.array([len(cost)]), len(cost) + 1))
            cost, rhs, lower, upper = (np.append(each, 0) for each in (cost, rhs, lower, upper))
        self._budget, self._cutoff, self._rhs = budget, np.inf, rhs
        self._first_inequality, self._diverged = len(rhs), np.inf
        self.size = sum(matrix.shape)  # and so the bytes of a basis
        self.objective = math.nan  # at the last optimum
        entries = matrix.nnz + self.size + 1
        touched = min(entries, _HYPERSPARSE[0] * (entries / _HYPERSPARSE[0]) ** _HYPERSPARSE[1])
        self._call_work = _CALL_WORK[0] + _CALL_WORK[1] * entries
        self._pivot_work = _PIVOT_WORK[0] + _PIVOT_WORK[1] * touched
        self._uninterrupted = 1 + int(min(_UNINTERRUPTED / entries, _MAX_PIVOTS * self.size))
        options = _LP_OPTIONS | {"simplex_iteration_limit": self._uninterrupted}
        super().__init__(options, cost, matrix, (rhs, rhs), (lower, upper))

    @property
    def row_count(self) -> int:
        return len(self._rhs)

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        if len(columns):
            self._check(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def set_row_bounds(self, lower: Floats, upper: Floats) -> None:
        """Give the first rows a range in place of their right sides. There are then no Farkas rays."""
        if len(lower):
            self._check(self._highs.changeRowsBounds(len(lower), np.arange(len(lower)), lower, upper))

    def use_primal_method(self, always: bool) -> None:
        """Choose the method. The dual one can stall for seconds on an infeasible LP with no costs."""
        self._highs.setOptionValue("simplex_strategy", 4 if always else _LP_OPTIONS["simplex_strategy"])

    def scale(self) -> None:
        """Switch scaling on, for an LP that is in the user's units."""
        self._highs.setOptionValue("simplex_scale_strategy", 2)

    def add_inequalities(self, count: int) -> None:
        """Add empty inequalities after all other rows."""
        nothing = np.zeros(count)
        self._highs.addRows(count, nothing - np.inf, nothing, 0, nothing.astype(np.int32), [], [])
        self._rhs, self.size = np.append(self._rhs, nothing), self.size + count

    def set_inequality(self, row: int, weights: dict[int, float], limit: float) -> None:
        """Change some columns' weights in the inequality that is number ``row`` among the inequalities."""
        row += self._first_inequality
        for column, weight in weights.items():
            self._check(self._highs.changeCoeff(row, column, weight))
        self._check(self._highs.changeRowBounds(row, -np.inf, limit))
        self._rhs[row] = limit

    def presolve(self) -> None:
        """Switch presolve on, for an LP that is solved once and needs no rays."""
        self._highs.setOptionValue("presolve", "on")

    def clear_basis(self) -> None:
        """Start the next solve afresh."""
        self._highs.clearSolver()
        self._diverged = np.inf

    def solve(self, cutoff: float = np.inf) -> LpStatus:
        """Solve. It may stop once the minimum is known to exceed ``cutoff``, and does if it is halted."""
        highs = self._highs
        if self._refused:
            return LpStatus.NO_POINT
        if (limit := min(cutoff, self._diverged)) != self._cutoff:
            self._cutoff = limit
            highs.setOptionValue("objective_bound", limit)
        status = self._run()
        if status == highspy.HighsModelStatus.kIterationLimit and not self._budget.is_over():
            status = self._run_interruptibly()
        found = _STATUSES.get(status, LpStatus.NO_POINT)
        if found is LpStatus.OPTIMAL:
            self.objective = highs.getObjectiveValue()
            self._diverged = _DIVERGENCE * max(abs(self.objective), self.size)
        return LpStatus.NO_POINT if found is LpStatus.CUT_OFF and limit < cutoff else found

    def _run(self) -> highspy.HighsModelStatus:
        self._start()
        valid, pivots = self._highs.getInfoValue("simplex_iteration_count")
        pivots = pivots if valid == highspy.HighsStatus.kOk else 0
        self._budget.work += self._call_work + pivots * self._pivot_work
        status: highspy.HighsModelStatus = self._highs.getModelStatus()
        return status

    def _run_interruptibly(self) -> highspy.HighsModelStatus:
        highs, budget = self._highs, self._budget
        affordable = (budget.limit - budget.work) / self._pivot_work
        pivots = 1 + int(min(affordable, _MAX_PIVOTS * self.size, 2e9))
        highs.setOptionValue("simplex_iteration_limit", pivots)
        # Where it refactorizes again and again with no pivot, it looks only at its own clock.
        highs.setOptionValue(
            "time_limit", highs.getRunTime() + max(budget.control.deadline - time.time(), 0.0)
        )
        with self._interruptible(highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt, budget.control):
            status = self._run()
        highs.setOptionValue("time_limit", math.inf)
        highs.setOptionValue("simplex_iteration_limit", self._uninterrupted)
        return status

    def solution(self, count: int) -> tuple[Floats, Floats]:
        """The first ``count`` columns, and the duals of the rows."""
        solution = self._highs.getSolution()
        return np.array(solution.col_value[:count]), np.array(solution.row_dual)

    def minimum(self, count: int) -> Floats | None:
        """Solve, and return the first ``count`` columns if that finds an optimum."""
        return self.solution(count)[0] if self.solve() is LpStatus.OPTIMAL else None

    def reduced_costs(self, count: int) -> Floats:
        return np.array(self._highs.getSolution().col_dual[:count])

    def equality_form(self) -> SolvedLp:
        """The LP as it stands and its solution, with a last column for the value of each inequality."""
        lp, solution, basis = self._highs.getLp(), self._highs.getSolution(), self.basis()
        first, entries = self._first_inequality, lp.a_matrix_
        layout = sparse.csc_array if entries.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
        matrix = layout((entries.value_, entries.index_, entries.start_), (lp.num_row_, lp.num_col_))
        values, blank = (
            -unit_rows(np.arange(first, lp.num_row_), lp.num_row_).T,
            np.zeros(lp.num_row_ - first),
        )
        basis.col_status += basis.row_status[first:]
        basis.row_status = basis.row_status[:first] + [highspy.HighsBasisStatus.kLower] * len(blank)
        return SolvedLp(
            np.append(lp.col_cost_, blank),
            sparse.csr_array(sparse.hstack((matrix, values))),
            np.append(self._rhs[:first], blank),
            np.append(lp.col_lower_, blank - np.inf),
            np.append(lp.col_upper_, self._rhs[first:]),
            np.append(solution.col_value, solution.row_value[first:]),
            np.array(solution.row_dual),
            basis,
        )

    def dual_rays(self, lower: Floats, upper: Floats) -> Iterator[Floats]:
        """Yield Farkas rays that may prove infeasibility, given the bounds on the first columns."""
        if self._refused:
            return
        yield from self._current_rays(lower, upper)
        # The primal method leaves none, and HiGHS takes it if the costs suit no duals. No costs suit all.
        cost = np.array(self._highs.getLp().col_cost_)
        self.set_costs(np.arange(len(cost)), 0 * cost)
        self.clear_basis()
        self.solve()
        rays = list(self._current_rays(lower, upper))
        self.set_costs(np.arange(len(cost)), cost)
        yield from rays

    def _current_rays(self, lower: Floats, upper: Floats) -> Iterator[Floats]:
        """Yield HiGHS's ray, which rounding in an unbounded column suppresses, then rows of B⁻¹."""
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
        slack = self._rhs - solution.row_value
        slack[self._first_inequality :].clip(None, 0, slack[self._first_inequality :])
        errors[len(z) :] = slack[::-1]  # row i is basic as -1 - i
        errors = errors[basic]
        for row in np.argsort(-abs(errors))[: min(_MAX_RAYS, np.count_nonzero(errors))].tolist():
            ray = highs.getBasisInverseRow(row)[1]
            yield from (ray, -ray)

    def primal_ray(self) -> Floats | None:
        """A direction in which the cost falls without limit."""
        _, found, ray = self._highs.getPrimalRay()
        return ray if found else None

    def basis(self) -> Basis:
        basis: Basis = self._highs.getBasis()
        return basis

    def set_basis(self, basis: Basis) -> None:
        if basis.valid:
            self._highs.setBasis(basis)

    def basic_columns(self) -> Indices:
        return np.flatnonzero([each == highspy.HighsBasisStatus.kBasic for each in self.basis().col_status])


class MilpResult(NamedTuple):
    """The best ``point`` found, a ``bound`` on the cost, and whether the MILP may be ``unbounded``."""

    point: Floats | None
    bound: float
    unbounded: bool = False


class Milp(_Model):
    """A MILP, whose work is charged to ``budget``. A ``small`` one is solved often, each time to the end.

    Its results are HiGHS's word, which ``CheckedMilp`` checks.
    """

    def __init__(self, cost: Floats, matrix: Matrix, is_integer: Flags, budget: Budget, small: bool) -> None:
        self._is_integer, self._budget, self._small = is_integer, budget, small
        self._rows, self._columns = (np.arange(count) for count in matrix.shape)
        self._work = _MILP_WORK @ (1, matrix.nnz + sum(matrix.shape))
        options, zeros = _SMALL_MILP_OPTIONS if small else _MILP_OPTIONS, np.zeros(len(self._rows))
        super().__init__(options, cost, matrix, (zeros, zeros), (0 * cost, 0 * cost))
        self._check(self._highs.changeColsIntegrality(len(cost), self._columns, is_integer.astype(np.uint8)))

    def stop_at_first_point(self) -> None:
        self._highs.setOptionValue("mip_max_improving_sols", 1)

    def set_up_differently(self) -> None:
        for name, value in _SECOND_MILP_OPTIONS.items():
            self._highs.setOptionValue(name, value)

    def relaxation_duals(self, rows: _Bounds, columns: _Bounds) -> Floats | None:
        """The duals of the rows in the LP relaxation, if HiGHS finds any."""
        if not self._set_bounds(rows, columns):
            return None
        highs, budget = self._highs, self._budget
        highs.setOptionValue("solve_relaxation", True)
        highs.setOptionValue("objective_bound", math.inf)
        highs.setOptionValue("simplex_iteration_limit", _MAX_PIVOTS * (len(self._rows) + len(self._columns)))
        highs.setOptionValue("time_limit", math.inf)  # an LP counts it from the model's first run
        with self._interruptible(highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt, budget.control):
            self._start()
        highs.setOptionValue("solve_relaxation", False)
        highs.setOptionValue("simplex_iteration_limit", _MAX_NODES)
        budget.work += _CALL_WORK[0] + self._work[2] * max(highs.getInfo().simplex_iteration_count, 0)
        solution = highs.getSolution()
        return np.array(solution.row_dual) if solution.dual_valid else None

    def _set_bounds(self, rows: _Bounds, columns: _Bounds) -> bool:
        return not self._refused and highspy.HighsStatus.kError not in (
            self._highs.changeRowsBounds(len(self._rows), self._rows, *rows),
            self._highs.changeColsBounds(len(self._columns), self._columns, *columns),
        )

    def solve(self, rows: _Bounds, columns: _Bounds, cutoff: float = math.inf) -> MilpResult:
        """Solve between these bounds on the rows and the columns, for a point that costs below ``cutoff``."""
        highs = self._highs
        if not self._set_bounds(rows, columns):
            return MilpResult(None, -math.inf)
        highs.setOptionValue("objective_bound", cutoff)
        status, info = self._run()
        if status == highspy.HighsModelStatus.kInfeasible:
            return MilpResult(None, cutoff)
        if status in _UNBOUNDED or info.primal_solution_status != highspy.kSolutionStatusFeasible:
            is_cut_short = status in _LIMITS and self._is_integer.any()
            return MilpResult(
                None, min(info.mip_dual_bound, cutoff) if is_cut_short else -math.inf, status in _UNBOUNDED
            )
        point = np.array(highs.getSolution().col_value)
        point = np.where(self._is_integer, point.round(), point)
        return MilpResult(point, min(info.mip_dual_bound, cutoff))

    def _run(self) -> tuple[highspy.HighsModelStatus, highspy.HighsInfo]:
        highs, budget, began = self._highs, self._budget, time.time()
        node_work = self._work @ (0, 1, _NODE_PIVOTS)
        affordable = math.inf if self._small else (budget.limit - budget.work) / node_work
        highs.setOptionValue("mip_max_nodes", int(min(max(affordable, 1), _MAX_NODES)))
        highs.setOptionValue("time_limit", max(budget.control.deadline - began, 0.0))
        highs.clearSolver()
        with self._interruptible(highspy.cb.HighsCallbackType.kCallbackMipInterrupt, budget.control):
            self._start()
        info = highs.getInfo()
        counts = np.maximum((1, info.mip_node_count, info.simplex_iteration_count), 0)
        budget.work += float(self._work @ counts)
        return highs.getModelStatus(), info
