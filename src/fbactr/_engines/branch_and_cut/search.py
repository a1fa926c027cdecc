"""Runs branch and cut on a linear bilevel problem, whose connected components take turns."""

import collections
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from fbactr._core.base import Budget
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.component import ComponentSearch
from fbactr._engines.branch_and_cut.convexification import convex_objective
from fbactr._engines.branch_and_cut.nodes import Incumbent
from fbactr._engines.branch_and_cut.standard_form import connected_components, standard_form
from fbactr._engines.dual_bound import DualBound
from fbactr._lp.highs import highs_thread_pool
from fbactr._lp.linear_bilevel import LinearBilevel
from fbactr._lp.matrices import Floats, Indices, times
from fbactr._lp.squares import LARGEST_BLOCK, NotConvex, TooLarge
from fbactr._reformulation.diagnosis import Names, Unsupported

_ENTRY_WORK = 3  # of setting up
_OPTIMAL = 1e-6  # the relative gap of a proved optimum, unless the tolerance is larger
_GAPS = 10  # by which a certified point may be above the bound, besides
_RAY_LENGTH = 1e3  # from the incumbent to the point that shows unboundedness
_HUGE = 1e100


@dataclasses.dataclass(slots=True)
class _Component:
    columns: Indices
    unit: float
    incumbent: Incumbent
    search: ComponentSearch | None
    """None once its tree is closed."""
    bound: float = -math.inf
    memory: int = 0
    tried: int = 0
    """The number of offered points that it has dived from."""
    latest: Floats | None = None
    """A point with integers that was not bilevel feasible."""


