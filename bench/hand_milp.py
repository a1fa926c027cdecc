"""A small builder of MILPs for HiGHS, in which the rivals of ``networks`` and ``worst_cases`` are written."""

import math
from typing import Any

import highspy
import numpy as np
from scipy import sparse


class Milp:
    """Its variables are ranges of columns. A term is a matrix, a diagonal or a number, and such a range."""

    def __init__(self) -> None:
        self._columns: list[Any] = []
        self._terms: list[Any] = []
        self._limits: list[Any] = []
        self._width = self._height = 0

    def variables(self, count: int, lower: Any = -np.inf, upper: Any = np.inf, integer: Any = False) -> Any:
        self._columns.append([np.broadcast_to(each, count) for each in (lower, upper, integer)])
        self._width += count
        return np.arange(self._width - count, self._width)

    def require(self, lower: Any, upper: Any, *terms: tuple[Any, Any]) -> None:
        for weights, columns in terms:
            is_diagonal = np.ndim(weights) < 2
            block = sparse.coo_array(
                sparse.diags(weights * np.ones(len(columns))) if is_diagonal else weights
            )
            self._terms.append((block.data, self._height + block.row, columns[block.col]))
        self._limits.append([np.broadcast_to(each, block.shape[0]) for each in (lower, upper)])
        self._height += block.shape[0]

    def minimum(self, seconds: float, *terms: tuple[Any, Any]) -> tuple[float, bool]:
        """The best value that one thread finds, at ``point``, and whether the gap has closed to 1e-6."""
        (lower, upper, integer), cost = np.hstack(self._columns), np.zeros(self._width)
        for weights, columns in terms:
            cost[columns] += weights
        values, rows, columns = map(np.concatenate, zip(*self._terms, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), (self._height, self._width))
        highs = highspy.Highs()
        for name, value in {
            "output_flag": False,
            "threads": 1,
            "mip_rel_gap": 1e-6,
            "time_limit": seconds,
        }.items():
            highs.setOptionValue(name, value)
        highs.addVars(self._width, lower, upper)
        highs.addRows(
            self._height, *np.hstack(self._limits), matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        highs.changeColsCost(self._width, np.arange(self._width), cost)
        highs.changeColsIntegrality(self._width, np.arange(self._width), integer.astype(np.uint8))
        highs.resetThreadScheduler(True)  # which may have been set up with more threads
        highs.run()
        value = highs.getObjectiveValue() if highs.getSolution().value_valid else math.nan
        self.point = np.array(highs.getSolution().col_value)
        is_closed = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        highs.resetThreadScheduler(True)
        return value, is_closed
