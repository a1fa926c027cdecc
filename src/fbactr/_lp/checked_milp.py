"""Solves a MILP without taking HiGHS's word where that may be wrong.

Implicit enumeration is rigorous, and settles a small MILP sooner than HiGHS starts. It prunes by the
surrogate constraint of the LP's duals (Geoffrion, 1969), which is valid whatever their errors. At each leaf a
rational LP gives the continuous variables, and a cut (Benders, 1962). HiGHS solves the rest. Its bound counts
only if no point in hand refutes it, and, where the weights span many decades, if a second set-up agrees.
"""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import sparse

from fbactr._core.base import Budget
from fbactr._core.branching import Enumeration, residuals
from fbactr._core.settings import preset
from fbactr._lp.highs import Milp, MilpResult
from fbactr._lp.lattice import lattice_spacing, rounded_down
from fbactr._lp.matrices import ROUNDING, TOLERANCE, Flags, Floats, Matrix, rows_of, times
from fbactr._lp.recourse import Recourse
from fbactr._lp.rows import Limits, Rows, data_errors, decimal_spacing

_COST_RANGE = 2.0**40  # of the costs that HiGHS is given
_VISIBLE_COST = 1e-4  # the least of them that it heeds
_HIGHS_GAP, _SUM_ERROR = 5e-9, 1e-14  # of its bound, beside the cost's resolution and terms
_SEARCH_WORK, _LEAF_WORK, _VISIT_WORK = 150, 50, 0.003
_HUGE = 1e100  # a weight or an offset whose products could overflow
_PAUSE = 1e6  # visits between looks at the clock

Value = Fraction | float  # a float is infinite


class CheckedMilp:
    """Minimises ``cost @ z`` in a box, with ``matrix @ z <= limits``. For ``small``, see ``Milp``.

    ``spacing`` is the least amount by which the cost can change, or 0. ``resolution`` is the least amount
    that matters in it, and ``unit`` is the one in which HiGHS gets it.
    """

    def __init__(self, cost: Floats, matrix: Matrix, is_integer: Flags, budget: Budget, small: bool) -> None:
        self.cost, self.is_integer, self.budget, self.small = cost, is_integer, budget, small
        self.rows, self.continuous = Rows(matrix, is_integer), np.flatnonzero(~is_integer)
        (used,) = cost.nonzero()
        self.cost_row = sparse.csr_array((cost[used], used, [0, len(used)]), shape=(1, len(cost)))
        sizes = abs(cost[used]) if len(used) else np.ones(1)
        divisor = decimal_spacing(sizes) or float(lattice_spacing(self.cost_row, np.ones(len(cost)))[0])
        self.spacing = divisor if is_integer[used].all() else 0.0
        self.resolution = max(divisor, min(float(sizes.min()), 1.0))
        self.unit = float(2 ** np.floor(np.log2(max(self.resolution, sizes.max() / _COST_RANGE))))
        self.range = max(self.rows.range, float(sizes.max()) / self.resolution)
        self.settings = preset("auto").tree
        self.is_wide = self.range > self.settings.trusted_range
        self.largest = float(self.rows.largest.max(initial=sizes.max()))
        self.quick_credit = 2  # rises with each enumeration that spares HiGHS, and falls with each other
        self.patient_work = (
            self.settings.patient_work
        )  # halves with each enumeration that it does not suffice for
        self._set_ups: dict[bool, tuple[Milp, Floats]] = {}

    @np.errstate(all="ignore")
    def solve(self, limits: Floats, lower: Floats, upper: Floats) -> MilpResult:
        """The best point, which is checked, and a bound, which is -inf if none can be trusted."""
        return MilpSearch(self, Limits.of(limits), lower, upper).run().result()

    def highs(self, second: bool) -> tuple[Milp, Floats]:
        """The first or the second set-up of HiGHS, and the units of its rows."""
        if second not in self._set_ups:
            units = self.rows.mean_units()
            if second:
                units = 2 ** (np.log2(units * self.rows.resolutions) / 2).round()
            milp = Milp(
                self.cost / self.unit, self.rows.scaled(units), self.is_integer, self.budget, self.small
            )
            if second:
                milp.set_up_differently()
            self._set_ups[second] = milp, units
        return self._set_ups[second]

    @cached_property
    def columns(self) -> Matrix:
        return self.rows.matrix.T.tocsr()