class BranchAndCut:
    """The search for a global optimum and its dual bound. Its values are those of a minimisation.

    Raises ``Unsupported`` if the objective cannot be made convex. If the solve is halted meanwhile, it has no
    components and finds nothing.
    """

    @np.errstate(all="ignore")
    @highs_thread_pool()
    def __init__(self, system: LinearBilevel, names: Names, tol: float, seed: int, budget: Budget) -> None:
        self._indices, self._tol, self._seed, self.budget = system.indices, tol, seed, budget
        self._components: list[_Component] = []
        self._waiting = collections.deque[_Component]()
        self._offered: list[Floats] = []
        self._nodes = self._memory = 0
        self._strict = False
        self._settled = False  # by a component that is infeasible or unbounded
        self.is_quadratic = False
        try:
            system, root = convex_objective(system, budget)
        except NotConvex as error:
            if not budget.is_over():
                term = names.product(system.indices[list(error.columns)].tolist())
                raise Unsupported(
                    f"the leader's objective is not convex, even after strong duality: it has {term}"
                ) from None
            self.component_count, self._constant, self._rounding, self._settled = 1, 0.0, 0.0, True
            return
        except TooLarge:
            raise Unsupported(
                f"the products in the leader's objective link more than {LARGEST_BLOCK} variables"
            ) from None
        program, self._forms, self._constant, self._rounding = standard_form(system, root, budget.control)
        program, self._units = program.scaled()
        thresholds = program.operands.thresholds
        numbers = (*program[:3], program.matrix.data, program.rhs, thresholds, self._constant)
        bounded = (program.lower < math.inf).all() and (program.upper > -math.inf).all()
        if not (bounded and all(np.isfinite(each).all() for each in numbers)):
            raise Unsupported("its coefficients differ too much in size")
        widths, self._programs = connected_components(program)
        self.component_count = len(widths)
        self.is_quadratic = bool(program.curvature.any())
        budget.work += _ENTRY_WORK * system.matrix.nnz

    @property
    def is_open(self) -> bool:
        """Whether there is more to search."""
        return not self._settled and (len(self._components) < self.component_count or bool(self._waiting))

    @property
    def is_conclusive(self) -> bool:
        """Whether it has shown the optimum, or that there is none."""
        return not self.is_open and (self.dual_bound().covers(self.value) or self.is_unbounded)

    @np.errstate(all="ignore")
    def offer(self, inputs: Floats) -> None:
        """Give each component a point to dive from: an input vector of the core's, with NaN where unknown."""
        values = np.where(abs(inputs[self._indices]) < _HUGE, inputs[self._indices], np.nan)
        if preset("auto").tree.offered_dives and self.is_open and not np.isnan(values).all():
            self._offered.append(times(self._forms, values) / self._units)

    @np.errstate(all="ignore")
    @highs_thread_pool()
    def run(self, report: Callable[[], None]) -> None:
        """Search until the budget is over, and ``report`` after each step."""
        while self.is_open and self._memory <= preset("auto").tree.max_memory and not self.budget.is_over():
            self._step(
                self._next_component()
                if len(self._components) < self.component_count
                else self._waiting.popleft()
            )
            report()

    def _next_component(self) -> _Component:
        program, columns = next(self._programs)
        granularity, (program, unit) = program.granularity(), program.normalised()
        incumbent = Incumbent(program, self._tol, min(1, 1 / unit), granularity / unit)
        search = ComponentSearch(program, incumbent, self._seed, self.budget)
        self._components.append(_Component(columns, unit, incumbent, search))
        return self._components[-1]

    def _step(self, component: _Component) -> None:
        search, incumbent = component.search, component.incumbent
        assert search is not None
        nodes, cutoff = search.nodes.count, incumbent.cutoff
        while component.tried < len(self._offered) and not self.budget.is_over():
            search.fix_and_dive(self._offered[component.tried][component.columns])
            component.tried += 1
        search.step()
        self._nodes += search.nodes.count - nodes
        self._memory -= component.memory
        component.bound, component.memory = search.bound, search.is_open * search.tree.memory
        self._memory += component.memory
        component.latest = search.nodes.candidates.latest
        self._strict |= any(follower.strict for follower in search.nodes.candidates.followers)
        if incumbent.value < cutoff or not search.is_open:
            self.budget.note_progress()
        self._settled |= component.bound == math.inf or (incumbent.ray is not None and self.value < math.inf)
        if search.is_open:
            self._waiting.append(component)
        else:
            component.search = None

    @property
    def value(self) -> float:
        """The incumbent's objective, which is infinite until every component has one."""
        if len(self._components) < self.component_count:
            return math.inf
        return self._constant + sum(each.unit * each.incumbent.value for each in self._components)

    @property
    def is_unbounded(self) -> bool:
        return self.value < math.inf and any(each.incumbent.ray is not None for each in self._components)

    def point(self, inputs: Floats) -> Floats | None:
        """This input vector with each component's incumbent, far along any ray. NaN becomes 0.

        A component with integers that has no incumbent gives its latest LP solution.
        """
        if all(each.incumbent.point is None and each.latest is None for each in self._components):
            return None
        point = np.full(len(self._units), np.nan)
        for each in self._components:
            best, ray = each.incumbent.point, each.incumbent.ray
            if best is not None:
                point[each.columns] = best + (0 if ray is None else _RAY_LENGTH * ray)
            elif each.latest is not None:
                point[each.columns] = each.latest
        point, inputs = (point * self._units)[: len(self._indices)], np.nan_to_num(inputs)
        inputs[self._indices] = np.where(np.isnan(point), inputs[self._indices], point)
        return inputs

    def dual_bound(self) -> DualBound:
        bounds = [each.unit * each.bound for each in self._components]
        bounds += [-math.inf] * (len(bounds) < self.component_count)
        bound = math.inf if math.inf in bounds else self._constant - self._rounding + sum(bounds)
        size = min(abs(bound), sum(abs(each) for each in bounds))
        gaps = sum(each.unit * each.incumbent.gap for each in self._components)
        tolerance = max(self._tol, _OPTIMAL) * size + _GAPS * gaps + 2 * self._rounding
        tolerance = tolerance if math.isfinite(bound) else 0.0
        full = self.is_open and self._memory > preset("auto").tree.max_memory
        return DualBound(float(bound), float(tolerance), self._nodes, full, self._strict)
