"""Runs branch and cut on a linear bilevel problem, whose connected components take turns."""

import collections
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from fbactr._core import CorePoint
from fbactr._core.base import Budget, Control
from fbactr._core.branching import Incumbent, Search
from fbactr._core.settings import preset
from fbactr._engines.branch_and_cut.component import Recipe, with_share
from fbactr._engines.branch_and_cut.gaps import Gaps
from fbactr._engines.branch_and_cut.reformulation import reformulated
from fbactr._engines.branch_and_cut.standard_form import ConnectedComponents, standard_form
from fbactr._engines.branch_and_cut.subtrees import Distributor, in_turn, is_round_due, search_round
from fbactr._engines.dual_bound import DEFAULT_GAP, DualBound
from fbactr._engines.state import Options
from fbactr._lp.matrices import Floats, Indices
from fbactr._lp.reader import LinearBilevelReader
from fbactr._parallel.blas import one_blas_thread
from fbactr._reformulation.diagnosis import Unsupported

_ENTRY_WORK = 1  # of setting up
_TIGHTER = 0.99  # of a component's gap, below which a new one is worth another search
_RAY_LENGTH = 1e3  # from the incumbent to the point that shows unboundedness
_HUGE = 1e100


@dataclasses.dataclass(slots=True)
class _Component:
    recipe: Recipe
    columns: Indices
    unit: float
    incumbent: Incumbent
    search: Search | None
    """None once its tree is closed."""
    bound: float = -math.inf
    memory: int = 0
    nodes: int = 0
    is_approximate: bool = False
    tried: int = 0
    """The number of offered points that it has dived from."""
    tightened_at: float = math.inf
    """The value of the whole objective when its search last began again."""
    latest: Floats | None = None
    """A point with integers that was not bilevel feasible."""


