"""HiGHS's MILP solver as a primal heuristic, and as the solver of a component that is just a MILP."""

import math
from typing import TYPE_CHECKING

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.branching import Heuristic, Search
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.form import StandardForm
from fbactr._lp.matrices import inequalities, is_wide, rescaled

if TYPE_CHECKING:
    from fbactr._lp.highs import MilpResult

_HIGHS_GAP = 1e-8  # of the objective's terms, by which its tolerance may move a value


class HighsMilp(Heuristic):
    """Asks HiGHS for a first point, or to solve a MILP whenever it can have much more work than last time."""

    def __init__(self, program: StandardForm) -> None:
        self._program, self._settings, self._allowed = program, preset("auto").tree, 0.0

    def call(self, search: Search) -> None:
        left, self.due = search.budget.limit - search.budget.work, math.inf
        if not self._program.is_milp():
            if self._settings.highs_first_point and search.incumbent.point is None:
                self._solve(search)
        elif self._settings.highs_milps:
            self.due = search.work + self._settings.highs_delay
            if left > self._settings.highs_work_growth * self._allowed:
                self._allowed = left
                self._solve(search)

    def _solve(self, search: Search) -> None:
        """Run HiGHS and dive from its point. Its bound counts, less its tolerance, unless that refutes it."""
        point, bound, _ = solve_milp(self._program, search.budget)
        if point is not None:
            search.latest = point
        is_enough = self._program.is_milp() and not (
            search.solver.is_tableau or len(self._program.indicators)
        )
        if point is not None and not (is_enough and search.offer(point)):
            chosen, integers = np.full(len(point), np.nan), self._program.leader_integers()
            chosen[integers] = point[integers]
            search.dive(chosen)
        incumbent = search.incumbent
        error = _HIGHS_GAP * max(1, incumbent.terms)
        if bound <= incumbent.value + error:
            if bound - error < incumbent.cutoff and bound >= incumbent.value - error:
                incumbent.allow(2 * error)
            search.raise_bound(min(bound, incumbent.value) - error)


def solve_milp(program: StandardForm, budget: Budget) -> "MilpResult":
    """Solve a MILP with HiGHS, whose cuts make it far faster than the tree. Wide weights get a check.

    Any other program loses its pairs, squares and followers, and gets just the first integer point of its
    rows, which HiGHS soon finds.
    """
    from fbactr._lp.checked_milp import CheckedMilp  # these load HiGHS
    from fbactr._lp.highs import Milp, MilpResult

    units, is_integer = np.ones(len(program.cost)), np.zeros(len(program.cost), bool)
    units[program.integers], is_integer[program.integers] = program.spacings[program.integers], True
    matrix = rescaled(program.matrix.tocsr(), np.ones(len(program.rhs)), units)
    cost, box = program.cost * units, (program.lower / units, program.upper / units)
    if program.is_milp() and (is_wide(matrix.data) or is_wide(cost)):
        rows, limits = inequalities(matrix, program.rhs, np.ones(len(program.rhs), bool))
        point, bound, _ = CheckedMilp(cost, rows, is_integer, budget, small=False).solve(limits, *box)
    else:
        milp = Milp(cost, matrix, is_integer, budget, small=False)
        if not program.is_milp():
            milp.stop_at_first_point()
        point, bound, _ = milp.solve((program.rhs, program.rhs), box)
    return MilpResult(None if point is None else point * units, bound if program.is_milp() else -np.inf)
