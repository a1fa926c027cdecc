"""The penalty alternating direction method of Kleinert and Schmidt (2021), for LP followers.

The followers' duality gap joins the objective, with a weight that grows. It is bilinear, in the leader's
links and in the variables or the multipliers that they multiply. So with either side fixed an LP is left, and
the two LPs take turns until the gap is closed.
"""

from functools import cached_property
from typing import Any

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.branching import Heuristic, Search
from fbactr._engines.branch_and_cut.form import DualityGap, StandardForm
from fbactr._lp.matrices import TOLERANCE, Flags, Floats, any_in_rows, finite_box, sums

_START_WORK = 100  # beside that of its LPs


class _HalfProblem:
    """Some rows of the relaxation with some columns fixed, which keeps its own basis."""

    def __init__(self, form: StandardForm, is_fixed: Flags, rows: Flags, budget: Budget) -> None:
        from fbactr._lp.highs import HighsLp  # which loads HiGHS

        self._rows, (self._fixed,), (kept,) = rows, is_fixed.nonzero(), rows.nonzero()
        matrix = form.matrix.tocsr()[kept]
        self._simplex = HighsLp(form.cost, matrix, form.rhs[kept], form.lower, form.upper, budget)
        self._simplex.presolve()

    def solve(self, cost: Floats, z: Floats) -> Floats | None:
        """The minimum with those columns as they are at a point, if one is found."""
        self._simplex.use_primal_method(not cost.any())
        self._simplex.set_costs(np.arange(len(cost)), cost)
        self._simplex.set_bounds(self._fixed, z[self._fixed], z[self._fixed])
        return self._simplex.minimum(len(cost))

    def duals(self) -> Floats:
        """Those of the last minimum, for all the rows."""
        duals = np.zeros(len(self._rows))
        duals[self._rows] = self._simplex.solution(0)[1][: np.count_nonzero(self._rows)]
        return duals


class AlternatingDirections(Heuristic):
    """Runs the method from the centre of the links' box, and then from points around the incumbent."""

    def __init__(
        self, form: StandardForm, gap: DualityGap, settings: dict[str, Any], budget: Budget, seed: int
    ) -> None:
        self._form, self._gap, self._settings, self._budget = form, gap, settings, budget
        self._seed, self._spent, self._weight, self.is_central = seed, 0.0, 0.0, True
        self._moves_all = False
        self._response: Floats | None = None  # at the centre, until the method has run from there

    @cached_property
    def _halves(self) -> tuple[_HalfProblem, _HalfProblem]:
        """The first leaves out the rows of the links alone, so a start need not meet them."""
        form, gap, matrix = self._form, self._gap, self._form.matrix.tocsr()
        is_other = (np.bincount(matrix.indices, minlength=len(form.cost)) > 1) & ~gap.is_link
        is_other[form.operands.columns] = True
        first = _HalfProblem(form, gap.is_link, any_in_rows(matrix, is_other), self._budget)
        return first, _HalfProblem(form, gap.is_factor, np.ones(len(form.rhs), bool), self._budget)

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def call(self, search: Search) -> None:
        budget, share, began = self._budget, self._settings["alternating_share"], self._budget.work
        end = began + share * (search.work - self._spent) - self._spent
        if not self._weight:
            self._begin(search)
            if self.due < 0:  # the root's LP is next
                self.due = 0
                return
        if self._response is not None:
            self._descend(search, self._response, self._weight, True)
            self._response = None
        while budget.work < end and search.is_open and not budget.is_over():
            self._run_again(search)
        self._spent += budget.work - began
        self.due = self._spent * (1 + 1 / share)
        search.finishes_dives = search.incumbent.point is None

    def _begin(self, search: Search) -> None:
        """Solve at the centre: without the gap for a bound, and with nothing else for a first point.

        The first weight is a multiple of what closing the gap costs there.
        """
        form, first, self._weight = self._form, self._halves[0], 1.0
        start = finite_box(*search.node.box(at_root=True)).mean(axis=0)
        if (relaxed := first.solve(form.cost, start)) is not None:
            search.raise_bound_by(first.duals(), relaxed)
        elif (relaxed := first.solve(0 * form.cost, start)) is None:
            return
        if (response := first.solve(self._gradient(relaxed), start)) is None:
            return
        search.offer(response)
        loss, closed = form.cost @ (response - relaxed), self._value(relaxed) - self._value(response)
        if min(float(loss), closed) > TOLERANCE * form.terms(response):
            self._weight = self._settings["first_penalty"] * loss / closed
        self._budget.note_progress()
        self._response = response

    def _run_again(self, search: Search) -> None:
        random, best = self._random, search.incumbent.point
        lower, upper = finite_box(*search.node.box(at_root=True))
        self._budget.work += _START_WORK
        start = lower + random.random(len(lower)) * (upper - lower)
        if best is not None:
            # In turn, all the links move a share of the way, and a share of them all the way.
            share, self._moves_all = random.random(), not self._moves_all
            steps = share if self._moves_all else random.random(len(best)) < share**2
            start = best + steps * (start - best)
        weight = self._weight * self._settings["penalty_spread"] ** random.uniform(-1, 1)
        if (z := self._halves[0].solve(0 * start, start)) is not None:
            self._descend(search, z, weight, False)

    def _descend(self, search: Search, z: Floats, weight: float, is_first: bool) -> None:
        """Alternate from a point that meets the followers' rows, and dive from where that ends."""
        form, settings, value = self._form, self._settings, search.incumbent.value
        growth, most = settings["penalty_growth"], settings["penalty_range"] * weight
        for _ in range(settings["max_penalty_rounds"]):
            before = form.cost @ z + weight * self._value(z)
            for half in self._halves:
                found = half.solve(form.cost + weight * self._gradient(z), z)
                z = z if found is None else found
            penalty, noise = weight * self._value(z), TOLERANCE * form.terms(z)
            has_stalled = abs(form.cost @ z + penalty - before) <= noise
            if self._budget.is_over() or (has_stalled and penalty <= noise) or weight > most:
                break
            growth = growth**2 if has_stalled else settings["penalty_growth"]
            weight *= growth if penalty > noise else 1
            if is_first:
                self._budget.note_progress()
        search.offer(z)
        search.dive(z)
        if search.incumbent.value < value - search.incumbent.gap:
            self._budget.note_progress()

    def _operands(self, z: Floats) -> Floats:
        columns, signs, thresholds = self._form.operands
        return (signs * (z[columns] - thresholds)).clip(0).reshape(-1, 2)

    def _value(self, z: Floats) -> float:
        """The duality gap."""
        return float(self._gap.weights @ self._operands(z).prod(axis=1))

    def _gradient(self, z: Floats) -> Floats:
        columns, signs, _ = self._form.operands
        partners = self._gap.weights[:, None] * self._operands(z)[:, ::-1]
        return sums(columns, signs * partners.ravel(), len(z))
