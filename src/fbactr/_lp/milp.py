"""One mixed-integer programme in HiGHS: minimise ``cost @ y``, with bounds on y and on ``matrix @ y``."""

import math
import time
from typing import Any, NamedTuple

import highspy
import numpy as np

from fbactr._core.base import Budget
from fbactr._lp.highs import TOLERANCE, watched
from fbactr._model.matrices import Flags, Floats, Matrix

_OPTIONS: dict[str, bool | int | float] = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": 1e-12,
}
# With these left on, a small programme takes three to five times as long.
_SPARED: dict[str, bool | int | float] = {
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
# Of a call, a node and a pivot: fixed, and for each entry.
_WORK = np.array([(800, 3), (60, 0.1), (10, 0.003)])
_NODE_PIVOTS, _MOST_NODES = 50, 2**31 - 1
_ENDLESS = highspy.HighsModelStatus.kUnbounded, highspy.HighsModelStatus.kUnboundedOrInfeasible


class Answer(NamedTuple):
    """The best ``point`` found, and HiGHS's ``bound``. If it is ``endless``, no point is least."""

    point: Floats | None
    bound: float
    endless: bool = False


class Milp:
    """Its work is charged to ``budget``. A ``small`` one is solved often, and each time to the end."""

    def __init__(self, cost: Floats, matrix: Matrix, whole: Flags, budget: Budget, small: bool) -> None:
        highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs, self._whole, self._budget, self._small = highs, whole, budget, small
        self._rows, self._columns = (np.arange(count) for count in matrix.shape)
        self._work = _WORK @ (1, matrix.nnz + sum(matrix.shape))
        for name, value in (_OPTIONS | _SPARED if small else _OPTIONS).items():
            highs.setOptionValue(name, value)
        rows = len(self._rows), 0.0 * self._rows, 0.0 * self._rows
        self._refused = highspy.HighsStatus.kError in (
            highs.addVars(len(cost), 0 * cost, 0 * cost),
            highs.addRows(*rows, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data),
            highs.changeColsCost(len(cost), self._columns, cost),
            highs.changeColsIntegrality(len(cost), self._columns, whole.astype(np.uint8)),
        )

    def stop_at_first_point(self) -> None:
        self._highs.setOptionValue("mip_max_improving_sols", 1)

    def solve(self, rows: tuple[Floats, Floats], columns: tuple[Floats, Floats]) -> Answer:
        """Between these lower and upper bounds."""
        highs = self._highs
        if self._refused or highspy.HighsStatus.kError in (
            highs.changeRowsBounds(len(self._rows), self._rows, *rows),
            highs.changeColsBounds(len(self._columns), self._columns, *columns),
        ):
            return Answer(None, -math.inf)
        status, info = self._run()
        if status == highspy.HighsModelStatus.kInfeasible:
            return Answer(None, math.inf)
        if status in _ENDLESS or info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Answer(None, -math.inf, status in _ENDLESS)
        point = np.array(highs.getSolution().col_value)
        return Answer(np.where(self._whole, point.round(), point), info.mip_dual_bound)

    def _run(self) -> tuple[highspy.HighsModelStatus, highspy.HighsInfo]:
        highs, budget, began = self._highs, self._budget, time.time()
        affordable = (
            math.inf if self._small else (budget.limit - budget.work) / (self._work @ (0, 1, _NODE_PIVOTS))
        )
        highs.setOptionValue("mip_max_nodes", int(min(max(affordable, 1), _MOST_NODES)))
        highs.setOptionValue("time_limit", max(budget.control.deadline - began, 0.0))
        highs.clearSolver()
        with watched(highs, highspy.cb.HighsCallbackType.kCallbackMipInterrupt, budget.control):
            highs.run()
        info = highs.getInfo()
        budget.work += float(
            self._work @ np.maximum((1, info.mip_node_count, info.simplex_iteration_count), 0)
        )
        if self._small and not budget.control.is_halted():
            budget.longest_oracle_call = max(budget.longest_oracle_call, time.time() - began)
        return highs.getModelStatus(), info