class MilpSearch:
    """One solve: the best ``point`` so far, its ``value``, and a ``bound``.

    It works in steps from the ``origin``, the point nearest to zero in the box that the rows imply. Values
    are exact, and leave out the origin's cost.
    """

    def __init__(self, milp: CheckedMilp, limits: Limits, lower: Floats, upper: Floats) -> None:
        self._milp, self._given, rows, is_integer = milp, (lower, upper), milp.rows, milp.is_integer
        self.point: Floats | None = None
        self.value: Value = math.inf
        self.bound: Value = -math.inf
        self.unbounded = False
        self._undecided: Value = math.inf  # the least value of a point that may or may not be feasible
        milp.budget.work += _SEARCH_WORK
        if len(milp.continuous):
            lower, upper = lower - data_errors(lower), upper + data_errors(upper)
        box = Enumeration(rows.matrix, rows.room(limits), lower, upper, is_integer).box()
        self._open = box is not None and max(milp.largest, box[0].max(), -box[1].min()) < _HUGE
        if box is None or not self._open:
            self.bound, box = math.inf if box is None else -math.inf, (0 * milp.cost, 0 * milp.cost)
        self.origin = origin = np.trunc(np.minimum(np.maximum(box[0], 0), box[1]))
        self._box = box[0] - origin, box[1] - origin
        # A continuous variable keeps its own bounds, since an implied one is a little off.
        self._lower = np.where(is_integer, box[0], lower) - origin
        self._upper = np.where(is_integer, box[1], upper) - origin
        self._limits = rows.less(limits, origin, offset=abs(origin) > box[1] - box[0] + 1)
        self._room = rounded_down(rows.room(self._limits), rows.spacings)
        self._step = Fraction(milp.spacing / 2 or TOLERANCE * milp.resolution)  # the least gain that counts

    def run(self) -> "MilpSearch":
        """Enumerate briefly. Failing that ask HiGHS, and check it by enumeration or by a second set-up."""
        milp = self._milp
        if not self._open:
            return self
        wide = milp.is_wide
        if milp.quick_credit > 0 and (wide or not len(milp.continuous)):
            finished = self._enumerate(milp.settings.quick_work * (10 if wide else 1))
            milp.quick_credit += 1 if finished else -1
            if finished:
                return self
        first = self._ask_highs(second=False)
        extent = self._room / milp.rows.largest if self.point is None else self.point - self.origin
        wide |= milp.range * abs(extent[np.isfinite(extent)]).max(initial=0) > milp.settings.trusted_terms
        if not wide and self._is_credible(first):
            self.bound = self._settled(first)
            if self.bound >= self.value or self.unbounded or not milp.small:
                return self
        if milp.budget.control.is_halted() or self._enumerate(milp.patient_work):
            milp.patient_work = milp.settings.patient_work
            return self
        milp.patient_work = max(milp.patient_work / 2, milp.settings.quick_work)
        second = self._ask_highs(second=True)
        if not self._is_credible(first):
            first = self._ask_highs(second=False, again=True)
        is_visible = milp.resolution >= _VISIBLE_COST * milp.unit
        if self._is_credible(first) and self._is_credible(second) and is_visible:
            self.bound = self._settled(min(first, second))
        else:
            self.bound = -math.inf
        return self

    def result(self) -> MilpResult:
        bound = self.bound
        if isinstance(bound, Fraction):
            exact = bound + self.cost_of(self.origin)
            bound = float(exact) if float(exact) <= exact else math.nextafter(float(exact), -math.inf)
        return MilpResult(None if self.unbounded else self.point, bound, self.unbounded)

    def cost_of(self, step: Floats) -> Fraction:
        high, low = residuals(self._milp.cost_row, step, (0.0,))
        return Fraction(-high[0]) - Fraction(low[0]) if low[0] else Fraction(-high[0])

    def offer(self, point: Floats) -> None:
        """Keep a point if it is feasible, and the best so far."""
        if self._open:
            self._offer(point - self.origin)

    def adopt(self, other: "MilpSearch") -> None:
        """Take the point of a search in a smaller box, if it is better. If it refutes the bound, rerun."""
        value = other.value + self.cost_of(other.origin - self.origin)
        if value < self.value:
            self.point, self.value = other.point, value
            if not self._is_credible(float(self.bound)):
                self.bound = -math.inf
                self.run()

    def _offer(self, step: Floats, value: Fraction | None = None) -> None:
        """Offer a step. A ``value`` is that of a rational point near it that meets the mixed rows."""
        milp, rows = self._milp, self._milp.rows
        if not ((self._lower <= step) & (step <= self._upper) | (value is not None)).all():
            return
        slacks = rows.less(self._limits, step)
        room = rows.room(slacks)
        if value is not None:
            room[rows.mixed] = 0
        elif len(milp.continuous):
            terms = times(rows.sizes, abs(step) * np.where(milp.is_integer, _SUM_ERROR, ROUNDING))
            room += rows.mixed * (2 * TOLERANCE * milp.highs(False)[1] + terms)
        if not (room >= 0).all():
            return
        value = self.cost_of(step) if value is None else value
        if rows.is_ambiguous(slacks):
            self._undecided = min(self._undecided, value)
        elif value < self.value:
            self.point, self.value = (self.origin + step).clip(*self._given), value

    # HiGHS

    def _bounds(self, units: Floats) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        return (np.full(len(units), -np.inf), self._room / units), (self._lower, self._upper)

    def _ask_highs(self, second: bool, again: bool = False) -> float:
        """Offer HiGHS's point and return its bound. After the first solve, it is asked for a better point."""
        milp, (highs, units) = self._milp, self._milp.highs(second)
        cutoff = float(self.value) + milp.resolution / 2 if second or again else math.inf
        step, bound, unbounded = highs.solve(*self._bounds(units), cutoff / milp.unit)
        ends = np.where(milp.cost > 0, *self._box)[milp.cost != 0]
        self.unbounded = unbounded and bool(np.isinf(ends).any()) and (self.unbounded or not second)
        if step is not None:
            step = step.clip(self._lower, self._upper)
            if not (milp.is_wide and self._recourse and self._complete(step, milp.settings.patient_work)):
                self._offer(step)
        return bound * milp.unit

    def _noise(self) -> float:
        """How far from a point's value HiGHS's bound may be, if that point is the best."""
        if self.point is None:
            return 0.0
        terms = float(abs(self._milp.cost) @ abs(self.point - self.origin))
        return _HIGHS_GAP * self._milp.resolution + _SUM_ERROR * terms

    def _is_credible(self, bound: float) -> bool:
        """Whether no point in hand refutes one of HiGHS's bounds."""
        return bound <= float(self.value) + max(self._noise(), self._milp.spacing / 2)

    def _settled(self, bound: float) -> Value:
        """The best value if the bound leaves no room below it, and otherwise the bound."""
        if not math.isfinite(bound):
            return min(bound, self._undecided)
        milp, noise = self._milp, self._noise()
        if 2 * noise > (milp.spacing if milp.spacing and milp.is_wide else milp.resolution):
            return Fraction(bound) - Fraction(noise)  # the sums that HiGHS compares cannot show what matters
        closed = bound >= float(self.value) - max(noise, milp.spacing / 2)
        return min(self.value if closed else Fraction(bound), self._undecided)

    # Implicit enumeration

    def _enumerate(self, work: float) -> bool:
        """Search for so much work. If that finishes, the bound is proved."""
        milp, budget, mixed = self._milp, self._milp.budget, len(self._milp.continuous) > 0
        if mixed and not self._recourse:
            return False
        tree = Enumeration(milp.rows.matrix, self._room, *self._box, milp.is_integer)
        tree.add_row(milp.cost, 0, True)
        guide = self._guide(tree)
        end = budget.work + work if milp.small else min(budget.work + work, budget.limit)
        if mixed and self.point is not None:  # whose value may rest on HiGHS's tolerance
            step, self.point, self.value = self.point - self.origin, None, math.inf
            self._complete(step, work, tree)
        while budget.work < end and not tree.finished:
            tree.cutoff, before = float(self.value - self._step), tree.visits
            leaf = tree.next_point(guide, before + min((end - budget.work) / _VISIT_WORK + 1, _PAUSE))
            if tree.visits == math.inf:
                return False
            budget.work += (tree.visits - before) * _VISIT_WORK + _LEAF_WORK
            if leaf is not None and not mixed:
                self._offer(leaf)
            elif leaf is not None and not self._complete(leaf, end - budget.work, tree):
                return False
            if not tree.finished and budget.control.is_halted():
                return False
        if tree.finished:
            self.bound = min(self.value if milp.spacing else self.value - self._step, self._undecided)
            self.unbounded = False
        return tree.finished

    def _guide(self, tree: Enumeration) -> Floats:
        """The order and the directions of branching. A large box gets the surrogate constraint too."""
        milp, rows = self._milp, self._milp.rows
        widths = np.minimum(self._box[1] - self._box[0], milp.settings.small_box)
        if np.log2(widths[milp.is_integer] + 1).sum() > math.log2(milp.settings.small_box):
            highs, units = milp.highs(False)
            duals = highs.relaxation_duals(*self._bounds(units))
            if duals is not None and np.isfinite(duals).all():
                duals = np.maximum(-duals, 0) * milp.unit / units
                reduced = residuals(milp.columns, -duals, milp.cost)[0]
                limit = float(duals @ (self._room + _SUM_ERROR * len(duals) * abs(self._room)))
                tree.add_row(reduced, limit, True)
                if not milp.is_wide or np.count_nonzero(reduced) > len(reduced) / 2:
                    return reduced
        # The share of each row's range, and the cost's, that a unit of the variable has.
        shares = rows.sizes.data / (times(rows.sizes, widths) + rows.smallest)[rows_of(rows.matrix)]
        own = abs(milp.cost) / (abs(milp.cost) @ widths + milp.resolution)
        guide: Floats = np.copysign(np.bincount(rows.matrix.indices, shares, len(widths)) + own, milp.cost)
        return guide

    @cached_property
    def _recourse(self) -> Recourse | None:
        milp, size = self._milp, len(self._milp.continuous)
        if not 0 < size * (np.count_nonzero(milp.rows.mixed) + 2 * size) <= milp.settings.rational_entries:
            return None
        bounds = self._lower, self._upper
        return Recourse(milp.cost, milp.rows, self._limits, bounds, self._box, milp.budget)

    def _complete(self, step: Floats, work: float, tree: Enumeration | None = None) -> bool:
        """Offer the integers of a step with their best continuous values. False if those were not found."""
        milp, recourse = self._milp, self._recourse
        assert recourse
        step = np.where(milp.is_integer, step, 0)
        found = recourse.solve(step, max(work, milp.settings.quick_work))
        if found is None or found.unbounded:
            return False
        if tree:
            tree.add_row(*recourse.cut(found), found.point is not None)
        if found.point is not None:
            value = self.cost_of(step) + sum(c * z for c, z in zip(recourse.cost, found.point, strict=True))
            step[milp.continuous] = [float(each) for each in found.point]
            self._offer(step, value)
        return True