class BranchAndCut:
    """The search for a global optimum and its dual bound. Its values are those of a minimisation.

    Raises ``Unsupported`` if the objective cannot be made convex, and ``Halted`` if the solve is halted.
    Its caller ignores NumPy's floating-point errors, and manages HiGHS's thread pool.
    """

    def __init__(
        self, reader: LinearBilevelReader, inputs: CorePoint, options: Options, budget: Budget
    ) -> None:
        self._indices, self._seed, self.budget = reader.indices, options.seed, budget
        self._settings = vars(preset("auto").tree)
        self._components: list[_Component] = []
        self._waiting = collections.deque[_Component]()
        self._offered: list[Floats] = []
        self._observer: Callable[[], None] | None = None
        self._nodes = self._memory = self._rejections = 0
        self._strict = False
        self._settled = False  # by a component that is infeasible or unbounded
        self._reduced, root = reformulated(reader, inputs, budget)
        system = self._reduced.system
        program, made = standard_form(
            system, root, options.tol, budget.control, reader.structure.has_lp_followers
        )
        if not made.is_finite():
            raise Unsupported("its coefficients differ too much in size")
        self._program, self._forms, self._units = program, made.forms, made.units
        self._gaps = Gaps(options, made.constant, made.rounding, made.least_unit())
        if len(system.products) and not system.is_integer[system.products[:, 1:]].any(axis=1).all():
            self._gaps.widen()
        self._parts = ConnectedComponents(program)
        self.component_count = self._parts.count
        budget.work += _ENTRY_WORK * system.rows.nnz

    @property
    def is_approximate(self) -> bool:
        """Whether its points rest on an approximation of the objective, so a descent may improve them."""
        return any(each.is_approximate for each in self._components)

    @property
    def is_open(self) -> bool:
        """Whether there is more to search."""
        return not self._settled and (len(self._components) < self.component_count or bool(self._waiting))

    @property
    def is_conclusive(self) -> bool:
        """Whether it has shown the optimum, or that there is none."""
        return not self.is_open and (
            self._is_within(min(self._gaps.max_gap, DEFAULT_GAP)) or self.is_unbounded
        )

    def _is_within(self, gap: float) -> bool:
        """Whether the incumbent is so near the bound, or there is proved to be none."""
        terms = sum(each.unit * each.incumbent.terms for each in self._components)
        bound = self._gaps.dual_bound(self._bounds(), terms)._replace(max_gap=gap)
        return bound.closes(self.value) or bound.bound == self.value == math.inf

    def offer(self, inputs: Floats) -> None:
        """Give each component a point to dive from: an input vector of the core's, with NaN where unknown."""
        values = inputs[self._indices]
        if self._settings["offered_dives"] and self.is_open and (known := abs(values) < _HUGE).any():
            values[~known] = np.nan
            self._offered.append(self._columns_at(values))

    def _columns_at(self, values: Floats) -> Floats:
        return self._forms @ self._reduced.forward(values) / self._units

    def calibrate(self, inputs: Floats, objective: float) -> None:
        """Fit the bound's tolerance to a certified point, which has this value as it was written."""
        if self._components:
            values = inputs[self._indices]
            values[~(abs(values) < _HUGE)] = 0
            self._gaps.calibrate(self._program, self._columns_at(values), objective)

    def run(
        self,
        report: Callable[[], None],
        observer: Callable[[], None] | None = None,
        distribute: Distributor | None = None,
    ) -> None:
        """Search until the budget is over. ``report`` each step, and tell the observer of better points."""
        self._observer = observer
        try:
            with one_blas_thread(len(self._units)):
                while (
                    self.is_open
                    and self._memory <= self._settings["max_memory"]
                    and not self.budget.is_over()
                ):
                    if len(self._components) < self.component_count:
                        self._waiting.appendleft(self._next_component())
                    self._step(distribute or in_turn)
                    if not (self.is_open or self._settled or self._is_within(self._gaps.max_gap)):
                        self._tighten()
                    report()
        finally:
            self._observer = None

    def _next_component(self) -> _Component:
        program, columns, unit = self._parts.take(len(self._components))
        settings = with_share(self._settings, (len(columns) + 1) / (len(self._units) + 1))
        recipe = Recipe(program, self._gaps.pruning(unit), program.granularity(), settings, self._seed)
        search = recipe.search(self.budget)
        self._components.append(_Component(recipe, columns, unit, search.incumbent, search))
        return self._components[-1]

    def _tighten(self) -> None:
        """Search again where too much was pruned, now that it is known how the components' values cancel."""
        total = self.value
        for each in self._components if math.isfinite(total) else ():
            old, point = each.incumbent, each.incumbent.point
            assert point is not None
            others = total - self._gaps.constant - each.unit * old.value
            pruning = self._gaps.pruning(each.unit, others, self.component_count)
            if old.gap_with(pruning) < _TIGHTER * old.gap and each.tightened_at != total:
                each.tightened_at = total
                self._restart(each, each.recipe._replace(pruning=pruning))
                each.incumbent.take(point)

    @property
    def can_reject(self) -> bool:
        return bool(len(self._program.integers)) and self._rejections < self._settings["max_rejections"]

    def reject(self) -> None:
        """Search again for other integers than the incumbent's, which the certificate has refused.

        The blame falls on the components with integers whose rows hold worst.
        """
        self._rejections += 1
        suspects = [each for each in self._components if len(each.recipe.form.integers)]
        errors = [each.incumbent.residual() for each in suspects]
        worst = max(errors, default=0)
        for each, error in zip(suspects, errors, strict=True):
            if error == worst and (point := each.incumbent.point) is not None:
                refused = *each.recipe.refused, point[each.recipe.form.integers]
                self._restart(each, each.recipe._replace(refused=refused))

    def _restart(self, component: _Component, recipe: Recipe) -> None:
        search = recipe.search(self.budget)
        if component.search is None:
            self._waiting.append(component)
        component.recipe, component.search, component.incumbent = recipe, search, search.incumbent
        component.tried = component.nodes = 0

    def _step(self, distribute: Distributor) -> None:
        """Give the first component that is waiting its turn."""
        component = self._waiting[0]
        search, incumbent = component.search, component.incumbent
        assert search is not None
        cutoff, incumbent.observer = incumbent.cutoff, self._observer
        room = self._settings["max_memory"] - self._memory
        try:
            while component.tried < len(self._offered) and not self.budget.is_over():
                search.dive(self._offered[component.tried][component.columns])
                component.tried += 1
            if is_round_due(search, self._settings):
                search.run_central_heuristics()
                if search.is_open and not self.budget.is_over():
                    search_round(search, component.recipe, room, distribute)
            else:  # the first turn is short, so that every component soon has a point
                search.run(min(1 + search.work, self._settings["slice_work"]), search.memory + room)
        finally:
            incumbent.observer = None
        self._waiting.popleft()
        self._nodes += search.solver.count - component.nodes
        self._memory -= component.memory
        component.bound, component.memory = search.bound, search.is_open * search.memory
        self._memory += component.memory
        component.latest, component.nodes = search.latest, search.solver.count
        if search.solver.handed or not search.solver.is_tableau:
            component.is_approximate = bool(component.recipe.form.curvature.any())
        self._strict |= search.node.is_strict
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
        return self._gaps.constant + sum(each.unit * each.incumbent.value for each in self._components)

    @property
    def is_unbounded(self) -> bool:
        return self.value < math.inf and any(each.incumbent.ray is not None for each in self._components)

    def point(self, inputs: Floats, control: Control) -> Floats | None:
        """This input vector with each component's incumbent, far along any ray. NaN becomes 0.

        A component with integers that has no incumbent gives its latest LP solution. The ``control`` limits
        the search for what presolve has removed.
        """
        if all(each.incumbent.value == math.inf and each.latest is None for each in self._components):
            return None
        point = self._units * np.nan
        for each in self._components:
            best, ray = each.incumbent.point, each.incumbent.ray
            if best is not None:
                point[each.columns] = best + (0 if ray is None else _RAY_LENGTH * ray)
            elif each.latest is not None:
                point[each.columns] = each.latest
        point = self._reduced.backward((point * self._units)[: self._forms.shape[1]], Budget(control))
        inputs, known = inputs.copy(), point == point
        inputs[self._indices[known]] = point[known]
        inputs[inputs != inputs] = 0
        return inputs

    def dual_bound(self) -> DualBound:
        full = self.is_open and self._memory > self._settings["max_memory"]
        bound = self._gaps.dual_bound(self._bounds())
        return bound._replace(nodes=self._nodes, finished=not self.is_open, full=full, strict=self._strict)

    def _bounds(self) -> list[float]:
        unvisited = [-math.inf] * (len(self._components) < self.component_count)
        return [each.unit * each.bound for each in self._components] + unvisited
